//! Finds some dozens of near rows for every row, from which its edges are chosen.
//!
//! The rows are put in k-means cells, and each is compared with all the rows of its nearest few
//! cells. The rows of a slab that want the same cell meet it in one matrix product.

use crate::kernel::floats::Measure;
use crate::kernel::matrix::{ShortMatrix, batch_rows};
use crate::kernel::picks::{self, Picker};
use crate::kernel::quantize::Quantized;
use crate::method::scan::frame::Frame;
use crate::method::sketches::{Centres, Groups, HIGH_RECALL, learn_centres};
use crate::space::{FloatRows, score};
use crate::support::{Result, Tier, memory, work};

/// How hard to look for near rows.
#[derive(Clone, Copy)]
pub(super) struct Care {
    /// The cells that each row is compared with.
    probes: usize,
    /// The near rows that are kept for each.
    nearest: usize,
}

impl Care {
    /// On sentence embeddings, twice as many near rows make walks a tenth shorter and tuning half
    /// as long again. More care pays at a high recall, whose time goes to the last few answers.
    pub(super) fn for_recall(recall: f64) -> Self {
        let [probes, nearest] = if recall > HIGH_RECALL {
            [20, 80]
        } else {
            [16, 64]
        };
        Self { probes, nearest }
    }
}

/// The rows of one cell, ready to be multiplied.
struct Cell {
    matrix: ShortMatrix,
    /// Half of each one's squared length in the frame.
    halves: Vec<f32>,
}

pub(super) struct Partition<'a> {
    tier: Tier,
    space: FloatRows<'a>,
    frame: &'a Frame,
    care: Care,
    centres: Centres,
    groups: Groups,
    cells: Vec<Option<Cell>>,
    /// For each cell that has rows, the one that is nearest to its centre.
    pub(super) medoids: Vec<u32>,
}

/// How many cells this many rows are put in. Finding a row's cells then costs a fraction of
/// comparing it with their rows.
pub(super) fn cell_count(rows: usize) -> usize {
    (2 * rows.isqrt()).next_multiple_of(16)
}

impl<'a> Partition<'a> {
    /// `training` is some of the rows, in random order. All rows are within the frame's range.
    pub(super) fn new(
        tier: Tier,
        space: FloatRows<'a>,
        frame: &'a Frame,
        training: &[u32],
        care: Care,
    ) -> Result<Self> {
        let count = cell_count(space.len());
        let points = learn_centres(tier, &space, frame, training, count)?.0;
        let centres = Centres::new(tier, frame, &points)?;
        let mut all = Vec::new();
        memory::reserve(&mut all, space.len(), "the graph")?;
        all.extend(0..space.len() as u32);
        let homes = centres.assign(tier, &space, frame, &all)?;
        let groups = Groups::new(&all, &homes, count)?;
        let built = work::map(points.chunks(space.dim).enumerate(), |(cell, point)| {
            let rows = groups.get(cell);
            let Some(medoid) = nearest_to(tier, &space, point, rows) else {
                return Ok((None, None));
            };
            let mut rounded = Quantized::new(space.dim, rows.len())?;
            let mut half = |&row: &u32| {
                let square = frame.round(tier, space.row(row), &mut rounded);
                square.unwrap_or(f32::INFINITY) / 2.0
            };
            let halves = rows.iter().map(&mut half).collect();
            let matrix = ShortMatrix::of(&rounded)?;
            Ok((Some(Cell { matrix, halves }), Some(medoid)))
        })?;
        let (cells, medoids): (_, Vec<_>) = built.into_iter().unzip();
        Ok(Self {
            tier,
            space,
            frame,
            care,
            centres,
            groups,
            cells,
            medoids: medoids.into_iter().flatten().collect(),
        })
    }

    /// All the rows, cell after cell. Rows that are close in this order have neighbours in common,
    /// which then stay in the cache.
    pub(super) fn order(&self) -> &[u32] {
        self.groups.all()
    }

    /// The most rows in a cell.
    pub(super) fn largest_cell(&self) -> usize {
        let sizes = (0..self.cells.len()).map(|cell| self.groups.get(cell).len());
        sizes.max().unwrap_or(0)
    }

    /// For each row of the slab, rows that are near it, in no order. It may be among them.
    pub(super) fn near_rows(&self, slab: &[u32]) -> Result<Vec<Vec<u32>>> {
        let tier = self.tier;
        let mut rounded = Quantized::new(self.space.dim, slab.len())?;
        for &row in slab {
            self.frame.round(tier, self.space.row(row), &mut rounded);
        }
        let visitors = self.visitors(&rounded)?;
        // The cells that most rows want are their own. Those go first, to give tight limits.
        let mut order: Vec<usize> = (0..self.cells.len()).collect();
        order.sort_by_key(|&cell| std::cmp::Reverse(visitors[cell].len()));

        let mut lists: Vec<_> = slab
            .iter()
            .map(|_| Nearest::new(self.care.nearest))
            .collect();
        let mut some = Quantized::new(self.space.dim, batch_rows(self.space.dim))?;
        let mut products = Vec::new();
        let mut places = Vec::new();
        for number in order {
            let Some(cell) = &self.cells[number] else {
                continue;
            };
            let rows = self.groups.get(number);
            for visitors in visitors[number].chunks(batch_rows(self.space.dim)) {
                work::check()?;
                some.select_from(&rounded, visitors);
                let len = visitors.len() * rows.len();
                if products.len() < len {
                    products = memory::zeroed(len, "the graph")?;
                }
                cell.matrix.multiply(tier, &some, &mut products[..len]);
                for (&visitor, products) in visitors.iter().zip(products.chunks(rows.len())) {
                    let list = &mut lists[visitor as usize];
                    picks::sieve(tier, &cell.halves, products, list.limit, &mut places);
                    for place in places.iter().map(|&place| place as usize) {
                        list.offer(cell.halves[place] - products[place], rows[place]);
                    }
                }
            }
        }
        Ok(lists.into_iter().map(Nearest::into_rows).collect())
    }

    /// For each cell, the places of the vectors that have it among their nearest.
    fn visitors(&self, vectors: &Quantized) -> Result<Vec<Vec<u32>>> {
        let count = self.cells.len();
        let size = batch_rows(self.space.dim);
        let mut visitors = vec![Vec::new(); count];
        let mut some = Quantized::new(self.space.dim, size)?;
        let mut scores: Vec<f32> = memory::zeroed(size * count, "the graph")?;
        let mut homes = vec![0; size];
        let mut picker = Picker::default();
        let all: Vec<u32> = (0..vectors.len() as u32).collect();
        for places in all.chunks(size) {
            some.select_from(vectors, places);
            self.centres
                .score(self.tier, &some, &mut scores, &mut homes);
            for (&place, scores) in places.iter().zip(scores.chunks(count)) {
                for pick in picker.least(self.tier, scores, self.care.probes, f32::INFINITY) {
                    visitors[pick.place()].push(place);
                }
            }
        }
        Ok(visitors)
    }
}

/// The one of these rows that is nearest to a point.
fn nearest_to(tier: Tier, space: &FloatRows<'_>, point: &[f32], rows: &[u32]) -> Option<u32> {
    let mut distances = vec![0.0; rows.len()];
    Measure::Euclidean.gather(tier, point, space.values, rows, &mut distances);
    let keyed = distances.into_iter().map(score::key).zip(rows);
    keyed.min().map(|(_, &row)| row)
}

/// The rows with the least scores so far, and up to as many again.
struct Nearest {
    wanted: usize,
    /// The key of a score and its row, in the high and low halves.
    entries: Vec<u64>,
    limit: f32,
}

impl Nearest {
    fn new(wanted: usize) -> Self {
        Self {
            wanted,
            entries: Vec::with_capacity(2 * wanted),
            limit: f32::INFINITY,
        }
    }

    #[inline]
    fn offer(&mut self, score: f32, row: u32) {
        if score < self.limit {
            self.entries
                .push(u64::from(score::key(score)) << 32 | u64::from(row));
            if self.entries.len() == 2 * self.wanted {
                self.prune();
            }
        }
    }

    fn prune(&mut self) {
        if self.entries.len() > self.wanted {
            let last = *self.entries.select_nth_unstable(self.wanted - 1).1;
            self.entries.truncate(self.wanted);
            self.limit = score::value((last >> 32) as u32);
        }
    }

    fn into_rows(mut self) -> Vec<u32> {
        self.prune();
        self.entries.iter().map(|&entry| entry as u32).collect()
    }
}
