//! The Jaccard index.

use std::ptr::null;

use nearbit::JaccardIndex;

use crate::call::make;
use crate::calls::{change_calls, file_calls, join_calls, lookup_calls, search_calls};
use crate::filter::nearbit_filter;
use crate::handle::{Handle, Kind};
use crate::matches::nearbit_vector_matches;
use crate::status::nearbit_status;
use crate::{args, options};

/// Binary codes with ids, searched by Jaccard (Tanimoto) distance: 1 - |a and b| / |a or b|, and 1
/// for two empty codes. A row is within a radius if its exact distance is at most 1e-7 more.
pub struct nearbit_jaccard_index(pub(crate) Handle<JaccardIndex>);

impl Kind for JaccardIndex {
    type Item = u8;

    fn row_items(&self) -> usize {
        self.bits().div_ceil(8)
    }
}

/// Makes an empty index for codes of 1 to 65,536 bits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_jaccard_index_new(
    bits: usize,
    out: *mut *mut nearbit_jaccard_index,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            Ok(nearbit_jaccard_index(Handle::new(JaccardIndex::new(bits)?)))
        })
    }
}

/// The width of the codes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_jaccard_index_bits(index: *const nearbit_jaccard_index) -> usize {
    // SAFETY: the header's rules.
    unsafe { index.as_ref() }.map_or(0, |index| index.0.snapshot().bits())
}

/// A row's code, or NULL if no row has this id. It lasts until the index is changed, by any thread,
/// or freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_jaccard_index_code(
    index: *const nearbit_jaccard_index,
    id: u64,
) -> *const u8 {
    // SAFETY: the header's rules.
    unsafe { index.as_ref() }.map_or(null(), |index| {
        index
            .0
            .lend(|rows| rows.code(id).map_or(null(), <[u8]>::as_ptr))
    })
}

/// As _search_within, by 1 less Tversky's similarity: c / (c + alpha * the query's other ones + beta *
/// the row's), for c shared ones. A radius of 1 leaves no row out, and `filter` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_jaccard_index_search_tversky(
    index: *const nearbit_jaccard_index,
    queries: *const u8,
    count: usize,
    k: usize,
    radius: f64,
    alpha: f64,
    beta: f64,
    filter: *const nearbit_filter,
    out: *mut *mut nearbit_vector_matches,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let index = &args::handle(index, "index")?.0;
            let queries = index.rows(queries, count, "queries")?;
            let options = options::filtered(1.0, filter)?
                .radius(radius)
                .tversky(alpha, beta);
            let matches = index.snapshot().search_with(queries, k, &options)?;
            Ok(nearbit_vector_matches(matches))
        })
    }
}

/// As _range_search_filtered, by the distance of _search_tversky.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_jaccard_index_range_search_tversky(
    index: *const nearbit_jaccard_index,
    queries: *const u8,
    count: usize,
    radius: f64,
    alpha: f64,
    beta: f64,
    filter: *const nearbit_filter,
    out: *mut *mut nearbit_vector_matches,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let index = &args::handle(index, "index")?.0;
            let queries = index.rows(queries, count, "queries")?;
            let options = options::filtered(1.0, filter)?.tversky(alpha, beta);
            let matches = index
                .snapshot()
                .range_search_with(queries, radius, &options)?;
            Ok(nearbit_vector_matches(matches))
        })
    }
}

lookup_calls!(nearbit_jaccard_index);
change_calls!(nearbit_jaccard_index, codes: u8);
search_calls!(nearbit_jaccard_index, u8, f64, nearbit_vector_matches);
join_calls!(
    nearbit_jaccard_index,
    f64,
    nearbit_vector_pairs,
    nearbit_vector_dedup,
    nearbit_vector_matches
);
file_calls!(nearbit_jaccard_index, JaccardIndex);
