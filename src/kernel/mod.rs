//! SIMD tiers, and the loops written once over them. Calls only `support`.
//!
//! A loop is a [`Kernel`], generic over [`Simd`]. Everything between its `run` and the vector
//! operations must be `#[inline(always)]` (closures too), or it is compiled without the tier's
//! instructions and becomes many times slower.

#![allow(unsafe_code)]

mod arith;
mod bitwise;
mod dispatch;
pub(crate) mod estimate;
pub(crate) mod families;
pub(crate) mod floats;
pub(crate) mod gather;
pub(crate) mod keys;
pub(crate) mod lanes;
pub(crate) mod matrix;
mod operands;
pub(crate) mod orthogonal;
pub(crate) mod picks;
pub(crate) mod planes;
pub(crate) mod quantize;
pub(crate) mod rows;
pub(crate) mod screen;
pub(crate) mod select;
pub(crate) mod signatures;
mod tiles;
pub(crate) mod window;

pub(crate) use dispatch::{Kernel, Simd};
pub(crate) use operands::{FAR, Queries, Run, padded};
