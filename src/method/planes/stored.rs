//! The planes as a method: what they cost, whether they pay, and how they are kept.

use std::sync::{Arc, Mutex, PoisonError};

use super::layout::{Chosen, Planes, Ranking};
use super::search::{Patience, Room, Search};
use crate::collect::{Chunks, Collector, Scope, Target};
use crate::kernel::planes::LINE_ROWS;
use crate::kernel::{Queries, Run};
use crate::method::costs::codes::Costs;
use crate::method::goal::BuildParams;
use crate::method::interface::{Ask, Built, Declined, Merged, Method, Recipe, Searchable};
use crate::method::parts::in_parts;
use crate::method::report::Plan;
use crate::rows::{Packed, Rows};
use crate::space::ByOverlap;
use crate::store::{Reader, Writer, damaged};
use crate::support::{Result, Tier};

const NAME: &str = "planes";

/// The sample queries on which the work is measured. It varies little from one to the next.
pub(in crate::method) const TRIALS: usize = 24;

/// Planes double the memory, so they must be this many times as fast as the scan, for one query.
const LEAST_GAIN: f64 = 1.25;

/// With fewer rows than this, a scan is over before the planes have found a limit.
const LEAST_ROWS: usize = 4 * LINE_ROWS;

/// A query may spend this share of a scan's cost on unexpected candidates before it can give up.
const WASTE: f64 = 0.1;

/// A space of bit codes whose distance follows from their overlap.
pub(in crate::method) trait HasPlanes: Searchable {
    type Distance: ByOverlap;

    /// The distance that goals are set in.
    const DISTANCE: Self::Distance;

    /// A batch's codes, and the distance that it asks for.
    fn operands(batch: &Self::Batch) -> (&Queries, Self::Distance);
}

pub(in crate::method) const fn recipe<S: HasPlanes>() -> Recipe<S> {
    Recipe {
        name: NAME,
        version: 1,
        serves: |_| true,
        for_both_goals: false,
        reorders: false,
        // In a large batch the scan makes planes of its own, so stored ones gain little on it.
        best_gain: 8.0,
        design: design::<S>,
        read: |_, reader, rows| {
            let ranking = Arc::new(Ranking::read(reader, rows.width().bytes())?);
            Ok(Arc::new(Stored::read(reader, ranking, rows)?))
        },
    }
}

/// What the sample's queries took on average, as a share of the rows where that makes sense.
#[derive(Clone, Copy)]
struct Measured {
    target: Target,
    /// The planes that a query has, and those that it read.
    listed: f64,
    read: f64,
    /// The share of the rows that it measured, beyond those that its target explains.
    false_share: f64,
}

struct Stored {
    /// Followers share the base's.
    ranking: Arc<Ranking>,
    planes: Planes,
    stride: usize,
    measured: Measured,
}

fn design<S: HasPlanes>(
    space: &S,
    params: &BuildParams<'_>,
    rows: &Rows,
) -> Result<Option<Built<S>>> {
    let codes = rows.values();
    if codes.len() < if params.forced { 1 } else { LEAST_ROWS } {
        return Ok(None);
    }
    let ranking = Ranking::new(params.tier, codes.run(), &Chosen::Range(0..codes.len()));
    if ranking.memory(codes.len()) > params.budget {
        return Ok(None);
    }
    let unknown = Measured {
        target: params.goal.target,
        listed: 0.0,
        read: 0.0,
        false_share: 0.0,
    };
    let mut stored = Stored::build(params.tier, Arc::new(ranking), codes.run(), unknown)?;
    stored.measured = stored.try_sample::<S>(params, codes)?;

    let cost = stored.price(params.tier, params.goal.target, 1, 1.0);
    let pays = LEAST_GAIN * cost <= space.scan_cost(params.tier, codes.len(), 1);
    Ok((pays || params.forced).then(|| Built::new(stored, None)))
}

impl Stored {
    fn build(
        tier: Tier,
        ranking: Arc<Ranking>,
        codes: Run<'_>,
        measured: Measured,
    ) -> Result<Self> {
        let mut planes = Planes::default();
        planes.fill(tier, &ranking, codes, Chosen::Range(0..codes.len()))?;
        Ok(Self {
            ranking,
            planes,
            stride: codes.stride(),
            measured,
        })
    }

    fn rows(&self) -> usize {
        self.planes.rows().len()
    }

    /// Searches for some of the sample, one query at a time.
    fn try_sample<S: HasPlanes>(
        &self,
        params: &BuildParams<'_>,
        codes: &Packed,
    ) -> Result<Measured> {
        let samples = params.samples(codes)?;
        let sample = &samples[0];
        let target = match params.goal.target {
            // A row that stands in for a query finds itself too.
            Target::Nearest(k) if !sample.rows.is_empty() => Target::Nearest(k.saturating_add(1)),
            target => target,
        };
        let scope = Scope::numbered(codes.len(), S::CEILING);
        let trials = sample.codes.len().min(TRIALS);
        let mut room = Room::default();
        let mut listed = 0;
        let mut lines = 0;
        let mut candidates = 0;
        for query in 0..trials {
            let queries = codes.width().queries(sample.codes.row(query));
            room.prepare(&self.ranking, &queries)?;
            let mut search = Search {
                tier: params.tier,
                distance: &S::DISTANCE,
                planes: &self.planes,
                codes: codes.run(),
                queries: &queries,
                patience: Patience::ENDLESS,
                room: &mut room,
            };
            let work = search.run(
                0..self.planes.lines(),
                &mut [Collector::new(&scope, target)],
            )?;
            listed += room.listed();
            lines += work.lines;
            candidates += work.candidates;
        }
        let unexplained = candidates as f64 / trials as f64 - self.contenders(target, 1.0);
        Ok(Measured {
            target: params.goal.target,
            listed: listed as f64 / trials as f64,
            read: lines as f64 / (trials * self.planes.lines()) as f64,
            false_share: unexplained.max(0.0) / codes.len() as f64,
        })
    }

    /// The rows that are candidates only because the limit is still high: the whole first line, and
    /// then about k for each doubling of the rows seen. Rows that are not admitted come on top.
    fn contenders(&self, target: Target, admitted: f64) -> f64 {
        let Target::Nearest(k) = target else {
            return 0.0;
        };
        let rows = self.rows() as f64;
        let first = (k as f64 / admitted).max(LINE_ROWS as f64);
        (first + k as f64 / admitted * (rows / first).max(1.0).log2()).min(rows)
    }

    fn candidates(&self, target: Target, admitted: f64) -> f64 {
        let rows = self.rows() as f64;
        (self.contenders(target, admitted) + self.measured.false_share * rows).min(rows)
    }

    /// The cost of each query of a batch. A target beyond the sample's may take all a query's
    /// planes.
    fn price(&self, tier: Tier, target: Target, batch: usize, admitted: f64) -> f64 {
        let is_covered = match (target, self.measured.target) {
            (Target::Nearest(k), Target::Nearest(tried)) => {
                k as f64 <= 2.0 * admitted * tried as f64
            }
            (Target::Within(key), Target::Within(tried)) => key <= tried,
            _ => false,
        };
        let read = if is_covered {
            self.measured.read
        } else {
            self.measured.listed
        };
        let costs = Costs::new(tier, self.stride);
        // A row that is not admitted is looked up, and not measured.
        let each = costs.candidate(self.rows()) * (0.25 + 0.75 * admitted);
        costs.stored_planes(self.rows(), read, batch) + self.candidates(target, admitted) * each
    }

    fn patience(&self, ask: &Ask) -> Patience {
        let whole_scan = ask.scan / Costs::new(ask.tier, self.stride).candidate(self.rows());
        Patience {
            least: (self.candidates(ask.target, ask.admitted) + WASTE * whole_scan) as usize,
            to_come: whole_scan as usize,
        }
    }

    /// The sections are hostile.
    fn read(reader: &Reader<'_>, ranking: Arc<Ranking>, rows: &Packed) -> Result<Self> {
        let [kind, size, listed, read, false_share] = reader.numbers::<f64, 5>("work")?;
        if ![listed, read, false_share]
            .iter()
            .all(|figure| (0.0..1e9).contains(figure))
        {
            return Err(damaged!(
                "the work measured on the bit planes is out of range"
            ));
        }
        let target = if kind == 0.0 {
            Target::Nearest(size as usize)
        } else {
            Target::Within(size as u32)
        };
        Ok(Self {
            planes: Planes::read(reader, &ranking, rows.len())?,
            ranking,
            stride: rows.width().bytes(),
            measured: Measured {
                target,
                listed,
                read,
                false_share,
            },
        })
    }
}

impl<S: HasPlanes> Method<S> for Stored {
    fn name(&self) -> &'static str {
        NAME
    }

    fn cost(&self, _: &S, ask: &Ask) -> f64 {
        self.price(ask.tier, ask.target, ask.batch, ask.admitted.max(1e-9))
    }

    fn splits_rows(&self) -> bool {
        true
    }

    /// Queries share the lines that they read, but a few dozen already share nearly all that they
    /// can.
    fn chunks(&self, _: &Ask) -> Option<Chunks> {
        Some(Chunks {
            least: 16,
            most: 256,
        })
    }

    fn search(
        &self,
        space: &S,
        ask: &Ask,
        rows: &Packed,
        batch: &mut S::Batch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined> {
        let (queries, distance) = S::operands(batch);
        let cost = self.cost(space, ask) * queries.len() as f64;
        let patience = self.patience(ask);
        let given_up = Mutex::new(Declined::new());
        let search_lines = |lines, collectors: &mut [Collector<'_>]| {
            let mut room = Room::default();
            room.prepare(&self.ranking, queries)?;
            let mut search = Search {
                tier: ask.tier,
                distance: &distance,
                planes: &self.planes,
                codes: rows.run(),
                queries,
                patience,
                room: &mut room,
            };
            search.run(lines, collectors)?;
            let own = (0..queries.len()).filter(|&query| room.gave_up(query));
            given_up
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .extend(own);
            Ok(())
        };
        in_parts(0..self.planes.lines(), cost, collectors, search_lines)?;
        let mut given_up = given_up
            .into_inner()
            .unwrap_or_else(PoisonError::into_inner);
        given_up.sort_unstable();
        given_up.dedup();
        Ok(given_up)
    }

    fn plan(&self, _: &S, ask: &Ask, goal: String, speed_up: f64) -> Option<Plan> {
        let memory = self.ranking.memory(self.rows());
        let read = format!(
            "about {:.0} of {} a query",
            self.measured.read, self.ranking.planes
        );
        let plan = Plan::new(
            goal,
            NAME,
            memory,
            self.candidates(ask.target, 1.0),
            speed_up,
        );
        Some(plan.with("planes", read))
    }

    fn memory(&self) -> u64 {
        self.ranking.memory(self.rows())
    }

    fn refill(&self, space: &S, params: &BuildParams<'_>, rows: &Rows) -> Result<Option<Built<S>>> {
        design(space, params, rows)
    }

    fn follow(&self, _: &S, tier: Tier, merged: &Merged<'_, S>) -> Result<Option<Built<S>>> {
        let codes = merged.rows.values().run();
        if codes.len() < LEAST_ROWS {
            return Ok(None);
        }
        let follower = Self::build(tier, self.ranking.clone(), codes, self.measured)?;
        Ok(Some(Built::new(follower, None)))
    }

    /// Beside the sections of the ranking and the planes, `work` has five f64: the kind and the
    /// size of the target that was tried, and the figures of [`Measured`].
    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        let Measured {
            target,
            listed,
            read,
            false_share,
        } = self.measured;
        let size = match target {
            Target::Nearest(k) => k as f64,
            Target::Within(key) => key.into(),
        };
        writer.slice(
            "work",
            &[target.kind() as f64, size, listed, read, false_share],
        )?;
        self.ranking.write(writer)?;
        self.planes.write(writer)
    }

    fn read_follower(
        &self,
        space: &S,
        reader: &Reader<'_>,
        rows: &Packed,
    ) -> Result<Option<Arc<dyn Method<S>>>> {
        (recipe::<S>().read)(space, reader, rows).map(Some)
    }
}
