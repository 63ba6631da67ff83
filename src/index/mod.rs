//! The public index types, which tie the other modules together.

pub mod lsh;
