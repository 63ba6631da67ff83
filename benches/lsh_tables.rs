//! Sets bit-sampling `Tables` beside the linear scan, on a radius search of random 256-bit codes.
//!
//! Each query lies at exactly the radius from one row. The scan finds all of those rows, and the
//! tables are designed to find nine in ten.

use std::hint::black_box;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, Throughput};
use nearbit::lsh::{Family, Options, Tables};
use nearbit::{Context, Index};
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

const BITS: usize = 256;
const BYTES: usize = BITS / 8;
const RADIUS: u32 = 24;
/// Unrelated random codes differ in more than 3.5 x 24 bits.
const C: f64 = 3.5;
/// Enough that the buckets of one pass have left the cache by the next.
const QUERIES: usize = 8192;

fn compare(criterion: &mut Criterion, rows: usize) {
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let mut codes = vec![0; rows * BYTES];
    random.fill_bytes(&mut codes);
    let mut queries = codes[..QUERIES * BYTES].to_vec();
    for query in queries.chunks_mut(BYTES) {
        for bit in rand::seq::index::sample(&mut random, BITS, RADIUS as usize) {
            query[bit / 8] ^= 1 << (bit % 8);
        }
    }
    let mut scan = Index::new(BITS).unwrap();
    let mut tables =
        Tables::design(Family::Bits, BITS, rows, RADIUS.into(), C, &Options::new()).unwrap();
    scan.add(&codes).unwrap();
    tables.add(&codes).unwrap();

    let exact = scan.range_search(&queries, RADIUS).unwrap();
    let found = tables.range_search(&queries, RADIUS as f32).unwrap();
    assert!(
        exact
            .iter()
            .zip(found.iter())
            .all(|((exact, _), (found, _))| found.is_empty() || found == exact)
    );
    let recall = found.ids().len() as f64 / exact.ids().len() as f64;
    assert!(exact.ids().len() == QUERIES && recall >= 0.9);
    assert!(tables.near(&queries).unwrap().ids().len() >= found.ids().len());
    println!(
        "{rows} rows: {} tables of {} bits, recall {recall:.3}",
        tables.tables(),
        tables.hashes()
    );

    for batch in [1, 256] {
        let mut group = criterion.benchmark_group(format!("lsh_tables/batch{batch}"));
        group.throughput(Throughput::Elements(batch as u64));
        let mut time = |name: &str, search: &dyn Fn(&[u8]) -> usize| {
            let mut batches = queries.chunks(batch * BYTES).cycle();
            group.bench_function(BenchmarkId::new(name, rows), |bencher| {
                Context::new()
                    .threads(1)
                    .run(|| bencher.iter(|| search(black_box(batches.next().unwrap()))));
            });
        };
        time("scan", &|queries| {
            scan.range_search(queries, RADIUS).unwrap().len()
        });
        time("tables", &|queries| {
            tables.range_search(queries, RADIUS as f32).unwrap().len()
        });
        time("near", &|queries| tables.near(queries).unwrap().len());
    }
}

fn tables_and_scan(criterion: &mut Criterion) {
    [10_000, 100_000, 1_000_000]
        .into_iter()
        .for_each(|rows| compare(criterion, rows));
}

fn main() {
    let mut criterion = Criterion::default()
        .sample_size(10)
        .nresamples(2000)
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_millis(600))
        .configure_from_args();
    tables_and_scan(&mut criterion);
    criterion.final_summary();
}
