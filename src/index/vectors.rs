//! The index of real vectors.

use std::fmt;

use super::options::{SearchOptions, Target, TuneOptions, nearest, within};
use super::roster::roster_methods;
use crate::rows::{AddOptions, Metric, Roster, Vectors, check_dim};
use crate::search::vectors::{Space, VectorAim, VectorPlanner, VectorRequest};
use crate::search::{Goal, Matches, Plan};
use crate::store::{Kind, Origin, Reader, Stored, Writer, damaged, stored_methods};
use crate::support::{Column, Result, simd};

/// Real vectors of one dimension, searched by cosine, Euclidean or Manhattan distance.
///
/// Every search is exact unless it asks for a lower recall. After [`tune`](Self::tune), such a search
/// scans short sketches of the rows near the query and measures only the best few, so its distances are
/// exact too. Vectors are kept as `f32`. Searches take `&self`, so threads can share an index.
///
/// ```
/// use nearbit::{Metric, VectorIndex};
///
/// let mut index = VectorIndex::new(2, Metric::Euclidean)?;
/// index.add(&[0.0_f32, 0.0, 3.0, 4.0, 10.0, 10.0])?;
///
/// let nearest = index.search(&[3.0_f32, 4.0], 2)?;
/// assert_eq!((nearest.ids(), nearest.distances()), (&[1, 0][..], &[0.0, 5.0][..]));
/// assert_eq!(index.range_search(&[9_u8, 10], 1.0)?.ids(), [2]);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone)]
pub struct VectorIndex {
    space: Space,
    planner: VectorPlanner,
    origin: Origin,
}

impl VectorIndex {
    /// An empty index for vectors of `dim` values.
    ///
    /// # Errors
    /// If `dim` is not from 1 to 1,048,576.
    pub fn new(dim: usize, metric: Metric) -> Result<Self> {
        check_dim(dim, "dim")?;
        let space = Space {
            dim,
            metric,
            values: Column::default(),
            roster: Roster::default(),
        };
        Ok(Self {
            space,
            planner: VectorPlanner::default(),
            origin: Origin::default(),
        })
    }

    /// The values in a vector.
    pub fn dim(&self) -> usize {
        self.space.dim
    }

    /// The distance that searches use.
    pub fn metric(&self) -> Metric {
        self.space.metric
    }

    /// A copy of the vector that has this id. Under cosine it has been scaled to length 1.
    pub fn vector(&self, id: u64) -> Option<Vec<f32>> {
        self.space
            .roster
            .row_of(id)
            .map(|row| self.space.row(row).to_vec())
    }

    /// Adds rows, numbered on from the highest id ever used (from 0 at first).
    ///
    /// # Errors
    /// As [`Self::add_with`].
    pub fn add<'a>(&mut self, vectors: impl Into<Vectors<'a>>) -> Result<()> {
        self.add_with(vectors, &AddOptions::new())
    }

    /// Adds rows with ids or labels of their own. A tuned index keeps itself tuned as it grows, so now
    /// and then an add takes longer; on average its time is in proportion to its rows.
    ///
    /// # Errors
    /// Naming the row, if one has the wrong dimension, NaN or infinity, or under cosine only zeros. If
    /// an id is present, repeated or above 2^63 - 1, or the rows would pass 2^32 - 1 or the free memory.
    /// Nothing is then added.
    pub fn add_with<'a>(
        &mut self,
        vectors: impl Into<Vectors<'a>>,
        options: &AddOptions<'_>,
    ) -> Result<()> {
        let rows = vectors.into().rows(self.dim(), "vectors")?;
        let addition = self.space.roster.prepare(rows.len(), options)?;
        self.space.append(rows)?;
        self.space.roster.commit(addition);
        self.planner.keep_up(&mut self.space, rows.len());
        Ok(())
    }

    /// Removes the rows that have these ids, and returns how many there were. Their space is
    /// reclaimed once a quarter of the rows are removed.
    ///
    /// # Errors
    /// If an id is above 2^63 - 1. Nothing is then removed.
    pub fn remove(&mut self, ids: &[u64]) -> Result<usize> {
        let removed = self.space.roster.remove(ids)?;
        self.planner.keep_up(&mut self.space, removed);
        Ok(removed)
    }

    /// The `k` nearest rows to each query, exactly. Ties go to the lowest id.
    ///
    /// # Errors
    /// As [`Self::search_with`].
    pub fn search<'a>(&self, queries: impl Into<Vectors<'a>>, k: usize) -> Result<Matches<f32>> {
        self.search_with(queries, k, &SearchOptions::new())
    }

    /// As [`Self::search`], with a recall target or a filter.
    ///
    /// # Errors
    /// If a query would be refused as a row, `k` is 0, an option is out of range, or the result would
    /// not fit in memory.
    pub fn search_with<'a>(
        &self,
        queries: impl Into<Vectors<'a>>,
        k: usize,
        options: &SearchOptions<'_>,
    ) -> Result<Matches<f32>> {
        self.answer(queries.into(), nearest(k)?, options)
    }

    /// All rows within `radius` of each query, the radius included, exactly.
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

    /// As [`Self::range_search`], with a recall target or a filter.
    ///
    /// # Errors
    /// If a query would be refused as a row, the radius is negative or NaN, an option is out of range,
    /// or the result would not fit in memory.
    pub fn range_search_with<'a>(
        &self,
        queries: impl Into<Vectors<'a>>,
        radius: f32,
        options: &SearchOptions<'_>,
    ) -> Result<Matches<f32>> {
        self.answer(queries.into(), within(radius)?, options)
    }

    fn answer(
        &self,
        queries: Vectors<'_>,
        goal: Goal,
        options: &SearchOptions<'_>,
    ) -> Result<Matches<f32>> {
        let queries = queries.rows(self.dim(), "queries")?;
        let (tier, (recall, filter)) = (simd()?, options.checked(&self.space.roster)?);
        self.planner.answer(
            &self.space,
            VectorRequest {
                tier,
                queries,
                goal,
                recall,
                filter: filter.as_ref(),
            },
        )
    }

    /// Measures the rows and, for a recall below 1, builds the cells and sketches that make such searches
    /// fastest. It chooses how many cells, how many bits and how deep to look.
    ///
    /// An index keeps one goal for the nearest rows and one for a radius; tuning again replaces the one
    /// of the same kind. Tuning never changes an exact answer, and it is saved with the index.
    ///
    /// ```
    /// use nearbit::{Metric, SearchOptions, TuneOptions, VectorIndex};
    ///
    /// let vectors: Vec<f32> = (0..5000 * 32).map(|i| (i as f32).powf(1.1).sin()).collect();
    /// let mut index = VectorIndex::new(32, Metric::Cosine)?;
    /// index.add(&vectors)?;
    /// println!("{}", index.tune(&TuneOptions::nearest(10).recall(0.9))?);
    /// let matches = index.search_with(&vectors[..32], 10, &SearchOptions::new().recall(0.9))?;
    /// assert_eq!(matches.ids()[0], 0);
    /// # Ok::<(), nearbit::Error>(())
    /// ```
    ///
    /// # Errors
    /// If an option is out of range, or a sample query would be refused as a row. The index then answers
    /// as before.
    pub fn tune(&mut self, options: &TuneOptions<Vectors<'_>>) -> Result<Plan> {
        self.tune_as(options, false)
    }

    /// With `forced`, cells are built and used however few the rows are.
    pub(crate) fn tune_as(
        &mut self,
        options: &TuneOptions<Vectors<'_>>,
        forced: bool,
    ) -> Result<Plan> {
        let queries = options
            .queries
            .unwrap_or((&[0.0_f32; 0]).into())
            .rows(self.dim(), "queries")?;
        let (target, recall) = options.checked()?;
        let goal = match target {
            Target::Nearest(k) => nearest(k),
            Target::Within(radius) => within((radius as f32).min(f32::MAX)),
        };
        let aim = VectorAim::of_vectors(goal?, recall, options.memory, &self.space, queries)?;
        self.planner.tune(&self.space, aim, forced)
    }

    /// The current plan for each goal that the index was tuned for.
    pub fn plans(&self) -> Vec<Plan> {
        self.planner.plans(&self.space)
    }
}

roster_methods!(VectorIndex, space.roster);

impl fmt::Debug for VectorIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("VectorIndex");
        fields
            .field("dim", &self.dim())
            .field("metric", &self.metric())
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}

impl Stored for VectorIndex {
    const KIND: Kind = Kind::VectorIndex;

    // shape: u64 dim, and the metric: 0 cosine, 1 Euclidean, 2 Manhattan. Then the roster's sections.
    // vectors: f32, `dim` values for every stored row, of length 1 under cosine. Then the planner's.
    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("shape", &[self.dim() as u64, self.metric() as u64])?;
        self.space.roster.write(writer)?;
        writer.column("vectors", &self.space.values)?;
        self.planner.write(writer)
    }

    fn read(reader: &Reader<'_>) -> Result<Self> {
        let [dim, metric] = reader.numbers::<u64, 2>("shape")?;
        let dim = dim.try_into().unwrap_or(usize::MAX);
        check_dim(dim, "dim")?;
        let Some(metric) = Metric::ALL
            .into_iter()
            .find(|&known| known as u64 == metric)
        else {
            return Err(damaged!("found metric {metric}, expected 0, 1 or 2"));
        };
        let roster = Roster::read(reader)?;
        let space = Space {
            dim,
            metric,
            values: reader.matrix("vectors", roster.rows(), dim)?,
            roster,
        };
        Ok(Self {
            planner: VectorPlanner::read(reader, &space)?,
            space,
            origin: reader.origin(),
        })
    }

    fn origin(&self) -> &Origin {
        &self.origin
    }
}

stored_methods!(VectorIndex);
