//! The calls that free or copy a handle, and look its rows up.

/// Exports them for `$handle`.
macro_rules! lookup_calls {
    ($handle:ident) => {
        mod lookups {
            use std::ffi::c_char;
            use std::ptr::null;

            use super::$handle;
            use $crate::args;
            use $crate::call::{self, c_name, call, make};
            use $crate::filter::nearbit_filter;
            use $crate::handle::Handle;
            use $crate::status::nearbit_status;

            /// Frees an index. No other thread may be using it.
            #[unsafe(export_name = c_name!($handle, free))]
            pub unsafe extern "C" fn free(index: *mut $handle) {
                // SAFETY: the header's rules.
                unsafe { call::free(index) }
            }

            /// Makes a second index of the rows as they are now, without copying them. A change to one
            /// does not show in the other.
            #[unsafe(export_name = c_name!($handle, snapshot))]
            pub unsafe extern "C" fn snapshot(
                index: *const $handle,
                out: *mut *mut $handle,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    make(out, || {
                        let index = &args::handle(index, "index")?.0;
                        Ok($handle(Handle::new(index.snapshot())))
                    })
                }
            }

            /// The number of rows.
            #[unsafe(export_name = c_name!($handle, len))]
            pub unsafe extern "C" fn len(index: *const $handle) -> usize {
                // SAFETY: the header's rules.
                unsafe { index.as_ref() }.map_or(0, |index| index.0.snapshot().len())
            }

            /// Whether a row has this id.
            #[unsafe(export_name = c_name!($handle, contains))]
            pub unsafe extern "C" fn contains(index: *const $handle, id: u64) -> bool {
                // SAFETY: the header's rules.
                unsafe { index.as_ref() }.is_some_and(|index| index.0.snapshot().contains(id))
            }

            /// A row's label as `*length` bytes of UTF-8 with no zero after them, or NULL if it has none.
            /// It lasts until the index is changed, by any thread, or freed.
            #[unsafe(export_name = c_name!($handle, label))]
            pub unsafe extern "C" fn label(
                index: *const $handle,
                id: u64,
                length: *mut usize,
            ) -> *const c_char {
                // SAFETY: the header's rules.
                unsafe {
                    args::report(length, 0);
                    index.as_ref().map_or(null(), |index| {
                        index.0.lend(|rows| args::label(rows.label(id), length))
                    })
                }
            }

            /// For each of `count` labels, writes to `ids` the lowest id that has it, or -1.
            #[unsafe(export_name = c_name!($handle, ids_of))]
            pub unsafe extern "C" fn ids_of(
                index: *const $handle,
                labels: *const *const c_char,
                count: usize,
                ids: *mut i64,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = args::handle(index, "index")?.0.snapshot();
                    let labels = args::labels(labels, count)?;
                    let ids = args::output_rows(ids, count, 1, "ids")?;
                    for (place, id) in ids.iter_mut().zip(index.ids_of(&labels)?) {
                        *place = id.map_or(-1, u64::cast_signed);
                    }
                    Ok(())
                })
            }

            /// Makes a filter of the ids that have one of `count` labels now.
            #[unsafe(export_name = c_name!($handle, filter_labels))]
            pub unsafe extern "C" fn filter_labels(
                index: *const $handle,
                labels: *const *const c_char,
                count: usize,
                out: *mut *mut nearbit_filter,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    make(out, || {
                        let index = args::handle(index, "index")?.0.snapshot();
                        let labels = args::labels(labels, count)?;
                        Ok(nearbit_filter(index.filter_labels(&labels)?))
                    })
                }
            }
        }
    };
}
pub(crate) use lookup_calls;
