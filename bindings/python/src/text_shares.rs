//! The work on texts that the tasks of `nearbit.ray.text_pairs` do. Private to that package.

use nearbit::text::Options;
use nearbit::text::partition::{self, Shares};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::args::Any;
use crate::call;
use crate::results::{Vector, vector};
use crate::text::{Pairs, Texts, pair_columns};

/// The similarity, the words in a shingle, the recall, the texts in all, and the shares.
type Settings = (f64, usize, f64, usize, u32);

fn shares((similarity, ngram, recall, total, count): Settings) -> Shares<'static> {
    let options = Options::new(similarity).ngram(ngram).recall(recall);
    Shares {
        options,
        total,
        count,
    }
}

/// The places of the texts to learn from.
#[pyfunction]
fn sample(total: usize) -> Vec<usize> {
    partition::sample(total)
}

/// The order of the shingles.
#[pyfunction]
fn learn<'py>(settings: Settings, sample: &Any<'py>) -> PyResult<Bound<'py, PyBytes>> {
    let py = sample.py();
    let order = Texts::new(sample)?
        .with(|sample| call::run(py, Some(1), || shares(settings).learn(sample)))?;
    Ok(PyBytes::new(py, &order))
}

/// Each text's row with each share that needs it.
#[pyfunction]
fn deal<'py>(
    settings: Settings,
    order: &[u8],
    texts: &Any<'py>,
) -> PyResult<(Vector<'py, u32>, Vector<'py, u32>)> {
    let py = texts.py();
    let (rows, shares) = Texts::new(texts)?
        .with(|texts| call::run(py, Some(1), || shares(settings).deal(order, texts)))?;
    Ok((vector(py, rows), vector(py, shares)))
}

/// The pairs that one share reports.
#[pyfunction]
fn pairs<'py>(
    settings: Settings,
    order: &[u8],
    share: u32,
    texts: &Any<'py>,
    threads: Option<usize>,
) -> PyResult<Pairs<'py>> {
    let py = texts.py();
    let pairs = Texts::new(texts)?
        .with(|texts| call::run(py, threads, || shares(settings).pairs(order, share, texts)))?;
    Ok(pair_columns(py, pairs))
}

/// Adds the submodule `_text_shares`.
pub(crate) fn register(parent: &Bound<'_, PyModule>) -> PyResult<()> {
    let module = PyModule::new(parent.py(), "_text_shares")?;
    module.add_function(wrap_pyfunction!(sample, &module)?)?;
    module.add_function(wrap_pyfunction!(learn, &module)?)?;
    module.add_function(wrap_pyfunction!(deal, &module)?)?;
    module.add_function(wrap_pyfunction!(pairs, &module)?)?;
    parent.setattr("_text_shares", module)
}
