//! `Index.pairs` and `Index.clusters`.

use pyo3::prelude::*;

use crate::args;
use crate::index::Index;
use crate::results::{Vector, vector};

#[pymethods]
impl Index {
    /// Every pair of rows within `radius`, once: `(left, right, distances)`.
    ///
    /// `left` and `right` are ids, with left < right, sorted by (left, right). It needs no tuning. A
    /// result that would not fit in memory raises `TooLargeError`; `clusters` never holds the pairs.
    #[pyo3(signature = (radius, *, threads=None))]
    fn pairs<'py>(
        &self,
        py: Python<'py>,
        #[pyo3(from_py_with = args::bit_radius)] radius: u32,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<(Vector<'py, i64>, Vector<'py, i64>, Vector<'py, i32>)> {
        let (left, right, distances) = self
            .inner
            .read(py, threads, |index| index.pairs(radius))?
            .into_parts();
        Ok((vector(py, left), vector(py, right), vector(py, distances)))
    }

    /// The groups of rows that chains of pairs within `radius` connect: `(ids, leaders)`.
    ///
    /// `ids` is every id, ascending, and `leaders` the lowest id in the group of each. So
    /// `ids[ids == leaders]` keeps one row of every group.
    #[pyo3(signature = (radius, *, threads=None))]
    fn clusters<'py>(
        &self,
        py: Python<'py>,
        #[pyo3(from_py_with = args::bit_radius)] radius: u32,
        #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
    ) -> PyResult<(Vector<'py, i64>, Vector<'py, i64>)> {
        let (ids, leaders) = self
            .inner
            .read(py, threads, |index| index.clusters(radius))?
            .into_parts();
        Ok((vector(py, ids), vector(py, leaders)))
    }
}
