//! Locality-sensitive hashing, with its textbook guarantees.

mod design;
mod hasher;
mod options;

pub use design::Guarantee;
pub use hasher::Hasher;
pub use options::Options;

pub use crate::hash::families::{Family, unary};
