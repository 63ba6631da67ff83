//! The index of real vectors.

use std::fmt;

use super::common::{index_methods, tuning_methods};
use super::joins::join_methods;
use super::options::SearchOptions;
use super::searcher::searcher_methods;
use crate::collect::Matches;
use crate::engine::{Owned, Snapshot};
use crate::rows::{Metric, Store, VectorRows, Vectors};
use crate::space::{Floats, score};
use crate::support::Result;

/// Real vectors of one dimension, searched by cosine, Euclidean or Manhattan distance, or by
/// inner product.
///
/// Every search is exact unless it asks for a lower recall. After [`tune`](Self::tune), such a
/// search scans short sketches of the rows near the query and measures only the best few, so its
/// distances are exact too. Vectors are kept as `f32`, or in fewer bits by [`with_store`](Self::with_store).
/// Searches take `&self`, so threads can share
/// an index; to change it meanwhile, put it in a [`Shared`](crate::Shared). A clone shares the
/// rows.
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
pub struct VectorIndex(Owned<Floats>);

impl VectorIndex {
    /// An empty index for vectors of `dim` values.
    ///
    /// # Errors
    /// If `dim` is not from 1 to 1,048,576.
    pub fn new(dim: usize, metric: Metric) -> Result<Self> {
        Ok(Self(Snapshot::new(Floats::new(dim, metric)?).into()))
    }

    /// An empty index that keeps its vectors in this form.
    ///
    /// A compact store keeps no floats. Queries stay floats, and "exact", a recall and distances
    /// refer to the rows as they are stored, which [`vector`](Self::vector) gives.
    ///
    /// ```
    /// use nearbit::{Metric, Store, VectorIndex};
    ///
    /// let vectors: Vec<f32> = (0..100 * 64).map(|i| (i as f32).powf(1.1).sin()).collect();
    /// let mut index = VectorIndex::with_store(64, Metric::Cosine, Store::Bits4)?;
    /// index.add(&vectors)?;
    /// assert_eq!(index.search(&vectors[..64], 1)?.ids(), [0]);
    /// # Ok::<(), nearbit::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`Self::new`]. With a compact store, also if `dim` is above 65,536, or if the metric is
    /// Manhattan and the store has fewer than 16 bits.
    pub fn with_store(dim: usize, metric: Metric, store: Store) -> Result<Self> {
        Ok(Self(
            Snapshot::new(Floats::with_store(dim, metric, store)?).into(),
        ))
    }

    /// The form in which the vectors are kept.
    pub fn store(&self) -> Store {
        self.0.space.store()
    }

    /// The values in a vector.
    pub fn dim(&self) -> usize {
        self.0.space.dim
    }

    /// The distance that searches use.
    pub fn metric(&self) -> Metric {
        self.0.space.metric
    }

    /// A copy of the vector that has this id, as it is stored. Under cosine it has been scaled to
    /// length 1.
    pub fn vector(&self, id: u64) -> Option<Vec<f32>> {
        self.0.value(id).map(|row| self.0.space.vector(row))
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
    /// If a query would be refused as a row, `k` is 0, an option is out of range, or the result
    /// would not fit in memory.
    pub fn search_with<'a>(
        &self,
        queries: impl Into<Vectors<'a>>,
        k: usize,
        options: &SearchOptions<'_>,
    ) -> Result<Matches<f32>> {
        let request = options.nearest(&self.0.space, self.input(queries, "queries")?, k)?;
        Ok(self.0.search(&request)?.into_floats(score::value))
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
    /// If a query would be refused as a row, the radius is NaN or, except under [`Metric::Dot`],
    /// negative, an option is out of range, or the result would not fit in memory.
    pub fn range_search_with<'a>(
        &self,
        queries: impl Into<Vectors<'a>>,
        radius: f32,
        options: &SearchOptions<'_>,
    ) -> Result<Matches<f32>> {
        let request = options.within(&self.0.space, self.input(queries, "queries")?, radius)?;
        Ok(self.0.search(&request)?.into_floats(score::value))
    }

    fn shape(&self) -> String {
        format!(
            "vectors of {} values under {} distance",
            self.dim(),
            self.metric()
        )
    }

    fn input<'a>(
        &self,
        vectors: impl Into<Vectors<'a>>,
        name: &'static str,
    ) -> Result<VectorRows<'a>> {
        vectors.into().rows(self.dim(), name)
    }
}

index_methods! {
    VectorIndex in Floats;
    /// Naming the row, if one has the wrong dimension, NaN or infinity, or under cosine only zeros,
    /// or for a compact store a value beyond 1e33.
    add<'a>(vectors: impl Into<Vectors<'a>>);
}

searcher_methods!(VectorIndex; <'a> impl Into<Vectors<'a>> => f32; |keys| keys.into_floats(score::value));
join_methods!(VectorIndex, radius: f32, distance: f32);

tuning_methods! {
    VectorIndex;
    /// Measures the rows and, for a recall below 1, builds the cells and sketches that make such
    /// searches fastest. It chooses how many cells, how many bits and how deep to look.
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
    tune<'a>(Vectors<'a> = (&[0.0_f32; 0]).into());
}

impl fmt::Debug for VectorIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("VectorIndex");
        fields
            .field("dim", &self.dim())
            .field("metric", &self.metric())
            .field("store", &self.store())
            .field("len", &self.len())
            .finish_non_exhaustive()
    }
}
