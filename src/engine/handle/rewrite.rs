//! Writes an index's file afresh while changes go on: to end its log, to save it, or to tune it.
//!
//! A rewrite holds the turn of the rebuild lane, so there is one at a time. It takes the writers'
//! turn only to begin and to finish.

use std::sync::Arc;
use std::thread;

use super::commit::{Durable, unstoppable};
use super::{Locks, Maintenance, Worker, Writer};
use crate::engine::job::Job;
use crate::engine::policy::Lane;
use crate::engine::snapshot::Snapshot;
use crate::method::{Goal, Searchable};
use crate::store::{Journal, Retired, Written};
use crate::support::{ErrorKind, Result, work};

impl<S: Searchable> Worker<S> {
    /// Starts a thread for a rewrite, if one is due and has none yet.
    pub(super) fn wake_rewriter(&self, writer: &mut Writer) {
        let due = self.state.published.load().rewrite_due();
        if due && !writer.rewriting && self.state.durable().is_some_and(Durable::is_open) {
            let worker = self.clone();
            let thread = thread::Builder::new().name("nearbit-rewrite".into());
            writer.rewriting = thread.spawn(move || worker.rewrite_in_background()).is_ok();
        }
    }

    fn rewrite_in_background(&self) {
        let locks = self.state.locks();
        self.background().run(|| {
            if self.state.maintenance() == Maintenance::Background {
                // After a failure rewrites are paused, and `maintain` or `close` will report it.
                let _ = self.rewrite_if_due(&locks);
            }
            if let Ok(mut writer) = locks.writer.take() {
                writer.rewriting = false;
                if work::check().is_ok() {
                    self.wake(&mut writer);
                }
            }
        });
    }

    /// Waits for a rewrite that is running, and does one that is due, even if it had been put off.
    pub(super) fn rewrite_now_if_due(&self, locks: &Locks) -> Result<()> {
        if self.state.durable().is_none() {
            return Ok(());
        }
        self.amend(locks, |draft| draft.pause_rewrites(false))?;
        self.rewrite_if_due(locks)
    }

    pub(super) fn rewrite_if_due(&self, locks: &Locks) -> Result<()> {
        let _lane = locks.lanes[Lane::Rebuild as usize].take()?;
        let durable = self.state.durable().filter(|durable| durable.is_open());
        let Some(durable) = durable.filter(|_| self.state.published.load().rewrite_due()) else {
            return Ok(());
        };
        let rewritten = self.tidy(locks).and_then(|()| self.rewrite(durable, locks));
        if rewritten
            .as_ref()
            .is_err_and(|error| error.kind() != ErrorKind::Interrupted)
        {
            self.amend(locks, |draft| draft.pause_rewrites(true))?;
        }
        rewritten
    }

    fn amend(&self, locks: &Locks, change: impl FnOnce(&mut Snapshot<S>)) -> Result<()> {
        let _writer = locks.writer.take()?;
        let mut draft = self.state.draft();
        change(&mut draft);
        self.state.publish(draft);
        Ok(())
    }

    /// Does the maintenance that is due first, so that those who open the file need not. What does
    /// not fit in memory is left undone.
    fn tidy(&self, locks: &Locks) -> Result<()> {
        let run = |lane| {
            let begin = |draft: &mut Snapshot<S>, writer: &mut Writer| {
                let task = draft.due(lane, writer.claimed)?;
                Some(Job::begin(draft, task))
            };
            match self.run_job(locks, lane, begin) {
                Err(error) if error.kind() == ErrorKind::Interrupted => Err(error),
                Ok(Some(job)) => {
                    super::retire(job);
                    Ok(true)
                }
                _ => Ok(false),
            }
        };
        run(Lane::Rebuild)?;
        let _lane = locks.lanes[Lane::Merge as usize].take()?;
        // Writers may keep making work due. Each job deals with at least one segment.
        let segments = self.state.published.load().segments.len();
        for _ in 0..segments {
            if !run(Lane::Merge)? {
                break;
            }
        }
        Ok(())
    }

    /// The caller has the turn of the rebuild lane.
    pub(super) fn rewrite(&self, durable: &Durable, locks: &Locks) -> Result<()> {
        let (rewrite, start) = {
            let _writer = locks.writer.take()?;
            let rewrite = durable.with(Journal::begin_rewrite)?;
            (rewrite, self.state.published.load_full())
        };
        let written = rewrite.write(&*start)?;
        let writer = locks.writer.take()?;
        let retired = self.swap_files(durable, written, &start, self.state.draft())?;
        let settled = durable.with(Journal::settle);
        drop(writer);
        drop(retired);
        // This may be the last to map the old file, which a search should not have to free.
        super::await_searches(|| Arc::strong_count(&start) > 1);
        settled
    }

    /// Tunes the index and its file, or neither. The caller has the turn of the rebuild lane.
    pub(super) fn tune_durably(&self, durable: &Durable, locks: &Locks, goal: Goal) -> Result<()> {
        let (rewrite, job, mut tuned) = {
            let mut writer = locks.writer.take()?;
            let rewrite = durable.with(Journal::begin_rewrite)?;
            let mut draft = self.state.draft();
            let job = Job::tune(&mut draft, goal);
            writer.claimed = job.range().end;
            self.state.publish(draft.clone());
            (rewrite, job, draft)
        };
        let prepared = job.run().and_then(|built| {
            job.prepare_lookups(&built)?;
            job.install(built.clone(), &mut tuned, 0)?;
            let written = rewrite.write(&tuned)?;
            work::last_check()?;
            Ok((built, written))
        });

        // The claim must be given up whatever happened, so this wait cannot be stopped.
        let mut writer = unstoppable(|| locks.writer.take())?;
        writer.claimed = 0;
        let swapped = prepared.and_then(|(built, written)| {
            let mut draft = self.state.draft();
            job.install(built, &mut draft, 0)?;
            let retired = self.swap_files(durable, written, &tuned, draft)?;
            durable.with(Journal::settle).map(|()| retired)
        });
        self.wake(&mut writer);
        drop(writer);
        swapped.map(drop)
    }

    /// Puts the file that was written from `start` in place, and publishes `draft`, which has had
    /// the changes since. Only during the writers' turn.
    fn swap_files(
        &self,
        durable: &Durable,
        written: Written,
        start: &Snapshot<S>,
        mut draft: Snapshot<S>,
    ) -> Result<Retired> {
        let (retired, end) =
            durable.with(|journal| Ok((journal.finish(written)?, journal.end())))?;
        let added_bytes = |snapshot: &Snapshot<S>| snapshot.source.map_or(0, |it| it.added_bytes);
        let added_since = added_bytes(&draft) - added_bytes(start);
        draft.source = Some(start.saved_as(end));
        draft.logged(end, added_since);
        // Writing it has checked the file that it was opened from.
        draft.origin.set_checked();
        self.state.publish(draft);
        Ok(retired)
    }
}
