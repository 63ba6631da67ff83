//! A set of rows that a search must pass over: removed ones, or those outside a filter.

use std::ops::Range;

use bitvec::order::Lsb0;
use bitvec::view::BitView;

/// Row r is excluded if bit `r % 32` of word `r / 32` is set. Rows past the last word are not.
#[derive(Clone, Copy, Default)]
pub(crate) struct Mask<'a>(pub(super) &'a [u32]);

impl<'a> Mask<'a> {
    /// Whether it is known to exclude nothing.
    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub(crate) fn excludes(self, row: u32) -> bool {
        self.0
            .get(row as usize / 32)
            .is_some_and(|word| word >> (row % 32) & 1 == 1)
    }

    /// The excluded rows in `range`, counted from its start.
    pub(crate) fn within(self, range: Range<usize>) -> impl Iterator<Item = usize> + 'a {
        let bits = self.0.view_bits::<Lsb0>();
        bits[range.start.min(bits.len())..range.end.min(bits.len())].iter_ones()
    }
}

/// Excludes or admits a row of the mask in `words`.
#[inline]
pub(super) fn set(words: &mut [u32], row: u32, excluded: bool) {
    words.view_bits_mut::<Lsb0>().set(row as usize, excluded);
}
