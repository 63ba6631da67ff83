//! The searches of [`Tables`]: all that shares a bucket, or the first row that is near enough.

use super::Tables;
use crate::collect::{Matches, batch};
use crate::index::common::Wraps;
use crate::index::options::SearchOptions;
use crate::method::lsh::{self, Source};
use crate::plan::Request;
use crate::rows::Vectors;
use crate::space::{Input, Lsh, Ruler, Space, score};
use crate::support::{Result, invalid, simd};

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
        self.collect(&options.nearest(&self.engine().space, self.input(queries, "queries")?, k)?)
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
        self.collect(&options.within(
            &self.engine().space,
            self.input(queries, "queries")?,
            radius,
        )?)
    }

    /// For each query, the first row found within c times the designed radius, or none.
    ///
    /// A query gives up after [`Self::cap`] rows that are too far. See [`Self::design`] for the
    /// promise.
    ///
    /// # Errors
    /// If the tables do not come from [`Self::design`], or [`Hasher::hash`](super::Hasher::hash)
    /// would refuse a query.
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
        let (Some(guarantee), Some(cap)) = (self.guarantee(), self.cap()) else {
            return Err(invalid!(
                "near: found tables with hashes and tables as given, expected ones from design, which know a radius; \
                 use search or range_search"
            ));
        };
        let space = &self.engine().space;
        let law = space.law();
        let request = options.nearest(space, self.input(queries, "queries")?, 1)?;
        refuse_recall(&request)?;
        let planner = self.engine().planner(simd()?);
        let selections = planner.select(request.allow)?;
        let scope = planner.scope(&selections, |_| false)?;
        let segments = planner.segments.iter().zip(scope.masks());
        let sources: Vec<_> = segments
            .filter_map(|(segment, mask)| Some((Source::of(segment)?, mask)))
            .collect();
        let reach = request
            .radius
            .map_or(f64::INFINITY, |key| score::value(key).into())
            .min(guarantee.reach());

        let count = request.queries.count();
        let matches = batch::answer(
            &scope,
            request.target,
            count,
            lsh::chunks(&space.keyer),
            |range, collectors| {
                let encoded = space.encoded(request.queries.rows(range))?;
                let queries = law.stored(&encoded);
                let mut left = vec![cap; collectors.len()];
                let mut ruler = Ruler::default();
                let all = (queries, (0..collectors.len()).collect());
                lsh::walk(
                    &space.keyer,
                    planner.tier,
                    all,
                    &sources,
                    |query, segment, rows| {
                        let rows = &rows[..rows.len().min(left[query])];
                        let stored = planner.segments[segment].rows.values();
                        let distances =
                            ruler.measure(planner.tier, law, queries.row(law, query), stored, rows);
                        let near = distances
                            .iter()
                            .position(|&distance| f64::from(distance) <= reach);
                        if let Some(at) = near {
                            collectors[query].enter(segment);
                            collectors[query].offer(score::key(distances[at]), rows[at]);
                        }
                        left[query] -= rows.len();
                        near.is_none() && left[query] > 0
                    },
                )
            },
        )?;
        Ok(matches.into_floats(score::value))
    }

    fn collect(&self, request: &Request<'_, Lsh>) -> Result<Matches<f32>> {
        refuse_recall(request)?;
        Ok(self.engine().search(request)?.into_floats(score::value))
    }
}

fn refuse_recall(request: &Request<'_, Lsh>) -> Result<()> {
    match request.recall {
        recall if recall < 1.0 => Err(invalid!(
            "recall: found {recall}, but LSH tables take none: hashes and tables decide it"
        )),
        _ => Ok(()),
    }
}
