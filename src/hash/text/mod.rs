//! Hashes of text: its normal form, its words, its shingles, and MinHash codes.
//!
//! Every hash here is pinned, because users store the codes that are made from them.

mod minhash;
mod normal;
mod shingles;

pub use minhash::MinHasher;
pub(crate) use shingles::{ShingleSet, Shingler, mix};
