//! `VectorIndex` against plain distances in `f64`.

use nearbit::internals::force_vector_cells;
use nearbit::{
    AddOptions, Context, Matches, Metric, SearchOptions, Tier, TuneOptions, VectorIndex, Vectors,
};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const METRICS: [Metric; 4] = [
    Metric::Cosine,
    Metric::Euclidean,
    Metric::Manhattan,
    Metric::Dot,
];

/// Rows around 40 fixed points, spread along a few directions.
pub fn clustered(rows: usize, dim: usize, seed: u64) -> Vec<f32> {
    let mut fixed = ChaCha8Rng::seed_from_u64(0);
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    let points: Vec<f32> = (0..48 * dim)
        .map(|_| fixed.random_range(-1.0..1.0))
        .collect();
    let mut values = Vec::new();
    for _ in 0..rows {
        let cluster = generator.random_range(8..48);
        let along = [(); 8].map(|()| generator.random_range(-0.7..0.7));
        for column in 0..dim {
            let spread: f32 = along
                .iter()
                .enumerate()
                .map(|(i, by)| by * points[i * dim + column])
                .sum();
            values
                .push(points[cluster * dim + column] + spread + generator.random_range(-0.2..0.2));
        }
    }
    values
}

pub fn distance(metric: Metric, a: &[f32], b: &[f32]) -> f64 {
    let sum = |term: fn(f64, f64) -> f64| {
        a.iter()
            .zip(b)
            .map(|(&a, &b)| term(a.into(), b.into()))
            .sum::<f64>()
    };
    match metric {
        Metric::Cosine => 1.0 - sum(|a, b| a * b) / (sum(|a, _| a * a) * sum(|_, b| b * b)).sqrt(),
        Metric::Euclidean => sum(|a, b| (a - b) * (a - b)).sqrt(),
        Metric::Dot => -sum(|a, b| a * b),
        _ => sum(|a, b| (a - b).abs()),
    }
}

pub fn filled(dim: usize, metric: Metric, rows: &[f32]) -> VectorIndex {
    let mut index = VectorIndex::new(dim, metric).unwrap();
    index.add(rows).unwrap();
    index
}

/// Tunes for recall 0.9, and makes searches below recall 1 use the cells whatever they cost.
fn tune_cells(index: &mut VectorIndex, k: usize, sample: &[f32]) {
    let goal = TuneOptions::nearest(k).recall(0.9).queries(sample.into());
    assert_eq!(force_vector_cells(index, &goal).unwrap().method(), "cells");
}

/// The recall of a search for the ten nearest that asks for 0.9.
fn recall_of_ten(index: &VectorIndex, queries: &[f32]) -> f64 {
    let found = index.search_with(queries, 10, &SearchOptions::new().recall(0.9));
    recall(&found.unwrap(), &index.search(queries, 10).unwrap())
}

/// The mean share of the exact answers that was found. Whatever was found must be in order, and
/// once.
pub fn recall(found: &Matches<f32>, exact: &Matches<f32>) -> f64 {
    let shares = found.iter().zip(exact.iter()).filter_map(
        |((ids, distances), (true_ids, true_distances))| {
            assert!(
                distances.iter().zip(ids).is_sorted_by(|a, b| a < b) && ids.len() <= true_ids.len()
            );
            let last = true_distances.last()?;
            for (id, distance) in ids
                .iter()
                .zip(distances)
                .filter(|&(_, distance)| distance < last)
            {
                assert_eq!(
                    true_distances[true_ids.iter().position(|other| other == id).unwrap()],
                    *distance
                );
            }
            Some(
                distances
                    .iter()
                    .filter(|&distance| distance <= last)
                    .count() as f64
                    / true_ids.len() as f64,
            )
        },
    );
    let shares: Vec<f64> = shares.collect();
    shares.iter().sum::<f64>() / shares.len() as f64
}

/// Checks a search for `k` rows, and one for a radius that holds about as many. Returns the first's
/// recall.
#[track_caller]
fn assert_floor(
    index: &VectorIndex,
    queries: &[f32],
    k: usize,
    floor: f64,
    options: SearchOptions<'_>,
) -> f64 {
    let exact = index.search_with(queries, k, &options).unwrap();
    let nearest = recall(
        &index
            .search_with(queries, k, &options.recall(floor))
            .unwrap(),
        &exact,
    );
    let radius = exact.distances()[k - 1];
    let exact = index.range_search_with(queries, radius, &options).unwrap();
    let within = recall(
        &index
            .range_search_with(queries, radius, &options.recall(floor))
            .unwrap(),
        &exact,
    );
    assert!(
        nearest >= floor && within >= floor,
        "{index:?}, k {k}: {nearest} and {within} for {floor}"
    );
    nearest
}

#[test]
fn exact_answers_hold_on_every_tier_at_every_scale_and_offset() {
    type Change = fn(usize, f32) -> f32;
    let changes: [(usize, Change); 7] = [
        (1, |_, x| x),
        (530, |_, x| x),
        (19, |_, x| x + 1e6),
        (19, |_, x| x * 1e-30),
        (19, |_, x| x * 1e30),
        // Two groups far apart, where the bound is loose; and a few rows beyond the range of
        // squares.
        (19, |row, x| x + if row % 2 == 0 { 3e3 } else { -3e3 }),
        (19, |row, x| if row % 23 == 1 { x * 1e36 } else { x }),
    ];
    // Inner products cancel, so they have a test of their own.
    for (metric, (dim, change)) in METRICS[..3]
        .iter()
        .flat_map(|&metric| changes.map(|change| (metric, change)))
    {
        let draw = |rows, seed| -> Vec<f32> {
            clustered(rows, dim, seed)
                .into_iter()
                .enumerate()
                .map(|(at, x)| change(at / dim, x))
                .collect()
        };
        let rows = draw(500, 1);
        let queries = draw(48, 2);
        let index = filled(dim, metric, &rows);
        let close = |found: f32, exact: f64| {
            let rounding = if metric == Metric::Cosine {
                2e-7 * exact.abs().sqrt() + 1e-14
            } else {
                0.0
            };
            (f64::from(found) - exact).abs() <= 2e-6 * exact + rounding
        };
        let truth = queries.chunks(dim).map(|query| {
            rows.chunks(dim)
                .map(|row| distance(metric, query, row))
                .collect()
        });
        let truth: Vec<Vec<f64>> = truth.collect();
        for tier in Tier::available() {
            Context::new().tier(tier).run(|| {
                let nearest = index.search(&queries, 7).unwrap();
                for (query, (ids, distances)) in nearest.iter().enumerate() {
                    let mut sorted = truth[query].clone();
                    sorted.sort_by(f64::total_cmp);
                    for rank in 0..7 {
                        let found = distances[rank];
                        let own = truth[query][ids[rank] as usize];
                        assert!(
                            close(found, own) && close(found, sorted[rank]),
                            "{metric} {dim} {found} {own}"
                        );
                    }
                    let alone = index.search(&queries[query * dim..][..dim], 7).unwrap();
                    assert_eq!(alone.get(0), nearest.get(query));
                }
                let within = index
                    .range_search(&queries, nearest.distances()[6])
                    .unwrap();
                assert_eq!(
                    within.ids()[..7],
                    nearest.ids()[..7],
                    "the radius is inclusive"
                );
                let few = index
                    .range_search(&queries[..5 * dim], nearest.distances()[6])
                    .unwrap();
                assert!(few.iter().eq(within.iter().take(5)));
            });
        }
    }
}

#[test]
fn recall_is_a_floor_for_other_goals_filters_and_later_rows() {
    let dim = 48;
    let rows = clustered(8000, dim, 1);
    let sample = clustered(600, dim, 2);
    let queries = clustered(200, dim, 3);
    for metric in METRICS {
        let mut index = filled(dim, metric, &rows[..7000 * dim]);
        let all = SearchOptions::new();
        let radius = index.search(&queries[..dim], 10).unwrap().distances()[9];
        index
            .tune(
                &TuneOptions::within(radius)
                    .recall(0.9)
                    .queries((&sample).into()),
            )
            .unwrap();
        let plan = index
            .tune(
                &TuneOptions::nearest(10)
                    .recall(0.9)
                    .queries((&sample).into()),
            )
            .unwrap();
        assert!(
            plan.method() == "cells" && plan.candidates() < 300.0,
            "{plan}"
        );
        assert!(
            assert_floor(&index, &queries, 10, 0.9, all) < 0.99,
            "the cells were not used"
        );
        for (k, floor) in [(1, 0.9), (4, 0.5), (50, 0.95), (10, 0.99), (300, 0.9)] {
            assert_floor(&index, &queries, k, floor, all);
        }
        let far_side: Vec<u64> = (0..7000)
            .filter(|&row| rows[row as usize * dim] > 0.0)
            .collect();
        assert_floor(&index, &queries, 10, 0.9, all.allow(&far_side));

        // The nearest rows of some queries go, too few to bring on a new tuning, and rows unlike
        // the old ones come.
        index
            .remove(index.search(&queries[..16 * dim], 25).unwrap().ids())
            .unwrap();
        assert_floor(&index, &queries[..16 * dim], 10, 0.8, all);
        let unlike: Vec<f32> = rows[7000 * dim..].iter().map(|value| 0.5 - value).collect();
        index.add(&unlike[..403 * dim]).unwrap();
        assert_floor(&index, &queries, 10, 0.9, all);
        assert_floor(&index, &unlike[390 * dim..600 * dim], 1, 0.9, all);
    }
}

#[test]
fn an_index_tunes_itself_again_as_it_grows_and_shrinks() {
    let dim = 40;
    let all = SearchOptions::new();
    let rows = clustered(6000, dim, 1);
    let queries = clustered(200, dim, 2);
    let mut index = VectorIndex::new(dim, Metric::Euclidean).unwrap();
    assert_eq!(
        index
            .tune(&TuneOptions::nearest(5).recall(0.9))
            .unwrap()
            .method(),
        "scan"
    );
    rows.chunks(3000 * dim)
        .for_each(|rows| index.add(rows).unwrap());
    assert_eq!(index.plans()[0].method(), "cells");
    assert_floor(&index, &queries, 5, 0.9, all);
    assert_eq!(index.remove(&(0..2000).collect::<Vec<_>>()).unwrap(), 2000);
    assert_floor(&index, &queries, 5, 0.9, all);
    assert_eq!(index.vector(2000).unwrap(), rows[2000 * dim..2001 * dim]);
    for budget in [0, 150_000] {
        let plan = index
            .tune(&TuneOptions::nearest(5).recall(0.9).memory(budget))
            .unwrap();
        assert!(
            plan.memory() <= budget && (plan.method() == "scan") == (budget == 0),
            "{plan}"
        );
    }
}

#[test]
fn cells_serve_awkward_data() {
    type Change = fn(usize, f32) -> f32;
    let changes: [Change; 5] = [
        |_, x| x + 1e5,
        |_, x| x * 1e-30,
        |row, x| if row % 100 == 1 { x * 1e36 } else { x },
        |row, x| x + (row % 3) as f32 * 1e5,
        |_, x| (x / 3.0).round(),
    ];
    for change in changes {
        let draw = |rows, seed| -> Vec<f32> {
            clustered(rows, 40, seed)
                .into_iter()
                .enumerate()
                .map(|(at, x)| change(at / 40, x))
                .collect()
        };
        let mut index = filled(40, Metric::Euclidean, &draw(4000, 1));
        tune_cells(&mut index, 5, &draw(300, 2));
        assert_floor(&index, &draw(200, 3), 5, 0.9, SearchOptions::new());
    }
}

#[test]
fn a_saved_index_answers_alike_on_any_tier_and_can_change() {
    let dim = 40;
    let folder = tempfile::tempdir().unwrap();
    let rows = clustered(5000, dim, 1);
    let queries = clustered(100, dim, 2);
    let path = folder.path().join("index");
    let mut index = filled(dim, Metric::Cosine, &rows[..4900 * dim]);
    index
        .tune(
            &TuneOptions::nearest(5)
                .recall(0.8)
                .queries((&clustered(300, dim, 3)).into()),
        )
        .unwrap();
    index.add(&rows[4900 * dim..4950 * dim]).unwrap();
    index.save(&path).unwrap();
    nearbit::verify(&path).unwrap();
    let nearbit::Saved::VectorIndex(mut opened) = nearbit::open(&path).unwrap() else {
        panic!("another kind")
    };
    assert_eq!(opened.plans(), index.plans());
    for index in [&mut index, &mut opened] {
        index.add(&rows[4950 * dim..]).unwrap();
        index.remove(&[3, 4999]).unwrap();
    }
    let search = |index: &VectorIndex| {
        index
            .search_with(&queries, 5, &SearchOptions::new().recall(0.8))
            .unwrap()
    };
    assert_eq!(
        Context::new().threads(1).run(|| search(&opened)),
        search(&index)
    );
    for tier in Tier::available() {
        Context::new()
            .tier(tier)
            .run(|| assert_floor(&opened, &queries, 5, 0.8, SearchOptions::new()));
    }
    let last = opened
        .search_with(&rows[4900 * dim..], 1, &SearchOptions::new().recall(0.8))
        .unwrap();
    assert!(last.ids()[..99].iter().copied().eq(4900..4999) && last.ids()[99] != 4999);
}

#[test]
fn bad_input_names_its_row_and_adds_nothing() {
    let mut index = VectorIndex::new(2, Metric::Cosine).unwrap();
    index
        .add_with(
            &[1_i8, 0, 0, -1],
            &AddOptions::new().ids(&[9, 4]).labels(&["east", "south"]),
        )
        .unwrap();
    let mut many = vec![1.0_f32; 100_000];
    many[99_998..].fill(0.0);
    for (error, expected) in [
        (index.add(&many).err(), "vectors: row 49999 has only zeros"),
        (
            index.add(&[1.0, 2.0, f64::INFINITY, 0.0]).err(),
            "row 1 has inf in column 0",
        ),
        (
            index.add(Vectors::from(&[1_u8; 6]).with_dim(3)).err(),
            "row 0 has 3 values, expected 2",
        ),
        (
            index
                .add_with(&[1_u8, 1], &AddOptions::new().ids(&[4]))
                .err(),
            "is present",
        ),
        (index.search(&many, 1).err(), "queries: row 49999"),
        (
            index
                .tune(&TuneOptions::nearest(1).queries((&many).into()))
                .err(),
            "queries: row 49999",
        ),
        (
            index.range_search(&[1_u8, 1], f32::NAN).err(),
            "radius: found NaN",
        ),
        (index.search(&[1_u8, 1], 0).err(), "k: found 0"),
    ] {
        let message = error.expect(expected).to_string();
        assert!(message.contains(expected), "{message}");
    }
    index.add(&[-1e-300, 0.0]).unwrap();
    let all = index.search(&[5_u8, 0], usize::MAX).unwrap();
    assert_eq!(
        (all.ids(), all.distances()),
        (&[9, 4, 10][..], &[0.0, 1.0, 2.0][..])
    );
    assert_eq!(index.range_search(&[5_u8, 0], f32::INFINITY).unwrap(), all);
    assert_eq!((index.label(4), index.plans().len()), (Some("south"), 0));
}

#[test]
fn cosine_distances_that_underflow_are_alike_in_any_batch() {
    let tiny = clustered(600, 24, 1).into_iter().enumerate();
    let rows: Vec<f32> = tiny
        .map(|(i, value)| if i % 24 == 0 { 1.0 } else { value * 1e-23 })
        .collect();
    let index = filled(24, Metric::Cosine, &rows);
    let alone = index.range_search(&rows[..24], 0.0).unwrap();
    let batch = index.range_search(&rows[..96 * 24], 0.0).unwrap();
    assert_eq!(alone.get(0), batch.get(0));
}

#[test]
fn queries_whose_neighbours_were_removed_keep_the_floor_after_a_new_tuning() {
    let dim = 48;
    let sample = clustered(600, dim, 2);
    let queries = clustered(40, dim, 3);
    for metric in &METRICS[..3] {
        let mut index = filled(dim, *metric, &clustered(7000, dim, 1));
        let neighbours = index.search(&queries, 25).unwrap();
        index.remove(neighbours.ids()).unwrap();
        tune_cells(&mut index, 10, &sample);
        let recall = recall_of_ten(&index, &queries);
        assert!(recall >= 0.9, "{metric}: {recall}");
    }
}

#[test]
fn near_copies_do_not_make_rows_easy_stand_ins() {
    let dim = 32;
    let mut generator = ChaCha8Rng::seed_from_u64(5);
    for copies in [10, 100] {
        let mut rows = clustered(12_000 / copies, dim, 1).repeat(copies);
        for value in &mut rows {
            *value += generator.random_range(-0.03..0.03);
        }
        let mut index = filled(dim, Metric::Euclidean, &rows);
        tune_cells(&mut index, 10, &[]);
        let recall = recall_of_ten(&index, &clustered(400, dim, 2));
        assert!(recall >= 0.9, "{copies} copies: {recall}");
    }
}

#[test]
fn foreign_queries_work_harder() {
    let dim = 48;
    let mut generator = ChaCha8Rng::seed_from_u64(5);
    let noise: Vec<f32> = (0..200 * dim)
        .map(|_| generator.random_range(-2.0..2.0))
        .collect();
    for metric in METRICS {
        let mut index = filled(dim, metric, &clustered(7000, dim, 1));
        tune_cells(&mut index, 10, &clustered(600, dim, 2));
        let recall = recall_of_ten(&index, &noise);
        assert!(recall >= 0.85, "{metric}: {recall}");
    }
}

/// Clustered rows whose lengths span a factor of `range`.
fn of_unequal_lengths(rows: usize, dim: usize, range: f32, seed: u64) -> Vec<f32> {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    let mut values = clustered(rows, dim, seed);
    for row in values.chunks_mut(dim) {
        let scale = range.powf(generator.random_range(-0.5..0.5));
        row.iter_mut().for_each(|value| *value *= scale);
    }
    values
}

#[test]
fn inner_products_are_exact_for_rows_and_queries_of_any_length() {
    for (dim, range, offset) in [
        (1, 10.0, 0.0),
        (530, 1e3, 0.0),
        (19, 1e36, 0.0),
        (19, 1.0, 1e4),
    ] {
        let mut rows = of_unequal_lengths(300, dim, range, 1);
        rows.iter_mut().for_each(|value| *value += offset);
        rows[..dim].fill(0.0);
        let mut queries = of_unequal_lengths(64, dim, range, 2);
        queries[dim..2 * dim].fill(0.0);
        let index = filled(dim, Metric::Dot, &rows);
        let length = |vector: &[f32]| (-distance(Metric::Dot, vector, vector)).sqrt();
        for tier in Tier::available() {
            Context::new().tier(tier).run(|| {
                let nearest = index.search(&queries, 7).unwrap();
                for (at, query) in queries.chunks(dim).enumerate().take(12) {
                    // A lone query measures every row, and a batch bounds them first.
                    let all = index.search(query, 300).unwrap();
                    assert_eq!(
                        nearest.get(at),
                        Some((&all.ids()[..7], &all.distances()[..7]))
                    );
                    for (&id, &found) in all.ids().iter().zip(all.distances()) {
                        let row = &rows[id as usize * dim..][..dim];
                        let error = f64::from(found) - distance(Metric::Dot, query, row);
                        assert!(error.abs() <= 2e-6 * length(query) * length(row) + 1e-42);
                    }
                }
                let radius = nearest.distances()[6];
                let within = index.range_search(&queries, radius).unwrap();
                assert_eq!(within.get(0), nearest.get(0));
            });
        }
    }
    // The terms overflow, and the sums need not.
    let index = filled(2, Metric::Dot, &[1e30, -1e30, 1e30, 1e30]);
    let found = index.search(&[1e30_f32, 1e30], 2).unwrap();
    assert_eq!(found.distances(), [f32::NEG_INFINITY, 0.0]);
    assert!(index.range_search(&[1_u8, 1], f32::NAN).is_err());
}

#[test]
fn inner_products_keep_the_floor_with_unequal_lengths_and_negative_radii() {
    let dim = 48;
    for range in [1.0, 10.0, 1e4] {
        let queries = of_unequal_lengths(300, dim, range, 2);
        let mut index = filled(dim, Metric::Dot, &of_unequal_lengths(6000, dim, range, 1));
        let radius = index.search(&queries[..dim], 10).unwrap().distances()[9];
        force_vector_cells(&mut index, &TuneOptions::within(radius).recall(0.9)).unwrap();
        tune_cells(&mut index, 10, &[]);
        assert_floor(&index, &queries, 10, 0.9, SearchOptions::new());

        // Later rows that are longer than any that were calibrated.
        let mut longer = of_unequal_lengths(300, dim, range, 3);
        longer.iter_mut().for_each(|value| *value *= 3.0);
        index.add(&longer).unwrap();
        assert_floor(&index, &queries, 10, 0.9, SearchOptions::new());
        let opened = VectorIndex::from_bytes(&index.to_bytes().unwrap()).unwrap();
        assert_eq!(opened.metric(), Metric::Dot);
        assert!(radius < 0.0 && opened.plans()[1].to_string().contains(&radius.to_string()));
        assert_floor(&opened, &queries, 10, 0.9, SearchOptions::new());
    }
}
