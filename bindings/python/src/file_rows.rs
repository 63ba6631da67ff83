//! What an index takes from a `nearbit.Rows` besides its values: the labels, and the names of the
//! columns.

use nearbit::AnyIndex;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::PyType;

use crate::args::Any;
use crate::shared::Shared;

fn is_rows(value: &Any<'_>) -> PyResult<bool> {
    static ROWS: PyOnceLock<Py<PyType>> = PyOnceLock::new();
    Ok(value.is_exact_instance(ROWS.import(value.py(), "nearbit._rows", "Rows")?))
}

/// The names of the columns that an argument was read from, if any.
pub(crate) fn columns(value: &Any<'_>) -> PyResult<Vec<String>> {
    if is_rows(value)? {
        value.getattr("columns")?.extract()
    } else {
        Ok(Vec::new())
    }
}

/// The labels that were read with an argument, if any.
pub(crate) fn labels<'py>(value: &Any<'py>) -> PyResult<Option<Any<'py>>> {
    let labels = is_rows(value)?
        .then(|| value.getattr("labels"))
        .transpose()?;
    Ok(labels.filter(|labels| !labels.is_none()))
}

/// The argument `name`, with its columns in the order of the index's.
#[cfg(feature = "cli")]
pub(crate) fn aligned<'py, I: AnyIndex>(
    index: &Shared<I>,
    value: &Any<'py>,
    name: &str,
) -> PyResult<Any<'py>> {
    let columns = columns(value)?;
    if columns.is_empty() {
        return Ok(value.clone());
    }
    let (order, note) =
        nearbit::internals::column_order(&index.snapshot(), &columns).map_err(|error| {
            pyo3::exceptions::PyValueError::new_err(format!(
                "{name}: {error}; pass {name}.values to match them by place"
            ))
        })?;
    if let Some(note) = note {
        crate::arrays::warn(value.py(), &format!("{name}: {note}"))?;
    }
    if order.is_sorted() {
        Ok(value.clone())
    } else {
        value.call_method1("_in_order", (order,))
    }
}

/// Without the readers, no rows come from a file.
#[cfg(not(feature = "cli"))]
pub(crate) fn aligned<'py, I: AnyIndex>(
    _: &Shared<I>,
    value: &Any<'py>,
    _: &str,
) -> PyResult<Any<'py>> {
    Ok(value.clone())
}
