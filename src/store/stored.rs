//! What a type provides in order to be saved, and the public calls that it gets in return.

use std::io::{self, BufWriter, Cursor, Seek, SeekFrom, Write};
use std::path::Path;

use super::atomic::Target;
use super::container::Container;
use super::disk::DiskFile;
use super::layout::{Header, Kind, damaged, refused};
use super::log::{Log, Position};
use super::origin::Origin;
use super::reader::Reader;
use super::witness::Witness;
use super::writer::{BUFFER, Writer};
use crate::support::{Error, ErrorKind, Result, memory};

/// A type that is the whole content of a file.
pub(crate) trait Stored: Sized {
    const KIND: Kind;

    fn write(&self, writer: &mut Writer<'_>) -> Result<()>;

    /// Takes a time that does not depend on the number of rows. A bad argument counts as damage.
    fn read(reader: &Reader<'_>) -> Result<Self>;

    /// Applies the changes that followed the sections. It is called only if there are some.
    fn replay(&mut self, _log: &Log) -> Result<()> {
        Err(damaged!(
            "it has a log of changes, though it holds {}",
            Self::KIND
        ))
    }

    /// What [`Reader::origin`] gave to [`Self::read`]; the default for a value that was never read.
    fn origin(&self) -> &Origin;

    /// The checks of `verify` that go beyond checksums, and are too slow for [`Self::read`].
    fn verify(&self) -> Result<()> {
        Ok(())
    }
}

impl Container {
    /// Builds the value that the file holds.
    pub(crate) fn read<T: Stored>(&self) -> Result<T> {
        let read = || {
            if self.kind() != T::KIND {
                let found = self.kind();
                return Err(refused(format!("the file holds {found}, not {}", T::KIND)));
            }
            let mut value = Reader::read_all(self, T::read)?;
            if !self.log.is_empty() {
                value.replay(&self.log)?;
            }
            Ok(value)
        };
        read().map_err(|error| self.blame(error))
    }
}

/// Returns where the new file ends, unless it is a pipe or a device.
pub(crate) fn save<T: Stored>(value: &T, path: &Path) -> Result<Option<Position>> {
    match Target::open(path)? {
        // The header is written last, and a pipe cannot go back to it.
        Target::Stream(mut file) => file
            .write_all(&to_bytes(value)?)
            .map(|()| None)
            .map_err(|error| Error::io(path, error)),
        Target::Draft(draft) => {
            // The caller could ask about earlier changes, but not about those made during the save.
            let witness = Witness::of(path);
            let could_know = value.origin().would_erase(path);
            let header = write_file(value, &draft.disk, path)?;
            // The commit's own sync is then quick, so the look comes just before the rename.
            let synced = draft.disk.sync_all();
            synced.map_err(|error| Error::io(path, error))?;
            if !could_know && value.origin().would_erase_durable(path, witness) {
                let message = "its writer changed it during this save, so nothing was saved; \
                               refresh and save again";
                return Err(Error::io(path, io::Error::other(message)));
            }
            draft.commit(path)?;
            let end = Position::start(&header);
            value.origin().agrees_with(path, end);
            Ok(Some(end))
        }
    }
}

/// Fills the empty file `disk`, which messages call `name`.
pub(super) fn write_file<T: Stored>(value: &T, disk: &DiskFile, name: &Path) -> Result<Header> {
    value.origin().verify()?;
    let failed = |error| Error::io(name, error);
    memory::ensure_scratch(BUFFER, "saving")?;
    let mut sink = BufWriter::with_capacity(BUFFER, disk.stream());
    let written = Writer::write_all(&mut sink, &failed, T::KIND, |writer| value.write(writer));
    // Dropped whole, the buffer would try a failed write again.
    drop(sink.into_parts());
    written
}

pub(crate) fn to_bytes<T: Stored>(value: &T) -> Result<Vec<u8>> {
    value.origin().verify()?;
    memory::ensure_scratch(BUFFER, "saving")?;
    let mut buffer = Buffer(Cursor::default());
    let failed = |error: io::Error| Error::new(ErrorKind::TooLarge, error.to_string());
    Writer::write_all(&mut buffer, &failed, T::KIND, |writer| value.write(writer))?;
    Ok(buffer.0.into_inner())
}

/// A file in memory, which reports a lack of memory and does not abort.
struct Buffer(Cursor<Vec<u8>>);

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let vec = self.0.get_mut();
        if vec.capacity() - vec.len() < bytes.len() {
            memory::reserve(vec, bytes.len().max(vec.len() / 2), "the saved bytes")
                .map_err(io::Error::other)?;
        }
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Seek for Buffer {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.0.seek(to)
    }
}

/// Gives a [`Stored`] type the public calls `save`, `open`, `to_bytes` and `from_bytes`.
macro_rules! stored_methods {
    ($type:ty) => {
        impl $type {
            /// Saves this to a file, which may be the one that it was opened from.
            ///
            /// Whenever the process or the machine stops, `path` holds the old file or the new one,
            /// whole. A symbolic link is followed, and a file that is replaced keeps its
            /// permissions, and on Linux its ACL and extended attributes.
            ///
            /// # Errors
            /// If the file cannot be written, or if this was opened from a file that proves to be
            /// damaged. The old file then stays as it was, unless the message says that only
            /// syncing the folder failed.
            pub fn save(&self, path: impl AsRef<std::path::Path>) -> $crate::Result<()> {
                $crate::store::save(self, path.as_ref()).map(drop)
            }

            /// Opens a file that [`Self::save`] wrote. The time follows its log of durable changes,
            /// if it has one, and not its rows.
            ///
            /// The file is mapped and used in place. While it is open it may be deleted, or
            /// replaced by a save or a rename, but no program may write into it or shorten it. Its
            /// large sections are not checked here: [`verify`](crate::verify) does that.
            ///
            /// # Errors
            /// If the file is unreadable, truncated, damaged, of another kind, or from a newer
            /// release.
            pub fn open(path: impl AsRef<std::path::Path>) -> $crate::Result<Self> {
                $crate::store::Container::open(path.as_ref())?.read()
            }

            /// The bytes that [`Self::save`] would write.
            ///
            /// # Errors
            /// If they would not fit in memory, or if this was opened from a file that proves to be
            /// damaged.
            pub fn to_bytes(&self) -> $crate::Result<Vec<u8>> {
                $crate::store::to_bytes(self)
            }

            /// Opens a copy of a saved file's bytes, which need no alignment, and checks every
            /// checksum.
            ///
            /// # Errors
            /// If the bytes are truncated, damaged, of another kind, or from a newer release.
            pub fn from_bytes(bytes: &[u8]) -> $crate::Result<Self> {
                $crate::store::Container::from_bytes(bytes)?.read()
            }
        }
    };
}
pub(crate) use stored_methods;
