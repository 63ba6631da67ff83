//! `nearbit.Index`.

use pyo3::prelude::*;

use crate::codes::code_methods;
use crate::duplicates::join_methods;
use crate::methods::{row_methods, saved_methods};
use crate::searches::{search_methods, tuning_methods};
use crate::shared::Shared;

/// Binary codes of `bits` bits (1 to 65,536), searched by Hamming distance.
///
/// Codes and queries may be given as:
///
/// - a `uint8` array of packed rows, as `numpy.packbits` makes them;
/// - a one-dimensional `uint64` or `int64` array, one code each, for widths up to 64;
/// - a `bool` or 0/1 array with one column for each bit;
/// - a list of `bytes`, hex strings or integers;
/// - an Arrow, pandas or Polars column of any of these.
///
/// A single row, `bytes`, string or integer is a batch of one. Calls use all cores unless `threads`
/// says otherwise. A search never waits, and sees every change that has returned.
#[pyclass(frozen, weakref, module = "nearbit")]
pub(crate) struct Index {
    pub(crate) inner: Shared<nearbit::Index>,
    /// The width of a code, in bits.
    #[pyo3(get)]
    bits: usize,
}

code_methods!(Index, u32 as i32);
row_methods!(Index);
saved_methods!(Index, nearbit::Index);
tuning_methods!(Index, bit_radius);
join_methods!(Index, u32 = bit_radius);

search_methods! {
    Index;

    /// Adds rows, all of them or after an error none, and returns their ids.
    ///
    /// `ids` gives each row a new id from 0 to 2**63 - 1. Without it, rows are numbered on from the
    /// highest id ever used. `labels` gives each row a string, which is saved with it.
    ///
    /// A row whose id is present is an error, unless `on_conflict` is "skip" or "replace". Those go
    /// by label where `labels` come without `ids`, and return the id of the row that was there.
    add(codes);

    /// The `k` nearest rows of each query: `(distances, ids)`, each of shape (queries, k).
    ///
    /// Rows come by distance, then id. Where there are too few, ids are -1 and distances the
    /// largest `int32`. A `recall` below 1 lets a tuned index miss some rows for speed. `allow`
    /// lists the only ids that may be returned, or is a `Filter`. With `radius`, only rows within
    /// it are returned.
    search;

    /// Every row within `radius` of each query, inclusive: `(lims, distances, ids)`.
    ///
    /// The matches of query `q` are `ids[lims[q]:lims[q + 1]]`, by distance, then id. `recall` and
    /// `allow` are as in `search`.
    range_search(u32 = bit_radius);
}
