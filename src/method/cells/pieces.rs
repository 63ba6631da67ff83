//! Scans, for one query, many short runs of rows that lie anywhere.
//!
//! The runs are cut into pieces of one size, so that a single loop measures them all, and each
//! piece is fetched from memory a fixed time before it is read.

use std::ops::Range;

use super::centres::Near;
use super::structure::Cells;
use crate::collect::{Block, Collector, Numbering};
use crate::kernel::rows::{self, PIECE, Piece};
use crate::kernel::{FAR, Query, Run, gather, select};
use crate::rows::Mask;
use crate::support::{Result, Scratch, Tier, work};

/// The pieces that are measured between two looks at their distances.
const BLOCK: usize = 64;

/// How many bytes ahead to prefetch: about what memory delivers during two waits for it.
const AHEAD: usize = 8 << 10;

/// The pieces that may wait to be scanned. Their limit ages meanwhile.
const BACKLOG: usize = 2048;

/// The rows of a heap that are scanned, or passed over, at a time.
const HEAP_BLOCK: usize = 1024;

pub(super) struct PieceScan<'a> {
    tier: Tier,
    pub(super) rows: Run<'a>,
    pieces: Scratch<Piece>,
    block: Block,
    /// The pieces scanned since the caller was last asked whether to stop.
    unchecked: usize,
}

impl<'a> PieceScan<'a> {
    pub(super) fn new(tier: Tier, rows: Run<'a>) -> Self {
        Self {
            tier,
            rows,
            pieces: Scratch::new(),
            block: Block::default(),
            unchecked: 0,
        }
    }

    /// Adds rows to those that wait for [`Self::finish`], and scans them all if they are many.
    #[inline]
    pub(super) fn add(
        &mut self,
        query: Query<'_>,
        rows: Range<usize>,
        collector: &mut Collector<'_>,
    ) {
        Piece::cut(rows, &mut self.pieces);
        if self.pieces.len() >= BACKLOG {
            self.finish(query, collector);
        }
    }

    /// Asks memory for these rows, or for the first of many.
    pub(super) fn prefetch(&self, rows: Range<usize>) {
        let bytes = self.rows.part(rows.start, rows.len()).bytes();
        gather::prefetch_all(&bytes[..bytes.len().min(2 * AHEAD)]);
    }

    /// Offers the collector the rows of these cells.
    pub(super) fn scan_cells(
        &mut self,
        query: Query<'_>,
        cells: &Cells,
        taken: &[Near],
        collector: &mut Collector<'_>,
    ) {
        for &near in taken {
            if cells.is_heap(near.cell as usize) {
                self.scan_heap(query, cells, near, collector);
            } else {
                self.add(query, cells.rows_of(near.cell as usize), collector);
            }
        }
        self.finish(query, collector);
    }

    /// Offers the collector the rows that were added.
    pub(super) fn finish(&mut self, query: Query<'_>, collector: &mut Collector<'_>) {
        let lead = lead(self.rows);
        for piece in self.pieces.iter().take(lead) {
            gather::prefetch_all(piece.of(self.rows).bytes());
        }
        for (number, pieces) in self.pieces.chunks(BLOCK).enumerate() {
            let upcoming = self.pieces.get(number * BLOCK + lead..).unwrap_or_default();
            let keys = self.block.keys(PIECE * pieces.len());
            let least = rows::scattered(self.tier, query, self.rows, pieces, upcoming, keys);
            let limit = collector.limit();
            let numbering = Numbering::Pieces(pieces);
            collector.absorb(self.tier, &mut self.block, least, limit, numbering);
        }
        self.unchecked += self.pieces.len();
        self.pieces.clear();
    }

    /// Offers the collector the rows of a heap that can matter.
    ///
    /// Its copies are in the order of their ids, so all but the first few lose their ties. A block
    /// of them is ruled out by its first and last rows, whose distances from the centre bound the
    /// rest.
    pub(super) fn scan_heap(
        &mut self,
        query: Query<'_>,
        cells: &Cells,
        heap: Near,
        collector: &mut Collector<'_>,
    ) {
        let centre = cells.centres.codes().row(heap.cell as usize);
        let from_centre = |row: usize| gather::distance(self.tier, centre, self.rows.row(row));
        let Range { mut start, end } = cells.rows_of(heap.cell as usize);
        // The first blocks are short, since they are offered before any tie is known to lose.
        let mut size = 2 * PIECE;
        while start < end {
            let block = start..end.min(start + size);
            let limit = collector.limit_for(block.clone());
            let nearest = from_centre(block.start);
            let furthest = from_centre(block.end - 1);
            let is_in_reach = nearest.saturating_sub(heap.distance) < limit
                && heap.distance.saturating_sub(furthest) < limit;
            if !is_in_reach && furthest == 0 {
                // The other copies are as far from the query, and have higher ids.
                start = first_where(block.end..end, |row| from_centre(row) > 0);
                continue;
            }
            if is_in_reach {
                let part = self.rows.part(start, block.len());
                let least = rows::distances(self.tier, query, part, self.block.keys(part.len()));
                let numbering = Numbering::From(start);
                collector.absorb(self.tier, &mut self.block, least, limit, numbering);
                self.unchecked += part.len() / PIECE;
            }
            start = block.end;
            size = HEAP_BLOCK.min(2 * size);
        }
    }

    /// A distance that `k` admitted rows of these cells are within. It takes much less time than
    /// collecting those rows.
    pub(super) fn bound(
        &mut self,
        query: Query<'_>,
        cells: &Cells,
        taken: &[Near],
        k: usize,
        mask: Mask<'_>,
    ) -> Option<u32> {
        for cell in taken.iter().map(|near| near.cell as usize) {
            let first = cells.rows_of(cell).start;
            Piece::cut(first..first + cells.rows_to_read(cell), &mut self.pieces);
        }
        let keys = self.block.keys(PIECE * self.pieces.len());
        let upcoming = self.pieces.get(lead(self.rows)..).unwrap_or_default();
        let least = rows::scattered(self.tier, query, self.rows, &self.pieces, upcoming, keys);
        if !mask.is_empty() {
            for (piece, keys) in self.pieces.iter().zip(keys.chunks_mut(PIECE)) {
                mask.within(piece.rows())
                    .for_each(|place| keys[place] = FAR);
            }
        }
        self.unchecked += self.pieces.len();
        self.pieces.clear();
        Some(select::upper_bound(self.tier, keys, least, k.max(1))).filter(|&bound| bound < FAR)
    }

    /// How many of these rows are nearer than `limit`, whether or not they may be returned.
    pub(super) fn count(&mut self, query: Query<'_>, rows: Range<usize>, limit: u32) -> usize {
        let count = |(_, part): (usize, Run<'_>)| {
            let keys = self.block.keys(part.len());
            rows::distances(self.tier, query, part, keys);
            keys.iter()
                .fold(0, |count, &key| count + u32::from(key < limit)) as usize
        };
        let rows = self.rows.part(rows.start, rows.len());
        rows.parts(BLOCK * PIECE).map(count).sum()
    }

    /// Asks the caller whether to stop, if enough has been scanned since the last time.
    pub(super) fn check(&mut self) -> Result<()> {
        if self.unchecked * PIECE * self.rows.stride() < 32 << 20 {
            return Ok(());
        }
        self.unchecked = 0;
        work::check()
    }
}

/// How many pieces ahead to prefetch.
fn lead(rows: Run<'_>) -> usize {
    AHEAD.div_ceil(PIECE * rows.stride())
}

/// The first of these rows that passes a test which all later ones pass too, or else their end.
fn first_where(mut rows: Range<usize>, passes: impl Fn(usize) -> bool) -> usize {
    while !rows.is_empty() {
        let middle = rows.start.midpoint(rows.end);
        if passes(middle) {
            rows.end = middle;
        } else {
            rows.start = middle + 1;
        }
    }
    rows.start
}
