//! What an index stores of its rows: packed codes, real vectors, ids, labels and the removed rows.

mod filter;
mod hex_source;
mod ids;
mod labels;
mod lookup;
mod mask;
mod metric;
mod options;
mod packed;
mod roster;
mod vectors;

pub(crate) use filter::Filter;
pub(crate) use hex_source::HexSource;
pub(crate) use ids::IdView;
pub(crate) use mask::Mask;
pub use metric::Metric;
pub use options::AddOptions;
pub(crate) use packed::{MAX_BITS, Packed, Width};
pub(crate) use roster::Roster;
#[cfg(feature = "input")]
pub(crate) use vectors::MAX_DIM;
pub use vectors::Vectors;
pub(crate) use vectors::{Values, VectorRows, check_dim};
