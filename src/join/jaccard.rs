//! The join of codes by Jaccard distance: one side becomes bit planes, and the other searches them.
//!
//! The planes hold the rows by weight. In a join of a set with itself, each row searches only the
//! rows after it. Those are the heavier ones, which may lack fewer of its ones, so it reads few
//! planes.

use std::ops::Range;

use super::edges::{Edge, Report};
use super::space::{Joinable, Near, Side, scan_pairs};
use crate::collect::{Collector, Scope, Target};
use crate::kernel::planes::LINE_ROWS;
use crate::kernel::{Queries, Run};
use crate::method::planes::{Chosen, Patience, Planes, Ranking, Room, Search};
use crate::rows::Packed;
use crate::space::{Jaccard, Space, Tversky, tversky};
use crate::support::{Result, Tier, simd, work};

/// The rows of this many lines search together, and so share the planes that they read.
const BATCH_LINES: usize = 2;
const BATCH: usize = BATCH_LINES * LINE_ROWS;

/// Edges are reported about this many at a time.
const EDGES: usize = 1 << 14;

impl Joinable for Jaccard {
    type Distance = f32;

    fn distance(&self, key: u32) -> f32 {
        tversky::reported(key)
    }

    fn as_queries<R>(
        &self,
        rows: &Packed,
        ask: impl FnOnce(Self::Input<'_>) -> Result<R>,
    ) -> Result<R> {
        ask(rows.run().into())
    }

    fn pairs(
        &self,
        near: Near,
        ours: Side<'_>,
        theirs: Option<Side<'_>>,
        report: Report<'_>,
    ) -> Result<()> {
        // The scan makes the same planes, and with one batch it makes them only once too.
        let searched = theirs.unwrap_or(ours);
        if ours.rows.len().min(searched.rows.len()) <= BATCH {
            return scan_pairs(self, near.radius, ours, theirs, report);
        }
        let targets = Targets::new(searched, near.radius)?;
        let lines = targets.planes.lines();
        if theirs.is_some() {
            return work::for_each(ours.rows.chunks(BATCH), |own| {
                Batch::new(&targets, ours.values.run(), own)?.search(0..lines, |_| true, report)
            });
        }
        let batches = targets.planes.rows().chunks(BATCH).enumerate();
        work::for_each(batches, |(number, own)| {
            let first = number * BATCH_LINES;
            let later = lines.min(first + BATCH_LINES);
            let mut batch = Batch::new(&targets, targets.codes, own)?;
            // Two rows of one batch find each other, and each finds itself.
            batch.search(first..later, |edge| edge.a < edge.b, report)?;
            batch.search(later..lines, |_| true, report)
        })
    }
}

/// The rows that are searched, and the greatest key that is wanted.
struct Targets<'a> {
    tier: Tier,
    codes: Run<'a>,
    ranking: Ranking,
    planes: Planes,
    radius: u32,
}

impl<'a> Targets<'a> {
    fn new(side: Side<'a>, radius: u32) -> Result<Self> {
        let tier = simd()?;
        let codes = side.values.run();
        let chosen = Chosen::Listed(side.rows);
        let ranking = Ranking::new(tier, codes, &chosen);
        let mut planes = Planes::default();
        planes.fill(tier, &ranking, codes, chosen)?;
        Ok(Self {
            tier,
            codes,
            ranking,
            planes,
            radius,
        })
    }
}

/// Some rows as queries.
struct Batch<'a> {
    targets: &'a Targets<'a>,
    rows: &'a [u32],
    queries: Queries,
    room: Room,
}

impl<'a> Batch<'a> {
    fn new(targets: &'a Targets<'a>, codes: Run<'_>, rows: &'a [u32]) -> Result<Self> {
        let own = rows.iter().map(|&row| codes.row(row as usize));
        let queries = Queries::new(own, codes.stride(), 0xFF);
        let mut room = Room::default();
        room.prepare(&targets.ranking, &queries)?;
        Ok(Self {
            targets,
            rows,
            queries,
            room,
        })
    }

    /// Reports the wanted edges from these rows to those in some lines of the planes.
    fn search(
        &mut self,
        lines: Range<usize>,
        is_wanted: impl Fn(Edge) -> bool,
        report: Report<'_>,
    ) -> Result<()> {
        let Targets {
            tier,
            codes,
            radius,
            ..
        } = *self.targets;
        let scope = Scope::numbered(codes.len(), Jaccard::CEILING);
        let collector = |_| Collector::new(&scope, Target::Within(radius));
        let mut collectors: Vec<_> = self.rows.iter().map(collector).collect();
        let mut search = Search {
            tier,
            distance: &Tversky::JACCARD,
            planes: &self.targets.planes,
            codes,
            queries: &self.queries,
            patience: Patience::ENDLESS,
            room: &mut self.room,
        };
        let mut edges = Vec::new();
        search.stream(lines, &mut collectors, |query, collector| {
            let a = self.rows[query];
            collector.drain(|distance, b| {
                let edge = Edge { a, b, distance };
                if is_wanted(edge) {
                    edges.push(edge);
                }
            })?;
            if edges.len() >= EDGES {
                report(&edges)?;
                edges.clear();
            }
            Ok(())
        })?;
        if edges.is_empty() {
            Ok(())
        } else {
            report(&edges)
        }
    }
}
