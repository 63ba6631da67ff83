//! Borrows array arguments. What is not already laid out for the engine goes through
//! `nearbit._convert`, which converts it or says what is wrong with it.

use nearbit::internals::reserve;
use nearbit::{Vectors, f16};
use numpy::{Element, PyArrayDyn, PyArrayMethods, PyUntypedArray, PyUntypedArrayMethods};
use pyo3::call::PyCallArgs;
use pyo3::exceptions::{PySystemError, PyUnicodeEncodeError};
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{PyList, PyString};

use crate::args::{self, Any};
use crate::call::exception;

/// An aligned, C-contiguous NumPy array.
pub(crate) struct Array<'py, T>(Bound<'py, PyArrayDyn<T>>);

impl<'py, T: Element> Array<'py, T> {
    fn borrow(value: &Any<'py>) -> Option<Self> {
        let array = value.cast_exact::<PyArrayDyn<T>>().ok()?;
        (array.is_c_contiguous() && array.is_aligned()).then(|| Self(array.clone()))
    }

    /// The array, if it is one row of `width` items or a matrix of such rows.
    fn borrow_rows(value: &Any<'py>, width: usize) -> Option<Self> {
        Self::borrow(value)
            .filter(|array| matches!(array.0.shape(), [last] | [_, last] if *last == width))
    }

    /// The items, row after row. Take them before the GIL is released.
    pub(crate) fn view(&self) -> &[T] {
        // SAFETY: our reference keeps the array alive and stops `resize`. As with NumPy's own
        // functions that release the GIL, callers must not write to an argument during the call.
        unsafe { self.0.as_slice() }.expect("the array is aligned and contiguous")
    }
}

/// Calls a function of `nearbit._convert`, and borrows its result with `borrow`.
fn convert<'py, R>(
    py: Python<'py>,
    function: &str,
    arguments: impl PyCallArgs<'py>,
    borrow: impl FnOnce(&Any<'py>) -> Option<R>,
) -> PyResult<R> {
    static MODULE: PyOnceLock<Py<PyModule>> = PyOnceLock::new();
    let module = MODULE.get_or_try_init(py, || py.import("nearbit._convert").map(Bound::unbind))?;
    borrow(&module.bind(py).call_method1(function, arguments)?).ok_or_else(|| {
        PySystemError::new_err(format!("nearbit._convert.{function} broke its contract"))
    })
}

/// The argument `name` as packed codes of `bits` bits.
pub(crate) fn codes<'py>(value: &Any<'py>, bits: usize, name: &str) -> PyResult<Array<'py, u8>> {
    let borrow = |value: &Any<'py>| Array::borrow_rows(value, bits.div_ceil(8));
    let codes = borrow(value).map_or_else(
        || convert(value.py(), "codes", (value, bits, name), borrow),
        Ok,
    )?;
    let padding = !(0xff << (bits.wrapping_neg() % 8));
    let overfills = |code: &[u8]| code[code.len() - 1] & padding != 0;
    if padding != 0
        && let Some(row) = codes
            .view()
            .chunks_exact(bits.div_ceil(8))
            .position(overfills)
    {
        let whole = bits.next_multiple_of(8);
        let message = format!(
            "{name}: row {row}: dropped bits that are set beyond the first {bits}; if those are no padding, as in \
             OpenCV's AKAZE, use a width of {whole} bits"
        );
        warn(value.py(), &message)?;
    }
    Ok(codes)
}

/// Gives a `UserWarning`, which is an error if the caller has asked for that.
pub(crate) fn warn(py: Python<'_>, message: &str) -> PyResult<()> {
    py.import("warnings")?
        .call_method1("warn", (message,))
        .map(drop)
}

/// Rows of numbers, in one of the types that the engine takes.
pub(crate) enum Reals<'py> {
    F32(Array<'py, f32>),
    F64(Array<'py, f64>),
    F16(Array<'py, f16>),
    U8(Array<'py, u8>),
    I8(Array<'py, i8>),
}

impl<'py> Reals<'py> {
    /// The NumPy array.
    pub(crate) fn as_any(&self) -> &Any<'py> {
        match self {
            Self::F32(array) => array.0.as_any(),
            Self::F64(array) => array.0.as_any(),
            Self::F16(array) => array.0.as_any(),
            Self::U8(array) => array.0.as_any(),
            Self::I8(array) => array.0.as_any(),
        }
    }

    /// The rows. Take them before the GIL is released.
    pub(crate) fn view(&self) -> Vectors<'_> {
        match self {
            Self::F32(array) => array.view().into(),
            Self::F64(array) => array.view().into(),
            Self::F16(array) => array.view().into(),
            Self::U8(array) => array.view().into(),
            Self::I8(array) => array.view().into(),
        }
    }
}

/// The argument `name` as vectors of `dim` numbers.
pub(crate) fn vectors<'py>(value: &Any<'py>, dim: usize, name: &str) -> PyResult<Reals<'py>> {
    let borrow = |value: &Any<'py>| {
        (Array::borrow_rows(value, dim).map(Reals::F32))
            .or_else(|| Array::borrow_rows(value, dim).map(Reals::F64))
            .or_else(|| Array::borrow_rows(value, dim).map(Reals::F16))
            .or_else(|| Array::borrow_rows(value, dim).map(Reals::U8))
            .or_else(|| Array::borrow_rows(value, dim).map(Reals::I8))
    };
    borrow(value).map_or_else(
        || convert(value.py(), "vectors", (value, dim, name), borrow),
        Ok,
    )
}

/// Ids from 0 to 2^63 - 1.
pub(crate) struct Ids<'py>(Array<'py, i64>);

impl Ids<'_> {
    pub(crate) fn view(&self) -> &[u64] {
        bytemuck::cast_slice(self.0.view())
    }
}

/// The argument `name` as ids.
pub(crate) fn ids<'py>(value: &Any<'py>, name: &str) -> PyResult<Ids<'py>> {
    let ids = ids_from(0, value, name)?;
    // Three ids that are all 0 or 1 repeat one, which nobody means to do in a set.
    let is_set = matches!(name, "allow" | "exclude");
    if is_set && ids.view().len() > 2 && ids.view().iter().all(|&id| id <= 1) {
        let message = format!(
            "{name}: found only 0 and 1, and took them for ids; if this is a mask, pass np.flatnonzero({name})"
        );
        warn(value.py(), &message)?;
    }
    Ok(ids)
}

/// The argument `ids` in one dimension, and its shape if it had two, as the ids from a search do.
pub(crate) fn flattened<'py>(value: &Any<'py>) -> PyResult<(Any<'py>, Option<[usize; 2]>)> {
    match value.cast::<PyUntypedArray>().map(|array| array.shape()) {
        Ok(&[queries, k]) => Ok((value.call_method0("ravel")?, Some([queries, k]))),
        _ => Ok((value.clone(), None)),
    }
}

/// The argument `ids` as a search returns them. Its padding, -1, becomes an id that no row has.
pub(crate) fn found_ids<'py>(value: &Any<'py>) -> PyResult<Ids<'py>> {
    ids_from(-1, value, "ids")
}

fn ids_from<'py>(lowest: i64, value: &Any<'py>, name: &str) -> PyResult<Ids<'py>> {
    let borrow = |value: &Any<'py>| {
        let array = Array::<i64>::borrow(value)?;
        (array.0.ndim() == 1 && array.view().iter().all(|&id| id >= lowest)).then_some(Ids(array))
    };
    borrow(value).map_or_else(
        || convert(value.py(), "ids", (value, name, lowest), borrow),
        Ok,
    )
}

/// Like [`ids`], for an argument that may be left out.
pub(crate) fn optional_ids<'py>(
    value: Option<&Any<'py>>,
    name: &str,
) -> PyResult<Option<Ids<'py>>> {
    value.map(|value| ids(value, name)).transpose()
}

/// Labels as one text, and the byte at which each ends.
#[derive(Default)]
pub(crate) struct Labels {
    pub(crate) text: String,
    pub(crate) ends: Vec<u64>,
}

impl Labels {
    /// Each label, borrowed.
    pub(crate) fn each(&self) -> nearbit::Result<Vec<&str>> {
        let mut each = Vec::new();
        reserve(&mut each, self.ends.len(), "the labels")?;
        let starts = std::iter::once(&0).chain(&self.ends);
        each.extend(
            starts
                .zip(&self.ends)
                .map(|(&start, &end)| &self.text[start as usize..end as usize]),
        );
        Ok(each)
    }
}

/// The argument `labels`, if it was given.
pub(crate) fn labels(value: Option<&Any<'_>>) -> PyResult<Option<Labels>> {
    let Some(value) = value else { return Ok(None) };
    let list = convert(value.py(), "labels", (value,), |list| {
        list.cast::<PyList>().ok().cloned()
    })?;
    let mut text = Vec::new();
    let mut ends = Vec::new();
    reserve(&mut ends, list.len(), "the labels").map_err(exception)?;
    for (row, item) in list.iter().enumerate() {
        let label = item.cast::<PyString>()?.to_str().map_err(|error| {
            if error.is_instance_of::<PyUnicodeEncodeError>(item.py()) {
                args::wrong_value(
                    &item,
                    &format!("labels: row {row}"),
                    "text without surrogates",
                )
            } else {
                error
            }
        })?;
        reserve(&mut text, label.len(), "the labels").map_err(exception)?;
        text.extend_from_slice(label.as_bytes());
        ends.push(text.len() as u64);
    }
    Ok(Some(Labels {
        text: String::from_utf8(text)?,
        ends,
    }))
}
