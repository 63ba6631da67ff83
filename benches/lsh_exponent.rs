//! Shows a design's candidates growing as n^rho, from a thousand rows to a million.
//!
//! Every row lies at about c times the radius from every query, which is the worst case. It prints
//! the candidates of a query and their fitted exponent, and times the search. It needs 4 GB.

use std::f64::consts::FRAC_PI_2;
use std::hint::black_box;
use std::ops::Range;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, Throughput};
use nearbit::lsh::{Family, Options, Tables};
use nearbit::{Context, Vectors};
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// A key has a whole number of draws, so candidates rise in steps. These sizes are about 32 times
/// apart, which for both families here is a whole number of steps.
const SIZES: [usize; 3] = [1_000, 31_623, 1_000_000];
const QUERIES: usize = 1000;
const BITS: usize = 2048;
const DIM: usize = 32;

/// `rows(n)` gives the first n rows, and `far` is their distance from the queries.
fn grow<'a>(
    criterion: &mut Criterion,
    (family, dim, options): (Family, usize, Options),
    far: f64,
    rows: impl Fn(usize) -> Vectors<'a>,
    queries: Vectors<'_>,
) {
    for c in [2.0, 3.0] {
        let mut group = criterion.benchmark_group(format!("lsh_exponent/{family}/c{c}"));
        group.throughput(Throughput::Elements(QUERIES as u64));
        let mut rho = 0.0;
        let points = SIZES.map(|n| {
            // A low success probability takes fewer repeats of the n^rho tables, and so less
            // memory.
            let mut tables =
                Tables::design(family, dim, n, far / c, c, &options.clone().success(0.5)).unwrap();
            tables.add(rows(n)).unwrap();
            let all = tables.range_search(queries, f32::INFINITY).unwrap();
            assert!(
                all.distances()
                    .iter()
                    .all(|&distance| (f64::from(distance) / far - 1.0).abs() < 0.2)
            );
            let candidates = all.ids().len() as f64 / QUERIES as f64;
            assert!(candidates < 2.0 * tables.tables() as f64);
            println!(
                "{family}, c = {c}, {n} rows: k = {}, L = {}, {candidates:.1} candidates",
                tables.hashes(),
                tables.tables()
            );
            group.bench_function(BenchmarkId::from_parameter(n), |bencher| {
                Context::new()
                    .threads(1)
                    .run(|| bencher.iter(|| tables.search(black_box(queries), 1).unwrap()));
            });
            rho = tables.guarantee().unwrap().rho();
            ((n as f64).ln(), candidates.ln())
        });
        let fitted = slope(&points);
        let linear = 1.0 / c;
        let square = 1.0 / (c * c);
        println!(
            "{family}, c = {c}: fitted exponent {fitted:.3}, rho {rho:.3}, 1/c {linear:.3}, 1/c^2 {square:.3}"
        );
    }
}

/// The slope of the least-squares line.
fn slope(points: &[(f64, f64)]) -> f64 {
    let middle = points.iter().map(|(x, _)| x).sum::<f64>() / points.len() as f64;
    let rise: f64 = points.iter().map(|(x, y)| (x - middle) * y).sum();
    rise / points
        .iter()
        .map(|(x, _)| (x - middle).powi(2))
        .sum::<f64>()
}

/// Long random codes differ in very nearly half of their bits.
fn bits(criterion: &mut Criterion) {
    let mut codes = vec![0; (QUERIES + SIZES[2]) * BITS / 8];
    ChaCha8Rng::seed_from_u64(1).fill_bytes(&mut codes);
    let (queries, codes) = codes.split_at(QUERIES * BITS / 8);
    let rows = |n: usize| codes[..n * BITS / 8].into();
    grow(
        criterion,
        (Family::Bits, BITS, Options::new()),
        BITS as f64 / 2.0,
        rows,
        queries.into(),
    );
}

/// Rows and queries use different coordinates, so they meet at right angles.
fn voronoi(criterion: &mut Criterion) {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut vectors = |count: usize, used: Range<usize>| -> Vec<f32> {
        let value = |at: usize| {
            if used.contains(&(at % DIM)) {
                random.random_range(-1.0..1.0)
            } else {
                0.0
            }
        };
        (0..count * DIM).map(value).collect()
    };
    let values = vectors(SIZES[2], 0..DIM / 2);
    let queries = vectors(QUERIES, DIM / 2..DIM);
    let rows = |n: usize| values[..n * DIM].into();
    grow(
        criterion,
        (Family::Voronoi, DIM, Options::new().centres(32)),
        FRAC_PI_2,
        rows,
        (&queries).into(),
    );
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .nresamples(2000)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(600))
        .configure_from_args();
    bits(&mut criterion);
    voronoi(&mut criterion);
    criterion.final_summary();
}
