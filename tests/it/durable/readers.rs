//! Readers that follow a writer, and saves that would erase its changes.

use std::fs;
use std::sync::atomic::{AtomicBool, Ordering};

use nearbit::{ErrorKind, Index, Maintenance, OpenOptions, Shared};

use super::history::{BYTES, Contents, Step, codes, saved, states, writer};

#[test]
fn readers_that_refresh_often_or_seldom_answer_as_the_writer_does() {
    let (_folder, path) = saved(0);
    let index = writer(&path, Maintenance::Inline);
    let often = Shared::<Index>::open(&path).unwrap();
    let seldom = Shared::<Index>::open_with(&path, &OpenOptions::new().mapped(false)).unwrap();
    let mut expected = Contents::default();
    for number in 0..30 {
        let step = Step::numbered(number, 2500);
        step.make(&index, &path).unwrap();
        step.model(&mut expected);
        let queries = codes(number, 1);
        let nearest = index.snapshot().search(&queries, 5).unwrap();
        for reader in [&often, &seldom]
            .into_iter()
            .take(if number % 5 == 2 { 2 } else { 1 })
        {
            reader.refresh().unwrap();
            assert!(!reader.refresh().unwrap());
            let snapshot = reader.snapshot();
            assert!(Contents::of(&snapshot) == expected, "step {number}");
            assert_eq!(snapshot.search(&queries, 5).unwrap().ids(), nearest.ids());
        }
    }
}

#[test]
fn a_reader_sees_only_whole_changes_while_a_writer_is_at_work() {
    let steps: Vec<_> = (0..30).map(|number| Step::numbered(number, 1100)).collect();
    let states = states(&steps);
    let (_folder, path) = saved(0);
    let reader = Shared::<Index>::open(&path).unwrap();
    let done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut reached = 0;
            while !done.load(Ordering::Relaxed) {
                reader.refresh().unwrap();
                let found = Contents::of(&reader.snapshot());
                reached += states[reached..]
                    .iter()
                    .position(|state| *state == found)
                    .unwrap();
            }
        });
        let index = writer(&path, Maintenance::Background);
        let made = steps.iter().try_for_each(|step| step.make(&index, &path));
        done.store(true, Ordering::Relaxed);
        made.unwrap();
    });
}

#[test]
fn a_refresh_that_fails_leaves_the_reader_as_it_was() {
    let (_folder, path) = saved(3);
    let reader = Shared::<Index>::open(&path).unwrap();
    let refusal = |kind, words: &str| {
        let error = reader.refresh().unwrap_err();
        assert!(
            error.kind() == kind && error.to_string().contains(words),
            "{error}"
        );
        assert!(reader.snapshot().ids().eq(0..3));
    };
    let start = fs::metadata(&path).unwrap().len() as usize;
    let index = writer(&path, Maintenance::Manual);
    index.remove(&[0]).and_then(|_| index.remove(&[1])).unwrap();
    let mut bytes = fs::read(&path).unwrap();
    bytes[start + 17] ^= 1;
    fs::remove_file(&path).unwrap();
    refusal(ErrorKind::Io, "index");
    fs::write(&path, bytes).unwrap();
    refusal(ErrorKind::InvalidFile, "is not the last");
    Index::new(7).unwrap().save(&path).unwrap();
    refusal(ErrorKind::InvalidArgument, "another width");
    assert!(Shared::new(Index::new(7).unwrap()).refresh().is_err());
}

#[test]
fn neither_a_refresh_nor_a_save_loses_a_change_unnoticed() {
    let (_folder, path) = saved(3);
    let add = |seed| {
        writer(&path, Maintenance::Inline)
            .add(&codes(seed, 1))
            .unwrap()
    };
    let reader = Shared::<Index>::open(&path).unwrap();
    let early = reader.snapshot();
    add(1);
    assert!(reader.would_erase(&path));
    assert!(reader.refresh().unwrap());
    assert!(!reader.would_erase(&path) && early.would_erase(&path));

    reader.remove(&[0]).unwrap();
    add(2);
    assert!(reader.refresh().unwrap_err().to_string().contains("both"));
    reader.save(&path).unwrap();
    add(3);
    assert!(reader.refresh().unwrap());
    assert_eq!(reader.snapshot().code(4).unwrap(), codes(3, 1));
}

#[test]
fn an_index_that_is_not_mapped_outlives_its_file() {
    let (_folder, path) = saved(5000);
    let index = Shared::<Index>::open_with(&path, &OpenOptions::new().mapped(false)).unwrap();
    fs::write(&path, "").unwrap();
    let last = &codes(0, 5000)[4999 * BYTES..];
    assert_eq!(index.snapshot().search(last, 1).unwrap().ids(), [4999]);
}

/// Runs `during` once, at the first stop check of `calls`.
fn meanwhile<T>(during: impl Fn() + Send + Sync + 'static, calls: impl FnOnce() -> T) -> T {
    let done = AtomicBool::new(false);
    let check = move || {
        if !done.swap(true, Ordering::Relaxed) {
            std::thread::scope(|scope| scope.spawn(&during).join().unwrap());
        }
        false
    };
    nearbit::Context::new().stop_when(check).run(calls)
}

#[test]
fn a_save_fails_if_the_writer_appends_meanwhile() {
    let (_folder, path) = saved(1000);
    let index = writer(&path, Maintenance::Manual);
    index.add(&codes(1, 1)).unwrap();
    let reader = Shared::<Index>::open(&path).unwrap();
    let adder = index.clone();
    let add = move || drop(adder.add(&codes(2, 1)).unwrap());
    let error = meanwhile(add, || reader.save(&path)).unwrap_err();
    assert!(error.to_string().contains("nothing was saved"), "{error}");
    assert_eq!(Index::open(&path).unwrap().len(), 1002);
}

#[test]
fn a_save_fails_if_the_writer_rewrites_meanwhile() {
    for appends in [true, false] {
        let (_folder, path) = saved(1000);
        let reader = Shared::<Index>::open(&path).unwrap();
        let file = path.clone();
        let rewrite = move || {
            let index = writer(&file, Maintenance::Manual);
            if appends {
                index.add(&codes(2, 1)).unwrap();
                index.save(&file).unwrap();
            } else {
                index.tune(&nearbit::TuneOptions::within(3)).unwrap();
            }
        };
        let error = meanwhile(rewrite, || reader.save(&path)).unwrap_err();
        assert!(error.to_string().contains("nothing was saved"), "{error}");
        let kept = Index::open(&path).unwrap();
        let expected = if appends { (1001, 0) } else { (1000, 1) };
        assert_eq!((kept.len(), kept.plans().len()), expected);
    }
}

#[test]
fn of_two_saves_at_once_the_later_one_stays() {
    let (_folder, path) = saved(1000);
    let index = Index::open(&path).unwrap();
    let file = path.clone();
    let save = move || Index::new(8).unwrap().save(&file).unwrap();
    meanwhile(save, || index.save(&path)).unwrap();
    assert_eq!(Index::open(&path).unwrap().len(), 1000);
}

#[test]
fn a_tuning_survives_a_refresh_that_replaces_the_rows() {
    let (_folder, path) = saved(1000);
    let reader = Shared::<Index>::open(&path).unwrap();
    let mut other = Index::open(&path).unwrap();
    other.add(&codes(1, 20_000)).unwrap();
    other.save(&path).unwrap();
    let follower = reader.clone();
    let refresh = move || assert!(follower.refresh().unwrap());
    meanwhile(refresh, || reader.tune(&nearbit::TuneOptions::within(3))).unwrap();
    let tuned = reader.snapshot();
    assert_eq!((tuned.len(), tuned.plans().len()), (21_000, 1));
}
