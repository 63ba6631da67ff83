//! An index with one owner, who changes it through `&mut`. Its maintenance is always inline.

use std::ops::Deref;
use std::sync::Arc;

use super::buffer::Spare;
use super::change::{Edit, Outcome};
use super::job::Job;
use super::snapshot::Snapshot;
use crate::method::{Goal, Plan, Searchable};
use crate::store::{Log, Stored};
use crate::support::Result;

/// A clone shares the rows, and each then changes on its own.
pub(crate) struct Owned<S> {
    snapshot: Arc<Snapshot<S>>,
    spare: Spare,
}

impl<S> From<Arc<Snapshot<S>>> for Owned<S> {
    fn from(snapshot: Arc<Snapshot<S>>) -> Self {
        Self {
            snapshot,
            spare: Spare::default(),
        }
    }
}

impl<S> From<Snapshot<S>> for Owned<S> {
    fn from(snapshot: Snapshot<S>) -> Self {
        Arc::new(snapshot).into()
    }
}

impl<S> Clone for Owned<S> {
    fn clone(&self) -> Self {
        self.snapshot.clone().into()
    }
}

impl<S> Deref for Owned<S> {
    type Target = Snapshot<S>;

    fn deref(&self) -> &Snapshot<S> {
        &self.snapshot
    }
}

impl<S: Searchable> Owned<S> {
    pub(crate) fn snapshot(&self) -> Arc<Snapshot<S>> {
        self.snapshot.clone()
    }

    /// The snapshot, for changing its notes or what is forced.
    #[cfg(any(feature = "cli", feature = "internals"))]
    pub(crate) fn settings(&mut self) -> &mut Snapshot<S> {
        Arc::make_mut(&mut self.snapshot)
    }

    /// Makes `change` in a draft, and keeps the draft only if that succeeds.
    fn transact<T>(
        &mut self,
        change: impl FnOnce(&mut Snapshot<S>, &mut Spare) -> Result<T>,
    ) -> Result<T> {
        let mut draft = Snapshot::clone(&self.snapshot);
        let result = change(&mut draft, &mut self.spare)?;
        match Arc::get_mut(&mut self.snapshot) {
            Some(snapshot) => *snapshot = draft,
            None => self.snapshot = Arc::new(draft),
        }
        Ok(result)
    }

    pub(crate) fn edit(&mut self, edit: Edit) -> Result<Outcome> {
        self.transact(|draft, spare| {
            let outcome = draft.edit(edit, spare)?;
            draft.maintain_inline(0)?;
            Ok(outcome)
        })
    }

    pub(crate) fn tune(&mut self, goal: Goal) -> Result<Plan> {
        let kind = goal.target.kind();
        self.transact(|draft, _| {
            let job = Job::tune(draft, goal);
            job.install(job.run()?, draft, 0)?;
            Ok(draft.tuned_plan(kind))
        })
    }

    pub(crate) fn replay(&mut self, log: &Log) -> Result<()> {
        self.transact(|draft, _| draft.replay(log))
    }

    pub(crate) fn maintain(&mut self) -> Result<()> {
        self.transact(|draft, _| draft.maintain())
    }
}
