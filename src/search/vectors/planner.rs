//! Chooses between the scan and the cells for each call, and keeps the cells fit as the rows change.

use super::Space;
use super::aim::VectorAim;
use super::calibration::{safe_effort, safe_slack};
use super::costs::{Costs, Work};
use super::fit::Fit;
use super::probe::{self, Mission};
use super::queries::Batch;
use super::scan::{self, Selection};
use crate::rows::{Filter, Metric, VectorRows};
use crate::search::{Chunks, Collector, Goal, Matches, Plan, Scope, batch};
use crate::store::{Reader, Writer};
use crate::support::{ErrorKind, Result, Tier, simd};

/// The version of the sections that [`Fit`] writes.
const VERSION: u32 = 2;

/// One call's queries and what is asked of them.
#[derive(Clone, Copy)]
pub(crate) struct VectorRequest<'a> {
    pub(crate) tier: Tier,
    pub(crate) queries: VectorRows<'a>,
    pub(crate) goal: Goal,
    pub(crate) recall: f64,
    pub(crate) filter: Option<&'a Filter>,
}

/// The cells stay right however the rows change; fitting them again only makes them quick again.
#[derive(Clone, Default)]
pub(crate) struct VectorPlanner {
    aims: [Option<VectorAim>; 2],
    fit: Option<Fit>,
    /// The rows that were added or removed since the last fit, and how many bring on the next.
    changes: u64,
    due: u64,
}

impl VectorPlanner {
    pub(crate) fn answer(&self, space: &Space, request: VectorRequest<'_>) -> Result<Matches<f32>> {
        let VectorRequest {
            tier,
            queries,
            goal,
            filter,
            ..
        } = request;
        let selection = filter.map_or(Selection::live(space), |filter| {
            Selection::listed(filter.rows())
        });
        let route = self
            .fit
            .as_ref()
            .and_then(|fit| Some((fit, self.mission(space, fit, request)?)));
        let scope = Scope::unmasked(
            &space.roster,
            filter.map_or(space.roster.len(), |filter| filter.rows().len()),
        );
        let chunks = route.map_or(scan::chunks(space.dim), |(fit, _)| Chunks {
            least: 8,
            most: probe::batch(&fit.cells),
        });
        let matches = batch::answer(&scope, goal, queries.len(), chunks, |range, collectors| {
            let mut buffer = Vec::new();
            let queries = space.convert(queries.slice(range), &mut buffer)?;
            let Some((fit, mission)) = route else {
                return scan::scan(tier, space, selection, queries, collectors);
            };
            let reports =
                Batch::new(tier, space, &fit.cells, queries)?.answer(mission, &[], collectors)?;
            let hard: Vec<_> = (0..reports.len())
                .filter(|&at| reports[at].abandoned)
                .collect();
            if hard.is_empty() {
                return Ok(());
            }
            let queries: Vec<f32> = hard
                .iter()
                .flat_map(|at| &queries[at * space.dim..][..space.dim])
                .copied()
                .collect();
            let mut exact: Vec<_> = hard.iter().map(|_| Collector::new(&scope, goal)).collect();
            scan::scan(tier, space, selection, &queries, &mut exact)?;
            hard.into_iter()
                .zip(exact)
                .for_each(|(at, collector)| collectors[at] = collector);
            Ok(())
        })?;
        Ok(matches.into_floats(f32::from_bits))
    }

    /// How to search the cells for a request, unless the scan is needed or quicker.
    fn mission<'a>(
        &self,
        space: &'a Space,
        fit: &Fit,
        request: VectorRequest<'a>,
    ) -> Option<Mission<'a>> {
        let VectorRequest {
            tier,
            queries,
            goal,
            recall,
            filter,
        } = request;
        if recall >= 1.0 {
            return None;
        }
        let (costs, cells, kind) = (Costs::new(tier, space), &fit.cells, goal.kind());
        // A filter may pick just the rows that lie in far cells, and removals may leave just those within
        // a radius. No calibration holds then. (For the nearest rows, each query counts what it has lost.)
        let removals = self.changes > (space.roster.rows() - cells.rows_at_building()) as u64;
        let holds = filter.is_none() && !(removals && matches!(goal, Goal::Within(_)));
        let calibrated = self.aims[kind]
            .as_ref()
            .zip(fit.calibrations[kind].as_ref())
            .filter(|_| holds);
        let effort = calibrated.and_then(|(aim, calibration)| {
            let other = calibration.effort(goal, recall, self.changes > 0);
            let tuned = (aim.goal == goal && recall <= aim.recall && self.changes == 0)
                .then_some(calibration.tuned);
            let effort = other
                .into_iter()
                .chain(tuned)
                .min_by(|a, b| (a.reach + a.slack).total_cmp(&(b.reach + b.slack)));
            Some((effort?, calibration.work))
        });
        let rows = filter.map_or(space.roster.rows(), |filter| filter.rows().len());
        let (effort, mut work) = effort.unwrap_or_else(|| {
            let work = Work {
                cells: cells.len() as f64,
                sketches: cells.sketches().0 as f64,
                vectors: 0.01 * rows as f64,
            };
            (safe_effort(cells.bits, recall), work)
        });
        work.sketches += cells.sketches().1 as f64;
        if let Goal::Nearest(k) = goal {
            work.vectors = work.vectors.max(k as f64);
        }
        let scan = costs.scan(rows, queries.len());
        // Sketches bound Manhattan distances too loosely to be of use without a calibration.
        let loose = effort.reach == f32::INFINITY && space.metric == Metric::Manhattan;
        if !fit.forced && (loose || costs.probe(cells.len(), cells.bits, work) > scan) {
            return None;
        }
        Some(Mission {
            goal,
            effort,
            tail_slack: safe_slack(cells.bits, recall),
            first: fit.first,
            mask: filter.map_or(space.roster.mask(), Filter::mask),
            budget: if fit.forced {
                f64::INFINITY
            } else {
                2.0 * scan / costs.vector()
            },
        })
    }

    /// Replaces the aim of its kind. With `forced`, cells are built and used however few the rows are.
    pub(crate) fn tune(&mut self, space: &Space, aim: VectorAim, forced: bool) -> Result<Plan> {
        let (kind, tier) = (aim.goal.kind(), simd()?);
        let other = self.aims[1 - kind]
            .as_ref()
            .filter(|other| other.recall < 1.0);
        if aim.recall < 1.0 || other.is_none() {
            let aims: Vec<_> = [&aim]
                .into_iter()
                .filter(|aim| aim.recall < 1.0)
                .chain(other)
                .collect();
            let fit = Fit::new(tier, space, &aims, forced)?;
            self.adopt(space, fit);
        } else if let Some(fit) = &mut self.fit {
            fit.calibrations[kind] = None;
        }
        let plan = self.plan(tier, space, &aim);
        self.aims[kind] = Some(aim);
        Ok(plan)
    }

    fn adopt(&mut self, space: &Space, fit: Option<Fit>) {
        // Under Manhattan distance most of the tail is measured, so it is kept shorter.
        let share = if space.metric == Metric::Manhattan {
            16
        } else {
            8
        };
        (self.fit, self.changes, self.due) = (fit, 0, (space.roster.len() as u64 / share).max(256));
    }

    fn refit(&mut self, space: &Space) -> Result<()> {
        let aims: Vec<_> = self
            .aims
            .iter()
            .flatten()
            .filter(|aim| aim.recall < 1.0)
            .collect();
        let fit = Fit::new(
            simd()?,
            space,
            &aims,
            self.fit.as_ref().is_some_and(|fit| fit.forced),
        )?;
        self.adopt(space, fit);
        Ok(())
    }

    /// Follows an add or a removal of `changed` rows. What fails here is left for a later call.
    pub(crate) fn keep_up(&mut self, space: &mut Space, changed: usize) {
        if changed == 0 {
            return;
        }
        self.changes = self.changes.saturating_add(changed as u64);
        let outcome = if space.roster.wants_compaction() {
            space
                .compacted()
                .and_then(|compacted| self.refit(&compacted).map(|()| *space = compacted))
        } else if self.changes >= self.due {
            self.refit(space)
        } else {
            Ok(())
        };
        if outcome.is_err_and(|error| error.kind() != ErrorKind::Interrupted) {
            self.due = self.changes.saturating_mul(2);
        }
        if let (Some(fit), Ok(tier)) = (&mut self.fit, simd()) {
            // Rows without a sketch are measured by every query.
            let _ = fit.cells.catch_up(tier, space);
        }
    }

    pub(crate) fn plans(&self, space: &Space) -> Vec<Plan> {
        let tier = simd().unwrap_or_else(|_| Tier::available()[0]);
        self.aims
            .iter()
            .flatten()
            .map(|aim| self.plan(tier, space, aim))
            .collect()
    }

    fn plan(&self, tier: Tier, space: &Space, aim: &VectorAim) -> Plan {
        let (goal, rows) = (aim.describe(), space.roster.len());
        let fit = self
            .fit
            .as_ref()
            .and_then(|fit| Some((&fit.cells, fit.calibrations[aim.goal.kind()].as_ref()?.work)));
        let Some((cells, mut work)) = fit else {
            return Plan::scan(goal, rows);
        };
        work.sketches += cells.sketches().1 as f64;
        let costs = Costs::new(tier, space);
        let speed_up = costs.scan(rows, 1000) / costs.probe(cells.len(), cells.bits, work);
        Plan::new(
            goal,
            "cells",
            cells.memory(),
            work.vectors,
            speed_up.max(1.0),
        )
        .with(
            "cells",
            format_args!("{}, about {:.0} visited", cells.len(), work.cells),
        )
        .with(
            "sketches",
            format_args!("{} bits, about {:.0} scanned", cells.bits, work.sketches),
        )
    }

    // nearest/ and within/: the aim of that kind, if there is one. The rest is derived.
    pub(crate) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.aims
            .iter()
            .flatten()
            .try_for_each(|aim| aim.write(writer))?;
        writer.derived("cells", VERSION, |writer| {
            writer.slice("changes", &[self.changes, self.due])?;
            self.fit.iter().try_for_each(|fit| fit.write(writer))
        })
    }

    pub(crate) fn read(reader: &Reader<'_>, space: &Space) -> Result<Self> {
        let mut planner = Self {
            aims: VectorAim::read(reader, space.dim)?,
            ..Self::default()
        };
        match reader.derived("cells", VERSION) {
            Some(reader) => {
                [planner.changes, planner.due] = reader.numbers("changes")?;
                planner.fit = Fit::read(&reader, space)?;
            }
            None => planner.refit(space)?,
        }
        Ok(planner)
    }
}
