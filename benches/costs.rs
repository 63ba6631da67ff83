//! Fits the cost model of the scan (`src/method/costs/codes.rs`) on one tier, and prints its rates.
//!
//!     NEARBIT_SIMD=avx2 cargo bench --bench costs
//!
//! It times each kernel at several widths, on rows that stay in the cache, and finds the rates with
//! the least squared error in the logarithm of the time. Run it on an idle machine.

#[path = "../tests/it/reference.rs"]
mod reference;

use std::time::Instant;

use nearbit::internals::{self, Rates, Way};
use nearbit::{Context, Index};
use reference::{Random, Shape};

/// Few enough to stay in the last-level cache, and enough for the start of a query not to count.
const BYTES: usize = 4 << 20;

/// Every case is timed once in each round, so that a slow moment of the machine spoils none.
const ROUNDS: usize = 15;

struct Case<'a> {
    index: &'a Index,
    way: Way,
    batch: usize,
    queries: Vec<u8>,
    /// The least nanoseconds that a query has taken.
    time: f64,
}

impl Case<'_> {
    fn run(&mut self) {
        let search = || internals::scan(self.index, self.way, &self.queries, Some(1), 0).unwrap();
        // This brings the rows into the cache.
        search();
        let start = Instant::now();
        search();
        let time = start.elapsed().as_secs_f64() * 1e9 / self.batch as f64;
        self.time = self.time.min(time);
    }

    /// The model's time over the measured one.
    fn ratio(&self, rates: Rates) -> f64 {
        internals::scan_cost(self.index, self.way, self.batch, rates) / self.time
    }
}

fn fit(cases: &[Case<'_>], current: Rates) -> Rates {
    let hundredths = || (5..300).map(|n| f64::from(n) / 100.0);
    let all = hundredths().flat_map(|count| {
        hundredths().map(move |add| Rates {
            count,
            add,
            ..current
        })
    });
    let error = |rates| -> f64 {
        let each = cases.iter().map(|case| case.ratio(rates).ln().powi(2));
        each.sum()
    };
    let scored = all.map(|rates| (error(rates), rates));
    scored.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1
}

fn main() {
    let tier = nearbit::simd().unwrap();
    let mut random = Random(0);
    let indexes = [64, 128, 256, 384, 512, 1024, 2048].map(|bits| {
        let mut index = Index::new(bits).unwrap();
        let codes = random.codes(Shape::Noise, bits, 8 * BYTES / bits);
        index.add(&codes).unwrap();
        index
    });
    let mut cases = Vec::new();
    for index in &indexes {
        for (way, batch) in [(Way::Rows, 2), (Way::Lanes, 8), (Way::Planes, 128)] {
            cases.push(Case {
                index,
                way,
                batch,
                queries: random.codes(Shape::Noise, index.bits(), batch),
                time: f64::INFINITY,
            });
        }
    }
    Context::new().threads(1).run(|| {
        for _ in 0..ROUNDS {
            cases.iter_mut().for_each(Case::run);
        }
    });

    let current = Rates::of(tier);
    let fitted = fit(&cases, current);
    println!("bits  kernel  ns a row  model / measured: now  fitted");
    for case in &cases {
        println!(
            "{:4}  {:6}  {:8.3}  {:21.2}  {:6.2}",
            case.index.bits(),
            format!("{:?}", case.way),
            case.time / case.index.len() as f64,
            case.ratio(current),
            case.ratio(fitted),
        );
    }
    println!("{tier}, now:    {current:?}");
    println!("{tier}, fitted: {fitted:?}");
}
