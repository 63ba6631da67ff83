//! `JaccardIndex` against exact fractions: scanned, in batches and through stored planes.

use nearbit::internals::{Method, force, segments};
use nearbit::{
    AddOptions, Context, ErrorKind, Index, JaccardIndex, JoinOptions, Pairs, Saved, SearchOptions,
    TuneOptions,
};

use crate::fractions::{JACCARD, Ranked, Tenths, answers, check};
use crate::reference::{Random, Reference, SHAPES, Shape, on_every_tier};

const WEIGHTS: [Tenths; 6] = [
    Tenths(10, 0),
    Tenths(0, 10),
    Tenths(7, 3),
    Tenths(5, 5),
    Tenths(0, 0),
    Tenths(30, 1),
];

fn index_of(reference: &Reference) -> JaccardIndex {
    let (ids, codes): (Vec<u64>, Vec<Vec<u8>>) = reference.rows.iter().cloned().unzip();
    let mut index = JaccardIndex::new(reference.bits).unwrap();
    index
        .add_with(&codes.concat(), &AddOptions::new().ids(&ids))
        .unwrap();
    index
}

fn with_planes(index: &JaccardIndex) -> JaccardIndex {
    let mut index = index.clone();
    force(&mut index, Method::Planes);
    assert_eq!(
        index.tune(&TuneOptions::nearest(5)).unwrap().method(),
        "planes"
    );
    index
}

/// Codes that have about `density` of their bits set, the first bits more often than the last.
fn fingerprints(random: &mut Random, bits: usize, rows: usize, density: f64) -> Vec<u8> {
    let mut codes = vec![0; rows * bits.div_ceil(8)];
    for code in codes.chunks_mut(bits.div_ceil(8)) {
        let draws = (-(1.0 - density).ln() * bits as f64) as usize;
        for _ in 0..draws / 2 + random.below(draws + 1) {
            let span = if random.below(3) == 0 {
                bits.div_ceil(16)
            } else {
                bits
            };
            let bit = random.below(span);
            code[bit / 8] |= 0x80 >> (bit % 8);
        }
    }
    codes
}

/// One query alone and a batch, on every tier, by the scan and by planes that each tier built.
fn check_every_way(random: &mut Random, bits: usize, codes: &[u8]) {
    let stride = bits.div_ceil(8);
    let reference = Reference::new(bits, codes, random.ids(codes.len() / stride));
    let index = index_of(&reference);
    let mut queries = random.near(codes, bits, 4, 3);
    queries.extend([vec![0; stride], vec![0xFF; stride]].concat());
    let k = random.pick(&[1, 10, 70]);
    for weights in [JACCARD, random.pick(&WEIGHTS)] {
        let ranked = Ranked::new(&reference, &queries, weights);
        // The scan turns the rows into planes only for a large batch.
        let repeated = Ranked(ranked.0.iter().cycle().take(36).cloned().collect());
        let mut planes = with_planes(&index);
        on_every_tier(|_| {
            for (query, all) in queries.chunks(stride).zip(&ranked.0).step_by(2) {
                for index in [&index, &planes] {
                    check(
                        index,
                        query,
                        &Ranked(vec![all.clone()]),
                        k,
                        SearchOptions::new(),
                        weights,
                    );
                }
            }
            check(
                &index,
                &queries.repeat(6),
                &repeated,
                k,
                SearchOptions::new(),
                weights,
            );
            planes = with_planes(&index);
            check(&planes, &queries, &ranked, k, SearchOptions::new(), weights);
        });
    }
}

#[test]
fn every_density_is_exact() {
    let mut random = Random(1);
    for (bits, density) in [
        (2048, 0.001),
        (1024, 0.02),
        (881, 0.15),
        (167, 0.5),
        (300, 0.9),
    ] {
        let codes = fingerprints(&mut random, bits, 1700, density);
        check_every_way(&mut random, bits, &codes);
    }
}

#[test]
fn every_width_and_shape_is_exact() {
    let mut random = Random(2);
    for (number, bits) in [
        1, 7, 8, 33, 64, 65, 100, 128, 129, 255, 256, 257, 520, 1000, 4100,
    ]
    .into_iter()
    .enumerate()
    {
        let rows = random.pick(&[1, 17, 511, 512, 513, 1100]);
        let codes = random.codes(SHAPES[number % SHAPES.len()], bits, rows);
        check_every_way(&mut random, bits, &codes);
    }
}

#[test]
fn fractions_that_round_to_one_float_are_told_apart() {
    let code = |ones: std::ops::Range<usize>| {
        let mut code = vec![0u8; 8192];
        ones.for_each(|bit| code[bit / 8] |= 0x80 >> (bit % 8));
        code
    };
    // The similarities are 21,845 / 65,534 and 21,844 / 65,531, which is more by 1 / (65,534 ×
    // 65,531).
    let query = code(0..30_000);
    let rows = [code(30_000 - 21_845..65_534), code(30_000 - 21_844..65_531)].concat();
    let index = index_of(&Reference::new(65_536, &rows, 0..));
    on_every_tier(|_| {
        for index in [&index, &with_planes(&index)] {
            let found = index.search(&query, 2).unwrap();
            assert_eq!(found.distances()[0], found.distances()[1]);
            assert_eq!(found.ids(), [1, 0]);
        }
    });
}

#[test]
fn a_radius_takes_in_the_rows_at_its_very_edge() {
    let mut index = JaccardIndex::new(16).unwrap();
    index.add(&[0xFE, 0x00, 0xFC, 0x00, 0x00, 0x00]).unwrap();
    for radius in [0.3, 1.0 - 0.7, f64::from(0.3_f32), f64::from(1.0 - 0.7_f32)] {
        assert_eq!(
            answers(&index.range_search(&[0xFF, 0xC0], radius).unwrap()),
            [[(0.3, 0)]]
        );
    }
    assert!(
        index
            .range_search(&[0xFF, 0xC0], 0.299_999)
            .unwrap()
            .ids()
            .is_empty()
    );
    assert_eq!(
        index.range_search(&[0, 0], 1.0).unwrap().distances(),
        [1.0; 3]
    );
    assert!(index.range_search(&[0, 0], 0.999).unwrap().ids().is_empty());
}

#[test]
fn changes_filters_and_files_keep_the_answers() {
    let mut random = Random(3);
    let codes = fingerprints(&mut random, 512, 30_000, 0.05);
    let queries = random.near(&codes, 512, 5, 6);
    let (first, later) = codes.split_at(64 * 26_000);
    let mut index = JaccardIndex::new(512).unwrap();
    index.add(first).unwrap();
    let plan = index.tune(&TuneOptions::within(0.3)).unwrap();
    assert!(
        plan.method() == "planes" && plan.to_string().contains("radius 0.3,"),
        "{plan}"
    );
    later
        .chunks(64 * 250)
        .for_each(|rows| index.add(rows).unwrap());
    index
        .remove(&(0..30_000).step_by(11).collect::<Vec<u64>>())
        .unwrap();
    assert!(segments(&index).len() > 1);

    let Saved::JaccardIndex(opened) = Saved::from_bytes(&index.to_bytes().unwrap()).unwrap() else {
        panic!("another kind was read");
    };
    assert_eq!(opened.plans(), index.plans());
    let live = Reference::new(512, &codes, 0..).only(|id| id % 11 != 0);
    for one_in in [1, 2, 300] {
        let allowed: Vec<u64> = (0..30_000).step_by(one_in).collect();
        let ranked = Ranked::new(&live.only(|id| id % one_in as u64 == 0), &queries, JACCARD);
        let options = if one_in == 1 {
            SearchOptions::new()
        } else {
            SearchOptions::new().allow(&allowed)
        };
        check(&index, &queries, &ranked, 10, options, JACCARD);
        check(&opened, &queries, &ranked, 10, options, JACCARD);
        let mut untuned = index_of(&live);
        force(&mut untuned, Method::Scan);
        let repeated = Ranked(ranked.0.iter().cycle().take(100).cloned().collect());
        Context::new().threads(2).run(|| {
            check(
                &untuned,
                &queries.repeat(20),
                &repeated,
                10,
                options,
                JACCARD,
            )
        });
    }
    let error = Index::from_bytes(&index.to_bytes().unwrap()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidFile);
}

#[test]
fn tuning_at_most_doubles_the_memory_of_fingerprints() {
    let codes = fingerprints(&mut Random(4), 2048, 512 * 41, 0.02);
    let mut index = JaccardIndex::new(2048).unwrap();
    index.add(&codes).unwrap();
    let plan = index.tune(&TuneOptions::nearest(10)).unwrap();
    assert!(
        plan.method() == "planes" && plan.memory() <= codes.len() as u64,
        "{plan}"
    );
    let smaller = TuneOptions::nearest(10).memory(plan.memory() - 1);
    assert_eq!(index.tune(&smaller).unwrap().method(), "scan");
}

#[test]
fn bad_weights_and_radii_are_refused() {
    let index = index_of(&Reference::new(
        8,
        &Random(5).codes(Shape::Noise, 8, 3),
        0..,
    ));
    for (alpha, beta) in [(-0.1, 1.0), (1.0, f64::NAN), (f64::INFINITY, 0.0)] {
        let error = index
            .search_with(&[1], 1, &SearchOptions::new().tversky(alpha, beta))
            .unwrap_err();
        assert!(error.to_string().starts_with("tversky: found"), "{error}");
    }
    for radius in [-0.1, f64::NAN] {
        assert_eq!(
            index.range_search(&[1], radius).unwrap_err().kind(),
            ErrorKind::InvalidArgument
        );
    }
    let options = SearchOptions::new().tversky(1.0, 0.0);
    let error = Index::new(8)
        .unwrap()
        .search_with(&[1], 1, &options)
        .unwrap_err();
    assert!(error.to_string().contains("JaccardIndex"), "{error}");
}

#[test]
fn joins_find_what_searches_do() {
    let mut random = Random(6);
    for (bits, density, rows, radius) in [
        (256, 0.02, 2700, 0.5),
        (40, 0.6, 2200, 0.25),
        (64, 0.1, 300, 0.6),
    ] {
        let codes = fingerprints(&mut random, bits, rows, density);
        let ids = random.ids(rows);
        let mut index = index_of(&Reference::new(bits, &codes, ids.iter().copied()));
        index.remove(&ids[..20]).unwrap();
        let mut expected = Vec::new();
        let found = answers(&index.range_search(&codes, radius).unwrap());
        for (&left, found) in ids.iter().zip(found).skip(20) {
            expected.extend(
                found
                    .into_iter()
                    .map(|(distance, right)| (left, right, distance)),
            );
        }
        expected.sort_by_key(|&(left, right, _)| (left, right));
        let listed = |pairs: Pairs<f32>| -> Vec<_> {
            pairs
                .iter()
                .map(|pair| (pair.left, pair.right, pair.distance))
                .collect()
        };
        let across = index
            .pairs_between(&index, radius, &JoinOptions::new())
            .unwrap();
        assert!(listed(across) == expected, "{bits} bits");
        expected.retain(|&(left, right, _)| left < right);
        assert!(!expected.is_empty());
        on_every_tier(|tier| {
            assert!(
                listed(index.pairs(radius).unwrap()) == expected,
                "{tier}, {bits} bits"
            )
        });
    }
}
