//! Reads scalar arguments. An error names the argument, what was found and what was expected.
//!
//! Use a reader as `#[pyo3(from_py_with = args::k)] k: usize`.

use std::path::PathBuf;

use pyo3::exceptions::{PyOverflowError, PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::pybacked::PyBackedBytes;
use pyo3::types::{PyBool, PyByteArray, PyBytes};

/// Any Python object.
pub(crate) type Any<'py> = Bound<'py, PyAny>;

/// "name: found VALUE, expected ...", with the value cut short.
fn complaint(value: &Any<'_>, name: &str, expected: &str) -> String {
    let found = value
        .py()
        .import("reprlib")
        .and_then(|reprlib| reprlib.call_method1("repr", (value,)));
    let found = found.map_or_else(|_| value.get_type().to_string(), |text| text.to_string());
    format!("{name}: found {found}, expected {expected}")
}

pub(crate) fn wrong_type(value: &Any<'_>, name: &str, expected: &str) -> PyErr {
    PyTypeError::new_err(complaint(value, name, expected))
}

pub(crate) fn wrong_value(value: &Any<'_>, name: &str, expected: &str) -> PyErr {
    PyValueError::new_err(complaint(value, name, expected))
}

/// The error for a call that takes exactly one of the arguments `names`.
pub(crate) fn not_one(several: bool, names: &str) -> PyErr {
    let found = if several { "more than one" } else { "none" };
    PyTypeError::new_err(format!("found {found} of {names}, expected one"))
}

/// A Python or NumPy integer that is not negative and fits `T`. The engine checks narrower limits.
pub(crate) fn whole<T: TryFrom<u64>>(value: &Any<'_>, name: &str) -> PyResult<T> {
    let out_of_range = || match value.lt(0) {
        Ok(true) => wrong_value(value, name, "an integer that is not negative"),
        _ => wrong_value(
            value,
            name,
            &format!("an integer below 2**{}", 8 * size_of::<T>()),
        ),
    };
    match value.extract::<u64>() {
        Ok(number) if !value.is_instance_of::<PyBool>() => {
            T::try_from(number).map_err(|_| out_of_range())
        }
        Err(error) if error.is_instance_of::<PyOverflowError>(value.py()) => Err(out_of_range()),
        _ => Err(wrong_type(value, name, "an integer")),
    }
}

/// A Python or NumPy number.
pub(crate) fn real(value: &Any<'_>, name: &str) -> PyResult<f64> {
    match value.extract() {
        Ok(number) if !value.is_instance_of::<PyBool>() => Ok(number),
        _ => Err(wrong_type(value, name, "a number")),
    }
}

/// A string.
pub(crate) fn text(value: &Any<'_>, name: &str) -> PyResult<String> {
    value
        .extract()
        .map_err(|_| wrong_type(value, name, "a string"))
}

/// `True` or `False`.
pub(crate) fn flag(value: &Any<'_>, name: &str) -> PyResult<bool> {
    value
        .extract()
        .map_err(|_| wrong_type(value, name, "True or False"))
}

/// A metric's name. It is borrowed, so that a signature can show its default.
pub(crate) fn metric<'a>(value: &'a Any<'_>) -> PyResult<&'a str> {
    value
        .extract()
        .map_err(|_| wrong_type(value, "metric", "a string"))
}

/// A store's name. It is borrowed, so that a signature can show its default.
pub(crate) fn store<'a>(value: &'a Any<'_>) -> PyResult<&'a str> {
    value
        .extract()
        .map_err(|_| wrong_type(value, "store", "a string"))
}

/// The name of what to do on a conflict. It is borrowed, so that a signature can show its default.
pub(crate) fn on_conflict<'a>(value: &'a Any<'_>) -> PyResult<&'a str> {
    value
        .extract()
        .map_err(|_| wrong_type(value, "on_conflict", "a string"))
}

/// A Hamming radius. One past `u32::MAX` takes in no more rows than that does.
pub(crate) fn bit_radius(value: &Any<'_>) -> PyResult<u32> {
    Ok(whole::<u64>(value, "radius")?
        .try_into()
        .unwrap_or(u32::MAX))
}

/// The radius of a search whose distances are `f32`.
pub(crate) fn real_radius(value: &Any<'_>) -> PyResult<f32> {
    match radius(value)? {
        // Rounding would take a tiny one to zero, and so hide that it is negative.
        radius if radius < 0.0 => Ok((radius as f32).min(0.0_f32.next_down())),
        radius => Ok(radius as f32),
    }
}

/// A `str`, `bytes` or `os.PathLike`.
pub(crate) fn path(value: &Any<'_>) -> PyResult<PathBuf> {
    let decoded = value.py().import("os")?.call_method1("fsdecode", (value,));
    decoded
        .map_err(|_| wrong_type(value, "path", "a string or a path"))?
        .extract()
}

/// `bytes` or a `bytearray`.
pub(crate) fn data(value: &Any<'_>) -> PyResult<PyBackedBytes> {
    if value.is_instance_of::<PyByteArray>() {
        // Python makes the copy, since PyO3's aborts if memory is short.
        return data(&value.py().get_type::<PyBytes>().call1((value,))?);
    }
    value.extract().map_err(|_| {
        PyTypeError::new_err(format!("data: found {}, expected bytes", value.get_type()))
    })
}

/// Defines `function`, which reads the argument `name` with `reader`. With `Option`, it takes
/// `None`.
macro_rules! readers {
    () => {};
    ($function:ident: Option<$type:ty> = $reader:ident($name:literal); $($rest:tt)*) => {
        pub(crate) fn $function(value: &$crate::args::Any<'_>) -> pyo3::PyResult<Option<$type>> {
            (!value.is_none()).then(|| $crate::args::$reader(value, $name)).transpose()
        }
        $crate::args::readers!($($rest)*);
    };
    ($function:ident: $type:ty = $reader:ident($name:literal); $($rest:tt)*) => {
        pub(crate) fn $function(value: &$crate::args::Any<'_>) -> pyo3::PyResult<$type> {
            $crate::args::$reader(value, $name)
        }
        $crate::args::readers!($($rest)*);
    };
}
pub(crate) use readers;

readers! {
    bits: usize = whole("bits");
    dim: usize = whole("dim");
    k: usize = whole("k");
    rows: usize = whole("rows");
    seed: u64 = whole("seed");
    radius: f64 = real("radius");
    recall: f64 = real("recall");
    success: f64 = real("success");
    memory: Option<u64> = whole("memory");
    threads: Option<usize> = whole("threads");
}
