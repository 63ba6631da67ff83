//! What the benchmarks of the Hamming engine share: short Criterion runs on one thread that also
//! hand back their best time, so that a benchmark can print ratios.

#![allow(dead_code)]

#[path = "../../tests/it/reference.rs"]
pub mod reference;

use std::hint::black_box;
use std::time::{Duration, Instant};

use criterion::{Criterion, SamplingMode};

const ROUNDS: usize = 8;

pub struct Harness {
    criterion: Criterion,
    filter: Option<String>,
}

impl Harness {
    /// Runs `benchmarks`. An argument picks the cases whose names contain it.
    pub fn run(benchmarks: impl FnOnce(&mut Self)) {
        let criterion = Criterion::default()
            .sample_size(10)
            .nresamples(2000)
            .warm_up_time(Duration::from_millis(15))
            .measurement_time(Duration::from_millis(80));
        let mut harness = Self {
            criterion,
            filter: std::env::args().skip(1).find(|word| !word.starts_with('-')),
        };
        nearbit::Context::new()
            .threads(1)
            .run(|| benchmarks(&mut harness));
    }

    pub fn wants(&self, case: &str) -> bool {
        self.filter
            .as_ref()
            .is_none_or(|filter| case.contains(filter))
    }

    /// The seconds of one call, in the quickest sample.
    pub fn time<T>(&mut self, case: &str, name: &str, mut call: impl FnMut() -> T) -> f64 {
        let mut group = self.criterion.benchmark_group(case);
        let mut best = f64::INFINITY;
        group
            .sampling_mode(SamplingMode::Flat)
            .bench_function(name, |bencher| {
                bencher.iter_custom(|calls| {
                    let start = Instant::now();
                    (0..calls).for_each(|_| drop(black_box(call())));
                    let time = start.elapsed();
                    best = best.min(time.as_secs_f64() / calls as f64);
                    time
                })
            });
        best
    }

    /// The same for several calls that are to be compared. After Criterion has had each, they run
    /// in turn for some rounds, so that a slow moment of the machine favours none.
    pub fn race<T, const N: usize>(
        &mut self,
        case: &str,
        mut calls: [(String, impl FnMut() -> T); N],
    ) -> [f64; N] {
        let repeats = calls
            .each_mut()
            .map(|(name, call)| (0.01 / self.time(case, name, call)).ceil() as u32);
        let mut best = [f64::INFINITY; N];
        for _ in 0..ROUNDS {
            for (((_, call), repeats), best) in calls.iter_mut().zip(repeats).zip(&mut best) {
                // Each finds the cache as it leaves it, not as the one before did.
                (0..repeats).for_each(|_| drop(black_box(call())));
                let start = Instant::now();
                (0..repeats).for_each(|_| drop(black_box(call())));
                *best = best.min(start.elapsed().as_secs_f64() / f64::from(repeats));
            }
        }
        best
    }
}

/// Calls `search` with the next `batch` queries each time, so that repeats do not find their rows
/// cached.
pub fn in_turn<'a, T>(
    queries: &'a [u8],
    batch: usize,
    search: impl Fn(&[u8]) -> T + 'a,
) -> impl FnMut() -> T + 'a {
    let mut batches = queries.chunks_exact(batch).cycle();
    move || search(batches.next().expect("there are queries"))
}
