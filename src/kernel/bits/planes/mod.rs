//! Bit planes: the kernel for large batches. It needs only logic instructions.
//!
//! A tile of rows is transposed so that one register, a plane, holds one bit of every row.
//! Distances are kept bit-sliced too, and are moved from one query to the next by adding only the
//! planes where the two differ. They are compared with each query's limit while still sliced, and
//! only the rows that pass are counted in the ordinary way.

mod adder;
mod chain;
mod misses;
mod sieve;
mod store;
mod tile;

pub(crate) use chain::Chain;
pub(crate) use misses::{Counters, Miss, Pass, Stretch};
pub(crate) use sieve::Finds;
pub(crate) use store::{LINE_BYTES, LINE_ROWS, Transposer};
pub(crate) use tile::Tile;

/// The widest code, in bytes. Past it a tile outgrows the second-level cache.
pub(crate) const MAX_STRIDE: usize = 512;

/// The bit-sliced digits that hold a distance of [`MAX_STRIDE`] bytes, less a limit, with its sign.
const MAX_DIGITS: usize = 13;

/// The digits kept for codes of this many bytes. Each count is a copy of the kernel, so there are
/// few.
fn digits(stride: usize) -> usize {
    match stride {
        ..=8 => 7,
        9..=32 => 9,
        33..=64 => 10,
        _ => MAX_DIGITS,
    }
}
