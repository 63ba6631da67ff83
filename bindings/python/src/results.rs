//! Hands the engine's results to NumPy, which takes over their memory.

use bytemuck::Pod;
use nearbit::Matches;
use numpy::ndarray::Array2;
use numpy::{Element, PyArray1, PyArray2, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

/// A one-dimensional NumPy array.
pub(crate) type Vector<'py, T> = Bound<'py, PyArray1<T>>;

/// A two-dimensional NumPy array.
pub(crate) type Matrix<'py, T> = Bound<'py, PyArray2<T>>;

/// `items` as an array of `U`, a type of the same size: `int64` for ids, `int32` for distances.
pub(crate) fn vector<T: Pod, U: Pod + Element>(py: Python<'_>, items: Vec<T>) -> Vector<'_, U> {
    PyArray1::from_vec(py, bytemuck::cast_vec(items))
}

/// Like [`vector`], for `items` that are rows of the given shape, one after another.
pub(crate) fn matrix<T: Pod, U: Pod + Element>(
    py: Python<'_>,
    items: Vec<T>,
    shape: (usize, usize),
) -> Matrix<'_, U> {
    let array = Array2::from_shape_vec(shape, bytemuck::cast_vec(items));
    PyArray2::from_owned_array(py, array.expect("the items fill the shape"))
}

/// `(distances, ids)`, with a row for each query.
pub(crate) type Nearest<'py, D> = (Matrix<'py, D>, Matrix<'py, i64>);

/// `(lims, distances, ids)`.
pub(crate) type Within<'py, D> = (Vector<'py, i64>, Vector<'py, D>, Vector<'py, i64>);

/// A distance as the engine gives it.
pub(crate) trait Distance: Pod + Send {
    /// The type that NumPy sees the same bits as.
    type Item: Pod + Element;
    /// The distance of a row that is not there.
    const MISSING: Self;
}

impl Distance for u32 {
    type Item = i32;
    const MISSING: Self = i32::MAX as u32;
}

impl Distance for f32 {
    type Item = f32;
    const MISSING: Self = f32::INFINITY;
}

/// Matches with exactly `k` places for each query.
pub(crate) struct Padded<D> {
    shape: (usize, usize),
    ids: Vec<i64>,
    distances: Vec<D>,
}

/// Fills each query's matches up to `k`. It needs no GIL.
pub(crate) fn pad<D: Distance>(matches: Matches<D>, k: usize) -> nearbit::Result<Padded<D>> {
    let shape = (matches.len(), k);
    let (ids, distances) = matches.into_padded(k, D::MISSING)?;
    Ok(Padded { shape, ids, distances })
}

pub(crate) fn nearest<D: Distance>(py: Python<'_>, padded: Padded<D>) -> Nearest<'_, D::Item> {
    (matrix(py, padded.distances, padded.shape), matrix(py, padded.ids, padded.shape))
}

pub(crate) fn within<D: Distance>(py: Python<'_>, matches: Matches<D>) -> Within<'_, D::Item> {
    let (lims, ids, distances) = matches.into_parts();
    let lims = lims.into_iter().map(|lim| lim as i64).collect();
    (PyArray1::from_vec(py, lims), vector(py, distances), vector(py, ids))
}

/// A new array that `fill` writes. One that is too large raises `MemoryError`.
pub(crate) fn filled<'py, T: Element>(
    py: Python<'py>,
    shape: (usize, usize),
    fill: impl FnOnce(&mut [T]) -> PyResult<()>,
) -> PyResult<Matrix<'py, T>> {
    let array: Matrix<'_, T> =
        py.import("numpy")?.call_method1("zeros", (shape, T::get_dtype(py)))?.cast_into()?;
    fill(array.readwrite().as_slice_mut()?)?;
    Ok(array)
}

/// A copy as `bytes`. One that is too large raises `MemoryError`.
pub(crate) fn bytes<'py>(py: Python<'py>, data: &[u8]) -> PyResult<Bound<'py, PyBytes>> {
    PyBytes::new_with(py, data.len(), |copy| {
        copy.copy_from_slice(data);
        Ok(())
    })
}
