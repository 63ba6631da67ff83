//! Hands the engine's results to NumPy, which takes over their memory.

use bytemuck::Pod;
use nearbit::{AnyIndex, Matches};
use numpy::ndarray::{Array, IntoDimension};
use numpy::{Element, PyArray, PyArray1, PyArray2, PyArrayMethods};
use pyo3::exceptions::PyKeyError;
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyList, PyString};

use crate::args::Any;
use crate::arrays;
use crate::shared::Shared;

/// A one-dimensional NumPy array.
pub(crate) type Vector<'py, T> = Bound<'py, PyArray1<T>>;

/// A two-dimensional NumPy array.
pub(crate) type Matrix<'py, T> = Bound<'py, PyArray2<T>>;

/// `items` as an array of `U`, a type of the same size: `int64` for ids, `int32` for distances.
pub(crate) fn vector<T: Pod, U: Pod + Element>(py: Python<'_>, items: Vec<T>) -> Vector<'_, U> {
    PyArray1::from_vec(py, bytemuck::cast_vec(items))
}

/// Like [`vector`], for `items` that fill the given shape, row after row.
pub(crate) fn shaped<T: Pod, U: Pod + Element, S: IntoDimension>(
    py: Python<'_>,
    items: Vec<T>,
    shape: S,
) -> Bound<'_, PyArray<U, S::Dim>> {
    let array = Array::from_shape_vec(shape, bytemuck::cast_vec(items));
    PyArray::from_owned_array(py, array.expect("the items fill the shape"))
}

/// [`shaped`], in two dimensions.
pub(crate) fn matrix<T: Pod, U: Pod + Element>(
    py: Python<'_>,
    items: Vec<T>,
    shape: (usize, usize),
) -> Matrix<'_, U> {
    shaped(py, items, shape)
}

/// `(distances, ids)`, with a row for each query.
pub(crate) type Nearest<'py> = (Any<'py>, Matrix<'py, i64>);

/// `(lims, distances, ids)`.
pub(crate) type Within<'py> = (Vector<'py, i64>, Any<'py>, Vector<'py, i64>);

/// A distance as the engine gives it.
pub(crate) trait Distance: Copy {
    /// The distance of a row that is not there.
    const MISSING: Self;
}

impl Distance for u32 {
    const MISSING: Self = i32::MAX as u32;
}

impl Distance for f32 {
    const MISSING: Self = f32::INFINITY;
}

/// The ids and distances, with exactly `k` places for each query. It needs no GIL.
pub(crate) fn padded<D: Distance>(
    matches: Matches<D>,
    k: usize,
) -> nearbit::Result<(Vec<i64>, Vec<D>)> {
    matches.into_padded(k, D::MISSING)
}

/// A row of `width` items for each of `ids`. `copy` writes it, or gives `None` for an absent id.
///
/// The ids may be the two-dimensional ones of a search, whose padding gets a row of zeros.
pub(crate) fn stored_rows<'py, I: AnyIndex, T: Element>(
    index: &Shared<I>,
    ids: &Any<'py>,
    width: usize,
    copy: impl Fn(&I, u64, &mut [T]) -> Option<()> + Sync,
) -> PyResult<Any<'py>> {
    const PADDING: u64 = -1_i64 as u64;
    let py = ids.py();
    let (ids, shape) = arrays::flattened(ids)?;
    let ids = if shape.is_some() {
        arrays::found_ids(&ids)?
    } else {
        arrays::ids(&ids, "ids")?
    };
    let ids = ids.view();
    // NumPy allocates, so an array that is too large raises `MemoryError`.
    let array: Matrix<'_, T> = py
        .import("numpy")?
        .call_method1("zeros", ((ids.len(), width), T::get_dtype(py)))?
        .cast_into()?;
    let mut writable = array.readwrite();
    let rows = ids
        .iter()
        .zip(writable.as_slice_mut()?.chunks_exact_mut(width));
    let copied = index.read(py, None, |index| {
        let mut found = rows.filter(|(id, _)| **id != PADDING);
        Ok(found.try_for_each(|(&id, row)| copy(index, id, row).ok_or(id)))
    })?;
    copied.map_err(PyKeyError::new_err)?;
    match shape {
        Some([queries, k]) => array.call_method1("reshape", (queries, k, width)),
        None => Ok(array.into_any()),
    }
}

/// The list as it is, or with a shape, as a list of lists.
pub(crate) fn nested<'py>(
    list: Bound<'py, PyList>,
    shape: Option<[usize; 2]>,
) -> PyResult<Bound<'py, PyList>> {
    let Some([queries, k]) = shape else {
        return Ok(list);
    };
    let lists = PyList::empty(list.py());
    for query in 0..queries {
        lists.append(list.as_sequence().get_slice(query * k, (query + 1) * k)?)?;
    }
    Ok(lists)
}

/// A copy as `bytes`. One that is too large raises `MemoryError`.
pub(crate) fn bytes<'py>(py: Python<'py>, data: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
    PyBytes::new_with(py, data.len(), |copy| {
        copy.copy_from_slice(data);
        Ok(())
    })
}

/// A list of `str` and `None`. One that is too large raises `MemoryError`.
pub(crate) fn strings<'py, 'a>(
    py: Python<'py>,
    texts: impl IntoIterator<Item = Option<&'a str>>,
) -> PyResult<Bound<'py, PyList>> {
    let list = PyList::empty(py);
    for text in texts {
        list.append(
            text.map(|text| PyString::from_bytes(py, text.as_bytes()))
                .transpose()?,
        )?;
    }
    Ok(list)
}
