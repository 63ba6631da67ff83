//! Weighs the scan and the methods of each segment for one call, and runs the cheapest.

use std::sync::Arc;

use smallvec::SmallVec;

use super::request::{Allow, Request};
use super::{flood, scratch};
use crate::collect::{Collector, Matches, Scope, Target, batch};
use crate::method::{
    Ask, Goal, HashTables, Hashing, LARGE_BATCH, Method, Plan, Searchable, Segment,
};
use crate::rows::{Mask, Selection, check_ids};
use crate::space::Input;
use crate::support::{Result, Scratch, Tier, work};

/// One item for each segment. Most snapshots have a base, a later segment or two, and the buffer.
type PerSegment<T> = SmallVec<[T; 4]>;

/// A scan gets another thread for each of this many nanoseconds, up to a number past which memory
/// is the limit.
const WORTH_A_THREAD: f64 = 1e5;
const MAX_SCAN_THREADS: usize = 4;

/// A snapshot, as far as a search needs it.
pub(crate) struct Planner<'a, S> {
    pub(crate) space: &'a S,
    /// The base first. There is at least one.
    pub(crate) segments: PerSegment<&'a Segment<S>>,
    /// The keys of the segments' hash tables, with the name of their method.
    pub(crate) hashing: Option<(&'static str, &'a dyn Hashing<S>)>,
    /// Whether rows have come or gone since the base was built.
    pub(crate) changed: bool,
    /// The name of a method to use wherever it can be, for tests and benchmarks.
    pub(crate) forced: Option<&'static str>,
    pub(crate) tier: Tier,
}

/// How one segment is searched.
enum Route<'a, S> {
    /// It has no row that may be returned.
    Skip,
    Scan,
    /// Scan the filter's rows alone.
    Listed,
    Method(&'a dyn Method<S>),
    Buffer(&'a dyn Hashing<S>, &'a HashTables),
}

struct Step<'a, S> {
    route: Route<'a, S>,
    ask: Ask,
    cost: f64,
}

impl<'a, S: Searchable> Planner<'a, S> {
    /// `room` is the answers to an earlier call, whose memory is used again.
    pub(crate) fn answer(
        &self,
        request: &Request<'_, S>,
        room: Option<Matches>,
    ) -> Result<Matches> {
        let queries = request.queries;
        let selections = self.select(request.allow)?;
        if let Target::Within(radius) = request.target {
            let segment = (
                self.segments[0],
                selections.first().map(|selection| &**selection),
            );
            flood::refuse(self.space, self.tier, segment, queries, radius)?;
        }
        let steps = self.route(request, &selections);
        let unmasked = |segment: usize| matches!(steps[segment].route, Route::Skip | Route::Listed);
        let scope = self.scope(&selections, unmasked)?;
        let chunks = match steps[0].route {
            Route::Method(method) => method.chunks(&steps[0].ask),
            _ => None,
        };
        // A method that looks for the nearest rows needs the k-th distance, even beyond the radius.
        let needs_kth = matches!(
            (&steps[0].route, steps[0].ask.target),
            (Route::Method(_), Target::Nearest(_))
        );
        let restrict = |collectors: &mut [Collector<'_>]| {
            if let Some(radius) = request.radius {
                collectors
                    .iter_mut()
                    .for_each(|collector| collector.restrict(radius));
            }
        };
        let chunks = chunks.unwrap_or_else(|| self.space.scan_chunks());
        let together = queries.count().min(chunks.most);
        let repacks = together > 1 || S::REPACKS_FOR_ONE;
        scratch::ensure(together, self.space.width().bytes(), repacks)?;
        batch::answer_in(
            room,
            &scope,
            request.target,
            queries.count(),
            chunks,
            |range, collectors| {
                let mut batch = self.space.batch(queries.rows(range))?;
                if !needs_kth {
                    restrict(collectors);
                }
                for (segment, step) in steps.iter().enumerate() {
                    self.search(
                        segment,
                        step,
                        selections.get(segment),
                        &mut batch,
                        collectors,
                    )?;
                }
                if needs_kth {
                    restrict(collectors);
                }
                Ok(())
            },
        )
    }

    /// What the filter admits of each segment, or nothing if there is no filter.
    pub(crate) fn select(&self, allow: Allow<'_>) -> Result<PerSegment<Arc<Selection>>> {
        let rows = self.segments.iter().map(|segment| &*segment.rows);
        match allow {
            Allow::All => Ok(PerSegment::new()),
            Allow::Filter(filter) => filter.resolve(rows),
            Allow::Ids(ids) => {
                check_ids(ids, "allow")?;
                rows.map(|rows| Selection::of_ids(rows, ids).map(Arc::new))
                    .collect()
            }
        }
    }

    /// The collectors' scope. An `unmasked` segment will be offered only rows that the filter
    /// admits.
    pub(crate) fn scope<'s>(
        &'s self,
        selections: &'s [Arc<Selection>],
        unmasked: impl Fn(usize) -> bool,
    ) -> Result<Scope<'s>> {
        let mut masks = PerSegment::new();
        let mut admitted = 0;
        for (number, segment) in self.segments.iter().enumerate() {
            let selection = selections.get(number);
            let denied = match selection {
                Some(selection) if !unmasked(number) => selection.denied()?,
                _ => &[],
            };
            masks.push((&*segment.rows, Mask::new(&segment.tombstones, denied)));
            admitted += selection
                .map_or(usize::MAX, |selection| selection.len())
                .min(segment.live());
        }
        Ok(Scope::new(masks.into_iter(), admitted, S::CEILING))
    }

    /// The cheapest step for each segment.
    fn route(
        &self,
        request: &Request<'_, S>,
        selections: &[Arc<Selection>],
    ) -> PerSegment<Step<'a, S>> {
        let threads = work::threads();
        let selected = |segment: usize| selections.get(segment).map(|selection| &**selection);
        let ask = self.ask(request.target, request.recall, request.queries.count());
        let mut base = self.step(0, ask, selected(0), threads);
        // The nearest rows within a radius are also the first of all those within it.
        if let Some(radius) = request.radius {
            let within = Ask {
                target: Target::Within(radius),
                recall: 1.0,
                ..ask
            };
            let other = self.step(0, within, selected(0), threads);
            if other.cost < base.cost {
                base = other;
            }
        }
        let leader = match base.route {
            Route::Method(method) => Some(method.name()),
            _ => None,
        };
        let ask = base.ask;
        let later = (1..self.segments.len())
            .map(|segment| self.step_after(leader, segment, ask, selected(segment), threads));
        std::iter::once(base).chain(later).collect()
    }

    fn ask(&self, target: Target, recall: f64, batch: usize) -> Ask {
        Ask {
            changed: self.changed,
            ..Ask::new(self.tier, target, recall, batch)
        }
    }

    fn step(
        &self,
        segment: usize,
        ask: Ask,
        selected: Option<&Selection>,
        threads: usize,
    ) -> Step<'a, S> {
        self.step_after(None, segment, ask, selected, threads)
    }

    /// The cheapest step for a segment of which a filter admits a `selection`, when the base is
    /// searched by the method called `leader`.
    fn step_after(
        &self,
        leader: Option<&str>,
        segment: usize,
        mut ask: Ask,
        selection: Option<&Selection>,
        threads: usize,
    ) -> Step<'a, S> {
        let segment = self.segments[segment];
        let total = segment.rows.len();
        let selected = selection.map(Selection::len);
        if segment.live() == 0 || selected == Some(0) {
            return Step {
                route: Route::Skip,
                ask,
                cost: 0.0,
            };
        }
        let buffer = self.hashing.zip(segment.hash_tables.as_deref());
        if selected.is_none() && segment.methods.is_empty() && buffer.is_none() {
            // There is nothing to weigh the scan against.
            return Step {
                route: Route::Scan,
                ask,
                cost: 0.0,
            };
        }
        let scan = self.scan_cost(total, ask.batch, threads);
        ask.filtered = selected.is_some();
        ask.admitted = selected.unwrap_or(total) as f64 * segment.live() as f64
            / (total as f64 * total as f64);
        ask.scan = if self.forced.is_some() {
            f64::INFINITY
        } else {
            scan
        };
        let mut best = Step {
            route: Route::Scan,
            ask,
            cost: scan,
        };
        if let Some(selected) = selected {
            let is_copied =
                S::SCAN_COPY.is_some() && selection.is_some_and(Selection::keeps_a_copy);
            let gathered = if is_copied { 0 } else { selected };
            let gathering = gathered as f64 * self.space.gather_cost(self.tier, total)
                / ask.batch.clamp(1, LARGE_BATCH) as f64;
            let cost = gathering + self.scan_cost(selected, ask.batch, threads);
            if cost < best.cost {
                best = Step {
                    route: Route::Listed,
                    ask,
                    cost,
                };
            }
        }
        let mut weigh = |name: &str, route: Route<'a, S>, cost: &dyn Fn(&Ask) -> f64| {
            let ask = Ask {
                led: leader == Some(name),
                ..ask
            };
            let cost = cost(&ask);
            let wins = match self.forced {
                Some(forced) => forced == name && cost.is_finite(),
                None => cost < best.cost,
            };
            if wins {
                best = Step { route, ask, cost };
            }
        };
        for method in &segment.methods {
            weigh(method.name(), Route::Method(&**method), &|ask| {
                let cost = method.cost(self.space, ask);
                let threads = if method.splits_rows() { threads } else { 1 };
                on_threads(cost, ask.batch, threads)
            });
        }
        if let Some(((name, hashing), tables)) = buffer {
            weigh(name, Route::Buffer(hashing, tables), &|ask| {
                hashing.buffer_cost(self.space, ask, total)
            });
        }
        best
    }

    fn scan_cost(&self, rows: usize, batch: usize, threads: usize) -> f64 {
        on_threads(self.space.scan_cost(self.tier, rows, batch), batch, threads)
    }

    /// Offers the collectors what one segment has for them.
    fn search(
        &self,
        segment: usize,
        step: &Step<'_, S>,
        selection: Option<&Arc<Selection>>,
        batch: &mut S::Batch,
        collectors: &mut [Collector<'_>],
    ) -> Result<()> {
        let Self { space, tier, .. } = *self;
        let rows = self.segments[segment].rows.values();
        if segment > 0 && !matches!(step.route, Route::Skip) {
            collectors
                .iter_mut()
                .for_each(|collector| collector.enter(segment));
        }
        let declined = match step.route {
            Route::Skip => return Ok(()),
            Route::Scan => return space.scan(tier, rows, None, batch, collectors),
            Route::Listed => {
                let listed = selection.map(|selection| selection.listed()).transpose()?;
                if let Some((scan, listed)) = S::SCAN_COPY.zip(listed)
                    && let Some(copy) = selection.and_then(|selection| selection.copy(rows))
                {
                    return scan(tier, copy, listed, batch, collectors);
                }
                return space.scan(tier, rows, listed, batch, collectors);
            }
            Route::Method(method) => method.search(space, &step.ask, rows, batch, collectors)?,
            Route::Buffer(hashing, tables) => {
                hashing.search_buffer(space, &step.ask, (rows, tables), batch, collectors)?
            }
        };
        if declined.is_empty() {
            return Ok(());
        }
        // The queries that the method gave up are scanned together, as a batch of their own.
        let mut own = Scratch::<Collector<'_>, Collector<'static>>::with_capacity(declined.len());
        for &query in declined.iter() {
            let stand_in = collectors[query].branch();
            own.push(std::mem::replace(&mut collectors[query], stand_in));
        }
        own.iter_mut().for_each(Collector::forget_segment);
        space.scan(tier, rows, None, &space.subset(batch, &declined)?, &mut own)?;
        for (&query, collector) in declined.iter().zip(own.drain(..)) {
            collectors[query] = collector;
        }
        Ok(())
    }

    /// What a query of the goal costs in the base, in a batch of this size.
    pub(crate) fn base_cost(&self, goal: &Goal, batch: usize) -> Option<f64> {
        let step = self.step(0, self.ask(goal.target, goal.recall, batch), None, 1);
        matches!(step.route, Route::Method(_)).then_some(step.cost)
    }

    /// What the sealed segments after the base add to a query of the goal, as a share of the base's
    /// cost. It is the greater of that for one query and for a batch.
    pub(crate) fn later_share(&self, goal: &Goal, sealed: usize) -> f64 {
        let share = |batch: usize| {
            let ask = self.ask(goal.target, goal.recall, batch);
            let base = self.step(0, ask, None, 1);
            let Route::Method(leader) = base.route else {
                return 0.0;
            };
            let later = (1..sealed).map(|segment| {
                let step = self.step_after(Some(leader.name()), segment, ask, None, 1);
                match step.route {
                    Route::Scan => self.scan_cost(self.segments[segment].rows.len(), batch, 1),
                    _ => step.cost,
                }
            });
            later.sum::<f64>() / base.cost
        };
        share(1).max(share(LARGE_BATCH))
    }

    /// How searches of the goal are answered, for people. The figures are the base's.
    pub(crate) fn plan(&self, goal: &Goal) -> Plan {
        let name = goal.describe(self.space);
        let rows = self.segments[0].rows.len();
        let steps = [LARGE_BATCH, 1]
            .map(|batch| self.step(0, self.ask(goal.target, goal.recall, batch), None, 1));
        let speed_up = |step: &Step<'_, S>| match step.route {
            Route::Method(_) => self.scan_cost(rows, step.ask.batch, 1) / step.cost,
            _ => 1.0,
        };
        let planned = steps.iter().find_map(|step| {
            let Route::Method(method) = step.route else {
                return None;
            };
            let plan = method.plan(self.space, &step.ask, name.clone(), speed_up(&steps[0]))?;
            let followers = self.segments[1..]
                .iter()
                .filter_map(|segment| segment.method(method.name()));
            let memory = followers.map(|follower| follower.memory()).sum();
            Some(plan.alone(speed_up(&steps[1])).plus_memory(memory))
        });
        planned.unwrap_or_else(|| {
            Plan::scan(
                name,
                self.segments.iter().map(|segment| segment.live()).sum(),
            )
        })
    }
}

/// What a query costs if its rows are split among the threads that the batch leaves idle.
fn on_threads(cost: f64, batch: usize, threads: usize) -> f64 {
    let spare = (threads / batch.max(1)).min(MAX_SCAN_THREADS) as f64;
    cost / spare.min(cost / WORTH_A_THREAD).max(1.0)
}
