//! What a least Jaccard similarity implies for two sets: their sizes, their overlap and their
//! difference.

/// Bounds are loosened by this share, so that rounding never rules out a pair at the very
/// threshold.
const ROUNDING: f64 = 1e-9;

/// The least similarity, t, of the pairs that are wanted.
#[derive(Clone, Copy)]
pub(super) struct Threshold(pub(super) f64);

impl Threshold {
    /// The similarity of two sets of these sizes and this overlap, if it is enough.
    pub(super) fn similarity(self, sizes: [usize; 2], overlap: usize) -> Option<f64> {
        let similarity = overlap as f64 / (sizes[0] + sizes[1] - overlap) as f64;
        (similarity >= self.0).then_some(similarity)
    }

    /// The fewest items that a set of this size shares with any partner, and so the size of the
    /// smallest partner: t times its own.
    pub(super) fn least_overlap(self, size: usize) -> usize {
        at_least(self.0, size)
    }

    /// The fewest items that it shares with a partner that is no smaller: 2t / (1 + t) of them.
    pub(super) fn least_overlap_with_larger(self, size: usize) -> usize {
        at_least(2.0 * self.0 / (1.0 + self.0), size)
    }

    /// The most items that only one of a pair has, as a share of the sum of their sizes.
    pub(super) fn slack(self) -> f64 {
        (1.0 - self.0) / (1.0 + self.0) + ROUNDING
    }
}

fn at_least(share: f64, size: usize) -> usize {
    (share * size as f64 * (1.0 - ROUNDING)).ceil() as usize
}
