//! An index at one moment, and the calls that only read it.

use std::sync::Arc;

use crate::collect::{Matches, Target};
use crate::method::{Goal, Goals, Hashing, Method, Plan, Searchable, Segment};
use crate::plan::{Planner, Request};
use crate::rows::{ColumnNames, HexSource, Rows};
use crate::space::Input;
use crate::store::{Origin, Position};
use crate::support::{Result, Tier, any_tier, memory, random, release_scratch, simd, work};

/// A batch of this many queries takes far longer than its few dozen allocations.
const LONG_BATCH: usize = 256;

/// A clone shares everything, and takes a time that does not depend on the rows.
#[derive(Clone)]
pub(crate) struct Snapshot<S> {
    pub(crate) space: S,
    /// The sealed segments, oldest first. None is empty. The first is the base.
    pub(super) segments: Arc<Vec<Segment<S>>>,
    /// The newest rows.
    pub(super) buffer: Segment<S>,
    /// The serial of the buffer's rows before their last append.
    pub(super) buffer_before: u64,
    /// How many rows the buffer takes, or 0 until that is next needed.
    pub(super) buffer_capacity: usize,
    /// One above the highest id ever used.
    pub(super) next_id: u64,
    pub(super) goals: Arc<Goals>,
    pub(super) required: Option<Arc<dyn Method<S>>>,
    pub(super) history: History,
    pub(crate) notes: Notes,
    pub(super) origin: Origin,
    pub(super) source: Option<Source>,
    /// The index that these rows will be added to, if they are only being gathered here.
    pub(crate) gathers_for: Option<Arc<Self>>,
    /// The name of the method that tests and benchmarks insist on. It is not saved.
    pub(crate) forced: Option<&'static str>,
    /// The most rows that the buffer may take. Tests lower it, to have many segments of few rows.
    pub(crate) buffer_limit: usize,
}

/// The clock that maintenance runs by. It counts rows added and rows removed, so an index that
/// keeps its size still ages.
#[derive(Clone, Copy, Default)]
pub(super) struct History {
    pub(super) now: u64,
    /// When the base's rows were taken, and when its methods were last chosen, for how many rows.
    pub(super) built: u64,
    pub(super) designed: u64,
    pub(super) designed_rows: usize,
    /// Whether the last merge left the later segments too costly to search.
    pub(super) slowed: bool,
    /// How many times the base's methods have been replaced.
    pub(super) generation: u64,
    /// For each lane of maintenance, the time before which it backs off.
    pub(super) paused_until: [u64; 2],
}

/// How a snapshot stands to the file that it was read from, or that logs its changes.
#[derive(Clone, Copy)]
pub(super) struct Source {
    /// How far it has the file's log, and the time on its clock when it had nothing else.
    pub(super) end: Position,
    pub(super) clock: u64,
    /// The bytes of the rows and labels that the log adds.
    pub(super) added_bytes: u64,
    /// What the sections take beyond the estimate for their segments: parameters, goals and
    /// padding.
    pub(super) other_bytes: u64,
    /// The size that the file must reach before a rewrite that failed is tried again.
    pub(super) rewrite_paused_until: u64,
}

/// What the readers of files keep with an index. The engine only carries it along.
#[derive(Clone, Default)]
pub(crate) struct Notes {
    pub(crate) hex_source: HexSource,
    pub(crate) columns: ColumnNames,
}

impl<S: Searchable> Snapshot<S> {
    pub(crate) fn new(space: S) -> Self {
        Self {
            segments: Arc::default(),
            buffer: Segment::new(Arc::new(Rows::empty(space.width()))),
            buffer_before: 0,
            buffer_capacity: 0,
            next_id: 0,
            goals: Arc::default(),
            required: space.required_method(),
            history: History::default(),
            notes: Notes::default(),
            origin: Origin::default(),
            source: None,
            gathers_for: None,
            forced: None,
            buffer_limit: usize::MAX,
            space,
        }
    }

    /// The segments that have rows, oldest first, the buffer included.
    pub(crate) fn segments(&self) -> impl DoubleEndedIterator<Item = &Segment<S>> + Clone {
        let buffer = (!self.buffer.rows.is_empty()).then_some(&self.buffer);
        self.segments.iter().chain(buffer)
    }

    /// The methods that later segments follow.
    pub(super) fn leaders(&self) -> &[Arc<dyn Method<S>>] {
        match (&self.required, self.segments.first()) {
            (Some(required), _) => std::slice::from_ref(required),
            (None, Some(base)) => &base.methods,
            (None, None) => &[],
        }
    }

    /// The keys by which the write buffer is indexed, with the name of their method.
    pub(super) fn hashing(&self) -> Option<(&'static str, &dyn Hashing<S>)> {
        self.leaders()
            .iter()
            .find_map(|method| Some((method.name(), method.hashing()?)))
    }

    /// The rows that are not removed.
    pub(crate) fn len(&self) -> usize {
        self.segments().map(Segment::live).sum()
    }

    /// The rows that are stored, removed ones included.
    pub(super) fn stored(&self) -> usize {
        self.segments().map(|segment| segment.rows.len()).sum()
    }

    /// Each live row, as its segment's rows and its number there.
    pub(crate) fn live(&self) -> impl Iterator<Item = (&Rows, u32)> {
        self.segments()
            .flat_map(|segment| segment.live_rows().map(|row| (&*segment.rows, row)))
    }

    /// The live row that has this id.
    pub(crate) fn find(&self, id: u64) -> Option<(&Rows, u32)> {
        self.segments()
            .find_map(|segment| Some((&*segment.rows, segment.find(id)?)))
    }

    /// The stored bytes of the row that has this id.
    pub(crate) fn value(&self, id: u64) -> Option<&[u8]> {
        self.find(id)
            .map(|(rows, row)| rows.values().row(row as usize))
    }

    pub(crate) fn has_labels(&self) -> bool {
        self.segments().any(|segment| segment.rows.has_labels())
    }

    /// Calls `found` with the place of each of the labels and the id of each live row that has it.
    pub(crate) fn find_labels<'a>(
        &self,
        labels: impl ExactSizeIterator<Item = &'a str> + Clone,
        mut found: impl FnMut(usize, u64) -> Result<()>,
    ) -> Result<()> {
        for Segment {
            rows, tombstones, ..
        } in self.segments().filter(|segment| segment.rows.has_labels())
        {
            rows.prepare_label_lookup(labels.len())?;
            for (place, label) in labels.clone().enumerate() {
                if place % (1 << 14) == 1 << 13 {
                    work::check()?;
                }
                let mut live = rows
                    .labelled(label)
                    .filter(|&row| !tombstones.contains(row));
                live.try_for_each(|row| found(place, rows.ids().get(row)))?;
            }
        }
        Ok(())
    }

    /// The lowest id that has each of the labels.
    pub(crate) fn ids_of<'a>(
        &self,
        labels: impl ExactSizeIterator<Item = &'a str> + Clone,
    ) -> Result<Vec<Option<u64>>> {
        let mut ids = Vec::new();
        memory::reserve(&mut ids, labels.len(), "the ids")?;
        ids.resize(labels.len(), None);
        self.find_labels(labels, |place, id| {
            ids[place] = Some(ids[place].map_or(id, |lowest: u64| lowest.min(id)));
            Ok(())
        })?;
        Ok(ids)
    }

    /// Every id that has one of the labels.
    pub(crate) fn all_ids_of<'a>(
        &self,
        labels: impl ExactSizeIterator<Item = &'a str>,
    ) -> Result<Vec<u64>> {
        // A label that is asked for many times may also have many rows.
        let mut distinct = Vec::new();
        memory::reserve(&mut distinct, labels.len(), "the labels")?;
        distinct.extend(labels);
        distinct.sort_unstable();
        distinct.dedup();
        let mut ids = Vec::new();
        self.find_labels(distinct.iter().copied(), |_, id| {
            memory::push(&mut ids, id, "the ids")
        })?;
        Ok(ids)
    }

    pub(crate) fn planner(&self, tier: Tier) -> Planner<'_, S> {
        let mut planner = Planner {
            space: &self.space,
            segments: self.segments().collect(),
            hashing: self.hashing(),
            changed: self.history.now > self.history.built,
            forced: self.forced,
            tier,
        };
        if planner.segments.is_empty() {
            planner.segments.push(&self.buffer);
        }
        planner
    }

    /// The answers, with the keys of their distances.
    pub(crate) fn search(&self, request: &Request<'_, S>) -> Result<Matches> {
        let matches = self.search_in(request, None);
        if request.queries.count() >= LONG_BATCH {
            release_scratch();
        }
        matches
    }

    /// As [`Self::search`], in the memory of earlier answers.
    pub(crate) fn search_in(
        &self,
        request: &Request<'_, S>,
        room: Option<Matches>,
    ) -> Result<Matches> {
        self.planner(simd()?).answer(request, room)
    }

    /// The plan for each goal, the nearest rows first.
    pub(crate) fn plans(&self) -> Vec<Plan> {
        self.goals
            .iter()
            .flatten()
            .map(|goal| self.plan(goal))
            .collect()
    }

    /// Whether it has a goal of this kind, at this recall or a lower one.
    pub(crate) fn is_tuned_for(&self, target: Target, recall: f64) -> bool {
        let goal = self.goals[target.kind()].as_ref();
        goal.is_some_and(|goal| goal.recall <= recall)
    }

    pub(super) fn plan(&self, goal: &Goal) -> Plan {
        self.planner(any_tier()).plan(goal)
    }

    /// A goal for these rows. Every sample query is checked, and some are kept.
    pub(crate) fn goal(
        &self,
        target: Target,
        recall: f64,
        memory: Option<u64>,
        sample: S::Input<'_>,
    ) -> Result<Goal> {
        let space = self.space.of_queries();
        let at_once = ((1 << 20) / space.width().bytes()).max(1);
        for start in (0..sample.count()).step_by(at_once) {
            space.encoded(sample.rows(start..sample.count().min(start + at_once)))?;
        }
        let picked = random::sample(sample.count(), self.space.sample_size(recall), 0);
        let mut queries = space.encoded(sample.rows(0..0))?;
        queries.reserve(picked.len())?;
        for query in picked {
            space.encode(sample.rows(query..query + 1), &mut queries)?;
        }
        Ok(Goal {
            target,
            recall,
            memory,
            queries,
            rows: self.len(),
        })
    }
}
