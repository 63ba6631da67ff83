//! `nearbit._nearbit`, the compiled module that `python/nearbit` re-exports.
//!
//! A method reads its arguments (`args`, `arrays`), takes a snapshot or a handle (`shared`), runs
//! the engine without the GIL (`call`) and hands the answer to NumPy (`results`).

#![allow(
    unexpected_cfgs,
    reason = "`#[pymethods]` expands to a list of systems that older compilers lack"
)]

mod args;
mod arrays;
mod call;
mod codes;
#[cfg(feature = "cli")]
mod command;
mod duplicates;
mod file_rows;
mod files;
mod filter;
mod index;
mod jaccard_index;
mod lsh;
mod methods;
mod options;
mod partition;
mod plan;
#[cfg(feature = "cli")]
mod read;
mod results;
mod searches;
mod shared;
mod sketch;
mod text;
mod text_shares;
mod vector_index;

use pyo3::prelude::*;

/// The SIMD tier in use: "avx512", "avx2", "neon" or "portable".
///
/// It is the fastest that the CPU has, unless the variable NEARBIT_SIMD names another.
#[pyfunction]
fn simd() -> PyResult<&'static str> {
    Ok(nearbit::simd().map_err(call::exception)?.name())
}

/// The compiled part of nearbit. Import its names from `nearbit`.
#[pymodule(gil_used = true)]
fn _nearbit(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<sketch::Projector>()?;
    module.add_class::<sketch::Sketcher>()?;
    module.add_class::<index::Index>()?;
    module.add_class::<jaccard_index::JaccardIndex>()?;
    module.add_class::<plan::Plan>()?;
    module.add_class::<filter::Filter>()?;
    lsh::register(module)?;
    module.add_function(wrap_pyfunction!(files::open, module)?)?;
    module.add_function(wrap_pyfunction!(files::verify, module)?)?;
    partition::register(module)?;
    text::register(module)?;
    text_shares::register(module)?;
    module.add_class::<vector_index::VectorIndex>()?;
    module.add_function(wrap_pyfunction!(simd, module)?)?;
    #[cfg(feature = "cli")]
    module.add_function(wrap_pyfunction!(read::read_rows, module)?)?;
    #[cfg(feature = "cli")]
    module.add_function(wrap_pyfunction!(command::run_command, module)?)?;
    Ok(())
}
