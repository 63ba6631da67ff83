//! How a Python object holds its engine object. Neither kind takes a lock to read, so no search
//! ever waits.

use std::ffi::CString;
use std::path::Path;

use nearbit::AnyIndex;
use pyo3::exceptions::PyUserWarning;
use pyo3::prelude::*;

use crate::call;

/// An index that Python threads search and change.
pub(crate) struct Shared<I: AnyIndex>(nearbit::Shared<I>);

impl<I: AnyIndex> Shared<I> {
    pub(crate) fn new(index: impl Into<nearbit::Shared<I>>) -> Self {
        Self(index.into())
    }

    /// The handle, for what takes no time and so needs no release of the GIL.
    pub(crate) fn handle(&self) -> &nearbit::Shared<I> {
        &self.0
    }

    /// The index as it is now.
    pub(crate) fn snapshot(&self) -> I {
        self.0.snapshot()
    }

    /// Runs a call on a snapshot, as [`call::run`] does.
    pub(crate) fn read<R: Send>(
        &self,
        py: Python<'_>,
        threads: Option<usize>,
        work: impl FnOnce(&I) -> nearbit::Result<R> + Send,
    ) -> PyResult<R> {
        call::run(py, threads, || work(&self.0.snapshot()))
    }

    /// Runs a call that changes the index, as [`call::change`] does.
    pub(crate) fn write<R: Send>(
        &self,
        py: Python<'_>,
        threads: Option<usize>,
        work: impl FnOnce(&nearbit::Shared<I>) -> nearbit::Result<R> + Send,
    ) -> PyResult<R> {
        call::change(py, threads, || work(&self.0))
    }

    /// Runs `save`. It first warns if that would erase another's change, so that a filter which
    /// makes the warning an error keeps the file.
    pub(crate) fn save(
        &self,
        py: Python<'_>,
        threads: Option<usize>,
        path: &Path,
        save: impl FnOnce(&nearbit::Shared<I>) -> nearbit::Result<()> + Send,
    ) -> PyResult<()> {
        if py.detach(|| self.0.would_erase(path)) {
            let message = format!(
                "{}: the file has changed since this index was opened from it or saved to it, and this \
                 save erases those changes; to keep them, open it with write=True and change it there",
                path.display()
            );
            PyErr::warn(
                py,
                &py.get_type::<PyUserWarning>(),
                &CString::new(message)?,
                1,
            )?;
        }
        call::run(py, threads, || save(&self.0))
    }
}

/// An engine object that never changes.
pub(crate) struct Fixed<T>(pub(crate) T);

impl<T: Sync> Fixed<T> {
    /// As [`Shared::save`]. Nobody adds to such a file, so there is nothing to warn of.
    pub(crate) fn save(
        &self,
        py: Python<'_>,
        threads: Option<usize>,
        _path: &Path,
        save: impl FnOnce(&T) -> nearbit::Result<()> + Send,
    ) -> PyResult<()> {
        self.read(py, threads, save)
    }

    /// Runs a call on it, as [`call::run`] does.
    pub(crate) fn read<R: Send>(
        &self,
        py: Python<'_>,
        threads: Option<usize>,
        work: impl FnOnce(&T) -> nearbit::Result<R> + Send,
    ) -> PyResult<R> {
        call::run(py, threads, || work(&self.0))
    }
}
