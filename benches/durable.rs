//! What durable changes cost: one add beside a bare append, threads that share syncs, the bytes
//! that a long life writes, and opening with the longest log.
//!
//!     cargo bench --bench durable [-- add|threads|life|open|open-tuned]
//!
//! The files go to the temporary folder, so point `TMPDIR` at the disk that you want to measure.
//! The last two make millions of syncs before they measure, so give them `/dev/shm`.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use nearbit::internals::{self, Call, Watch, watch};
use nearbit::{AddOptions, Index, Maintenance, OpenOptions, Shared, TuneOptions};
use rand::{RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn codes(seed: u64, rows: usize, bits: usize) -> Vec<u8> {
    let mut codes = vec![0; rows * bits / 8];
    ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut codes);
    codes
}

/// A new file of random rows, open for writing.
fn writer(path: &Path, rows: usize, bits: usize, radius: Option<u32>) -> Shared<Index> {
    let mut index = Index::new(bits).unwrap();
    index.add(&codes(0, rows, bits)).unwrap();
    if let Some(radius) = radius {
        index.tune(&TuneOptions::within(radius)).unwrap();
    }
    index.save(path).unwrap();
    Shared::open_with(path, &OpenOptions::new().write(true)).unwrap()
}

fn describe(rows: usize, bits: usize, radius: Option<u32>) -> String {
    let tuning = radius.map_or("not tuned".into(), |radius| format!("radius {radius}"));
    format!("{rows} rows of {bits} bits, {tuning}")
}

fn timed<T>(call: impl FnOnce() -> T) -> Duration {
    let start = Instant::now();
    let _kept = call();
    start.elapsed()
}

#[derive(Default)]
struct Counts {
    bytes: AtomicU64,
    syncs: AtomicU64,
}

fn count_calls(path: &Path) -> (Watch, Arc<Counts>) {
    let counts = Arc::new(Counts::default());
    let shared = counts.clone();
    let watch = watch(path.parent().unwrap(), move |call| {
        match call {
            Call::Write { bytes, .. } => shared.bytes.fetch_add(bytes.len() as u64, Relaxed),
            Call::Sync { .. } => shared.syncs.fetch_add(1, Relaxed),
            _ => 0,
        };
        Ok(())
    });
    (watch.unwrap(), counts)
}

/// The two take turns, in runs, so that both meet the disk in the same mood.
fn one_add(path: &Path) {
    const RUN: usize = 100;
    const RUNS: usize = 20;
    for (rows, radius) in [(10_000, None), (1_000_000, Some(31)), (10_000_000, None)] {
        let index = writer(path, rows, 256, radius);
        let mut bare = File::create(path.with_extension("bare")).unwrap();
        let mut ours = Duration::ZERO;
        let mut theirs = Duration::ZERO;
        for run in codes(1, RUNS * RUN, 256).chunks(32 * RUN) {
            ours += timed(|| {
                run.chunks(32)
                    .for_each(|code| drop(index.add(code).unwrap()))
            });
            let append = |code| {
                bare.write_all(code)
                    .and_then(|()| bare.sync_data())
                    .unwrap()
            };
            theirs += timed(|| run.chunks(32).for_each(append));
        }
        index.close().unwrap();
        assert_eq!(Index::open(path).unwrap().len(), rows + RUNS * RUN);
        let adds = (RUNS * RUN) as u32;
        println!(
            "add, {}: {:.1?}, {:.2} times a bare append's {:.1?}",
            describe(rows, 256, radius),
            ours / adds,
            ours.div_duration_f64(theirs),
            theirs / adds
        );
    }
}

fn threads(path: &Path) {
    const ADDS: usize = 6400;
    let index = writer(path, 1_000_000, 256, Some(31));
    for threads in [1, 4, 16, 64] {
        let (_watch, counts) = count_calls(path);
        let codes = codes(threads as u64, ADDS, 256);
        let add_each = |codes: &[u8]| {
            codes
                .chunks(32)
                .for_each(|code| drop(index.add(code).unwrap()))
        };
        let time = timed(|| {
            thread::scope(|scope| {
                for share in codes.chunks(codes.len() / threads) {
                    scope.spawn(|| add_each(share));
                }
            })
        });
        println!(
            "threads, {threads}: {:.0} adds a second, {:.1} to a sync",
            ADDS as f64 / time.as_secs_f64(),
            ADDS as f64 / counts.syncs.load(Relaxed) as f64
        );
    }
}

/// The bytes of a new index of the same rows and ids.
fn fresh_save(index: &Index, radius: Option<u32>) -> usize {
    let (ids, codes): (Vec<u64>, Vec<&[u8]>) = index.entries().unzip();
    let mut fresh = Index::new(index.bits()).unwrap();
    fresh
        .add_with(&codes.concat(), &AddOptions::new().ids(&ids))
        .unwrap();
    if let Some(radius) = radius {
        fresh.tune(&TuneOptions::within(radius)).unwrap();
    }
    fresh.to_bytes().unwrap().len()
}

/// A sliding window, in which every row is replaced five times.
fn long_life(path: &Path) {
    const ROWS: usize = 200_000;
    const STEP: usize = 200;
    for (bits, radius) in [(64, None), (256, None), (256, Some(31))] {
        let index = writer(path, ROWS, bits, radius);
        let (_watch, counts) = count_calls(path);
        let mut largest = 0;
        for first in (0..5 * ROWS as u64).step_by(STEP) {
            index.add(&codes(first + 1, STEP, bits)).unwrap();
            index
                .remove(&Vec::from_iter(first..first + STEP as u64))
                .unwrap();
            largest = largest.max(fs::metadata(path).unwrap().len());
        }
        index.close().unwrap();
        let last = Index::open(path).unwrap();
        assert_eq!(last.len(), ROWS);
        let fresh = fresh_save(&last, radius);
        println!(
            "life, {}: wrote {:.1} times the bytes added; the file reached {:.2} times a fresh save",
            describe(ROWS, bits, radius),
            counts.bytes.load(Relaxed) as f64 / (5 * ROWS * bits / 8) as f64,
            largest as f64 / fresh as f64
        );
    }
}

/// The log grows until a rewrite is due, by records that add `batch` rows and that remove as many.
fn opening(path: &Path, cases: [(usize, Option<u32>); 2]) {
    const ROWS: usize = 10_000_000;
    for (bits, radius) in cases {
        writer(path, ROWS, bits, radius);
        let plain = fs::metadata(path).unwrap().len();
        for (batch, removes) in [(1000, false), (1000, true), (1, false), (1, true)] {
            let index = Shared::<Index>::open_with(path, &OpenOptions::new().write(true)).unwrap();
            index.set_maintenance(Maintenance::Manual).unwrap();
            let mut added = 0;
            while !internals::rewrite_due(&index) {
                index.add(&codes(added + 1, batch, bits)).unwrap();
                if removes {
                    index
                        .remove(&Vec::from_iter(added..added + batch as u64))
                        .unwrap();
                }
                added += batch as u64;
            }
            let open = || Index::open(path).unwrap();
            assert_eq!(open().len(), index.snapshot().len());
            drop(index);
            let best = (0..3).map(|_| timed(open)).min().unwrap();
            println!(
                "open, {}, with {added} rows added{} in records of {batch}: {best:.1?}",
                describe(ROWS, bits, radius),
                if removes { " and removed" } else { "" }
            );
            File::options()
                .write(true)
                .open(path)
                .unwrap()
                .set_len(plain)
                .unwrap();
        }
    }
}

fn main() {
    let wanted = std::env::args().skip(1).find(|word| !word.starts_with('-'));
    let parts = [
        ("add", one_add as fn(&Path)),
        ("threads", threads),
        ("life", long_life),
        ("open", |path| opening(path, [(64, None), (256, None)])),
        ("open-tuned", |path| {
            opening(path, [(64, Some(3)), (256, Some(31))])
        }),
    ];
    for (name, part) in parts {
        if wanted.as_ref().is_none_or(|wanted| wanted == name) {
            part(&tempfile::tempdir().unwrap().path().join("index"));
        }
    }
}
