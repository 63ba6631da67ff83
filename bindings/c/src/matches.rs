//! The results of a search.

use nearbit::Matches;

/// Exports the calls of `$handle`, whose distances are `$distance`s, from a module `$module`.
macro_rules! matches_calls {
    ($module:ident, $handle:ident, $distance:ty) => {
        mod $module {
            use std::ptr::null;

            use super::$handle;
            use $crate::call::{self, c_name};

            /// Frees matches, and the arrays that they gave.
            #[unsafe(export_name = c_name!($handle, free))]
            pub unsafe extern "C" fn free(matches: *mut $handle) {
                // SAFETY: the header's rules.
                unsafe { call::free(matches) }
            }

            /// The number of queries.
            #[unsafe(export_name = c_name!($handle, len))]
            pub unsafe extern "C" fn len(matches: *const $handle) -> usize {
                // SAFETY: the header's rules.
                unsafe { matches.as_ref() }.map_or(0, |matches| matches.0.len())
            }

            /// Where each query's answers start, and then where the last one's end.
            #[unsafe(export_name = c_name!($handle, lims))]
            pub unsafe extern "C" fn lims(matches: *const $handle) -> *const usize {
                // SAFETY: the header's rules.
                unsafe { matches.as_ref() }.map_or(null(), |matches| matches.0.lims().as_ptr())
            }

            /// The ids of all the answers.
            #[unsafe(export_name = c_name!($handle, ids))]
            pub unsafe extern "C" fn ids(matches: *const $handle) -> *const u64 {
                // SAFETY: the header's rules.
                unsafe { matches.as_ref() }.map_or(null(), |matches| matches.0.ids().as_ptr())
            }

            /// The distances of all the answers.
            #[unsafe(export_name = c_name!($handle, distances))]
            pub unsafe extern "C" fn distances(matches: *const $handle) -> *const $distance {
                // SAFETY: the header's rules.
                unsafe { matches.as_ref() }.map_or(null(), |matches| matches.0.distances().as_ptr())
            }
        }
    };
}

/// The answers to a batch of queries. Those of query q are at positions lims[q] up to, but not
/// including, lims[q + 1] of the ids and the distances, ordered by distance and then by id.
pub struct nearbit_matches(pub(crate) Matches<u32>);

matches_calls!(integer, nearbit_matches, u32);

/// As nearbit_matches, with real distances.
pub struct nearbit_vector_matches(pub(crate) Matches<f32>);

matches_calls!(real, nearbit_vector_matches, f32);
