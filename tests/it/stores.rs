//! Compact stores: their answers against plain distances to the rows as stored, and those rows
//! against the floats that were given.

use std::sync::Barrier;

use nearbit::internals::{force_vector_cells, segments};
use nearbit::{
    AddOptions, Context, JoinOptions, Matches, Metric, OnConflict, OpenOptions, SearchOptions,
    Shared, Store, Tier, TuneOptions, VectorIndex,
};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::vectors::{clustered, distance, recall};

const STORES: [Store; 5] = [
    Store::Float16,
    Store::Bits8,
    Store::Bits4,
    Store::Bits2,
    Store::Bits1,
];
const METRICS: [Metric; 3] = [Metric::Cosine, Metric::Euclidean, Metric::Dot];

fn noise(count: usize, seed: u64) -> Vec<f32> {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    (0..count)
        .map(|_| generator.random_range(-1.0..1.0))
        .collect()
}

fn moved(values: &[f32], scale: f32, offset: f32) -> Vec<f32> {
    values
        .iter()
        .map(|value| (value + offset) * scale)
        .collect()
}

fn filled(dim: usize, metric: Metric, store: Store, rows: &[f32]) -> VectorIndex {
    let mut index = VectorIndex::with_store(dim, metric, store).unwrap();
    index.add(rows).unwrap();
    index
}

/// Each row as it is stored, by id.
fn stored(index: &VectorIndex) -> Vec<(u64, Vec<f32>)> {
    let mut ids: Vec<u64> = index.ids().collect();
    ids.sort_unstable();
    ids.into_iter()
        .map(|id| (id, index.vector(id).unwrap()))
        .collect()
}

/// The squared error of the stored rows from id `first` on, as a share of the rows' variance of 1/3.
fn error(index: &VectorIndex, first: u64, rows: &[f32]) -> f64 {
    let squares = rows.chunks(index.dim()).zip(first..);
    let squares = squares
        .map(|(row, id)| distance(Metric::Euclidean, row, &index.vector(id).unwrap()).powi(2));
    3.0 * squares.sum::<f64>() / rows.len() as f64
}

/// Checks the `k` nearest against the stored rows, and a radius against a search for all rows.
#[track_caller]
fn assert_exact(index: &VectorIndex, queries: &[f32], k: usize, about: &str) {
    let metric = index.metric();
    let rows = stored(index);
    let length = |vector: &[f32]| (-distance(Metric::Dot, vector, vector)).sqrt();
    let longest = rows.iter().map(|(_, row)| length(row)).fold(0.0, f64::max);
    let nearest = index.search(queries, k).unwrap();
    // No bound can drop a row from this one.
    let all = index.search(queries, rows.len()).unwrap();
    for ((query, found), (ids, distances)) in queries
        .chunks(index.dim())
        .zip(nearest.iter())
        .zip(all.iter())
    {
        assert_eq!(found, (&ids[..k], &distances[..k]), "{about}");
        let rounding = match metric {
            Metric::Cosine => 3e-6,
            Metric::Dot => 3e-6 * longest * length(query),
            _ => 3e-6 * longest,
        };
        for (id, &found) in ids.iter().zip(distances) {
            let row = &rows[rows.binary_search_by_key(id, |row| row.0).unwrap()].1;
            let expected = distance(metric, query, row);
            let gap = (f64::from(found) - expected).abs();
            assert!(
                gap <= rounding + 1e-5 * expected.abs(),
                "{about}: {found}, not {expected}"
            );
        }
        let radius = distances[k - 1];
        let within = distances.partition_point(|&own| own <= radius);
        assert_eq!(
            index.range_search(query, radius).unwrap().ids(),
            &ids[..within],
            "{about}"
        );
    }
}

#[test]
fn distances_are_those_of_the_stored_rows_at_every_width_and_on_every_tier() {
    let kinds = STORES
        .into_iter()
        .flat_map(|store| METRICS.map(|metric| (store, metric)));
    for (store, metric) in kinds.chain([(Store::Float16, Metric::Manhattan)]) {
        for dim in [1, 2, 3, 17, 70, 131, 520] {
            // Rows of two centres follow each other, and lie mixed.
            let mut index = filled(dim, metric, store, &moved(&noise(50 * dim, 1), 1.0, 2.0));
            index.add(&moved(&noise(80 * dim, 2), 1.0, -30.0)).unwrap();
            for (row, offset) in noise(8 * dim, 3).chunks(dim).zip([2.0, -30.0].repeat(4)) {
                index.add(&moved(row, 1.0, offset)).unwrap();
            }
            index.remove(&[4, 77]).unwrap();
            let queries = [
                moved(&noise(dim, 4), 1.0, 2.0),
                moved(&noise(dim, 5), 1.0, -30.0),
            ];
            let rows = stored(&index);
            for tier in Tier::available() {
                let about = format!("{store} {metric} {dim} {tier}");
                Context::new().tier(tier).run(|| {
                    assert_exact(&index, &queries.concat(), 5, &about);
                    assert_eq!(stored(&index), rows, "{about}");
                });
            }
        }
    }
}

#[test]
fn very_large_and_very_small_data_is_stored_as_well_and_searched_exactly() {
    let rows = noise(100 * 24, 1);
    for store in STORES {
        let usual = error(&filled(24, Metric::Euclidean, store, &rows), 0, &rows);
        for scale in [
            2_f32.powi(-90),
            2_f32.powi(-55),
            2_f32.powi(55),
            2_f32.powi(100),
        ] {
            let about = format!("{store} {scale:e}");
            let scaled = moved(&rows, scale, 0.0);
            let index = filled(24, Metric::Euclidean, store, &scaled);
            let own = error(&index, 0, &scaled) / f64::from(scale).powi(2);
            assert!(
                (own / usual - 1.0).abs() < 0.01,
                "{about}: {own}, not {usual}"
            );
            assert_exact(&index, &moved(&noise(48, 2), scale, 0.0), 3, &about);
            let index = filled(24, Metric::Dot, store, &scaled);
            assert_exact(&index, &noise(48, 2), 3, &about);
        }
    }
}

#[test]
fn a_row_loses_as_little_as_normal_values_do_wherever_and_however_it_comes() {
    // The least mean squared errors of evenly spaced levels, and of half precision.
    let best = [1e-7, 8.8e-5, 0.0115, 0.119, 0.364];
    let dim = 64;
    let rows = noise(700 * dim, 1);
    let last = &rows[500 * dim..];
    for (store, best) in STORES.into_iter().zip(best) {
        for offset in [0.0, 300.0] {
            let far = moved(&rows, 1.0, offset);
            let check = |index: &VectorIndex, first: u64, how: &str| {
                let own = error(index, first, &moved(last, 1.0, offset));
                assert!(own < 1.06 * best, "{store} at {offset}, {how}: {own}");
            };
            check(&filled(dim, Metric::Euclidean, store, &far), 500, "at once");

            let mut outlier = far.clone();
            outlier[0] = 1e20;
            check(
                &filled(dim, Metric::Euclidean, store, &outlier),
                500,
                "with an outlier",
            );

            let mut index = VectorIndex::with_store(dim, Metric::Euclidean, store).unwrap();
            far.chunks(dim).for_each(|row| index.add(row).unwrap());
            check(&index, 500, "one at a time");

            let mut index = filled(
                dim,
                Metric::Euclidean,
                store,
                &moved(&rows[..250 * dim], 1.0, -70.0),
            );
            far.chunks(dim).for_each(|row| index.add(row).unwrap());
            check(&index, 750, "after a jump");
        }
    }
}

#[test]
fn half_precision_keeps_the_values_that_it_can_hold() {
    let rows: Vec<f32> = noise(200 * 9, 1)
        .iter()
        .map(|value| (value * 900.0).round() / 8.0)
        .collect();
    let index = filled(9, Metric::Euclidean, Store::Float16, &rows);
    assert_eq!(
        stored(&index)
            .into_iter()
            .flat_map(|(_, row)| row)
            .collect::<Vec<_>>(),
        rows
    );
}

#[test]
fn under_the_inner_product_a_short_row_loses_no_more_than_a_long_one() {
    let lengths = [0.0, 1e-3, 1.0, 50.0].into_iter().cycle();
    let rows = noise(200 * 64, 1);
    let rows: Vec<_> = rows
        .chunks(64)
        .zip(lengths)
        .map(|(row, by)| moved(row, by, 0.5))
        .collect();
    let index = filled(64, Metric::Dot, Store::Bits4, &rows.concat());
    for (row, (_, own)) in rows.iter().zip(stored(&index)) {
        let length = distance(Metric::Euclidean, row, &[0.0; 64]);
        assert!(distance(Metric::Euclidean, row, &own) <= 0.15 * length);
    }
}

#[test]
fn a_row_that_is_read_back_is_at_no_distance_and_takes_its_bits_and_twelve_bytes() {
    let rows = moved(&noise(300 * 40, 1), 1.0, 1000.0);
    for (store, bits) in STORES.into_iter().zip([16, 8, 4, 2, 1]) {
        let mut index = filled(40, Metric::Euclidean, store, &rows);
        let found = index.range_search(&index.vector(7).unwrap(), 0.0).unwrap();
        assert_eq!(found.ids(), [7], "{store}");
        let before = index.to_bytes().unwrap().len();
        index.add(&rows).unwrap();
        let each = (index.to_bytes().unwrap().len() - before + 150) / 300;
        assert!(each <= 5 * bits + 13, "{store}: {each}");
    }
}

#[test]
fn what_cannot_be_stored_is_refused_and_changes_nothing() {
    let refusal = |dim, metric, store| {
        VectorIndex::with_store(dim, metric, store)
            .unwrap_err()
            .to_string()
    };
    assert!(refusal(8, Metric::Manhattan, Store::Bits8).contains("expected float32 or float16"));
    assert!(refusal(70_000, Metric::Cosine, Store::Bits1).contains("at most 65536"));
    assert!(
        "3bit"
            .parse::<Store>()
            .unwrap_err()
            .to_string()
            .contains("\"3bit\"")
    );

    let mut index = VectorIndex::with_store(2, Metric::Euclidean, Store::Bits4).unwrap();
    let empty = index.to_bytes().unwrap();
    for (bad, words) in [
        (f32::NAN, "row 1 has NaN in column 0"),
        (2e37, "row 1 has 2e37 in column 0"),
    ] {
        let error = index.add(&[5.0, 6.0, bad, 1.0]).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
        assert!(index.add(&[bad, 1.0]).is_err());
        assert_eq!(index.to_bytes().unwrap(), empty);
    }
}

#[test]
fn the_same_calls_give_the_same_file_on_any_threads_and_tier() {
    let rows = clustered(3000, 24, 1);
    let files = Tier::available()
        .into_iter()
        .zip([1, 3].repeat(2))
        .map(|(tier, threads)| {
            let context = Context::new().tier(tier).threads(threads);
            context.run(|| {
                filled(24, Metric::Cosine, Store::Bits2, &rows)
                    .to_bytes()
                    .unwrap()
            })
        });
    let files: Vec<_> = files.collect();
    assert!(files.iter().all(|file| *file == files[0]));
}

#[test]
fn a_log_brings_its_centres_to_readers_and_survives_a_rewrite() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    filled(16, Metric::Euclidean, Store::Bits8, &[])
        .save(&path)
        .unwrap();
    let writer = Shared::<VectorIndex>::open_with(&path, &OpenOptions::new().write(true)).unwrap();
    let reader = Shared::<VectorIndex>::open_with(&path, &OpenOptions::new()).unwrap();
    for (round, offset) in [100.0, -500.0, 3000.0].into_iter().enumerate() {
        let rows = moved(&noise(130 * 16, round as u64), 1.0, offset);
        let first = writer.add(&rows).unwrap()[0];
        let replace = AddOptions::new()
            .ids(&[3])
            .labels(&["three"])
            .on_conflict(OnConflict::Replace);
        assert!(error(&writer.snapshot(), first, &rows) < 1e-4);
        writer.add_with(&rows[..16], &replace).unwrap();
        if round == 1 {
            writer.save(&path).unwrap();
        }
        assert!(reader.refresh().unwrap());
        let expected = stored(&writer.snapshot());
        assert_eq!(stored(&reader.snapshot()), expected);
        assert_eq!(stored(&VectorIndex::open(&path).unwrap()), expected);
    }
    assert_eq!(reader.snapshot().label(3), Some("three"));
}

#[test]
fn adds_that_bring_centres_at_the_same_time_each_keep_their_own() {
    let index = Shared::new(filled(32, Metric::Euclidean, Store::Bits8, &[]));
    let start = Barrier::new(4);
    let add = |thread: u64| {
        let rows = moved(&noise(2000 * 32, thread), 1.0, 1000.0 * thread as f32);
        start.wait();
        let first = index.add(&rows).unwrap()[0];
        assert!(error(&index.snapshot(), first, &rows) < 1e-4);
    };
    std::thread::scope(|scope| (1..=4).for_each(|thread| _ = scope.spawn(move || add(thread))));
}

#[test]
fn joins_are_those_of_the_stored_rows_whatever_the_other_index_keeps() {
    let rows = moved(&clustered(260, 20, 1), 1.0, 9.0);
    let as_floats = |index: &VectorIndex| {
        let (ids, rows): (Vec<_>, Vec<_>) = stored(index).into_iter().unzip();
        let mut floats = VectorIndex::new(20, Metric::Euclidean).unwrap();
        floats
            .add_with(&rows.concat(), &AddOptions::new().ids(&ids))
            .unwrap();
        floats
    };
    let mut ours = filled(
        20,
        Metric::Euclidean,
        Store::Bits4,
        &[&rows[..], &rows[..200]].concat(),
    );
    ours.remove(&[0, 50]).unwrap();
    let floats = as_floats(&ours);
    assert_eq!(ours.pairs(0.0).unwrap().len(), 9);
    assert!(floats.pairs(2.5).unwrap().len() > 50);
    assert_eq!(ours.pairs(2.5).unwrap(), floats.pairs(2.5).unwrap());
    assert_eq!(ours.dedup(2.5).unwrap(), floats.dedup(2.5).unwrap());
    assert_eq!(ours.clusters(2.5).unwrap(), floats.clusters(2.5).unwrap());
    let neighbours = |index: &VectorIndex| index.neighbours(3).unwrap().matches().ids().to_vec();
    assert_eq!(neighbours(&ours), neighbours(&floats));

    let between =
        |left: &VectorIndex, right| left.pairs_between(right, 2.5, &JoinOptions::new()).unwrap();
    let others = [Store::Float32, Store::Bits4, Store::Float16];
    let others = others.map(|store| filled(20, Metric::Euclidean, store, &rows[2000..]));
    let decoded = others.each_ref().map(as_floats);
    for (theirs, decoded) in others.iter().zip(&decoded) {
        assert_eq!(between(&ours, theirs), between(&floats, decoded));
        assert_eq!(between(theirs, &ours), between(decoded, &floats));
    }
}

fn search(index: &VectorIndex, queries: &[f32], k: usize, recall: f64) -> Matches<f32> {
    index
        .search_with(queries, k, &SearchOptions::new().recall(recall))
        .unwrap()
}

#[test]
fn tuned_cells_keep_the_recall_through_changes_and_a_save() {
    let dim = 32;
    // Each row is its own cluster's and some noise, so that a query must visit several cells.
    let draw = |count: usize, seed: u64| -> Vec<f32> {
        let rows = clustered(count, dim, seed)
            .into_iter()
            .zip(noise(count * dim, seed));
        rows.map(|(value, noise)| value + noise).collect()
    };
    let sample = draw(400, 2);
    let queries = draw(300, 3);
    for (store, metric) in [
        (Store::Bits4, Metric::Cosine),
        (Store::Bits1, Metric::Euclidean),
        (Store::Bits8, Metric::Dot),
        (Store::Float16, Metric::Manhattan),
    ] {
        let mut index = filled(dim, metric, store, &draw(3000, 1));
        let exact = index.search(&queries, 10).unwrap();
        let radius = exact.iter().map(|(_, own)| own[9]).sum::<f32>() / 300.0;
        for goal in [TuneOptions::within(radius), TuneOptions::nearest(10)] {
            let goal = goal.recall(0.8).queries(sample[..].into());
            assert_eq!(
                force_vector_cells(&mut index, &goal).unwrap().method(),
                "cells"
            );
        }
        assert_eq!(index.search(&queries, 10).unwrap(), exact);
        let check = |index: &VectorIndex, k: usize, floor: f64| {
            let found = recall(
                &search(index, &queries, k, floor),
                &search(index, &queries, k, 1.0),
            );
            // Below 1, it cannot have been the scan.
            assert!(
                (floor..1.0).contains(&found),
                "{store} {metric} {k}: {found}"
            );
        };
        check(&index, 10, 0.8);
        check(&index, 1, 0.7);
        check(&index, 30, 0.9);
        let within = |options| index.range_search_with(&queries, radius, &options).unwrap();
        let found = recall(
            &within(SearchOptions::new().recall(0.8)),
            &within(SearchOptions::new()),
        );
        assert!((0.8..1.0).contains(&found), "{store} {metric}: {found}");

        index.add(&draw(200, 4)).unwrap();
        index
            .remove(&(0..3200).step_by(31).collect::<Vec<_>>())
            .unwrap();
        check(&index, 10, 0.8);
        let opened = VectorIndex::from_bytes(&index.to_bytes().unwrap()).unwrap();
        assert_eq!(segments(&opened)[0].1, ["compact"]);
        assert_eq!(
            search(&opened, &queries, 10, 1.0),
            search(&index, &queries, 10, 1.0)
        );

        let allowed: Vec<u64> = (0..3200).step_by(3).collect();
        let filtered = SearchOptions::new().recall(0.8).allow(&allowed);
        let found = index.search_with(&queries, 10, &filtered).unwrap();
        let all = index.search(&queries[..dim], 3200).unwrap();
        let expected = all.ids().iter().filter(|&id| id % 3 == 0).take(10);
        assert!(found.ids()[..10].iter().eq(expected));
    }
}

#[test]
fn queries_unlike_the_sample_and_those_whose_neighbours_are_gone_keep_the_recall() {
    let dim = 32;
    let mut index = filled(
        dim,
        Metric::Euclidean,
        Store::Bits4,
        &clustered(4000, dim, 1),
    );
    let sample = clustered(400, dim, 2);
    let goal = TuneOptions::nearest(10)
        .recall(0.9)
        .queries(sample[..].into());
    force_vector_cells(&mut index, &goal).unwrap();
    let recall_of = |index: &VectorIndex, queries: &[f32]| {
        recall(
            &search(index, queries, 10, 0.9),
            &search(index, queries, 10, 1.0),
        )
    };
    assert!(recall_of(&index, &moved(&noise(200 * dim, 3), 1.5, 0.0)) >= 0.9);

    let queries = clustered(10, dim, 4);
    let gone = index.search(&queries, 40).unwrap();
    index.remove(gone.ids()).unwrap();
    assert!(recall_of(&index, &queries) >= 0.9);
}

#[test]
fn later_rows_get_cells_of_their_own_which_are_saved() {
    let dim = 32;
    let mut index = filled(
        dim,
        Metric::Cosine,
        Store::Bits4,
        &clustered(30_000, dim, 1),
    );
    let queries = clustered(200, dim, 2);
    force_vector_cells(&mut index, &TuneOptions::nearest(10).recall(0.9)).unwrap();
    index.add(&clustered(2100, dim, 3)).unwrap();
    let opened = VectorIndex::from_bytes(&index.to_bytes().unwrap()).unwrap();
    let expected = [(30_000, vec!["compact"]), (2100, vec!["compact"])];
    assert_eq!(segments(&opened), expected);
    let found = search(&index, &queries, 10, 0.9);
    assert!(found.ids().iter().any(|&id| id >= 30_000));
    assert!(recall(&found, &search(&opened, &queries, 10, 1.0)) >= 0.9);
}
