//! The calls that save, open, refresh and close an index.

/// Exports them for `$handle`, which holds an `$index`.
macro_rules! file_calls {
    ($handle:ident, $index:ident) => {
        mod files {
            use std::ffi::c_char;

            use nearbit::{Shared, $index};

            use super::$handle;
            use $crate::args;
            use $crate::call::{c_name, call, make};
            use $crate::handle::Handle;
            use $crate::options;
            use $crate::status::nearbit_status;

            /// Saves to a file, which may be the one that was opened. Whenever the process or the machine
            /// stops, `path` holds the old file or the new one, whole. A writer may save to its own file.
            #[unsafe(export_name = c_name!($handle, save))]
            pub unsafe extern "C" fn save(
                index: *const $handle,
                path: *const c_char,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = args::handle(index, "index")?;
                    Ok(index.0.shared.save(args::path(path)?)?)
                })
            }

            /// Maps a saved file, in a time that does not depend on its rows. Until the handle and its
            /// snapshots are freed, the file may be deleted or replaced by a save, but no program may
            /// write into it or shorten it.
            #[unsafe(export_name = c_name!($handle, open))]
            pub unsafe extern "C" fn open(
                path: *const c_char,
                out: *mut *mut $handle,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe { open_with(path, 0, out) }
            }

            /// As `open`, with any of the flags NEARBIT_WRITE and NEARBIT_UNMAPPED, joined by `|`.
            ///
            /// With NEARBIT_WRITE, each add, removal and tuning is on disk when it returns, whole or not
            /// at all, and maintenance is "background". If another writer has the file, this fails at
            /// once with NEARBIT_IO.
            #[unsafe(export_name = c_name!($handle, open_with))]
            pub unsafe extern "C" fn open_with(
                path: *const c_char,
                flags: u32,
                out: *mut *mut $handle,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                unsafe {
                    make(out, || {
                        let options = options::opening(flags)?;
                        let index = Shared::<$index>::open_with(args::path(path)?, &options)?;
                        Ok($handle(Handle::new(index)))
                    })
                }
            }

            /// Takes in the changes that a writer has made to the file since it was opened. That is a
            /// change to the index. `changed`, unless it is NULL, is told whether there were any.
            #[unsafe(export_name = c_name!($handle, refresh))]
            pub unsafe extern "C" fn refresh(
                index: *mut $handle,
                changed: *mut bool,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = args::handle(index, "index")?;
                    args::report(changed, index.0.change(Shared::refresh)?);
                    Ok(())
                })
            }

            /// Does a rewrite of the file that is due, and lets the next writer in, even if that fails.
            /// Searches go on and changes fail. The handle must still be freed, which alone also lets the
            /// next writer in. It does nothing to an index that was not opened with NEARBIT_WRITE.
            #[unsafe(export_name = c_name!($handle, close))]
            pub unsafe extern "C" fn close(index: *mut $handle) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe { Ok(args::handle(index, "index")?.0.shared.close()?) })
            }

            /// Whether a save to `path` would erase a change that another has made to that file since
            /// this index was opened from it, or last saved to it.
            #[unsafe(export_name = c_name!($handle, would_erase))]
            pub unsafe extern "C" fn would_erase(
                index: *const $handle,
                path: *const c_char,
                out: *mut bool,
            ) -> nearbit_status {
                // SAFETY: the header's rules.
                call(|| unsafe {
                    let index = args::handle(index, "index")?;
                    let erases = index.0.shared.would_erase(args::path(path)?);
                    args::output(out, "out")?.write(erases);
                    Ok(())
                })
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
