//! The centres of cells: learning them by k-means, and finding those near a vector.

use crate::kernel::floats::fetch;
use crate::kernel::matrix::{ShortMatrix, batch_rows};
use crate::kernel::picks;
use crate::kernel::quantize::{PRODUCT_ERROR, Quantized};
use crate::method::scan::frame::Frame;
use crate::space::FloatRows;
use crate::support::{Result, Tier, memory, random, work};

/// The rows for each centre in each round of k-means. Early rounds need only be rough.
const ROUNDS: [usize; 6] = [12, 12, 16, 24, 32, 64];

/// A multiple of 16 centres, ready to be compared with vectors.
#[derive(Clone)]
pub(crate) struct Centres {
    pub(super) rounded: Quantized,
    matrix: ShortMatrix,
    /// Half of each one's squared length in the frame.
    halves: Vec<f32>,
    /// Minus the most that each one's product with a direction can be off by.
    errors: Vec<f32>,
}

impl Centres {
    pub(crate) fn new(tier: Tier, frame: &Frame, centres: &[f32]) -> Result<Self> {
        let each = centres.chunks(frame.origin.len());
        let mut rounded = Quantized::new(frame.origin.len(), each.len())?;
        let halves = each.map(|centre| {
            frame
                .round(tier, centre, &mut rounded)
                .unwrap_or(f32::INFINITY)
                / 2.0
        });
        let halves: Vec<f32> = halves.collect();
        let errors = halves
            .iter()
            .map(|half| -PRODUCT_ERROR * (2.0 * half).sqrt());
        Ok(Self {
            matrix: ShortMatrix::of(&rounded)?,
            rounded,
            errors: errors.collect(),
            halves,
        })
    }

    pub(super) fn len(&self) -> usize {
        self.halves.len()
    }

    /// Gives each vector a score for each centre, and sets `nearest` to the centre with its least.
    /// The squared distance to a centre is the vector's squared length plus twice the score.
    pub(crate) fn score(
        &self,
        tier: Tier,
        vectors: &Quantized,
        scores: &mut [f32],
        nearest: &mut [u32],
    ) {
        self.subtract_products(tier, &self.halves, vectors, scores, nearest);
    }

    /// As [`Self::score`] for vectors of length 1, but a score is at most minus the inner product.
    pub(super) fn score_directions(
        &self,
        tier: Tier,
        vectors: &Quantized,
        scores: &mut [f32],
        nearest: &mut [u32],
    ) {
        self.subtract_products(tier, &self.errors, vectors, scores, nearest);
    }

    fn subtract_products(
        &self,
        tier: Tier,
        from: &[f32],
        vectors: &Quantized,
        scores: &mut [f32],
        nearest: &mut [u32],
    ) {
        let scores = &mut scores[..vectors.len() * self.len()];
        self.matrix.multiply(tier, vectors, scores);
        for (scores, nearest) in scores.chunks_mut(self.len()).zip(nearest) {
            *nearest = picks::subtract_from(tier, from, scores) as u32;
        }
    }

    /// The nearest centre to each of the rows.
    pub(crate) fn assign(
        &self,
        tier: Tier,
        space: &FloatRows<'_>,
        frame: &Frame,
        rows: &[u32],
    ) -> Result<Vec<u32>> {
        let mut cells = memory::zeroed(rows.len(), "the cells")?;
        let batch = batch_rows(space.dim);
        work::for_each(
            rows.chunks(4 * batch).zip(cells.chunks_mut(4 * batch)),
            |(rows, cells)| {
                let mut rounded = Quantized::new(space.dim, batch)?;
                let mut scores = vec![0.0; batch.min(rows.len()) * self.len()];
                for (rows, cells) in rows.chunks(batch).zip(cells.chunks_mut(batch)) {
                    rounded.clear();
                    for (at, &row) in rows.iter().enumerate() {
                        rows.get(at + 2).inspect(|&&later| fetch(space.row(later)));
                        frame.round(tier, space.row(row), &mut rounded);
                    }
                    self.score(tier, &rounded, &mut scores, cells);
                }
                Ok(())
            },
        )?;
        Ok(cells)
    }
}

/// Rows sorted by cell.
pub(crate) struct Groups {
    starts: Vec<usize>,
    rows: Vec<u32>,
}

impl Groups {
    pub(crate) fn new(rows: &[u32], cells: &[u32], count: usize) -> Result<Self> {
        let mut starts = vec![0; count + 2];
        cells
            .iter()
            .for_each(|&cell| starts[cell as usize + 2] += 1);
        (2..starts.len()).for_each(|at| starts[at] += starts[at - 1]);
        let mut sorted = memory::zeroed(rows.len(), "the cells")?;
        for (&row, &cell) in rows.iter().zip(cells) {
            sorted[starts[cell as usize + 1]] = row;
            starts[cell as usize + 1] += 1;
        }
        Ok(Self {
            starts,
            rows: sorted,
        })
    }

    /// The rows of every cell in turn.
    pub(crate) fn all(&self) -> &[u32] {
        &self.rows
    }

    pub(crate) fn get(&self, cell: usize) -> &[u32] {
        &self.rows[self.starts[cell]..self.starts[cell + 1]]
    }
}

/// The rows that [`learn`] can use for this many centres.
pub(super) fn appetite(count: usize) -> usize {
    count * ROUNDS.iter().sum::<usize>()
}

/// Learns `count` centres from `rows`, which are in random order. Returns them, one after the
/// other, and the share of the rows that is near each.
pub(crate) fn learn(
    tier: Tier,
    space: &FloatRows<'_>,
    frame: &Frame,
    rows: &[u32],
    count: usize,
) -> Result<(Vec<f32>, Vec<f64>)> {
    let mut stream = rows.iter().copied().cycle();
    let mut generator = random::seeded(0);
    let mut centres = space.copy(&stream.by_ref().take(count).collect::<Vec<_>>())?;
    let mut shares = Vec::new();
    for (round, each) in ROUNDS.into_iter().enumerate() {
        let mut batch: Vec<u32> = stream.by_ref().take(rows.len().min(count * each)).collect();
        batch.sort_unstable();
        let cells = Centres::new(tier, frame, &centres)?.assign(tier, space, frame, &batch)?;
        let groups = Groups::new(&batch, &cells, count)?;
        work::for_each(
            centres.chunks_mut(space.dim).enumerate(),
            |(cell, centre)| {
                move_to_mean(space, groups.get(cell), centre);
                Ok(())
            },
        )?;
        shares = (0..count)
            .map(|cell| groups.get(cell).len() as f64 / batch.len() as f64)
            .collect();
        if round + 2 < ROUNDS.len() {
            // A centre that serves next to no rows moves into one of the largest cells.
            let mut by_size: Vec<usize> = (0..count).collect();
            by_size.sort_by_key(|&cell| groups.get(cell).len());
            for (&small, &large) in by_size.iter().zip(by_size.iter().rev()) {
                let crowd = groups.get(large);
                if crowd.len() <= 8 * groups.get(small).len().max(1) {
                    break;
                }
                let row = space.row(crowd[random::below(&mut generator, crowd.len())]);
                let large = large * space.dim;
                for (column, value) in row.iter().enumerate() {
                    centres[small * space.dim + column] =
                        centres[large + column] * 0.9 + value * 0.1;
                }
            }
        }
    }
    Ok((centres, shares))
}

fn move_to_mean(space: &FloatRows<'_>, rows: &[u32], centre: &mut [f32]) {
    if rows.is_empty() {
        return;
    }
    let mut sums = vec![0.0; space.dim];
    for (at, &row) in rows.iter().enumerate() {
        rows.get(at + 1).inspect(|&&next| fetch(space.row(next)));
        sums.iter_mut()
            .zip(space.row(row))
            .for_each(|(sum, &value)| *sum += f64::from(value));
    }
    centre
        .iter_mut()
        .zip(sums)
        .for_each(|(value, sum)| *value = (sum / rows.len() as f64) as f32);
}
