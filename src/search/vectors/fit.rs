//! Builds and calibrates the cells that serve an index's goals.

use super::Space;
use super::aim::VectorAim;
use super::calibration::{self, Calibration, Trial};
use super::cells::Cells;
use super::centres;
use super::costs::{Costs, Work};
use super::frame::Frame;
use super::sample::{MAX_QUERIES, Sample};
use super::shape::Brief;
use crate::search::Goal;
use crate::search::aim::KINDS;
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier, random};

/// With fewer rows, a scan is as quick as anything.
const FEW_ROWS: usize = 1000;

#[derive(Clone)]
pub(super) struct Fit {
    pub(super) cells: Cells,
    /// For each kind of goal that cells were built for.
    pub(super) calibrations: [Option<Calibration>; 2],
    /// How many cells a query visits before it first measures rows.
    pub(super) first: usize,
    /// Whether the cells are used even where a scan would be quicker.
    pub(super) forced: bool,
}

impl Fit {
    /// Cells for the aims, shaped for the first that they can serve, or `None` if a scan is better.
    pub(super) fn new(
        tier: Tier,
        space: &Space,
        aims: &[&VectorAim],
        forced: bool,
    ) -> Result<Option<Self>> {
        let (rows, costs) = (space.roster.len(), Costs::new(tier, space));
        let Some(budget) = aims.iter().map(|aim| aim.budget()).min() else {
            return Ok(None);
        };
        if rows < if forced { 2 } else { FEW_ROWS }
            || Cells::memory_for(rows, space.dim, 16, 128) > budget
        {
            return Ok(None);
        }
        let live = space.roster.live_rows()?;
        // The two counts differ only in a damaged file.
        if live.len() != rows {
            return Ok(None);
        }
        let wanted = MAX_QUERIES + centres::appetite(4 * rows.isqrt() + 16);
        let shuffled: Vec<u32> = random::sample(rows, wanted, 0)
            .into_iter()
            .map(|at| live[at])
            .collect();
        // Rows that stand in for queries must not draw the centres towards themselves.
        let stand_ins = if aims.iter().any(|aim| aim.needs_stand_ins(rows)) {
            MAX_QUERIES.min(rows / 2)
        } else {
            0
        };
        let (own, training) = shuffled.split_at(stand_ins);
        let frame = Frame::of(
            tier,
            &training
                .iter()
                .take(255)
                .map(|&row| space.row(row))
                .collect::<Vec<_>>(),
        );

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

        // Cells pay if they beat the scan of a single query, though a large batch may still be scanned.
        let pays = |cells, bits, work| {
            forced || costs.probe(cells, bits, work) < costs.scan(rows, 1) / 2.0
        };
        let (mut samples, mut chosen) = (Vec::new(), None);
        for aim in aims {
            let goal = aim.goal;
            if matches!(goal, Goal::Nearest(k) if k > rows || !pays(0, 0, Work { vectors: k as f64, ..Work::default() }))
            {
                continue;
            }
            let (own, widest) = (
                if aim.needs_stand_ins(rows) { own } else { &[] },
                calibration::widest(goal),
            );
            let sample = Sample::new(tier, space, aim.queries.values.as_slice(), widest)?;
            let sample = sample.with_rows(tier, space, own, widest)?;
            if sample.len() == 0 {
                continue;
            }
            if chosen.is_none() {
                let brief = Brief {
                    tier,
                    space,
                    frame: &frame,
                    rows: training,
                    sample: &sample,
                    goal,
                    recall: aim.recall,
                };
                chosen = brief
                    .choose(budget)?
                    .filter(|shape| pays(shape.cells, shape.bits, shape.work));
            }
            samples.push((aim, sample));
        }
        let Some(shape) = chosen else { return Ok(None) };

        let points = centres::learn(tier, space, &frame, training, shape.cells)?.0;
        let cells = Cells::build(tier, space, frame, points, shape.bits, &live)?;
        // Misses save the most where the time goes.
        let (scanning, measuring) = (
            costs.sketches(shape.bits, shape.work),
            shape.work.vectors * costs.vector(),
        );
        let cell_share = (scanning / (scanning + measuring / 2.0)).clamp(0.4, 0.85);
        let first = ((shape.work.cells / 12.0).round() as usize).max(1);
        let mut calibrations = [None, None];
        for (aim, sample) in &samples {
            let trial = Trial {
                tier,
                space,
                cells: &cells,
                sample,
                cut: shape.cut,
            };
            calibrations[aim.goal.kind()] = Some(Calibration::new(
                trial, aim.goal, aim.recall, cell_share, first,
            )?);
        }
        let useful = calibrations
            .iter()
            .flatten()
            .any(|calibration| pays(shape.cells, shape.bits, calibration.work));
        Ok(useful.then_some(Self {
            cells,
            calibrations,
            first,
            forced,
        }))
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("search", &[self.first as u32, self.forced.into()])?;
        self.cells.write(writer)?;
        for (kind, calibration) in KINDS.into_iter().zip(&self.calibrations) {
            calibration.iter().try_for_each(|calibration| {
                writer.scope(kind, |writer| calibration.write(writer))
            })?;
        }
        Ok(())
    }

    pub(super) fn read(reader: &Reader<'_>, space: &Space) -> Result<Option<Self>> {
        if !reader.has("search") {
            return Ok(None);
        }
        let [first, forced] = reader.numbers::<u32, 2>("search")?;
        let [nearest, within] = KINDS.map(|kind| reader.scope(kind)).map(|reader| {
            reader
                .has("efforts")
                .then(|| Calibration::read(&reader))
                .transpose()
        });
        let (cells, first) = (Cells::read(reader, space)?, first.max(1) as usize);
        Ok(Some(Self {
            cells,
            calibrations: [nearest?, within?],
            first,
            forced: forced != 0,
        }))
    }
}
