//! The public L tables of k hashes: making them, and changing their rows.

use std::fmt;

use super::buckets::Buckets;
use super::design::Design;
use super::points::Points;
use super::{Family, Guarantee, Options};
use crate::hash::families::{Keyer, Law};
use crate::index::options::check_count;
use crate::index::roster::roster_methods;
use crate::rows::{AddOptions, Roster, Vectors};
use crate::store::Origin;
use crate::support::{Result, memory, simd};

/// L hash tables, each keyed by k draws of a [`Family`]. A query measures the rows that share a
/// bucket with it, by their true distance.
///
/// Table t is keyed by the draws from t.k up to (t + 1).k of a [`Hasher`](super::Hasher) with the
/// same seed. Rows are given as to [`Hasher::hash`](super::Hasher::hash). Distances are `f32` for
/// every family, which holds a Hamming distance exactly.
///
/// ```
/// use nearbit::lsh::{Family, Options, Tables};
///
/// // Find a row within 2 x 0.5, for 99% of the queries that have one within 0.5.
/// let mut tables = Tables::design(Family::Gaussian, 2, 3, 0.5, 2.0, &Options::new().success(0.99))?;
/// tables.add(&[0.0_f32, 0.0, 10.0, 0.0, 0.0, 10.0])?;
///
/// let found = tables.near(&[10.0_f32, 0.25, 5.0, 5.0])?;
/// assert_eq!(found.get(0), Some((&[1][..], &[0.25][..])));
/// assert!(found.get(1).unwrap().0.is_empty());
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone)]
pub struct Tables {
    pub(super) buckets: Buckets,
    pub(super) points: Points,
    pub(super) roster: Roster,
    pub(super) guarantee: Option<Guarantee>,
    pub(super) seed: u64,
    pub(super) origin: Origin,
}

impl Tables {
    /// Empty tables, `tables` of them, with `hashes` draws in each key.
    ///
    /// # Errors
    /// If an argument is out of range or does not suit the family, or the functions would not fit
    /// in memory.
    pub fn new(
        family: Family,
        dim: usize,
        hashes: usize,
        tables: usize,
        options: &Options,
    ) -> Result<Self> {
        let law = options.given(family, dim)?;
        check_count(hashes, "hashes")?;
        check_count(tables, "tables")?;
        Self::empty(
            Keyer::draw(&law, hashes, tables, options.seed)?,
            None,
            options.seed,
        )
    }

    /// Empty tables that solve the (`radius`, `c`) near-neighbour problem for about `rows` rows.
    ///
    /// If a row lies within `radius` of a query, [`Self::near`] returns one within `c * radius`, with
    /// the probability that [`Options::success`] sets or a higher one. That holds for any rows and any
    /// query that were chosen without knowledge of the draws. With more rows than were planned it
    /// still holds, and queries take longer.
    ///
    /// # Errors
    /// If an argument is out of range, or the full tables would not fit in memory. Nothing has then
    /// been allocated, and the message gives the size.
    pub fn design(
        family: Family,
        dim: usize,
        rows: usize,
        radius: f64,
        c: f64,
        options: &Options,
    ) -> Result<Self> {
        let (law, success) = options.designed(family, dim)?;
        check_count(rows, "rows")?;
        let design = Design::new(&law, rows, radius, c, success)?;
        design.check_finite()?;
        let Design {
            law,
            hashes,
            tables,
            guarantee,
        } = design;
        let bytes = Buckets::bytes(&law, hashes, tables, rows) + Points::bytes(&law, rows);
        memory::ensure(
            bytes as u128,
            &format!("a design of {tables:.0} tables of {hashes:.0} hashes for {rows} rows"),
        )?;
        Self::empty(
            Keyer::draw(&law, hashes as usize, tables as usize, options.seed)?,
            Some(guarantee),
            options.seed,
        )
    }

    fn empty(keyer: Keyer, guarantee: Option<Guarantee>, seed: u64) -> Result<Self> {
        let (points, buckets) = (Points::new(keyer.law())?, Buckets::new(keyer));
        Ok(Self {
            buckets,
            points,
            roster: Roster::default(),
            guarantee,
            seed,
            origin: Origin::default(),
        })
    }

    pub(super) fn law(&self) -> &Law {
        self.buckets.keyer().law()
    }

    /// The family of the draws, which also fixes the distance.
    pub fn family(&self) -> Family {
        self.law().family()
    }

    /// How many values a row has, or how many bits a code.
    pub fn dim(&self) -> usize {
        self.law().dim()
    }

    /// k: how many draws a key has.
    pub fn hashes(&self) -> usize {
        self.buckets.keyer().hashes()
    }

    /// L: how many tables there are.
    pub fn tables(&self) -> usize {
        self.buckets.keyer().tables()
    }

    /// The bucket width, given or chosen, if the family has one.
    pub fn width(&self) -> Option<f64> {
        self.law().width()
    }

    /// The number of centres, if the family is [`Family::Voronoi`].
    pub fn centres(&self) -> Option<usize> {
        self.law().centres()
    }

    /// The seed of the draws.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// What the tables promise, if [`Self::design`] made them.
    pub fn guarantee(&self) -> Option<Guarantee> {
        self.guarantee
    }

    /// After how many candidates [`Self::near`] gives up, if [`Self::design`] made the tables.
    pub fn cap(&self) -> Option<usize> {
        self.guarantee
            .map(|guarantee| guarantee.cap(self.tables(), self.len()))
    }

    /// Adds rows, numbered on from the highest id ever used (from 0 at first).
    ///
    /// # Errors
    /// As [`Self::add_with`].
    pub fn add<'a>(&mut self, rows: impl Into<Vectors<'a>>) -> Result<()> {
        self.add_with(rows, &AddOptions::new())
    }

    /// Adds rows with ids or labels of their own. A row takes about 10 bytes in each table.
    ///
    /// # Errors
    /// If [`Hasher::hash`](super::Hasher::hash) would refuse a row, an id is present, repeated or above
    /// 2^63 - 1, or the rows would pass 2^32 - 1 or the free memory. Nothing is then added.
    pub fn add_with<'a>(
        &mut self,
        rows: impl Into<Vectors<'a>>,
        options: &AddOptions<'_>,
    ) -> Result<()> {
        let (law, tier, mut buffer) = (self.buckets.keyer().law(), simd()?, Vec::new());
        let rows = law.rows(rows.into(), "rows")?;
        let addition = self.roster.prepare(rows.len(), options)?;
        if rows.len() > 0 {
            let block = law.block(rows, &mut buffer)?;
            let growth = self.buckets.prepare(tier, block)?;
            self.points.append(block)?;
            self.buckets.grow(growth);
        }
        self.roster.commit(addition);
        Ok(())
    }

    /// Removes the rows that have these ids, and returns how many there were. Their space is
    /// reclaimed once a quarter of the rows are removed.
    ///
    /// # Errors
    /// If an id is above 2^63 - 1. Nothing is then removed.
    pub fn remove(&mut self, ids: &[u64]) -> Result<usize> {
        let removed = self.roster.remove(ids)?;
        if self.roster.wants_compaction() {
            // If memory or time is short, the rows stay masked, and the next removal tries again.
            let _ = self.compact();
        }
        Ok(removed)
    }

    fn compact(&mut self) -> Result<()> {
        let live = self.roster.live_rows()?;
        let (roster, points) = (self.roster.select(&live)?, self.points.select(&live)?);
        self.buckets.retain(&live)?;
        (self.roster, self.points) = (roster, points);
        Ok(())
    }
}

roster_methods!(Tables, roster);

impl fmt::Debug for Tables {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tables")
            .field("family", &self.family())
            .field("dim", &self.dim())
            .field("hashes", &self.hashes())
            .field("tables", &self.tables())
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}
