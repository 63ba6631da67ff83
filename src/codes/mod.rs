//! What an index stores of its rows: packed codes, ids, labels and the live mask.

mod metric;
mod vectors;

pub use metric::Metric;
pub use vectors::Vectors;
pub(crate) use vectors::{MAX_DIM, Values, VectorRows, check_dim};
