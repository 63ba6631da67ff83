//! The rows of a segment that a search must pass over: removed ones, and those outside a filter.

use std::ops::Range;

use super::tombstones::{self, Piece, Tombstones};

/// The union of two bitmaps. Rows past the end of either are not in it.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mask<'a> {
    removed: &'a [Piece],
    denied: &'a [u32],
}

impl<'a> Mask<'a> {
    /// `denied` has bit `r % 32` of word `r / 32` set for each row r that a filter leaves out.
    pub(crate) fn new(tombstones: &'a Tombstones, denied: &'a [u32]) -> Self {
        Self {
            removed: tombstones.pieces(),
            denied,
        }
    }

    /// Whether it is known to exclude nothing.
    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.removed.is_empty() && self.denied.is_empty()
    }

    /// The bits of the 32 rows from row `32 * at` on.
    #[inline]
    fn word(self, at: usize) -> u32 {
        tombstones::word(self.removed, at) | self.denied.get(at).copied().unwrap_or(0)
    }

    #[inline]
    pub(crate) fn excludes(self, row: u32) -> bool {
        self.word(row as usize / 32) >> (row % 32) & 1 == 1
    }

    /// The excluded rows in `range`, counted from its start.
    pub(crate) fn within(self, range: Range<usize>) -> impl Iterator<Item = usize> + 'a {
        let words = range.start / 32..range.end.div_ceil(32);
        let rows = words.flat_map(move |at| tombstones::rows_in(at, self.word(at)));
        let places = rows.map(move |row| (row as usize).wrapping_sub(range.start));
        places.filter(move |&place| place < range.end - range.start)
    }
}
