//! A batch of queries, and where each lies among the centres and the planes.

use super::cells::Cells;
use super::codebook::Guide;
use crate::hash::planes;
use crate::kernel::estimate::{Estimate, Finds, Visit};
use crate::kernel::floats::Measure;
use crate::kernel::matrix::batch_rows;
use crate::kernel::quantize::{self, Quantized};
use crate::method::route::Bearings;
use crate::space::FloatRows;
use crate::support::{Result, Tier, memory};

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
        let (guide, count) = (cells.codebook.guide(tier)?, queries.len() / space.dim);
        let mut scores = memory::zeroed(count * cells.len(), "the queries")?;
        let mut projections = memory::zeroed(count * cells.codebook.bits, "the queries")?;
        let size = batch_rows(space.dim).min(48).min(count);
        let (mut rounded, mut products) = (
            Quantized::new(space.dim, size)?,
            vec![0.0; size * cells.codebook.bits],
        );
        let (mut squares, mut homes) = (Vec::with_capacity(count), vec![0; count]);
        for (first, queries) in (0..).step_by(size).zip(queries.chunks(size * space.dim)) {
            rounded.clear();
            squares.extend(
                queries
                    .chunks(space.dim)
                    .map(|query| cells.codebook.frame.round(tier, query, &mut rounded)),
            );
            guide.planes.multiply(tier, &rounded, &mut products);
            quantize::saturate(
                tier,
                &products,
                guide.scale,
                &mut projections[first * cells.codebook.bits..],
            );
            guide.centres.score(
                tier,
                &rounded,
                &mut scores[first * cells.len()..],
                &mut homes[first..],
            );
        }
        let least = |at: usize| scores[at * cells.len() + homes[at] as usize];
        let nearest = (0..count)
            .map(|at| squares[at].map(|square| (least(at), square + 2.0 * least(at))))
            .collect();
        let squares = squares
            .into_iter()
            .map(|square| square.unwrap_or(0.0))
            .collect();
        Self::routed(
            tier,
            space,
            cells,
            queries,
            Bearings {
                squares,
                nearest,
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

    /// A query's score for a cell.
    #[inline]
    pub(super) fn score(&self, at: usize, cell: usize) -> f32 {
        self.bearings.scores[at * self.cells.len() + cell]
    }

    /// The query's visit to a cell that it has not visited yet. `cut` is as in an effort.
    #[inline]
    pub(super) fn visit(&self, at: usize, cell: usize, slack: f32, cut: f32) -> Visit {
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
            offset: square.sqrt(),
            slack,
            cut: if cut > 0.0 {
                (cut * deviation).min(16_000.0) as i16
            } else {
                -1
            },
        }
    }

    /// A centre's projection on each plane.
    #[inline]
    pub(super) fn centre(&self, cell: usize) -> &'a [i16] {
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
        let (query, centre) = (self.projection(at), self.centre(cell));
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
