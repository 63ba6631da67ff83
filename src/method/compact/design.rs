//! Learns the centres, puts the rows in the order of their cells, and calibrates the goals. Only a
//! small share of the rows is ever held as floats.

use std::sync::Arc;

use super::calibration::{Calibration, Trial};
use super::cells::{self, Cells};
use super::guide::{Guide, LANES};
use super::{CompactCells, Tuning};
use crate::collect::{Collector, Target};
use crate::kernel::floats::codes::Layout;
use crate::method::costs::floats::CompactCosts;
use crate::method::goal::{BuildParams, Goal};
use crate::method::interface::Built;
use crate::method::scan::{self, frame::Frame};
use crate::method::sketches::{Corpus, Sample, draw_rows, learn_centres};
use crate::rows::{Metric, Packed, Rows};
use crate::space::{Codec, FloatRows, Floats};
use crate::support::{Result, Tier, memory};

/// With fewer rows, a scan is as quick as anything.
const FEW_ROWS: usize = 2000;

/// The cells, as a multiple of the square root of the rows. Ranking the centres then takes about a
/// third as long as the visits.
const CELLS_A_ROOT: usize = 4;

/// The most bytes of centres for each row. With its trailer, its id and the look-up of that, a row
/// then takes 24 bytes beyond its codes.
const CENTRE_BYTES_A_ROW: usize = 4;

/// The rows for each centre that are decoded together for k-means.
const DECODED: usize = 12;

/// The rows for each centre in each later round, which decodes them as it goes.
const LATER_ROUNDS: [usize; 2] = [32, 96];

/// The rows of a base, for a sample to be answered from.
struct CompactRows<'a> {
    tier: Tier,
    codec: &'a Codec,
    rows: &'a Packed,
}

impl Corpus for CompactRows<'_> {
    fn dim(&self) -> usize {
        self.codec.dim()
    }

    fn metric(&self) -> Metric {
        self.codec.metric
    }

    fn len(&self) -> usize {
        self.rows.len()
    }

    fn copy(&self, rows: &[u32]) -> Result<Vec<f32>> {
        self.codec.decode_listed(self.tier, self.rows, rows)
    }

    fn scan(&self, tier: Tier, queries: &[f32], collectors: &mut [Collector<'_>]) -> Result<()> {
        scan::compact::scan(tier, self.codec, self.rows, None, queries, collectors)
    }
}

/// Cells for the goals below recall 1, or `None` if a scan is better.
pub(super) fn design(
    codec: &Codec,
    params: &BuildParams<'_>,
    rows: &Rows,
) -> Result<Option<Built<Floats>>> {
    let BuildParams { tier, forced, .. } = *params;
    let count = rows.len();
    let can_serve = |goal: &&Goal| {
        goal.recall < 1.0 && !matches!(goal.target, Target::Nearest(k) if k > count / 2)
    };
    let goals: Vec<&Goal> = params.goals.iter().flatten().filter(can_serve).collect();
    let budgets = goals.iter().map(|goal| goal.budget());
    let cells = cell_count(codec, count, budgets.fold(params.budget, u64::min));
    let least_rows = if forced { 2 * LANES } else { FEW_ROWS };
    if count < least_rows || cells == 0 || goals.is_empty() {
        return Ok(None);
    }

    let wants_stand_ins = goals.iter().any(|goal| goal.needs_stand_ins(count));
    let (stand_ins, training) = draw_rows(count, wants_stand_ins);
    let Some(guide) = learn(tier, codec, rows.values(), &training, cells)? else {
        return Ok(None);
    };
    let mut cells = Cells::build(tier, codec, &guide, rows.values())?;
    let order = cells.take_order();
    let ordered = rows.select(&order)?;
    let stand_ins = places_of(&stand_ins, &order)?;
    drop(order);

    let corpus = CompactRows {
        tier,
        codec,
        rows: ordered.values(),
    };
    let mut calibrations = [None, None];
    for goal in goals {
        let own = if goal.needs_stand_ins(count) {
            &stand_ins[..]
        } else {
            &[]
        };
        let sample = Sample::for_goal(tier, &corpus, goal, own, Calibration::widest(goal.target))?;
        let trial = Trial {
            tier,
            metric: codec.metric,
            dim: codec.dim(),
            guide: &guide,
            cells: &cells,
            sample: &sample,
        };
        calibrations[goal.target.kind()] = Some(Calibration::new(trial, goal.target, goal.recall)?);
    }

    // Cells pay if they beat the scan of a single query, though a large batch may still be scanned.
    let costs = CompactCosts::new(tier, codec);
    let pays = |own: &Calibration| costs.probe(guide.len(), own.work) < 0.7 * costs.scan(count, 1);
    if !(forced || calibrations.iter().flatten().any(pays)) {
        return Ok(None);
    }
    let tuning = Arc::new(Tuning {
        guide,
        calibrations,
        rows: count,
    });
    Ok(Some(Built::new(
        CompactCells { tuning, cells },
        Some(ordered),
    )))
}

/// How many cells to make of this many rows, or 0 if too few fit the budget.
fn cell_count(codec: &Codec, rows: usize, budget: u64) -> usize {
    let centre = Layout {
        dim: codec.dim(),
        bits: Guide::store(codec).bits(),
    };
    // A cell also has its start and its longest offset.
    let each = centre.row_bytes() + 8;
    let wanted = (CELLS_A_ROOT * rows.isqrt())
        .min(CENTRE_BYTES_A_ROW * rows / each)
        .min(rows / 16);
    let affordable = usize::try_from(budget).unwrap_or(usize::MAX) / each;
    wanted.max(LANES).min(affordable) / LANES * LANES
}

/// Where each of some rows stands in an order.
fn places_of(rows: &[u32], order: &[u32]) -> Result<Vec<u32>> {
    let mut places: Vec<u32> = memory::zeroed(order.len(), "the cells")?;
    for (&row, place) in order.iter().zip(0..) {
        places[row as usize] = place;
    }
    Ok(rows.iter().map(|&row| places[row as usize]).collect())
}

/// Learns `count` centres by k-means from rows in random order, unless all are out of range.
fn learn(
    tier: Tier,
    codec: &Codec,
    rows: &Packed,
    training: &[u32],
    count: usize,
) -> Result<Option<Guide>> {
    let dim = codec.dim();
    let first = &training[..training.len().min(DECODED * count)];
    let values = codec.decode_listed(tier, rows, first)?;
    let decoded = FloatRows {
        dim,
        metric: codec.metric,
        values: &values,
    };
    let mut numbers: Vec<u32> = (0..first.len() as u32).collect();
    let frame = Frame::of_rows(tier, &decoded, &numbers);
    numbers.retain(|&row| frame.holds(tier, decoded.row(row)));
    if numbers.is_empty() {
        return Ok(None);
    }
    let mut centres = learn_centres(tier, &decoded, &frame, &numbers, count)?.0;
    drop(values);

    for each in LATER_ROUNDS {
        let guide = Guide::new(tier, codec, &centres)?;
        let mut sums: Vec<f64> = memory::zeroed(centres.len(), "the cells")?;
        let mut sizes = vec![0.0; count];
        let round = &training[training.len().saturating_sub(each * count)..];
        cells::place(tier, (codec, rows), &guide, round, |_, vector, home| {
            if home.distance.is_finite() {
                let cell = home.cell as usize;
                sizes[cell] += 1.0;
                for (sum, &value) in sums[cell * dim..].iter_mut().zip(vector) {
                    *sum += f64::from(value);
                }
            }
        })?;
        for (at, (value, sum)) in centres.iter_mut().zip(sums).enumerate() {
            if sizes[at / dim] > 0.0 {
                *value = (sum / sizes[at / dim]) as f32;
            }
        }
    }
    Guide::new(tier, codec, &centres).map(Some)
}
