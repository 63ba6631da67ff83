//! The costs of the steps of a search of real vectors, fitted on Zen 4.

use crate::rows::Metric;
use crate::space::Codec;
use crate::support::{Isa, Tier};

/// What a probe did, or is expected to.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    pub(crate) cells: f64,
    pub(crate) sketches: f64,
    pub(crate) vectors: f64,
}

#[derive(Clone, Copy)]
pub(crate) struct Costs {
    dim: f64,
    /// How many times slower than AVX-512 the tier is.
    slow: f64,
    manhattan: bool,
}

impl Costs {
    pub(crate) fn new(tier: Tier, dim: usize, metric: Metric) -> Self {
        let slow = match tier.isa() {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512 => 1.0,
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2 => 1.6,
            #[cfg(target_arch = "aarch64")]
            Isa::Neon => 4.0,
            Isa::Portable => 4.0,
        };
        Self {
            dim: dim as f64,
            slow,
            manhattan: metric == Metric::Manhattan,
        }
    }

    /// One product of rounded vectors in a batch, and a look at it.
    fn product(self) -> f64 {
        self.slow * (0.15 + 0.0085 * self.dim)
    }

    /// To fetch a vector from anywhere in memory and measure it.
    pub(crate) fn vector(self) -> f64 {
        50.0 + 0.27 * self.dim
    }

    /// For each query of a batch: to measure every row, and to bound every row first.
    fn scans(self, rows: usize, queries: usize) -> (f64, f64) {
        let rows = rows as f64;
        let queries = queries.max(1) as f64;
        let stream = 0.12 * self.dim;
        let pair = 3.0 + self.slow * 0.04 * self.dim;
        let round = stream + 40.0 + self.slow * 0.2 * self.dim;
        let columns = (queries / 16.0).ceil() * 16.0;
        let bounded =
            (rows * (round + columns * self.product()) + 150.0 * self.dim) / queries + 4.0 * round;
        (
            rows * (pair + stream / queries),
            if self.manhattan {
                f64::INFINITY
            } else {
                bounded
            },
        )
    }

    /// Whether a scan is quicker if it bounds the distances first.
    pub(crate) fn bounds_pay(self, rows: usize, queries: usize) -> bool {
        let (plain, bounded) = self.scans(rows, queries);
        bounded < plain
    }

    /// The exact scan, for each query of a batch.
    pub(crate) fn scan(self, rows: usize, queries: usize) -> f64 {
        let (plain, bounded) = self.scans(rows, queries);
        plain.min(bounded)
    }

    /// To scan the sketches of this much work.
    pub(crate) fn sketches(self, bits: usize, work: Work) -> f64 {
        // Every row of the first cell is listed and picked over, since there is no horizon yet.
        let bits = bits as f64;
        let first = work.sketches / work.cells.max(1.0);
        work.cells * (40.0 + 0.06 * bits)
            + self.slow * (work.sketches * (0.3 + 0.0018 * bits) + 2.0 * first)
    }

    /// A query of a later segment's cells, which was routed in the base.
    pub(crate) fn follow(self, bits: usize, work: Work) -> f64 {
        // Its cells are picked and sorted again, for about 50 ns each on Zen 5.
        500.0 + 50.0 * work.cells + self.sketches(bits, work) + work.vectors * self.vector()
    }

    /// One step through a graph: a row and a block from anywhere in memory.
    pub(crate) fn step(self, bits: usize) -> f64 {
        self.vector() + 0.27 * bits as f64 + 30.0
    }

    /// A walk of this many steps, from this many blocks of entry points.
    pub(crate) fn walk(self, bits: usize, entry_blocks: usize, steps: f64) -> f64 {
        let block = self.slow * (10.0 + 0.06 * bits as f64);
        500.0 + self.slow * self.dim + entry_blocks as f64 * block + steps * self.step(bits)
    }

    /// To look up the links of this many nodes in a later segment, and measure this many rows.
    pub(crate) fn links(self, nodes: f64, rows: f64) -> f64 {
        100.0 + 8.0 * nodes + rows * self.vector()
    }

    /// One query of a batch through cells.
    pub(crate) fn probe(self, cells: usize, bits: usize, work: Work) -> f64 {
        1000.0
            + (cells + bits) as f64 * self.product()
            + self.sketches(bits, work)
            + work.vectors * self.vector()
    }
}

/// The costs for the rows of a compact store, fitted on Zen 5.
#[derive(Clone, Copy)]
pub(crate) struct CompactCosts {
    floats: Costs,
    /// The bytes of a row.
    bytes: f64,
    /// The multiplications of one row, as a multiple of those of codes that are bytes.
    products: f64,
}

impl CompactCosts {
    pub(crate) fn new(tier: Tier, codec: &Codec) -> Self {
        Self {
            floats: Costs::new(tier, codec.dim(), codec.metric),
            bytes: codec.width().bytes() as f64,
            products: if codec.layout.is_float() { 6.0 } else { 1.0 },
        }
    }

    /// To bound a row that is in the cache. Under Manhattan distance it is then measured too.
    fn sift(self) -> f64 {
        let Costs { dim, slow, .. } = self.floats;
        let measured = f64::from(self.floats.manhattan);
        slow * slow * (0.6 + 0.003 * dim * self.products) + measured * self.measure()
    }

    fn stream(self) -> f64 {
        0.02 * self.bytes
    }

    fn measure(self) -> f64 {
        40.0 + self.floats.slow * 0.12 * self.floats.dim
    }

    /// To rotate and round a query, and measure the rows that it usually must.
    fn query(self) -> f64 {
        500.0 + self.floats.slow * 2.0 * self.floats.dim + 30.0 * self.measure()
    }

    /// What a listed row costs beyond one in order.
    pub(crate) fn gather(self) -> f64 {
        8.0 + self.stream()
    }

    /// The exact scan, for each query of a batch.
    pub(crate) fn scan(self, rows: usize, queries: usize) -> f64 {
        self.query() + rows as f64 * (self.sift() + self.stream() / queries.max(1) as f64)
    }

    /// How many rows a lone query can sift in this time.
    pub(crate) fn rows_for(self, cost: f64) -> usize {
        (cost / (self.sift() + self.stream())) as usize
    }

    /// A query that ranks this many centres, and scans the rows of some of their cells.
    pub(crate) fn probe(self, centres: usize, work: Work) -> f64 {
        let ranking = Self {
            floats: Costs {
                manhattan: false,
                ..self.floats
            },
            products: 1.0,
            ..self
        };
        2.0 * self.query()
            + centres as f64 * (ranking.sift() + 1.0)
            + 60.0 * work.cells
            + work.sketches * (self.sift() + self.stream())
    }
}
