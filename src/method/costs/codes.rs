//! The costs of the kernels for bit codes, in nanoseconds.

use crate::kernel::{planes, screen};
use crate::support::{Isa, Tier};

/// The scan takes at most this many queries at once, so a larger batch shares no more.
pub(crate) const MAX_SCANNED_TOGETHER: usize = 1024;

/// The kernels that can scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// Rows as they are stored: for one or two queries.
    Rows,
    /// A row in each lane: for small batches.
    Lanes,
    /// Bit planes: for large batches.
    Planes,
}

/// What sets one tier's costs apart. `cargo bench --bench costs` fits them.
#[derive(Clone, Copy, Debug)]
pub struct Rates {
    /// The lanes of a register.
    pub lanes: usize,
    /// The cost of counting a register's ones.
    pub count: f64,
    /// The cost of adding a register as a plane.
    pub add: f64,
}

impl Rates {
    /// Those of AVX2 were fitted on Zen 5, and those of AVX-512 on Zen 4.
    pub fn of(tier: Tier) -> Self {
        let (lanes, count, add) = match tier.isa() {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => (16, 0.52, 0.38),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => (8, 0.7, 0.45),
            #[cfg(target_arch = "aarch64")]
            Isa::Neon => (4, 0.35, 0.4),
            Isa::Portable => (4, 1.2, 0.55),
        };
        Self { lanes, count, add }
    }
}

/// The costs for one tier and width.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Costs {
    stride: f64,
    /// To measure a cached row as it is stored.
    pub(crate) row: f64,
    /// To pack a row into lanes, and to measure it there.
    pub(crate) pack: f64,
    pub(crate) lane: f64,
    /// The same, where a screen rules most rows out.
    pub(crate) screened: f64,
    /// To turn a row into planes, and to sieve it there.
    transpose: f64,
    plane: f64,
    /// To add one cached line of a stored plane. It was fitted on Zen 5, as a ratio to the others.
    line: f64,
}

impl Costs {
    pub(crate) fn new(tier: Tier, stride: usize) -> Self {
        Self::at(Rates::of(tier), stride)
    }

    pub(crate) fn at(Rates { lanes, count, add }: Rates, stride: usize) -> Self {
        let words = stride.div_ceil(4);
        let slots = if words <= lanes {
            words.next_power_of_two()
        } else {
            words.next_multiple_of(lanes)
        };
        let words = words as f64;
        let slots = slots as f64;
        let lanes = lanes as f64;
        let pack = 0.2 * slots * (1.0 + slots.min(lanes).log2()) / lanes;
        let spills = if words * lanes > 256.0 { 1.4 } else { 1.0 };
        Self {
            stride: stride as f64,
            row: (count * slots + 0.35 * slots.min(lanes) + 1.2) / lanes,
            pack,
            lane: (count * words + 0.6) / lanes,
            screened: (count
                * words
                * if screen::STRIDES.contains(&stride) {
                    0.68
                } else {
                    1.0
                }
                + 0.6)
                / lanes,
            line: 0.9 + 1.6 * add * 16.0 / lanes,
            transpose: pack + (if lanes > 8.0 { 3.0 } else { 3.5 }) * words / lanes,
            plane: if stride > planes::MAX_STRIDE {
                f64::INFINITY
            } else {
                (spills * add * 14.0 * words + 12.0) / (32.0 * lanes)
            },
        }
    }

    /// To bring a row to the core, when this many are read in order. Those that the cache cannot
    /// keep cost six times as much.
    pub(crate) fn stream(&self, rows: usize) -> f64 {
        let beyond = (1.0 - 10e6 / (self.stride * rows as f64)).max(0.0);
        self.stride * (0.012 + 0.06 * beyond)
    }

    /// To fetch and measure a row that lies anywhere among this many.
    pub(crate) fn gather(&self, rows: usize) -> f64 {
        let miss = if self.stride * rows as f64 > 8e6 {
            9.0
        } else {
            2.0
        };
        2.0 + miss + self.stride * 0.05
    }

    /// The quickest kernel for a batch over this many rows, and its cost for each query.
    pub(crate) fn way(&self, rows: usize, queries: usize) -> (Way, f64) {
        let ways = self.ways(rows, queries);
        ways.into_iter()
            .reduce(|best, way| if way.1 < best.1 { way } else { best })
            .unwrap_or(ways[0])
    }

    /// Every kernel, with that cost.
    pub(crate) fn ways(&self, rows: usize, queries: usize) -> [(Way, f64); 3] {
        let stream = self.stream(rows);
        let rows = rows as f64;
        let queries = queries.max(1) as f64;
        let chain = 50.0 + 8.0 * self.stride + 256.0 * self.row;
        // A tile is fetched while the one before is measured, which hides about half of the wait.
        let tiled =
            |each: f64, pack: f64| (each + (pack + stream / 2.0) / queries).max(stream / queries);
        [
            (
                Way::Rows,
                rows * (self.row.max(stream) + self.row * (queries - 1.0)) / queries,
            ),
            (
                Way::Lanes,
                rows * tiled((self.lane + self.screened) / 2.0, self.pack) + 100.0 / queries,
            ),
            (
                Way::Planes,
                rows * tiled(self.plane, self.transpose) + chain,
            ),
        ]
    }

    /// To look up and measure a row that stored planes leave: two waits for memory.
    pub(crate) fn candidate(&self, rows: usize) -> f64 {
        2.0 * self.gather(rows) - self.stride * 0.05
    }

    /// To read this many stored planes of this many rows, for each query of a batch.
    pub(crate) fn stored_planes(&self, rows: usize, read: f64, queries: usize) -> f64 {
        // A line comes from memory once, however many queries read it.
        let queries = queries.clamp(1, MAX_SCANNED_TOGETHER) as f64;
        let all = 8.0 * self.stride;
        let fetched = (read * queries).min(all) / queries;
        // More than half of the wait is hidden behind the adding.
        let fetch = 0.45 * self.stream(rows) * planes::LINE_BYTES as f64 / self.stride;
        // Starting the counters and listing what is left cost about as much as six planes.
        let line = (read + 6.0) * self.line + fetched * fetch;
        rows.div_ceil(planes::LINE_ROWS) as f64 * line + 300.0 + 2.0 * self.stride
    }

    /// As [`Self::way`], for Jaccard distance: by rows as they are stored, or by planes made on the
    /// way.
    pub(crate) fn jaccard_way(&self, rows: usize, queries: usize) -> (Way, f64) {
        let batch = queries.clamp(1, MAX_SCANNED_TOGETHER) as f64;
        let stream = self.stream(rows);
        // Each row is measured once more, for its weight.
        let by_rows = rows as f64 * (self.row + 0.2 + self.row.max(stream) / batch);

        // A query is taken to read half of the most planes that it can have.
        let build = 1.5 + stream + 1.7 * self.transpose;
        let ranking = 2000.0 + 100.0 * self.stride + planes::LINE_ROWS as f64 * build;
        let first_line = rows.min(planes::LINE_ROWS) as f64 * self.candidate(0);
        let search = first_line + self.stored_planes(rows, 2.0 * self.stride, queries);
        let by_planes = (ranking + rows as f64 * build) / batch + search;
        if by_planes < by_rows {
            (Way::Planes, by_planes)
        } else {
            (Way::Rows, by_rows)
        }
    }

    /// To scan this many rows, for each query of a batch.
    pub(crate) fn scan(&self, rows: usize, queries: usize) -> f64 {
        if rows == 0 {
            0.0
        } else {
            self.way(rows, queries.min(MAX_SCANNED_TOGETHER)).1
        }
    }
}
