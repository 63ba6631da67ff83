//! Runs several queries over one lane tile. The scan and the cells both do so.

use std::ops::Range;

use crate::collect::{Block, Collector, Numbering};
use crate::kernel::screen::{self, Window};
use crate::kernel::{Queries, Run, lanes};
use crate::support::{Scratch, Tier};

/// After a screen that left too much, this many tiles are measured with none.
const REST: usize = 15;

pub(crate) struct Sweep<'q> {
    tier: Tier,
    queries: &'q Queries,
    tile: lanes::Tile,
    windows: Scratch<Window>,
    block: Block,
    /// The tiles until the next screen.
    resting: usize,
}

impl<'q> Sweep<'q> {
    pub(crate) fn new(tier: Tier, queries: &'q Queries) -> Self {
        let tile = lanes::Tile::new(tier, queries.stride());
        Self {
            tier,
            queries,
            tile,
            windows: Scratch::new(),
            block: Block::default(),
            resting: 0,
        }
    }

    /// The most rows in a tile that is `scale` times what suits the nearest cache.
    pub(crate) fn rows(&self, scale: usize) -> usize {
        (scale * lanes::Tile::rows_that_fit(self.queries.stride(), screen::MAX_ROWS))
            .min(screen::MAX_ROWS)
    }

    /// Wants these rows of the next tile that are below the limit for this query.
    /// Up to 15 rows before them may be offered too.
    #[inline]
    pub(crate) fn add(&mut self, query: usize, rows: Range<usize>, limit: u32) {
        self.windows.push(Window {
            query: query as u32,
            start: rows.start as u32 / 16 * 16,
            end: rows.end as u32,
            limit,
        });
    }

    /// Offers the collectors what was added, while it prefetches `next`.
    pub(crate) fn run(
        &mut self,
        tile: Run<'_>,
        rows: Numbering<'_>,
        mut next: &[u8],
        collectors: &mut [Collector<'_>],
    ) {
        let total = |windows: &[Window]| {
            windows
                .iter()
                .map(|window| (window.end - window.start) as usize)
                .sum::<usize>()
        };
        self.tile.load(tile);
        if self.resting > 0 {
            self.resting -= 1;
        } else if screen::STRIDES.contains(&tile.stride()) {
            let before = total(&self.windows);
            screen::narrow(
                &self.tile,
                self.queries,
                &mut self.windows,
                std::mem::take(&mut next),
            );
            self.resting = if 3 * total(&self.windows) > before {
                REST
            } else {
                0
            };
        }
        let mut shares = next.chunks(next.len().div_ceil(self.windows.len().max(1)).max(256));
        for Window {
            query,
            start,
            end,
            limit,
        } in self.windows.drain(..)
        {
            let query = query as usize;
            let window = start as usize..end as usize;
            let rows = rows.after(window.start);
            let keys = self.block.keys(window.len());
            let least = self.tile.distances(
                self.queries.get(query),
                window,
                shares.next().unwrap_or_default(),
                keys,
            );
            collectors[query].absorb(self.tier, &mut self.block, least, limit, rows);
        }
    }
}
