//! Widens the margin of a query whose nearest rows are all about equally far.
//!
//! A margin is calibrated on a sample, most of whose answers lay well within the k-th distance.
//! Answers that crowd at that distance are easier to miss. That is so for a query that lies between
//! clusters or far from all rows, for one whose neighbours were removed or filtered out, and for
//! one whose answers are copies of each other. Each shows it in the contrast of its own nearest
//! rows, which is about the reciprocal of the local intrinsic dimension.

/// The rows that a contrast is taken from.
pub(super) const EVIDENCE: usize = 10;

/// For each factor of e by which a contrast is below the usual one, the margin grows by this many
/// times the usual one. On sentence embeddings and on images, that costs usual queries a quarter
/// more steps, and lifts the recall of averaged queries from about 0.8 to about 0.94, for 0.95.
const SLOPE: f32 = 1.25;

/// The most such factors that count.
const MAX_FACTORS: f32 = 2.0;

/// Noise among sentence embeddings has a ninth of the usual contrast, and a long walk still finds
/// most of its answers. With less than this share, one found a third or fewer.
const FLAT: f32 = 0.1;

/// A margin with a boost. They add in quadrature, since a margin that is wide for every query
/// already covers much of what a boost is for.
#[inline]
pub(super) fn widened(margin: f32, boost: f32) -> f32 {
    let positive = margin.max(0.0);
    margin.min(0.0) + (positive * positive + boost * boost).sqrt()
}

/// The least squared distances so far, among the rows that may be returned.
pub(super) struct Crowding {
    /// Ascending.
    squares: [f32; EVIDENCE],
}

impl Crowding {
    pub(super) fn new() -> Self {
        Self {
            squares: [f32::INFINITY; EVIDENCE],
        }
    }

    /// Whether a row at this squared distance would be among them.
    #[inline]
    pub(super) fn takes(&self, square: f32) -> bool {
        square < self.squares[EVIDENCE - 1]
    }

    #[inline]
    pub(super) fn insert(&mut self, mut square: f32) {
        // The bits of these floats are in their order, and integers are compared with no branch.
        for held in &mut self.squares {
            let lesser = square.to_bits().min(held.to_bits());
            square = f32::from_bits(square.to_bits().max(held.to_bits()));
            *held = f32::from_bits(lesser);
        }
    }

    /// How far the mean lies within the last, as a share of the last. It is NaN if there are too
    /// few rows, or all are copies of the query.
    pub(super) fn contrast(&self) -> f32 {
        let mean = self.squares.iter().sum::<f32>() / EVIDENCE as f32;
        1.0 - mean / self.squares[EVIDENCE - 1]
    }

    /// Whether they are so nearly equally far that estimates cannot lead a walk among such rows.
    pub(super) fn is_flat(&self, usual: f32) -> bool {
        self.contrast() < FLAT * usual
    }

    /// What to widen the margin by, given the median contrast of the sample.
    #[inline]
    pub(super) fn boost(&self, usual: f32) -> f32 {
        let contrast = self.contrast();
        if contrast < usual {
            let factors = libm::logf(usual / contrast.max(f32::MIN_POSITIVE));
            SLOPE * usual * factors.clamp(0.0, MAX_FACTORS)
        } else {
            0.0
        }
    }
}
