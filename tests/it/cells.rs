//! Cells: exact answers against the reference, and the recall that is promised.

use nearbit::internals::{Method, force};
use nearbit::{Filter, Index, SearchOptions, TuneOptions};

use crate::reference::{Random, Reference, SHAPES, Shape, answers, on_every_tier};

#[test]
fn exact_answers_are_the_scans_ties_included() {
    let mut random = Random(1);
    for case in 0..40 {
        let (shape, bits) = (SHAPES[case % 8], random.pick(&[1, 12, 64, 100, 256, 1100]));
        let rows = random.pick(&[1, 2, 90, 700, 2500]);
        let (codes, ids) = (random.codes(shape, bits, rows), random.ids(rows));
        let reference = Reference::new(bits, &codes, ids.clone());
        let mut index = reference.index();
        force(&mut index, Method::Cells);
        assert_eq!(
            index
                .tune(&TuneOptions::nearest(5).queries(&codes[..bits.div_ceil(8)]))
                .unwrap()
                .method(),
            "cells"
        );
        index.remove(&ids[..rows / 9]).unwrap();
        let reference = Reference {
            bits,
            rows: reference.rows[rows / 9..].to_vec(),
        };
        for batch in [1, 60] {
            let (k, radius) = (random.pick(&[1, 5, 40, 3000]), random.below(2 + bits / 4));
            let queries = random.near(&codes, bits, batch, radius);
            let (nearest, within) = (
                reference.nearest(&queries, k),
                reference.within(&queries, radius as u32),
            );
            on_every_tier(|tier| {
                let case =
                    format!("{tier}, {shape:?}, {bits} bits, {rows} rows, k {k}, radius {radius}");
                assert!(
                    answers(&index.search(&queries, k).unwrap()) == nearest,
                    "{case}"
                );
                assert!(
                    answers(&index.range_search(&queries, radius as u32).unwrap()) == within,
                    "{case}"
                );
            });
        }
    }
}

#[test]
fn heads_keep_lone_queries_exact_and_stay_within_the_memory() {
    let mut random = Random(11);
    // The widest has tails that are more than 255 bits from their centres'.
    for (bits, rows) in [(128, 6000), (250, 6000), (512, 3000), (4200, 700)] {
        let clustered = random.codes(Shape::Clustered, bits, rows);
        let codes = [clustered, random.codes(Shape::Noise, bits, rows / 4)].concat();
        let reference = Reference::new(bits, &codes, random.ids(rows + rows / 4));
        let queries = random.near(&codes, bits, 12, bits / 5);
        let mut index = reference.index();
        force(&mut index, Method::Cells);
        let goal = TuneOptions::nearest(3).queries(&queries[..]);
        let plan = index.tune(&goal).unwrap();
        assert!(plan.to_string().contains("heads"), "{plan}");
        let mut opened = Index::from_bytes(&index.to_bytes().unwrap()).unwrap();
        force(&mut opened, Method::Cells);
        assert_eq!(opened.plans()[0].memory(), plan.memory());
        let radius = bits as u32 / 3;
        let nearest = reference.nearest(&queries, 3);
        let within = reference.within(&queries, radius);
        on_every_tier(|tier| {
            for (number, query) in queries.chunks(bits.div_ceil(8)).enumerate() {
                let found = answers(&opened.search(query, 3).unwrap());
                assert!(found[0] == nearest[number], "{tier}, {bits} bits");
                let found = answers(&opened.range_search(query, radius).unwrap());
                assert!(found[0] == within[number], "{tier}, {bits} bits");
            }
        });
        let smaller = index.tune(&goal.memory(plan.memory() / 2)).unwrap();
        assert!(!smaller.to_string().contains("heads"), "{smaller}");
    }
}

/// Sign bits of points in a few dimensions: neighbours lie across the edges of cells, as in real
/// data.
fn smooth(seed: u64, rows: usize) -> Vec<u8> {
    let mut random = Random(seed);
    let points: Vec<f32> = (0..rows * 12)
        .map(|_| random.below(2001) as f32 - 1000.0)
        .collect();
    nearbit::Sketcher::new(12, 128, seed / 100)
        .unwrap()
        .sketch(&points[..])
        .unwrap()
}

fn recall(index: &Index, queries: &[u8], k: usize, options: SearchOptions<'_>, asked: f64) -> f64 {
    let exact = index.search_with(queries, k, &options).unwrap();
    let found = index
        .search_with(queries, k, &options.recall(asked))
        .unwrap();
    assert_eq!(found.lims(), exact.lims());
    for ((ids, distances), query) in found.iter().zip(queries.chunks(16)) {
        assert_eq!(
            crate::reference::distance(index.code(ids[0]).unwrap(), query, 128),
            distances[0]
        );
    }
    let right = found
        .iter()
        .zip(exact.iter())
        .map(|((_, found), (_, exact))| found.partition_point(|d| *d <= exact[k - 1]));
    right.sum::<usize>() as f64 / exact.ids().len() as f64
}

fn tuned(rows: usize, options: TuneOptions<&[u8]>) -> Index {
    let mut index = Index::new(128).unwrap();
    index.add(&smooth(1, rows)).unwrap();
    force(&mut index, Method::Cells);
    index.tune(&options).unwrap();
    index
}

#[test]
fn recall_is_a_floor_for_any_k_and_target() {
    let (sample, queries) = (smooth(2, 1500), smooth(3, 500));
    let options = TuneOptions::nearest(10).recall(0.9);
    for index in [
        tuned(30_000, options.clone()),
        tuned(30_000, options.queries(&sample[..])),
    ] {
        for (k, asked) in [
            (10, 0.9),
            (1, 0.8),
            (3, 0.97),
            (50, 0.6),
            (100, 0.99),
            (10, 0.3),
        ] {
            let found = recall(&index, &queries, k, SearchOptions::new(), asked);
            assert!(
                found >= asked && (found < 0.98 || asked > 0.9),
                "{found} for {asked} at k {k}"
            );
        }
        assert_eq!(
            recall(&index, &queries, 500, SearchOptions::new(), 0.5),
            1.0,
            "an unmeasured k is exact"
        );
    }
}

#[test]
fn recall_holds_under_filters_and_removals() {
    let (mut index, queries) = (
        tuned(30_000, TuneOptions::nearest(10).recall(0.9)),
        smooth(3, 400),
    );
    let by = |keep: &dyn Fn(u64, &[u8]) -> bool| -> Vec<u64> {
        index
            .entries()
            .filter(|(id, code)| keep(*id, code))
            .map(|(id, _)| id)
            .collect()
    };
    // The last three keep one side of the space, so most queries' own neighbours are shut out.
    let filters = [
        by(&|id, _| id % 2 == 0),
        by(&|id, _| id % 9 == 0),
        by(&|id, _| id % 500 == 0),
        by(&|_, code| code[0] < 128),
        by(&|_, code| code[0] < 32),
        by(&|id, code| code[0] < 64 || id % 20 == 0),
    ];
    for allow in &filters {
        let found = recall(&index, &queries, 10, SearchOptions::new().allow(allow), 0.9);
        assert!(found >= 0.9, "{found} with {} rows", allow.len());
    }
    for gone in [&filters[4], &filters[0]] {
        index.remove(gone).unwrap();
        assert!(recall(&index, &queries, 10, SearchOptions::new(), 0.9) >= 0.9);
    }
}

#[test]
fn recall_holds_after_tenfold_growth_with_unlike_rows() {
    let sample = smooth(2, 1000);
    let mut index = tuned(
        3000,
        TuneOptions::nearest(10).recall(0.9).queries(&sample[..]),
    );
    smooth(101, 30_000)
        .chunks(16 * 700)
        .for_each(|codes| index.add(codes).unwrap());
    for queries in [smooth(3, 400), smooth(102, 400)] {
        let found = recall(&index, &queries, 10, SearchOptions::new(), 0.9);
        assert!(found >= 0.9, "{found}");
    }
    assert!(
        index.plans()[0].candidates() < 8000.0,
        "{}",
        index.plans()[0]
    );
}

#[test]
fn the_planner_scans_noise_and_keeps_cells_beside_tables() {
    let mut random = Random(5);
    let mut index = Index::new(256).unwrap();
    index.add(&random.codes(Shape::Noise, 256, 20_000)).unwrap();
    assert_eq!(
        index.tune(&TuneOptions::nearest(10)).unwrap().method(),
        "scan"
    );

    let codes = random.codes(Shape::Clustered, 256, 60_000);
    let (reference, queries) = (
        Reference::new(256, &codes, 0..),
        random.near(&codes, 256, 20, 4),
    );
    let mut index = reference.index();
    index.tune(&TuneOptions::within(4)).unwrap();
    let plan = index.tune(&TuneOptions::nearest(10).recall(0.9)).unwrap();
    assert!(plan.memory() <= 8 * 60_000, "{plan}");
    let index = Index::from_bytes(&index.to_bytes().unwrap()).unwrap();
    assert_eq!(
        index
            .plans()
            .iter()
            .map(|plan| plan.method())
            .collect::<Vec<_>>(),
        ["cells", "tables"]
    );
    assert_eq!(
        answers(&index.search(&queries, 10).unwrap()),
        reference.nearest(&queries, 10)
    );
    assert_eq!(
        answers(&index.range_search(&queries, 4).unwrap()),
        reference.within(&queries, 4)
    );
}

#[test]
fn copies_among_the_rows_do_not_flatter_the_recall() {
    let (distinct, queries) = (smooth(1, 4000), smooth(3, 400));
    for (copies, flips, k) in [(2, 0, 1), (2, 2, 1), (6, 0, 5)] {
        let (mut index, mut random) = (Index::new(128).unwrap(), Random(6));
        for code in distinct.chunks(16) {
            index.add(&random.near(code, 128, copies, flips)).unwrap();
        }
        force(&mut index, Method::Cells);
        index.tune(&TuneOptions::nearest(k).recall(0.9)).unwrap();
        let found = recall(&index, &queries, k, SearchOptions::new(), 0.9);
        assert!(found >= 0.88, "{found} with {copies} copies");
    }
}

#[test]
fn recall_holds_for_new_items_when_each_item_has_many_copies() {
    let queries = smooth(3, 400);
    for (items, copies, flips) in [(300, 100, 3), (300, 100, 10), (100, 300, 3)] {
        let mut index = Index::new(128).unwrap();
        let mut random = Random(8);
        for code in smooth(1, items).chunks(16) {
            index.add(&random.near(code, 128, copies, flips)).unwrap();
        }
        force(&mut index, Method::Cells);
        let plan = index.tune(&TuneOptions::nearest(10).recall(0.9)).unwrap();
        assert_eq!(plan.method(), "cells");
        let found = recall(&index, &queries, 10, SearchOptions::new(), 0.9);
        assert!(found >= 0.9, "{found} with {copies} copies, {flips} flips");
    }
}

#[test]
fn cells_under_hubs_keep_exact_answers_and_the_recall() {
    let codes = smooth(1, 180_000);
    let (built, added) = codes.split_at(16 * 170_000);
    let queries = smooth(3, 400);
    let mut plain = Index::new(128).unwrap();
    plain.add(&codes).unwrap();
    let mut index = Index::new(128).unwrap();
    index.add(built).unwrap();
    force(&mut index, Method::Cells);
    let sample = smooth(2, 1000);
    let goal = TuneOptions::nearest(10).recall(0.9).queries(&sample[..]);
    let plan = index.tune(&goal).unwrap();
    assert!(plan.to_string().contains("hubs"), "{plan}");
    index.add(added).unwrap();
    let mut index = Index::from_bytes(&index.to_bytes().unwrap()).unwrap();
    force(&mut index, Method::Cells);
    for (k, asked) in [(10, 0.9), (1, 0.8), (40, 0.98)] {
        let found = recall(&index, &queries, k, SearchOptions::new(), asked);
        assert!(
            found >= asked && found < 1.0,
            "{found} for {asked} at k {k}"
        );
    }
    on_every_tier(|tier| {
        for (batch, k) in [(1, 10), (3, 3000), (40, 10)] {
            let some = &queries[..16 * batch];
            let nearest = |index: &Index| answers(&index.search(some, k).unwrap());
            let within = |index: &Index| answers(&index.range_search(some, 14).unwrap());
            assert!(
                nearest(&index) == nearest(&plain),
                "{tier}, {batch} queries"
            );
            assert!(within(&index) == within(&plain), "{tier}, {batch} queries");
        }
    });
}

#[test]
fn many_equal_codes_are_answered_by_id_in_any_order_of_ids() {
    const ROWS: u64 = 9000;
    let mut random = Random(9);
    let mut codes = random.codes(Shape::Noise, 64, ROWS as usize);
    codes.chunks_mut(8).step_by(3).for_each(|code| code.fill(0));
    let mut queries = random.near(&[0; 8], 64, 300, 2);
    queries[..8].fill(0);
    let orders: [fn(u64) -> u64; 3] = [|row| row, |row| ROWS - row, |row| row * 7919 % ROWS];
    for order in orders {
        let reference = Reference::new(64, &codes, (0..ROWS).map(order));
        let expected = reference.nearest(&queries, 10);
        let mut index = reference.index();
        // The scan of the rows as they came, the cells, and the scan of the rows in the cells'
        // order.
        for method in [Method::Scan, Method::Cells, Method::Scan] {
            force(&mut index, method);
            if method == Method::Cells {
                index
                    .tune(&TuneOptions::nearest(10).queries(&queries[..]))
                    .unwrap();
            }
            on_every_tier(|tier| {
                for batch in [1, 12, 300] {
                    let found = answers(&index.search(&queries[..8 * batch], 10).unwrap());
                    assert!(
                        found[..] == expected[..batch],
                        "{tier}, {method:?}, {batch} queries"
                    );
                }
            });
        }
    }
}

#[test]
fn queries_unlike_the_rows_are_exact_among_those_like_them() {
    let mut random = Random(10);
    let codes = random.codes(Shape::Clustered, 256, 60_000);
    let mut plain = Index::new(256).unwrap();
    plain.add(&codes).unwrap();
    let mut index = Index::new(256).unwrap();
    index.add(&codes).unwrap();
    let like = random.near(&codes, 256, 100, 4);
    let plan = index
        .tune(&TuneOptions::nearest(10).queries(&like[..]))
        .unwrap();
    assert_eq!(plan.method(), "cells");
    let unlike = random.codes(Shape::Noise, 256, 40);
    for queries in [[&like[..], &unlike, &like].concat(), unlike[..32].to_vec()] {
        let nearest = |index: &Index| answers(&index.search(&queries, 10).unwrap());
        assert!(nearest(&index) == nearest(&plain));
    }
}

#[test]
fn a_narrow_filter_answers_from_its_copy_as_the_rows_change() {
    let mut index = tuned(5000, TuneOptions::nearest(10));
    force(&mut index, None);
    let ids: Vec<u64> = (0..6000).step_by(20).collect();
    let filter = Filter::only(&ids).unwrap();
    let queries = smooth(3, 20);
    for round in 0..3 {
        let nearest = |options| answers(&index.search_with(&queries, 10, &options).unwrap());
        let kept = nearest(SearchOptions::new().filter(&filter));
        assert!(kept == nearest(SearchOptions::new().allow(&ids)));
        index.remove(&ids[50 * round..][..50]).unwrap();
        index.add(&smooth(4 + round as u64, 300)).unwrap();
    }
}

#[test]
fn recall_holds_when_just_the_easy_answers_are_excluded() {
    let (queries, mut random) = (smooth(3, 400), Random(7));
    let mut index = Index::new(128).unwrap();
    index.add(&smooth(1, 20_000)).unwrap();
    queries
        .chunks(16)
        .for_each(|query| index.add(&random.near(query, 128, 5, 1)).unwrap());
    force(&mut index, Method::Cells);
    index
        .tune(&TuneOptions::nearest(5).recall(0.9).queries(&queries[..]))
        .unwrap();
    let (others, copies): (Vec<u64>, Vec<u64>) = (0..22_000).partition(|&id| id < 20_000);
    assert!(
        recall(
            &index,
            &queries,
            5,
            SearchOptions::new().allow(&others),
            0.9
        ) >= 0.9
    );
    index.remove(&copies).unwrap();
    assert!(recall(&index, &queries, 5, SearchOptions::new(), 0.9) >= 0.9);
}
