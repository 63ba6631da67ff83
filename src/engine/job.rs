//! One piece of maintenance: begun on a draft, run beside the index, and installed in a later
//! draft.
//!
//! Only beginning and installing need the writer's turn, and both are quick. Rows that are added
//! meanwhile lie in later segments, and rows that are removed meanwhile are carried over by id.

use std::ops::Range;
use std::sync::Arc;

use super::change::live_rows_of;
use super::merge;
use super::policy::{Lane, Task};
use super::snapshot::Snapshot;
use crate::method::{Goal, Merged, Plan, Searchable, Segment};
use crate::plan::{Designer, Effort};
use crate::support::{ErrorKind, Result, memory, release_scratch, simd};

pub(super) struct Job<S> {
    /// The index as it was at the beginning, with the goals that a rebuild is for.
    start: Snapshot<S>,
    task: Task,
}

impl<S: Searchable> Job<S> {
    pub(super) fn begin(draft: &mut Snapshot<S>, task: Task) -> Self {
        if let Task::Rebuild(_) = task {
            draft.seal();
        }
        Self {
            start: draft.clone(),
            task,
        }
    }

    /// A rebuild that takes on a goal, in place of the last one of its kind.
    pub(super) fn tune(draft: &mut Snapshot<S>, goal: Goal) -> Self {
        let kind = goal.target.kind();
        let mut efforts = [Effort::Keep; 2];
        efforts[kind] = Effort::Redesign;
        let mut job = Self::begin(draft, Task::Rebuild(efforts));
        Arc::make_mut(&mut job.start.goals)[kind] = Some(goal);
        job
    }

    /// Whether the snapshot's goals are those that this rebuild installed.
    pub(super) fn gave_goals_to(&self, snapshot: &Snapshot<S>) -> bool {
        Arc::ptr_eq(&self.start.goals, &snapshot.goals)
    }

    /// The numbers of its sources, at the beginning.
    pub(super) fn range(&self) -> Range<usize> {
        match &self.task {
            Task::Merge(range) => range.clone(),
            Task::Rebuild(_) => 0..self.start.segments.len(),
        }
    }

    pub(super) fn sources(&self) -> &[Segment<S>] {
        &self.start.segments[self.range()]
    }

    /// How many rows it works on.
    pub(super) fn rows(&self) -> usize {
        self.sources().iter().map(Segment::live).sum()
    }

    /// Builds the segment that will take the place of the sources.
    pub(super) fn run(&self) -> Result<Segment<S>> {
        let Snapshot {
            space,
            goals,
            segments,
            forced,
            ..
        } = &self.start;
        let leaders = self.start.leaders();
        let mut recipes = S::METHODS.iter().filter(|recipe| recipe.reorders);
        let will_move =
            recipes.any(|recipe| leaders.iter().any(|leader| leader.name() == recipe.name));
        let (mut rows, mut origins) = merge::live_rows(space.width(), self.sources(), !will_move)?;
        if let Task::Rebuild(efforts) = self.task {
            // Samples are drawn from a list of all the rows, and some thousands of those are
            // copied.
            let samples = (2048 * space.width().bytes()).min(16 << 20);
            memory::ensure_scratch(8 * rows.len() + samples, "tuning")?;
            let designer = Designer {
                space,
                tier: simd()?,
                goals,
                efforts,
                old: segments.first(),
                forced: *forced,
            };
            let built = designer.build(rows);
            release_scratch();
            return built;
        }
        let mut methods = Vec::new();
        for leader in leaders
            .iter()
            .filter(|_| !rows.is_empty())
            .collect::<Vec<_>>()
        {
            // A segment that is merged with nothing keeps what it has.
            if let [only] = self.sources()
                && Arc::ptr_eq(&only.rows, &rows)
                && let Some(method) = only.method(leader.name())
            {
                methods.push(method.clone());
                continue;
            }
            let merged = Merged {
                rows: &rows,
                base: segments[0].rows.values(),
                sources: self.sources(),
                origins: origins.as_deref(),
            };
            let Some(built) = leader.follow(space, simd()?, &merged)? else {
                continue;
            };
            if let Some(reordered) = built.reordered {
                rows = Arc::new(reordered);
                origins = None;
            }
            methods.push(built.method);
        }
        Ok(Segment {
            methods,
            maintained: true,
            ..Segment::new(rows)
        })
    }

    /// Builds the new segment's look-ups now, so that no change has to.
    pub(super) fn prepare_lookups(&self, built: &Segment<S>) -> Result<()> {
        built.rows.prepare_id_lookup(1)?;
        if self
            .sources()
            .iter()
            .any(|source| source.rows.has_label_lookup())
        {
            built.rows.prepare_label_lookup(1)?;
        }
        Ok(())
    }

    /// Puts what [`Self::run`] built in the place of its sources. If other maintenance has replaced
    /// one of them, or a rebuild has `claimed` one, nothing is done.
    ///
    /// After an error, the draft is as it was.
    pub(super) fn install(
        &self,
        mut built: Segment<S>,
        draft: &mut Snapshot<S>,
        claimed: usize,
    ) -> Result<()> {
        let Some(range) = self
            .find_sources(draft)
            .filter(|range| range.start >= claimed)
        else {
            return Ok(());
        };
        let mut removed = Vec::new();
        for (then, now) in self.sources().iter().zip(&draft.segments[range.clone()]) {
            for row in now.tombstones.since(&then.tombstones) {
                memory::push(&mut removed, now.rows.ids().get(row), "the ids")?;
            }
        }
        let rows = live_rows_of(&built, &removed)?;
        built.tombstones.insert_all(&rows)?;
        match self.task {
            Task::Rebuild(efforts) => self.replace_methods(draft, efforts),
            // Its followers are those of a base that has gone.
            Task::Merge(_) if draft.history.generation != self.start.history.generation => {
                forget_methods(&mut built)
            }
            Task::Merge(_) => {}
        }
        let built = (!built.rows.is_empty()).then_some(built);
        Arc::make_mut(&mut draft.segments).splice(range, built);
        draft.history.slowed = matches!(self.task, Task::Merge(_)) && draft.is_slowed();
        Ok(())
    }

    /// Where the sources are now.
    fn find_sources(&self, draft: &Snapshot<S>) -> Option<Range<usize>> {
        let sources = self.sources();
        let Some(first) = sources.first() else {
            return Some(0..0);
        };
        let same = |(a, b): (&Segment<S>, &Segment<S>)| Arc::ptr_eq(&a.rows, &b.rows);
        let start = draft
            .segments
            .iter()
            .position(|segment| same((segment, first)))?;
        // A rebuild may have made a base of a merge's only source, without moving its rows.
        let is_base_now = start == 0 && draft.history.generation != self.start.history.generation;
        let range = start..start + sources.len();
        (!is_base_now
            && draft
                .segments
                .get(range.clone())?
                .iter()
                .zip(sources)
                .all(same))
        .then_some(range)
    }

    /// Readies a draft for a new base: whatever followed the old one's methods is of no more use.
    fn replace_methods(&self, draft: &mut Snapshot<S>, efforts: [Effort; 2]) {
        draft.seal();
        Arc::make_mut(&mut draft.segments)
            .iter_mut()
            .for_each(forget_methods);
        draft.buffer_capacity = 0;
        draft.goals = self.start.goals.clone();
        let history = &mut draft.history;
        history.generation += 1;
        history.built = self.start.history.now;
        history.paused_until = [0; 2];
        // What serves a goal that was not redesigned was chosen for the rows of its own time.
        if self
            .start
            .goals
            .iter()
            .flatten()
            .all(|goal| efforts[goal.target.kind()] == Effort::Redesign)
        {
            history.designed = history.built;
            history.designed_rows = self.rows();
        }
    }
}

fn forget_methods<S>(segment: &mut Segment<S>) {
    segment.methods.clear();
    segment.hash_tables = None;
    segment.maintained = false;
}

impl<S: Searchable> Snapshot<S> {
    /// Does the maintenance that is due in this draft, leaving `claimed` segments to their rebuild.
    ///
    /// Work that does not fit in memory is put off: the index is right without it, only slower.
    /// So the only error is an interruption.
    pub(super) fn maintain_inline(&mut self, claimed: usize) -> Result<()> {
        for lane in Lane::IN_TURN {
            while let Some(task) = self.due(lane, claimed) {
                let job = Job::begin(self, task);
                match job
                    .run()
                    .and_then(|built| job.install(built, self, claimed))
                {
                    Err(error) if error.kind() == ErrorKind::Interrupted => return Err(error),
                    Err(_) => self.back_off(lane, job.rows()),
                    Ok(()) => {}
                }
            }
        }
        Ok(())
    }

    /// Does all the maintenance that is due in this draft, even what had been put off.
    pub(super) fn maintain(&mut self) -> Result<()> {
        self.history.paused_until = [0; 2];
        for lane in Lane::IN_TURN {
            while let Some(task) = self.due(lane, 0) {
                let job = Job::begin(self, task);
                job.install(job.run()?, self, 0)?;
            }
        }
        Ok(())
    }

    /// The plan for the goal of this kind, which a tuning has just installed.
    pub(super) fn tuned_plan(&self, kind: usize) -> Plan {
        self.plan(
            self.goals[kind]
                .as_ref()
                .expect("a tuning installs its goal"),
        )
    }
}
