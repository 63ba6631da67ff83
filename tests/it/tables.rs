//! Radius search through tables against the reference, and the planner's choices.

use nearbit::internals::{Method, force};
use nearbit::{Index, SearchOptions, TuneOptions};

use crate::reference::{Random, Reference, SHAPES, Shape, answers, on_every_tier};

#[test]
fn tables_miss_nothing_at_any_radius() {
    let mut random = Random(1);
    for case in 0..96 {
        let shape = SHAPES[case % 8];
        let bits = random.pick(&[1, 7, 16, 33, 64, 100, 256, 700]);
        let rows = random.pick(&[1, 40, 700, 3000]);
        let tuned = random.below(2 + bits / 6);
        let codes = random.codes(shape, bits, rows);
        let ids = random.ids(rows);
        let reference = Reference::new(bits, &codes, ids);
        let mut index = reference.index();
        force(&mut index, Method::Tables);
        let budget = random.pick(&[u64::MAX, 30 * rows as u64 + 500]);
        let plan = index
            .tune(&TuneOptions::within(tuned as u32).memory(budget))
            .unwrap();
        assert!(
            plan.memory() <= budget && (plan.method() == "tables" || budget < u64::MAX),
            "{plan}"
        );
        for radius in [tuned, tuned / 2, tuned + 1 + random.below(3)] {
            // Half of them are at the radius exactly, where a bound that is off by one loses rows.
            let queries = random.near(&codes, bits, 40, radius);
            let expected = reference.within(&queries, radius as u32);
            on_every_tier(|tier| {
                let found = answers(&index.range_search(&queries, radius as u32).unwrap());
                assert!(
                    found == expected,
                    "{tier}, {shape:?}, {bits} bits, {rows} rows, radius {radius}\n{plan}"
                );
            });
        }
    }
}

#[test]
fn the_planner_builds_tables_only_where_they_pay_and_fit() {
    let codes = Random(2).codes(Shape::Noise, 128, 60_000);
    let mut index = Index::new(128).unwrap();
    index.add(&codes).unwrap();
    let plan = index.tune(&TuneOptions::within(7)).unwrap();
    assert!(
        plan.method() == "tables" && plan.speed_up() > 3.0 && plan.candidates() < 600.0,
        "{plan}"
    );
    assert!(
        ["tables", "key bits", "memory", "candidates", "speed-up"]
            .iter()
            .all(|word| plan.to_string().contains(word))
    );
    let saved = index.to_bytes().unwrap().len() - codes.len();
    assert!(
        (saved as u64).abs_diff(plan.memory()) < 5000,
        "{saved} bytes for\n{plan}"
    );
    assert!(
        index
            .tune(&TuneOptions::within(7).memory(plan.memory() - 1))
            .unwrap()
            .memory()
            < plan.memory()
    );
    assert_eq!(
        index
            .tune(&TuneOptions::within(7).memory(1000))
            .unwrap()
            .method(),
        "scan"
    );
    assert_eq!(
        index.tune(&TuneOptions::within(50)).unwrap().method(),
        "scan"
    );
    assert_eq!(index.plans().len(), 1);
}

#[test]
fn heavy_queries_new_rows_and_removals_stay_exact() {
    let mut random = Random(3);
    for shape in [
        Shape::Repeated,
        Shape::DeadBits,
        Shape::CopiedBits,
        Shape::Sparse,
    ] {
        let codes = random.codes(shape, 128, 30_000);
        let mut reference = Reference::new(128, &codes, 0..);
        let mut index = Index::new(128).unwrap();
        index.add(&codes[..16 * 20_000]).unwrap();
        index.tune(&TuneOptions::within(3)).unwrap();
        codes[16 * 20_000..]
            .chunks(16)
            .for_each(|code| index.add(code).unwrap());
        for every in [usize::MAX, 10, 3] {
            let gone: Vec<u64> = (0..30_000).step_by(every).collect();
            index.remove(&gone).unwrap();
            reference = reference.only(|id| gone.binary_search(&id).is_err());
            let queries = random.near(&codes, 128, 12, 3);
            let expected = reference.within(&queries, 3);
            assert!(
                answers(&index.range_search(&queries, 3).unwrap()) == expected,
                "{shape:?}"
            );
            let alone = queries
                .chunks(16)
                .flat_map(|query| answers(&index.range_search(query, 3).unwrap()));
            assert!(alone.eq(expected), "{shape:?}");
        }
    }
}

#[test]
fn queries_that_the_tables_hand_to_the_scan_are_answered() {
    let mut random = Random(5);
    let light = random.codes(Shape::Noise, 256, 40_000);
    let heavy = random.codes(Shape::Noise, 256, 1);
    let reference = Reference::new(256, &[&light[..], &heavy.repeat(10_000)].concat(), 0..);
    let mut index = reference.index();
    let sample = random.near(&light, 256, 200, 3);
    assert_eq!(
        index
            .tune(&TuneOptions::within(3).queries(&sample[..]))
            .unwrap()
            .method(),
        "tables"
    );
    // A heavy query among light ones, and a batch that starts with several.
    for queries in [
        [&sample[..320], &heavy, &sample[320..640]].concat(),
        [&heavy.repeat(3), &sample[..64]].concat(),
    ] {
        assert!(
            answers(&index.range_search(&queries, 3).unwrap()) == reference.within(&queries, 3)
        );
    }
}

#[test]
fn a_lower_recall_probes_less_and_is_kept() {
    let mut random = Random(4);
    let codes = random.codes(Shape::Noise, 256, 20_000);
    let sample = random.near(&codes, 256, 1000, 36);
    let queries = random.near(&codes, 256, 600, 36);
    let mut index = Index::new(256).unwrap();
    index.add(&codes).unwrap();
    force(&mut index, Method::Tables);
    index
        .tune(&TuneOptions::within(36).recall(0.8).queries(&sample[..]))
        .unwrap();
    let exact = answers(&index.range_search(&queries, 36).unwrap());
    assert!(exact.iter().all(|found| found.len() == 1));
    for recall in [0.5, 0.8, 0.95] {
        let found = answers(
            &index
                .range_search_with(&queries, 36, &SearchOptions::new().recall(recall))
                .unwrap(),
        );
        assert!(
            found
                .iter()
                .zip(&exact)
                .all(|(found, exact)| found.is_empty() || found == exact)
        );
        let share = found.iter().flatten().count() as f64 / 600.0;
        assert!(
            share >= recall && (share < 1.0 || recall > 0.9),
            "{share} for {recall}"
        );
    }
    // The rows that are left may be just those that a shorter reach misses.
    let options = SearchOptions::new().recall(0.5);
    let easy = index.range_search_with(&queries, 36, &options).unwrap();
    assert!(easy.ids().len() < 600);
    index.remove(easy.ids()).unwrap();
    let found = index.range_search_with(&queries, 36, &options).unwrap();
    assert_eq!(found, index.range_search(&queries, 36).unwrap());
}

#[test]
fn a_lower_recall_is_kept_when_just_the_easy_answers_are_excluded() {
    let mut random = Random(6);
    let queries = random.codes(Shape::Noise, 256, 600);
    let mut index = Index::new(256).unwrap();
    index.add(&random.codes(Shape::Noise, 256, 60_000)).unwrap();
    for (count, flips) in [(1, 36), (4, 2)] {
        for query in queries.chunks(32) {
            index.add(&random.near(query, 256, count, flips)).unwrap();
        }
    }
    force(&mut index, Method::Tables);
    index
        .tune(&TuneOptions::within(36).recall(0.75).queries(&queries[..]))
        .unwrap();
    let (others, easy): (Vec<u64>, Vec<u64>) = (0..63_000).partition(|&id| id < 60_600);
    let hard_share = |index: &Index, options: SearchOptions<'_>| {
        let found = index.range_search_with(&queries, 36, &options.recall(0.75));
        let found = found.unwrap();
        found.ids().iter().filter(|&&id| id < 60_600).count() as f64 / 600.0
    };
    assert!(hard_share(&index, SearchOptions::new()) < 0.75);
    assert!(hard_share(&index, SearchOptions::new().allow(&others)) >= 0.75);
    index.remove(&easy).unwrap();
    assert!(hard_share(&index, SearchOptions::new()) >= 0.75);
}

#[test]
fn the_nearest_within_a_radius_are_found_among_many_equal_rows() {
    const ROWS: u64 = 6000;
    let mut random = Random(7);
    let mut codes = random.codes(Shape::Noise, 64, ROWS as usize);
    codes.chunks_mut(8).step_by(3).for_each(|code| code.fill(0));
    let queries = [&[0; 8], &random.near(&[0; 8], 64, 6, 2)[..], &codes[8..16]].concat();
    let few: Vec<u64> = (0..ROWS).step_by(1000).collect();
    let orders: [fn(u64) -> u64; 3] = [|row| row, |row| ROWS - row, |row| row * 7919 % ROWS];
    for order in orders {
        let reference = Reference::new(64, &codes, (0..ROWS).map(order));
        let mut index = reference.index();
        force(&mut index, Method::Tables);
        index.tune(&TuneOptions::within(3)).unwrap();
        let options = SearchOptions::new().radius(3);
        for k in [1, 10, 100, 3000] {
            let found = index.search_with(&queries, k, &options).unwrap();
            assert!(answers(&found) == reference.search(&queries, k, 3), "{k}");
            let found = index
                .search_with(&queries, k, &options.allow(&few))
                .unwrap();
            let allowed = reference.only(|id| few.contains(&id));
            assert!(answers(&found) == allowed.search(&queries, k, 3), "{k}");
        }
    }
}
