//! What a writer promises when nothing goes wrong.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{fs, io, thread};

use nearbit::internals::{Call, watch};
use nearbit::{AddOptions, Index, Maintenance, OpenOptions, Shared, TuneOptions};

use super::history::{BYTES, Contents, codes, saved, writer};

#[test]
fn a_file_has_one_writer_until_it_is_closed_or_dropped() {
    let (_folder, path) = saved(3);
    let second = || Shared::<Index>::open_with(&path, &OpenOptions::new().write(true));
    let first = second().unwrap();
    assert_eq!(first.maintenance(), Maintenance::Background);
    first.save(&path).unwrap();
    let error = second().unwrap_err();
    assert_eq!(error.io_error().unwrap().kind(), io::ErrorKind::WouldBlock);

    first.add(&codes(1, 1)).unwrap();
    first.clone().close().unwrap();
    first.close().unwrap();
    assert!(
        first
            .remove(&[0])
            .unwrap_err()
            .to_string()
            .contains("closed")
    );
    assert!(first.tune(&TuneOptions::within(3)).is_err() && !first.would_erase(&path));

    // The drop comes while a rewrite is starting.
    second().unwrap().add(&codes(2, 5000)).unwrap();
    assert_eq!(second().unwrap().snapshot().len(), 5004);
    assert!(first.refresh().unwrap() && first.snapshot().len() == 5004);
}

#[test]
fn the_id_of_a_removed_row_is_not_given_out_again() {
    let (_folder, path) = saved(3);
    let index = writer(&path, Maintenance::Manual);
    index
        .add(&codes(1, 2))
        .and_then(|ids| index.remove(&ids))
        .unwrap();
    drop(index);
    assert_eq!(
        writer(&path, Maintenance::Manual)
            .add(&codes(2, 1))
            .unwrap(),
        [5]
    );
}

#[test]
fn threads_share_syncs_and_each_gets_its_own_result() {
    const THREADS: u64 = 8;
    const ADDS: u64 = 10;
    let (folder, path) = saved(0);
    let index = writer(&path, Maintenance::Manual);
    let syncs = Arc::new(AtomicUsize::new(0));
    let counted = syncs.clone();
    let _watch = watch(folder.path(), move |call| {
        if let Call::Sync { .. } = call {
            counted.fetch_add(1, Relaxed);
            thread::sleep(Duration::from_millis(3));
        }
        Ok(())
    })
    .unwrap();
    // Two threads try for each id, and one of them must be refused.
    let add_all = |thread: u64| {
        let ids = (0..ADDS).map(|at| thread / 2 * ADDS + at);
        let add = |id: &u64| {
            index
                .add_with(&codes(thread, 1), &AddOptions::new().ids(&[*id]))
                .is_ok()
        };
        ids.filter(add).map(|id| (id, thread)).collect::<Vec<_>>()
    };
    let winners: Vec<_> = thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS)
            .map(|thread| scope.spawn(move || add_all(thread)))
            .collect();
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    });
    let file = Index::open(&path).unwrap();
    assert_eq!((winners.len(), file.len()), (40, 40));
    assert!(
        winners
            .iter()
            .all(|&(id, thread)| file.code(id).unwrap() == codes(thread, 1))
    );
    assert!(syncs.load(Relaxed) < winners.len(), "{syncs:?} syncs");
}

#[test]
fn changes_that_arrive_during_a_tuning_are_in_its_file() {
    let (folder, path) = saved(3000);
    let index = writer(&path, Maintenance::Manual);
    let other = index.clone();
    let writes = AtomicUsize::new(0);
    let _watch = watch(folder.path(), move |call| {
        if matches!(call, Call::Write { .. }) && writes.fetch_add(1, Relaxed) == 0 {
            let change = || {
                other
                    .add(&codes(1, 2))
                    .and_then(|_| other.remove(&[7, 3000]))
            };
            thread::scope(|scope| scope.spawn(change).join().unwrap().unwrap());
        }
        Ok(())
    })
    .unwrap();
    index.tune(&TuneOptions::within(3)).unwrap();
    let snapshot = index.snapshot();
    assert!(snapshot.len() == 3000 && snapshot.contains(3001) && snapshot.plans().len() == 1);
    assert!(Contents::in_file(&path) == Contents::of(&snapshot));
}

#[test]
fn a_long_life_writes_little_and_keeps_the_file_small() {
    const ROWS: usize = 20_000;
    const STEP: usize = 250;
    for tuned in [false, true] {
        let (folder, path) = saved(ROWS);
        let index = writer(&path, Maintenance::Inline);
        if tuned {
            index.tune(&TuneOptions::within(7)).unwrap();
        }
        let written = Arc::new(AtomicUsize::new(0));
        let counted = written.clone();
        let _watch = watch(folder.path(), move |call| {
            if let Call::Write { bytes, .. } = call {
                counted.fetch_add(bytes.len(), Relaxed);
            }
            Ok(())
        })
        .unwrap();
        // Every row is replaced twice, and then most are removed.
        for first in (0..3 * ROWS - 4000).step_by(STEP) {
            if first < 2 * ROWS {
                index.add(&codes(first as u64, STEP)).unwrap();
            }
            index
                .remove(&Vec::from_iter(first as u64..(first + STEP) as u64))
                .unwrap();
            let fresh = index.snapshot().to_bytes().unwrap().len() as u64;
            let file = fs::metadata(&path).unwrap().len();
            assert!(
                file <= 2 * fresh,
                "{file} bytes for {fresh}, tuned: {tuned}"
            );
            if first + STEP == 2 * ROWS {
                let times = written.load(Relaxed) / (2 * ROWS * BYTES);
                assert!((2..20).contains(&times), "{times} times, tuned: {tuned}");
            }
        }
    }
}
