//! The index of bit codes.

use std::fmt;

use super::common::{index_methods, tuning_methods};
use super::joins::join_methods;
use super::options::SearchOptions;
use super::searcher::searcher_methods;
use crate::collect::Matches;
use crate::engine::{Owned, Snapshot};
use crate::kernel::Run;
use crate::space::{Hamming, Space};
use crate::support::Result;

/// Bit codes of one width, searched by Hamming distance.
///
/// Codes are packed rows of `bits.div_ceil(8)` bytes, one after the other. Bit 0 is the top bit of
/// byte 0, and padding bits never count. Every search is right without [`tune`](Self::tune), and is
/// exact unless it asks for a lower recall. Searches take `&self`, so threads can share an index;
/// to change it meanwhile, put it in a [`Shared`](crate::Shared). A clone shares the rows.
///
/// ```
/// let mut index = nearbit::Index::new(16)?;
/// index.add(&[0x00, 0x00, 0x0F, 0x00, 0xFF, 0xFF])?;
///
/// let nearest = index.search(&[0x07, 0x00], 2)?;
/// assert_eq!((nearest.ids(), nearest.distances()), (&[1, 0][..], &[1, 3][..]));
/// assert_eq!(index.range_search(&[0xFF, 0xFE], 1)?.ids(), [2]);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone)]
pub struct Index(Owned<Hamming>);

impl Index {
    /// An empty index for codes of `bits` bits.
    ///
    /// # Errors
    /// If `bits` is not from 1 to 65,536.
    pub fn new(bits: usize) -> Result<Self> {
        Ok(Self(Snapshot::new(Hamming::new(bits)?).into()))
    }

    /// The bits in a code.
    pub fn bits(&self) -> usize {
        self.0.space.width().bits()
    }

    /// The code of the row that has this id, with its padding bits clear.
    pub fn code(&self, id: u64) -> Option<&[u8]> {
        self.0.value(id)
    }

    /// Every row's id and code, in the order of [`Self::ids`].
    pub fn entries(&self) -> impl Iterator<Item = (u64, &[u8])> {
        self.0
            .live()
            .map(|(rows, row)| (rows.ids().get(row), rows.values().row(row as usize)))
    }

    /// The `k` nearest rows to each query, exactly. Ties go to the lowest id.
    ///
    /// # Errors
    /// As [`Self::search_with`].
    pub fn search(&self, queries: &[u8], k: usize) -> Result<Matches> {
        self.search_with(queries, k, &SearchOptions::new())
    }

    /// As [`Self::search`], with a recall target or a filter.
    ///
    /// # Errors
    /// If `queries` is not whole rows, `k` is 0, an option is out of range, or the result would not
    /// fit in memory.
    pub fn search_with(
        &self,
        queries: &[u8],
        k: usize,
        options: &SearchOptions<'_>,
    ) -> Result<Matches> {
        self.0
            .search(&options.nearest(&self.0.space, self.input(queries, "queries")?, k)?)
    }

    /// All rows within `radius` of each query, the radius included, exactly.
    ///
    /// # Errors
    /// As [`Self::range_search_with`].
    pub fn range_search(&self, queries: &[u8], radius: u32) -> Result<Matches> {
        self.range_search_with(queries, radius, &SearchOptions::new())
    }

    /// As [`Self::range_search`], with a recall target or a filter.
    ///
    /// # Errors
    /// If `queries` is not whole rows, an option is out of range, or the result would not fit in
    /// memory.
    pub fn range_search_with(
        &self,
        queries: &[u8],
        radius: u32,
        options: &SearchOptions<'_>,
    ) -> Result<Matches> {
        let request = options.within(&self.0.space, self.input(queries, "queries")?, radius)?;
        match self.0.search_by_join(&request)? {
            Some(matches) => Ok(matches),
            None => self.0.search(&request),
        }
    }

    fn shape(&self) -> String {
        format!("codes of {} bits", self.bits())
    }

    fn input<'a>(&self, codes: &'a [u8], name: &str) -> Result<Run<'a>> {
        self.0.space.width().rows(codes, name)
    }
}

index_methods! {
    Index in Hamming;
    /// If `codes` is not whole rows.
    add<'a>(codes: &'a [u8]);
}

searcher_methods!(Index; <'a> &'a [u8] => u32; std::convert::identity);
join_methods!(Index, radius: u32, distance: u32);

tuning_methods! {
    Index;
    /// Measures the rows and builds whatever makes such searches fastest, or nothing if that is the
    /// scan.
    tune<'a>(&'a [u8] = &[]);
}

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index")
            .field("bits", &self.bits())
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}
