//! What an index stores of its rows: packed codes, ids, labels and the live mask.

mod ids;
mod labels;
mod mask;
mod metric;
mod packed;
mod roster;
mod vectors;

pub(crate) use ids::IdView;
pub(crate) use mask::Mask;
pub use metric::Metric;
pub(crate) use packed::{MAX_BITS, Packed, Width};
pub use roster::AddOptions;
pub(crate) use roster::{Filter, Roster};
#[cfg(feature = "input")]
pub(crate) use vectors::MAX_DIM;
pub use vectors::Vectors;
pub(crate) use vectors::{Values, VectorRows, check_dim};
