//! The options of searching and tuning, which all kinds of index share.

use std::fmt::Display;

use crate::rows::{Filter, Roster};
use crate::search::Goal;
use crate::support::{Result, invalid};

/// How exact a search must be, and which rows it may return.
///
/// ```
/// let mut index = nearbit::Index::new(8)?;
/// index.add(&[0x00, 0x01, 0xFF])?;
/// let matches = index.search_with(&[0x00], 1, &nearbit::SearchOptions::new().allow(&[1, 2]))?;
/// assert_eq!(matches.ids(), [1]);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct SearchOptions<'a> {
    recall: f64,
    allow: Option<&'a [u64]>,
}

impl Default for SearchOptions<'_> {
    fn default() -> Self {
        Self {
            recall: 1.0,
            allow: None,
        }
    }
}

impl<'a> SearchOptions<'a> {
    /// An exact search of all rows.
    pub fn new() -> Self {
        Self::default()
    }

    /// The least mean share of the true answers to return: above 0, and at most 1, which is exact.
    ///
    /// It holds for queries like the sample given to `tune`, or like the rows if there was none. An
    /// index that has no faster way answers exactly. Distances are exact at any recall.
    pub fn recall(mut self, recall: f64) -> Self {
        self.recall = recall;
        self
    }

    /// Returns only rows with these ids. Ids that are absent or repeated do no harm.
    pub fn allow(mut self, ids: &'a [u64]) -> Self {
        self.allow = Some(ids);
        self
    }

    /// The recall, if it makes sense, and the rows of `roster` that are allowed.
    pub(super) fn checked(&self, roster: &Roster) -> Result<(f64, Option<Filter>)> {
        Ok((
            check_recall(self.recall)?,
            self.allow.map(|ids| roster.filter(ids)).transpose()?,
        ))
    }
}

fn check_recall(recall: f64) -> Result<f64> {
    if recall > 0.0 && recall <= 1.0 {
        return Ok(recall);
    }
    Err(invalid!(
        "recall: found {recall}, expected a share above 0 and at most 1"
    ))
}

/// Fails unless the argument `name` is at least 1.
pub(super) fn check_count(count: usize, name: &str) -> Result<()> {
    if count == 0 {
        Err(invalid!("{name}: found 0, expected at least 1"))
    } else {
        Ok(())
    }
}

fn check_radius(radius: impl Copy + Display + Into<f64>) -> Result<()> {
    if radius.into() >= 0.0 {
        Ok(())
    } else {
        Err(invalid!("radius: found {radius}, expected 0 or more"))
    }
}

/// The kind of query that an index is tuned for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Target {
    Nearest(usize),
    Within(f64),
}

/// The goal of a search for the `k` nearest rows.
pub(super) fn nearest(k: usize) -> Result<Goal> {
    check_count(k, "k").map(|()| Goal::Nearest(k))
}

/// The goal of a search within a real radius. Collectors order such distances by their bits.
pub(super) fn within(radius: f32) -> Result<Goal> {
    check_radius(radius).map(|()| Goal::Within(radius.abs().to_bits()))
}

/// The searches that an index should become fast at.
///
/// `Q` is the type of the sample queries: `&[u8]` for codes, [`Vectors`](crate::Vectors) for vectors.
///
/// ```
/// let mut index = nearbit::Index::new(64)?;
/// let plan = index.tune(&nearbit::TuneOptions::within(3).memory(1 << 30))?;
/// assert_eq!(plan.method(), "scan");
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct TuneOptions<Q> {
    target: Target,
    recall: f64,
    pub(crate) queries: Option<Q>,
    pub(crate) memory: Option<u64>,
}

impl<Q> TuneOptions<Q> {
    /// Searches for the `k` nearest rows.
    pub fn nearest(k: usize) -> Self {
        Self {
            target: Target::Nearest(k),
            recall: 1.0,
            queries: None,
            memory: None,
        }
    }

    /// Searches for all rows within `radius`.
    pub fn within(radius: impl Into<f64>) -> Self {
        Self {
            target: Target::Within(radius.into()),
            ..Self::nearest(1)
        }
    }

    /// The recall that those searches will ask for. The default is 1: exact.
    pub fn recall(mut self, recall: f64) -> Self {
        self.recall = recall;
        self
    }

    /// A sample of real queries; a thousand or two are enough. Without one, rows stand in for them.
    ///
    /// Give codes as a slice, and vectors through `into`.
    ///
    /// ```
    /// use nearbit::{Index, Metric, TuneOptions, VectorIndex};
    ///
    /// let (codes, vectors) = (vec![0x0F_u8, 0xFF], vec![3.0_f32, 4.0]);
    /// Index::new(8)?.tune(&TuneOptions::nearest(1).queries(&codes[..]))?;
    /// VectorIndex::new(2, Metric::Cosine)?.tune(&TuneOptions::nearest(1).queries((&vectors).into()))?;
    /// # Ok::<(), nearbit::Error>(())
    /// ```
    pub fn queries(mut self, queries: Q) -> Self {
        self.queries = Some(queries);
        self
    }

    /// The most bytes to keep beyond the rows. The default is half of what is free.
    pub fn memory(mut self, bytes: u64) -> Self {
        self.memory = Some(bytes);
        self
    }

    /// The target and the recall, if they make sense.
    pub(crate) fn checked(&self) -> Result<(Target, f64)> {
        match self.target {
            Target::Nearest(k) => check_count(k, "k")?,
            Target::Within(radius) => check_radius(radius)?,
        }
        Ok((self.target, check_recall(self.recall)?))
    }
}
