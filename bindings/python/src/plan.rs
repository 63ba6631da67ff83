//! `nearbit.Plan`.

use pyo3::prelude::*;

/// What `tune` chose, and what it expects of that. Print it for the details.
#[pyclass(frozen, module = "nearbit")]
pub(crate) struct Plan(nearbit::Plan);

impl From<nearbit::Plan> for Plan {
    fn from(plan: nearbit::Plan) -> Self {
        Self(plan)
    }
}

#[pymethods]
impl Plan {
    /// The way of searching, such as "scan", "tables" or "cells".
    #[getter]
    fn method(&self) -> &str {
        self.0.method()
    }

    /// The bytes that the plan adds to the index.
    #[getter]
    fn memory(&self) -> u64 {
        self.0.memory()
    }

    /// The rows that a query is expected to measure.
    #[getter]
    fn candidates(&self) -> f64 {
        self.0.candidates()
    }

    /// How many times as fast as the scan the plan expects to be.
    #[getter]
    fn speed_up(&self) -> f64 {
        self.0.speed_up()
    }

    fn __repr__(&self) -> String {
        self.0.to_string()
    }
}
