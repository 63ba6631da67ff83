//! `nearbit.lsh.Tables`.

use nearbit::lsh::{self, Family, Guarantee};
use numpy::PyArray1;
use pyo3::prelude::*;
use pyo3::types::PyType;

use super::{Answers, arg};
use crate::args::{self, Any};
use crate::methods::{listing_methods, roster_methods, saved_methods};
use crate::results::{self, Matrix, Vector};
use crate::shared::Shared;
use crate::{arrays, call, options};

/// `tables` hash tables, each keyed by `hashes` draws of a family. A query measures the rows that
/// share a bucket with it, by their true distance.
///
/// `family`, `dim`, `width` and `centres` are as in `Hasher`. `Tables.design` derives the counts
/// from a guarantee. Distances are `int32` for "bits", and otherwise `float32`.
#[pyclass(frozen, weakref, module = "nearbit.lsh")]
pub(crate) struct Tables {
    inner: Shared<lsh::Tables>,
    family: Family,
    guarantee: Option<Guarantee>,
    /// How many values a row has, or how many bits a code.
    #[pyo3(get)]
    dim: usize,
    /// k: how many draws a key has.
    #[pyo3(get)]
    hashes: usize,
    /// L: how many tables there are.
    #[pyo3(get)]
    tables: usize,
    /// The bucket width, given or chosen, or `None` for a family that has none.
    #[pyo3(get)]
    width: Option<f64>,
    /// The number of centres of "voronoi", and otherwise `None`.
    #[pyo3(get)]
    centres: Option<usize>,
    /// The seed of the draws.
    #[pyo3(get)]
    seed: u64,
}

impl From<lsh::Tables> for Tables {
    fn from(tables: lsh::Tables) -> Self {
        Self {
            family: tables.family(),
            guarantee: tables.guarantee(),
            dim: tables.dim(),
            hashes: tables.hashes(),
            tables: tables.tables(),
            width: tables.width(),
            centres: tables.centres(),
            seed: tables.seed(),
            inner: Shared::new(tables),
        }
    }
}

listing_methods!(Tables);
roster_methods!(Tables);
saved_methods!(Tables, lsh::Tables);

#[pymethods]
impl Tables {
    #[new]
    #[pyo3(signature = (family, dim, hashes, tables, width=None, seed=0, centres=None, *, threads=None))]
    #[expect(clippy::too_many_arguments)]
    fn new(
        py: Python<'_>,
        #[pyo3(from_py_with = super::family)] family: Family,
        #[pyo3(from_py_with = args::dim)] dim: usize,
        #[pyo3(from_py_with = arg::hashes)] hashes: usize,
        #[pyo3(from_py_with = arg::tables)] tables: usize,
        #[pyo3(from_py_with = arg::width)] width: Option<f64>,
        #[pyo3(from_py_with = args::seed)] seed: u64,
        #[pyo3(from_py_with = arg::centres)] centres: Option<usize>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Self> {
        let options = super::options(width, centres, seed);
        call::run(py, threads, || lsh::Tables::new(family, dim, hashes, tables, &options)).map(Self::from)
    }

    /// Empty tables that solve the (`radius`, `c`) near-neighbour problem for about `rows` rows.
    ///
    /// If a row lies within `radius` of a query, `near` returns one within `c * radius`, with
    /// probability `success` or more. The design chooses `hashes`, `tables` and `width`. One that
    /// would not fit in memory raises `nearbit.TooLargeError`, which gives its size.
    #[classmethod]
    #[pyo3(signature = (family, dim, rows, radius, c, success=0.9, seed=0, centres=None, *, threads=None))]
    #[expect(clippy::too_many_arguments)]
    fn design(
        class: &Bound<'_, PyType>,
        #[pyo3(from_py_with = super::family)] family: Family,
        #[pyo3(from_py_with = args::dim)] dim: usize,
        #[pyo3(from_py_with = args::rows)] rows: usize,
        #[pyo3(from_py_with = args::radius)] radius: f64,
        #[pyo3(from_py_with = arg::c)] c: f64,
        #[pyo3(from_py_with = args::success)] success: f64,
        #[pyo3(from_py_with = args::seed)] seed: u64,
        #[pyo3(from_py_with = arg::centres)] centres: Option<usize>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Self> {
        let options = super::options(None, centres, seed).success(success);
        call::run(class.py(), threads, || lsh::Tables::design(family, dim, rows, radius, c, &options))
            .map(Self::from)
    }

    /// Adds rows: all of them or, after an error, none. `ids` and `labels` are as in `nearbit.Index`.
    #[pyo3(signature = (rows, ids=None, *, labels=None, threads=None))]
    fn add(
        &self,
        rows: &Any<'_>,
        ids: Option<&Any<'_>>,
        labels: Option<&Any<'_>>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<()> {
        let (py, rows) = (rows.py(), super::rows(rows, self.family, self.dim, "rows")?);
        let (ids, labels) = (arrays::optional_ids(ids, "ids")?, arrays::labels(labels)?);
        let (rows, options) = (rows.as_vectors(), options::add(&ids, &labels));
        self.inner.write(py, threads, |tables| tables.add_with(rows, &options))
    }

    /// The `k` nearest of the rows that share a bucket with each query: `(distances, ids)`.
    ///
    /// Each has the shape (queries, k). Where there are too few rows, ids are -1 and distances the
    /// largest `int32` or `inf`. `allow` lists the only ids that may be returned. Here `hashes` and
    /// `tables` decide the recall, so `recall` must stay as it is.
    #[pyo3(signature = (queries, k, recall=1.0, allow=None, *, threads=None))]
    fn search<'py>(
        &self,
        queries: &Any<'py>,
        #[pyo3(from_py_with = args::k)] k: usize,
        #[pyo3(from_py_with = args::recall)] recall: f64,
        allow: Option<&Any<'py>>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<(Any<'py>, Matrix<'py, i64>)> {
        let (py, queries) = (queries.py(), super::rows(queries, self.family, self.dim, "queries")?);
        let allow = arrays::optional_ids(allow, "allow")?;
        let (queries, options) = (queries.as_vectors(), options::search(recall, &allow));
        let (ids, distances) = self.inner.read(py, threads, |tables| {
            tables.search_with(queries, k, &options)?.into_padded(k, f32::INFINITY)
        })?;
        let shape = (ids.len() / k, k);
        let distances = super::distances(py, self.family, distances).call_method1("reshape", shape)?;
        Ok((distances, results::matrix(py, ids, shape)))
    }

    /// The rows within `radius` of each query that share a bucket with it: `(lims, distances, ids)`.
    ///
    /// The matches of query `q` are `ids[lims[q]:lims[q + 1]]`, by distance, then id. `recall` and
    /// `allow` are as in `search`.
    #[pyo3(signature = (queries, radius, recall=1.0, allow=None, *, threads=None))]
    fn range_search<'py>(
        &self,
        queries: &Any<'py>,
        #[pyo3(from_py_with = args::radius)] radius: f64,
        #[pyo3(from_py_with = args::recall)] recall: f64,
        allow: Option<&Any<'py>>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<(Vector<'py, i64>, Any<'py>, Vector<'py, i64>)> {
        let (py, queries) = (queries.py(), super::rows(queries, self.family, self.dim, "queries")?);
        let allow = arrays::optional_ids(allow, "allow")?;
        let (queries, options) = (queries.as_vectors(), options::search(recall, &allow));
        let matches = self
            .inner
            .read(py, threads, |tables| tables.range_search_with(queries, radius as f32, &options))?;
        let (lims, ids, distances) = matches.into_parts();
        let lims = PyArray1::from_iter(py, lims.into_iter().map(|lim| lim as i64));
        Ok((lims, super::distances(py, self.family, distances), results::vector(py, ids)))
    }

    /// After `design`: for each query, the first row found within `c * radius`, or the id -1.
    ///
    /// Returns `(distances, ids)`, each of shape (queries,). A query gives up after `cap` rows that
    /// are too far. `allow` lists the only ids that may be returned.
    #[pyo3(signature = (queries, allow=None, *, threads=None))]
    fn near<'py>(
        &self,
        queries: &Any<'py>,
        allow: Option<&Any<'py>>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Answers<'py>> {
        let (py, queries) = (queries.py(), super::rows(queries, self.family, self.dim, "queries")?);
        let allow = arrays::optional_ids(allow, "allow")?;
        let (queries, options) = (queries.as_vectors(), options::search(1.0, &allow));
        super::answers(
            py,
            self.family,
            self.inner.read(py, threads, |tables| tables.near_with(queries, &options))?,
        )
    }

    /// The name of the family.
    #[getter]
    fn family(&self) -> &'static str {
        self.family.name()
    }

    /// The radius of the design, or `None` without one.
    #[getter]
    fn radius(&self) -> Option<f64> {
        self.guarantee.as_ref().map(Guarantee::radius)
    }

    /// The approximation factor of the design, or `None` without one.
    #[getter]
    fn c(&self) -> Option<f64> {
        self.guarantee.as_ref().map(Guarantee::c)
    }

    /// The success probability of the design, or `None` without one.
    #[getter]
    fn success(&self) -> Option<f64> {
        self.guarantee.as_ref().map(Guarantee::success)
    }

    /// The collision probability of one draw at `radius`, or `None` without a design.
    #[getter]
    fn p1(&self) -> Option<f64> {
        self.guarantee.as_ref().map(Guarantee::p1)
    }

    /// The collision probability of one draw at `c * radius`, or `None` without a design.
    #[getter]
    fn p2(&self) -> Option<f64> {
        self.guarantee.as_ref().map(Guarantee::p2)
    }

    /// ln(1/p1) / ln(1/p2), the exponent of a query's work, or `None` without a design.
    #[getter]
    fn rho(&self) -> Option<f64> {
        self.guarantee.as_ref().map(Guarantee::rho)
    }

    /// After how many candidates `near` gives up, or `None` without a design.
    #[getter]
    fn cap(&self, py: Python<'_>) -> PyResult<Option<usize>> {
        self.inner.peek(py, lsh::Tables::cap)
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let (rows, Self { family, hashes, tables, .. }) = (self.__len__(py)?, self);
        Ok(format!("<nearbit.lsh.Tables of {rows} rows: {tables} tables of {hashes} {family} draws>"))
    }
}
