//! The first step of a query for the k nearest rows, which a search and its calibration share.

use super::centres::{Bearing, Near};
use super::pieces::PieceScan;
use super::settings::Start;
use super::structure::Cells;
use crate::collect::Collector;
use crate::kernel::{FAR, Query};
use crate::rows::{Mask, Packed};
use crate::support::{Scratch, Tier};

/// The hubs that a query opens before it has any k-th distance.
const FIRST_HUBS: usize = 6;

/// The rows from which a query takes a limit to the scan. They cost about a microsecond, and save
/// it most of the rows that it would collect only to drop them.
const BOUNDING_ROWS: usize = 1024;

/// The most cells that are prefetched for a query that has not started.
const MAX_PREFETCHED: usize = 8;

/// The rows that a query's first cells should hold, for their k-th distance to be good evidence.
pub(super) fn first_rows(k: usize) -> usize {
    k.saturating_mul(8).max(256)
}

/// One query's way through the cells that are nearest to it.
pub(super) struct Scout<'a> {
    cells: &'a Cells,
    pub(super) bearing: Bearing<'a>,
    pub(super) scan: PieceScan<'a>,
    /// The cells that it has taken so far.
    pub(super) taken: Scratch<Near>,
}

impl<'a> Scout<'a> {
    pub(super) fn new(cells: &'a Cells, tier: Tier, codes: &'a Packed) -> Self {
        Self {
            cells,
            bearing: Bearing::new(&cells.centres, tier),
            scan: PieceScan::new(tier, codes.run()),
            taken: Scratch::new(),
        }
    }

    /// Starts on a new query, and takes about the cells that [`Self::start`] will need.
    pub(super) fn aim(&mut self, query: Query<'_>, k: usize) {
        self.bearing.turn_to(query, FIRST_HUBS);
        self.taken.clear();
        self.take(
            query,
            first_rows(k).div_ceil(self.cells.rows() / self.cells.len()),
        );
    }

    /// A distance that `k` admitted rows are within, from the cells that it was aimed at and a few
    /// more. It must then be aimed again.
    pub(super) fn bound(&mut self, query: Query<'_>, k: usize, mask: Mask<'_>) -> Option<u32> {
        let wanted = BOUNDING_ROWS.div_ceil(self.cells.rows() / self.cells.len());
        if wanted > self.taken.len() {
            self.take(query, wanted - self.taken.len());
        }
        self.scan.bound(query, self.cells, &self.taken, k, mask)
    }

    /// Asks memory for the rows that it was aimed at.
    pub(super) fn prefetch(&self) {
        for near in self.taken.iter().take(MAX_PREFETCHED) {
            if !self.cells.is_heap(near.cell as usize) {
                self.scan.prefetch(self.cells.rows_of(near.cell as usize));
            }
        }
    }

    /// Scans the query's nearest cells until they have held a few times `k` rows and the collector
    /// is full, or until they have held `most` rows.
    pub(super) fn start(
        &mut self,
        query: Query<'_>,
        k: usize,
        most: usize,
        collector: &mut Collector<'_>,
    ) -> Start {
        self.scan
            .scan_cells(query, self.cells, &self.taken, collector);
        let mut scanned = rows_in(self.cells, &self.taken);
        // Cells differ in size, and half of what was aimed at is not worth another wait for memory.
        let enough = first_rows(k) / 2;
        loop {
            let kth = collector.kth();
            let is_done = scanned >= enough && kth.is_some() || scanned >= most;
            if is_done || self.taken.len() == self.cells.len() {
                return Start {
                    least: self.bearing.least,
                    opened: self.bearing.opened,
                    seen: self.seen(),
                    kth,
                };
            }
            scanned += self.advance(query, self.taken.len().div_ceil(2), collector);
        }
    }

    /// It has taken the cells of the open hubs whose centres are nearer than this, and no others.
    pub(super) fn seen(&self) -> u32 {
        let each = self.taken.iter().map(|near| near.distance + 1);
        each.max().unwrap_or(0)
    }

    /// Scans about this many more cells, the nearest that are left. Returns how many rows they
    /// hold.
    pub(super) fn advance(
        &mut self,
        query: Query<'_>,
        count: usize,
        collector: &mut Collector<'_>,
    ) -> usize {
        let known = self.taken.len();
        self.take(query, count);
        let added = &self.taken[known..];
        self.scan.scan_cells(query, self.cells, added, collector);
        rows_in(self.cells, added)
    }

    fn take(&mut self, query: Query<'_>, count: usize) {
        let known = self.taken.len();
        // The nearest cells of the open hubs are the nearest of all only while they are a small
        // share.
        while known.saturating_add(count) > self.bearing.open_centres / 4
            && !self.bearing.is_all_open()
        {
            self.bearing.open(query, FAR, self.bearing.open_hubs);
            self.bearing.take(self.seen(), usize::MAX, &mut self.taken);
        }
        self.bearing.take(FAR, count, &mut self.taken);
    }

    /// How many rows of the cells that it has taken are nearer than `limit`, excluded ones too.
    pub(super) fn count(&mut self, query: Query<'_>, limit: u32) -> usize {
        if limit == 0 {
            return 0;
        }
        let each = self
            .taken
            .iter()
            .map(|near| self.cells.rows_of(near.cell as usize));
        each.map(|rows| self.scan.count(query, rows, limit)).sum()
    }
}

/// About the rows that a scan of these cells reads.
pub(super) fn rows_in(cells: &Cells, taken: &[Near]) -> usize {
    let each = taken.iter().map(|near| near.cell as usize);
    each.map(|cell| cells.rows_to_read(cell)).sum()
}
