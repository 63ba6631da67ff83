//! `nearbit.open` and `nearbit.verify`.

use std::path::PathBuf;

use nearbit::{OpenOptions, Saved};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::args::{self, Any};
use crate::call;
use crate::index::Index;
use crate::jaccard_index::JaccardIndex;
use crate::lsh::Tables;
use crate::sketch::{Projector, Sketcher};
use crate::vector_index::VectorIndex;

/// Opens a file that `save` wrote, and returns the kind of object that was saved.
///
/// The file is mapped, so this is quick at any size, and the rows need not fit in memory. They are
/// not checked for damage: `verify` does that. The file may be replaced or deleted while it is
/// open, but no program may write into it. With `mapped=False` it is read and checked instead, and
/// nothing that is done to it later can harm this process.
///
/// With `write=True`, an index's `add`, `remove` and `tune` are on disk when they return, each
/// whole or not at all. A file has one such writer until it is closed: a second raises `OSError`.
#[pyfunction]
#[pyo3(signature = (path, *, write=false, mapped=true, threads=None))]
pub(crate) fn open(
    py: Python<'_>,
    #[pyo3(from_py_with = args::path)] path: PathBuf,
    write: bool,
    mapped: bool,
    #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
) -> PyResult<Any<'_>> {
    let options = OpenOptions::new().write(write).mapped(mapped);
    let (saved, file) = call::run(py, threads, || nearbit::internals::open(&path, &options))?;
    match saved {
        Saved::Index(index) => Index::from(index).attached(file).into_bound_py_any(py),
        Saved::JaccardIndex(index) => JaccardIndex::from(index)
            .attached(file)
            .into_bound_py_any(py),
        Saved::VectorIndex(index) => VectorIndex::from(index)
            .attached(file)
            .into_bound_py_any(py),
        Saved::Tables(tables) => Tables::from(tables).attached(file).into_bound_py_any(py),
        Saved::Sketcher(_) | Saved::Projector(_) if write => Err(PyValueError::new_err(format!(
            "{}: found a Sketcher or a Projector, which never changes; write=True is for an index",
            path.display()
        ))),
        Saved::Sketcher(sketcher) => Sketcher::from(sketcher).into_bound_py_any(py),
        Saved::Projector(projector) => Projector::from(projector).into_bound_py_any(py),
        _ => Err(PyValueError::new_err(format!(
            "{}: found a kind that has no Python class",
            path.display()
        ))),
    }
}

/// Reads the whole of a saved file, and raises `ValueError` if any byte of it has changed.
#[pyfunction]
#[pyo3(signature = (path, *, threads=None))]
pub(crate) fn verify(
    py: Python<'_>,
    #[pyo3(from_py_with = args::path)] path: PathBuf,
    #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
) -> PyResult<()> {
    call::run(py, threads, || nearbit::verify(&path))
}
