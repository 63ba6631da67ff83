//! The index of bit codes.

use std::fmt;

use super::options::{SearchOptions, Target, TuneOptions, nearest};
use super::roster::roster_methods;
use crate::rows::{AddOptions, HexSource, Packed, Roster, Width};
use crate::search::{Aim, Goal, Matches, Plan, Planner, Request, Rows};
use crate::store::{Kind, Origin, Reader, Stored, Writer, stored_methods};
use crate::support::{Result, Tier, simd};

/// Bit codes of one width, searched by Hamming distance.
///
/// Codes are packed rows of `bits.div_ceil(8)` bytes, one after the other. Bit 0 is the top bit of
/// byte 0, and padding bits never count. Every search is right without [`tune`](Self::tune), and is
/// exact unless it asks for a lower recall. Searches take `&self`, so threads can share an index.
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
pub struct Index {
    pub(crate) rows: Rows,
    pub(crate) planner: Planner,
    /// Set and heeded by the command line alone.
    pub(crate) hex_source: HexSource,
    origin: Origin,
}

impl Index {
    /// An empty index for codes of `bits` bits.
    ///
    /// # Errors
    /// If `bits` is not from 1 to 65,536.
    pub fn new(bits: usize) -> Result<Self> {
        let rows = Rows {
            codes: Packed::new(Width::new(bits)?),
            roster: Roster::default(),
        };
        Ok(Self {
            rows,
            planner: Planner::default(),
            hex_source: HexSource::Other,
            origin: Origin::default(),
        })
    }

    /// The bits in a code.
    pub fn bits(&self) -> usize {
        self.rows.codes.width().bits()
    }

    /// The code of the row that has this id, with its padding bits clear.
    pub fn code(&self, id: u64) -> Option<&[u8]> {
        self.rows
            .roster
            .row_of(id)
            .map(|row| self.rows.codes.row(row as usize))
    }

    /// Every row's id and code, in the order of [`Self::ids`].
    pub fn entries(&self) -> impl Iterator<Item = (u64, &[u8])> {
        self.ids().zip(
            self.rows
                .roster
                .live()
                .map(|row| self.rows.codes.row(row as usize)),
        )
    }

    /// Adds rows, numbered on from the highest id ever used (from 0 at first).
    ///
    /// # Errors
    /// As [`Self::add_with`].
    pub fn add(&mut self, codes: &[u8]) -> Result<()> {
        self.add_with(codes, &AddOptions::new())
    }

    /// Adds rows with ids or labels of their own. A tuned index keeps itself tuned as it grows, so now
    /// and then an add takes longer; on average its time is in proportion to its rows.
    ///
    /// # Errors
    /// If `codes` is not whole rows, an id is present, repeated or above 2^63 - 1, or the rows would
    /// pass 2^32 - 1 or the free memory. Nothing is then added.
    pub fn add_with(&mut self, codes: &[u8], options: &AddOptions<'_>) -> Result<()> {
        let Rows {
            codes: packed,
            roster,
        } = &mut self.rows;
        let count = packed.width().rows(codes, "codes")?.len();
        let addition = roster.prepare(count, options)?;
        packed.reserve(count)?;
        roster.commit(addition);
        packed.extend(codes);
        self.planner.keep_up(&mut self.rows, count, 0);
        Ok(())
    }

    /// Removes the rows that have these ids, and returns how many there were. Their space is
    /// reclaimed once a quarter of the rows are removed.
    ///
    /// # Errors
    /// If an id is above 2^63 - 1. Nothing is then removed.
    pub fn remove(&mut self, ids: &[u64]) -> Result<usize> {
        let removed = self.rows.roster.remove(ids)?;
        self.planner.keep_up(&mut self.rows, 0, removed);
        Ok(removed)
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
        self.answer(queries, nearest(k)?, options)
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
    /// If `queries` is not whole rows, an option is out of range, or the result would not fit in memory.
    pub fn range_search_with(
        &self,
        queries: &[u8],
        radius: u32,
        options: &SearchOptions<'_>,
    ) -> Result<Matches> {
        self.answer(
            queries,
            Goal::Within(radius.min(self.bits() as u32)),
            options,
        )
    }

    fn answer(&self, queries: &[u8], goal: Goal, options: &SearchOptions<'_>) -> Result<Matches> {
        let queries = self.rows.codes.width().rows(queries, "queries")?;
        let (tier, (recall, filter)) = (simd()?, options.checked(&self.rows.roster)?);
        self.planner.answer(
            &self.rows,
            &Request {
                tier,
                queries,
                goal,
                recall,
                filter: filter.as_ref(),
            },
        )
    }

    /// Measures the rows and builds whatever makes such searches fastest: tables, cells or nothing.
    ///
    /// An index keeps one goal for the nearest rows and one for a radius; tuning again replaces the one
    /// of the same kind. Tuning never changes an exact answer, and it is saved with the index.
    ///
    /// # Errors
    /// If an option is out of range, or the sample is not whole rows. The index then answers as before.
    pub fn tune(&mut self, options: &TuneOptions<&[u8]>) -> Result<Plan> {
        let ((target, recall), width) = (options.checked()?, self.rows.codes.width());
        let goal = match target {
            Target::Nearest(k) => Goal::Nearest(k),
            Target::Within(radius) => Goal::Within(radius.min(width.bits() as f64) as u32),
        };
        let sample = width.rows(options.queries.unwrap_or_default(), "queries")?;
        self.planner.tune(
            &mut self.rows,
            Aim::of_codes(goal, recall, options.memory, width, sample)?,
        )
    }

    /// The current plan for each goal that the index was tuned for.
    pub fn plans(&self) -> Vec<Plan> {
        self.planner
            .plans(simd().unwrap_or_else(|_| Tier::available()[0]), &self.rows)
    }
}

roster_methods!(Index, rows.roster);

impl fmt::Debug for Index {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Index")
            .field("bits", &self.bits())
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

impl Stored for Index {
    const KIND: Kind = Kind::Index;

    /// `bits` (one u64), the roster's sections, `codes` (every stored row), `hex_source`, and the planner's.
    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("bits", &[self.bits() as u64])?;
        self.rows.roster.write(writer)?;
        self.rows.codes.write(writer, "codes")?;
        self.hex_source.write(writer)?;
        self.planner.write(writer)
    }

    fn read(reader: &Reader<'_>) -> Result<Self> {
        let [bits] = reader.numbers::<u64, 1>("bits")?;
        let (width, roster) = (
            Width::new(bits.try_into().unwrap_or(usize::MAX))?,
            Roster::read(reader)?,
        );
        let mut rows = Rows {
            codes: Packed::read(reader, "codes", width, roster.rows())?,
            roster,
        };
        let planner = Planner::read(reader, &mut rows)?;
        Ok(Self {
            rows,
            planner,
            hex_source: HexSource::read(reader)?,
            origin: reader.origin(),
        })
    }

    fn origin(&self) -> &Origin {
        &self.origin
    }
}

stored_methods!(Index);
