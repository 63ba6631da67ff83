//! Chooses how many cells and how many bits, from one cheap trial with few centres.

use std::f64::consts::PI;

use super::cells::Cells;
use super::centres::{self, Centres};
use super::effort::{reach_unit, remoteness};
use super::sample::{Sample, normal_above, normal_below, quantile};
use crate::collect::Target;
use crate::kernel::estimate::{CUT, MAX_BITS, ROWS, STEP};
use crate::kernel::floats::Measure;
use crate::kernel::quantize::Quantized;
use crate::method::costs::floats::{Costs, Work};
use crate::method::scan::frame::Frame;
use crate::rows::Metric;
use crate::space::FloatRows;
use crate::support::{Result, Tier};

/// The queries that show how many cells are visited, and those that show how many rows crowd the
/// horizon.
const ROUTED: usize = 256;
const DEEP: usize = 16;

/// The rows that a query visits fall about as this power of the number of cells.
const FALL: f64 = -0.5;

#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    pub(super) cells: usize,
    pub(super) bits: usize,
    /// As in an effort.
    pub(super) cut: f32,
    /// What a query is expected to do.
    pub(super) work: Work,
}

/// What a shape is chosen for.
pub(super) struct ShapeParams<'a> {
    pub(super) tier: Tier,
    pub(super) space: &'a FloatRows<'a>,
    pub(super) frame: &'a Frame,
    /// Rows to learn from, in random order.
    pub(super) rows: &'a [u32],
    pub(super) sample: &'a Sample,
    pub(super) target: Target,
    pub(super) recall: f64,
}

/// A row near a query: the angle between the two at the row's centre, and the widest angle that
/// would put the row within the horizon, both as shares of pi.
struct Crowder {
    angle: f64,
    widest: f64,
}

impl ShapeParams<'_> {
    /// The quickest shape that keeps at most `memory` bytes, if any does.
    pub(super) fn choose(&self, memory: u64) -> Result<Option<Shape>> {
        if self.space.metric == Metric::Dot {
            return Ok(self.for_inner_products(memory));
        }
        let rows = self.space.len() as f64;
        let costs = Costs::new(self.tier, self.space.dim, self.space.metric);
        let tried = ((rows.sqrt() / 2.0) as usize)
            .next_multiple_of(ROWS)
            .max(ROWS);
        let (visited, crowd) = self.try_out(tried)?;
        let mut angles: Vec<f32> = crowd
            .iter()
            .filter(|row| row.angle <= row.widest)
            .map(|row| row.angle as f32)
            .collect();
        angles.sort_unstable_by(f32::total_cmp);
        let cut = if quantile(&angles, 0.25) > 40.0 / 180.0 {
            CUT
        } else {
            0.0
        };
        // More cells than this would take long to learn, and hold too few rows to fill their
        // blocks.
        let most = (4.0 * rows.sqrt()).min(rows / 32.0).max(ROWS as f64);
        let counts = (0..).map(|step| (ROWS as f64 * 1.2_f64.powi(step)) as usize / ROWS * ROWS);
        let mut shapes = Vec::new();
        for bits in (STEP..=MAX_BITS).step_by(STEP) {
            let vectors = self.measured(&crowd, bits, cut);
            for cells in counts.clone().take_while(|&cells| cells as f64 <= most) {
                let share = (visited * (cells as f64 / tried as f64).powf(FALL))
                    .clamp(1.0 / cells as f64, 1.0);
                let sketches = share * (rows + (cells * ROWS / 2) as f64);
                shapes.push(Shape {
                    cells,
                    bits,
                    cut,
                    work: Work {
                        cells: share * cells as f64,
                        sketches,
                        vectors,
                    },
                });
            }
        }
        shapes.retain(|shape| {
            Cells::memory_for(rows as usize, self.space.dim, shape.cells, shape.bits) <= memory
        });
        let cost = |shape: &Shape| costs.probe(shape.cells, shape.bits, shape.work);
        let Some(&best) = shapes.iter().min_by(|a, b| cost(a).total_cmp(&cost(b))) else {
            return Ok(None);
        };
        // The cost is flat around its least, and fewer cells are built sooner.
        Ok(shapes
            .into_iter()
            .find(|shape| shape.bits == best.bits && cost(shape) <= 1.02 * cost(&best)))
    }

    /// The trial below is of Euclidean geometry. The inner product gets the shape that it usually
    /// arrives at, 2 sqrt(rows) cells and a bit for each dimension, or as much of that as fits.
    fn for_inner_products(&self, memory: u64) -> Option<Shape> {
        let rows = self.space.len();
        let dim = self.space.dim;
        let most_bits = dim.next_multiple_of(STEP).min(MAX_BITS / 2);
        let most_cells = (2 * rows.isqrt()).min(rows / 32).max(ROWS);
        let counts =
            (0..=(most_cells / ROWS).ilog2()).map(|step| (most_cells >> step) / ROWS * ROWS);
        let (cells, bits) = (1..=most_bits / STEP)
            .rev()
            .flat_map(|steps| counts.clone().map(move |cells| (cells, steps * STEP)))
            .find(|&(cells, bits)| Cells::memory_for(rows, dim, cells, bits) <= memory)?;
        // A guess, which calibration replaces.
        let visited = (cells as f64).sqrt();
        let work = Work {
            cells: visited,
            sketches: visited * rows as f64 / cells as f64,
            vectors: 4.0 * self.sample.truth(0, self.target).0.len().min(100) as f64,
        };
        Some(Shape {
            cells,
            bits,
            cut: CUT,
            work,
        })
    }

    /// The share of the rows that a query visits with this many cells, and the rows near some
    /// queries.
    fn try_out(&self, count: usize) -> Result<(f64, Vec<Crowder>)> {
        let Self {
            tier,
            space,
            frame,
            sample,
            target,
            ..
        } = *self;
        let (points, shares) = centres::learn(
            tier,
            space,
            frame,
            &self.rows[..self.rows.len().min(32 * count)],
            count,
        )?;
        let centres = Centres::new(tier, frame, &points)?;
        let routed = sample.len().min(ROUTED);
        let query = |query: usize| &sample.queries[query * space.dim..][..space.dim];
        let mut rounded = Quantized::new(space.dim, routed)?;
        let mut scores = vec![0.0; routed * count];
        let mut nearest = [0; ROUTED];
        let squares: Vec<_> = (0..routed)
            .map(|at| frame.round(tier, query(at), &mut rounded).unwrap_or(0.0))
            .collect();
        centres.score(tier, &rounded, &mut scores, &mut nearest);
        let horizon = |query: usize| {
            frame
                .square(space.measure(), sample.truth(query, target).1)
                .max(f32::MIN_POSITIVE)
        };
        let reach = |query: usize, cell: usize| {
            let least = scores[query * count + nearest[query] as usize];
            remoteness(
                &scores[query * count..][..count],
                least,
                scores[query * count + cell],
            ) / reach_unit(horizon(query), squares[query] + 2.0 * least)
        };
        let square = |a: &[f32], b: &[f32]| {
            frame.square(Measure::Euclidean, Measure::Euclidean.between(tier, a, b))
        };

        let mut reaches = Vec::new();
        let mut ratios = Vec::new();
        for at in 0..routed {
            let answers = sample.truth(at, target).0;
            let rows: Vec<u32> = answers
                .iter()
                .step_by(answers.len() / 32 + 1)
                .map(|neighbour| neighbour.row)
                .collect();
            reaches.extend(
                centres
                    .assign(tier, space, frame, &rows)?
                    .iter()
                    .map(|&cell| reach(at, cell as usize)),
            );
            ratios.extend(
                rows.iter()
                    .map(|&row| square(query(at), space.row(row)) / horizon(at)),
            );
        }
        reaches.sort_unstable_by(f32::total_cmp);
        ratios.sort_unstable_by(f32::total_cmp);
        let misses = 1.0 - self.recall;
        let most = quantile(&reaches, 1.0 - 0.45 * misses);
        let visits =
            (0..routed).flat_map(|at| (0..count).filter(move |&cell| reach(at, cell) <= most));
        let visited = visits.map(|cell| shares[cell]).sum::<f64>() / routed as f64;

        let share = if space.metric == Metric::Manhattan {
            quantile(&ratios, 1.0 - misses)
        } else {
            1.0
        };
        let deep = routed.min(DEEP);
        let mut crowd = Vec::new();
        let answers = (0..deep)
            .map(|at| sample.truth(at, target).0.len())
            .sum::<usize>()
            / deep;
        let around = Target::Nearest(1000 + 8 * answers.min(4000));
        let around = Sample::new(tier, space, &sample.queries[..deep * space.dim], around)?;
        for (at, neighbours) in around.answers.iter().enumerate() {
            let seen = neighbours
                .iter()
                .filter(|neighbour| !sample.hidden[at].contains(&neighbour.row));
            let rows: Vec<u32> = seen.map(|neighbour| neighbour.row).collect();
            for (&row, cell) in rows.iter().zip(centres.assign(tier, space, frame, &rows)?) {
                if reach(at, cell as usize) <= most {
                    let row = space.row(row);
                    let centre = &points[cell as usize * space.dim..][..space.dim];
                    let a = f64::from(square(query(at), centre));
                    let b = f64::from(square(row, centre));
                    let angle = |far: f32| {
                        ((a + b - f64::from(far)) / (2.0 * (a * b).sqrt() + 1e-30))
                            .clamp(-1.0, 1.0)
                            .acos()
                            / PI
                    };
                    crowd.push(Crowder {
                        angle: angle(square(query(at), row)),
                        widest: angle(horizon(at) * share),
                    });
                }
            }
        }
        Ok((visited, crowd))
    }

    /// How many rows a query is expected to measure, with sketches of this many bits.
    fn measured(&self, crowd: &[Crowder], bits: usize, cut: f32) -> f64 {
        // Most true answers lie well within the horizon, and so need less slack than one right on
        // it.
        let slack = (normal_above((1.0 - self.recall) / 4.0) - 1.0).max(0.0);
        // Orthogonal planes take some off the variance, most when they span the space, and so does
        // a cut.
        let spanned = (bits as f64 / self.space.dim as f64).min(1.0);
        let left = 1.0 - 0.3 * spanned - if cut > 0.0 { 0.2 } else { 0.0 };
        let spread = |angle: f64| {
            (left * angle * (1.0 - angle) / bits as f64)
                .sqrt()
                .max(1e-6)
        };
        let chance = |row: &Crowder| {
            normal_below((row.widest + slack * spread(0.4) - row.angle) / spread(row.angle))
        };
        crowd
            .iter()
            .map(chance)
            .filter(|chance| !chance.is_nan())
            .sum::<f64>()
            / self.sample.len().min(DEEP) as f64
    }
}
