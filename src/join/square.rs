//! Joins rows without keys: scans half of the square of all pairs, tile by tile.

use super::forest::Forest;
use super::{Edge, Join, Sink};
use crate::collect::{Collector, Numbering, Scope, Target};
use crate::kernel::{Queries, Run, gather};
use crate::method::scan::codes::Scanner;
use crate::support::{Result, memory, work};

impl Join<'_> {
    pub(super) fn scan(&self, rows: &[u32]) -> Result<()> {
        let report = match self.sink {
            Sink::Edges(report) => report,
            Sink::Forest(forest) => return self.link_all(rows, forest),
        };
        let (height, width) = self.method.tile();
        // Each query has a cost of its own, so the smaller of two sets supplies them.
        let sets = self.two_sets(rows).map(|(left, right)| {
            if left.len() <= right.len() {
                (left, right)
            } else {
                (right, left)
            }
        });
        let all_queries = sets.map_or(rows, |(smaller, _)| smaller);
        let tiles = all_queries
            .chunks(height)
            .enumerate()
            .flat_map(|(block, queries)| {
                let targets = sets.map_or(&rows[block * height + 1..], |(_, larger)| larger);
                targets.chunks(width).map(move |targets| (queries, targets))
            });
        work::for_each(tiles, |(queries, targets)| {
            let mut difference = self.codes.blank();
            self.tile(queries, targets, |edges| {
                // Rows ascend, so this drops the mirror image where a tile lies on the diagonal.
                edges.retain(|edge| edge.a < edge.b || sets.is_some());
                if self.scope.is_some() {
                    edges.retain(|edge| {
                        self.codes.difference(edge.a, edge.b, &mut difference);
                        self.owns(&difference)
                    });
                }
                report(edges)
            })
        })
    }

    /// Connects the rows. Rows that are known to be connected are not compared with each other if
    /// they are many, so a crowd of near copies costs time in proportion to its rows, not its
    /// pairs.
    fn link_all(&self, rows: &[u32], forest: &Forest) -> Result<()> {
        let mut left = Vec::new();
        memory::reserve(&mut left, rows.len(), "the clusters")?;
        left.extend_from_slice(rows);
        forest
            .family(rows.iter().copied())
            .map_or(Ok(()), |root| self.peel(root, &mut left, forest))?;
        let mut height = 4;
        while left.len() > 1 {
            let block = left.split_off(left.len().saturating_sub(height));
            self.link_across(&block, &block, forest)?;
            let found = self.link_across(&block, &left, forest)?;
            height = self.next_height(height, found, left.len());
            if found > left.len() / 8 {
                self.peel(forest.commonest(block.into_iter()).0, &mut left, forest)?;
            }
        }
        Ok(())
    }

    /// Connects a sample of the rows, and returns the share of it that the largest component has.
    pub(super) fn giant(&self, rows: &[u32], forest: &Forest) -> Result<f64> {
        let sample: Vec<u32> = rows
            .iter()
            .copied()
            .step_by((rows.len() / 1536).max(16))
            .collect();
        if sample.len() < 256 {
            return Ok(0.0);
        }
        self.link_all(&sample, forest)?;
        Ok(forest.commonest(sample.iter().copied()).1 as f64 / sample.len() as f64)
    }

    /// Takes out of `left` the component of `member`, comparing its rows only with those outside
    /// it.
    fn peel(&self, member: u32, left: &mut Vec<u32>, forest: &Forest) -> Result<()> {
        let mut inside = Vec::new();
        let mut height = 16;
        let mut found = 1;
        memory::reserve(&mut inside, left.len(), "the clusters")?;
        loop {
            if found > 0 {
                let root = forest.root(member);
                inside.extend(left.extract_if(.., |&mut row| forest.root(row) == root));
            }
            if inside.is_empty() || left.is_empty() {
                return Ok(());
            }
            let block = inside.split_off(inside.len().saturating_sub(height));
            found = self.link_across(&block, left, forest)?;
            height = self.next_height(height, found, left.len());
        }
    }

    /// Blocks grow while they find few pairs, and shrink when they find the same rows many times
    /// over.
    fn next_height(&self, height: usize, found: usize, rows: usize) -> usize {
        if found > 2 * rows {
            height.div_ceil(2)
        } else {
            (2 * height).min(self.method.tile().0)
        }
    }

    /// Unites the pairs of a query and a target that are within the radius, and counts them.
    fn link_across(&self, queries: &[u32], targets: &[u32], forest: &Forest) -> Result<usize> {
        // Each query has a cost of its own, so the shorter list supplies them.
        let (queries, targets) = if targets.len() < queries.len() {
            (targets, queries)
        } else {
            (queries, targets)
        };
        if queries.is_empty() {
            return Ok(0);
        }
        let counts = work::map(targets.chunks(self.method.tile().1), |targets| {
            let mut count = 0;
            let mut difference = self.codes.blank();
            self.tile(queries, targets, |edges| {
                for &Edge { a, b, .. } in edges
                    .iter()
                    .filter(|edge| forest.root(edge.a) != forest.root(edge.b))
                {
                    self.codes.difference(a, b, &mut difference);
                    if self.may_link(&difference) {
                        forest.unite(a, b);
                    }
                }
                count += edges.len();
                Ok(())
            })?;
            Ok(count)
        })?;
        Ok(counts.iter().sum())
    }

    /// Finds the pairs of a query and a target that are within the radius, a bounded number at a
    /// time.
    fn tile(
        &self,
        queries: &[u32],
        targets: &[u32],
        mut found: impl FnMut(&mut Vec<Edge>) -> Result<()>,
    ) -> Result<()> {
        let stride = self.codes.bits().div_ceil(8);
        let batch = Queries::new(
            queries.iter().map(|&row| self.codes.code(row)),
            stride,
            0xFF,
        );
        let scope = Scope::numbered(targets.len(), crate::kernel::FAR);
        let mut collectors: Vec<_> = queries
            .iter()
            .map(|_| Collector::new(&scope, Target::Within(self.radius)))
            .collect();
        let mut scanner = Scanner::new(self.tier, &batch, targets.len());
        let mut copy = Vec::new();
        let mut edges = Vec::new();
        for rows in targets.chunks(((16 << 10) / stride).clamp(1, 2048).next_multiple_of(512)) {
            gather::copy(self.codes.view(), stride, rows, &mut copy);
            scanner.offer(
                Run::new(&copy, stride).part(0, rows.len()),
                Numbering::Listed(rows),
                &mut collectors,
            )?;
            for (&a, collector) in queries.iter().zip(&mut collectors) {
                memory::reserve(&mut edges, rows.len(), "the join")?;
                collector.drain(|distance, b| edges.push(Edge { a, b, distance }))?;
            }
            if !edges.is_empty() {
                found(&mut edges)?;
                edges.clear();
                work::check()?;
            }
        }
        Ok(())
    }
}
