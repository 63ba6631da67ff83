//! Makes processes take turns to change a file, so that none overwrites another's change.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::ErrorKind;
use std::path::Path;
use std::time::Duration;

use super::atomic::is_at;
use crate::support::{Error, Result, work};

/// The right to open, change and save the file at a path, once. Readers need no lock.
///
/// It is an advisory lock on the file itself, so it leaves nothing behind and ends with its process.
#[must_use = "the lock ends when this is dropped"]
pub(crate) struct Lock {
    _file: Option<File>,
}

impl Lock {
    /// Waits for the lock, and calls `waiting` once if that takes time. With no file at `path` there is
    /// no change to lose, and nothing is locked.
    pub(crate) fn acquire(path: &Path, waiting: impl FnOnce()) -> Result<Self> {
        let mut waiting = Some(waiting);
        loop {
            if !path.is_file() {
                return Ok(Self { _file: None });
            }
            // NFS grants an exclusive lock only on a file that is open for writing.
            let file = match OpenOptions::new().write(true).open(path) {
                Err(error) if error.kind() == ErrorKind::NotFound => continue,
                opened => opened.map_err(|error| Error::io(path, error))?,
            };
            match file.try_lock() {
                Ok(()) if is_at(&file, path) => return Ok(Self { _file: Some(file) }),
                // The last holder's save has put another file there.
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => {
                    waiting.take().into_iter().for_each(|waiting| waiting());
                    std::thread::sleep(Duration::from_millis(10));
                }
                Err(TryLockError::Error(error)) => {
                    return Err(Error::io(path, error).at("cannot lock"));
                }
            }
            work::check()?;
        }
    }
}
