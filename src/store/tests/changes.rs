//! Tests of the log, its writer and its followers.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::{fs, io, thread};

use super::super::log::RECORD_OVERHEAD;
use super::*;

/// A saved sample with no rows, open for writing.
fn start() -> (tempfile::TempDir, PathBuf, Journal) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sample");
    save(&Sample::<0>::default(), &path).unwrap();
    let (journal, _) = Journal::open(&path, true, Busy::Fail).unwrap();
    (folder, path, journal)
}

fn rows_of(sample: &Sample) -> Vec<u32> {
    sample.rows.as_slice().to_vec()
}

fn rows(path: &Path) -> Vec<u32> {
    rows_of(&open(path).unwrap())
}

fn version(path: &Path) -> u8 {
    fs::read(path).unwrap()[8]
}

fn rewrite(journal: &mut Journal, meanwhile: &[&[u8]]) {
    let value = open(journal.name()).unwrap();
    let written = journal.begin_rewrite().unwrap().write(&value).unwrap();
    for record in meanwhile {
        journal.append(record, || Ok(())).unwrap();
    }
    journal.finish(written).unwrap();
}

#[test]
fn a_file_has_version_2_only_while_it_has_records() {
    let (_folder, path, mut journal) = start();
    assert_eq!(version(&path), 1);
    journal.append(&[1, 2], || Ok(())).unwrap();
    assert_eq!(version(&path), 2);
    rewrite(&mut journal, &[&[3], &[4]]);
    journal.append(&[5], || Ok(())).unwrap();
    assert_eq!((version(&path), rows(&path)), (2, vec![1, 2, 3, 4, 5]));
    let read = Container::open_as(&path, false).unwrap().read().unwrap();
    rewrite(&mut journal, &[]);
    assert_eq!((version(&path), rows(&path)), (1, vec![1, 2, 3, 4, 5]));
    assert_eq!(rows_of(&read), rows(&path));
}

#[test]
fn only_the_last_record_may_be_torn() {
    let (_folder, path, mut journal) = start();
    let first = journal.end().offset() as usize;
    journal.append(&[1, 0], || Ok(())).unwrap();
    journal.append(&[2], || Ok(())).unwrap();
    let last = journal.end().offset() as usize;
    journal.append(&[3, 0, 0], || Ok(())).unwrap();
    let good = fs::read(&path).unwrap();
    assert_eq!(good.len(), first + 6 + 3 * RECORD_OVERHEAD);

    for at in first..good.len() {
        let mut changed = good.clone();
        changed[at] ^= 0x10;
        if at < last {
            assert!(refusal(&changed).contains("is not the last"), "byte {at}");
            continue;
        }
        let container = Container::from_bytes(&changed).unwrap();
        assert_eq!(rows_of(&container.read().unwrap()), [1, 0, 2]);
        let message = container.verify().unwrap_err().to_string();
        assert!(message.contains("its last record"), "{message}");

        for size in [at, good.len(), good.len() + 4096] {
            let mut torn = good[..at].to_vec();
            torn.resize(size, 0);
            let container = Container::from_bytes(&torn).unwrap();
            container.verify().unwrap();
            assert_eq!(rows_of(&container.read().unwrap()), [1, 0, 2]);
        }
    }

    // The next writer cuts the torn record off.
    drop(journal);
    fs::write(&path, [&good[..good.len() - 1], &[0; 99]].concat()).unwrap();
    let (mut journal, _) = Journal::open(&path, true, Busy::Fail).unwrap();
    journal.append(&[4], || Ok(())).unwrap();
    assert_eq!(rows(&path), [1, 0, 2, 4]);
    assert_eq!(fs::metadata(&path).unwrap().len(), journal.end().offset());
}

#[test]
fn a_follower_learns_of_appends_rewrites_and_records_taken_back() {
    let (_folder, path, mut journal) = start();
    let empty = journal.end();
    assert!(matches!(news(&path, empty), Ok(News::Unchanged)));
    journal.append(&[1], || Ok(())).unwrap();
    let Ok(News::Appended(log)) = news(&path, empty) else {
        panic!("the record was missed");
    };
    assert!(log.records().eq([[1]]));
    assert!(matches!(news(&path, log.end()), Ok(News::Unchanged)));

    drop(journal);
    let file = fs::File::options().write(true).open(&path).unwrap();
    file.set_len(empty.offset()).unwrap();
    assert!(matches!(news(&path, log.end()), Ok(News::Replaced)));
    let (mut journal, _) = Journal::open(&path, true, Busy::Fail).unwrap();
    journal.append(&[2], || Ok(())).unwrap();
    assert!(matches!(news(&path, log.end()), Ok(News::Replaced)));

    let seen = journal.end();
    rewrite(&mut journal, &[]);
    assert!(matches!(news(&path, seen), Ok(News::Replaced)));
}

#[test]
fn readers_are_right_while_appends_fail_and_the_file_is_rewritten() {
    let (folder, path, mut journal) = start();
    let syncs = AtomicUsize::new(0);
    let _watch = watch(folder.path(), move |call| match call {
        Call::Sync { .. } if syncs.fetch_add(1, Ordering::Relaxed) % 7 == 6 => {
            Err(io::ErrorKind::StorageFull.into())
        }
        _ => Ok(()),
    })
    .unwrap();
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                let rows = rows(&path);
                assert!(rows.iter().copied().eq(0..rows.len() as u32), "{rows:?}");
            }
        });
        let mut next = 0;
        for round in 0..80u8 {
            let record: Vec<u8> = (next..=next + round % 3).collect();
            if journal.append(&record, || Ok(())).is_ok() {
                next += record.len() as u8;
            }
            if round % 9 == 8 {
                let value = open(&path).unwrap();
                let written = journal.begin_rewrite().and_then(|it| it.write(&value));
                let _ = written.and_then(|written| journal.finish(written));
            }
        }
        done.store(true, Ordering::Relaxed);
        assert_eq!(rows(&path).len(), usize::from(next));
    });
}

#[test]
fn the_lock_outlasts_a_rewrite_and_ends_with_its_writer() {
    let (_folder, path, mut journal) = start();
    for _ in 0..2 {
        let error = Journal::open(&path, true, Busy::Fail).err().unwrap();
        assert_eq!(error.io_error().unwrap().kind(), io::ErrorKind::WouldBlock);
        rewrite(&mut journal, &[]);
    }
    drop(journal);
    Journal::open(&path, true, Busy::Fail).unwrap();
}

#[test]
fn where_locks_are_mandatory_the_file_itself_is_not_locked() {
    let (_folder, path, journal) = start();
    drop(journal);
    let lock = Lock::acquire_as(&path, true, Busy::Fail).unwrap();
    fs::File::open(&path).unwrap().try_lock().unwrap();
    assert!(Lock::acquire_as(&path, true, Busy::Fail).is_err());
    drop(lock);
    assert!(Lock::acquire_as(&path, true, Busy::Fail).is_ok());
}

#[test]
fn a_writer_whose_file_is_replaced_acknowledges_nothing() {
    let (_folder, path, mut journal) = start();
    save(&sample::<0>(), &path).unwrap();
    let message = journal.append(&[1], || Ok(())).unwrap_err().to_string();
    assert!(message.contains("has been replaced"), "{message}");
    assert!(journal.begin_rewrite().is_err());
    assert_eq!(fs::read(&path).unwrap(), bytes::<0>());
}

#[test]
fn another_hard_link_keeps_the_old_file() {
    let (folder, path, mut journal) = start();
    journal.append(&[1], || Ok(())).unwrap();
    let backup = folder.path().join("backup");
    fs::hard_link(&path, &backup).unwrap();
    journal.append(&[2], || Ok(())).unwrap();
    assert_eq!((rows(&backup), rows(&path)), (vec![1], vec![1, 2]));
}

#[test]
fn a_value_knows_when_its_save_would_erase_a_change() {
    let (folder, path, mut journal) = start();
    let other = folder.path().join("other");
    let value = open(&path).unwrap();
    assert!(!value.origin.would_erase(&path));
    journal.append(&[1], || Ok(())).unwrap();
    save(&value, &other).unwrap();
    assert!(value.origin.would_erase(&path) && !value.origin.would_erase(&other));
    save(&value, &path).unwrap();
    save(&sample::<0>(), &other).unwrap();
    assert!(!value.origin.would_erase(&path) && value.origin.would_erase(&other));
}
