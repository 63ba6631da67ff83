//! `nearbit.Filter`, and the argument `allow`.

use nearbit::SearchOptions;
use pyo3::prelude::*;

use crate::args::Any;
use crate::arrays::{self, Ids};

/// A set of ids that searches may return. Make it with an index's `filter`, and pass it as `allow`.
///
/// It stays right as the index changes. The first search finds the ids' rows, and later ones reuse
/// that work.
#[pyclass(frozen, weakref, module = "nearbit")]
pub(crate) struct Filter(pub(crate) nearbit::Filter);

#[pymethods]
impl Filter {
    fn __repr__(&self) -> String {
        format!("<nearbit.{:?}>", self.0)
    }
}

/// The rows that one search may return.
pub(crate) enum Allow<'py> {
    All,
    Ids(Ids<'py>),
    Filter(Bound<'py, Filter>),
}

impl<'py> Allow<'py> {
    pub(crate) fn new(value: Option<&Any<'py>>) -> PyResult<Self> {
        let Some(value) = value else {
            return Ok(Self::All);
        };
        match value.cast::<Filter>() {
            Ok(filter) => Ok(Self::Filter(filter.clone())),
            Err(_) => arrays::ids(value, "allow").map(Self::Ids),
        }
    }

    pub(crate) fn options(&self, recall: f64) -> SearchOptions<'_> {
        let options = SearchOptions::new().recall(recall);
        match self {
            Self::All => options,
            Self::Ids(ids) => options.allow(ids.view()),
            Self::Filter(filter) => options.filter(&filter.get().0),
        }
    }
}
