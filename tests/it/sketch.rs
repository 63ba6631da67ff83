//! `Sketcher` and `Projector`: the same output everywhere, and the statistics that they promise.

use std::f64::consts::PI;

use nearbit::{Context, Projector, SketchOptions, Sketcher, Tier, f16};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Values that need no generator, so that pinned results depend on nearbit alone.
fn pattern(count: usize) -> Vec<f32> {
    (0..count as u32)
        .map(|i| (i.wrapping_mul(i).wrapping_mul(2_654_435_761) >> 24) as f32 - 128.0)
        .collect()
}

fn differing(codes: &[u8]) -> f64 {
    let (a, b) = codes.split_at(codes.len() / 2);
    a.iter()
        .zip(b)
        .map(|(a, b)| f64::from((a ^ b).count_ones()))
        .sum()
}

fn length(values: impl Iterator<Item = f64>) -> f64 {
    values.map(|value| value * value).sum::<f64>().sqrt()
}

fn angle(pair: &[f64]) -> f64 {
    let (a, b) = pair.split_at(pair.len() / 2);
    let from = length(a.iter().copied());
    let to = length(b.iter().copied());
    2.0 * (length(a.iter().zip(b).map(|(a, b)| a / from - b / to)) / 2.0)
        .min(1.0)
        .asin()
}

#[test]
fn output_is_pinned_on_every_tier_batch_and_thread_count() {
    let vectors = pattern(101 * 601);
    for (tier, threads) in Tier::available().into_iter().zip([2, 1, 2]) {
        Context::new().tier(tier).threads(threads).run(|| {
            let options = SketchOptions::new()
                .seed(7)
                .centre(&vectors)
                .orthogonal(true);
            let sketchers = [
                Sketcher::new(601, 77, 0),
                Sketcher::with_options(601, 77, &options),
            ];
            let [plain, centred] = sketchers.map(|sketcher| {
                let sketcher = sketcher.unwrap();
                let codes = sketcher.sketch(&vectors).unwrap();
                assert!(
                    vectors
                        .chunks(601)
                        .flat_map(|row| sketcher.sketch(row).unwrap())
                        .eq(codes.clone())
                );
                assert!(codes.chunks(10).all(|code| code[9] & 7 == 0), "padding");
                let reopened = Sketcher::from_bytes(&sketcher.to_bytes().unwrap()).unwrap();
                assert_eq!(reopened.sketch(&vectors).unwrap(), codes);
                crc32fast::hash(&codes)
            });
            let projector = Projector::new(601, 19, 0).unwrap();
            let projected = projector.project(&vectors).unwrap();
            let reopened = Projector::from_bytes(&projector.to_bytes().unwrap()).unwrap();
            assert!(
                vectors
                    .chunks(601)
                    .flat_map(|row| reopened.project(row).unwrap())
                    .eq(projected.clone())
            );
            let projected = crc32fast::hash(bytemuck::cast_slice(&projected));
            assert_eq!(
                [plain, centred, projected],
                [918448611, 3953551017, 238667226],
                "{tier}"
            );
        });
    }
}

#[test]
fn the_type_and_the_scale_of_a_vector_do_not_matter() {
    let sketcher = Sketcher::new(33, 200, 1).unwrap();
    let vectors = pattern(33 * 20);
    let codes = sketcher.sketch(&vectors).unwrap();
    assert_eq!(
        sketcher
            .sketch(
                &vectors
                    .iter()
                    .map(|&x| f16::from_f32(x))
                    .collect::<Vec<_>>()
            )
            .unwrap(),
        codes
    );
    assert_eq!(
        sketcher
            .sketch(&vectors.iter().map(|&x| x as i8).collect::<Vec<_>>())
            .unwrap(),
        codes
    );
    for power in [-1000, -140, -100, 0, 100, 120, 1000] {
        let doubles: Vec<f64> = vectors
            .iter()
            .map(|&x| f64::from(x) * 2_f64.powi(power))
            .collect();
        assert_eq!(sketcher.sketch(&doubles).unwrap(), codes, "{power}");
        if power.abs() < 1000 {
            let singles: Vec<f32> = doubles.iter().map(|&x| x as f32).collect();
            assert_eq!(sketcher.sketch(&singles).unwrap(), codes, "{power}");
        }
    }
    assert_eq!(sketcher.sketch(&[0.0_f32; 33]).unwrap(), [0; 25]);
    let fewer = Sketcher::new(33, 11, 1)
        .unwrap()
        .sketch(&vectors[..33])
        .unwrap();
    assert_eq!(fewer, [codes[0], codes[1] & 0xE0]);
}

#[test]
fn differing_bits_estimate_the_angle_without_bias() {
    // The dimension, and the first vector's value and the second's offset for a column and a draw.
    type Case = (
        &'static str,
        usize,
        fn(usize, f64) -> f64,
        fn(usize, f64) -> f64,
    );
    let cases: [Case; 9] = [
        ("dense", 40, |_, x| x, |_, x| x),
        ("tiny", 40, |_, x| x * 1e-30, |_, x| x * 1e-30),
        ("huge", 40, |_, x| x * 1e30, |_, x| x * 1e30),
        ("close", 40, |_, x| x, |_, x| x * 0.01),
        (
            "sparse",
            40,
            |i, _| f64::from(i == 3),
            |i, x| f64::from(i == 20) * x * 0.05,
        ),
        (
            "opposite",
            3,
            |i, _| f64::from(i == 0),
            |i, _| f64::from(i == 0) * -2.0,
        ),
        ("loud", 40, |i, x| if i == 0 { 1000.0 } else { x }, |_, x| x),
        (
            "loud and long",
            1100,
            |i, x| if i == 0 { 2000.0 } else { x },
            |_, x| x,
        ),
        ("flat and long", 1100, |_, _| 1.0, |_, x| x * 0.1),
    ];
    let mut generator = ChaCha8Rng::seed_from_u64(0);
    for (name, dim, value, offset) in cases {
        for orthogonal in [false, true]
            .into_iter()
            .take(if dim < 100 { 2 } else { 1 })
        {
            let bits = if dim < 100 { 32_768 } else { 4096 };
            let sketcher =
                Sketcher::with_options(dim, bits, &SketchOptions::new().orthogonal(orthogonal))
                    .unwrap();
            // Pairs whose offsets are independent split on nearly independent planes.
            let pairs = if name == "sparse" { 1 } else { 10 };
            let mut found = 0.0;
            let mut expected = 0.0;
            let mut variance = 0.0;
            for _ in 0..pairs {
                let mut pair: Vec<f64> = (0..dim)
                    .map(|i| value(i, generator.random_range(-1.0..1.0)))
                    .collect();
                (0..dim).for_each(|i| {
                    pair.push(pair[i] + offset(i, generator.random_range(-1.0..1.0)))
                });
                let share = angle(&pair) / PI;
                found += differing(
                    &sketcher
                        .sketch(&pair.iter().map(|&x| x as f32).collect::<Vec<_>>())
                        .unwrap(),
                );
                expected += share * bits as f64;
                variance += share * (1.0 - share) * bits as f64;
            }
            // Pairs that share their first vector share the planes that pass near it.
            let shared = if name.starts_with("loud") || name.starts_with("flat") {
                4.0
            } else {
                1.0
            };
            let tolerance = 4.0 * f64::sqrt(variance * shared) + 1e-3;
            assert!(
                (found - expected).abs() <= tolerance,
                "{name}: {found} {expected} {tolerance}"
            );
        }
    }
}

#[test]
fn orthogonal_planes_vary_less_and_a_centre_moves_the_origin() {
    let mut generator = ChaCha8Rng::seed_from_u64(0);
    let pairs: Vec<f64> = (0..2000 * 128)
        .map(|_| generator.random_range(-1.0..1.0))
        .collect();
    let far: Vec<f64> = pairs.iter().map(|value| value + 1e9).collect();
    let error = |options: SketchOptions<'_>, vectors: &[f64]| {
        let codes = Sketcher::with_options(64, 64, &options)
            .unwrap()
            .sketch(vectors)
            .unwrap();
        length(
            codes
                .chunks(16)
                .zip(pairs.chunks(128))
                .map(|(codes, pair)| differing(codes) - angle(pair) / PI * 64.0),
        )
    };
    let plain = error(SketchOptions::new(), &pairs);
    assert!(error(SketchOptions::new().orthogonal(true), &pairs) < 0.85 * plain);
    assert!(error(SketchOptions::new().centre(&far), &far) < 1.1 * plain);
    assert!(error(SketchOptions::new(), &far) > 5.0 * plain);
}

#[test]
fn a_projection_keeps_every_distance() {
    let rows = 60;
    let dim = 700;
    let epsilon = 0.2;
    let out_dim = Projector::dims_for(rows, epsilon, 0.99).unwrap();
    // To first order it is ln(2 * pairs / 0.01) / epsilon^2, which is 319.
    assert!((300..340).contains(&out_dim), "{out_dim}");
    let vectors = pattern(rows * dim);
    let projected = Projector::new(dim, out_dim, 0)
        .unwrap()
        .project(&vectors)
        .unwrap();
    let apart = |values: &[f32], dim: usize, i: usize, j: usize| {
        length((0..dim).map(|at| f64::from(values[i * dim + at] - values[j * dim + at])))
    };
    for (i, j) in (0..rows).flat_map(|i| (0..i).map(move |j| (i, j))) {
        assert!(
            (apart(&projected, out_dim, i, j) / apart(&vectors, dim, i, j) - 1.0).abs() <= epsilon
        );
    }
    assert_eq!(Projector::dims_for(1, 0.1, 0.99).unwrap(), 1);
}

#[test]
fn bad_input_is_refused_by_name() {
    let mut vectors = vec![1.0_f32; 4 * 500];
    (vectors[4 * 321 + 2], vectors[4 * 499]) = (f32::NEG_INFINITY, f32::NAN);
    let doubles: Vec<f64> = vectors.iter().map(|&value| value.into()).collect();
    let sketcher = Sketcher::new(4, 8, 0).unwrap();
    let projector = Projector::new(4, 1, 0).unwrap();
    for (error, expected) in [
        (
            sketcher.sketch(&vectors).err(),
            "row 321 has -inf in column 2",
        ),
        (
            sketcher.sketch(&doubles).err(),
            "row 321 has -inf in column 2",
        ),
        (sketcher.sketch(&vectors[4 * 400..]).err(), "row 99 has NaN"),
        (
            sketcher.sketch(&vectors[..6]).err(),
            "row 1 has 2 values, expected 4",
        ),
        (projector.project(&vectors).err(), "row 321 has -inf"),
        (
            projector.project(&[f32::MAX; 4]).err(),
            "row 0 has values whose projection overflows",
        ),
        (Sketcher::new(0, 8, 0).err(), "dim: found 0"),
        (Sketcher::new(4, 65_537, 0).err(), "bits: found 65537"),
        (
            Sketcher::with_options(4, 8, &SketchOptions::new().centre(&vectors)).err(),
            "centre: row 321",
        ),
        (Projector::new(1 << 20, 1 << 20, 0).err(), "would need"),
        (
            Projector::dims_for(10, f64::NAN, 0.5).err(),
            "epsilon: found NaN",
        ),
        (
            Projector::dims_for(10, 1e-30, 0.5).err(),
            "would need more than",
        ),
    ] {
        let message = error.expect(expected).to_string();
        assert!(message.contains(expected), "{message}");
    }
}
