//! Cells for the rows of a compact store: an inverted file (IVF) that holds nothing for each row.
//!
//! The base's rows are put in the order of their cells, and a query sifts the codes of the cells
//! that it visits just as the exact scan does. So it misses only the rows of other cells. [`walk`]
//! says which cells those are, and [`calibration`] how far to go for a recall.

mod calibration;
mod cells;
mod design;
mod guide;
mod walk;

use std::sync::Arc;

use self::calibration::Calibration;
use self::cells::Cells;
use self::guide::Guide;
use self::walk::Walk;
use super::costs::floats::{CompactCosts, Work};
use super::interface::{Ask, Built, Declined, Merged, Method, Recipe};
use super::report::Plan;
use super::route::FloatBatch;
use super::scan::compact::Sifter;
use crate::collect::{Chunks, Collector, Target};
use crate::rows::Packed;
use crate::space::{Codec, Floats};
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier, work};

pub(super) const RECIPE: Recipe<Floats> = Recipe {
    name: "compact",
    version: 1,
    serves: |goal| goal.recall < 1.0,
    for_both_goals: true,
    reorders: true,
    best_gain: f64::INFINITY,
    design: |space, params, rows| design::design(codec(space), params, rows),
    read: |space, reader, rows| Ok(Arc::new(CompactCells::read(codec(space), reader, rows)?)),
};

fn codec(space: &Floats) -> &Codec {
    let codec = space.codec.as_ref();
    codec.expect("only a compact store lists this method")
}

/// What was learned and measured on the base, and serves its followers too.
struct Tuning {
    guide: Guide,
    /// For each kind of goal that the cells were built for.
    calibrations: [Option<Calibration>; 2],
    /// The rows of the base.
    rows: usize,
}

struct CompactCells {
    tuning: Arc<Tuning>,
    cells: Cells,
}

impl CompactCells {
    fn calibration(&self, target: Target) -> Option<&Calibration> {
        self.tuning.calibrations[target.kind()].as_ref()
    }

    fn follower(&self, cells: Cells) -> Self {
        Self {
            tuning: self.tuning.clone(),
            cells,
        }
    }

    fn read(codec: &Codec, reader: &Reader<'_>, rows: &Packed) -> Result<Self> {
        let guide = Guide::read(&reader.scope("guide"), codec)?;
        let cells = Cells::read(reader, guide.len(), rows.len())?;
        let [nearest, within] = Target::KINDS.map(|kind| Calibration::read(&reader.scope(kind)));
        let tuning = Tuning {
            guide,
            calibrations: [nearest?, within?],
            rows: rows.len(),
        };
        Ok(Self {
            tuning: Arc::new(tuning),
            cells,
        })
    }
}

impl Method<Floats> for CompactCells {
    fn name(&self) -> &'static str {
        RECIPE.name
    }

    fn cost(&self, space: &Floats, ask: &Ask) -> f64 {
        // A filter may pick just the rows that lie in far cells, and removals may leave just those
        // within a radius. (For the nearest rows, each query counts what it has lost.)
        let lost_rows = ask.admitted < 1.0 && matches!(ask.target, Target::Within(_));
        let serves = |calibration: &&Calibration| {
            !(ask.filtered || lost_rows) && calibration.reach(ask.target, ask.recall).is_some()
        };
        let Some(calibration) = self.calibration(ask.target).filter(serves) else {
            return f64::INFINITY;
        };
        let share = self.cells.rows() as f64 / self.tuning.rows.max(1) as f64;
        let work = Work {
            sketches: calibration.work.sketches * share,
            ..calibration.work
        };
        CompactCosts::new(ask.tier, codec(space)).probe(self.tuning.guide.len(), work)
    }

    fn chunks(&self, _: &Ask) -> Option<Chunks> {
        Some(Chunks {
            least: 8,
            most: 256,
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
        let calibration = self.calibration(ask.target);
        let Some(reach) = calibration.and_then(|own| own.reach(ask.target, ask.recall)) else {
            return Ok((0..collectors.len()).collect());
        };
        let codec = codec(space);
        let costs = CompactCosts::new(ask.tier, codec);
        let walk = Walk {
            tier: ask.tier,
            codec,
            guide: &self.tuning.guide,
            cells: &self.cells,
            rows,
            target: ask.target,
            reach,
            most_rows: costs.rows_for(ask.scan),
        };
        let mut sifter = Sifter::new(ask.tier, codec);
        let mut declined = Declined::new();
        let queries = batch.queries.floats().chunks(space.dim);
        for (number, (query, collector)) in queries.zip(collectors).enumerate() {
            if number % 16 == 15 {
                work::check()?;
            }
            if !walk.answer(query, &mut sifter, collector) {
                declined.push(number);
            }
        }
        Ok(declined)
    }

    fn plan(&self, _: &Floats, ask: &Ask, goal: String, speed_up: f64) -> Option<Plan> {
        let work = self.calibration(ask.target)?.work;
        let cells = self.tuning.guide.len();
        let plan = Plan::new(goal, "cells", self.memory(), work.sketches, speed_up);
        Some(plan.with(
            "cells",
            format_args!("{cells}, about {:.0} visited", work.cells),
        ))
    }

    fn memory(&self) -> u64 {
        match self.cells.is_follower() {
            true => self.cells.memory(),
            false => self.cells.memory() + self.tuning.guide.memory(),
        }
    }

    fn follow(
        &self,
        space: &Floats,
        tier: Tier,
        merged: &Merged<'_, Floats>,
    ) -> Result<Option<Built<Floats>>> {
        let rows = merged.rows.values();
        // Ranking the centres again would take longer than a scan of so few.
        if rows.len() < self.tuning.guide.len() {
            return Ok(None);
        }
        let cells = Cells::build(tier, codec(space), &self.tuning.guide, rows)?;
        Ok(Some(Built::new(self.follower(cells), None)))
    }

    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.cells.write(writer)?;
        if self.cells.is_follower() {
            return Ok(());
        }
        writer.scope("guide", |writer| self.tuning.guide.write(writer))?;
        for (kind, calibration) in Target::KINDS.into_iter().zip(&self.tuning.calibrations) {
            if let Some(calibration) = calibration {
                writer.scope(kind, |writer| calibration.write(writer))?;
            }
        }
        Ok(())
    }

    fn read_follower(
        &self,
        _: &Floats,
        reader: &Reader<'_>,
        rows: &Packed,
    ) -> Result<Option<Arc<dyn Method<Floats>>>> {
        let cells = Cells::read(reader, self.tuning.guide.len(), rows.len())?;
        Ok(Some(Arc::new(self.follower(cells))))
    }
}
