//! Refuses a search whose scratch space would not fit. The kernels allocate theirs unchecked.

use crate::support::{Result, memory, work};

/// A search that needs less than this is so quick that a system call would show in its time.
const NOTICEABLE: usize = 256 << 10;

/// The widest rows that are scanned as bit planes, in bytes.
const PLANES_MOST: usize = 512;

/// Fails unless each thread could search `queries` rows of `stride` bytes together. The
/// search `repacks` rows unless it only measures them where they lie.
pub(super) fn ensure(queries: usize, stride: usize, repacks: bool) -> Result<()> {
    // A query is copied twice at most, and for planes it also lists its bits, at two bytes for
    // each.
    let copies = queries * stride * if stride <= PLANES_MOST { 12 } else { 2 };
    // Among cells, it lists those that it will visit, until about 4 MiB of visits are waiting.
    let distances = (queries * 4096).min(4 << 20);
    // Rows are repacked or gathered 512 at a time. For narrow ones, that is within any margin.
    let tile = if repacks && stride > PLANES_MOST {
        (512 * stride).min(4 << 20)
    } else {
        0
    };
    match copies + distances + tile {
        ..NOTICEABLE => Ok(()),
        each => memory::ensure_scratch(each.saturating_mul(work::threads()), "the search"),
    }
}
