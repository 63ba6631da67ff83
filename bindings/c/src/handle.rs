//! What a C handle on any kind of index holds: the shared index, and the rows that it has lent.

use std::sync::{Arc, OnceLock};

use nearbit::internals::ArcSwap;
use nearbit::{AnyIndex, Shared};

use crate::args;
use crate::status::Result;

/// A kind of index, as C sees it.
pub(crate) trait Kind: AnyIndex {
    /// What C's arrays of rows are made of.
    type Item;

    /// The items in one row.
    fn row_items(&self) -> usize;
}

pub(crate) struct Handle<I: Kind> {
    pub(crate) shared: Shared<I>,
    /// The snapshot that codes and labels were lent from since the last change, if any were.
    ///
    /// C may keep such a pointer until it next changes the index. Background maintenance moves rows
    /// at any time, so this keeps the old ones alive for that long.
    lent: ArcSwap<OnceLock<I>>,
}

impl<I: Kind> Handle<I> {
    pub(crate) fn new(index: impl Into<Shared<I>>) -> Self {
        Self {
            shared: index.into(),
            lent: ArcSwap::default(),
        }
    }

    pub(crate) fn snapshot(&self) -> I {
        self.shared.snapshot()
    }

    /// The caller's array of `count` rows. The pointer follows the rules of [`args`].
    pub(crate) unsafe fn rows<'a>(
        &self,
        rows: *const I::Item,
        count: usize,
        name: &str,
    ) -> Result<&'a [I::Item]> {
        // SAFETY: the caller vouches for the pointer.
        unsafe { args::rows(rows, count, self.snapshot().row_items(), name) }
    }

    /// Gives `point` a snapshot whose rows stay where they are until the next [`Self::change`].
    pub(crate) fn lend<T>(&self, point: impl FnOnce(&I) -> *const T) -> *const T {
        point(self.lent.load().get_or_init(|| self.snapshot()))
    }

    /// Makes a change. What was lent is let go only afterwards, since it may be the change's own
    /// input, and only on success, since a call that fails changes nothing.
    pub(crate) fn change<T>(
        &self,
        change: impl FnOnce(&Shared<I>) -> nearbit::Result<T>,
    ) -> Result<T> {
        let result = change(&self.shared)?;
        self.lent.store(Arc::default());
        Ok(result)
    }
}
