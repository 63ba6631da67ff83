//! Searching while rows come and go: snapshots, the write buffer, and maintenance.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::thread;

use nearbit::internals::{Method, force, limit_buffer, segments};
use nearbit::lsh::{self, Family};
use nearbit::{
    AddOptions, Context, ErrorKind, Filter, Index, Maintenance, Matches, Metric, OnConflict,
    SearchOptions, Shared, TuneOptions, VectorIndex,
};

use crate::reference::{Random, Reference, Shape, answers};

const SETTINGS: [Maintenance; 3] = [
    Maintenance::Inline,
    Maintenance::Background,
    Maintenance::Manual,
];

fn tuned(codes: &[u8], method: Method, goal: &TuneOptions<&[u8]>) -> Index {
    let mut index = Index::new(64).unwrap();
    index.add(codes).unwrap();
    force(&mut index, method);
    index.tune(goal).unwrap();
    index
}

/// A context that stops a call at its `nth` check, and counts the checks.
fn stop_at(nth: usize) -> (Context, Arc<AtomicUsize>) {
    let checks = Arc::new(AtomicUsize::new(0));
    let counter = checks.clone();
    let context = Context::new()
        .threads(1)
        .stop_when(move || counter.fetch_add(1, Ordering::Relaxed) >= nth);
    (context, checks)
}

#[test]
fn new_rows_go_through_hash_tables_and_a_follower_into_the_base() {
    let mut random = Random(1);
    let codes = random.codes(Shape::Noise, 64, 23_000);
    let mut index = tuned(
        &codes[..8 * 20_000],
        Method::Tables,
        &TuneOptions::within(5),
    );
    limit_buffer(&mut index, 125);
    let mut added = 20_000;
    for (rows, expected) in [
        (
            20_100,
            vec![(20_000, vec!["tables"]), (100, vec!["hash tables"])],
        ),
        (
            21_100,
            vec![
                (20_000, vec!["tables"]),
                (1000, vec!["tables"]),
                (100, vec!["hash tables"]),
            ],
        ),
        (
            22_600,
            vec![(22_501, vec!["tables"]), (99, vec!["hash tables"])],
        ),
    ] {
        codes[8 * added..8 * rows]
            .chunks(8)
            .for_each(|code| index.add(code).unwrap());
        added = rows;
        assert_eq!(segments(&index), expected);
        let queries = random.near(&codes[8 * 19_900..8 * rows], 64, 300, 5);
        let expected = Reference::new(64, &codes[..8 * rows], 0..).within(&queries, 5);
        assert!(answers(&index.range_search(&queries, 5).unwrap()) == expected);
    }
}

/// Asserts recall 0.9 at k = 10, and that the rows from id 20,000 on are found as often as others.
fn assert_new_rows_are_found<D: Copy + PartialOrd>(exact: Matches<D>, rough: Matches<D>) {
    let mut right = 0;
    let mut found = [Vec::new(), Vec::new()];
    for ((ids, distances), (rough_ids, rough_distances)) in exact.iter().zip(rough.iter()) {
        right += rough_distances.partition_point(|distance| *distance <= distances[9]);
        for id in ids {
            found[usize::from(*id >= 20_000)].push(rough_ids.contains(id));
        }
    }
    assert!(right as f64 >= 0.9 * exact.ids().len() as f64 && found[1].len() > 200);
    let [old, new] =
        found.map(|each| each.iter().filter(|&&hit| hit).count() as f64 / each.len() as f64);
    assert!(
        new >= old - 0.05 && new < 1.0,
        "{new} of the new rows, {old} of the old"
    );
}

#[test]
fn followers_keep_the_recall_for_the_rows_that_they_hold() {
    let mut random = Random(2);
    let points: Vec<f32> = (0..12 * 22_400)
        .map(|_| random.below(2001) as f32 - 1000.0)
        .collect();
    let codes = nearbit::Sketcher::new(12, 64, 0)
        .unwrap()
        .sketch(&points[..])
        .unwrap();
    let options = SearchOptions::new().recall(0.9);
    let mut index = tuned(
        &codes[..8 * 20_000],
        Method::Cells,
        &TuneOptions::nearest(10).recall(0.9),
    );
    limit_buffer(&mut index, 100);
    index.add(&codes[8 * 20_000..8 * 22_000]).unwrap();
    let mut index = Index::from_bytes(&index.to_bytes().unwrap()).unwrap();
    force(&mut index, Method::Cells);
    assert_eq!(
        segments(&index),
        [(20_000, vec!["cells"]), (2000, vec!["cells"])]
    );
    let queries = &codes[8 * 22_000..];
    assert_new_rows_are_found(
        index.search(queries, 10).unwrap(),
        index.search_with(queries, 10, &options).unwrap(),
    );

    let mut index = VectorIndex::new(12, Metric::Euclidean).unwrap();
    index.add(&points[..12 * 20_000]).unwrap();
    force(&mut index, Method::Cells);
    index.tune(&TuneOptions::nearest(10).recall(0.9)).unwrap();
    limit_buffer(&mut index, 100);
    index.add(&points[12 * 20_000..12 * 22_000]).unwrap();
    assert_eq!(
        segments(&index),
        [(20_000, vec!["cells"]), (2000, vec!["cells"])]
    );
    let queries = &points[12 * 22_000..];
    assert_new_rows_are_found(
        index.search(queries, 10).unwrap(),
        index.search_with(queries, 10, &options).unwrap(),
    );
}

#[test]
fn a_sliding_window_is_planned_again() {
    const ROWS: usize = 16_000;
    let mut random = Random(3);
    let [old, new] = [(); 2].map(|()| random.codes(Shape::Clustered, 64, ROWS));
    let goal = TuneOptions::nearest(10).recall(0.9);
    let mut index = tuned(&old, Method::Cells, &goal);
    for (step, codes) in (0..).zip(new.chunks(8 * 500)) {
        index
            .remove(&Vec::from_iter(500 * step..500 * (step + 1)))
            .unwrap();
        index.add(codes).unwrap();
    }
    let slid = index.plans()[0].candidates();
    let fresh = index.tune(&goal).unwrap().candidates();
    assert!(
        slid < 1.5 * fresh,
        "{slid} rows a query, and {fresh} when tuned again"
    );
}

#[test]
fn manual_maintenance_waits_to_be_asked() {
    let codes = Random(4).codes(Shape::Noise, 64, 9000);
    let index = Shared::new(tuned(
        &codes[..8 * 6000],
        Method::Tables,
        &TuneOptions::within(3),
    ));
    index.set_maintenance(Maintenance::Manual).unwrap();
    index.add(&codes[8 * 6000..]).unwrap();
    index.remove(&Vec::from_iter(0..4000)).unwrap();
    assert_eq!(
        segments(&index.snapshot()),
        [(6000, vec!["tables"]), (3000, vec![])]
    );
    index.maintain().unwrap();
    assert_eq!(segments(&index.snapshot()), [(5000, vec!["tables"])]);
}

#[test]
fn background_maintenance_needs_no_call() {
    let codes = Random(5).codes(Shape::Noise, 64, 9000);
    let index = Shared::new(tuned(
        &codes[..8 * 6000],
        Method::Tables,
        &TuneOptions::within(3),
    ));
    index.set_maintenance(Maintenance::Background).unwrap();
    index.add(&codes[8 * 6000..]).unwrap();
    let is_rebuilt = |_| {
        thread::sleep(std::time::Duration::from_millis(10));
        segments(&index.snapshot()) == [(9000, vec!["tables"])]
    };
    assert!((0..6000).any(is_rebuilt));
}

#[test]
fn a_change_that_is_stopped_at_any_check_changes_nothing() {
    let codes = Random(6).codes(Shape::Noise, 64, 5000);
    let start = tuned(&codes[..8 * 2000], Method::Tables, &TuneOptions::within(3));
    let saved = start.to_bytes().unwrap();
    type Change<'a> = &'a dyn Fn(&Shared<Index>) -> nearbit::Result<()>;
    let changes: [Change<'_>; 3] = [
        &|index| index.add(&codes[8 * 2000..]).map(drop),
        &|index| index.remove(&Vec::from_iter(0..1500)).map(drop),
        &|index| index.tune(&TuneOptions::within(4)).map(drop),
    ];
    for change in changes {
        let (unstopped, checks) = stop_at(usize::MAX);
        unstopped.run(|| change(&start.clone().into())).unwrap();
        let checks = checks.load(Ordering::Relaxed);
        assert!(checks > 3, "maintenance ran");
        let index = Shared::new(start.clone());
        for nth in (0..checks).step_by(checks / 20 + 1).chain([checks - 1]) {
            let error = stop_at(nth).0.run(|| change(&index)).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::Interrupted);
            assert!(
                index.snapshot().to_bytes().unwrap() == saved,
                "check {nth} of {checks}"
            );
        }
        change(&index).unwrap();
    }
    let mut owned = start.clone();
    stop_at(2)
        .0
        .run(|| owned.add(&codes[8 * 2000..]))
        .unwrap_err();
    assert!(owned.to_bytes().unwrap() == saved);
}

#[test]
fn changes_during_a_tuning_are_kept() {
    let codes = Random(7).codes(Shape::Clustered, 64, 3000);
    let mut reference = Reference::new(64, &codes, 0..);
    let mut start = reference.index();
    force(&mut start, Method::Cells);
    let index = Shared::new(start);
    // The tuning's own stop check makes a change, each of the first hundred times that it is asked.
    let writer = index.clone();
    let checks = Arc::new(AtomicU64::new(0));
    let counter = checks.clone();
    let context = Context::new().threads(1).stop_when(move || {
        let id = counter.fetch_add(1, Ordering::Relaxed);
        let replace = || {
            writer.remove(&[id + 1000]).unwrap();
            let ids = [id];
            writer
                .add_with(
                    &[id as u8; 8],
                    &AddOptions::new().ids(&ids).on_conflict(OnConflict::Replace),
                )
                .unwrap();
        };
        if id < 100 {
            Context::new().stop_when(|| false).run(replace);
        }
        false
    });
    context
        .run(|| index.tune(&TuneOptions::nearest(5)))
        .unwrap();
    let changed = checks.load(Ordering::Relaxed).min(100);
    assert!(changed > 10);
    reference = reference.only(|id| !(1000..1000 + changed).contains(&id));
    (0..changed).for_each(|id| reference.rows[id as usize].1 = vec![id as u8; 8]);
    let queries = [&codes[..8 * 100], &codes[8 * 1000..8 * 1100], &[3; 8]].concat();
    assert!(
        answers(&index.snapshot().search(&queries, 5).unwrap()) == reference.nearest(&queries, 5)
    );
}

/// Two writers each slide a window of their own, in batches of equal rows, while two threads
/// search. A search must see whole batches, the newest that had been added, and none that had been
/// removed.
fn slide_while_searching(
    add: impl Fn(&[u8], &AddOptions<'_>) + Sync,
    remove: impl Fn(&[u64]) + Sync,
    equal_to: impl Fn(&[u8], &Filter) -> Vec<u64> + Sync,
    also: impl FnOnce() + Send,
) {
    const BATCH: u64 = 20;
    const WINDOW: u64 = 10;
    const FIRST_ID: u64 = 1 << 20;
    let code = |writer: u64, batch: u64| Random(2 * batch + writer).next().to_le_bytes();
    let ids = |writer: u64, batch: u64| {
        Vec::from_iter((0..BATCH).map(|row| FIRST_ID + (2 * batch + writer) * BATCH + row))
    };
    let finished = [AtomicU64::new(0), AtomicU64::new(0)];
    let done = AtomicBool::new(false);
    let filter = Filter::from_fn(|id| id >= FIRST_ID);
    let write = |writer: u64| {
        for batch in 0..100 {
            add(
                &code(writer, batch).repeat(BATCH as usize),
                &AddOptions::new().ids(&ids(writer, batch)),
            );
            if let Some(old) = batch.checked_sub(WINDOW) {
                remove(&ids(writer, old));
            }
            finished[writer as usize].store(batch + 1, Ordering::SeqCst);
        }
    };
    let search = |writer: u64| {
        while !done.load(Ordering::SeqCst) {
            let before = finished[writer as usize].load(Ordering::SeqCst);
            for batch in before.saturating_sub(WINDOW + 1)..=before {
                let found = equal_to(&code(writer, batch), &filter);
                let after = finished[writer as usize].load(Ordering::SeqCst);
                let must_be_there = batch < before && batch + WINDOW > after;
                let must_be_gone = batch + WINDOW < before;
                assert!(
                    found == ids(writer, batch) && !must_be_gone
                        || found.is_empty() && !must_be_there
                );
            }
            thread::yield_now();
        }
    };
    thread::scope(|scope| {
        let write = &write;
        let search = &search;
        let searchers = [0, 1].map(|writer| scope.spawn(move || search(writer)));
        let changers = [
            scope.spawn(move || write(0)),
            scope.spawn(move || write(1)),
            scope.spawn(also),
        ];
        let results = changers.map(|thread| thread.join());
        done.store(true, Ordering::SeqCst);
        assert!(
            results
                .into_iter()
                .chain(searchers.map(|thread| thread.join()))
                .all(|result| result.is_ok())
        );
    });
    assert_eq!(equal_to(&code(1, 99), &filter), ids(1, 99));
}

#[test]
fn threads_search_while_others_change_and_tune() {
    let codes = Random(8).codes(Shape::Noise, 64, 2000);
    macro_rules! slide {
        ($start:expr, $zero:expr, $index:ident => $also:expr) => {
            for maintenance in SETTINGS {
                let mut start = $start;
                start.add(&codes[..]).unwrap();
                limit_buffer(&mut start, 90);
                let $index = Shared::new(start);
                $index.set_maintenance(maintenance).unwrap();
                slide_while_searching(
                    |codes, options| drop($index.add_with(codes, options).unwrap()),
                    |ids| assert_eq!($index.remove(ids).unwrap(), ids.len()),
                    |code, filter| {
                        let found = $index.snapshot().range_search_with(
                            code,
                            $zero,
                            &SearchOptions::new().filter(filter),
                        );
                        found.unwrap().ids().to_vec()
                    },
                    || {
                        $also;
                        $index.maintain().unwrap();
                        $index.snapshot().to_bytes().unwrap();
                    },
                );
                assert_eq!($index.snapshot().len(), 2000 + 400);
            }
        };
    }
    let forced = |method| {
        let mut index = Index::new(64).unwrap();
        force(&mut index, method);
        index
    };
    slide!(forced(Method::Tables), 0, index => index.tune(&TuneOptions::within(2)).unwrap());
    slide!(forced(Method::Cells), 0, index => index.tune(&TuneOptions::nearest(3)).unwrap());
    slide!(VectorIndex::new(8, Metric::Euclidean).unwrap(), 0.0, index => index.tune(&TuneOptions::nearest(3).recall(0.9)).unwrap());
    slide!(lsh::Tables::new(Family::Bits, 64, 12, 3, &lsh::Options::new()).unwrap(), 0.0, tables => tables.maintain().unwrap());
}

#[test]
fn ids_and_labels_are_found_in_large_segments_before_and_after_saving() {
    const ROWS: u64 = 20_000;
    let codes = Random(9).codes(Shape::Clustered, 64, ROWS as usize);
    let labels: Vec<String> = (0..ROWS)
        .map(|row| format!("picture {}.jpg", row / 2))
        .collect();
    // Dense ids get a direct array, and sparse ones a hash table.
    for step in [1, 1 << 40] {
        let ids: Vec<u64> = (0..ROWS).map(|row| row * step + 5).collect();
        let mut index = Index::new(64).unwrap();
        index
            .add_with(&codes, &AddOptions::new().ids(&ids).labels(&labels))
            .unwrap();
        force(&mut index, Method::Cells);
        index.tune(&TuneOptions::nearest(1)).unwrap();
        index.remove(&[ids[0]]).unwrap();
        for index in [
            Index::from_bytes(&index.to_bytes().unwrap()).unwrap(),
            index,
        ] {
            assert!(
                (1..ROWS as usize).all(|row| index.code(ids[row]) == Some(&codes[8 * row..][..8]))
            );
            assert!(
                ![4, 5, ROWS * step + 5]
                    .into_iter()
                    .any(|id| index.contains(id))
            );
            let found = index
                .ids_of(&["picture 0.jpg", "picture 9999.jpg", "picture"])
                .unwrap();
            assert_eq!(found, [Some(ids[1]), Some(ids[19_998]), None]);
            let filter = index.filter_labels(&["picture 7.jpg"]).unwrap();
            let mut found = index
                .search_with(&[0; 8], 5, &SearchOptions::new().filter(&filter))
                .unwrap()
                .into_parts()
                .1;
            found.sort_unstable();
            assert_eq!(found, ids[14..16]);
        }
    }
}

#[test]
fn a_bitmap_filter_counts_from_the_lowest_bit() {
    let mut index = Index::new(8).unwrap();
    index.add(&[0; 30]).unwrap();
    let filter = Filter::from_bitmap(&[0b0000_0110, 0b1000_0000]).unwrap();
    assert_eq!(
        index
            .search_with(&[0], 9, &SearchOptions::new().filter(&filter))
            .unwrap()
            .ids(),
        [1, 2, 15]
    );
}
