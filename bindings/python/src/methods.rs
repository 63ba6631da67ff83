//! Methods that several classes have. Each class keeps its engine object in `inner`, a
//! `Shared` or a `Fixed`.

/// `save`, `to_bytes`, `from_bytes` and pickling, for a class that is `From` its engine type.
macro_rules! saved_methods {
    ($class:ty, $engine:ty) => {
        #[pyo3::pymethods]
        impl $class {
            /// Writes a file that `nearbit.open` reads.
            ///
            /// Whatever happens meanwhile, the path holds the old file or the new one, whole. An
            /// index warns if another has changed the file since it was opened, as that change is
            /// erased.
            #[pyo3(signature = (path, *, threads=None))]
            fn save(
                &self,
                py: Python<'_>,
                #[pyo3(from_py_with = $crate::args::path)] path: std::path::PathBuf,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<()> {
                self.inner
                    .save(py, threads, &path, |inner| inner.save(&path))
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

/// `len`, `in`, `remove`, `filter`, `maintain` and their like, for a class that holds rows with
/// ids.
macro_rules! row_methods {
    ($class:ty) => {
        impl $class {
            /// Ties an index to the file that it has just been read from.
            pub(crate) fn attached(mut self, file: nearbit::internals::Attachment) -> Self {
                let attached = nearbit::Shared::attached(self.inner.snapshot(), file);
                self.inner = $crate::shared::Shared::new(attached);
                self
            }
        }

        #[pyo3::pymethods]
        impl $class {
            fn __len__(&self) -> usize {
                self.inner.snapshot().len()
            }

            fn __contains__(&self, id: &Bound<'_, PyAny>) -> bool {
                id.extract()
                    .is_ok_and(|id| self.inner.snapshot().contains(id))
            }

            /// Removes the rows that have these `ids`, or every row that has one of these `labels`,
            /// and returns how many there were.
            #[pyo3(signature = (ids=None, *, labels=None, threads=None))]
            fn remove(
                &self,
                py: Python<'_>,
                ids: Option<&Bound<'_, PyAny>>,
                labels: Option<&Bound<'_, PyAny>>,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<usize> {
                use $crate::arrays;
                match (arrays::optional_ids(ids, "ids")?, arrays::labels(labels)?) {
                    (Some(ids), None) => {
                        let ids = ids.view();
                        self.inner.write(py, threads, |inner| inner.remove(ids))
                    }
                    (None, Some(labels)) => self
                        .inner
                        .write(py, threads, |inner| inner.remove_labels(&labels.each()?)),
                    (ids, _) => Err($crate::args::not_one(ids.is_some(), "ids and labels")),
                }
            }

            /// The lowest id that has each label, or -1, as an `int64` array.
            fn ids_of<'py>(
                &self,
                labels: &Bound<'py, PyAny>,
            ) -> PyResult<$crate::results::Vector<'py, i64>> {
                let py = labels.py();
                let labels = $crate::arrays::labels(Some(labels))?.unwrap_or_default();
                let ids: Vec<i64> = self.inner.read(py, None, |inner| {
                    let ids = inner.ids_of(&labels.each()?)?.into_iter();
                    Ok(ids.map(|id| id.map_or(-1, |id| id as i64)).collect())
                })?;
                Ok($crate::results::vector(py, ids))
            }

            /// A `Filter` to pass as `allow`, many times. Give one of the three arguments.
            ///
            /// It admits these `ids`; or every id but those in `exclude`, and so new rows too; or
            /// the ids that have these `labels` now.
            #[pyo3(signature = (ids=None, *, exclude=None, labels=None))]
            fn filter(
                &self,
                py: Python<'_>,
                ids: Option<&Bound<'_, PyAny>>,
                exclude: Option<&Bound<'_, PyAny>>,
                labels: Option<&Bound<'_, PyAny>>,
            ) -> PyResult<$crate::filter::Filter> {
                use $crate::arrays;
                let ids = arrays::optional_ids(ids, "ids")?;
                let exclude = arrays::optional_ids(exclude, "exclude")?;
                let labels = arrays::labels(labels)?;
                let ids = ids.as_ref().map(|ids| ids.view());
                let exclude = exclude.as_ref().map(|ids| ids.view());
                let given = [ids.is_some(), exclude.is_some(), labels.is_some()];
                if given.iter().filter(|&&given| given).count() != 1 {
                    let names = "ids, exclude and labels";
                    return Err($crate::args::not_one(given.contains(&true), names));
                }
                let filter = self.inner.read(py, None, |inner| match (ids, exclude) {
                    (Some(ids), _) => nearbit::Filter::only(ids),
                    (_, Some(ids)) => nearbit::Filter::excluding(ids),
                    _ => inner.filter_labels(&labels.unwrap_or_default().each()?),
                })?;
                Ok($crate::filter::Filter(filter))
            }

            /// Who merges and rebuilds the index as its rows come and go.
            ///
            /// "inline": the call that makes work due does it, so a run repeats. "background":
            /// threads of the index's own, so no change is slow. "manual": only `maintain`.
            #[getter]
            fn maintenance(&self) -> &'static str {
                self.inner.handle().maintenance().name()
            }

            #[setter]
            fn set_maintenance(&self, value: &Bound<'_, PyAny>) -> PyResult<()> {
                let name = $crate::args::text(value, "maintenance")?;
                self.inner.write(value.py(), None, |inner| {
                    inner.set_maintenance(name.parse()?)
                })
            }

            /// Does the maintenance that is due, or waits for it.
            #[pyo3(signature = (*, threads=None))]
            fn maintain(
                &self,
                py: Python<'_>,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<()> {
                self.inner.write(py, threads, |inner| inner.maintain())
            }

            /// Takes in the changes that a writer has made to the file since it was opened, and
            /// returns whether there were any.
            #[pyo3(signature = (*, threads=None))]
            fn refresh(
                &self,
                py: Python<'_>,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<bool> {
                self.inner.write(py, threads, |inner| inner.refresh())
            }

            /// Lets the next writer in, after a rewrite of the file if one is due. Searches go on,
            /// and changes raise. It does nothing unless the index was opened with `write=True`.
            #[pyo3(signature = (*, threads=None))]
            fn close(
                &self,
                py: Python<'_>,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<()> {
                self.inner.write(py, threads, |inner| inner.close())
            }

            fn __enter__(this: Bound<'_, Self>) -> Bound<'_, Self> {
                this
            }

            #[pyo3(signature = (*_exception))]
            fn __exit__(&self, _exception: &Bound<'_, pyo3::types::PyTuple>) -> PyResult<()> {
                self.close(_exception.py(), None)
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
            ///
            /// The two-dimensional ids of a search give a list for each query.
            fn labels<'py>(
                &self,
                ids: &Bound<'py, PyAny>,
            ) -> PyResult<Bound<'py, pyo3::types::PyList>> {
                let py = ids.py();
                let (ids, shape) = $crate::arrays::flattened(ids)?;
                let ids = $crate::arrays::found_ids(&ids)?;
                let ids = ids.view();
                let snapshot = self.inner.snapshot();
                let labels = $crate::call::run(py, None, || {
                    let mut labels = Vec::new();
                    nearbit::internals::reserve(&mut labels, ids.len(), "the labels")?;
                    labels.extend(ids.iter().map(|&id| snapshot.label(id)));
                    Ok(labels)
                })?;
                $crate::results::nested($crate::results::strings(py, labels)?, shape)
            }
        }
    };
}
pub(crate) use row_methods;
