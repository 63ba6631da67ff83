//! The calls that add and remove rows, and maintain an index.

/// Exports them for `$handle`, whose rows are an array of `$item` that the header calls `$rows`.
macro_rules! change_calls {
    ($handle:ident, $rows:ident: $item:ty) => {
        mod changes {
            use std::ffi::c_char;
            use std::ptr::null;

            use super::$handle;
            use $crate::args;
            use $crate::call::{c_name, call};
            use $crate::options::{self, Names};
            use $crate::status::nearbit_status;

            /// Adds `count` rows, numbered on from the highest id ever used, from 0 at first.
            #[unsafe(export_name = c_name!($handle, add))]
            pub unsafe extern "C" fn add(
                index: *mut $handle,
                $rows: *const $item,
                count: usize,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe { add_with(index, $rows, count, null(), null()) }
            }

            /// Adds `count` rows with an id each (new, and below 2^63) and a label each (UTF-8).
            /// `ids` and `labels` may each be NULL.
            #[unsafe(export_name = c_name!($handle, add_with))]
            pub unsafe extern "C" fn add_with(
                index: *mut $handle,
                $rows: *const $item,
                count: usize,
                ids: *const u64,
                labels: *const *const c_char,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = &args::handle(index, "index")?.0;
                    let rows = index.rows($rows, count, stringify!($rows))?;
                    let names = Names::new(ids, labels, count)?;
                    index.change(|shared| shared.add_unreported(rows, &names.options()))
                })
            }

            /// As _add_with, where `on_conflict` says what to do with a row that is present: "error",
            /// "skip" or "replace". A row is known by its id, or by its label where labels come without
            /// ids, and a replaced row keeps its id. `row_ids`, unless it is NULL, gets `count` ids: each
            /// row's own, or that of the row that was there.
            #[unsafe(export_name = c_name!($handle, insert))]
            pub unsafe extern "C" fn insert(
                index: *mut $handle,
                $rows: *const $item,
                count: usize,
                ids: *const u64,
                labels: *const *const c_char,
                on_conflict: *const c_char,
                row_ids: *mut u64,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = &args::handle(index, "index")?.0;
                    let rows = index.rows($rows, count, stringify!($rows))?;
                    let names = Names::new(ids, labels, count)?;
                    let on_conflict = args::text(on_conflict, "on_conflict")?.parse()?;
                    let options = names.options().on_conflict(on_conflict);
                    if row_ids.is_null() {
                        return index.change(|shared| shared.add_unreported(rows, &options));
                    }
                    let row_ids = args::output_rows(row_ids, count, 1, "row_ids")?;
                    let added = index.change(|shared| shared.add_with(rows, &options))?;
                    row_ids.copy_from_slice(&added);
                    Ok(())
                })
            }

            /// Removes rows by id. `removed`, unless it is NULL, gets how many of them were present.
            #[unsafe(export_name = c_name!($handle, remove))]
            pub unsafe extern "C" fn remove(
                index: *mut $handle,
                ids: *const u64,
                count: usize,
                removed: *mut usize,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = &args::handle(index, "index")?.0;
                    let ids = args::rows(ids, count, 1, "ids")?;
                    args::report(removed, index.change(|shared| shared.remove(ids))?);
                    Ok(())
                })
            }

            /// Removes every row that has one of `count` labels. `removed`, unless it is NULL, gets how
            /// many rows that was.
            #[unsafe(export_name = c_name!($handle, remove_labels))]
            pub unsafe extern "C" fn remove_labels(
                index: *mut $handle,
                labels: *const *const c_char,
                count: usize,
                removed: *mut usize,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = &args::handle(index, "index")?.0;
                    let labels = args::labels(labels, count)?;
                    let rows = index.change(|shared| shared.remove_labels(&labels))?;
                    args::report(removed, rows);
                    Ok(())
                })
            }

            /// Who merges and rebuilds the index as rows come and go. The text lasts for ever.
            #[unsafe(export_name = c_name!($handle, maintenance))]
            pub unsafe extern "C" fn maintenance(index: *const $handle) -> *const c_char {
                // SAFETY: the header's rules.
                unsafe { index.as_ref() }.map_or(null(), |index| {
                    options::maintenance_name(index.0.shared.maintenance())
                })
            }

            /// Sets that to "inline" (the default: the call that makes work due does it), "background"
            /// (threads of the index's own do it) or "manual" (it waits for _maintain).
            #[unsafe(export_name = c_name!($handle, set_maintenance))]
            pub unsafe extern "C" fn set_maintenance(
                index: *mut $handle,
                maintenance: *const c_char,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = &args::handle(index, "index")?.0;
                    let maintenance = args::text(maintenance, "maintenance")?.parse()?;
                    Ok(index.shared.set_maintenance(maintenance)?)
                })
            }

            /// Does the maintenance that is due, or waits for it. It counts as a change.
            #[unsafe(export_name = c_name!($handle, maintain))]
            pub unsafe extern "C" fn maintain(index: *mut $handle) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = &args::handle(index, "index")?.0;
                    index.change(|shared| shared.maintain())
                })
            }
        }
    };
}
pub(crate) use change_calls;
