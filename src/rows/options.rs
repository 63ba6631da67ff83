//! The options of adding rows, which all kinds of index share.

use super::labels::NewLabels;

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
    pub(super) ids: Option<&'a [u64]>,
    pub(super) labels: Option<NewLabels<'a>>,
}

impl<'a> AddOptions<'a> {
    /// No labels, and ids numbered on from the highest ever used (from 0 at first).
    pub fn new() -> Self {
        Self::default()
    }

    /// An id for each row, from 0 to 2^63 - 1. None may be present already, or repeated.
    pub fn ids(mut self, ids: &'a [u64]) -> Self {
        self.ids = Some(ids);
        self
    }

    /// A label for each row: any text, saved with the index. Labels may repeat.
    pub fn labels(mut self, labels: &'a [impl AsRef<str>]) -> Self {
        self.labels = Some(NewLabels::each(labels));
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
