//! The public index types, which tie the other modules together.

mod bits;
mod common;
pub mod distance;
mod duplicates;
mod hamming;
mod jaccard;
mod joins;
pub mod lsh;
mod opening;
mod options;
mod saved;
mod searcher;
mod shared;
mod vectors;

pub use bits::{Code, pack_bits, pack_codes};
pub use common::AnyIndex;
#[cfg(any(feature = "cli", feature = "internals"))]
pub(crate) use common::Wraps;
pub use duplicates::{Clusters, Dedup, JoinOptions, Neighbours, Pair, Pairs};
pub use hamming::Index;
pub use jaccard::JaccardIndex;
pub use opening::OpenOptions;
pub use options::{SearchOptions, TuneOptions};
#[cfg(feature = "cli")]
pub(crate) use saved::verify_container;
pub use saved::{Saved, open, verify};
pub use searcher::Searcher;
pub use shared::Shared;
pub use vectors::VectorIndex;
