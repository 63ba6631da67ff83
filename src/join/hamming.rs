//! The joins of codes under Hamming distance, through pigeonhole keys. They are always exact.

use super::copies::{self, Copies};
use super::edges::{Edge, Graph, Report};
use super::greedy::{self, Greedy, collect, list_edges};
use super::pairs::{Listed, report_between, stream_pairs};
use super::space::{Joinable, Near, PAIRS_A_ROW, Side};
use super::{Join, Method, Rows, Sink, components, plan};
use crate::rows::Packed;
use crate::space::{Hamming, Space};
use crate::support::{Result, memory, simd, work};

/// With fewer queries than this, a scan takes less than sorting the rows even once.
pub(crate) const FEWEST_QUERIES: usize = 512;

/// The rows of a component that are kept one at a time, before the rest is joined.
const ONE_AT_A_TIME: usize = if cfg!(test) { 2 } else { 16 };

impl Joinable for Hamming {
    type Distance = u32;

    fn distance(&self, key: u32) -> u32 {
        key
    }

    fn as_queries<R>(
        &self,
        rows: &Packed,
        ask: impl FnOnce(Self::Input<'_>) -> Result<R>,
    ) -> Result<R> {
        ask(self.width().rows(rows.bytes(), "rows")?)
    }

    fn pairs(
        &self,
        near: Near,
        ours: Side<'_>,
        theirs: Option<Side<'_>>,
        report: Report<'_>,
    ) -> Result<()> {
        let graph = HammingGraph::new(near, ours.values);
        match theirs {
            Some(theirs) => graph.across(ours.rows, codes_of(theirs.values), theirs.rows, report),
            None => graph.among(ours.rows, report),
        }
    }

    fn list_pairs(&self, near: Near, ours: Side<'_>, theirs: Option<Side<'_>>) -> Result<Listed> {
        if theirs.is_some() {
            return Listed::gather(|report| self.pairs(near, ours, theirs, report));
        }
        let rows = collect(ours.rows.iter().copied())?;
        Listed::of_codes(codes_of(ours.values), rows, near.radius, near.method)
    }

    fn components(&self, near: Near, ours: Side<'_>) -> Result<Vec<u32>> {
        let rows = collect(ours.rows.iter().copied())?;
        components(codes_of(ours.values), rows, near.radius, near.method)
    }

    fn degrees(&self, near: Near, ours: Side<'_>) -> Result<Vec<u32>> {
        HammingGraph::new(near, ours.values).degrees(ours.rows)
    }

    fn dedup(&self, near: Near, values: &Packed, order: Vec<u32>) -> Result<Greedy<u32>> {
        HammingGraph::new(near, values).dedup(order)
    }
}

/// Whether this many queries are sooner joined with `rows` codes than scanned against them. The
/// codes are taken to be like those of `sample`.
pub(crate) fn beats_scan(
    sample: &Packed,
    rows: usize,
    queries: usize,
    radius: u32,
) -> Result<bool> {
    plan::beats_scan(codes_of(sample), [rows, queries], radius, simd()?)
}

/// The pairs of a query `a` and a row `b`, unless there are more of them than of queries and rows.
pub(crate) fn few_matches(
    queries: &Packed,
    rows: Side<'_>,
    radius: u32,
) -> Result<Option<Vec<Edge>>> {
    let graph = HammingGraph::new(Near::new(radius, 1.0), queries);
    let numbers = collect((0..queries.len()).map(|query| query as u32))?;
    list_edges(queries.len() + rows.rows.len(), |report| {
        graph.across(&numbers, codes_of(rows.values), rows.rows, report)
    })
}

fn codes_of(values: &Packed) -> Rows<'_> {
    Rows::new(values.bytes(), values.width().bits())
}

/// Codes, of which those within the radius are neighbours.
#[derive(Clone, Copy)]
pub(super) struct HammingGraph<'a> {
    pub(super) codes: Rows<'a>,
    pub(super) radius: u32,
    pub(super) method: Method,
}

impl Graph for HammingGraph<'_> {
    type Distance = u32;

    fn among(&self, rows: &[u32], report: Report<'_>) -> Result<()> {
        let rows = collect(rows.iter().copied())?;
        stream_pairs(self.codes, rows, self.radius, self.method, report)
    }

    fn between(&self, left: &[u32], right: &[u32], report: Report<'_>) -> Result<()> {
        self.across(left, self.codes, right, report)
    }
}

impl<'a> HammingGraph<'a> {
    fn new(near: Near, values: &'a Packed) -> Self {
        Self {
            codes: codes_of(values),
            radius: near.radius,
            method: near.method,
        }
    }

    /// Reports the pairs of an `a` from our rows `left` and a `b` from the rows `right` of
    /// `theirs`.
    fn across(
        &self,
        left: &[u32],
        theirs: Rows<'_>,
        right: &[u32],
        report: Report<'_>,
    ) -> Result<()> {
        if left.is_empty() || right.is_empty() {
            return Ok(());
        }
        // The distinct codes of both sets are copied into one table, and joined as one set in which
        // only the pairs that span the boundary count.
        let (left, left_copies) = distinct(self.codes, left, self.method)?;
        let (right, right_copies) = distinct(theirs, right, self.method)?;
        let count = left.len() + right.len();
        let mut table = Vec::new();
        memory::reserve(&mut table, count * theirs.bits().div_ceil(8), "the join")?;
        for (codes, rows) in [(self.codes, &left), (theirs, &right)] {
            for &row in rows {
                table.extend_from_slice(codes.code(row));
            }
        }
        let expand = |edges: &[Edge]| {
            let edges = edges.iter().map(|edge| Edge {
                a: left[edge.a.min(edge.b) as usize],
                b: right[edge.a.max(edge.b) as usize - left.len()],
                distance: edge.distance,
            });
            report_between([&left_copies, &right_copies], edges, report)
        };
        let codes = Rows::new(&table, theirs.bits());
        let join = Join {
            boundary: Some(left.len() as u32),
            ..Join::new(codes, self.radius, self.method, Sink::Edges(&expand))?
        };
        join.run(&collect((0..count).map(|row| row as u32))?)
    }

    /// For each row number, how many of `rows` are within the radius of it. Equal codes count as
    /// one row of greater weight, so their pairs are never visited.
    pub(super) fn degrees(&self, rows: &[u32]) -> Result<Vec<u32>> {
        let (rows, copies) = distinct(self.codes, rows, self.method)?;
        let weight = |row: u32| copies.of(&row).len() as u32;
        let mut degrees = greedy::degrees(&Distinct(*self), &rows, self.codes.len(), weight)?;
        for group in copies.groups() {
            let degree = degrees[group[0] as usize] + group.len() as u32 - 1;
            for &row in group {
                degrees[row as usize] = degree;
            }
        }
        Ok(degrees)
    }

    /// Deduplicates the rows of `order`, which come in order of preference.
    pub(super) fn dedup(&self, mut order: Vec<u32>) -> Result<Greedy<u32>> {
        let mut greedy = Greedy::new(&order, self.codes.len(), 0, PAIRS_A_ROW)?;
        let repeats = copies::collapse(self.codes, &mut order, self.method)?;
        if !greedy.decide_at_once(&Distinct(*self), &order)? {
            self.decide_by_components(&order, &mut greedy)?;
        }
        // A repeated code shares the fate of its first row.
        for repeat in repeats.into_iter().flatten() {
            let (keeper, distance) = greedy.keeper(repeat.first);
            greedy.drop_for(repeat.row, keeper, distance);
        }
        Ok(greedy)
    }

    /// Decides each connected component by itself. Clustering skips the pairs within a crowd, so
    /// this goes through all the rows once, where halving would several times.
    fn decide_by_components(&self, order: &[u32], greedy: &mut Greedy<u32>) -> Result<()> {
        let mut rows = collect(order.iter().copied())?;
        rows.sort_unstable();
        let roots = components(self.codes, rows, self.radius, self.method)?;
        let mut has_others = memory::zeroed::<bool>(roots.len(), "the join")?;
        for (row, &root) in roots.iter().enumerate() {
            has_others[root as usize] |= root as usize != row;
        }
        let mut members = Vec::new();
        for (&row, rank) in order.iter().zip(0u32..) {
            let root = roots[row as usize];
            if has_others[root as usize] {
                memory::push(&mut members, (root, rank), "the join")?;
            }
        }
        members.sort_unstable();

        let mut undecided = Vec::new();
        let mut difference = self.codes.blank();
        for component in members.chunk_by(|a, b| a.0 == b.0) {
            work::check()?;
            undecided.clear();
            memory::reserve(&mut undecided, component.len(), "the join")?;
            undecided.extend(component.iter().map(|&(_, rank)| order[rank as usize]));
            // Most components are done after a kept row or two.
            for _ in 0..ONE_AT_A_TIME {
                let Some(&keeper) = undecided.first() else {
                    break;
                };
                undecided.retain(|&row| {
                    let distance = self.codes.difference(keeper, row, &mut difference);
                    if distance <= self.radius {
                        greedy.drop_for(row, keeper, distance);
                    }
                    distance > self.radius
                });
            }
            greedy.decide(&Distinct(*self), &undecided)?;
        }
        Ok(())
    }
}

/// The first row of each code among `rows`, and the others.
fn distinct(codes: Rows<'_>, rows: &[u32], method: Method) -> Result<(Vec<u32>, Copies)> {
    let mut rows = collect(rows.iter().copied())?;
    let copies = Copies::new(copies::collapse(codes, &mut rows, method)?)?;
    Ok((rows, copies))
}

/// The graph of rows whose codes are known to differ.
struct Distinct<'a>(HammingGraph<'a>);

impl Graph for Distinct<'_> {
    type Distance = u32;

    fn among(&self, rows: &[u32], report: Report<'_>) -> Result<()> {
        let graph = self.0;
        Join::new(graph.codes, graph.radius, graph.method, Sink::Edges(report))?.run(rows)
    }

    fn between(&self, left: &[u32], right: &[u32], report: Report<'_>) -> Result<()> {
        self.0.between(left, right, report)
    }
}
