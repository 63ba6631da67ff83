//! What changes and files cost: removed rows, a mapped index, single adds, opening, saving and
//! verifying.
//!
//!     cargo bench --bench files [-- GROUP]
//!
//! The figures of interest are ratios within a group. Everything runs on one thread, on random
//! codes.

mod harness;

use std::hint::black_box;
use std::time::Duration;

use criterion::{BenchmarkId, Criterion, SamplingMode, Throughput};
use harness::Harness;
use nearbit::{AddOptions, Context, Index, TuneOptions};
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

const BITS: usize = 256;
const BYTES: usize = BITS / 8;
const ROWS: usize = 1_000_000;
const RADIUS: u32 = 15;

fn codes(rows: usize) -> Vec<u8> {
    let mut codes = vec![0; rows * BYTES];
    ChaCha8Rng::seed_from_u64(0).fill_bytes(&mut codes);
    codes
}

fn index(rows: usize, tuned: bool) -> Index {
    let mut index = Index::new(BITS).unwrap();
    index.add(&codes(rows)).unwrap();
    if tuned {
        index.tune(&TuneOptions::within(RADIUS)).unwrap();
    }
    index
}

/// The same searches of an index in memory, of one with a tenth of its rows removed, and of its
/// file.
fn searches(harness: &mut Harness) {
    let folder = tempfile::tempdir().unwrap();
    for (name, tuned, count) in [
        ("scan-one", false, 1),
        ("scan-batch", false, 256),
        ("tables", true, 10_000),
    ] {
        if !harness.wants(name) {
            continue;
        }
        let whole = index(ROWS, tuned);
        let path = folder.path().join(name);
        whole.save(&path).unwrap();
        let mut holed = whole.clone();
        let mut random = ChaCha8Rng::seed_from_u64(1);
        holed
            .remove(&Vec::from_iter(
                (0..ROWS as u64).filter(|_| random.random_bool(0.1)),
            ))
            .unwrap();
        let targets: Vec<u64> = holed
            .ids()
            .step_by(holed.len() / count)
            .take(count)
            .collect();
        let queries: Vec<u8> = targets
            .iter()
            .flat_map(|&id| whole.code(id).unwrap())
            .copied()
            .collect();
        let search = |index: &Index| {
            if tuned {
                index.range_search(&queries, RADIUS)
            } else {
                index.search(&queries, 10)
            }
        };

        let mapped = Index::open(&path).unwrap();
        let calls = [
            ("memory", &whole),
            ("tenth-removed", &holed),
            ("mapped", &mapped),
        ]
        .map(|(case, index)| {
            assert!(
                search(index)
                    .unwrap()
                    .iter()
                    .map(|(ids, _)| ids[0])
                    .eq(targets.iter().copied())
            );
            (case.to_owned(), move || search(index).unwrap())
        });
        let [memory, holed, mapped] = harness.race(name, calls);
        println!(
            "{name}: {:.2} of the time with a tenth removed, {:.2} mapped",
            holed / memory,
            mapped / memory
        );
    }
}

/// Rows added one call at a time. Rows a second should not fall as the rows grow.
fn single_adds(criterion: &mut Criterion) {
    let codes = codes(ROWS);
    let mut group = criterion.benchmark_group("single-adds");
    group.sampling_mode(SamplingMode::Flat);
    for case in ["numbered", "scattered-ids", "tuned"] {
        for rows in [ROWS / 10, ROWS] {
            let fill = || {
                let mut index = index(0, case == "tuned");
                for (row, code) in (0u64..).zip(codes.chunks(BYTES).take(rows)) {
                    let id = [row.wrapping_mul(0x9E37_79B9_7F4A_7C15) & i64::MAX as u64];
                    let options = if case == "scattered-ids" {
                        AddOptions::new().ids(&id)
                    } else {
                        AddOptions::new()
                    };
                    index.add_with(code, &options).unwrap();
                }
                assert_eq!(index.len(), rows);
            };
            group.throughput(Throughput::Elements(rows as u64));
            group.bench_function(BenchmarkId::new(case, rows), |bencher| bencher.iter(fill));
        }
    }
}

/// Opening a tuned index, whose time should not follow its rows.
fn opening(criterion: &mut Criterion) {
    let folder = tempfile::tempdir().unwrap();
    let mut group = criterion.benchmark_group("open");
    for rows in [10_000, 10_000_000] {
        let path = folder.path().join("index");
        let mut saved = false;
        group.bench_function(rows.to_string(), |bencher| {
            if !std::mem::replace(&mut saved, true) {
                index(rows, true).save(&path).unwrap();
            }
            bencher.iter(|| assert_eq!(black_box(Index::open(&path).unwrap()).len(), rows));
        });
    }
}

fn whole_files(criterion: &mut Criterion) {
    let folder = tempfile::tempdir().unwrap();
    let mut group = criterion.benchmark_group("whole-file");
    let (index, path) = (index(ROWS, false), folder.path().join("index"));
    index.save(&path).unwrap();
    group
        .sampling_mode(SamplingMode::Flat)
        .throughput(Throughput::BytesDecimal((ROWS * BYTES) as u64));
    group.bench_function("save", |bencher| {
        bencher.iter(|| index.save(&path).unwrap())
    });
    group.bench_function("verify", |bencher| {
        bencher.iter(|| nearbit::verify(&path).unwrap())
    });
}

fn main() {
    let quick = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(200));
    let mut criterion = quick
        .measurement_time(Duration::from_secs(1))
        .configure_from_args();
    Harness::run(searches);
    for group in [single_adds, opening, whole_files] {
        Context::new().threads(1).run(|| group(&mut criterion));
    }
    criterion.final_summary();
}
