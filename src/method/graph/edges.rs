//! Chooses each row's edges from its near rows.
//!
//! A candidate is occluded if a row that was already chosen lies between: nearer to it than the row
//! itself is. Leaving those out, as the relative neighbourhood graph and NSG do, points the edges
//! in all directions. A block has room for 32 however few are needed, so the rule is then relaxed
//! in steps, as Vamana's is. Last, edges are added in reverse, so that every row can be reached.

use bytemuck::{Pod, Zeroable};

use super::candidates::Partition;
use crate::kernel::floats::fast_scan::ROWS;
use crate::kernel::floats::fetch;
use crate::kernel::matrix::ShortMatrix;
use crate::kernel::quantize::Quantized;
use crate::space::FloatRows;
use crate::support::{Result, Tier, memory, work};

/// In each round, a candidate is occluded if a chosen row's squared distance to it is less than the
/// row's own by this factor.
const ROUNDS: [f32; 7] = [1.0, 1.1, 1.2, 1.35, 1.6, 2.5, f32::INFINITY];

/// So many of its own edges come before any reverse edge. Some rows are near to hundreds, and would
/// otherwise have no others.
const OWN_FIRST: usize = 8;

/// The rows that look for near rows together. It does not depend on the number of threads, so
/// neither does the graph.
const SLAB: usize = 1024;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Edge {
    pub(super) row: u32,
    /// The squared distance in the frame.
    pub(super) square: f32,
}

/// A row's edges, the most needed first.
#[derive(Clone, Copy, Zeroable)]
pub(super) struct Edges {
    len: u32,
    edges: [Edge; ROWS],
}

impl Edges {
    pub(super) fn as_slice(&self) -> &[Edge] {
        &self.edges[..self.len as usize]
    }

    fn is_full(&self) -> bool {
        self.len as usize == ROWS
    }

    /// Adds an edge if there is room, and it is new.
    fn add(&mut self, edge: Edge) {
        if !self.is_full() && self.as_slice().iter().all(|own| own.row != edge.row) {
            self.edges[self.len as usize] = edge;
            self.len += 1;
        }
    }
}

/// The edges of every row. `gain` is the frame's.
pub(super) fn choose(
    tier: Tier,
    space: &FloatRows<'_>,
    gain: f32,
    partition: &Partition<'_>,
) -> Result<Vec<Edges>> {
    let order = partition.order();
    let mut forward: Vec<Edges> = memory::zeroed(order.len(), "the graph")?;
    let slabs = order.chunks(SLAB).zip(forward.chunks_mut(SLAB));
    work::for_each(slabs, |(slab, forward)| {
        let mut pruner = Pruner::new(tier, *space, gain)?;
        let near = partition.near_rows(slab)?;
        for ((&row, near), edges) in slab.iter().zip(near).zip(forward) {
            *edges = pruner.prune(row, &near)?;
        }
        Ok(())
    })?;
    with_reverse(order, &forward)
}

/// Gives each row its own edges and the reverse of those to it, rank by rank, as CAGRA does.
/// `forward` is in the given order of rows, and the result in that of their numbers.
fn with_reverse(order: &[u32], forward: &[Edges]) -> Result<Vec<Edges>> {
    let mut all: Vec<Edges> = memory::zeroed(order.len(), "the graph")?;
    for (&row, own) in order.iter().zip(forward) {
        for &edge in own.as_slice().iter().take(OWN_FIRST) {
            all[row as usize].add(edge);
        }
    }
    // Ranks are taken a few at a time, since each pass goes through all the memory.
    for first in (0..ROWS).step_by(4) {
        for (at, (&row, own)) in order.iter().zip(forward).enumerate() {
            if at % SLAB == 0 {
                work::check()?;
            }
            for &edge in own.as_slice().iter().skip(first).take(4) {
                all[row as usize].add(edge);
                all[edge.row as usize].add(Edge { row, ..edge });
            }
        }
    }
    Ok(all)
}

struct Pruner<'a> {
    tier: Tier,
    space: FloatRows<'a>,
    gain: f32,
    /// The candidates' offsets from the row, and the products of each two.
    offsets: Quantized,
    products: Vec<f32>,
}

impl<'a> Pruner<'a> {
    fn new(tier: Tier, space: FloatRows<'a>, gain: f32) -> Result<Self> {
        Ok(Self {
            tier,
            space,
            gain,
            offsets: Quantized::new(space.dim, 2 * ROWS)?,
            products: Vec::new(),
        })
    }

    fn prune(&mut self, row: u32, near: &[u32]) -> Result<Edges> {
        let mut edges = Edges::zeroed();
        let candidates = self.multiply(row, near)?;
        let count = candidates.len();
        let squares: Vec<f32> = candidates.iter().map(|edge| edge.square).collect();
        let mut order: Vec<usize> = (0..count).collect();
        order.sort_unstable_by_key(|&at| (squares[at].to_bits(), candidates[at].row));
        // For each candidate, its least squared distance to a chosen row that is nearer than it.
        let mut gaps = vec![f32::INFINITY; count];
        for factor in ROUNDS {
            order.retain(|&at| {
                let square = squares[at];
                if edges.is_full() || factor * gaps[at].max(f32::MIN_POSITIVE) < square {
                    return true;
                }
                edges.add(candidates[at]);
                // A copy of the row lies between it and nothing.
                let nearer = if square > 0.0 { square } else { f32::INFINITY };
                let products = &self.products[at * count..][..count];
                for ((gap, &other), product) in gaps.iter_mut().zip(&squares).zip(products) {
                    let between = square + other - 2.0 * product;
                    let is_less = (other >= nearer) & (between < *gap);
                    *gap = if is_less { between } else { *gap };
                }
                false
            });
        }
        Ok(edges)
    }

    /// Fills in the products, and returns an edge to each near row but the row itself.
    fn multiply(&mut self, row: u32, near: &[u32]) -> Result<Vec<Edge>> {
        let origin = self.space.row(row);
        let mut candidates = Vec::with_capacity(near.len());
        self.offsets.clear();
        for (at, &other) in near.iter().enumerate().filter(|&(_, &other)| other != row) {
            near.get(at + 2)
                .inspect(|&&later| fetch(self.space.row(later)));
            let vector = self.space.row(other);
            let square = self
                .offsets
                .push_offset(self.tier, vector, origin, self.gain);
            candidates.push(Edge { row: other, square });
        }
        self.products.resize(candidates.len().pow(2), 0.0);
        if !candidates.is_empty() {
            ShortMatrix::of(&self.offsets)?.multiply(self.tier, &self.offsets, &mut self.products);
        }
        Ok(candidates)
    }
}
