//! `pairs`, `clusters`, `dedup` and `neighbours`, written once for every class of index.

use std::ffi::CString;

use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyUserWarning;
use pyo3::prelude::*;
use pyo3::types::PyString;

use nearbit::{Metric, Prefer};

use crate::args::{self, Any};

/// The joins of `$class`, whose radius is a `$radius` that `$read_radius` reads.
///
/// Beside what `searches` asks for, the class may have a method `$check(py, radius)` that warns of
/// a doubtful radius.
macro_rules! join_methods {
    ($class:ident, $radius:ty = $read_radius:ident $(, $check:ident)?) => {
        #[pyo3::pymethods]
        impl $class {
            /// Every pair of rows within `radius`, once: `(left, right, distances)`.
            ///
            /// `left` and `right` are ids, sorted by (left, right). Within one index, left < right.
            /// With `other`, an index of the same kind, `left` is ours and `right` is theirs. It
            /// needs no tuning. A result that would not fit in memory raises `TooLargeError`;
            /// `dedup` and `clusters` never hold the pairs.
            #[pyo3(signature = (radius, other=None, recall=1.0, *, threads=None))]
            fn pairs<'py>(
                &self,
                py: Python<'py>,
                #[pyo3(from_py_with = $crate::args::$read_radius)] radius: $radius,
                other: Option<&Bound<'py, PyAny>>,
                #[pyo3(from_py_with = $crate::args::recall)] recall: f64,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<($crate::duplicates::Ids<'py>, $crate::duplicates::Ids<'py>, Bound<'py, PyAny>)> {
                use $crate::results::vector;
                $(self.$check(py, radius)?;)?
                let expected = concat!("a nearbit.", stringify!($class));
                let snapshot = |other: &Bound<'py, PyAny>| match other.cast::<Self>() {
                    Ok(other) => Ok(other.get().inner.snapshot()),
                    Err(_) => Err($crate::args::wrong_type(other, "other", expected)),
                };
                let other = other.map(snapshot).transpose()?;
                let options = nearbit::JoinOptions::new().recall(recall);
                let pairs = self.inner.read(py, threads, |index| match &other {
                    Some(other) => index.pairs_between(other, radius, &options),
                    None => index.pairs_with(radius, &options),
                })?;
                let (left, right, distances) = pairs.into_parts();
                let distances = self.distances(py, distances, left.len());
                Ok((vector(py, left), vector(py, right), distances))
            }

            /// The groups of rows that chains of pairs within `radius` connect: `(ids, leaders)`.
            ///
            /// `ids` is every id, ascending, and `leaders` the lowest id in the group of each. The
            /// ends of a chain may be far apart, so delete by `dedup` instead.
            #[pyo3(signature = (radius, recall=1.0, *, threads=None))]
            fn clusters<'py>(
                &self,
                py: Python<'py>,
                #[pyo3(from_py_with = $crate::args::$read_radius)] radius: $radius,
                #[pyo3(from_py_with = $crate::args::recall)] recall: f64,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<($crate::duplicates::Ids<'py>, $crate::duplicates::Ids<'py>)> {
                use $crate::results::vector;
                $(self.$check(py, radius)?;)?
                let options = nearbit::JoinOptions::new().recall(recall);
                let clusters = self.inner.read(py, threads, |index| index.clusters_with(radius, &options))?;
                let (ids, leaders) = clusters.into_parts();
                Ok((vector(py, ids), vector(py, leaders)))
            }

            /// Which rows to keep, so that every other is within `radius` of a kept one:
            /// `(ids, keepers, distances)`. The kept rows are `ids[ids == keepers]`.
            ///
            /// It goes through the rows from the highest `prefer`, with ties and the default by
            /// lowest id. A row is kept unless an earlier kept row is within the radius, and the
            /// earliest such row is its keeper. `prefer` has a number for each id, ascending, or is
            /// "neighbours" for the count of rows within the radius.
            #[pyo3(signature = (radius, prefer=None, recall=1.0, *, threads=None))]
            fn dedup<'py>(
                &self,
                py: Python<'py>,
                #[pyo3(from_py_with = $crate::args::$read_radius)] radius: $radius,
                prefer: Option<&Bound<'py, PyAny>>,
                #[pyo3(from_py_with = $crate::args::recall)] recall: f64,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<($crate::duplicates::Ids<'py>, $crate::duplicates::Ids<'py>, Bound<'py, PyAny>)> {
                use $crate::results::vector;
                $(self.$check(py, radius)?;)?
                let prefer = $crate::duplicates::Preference::new(prefer)?;
                let options = nearbit::JoinOptions::new().recall(recall).prefer(prefer.view()?);
                let dedup = self.inner.read(py, threads, |index| index.dedup_with(radius, &options))?;
                let (ids, keepers, distances) = dedup.into_parts();
                let distances = self.distances(py, distances, ids.len());
                Ok((vector(py, ids), vector(py, keepers), distances))
            }

            /// The `k` nearest other rows of every row: `(ids, distances, neighbours)`.
            ///
            /// `ids` is every id, ascending. The other two have the shape (rows, k), and are padded
            /// as in `search`. No row is its own neighbour, even among equal rows.
            #[pyo3(signature = (k, recall=1.0, *, threads=None))]
            fn neighbours<'py>(
                &self,
                py: Python<'py>,
                #[pyo3(from_py_with = $crate::args::k)] k: usize,
                #[pyo3(from_py_with = $crate::args::recall)] recall: f64,
                #[pyo3(from_py_with = $crate::args::threads)] threads: Option<usize>,
            ) -> PyResult<($crate::duplicates::Ids<'py>, Bound<'py, PyAny>, $crate::results::Matrix<'py, i64>)> {
                use $crate::results;
                let options = nearbit::JoinOptions::new().recall(recall);
                let (ids, (neighbours, distances)) = self.inner.read(py, threads, |index| {
                    let (ids, matches) = index.neighbours_with(k, &options)?.into_parts();
                    Ok((ids, results::padded(matches, k)?))
                })?;
                let shape = (ids.len(), k);
                let distances = self.distances(py, distances, shape);
                Ok((results::vector(py, ids), distances, results::matrix(py, neighbours, shape)))
            }
        }
    };
}
pub(crate) use join_methods;

pub(crate) type Ids<'py> = crate::results::Vector<'py, i64>;

/// Warns if a radius was probably meant as a similarity.
pub(crate) fn warn_of_similarity(py: Python<'_>, metric: Metric, radius: f32) -> PyResult<()> {
    if !metric.looks_like_similarity(radius.into()) {
        return Ok(());
    }
    let message = format!(
        "radius: {radius} is a cosine distance, and takes in similarities down to {:.2}; for a \
         similarity of {radius}, pass radius=1 - {radius}",
        1.0 - radius
    );
    PyErr::warn(
        py,
        &py.get_type::<PyUserWarning>(),
        &CString::new(message)?,
        1,
    )
}

/// The argument `prefer` of `dedup`.
pub(crate) enum Preference<'py> {
    LowestId,
    Highest(PyReadonlyArray1<'py, f64>),
    Neighbours,
}

impl<'py> Preference<'py> {
    pub(crate) fn new(value: Option<&Any<'py>>) -> PyResult<Self> {
        let Some(value) = value else {
            return Ok(Self::LowestId);
        };
        if !value.is_instance_of::<PyString>() {
            let module = value.py().import("nearbit._prefer")?;
            return Ok(Self::Highest(
                module.call_method1("numbers", (value,))?.extract()?,
            ));
        }
        match value.extract()? {
            "neighbours" | "neighbors" => Ok(Self::Neighbours),
            _ => Err(args::wrong_value(
                value,
                "prefer",
                "numbers, or \"neighbours\"",
            )),
        }
    }

    /// Take it before the GIL is released.
    pub(crate) fn view(&self) -> PyResult<Prefer<'_>> {
        Ok(match self {
            Self::LowestId => Prefer::LowestId,
            Self::Highest(numbers) => Prefer::Highest(numbers.as_slice()?),
            Self::Neighbours => Prefer::Neighbours,
        })
    }
}
