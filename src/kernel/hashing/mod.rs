//! Hash keys for many rows at once: sampled bits, and the LSH families of real vectors.

pub(crate) mod families;
pub(crate) mod keys;
