//! Scans the windows that the queries of a batch want of each cell. It collects some cells first,
//! to prefetch ahead.

use std::ops::Range;

use crate::collect::{Block, Collector, Numbering};
use crate::kernel::bands::{Bands, NO_LIMIT, QUERIES_A_MASK, Visit, Wanted};
use crate::kernel::{Queries, Run, gather, lanes, rows};
use crate::method::costs::codes::Costs;
use crate::support::{Result, Scratch, Tier, work};

/// The windows that are collected before they are scanned. They are as wide as the limits were
/// then.
const BACKLOG: usize = 4096;

/// About how many bytes ahead to prefetch, and the most of one cell.
const AHEAD: usize = 12 << 10;
const MAX_PREFETCH: usize = 32 << 10;

/// The rows that are measured between two looks at their distances.
const BLOCK: usize = 2048;

/// The nanoseconds that it takes to start on a window by itself.
const WINDOW: f64 = 10.0;

/// The nanoseconds that it takes to measure a row that a screen has passed.
const FALSE_HIT: f64 = 8.0;

/// After a screen that passed too much, this many cells are measured with none.
const REST: usize = 15;

/// The rows that a query wants of a cell.
#[derive(Clone, Copy)]
struct Window {
    query: u32,
    start: u32,
    end: u32,
}

/// One cell's windows.
struct Stop {
    windows: Range<usize>,
    /// The rows from the first that any window has to the last.
    span: Range<usize>,
    /// The rows of all its windows together.
    total: usize,
}

pub(super) struct Visitor<'a> {
    pub(super) tier: Tier,
    pub(super) queries: &'a Queries,
    /// A copy of each query's limit, since the collectors are too large to stay in the nearest
    /// cache.
    /// Zeros fill it up to a multiple of [`QUERIES_A_MASK`].
    pub(super) limits: Scratch<u32>,
    costs: Costs,
    rows: Run<'a>,
    bands: Bands,
    /// The cells until the next screen.
    resting: usize,
    block: Block,
    windows: Scratch<Window>,
    stops: Scratch<Stop>,
    /// The rows scanned since the caller was last asked whether to stop.
    unchecked: usize,
}

impl<'a> Visitor<'a> {
    pub(super) fn new(
        tier: Tier,
        rows: Run<'a>,
        queries: &'a Queries,
        collectors: &[Collector<'_>],
    ) -> Self {
        let mut limits: Scratch<u32> = collectors.iter().map(limit_of).collect();
        limits.resize(collectors.len().next_multiple_of(QUERIES_A_MASK), 0);
        Self {
            tier,
            queries,
            limits,
            costs: Costs::new(tier, rows.stride()),
            rows,
            bands: Bands::new(tier, rows.stride()),
            resting: 0,
            block: Block::with_room(BLOCK),
            windows: Scratch::new(),
            stops: Scratch::new(),
            unchecked: 0,
        }
    }

    /// Takes the rows that each query wants of one cell. Any outside the cell are left out.
    #[inline]
    pub(super) fn visit(
        &mut self,
        cell: Range<usize>,
        wanted: impl Iterator<Item = (u32, Range<usize>)>,
    ) {
        let first = self.windows.len();
        let mut span = cell.end..cell.start;
        let mut total = 0;
        for (query, rows) in wanted {
            let rows = cell.start.max(rows.start)..cell.end.min(rows.end);
            if !rows.is_empty() {
                span = span.start.min(rows.start)..span.end.max(rows.end);
                total += rows.len();
                self.windows.push(Window {
                    query,
                    start: rows.start as u32,
                    end: rows.end as u32,
                });
            }
        }
        if !span.is_empty() {
            self.stops.push(Stop {
                windows: first..self.windows.len(),
                span,
                total,
            });
        }
    }

    /// Whether it is time to [`Self::finish`].
    pub(super) fn is_full(&self) -> bool {
        self.windows.len() >= BACKLOG
    }

    /// Scans all that was collected.
    pub(super) fn finish(&mut self, collectors: &mut [Collector<'_>]) -> Result<()> {
        let mut stops = std::mem::take(&mut self.stops);
        let mut windows = std::mem::take(&mut self.windows);
        let mut listed = Scratch::<u32>::new();
        let rows = self.rows;
        let bytes = |stop: &Stop| {
            let bytes = rows.part(stop.span.start, stop.span.len()).bytes();
            &bytes[bytes.len().saturating_sub(MAX_PREFETCH)..]
        };
        let typical =
            stops.iter().map(|stop| bytes(stop).len()).sum::<usize>() / stops.len().max(1);
        let lead = (AHEAD / typical.max(1) + 1).min(16);
        for stop in stops.iter().take(lead).skip(1) {
            gather::prefetch_all(bytes(stop));
        }
        for (at, stop) in stops.iter().enumerate() {
            let windows = &windows[stop.windows.clone()];
            let next = stops.get(at + lead).map_or(&[][..], bytes);
            if self.is_worth_packing(stop) {
                listed.clear();
                listed.extend(windows.iter().map(|window| window.query));
                let wanted = Wanted::Listed(&listed);
                self.scan_together(stop.span.clone(), wanted, stop.total, next, collectors)?;
            } else {
                self.scan_each(windows, next, collectors);
                self.count(stop.total)?;
            }
        }
        stops.clear();
        windows.clear();
        self.stops = stops;
        self.windows = windows;
        Ok(())
    }

    /// Takes up a limit that has changed behind its back.
    pub(super) fn update(&mut self, query: usize, collector: &Collector<'_>) {
        self.limits[query] = limit_of(collector);
    }

    /// Asks the caller whether to stop, if these rows make enough since the last time.
    fn count(&mut self, rows: usize) -> Result<()> {
        self.unchecked += rows;
        if self.unchecked * self.rows.stride() < 32 << 20 {
            return Ok(());
        }
        self.unchecked = 0;
        work::check()
    }

    /// Together, every query reads the whole span.
    fn is_worth_packing(&self, stop: &Stop) -> bool {
        let costs = &self.costs;
        let queries = stop.windows.len() as f64;
        let apart = stop.total as f64 * costs.row + WINDOW * (queries - 1.0);
        apart > stop.span.len() as f64 * (costs.pack + queries * costs.lane)
    }

    /// Packs a span of one cell into lanes for all the queries that want it, while it prefetches
    /// `next`. They want about `total` rows between them.
    pub(super) fn scan_together(
        &mut self,
        span: Range<usize>,
        wanted: Wanted<'_>,
        total: usize,
        next: &[u8],
        collectors: &mut [Collector<'_>],
    ) -> Result<()> {
        let size = lanes::Tile::rows_that_fit(self.rows.stride(), BLOCK);
        let mut false_hits = 0;
        let mut end = span.end;
        while end > span.start {
            let start = span.start.max(end.saturating_sub(size));
            let later = span.start.max(start.saturating_sub(size));
            let later = self.rows.part(later, start - later).bytes();
            let visit = Visit {
                codes: self.rows,
                rows: start..end,
                queries: self.queries,
                wanted,
                limits: &self.limits,
                screened: self.resting == 0,
                next: if later.is_empty() { next } else { later },
            };
            self.bands.visit(&visit);
            for hits in self.bands.hits.chunk_by(|a, b| a.query == b.query) {
                let query = hits[0].query as usize;
                let collector = &mut collectors[query];
                hits.iter()
                    .for_each(|hit| collector.offer(hit.distance, hit.row));
                collector.refresh();
                self.limits[query] = limit_of(collector);
            }
            false_hits += self.bands.false_hits;
            self.count(total * (end - start) / span.len())?;
            end = start;
        }
        let saved = total as f64 * (self.costs.lane - self.costs.screened);
        self.resting = if false_hits as f64 * FALSE_HIT > saved {
            REST
        } else {
            self.resting.saturating_sub(1)
        };
        Ok(())
    }

    /// Scans each window's rows as they are stored, while it prefetches `next`.
    fn scan_each(&mut self, windows: &[Window], mut next: &[u8], collectors: &mut [Collector<'_>]) {
        for window in windows {
            let number = window.query as usize;
            let query = self.queries.get(number);
            let collector = &mut collectors[number];
            let start = window.start as usize;
            for (first, part) in self
                .rows
                .part(start, window.end as usize - start)
                .parts(BLOCK)
            {
                let keys = self.block.keys(part.len());
                let least = rows::distances(self.tier, query, part.followed_by(next), keys);
                next = next.get(part.bytes().len()..).unwrap_or_default();
                if least < self.limits[number] {
                    let rows = Numbering::From(start + first);
                    collector.absorb(self.tier, &mut self.block, least, collector.limit(), rows);
                    self.update(number, collector);
                }
            }
        }
        gather::prefetch_all(next);
    }
}

fn limit_of(collector: &Collector<'_>) -> u32 {
    collector.limit().min(NO_LIMIT)
}
