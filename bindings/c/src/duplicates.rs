//! The results of the joins: pairs, clusters and deduplication.

use nearbit::{Clusters, Dedup, Pairs, Prefer};

use crate::args;
use crate::status::Result;

/// `NEARBIT_PREFER_NEIGHBOURS`, which `cbindgen.toml` defines.
const PREFER_NEIGHBOURS: usize = usize::MAX;

/// The arguments `prefer` and `prefer_count`.
pub(crate) unsafe fn preference<'a>(numbers: *const f64, count: usize) -> Result<Prefer<'a>> {
    Ok(match (numbers.is_null(), count) {
        (true, 0) => Prefer::LowestId,
        (true, PREFER_NEIGHBOURS) => Prefer::Neighbours,
        // SAFETY: the caller vouches for the pointer.
        _ => Prefer::Highest(unsafe { args::rows(numbers, count, 1, "prefer") }?),
    })
}

/// Exports, from a module `$module`, the calls of `$handle`: a result that is some arrays of one length.
macro_rules! column_calls {
    ($module:ident, $handle:ident { $($(#[$about:meta])* $column:ident: $item:ty,)+ }) => {
        mod $module {
            use std::ptr::null;

            use super::$handle;
            use $crate::call::{self, c_name};

            /// Frees the result, and the arrays that it gave.
            #[unsafe(export_name = c_name!($handle, free))]
            pub unsafe extern "C" fn free(result: *mut $handle) {
                // SAFETY: the header's rules.
                unsafe { call::free(result) }
            }

            /// The length of each of its arrays.
            #[unsafe(export_name = c_name!($handle, len))]
            pub unsafe extern "C" fn len(result: *const $handle) -> usize {
                // SAFETY: the header's rules.
                unsafe { result.as_ref() }.map_or(0, |result| [$(result.0.$column().len()),+][0])
            }

            $(
                $(#[$about])*
                #[unsafe(export_name = c_name!($handle, $column))]
                pub unsafe extern "C" fn $column(result: *const $handle) -> *const $item {
                    // SAFETY: the header's rules.
                    unsafe { result.as_ref() }.map_or(null(), |result| result.0.$column().as_ptr())
                }
            )+
        }
    };
}
pub(crate) use column_calls;

/// Exports the calls of the pairs and the deduplication whose distances are `$distance`s.
macro_rules! result_calls {
    ($distance:ty, $pairs_module:ident: $pairs:ident, $dedup_module:ident: $dedup:ident) => {
        column_calls!(
            $pairs_module,
            $pairs {
                /// Each pair's lower id, or between two indexes that of the first.
                left: u64,
                /// Each pair's other id.
                right: u64,
                /// Each pair's distance.
                distances: $distance,
            }
        );
        column_calls!(
            $dedup_module,
            $dedup {
                /// Every id, ascending.
                ids: u64,
                /// For each id, its keeper. A kept row is its own.
                keepers: u64,
                /// For each id, its distance from its keeper.
                distances: $distance,
            }
        );
    };
}

/// Pairs of ids, sorted by left and then by right, as three arrays.
pub struct nearbit_pairs(pub(crate) Pairs);

/// Every id with the kept row that stands for it, as three arrays.
pub struct nearbit_dedup(pub(crate) Dedup);

result_calls!(u32, pairs: nearbit_pairs, dedup: nearbit_dedup);

/// As nearbit_pairs, with real distances.
pub struct nearbit_vector_pairs(pub(crate) Pairs<f32>);

/// As nearbit_dedup, with real distances.
pub struct nearbit_vector_dedup(pub(crate) Dedup<f32>);

result_calls!(f32, real_pairs: nearbit_vector_pairs, real_dedup: nearbit_vector_dedup);

/// Every id, ascending, and the lowest id of its cluster, as two arrays.
pub struct nearbit_clusters(pub(crate) Clusters);

column_calls!(
    clusters,
    nearbit_clusters {
        /// Every id, ascending.
        ids: u64,
        /// For each id, the lowest id of its cluster.
        leaders: u64,
    }
);
