//! The public index types, which tie the other modules together.

pub mod lsh;
mod saved;

pub use saved::{Saved, open, verify};
