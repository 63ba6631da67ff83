//! Writes an index's file afresh while changes go on: to end its log, to save it, or to tune it.
//!
//! A rewrite holds the turn of the rebuild lane, so there is one at a time. It takes the writers'
//! turn only to begin and to finish.

use std::sync::Arc;

use super::durable::Durable;
use super::state::{Locks, State, await_searches};
use crate::engine::snapshot::Snapshot;
use crate::method::Searchable;
use crate::store::{Journal, Retired, Written};
use crate::support::Result;

impl<S: Searchable> State<S> {
    /// The caller has the turn of the rebuild lane.
    pub(super) fn rewrite(&self, durable: &Durable, locks: &Locks) -> Result<()> {
        let (rewrite, start) = {
            let _writer = locks.writer.take()?;
            let rewrite = durable.with(Journal::begin_rewrite)?;
            (rewrite, self.snapshot())
        };
        let written = rewrite.write(&*start)?;
        let writer = locks.writer.take()?;
        let retired = self.swap_files(durable, written, &start, self.draft())?;
        let settled = durable.with(Journal::settle);
        drop(writer);
        drop(retired);
        // This may be the last to map the old file, which a search should not have to free.
        await_searches(|| Arc::strong_count(&start) > 1);
        settled
    }

    /// Puts the file that was written from `start` in place, and publishes `draft`, which has had
    /// the changes since. Only during the writers' turn.
    pub(super) fn swap_files(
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
        self.publish(draft);
        Ok(retired)
    }
}
