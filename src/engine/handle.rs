//! An index that threads share: searches read the published snapshot, and writers take turns.
//!
//! A lane of maintenance has a turn of its own, which a job holds from beginning to end. It takes
//! the writers' turn only to begin and to install, so changes go on while it runs. A lane's turn is
//! always taken before the writers'.

mod commit;
mod file;
mod rewrite;

use std::fmt;
use std::str::FromStr;
use std::sync::atomic::{AtomicU8, Ordering};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};
use std::{mem, process, thread};

use arc_swap::ArcSwap;

use self::commit::{Durable, unstoppable};
pub use self::file::Attachment;
use super::buffer::Spare;
use super::change::{Edit, Outcome};
use super::job::Job;
use super::policy::Lane;
use super::snapshot::Snapshot;
use crate::method::{Goal, Plan, Searchable, Segment};
use crate::rows::HexSource;
use crate::support::{Context, Error, ErrorKind, Result, Turns, invalid, work};

/// Who merges and rebuilds a [`Shared`](crate::Shared) index as its rows come and go.
///
/// Answers are right under each setting. Only their speed, and the memory of removed rows, depend
/// on maintenance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Maintenance {
    /// The call that makes work due does it, so the same calls always leave the same index.
    #[default]
    Inline,
    /// Threads of the index's own do it, so that no change is slow.
    Background,
    /// It waits for [`maintain`](crate::Shared::maintain).
    Manual,
}

impl Maintenance {
    const ALL: [Self; 3] = [Self::Inline, Self::Background, Self::Manual];

    /// `inline`, `background` or `manual`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Inline => "inline",
            Self::Background => "background",
            Self::Manual => "manual",
        }
    }
}

impl FromStr for Maintenance {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let named = Self::ALL.into_iter().find(|setting| setting.name() == name);
        named.ok_or_else(|| {
            invalid!("maintenance: found {name:?}, expected inline, background or manual")
        })
    }
}

impl fmt::Display for Maintenance {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A clone is another handle on the same index.
#[derive(Clone)]
pub(crate) struct Handle<S> {
    state: Arc<State<S>>,
    /// Background work stops once no handle holds this.
    wanted: Arc<Wanted>,
}

/// It gives up the file with the last handle, though background work may take a moment to stop.
struct Wanted(Option<Arc<Durable>>);

impl Drop for Wanted {
    fn drop(&mut self) {
        if let Some(mut journal) = self.0.as_ref().and_then(|durable| durable.take()) {
            let _ = journal.close();
        }
    }
}

struct State<S> {
    published: ArcSwap<Snapshot<S>>,
    /// The place of the setting in [`Maintenance::ALL`].
    maintenance: AtomicU8,
    locks: ArcSwap<Locks>,
    file: Option<Attachment>,
}

/// All that a fork may copy in a held state. A child therefore starts with new ones.
struct Locks {
    process: u32,
    writer: Turns<Writer>,
    lanes: [Turns<()>; 2],
}

/// What is used only during the writers' turn.
#[derive(Default)]
struct Writer {
    spare: Spare,
    /// How many of the leading segments a rebuild is working on.
    claimed: usize,
    /// For each lane, whether it has a background thread.
    running: [bool; 2],
    /// Whether a background thread is rewriting the file.
    rewriting: bool,
}

impl Locks {
    fn new() -> Self {
        Self {
            process: process::id(),
            writer: Turns::default(),
            lanes: Default::default(),
        }
    }
}

impl<S: Searchable> Handle<S> {
    pub(crate) fn new(snapshot: Arc<Snapshot<S>>) -> Self {
        Self::with(snapshot, None, Maintenance::Inline)
    }

    fn with(
        snapshot: Arc<Snapshot<S>>,
        file: Option<Attachment>,
        maintenance: Maintenance,
    ) -> Self {
        let wanted = Wanted(file.as_ref().and_then(|file| file.durable.clone()));
        let state = State {
            file,
            published: ArcSwap::new(snapshot),
            maintenance: AtomicU8::new(maintenance as u8),
            locks: ArcSwap::from_pointee(Locks::new()),
        };
        Self {
            state: Arc::new(state),
            wanted: Arc::new(wanted),
        }
    }

    /// The index with every change that has returned. It never waits.
    pub(crate) fn snapshot(&self) -> Arc<Snapshot<S>> {
        self.state.published.load_full()
    }

    pub(crate) fn maintenance(&self) -> Maintenance {
        self.state.maintenance()
    }

    pub(crate) fn set_maintenance(&self, setting: Maintenance) -> Result<()> {
        let locks = self.state.locks();
        let mut writer = locks.writer.take()?;
        self.state
            .maintenance
            .store(setting as u8, Ordering::Relaxed);
        self.worker().wake(&mut writer);
        Ok(())
    }

    /// Adds rows that the command line has read to an index that is open for writing.
    #[cfg(feature = "cli")]
    pub(crate) fn import(&self, edit: Edit, hex_source: HexSource) -> Result<Outcome> {
        let durable = self
            .state
            .durable()
            .expect("the command opens it for writing");
        self.commit(durable, edit, hex_source)
    }

    pub(crate) fn edit(&self, edit: Edit) -> Result<Outcome> {
        if let Some(durable) = self.state.durable() {
            return self.commit(durable, edit, HexSource::Other);
        }
        let locks = self.state.locks();
        let mut writer = locks.writer.take()?;
        let mut draft = self.state.draft();
        let outcome = draft.edit(edit, &mut writer.spare)?;
        if self.maintenance() == Maintenance::Inline {
            draft.maintain_inline(writer.claimed)?;
        }
        work::last_check()?;
        self.state.publish(draft);
        self.worker().wake(&mut writer);
        Ok(outcome)
    }

    /// Notes what the rows' columns are called. The log has no record for that, so an index that is
    /// open for writing keeps the names that its file has.
    #[cfg(feature = "internals")]
    pub(crate) fn name_columns(&self, columns: crate::rows::ColumnNames) -> Result<()> {
        if self.state.durable().is_some() {
            return Ok(());
        }
        let locks = self.state.locks();
        let _writer = locks.writer.take()?;
        let mut draft = self.state.draft();
        draft.notes.columns = columns;
        self.state.publish(draft);
        Ok(())
    }

    /// Searches and changes go on meanwhile.
    pub(crate) fn tune(&self, goal: Goal) -> Result<Plan> {
        let kind = goal.target.kind();
        let worker = self.worker();
        let locks = self.state.locks();
        locks.writer.ensure_not_nested()?;
        let _lane = locks.lanes[Lane::Rebuild as usize].take()?;
        if let Some(durable) = self.state.durable() {
            worker.tune_durably(durable, &locks, goal)?;
            return Ok(self.snapshot().tuned_plan(kind));
        }
        // A `refresh` may replace all the rows meanwhile, and then the new ones are tuned.
        loop {
            let job = worker.run_job(&locks, Lane::Rebuild, |draft, _| {
                Some(Job::tune(draft, goal.clone()))
            })?;
            let tuned = self.snapshot();
            if job.is_some_and(|job| job.gave_goals_to(&tuned)) {
                return Ok(tuned.tuned_plan(kind));
            }
        }
    }

    /// Waits for the jobs that are running, and does what is due, even what had been put off.
    pub(crate) fn maintain(&self) -> Result<()> {
        let worker = self.worker();
        let locks = self.state.locks();
        locks.writer.ensure_not_nested()?;
        for lane in Lane::IN_TURN {
            let _lane = locks.lanes[lane as usize].take()?;
            // Writers may keep making work due. Each job deals with at least one segment.
            for _ in 0..=self.snapshot().segments.len() {
                let begin = |draft: &mut Snapshot<S>, writer: &mut Writer| {
                    draft.history.paused_until[lane as usize] = 0;
                    let task = draft.due(lane, writer.claimed)?;
                    Some(Job::begin(draft, task))
                };
                if worker.run_job(&locks, lane, begin)?.is_none() {
                    break;
                }
            }
        }
        worker.rewrite_now_if_due(&locks)
    }

    fn worker(&self) -> Worker<S> {
        Worker {
            state: self.state.clone(),
            wanted: Arc::downgrade(&self.wanted),
        }
    }
}

impl<S: Searchable> State<S> {
    fn maintenance(&self) -> Maintenance {
        Maintenance::ALL[usize::from(self.maintenance.load(Ordering::Relaxed))]
    }

    fn durable(&self) -> Option<&Durable> {
        self.file.as_ref()?.durable.as_deref()
    }

    /// This process's locks.
    fn locks(&self) -> Arc<Locks> {
        let locks = self.locks.load_full();
        if locks.process == process::id() {
            return locks;
        }
        self.locks.compare_and_swap(&locks, Arc::new(Locks::new()));
        // The parent's may have been copied half changed, so they are never dropped.
        mem::forget(locks);
        self.locks.load_full()
    }

    /// Only during the writers' turn.
    fn draft(&self) -> Snapshot<S> {
        Snapshot::clone(&self.published.load())
    }

    /// Only during the writers' turn.
    fn publish(&self, draft: Snapshot<S>) {
        self.published.store(Arc::new(draft));
    }
}

/// Whoever runs maintenance. Unlike a handle, it does not keep background work going.
#[derive(Clone)]
struct Worker<S> {
    state: Arc<State<S>>,
    wanted: Weak<Wanted>,
}

impl<S: Searchable> Worker<S> {
    /// Under background maintenance, starts a thread for each lane that has work due and none yet.
    fn wake(&self, writer: &mut Writer) {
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
    fn run_job(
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

/// Waits a moment for the searches that still hold something, as `held` says.
fn await_searches(held: impl Fn() -> bool) {
    const PATIENCE: Duration = Duration::from_millis(100);
    let began = Instant::now();
    while held() && began.elapsed() < PATIENCE {
        thread::sleep(Duration::from_millis(1));
    }
}
