//! `nearbit.VectorIndex`.

use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;

use crate::args::{self, Any};
use crate::methods::{index_methods, roster_methods, saved_methods};
use crate::options::{self, Plan};
use crate::results::{self, Matrix, Nearest, Within};
use crate::shared::Shared;
use crate::{arrays, call};

/// Real vectors of `dim` numbers, searched by a metric.
///
/// `metric` is "cosine" (1 - cos), "euclidean" (not squared) or "manhattan". Vectors and queries may
/// be floats or integers, in an array, a list, or an Arrow, pandas or Polars column. A single vector
/// is a batch of one. Searches are exact unless they ask for a `recall` below 1, which a tuned index
/// answers much sooner.
#[pyclass(frozen, weakref, module = "nearbit")]
pub(crate) struct VectorIndex {
    inner: Shared<nearbit::VectorIndex>,
    /// The numbers in a vector.
    #[pyo3(get)]
    dim: usize,
    /// "cosine", "euclidean" or "manhattan".
    #[pyo3(get)]
    metric: &'static str,
}

impl From<nearbit::VectorIndex> for VectorIndex {
    fn from(index: nearbit::VectorIndex) -> Self {
        Self { dim: index.dim(), metric: index.metric().name(), inner: Shared::new(index) }
    }
}

index_methods!(VectorIndex);
roster_methods!(VectorIndex);
saved_methods!(VectorIndex, nearbit::VectorIndex);

#[pymethods]
impl VectorIndex {
    #[new]
    #[pyo3(signature = (dim, metric="cosine"))]
    fn new(#[pyo3(from_py_with = args::dim)] dim: usize, metric: &str) -> PyResult<Self> {
        let index = metric.parse().and_then(|metric| nearbit::VectorIndex::new(dim, metric));
        index.map(Self::from).map_err(call::exception)
    }

    /// Adds rows: all of them or, after an error, none.
    ///
    /// NaN, infinity, or a zero vector under cosine raises a `ValueError` that names the row. `ids`
    /// and `labels` are as in `Index.add`.
    #[pyo3(signature = (vectors, ids=None, *, labels=None, threads=None))]
    fn add(
        &self,
        vectors: &Any<'_>,
        ids: Option<&Any<'_>>,
        labels: Option<&Any<'_>>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<()> {
        let (py, vectors) = (vectors.py(), arrays::vectors(vectors, self.dim, "vectors")?);
        let (ids, labels) = (arrays::optional_ids(ids, "ids")?, arrays::labels(labels)?);
        let (vectors, options) = (vectors.as_vectors(), options::add(&ids, &labels));
        self.inner.write(py, threads, |index| index.add_with(vectors, &options))
    }

    /// Prepares for searches at a `recall` below 1, and returns the plan.
    ///
    /// The arguments are as in `Index.tune`.
    #[pyo3(signature = (k=None, radius=None, recall=1.0, queries=None, memory=None, *, threads=None))]
    #[expect(clippy::too_many_arguments)]
    fn tune(
        &self,
        py: Python<'_>,
        k: Option<&Any<'_>>,
        radius: Option<&Any<'_>>,
        #[pyo3(from_py_with = args::recall)] recall: f64,
        queries: Option<&Any<'_>>,
        #[pyo3(from_py_with = args::memory)] memory: Option<u64>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Plan> {
        let radius = radius.map(args::radius).transpose()?;
        let queries = queries.map(|queries| arrays::vectors(queries, self.dim, "queries")).transpose()?;
        let options = options::tune(k, radius, recall, queries.as_ref().map(|q| q.as_vectors()), memory)?;
        self.inner.write(py, threads, |index| index.tune(&options)).map(Plan::from)
    }

    /// The `k` nearest rows of each query: `(distances, ids)`, each of shape (queries, k).
    ///
    /// Where there are too few rows, ids are -1 and distances infinite. Distances are measured on the
    /// vectors at any `recall`. `allow` lists the only ids that may be returned.
    #[pyo3(signature = (queries, k, recall=1.0, allow=None, *, threads=None))]
    fn search<'py>(
        &self,
        queries: &Any<'py>,
        #[pyo3(from_py_with = args::k)] k: usize,
        #[pyo3(from_py_with = args::recall)] recall: f64,
        allow: Option<&Any<'py>>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Nearest<'py, f32>> {
        let (py, queries) = (queries.py(), arrays::vectors(queries, self.dim, "queries")?);
        let allow = arrays::optional_ids(allow, "allow")?;
        let (queries, options) = (queries.as_vectors(), options::search(recall, &allow));
        let padded = self
            .inner
            .read(py, threads, |index| results::pad(index.search_with(queries, k, &options)?, k))?;
        Ok(results::nearest(py, padded))
    }

    /// Every row within `radius` of each query, inclusive: `(lims, distances, ids)`.
    ///
    /// The matches of query `q` are `ids[lims[q]:lims[q + 1]]`, by distance, then id.
    #[pyo3(signature = (queries, radius, recall=1.0, allow=None, *, threads=None))]
    fn range_search<'py>(
        &self,
        queries: &Any<'py>,
        #[pyo3(from_py_with = args::radius)] radius: f64,
        #[pyo3(from_py_with = args::recall)] recall: f64,
        allow: Option<&Any<'py>>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Within<'py, f32>> {
        let (py, queries) = (queries.py(), arrays::vectors(queries, self.dim, "queries")?);
        let allow = arrays::optional_ids(allow, "allow")?;
        let (queries, options) = (queries.as_vectors(), options::search(recall, &allow));
        let matches = self
            .inner
            .read(py, threads, |index| index.range_search_with(queries, radius as f32, &options))?;
        Ok(results::within(py, matches))
    }

    /// The stored vector of each id, as `float32` rows. An absent id raises `KeyError`.
    fn vectors<'py>(&self, ids: &Any<'py>) -> PyResult<Matrix<'py, f32>> {
        let (py, ids) = (ids.py(), arrays::ids(ids, "ids")?);
        let ids = ids.as_slice();
        results::filled(py, (ids.len(), self.dim), |vectors| {
            let absent = self.inner.read(py, None, |index| {
                let mut rows = ids.iter().zip(vectors.chunks_exact_mut(self.dim));
                Ok(rows.try_for_each(|(&id, row)| {
                    index.vector(id).map(|vector| row.copy_from_slice(&vector)).ok_or(id)
                }))
            })?;
            absent.map_err(PyKeyError::new_err)
        })
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let rows = self.__len__(py)?;
        Ok(format!("<nearbit.VectorIndex of {rows} vectors of {} dimensions, {}>", self.dim, self.metric))
    }
}
