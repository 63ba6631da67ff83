//! Distances, products and estimates for real vectors.

pub(crate) mod codes;
mod distance;
pub(crate) mod estimate;
pub(crate) mod fast_scan;
pub(crate) mod matrix;
pub(crate) mod orthogonal;
pub(crate) mod quantize;
pub(crate) mod rotation;
pub(crate) mod sift;
mod tiles;

pub(crate) use distance::{MAX_AHEAD, Measure, fetch, fetch_ends, rows_ahead};
