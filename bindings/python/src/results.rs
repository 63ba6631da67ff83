//! Hands the engine's results to NumPy, which takes over their memory.

use bytemuck::Pod;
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
