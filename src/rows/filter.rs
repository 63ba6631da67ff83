//! An allow list as rows, both listed and as a mask.

use std::sync::OnceLock;

use super::mask::{self, Mask};

/// The rows that a search may return.
pub(crate) struct Filter {
    rows: Vec<u32>,
    total: usize,
    /// A narrow filter seldom needs its mask, which takes time in proportion to the whole index.
    excluded: OnceLock<Vec<u32>>,
}

impl Filter {
    /// Admits these live rows of `total`. They may repeat, and come in any order.
    pub(super) fn new(mut rows: Vec<u32>, total: usize) -> Self {
        if rows.len() < total / 1024 {
            rows.sort_unstable();
            rows.dedup();
            return Self {
                rows,
                total,
                excluded: OnceLock::new(),
            };
        }
        let excluded = Self::mask_of(&rows, total);
        rows.clear();
        for (first, &word) in (0..=u32::MAX).step_by(32).zip(&excluded) {
            let mut admitted = !word;
            while admitted != 0 {
                rows.push(first + admitted.trailing_zeros());
                admitted &= admitted - 1;
            }
        }
        Self {
            rows,
            total,
            excluded: excluded.into(),
        }
    }

    /// The admitted rows, in order. All are live.
    pub(crate) fn rows(&self) -> &[u32] {
        &self.rows
    }

    /// Every other row.
    pub(crate) fn mask(&self) -> Mask<'_> {
        Mask(
            self.excluded
                .get_or_init(|| Self::mask_of(&self.rows, self.total)),
        )
    }

    fn mask_of(rows: &[u32], total: usize) -> Vec<u32> {
        let mut words = vec![!0; total.div_ceil(32)];
        rows.iter()
            .for_each(|&row| mask::set(&mut words, row, false));
        words
    }
}
