//! Files on Windows, which may refuse to replace or to shorten one that is open or mapped.
//!
//! `fs::rename` asks for POSIX semantics, but not every file system has them. Where it is refused,
//! the old file can still be renamed. So it is set aside under a hidden name, and the new file
//! takes the name that is then free. In between no file has that name, and readers wait.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::os::windows::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;
use std::{process, thread};

use winapi_util::file::information;

// From `winbase.h` and `winerror.h`.
const FILE_FLAG_BACKUP_SEMANTICS: u32 = 0x0200_0000;
const ERROR_ACCESS_DENIED: i32 = 5;
const ERROR_SHARING_VIOLATION: i32 = 32;
const ERROR_USER_MAPPED_FILE: i32 = 1224;

/// A name that is in use, or missing for a moment, is tried for about two seconds. Virus scanners
/// and indexers hold a new file briefly.
const TRIES: u32 = 200;
const PAUSE: Duration = Duration::from_millis(10);

/// Whether `path` still leads to `file`.
pub(crate) fn is_at(file: &File, path: &Path) -> bool {
    let identity = |file: &File| {
        information(file).map(|file| (file.volume_serial_number(), file.file_index()))
    };
    // Asking for no access cannot conflict with another program's use of the file.
    let other = OpenOptions::new().access_mode(0).open(path);
    match (identity(file), other.and_then(|other| identity(&other))) {
        (Ok(ours), Ok(theirs)) => ours == theirs,
        _ => false,
    }
}

/// Whether the file has more than one hard link.
pub(crate) fn has_other_names(file: &File) -> bool {
    information(file).is_ok_and(|file| file.number_of_links() > 1)
}

/// Opens a folder so that it can be synced.
pub(crate) fn open_folder(path: &Path) -> io::Result<File> {
    OpenOptions::new()
        .write(true)
        .custom_flags(FILE_FLAG_BACKUP_SEMANTICS)
        .open(path)
}

/// Renames `from` to `to`, in place of any file that is there.
pub(crate) fn replace(from: &Path, to: &Path) -> io::Result<()> {
    let mut tries = 1;
    loop {
        let renamed = fs::rename(from, to).or_else(|error| match means_in_use(&error) {
            true if to.is_file() => replace_in_two_steps(from, to),
            _ => Err(error),
        });
        match renamed {
            Err(error) if means_in_use(&error) && tries < TRIES => thread::sleep(PAUSE),
            renamed => return renamed,
        }
        tries += 1;
    }
}

fn replace_in_two_steps(from: &Path, to: &Path) -> io::Result<()> {
    static NEXT: AtomicU64 = AtomicU64::new(0);
    let number = NEXT.fetch_add(1, Ordering::Relaxed);
    let aside = to.with_file_name(format!("{}{}-{number}.old", prefix(to), process::id()));
    match fs::rename(to, &aside) {
        // Another save has just set it aside.
        Err(error) if error.kind() == ErrorKind::NotFound => return fs::rename(from, to),
        moved => moved?,
    }
    if let Err(error) = fs::rename(from, to) {
        if !to.exists() {
            let _ = fs::rename(&aside, to);
        }
        return Err(error);
    }
    // One that is open goes when it is closed. One that is mapped may stay until a later save.
    for old in set_aside(to) {
        let _ = fs::remove_file(old);
    }
    Ok(())
}

/// Calls `find`, which looks `path` up, and again while the file there may be being replaced.
pub(crate) fn despite_replacement<T>(
    path: &Path,
    find: impl Fn() -> io::Result<T>,
) -> io::Result<T> {
    for _ in 0..TRIES {
        match find() {
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            found => return found,
        }
        if set_aside(path).is_empty() {
            break;
        }
        thread::sleep(PAUSE);
    }
    find()
}

/// Whether a file could not be shortened because some process has it mapped.
pub(crate) fn means_mapped(error: &io::Error) -> bool {
    error.raw_os_error() == Some(ERROR_USER_MAPPED_FILE)
}

fn means_in_use(error: &io::Error) -> bool {
    matches!(
        error.raw_os_error(),
        Some(ERROR_ACCESS_DENIED | ERROR_SHARING_VIOLATION | ERROR_USER_MAPPED_FILE)
    )
}

/// How the names start that the file at `path` is set aside under. Its case does not matter.
fn prefix(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let tag = crc32fast::hash(name.to_lowercase().as_bytes());
    format!(".nearbit-{tag:08x}-")
}

/// The files that once were at `path`, and are not gone yet.
fn set_aside(path: &Path) -> Vec<PathBuf> {
    let prefix = prefix(path);
    let entries = fs::read_dir(path.with_file_name(".")).into_iter().flatten();
    entries
        .flatten()
        .filter(|entry| {
            let name = entry.file_name();
            let name = name.to_string_lossy();
            name.starts_with(&prefix) && name.ends_with(".old")
        })
        .map(|entry| entry.path())
        .collect()
}
