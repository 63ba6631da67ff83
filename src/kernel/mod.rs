//! SIMD tiers, and the loops written once over them. Calls only `support`.
//!
//! A loop is a [`Kernel`], generic over [`Simd`]. Everything between its `run` and the vector
//! operations must be `#[inline(always)]` (closures too), or it is compiled without the tier's
//! instructions and becomes many times slower.

#![allow(unsafe_code)]

mod simd;

mod bits;

pub(crate) mod floats;

mod hashing;

pub(crate) mod select;

pub(crate) use bits::operands::{FAR, Queries, Query, Run, padded};
#[cfg(feature = "text")]
pub(crate) use bits::parity;
pub(crate) use bits::{
    bands, gather, groups, heads, lanes, overlap, planes, rows, screen, signatures, window,
};
pub(crate) use floats::{estimate, matrix, orthogonal, quantize};
pub(crate) use hashing::{families, keys};
pub(crate) use select::picks;
pub(crate) use simd::dispatch::{Kernel, Simd};
