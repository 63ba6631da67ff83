//! `nearbit.VectorIndex`.

use numpy::ndarray::IntoDimension;
use pyo3::prelude::*;

use crate::args::{self, Any};
use crate::arrays::{self, Reals};
use crate::call;
use crate::duplicates::{join_methods, warn_of_similarity};
use crate::methods::{row_methods, saved_methods};
use crate::results;
use crate::searches::{search_methods, tuning_methods};
use crate::shared::Shared;

/// Real vectors of `dim` numbers, searched by a metric.
///
/// `metric` is "cosine" (1 - cos), "euclidean" (not squared), "manhattan" or "dot" (minus the inner
/// product). Vectors and queries may be floats or integers, in an array, a list, or an Arrow,
/// pandas or Polars column. A single vector is a batch of one. Searches are exact unless they ask
/// for a `recall` below 1, which a tuned index answers much sooner.
///
/// `store` is "float32", or a compact one that keeps no floats: "float16", "8bit", "4bit", "2bit" or
/// "1bit". Queries stay floats, and "exact", `recall` and distances refer to the rows as stored.
#[pyclass(frozen, weakref, module = "nearbit")]
pub(crate) struct VectorIndex {
    inner: Shared<nearbit::VectorIndex>,
    /// The numbers in a vector.
    #[pyo3(get)]
    dim: usize,
    /// "cosine", "euclidean", "manhattan" or "dot".
    #[pyo3(get)]
    metric: &'static str,
    /// "float32", "float16", "8bit", "4bit", "2bit" or "1bit".
    #[pyo3(get)]
    store: &'static str,
}

impl From<nearbit::VectorIndex> for VectorIndex {
    fn from(index: nearbit::VectorIndex) -> Self {
        Self {
            dim: index.dim(),
            metric: index.metric().name(),
            store: index.store().name(),
            inner: Shared::new(index),
        }
    }
}

row_methods!(VectorIndex);
saved_methods!(VectorIndex, nearbit::VectorIndex);
tuning_methods!(VectorIndex, radius);
join_methods!(VectorIndex, f32 = real_radius, check_radius);

search_methods! {
    VectorIndex;

    /// Adds rows: all of them or, after an error, none.
    ///
    /// NaN, infinity, or a zero vector under cosine raises a `ValueError` that names the row. `ids`
    /// and `labels` are as in `Index.add`.
    add(vectors);

    /// The `k` nearest rows of each query: `(distances, ids)`, each of shape (queries, k).
    ///
    /// Where there are too few rows, ids are -1 and distances infinite. Distances are measured on
    /// the vectors at any `recall`. `allow` lists the only ids that may be returned.
    search;

    /// Every row within `radius` of each query, inclusive: `(lims, distances, ids)`.
    ///
    /// The matches of query `q` are `ids[lims[q]:lims[q + 1]]`, by distance, then id.
    range_search(f32 = real_radius);
}

impl VectorIndex {
    fn rows<'py>(&self, value: &Any<'py>, name: &str) -> PyResult<Reals<'py>> {
        arrays::vectors(value, self.dim, name)
    }

    fn check_radius(&self, py: Python<'_>, radius: f32) -> PyResult<()> {
        warn_of_similarity(py, self.inner.snapshot().metric(), radius)
    }

    fn distances<'py>(
        &self,
        py: Python<'py>,
        distances: Vec<f32>,
        shape: impl IntoDimension,
    ) -> Any<'py> {
        results::shaped::<_, f32, _>(py, distances, shape).into_any()
    }
}

#[pymethods]
impl VectorIndex {
    #[new]
    #[pyo3(signature = (dim, metric="cosine", store="float32"))]
    fn new(
        #[pyo3(from_py_with = args::dim)] dim: usize,
        #[pyo3(from_py_with = args::metric)] metric: &str,
        #[pyo3(from_py_with = args::store)] store: &str,
    ) -> PyResult<Self> {
        let new = || nearbit::VectorIndex::with_store(dim, metric.parse()?, store.parse()?);
        new().map(Self::from).map_err(call::exception)
    }

    /// The stored vector of each id, as `float32` rows. An absent id raises `KeyError`.
    ///
    /// The two-dimensional ids of a search give three dimensions, with zeros for their padding.
    ///
    /// Under cosine they have been scaled to length 1. A compact store gives what its codes stand for.
    fn vectors<'py>(&self, ids: &Any<'py>) -> PyResult<Any<'py>> {
        results::stored_rows(&self.inner, ids, self.dim, |index, id, row| {
            index.vector(id).map(|vector| row.copy_from_slice(&vector))
        })
    }

    fn __repr__(&self) -> String {
        let rows = self.__len__();
        let store = match self.store {
            "float32" => String::new(),
            compact => format!(", {compact}"),
        };
        format!(
            "<nearbit.VectorIndex of {rows} vectors of {} dimensions, {}{store}>",
            self.dim, self.metric
        )
    }
}
