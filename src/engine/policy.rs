//! When maintenance is due, and on which segments.
//!
//! Every rule is a share of some segment's rows, so the cost for each row that changes is constant
//! on average, or logarithmic. The shares aim to keep a search within 1.5 times its tuned time.
//! `benches/serving.py` measures how near they come.

use std::ops::Range;

use super::snapshot::Snapshot;
use crate::method::{Searchable, Segment};
use crate::plan::Effort;
use crate::support::any_tier;

/// A tuned base is rebuilt once the rows added and removed are this share of it.
const REBUILD_SHARE: u64 = 8;

/// It is rebuilt sooner if the later segments add this share to a search's cost, which leaves some
/// of the allowed half for the buffer and for removed rows. Their rows must be at least the second
/// share of the base's, which bounds what rebuilding costs for each row.
const TOLERATED_COST: f64 = 0.3;
const EARLIEST_SHARE: usize = 64;

/// Fewer changes than this never make a tuned search noticeably slower.
const MIN_CHANGES: u64 = 1024;

/// A segment is compacted once this share of its rows is removed.
const COMPACT_SHARE: usize = 4;

/// A segment is merged with the later ones unless it is this many times as large as they are. Each
/// follower adds to a tuned search's time, so a tuned index spends more on keeping them few.
const TUNED_RATIO: usize = 32;
const RATIO: usize = 4;

/// A scan gains nothing from merging segments of this size, or of this share of the whole. Leaving
/// them alone bounds the memory that a merge needs.
const FULL_BYTES: usize = 8 << 20;
const FULL_SHARE: usize = 16;

/// Maintenance runs in two lanes, so that a long rebuild does not hold up the short merges.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Lane {
    Rebuild = 0,
    Merge = 1,
}

impl Lane {
    pub(super) const ALL: [Self; 2] = [Self::Rebuild, Self::Merge];

    /// The order for one thread. A rebuild takes in every segment, and so goes first; but a merge
    /// may show that one is due.
    pub(super) const IN_TURN: [Self; 3] = [Self::Rebuild, Self::Merge, Self::Rebuild];
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Task {
    /// Make one segment of these, with a follower of each of the base's methods.
    Merge(Range<usize>),
    /// Make a new base of all the rows, with this effort for each goal.
    Rebuild([Effort; 2]),
}

fn is_wasteful<S: Searchable>(segment: &Segment<S>) -> bool {
    segment.tombstones.count() > segment.rows.len() / COMPACT_SHARE
}

impl<S: Searchable> Snapshot<S> {
    /// The lane's next task, while a rebuild has `claimed` this many of the leading segments.
    pub(super) fn due(&self, lane: Lane, claimed: usize) -> Option<Task> {
        if self.history.now < self.history.paused_until[lane as usize] {
            return None;
        }
        match lane {
            Lane::Rebuild if claimed > 0 => None,
            Lane::Rebuild => self.rebuild_due().map(|effort| Task::Rebuild([effort; 2])),
            Lane::Merge => self.merge_due(claimed).map(Task::Merge),
        }
    }

    /// Pauses a lane whose work on this many rows failed, until a share of as many have changed.
    pub(super) fn back_off(&mut self, lane: Lane, rows: usize) {
        let pause = (rows as u64 / REBUILD_SHARE).max(MIN_CHANGES);
        self.history.paused_until[lane as usize] = self.history.now + pause;
    }

    /// The base, if it has methods that were built for the goals.
    fn tuned_base(&self) -> Option<&Segment<S>> {
        self.segments
            .first()
            .filter(|base| self.required.is_none() && !base.methods.is_empty())
    }

    /// Whether the later segments slow the goals' searches enough to rebuild for.
    pub(super) fn is_slowed(&self) -> bool {
        let Some(base) = self.tuned_base().filter(|_| self.forced.is_none()) else {
            return false;
        };
        let later: usize = self.segments[1..]
            .iter()
            .map(|segment| segment.rows.len())
            .sum();
        let planner = self.planner(any_tier());
        let is_costly = |goal| planner.later_share(goal, self.segments.len()) > TOLERATED_COST;
        later >= base.rows.len() / EARLIEST_SHARE && self.goals.iter().flatten().any(is_costly)
    }

    fn rebuild_due(&self) -> Option<Effort> {
        let mut goals = self.goals.iter().flatten();
        if !goals.any(|goal| S::METHODS.iter().any(|recipe| (recipe.serves)(goal))) {
            return None;
        }
        let history = &self.history;
        let base = self.tuned_base();
        let since_built = history.now - history.built;
        // Methods are chosen again once the changes are half the rows that they were chosen for.
        // Where none paid, that is less likely to have changed.
        let patience = history.designed_rows as u64 / if base.is_some() { 2 } else { 1 };
        let outdated = history.now - history.designed > patience;
        let stale = base.is_some_and(|base| since_built > base.rows.len() as u64 / REBUILD_SHARE);
        let due = since_built >= MIN_CHANGES && (outdated || stale || history.slowed)
            || base.is_some_and(is_wasteful);
        due.then_some(if outdated {
            Effort::Redesign
        } else {
            Effort::Refill
        })
    }

    fn merge_due(&self, claimed: usize) -> Option<Range<usize>> {
        let segments = &self.segments[..];
        let tuned = self.tuned_base().is_some();
        let mut free = claimed.max(usize::from(tuned))..segments.len();
        let floor = free.start;
        let Some(newest) = free.clone().find(|&number| !segments[number].maintained) else {
            return free
                .find(|&number| is_wasteful(&segments[number]))
                .map(|number| number..number + 1);
        };
        let full_rows = (FULL_BYTES / self.space.width().bytes()).max(self.stored() / FULL_SHARE);
        let is_full =
            |number: usize| self.leaders().is_empty() && segments[number].live() >= full_rows;
        let mut merged = newest..newest + 1;
        if is_full(newest) {
            return Some(merged);
        }
        while merged.end < segments.len() && !is_full(merged.end) {
            merged.end += 1;
        }
        let ratio = if tuned { TUNED_RATIO } else { RATIO };
        let mut rows: usize = segments[merged.clone()].iter().map(Segment::live).sum();
        while merged.start > floor
            && !is_full(merged.start - 1)
            && segments[merged.start - 1].live() < ratio * rows
        {
            merged.start -= 1;
            rows += segments[merged.start].live();
        }
        Some(merged)
    }
}
