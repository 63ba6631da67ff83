//! Files on Unix, where one that is open or mapped can be replaced and shortened like any other.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

/// Whether `path` still leads to `file`.
pub(crate) fn is_at(file: &File, path: &Path) -> bool {
    match (file.metadata(), fs::metadata(path)) {
        (Ok(ours), Ok(theirs)) => ours.dev() == theirs.dev() && ours.ino() == theirs.ino(),
        _ => false,
    }
}

/// Whether the file has more than one hard link.
pub(crate) fn has_other_names(file: &File) -> bool {
    file.metadata().is_ok_and(|file| file.nlink() > 1)
}

/// Opens a folder so that it can be synced.
pub(crate) fn open_folder(path: &Path) -> io::Result<File> {
    File::open(path)
}

/// Renames `from` to `to`, in place of any file that is there.
pub(crate) fn replace(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)
}

/// Calls `find`, which looks a path up. A replacement is atomic, so one call is enough.
pub(crate) fn despite_replacement<T>(
    _path: &Path,
    find: impl Fn() -> io::Result<T>,
) -> io::Result<T> {
    find()
}

/// Whether a file could not be shortened because some process has it mapped.
pub(crate) fn means_mapped(_error: &io::Error) -> bool {
    false
}
