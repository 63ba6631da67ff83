//! What every module needs: errors, threads, the CPU's tier, memory limits and storage.

mod column;
mod context;
mod cpu;
mod error;
pub(crate) mod mapping;
pub(crate) mod memory;
mod pages;
mod pool;
pub(crate) mod random;
mod scratch;
mod turn;
pub(crate) mod work;

pub(crate) use column::{Bytes, Column};
pub(crate) use context::any_tier;
#[cfg(feature = "internals")]
pub use context::with_last_check;
pub use context::{Context, simd};
pub(crate) use cpu::Isa;
pub use cpu::Tier;
pub(crate) use error::invalid;
pub use error::{Error, ErrorKind, Result};
pub(crate) use scratch::{Pool, Scratch, recycle, release_scratch};
pub(crate) use turn::Turns;
