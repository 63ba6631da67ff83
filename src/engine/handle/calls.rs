//! The handle, and the calls that search, change, tune and maintain through it.

use std::sync::Arc;

use super::durable::Attachment;
use super::setting::Maintenance;
use super::state::{State, Writer};
use super::worker::{Wanted, Worker};
use crate::engine::change::{Edit, Outcome};
use crate::engine::job::Job;
use crate::engine::policy::Lane;
use crate::engine::snapshot::Snapshot;
use crate::method::{Goal, Plan, Searchable};
use crate::rows::HexSource;
use crate::support::{Result, work};

/// A clone is another handle on the same index.
#[derive(Clone)]
pub(crate) struct Handle<S> {
    pub(super) state: Arc<State<S>>,
    /// Background work stops once no handle holds this.
    wanted: Arc<Wanted>,
}

impl<S: Searchable> Handle<S> {
    pub(crate) fn new(snapshot: Arc<Snapshot<S>>) -> Self {
        Self::with(snapshot, None, Maintenance::Inline)
    }

    pub(super) fn with(
        snapshot: Arc<Snapshot<S>>,
        file: Option<Attachment>,
        maintenance: Maintenance,
    ) -> Self {
        let wanted = Wanted(file.as_ref().and_then(|file| file.durable.clone()));
        Self {
            state: Arc::new(State::new(snapshot, file, maintenance)),
            wanted: Arc::new(wanted),
        }
    }

    /// The index with every change that has returned. It never waits.
    pub(crate) fn snapshot(&self) -> Arc<Snapshot<S>> {
        self.state.snapshot()
    }

    pub(crate) fn maintenance(&self) -> Maintenance {
        self.state.maintenance()
    }

    pub(crate) fn set_maintenance(&self, setting: Maintenance) -> Result<()> {
        let locks = self.state.locks();
        let mut writer = locks.writer.take()?;
        self.state.set_maintenance(setting);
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
        self.worker().commit(durable, edit, hex_source)
    }

    pub(crate) fn edit(&self, edit: Edit) -> Result<Outcome> {
        if let Some(durable) = self.state.durable() {
            return self.worker().commit(durable, edit, HexSource::Other);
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
        // The rows are in, so it is too late to stop.
        let _writer = work::unstoppable(|| locks.writer.take())?;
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

    pub(super) fn worker(&self) -> Worker<S> {
        Worker {
            state: self.state.clone(),
            wanted: Arc::downgrade(&self.wanted),
        }
    }
}
