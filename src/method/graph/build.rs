//! Builds the nodes of a graph: finds near rows, chooses edges, and sketches them.

use super::candidates::{self, Care, Partition};
use super::edges::{self, Edges};
use super::nodes::{Nodes, Projection};
use crate::kernel::floats::fast_scan::{self, Child, ROWS};
use crate::kernel::floats::fetch;
use crate::space::FloatRows;
use crate::support::{Column, Result, Scratch, Tier, memory, work};

/// The rows that one task rotates or sketches.
const TASK: usize = 512;

/// A cell that has this many times its share of the rows is mostly copies of one. Comparing them
/// all with each other would take quadratic time, and give them no edges that lead anywhere.
const CROWDED: usize = 32;

/// The most bytes that building needs beyond the graph itself.
pub(super) fn scratch_memory(rows: usize, dim: usize, bits: usize) -> u64 {
    let each = 2 * size_of::<Edges>() + (2 * dim).max(4 * bits) + 64;
    rows as u64 * each as u64
}

/// `training` is some of the rows, in random order. Returns `None` for rows that suit no graph.
pub(super) fn build(
    tier: Tier,
    space: &FloatRows<'_>,
    projection: Projection,
    training: &[u32],
    care: Care,
) -> Result<Option<Nodes>> {
    let Some(rotated) = Rotated::check(tier, space, &projection)? else {
        return Ok(None);
    };
    let partition = Partition::new(tier, *space, &projection.frame, training, care)?;
    if partition.largest_cell()
        > CROWDED * space.len().div_ceil(candidates::cell_count(space.len()))
    {
        return Ok(None);
    }
    let edges = edges::choose(tier, space, projection.frame.gain, &partition)?;
    let order = partition.order().to_vec();
    let medoids = partition.medoids.clone();
    drop(partition);

    let rotated = rotated.fill(tier, space, &projection)?;
    let blocks = sketch_edges(tier, &rotated, &order, &edges)?;
    let entries = sketch_entries(tier, &rotated, &medoids)?;
    Ok(Some(Nodes {
        projection,
        entries,
        blocks,
    }))
}

/// Every row's squared length in the frame, and then its rotated values.
struct Rotated {
    bits: usize,
    squares: Vec<f32>,
    values: Vec<f32>,
}

impl Rotated {
    /// Takes the lengths, or returns `None` if one is out of range.
    fn check(tier: Tier, space: &FloatRows<'_>, projection: &Projection) -> Result<Option<Self>> {
        let mut squares: Vec<f32> = memory::zeroed(space.len(), "the graph")?;
        let tasks = space.values.chunks(TASK * space.dim);
        work::for_each(tasks.zip(squares.chunks_mut(TASK)), |(rows, squares)| {
            for (row, square) in rows.chunks(space.dim).zip(squares) {
                *square = projection.square(tier, row).unwrap_or(f32::INFINITY);
            }
            Ok(())
        })?;
        let in_range = squares.iter().all(|square| square.is_finite());
        Ok(in_range.then_some(Self {
            bits: projection.bits,
            squares,
            values: Vec::new(),
        }))
    }

    fn fill(mut self, tier: Tier, space: &FloatRows<'_>, projection: &Projection) -> Result<Self> {
        let bits = self.bits;
        self.values = memory::zeroed(space.len() * bits, "the graph")?;
        let rows = space.values.chunks(TASK * space.dim);
        let tasks = rows.zip(self.values.chunks_mut(TASK * bits));
        work::for_each(tasks, |(rows, values)| {
            let mut buffer = Scratch::new();
            for (row, values) in rows.chunks(space.dim).zip(values.chunks_mut(bits)) {
                values.copy_from_slice(projection.apply(tier, row, &mut buffer));
            }
            Ok(())
        })?;
        Ok(self)
    }

    fn row(&self, row: u32) -> &[f32] {
        &self.values[row as usize * self.bits..][..self.bits]
    }

    fn child(&self, row: u32, square: f32) -> Child<'_> {
        Child {
            row,
            square,
            rotated: self.row(row),
        }
    }
}

/// A block for each row. They are filled in the given order.
fn sketch_edges(
    tier: Tier,
    rotated: &Rotated,
    order: &[u32],
    edges: &[Edges],
) -> Result<Column<u32>> {
    let words = fast_scan::block_words(rotated.bits);
    let mut blocks = Column::zeroed(order.len() * words, "the graph")?;
    let mut by_row = Vec::new();
    memory::reserve(&mut by_row, order.len(), "the graph")?;
    by_row.extend(blocks.as_mut_slice().chunks_mut(words));
    let mut in_order = Vec::new();
    memory::reserve(&mut in_order, order.len(), "the graph")?;
    for &row in order {
        in_order.push((row, std::mem::take(&mut by_row[row as usize])));
    }
    work::for_each(in_order.chunks_mut(TASK), |task| {
        let mut children = Vec::with_capacity(ROWS);
        for (row, block) in task {
            children.clear();
            for edge in edges[*row as usize].as_slice() {
                fetch(&rotated.row(edge.row)[..32]);
                children.push(rotated.child(edge.row, edge.square));
            }
            fast_scan::encode(tier, rotated.row(*row), &children, block);
        }
        Ok(())
    })?;
    Ok(blocks)
}

/// The blocks of the entry points, as children of the origin.
fn sketch_entries(tier: Tier, rotated: &Rotated, rows: &[u32]) -> Result<Column<u32>> {
    let words = fast_scan::block_words(rotated.bits);
    let mut blocks = Column::zeroed(rows.len().div_ceil(ROWS) * words, "the graph")?;
    let origin = vec![0.0; rotated.bits];
    let child = |&row: &u32| rotated.child(row, rotated.squares[row as usize]);
    for (rows, block) in rows
        .chunks(ROWS)
        .zip(blocks.as_mut_slice().chunks_mut(words))
    {
        let children: Vec<_> = rows.iter().map(child).collect();
        fast_scan::encode(tier, &origin, &children, block);
    }
    Ok(blocks)
}
