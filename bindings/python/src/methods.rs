//! Methods that several classes have. Each class keeps its engine object in `inner: Shared<_>`.

/// `save`, `to_bytes`, `from_bytes` and pickling, for a class that is `From` its engine type.
macro_rules! saved_methods {
    ($class:ty, $engine:ty) => {
        #[pyo3::pymethods]
        impl $class {
            /// Writes a file that `nearbit.open` reads.
            ///
            /// Whatever happens meanwhile, the path holds the old file or the new one, whole.
            #[pyo3(signature = (path, *, threads=None))]
            fn save(
                &self,
                py: Python<'_>,
                #[pyo3(from_py_with = $crate::args::path)] path: std::path::PathBuf,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<()> {
                self.inner.read(py, threads, |inner| inner.save(&path))
            }

            /// The bytes that `save` would write.
            #[pyo3(signature = (*, threads=None))]
            fn to_bytes<'py>(
                &self,
                py: Python<'py>,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<Bound<'py, pyo3::types::PyBytes>> {
                $crate::results::bytes(py, &self.inner.read(py, threads, |inner| inner.to_bytes())?)
            }

            /// Reads what `to_bytes` or `save` wrote.
            #[classmethod]
            #[pyo3(signature = (data, *, threads=None))]
            fn from_bytes(
                class: &Bound<'_, pyo3::types::PyType>,
                #[pyo3(from_py_with = $crate::args::data)] data: pyo3::pybacked::PyBackedBytes,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<Self> {
                $crate::call::run(class.py(), threads, || <$engine>::from_bytes(&data))
                    .map(Self::from)
            }

            fn __reduce__<'py>(
                this: &Bound<'py, Self>,
            ) -> PyResult<Bound<'py, pyo3::types::PyTuple>> {
                let arguments = (this.get().to_bytes(this.py(), None)?,);
                (this.get_type().getattr("from_bytes")?, arguments).into_pyobject(this.py())
            }
        }
    };
}
pub(crate) use saved_methods;

/// `len`, `in`, `remove`, `ids` and `labels`, for a class that holds rows with ids.
macro_rules! roster_methods {
    ($class:ty) => {
        #[pyo3::pymethods]
        impl $class {
            fn __len__(&self, py: Python<'_>) -> PyResult<usize> {
                self.inner.peek(py, |inner| inner.len())
            }

            fn __contains__(&self, id: &Bound<'_, PyAny>) -> PyResult<bool> {
                let Ok(number) = id.extract() else {
                    return Ok(false);
                };
                self.inner.peek(id.py(), |inner| inner.contains(number))
            }

            /// Removes the rows with these ids, and returns how many of them were present.
            #[pyo3(signature = (ids, *, threads=None))]
            fn remove(
                &self,
                ids: &Bound<'_, PyAny>,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<usize> {
                let (py, ids) = (ids.py(), $crate::arrays::ids(ids, "ids")?);
                let ids = ids.view();
                self.inner.write(py, threads, |inner| inner.remove(ids))
            }

            /// Every id, ascending, as an `int64` array.
            fn ids<'py>(&self, py: Python<'py>) -> PyResult<$crate::results::Vector<'py, i64>> {
                let ids = self.inner.read(py, None, |inner| {
                    let mut ids = Vec::new();
                    nearbit::internals::reserve(&mut ids, inner.len(), "the ids")?;
                    ids.extend(inner.ids());
                    ids.sort_unstable();
                    Ok(ids)
                })?;
                Ok($crate::results::vector(py, ids))
            }

            /// The label of each id, as a list. An id that is absent or has no label gives `None`.
            fn labels<'py>(
                &self,
                ids: &Bound<'py, PyAny>,
            ) -> PyResult<Bound<'py, pyo3::types::PyList>> {
                let (py, ids) = (ids.py(), $crate::arrays::found_ids(ids)?);
                let ids = ids.view();
                self.inner.peek(py, |inner| {
                    let labels = $crate::call::run(py, None, || {
                        let mut labels = Vec::new();
                        nearbit::internals::reserve(&mut labels, ids.len(), "the labels")?;
                        labels.extend(ids.iter().map(|&id| inner.label(id)));
                        Ok(labels)
                    })?;
                    $crate::results::strings(py, labels)
                })?
            }
        }
    };
}
pub(crate) use roster_methods;
