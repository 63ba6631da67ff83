//! `nearbit.JaccardIndex`.

use pyo3::prelude::*;

use crate::codes::code_methods;
use crate::duplicates::join_methods;
use crate::methods::{row_methods, saved_methods};
use crate::searches::{search_methods, tuning_methods};
use crate::shared::Shared;

/// Binary codes of `bits` bits (1 to 65,536), searched by Jaccard (Tanimoto) distance.
///
/// The distance is 1 - |a and b| / |a or b|, and two empty codes are at 1. Rows are ranked by the
/// exact fraction. It has the calls of `Index` and takes the same forms of codes, RDKit's bit
/// vectors among them. Every search is exact, whatever its `recall`.
#[pyclass(frozen, weakref, module = "nearbit")]
pub(crate) struct JaccardIndex {
    pub(crate) inner: Shared<nearbit::JaccardIndex>,
    /// The width of a code, in bits.
    #[pyo3(get)]
    bits: usize,
}

code_methods!(JaccardIndex, f32 as f32);
row_methods!(JaccardIndex);
saved_methods!(JaccardIndex, nearbit::JaccardIndex);
tuning_methods!(JaccardIndex, radius);
join_methods!(JaccardIndex, f64 = radius);

search_methods! {
    JaccardIndex;

    /// Adds rows, all of them or after an error none, and returns their ids. See `Index.add`.
    add(codes);

    /// The `k` nearest rows of each query: `(distances, ids)`, each of shape (queries, k).
    ///
    /// Rows come by distance, then id. Where there are too few, ids are -1 and distances infinite.
    /// `allow` and `radius` are as in `Index.search`.
    ///
    /// With `tversky=(alpha, beta)`, the distance is 1 - c / (c + alpha * the query's other ones +
    /// beta * the row's), for c shared ones. (1, 0) ranks by the share of the query's ones that a
    /// row has.
    search(tversky);

    /// Every row within `radius` of each query: `(lims, distances, ids)`.
    ///
    /// For a similarity of at least s, give 1 - s. A row is within the radius if its exact distance
    /// is at most 1e-7 more. The matches of query `q` are `ids[lims[q]:lims[q + 1]]`, by distance,
    /// then id. `allow` and `tversky` are as in `search`.
    range_search(f64 = radius);
}
