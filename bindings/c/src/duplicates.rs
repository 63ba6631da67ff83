//! Pairs and clusters of near duplicates.

use std::ptr::null;

use nearbit::{Clusters, Pairs};

use crate::args;
use crate::call::{free, make};
use crate::index::nearbit_index;
use crate::status::nearbit_status;

/// Pairs of ids with left < right, sorted by left and then by right, as three arrays.
pub struct nearbit_pairs(Pairs);

/// Finds every pair of rows at a distance of `radius` or less, exactly.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_pairs(
    index: *const nearbit_index,
    radius: u32,
    out: *mut *mut nearbit_pairs,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            Ok(nearbit_pairs(
                args::handle(index, "index")?.0.snapshot().pairs(radius)?,
            ))
        })
    }
}

/// Frees pairs, and the arrays that they gave.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_pairs_free(pairs: *mut nearbit_pairs) {
    // SAFETY: the header's rules.
    unsafe { free(pairs) }
}

/// The number of pairs.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_pairs_len(pairs: *const nearbit_pairs) -> usize {
    // SAFETY: the header's rules.
    unsafe { pairs.as_ref() }.map_or(0, |pairs| pairs.0.len())
}

/// Each pair's lower id.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_pairs_left(pairs: *const nearbit_pairs) -> *const u64 {
    // SAFETY: the header's rules.
    unsafe { pairs.as_ref() }.map_or(null(), |pairs| pairs.0.left().as_ptr())
}

/// Each pair's higher id.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_pairs_right(pairs: *const nearbit_pairs) -> *const u64 {
    // SAFETY: the header's rules.
    unsafe { pairs.as_ref() }.map_or(null(), |pairs| pairs.0.right().as_ptr())
}

/// Each pair's distance.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_pairs_distances(pairs: *const nearbit_pairs) -> *const u32 {
    // SAFETY: the header's rules.
    unsafe { pairs.as_ref() }.map_or(null(), |pairs| pairs.0.distances().as_ptr())
}

/// Every id, ascending, and the lowest id of its cluster, as two arrays.
pub struct nearbit_clusters(Clusters);

/// Groups the rows that a chain of steps of `radius` or less connects.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_clusters(
    index: *const nearbit_index,
    radius: u32,
    out: *mut *mut nearbit_clusters,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            Ok(nearbit_clusters(
                args::handle(index, "index")?
                    .0
                    .snapshot()
                    .clusters(radius)?,
            ))
        })
    }
}

/// Frees clusters, and the arrays that they gave.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_clusters_free(clusters: *mut nearbit_clusters) {
    // SAFETY: the header's rules.
    unsafe { free(clusters) }
}

/// The number of rows, and so the length of both arrays.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_clusters_len(clusters: *const nearbit_clusters) -> usize {
    // SAFETY: the header's rules.
    unsafe { clusters.as_ref() }.map_or(0, |clusters| clusters.0.ids().len())
}

/// Every id, ascending.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_clusters_ids(clusters: *const nearbit_clusters) -> *const u64 {
    // SAFETY: the header's rules.
    unsafe { clusters.as_ref() }.map_or(null(), |clusters| clusters.0.ids().as_ptr())
}

/// For each id, the lowest id of its cluster.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_clusters_leaders(clusters: *const nearbit_clusters) -> *const u64 {
    // SAFETY: the header's rules.
    unsafe { clusters.as_ref() }.map_or(null(), |clusters| clusters.0.leaders().as_ptr())
}
