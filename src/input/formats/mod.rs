//! Step 1: each format turns a file's bytes into a [`Table`](super::table::Table).

pub(super) mod source;

#[cfg(feature = "arrow")]
mod arrow;
#[cfg(feature = "arrow")]
mod arrow_cells;
mod faiss;
mod foreign;
#[cfg(feature = "arrow")]
mod guard;
mod listing;
mod matrix;
pub(super) mod npy;
#[cfg(feature = "arrow")]
mod parquet_footer;
mod parts;
#[cfg(feature = "arrow")]
mod range_index;
pub(super) mod text;
mod vecs;

pub(super) mod detect;

#[cfg(feature = "cli")]
pub(super) mod excerpt;
