//! Keyword arguments as the engine's options.

use nearbit::{AddOptions, OnConflict, TuneOptions};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::args::{self, Any};
use crate::arrays::{Ids, Labels};

/// The goal of a `tune` that names none.
const DEFAULT_K: usize = 10;

pub(crate) fn add<'a>(
    ids: &'a Option<Ids<'_>>,
    labels: &'a Option<Labels>,
    on_conflict: OnConflict,
) -> AddOptions<'a> {
    let mut options = AddOptions::new().on_conflict(on_conflict);
    if let Some(ids) = ids {
        options = options.ids(ids.view());
    }
    if let Some(labels) = labels {
        options = options.joined_labels(&labels.text, &labels.ends);
    }
    options
}

pub(crate) fn tune<Q>(
    k: Option<&Any<'_>>,
    radius: Option<f64>,
    recall: f64,
    queries: Option<Q>,
    memory: Option<u64>,
) -> PyResult<TuneOptions<Q>> {
    let goal = match (k.map(args::k).transpose()?, radius) {
        (k, None) => TuneOptions::nearest(k.unwrap_or(DEFAULT_K)),
        (None, Some(radius)) => TuneOptions::within(radius),
        (Some(_), Some(_)) => {
            return Err(PyValueError::new_err(
                "found both k and radius, expected one: tune once for each",
            ));
        }
    };
    let mut options = goal.recall(recall);
    if let Some(queries) = queries {
        options = options.queries(queries);
    }
    if let Some(memory) = memory {
        options = options.memory(memory);
    }
    Ok(options)
}

/// The options of a search, with the pair of weights `tversky` if there is one.
pub(crate) fn weighted<'a>(
    options: nearbit::SearchOptions<'a>,
    tversky: Option<&args::Any<'_>>,
) -> PyResult<nearbit::SearchOptions<'a>> {
    let Some(weights) = tversky else {
        return Ok(options);
    };
    let refusal = |_| args::wrong_type(weights, "tversky", "two numbers, (alpha, beta)");
    let [alpha, beta] = weights.extract::<[f64; 2]>().map_err(refusal)?;
    Ok(options.tversky(alpha, beta))
}
