//! The index of bit codes as sets.

use std::fmt;

use super::common::{index_methods, tuning_methods};
use super::joins::join_methods;
use super::options::SearchOptions;
use super::searcher::searcher_methods;
use crate::collect::Matches;
use crate::engine::{Owned, Snapshot};
use crate::space::{Jaccard, Sets, Space, tversky};
use crate::support::Result;

/// Bit codes of one width, searched by Jaccard distance, which chemists call Tanimoto's.
///
/// The distance is 1 - |a and b| / |a or b|, and two empty codes are at 1. Rows are ranked by the
/// exact fraction, and it is rounded to `f32` only at the end. Codes are packed as for an
/// [`Index`](crate::Index), whose calls this type has too. Every search is exact, whatever its
/// recall.
///
/// ```
/// use nearbit::{JaccardIndex, SearchOptions};
///
/// let mut index = JaccardIndex::new(8)?;
/// index.add(&[0b0000_0001, 0b0000_0111, 0b1111_1111])?;
///
/// let nearest = index.search(&[0b0000_1111], 2)?;
/// assert_eq!((nearest.ids(), nearest.distances()), (&[1, 2][..], &[0.25, 0.5][..]));
///
/// // The rows that have all of the query's ones.
/// let options = SearchOptions::new().tversky(1.0, 0.0);
/// assert_eq!(index.range_search_with(&[0b0000_1111], 0.0, &options)?.ids(), [2]);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone)]
pub struct JaccardIndex(Owned<Jaccard>);

impl JaccardIndex {
    /// An empty index for codes of `bits` bits.
    ///
    /// # Errors
    /// If `bits` is not from 1 to 65,536.
    pub fn new(bits: usize) -> Result<Self> {
        Ok(Self(Snapshot::new(Jaccard::new(bits)?).into()))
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

    /// The `k` nearest rows to each query. Ties go to the lowest id.
    ///
    /// # Errors
    /// As [`Self::search_with`].
    pub fn search(&self, queries: &[u8], k: usize) -> Result<Matches<f32>> {
        self.search_with(queries, k, &SearchOptions::new())
    }

    /// As [`Self::search`], with a filter, a radius or Tversky's weights.
    ///
    /// # Errors
    /// If `queries` is not whole rows, `k` is 0, an option is out of range, or the result would not
    /// fit in memory.
    pub fn search_with(
        &self,
        queries: &[u8],
        k: usize,
        options: &SearchOptions<'_>,
    ) -> Result<Matches<f32>> {
        let queries = self.input(queries, "queries")?;
        let request = options.nearest(&self.0.space, queries, k)?;
        Ok(self.0.search(&request)?.into_floats(tversky::reported))
    }

    /// All rows within `radius` of each query: those whose exact distance is at most
    /// `radius + 1e-7`. So both `0.3` and `1.0 - 0.7` take in a similarity of 7/10.
    ///
    /// # Errors
    /// As [`Self::range_search_with`].
    pub fn range_search(&self, queries: &[u8], radius: impl Into<f64>) -> Result<Matches<f32>> {
        self.range_search_with(queries, radius, &SearchOptions::new())
    }

    /// As [`Self::range_search`], with a filter or Tversky's weights.
    ///
    /// # Errors
    /// If `queries` is not whole rows, the radius is negative or NaN, an option is out of range, or
    /// the result would not fit in memory.
    pub fn range_search_with(
        &self,
        queries: &[u8],
        radius: impl Into<f64>,
        options: &SearchOptions<'_>,
    ) -> Result<Matches<f32>> {
        let queries = self.input(queries, "queries")?;
        let request = options.within(&self.0.space, queries, radius)?;
        Ok(self.0.search(&request)?.into_floats(tversky::reported))
    }

    fn shape(&self) -> String {
        format!("codes of {} bits", self.bits())
    }

    fn input<'a>(&self, codes: &'a [u8], name: &str) -> Result<Sets<'a>> {
        self.0.space.width().rows(codes, name).map(Sets::from)
    }
}

index_methods! {
    JaccardIndex in Jaccard;
    /// If `codes` is not whole rows.
    add<'a>(codes: &'a [u8]);
}

searcher_methods!(JaccardIndex; <'a> &'a [u8] => f32; |keys| keys.into_floats(tversky::reported));

join_methods!(JaccardIndex, radius: f64, distance: f32);

tuning_methods! {
    JaccardIndex;
    /// Stores the rows as bit planes too, which about doubles their memory, unless a scan is as
    /// quick. The planes serve every k, radius and Tversky weight.
    tune<'a>(&'a [u8] = &[]);
}

impl fmt::Debug for JaccardIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JaccardIndex")
            .field("bits", &self.bits())
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}
