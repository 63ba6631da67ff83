//! Makes each write, sync and rename of a writer fail in turn.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;
use std::{fs, io, thread};

use nearbit::internals::{Call, watch, with_last_check};
use nearbit::{Context, ErrorKind, Index, Maintenance, TuneOptions};

use super::history::{Contents, Step, codes, files_in, saved, states, writer};

/// Fails call number `failing` and, if the fault is `lasting`, the others until the step returns.
/// Returns whether there were that many calls.
fn fail_one(steps: &[Step], states: &[Contents], failing: usize, lasting: bool) -> bool {
    let (folder, path) = saved(0);
    let index = writer(&path, Maintenance::Manual);
    let struck = Arc::new(AtomicBool::new(false));
    let calls = AtomicUsize::new(0);
    let broken = struck.clone();
    let _watch = watch(folder.path(), move |_| {
        if calls.fetch_add(1, Relaxed) == failing || (lasting && broken.load(Relaxed)) {
            broken.store(true, Relaxed);
            return Err(io::ErrorKind::StorageFull.into());
        }
        Ok(())
    })
    .unwrap();
    for (number, step) in steps.iter().enumerate() {
        let place = format!("call {failing}, in step {number}");
        let error = match step.make(&index, &path) {
            Err(error) => error,
            Ok(()) => {
                assert!(
                    !struck.load(Relaxed),
                    "{place}: the failure was not reported"
                );
                match index.maintain() {
                    Err(error) => error,
                    Ok(()) => continue,
                }
            }
        };
        assert!(struck.swap(false, Relaxed), "{place}: {error}");
        assert_eq!(error.io_error().unwrap().kind(), io::ErrorKind::StorageFull);
        assert!(
            error.to_string().contains(path.to_str().unwrap()),
            "{error}"
        );
        let found = Contents::of(&index.snapshot());
        assert!(states[number..][..2].contains(&found), "{place}");
        assert!(lasting || Contents::in_file(&path) == found, "{place}");
        assert_eq!(files_in(folder.path()), 1, "{place}");

        // The writer goes on once the disk is well again.
        step.make(&index, &path).unwrap();
        index.maintain().unwrap();
        assert!(
            Contents::of(&index.snapshot()) == states[number + 1],
            "{place}"
        );
        assert!(Contents::in_file(&path) == states[number + 1], "{place}");
        return true;
    }
    assert!(
        !struck.load(Relaxed),
        "call {failing}: the failure was not reported"
    );
    false
}

#[test]
fn after_each_failure_the_index_and_its_file_agree() {
    let steps: Vec<_> = (0..13).map(|number| Step::numbered(number, 1100)).collect();
    let states = states(&steps);
    for lasting in [false, true] {
        let calls = (0..)
            .take_while(|&call| fail_one(&steps, &states, call, lasting))
            .count();
        assert!(calls > 30, "the steps made {calls} calls");
    }
}

#[test]
fn a_change_that_fails_or_is_stopped_is_in_neither_the_index_nor_the_file() {
    let (folder, path) = saved(3);
    let index = writer(&path, Maintenance::Inline);
    index.add(&codes(1, 1)).unwrap();
    let before = fs::read(&path).unwrap();
    let synced = Arc::new(AtomicBool::new(false));
    let full = Arc::new(AtomicBool::new(false));
    let noted = synced.clone();
    let refused = full.clone();
    let _watch = watch(folder.path(), move |call| {
        let is_sync = matches!(call, Call::Sync { .. });
        noted.fetch_or(is_sync, Relaxed);
        match is_sync && refused.load(Relaxed) {
            true => Err(io::ErrorKind::StorageFull.into()),
            false => Ok(()),
        }
    })
    .unwrap();

    // Ctrl-C is most likely to come during the sync.
    let stopped = Context::new()
        .stop_when(move || synced.load(Relaxed))
        .run(|| index.add(&codes(2, 1)));
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Interrupted);
    full.store(true, Relaxed);
    assert_eq!(index.remove(&[0]).unwrap_err().kind(), ErrorKind::Io);
    assert!(index.snapshot().ids().eq(0..4) && fs::read(&path).unwrap() == before);
    full.store(false, Relaxed);
    assert_eq!(index.add(&codes(2, 1)).unwrap(), [4]);
}

/// A context that stops a change at its last check, if `is_late` says so then.
fn stopping_last(is_late: impl Fn() -> bool + Send + Sync + 'static) -> Context {
    with_last_check(Context::new().stop_when(|| false), is_late)
}

#[test]
fn a_change_with_a_last_check_is_stopped_though_others_share_their_syncs() {
    const OTHERS: usize = 3;
    const ADDS: usize = 20;
    let (folder, path) = saved(0);
    let index = writer(&path, Maintenance::Manual);
    let _watch = watch(folder.path(), |call| {
        if let Call::Sync { .. } = call {
            thread::sleep(Duration::from_millis(1));
        }
        Ok(())
    })
    .unwrap();
    thread::scope(|scope| {
        for _ in 0..OTHERS {
            scope.spawn(|| (0..ADDS).for_each(|_| drop(index.add(&codes(1, 1)).unwrap())));
        }
        for _ in 0..ADDS {
            let stopped = stopping_last(|| true).run(|| index.add(&codes(2, 1)));
            assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Interrupted);
        }
    });
    assert_eq!(index.snapshot().len(), OTHERS * ADDS);
    assert_eq!(Index::open(&path).unwrap().len(), OTHERS * ADDS);
}

#[test]
fn a_tuning_is_stopped_during_the_last_sync_of_its_file() {
    let (folder, path) = saved(100);
    let index = writer(&path, Maintenance::Manual);
    let before = fs::read(&path).unwrap();
    let syncs = Arc::new(AtomicUsize::new(0));
    let counted = syncs.clone();
    let _watch = watch(folder.path(), move |call| {
        counted.fetch_add(matches!(call, Call::Sync { .. }).into(), Relaxed);
        Ok(())
    })
    .unwrap();
    // One sync follows the sections, and one the changes that came meanwhile.
    let stopped =
        stopping_last(move || syncs.load(Relaxed) == 2).run(|| index.tune(&TuneOptions::within(3)));
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Interrupted);
    assert!(index.snapshot().plans().is_empty() && fs::read(&path).unwrap() == before);
}

#[test]
fn a_rewrite_that_fails_behind_a_change_is_reported_by_close() {
    for maintenance in [Maintenance::Inline, Maintenance::Background] {
        let (folder, path) = saved(0);
        let _watch = watch(folder.path(), |call| match call {
            Call::Rename { .. } => Err(io::ErrorKind::PermissionDenied.into()),
            _ => Ok(()),
        })
        .unwrap();
        let index = writer(&path, maintenance);
        index.add(&codes(1, 2000)).unwrap();
        assert_eq!(index.close().unwrap_err().kind(), ErrorKind::Io);
        assert_eq!(writer(&path, maintenance).snapshot().len(), 2000);
    }
}
