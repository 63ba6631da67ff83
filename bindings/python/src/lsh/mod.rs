//! `nearbit.lsh`: its classes and functions.

mod convert;
mod hasher;
mod ladder;
mod tables;

use pyo3::prelude::*;

pub(crate) use tables::Tables;

pub(crate) fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<hasher::Hasher>()?;
    module.add_class::<Tables>()?;
    module.add_class::<ladder::Ladder>()?;
    module.add_function(wrap_pyfunction!(hasher::unary, module)?)
}
