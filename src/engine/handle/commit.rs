//! Durable changes, by group commit as in LevelDB.
//!
//! A writer queues its edit and waits for the writers' turn. Whoever gets the turn leads: it makes
//! the queued edits in one draft, appends them as one record, syncs, publishes, and hands out the
//! results. So threads that write together share a sync, and no search sees what a crash could
//! lose.
//!
//! A group cannot be stopped, since one caller's Ctrl-C must not fail the edits of the others. So
//! whatever is slow stays out of groups: large edits, inline maintenance and rewrites.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::{mem, process};

use super::{Handle, Locks, Maintenance, Writer};
use crate::engine::change::{Edit, Outcome};
use crate::engine::policy::Lane;
use crate::engine::record::Record;
use crate::engine::snapshot::Snapshot;
use crate::method::Searchable;
use crate::rows::HexSource;
use crate::store::Journal;
use crate::support::{Context, Error, ErrorKind, Result, invalid, work};

/// The most rows of an edit that shares a sync. It is made in less time than the sync takes.
const MAX_GROUPED_ROWS: usize = 1024;

/// The writing end of an index's file.
pub(super) struct Durable {
    /// The path as it was given.
    name: String,
    pub(super) real_path: PathBuf,
    process: u32,
    closed: AtomicBool,
    /// It is used during the writers' turn, and taken away by `close` or with the last handle.
    journal: Mutex<Option<Journal>>,
    queue: Mutex<Vec<Request>>,
}

struct Request {
    edit: Edit,
    hex_source: HexSource,
    reply: Arc<Reply>,
}

type Reply = OnceLock<Mutex<Result<Outcome>>>;

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `calls` to their end, whatever the caller's stop check says.
pub(super) fn unstoppable<T>(calls: impl FnOnce() -> T) -> T {
    Context::new().stop_when(|| false).run(calls)
}

impl Durable {
    pub(super) fn new(journal: Journal) -> Self {
        Self {
            name: journal.name().display().to_string(),
            real_path: journal.real_path().to_owned(),
            process: process::id(),
            closed: AtomicBool::new(false),
            journal: Mutex::new(Some(journal)),
            queue: Mutex::default(),
        }
    }

    /// A forked child may have copied the mutexes while they were held, so it never touches them.
    fn is_ours(&self) -> bool {
        self.process == process::id()
    }

    pub(super) fn is_open(&self) -> bool {
        self.is_ours() && !self.closed.load(Ordering::Relaxed)
    }

    fn ensure_ours(&self) -> Result<()> {
        if self.is_ours() {
            return Ok(());
        }
        Err(invalid!(
            "{}: it was opened for writing before a fork, so only the parent may change it",
            self.name
        ))
    }

    /// Fails in a forked child, and once the file is closed.
    pub(super) fn with<T>(&self, call: impl FnOnce(&mut Journal) -> Result<T>) -> Result<T> {
        self.ensure_ours()?;
        match &mut *locked(&self.journal) {
            Some(journal) => call(journal),
            None => Err(invalid!(
                "{}: the index is closed; open it again to change it",
                self.name
            )),
        }
    }

    /// Takes the journal away. The file's lock ends when that is dropped.
    pub(super) fn take(&self) -> Option<Journal> {
        self.closed.store(true, Ordering::Relaxed);
        self.is_ours().then(|| locked(&self.journal).take())?
    }

    /// Takes the leader's request out of the queue, with those that may share its sync.
    fn take_group(&self, leader: &Arc<Reply>) -> Vec<Request> {
        let mut queue = locked(&self.queue);
        let is_leader = |request: &Request| Arc::ptr_eq(&request.reply, leader);
        let is_small = |request: &Request| request.edit.len() <= MAX_GROUPED_ROWS;
        let shares = queue
            .iter()
            .any(|request| is_leader(request) && is_small(request));
        let joins = |request: &mut Request| is_leader(request) || shares && is_small(request);
        queue.extract_if(.., joins).collect()
    }

    /// Takes a request out of the queue, unless a leader has it already.
    fn withdraw(&self, reply: &Arc<Reply>) -> bool {
        let mut queue = locked(&self.queue);
        let before = queue.len();
        queue.retain(|request| !Arc::ptr_eq(&request.reply, reply));
        queue.len() < before
    }
}

impl<S: Searchable> Handle<S> {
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
        locked(&durable.queue).push(Request {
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
        let is_due = |lane| self.snapshot().due(lane, writer.claimed).is_some();
        if self.maintenance() == Maintenance::Inline && Lane::ALL.into_iter().any(is_due) {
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
            true if results.len() == 1 && self.maintenance() == Maintenance::Inline => draft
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
        self.worker().wake(writer);
        Ok(())
    }

    /// Rewrites the file before a change, so that an interruption leaves that change unmade. It
    /// does not wait for a tuning or a save. A failure only pauses rewrites, until `maintain` or
    /// `close`.
    fn rewrite_inline(&self, locks: &Locks) -> Result<()> {
        let is_due = self.maintenance() == Maintenance::Inline && self.snapshot().rewrite_due();
        if !is_due || locks.lanes[Lane::Rebuild as usize].is_taken() {
            return Ok(());
        }
        match self.worker().rewrite_if_due(locks) {
            Err(error) if error.kind() == ErrorKind::Interrupted => Err(error),
            _ => Ok(()),
        }
    }
}
