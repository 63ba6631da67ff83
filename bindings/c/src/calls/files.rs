//! The calls that save and open an index.

/// Exports them for `$handle`, which holds an `$index`.
macro_rules! file_calls {
    ($handle:ident, $index:ident) => {
        mod files {
            use std::ffi::c_char;

            use nearbit::$index;

            use super::$handle;
            use $crate::args;
            use $crate::call::{c_name, call, make};
            use $crate::handle::Handle;
            use $crate::status::nearbit_status;

            /// Saves to a file, which may be the one that was opened. Whenever the process or the machine
            /// stops, `path` holds the old file or the new one, whole.
            #[unsafe(export_name = c_name!($handle, save))]
            pub unsafe extern "C" fn save(
                index: *const $handle,
                path: *const c_char,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = args::handle(index, "index")?.0.snapshot();
                    Ok(index.save(args::path(path)?)?)
                })
            }

            /// Maps a saved file, in a time that does not depend on its size. Until the handle and its
            /// snapshots are freed, the file may be deleted or replaced by a save, but no program may
            /// write into it or shorten it.
            #[unsafe(export_name = c_name!($handle, open))]
            pub unsafe extern "C" fn open(
                path: *const c_char,
                out: *mut *mut $handle,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    make(out, || {
                        let index = $index::open(args::path(path)?)?;
                        Ok($handle(Handle::new(index)))
                    })
                }
            }

            /// Opens a copy of a saved file's `size` bytes, and checks every checksum.
            #[unsafe(export_name = c_name!($handle, from_bytes))]
            pub unsafe extern "C" fn from_bytes(
                bytes: *const u8,
                size: usize,
                out: *mut *mut $handle,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    make(out, || {
                        let index = $index::from_bytes(args::rows(bytes, size, 1, "bytes")?)?;
                        Ok($handle(Handle::new(index)))
                    })
                }
            }
        }
    };
}
pub(crate) use file_calls;
