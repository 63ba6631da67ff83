//! Replaces a file all at once: write a draft, sync it, rename it, and sync the folder.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::support::{Error, Result, work};

/// How many saves to one path may be under way at once.
const SLOTS: u32 = 4096;

/// Makes `path` hold what `write` writes, or, on any failure, leaves it and its folder as they were.
///
/// A device or a pipe cannot be replaced, so it is written to directly.
pub(crate) fn replace(path: &Path, write: impl FnOnce(&File) -> Result<()>) -> Result<()> {
    let io = |error| Error::io(path, error);
    // Opening the old file refuses a folder, and a file that the user may not write to.
    let old = match OpenOptions::new().write(true).open(path) {
        Ok(file) => match file.metadata().map_err(io)? {
            metadata if metadata.is_file() => Some(metadata),
            _ => return write(&file),
        },
        Err(error) if error.kind() == ErrorKind::NotFound && path.file_name().is_some() => None,
        Err(error) => return Err(io(error)),
    };
    let target = follow_links(path);
    // The link in `/proc` for a deleted file opens it, but reads as a name that was never the file's.
    if old.is_some() && !target.exists() && path.exists() {
        return Err(io(io::Error::other(
            "found a file that is in no folder, so it cannot be replaced",
        )));
    }
    let draft = Draft::new(target).map_err(io)?;
    if let Some(old) = &old {
        inherit(&draft.file, old);
    }
    write(&draft.file)?;
    draft.file.sync_all().map_err(io)?;
    work::check()?;
    draft.commit().map_err(io)
}

/// Where a chain of symbolic links ends, whether or not a file is there.
fn follow_links(path: &Path) -> PathBuf {
    let next = |link: &PathBuf| Some(folder_of(link).join(fs::read_link(link).ok()?));
    std::iter::successors(Some(path.to_owned()), next)
        .take(64)
        .last()
        .unwrap_or_default()
}

fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// Gives `file` the owner and permissions of the one it replaces, as far as the system allows.
fn inherit(file: &File, old: &Metadata) {
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        let _ = fchown(file, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(file, None, Some(old.gid())));
    }
    let _ = file.set_permissions(old.permissions());
}

/// The new file, until it takes the target's place. It stays locked, which tells it from a dead save's.
struct Draft {
    file: File,
    target: PathBuf,
    /// On Linux a draft has no name until it is whole, so a killed save leaves nothing behind.
    name: Option<PathBuf>,
}

impl Draft {
    fn new(target: PathBuf) -> io::Result<Self> {
        match unnamed::create(folder_of(&target)) {
            Some(file) => {
                let _ = file.try_lock();
                Ok(Self {
                    file,
                    target,
                    name: None,
                })
            }
            None => Self::named(target),
        }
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
            file,
            target,
            name: Some(name),
        })
    }

    fn commit(mut self) -> io::Result<()> {
        let name = match self.name.take() {
            Some(name) => name,
            None => claim_name(&self.target, |name| unnamed::link(&self.file, name))?.0,
        };
        if !is_at(&self.file, &name) {
            return Err(io::Error::other(
                "another program removed the temporary file",
            ));
        }
        fs::rename(self.name.insert(name), &self.target)?;
        self.name = None;
        let unsynced = |error: io::Error| {
            io::Error::new(
                error.kind(),
                format!("saved, but its folder could not be synced: {error}"),
            )
        };
        sync_folder(folder_of(&self.target)).map_err(unsynced)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(name) = self.name.as_ref().filter(|name| is_at(&self.file, name)) {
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

/// Whether `path` still leads to `file`.
pub(super) fn is_at(file: &File, path: &Path) -> bool {
    #[cfg(unix)]
    let identity = |metadata: Metadata| {
        use std::os::unix::fs::MetadataExt;
        (metadata.dev(), metadata.ino())
    };
    #[cfg(not(unix))]
    let identity = |metadata: Metadata| (metadata.len(), metadata.modified().ok());
    matches!((file.metadata().map(identity), fs::metadata(path).map(identity)), (Ok(a), Ok(b)) if a == b)
}

/// Makes a rename durable, where the folder can be opened and its file system can sync it.
fn sync_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder).map(|folder| folder.sync_all()) {
        Ok(Err(error))
            if !matches!(
                error.kind(),
                ErrorKind::InvalidInput | ErrorKind::Unsupported
            ) =>
        {
            Err(error)
        }
        _ => Ok(()),
    }
}

#[cfg(target_os = "linux")]
mod unnamed {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    use super::{File, Path, io};

    /// A file without a name in `folder`, if its file system has them and one could be named later.
    pub(super) fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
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
        dead.name = None;
        dead.file.unlock().unwrap();
        assert_eq!(files(), 1);

        let (first, second) = (
            Draft::named(target.clone()).unwrap(),
            Draft::named(target.clone()).unwrap(),
        );
        assert_eq!(files(), 2);
        (&first.file).write_all(b"first").unwrap();
        (&second.file).write_all(b"second").unwrap();
        first.commit().unwrap();
        drop(second);
        assert_eq!(
            (files(), fs::read(&target).unwrap()),
            (1, b"first".to_vec())
        );
    }
}
