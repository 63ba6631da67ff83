//! Adding, searching and tuning, written once for the classes that hold rows.
//!
//! Beside `inner`, such a class has two private methods:
//!
//! - `rows(value, name)` borrows an argument as an array, whose `view()` the engine takes;
//! - `distances(py, distances, shape)` hands the engine's distances to NumPy.

/// `add`, `search` and `range_search`, each with the docstring that stands before its name.
///
/// `add` is given the name of its first argument, and `range_search` the type and reader of its
/// radius. `search(tversky)` gives both searches that argument.
macro_rules! search_methods {
    (
        $class:ty;
        $(#[$($add:tt)*])* add($rows:ident);
        $(#[$($search:tt)*])* search$(($tversky:ident))?;
        $(#[$($range_search:tt)*])* range_search($radius:ty = $read_radius:ident);
    ) => {
        #[pyo3::pymethods]
        impl $class {
            $(#[$($add)*])*
            #[pyo3(signature = ($rows, ids=None, labels=None, on_conflict="error", *, threads=None))]
            fn add<'py>(
                &self,
                $rows: &Bound<'py, PyAny>,
                ids: Option<&Bound<'py, PyAny>>,
                labels: Option<&Bound<'py, PyAny>>,
                #[pyo3(from_py_with = $crate::args::on_conflict)] on_conflict: &str,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<$crate::results::Vector<'py, i64>> {
                use $crate::{arrays, call, file_rows, options, results};
                let py = $rows.py();
                let on_conflict = on_conflict.parse().map_err(call::exception)?;
                let aligned = file_rows::aligned(&self.inner, $rows, stringify!($rows))?;
                let rows = self.rows(&aligned, stringify!($rows))?;
                let ids = arrays::optional_ids(ids, "ids")?;
                let labels = arrays::labels(labels.or(file_rows::labels($rows)?.as_ref()))?;
                let columns = file_rows::columns($rows)?;
                let options = options::add(&ids, &labels, on_conflict);
                let rows = rows.view();
                let is_first = !columns.is_empty() && self.inner.snapshot().is_empty();
                let ids = self.inner.write(py, threads, |inner| {
                    let ids = inner.add_with(rows, &options)?;
                    if is_first {
                        // The rows are in, so nothing may make the call fail.
                        let _ = nearbit::internals::name_columns(inner, columns);
                    }
                    Ok(ids)
                })?;
                Ok(results::vector(py, ids))
            }

            $(#[$($search)*])*
            #[pyo3(signature = (queries, k, recall=1.0, allow=None, *, radius=None, $($tversky=None,)? threads=None))]
            #[allow(clippy::too_many_arguments)]
            fn search<'py>(
                &self,
                queries: &Bound<'py, PyAny>,
                #[pyo3(from_py_with = $crate::args::k)] k: usize,
                #[pyo3(from_py_with = $crate::args::recall)] recall: f64,
                allow: Option<&Bound<'py, PyAny>>,
                radius: Option<&Bound<'py, PyAny>>,
                $($tversky: Option<&Bound<'py, PyAny>>,)?
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<$crate::results::Nearest<'py>> {
                use $crate::results;
                let py = queries.py();
                let queries = $crate::file_rows::aligned(&self.inner, queries, "queries")?;
                let queries = self.rows(&queries, "queries")?;
                let queries = queries.view();
                let allow = $crate::filter::Allow::new(allow)?;
                let options = allow.options(recall);
                $(let options = $crate::options::weighted(options, $tversky)?;)?
                let radius = radius.map($crate::args::$read_radius).transpose()?;
                let options = radius.map_or(options, |radius| options.radius(radius));
                let (ids, distances) = self.inner.read(py, threads, |inner| {
                    results::padded(inner.search_with(queries, k, &options)?, k)
                })?;
                let shape = (ids.len() / k, k);
                Ok((self.distances(py, distances, shape), results::matrix(py, ids, shape)))
            }

            $(#[$($range_search)*])*
            #[pyo3(signature = (queries, radius, recall=1.0, allow=None, *, $($tversky=None,)? threads=None))]
            fn range_search<'py>(
                &self,
                queries: &Bound<'py, PyAny>,
                #[pyo3(from_py_with = $crate::args::$read_radius)] radius: $radius,
                #[pyo3(from_py_with = $crate::args::recall)] recall: f64,
                allow: Option<&Bound<'py, PyAny>>,
                $($tversky: Option<&Bound<'py, PyAny>>,)?
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<$crate::results::Within<'py>> {
                use $crate::results;
                let py = queries.py();
                let queries = $crate::file_rows::aligned(&self.inner, queries, "queries")?;
                let queries = self.rows(&queries, "queries")?;
                let queries = queries.view();
                let allow = $crate::filter::Allow::new(allow)?;
                let options = allow.options(recall);
                $(let options = $crate::options::weighted(options, $tversky)?;)?
                let (lims, ids, distances) = self.inner.read(py, threads, |inner| {
                    Ok(inner.range_search_with(queries, radius, &options)?.into_parts())
                })?;
                let lims: Vec<i64> = lims.into_iter().map(|lim| lim as i64).collect();
                let distances = self.distances(py, distances, ids.len());
                Ok((results::vector(py, lims), distances, results::vector(py, ids)))
            }
        }
    };
}
pub(crate) use search_methods;

/// `tune` and `plans`, for the indexes. The second argument reads a radius.
macro_rules! tuning_methods {
    ($class:ty, $read_radius:ident) => {
        #[pyo3::pymethods]
        impl $class {
            /// Prepares for searches of the `k` nearest rows, or within `radius`, and returns the
            /// plan.
            ///
            /// Tuning is optional and never changes an exact answer. With neither goal, `k` is 10;
            /// the index keeps one goal of each kind. `recall` is what searches will ask for,
            /// `queries` a sample of real queries, and `memory` a budget in bytes, by default half
            /// of what is free.
            #[pyo3(signature = (k=None, radius=None, recall=1.0, queries=None, memory=None, *, threads=None))]
            #[expect(clippy::too_many_arguments)]
            fn tune(
                &self,
                py: Python<'_>,
                k: Option<&Bound<'_, PyAny>>,
                radius: Option<&Bound<'_, PyAny>>,
                #[pyo3(from_py_with = $crate::args::recall)] recall: f64,
                queries: Option<&Bound<'_, PyAny>>,
                #[pyo3(from_py_with = $crate::args::memory)] memory: Option<u64>,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<$crate::plan::Plan> {
                let radius = radius.map($crate::args::$read_radius).transpose()?.map(f64::from);
                let aligned = |queries| $crate::file_rows::aligned(&self.inner, queries, "queries");
                let queries = queries.map(|queries| self.rows(&aligned(queries)?, "queries")).transpose()?;
                let queries = queries.as_ref().map(|queries| queries.view());
                let options = $crate::options::tune(k, radius, recall, queries, memory)?;
                self.inner.write(py, threads, |inner| inner.tune(&options)).map(Into::into)
            }

            /// The plans in force: at most one for `k` and one for a radius.
            #[getter]
            fn plans(&self, py: Python<'_>) -> PyResult<Vec<$crate::plan::Plan>> {
                self.inner.read(py, None, |inner| Ok(inner.plans().into_iter().map(Into::into).collect()))
            }
        }
    };
}
pub(crate) use tuning_methods;
