//! `nearbit.lsh.Ladder`.

use nearbit::lsh::{self, Family};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use super::convert::{self, Answers, arg, options};
use crate::args::{self, Any};
use crate::call;

/// Finds a row of `data` within `c` times the nearest distance, whatever that distance is.
///
/// It keeps that promise to each query with probability `success` or more. It holds tables for
/// growing radii, and is refused with `nearbit.TooLargeError` if they would not fit in memory.
/// `family`, `dim` and `centres` are as in `Hasher`. Unpickling builds the tables again.
#[pyclass(frozen, weakref, module = "nearbit.lsh")]
pub(crate) struct Ladder {
    ladder: lsh::Ladder,
    /// A copy of the rows as they were given, for pickling. It is small beside the tables.
    data: Py<PyAny>,
}

#[pymethods]
impl Ladder {
    #[new]
    #[pyo3(signature = (family, dim, data, c, success=0.9, seed=0, centres=None, *, threads=None))]
    #[expect(clippy::too_many_arguments)]
    fn new(
        #[pyo3(from_py_with = convert::family)] family: Family,
        #[pyo3(from_py_with = args::dim)] dim: usize,
        data: &Any<'_>,
        #[pyo3(from_py_with = arg::c)] c: f64,
        #[pyo3(from_py_with = args::success)] success: f64,
        #[pyo3(from_py_with = args::seed)] seed: u64,
        #[pyo3(from_py_with = arg::centres)] centres: Option<usize>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Self> {
        let py = data.py();
        let options = options(None, centres, seed).success(success);
        // Converting the rows takes a `dim` that makes sense, so an empty ladder checks it first.
        call::run(py, threads, || {
            lsh::Ladder::new(family, dim, &[0_u8; 0], c, &options)
        })?;
        let data = convert::rows(data, family, dim, "data")?;
        let rows = data.view();
        let ladder = call::run(py, threads, || {
            lsh::Ladder::new(family, dim, rows, c, &options)
        })?;
        Ok(Self {
            ladder,
            data: data.as_any().call_method0("copy")?.unbind(),
        })
    }

    /// One row for each query: `(distances, ids)`, each of shape (queries,). An id is a row's
    /// number.
    ///
    /// A query that equals a row always gets a row at distance 0.
    #[pyo3(signature = (queries, *, threads=None))]
    fn nearest<'py>(
        &self,
        queries: &Any<'py>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Answers<'py>> {
        let py = queries.py();
        let family = self.ladder.family();
        let queries = convert::rows(queries, family, self.dim(), "queries")?;
        let queries = queries.view();
        convert::answers(
            py,
            family,
            call::run(py, threads, || self.ladder.nearest(queries))?,
        )
    }

    /// The name of the family.
    #[getter]
    fn family(&self) -> &'static str {
        self.ladder.family().name()
    }

    /// How many values a row has, or how many bits a code.
    #[getter]
    fn dim(&self) -> usize {
        self.ladder.dim()
    }

    /// The approximation factor.
    #[getter]
    fn c(&self) -> f64 {
        self.ladder.c()
    }

    /// The least probability that an answer is within the factor.
    #[getter]
    fn success(&self) -> f64 {
        self.ladder.success()
    }

    /// The number of centres of "voronoi", and otherwise `None`.
    #[getter]
    fn centres(&self) -> Option<usize> {
        self.ladder.centres()
    }

    /// The seed of the draws.
    #[getter]
    fn seed(&self) -> u64 {
        self.ladder.seed()
    }

    /// The radius of each level, ascending.
    #[getter]
    fn radii(&self) -> Vec<f64> {
        self.ladder.radii()
    }

    fn __len__(&self) -> usize {
        self.ladder.len()
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        let it = this.get();
        let arguments = (
            it.family(),
            it.dim(),
            &it.data,
            it.c(),
            it.success(),
            it.seed(),
            it.centres(),
        );
        (this.get_type(), arguments).into_pyobject(this.py())
    }

    fn __repr__(&self) -> String {
        let rows = self.ladder.len();
        let levels = self.radii().len();
        format!(
            "<nearbit.lsh.Ladder of {rows} rows: {}, c = {}, {levels} levels>",
            self.family(),
            self.c()
        )
    }
}
