//! Ties a handle to the file that it was opened from: refreshing, saving and closing.

use std::path::Path;
use std::sync::Arc;

use super::calls::Handle;
use super::durable::{Attachment, Durable};
use super::setting::Maintenance;
use crate::engine::policy::Lane;
use crate::engine::snapshot::Snapshot;
use crate::method::Searchable;
use crate::store::{self, Container, News, news};
use crate::support::work::{self, unstoppable};
use crate::support::{Result, invalid};

fn same_file(ours: &Path, other: &Path) -> bool {
    matches!((ours.canonicalize(), other.canonicalize()), (Ok(a), Ok(b)) if a == b)
}

impl<S: Searchable> Handle<S> {
    /// A handle on the snapshot that was read from `file`.
    pub(crate) fn attached(snapshot: Arc<Snapshot<S>>, file: Attachment) -> Self {
        let maintenance = match file.durable {
            Some(_) => Maintenance::Background,
            None => Maintenance::Inline,
        };
        Self::with(snapshot, Some(file), maintenance)
    }

    /// Takes in what a writer has done to the file. Returns whether there was anything.
    pub(crate) fn refresh(&self) -> Result<bool> {
        let Some(file) = &self.state.file else {
            return Err(invalid!(
                "refresh: found an index that was made in memory, expected one opened from a file"
            ));
        };
        let locks = self.state.locks();
        let mut writer = locks.writer.take()?;
        let old = self.snapshot();
        let is_writer = self.state.durable().is_some_and(Durable::is_open);
        let Some(source) = old.source.filter(|_| !is_writer) else {
            return Ok(false);
        };
        let news = news(&file.path, source.end)?;
        let has_changed = !matches!(news, News::Unchanged);
        let mut draft = match news {
            News::Unchanged => Snapshot::clone(&old),
            _ if source.clock != old.history.now => {
                return Err(invalid!(
                    "{}: both the file and this index have changed since it was read; \
                     open it again, with write if its changes should be kept",
                    file.path.display()
                ));
            }
            News::Appended(log) => {
                let mut draft = Snapshot::clone(&old);
                let replayed = draft.replay_log(&log, &mut writer.spare);
                replayed.map_err(|error| store::blame(error, &file.path))?;
                draft.origin = draft.origin.advanced(log.end());
                draft
            }
            News::Replaced => old.reopen(file)?,
        };
        if self.maintenance() == Maintenance::Inline {
            draft.maintain_inline(writer.claimed)?;
        }
        work::last_check()?;
        self.state.publish(draft);
        self.worker().wake(&mut writer);
        Ok(has_changed)
    }

    /// The writing end, if it is open and `path` leads to its file.
    fn writer_of(&self, path: &Path) -> Option<&Durable> {
        let durable = self.state.durable()?;
        (durable.is_open() && same_file(&durable.real_path, path)).then_some(durable)
    }

    pub(crate) fn would_erase(&self, path: &Path) -> bool {
        self.writer_of(path).is_none() && self.snapshot().origin.would_erase(path)
    }

    /// A writer's save to its own file is a rewrite, so it goes on writing to the new one.
    pub(crate) fn save(&self, path: &Path) -> Result<()> {
        let locks = self.state.locks();
        if let Some(durable) = self.writer_of(path) {
            locks.writer.ensure_not_nested()?;
            let _lane = locks.lanes[Lane::Rebuild as usize].take()?;
            return self.state.rewrite(durable, &locks);
        }
        let saved = self.snapshot();
        let end = store::save(&*saved, path)?;
        let is_own = |file: &Attachment| same_file(&file.path, path);
        // A later `refresh` goes on from what has just been saved.
        if let Some(end) = end.filter(|_| self.state.file.as_ref().is_some_and(is_own))
            && let Ok(_writer) = unstoppable(|| locks.writer.take())
        {
            let mut draft = self.state.draft();
            draft.source = Some(saved.saved_as(end));
            self.state.publish(draft);
        }
        Ok(())
    }

    /// Waits for a rewrite that is running, and does one that is due.
    #[cfg(feature = "cli")]
    pub(crate) fn rewrite_if_due(&self) -> Result<()> {
        self.worker().rewrite_now_if_due(&self.state.locks())
    }

    /// Gives up the file, even after an error. Searches go on, and changes fail.
    pub(crate) fn close(&self) -> Result<()> {
        let Some(durable) = self.state.durable() else {
            return Ok(());
        };
        let locks = self.state.locks();
        locks.writer.ensure_not_nested()?;
        // A writer that never lives long must still keep its file in bounds.
        let rewritten = match self.maintenance() {
            Maintenance::Manual => Ok(()),
            _ if self.snapshot().rewrite_wanted() => self.worker().rewrite_now_if_due(&locks),
            _ => Ok(()),
        };
        let _writer = unstoppable(|| locks.writer.take())?;
        let Some(mut journal) = durable.take() else {
            return rewritten;
        };
        self.snapshot()
            .origin
            .agrees_with(journal.real_path(), journal.end());
        rewritten.and(journal.close())
    }
}

impl<S: Searchable> Snapshot<S> {
    /// Reads a file that has been replaced, as this snapshot's successor.
    fn reopen(&self, file: &Attachment) -> Result<Self> {
        let mut new: Self = Container::open_as(&file.path, file.mapped)?.read()?;
        let shape =
            |snapshot: &Self| store::to_bytes(&Self::new(snapshot.space.with_learned(&[])?));
        if shape(&new)? != shape(self)? {
            return Err(invalid!(
                "{}: it now holds an index of another width or distance; open it again",
                file.path.display()
            ));
        }
        // Maintenance that is under way compares its clock with the draft's, so that runs on.
        let history = &mut new.history;
        history.generation += self.history.generation + 1;
        history.now += self.history.now;
        history.built += self.history.now;
        history.designed += self.history.now;
        if let Some(source) = new.source {
            new.logged(source.end, 0);
        }
        Ok(new)
    }
}
