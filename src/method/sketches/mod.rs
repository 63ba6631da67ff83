//! Cells for real vectors: an inverted file (IVF) that holds a sign sketch of each row's offset
//! from its centre.
//!
//! [`probe`] scans the sketches of the cells near a query, and measures the best few rows. How hard
//! it looks is an effort, which [`calibration`] derives from a [`sample`] of queries. A query
//! that is unlike the sample is searched with [`caution`].

mod calibration;
mod caution;
mod cells;
mod centres;
mod codebook;
mod effort;
mod fit;
mod probe;
mod queries;
mod sample;
mod search;
mod shape;
mod trial;
mod waves;

use std::sync::Arc;

use self::calibration::safe_effort;
pub(super) use self::caution::{contrast, far, sorted, usual_answers};
use self::cells::Cells;
pub(super) use self::centres::{Centres, Groups, learn as learn_centres};
use self::effort::Effort;
pub(super) use self::effort::{cosine_needed, weigh};
use self::fit::Fit;
use self::queries::Batch;
pub(super) use self::sample::{Corpus, HIGH_RECALL, Sample, draw_rows, most_given, quantile};
use self::search::ProbeParams;
pub(super) use self::waves::LIKELY_COSINE;
use super::costs::floats::{Costs, Work};
use super::interface::{Ask, Built, Declined, Merged, Method, Recipe};
use super::report::Plan;
use super::route::FloatBatch;
use crate::collect::{Chunks, Collector, Target};
use crate::kernel::estimate::ROWS;
use crate::rows::{Metric, Packed};
use crate::space::Floats;
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier};

pub(super) const RECIPE: Recipe<Floats> = Recipe {
    name: "cells",
    version: 1,
    serves: |goal| goal.recall < 1.0,
    for_both_goals: true,
    reorders: false,
    best_gain: f64::INFINITY,
    design: |space, params, rows| {
        let fit = Fit::new(params, &space.view(rows.values()))?;
        Ok(fit.map(|fit| Built::new(fit, None)))
    },
    read: |space, reader, rows| Ok(Arc::new(Fit::read(reader, &space.view(rows))?)),
};

impl Fit {
    /// The effort that keeps what is asked, and the work that it is expected to take.
    fn effort(&self, ask: &Ask) -> (Effort, Work) {
        let cells = &self.cells;
        // A filter may pick just the rows that lie in far cells, and removals may leave just those
        // within a radius. No calibration holds then. (For the nearest rows, each query counts what
        // it has lost.)
        let lost_rows = ask.admitted < 1.0 && matches!(ask.target, Target::Within(_));
        let calibration = self.tuning.calibrations[ask.target.kind()].as_ref();
        if !(ask.filtered || lost_rows)
            && let Some(calibration) = calibration
            && let Some(effort) = calibration.effort(ask.target, ask.recall, ask.changed)
        {
            return (effort, self.scaled(calibration.work));
        }
        let sketches = cells.sketches() as f64;
        let work = Work {
            cells: cells.len() as f64,
            sketches,
            vectors: 0.01 * ask.admitted * sketches,
        };
        (safe_effort(cells.codebook.bits, ask.recall), work)
    }

    /// The work that a query which does this much in the base does here.
    fn scaled(&self, work: Work) -> Work {
        if !self.follower {
            return work;
        }
        let share = self.cells.sketches() as f64 / self.tuning.rows.max(1) as f64;
        let blocks = (self.cells.sketches() / ROWS) as f64;
        // The horizon that the base left spares a follower most of its measurements.
        Work {
            // Cells with no rows are passed over.
            cells: work.cells * (blocks / self.cells.len() as f64).min(1.0),
            sketches: work.sketches * share,
            vectors: work.vectors * share / 2.0,
        }
    }
}

impl Method<Floats> for Fit {
    fn name(&self) -> &'static str {
        RECIPE.name
    }

    fn cost(&self, space: &Floats, ask: &Ask) -> f64 {
        if ask.recall >= 1.0 {
            return f64::INFINITY;
        }
        let (effort, mut work) = self.effort(ask);
        // Sketches bound Manhattan distances too loosely to be of use without a calibration.
        let loose = effort.reach == f32::INFINITY && space.metric == Metric::Manhattan;
        if loose && ask.scan < f64::INFINITY {
            return f64::INFINITY;
        }
        let costs = Costs::new(ask.tier, space.dim, space.metric);
        let bits = self.cells.codebook.bits;
        if self.follower && ask.led {
            return costs.follow(bits, work);
        }
        if let Target::Nearest(k) = ask.target {
            work.vectors = work.vectors.max(k as f64);
        }
        costs.probe(self.cells.len(), bits, work)
    }

    fn chunks(&self, _: &Ask) -> Option<Chunks> {
        Some(Chunks {
            least: 8,
            most: probe::batch(&self.cells),
        })
    }

    fn search(
        &self,
        space: &Floats,
        ask: &Ask,
        rows: &Packed,
        batch: &mut FloatBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined> {
        let effort = self.effort(ask).0;
        let calibration = self.tuning.calibrations[ask.target.kind()].as_ref();
        let params = ProbeParams {
            target: ask.target,
            effort,
            caution: calibration
                .filter(|_| effort.reach < f32::INFINITY)
                .and_then(|calibration| {
                    calibration.caution(ask.target, ask.recall, self.cells.codebook.bits)
                }),
            is_base: !self.follower,
            first: self.tuning.first,
            mask: collectors.first().map(Collector::mask).unwrap_or_default(),
            scan: ask.scan,
        };
        let rows = space.view(rows);
        let queries = batch.queries.floats();
        let routed = match batch.bearings.take() {
            Some(bearings) => Batch::routed(ask.tier, &rows, &self.cells, queries, bearings)?,
            None => Batch::new(ask.tier, &rows, &self.cells, queries)?,
        };
        let (reports, bearings) = routed.answer(params, &[], collectors)?;
        batch.bearings = Some(bearings);
        Ok((0..reports.len())
            .filter(|&query| reports[query].abandoned)
            .collect())
    }

    fn plan(&self, _: &Floats, ask: &Ask, goal: String, speed_up: f64) -> Option<Plan> {
        let work = self.tuning.calibrations[ask.target.kind()].as_ref()?.work;
        let cells = &self.cells;
        let plan = Plan::new(goal, RECIPE.name, self.memory(), work.vectors, speed_up)
            .with(
                "cells",
                format_args!("{}, about {:.0} visited", cells.len(), work.cells),
            )
            .with(
                "sketches",
                format_args!(
                    "{} bits, about {:.0} scanned",
                    cells.codebook.bits, work.sketches
                ),
            );
        Some(plan)
    }

    fn memory(&self) -> u64 {
        self.cells.own_memory()
            + if self.follower {
                0
            } else {
                self.cells.shared_memory()
            }
    }

    fn follow(
        &self,
        space: &Floats,
        tier: Tier,
        merged: &Merged<'_, Floats>,
    ) -> Result<Option<Built<Floats>>> {
        let cells = Cells::build(
            tier,
            &space.view(merged.rows.values()),
            self.cells.codebook.clone(),
        )?;
        Ok(Some(Built::new(self.follower(cells), None)))
    }

    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.write_sections(writer)
    }

    fn read_follower(
        &self,
        _: &Floats,
        reader: &Reader<'_>,
        _: &Packed,
    ) -> Result<Option<Arc<dyn Method<Floats>>>> {
        let cells = Cells::read(reader, self.cells.codebook.clone())?;
        Ok(Some(Arc::new(self.follower(cells))))
    }
}
