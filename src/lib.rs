//! Fast, exact Hamming search: nearest neighbours, radius queries and near duplicates.
//!
//! ```
//! let mut index = nearbit::Index::new(16)?;
//! index.add(&[0x00, 0x00, 0x0F, 0x00, 0xFF, 0xFF])?; // three codes of 16 bits
//! assert_eq!(index.search(&[0x07, 0x00], 2)?.ids(), [1, 0]);
//! assert_eq!(index.pairs(4)?.len(), 1);
//! # Ok::<(), nearbit::Error>(())
//! ```
//!
//! - [`Index`] searches bit codes, and [`VectorIndex`] real vectors. Both are exact unless a search
//!   asks for less, and become faster with `tune`.
//! - [`Shared`] lets threads search an index while others change it, and a [`Filter`] limits
//!   searches to some ids.
//! - [`Sketcher`] turns vectors into codes, and [`Projector`] into shorter vectors.
//! - [`distance`] measures borrowed codes, and [`lsh`] has the classic hash families.
//! - [`open`] and [`verify`] read saved files.
//! - A [`Context`] limits a call's threads, or stops it.

#![deny(unsafe_code)]

mod support;

mod store;

mod kernel;

mod rows;

mod hash;

mod space;

mod collect;

mod method;

mod plan;

mod engine;

mod join;

#[cfg(feature = "text")]
pub mod text;

mod index;

#[cfg(feature = "input")]
pub mod input;

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;

#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;

pub use collect::{Hit, Matches};
pub use engine::Maintenance;
/// The 16-bit float that [`Vectors`] takes, from version 2 of the `half` crate.
pub use half::f16;
#[cfg(feature = "text")]
pub use hash::text::MinHasher;
pub use hash::{Projector, SketchOptions, Sketcher};
pub use index::{AnyIndex, Code, OpenOptions, Searcher, Shared, pack_codes};
pub use index::{Clusters, Dedup, JoinOptions, Neighbours, Pair, Pairs};
pub use index::{Index, JaccardIndex, Saved, SearchOptions, TuneOptions, VectorIndex};
pub use index::{distance, lsh, open, pack_bits, verify};
pub use join::Prefer;
pub use method::Plan;
pub use rows::{AddOptions, Filter, Metric, OnConflict, Store, Vectors};
pub use support::{Context, Error, ErrorKind, Result, Tier, simd};

#[cfg(doctest)]
#[doc = include_str!("../docs/duplicates.md")]
struct DuplicatesPage;

#[cfg(doctest)]
#[doc = include_str!("../docs/text.md")]
struct TextPage;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[cfg(doctest)]
#[doc = include_str!("../docs/serving.md")]
struct ServingPage;

#[cfg(doctest)]
#[doc = include_str!("../docs/rust.md")]
struct RustPage;

#[cfg(doctest)]
#[doc = include_str!("../docs/guarantees.md")]
struct GuaranteesPage;

#[cfg(doctest)]
#[doc = include_str!("../docs/jaccard.md")]
struct JaccardPage;

#[cfg(doctest)]
#[doc = include_str!("../docs/vectors.md")]
struct VectorsPage;

/// The snippets of the last release, which must keep working.
#[cfg(doctest)]
mod release {
    #[cfg(feature = "input")]
    #[doc = include_str!("../tests/release/451f18b/api-input.md")]
    struct ApiInput;

    #[doc = include_str!("../tests/release/451f18b/api.md")]
    struct Api;

    #[doc = include_str!("../tests/release/451f18b/duplicates.md")]
    struct Duplicates;

    #[doc = include_str!("../tests/release/451f18b/guarantees.md")]
    struct Guarantees;

    #[doc = include_str!("../tests/release/451f18b/readme.md")]
    struct Readme;

    #[doc = include_str!("../tests/release/451f18b/rust.md")]
    struct Rust;

    #[doc = include_str!("../tests/release/451f18b/vectors.md")]
    struct Vectors;
}
