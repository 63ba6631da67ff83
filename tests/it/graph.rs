//! The graph of a `VectorIndex` against its exact scan.

use std::path::Path;

use nearbit::internals::{Method, force, limit_buffer};
use nearbit::{Context, Metric, SearchOptions, Tier, TuneOptions, VectorIndex};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::vectors::{clustered, filled, recall};

const DIM: usize = 48;

/// An index that is tuned for recall 0.9, and whose searches below recall 1 all walk its graph.
fn with_graph(metric: Metric, rows: &[f32], sample: &[f32]) -> VectorIndex {
    let mut index = filled(DIM, metric, rows);
    force(&mut index, Method::Graph);
    let goal = TuneOptions::nearest(10).recall(0.9).queries(sample.into());
    assert_eq!(index.tune(&goal).unwrap().method(), "graph");
    index
}

/// The recall of a search that asks for `floor`, which it must reach.
#[track_caller]
fn assert_floor(
    index: &VectorIndex,
    queries: &[f32],
    (k, floor): (usize, f64),
    options: SearchOptions<'_>,
) -> f64 {
    let exact = index.search_with(queries, k, &options).unwrap();
    let found = index.search_with(queries, k, &options.recall(floor));
    let found = found.unwrap();
    assert_eq!(found.ids().len(), exact.ids().len());
    let recall = recall(&found, &exact);
    assert!(recall >= floor, "{index:?}, k {k}: {recall} for {floor}");
    recall
}

#[test]
fn recall_is_a_floor_for_other_goals_and_under_filters() {
    let rows = clustered(6000, DIM, 1);
    let queries = clustered(300, DIM, 3);
    let all = SearchOptions::new();
    let sample = clustered(600, DIM, 2);
    for (metric, sample) in [(Metric::Cosine, &sample[..]), (Metric::Euclidean, &[])] {
        let index = with_graph(metric, &rows, sample);
        let recall = assert_floor(&index, &queries, (10, 0.9), all);
        assert!(recall < 0.99, "the graph was not used");
        assert!(index.plans()[0].candidates() < 60.0, "{}", index.plans()[0]);
        for goal in [(1, 0.9), (4, 0.5), (50, 0.95), (10, 0.98), (300, 0.9)] {
            assert_floor(&index, &queries, goal, all);
        }
        let far_side = Vec::from_iter((0..6000).filter(|&row| rows[row as usize * DIM] > 0.0));
        let tenth = Vec::from_iter((0..6000).step_by(10));
        for allowed in [&far_side, &tenth] {
            assert_floor(&index, &queries[..100 * DIM], (10, 0.9), all.allow(allowed));
        }
        // With fewer rows than k, a walk never has a limit.
        assert_floor(
            &index,
            &queries[..3 * DIM],
            (10, 0.9),
            all.allow(&tenth[..7]),
        );
    }
}

#[test]
fn rows_that_come_and_go_keep_the_floor() {
    let rows = clustered(8000, DIM, 1);
    let queries = clustered(200, DIM, 3);
    let all = SearchOptions::new();
    let mut index = with_graph(Metric::Euclidean, &rows, &clustered(600, DIM, 2));
    limit_buffer(&mut index, 40);
    let memory = index.plans()[0].memory();

    let robbed = &queries[..16 * DIM];
    let neighbours = index.search(robbed, 25).unwrap();
    index.remove(neighbours.ids()).unwrap();
    assert_floor(&index, robbed, (10, 0.9), all);

    // Rows like the old ones, unlike them, and out of the graph's range. They come a few at a
    // time, so that their segments are merged.
    let mut later = clustered(500, DIM, 4);
    later[300 * DIM..].iter_mut().for_each(|x| *x = 0.5 - *x);
    later[310 * DIM..311 * DIM].fill(1e30);
    for few in later.chunks(25 * DIM) {
        index.add(few).unwrap();
    }
    index.remove(&[8001, 8100]).unwrap();
    assert!(index.plans()[0].memory() > memory, "no rows were linked");
    let opened = VectorIndex::from_bytes(&index.to_bytes().unwrap());
    let mut opened = opened.unwrap();
    force(&mut opened, Method::Graph);
    for index in [&index, &opened] {
        assert_floor(index, &queries, (10, 0.9), all);
        // Each of these has one right answer, which only a link leads to.
        assert_floor(index, &later, (1, 0.9), all);
        let new = Vec::from_iter(8000..8500);
        assert_floor(index, &queries[..30 * DIM], (3, 0.9), all.allow(&new));
    }
}

#[test]
fn later_rows_of_a_new_kind_keep_the_floor() {
    let mut index = with_graph(Metric::Cosine, &clustered(8000, DIM, 1), &[]);
    limit_buffer(&mut index, 40);
    let mut generator = ChaCha8Rng::seed_from_u64(5);
    let shift = [(); DIM].map(|()| generator.random_range(-1.5..1.5));
    let shifted = |rows, seed| -> Vec<f32> {
        let values = clustered(rows, DIM, seed).into_iter().enumerate();
        values.map(|(at, x)| x + shift[at % DIM]).collect()
    };
    index.add(&shifted(400, 2)).unwrap();
    for k in [1, 10] {
        assert_floor(&index, &shifted(200, 3), (k, 0.95), SearchOptions::new());
    }
}

#[test]
fn queries_unlike_the_sample_keep_the_floor() {
    let mut generator = ChaCha8Rng::seed_from_u64(5);
    let noise = Vec::from_iter((0..200 * DIM).map(|_| generator.random_range(-1.0..1.0)));
    let pairs = clustered(200, DIM, 3)
        .into_iter()
        .zip(clustered(200, DIM, 4));
    let between = Vec::from_iter(pairs.map(|(a, b)| (a + b) / 2.0));
    for metric in [Metric::Cosine, Metric::Euclidean] {
        let index = with_graph(metric, &clustered(6000, DIM, 1), &clustered(600, DIM, 2));
        for queries in [&noise, &between] {
            assert_floor(&index, queries, (10, 0.9), SearchOptions::new());
        }
    }
}

#[test]
fn a_query_that_is_equally_far_from_all_rows_is_scanned() {
    let on_sphere = |mut values: Vec<f32>| {
        for row in values.chunks_mut(DIM) {
            let length = row.iter().map(|x| x * x).sum::<f32>().sqrt();
            // Rows lie so far apart that the centre of the sphere is at a usual distance from them.
            row.iter_mut().for_each(|x| *x /= length);
        }
        values
    };
    let mut generator = ChaCha8Rng::seed_from_u64(5);
    let mut draw =
        |rows| Vec::from_iter((0..rows * DIM).map(|_| generator.random_range(-1.0..1.0)));
    let index = with_graph(Metric::Euclidean, &on_sphere(draw(3000)), &[]);
    let near_centre = Vec::from_iter(draw(50).into_iter().map(|x: f32| x / 1000.0));
    assert_floor(&index, &near_centre, (10, 0.9), SearchOptions::new());
}

#[test]
fn awkward_rows_get_a_graph_that_keeps_the_floor_or_none() {
    type Change = fn(usize, f32) -> f32;
    let changes: [(Change, bool); 5] = [
        (|_, x| x + 1e5, true),
        (|_, x| x * 1e-30, true),
        (|_, x| (x / 3.0).round(), true),
        (|row, x| if row % 100 == 1 { x * 1e36 } else { x }, false),
        (|row, x| if row % 5 > 0 { 1.0 } else { x }, false),
    ];
    for (change, has_graph) in changes {
        let draw = |rows, seed| -> Vec<f32> {
            let values = clustered(rows, DIM, seed).into_iter().enumerate();
            values.map(|(at, x)| change(at / DIM, x)).collect()
        };
        let mut index = filled(DIM, Metric::Euclidean, &draw(3000, 1));
        force(&mut index, Method::Graph);
        let sample = draw(300, 2);
        let goal = TuneOptions::nearest(5).recall(0.9);
        let plan = index.tune(&goal.queries((&sample).into())).unwrap();
        assert_eq!(plan.method() == "graph", has_graph, "{plan}");
        assert_floor(&index, &draw(200, 3), (5, 0.9), SearchOptions::new());
    }
}

#[test]
fn near_copies_do_not_make_rows_easy_stand_ins() {
    let mut generator = ChaCha8Rng::seed_from_u64(5);
    let mut rows = clustered(600, DIM, 1).repeat(10);
    for value in &mut rows {
        *value += generator.random_range(-0.03..0.03);
    }
    let index = with_graph(Metric::Euclidean, &rows, &[]);
    let queries = clustered(400, DIM, 2);
    assert_floor(&index, &queries, (10, 0.9), SearchOptions::new());
}

#[test]
fn a_graph_is_the_same_at_any_thread_count_and_serves_every_tier_when_mapped() {
    let rows = clustered(3000, DIM, 1);
    let queries = clustered(200, DIM, 2);
    let options = SearchOptions::new().recall(0.9);
    let [one, three] = [1, 3].map(|threads| {
        Context::new().threads(threads).run(|| {
            let index = with_graph(Metric::Cosine, &rows, &[]);
            let found = index.search_with(&queries, 10, &options).unwrap();
            (index.to_bytes().unwrap(), found)
        })
    });
    assert!(one == three);

    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("index");
    std::fs::write(&path, one.0).unwrap();
    let mut opened = VectorIndex::open(&path).unwrap();
    force(&mut opened, Method::Graph);
    assert_eq!(opened.search_with(&queries, 10, &options).unwrap(), one.1);
    for tier in Tier::available() {
        let check = || assert_floor(&opened, &queries, (10, 0.9), SearchOptions::new());
        assert!(Context::new().tier(tier).run(check) < 0.99);
    }
}

/// If this fails, what a graph's sections mean has changed, and their version must be raised.
#[test]
fn a_graph_from_an_earlier_release_still_leads_to_its_rows() {
    let mut index = VectorIndex::open(
        Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/v1/vectors-graph.nearbit"),
    )
    .unwrap();
    force(&mut index, Method::Graph);
    assert_eq!(index.plans()[0].method(), "graph");
    let rows = Vec::from_iter(index.ids().flat_map(|id| index.vector(id).unwrap()));
    assert_floor(&index, &rows, (5, 0.8), SearchOptions::new());
}

#[test]
fn tune_chooses_the_graph_only_within_its_memory() {
    // Rows of twenty dimensions in one cloud, which cells divide badly.
    let mut generator = ChaCha8Rng::seed_from_u64(0);
    let mut draw = |count| Vec::from_iter((0..count).map(|_| generator.random_range(-1.0..1.0)));
    let axes: Vec<f32> = draw(20 * DIM);
    let points: Vec<f32> = draw(20 * 60_200);
    let place = |point: &[f32]| -> [f32; DIM] {
        std::array::from_fn(|at| point.iter().zip(&axes[20 * at..]).map(|(a, b)| a * b).sum())
    };
    let values = Vec::from_iter(points.chunks(20).flat_map(place));
    let (queries, rows) = values.split_at(200 * DIM);
    let mut index = filled(DIM, Metric::Euclidean, rows);
    let goal = TuneOptions::nearest(10).recall(0.97);
    for (memory, method) in [(100 << 20, "graph"), (20 << 20, "cells")] {
        let plan = index.tune(&goal.clone().memory(memory)).unwrap();
        assert!(plan.method() == method && plan.memory() <= memory, "{plan}");
        assert_floor(&index, queries, (10, 0.97), SearchOptions::new());
    }
}
