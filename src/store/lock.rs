//! Makes processes take turns to change a file, so that none overwrites another's change.
//!
//! The lock is a `flock` on the file itself, which leaves nothing behind and ends with its process.
//! On SMB and on Windows such a lock is mandatory, and would fail every reader's calls. There the
//! lock is on an empty hidden file beside it. Readers take no lock.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{process, thread};

use super::disk::folder_of;
use super::system::{despite_replacement, is_at};
use crate::support::{Error, Result, work};

/// The pause between two tries: too short for a person to notice.
const PAUSE: Duration = Duration::from_millis(10);

/// What to do when another writer has the file.
pub(crate) enum Busy<'a> {
    Fail,
    /// Call this once, and wait.
    #[cfg_attr(not(feature = "cli"), allow(dead_code))]
    Wait(&'a dyn Fn()),
}

/// The right to change the file at a path.
#[must_use = "the lock ends when this is dropped"]
pub(crate) struct Lock {
    /// What is locked: the file at the path or, if `apart`, the one beside it.
    file: File,
    apart: bool,
    process: u32,
}

impl Lock {
    /// Takes the lock of the file at `path`, which must exist. Where the file system has no locks,
    /// everybody gets it.
    pub(crate) fn acquire(path: &Path, busy: Busy<'_>) -> Result<Self> {
        let real = real_path(path).map_err(|error| Error::io(path, error))?;
        Self::acquire_as(path, are_mandatory(&real), busy)
    }

    pub(super) fn acquire_as(path: &Path, apart: bool, busy: Busy<'_>) -> Result<Self> {
        let io = |error| Error::io(path, error);
        let locked = match apart {
            true => beside(&real_path(path).map_err(io)?),
            false => path.to_owned(),
        };
        let mut options = OpenOptions::new();
        // NFS grants an exclusive lock only on a file that is open for writing.
        options.write(true).create(apart).truncate(false);
        let mut told = false;
        loop {
            let file = options.open(&locked).map_err(io)?;
            if try_lock(&file).map_err(|error| io(error).at("cannot lock"))? {
                let lock = Self {
                    file,
                    apart,
                    process: process::id(),
                };
                // The last holder may have put another file there since this one was opened.
                if is_at(&lock.file, &locked) {
                    return Ok(lock);
                }
            } else if is_at(&file, &locked) {
                let Busy::Wait(tell) = busy else {
                    let reason = "another writer has the file open; a file has one at a time";
                    return Err(io(io::Error::new(ErrorKind::WouldBlock, reason)));
                };
                if !std::mem::replace(&mut told, true) {
                    tell();
                }
                thread::sleep(PAUSE);
            }
            work::check()?;
        }
    }

    /// The lock to hold once `draft`, which has locked itself, has been renamed over the file.
    /// `None` if this one stays good.
    pub(super) fn successor(&self, draft: &File) -> io::Result<Option<Self>> {
        if self.apart {
            return Ok(None);
        }
        Ok(Some(Self {
            file: draft.try_clone()?,
            ..*self
        }))
    }

    /// Whether this is the process that took the lock, and not a child that `fork` copied it into.
    fn is_ours(&self) -> bool {
        self.process == process::id()
    }
}

impl Drop for Lock {
    /// A lock is shared with forked children. So closing the file would not end it while one of
    /// them lives, and a child that unlocked would end it for its parent.
    fn drop(&mut self) {
        if self.is_ours() {
            let _ = self.file.unlock();
        }
    }
}

fn real_path(path: &Path) -> io::Result<PathBuf> {
    despite_replacement(path, || path.canonicalize())
}

/// Whether this process may go ahead.
fn try_lock(file: &File) -> io::Result<bool> {
    match file.try_lock() {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) if means_no_locks(&error) => Ok(true),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

pub(super) fn means_no_locks(error: &io::Error) -> bool {
    #[cfg(target_os = "linux")]
    if error.raw_os_error() == Some(rustix::io::Errno::NOLCK.raw_os_error()) {
        return true;
    }
    matches!(
        error.kind(),
        ErrorKind::Unsupported | ErrorKind::InvalidInput
    )
}

/// Whether a lock on the file at `path` would keep others from reading it.
#[cfg(target_os = "linux")]
pub(super) fn are_mandatory(path: &Path) -> bool {
    /// `SMB_SUPER_MAGIC`, `CIFS_SUPER_MAGIC` and `SMB2_SUPER_MAGIC`.
    const SMB: [u32; 3] = [0x517b, 0xff53_4d42, 0xfe53_4d42];
    rustix::fs::statfs(folder_of(path)).is_ok_and(|system| SMB.contains(&(system.f_type as u32)))
}

#[cfg(not(target_os = "linux"))]
pub(super) fn are_mandatory(_path: &Path) -> bool {
    cfg!(windows)
}

fn beside(path: &Path) -> PathBuf {
    // These file systems ignore case, so two spellings of a name must share a lock.
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let tag = crc32fast::hash(name.to_lowercase().as_bytes());
    folder_of(path).join(format!(".nearbit-{tag:08x}.lock"))
}
