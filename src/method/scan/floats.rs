//! The exact scan of real vectors.
//!
//! A large batch multiplies rounded rows by rounded queries. The error of that is bounded, so it
//! proves most rows too far; the rest are measured from their differences, as in a small batch.

use std::ops::Range;

use super::frame::{Frame, Gauge};
use crate::collect::{Chunks, Collector, Numbering};
use crate::kernel::floats::fetch;
use crate::kernel::matrix::{ShortMatrix, batch_rows};
use crate::kernel::picks;
use crate::kernel::quantize::{PRODUCT_ERROR, Quantized};
use crate::method::costs::floats::Costs;
use crate::method::parts::in_parts;
use crate::rows::{Mask, Metric};
use crate::space::{FloatRows, score};
use crate::support::{Result, Tier, work};

/// Each chunk rounds every row again, so it is as large as the second-level cache allows.
pub(crate) fn chunks(dim: usize) -> Chunks {
    let most = ((384 << 10) / dim).clamp(64, 1024) / 64 * 64;
    Chunks {
        least: most / 2,
        most,
    }
}

/// The rows to scan.
#[derive(Clone, Copy)]
struct Selection<'a> {
    rows: Numbering<'a>,
    count: usize,
    /// Rows among them to pass over.
    mask: Mask<'a>,
}

impl Selection<'_> {
    /// Calls `step` with the rows at these places, at most `size` at a time.
    fn in_tiles(
        self,
        places: Range<usize>,
        size: usize,
        mut step: impl FnMut(&[u32]),
    ) -> Result<()> {
        let mut tile = Vec::with_capacity(size);
        for start in places.clone().step_by(size) {
            work::check()?;
            let rows =
                (start..places.end.min(start + size)).map(|place| self.rows.row(place as u32));
            tile.clear();
            tile.extend(rows.filter(|&row| !self.mask.excludes(row)));
            step(&tile);
        }
        Ok(())
    }
}

/// Offers each query's collector every row, or every listed one, that could matter to it.
pub(crate) fn scan(
    tier: Tier,
    space: &FloatRows<'_>,
    listed: Option<&[u32]>,
    queries: &[f32],
    collectors: &mut [Collector<'_>],
) -> Result<()> {
    let selection = Selection {
        rows: listed.map_or(Numbering::From(0), Numbering::Listed),
        count: listed.map_or(space.len(), <[u32]>::len),
        mask: collectors.first().map(Collector::mask).unwrap_or_default(),
    };
    let costs = Costs::new(tier, space.dim, space.metric);
    let count = collectors.len();
    let bounds = costs
        .bounds_pay(selection.count, count)
        .then(|| Bounds::new(tier, space, queries))
        .transpose()?;
    let cost = costs.scan(selection.count, count) * count as f64;
    in_parts(
        0..selection.count,
        cost,
        collectors,
        |places, collectors| match &bounds {
            Some(bounds) => bounds.scan(selection, places, collectors),
            None => plainly(tier, space, selection, places, queries, collectors),
        },
    )
}

fn plainly(
    tier: Tier,
    space: &FloatRows<'_>,
    selection: Selection<'_>,
    places: Range<usize>,
    queries: &[f32],
    collectors: &mut [Collector<'_>],
) -> Result<()> {
    let measure = space.measure();
    let size = ((1 << 15) / space.dim).clamp(1, 1024);
    let mut distances = vec![0.0; size.max(collectors.len())];
    selection.in_tiles(places, size, |tile| {
        if collectors.len() < 4 {
            for (query, collector) in queries.chunks(space.dim).zip(&mut *collectors) {
                measure.gather(
                    tier,
                    query,
                    space.values,
                    tile,
                    &mut distances[..tile.len()],
                );
                tile.iter()
                    .zip(&distances)
                    .for_each(|(&row, distance)| collector.offer(score::key(*distance), row));
            }
            return;
        }
        for &row in tile {
            measure.to_each(
                tier,
                space.row(row),
                queries,
                &mut distances[..collectors.len()],
            );
            collectors
                .iter_mut()
                .zip(&distances)
                .for_each(|(to, distance)| to.offer(score::key(*distance), row));
        }
    })
}

/// A batch of queries, ready to bound their distances.
///
/// In the frame, half a squared distance is at least `floor(|x|^2) + floor(|q|^2) - x.q`. Under the
/// inner product `q` has length 1, the origin is zero, and the gauge is at least
/// `-error(|x|) - x.q`.
struct Bounds<'a> {
    tier: Tier,
    space: &'a FloatRows<'a>,
    queries: &'a [f32],
    frame: Frame,
    matrix: ShortMatrix,
    gauges: Vec<Gauge>,
    floors: Vec<f32>,
}

/// Half a squared length, less its share of the product's error and of what underflow can lose.
fn floor(square: Option<f32>) -> f32 {
    square.map_or(f32::NEG_INFINITY, |square| {
        square * (0.5 - 0.5 * PRODUCT_ERROR) - 1e-30
    })
}

/// Minus the most that a row's product with a direction can be off by, underflow included.
fn dot_floor(square: Option<f32>) -> f32 {
    square.map_or(f32::NEG_INFINITY, |square| {
        -PRODUCT_ERROR * square.sqrt() - 1e-18
    })
}

/// The vectors that a frame is taken from, at most.
const FRAMED: usize = 15;

impl<'a> Bounds<'a> {
    fn new(tier: Tier, space: &'a FloatRows<'a>, queries: &'a [f32]) -> Result<Self> {
        let each = queries.chunks(space.dim);
        let is_dot = space.metric == Metric::Dot;
        let framed = if is_dot { space.values } else { queries }.chunks(space.dim);
        let step = framed.len().div_ceil(FRAMED);
        let framed: Vec<_> = framed.step_by(step).collect();
        let frame = if is_dot {
            Frame::around(tier, vec![0.0; space.dim], &framed)
        } else {
            Frame::of(tier, &framed)
        };
        let mut rounded = Quantized::new(space.dim, each.len())?;
        let mut gauges = Vec::with_capacity(each.len());
        let mut floors = Vec::with_capacity(each.len());
        for query in each {
            let (gauge, square) = frame.round_query(tier, space.measure(), query, &mut rounded);
            gauges.push(gauge);
            floors.push(match square {
                Some(_) if is_dot => 0.0,
                _ => floor(square),
            });
        }
        Ok(Self {
            tier,
            space,
            queries,
            frame,
            matrix: ShortMatrix::of(&rounded)?,
            gauges,
            floors,
        })
    }

    fn scan(
        &self,
        selection: Selection<'_>,
        places: Range<usize>,
        collectors: &mut [Collector<'_>],
    ) -> Result<()> {
        let Self { tier, space, .. } = *self;
        let measure = space.measure();
        let size = batch_rows(space.dim);
        let width = collectors.len();
        let is_dot = space.metric == Metric::Dot;
        let share = if is_dot { 1.0 } else { 0.5 };
        let offset = |query: usize, collector: &Collector<'_>| {
            self.floors[query] - share * self.gauges[query].of(score::horizon(collector.limit()))
        };
        let mut offsets: Vec<f32> = collectors
            .iter()
            .enumerate()
            .map(|(query, to)| offset(query, to))
            .collect();
        let mut rounded = Quantized::new(space.dim, size)?;
        let mut floors = Vec::new();
        let mut products = vec![0.0; size * width];
        let mut near = Vec::new();
        selection.in_tiles(places, size, |tile| {
            rounded.clear();
            floors.clear();
            for (at, &row) in tile.iter().enumerate() {
                tile.get(at + 2).inspect(|&&later| fetch(space.row(later)));
                let square = self.frame.round(tier, space.row(row), &mut rounded);
                floors.push(if is_dot {
                    dot_floor(square)
                } else {
                    floor(square)
                });
            }
            self.matrix.multiply(tier, &rounded, &mut products);
            for ((&row, floor), products) in tile.iter().zip(&floors).zip(products.chunks(width)) {
                picks::sieve(tier, &offsets, products, -floor, &mut near);
                for query in near.iter().map(|&query| query as usize) {
                    let vector = &self.queries[query * space.dim..][..space.dim];
                    let collector = &mut collectors[query];
                    collector.offer(
                        score::key(measure.between(tier, vector, space.row(row))),
                        row,
                    );
                    collector.refresh();
                    offsets[query] = offset(query, collector);
                }
            }
        })
    }
}
