//! The calls that change what is on disk. They all pass through here, so that a test can record
//! each one or make it fail.

use std::fs::File;
use std::io::{self, ErrorKind, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use super::system;

/// A call that is about to be made. `file` is a number that tells open files apart.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "internals"), allow(dead_code))]
#[allow(missing_docs, reason = "the fields are named by their variant's text")]
pub enum Call<'a> {
    /// Writes `bytes` at `offset`. If it is made to fail, half of them are written.
    Write {
        file: u64,
        offset: u64,
        bytes: &'a [u8],
    },
    /// Cuts the file down to `size` bytes.
    Truncate { file: u64, size: u64 },
    /// Makes the file's earlier writes durable.
    Sync { file: u64 },
    /// Puts the file in the place of another.
    Rename { file: u64 },
    /// Makes the folder's earlier renames durable.
    SyncFolder,
}

/// A file that is open for writing, with the path that it has or is to take.
pub(super) struct DiskFile {
    pub(super) file: File,
    pub(super) path: PathBuf,
    number: u64,
}

impl DiskFile {
    pub(super) fn new(file: File, path: PathBuf) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        let number = NEXT.fetch_add(1, Ordering::Relaxed);
        Self { file, path, number }
    }

    pub(super) fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let allowed = self.announce(Call::Write {
            file: self.number,
            offset,
            bytes,
        });
        let count = match allowed {
            Ok(()) => bytes.len(),
            Err(_) => bytes.len() / 2,
        };
        (&self.file).seek(SeekFrom::Start(offset))?;
        (&self.file).write_all(&bytes[..count])?;
        allowed
    }

    pub(super) fn truncate(&self, size: u64) -> io::Result<()> {
        let file = self.number;
        self.announce(Call::Truncate { file, size })?;
        self.file.set_len(size)
    }

    /// `fdatasync`: the bytes and the size.
    pub(super) fn sync_data(&self) -> io::Result<()> {
        self.announce(Call::Sync { file: self.number })?;
        self.file.sync_data()
    }

    /// `fsync`: the owner and the permissions too.
    pub(super) fn sync_all(&self) -> io::Result<()> {
        self.announce(Call::Sync { file: self.number })?;
        self.file.sync_all()
    }

    /// Gives the file its path, in place of the temporary name `from`.
    pub(super) fn rename(&self, from: &Path) -> io::Result<()> {
        self.announce(Call::Rename { file: self.number })?;
        system::replace(from, &self.path)
    }

    /// Makes a rename durable, where the folder can be opened and its file system can sync it.
    pub(super) fn sync_folder(&self) -> io::Result<()> {
        self.announce(Call::SyncFolder)?;
        let Ok(folder) = system::open_folder(folder_of(&self.path)) else {
            return Ok(());
        };
        folder.sync_all().or_else(|error| match error.kind() {
            ErrorKind::InvalidInput | ErrorKind::Unsupported => Ok(()),
            // Windows documents no way to sync a folder, and its file systems refuse in many ways.
            _ if cfg!(windows) => Ok(()),
            _ => Err(error),
        })
    }

    /// Writes to the file as to a stream, from its start.
    pub(super) fn stream(&self) -> Stream<'_> {
        Stream {
            disk: self,
            offset: 0,
        }
    }

    #[cfg(feature = "internals")]
    fn announce(&self, call: Call<'_>) -> io::Result<()> {
        watching::announce(folder_of(&self.path), call)
    }

    #[cfg(not(feature = "internals"))]
    fn announce(&self, _call: Call<'_>) -> io::Result<()> {
        Ok(())
    }
}

/// See [`DiskFile::stream`].
pub(super) struct Stream<'a> {
    disk: &'a DiskFile,
    offset: u64,
}

impl Write for Stream<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.disk.write_at(self.offset, bytes)?;
        self.offset += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Stream<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Start(offset) = to else {
            return Err(ErrorKind::Unsupported.into());
        };
        self.offset = offset;
        Ok(offset)
    }
}

pub(super) fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// The seam for tests and benchmarks.
#[cfg(feature = "internals")]
pub(crate) mod watching {
    use std::sync::atomic::AtomicBool;
    use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

    use super::{Call, Ordering, Path, PathBuf, io};

    type Watcher = Arc<dyn Fn(Call<'_>) -> io::Result<()> + Send + Sync>;

    /// Keeps a program that watches nothing away from the lock, which a fork could copy while held.
    static USED: AtomicBool = AtomicBool::new(false);

    fn watchers() -> MutexGuard<'static, Vec<(PathBuf, Watcher)>> {
        static WATCHERS: Mutex<Vec<(PathBuf, Watcher)>> = Mutex::new(Vec::new());
        WATCHERS.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Ends a [`watch`] when it is dropped.
    #[must_use]
    pub struct Watch(PathBuf);

    /// Shows `watcher` each call that any thread is about to make in `folder`. An error that it
    /// returns becomes that call's.
    pub fn watch(
        folder: &Path,
        watcher: impl Fn(Call<'_>) -> io::Result<()> + Send + Sync + 'static,
    ) -> io::Result<Watch> {
        let folder = folder.canonicalize()?;
        USED.store(true, Ordering::Release);
        watchers().push((folder.clone(), Arc::new(watcher)));
        Ok(Watch(folder))
    }

    impl Drop for Watch {
        fn drop(&mut self) {
            watchers().retain(|(folder, _)| *folder != self.0);
        }
    }

    pub(super) fn announce(folder: &Path, call: Call<'_>) -> io::Result<()> {
        if !USED.load(Ordering::Acquire) {
            return Ok(());
        }
        let watcher = watchers()
            .iter()
            .find(|(watched, _)| watched == folder)
            .map(|(_, watcher)| watcher.clone());
        watcher.map_or(Ok(()), |watcher| watcher(call))
    }
}
