//! Sketches and searches of real vectors, on every tier, against plain arithmetic in `f64`.

#![no_main]

use arbitrary::Arbitrary;
use nearbit::internals::force_vector_cells;
use nearbit::{
    Context, Metric, Projector, SearchOptions, Sketcher, Store, Tier, TuneOptions, VectorIndex,
};

#[derive(Arbitrary, Debug)]
struct Case {
    job: Job,
    dim: u16,
    rows: u8,
    /// Small values are scaled by two to this power, and shifted by this many thousands.
    power: i8,
    shift: i8,
    /// Any bits at all, put at these places.
    odd: Vec<(u16, f32)>,
    values: Vec<i8>,
}

#[derive(Arbitrary, Debug)]
enum Job {
    Sketch {
        bits: u8,
        seed: u8,
    },
    Search {
        metric: u8,
        store: u8,
        k: u8,
        queries: u8,
        tier: u8,
        cells: bool,
    },
}

fn dot(a: &[f32], b: &[f32]) -> f64 {
    a.iter()
        .zip(b)
        .map(|(&a, &b)| f64::from(a) * f64::from(b))
        .sum()
}

fn distance(metric: Metric, a: &[f32], b: &[f32]) -> f64 {
    let gaps = a
        .iter()
        .zip(b)
        .map(|(&a, &b)| (f64::from(a) - f64::from(b)).abs());
    match metric {
        Metric::Cosine => 1.0 - dot(a, b) / (dot(a, a) * dot(b, b)).sqrt(),
        Metric::Euclidean => gaps.map(|gap| gap * gap).sum::<f64>().sqrt(),
        Metric::Dot => -dot(a, b),
        _ => gaps.sum(),
    }
}

fn sketch(vectors: &[f32], dim: usize, bits: usize, seed: u64) {
    let sketcher = Sketcher::new(dim, bits, seed).unwrap();
    let Ok(codes) = sketcher.sketch(vectors) else {
        return assert!(vectors.iter().any(|value| !value.is_finite()));
    };
    for tier in Tier::available() {
        assert_eq!(
            Context::new()
                .tier(tier)
                .run(|| sketcher.sketch(vectors))
                .unwrap(),
            codes
        );
    }
    // A seed gives a projector the same planes, unrounded and over the root of `bits`.
    let projector = Projector::new(dim, bits, seed).unwrap();
    for (vector, code) in vectors.chunks(dim).zip(codes.chunks(bits.div_ceil(8))) {
        assert_eq!(sketcher.sketch(vector).unwrap(), code);
        let length = dot(vector, vector).sqrt().max(f64::MIN_POSITIVE);
        let unit: Vec<f64> = vector
            .iter()
            .map(|&value| f64::from(value) / length)
            .collect();
        for (bit, product) in projector.project(&unit).unwrap().into_iter().enumerate() {
            let set = code[bit / 8] << (bit % 8) >= 0x80;
            assert!(set == (product > 0.0) || product.abs() * (bits as f32).sqrt() < 0.025);
        }
    }
}

fn search(mut index: VectorIndex, vectors: &[f32], k: usize, queries: usize, cells: bool) {
    let dim = index.dim();
    let metric = index.metric();
    let is_compact = index.store() != Store::Float32;
    if index.add(vectors).is_err() {
        let largest = if is_compact { 1e33 } else { f32::MAX };
        let zero = metric == Metric::Cosine && vectors.chunks(dim).any(|row| dot(row, row) == 0.0);
        return assert!(
            index.is_empty() && (zero || !vectors.iter().all(|value| value.abs() <= largest))
        );
    }
    let queries: Vec<f32> = vectors.iter().rev().take(queries * dim).copied().collect();
    let exact = index.search(&queries, k).unwrap();
    let stored = (0..index.len() as u64).flat_map(|id| index.vector(id).unwrap());
    let stored: Vec<f32> = stored.collect();
    let longest = |rows: &[f32]| {
        let lengths = rows.chunks(dim).map(|row| dot(row, row).sqrt());
        lengths.fold(0.0, f64::max)
    };
    // A product may cancel, and a compact row is measured from its centre, before it is rounded.
    let rounding = match metric {
        Metric::Cosine if is_compact => 1e-5,
        Metric::Cosine => 1e-6,
        Metric::Dot => 1e-5 * longest(&queries) * longest(&stored) + 1e-36,
        _ if is_compact => 1e-5 * longest(&stored) + 1e-40,
        _ => 1e-44,
    };
    let vectors = if is_compact { &stored } else { vectors };
    let close = |found: f32, exact: f64| {
        (f64::from(found) - exact).abs() <= 1e-5 * exact.abs() + rounding
            || found.is_infinite() && exact.abs() + rounding > 3.4e38
    };
    for (query, (ids, distances)) in queries.chunks(dim).zip(exact.iter()) {
        let mut all: Vec<f64> = vectors
            .chunks(dim)
            .map(|row| distance(metric, query, row))
            .collect();
        assert!(
            ids.iter()
                .zip(distances)
                .all(|(&id, &found)| close(found, all[id as usize]))
        );
        all.sort_by(f64::total_cmp);
        assert!(
            ids.len() == k.min(all.len())
                && distances
                    .iter()
                    .zip(all)
                    .all(|(&found, best)| close(found, best))
        );
    }
    if cells {
        force_vector_cells(&mut index, &TuneOptions::nearest(k).recall(0.5)).unwrap();
        let found = index
            .search_with(&queries, k, &SearchOptions::new().recall(0.5))
            .unwrap();
        assert_eq!(found.lims(), exact.lims());
        for (query, (ids, distances)) in queries.chunks(dim).zip(found.iter()) {
            assert!(distances.iter().zip(ids).is_sorted_by(|a, b| a < b));
            let truth = ids
                .iter()
                .map(|&id| distance(metric, query, &vectors[id as usize * dim..][..dim]));
            assert!(
                distances
                    .iter()
                    .zip(truth)
                    .all(|(&found, truth)| close(found, truth))
            );
        }
    }
}

libfuzzer_sys::fuzz_target!(|case: Case| {
    let (dim, rows) = match case.job {
        Job::Sketch { .. } => (
            1 + usize::from(case.dim) % 1100,
            1 + usize::from(case.rows) % 14,
        ),
        Job::Search { .. } => (1 + usize::from(case.dim) % 70, 1 + usize::from(case.rows)),
    };
    let scale = 2_f32.powi(case.power.into());
    let small = case.values.iter().chain(&[1]).cycle().take(dim * rows);
    let mut vectors: Vec<f32> = small
        .map(|&value| (f32::from(value) + 1e3 * f32::from(case.shift)) * scale)
        .collect();
    case.odd
        .iter()
        .take(8)
        .for_each(|&(at, value)| vectors[usize::from(at) % (dim * rows)] = value);
    nearbit_fuzz::alone(|| match case.job {
        Job::Sketch { bits, seed } => {
            sketch(&vectors, dim, 1 + usize::from(bits) % 140, seed.into())
        }
        Job::Search {
            metric,
            store,
            k,
            queries,
            tier,
            cells,
        } => {
            let metric = ["cosine", "euclidean", "manhattan", "dot"][usize::from(metric) % 4];
            let stores = ["float32", "float16", "8bit", "4bit", "2bit", "1bit"];
            let stores = &stores[..if metric == "manhattan" { 2 } else { 6 }];
            let store = stores[usize::from(store) % stores.len()].parse().unwrap();
            let index = VectorIndex::with_store(dim, metric.parse().unwrap(), store).unwrap();
            let tiers = Tier::available();
            let k = 1 + usize::from(k) % 20;
            let queries = usize::from(queries) % 70;
            let context = Context::new().tier(tiers[usize::from(tier) % tiers.len()]);
            context.run(|| search(index, &vectors, k, queries, cells));
        }
    });
});
