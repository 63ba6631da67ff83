//! The work on rows that the tasks of `nearbit.ray` do. Private to that package.

use std::ops::ControlFlow;

use nearbit::internals::partition::{self, Parts, Shuffle};
use numpy::{PyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::args::Any;
use crate::{arrays, call};

type Column<'py, T> = Bound<'py, PyArray1<T>>;
type Keys = Vec<Vec<u32>>;

/// Adds the submodule `_partition`.
pub(crate) fn register(parent: &Bound<'_, PyModule>) -> PyResult<()> {
    let module = PyModule::new(parent.py(), "_partition")?;
    module.add_function(wrap_pyfunction!(keys, &module)?)?;
    module.add_function(wrap_pyfunction!(split, &module)?)?;
    module.add_function(wrap_pyfunction!(pairs, &module)?)?;
    module.add_function(wrap_pyfunction!(components, &module)?)?;
    module.add_function(wrap_pyfunction!(stars, &module)?)?;
    module.add_function(wrap_pyfunction!(relabel, &module)?)?;
    parent.setattr("_partition", module)
}

fn id_column(py: Python<'_>, ids: Vec<u64>) -> Column<'_, i64> {
    PyArray1::from_vec(py, bytemuck::cast_vec(ids))
}

fn same_length(a: usize, b: usize) -> PyResult<()> {
    if a == b {
        Ok(())
    } else {
        Err(PyValueError::new_err(format!(
            "found columns of {a} and {b} rows"
        )))
    }
}

/// The bit positions of the keys to shuffle `total` rows by, into partitions of `room` rows.
#[pyfunction]
fn keys(sample: &Any<'_>, bits: usize, radius: u32, total: u64, room: u64) -> PyResult<Keys> {
    let codes = arrays::codes(sample, bits, "sample")?;
    let codes = codes.view();
    call::run(sample.py(), Some(1), || {
        Shuffle::choose(codes, bits, radius, total, room)
    })
}

/// Sorts rows into parts by a hash of their key, or else of their id. Returns them and each part's
/// end.
#[pyfunction]
fn split<'py>(
    ids: &Any<'py>,
    values: PyReadonlyArray2<'py, u8>,
    parts: u32,
    salt: u64,
    key: Option<(usize, Vec<u32>)>,
) -> PyResult<(Column<'py, i64>, Column<'py, u8>, Vec<usize>)> {
    let py = ids.py();
    let ids = arrays::ids(ids, "ids")?;
    let ids = ids.view();
    let width = values.shape()[1];
    let values = values.as_slice()?;
    let Parts { ids, values, ends } = call::run(py, Some(1), || {
        let key = key
            .map(|(bits, key)| Shuffle::new(bits, 0, &[key]))
            .transpose()?;
        partition::split(ids, values, width, parts, salt, key.as_ref())
    })?;
    Ok((id_column(py, ids), PyArray1::from_vec(py, values), ends))
}

/// Counts the pairs that belong to the last key, up to just past `limit`, and lists them unless
/// they are more than `held`. With `divide`, only pairs of a row before it and a row from it on are
/// wanted.
#[pyfunction]
#[expect(clippy::too_many_arguments, clippy::type_complexity)]
fn pairs<'py>(
    ids: &Any<'py>,
    codes: &Any<'py>,
    divide: Option<u32>,
    bits: usize,
    radius: u32,
    keys: Keys,
    held: u64,
    limit: u64,
    threads: Option<usize>,
) -> PyResult<(u64, Column<'py, i64>, Column<'py, i64>, Column<'py, i32>)> {
    let py = ids.py();
    let ids = arrays::ids(ids, "ids")?;
    let codes = arrays::codes(codes, bits, "codes")?;
    let ids = ids.view();
    let codes = codes.view();
    same_length(ids.len(), codes.len() / bits.div_ceil(8).max(1))?;
    let mut count = 0;
    let mut found = Vec::new();
    call::run(py, threads, || {
        Shuffle::new(bits, radius, &keys)?.pairs(codes, |a, b, distance| {
            if divide.is_none_or(|divide| (a < divide) != (b < divide)) {
                count += 1;
                if count <= held {
                    let a = ids[a as usize];
                    let b = ids[b as usize];
                    found.push((a.min(b), a.max(b), distance as i32));
                }
            }
            if count <= limit {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        })?;
        if count > held {
            found = Vec::new();
        }
        // A block that is made again after a loss must have its rows in the same order.
        found.sort_unstable();
        Ok(())
    })?;
    let (left, right, distances) = found.into_iter().collect();
    Ok((
        count,
        id_column(py, left),
        id_column(py, right),
        PyArray1::from_vec(py, distances),
    ))
}

/// For each row, the first row to which the pairs of the last key connect it.
#[pyfunction]
fn components<'py>(
    codes: &Any<'py>,
    bits: usize,
    radius: u32,
    keys: Keys,
    threads: Option<usize>,
) -> PyResult<Column<'py, u32>> {
    let py = codes.py();
    let codes = arrays::codes(codes, bits, "codes")?;
    let codes = codes.view();
    let roots = call::run(py, threads, || {
        Shuffle::new(bits, radius, &keys)?.components(codes)
    })?;
    Ok(PyArray1::from_vec(py, roots))
}

/// The ids of a graph that are not the lowest of their component, ascending, and the lowest for
/// each.
#[pyfunction]
fn stars<'py>(left: &Any<'py>, right: &Any<'py>) -> PyResult<(Column<'py, i64>, Column<'py, i64>)> {
    let py = left.py();
    let left = arrays::ids(left, "left")?;
    let right = arrays::ids(right, "right")?;
    let left = left.view();
    let right = right.view();
    let (ids, lowest) = call::run(py, Some(1), || partition::stars(left, right))?;
    Ok((id_column(py, ids), id_column(py, lowest)))
}

/// The ids, with each one that is in `old` replaced by its partner in `new`.
#[pyfunction]
fn relabel<'py>(ids: &Any<'py>, old: &Any<'py>, new: &Any<'py>) -> PyResult<Column<'py, i64>> {
    let py = ids.py();
    let ids = arrays::ids(ids, "ids")?;
    let old = arrays::ids(old, "old")?;
    let new = arrays::ids(new, "new")?;
    let ids = ids.view();
    let old = old.view();
    let new = new.view();
    Ok(id_column(
        py,
        call::run(py, Some(1), || partition::relabel(ids, old, new))?,
    ))
}
