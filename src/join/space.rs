//! The joins of any space. Each has a default that needs only the space's scan, and a space
//! overrides those that it can do sooner.

use super::Method;
use super::edges::{Edge, Graph, Report};
use super::forest::Forest;
use super::greedy::{self, Greedy, collect};
use super::pairs::Listed;
use crate::collect::{Collector, Scope, Target};
use crate::method::Searchable;
use crate::rows::Packed;
use crate::support::{Result, Tier, memory, random, simd, work};

/// The pairs that deduplication holds at once, for each row.
pub(super) const PAIRS_A_ROW: usize = 4;

/// The rows that a block of queries meets at a time. It bounds what their collectors hold in a
/// crowd.
const TILE_ROWS: usize = if cfg!(test) { 50 } else { 8192 };

/// Clustering looks for crowds around this many rows, and calls a component of [`CROWD`] rows one.
const SCOUTS: usize = 128;
const CROWD: usize = if cfg!(test) { 10 } else { 1024 };

/// Which pairs are wanted.
#[derive(Clone, Copy)]
pub(crate) struct Near {
    /// The greatest key of their distance.
    pub(crate) radius: u32,
    /// The least share of them to find.
    pub(crate) recall: f64,
    pub(crate) method: Method,
}

impl Near {
    pub(crate) fn new(radius: u32, recall: f64) -> Self {
        let method = Method::Planned;
        Self {
            radius,
            recall,
            method,
        }
    }
}

/// Some of the rows of a table.
#[derive(Clone, Copy)]
pub(crate) struct Side<'a> {
    pub(crate) values: &'a Packed,
    /// Ascending.
    pub(crate) rows: &'a [u32],
}

impl<'a> Side<'a> {
    /// Other rows of the same table.
    pub(super) fn with(self, rows: &'a [u32]) -> Self {
        Self { rows, ..self }
    }
}

/// A space whose rows can be joined. Distances are keys until [`Self::distance`] is asked.
pub(crate) trait Joinable: Searchable {
    /// A distance as callers see it.
    type Distance: Copy + Default + Send + Sync;

    fn distance(&self, key: u32) -> Self::Distance;

    /// Calls `ask` with stored rows in the form of a caller's queries.
    fn as_queries<R>(
        &self,
        rows: &Packed,
        ask: impl FnOnce(Self::Input<'_>) -> Result<R>,
    ) -> Result<R>;

    /// Offers the rows of `targets` to a collector for each of the stored rows `queries`.
    fn scan_stored(
        &self,
        tier: Tier,
        queries: &Packed,
        targets: Side<'_>,
        collectors: &mut [Collector<'_>],
    ) -> Result<()> {
        self.as_queries(queries, |queries| {
            let batch = self.batch(queries)?;
            self.scan(tier, targets.values, Some(targets.rows), &batch, collectors)
        })
    }

    /// Reports the pairs among `ours`, or with `theirs` those of an `a` of ours and a `b` of
    /// theirs.
    fn pairs(
        &self,
        near: Near,
        ours: Side<'_>,
        theirs: Option<Side<'_>>,
        report: Report<'_>,
    ) -> Result<()> {
        scan_pairs(self, near.radius, ours, theirs, report)
    }

    /// As [`Self::pairs`], where `theirs` are the rows of another index, whose space is `other`.
    fn pairs_across(
        &self,
        near: Near,
        ours: Side<'_>,
        (_other, theirs): (&Self, Side<'_>),
        report: Report<'_>,
    ) -> Result<()> {
        self.pairs(near, ours, Some(theirs), report)
    }

    /// Holds those pairs, unless they cannot fit in memory.
    fn list_pairs(&self, near: Near, ours: Side<'_>, theirs: Option<Side<'_>>) -> Result<Listed> {
        Listed::gather(|report| self.pairs(near, ours, theirs, report))
    }

    /// As [`Self::list_pairs`], for [`Self::pairs_across`].
    fn list_pairs_across(
        &self,
        near: Near,
        ours: Side<'_>,
        (_other, theirs): (&Self, Side<'_>),
    ) -> Result<Listed> {
        self.list_pairs(near, ours, Some(theirs))
    }

    /// The lowest row of each row's component.
    fn components(&self, near: Near, ours: Side<'_>) -> Result<Vec<u32>> {
        connect(&SpaceGraph::new(self, near, ours.values), ours)
    }

    /// How many rows are within the radius of each.
    fn degrees(&self, near: Near, ours: Side<'_>) -> Result<Vec<u32>> {
        let graph = SpaceGraph::new(self, near, ours.values);
        greedy::degrees(&graph, ours.rows, ours.values.len(), |_| 1)
    }

    /// Deduplicates the rows of `order`, which come in order of preference.
    fn dedup(&self, near: Near, values: &Packed, order: Vec<u32>) -> Result<Greedy<u32>> {
        let mut greedy = Greedy::new(&order, values.len(), 0, PAIRS_A_ROW)?;
        greedy.decide(&SpaceGraph::new(self, near, values), &order)?;
        Ok(greedy)
    }
}

/// As [`Joinable::pairs`], by a blocked scan. Within one set it covers half of the square.
pub(super) fn scan_pairs<S: Joinable>(
    space: &S,
    radius: u32,
    ours: Side<'_>,
    theirs: Option<Side<'_>>,
    report: Report<'_>,
) -> Result<()> {
    let tier = simd()?;
    // Each query has a cost of its own, so the smaller of two sets supplies them.
    let swapped = theirs.is_some_and(|theirs| theirs.rows.len() < ours.rows.len());
    let (queries, targets) = match theirs {
        Some(theirs) if swapped => (theirs, ours),
        Some(theirs) => (ours, theirs),
        None => (ours, ours),
    };
    let height = space.scan_chunks().most.min(TILE_ROWS);
    let blocks = queries.rows.chunks(height).enumerate();
    let tiles = blocks.flat_map(|(number, block)| {
        let first = if theirs.is_some() {
            0
        } else {
            number * height + 1
        };
        let later = targets.rows[first..].chunks(TILE_ROWS);
        later.map(move |rows| (block, targets.with(rows)))
    });
    work::for_each(tiles, |(block, targets)| {
        let scope = Scope::numbered(targets.values.len(), S::CEILING);
        let collector = |_| Collector::new(&scope, Target::Within(radius));
        let mut collectors: Vec<_> = block.iter().map(collector).collect();
        space.scan_stored(
            tier,
            &queries.values.select(block)?,
            targets,
            &mut collectors,
        )?;
        let mut edges = Vec::new();
        for (&query, collector) in block.iter().zip(&mut collectors) {
            collector.drain(|distance, row| {
                let (a, b) = if swapped { (row, query) } else { (query, row) };
                // This drops the mirror image where a tile lies on the diagonal.
                if a < b || theirs.is_some() {
                    edges.push(Edge { a, b, distance });
                }
            })?;
            if edges.len() >= TILE_ROWS {
                report(&edges)?;
                edges.clear();
            }
        }
        if edges.is_empty() {
            Ok(())
        } else {
            report(&edges)
        }
    })
}

/// Finds the components. A few scouts first gather the crowds that they are in, whose rows then
/// need no comparing with each other.
fn connect(graph: &impl Graph<Distance = u32>, ours: Side<'_>) -> Result<Vec<u32>> {
    let forest = Forest::new(ours.values.len())?;
    let unite = |edges: &[Edge]| {
        edges.iter().for_each(|edge| forest.unite(edge.a, edge.b));
        Ok(())
    };
    let mut left = collect(ours.rows.iter().copied())?;
    if left.len() > 8 * CROWD {
        let places = random::sample(left.len(), SCOUTS.min(CROWD), 0);
        let mut scouts: Vec<u32> = places.into_iter().map(|place| left[place]).collect();
        scouts.sort_unstable();
        left.retain(|row| scouts.binary_search(row).is_err());
        graph.among(&scouts, &unite)?;
        graph.between(&scouts, &left, &unite)?;
        loop {
            let mut roots: Vec<u32> = scouts.iter().map(|&scout| forest.root(scout)).collect();
            roots.sort_unstable();
            let mut sizes = vec![0; roots.len()];
            for &row in &left {
                if let Ok(at) = roots.binary_search(&forest.root(row)) {
                    sizes[at] += 1;
                }
            }
            let Some(at) = sizes.iter().position(|&size| size >= CROWD) else {
                break;
            };
            let mut crowd = Vec::new();
            memory::reserve(&mut crowd, sizes[at], "the clusters")?;
            crowd.extend(left.extract_if(.., |&mut row| forest.root(row) == roots[at]));
            graph.between(&crowd, &left, &unite)?;
        }
    }
    graph.among(&left, &unite)?;
    Ok(forest.into_roots())
}

/// The rows of one table as a [`Graph`].
struct SpaceGraph<'a, S> {
    space: &'a S,
    near: Near,
    table: Side<'a>,
}

impl<'a, S> SpaceGraph<'a, S> {
    fn new(space: &'a S, near: Near, values: &'a Packed) -> Self {
        let table = Side { values, rows: &[] };
        Self { space, near, table }
    }
}

impl<S: Joinable> Graph for SpaceGraph<'_, S> {
    type Distance = u32;

    fn among(&self, rows: &[u32], report: Report<'_>) -> Result<()> {
        self.space
            .pairs(self.near, self.table.with(rows), None, report)
    }

    fn between(&self, left: &[u32], right: &[u32], report: Report<'_>) -> Result<()> {
        let theirs = Some(self.table.with(right));
        self.space
            .pairs(self.near, self.table.with(left), theirs, report)
    }
}
