//! The options of searching and tuning, which all kinds of index share.

use crate::collect::Target;
use crate::engine::Snapshot;
use crate::method::{Goal, Searchable};
use crate::plan::{Allow, Request};
use crate::rows::Filter;
use crate::space::Space;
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
    allow: Allow<'a>,
    radius: Option<f64>,
    tversky: Option<(f64, f64)>,
}

impl Default for SearchOptions<'_> {
    fn default() -> Self {
        Self {
            recall: 1.0,
            allow: Allow::All,
            radius: None,
            tversky: None,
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
        self.allow = Allow::Ids(ids);
        self
    }

    /// Returns only rows that the filter admits, in place of [`Self::allow`]. It is much quicker
    /// for ids that several searches use.
    pub fn filter(mut self, filter: &'a Filter) -> Self {
        self.allow = Allow::Filter(filter);
        self
    }

    /// For a search of the k nearest rows: returns only those within `radius`, the radius included.
    pub fn radius(mut self, radius: impl Into<f64>) -> Self {
        self.radius = Some(radius.into());
        self
    }

    /// For a [`JaccardIndex`](crate::JaccardIndex): searches by 1 less Tversky's similarity, which
    /// is c / (c + `alpha` × the query's other ones + `beta` × the row's) for c shared ones.
    ///
    /// Jaccard's is (1, 1) and Dice's (0.5, 0.5). (1, 0) is the share of the query's ones that a
    /// row has.
    pub fn tversky(mut self, alpha: f64, beta: f64) -> Self {
        self.tversky = Some((alpha, beta));
        self
    }

    /// The request for the `k` nearest rows, if it makes sense.
    pub(super) fn nearest<S: Space>(
        &self,
        space: &S,
        queries: S::Input<'a>,
        k: usize,
    ) -> Result<Request<'a, S>> {
        check_count(k, "k")?;
        let radius = self
            .radius
            .map(|radius| space.radius_key(radius))
            .transpose()?;
        self.request(queries, Target::Nearest(k), radius)
    }

    /// The request for the rows within `radius`, if it makes sense.
    pub(super) fn within<S: Space>(
        &self,
        space: &S,
        queries: S::Input<'a>,
        radius: impl Into<f64>,
    ) -> Result<Request<'a, S>> {
        if let Some(second) = self.radius {
            return Err(invalid!(
                "radius: found {second} in the options too, but only a search for the nearest rows takes one there"
            ));
        }
        self.request(
            queries,
            Target::Within(space.radius_key(radius.into())?),
            None,
        )
    }

    fn request<S: Space>(
        &self,
        queries: S::Input<'a>,
        target: Target,
        radius: Option<u32>,
    ) -> Result<Request<'a, S>> {
        let queries = match self.tversky {
            Some((alpha, beta)) => S::weighted(queries, alpha, beta)?,
            None => queries,
        };
        Ok(Request {
            queries,
            target,
            radius,
            recall: check_recall(self.recall)?,
            allow: self.allow,
        })
    }
}

pub(super) fn check_recall(recall: f64) -> Result<f64> {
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

/// The kind of query that an index is tuned for.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Searches {
    Nearest(usize),
    Within(f64),
}

/// The searches that an index should become fast at.
///
/// `Q` is the type of the sample queries: `&[u8]` for codes, [`Vectors`](crate::Vectors) for
/// vectors.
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
    searches: Searches,
    recall: f64,
    pub(super) queries: Option<Q>,
    memory: Option<u64>,
}

impl<Q> TuneOptions<Q> {
    /// Searches for the `k` nearest rows.
    pub fn nearest(k: usize) -> Self {
        Self {
            searches: Searches::Nearest(k),
            recall: 1.0,
            queries: None,
            memory: None,
        }
    }

    /// Searches for all rows within `radius`.
    pub fn within(radius: impl Into<f64>) -> Self {
        Self {
            searches: Searches::Within(radius.into()),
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

    /// The goal for an index, if it makes sense. `sample` is the queries, in the space's form.
    pub(super) fn goal<S: Searchable>(
        &self,
        index: &Snapshot<S>,
        sample: S::Input<'_>,
    ) -> Result<Goal> {
        let target = match self.searches {
            Searches::Nearest(k) => check_count(k, "k").map(|()| Target::Nearest(k))?,
            // A goal's radius is saved, and so must be finite.
            Searches::Within(radius) => Target::Within(
                index
                    .space
                    .radius_key(radius.clamp(f32::MIN.into(), f32::MAX.into()))?,
            ),
        };
        index.goal(target, check_recall(self.recall)?, self.memory, sample)
    }
}
