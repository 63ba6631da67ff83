//! Runs the jobs and the rewrites that are due, on the caller's thread or in the background.

use std::sync::{Arc, Weak};
use std::thread;

use super::durable::Durable;
use super::setting::Maintenance;
use super::state::{Locks, State, Writer, await_searches};
use crate::engine::job::Job;
use crate::engine::policy::Lane;
use crate::engine::snapshot::Snapshot;
use crate::method::{Goal, Searchable, Segment};
use crate::store::Journal;
use crate::support::work::{self, unstoppable};
use crate::support::{Context, ErrorKind, Result};

/// What every handle holds. It gives up the file with the last handle, though background work may take a moment to stop.
pub(super) struct Wanted(pub(super) Option<Arc<Durable>>);

impl Drop for Wanted {
    fn drop(&mut self) {
        if let Some(mut journal) = self.0.as_ref().and_then(|durable| durable.take()) {
            let _ = journal.close();
        }
    }
}

/// Whoever runs maintenance. Unlike a handle, it does not keep background work going.
#[derive(Clone)]
pub(super) struct Worker<S> {
    pub(super) state: Arc<State<S>>,
    pub(super) wanted: Weak<Wanted>,
}

impl<S: Searchable> Worker<S> {
    /// Under background maintenance, starts a thread for each lane that has work due and none yet.
    pub(super) fn wake(&self, writer: &mut Writer) {
        if self.state.maintenance() != Maintenance::Background {
            return;
        }
        self.wake_rewriter(writer);
        let snapshot = self.state.published.load();
        for lane in Lane::ALL {
            if !writer.running[lane as usize] && snapshot.due(lane, writer.claimed).is_some() {
                let worker = self.clone();
                let thread = thread::Builder::new().name("nearbit-maintain".into());
                // If the system has no thread to give, the next change asks again.
                writer.running[lane as usize] = thread
                    .spawn(move || worker.work_in_background(lane))
                    .is_ok();
            }
        }
    }

    /// One core, until the last handle is dropped.
    fn background(&self) -> Context {
        let wanted = self.wanted.clone();
        Context::new()
            .threads(1)
            .stop_when(move || wanted.strong_count() == 0)
    }

    /// Runs a lane's jobs until none is due.
    fn work_in_background(&self, lane: Lane) {
        let locks = self.state.locks();
        let begin = |draft: &mut Snapshot<S>, writer: &mut Writer| {
            let background = self.state.maintenance() == Maintenance::Background;
            let task = draft.due(lane, writer.claimed).filter(|_| background);
            writer.running[lane as usize] = task.is_some();
            task.map(|task| Job::begin(draft, task))
        };
        self.background().run(|| {
            while let Ok(turn) = locks.lanes[lane as usize].take() {
                let result = self.run_job(&locks, lane, begin);
                drop(turn);
                match result {
                    Ok(Some(job)) => retire(job),
                    Ok(None) => return,
                    Err(error) if error.kind() == ErrorKind::Interrupted => return,
                    // The lane has backed off.
                    Err(_) => {}
                }
            }
        });
    }

    /// Runs the job that `begin` gives, if any, and returns it. The caller has the lane's turn.
    pub(super) fn run_job(
        &self,
        locks: &Locks,
        lane: Lane,
        begin: impl FnOnce(&mut Snapshot<S>, &mut Writer) -> Option<Job<S>>,
    ) -> Result<Option<Job<S>>> {
        let job = {
            let mut writer = locks.writer.take()?;
            let mut draft = self.state.draft();
            let Some(job) = begin(&mut draft, &mut writer) else {
                return Ok(None);
            };
            if lane == Lane::Rebuild {
                writer.claimed = job.range().end;
            }
            self.state.publish(draft);
            job
        };
        let built = job.run().and_then(|built| {
            if self.state.maintenance() == Maintenance::Background {
                job.prepare_lookups(&built)?;
            }
            work::last_check()?;
            Ok(built)
        });
        self.finish(locks, lane, &job, built).map(|()| Some(job))
    }

    /// Installs what a job built, or backs its lane off.
    fn finish(
        &self,
        locks: &Locks,
        lane: Lane,
        job: &Job<S>,
        built: Result<Segment<S>>,
    ) -> Result<()> {
        // The claim must be given up whatever happened, so this wait cannot be stopped.
        let mut writer = unstoppable(|| locks.writer.take())?;
        if lane == Lane::Rebuild {
            writer.claimed = 0;
        }
        let mut draft = self.state.draft();
        let installed = built.and_then(|built| job.install(built, &mut draft, writer.claimed));
        if installed
            .as_ref()
            .is_err_and(|error| error.kind() != ErrorKind::Interrupted)
        {
            draft.back_off(lane, job.rows());
        }
        self.state.publish(draft);
        self.wake(&mut writer);
        installed
    }

    /// Starts a thread for a rewrite, if one is due and has none yet.
    fn wake_rewriter(&self, writer: &mut Writer) {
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
        let rewritten = self
            .tidy(locks)
            .and_then(|()| self.state.rewrite(durable, locks));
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
                    retire(job);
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
            Ok((built, written))
        });

        // The claim must be given up whatever happened, so this wait cannot be stopped.
        let mut writer = unstoppable(|| locks.writer.take())?;
        writer.claimed = 0;
        let swapped = prepared.and_then(|(built, written)| {
            let mut draft = self.state.draft();
            job.install(built, &mut draft, 0)?;
            let retired = self.state.swap_files(durable, written, &tuned, draft)?;
            durable.with(Journal::settle).map(|()| retired)
        });
        self.wake(&mut writer);
        drop(writer);
        swapped.map(drop)
    }
}

/// Frees a finished job's sources on this thread, once the searches that read them have ended.
/// Otherwise the last of those would pay for giving back hundreds of megabytes.
fn retire<S: Searchable>(job: Job<S>) {
    /// Smaller segments are freed in well under a millisecond.
    const LARGE: usize = 1 << 17;
    let large: Vec<_> = job
        .sources()
        .iter()
        .filter(|source| source.rows.len() >= LARGE)
        .cloned()
        .collect();
    drop(job);
    await_searches(|| {
        large
            .iter()
            .any(|source| Arc::strong_count(&source.rows) > 1)
    });
}
