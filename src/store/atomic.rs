//! Replaces a file all at once: write a draft, sync it, rename it, and sync the folder.

use std::fs::{self, File, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::disk::{DiskFile, folder_of};
use super::system::is_at;
use super::{access, lock};
use crate::support::{Error, Result, work};

/// How many saves to one path may be under way at once.
const SLOTS: u32 = 4096;

/// Makes `path` hold what `write` writes, or, on any failure, leaves it and its folder as they
/// were.
///
/// A device or a pipe cannot be replaced, so it is written to directly.
#[cfg(feature = "cli")]
pub(crate) fn replace(path: &Path, write: impl FnOnce(&File) -> Result<()>) -> Result<()> {
    match Target::open(path)? {
        Target::Stream(file) => write(&file),
        Target::Draft(draft) => {
            write(&draft.disk.file)?;
            draft.commit(path)
        }
    }
}

/// Where the bytes that are meant for a path are written.
pub(super) enum Target {
    /// A device or a pipe, which cannot be replaced.
    Stream(File),
    Draft(Draft),
}

impl Target {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let io = |error| Error::io(path, error);
        // Opening the old file refuses a folder, and a file that the user may not write to.
        let old = match OpenOptions::new().write(true).open(path) {
            Ok(file) if file.metadata().map_err(io)?.is_file() => Some(file),
            Ok(file) => return Ok(Self::Stream(file)),
            Err(error) if error.kind() == ErrorKind::NotFound && path.file_name().is_some() => None,
            Err(error) => return Err(io(error)),
        };
        let target = follow_links(path);
        // The link in `/proc` for a deleted file opens it, but reads as a name that was never the
        // file's.
        if old.is_some() && !target.exists() && path.exists() {
            return Err(io(io::Error::other(
                "found a file that is in no folder, so it cannot be replaced",
            )));
        }
        Draft::new(target, old.as_ref())
            .map(Self::Draft)
            .map_err(io)
    }
}

/// Where a chain of symbolic links ends, whether or not a file is there.
fn follow_links(path: &Path) -> PathBuf {
    let next = |link: &PathBuf| Some(folder_of(link).join(fs::read_link(link).ok()?));
    std::iter::successors(Some(path.to_owned()), next)
        .take(64)
        .last()
        .unwrap_or_default()
}

/// The new file, until it takes the target's place. It stays locked, which tells it from a dead
/// save's.
pub(super) struct Draft {
    /// On Linux a draft has no name until it is whole, so a killed save leaves nothing behind.
    /// This field is dropped first, so the name goes while the file is still locked.
    name: TemporaryName,
    pub(super) disk: DiskFile,
}

/// A name that is removed when this is dropped, with the file that it must still lead to.
struct TemporaryName(Option<(PathBuf, File)>);

impl Draft {
    /// An empty draft for `target`, where `old` is now.
    pub(super) fn new(target: PathBuf, old: Option<&File>) -> io::Result<Self> {
        let draft = match unnamed::create(folder_of(&target)) {
            Some(file) => {
                let _ = file.try_lock();
                Self {
                    name: TemporaryName(None),
                    disk: DiskFile::new(file, target),
                }
            }
            None => Self::named(target)?,
        };
        old.map_or(Ok(()), |old| draft.inherit(old))?;
        Ok(draft)
    }

    fn named(target: PathBuf) -> io::Result<Self> {
        let (name, file) = claim_name(&target, |name| {
            let file = File::create_new(name)?;
            // Until it is locked, another save may take it for a dead one's and remove it.
            let taken =
                matches!(file.try_lock(), Err(fs::TryLockError::WouldBlock)) || !is_at(&file, name);
            if taken {
                Err(ErrorKind::AlreadyExists.into())
            } else {
                Ok(file)
            }
        })?;
        Ok(Self {
            name: TemporaryName(Some((name, file.try_clone()?))),
            disk: DiskFile::new(file, target),
        })
    }

    pub(super) fn inherit(&self, old: &File) -> io::Result<()> {
        access::inherit(&self.disk.file, old)
    }

    /// Syncs the draft, renames it and syncs its folder. Messages call the target `path`.
    pub(super) fn commit(self, path: &Path) -> Result<()> {
        let io = |error| Error::io(path, error);
        self.disk.sync_all().map_err(io)?;
        work::check()?;
        let disk = self.rename().map_err(io)?;
        // A child that was forked meanwhile would keep the lock, and so keep writers out.
        let _ = disk.file.unlock();
        disk.sync_folder().map_err(|error| {
            let message = format!("saved, but its folder could not be synced: {error}");
            io(io::Error::new(error.kind(), message))
        })
    }

    /// Puts the draft in the target's place. It stays locked, unless that would shut readers out.
    pub(super) fn rename(mut self) -> io::Result<DiskFile> {
        let DiskFile { file, path, .. } = &self.disk;
        let name = match &self.name.0 {
            Some((name, _)) => name.clone(),
            None => {
                let handle = file.try_clone()?;
                let (name, ()) = claim_name(path, |name| unnamed::link(file, name))?;
                self.name.0 = Some((name.clone(), handle));
                name
            }
        };
        if !is_at(file, &name) {
            return Err(io::Error::other(
                "another program removed the temporary file",
            ));
        }
        if lock::are_mandatory(path) {
            let _ = file.unlock();
        }
        self.disk.rename(&name)?;
        self.name.0 = None;
        Ok(self.disk)
    }
}

impl Drop for TemporaryName {
    fn drop(&mut self) {
        if let Some((name, file)) = &self.0
            && is_at(file, name)
        {
            let _ = fs::remove_file(name);
        }
    }
}

/// Calls `create` with hidden names beside `target` until one is free, removing dead saves' drafts.
fn claim_name<T>(
    target: &Path,
    create: impl Fn(&Path) -> io::Result<T>,
) -> io::Result<(PathBuf, T)> {
    let tag = crc32fast::hash(target.file_name().unwrap_or_default().as_encoded_bytes());
    for slot in 0..SLOTS {
        let name = folder_of(target).join(format!(".nearbit-{tag:08x}-{slot}.tmp"));
        if fs::symlink_metadata(&name).is_ok_and(|metadata| metadata.is_file())
            && let Ok(draft) = OpenOptions::new().write(true).open(&name)
            && draft.try_lock().is_ok()
            && is_at(&draft, &name)
        {
            let _ = fs::remove_file(&name);
        }
        match create(&name) {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {}
            created => return Ok((name, created?)),
        }
    }
    Err(io::Error::other(format!(
        "{SLOTS} other saves to this path are under way"
    )))
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    use super::{File, Path, io};

    /// A file without a name in `folder`, if its file system has them and one could be named later.
    pub(super) fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::from_raw_mode(0o666)).ok()?);
        Path::new(&handle(&file)).exists().then_some(file)
    }

    pub(super) fn link(file: &File, name: &Path) -> io::Result<()> {
        Ok(rustix::fs::linkat(
            CWD,
            handle(file),
            CWD,
            name,
            AtFlags::SYMLINK_FOLLOW,
        )?)
    }

    fn handle(file: &File) -> String {
        format!("/proc/self/fd/{}", file.as_raw_fd())
    }
}

#[cfg(not(target_os = "linux"))]
mod unnamed {
    use super::{ErrorKind, File, Path, io};

    pub(super) fn create(_folder: &Path) -> Option<File> {
        None
    }

    pub(super) fn link(_file: &File, _name: &Path) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn named_drafts_keep_apart_and_clear_up_after_dead_saves() {
        let folder = tempfile::tempdir().unwrap();
        let target = folder.path().join("index");
        let files = || fs::read_dir(folder.path()).unwrap().count();

        let mut dead = Draft::named(target.clone()).unwrap();
        dead.name.0 = None;
        dead.disk.file.unlock().unwrap();
        assert_eq!(files(), 1);

        let first = Draft::named(target.clone()).unwrap();
        let second = Draft::named(target.clone()).unwrap();
        assert_eq!(files(), 2);
        (&first.disk.file).write_all(b"first").unwrap();
        (&second.disk.file).write_all(b"second").unwrap();
        first.commit(&target).unwrap();
        drop(second);
        assert_eq!(
            (files(), fs::read(&target).unwrap()),
            (1, b"first".to_vec())
        );
    }
}
