//! The options of adding rows, which all kinds of index share.

use std::str::FromStr;

use super::labels::NewLabels;
use crate::support::{Error, Result, invalid};

/// What an add does with a row that is already there.
///
/// A row is known by its id or, where labels come without ids, by its label.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OnConflict {
    /// Refuse the whole add if an id is present or repeated. Labels may repeat.
    #[default]
    Error,
    /// Keep the row that is there. Of new rows that repeat each other, keep the first.
    Skip,
    /// Put the new row and its label in the place of the one that is there, under the same id. Of
    /// new rows that repeat each other, keep the last.
    Replace,
}

impl FromStr for OnConflict {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "error" => Ok(Self::Error),
            "skip" => Ok(Self::Skip),
            "replace" => Ok(Self::Replace),
            _ => Err(invalid!(
                "on_conflict: found {name:?}, expected error, skip or replace"
            )),
        }
    }
}

/// The ids and labels of the rows being added.
///
/// ```
/// let mut index = nearbit::Index::new(8)?;
/// index.add_with(&[0x0F, 0xFF], &nearbit::AddOptions::new().ids(&[70, 80]).labels(&["cat", "dog"]))?;
/// assert_eq!(index.label(80), Some("dog"));
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct AddOptions<'a> {
    pub(crate) ids: Option<&'a [u64]>,
    pub(crate) labels: Option<NewLabels<'a>>,
    pub(crate) on_conflict: OnConflict,
}

impl<'a> AddOptions<'a> {
    /// No labels, and ids numbered on from the highest ever used (from 0 at first).
    pub fn new() -> Self {
        Self::default()
    }

    /// An id for each row, from 0 to 2^63 - 1. See [`Self::on_conflict`] for one that is present.
    pub fn ids(mut self, ids: &'a [u64]) -> Self {
        self.ids = Some(ids);
        self
    }

    /// A label for each row: any text, saved with the index. Labels may repeat.
    pub fn labels(mut self, labels: &'a [impl AsRef<str>]) -> Self {
        self.labels = Some(NewLabels::each(labels));
        self
    }

    /// What to do with a row that is already there. By default, an id that is present is an error.
    pub fn on_conflict(mut self, on_conflict: OnConflict) -> Self {
        self.on_conflict = on_conflict;
        self
    }

    /// The labels as one text, with the byte offset at which each row's label ends.
    /// For the command and the Python package; not covered by any promise.
    #[cfg(any(feature = "cli", feature = "internals"))]
    #[doc(hidden)]
    pub fn joined_labels(mut self, text: &'a str, ends: &'a [u64]) -> Self {
        self.labels = Some(NewLabels::Joined { text, ends });
        self
    }
}
