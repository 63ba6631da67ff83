//! Hands the engine's results to NumPy, which takes over their memory.

use numpy::ndarray::Array2;
use numpy::{Element, PyArray1, PyArray2};
use pyo3::prelude::*;

/// A one-dimensional NumPy array.
pub(crate) type Vector<'py, T> = Bound<'py, PyArray1<T>>;

/// A two-dimensional NumPy array.
pub(crate) type Matrix<'py, T> = Bound<'py, PyArray2<T>>;

/// `items` as an array of `U`, a type of the same size: `int64` for ids, `int32` for distances.
pub(crate) fn vector<T: bytemuck::Pod, U: bytemuck::Pod + Element>(
    py: Python<'_>,
    items: Vec<T>,
) -> Vector<'_, U> {
    PyArray1::from_vec(py, bytemuck::cast_vec(items))
}

/// Like [`vector`], for `items` that are rows of the given shape, one after another.
pub(crate) fn matrix<T: bytemuck::Pod, U: bytemuck::Pod + Element>(
    py: Python<'_>,
    items: Vec<T>,
    shape: (usize, usize),
) -> Matrix<'_, U> {
    let array = Array2::from_shape_vec(shape, bytemuck::cast_vec(items));
    PyArray2::from_owned_array(py, array.expect("the items fill the shape"))
}
