//! The one writer of a file: it appends records, and rewrites the file when its owner asks.
//!
//! A rewrite has two steps, so that appends can go on during the slow one. [`Rewrite::write`] saves
//! the value as it was when the rewrite began. [`Journal::finish`] then copies the records that
//! have been appended since, and renames the result into place.

use std::fs::OpenOptions;
use std::io::{self, Read, Seek};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::atomic::Draft;
use super::container::Container;
use super::disk::DiskFile;
use super::layout::Header;
use super::lock::{Busy, Lock};
use super::log::{Log, Position};
use super::stored::{Stored, write_file};
use super::system::{despite_replacement, has_other_names, is_at, means_mapped};
use super::witness;
use crate::support::{Error, Result, work};

/// A file that is open for changes. A forked child may drop it, and must not use it.
pub(crate) struct Journal {
    /// The path as it was given, for messages.
    name: PathBuf,
    disk: DiskFile,
    lock: Lock,
    header: Header,
    /// The end of the last record that is durable.
    end: Position,
    /// Whether a torn or failed record may lie beyond `end`.
    stray_tail: bool,
    /// Whether the rename that gave the file its name may not be durable.
    unsynced_name: bool,
}

/// A rewrite that has begun. It needs no lock until it is finished.
pub(crate) struct Rewrite {
    name: PathBuf,
    draft: Draft,
    /// The place in the old file that the value stands for.
    start: Position,
}

/// A rewrite whose slow step is done.
pub(crate) struct Written {
    rewrite: Rewrite,
    header: Header,
}

/// The file that a rewrite has replaced. Dropping it frees its blocks, which takes a while.
pub(crate) struct Retired {
    _disk: DiskFile,
    _lock: Option<Lock>,
}

impl Journal {
    /// Takes the file's lock, and then reads it.
    pub(crate) fn open(
        path: &Path,
        mapped: bool,
        busy: Busy<'_>,
    ) -> Result<(Self, Arc<Container>)> {
        let io = |error| Error::io(path, error);
        let metadata = despite_replacement(path, || path.metadata());
        if !metadata.map_err(io)?.is_file() {
            let reason = "found a folder, pipe or device, expected a file to write changes to";
            return Err(io(io::Error::other(reason)));
        }
        let lock = Lock::acquire(path, busy)?;
        let real_path = path.canonicalize().map_err(io)?;
        let file = OpenOptions::new().read(true).write(true).open(&real_path);
        let file = file.map_err(io)?;
        let container = Container::of_file(&file, path, mapped)?;
        let end = container.end();
        let journal = Self {
            name: path.to_owned(),
            header: Header::read(&file, path)?,
            stray_tail: file.metadata().map_err(io)?.len() > end.offset(),
            disk: DiskFile::new(file, real_path),
            lock,
            end,
            unsynced_name: true,
        };
        // A writer that was killed may have left its last record in the system's cache alone.
        journal.disk.sync_data().map_err(io)?;
        Ok((journal, container))
    }

    pub(crate) fn name(&self) -> &Path {
        &self.name
    }

    /// The file's path, absolute and without links.
    pub(crate) fn real_path(&self) -> &Path {
        &self.disk.path
    }

    pub(crate) fn end(&self) -> Position {
        self.end
    }

    /// Appends one record, with one write and one sync. After a failure the file is as it was.
    ///
    /// `confirm` is called once the record is durable, and takes it back by failing.
    pub(crate) fn append(
        &mut self,
        contents: &[u8],
        confirm: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        self.settle()?;
        self.leave_hard_links()?;
        let mut end = self.end;
        let mut record = Vec::new();
        end.frame(contents, &mut record)?;
        self.announce_log().map_err(|error| self.failed(error))?;

        self.stray_tail = true;
        let written = self
            .disk
            .write_at(self.end.offset(), &record)
            .and_then(|()| self.disk.sync_data())
            .and_then(|()| self.check_place())
            .map_err(|error| self.failed(error));
        if let Err(error) = written.and_then(|()| confirm()) {
            // If this fails too, the next call tries again before it does anything else.
            let _ = self.cut_tail();
            return Err(error);
        }
        self.stray_tail = false;
        self.end = end;
        Ok(())
    }

    /// Makes sure that the file is still ours, and durably holds our records and no more.
    pub(crate) fn settle(&mut self) -> Result<()> {
        self.try_to_settle().map_err(|error| self.failed(error))
    }

    /// Takes back a failed record that is still there. The lock ends when the journal is dropped.
    pub(crate) fn close(&mut self) -> Result<()> {
        match self.stray_tail {
            true => self.cut_tail().map_err(|error| self.failed(error)),
            false => Ok(()),
        }
    }

    fn try_to_settle(&mut self) -> io::Result<()> {
        self.check_place()?;
        if self.stray_tail {
            self.cut_tail()?;
        }
        // Where there are no locks, this is what notices a second writer.
        if self.disk.file.metadata()?.len() != self.end.offset() {
            return Err(io::Error::other(
                "another program has written to the file; open it again",
            ));
        }
        if self.unsynced_name {
            self.disk.sync_folder()?;
            self.unsynced_name = false;
        }
        Ok(())
    }

    /// A record in a file that has lost its name would be lost with it.
    fn check_place(&self) -> io::Result<()> {
        match is_at(&self.disk.file, &self.disk.path) {
            true => Ok(()),
            false => Err(io::Error::other(
                "the file has been replaced, moved or deleted since it was opened for writing; \
                 open it again",
            )),
        }
    }

    fn cut_tail(&mut self) -> io::Result<()> {
        match self.disk.truncate(self.end.offset()) {
            Ok(()) => self.disk.sync_data()?,
            Err(error) if means_mapped(&error) => {
                self.move_to_copy()?;
                self.disk.sync_folder()?;
            }
            Err(error) => return Err(error),
        }
        self.stray_tail = false;
        Ok(())
    }

    /// Raises the version to 2, durably, before there is a record that version 1 would call damage.
    /// The header lies in one sector, so a crash leaves the old one or the new one.
    fn announce_log(&mut self) -> io::Result<()> {
        if self.header.has_log() {
            return Ok(());
        }
        let header = self.header.with_log();
        if let Err(error) = self.disk.write_at(0, header.bytes()) {
            let _ = self.disk.write_at(0, self.header.bytes());
            return Err(error);
        }
        self.disk.sync_data()?;
        self.header = header;
        Ok(())
    }

    /// Moves to a copy of the file if it has other names, such as a backup's, which must not
    /// change.
    fn leave_hard_links(&mut self) -> Result<()> {
        if !has_other_names(&self.disk.file) {
            return Ok(());
        }
        self.move_to_copy().map_err(|error| self.failed(error))?;
        self.settle()
    }

    /// Replaces the file by a copy of it that ends with our last record.
    fn move_to_copy(&mut self) -> io::Result<()> {
        let draft = Draft::new(self.disk.path.clone(), Some(&self.disk.file))?;
        (&self.disk.file).rewind()?;
        let mut ours = (&self.disk.file).take(self.end.offset());
        io::copy(&mut ours, &mut draft.disk.stream())?;
        self.sync_draft(&draft)?;
        self.adopt(draft).map(drop)
    }

    /// Begins a rewrite, for a value that has every record so far.
    pub(crate) fn begin_rewrite(&mut self) -> Result<Rewrite> {
        self.settle()?;
        let draft = Draft::new(self.disk.path.clone(), Some(&self.disk.file));
        Ok(Rewrite {
            name: self.name.clone(),
            draft: draft.map_err(|error| self.failed(error))?,
            start: self.end,
        })
    }

    /// Puts the rewritten file in the old one's place, or on failure leaves the old one as it was.
    /// No other rewrite may have been finished since this one began.
    ///
    /// The rename is durable once [`Self::settle`] has succeeded, which every later change awaits.
    pub(crate) fn finish(&mut self, written: Written) -> Result<Retired> {
        let Written {
            rewrite,
            mut header,
        } = written;
        self.settle()?;
        let recent = Log::read(&self.disk.file, &self.name, rewrite.start)?;
        if recent.end() != self.end {
            let reason = "the latest changes do not read back as they were written";
            return Err(self.failed(io::Error::other(reason)));
        }
        let mut end = Position::start(&header);
        let mut records = Vec::new();
        for contents in recent.records() {
            end.frame(contents, &mut records)?;
        }
        let draft = rewrite.draft;
        if !records.is_empty() {
            header = header.with_log();
            let appended = draft.disk.write_at(end.log_start(), &records);
            appended
                .and_then(|()| draft.disk.write_at(0, header.bytes()))
                .map_err(|error| self.failed(error))?;
        }
        self.sync_draft(&draft)
            .map_err(|error| self.failed(error))?;
        work::last_check()?;
        let retired = self.adopt(draft).map_err(|error| self.failed(error))?;
        self.header = header;
        self.end = end;
        Ok(retired)
    }

    fn sync_draft(&self, draft: &Draft) -> io::Result<()> {
        // The permissions may have been changed since the draft was made.
        draft.inherit(&self.disk.file)?;
        draft.disk.sync_all()
    }

    /// Renames a synced draft over the file. It is locked already, so no other writer gets in.
    fn adopt(&mut self, draft: Draft) -> io::Result<Retired> {
        if !has_other_names(&self.disk.file) {
            witness::leave_trace(&self.disk.file);
        }
        let lock = self.lock.successor(&draft.disk.file)?;
        self.check_place()?;
        let disk = draft.rename()?;
        self.unsynced_name = true;
        Ok(Retired {
            _disk: std::mem::replace(&mut self.disk, disk),
            _lock: lock.map(|lock| std::mem::replace(&mut self.lock, lock)),
        })
    }

    fn failed(&self, error: io::Error) -> Error {
        Error::io(&self.name, error)
    }
}

impl Rewrite {
    /// The slow step.
    pub(crate) fn write<T: Stored>(self, value: &T) -> Result<Written> {
        let header = write_file(value, &self.draft.disk, &self.name)?;
        let synced = self.draft.disk.sync_data();
        synced.map_err(|error| Error::io(&self.name, error))?;
        Ok(Written {
            rewrite: self,
            header,
        })
    }
}
