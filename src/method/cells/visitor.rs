//! Scans the windows that the queries of a batch want of each cell. It collects some cells first, to
//! prefetch ahead.

use std::ops::Range;

use crate::collect::{Block, Collector, Numbering};
use crate::kernel::{Queries, Run, gather, rows};
use crate::method::costs::codes::Costs;
use crate::method::scan::sweep::Sweep;
use crate::support::{Result, Scratch, Tier, work};

/// The windows that are collected before they are scanned. Their limits age meanwhile.
const BACKLOG: usize = 4096;

/// About how many bytes ahead to prefetch, and the most of one cell.
const AHEAD: usize = 12 << 10;
const MAX_PREFETCH: usize = 32 << 10;

/// The rows that are measured between two looks at their distances.
const BLOCK: usize = 2048;

#[derive(Clone, Copy, Default)]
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
    costs: Costs,
    rows: Run<'a>,
    sweep: Sweep<'a>,
    block: Block,
    /// Those of the stops, and then room for more.
    windows: Scratch<Window>,
    stops: Scratch<Stop>,
    /// The rows scanned since the caller was last asked whether to stop.
    unchecked: usize,
}

impl<'a> Visitor<'a> {
    pub(super) fn new(tier: Tier, rows: Run<'a>, queries: &'a Queries) -> Self {
        let (costs, sweep, block) = (
            Costs::new(tier, rows.stride()),
            Sweep::new(tier, queries),
            Block::with_room(BLOCK),
        );
        Self {
            tier,
            queries,
            costs,
            rows,
            sweep,
            block,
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
        wanted: impl ExactSizeIterator<Item = (u32, Range<usize>)>,
    ) {
        let first = self.stops.last().map_or(0, |stop| stop.windows.end);
        if self.windows.len() < first + wanted.len() {
            self.windows.resize(first + wanted.len(), Window::default());
        }
        let (room, mut windows) = (&mut self.windows[..], first..first);
        for (query, rows) in wanted {
            // With no branch: whether a far cell is ruled out cannot be predicted.
            room[windows.end] = Window {
                query,
                start: rows.start as u32,
                end: rows.end as u32,
            };
            windows.end += usize::from(!rows.is_empty());
        }
        let widen = |(start, end, total): (u32, u32, usize), window: &Window| {
            (
                start.min(window.start),
                end.max(window.end),
                total + (window.end - window.start) as usize,
            )
        };
        let (start, end, total) = self.windows[windows.clone()]
            .iter()
            .fold((u32::MAX, 0, 0), widen);
        let span = cell.start.max(start as usize)..cell.end.min(end as usize);
        if !span.is_empty() {
            self.stops.push(Stop {
                windows,
                span,
                total,
            });
        }
    }

    /// Whether it is time to [`Self::finish`].
    pub(super) fn is_full(&self) -> bool {
        self.stops
            .last()
            .is_some_and(|stop| stop.windows.end >= BACKLOG)
    }

    /// Scans all that was collected.
    pub(super) fn finish(&mut self, collectors: &mut [Collector<'_>]) -> Result<()> {
        let (mut stops, windows, rows) = (
            std::mem::take(&mut self.stops),
            std::mem::take(&mut self.windows),
            self.rows,
        );
        let bytes = |stop: &Stop| {
            let bytes = rows.part(stop.span.start, stop.span.len()).bytes();
            &bytes[..bytes.len().min(MAX_PREFETCH)]
        };
        let typical =
            stops.iter().map(|stop| bytes(stop).len()).sum::<usize>() / stops.len().max(1);
        let lead = (AHEAD / typical.max(1) + 1).min(16);
        stops
            .iter()
            .take(lead)
            .skip(1)
            .for_each(|stop| gather::prefetch_all(bytes(stop)));
        for (at, stop) in stops.iter().enumerate() {
            let (windows, mut next) = (
                &windows[stop.windows.clone()],
                stops.get(at + lead).map_or(&[][..], bytes),
            );
            if stop.total as f64 * (self.costs.row - self.costs.screened)
                > stop.span.len() as f64 * self.costs.pack
            {
                self.sweep(stop, windows, next, collectors);
            } else {
                for &Window { query, start, end } in windows {
                    let own = stop.span.start.max(start as usize)..stop.span.end.min(end as usize);
                    self.scan(
                        query as usize,
                        own.clone(),
                        next,
                        &mut collectors[query as usize],
                    );
                    next = next.get(own.len() * rows.stride()..).unwrap_or_default();
                }
                gather::prefetch_all(next);
            }
            self.check()?;
        }
        stops.clear();
        (self.stops, self.windows) = (stops, windows);
        Ok(())
    }

    /// Asks the caller whether to stop, if enough has been scanned since the last time.
    fn check(&mut self) -> Result<()> {
        if self.unchecked * self.rows.stride() < 32 << 20 {
            return Ok(());
        }
        self.unchecked = 0;
        work::check()
    }

    /// Packs the cell into lanes for all its windows, while it prefetches `next`.
    fn sweep(
        &mut self,
        stop: &Stop,
        windows: &[Window],
        next: &[u8],
        collectors: &mut [Collector<'_>],
    ) {
        let (run, size) = (
            self.rows.part(stop.span.start, stop.span.len()),
            self.sweep.rows(2),
        );
        for (offset, part) in run.parts(size) {
            let (first, later) = (
                stop.span.start + offset,
                run.part(offset + size, size).bytes(),
            );
            for &Window { query, start, end } in windows {
                let rows = (start as usize).saturating_sub(first)
                    ..(end as usize).saturating_sub(first).min(part.len());
                if !rows.is_empty() {
                    self.sweep
                        .add(query as usize, rows, collectors[query as usize].limit());
                }
            }
            self.sweep.run(
                part,
                Numbering::From(first),
                if later.is_empty() { next } else { later },
                collectors,
            );
        }
        self.unchecked += stop.total;
    }

    /// Scans rows as they are stored, while it prefetches as many bytes of `next`.
    fn scan(
        &mut self,
        query: usize,
        rows: Range<usize>,
        next: &[u8],
        collector: &mut Collector<'_>,
    ) {
        let (query, mut first) = (self.queries.get(query), rows.start);
        while first < rows.end {
            let next = next
                .get((first - rows.start) * self.rows.stride()..)
                .unwrap_or_default();
            let (part, keys) = (
                self.rows.part(first, BLOCK.min(rows.end - first)),
                &mut self.block,
            );
            let least = rows::distances(
                self.tier,
                query,
                part.followed_by(next),
                keys.keys(part.len()),
            );
            collector.absorb(
                self.tier,
                keys,
                least,
                collector.limit(),
                Numbering::From(first),
            );
            first += BLOCK;
        }
        self.unchecked += rows.len();
    }
}
