//! The calls that join the rows of an index.

/// Exports them for `$handle`, whose radii are `$distance`s. The other names are those of its results.
macro_rules! join_calls {
    ($handle:ident, $distance:ty, $pairs:ident, $dedup:ident, $matches:ident) => {
        mod joins {
            use std::ptr::null;

            use nearbit::JoinOptions;

            use super::$handle;
            use $crate::args;
            use $crate::call::{c_name, make};
            use $crate::duplicates::{nearbit_clusters, preference, $dedup, $pairs};
            use $crate::matches::$matches;
            use $crate::status::{Failure, nearbit_status};

            /// Finds every pair of rows at a distance of `radius` or less, exactly.
            #[unsafe(export_name = c_name!($handle, pairs))]
            pub unsafe extern "C" fn pairs(
                index: *const $handle,
                radius: $distance,
                out: *mut *mut $pairs,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe { pairs_with(index, null(), radius, 1.0, out) }
            }

            /// As _pairs, with a floor for the recall (1 is exact). Unless `other` is NULL, each pair has
            /// a row of `index` on the left and a row of `other` on the right.
            #[unsafe(export_name = c_name!($handle, pairs_with))]
            pub unsafe extern "C" fn pairs_with(
                index: *const $handle,
                other: *const $handle,
                radius: $distance,
                recall: f64,
                out: *mut *mut $pairs,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    make(out, || {
                        let index = args::handle(index, "index")?.0.snapshot();
                        let options = JoinOptions::new().recall(recall);
                        if other.is_null() {
                            return Ok($pairs(index.pairs_with(radius, &options)?));
                        }
                        let other = args::handle(other, "other")?.0.snapshot();
                        Ok($pairs(index.pairs_between(&other, radius, &options)?))
                    })
                }
            }

            /// Groups the rows that a chain of steps of `radius` or less connects.
            #[unsafe(export_name = c_name!($handle, clusters))]
            pub unsafe extern "C" fn clusters(
                index: *const $handle,
                radius: $distance,
                out: *mut *mut nearbit_clusters,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe { clusters_with(index, radius, 1.0, out) }
            }

            /// As _clusters, with a floor for the recall of the steps.
            #[unsafe(export_name = c_name!($handle, clusters_with))]
            pub unsafe extern "C" fn clusters_with(
                index: *const $handle,
                radius: $distance,
                recall: f64,
                out: *mut *mut nearbit_clusters,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    make(out, || {
                        let index = args::handle(index, "index")?.0.snapshot();
                        let options = JoinOptions::new().recall(recall);
                        Ok(nearbit_clusters(index.clusters_with(radius, &options)?))
                    })
                }
            }

            /// Says which rows to keep, so that every other is within `radius` of a kept one. It goes
            /// through the rows from the highest of the `prefer_count` numbers in `prefer`, one for each
            /// id, ascending. With NULL and 0 it prefers the lowest id, and with NULL and
            /// NEARBIT_PREFER_NEIGHBOURS the row with the most rows within the radius.
            #[unsafe(export_name = c_name!($handle, dedup))]
            pub unsafe extern "C" fn dedup(
                index: *const $handle,
                radius: $distance,
                prefer: *const f64,
                prefer_count: usize,
                recall: f64,
                out: *mut *mut $dedup,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    make(out, || {
                        let index = args::handle(index, "index")?.0.snapshot();
                        let prefer = preference(prefer, prefer_count)?;
                        let options = JoinOptions::new().recall(recall).prefer(prefer);
                        Ok($dedup(index.dedup_with(radius, &options)?))
                    })
                }
            }

            /// Finds the `k` nearest other rows of every row, as if each had been a query. Unless `ids` is
            /// NULL, it receives the id of each such query, ascending, and must have room for `room` ids.
            #[unsafe(export_name = c_name!($handle, neighbours))]
            pub unsafe extern "C" fn neighbours(
                index: *const $handle,
                k: usize,
                recall: f64,
                ids: *mut u64,
                room: usize,
                out: *mut *mut $matches,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    make(out, || {
                        let index = args::handle(index, "index")?.0.snapshot();
                        let rows = index.len();
                        if !ids.is_null() && room < rows {
                            let message = format!("room: found {room}, expected at least {rows}");
                            return Err(Failure::invalid(message));
                        }
                        let options = JoinOptions::new().recall(recall);
                        let (own, matches) = index.neighbours_with(k, &options)?.into_parts();
                        if !ids.is_null() {
                            args::output_rows(ids, rows, 1, "ids")?.copy_from_slice(&own);
                        }
                        Ok($matches(matches))
                    })
                }
            }
        }
    };
}
pub(crate) use join_calls;
