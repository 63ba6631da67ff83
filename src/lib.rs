//! Fast, exact Hamming search: nearest neighbours, radius queries and near duplicates.

#![deny(unsafe_code)]

mod support;

mod store;

mod kernel;

mod codes;

mod hash;

mod search;

mod join;

mod index;

#[cfg(feature = "input")]
pub mod input;

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;

#[cfg(feature = "cli")]
pub mod cli;

pub use support::{Context, Error, ErrorKind, Result, Tier, simd};

/// The crate whose bit slices [`pack_bits`] takes.
pub use bitvec;
pub use codes::{AddOptions, Metric, Vectors};
/// The 16-bit float that [`Vectors`] takes, from the `half` crate.
pub use half::f16;
pub use hash::{Projector, SketchOptions, Sketcher};

pub use index::{Clusters, Pair, Pairs, VectorIndex};
pub use index::{Index, Saved, SearchOptions, TuneOptions, distance, lsh, open, pack_bits, verify};
pub use search::{Matches, Plan};

#[cfg(doctest)]
#[doc = include_str!("../docs/duplicates.md")]
struct DuplicatesPage;
