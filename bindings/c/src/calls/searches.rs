//! The calls that search an index, and tune it for searches.

/// Exports them for `$handle`, whose queries are arrays of `$item`. Its radii are `$distance`s, and
/// its answers are `$matches`.
macro_rules! search_calls {
    ($handle:ident, $item:ty, $distance:ty, $matches:ident) => {
        mod searches {
            use std::ptr::null;

            use nearbit::{SearchOptions, TuneOptions};

            use super::$handle;
            use $crate::call::{c_name, call, make};
            use $crate::filter::nearbit_filter;
            use $crate::matches::$matches;
            use $crate::status::{Result, nearbit_status};
            use $crate::{args, options};

            /// Every search for the `k` nearest rows. It reports the error in `options`, if any.
            unsafe fn nearest(
                index: *const $handle,
                queries: *const $item,
                count: usize,
                k: usize,
                options: Result<SearchOptions<'_>>,
                out: *mut *mut $matches,
            ) -> nearbit_status {
                // SAFETY: the caller's pointers follow the header's rules.
                unsafe {
                    make(out, || {
                        let index = &args::handle(index, "index")?.0;
                        let queries = index.rows(queries, count, "queries")?;
                        let snapshot = index.snapshot();
                        Ok($matches(snapshot.search_with(queries, k, &options?)?))
                    })
                }
            }

            /// As [`nearest`], for the rows within `radius`.
            unsafe fn within(
                index: *const $handle,
                queries: *const $item,
                count: usize,
                radius: $distance,
                options: Result<SearchOptions<'_>>,
                out: *mut *mut $matches,
            ) -> nearbit_status {
                // SAFETY: the caller's pointers follow the header's rules.
                unsafe {
                    make(out, || {
                        let index = &args::handle(index, "index")?.0;
                        let queries = index.rows(queries, count, "queries")?;
                        let snapshot = index.snapshot();
                        Ok($matches(
                            snapshot.range_search_with(queries, radius, &options?)?,
                        ))
                    })
                }
            }

            /// Finds the `k` nearest rows to each of `count` queries, exactly; fewer if there are fewer rows.
            #[unsafe(export_name = c_name!($handle, search))]
            pub unsafe extern "C" fn search(
                index: *const $handle,
                queries: *const $item,
                count: usize,
                k: usize,
                out: *mut *mut $matches,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe { search_filtered(index, queries, count, k, 1.0, null(), out) }
            }

            /// As _search, with a floor for the mean recall (1 is exact), and only among the `allow_count`
            /// ids in `allow`. A count of 0 allows none; NULL and NEARBIT_ALLOW_ALL allow every row.
            #[unsafe(export_name = c_name!($handle, search_with))]
            pub unsafe extern "C" fn search_with(
                index: *const $handle,
                queries: *const $item,
                count: usize,
                k: usize,
                recall: f64,
                allow: *const u64,
                allow_count: usize,
                out: *mut *mut $matches,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    let options = options::allowing(recall, allow, allow_count);
                    nearest(index, queries, count, k, options, out)
                }
            }

            /// As _search_with, among the rows that `filter` admits, or all rows if it is NULL.
            #[unsafe(export_name = c_name!($handle, search_filtered))]
            pub unsafe extern "C" fn search_filtered(
                index: *const $handle,
                queries: *const $item,
                count: usize,
                k: usize,
                recall: f64,
                filter: *const nearbit_filter,
                out: *mut *mut $matches,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    let options = options::filtered(recall, filter);
                    nearest(index, queries, count, k, options, out)
                }
            }

            /// As _search_filtered, for the `k` nearest of the rows at a distance of `radius` or less.
            #[unsafe(export_name = c_name!($handle, search_within))]
            pub unsafe extern "C" fn search_within(
                index: *const $handle,
                queries: *const $item,
                count: usize,
                k: usize,
                radius: $distance,
                recall: f64,
                filter: *const nearbit_filter,
                out: *mut *mut $matches,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    let options = options::filtered(recall, filter);
                    let options = options.map(|options| options.radius(radius));
                    nearest(index, queries, count, k, options, out)
                }
            }

            /// Finds every row at a distance of `radius` or less from each of `count` queries, exactly.
            #[unsafe(export_name = c_name!($handle, range_search))]
            pub unsafe extern "C" fn range_search(
                index: *const $handle,
                queries: *const $item,
                count: usize,
                radius: $distance,
                out: *mut *mut $matches,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe { range_search_filtered(index, queries, count, radius, 1.0, null(), out) }
            }

            /// As _range_search, with the recall and the allowed ids of _search_with.
            #[unsafe(export_name = c_name!($handle, range_search_with))]
            pub unsafe extern "C" fn range_search_with(
                index: *const $handle,
                queries: *const $item,
                count: usize,
                radius: $distance,
                recall: f64,
                allow: *const u64,
                allow_count: usize,
                out: *mut *mut $matches,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    let options = options::allowing(recall, allow, allow_count);
                    within(index, queries, count, radius, options, out)
                }
            }

            /// As _range_search, with the recall and the filter of _search_filtered.
            #[unsafe(export_name = c_name!($handle, range_search_filtered))]
            pub unsafe extern "C" fn range_search_filtered(
                index: *const $handle,
                queries: *const $item,
                count: usize,
                radius: $distance,
                recall: f64,
                filter: *const nearbit_filter,
                out: *mut *mut $matches,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    let options = options::filtered(recall, filter);
                    within(index, queries, count, radius, options, out)
                }
            }

            /// Prepares for searches of the `k` nearest at this recall. It is optional, and affects only
            /// speed. `queries` is a sample of `count` real ones, and may be empty. `memory` is a budget in
            /// bytes, or NEARBIT_DEFAULT_MEMORY. A budget of 0 builds nothing. It counts as a change.
            #[unsafe(export_name = c_name!($handle, tune_nearest))]
            pub unsafe extern "C" fn tune_nearest(
                index: *mut $handle,
                k: usize,
                recall: f64,
                queries: *const $item,
                count: usize,
                memory: u64,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = &args::handle(index, "index")?.0;
                    let sample = index.rows(queries, count, "queries")?;
                    let goal = options::tune(TuneOptions::nearest(k), recall, sample, memory);
                    index.change(|shared| shared.tune(&goal).map(drop))
                })
            }

            /// As _tune_nearest, for searches within `radius`.
            #[unsafe(export_name = c_name!($handle, tune_within))]
            pub unsafe extern "C" fn tune_within(
                index: *mut $handle,
                radius: $distance,
                recall: f64,
                queries: *const $item,
                count: usize,
                memory: u64,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = &args::handle(index, "index")?.0;
                    let sample = index.rows(queries, count, "queries")?;
                    let goal = options::tune(TuneOptions::within(radius), recall, sample, memory);
                    index.change(|shared| shared.tune(&goal).map(drop))
                })
            }
        }
    };
}
pub(crate) use search_calls;
