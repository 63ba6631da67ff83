//! The searches of [`Tables`]: all that shares a bucket, or the first row that is near enough.

use hashbrown::HashSet;

use super::Tables;
use super::buckets::Pace;
use super::points::Ruler;
use crate::hash::families::{Block, Law};
use crate::index::options::{SearchOptions, nearest, within};
use crate::rows::{Mask, Vectors};
use crate::search::batch::{self, Chunks};
use crate::search::{Collector, Goal, Matches, Scope};
use crate::support::{Result, Tier, invalid, simd};

impl Tables {
    /// The `k` nearest of the rows that share a bucket with each query. There may be fewer.
    ///
    /// # Errors
    /// As [`Self::search_with`].
    pub fn search<'a>(&self, queries: impl Into<Vectors<'a>>, k: usize) -> Result<Matches<f32>> {
        self.search_with(queries, k, &SearchOptions::new())
    }

    /// As [`Self::search`], with a filter.
    ///
    /// # Errors
    /// If [`Hasher::hash`](super::Hasher::hash) would refuse a query, `k` is 0, the options set a
    /// recall (here k and L decide it), or the result would not fit in memory.
    pub fn search_with<'a>(
        &self,
        queries: impl Into<Vectors<'a>>,
        k: usize,
        options: &SearchOptions<'_>,
    ) -> Result<Matches<f32>> {
        self.collect(queries.into(), nearest(k)?, options)
    }

    /// The rows within `radius` of each query, the radius included, that share a bucket with it.
    ///
    /// # Errors
    /// As [`Self::range_search_with`].
    pub fn range_search<'a>(
        &self,
        queries: impl Into<Vectors<'a>>,
        radius: f32,
    ) -> Result<Matches<f32>> {
        self.range_search_with(queries, radius, &SearchOptions::new())
    }

    /// As [`Self::range_search`], with a filter.
    ///
    /// # Errors
    /// If `radius` is negative or NaN, and otherwise as [`Self::search_with`].
    pub fn range_search_with<'a>(
        &self,
        queries: impl Into<Vectors<'a>>,
        radius: f32,
        options: &SearchOptions<'_>,
    ) -> Result<Matches<f32>> {
        self.collect(queries.into(), within(radius)?, options)
    }

    /// For each query, the first row found within c times the designed radius, or none.
    ///
    /// A query gives up after [`Self::cap`] rows that are too far. See [`Self::design`] for the promise.
    ///
    /// # Errors
    /// If the tables do not come from [`Self::design`], or [`Hasher::hash`](super::Hasher::hash) would
    /// refuse a query.
    pub fn near<'a>(&self, queries: impl Into<Vectors<'a>>) -> Result<Matches<f32>> {
        self.near_with(queries, &SearchOptions::new())
    }

    /// As [`Self::near`], with a filter. The promise then holds for the rows that it allows.
    ///
    /// # Errors
    /// As [`Self::near`], and if the options set a recall.
    pub fn near_with<'a>(
        &self,
        queries: impl Into<Vectors<'a>>,
        options: &SearchOptions<'_>,
    ) -> Result<Matches<f32>> {
        let (Some(guarantee), Some(cap)) = (self.guarantee, self.cap()) else {
            return Err(invalid!(
                "near: found tables with hashes and tables as given, expected ones from design, which know a radius; \
                 use search or range_search"
            ));
        };
        self.answer(
            queries.into(),
            Goal::Nearest(1),
            options,
            |tier, queries, mask, collectors| {
                let (mut left, mut ruler) = (vec![cap; collectors.len()], Ruler::default());
                let all = (queries, (0..collectors.len()).collect());
                self.buckets
                    .walk(tier, all, mask, Pace::Hopeful, |query, rows| {
                        let rows = &rows[..rows.len().min(left[query])];
                        let distances = self.points.measure(
                            tier,
                            queries.row(self.law(), query),
                            rows,
                            &mut ruler,
                        );
                        let near = distances
                            .iter()
                            .position(|&distance| f64::from(distance) <= guarantee.reach());
                        if let Some(at) = near {
                            collectors[query].offer(distances[at].to_bits(), rows[at]);
                        }
                        left[query] -= rows.len();
                        near.is_none() && left[query] > 0
                    })
            },
        )
    }

    /// Offers every row that shares a bucket, once.
    fn collect(
        &self,
        queries: Vectors<'_>,
        goal: Goal,
        options: &SearchOptions<'_>,
    ) -> Result<Matches<f32>> {
        self.answer(queries, goal, options, |tier, queries, mask, collectors| {
            let (mut seen, mut current, mut fresh, mut ruler) =
                (HashSet::new(), 0, Vec::new(), Ruler::default());
            let all = (queries, (0..collectors.len()).collect());
            self.buckets
                .walk(tier, all, mask, Pace::Thorough, |query, rows| {
                    if std::mem::replace(&mut current, query) != query {
                        seen.clear();
                    }
                    fresh.clear();
                    fresh.extend(rows.iter().filter(|&&row| seen.insert(row)));
                    let distances = self.points.measure(
                        tier,
                        queries.row(self.law(), query),
                        &fresh,
                        &mut ruler,
                    );
                    for (distance, &row) in distances.iter().zip(&fresh) {
                        collectors[query].offer(distance.to_bits(), row);
                    }
                    seen.len() < self.len()
                })
        })
    }

    fn answer(
        &self,
        queries: Vectors<'_>,
        goal: Goal,
        options: &SearchOptions<'_>,
        search: impl Fn(Tier, Block<'_>, Mask<'_>, &mut [Collector<'_>]) -> Result<()> + Sync,
    ) -> Result<Matches<f32>> {
        let (recall, filter) = options.checked(&self.roster)?;
        if recall < 1.0 {
            return Err(invalid!(
                "recall: found {recall}, but LSH tables take none: hashes and tables decide it"
            ));
        }
        let scope = Scope::new(&self.roster, filter.as_ref());
        answer(
            self.law(),
            &scope,
            goal,
            (queries, self.buckets.queries_at_once()),
            |tier, queries, collectors| search(tier, queries, scope.mask(), collectors),
        )
    }
}

/// Gives `search` at most `most` checked queries at a time, and a collector of `f32` bits for each.
pub(super) fn answer<'a>(
    law: &Law,
    scope: &'a Scope<'a>,
    goal: Goal,
    (queries, most): (Vectors<'_>, usize),
    search: impl Fn(Tier, Block<'_>, &mut [Collector<'a>]) -> Result<()> + Sync,
) -> Result<Matches<f32>> {
    let (queries, tier) = (law.rows(queries, "queries")?, simd()?);
    let matches = batch::answer(
        scope,
        goal,
        queries.len(),
        Chunks { least: 8, most },
        |range, collectors| {
            search(
                tier,
                law.block(queries.slice(range), &mut Vec::new())?,
                collectors,
            )
        },
    )?;
    Ok(matches.into_floats(f32::from_bits))
}
