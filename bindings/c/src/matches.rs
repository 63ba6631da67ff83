//! The results of a search.

use std::ptr::null;

use nearbit::Matches;

use crate::call::free;

/// The answers to a batch of queries. Those of query q are at positions lims[q] up to, but not
/// including, lims[q + 1] of the ids and the distances, ordered by distance and then by id.
pub struct nearbit_matches(pub(crate) Matches<u32>);

/// Frees matches, and the arrays that they gave.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_matches_free(matches: *mut nearbit_matches) {
    // SAFETY: the header's rules.
    unsafe { free(matches) }
}

/// The number of queries.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_matches_len(matches: *const nearbit_matches) -> usize {
    // SAFETY: the header's rules.
    unsafe { matches.as_ref() }.map_or(0, |matches| matches.0.len())
}

/// Where each query's answers start, and then where the last one's end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_matches_lims(matches: *const nearbit_matches) -> *const usize {
    // SAFETY: the header's rules.
    unsafe { matches.as_ref() }.map_or(null(), |matches| matches.0.lims().as_ptr())
}

/// The ids of all the answers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_matches_ids(matches: *const nearbit_matches) -> *const u64 {
    // SAFETY: the header's rules.
    unsafe { matches.as_ref() }.map_or(null(), |matches| matches.0.ids().as_ptr())
}

/// The distances of all the answers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_matches_distances(matches: *const nearbit_matches) -> *const u32 {
    // SAFETY: the header's rules.
    unsafe { matches.as_ref() }.map_or(null(), |matches| matches.0.distances().as_ptr())
}

/// As nearbit_matches, with real distances.
pub struct nearbit_vector_matches(pub(crate) Matches<f32>);

/// Frees matches, and the arrays that they gave.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_matches_free(matches: *mut nearbit_vector_matches) {
    // SAFETY: the header's rules.
    unsafe { free(matches) }
}

/// The number of queries.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_matches_len(
    matches: *const nearbit_vector_matches,
) -> usize {
    // SAFETY: the header's rules.
    unsafe { matches.as_ref() }.map_or(0, |matches| matches.0.len())
}

/// Where each query's answers start, and then where the last one's end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_matches_lims(
    matches: *const nearbit_vector_matches,
) -> *const usize {
    // SAFETY: the header's rules.
    unsafe { matches.as_ref() }.map_or(null(), |matches| matches.0.lims().as_ptr())
}

/// The ids of all the answers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_matches_ids(
    matches: *const nearbit_vector_matches,
) -> *const u64 {
    // SAFETY: the header's rules.
    unsafe { matches.as_ref() }.map_or(null(), |matches| matches.0.ids().as_ptr())
}

/// The distances of all the answers.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_matches_distances(
    matches: *const nearbit_vector_matches,
) -> *const f32 {
    // SAFETY: the header's rules.
    unsafe { matches.as_ref() }.map_or(null(), |matches| matches.0.distances().as_ptr())
}
