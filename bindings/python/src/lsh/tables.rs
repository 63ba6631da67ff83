//! `nearbit.lsh.Tables`.

use nearbit::lsh::{self, Family, Guarantee};
use numpy::ndarray::IntoDimension;
use pyo3::prelude::*;
use pyo3::types::PyType;

use super::convert::{self, Answers, arg};
use crate::args::{self, Any};
use crate::arrays::Reals;
use crate::call;
use crate::filter::Allow;
use crate::methods::{row_methods, saved_methods};
use crate::searches::search_methods;
use crate::shared::Shared;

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

row_methods!(Tables);
saved_methods!(Tables, lsh::Tables);

search_methods! {
    Tables;

    /// Adds rows: all of them or, after an error, none. `ids` and `labels` are as in
    /// `nearbit.Index`.
    add(rows);

    /// The `k` nearest of the rows that share a bucket with each query: `(distances, ids)`.
    ///
    /// Each has the shape (queries, k). Where there are too few rows, ids are -1 and distances the
    /// largest `int32` or `inf`. `allow` lists the only ids that may be returned. Here `hashes` and
    /// `tables` decide the recall, so `recall` must stay as it is.
    search;

    /// The rows within `radius` of each query that share a bucket with it:
    /// `(lims, distances, ids)`.
    ///
    /// The matches of query `q` are `ids[lims[q]:lims[q + 1]]`, by distance, then id. `recall` and
    /// `allow` are as in `search`.
    range_search(f32 = real_radius);
}

impl Tables {
    fn rows<'py>(&self, value: &Any<'py>, name: &str) -> PyResult<Reals<'py>> {
        convert::rows(value, self.family, self.dim, name)
    }

    fn distances<'py>(
        &self,
        py: Python<'py>,
        distances: Vec<f32>,
        shape: impl IntoDimension,
    ) -> Any<'py> {
        convert::distances(py, self.family, distances, shape)
    }
}

#[pymethods]
impl Tables {
    #[new]
    #[pyo3(signature = (family, dim, hashes, tables, width=None, seed=0, centres=None, *, threads=None))]
    #[expect(clippy::too_many_arguments)]
    fn new(
        py: Python<'_>,
        #[pyo3(from_py_with = convert::family)] family: Family,
        #[pyo3(from_py_with = args::dim)] dim: usize,
        #[pyo3(from_py_with = arg::hashes)] hashes: usize,
        #[pyo3(from_py_with = arg::tables)] tables: usize,
        #[pyo3(from_py_with = arg::width)] width: Option<f64>,
        #[pyo3(from_py_with = args::seed)] seed: u64,
        #[pyo3(from_py_with = arg::centres)] centres: Option<usize>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Self> {
        let options = convert::options(width, centres, seed);
        call::run(py, threads, || {
            lsh::Tables::new(family, dim, hashes, tables, &options)
        })
        .map(Self::from)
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
        #[pyo3(from_py_with = convert::family)] family: Family,
        #[pyo3(from_py_with = args::dim)] dim: usize,
        #[pyo3(from_py_with = args::rows)] rows: usize,
        #[pyo3(from_py_with = args::radius)] radius: f64,
        #[pyo3(from_py_with = arg::c)] c: f64,
        #[pyo3(from_py_with = args::success)] success: f64,
        #[pyo3(from_py_with = args::seed)] seed: u64,
        #[pyo3(from_py_with = arg::centres)] centres: Option<usize>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Self> {
        let options = convert::options(None, centres, seed).success(success);
        call::run(class.py(), threads, || {
            lsh::Tables::design(family, dim, rows, radius, c, &options)
        })
        .map(Self::from)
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
        let py = queries.py();
        let queries = self.rows(queries, "queries")?;
        let allow = Allow::new(allow)?;
        let queries = queries.view();
        let options = allow.options(1.0);
        convert::answers(
            py,
            self.family,
            self.inner
                .read(py, threads, |tables| tables.near_with(queries, &options))?,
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
    fn cap(&self) -> Option<usize> {
        self.inner.snapshot().cap()
    }

    fn __repr__(&self) -> String {
        let rows = self.__len__();
        let Self {
            family,
            hashes,
            tables,
            ..
        } = self;
        format!("<nearbit.lsh.Tables of {rows} rows: {tables} tables of {hashes} {family} draws>")
    }
}
