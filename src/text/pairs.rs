//! The calls on texts, and their results.

use std::sync::{Mutex, PoisonError};

use super::corpus::Corpus;
use super::join::TextJoin;
use super::options::Options;
use crate::join::{self, Edge, Graph, Greedy, Report, collect};
use crate::support::{Error, Result, memory};

/// The pairs that `dedup` holds at once, for each text.
const PAIRS_A_TEXT: usize = 2;

/// The result of [`pairs`]: three columns, sorted by left row and then by right row.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Pairs {
    left: Vec<u64>,
    right: Vec<u64>,
    similarities: Vec<f64>,
}

impl Pairs {
    /// The number of pairs.
    pub fn len(&self) -> usize {
        self.left.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.left.is_empty()
    }

    /// The lower row of each pair.
    pub fn left(&self) -> &[u64] {
        &self.left
    }

    /// The higher row of each pair.
    pub fn right(&self) -> &[u64] {
        &self.right
    }

    /// The similarity of each pair.
    pub fn similarities(&self) -> &[f64] {
        &self.similarities
    }

    /// Each pair's rows and similarity, in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (u64, u64, f64)> + '_ {
        (0..self.len()).map(|at| (self.left[at], self.right[at], self.similarities[at]))
    }

    /// The columns: left rows, right rows and similarities.
    pub fn into_parts(self) -> (Vec<u64>, Vec<u64>, Vec<f64>) {
        (self.left, self.right, self.similarities)
    }

    /// Holds and sorts what a join reports.
    pub(super) fn gather(join: impl FnOnce(Report<'_, f64>) -> Result<()>) -> Result<Self> {
        let advise = |error: Error| {
            let advice = "use dedup, which does not list every pair, or a higher similarity";
            Error::new(error.kind(), format!("{error}; {advice}"))
        };
        let held = Mutex::new(Vec::<Edge<f64>>::new());
        join(&|edges| {
            let mut held = held.lock().unwrap_or_else(PoisonError::into_inner);
            if held.len() + edges.len() > held.capacity() {
                let more = held.len() + edges.len();
                memory::reserve(&mut held, more, "the pairs").map_err(advise)?;
            }
            held.extend_from_slice(edges);
            Ok(())
        })?;
        let mut edges = held.into_inner().unwrap_or_else(PoisonError::into_inner);
        edges.sort_unstable_by_key(|edge| (edge.a, edge.b));
        Ok(Self {
            left: collect(edges.iter().map(|edge| edge.a.into())).map_err(advise)?,
            right: collect(edges.iter().map(|edge| edge.b.into())).map_err(advise)?,
            similarities: collect(edges.iter().map(|edge| edge.distance)).map_err(advise)?,
        })
    }
}

/// The result of [`dedup`]: each text's keeper, and its similarity to it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Dedup {
    keepers: Vec<u64>,
    similarities: Vec<f64>,
}

impl Dedup {
    /// The keeper of each text. A kept text is its own.
    pub fn keepers(&self) -> &[u64] {
        &self.keepers
    }

    /// The similarity of each text to its keeper. For a kept text it is 1.
    pub fn similarities(&self) -> &[f64] {
        &self.similarities
    }

    /// The rows of the kept texts, ascending.
    pub fn kept(&self) -> impl Iterator<Item = u64> + '_ {
        (0..self.keepers.len() as u64).filter(|&row| self.keepers[row as usize] == row)
    }

    /// The columns: keepers and similarities.
    pub fn into_parts(self) -> (Vec<u64>, Vec<f64>) {
        (self.keepers, self.similarities)
    }
}

/// Every pair of similar texts, once. Texts are numbered from 0.
///
/// # Errors
/// [`TooLarge`](crate::ErrorKind::TooLarge) if the pairs cannot fit in memory. Then use [`dedup`].
pub fn pairs(texts: &[impl AsRef<str> + Sync], options: &Options<'_>) -> Result<Pairs> {
    let join = TextJoin::new(&texts, texts.len(), options)?;
    let rows = collect(0..texts.len() as u32)?;
    Pairs::gather(|report| join.among(&rows, report))
}

/// Goes through the texts in order of preference, and keeps each unless an earlier kept text is
/// similar to it. The earliest such text is its keeper.
///
/// It needs memory in proportion to the texts, however many pairs there are.
pub fn dedup(texts: &[impl AsRef<str> + Sync], options: &Options<'_>) -> Result<Dedup> {
    let rows = collect(0..u32::try_from(texts.len()).unwrap_or(0))?;
    let (keepers, similarities) = dedup_corpus(&texts, rows, options)?;
    Ok(Dedup {
        keepers: collect(keepers.into_iter().map(u64::from))?,
        similarities,
    })
}

/// The keeper of every text, and its similarity. Only `rows`, which ascend, take part.
pub(crate) fn dedup_corpus(
    corpus: &dyn Corpus,
    rows: Vec<u32>,
    options: &Options<'_>,
) -> Result<(Vec<u32>, Vec<f64>)> {
    let count = corpus.len();
    let join = TextJoin::new(corpus, count, options)?;
    let order = options
        .prefer
        .order(&rows, || join::degrees(&join, &rows, count, |_| 1))?;
    drop(rows);
    let mut greedy = Greedy::new(&order, count, 1.0, PAIRS_A_TEXT)?;
    greedy.decide(&join, &order)?;
    Ok(greedy.into_parts())
}

/// For each of the first `count` texts, the earliest of the others that is similar to it.
#[cfg(feature = "cli")]
pub(crate) fn first_matches(
    corpus: &dyn Corpus,
    count: usize,
    options: &Options<'_>,
) -> Result<Vec<Option<(u32, f64)>>> {
    let join = TextJoin::new(corpus, corpus.len(), options)?;
    let rows = collect(0..corpus.len() as u32)?;
    let matches = Mutex::new(collect((0..count).map(|_| None))?);
    join.between(&rows[..count], &rows[count..], &|edges| {
        let mut matches = matches.lock().unwrap_or_else(PoisonError::into_inner);
        for edge in edges {
            let first: &mut Option<(u32, f64)> = &mut matches[edge.a as usize];
            if first.is_none_or(|(row, _)| edge.b < row) {
                *first = Some((edge.b, edge.distance));
            }
        }
        Ok(())
    })?;
    Ok(matches.into_inner().unwrap_or_else(PoisonError::into_inner))
}
