//! Durable changes, by group commit as in LevelDB.
//!
//! A writer queues its edit and waits for the writers' turn. Whoever gets the turn leads: it makes
//! the queued edits in one draft, appends them as one record, syncs, publishes, and hands out the
//! results. So threads that write together share a sync, and no search sees what a crash could
//! lose.
//!
//! A group cannot be stopped, since one caller's Ctrl-C must not fail the edits of the others. So
//! whatever is slow stays out of groups: large edits, inline maintenance and rewrites. So does an
//! edit that must be stoppable to its very end, as one on Python's main thread must.

use std::mem;
use std::sync::{Arc, Mutex};

use super::durable::{Durable, Reply, Request, locked};
use super::setting::Maintenance;
use super::state::{Locks, Writer};
use super::worker::Worker;
use crate::engine::change::{Edit, Outcome};
use crate::engine::policy::Lane;
use crate::engine::record::Record;
use crate::engine::snapshot::Snapshot;
use crate::method::Searchable;
use crate::rows::HexSource;
use crate::support::work::{self, unstoppable};
use crate::support::{Error, ErrorKind, Result, invalid};

/// The most rows of an edit that shares a sync. It is made in less time than the sync takes.
const MAX_GROUPED_ROWS: usize = 1024;

impl<S: Searchable> Worker<S> {
    /// Makes an edit that is on disk when this returns.
    pub(super) fn commit(
        &self,
        durable: &Durable,
        edit: Edit,
        hex_source: HexSource,
    ) -> Result<Outcome> {
        durable.ensure_ours()?;
        work::check()?;
        let locks = self.state.locks();
        locks.writer.ensure_not_nested()?;
        self.rewrite_inline(&locks)?;
        let reply = Arc::new(Reply::new());
        durable.enqueue(Request {
            shares: edit.len() <= MAX_GROUPED_ROWS && !work::stops_to_the_end(),
            edit,
            hex_source,
            reply: reply.clone(),
        });
        let wait = || locks.writer.take_unless(|| reply.get().is_some());
        let turn = match wait() {
            Err(error) if durable.withdraw(&reply) => return Err(error),
            // It is too late to stop: the edit is being made.
            Err(_) => unstoppable(wait)?,
            Ok(turn) => turn,
        };
        if let Some(mut writer) = turn.filter(|_| reply.get().is_none()) {
            if let Err(error) = self.maintain_after_groups(&writer) {
                durable.withdraw(&reply);
                return Err(error);
            }
            let group = durable.take_group(&reply);
            match group.len() {
                1 => self.lead(durable, group, &mut writer),
                _ => unstoppable(|| self.lead(durable, group, &mut writer)),
            }
        }
        let Some(result) = reply.get() else {
            return Err(invalid!(
                "the thread that was making this change has panicked"
            ));
        };
        mem::replace(&mut *locked(result), Ok(Outcome::default()))
    }

    /// Does the inline maintenance that earlier groups made due.
    fn maintain_after_groups(&self, writer: &Writer) -> Result<()> {
        let is_due = |lane| self.state.snapshot().due(lane, writer.claimed).is_some();
        if self.state.maintenance() == Maintenance::Inline && Lane::ALL.into_iter().any(is_due) {
            let mut draft = self.state.draft();
            draft.maintain_inline(writer.claimed)?;
            self.state.publish(draft);
        }
        Ok(())
    }

    /// Commits a group, and replies to each of its requests.
    fn lead(&self, durable: &Durable, group: Vec<Request>, writer: &mut Writer) {
        let mut draft = self.state.draft();
        let mut record = Record::default();
        let mut added_bytes = 0;
        let mut results = Vec::with_capacity(group.len());
        for request in group {
            let mut attempt = draft.clone();
            let logged = record.bytes().len();
            let result = attempt
                .note_and_log(request.hex_source, &mut record)
                .and_then(|()| attempt.edit_and_log(request.edit, &mut record, &mut writer.spare));
            match &result {
                Ok((_, bytes)) => {
                    draft = attempt;
                    added_bytes += bytes;
                }
                Err(_) => record.truncate(logged),
            }
            results.push((request.reply, result.map(|(outcome, _)| outcome)));
        }
        let committed = match results.iter().any(|(_, result)| result.is_ok()) {
            true if results.len() == 1 && self.state.maintenance() == Maintenance::Inline => draft
                .maintain_inline(writer.claimed)
                .and_then(|()| self.append(durable, draft, &record, added_bytes, writer)),
            true => self.append(durable, draft, &record, added_bytes, writer),
            false => Ok(()),
        };
        for (reply, result) in results {
            // A failure is everybody's: an edit may have been refused for a row that is not there
            // now.
            let result = committed.as_ref().map_err(Error::copy).and(result);
            let _ = reply.set(Mutex::new(result));
        }
    }

    /// Makes `record` durable, and then publishes the draft that has its changes.
    fn append(
        &self,
        durable: &Durable,
        mut draft: Snapshot<S>,
        record: &Record,
        added_bytes: u64,
        writer: &mut Writer,
    ) -> Result<()> {
        let end = durable.with(|journal| {
            match record.bytes() {
                // Rows that were skipped count as acknowledged, so the file must still be there.
                [] => journal.settle()?,
                contents => journal.append(contents, work::last_check)?,
            }
            Ok(journal.end())
        })?;
        draft.logged(end, added_bytes);
        self.state.publish(draft);
        self.wake(writer);
        Ok(())
    }

    /// Rewrites the file before a change, so that an interruption leaves that change unmade. It
    /// does not wait for a tuning or a save. A failure only pauses rewrites, until `maintain` or
    /// `close`.
    fn rewrite_inline(&self, locks: &Locks) -> Result<()> {
        let is_due =
            self.state.maintenance() == Maintenance::Inline && self.state.snapshot().rewrite_due();
        if !is_due || locks.lanes[Lane::Rebuild as usize].is_taken() {
            return Ok(());
        }
        match self.rewrite_if_due(locks) {
            Err(error) if error.kind() == ErrorKind::Interrupted => Err(error),
            _ => Ok(()),
        }
    }
}
