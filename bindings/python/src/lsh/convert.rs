//! What the LSH classes share: the family decides the type of their rows and distances.

use nearbit::Matches;
use nearbit::lsh::{Family, Options};
use numpy::ndarray::IntoDimension;
use pyo3::prelude::*;

use crate::args::{self, Any};
use crate::arrays::{self, Reals};
use crate::call;
use crate::results::{self, Vector};

/// Readers of the arguments that only this module has.
pub(super) mod arg {
    use pyo3::prelude::*;

    crate::args::readers! {
        c: f64 = real("c");
        centres: Option<usize> = whole("centres");
        distance: f64 = real("distance");
        hashes: usize = whole("hashes");
        levels: usize = whole("levels");
        tables: usize = whole("tables");
        width: Option<f64> = real("width");
    }
}

pub(super) fn family(value: &Any<'_>) -> PyResult<Family> {
    args::text(value, "family")?
        .parse()
        .map_err(call::exception)
}

pub(super) fn options(width: Option<f64>, centres: Option<usize>, seed: u64) -> Options {
    let mut options = Options::new().seed(seed);
    if let Some(width) = width {
        options = options.width(width);
    }
    if let Some(centres) = centres {
        options = options.centres(centres);
    }
    options
}

/// The argument `name` as codes or as vectors.
pub(super) fn rows<'py>(
    value: &Any<'py>,
    family: Family,
    dim: usize,
    name: &str,
) -> PyResult<Reals<'py>> {
    match family {
        Family::Bits => arrays::codes(value, dim, name).map(Reals::U8),
        _ => arrays::vectors(value, dim, name),
    }
}

/// `int32` for Hamming distances, where infinity becomes the largest, and otherwise `float32`.
pub(super) fn distances(
    py: Python<'_>,
    family: Family,
    distances: Vec<f32>,
    shape: impl IntoDimension,
) -> Any<'_> {
    if family != Family::Bits {
        return results::shaped::<_, f32, _>(py, distances, shape).into_any();
    }
    let counts: Vec<i32> = distances
        .into_iter()
        .map(|distance| distance as i32)
        .collect();
    results::shaped::<_, i32, _>(py, counts, shape).into_any()
}

/// Distances and ids, with one of each for a query.
pub(super) type Answers<'py> = (Any<'py>, Vector<'py, i64>);

/// For matches of at most one row a query.
pub(super) fn answers(
    py: Python<'_>,
    family: Family,
    matches: Matches<f32>,
) -> PyResult<Answers<'_>> {
    let (ids, found) = results::padded(matches, 1).map_err(call::exception)?;
    Ok((
        distances(py, family, found, ids.len()),
        results::vector(py, ids),
    ))
}
