//! How hard a search through cells looks: the figures that calibration sets, and their units.

/// How hard a search looks.
#[derive(Clone, Copy, Debug, PartialEq, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub(super) struct Effort {
    /// A cell is visited if its [`remoteness`] is within this many of [`reach_unit`]. Under the
    /// inner product, if its [`cosine_needed`] is within this.
    pub(super) reach: f32,
    /// The differing bits that a row is forgiven.
    pub(super) slack: f32,
    /// A row is measured if its estimate is within this share of the squared horizon. It is 1, but
    /// under Manhattan distance, where rows are far nearer by the Euclidean one that sketches
    /// estimate.
    pub(super) share: f32,
    /// The standard deviations within which a projection's bit is left out: 0, or `estimate::CUT`.
    pub(super) cut: f32,
}

impl Effort {
    /// The effort that is this part of the way to a greater one.
    pub(super) fn towards(self, other: Self, part: f32) -> Self {
        let mix = |own: f32, other: f32| {
            if own < other {
                own + (other - own) * part
            } else {
                own
            }
        };
        let reach = mix(self.reach, other.reach);
        let slack = mix(self.slack, other.slack);
        Self {
            reach,
            slack,
            share: mix(self.share, other.share),
            cut: self.cut,
        }
    }
}

/// The unit of [`Effort::reach`], for a squared horizon and a squared distance to the nearest
/// centre.
#[inline]
pub(super) fn reach_unit(horizon: f32, nearest: f32) -> f32 {
    horizon.sqrt() * nearest.max(1e-9).sqrt()
}

/// How remote a cell is whose score is `gap` above the least, and that is the `rank`-th nearest.
///
/// A query that is about equally far from hundreds of centres finds little in each, so the rank
/// counts too. On sentence embeddings that nearly halves the rows scanned for a recall.
#[inline]
pub(crate) fn weigh(gap: f32, rank: usize) -> f32 {
    gap * (rank as f32).sqrt().sqrt()
}

/// The remoteness of a cell, given a query's scores for all cells and the least of them.
pub(super) fn remoteness(scores: &[f32], least: f32, score: f32) -> f32 {
    weigh(
        score - least,
        scores
            .iter()
            .fold(0, |rank, &other| rank + u32::from(other <= score)) as usize,
    )
}

/// Under the inner product: the cosine that a cell's longest offset must have with the query, to
/// bring its row from the centre's score to within the horizon.
#[inline]
pub(crate) fn cosine_needed(score: f32, longest: f32, horizon: f32) -> f32 {
    (score - horizon) / (longest + f32::MIN_POSITIVE)
}
