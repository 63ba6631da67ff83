//! `nearbit.lsh.Hasher` and `unary`.

use nearbit::lsh::{self, Family};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use super::convert::{self, arg, options};
use crate::args::{self, Any};
use crate::results::{self, Matrix};
use crate::{arrays, call};

/// `hashes` independent draws of a family, each of which maps a row to an integer.
///
/// `family` fixes the distance:
///
/// - "bits": Hamming distance between codes of `dim` bits, given as to `nearbit.Index`;
/// - "hyperplane", "voronoi" or "cross-polytope": the angle in radians;
/// - "gaussian": Euclidean distance;
/// - "cauchy" or "grid": Manhattan distance.
///
/// The last three need a bucket `width`. "voronoi" takes `centres`, 64 by default. A seed gives the
/// same values on every CPU and in every release.
#[pyclass(frozen, weakref, module = "nearbit.lsh")]
pub(crate) struct Hasher(lsh::Hasher);

#[pymethods]
impl Hasher {
    #[new]
    #[pyo3(signature = (family, dim, hashes, width=None, seed=0, centres=None, *, threads=None))]
    #[expect(clippy::too_many_arguments)]
    fn new(
        py: Python<'_>,
        #[pyo3(from_py_with = convert::family)] family: Family,
        #[pyo3(from_py_with = args::dim)] dim: usize,
        #[pyo3(from_py_with = arg::hashes)] hashes: usize,
        #[pyo3(from_py_with = arg::width)] width: Option<f64>,
        #[pyo3(from_py_with = args::seed)] seed: u64,
        #[pyo3(from_py_with = arg::centres)] centres: Option<usize>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Self> {
        call::run(py, threads, || {
            lsh::Hasher::new(family, dim, hashes, &options(width, centres, seed))
        })
        .map(Self)
    }

    /// The value of every draw for every row: `int64`, of shape (rows, hashes).
    ///
    /// Vectors are rounded to `float32`. A zero vector has no angle, so those families refuse it.
    #[pyo3(signature = (rows, *, threads=None))]
    fn hash<'py>(
        &self,
        rows: &Any<'py>,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<Matrix<'py, i64>> {
        let py = rows.py();
        let rows = convert::rows(rows, self.0.family(), self.0.dim(), "rows")?;
        let rows = rows.view();
        let values = call::run(py, threads, || self.0.hash(rows))?;
        let shape = (values.len() / self.0.hashes(), self.0.hashes());
        Ok(results::matrix(py, values, shape))
    }

    /// The probability that one draw gives the same value to two rows at this distance.
    ///
    /// For "grid" it is the lower bound. For "voronoi" and "cross-polytope" it is computed
    /// numerically, to about 0.001.
    fn collision_probability(
        &self,
        py: Python<'_>,
        #[pyo3(from_py_with = arg::distance)] distance: f64,
    ) -> PyResult<f64> {
        call::run(py, None, || self.0.collision_probability(distance))
    }

    /// The least and the greatest that the collision probability may be at this distance.
    ///
    /// For "grid" they are the extremes over all directions, and for a numerical probability three
    /// standard errors on each side. For the other families they are equal.
    fn collision_bounds(
        &self,
        py: Python<'_>,
        #[pyo3(from_py_with = arg::distance)] distance: f64,
    ) -> PyResult<(f64, f64)> {
        call::run(py, None, || self.0.collision_bounds(distance))
    }

    /// The name of the family.
    #[getter]
    fn family(&self) -> &'static str {
        self.0.family().name()
    }

    /// How many values a row has, or how many bits a code.
    #[getter]
    fn dim(&self) -> usize {
        self.0.dim()
    }

    /// How many draws there are.
    #[getter]
    fn hashes(&self) -> usize {
        self.0.hashes()
    }

    /// The bucket width, or `None` for a family that has none.
    #[getter]
    fn width(&self) -> Option<f64> {
        self.0.width()
    }

    /// The number of centres of "voronoi", and otherwise `None`.
    #[getter]
    fn centres(&self) -> Option<usize> {
        self.0.centres()
    }

    /// The seed of the draws.
    #[getter]
    fn seed(&self) -> u64 {
        self.0.seed()
    }

    fn __reduce__<'py>(this: &Bound<'py, Self>) -> PyResult<Bound<'py, PyTuple>> {
        let it = this.get();
        let arguments = (
            it.family(),
            it.dim(),
            it.hashes(),
            it.width(),
            it.seed(),
            it.centres(),
        );
        (this.get_type(), arguments).into_pyobject(this.py())
    }

    fn __repr__(&self) -> String {
        format!(
            "<nearbit.lsh.Hasher of {} {} draws in {} dimensions>",
            self.hashes(),
            self.family(),
            self.dim()
        )
    }
}

/// `nearbit.lsh.unary`, for rows whose width is known.
#[pyfunction]
pub(crate) fn unary<'py>(
    rows: &Any<'py>,
    dim: usize,
    #[pyo3(from_py_with = arg::levels)] levels: usize,
    #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
) -> PyResult<Matrix<'py, u8>> {
    let py = rows.py();
    let rows = arrays::vectors(rows, dim, "rows")?;
    let rows = rows.view();
    let codes = call::run(py, threads, || lsh::unary(rows, dim, levels))?;
    let bytes = (dim * levels).div_ceil(8);
    let shape = (codes.len() / bytes, bytes);
    Ok(results::matrix(py, codes, shape))
}
