//! The public L tables of k hashes, and how they are made.

use std::fmt;
use std::sync::Arc;

use super::{Family, Guarantee, Options};
use crate::engine::{Owned, Snapshot};
use crate::hash::families::design::Design;
use crate::hash::families::{Keyer, Law};
use crate::index::common::index_methods;
use crate::index::options::check_count;
use crate::method::lsh::Buckets;
use crate::rows::{VectorRows, Vectors};
use crate::space::Lsh;
use crate::support::{Result, memory};

/// L hash tables, each keyed by k draws of a [`Family`]. A query measures the rows that share a
/// bucket with it, by their true distance.
///
/// Table t is keyed by the draws from t.k up to (t + 1).k of a [`Hasher`](super::Hasher) with the
/// same seed. Rows are given as to [`Hasher::hash`](super::Hasher::hash). Distances are `f32` for
/// every family, which holds a Hamming distance exactly. A row takes about 10 bytes in each table.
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
pub struct Tables(Owned<Lsh>);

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
    /// If a row lies within `radius` of a query, [`Self::near`] returns one within `c * radius`,
    /// with the probability that [`Options::success`] sets or a higher one. That holds for any rows
    /// and any query that were chosen without knowledge of the draws. With more rows than were
    /// planned it still holds, and queries take longer.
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
        let bytes = Keyer::bytes(&law, hashes, tables)
            + Buckets::bytes(rows, tables)
            + rows as f64 * law.row_width().bytes() as f64;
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
        Ok(Self(
            Snapshot::new(Lsh {
                keyer: Arc::new(keyer),
                guarantee,
                seed,
            })
            .into(),
        ))
    }

    pub(super) fn law(&self) -> &Law {
        self.0.space.keyer.law()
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
        self.0.space.keyer.hashes()
    }

    /// L: how many tables there are.
    pub fn tables(&self) -> usize {
        self.0.space.keyer.tables()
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
        self.0.space.seed
    }

    /// What the tables promise, if [`Self::design`] made them.
    pub fn guarantee(&self) -> Option<Guarantee> {
        self.0.space.guarantee
    }

    /// After how many candidates [`Self::near`] gives up, if [`Self::design`] made the tables.
    pub fn cap(&self) -> Option<usize> {
        self.0
            .space
            .guarantee
            .map(|guarantee| guarantee.cap(self.tables(), self.len()))
    }

    pub(super) fn input<'a>(
        &self,
        rows: impl Into<Vectors<'a>>,
        name: &'static str,
    ) -> Result<VectorRows<'a>> {
        self.law().rows(rows.into(), name)
    }
}

index_methods! {
    Tables in Lsh;
    /// If [`Hasher::hash`](crate::lsh::Hasher::hash) would refuse a row.
    add<'a>(rows: impl Into<Vectors<'a>>);
}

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
