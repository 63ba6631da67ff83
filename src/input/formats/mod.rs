//! The binary formats, each as a [`Table`](super::table::Table).

#[cfg(feature = "arrow")]
pub(super) mod arrow;
#[cfg(feature = "arrow")]
mod arrow_cells;
pub(super) mod faiss;
mod matrix;
pub(super) mod npy;
pub(super) mod parts;
#[cfg(feature = "arrow")]
mod range_index;
pub(super) mod vecs;
