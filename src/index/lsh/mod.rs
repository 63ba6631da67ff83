//! Locality-sensitive hashing, with its textbook guarantees.
//!
//! - A [`Family`] fixes the distance and the hash functions, and a [`Hasher`] gives their values.
//! - [`Tables`] finds the rows that share a bucket with a query. [`Tables::design`] sizes them so
//!   that a near row is found with a stated probability, on any data.
//! - A [`Ladder`] finds a row within a factor of the nearest distance.
//!
//! Use these for a promise about every single query. For speed on the data at hand, tune an
//! [`Index`](crate::Index) or a [`VectorIndex`](crate::VectorIndex).

mod hasher;
mod ladder;
mod levels;
mod options;
mod queries;
mod tables;

pub use crate::hash::families::design::Guarantee;
pub use hasher::Hasher;
pub use ladder::Ladder;
pub use options::Options;
pub use tables::Tables;

pub use crate::hash::families::{Family, unary};
