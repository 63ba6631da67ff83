//! How a Python object holds its engine object. Neither kind takes a lock to read, so no search
//! ever waits.

use nearbit::AnyIndex;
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

    /// Runs a call that changes the index, as [`call::run`] does.
    pub(crate) fn write<R: Send>(
        &self,
        py: Python<'_>,
        threads: Option<usize>,
        work: impl FnOnce(&nearbit::Shared<I>) -> nearbit::Result<R> + Send,
    ) -> PyResult<R> {
        call::run(py, threads, || work(&self.0))
    }
}

/// An engine object that never changes.
pub(crate) struct Fixed<T>(pub(crate) T);

impl<T: Sync> Fixed<T> {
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
