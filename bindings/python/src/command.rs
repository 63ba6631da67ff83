//! The command line, which `nearbit.__main__` calls.

use std::ffi::OsString;

use pyo3::prelude::*;

/// Runs the command line, whose first argument is the program's name, and returns its exit status.
#[pyfunction]
pub(crate) fn run_command(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| nearbit::cli::run(arguments))
}
