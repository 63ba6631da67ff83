//! The readers, which `nearbit.read` calls.

use std::path::PathBuf;

use nearbit::input::{self, ReadOptions, Values};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyTuple};

use crate::args;
use crate::call::{self, exception};
use crate::results::{matrix, strings, vector};

/// The arguments of `nearbit.Rows`, and the notes.
type Read<'py> = (Bound<'py, PyTuple>, Vec<String>);

/// The keywords of `nearbit.read` as the reader's options.
fn options(given: &Bound<'_, PyDict>) -> PyResult<ReadOptions> {
    let mut options = ReadOptions::new();
    for (name, value) in given.iter().filter(|(_, value)| !value.is_none()) {
        let name: &str = name.extract()?;
        let text = || args::text(&value, name);
        let flag = || args::flag(&value, name);
        options = match name {
            "input_format" => options.format(text()?.parse().map_err(exception)?),
            "column" => options.column(text()?),
            "label" => options.label(text()?),
            "labels" if flag()? => options,
            "labels" => options.no_labels(),
            "bits" => options.bits(args::bits(&value)?),
            "int8" => options.int8(text()?.parse().map_err(exception)?),
            "metric" => match text()?.as_str() {
                "hamming" => options.codes(),
                "cosine" | "euclidean" | "manhattan" | "dot" => options.vectors(),
                _ => {
                    return Err(args::wrong_value(
                        &value,
                        name,
                        "hamming, cosine, euclidean, manhattan or dot",
                    ));
                }
            },
            "header" => options.header(flag()?),
            "skip_bad_rows" if flag()? => options.skip_bad_rows(),
            "skip_bad_rows" => options,
            "encoding" => options.encoding(text()?),
            _ => return Err(PyValueError::new_err(format!("there is no option {name}"))),
        };
    }
    Ok(options)
}

#[pyfunction]
pub(crate) fn read_rows<'py>(
    #[pyo3(from_py_with = args::path)] path: PathBuf,
    keywords: &Bound<'py, PyDict>,
    #[pyo3(from_py_with = args::threads)] threads: Option<usize>,
) -> PyResult<Read<'py>> {
    let py = keywords.py();
    let options = options(keywords)?;
    let rows = call::run(py, threads, || input::read_with(&path, &options))?;
    let labels = (0..rows.len()).map(|row| Some(rows.label(row).unwrap_or_default()));
    let labels = rows.has_labels().then(|| strings(py, labels)).transpose()?;
    let description = rows.description().to_owned();
    let notes = rows.notes().to_vec();
    let columns = strings(py, rows.columns().iter().map(|name| Some(name.as_str())))?;
    let mut skipped = Vec::new();
    nearbit::internals::reserve(&mut skipped, rows.skipped().len(), "the skipped rows")
        .map_err(exception)?;
    skipped.extend(rows.skipped());
    let skipped = vector::<u64, i64>(py, skipped);
    let bits = rows.bits();
    let shape = (
        rows.len(),
        bits.map(|bits| bits.div_ceil(8))
            .or(rows.dim())
            .unwrap_or_default(),
    );
    let values = match rows.into_values() {
        Values::Codes(items) | Values::U8(items) => matrix::<_, u8>(py, items, shape).into_any(),
        Values::F32(items) => matrix::<_, f32>(py, items, shape).into_any(),
        Values::F64(items) => matrix::<_, f64>(py, items, shape).into_any(),
        Values::F16(items) => matrix::<_, nearbit::f16>(py, items, shape).into_any(),
        Values::I8(items) => matrix::<_, i8>(py, items, shape).into_any(),
        _ => {
            return Err(PyValueError::new_err(
                "found values of a type that has no NumPy form",
            ));
        }
    };
    let arguments = (values, bits, labels, description, columns, skipped);
    Ok((arguments.into_pyobject(py)?, notes))
}
