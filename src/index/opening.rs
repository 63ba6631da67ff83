//! Opens an index that stays tied to its file: as its one writer, or as a reader that follows it.

use std::path::Path;

use super::common::AnyIndex;
use super::shared::Shared;
use crate::engine::{Attachment, Handle, Snapshot};
use crate::store::{Busy, Container};
use crate::support::Result;

/// How [`Shared::open_with`] opens a file.
#[derive(Clone, Debug)]
#[must_use]
pub struct OpenOptions {
    write: bool,
    mapped: bool,
}

impl Default for OpenOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl OpenOptions {
    /// For reading, and mapped.
    pub fn new() -> Self {
        Self {
            write: false,
            mapped: true,
        }
    }

    /// With `true`, every add, removal and tuning is on disk when it returns, whole or not at all.
    /// A file has one such writer at a time. Its maintenance is in the background at first.
    pub fn write(mut self, write: bool) -> Self {
        self.write = write;
        self
    }

    /// With `false`, the whole file is read into memory and checked, so that nothing that is done
    /// to it later can harm this process.
    pub fn mapped(mut self, mapped: bool) -> Self {
        self.mapped = mapped;
        self
    }

    pub(crate) fn open(&self, path: &Path) -> Result<(std::sync::Arc<Container>, Attachment)> {
        Attachment::open(path, self.mapped, self.write.then_some(Busy::Fail))
    }
}

impl<I: AnyIndex> Shared<I> {
    /// Opens a saved index as a reader, which [`refresh`](Self::refresh) keeps up to date.
    ///
    /// # Errors
    /// As [`open`](crate::open), and if the file holds another kind of index.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, &OpenOptions::new())
    }

    /// Opens a saved index, perhaps for durable changes.
    ///
    /// ```
    /// use nearbit::{Index, OpenOptions, Shared};
    /// # let folder = tempfile::tempdir()?;
    /// # let path = folder.path().join("codes.nearbit");
    ///
    /// Index::new(8)?.save(&path)?;
    /// let writer = Shared::<Index>::open_with(&path, &OpenOptions::new().write(true))?;
    /// let reader = Shared::<Index>::open(&path)?;
    /// writer.add(&[0x0F])?; // on disk now
    /// reader.refresh()?;
    /// assert_eq!(reader.snapshot().len(), 1);
    /// writer.close()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// As [`Self::open`]. If another writer has the file, at once: the
    /// [`io_error`](crate::Error::io_error) is then of the kind
    /// [`WouldBlock`](std::io::ErrorKind::WouldBlock).
    pub fn open_with(path: impl AsRef<Path>, options: &OpenOptions) -> Result<Self> {
        let (container, file) = options.open(path.as_ref())?;
        let snapshot: Snapshot<I::Space> = container.read()?;
        Ok(Self::of(Handle::attached(snapshot.into(), file)))
    }

    /// Ties an index to the file that it has just been read from. For the Python package;
    /// not covered by any promise.
    #[cfg(feature = "internals")]
    #[doc(hidden)]
    pub fn attached(index: I, file: Attachment) -> Self {
        Self::of(Handle::attached(index.engine().snapshot(), file))
    }

    /// Takes in the changes that a writer has made to the file, also if it has been rewritten or
    /// replaced. Returns whether there were any. Searches go on meanwhile.
    ///
    /// # Errors
    /// If the index was not opened from a file, or has unsaved changes while the file has changed
    /// too. If the file is gone, damaged or now of another kind. The index then stays as it was.
    pub fn refresh(&self) -> Result<bool> {
        self.handle().refresh()
    }

    /// Saves the index as it is now. Searches and changes go on meanwhile. A writer that saves to
    /// its own file ends the log there, and stays its writer.
    ///
    /// # Errors
    /// As [`Index::save`](crate::Index::save).
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        self.handle().save(path.as_ref())
    }

    /// As [`Index::would_erase`](crate::Index::would_erase). It is false for a writer's own file.
    pub fn would_erase(&self, path: impl AsRef<Path>) -> bool {
        self.handle().would_erase(path.as_ref())
    }

    /// Lets the next writer in. Searches go on, and changes through any clone fail from now on.
    /// It does nothing unless the index was opened for writing.
    ///
    /// It first does a rewrite that is due, unless maintenance is manual. Dropping the last clone
    /// gives the file up without that. No change is lost either way.
    ///
    /// # Errors
    /// If that rewrite fails. The index is closed all the same.
    pub fn close(&self) -> Result<()> {
        self.handle().close()
    }
}
