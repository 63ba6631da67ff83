//! A batch of queries, and where each lies among the centres and the planes.

use super::cells::Cells;
use super::codebook::Guide;
use crate::hash::planes;
use crate::kernel::estimate::{Estimate, Finds, MAX_BITS, Visit};
use crate::kernel::floats::Measure;
use crate::kernel::matrix::batch_rows;
use crate::kernel::quantize::{self, Quantized};
use crate::method::route::{Bearings, Standing};
use crate::rows::Metric;
use crate::space::FloatRows;
use crate::support::{Result, Scratch, Tier, memory};

/// The projections of a direction are rounded to this many steps for each standard deviation, so
/// that eight of those fit in 16 bits.
const DIRECTION_STEPS: f32 = 4000.0;

/// What a direction's projections are compared with, in place of a centre's.
static ZEROS: [i16; MAX_BITS] = [0; MAX_BITS];

pub(super) struct Batch<'a> {
    pub(super) tier: Tier,
    pub(super) space: &'a FloatRows<'a>,
    pub(super) cells: &'a Cells,
    guide: &'a Guide,
    queries: &'a [f32],
    pub(super) bearings: Bearings,
}

impl<'a> Batch<'a> {
    pub(super) fn new(
        tier: Tier,
        space: &'a FloatRows<'a>,
        cells: &'a Cells,
        queries: &'a [f32],
    ) -> Result<Self> {
        let guide = cells.codebook.guide(tier)?;
        let count = queries.len() / space.dim;
        let mut scores = zeros(count * cells.len())?;
        let mut projections = zeros(count * cells.codebook.bits)?;
        let size = batch_rows(space.dim).min(48).min(count);
        let mut rounded = Quantized::new(space.dim, size)?;
        let mut products = zeros(size * cells.codebook.bits)?;
        let mut squares = Scratch::<Option<f32>>::with_capacity(count);
        let mut gauges = Scratch::with_capacity(count);
        let mut homes = zeros(count)?;
        let is_dot = space.metric == Metric::Dot;
        let scale = if is_dot {
            DIRECTION_STEPS / planes::SPREAD
        } else {
            guide.scale
        };
        for (first, queries) in (0..).step_by(size).zip(queries.chunks(size * space.dim)) {
            rounded.clear();
            for query in queries.chunks(space.dim) {
                let frame = &cells.codebook.frame;
                let (gauge, square) = frame.round_query(tier, space.measure(), query, &mut rounded);
                gauges.push(gauge);
                squares.push(square);
            }
            guide.planes.multiply(tier, &rounded, &mut products);
            let projections = &mut projections[first * cells.codebook.bits..];
            quantize::saturate(tier, &products, scale, projections);
            let scores = &mut scores[first * cells.len()..];
            let homes = &mut homes[first..];
            if is_dot {
                guide
                    .centres
                    .score_directions(tier, &rounded, scores, homes);
            } else {
                guide.centres.score(tier, &rounded, scores, homes);
            }
        }
        let nearest = (0..count)
            .map(|at| {
                let square = squares[at]?;
                let least = scores[at * cells.len() + homes[at] as usize];
                Some((least, if is_dot { 1.0 } else { square + 2.0 * least }))
            })
            .collect();
        let squares = squares.iter().map(|square| square.unwrap_or(0.0)).collect();
        Self::routed(
            tier,
            space,
            cells,
            queries,
            Bearings {
                squares,
                nearest,
                gauges,
                standings: Scratch::filled(Standing::Usual, count),
                homes,
                scores,
                projections,
            },
        )
    }

    /// A batch whose bearings were found in another segment with the same codebook.
    pub(super) fn routed(
        tier: Tier,
        space: &'a FloatRows<'a>,
        cells: &'a Cells,
        queries: &'a [f32],
        bearings: Bearings,
    ) -> Result<Self> {
        Ok(Self {
            tier,
            space,
            cells,
            guide: cells.codebook.guide(tier)?,
            queries,
            bearings,
        })
    }

    #[inline]
    pub(super) fn query(&self, at: usize) -> &'a [f32] {
        &self.queries[at * self.space.dim..][..self.space.dim]
    }

    /// A query's score for each cell.
    #[inline]
    pub(super) fn scores(&self, at: usize) -> &[f32] {
        &self.bearings.scores[at * self.cells.len()..][..self.cells.len()]
    }

    /// A query's score for a cell.
    #[inline]
    pub(super) fn score(&self, at: usize, cell: usize) -> f32 {
        self.bearings.scores[at * self.cells.len() + cell]
    }

    /// The query's visit to a cell that it has not visited yet. `cut` is as in an effort.
    #[inline]
    pub(super) fn visit(&self, at: usize, cell: usize, slack: f32, cut: f32) -> Visit {
        let cut_at = |deviation: f32| {
            if cut > 0.0 {
                (cut * deviation).min(16_000.0) as i16
            } else {
                -1
            }
        };
        if self.space.metric == Metric::Dot {
            return Visit {
                linear: true,
                offset: self.score(at, cell),
                slack,
                cut: cut_at(DIRECTION_STEPS),
            };
        }
        let length = self.bearings.squares[at];
        let mut square = length + 2.0 * self.score(at, cell);
        if square < 0.02 * length {
            // The score has cancelled.
            let offset = Measure::Euclidean.between(
                self.tier,
                self.query(at),
                self.cells.codebook.centre(cell),
            );
            square = self.cells.codebook.frame.square(Measure::Euclidean, offset);
        }
        let slack = if self.guide.resolves(cell, square, length) {
            slack
        } else {
            f32::INFINITY
        };
        let deviation = square.sqrt() * self.guide.scale * planes::SPREAD;
        Visit {
            linear: false,
            offset: square.sqrt(),
            slack,
            cut: cut_at(deviation),
        }
    }

    /// What a query's projection on each plane is compared with in a cell: the centre's, as a rule.
    #[inline]
    pub(super) fn centre(&self, cell: usize) -> &'a [i16] {
        if self.space.metric == Metric::Dot {
            return &ZEROS[..self.cells.codebook.bits];
        }
        &self.guide.projections[cell * self.cells.codebook.bits..][..self.cells.codebook.bits]
    }

    /// A query's projection on each plane.
    #[inline]
    pub(super) fn projection(&self, at: usize) -> &[i16] {
        &self.bearings.projections[at * self.cells.codebook.bits..][..self.cells.codebook.bits]
    }

    /// The estimate of a visit, as yet of no blocks.
    #[inline]
    pub(super) fn estimate<'b>(
        &'b self,
        at: usize,
        cell: usize,
        visit: Visit,
        finds: &'b mut Finds,
    ) -> Estimate<'b> {
        let query = self.projection(at);
        let centre = self.centre(cell);
        Estimate {
            query,
            centre,
            visit,
            limit: 0.0,
            blocks: &[],
            rows: &[],
            next: &[],
            finds,
        }
    }
}

fn zeros<T: bytemuck::Pod + Send + Sync>(len: usize) -> Result<Scratch<T>> {
    let mut zeros = Scratch::new();
    memory::reserve(&mut zeros, len, "the queries")?;
    zeros.resize(len, T::zeroed());
    Ok(zeros)
}
