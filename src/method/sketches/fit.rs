//! Builds and calibrates the cells that serve an index's goals.

use std::sync::Arc;

use super::calibration::{self, Calibration};
use super::cells::Cells;
use super::centres;
use super::codebook::Codebook;
use super::sample::{Sample, draw_rows};
use super::shape::ShapeParams;
use super::trial::Trial;
use crate::collect::Target;
use crate::method::costs::floats::{Costs, Work};
use crate::method::goal::{BuildParams, Goal};
use crate::method::scan::frame::Frame;
use crate::space::FloatRows;
use crate::store::{Reader, Writer};
use crate::support::Result;

/// With fewer rows, a scan is as quick as anything.
const FEW_ROWS: usize = 1000;

pub(super) struct Fit {
    pub(super) cells: Cells,
    pub(super) tuning: Arc<Tuning>,
    /// Whether the cells are a later segment's.
    pub(super) follower: bool,
}

/// What was measured on the base, and serves its followers too.
pub(super) struct Tuning {
    /// For each kind of goal that cells were built for.
    pub(super) calibrations: [Option<Calibration>; 2],
    /// How many cells a query visits before it first measures rows.
    pub(super) first: usize,
    /// The rows of the base.
    pub(super) rows: usize,
}

impl Fit {
    /// Cells for the goals below recall 1, shaped for the first that they can serve, or `None` if a
    /// scan is better.
    pub(super) fn new(params: &BuildParams<'_>, space: &FloatRows<'_>) -> Result<Option<Self>> {
        let BuildParams { tier, forced, .. } = *params;
        let goals: Vec<&Goal> = params
            .goals
            .iter()
            .flatten()
            .filter(|goal| goal.recall < 1.0)
            .collect();
        let rows = space.len();
        let costs = Costs::new(tier, space.dim, space.metric);
        let budget = goals
            .iter()
            .map(|goal| goal.budget())
            .fold(params.budget, u64::min);
        let least_rows = if forced { 2 } else { FEW_ROWS };
        if rows < least_rows || Cells::memory_for(rows, space.dim, 16, 128) > budget {
            return Ok(None);
        }
        let wants_stand_ins = goals.iter().any(|goal| goal.needs_stand_ins(rows));
        let (own, training) = draw_rows(rows, wants_stand_ins);
        let frame = Frame::of_rows(tier, space, &training);

        // A centre must be in range, or no query could find its cell.
        let in_range = |&row: &u32| frame.holds(tier, space.row(row));
        let training = &training
            .iter()
            .copied()
            .filter(in_range)
            .collect::<Vec<_>>();
        if training.is_empty() {
            return Ok(None);
        }

        // Cells pay if they beat the scan of a single query, though a large batch may still be
        // scanned.
        let pays = |cells, bits, work| {
            forced || costs.probe(cells, bits, work) < costs.scan(rows, 1) / 2.0
        };
        let mut samples = Vec::new();
        let mut chosen = None;
        for goal in goals {
            let target = goal.target;
            if matches!(target, Target::Nearest(k) if k > rows || !pays(0, 0, Work { vectors: k as f64, ..Work::default() }))
            {
                continue;
            }
            let own = if goal.needs_stand_ins(rows) {
                &own[..]
            } else {
                &[]
            };
            let sample = Sample::for_goal(tier, space, goal, own, calibration::widest(target))?;
            if sample.len() == 0 {
                continue;
            }
            if chosen.is_none() {
                let shaping = ShapeParams {
                    tier,
                    space,
                    frame: &frame,
                    rows: training,
                    sample: &sample,
                    target,
                    recall: goal.recall,
                };
                chosen = shaping
                    .choose(budget)?
                    .filter(|shape| pays(shape.cells, shape.bits, shape.work));
            }
            samples.push((goal, sample));
        }
        let Some(shape) = chosen else { return Ok(None) };

        let points = centres::learn(tier, space, &frame, training, shape.cells)?.0;
        let cells = Cells::build(
            tier,
            space,
            Arc::new(Codebook::new(frame, points, shape.bits)?),
        )?;
        // Misses save the most where the time goes.
        let scanning = costs.sketches(shape.bits, shape.work);
        let measuring = shape.work.vectors * costs.vector();
        let cell_share = (scanning / (scanning + measuring / 2.0)).clamp(0.4, 0.85);
        let first = ((shape.work.cells / 12.0).round() as usize).max(1);
        let mut calibrations = [None, None];
        for (goal, sample) in &samples {
            let trial = Trial {
                tier,
                space,
                cells: &cells,
                sample,
                cut: shape.cut,
            };
            calibrations[goal.target.kind()] = Some(Calibration::new(
                trial,
                goal.target,
                goal.recall,
                cell_share,
                first,
            )?);
        }
        let useful = calibrations
            .iter()
            .flatten()
            .any(|calibration| pays(shape.cells, shape.bits, calibration.work));
        let tuning = Arc::new(Tuning {
            calibrations,
            first,
            rows,
        });
        Ok(useful.then_some(Self {
            cells,
            tuning,
            follower: false,
        }))
    }

    /// The fit of a later segment that has these cells.
    pub(super) fn follower(&self, cells: Cells) -> Self {
        Self {
            cells,
            tuning: self.tuning.clone(),
            follower: true,
        }
    }

    pub(super) fn write_sections(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.cells.write(writer)?;
        if self.follower {
            return Ok(());
        }
        writer.slice("first", &[self.tuning.first as u32])?;
        self.cells.codebook.write(writer)?;
        for (kind, calibration) in Target::KINDS.into_iter().zip(&self.tuning.calibrations) {
            if let Some(calibration) = calibration {
                writer.scope(kind, |writer| calibration.write(writer))?;
            }
        }
        Ok(())
    }

    pub(super) fn read(reader: &Reader<'_>, space: &FloatRows<'_>) -> Result<Self> {
        let [first] = reader.numbers::<u32, 1>("first")?;
        let [nearest, within] = Target::KINDS.map(|kind| {
            let reader = reader.scope(kind);
            reader
                .has("efforts")
                .then(|| Calibration::read(&reader))
                .transpose()
        });
        let tuning = Tuning {
            calibrations: [nearest?, within?],
            first: first.max(1) as usize,
            rows: space.len(),
        };
        let cells = Cells::read(reader, Arc::new(Codebook::read(reader, space.dim)?))?;
        Ok(Self {
            cells,
            tuning: Arc::new(tuning),
            follower: false,
        })
    }
}
