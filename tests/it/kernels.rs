//! Every kernel on every tier against the reference.

use nearbit::distance::{hamming, many_to_many, one_to_many};
use nearbit::internals::{self, Way};
use nearbit::{Context, Index, Tier};

use crate::reference::{self, Random, Reference, SHAPES, Shape, answers, on_every_tier};

const WAYS: [Way; 3] = [Way::Rows, Way::Lanes, Way::Planes];
const WIDE: [usize; 14] = [
    768, 991, 1000, 1024, 1025, 2048, 3969, 4095, 4096, 4097, 7936, 8200, 65_529, 65_536,
];

fn widths() -> impl Iterator<Item = usize> {
    (1..=600).chain(WIDE)
}

#[test]
fn distances_are_right_at_every_width_and_alignment() {
    let mut random = Random(1);
    for bits in widths() {
        let stride = bits.div_ceil(8);
        let rows = random.pick(&[1, 15, 16, 17, 33, 65]);
        let skew = bits % 7;
        let shape = if bits % 2 == 0 && bits < 600 {
            Shape::Noise
        } else {
            random.pick(&[Shape::Noise, Shape::Extreme])
        };
        let bytes = [vec![0; skew], random.codes(shape, bits, rows + 4)].concat();
        let (queries, codes) = bytes[skew..].split_at(4 * stride);
        let pairs = || {
            queries
                .chunks(stride)
                .flat_map(|query| codes.chunks(stride).map(move |code| (query, code)))
        };
        let expected: Vec<u32> = pairs()
            .map(|(a, b)| reference::distance(a, b, bits))
            .collect();
        assert_eq!(
            expected[0],
            reference::distance_by_bit(queries, codes, bits)
        );
        on_every_tier(|tier| {
            let mut found = vec![u32::MAX; expected.len()];
            one_to_many(&queries[..stride], codes, bits, &mut found[..rows]).unwrap();
            assert_eq!(found[..rows], expected[..rows], "{tier}, {bits} bits");
            many_to_many(queries, codes, bits, &mut found).unwrap();
            assert_eq!(found, expected, "{tier}, {bits} bits");
            assert_eq!(
                pairs()
                    .map(|(a, b)| hamming(a, b, bits).unwrap())
                    .collect::<Vec<_>>(),
                expected
            );
        });
    }
}

#[test]
fn the_largest_distances_overflow_no_counter() {
    for bits in [8, 32, 64, 128, 256, 512, 992, 1024, 4096, 8192, 65_536] {
        let codes = [vec![0; bits / 8], vec![0xFF; bits / 8]]
            .concat()
            .repeat(40);
        let reference = Reference::new(bits, &codes, 0..);
        check(&reference, &codes[..bits], 41, bits as u32 - 1);
        check(&reference, &codes[..bits], 1, bits as u32);
    }
}

fn check(reference: &Reference, queries: &[u8], k: usize, radius: u32) {
    let index = reference.index();
    let bits = reference.bits;
    let rows = reference.rows.len();
    let nearest = reference.nearest(queries, k);
    let within = reference.within(queries, radius);
    on_every_tier(|tier| {
        for way in WAYS {
            let found = |k| answers(&internals::scan(&index, way, queries, k, radius).unwrap());
            assert_eq!(
                found(Some(k)),
                nearest,
                "{tier}, {way:?}, {bits} bits, {rows} rows, k {k}"
            );
            assert_eq!(
                found(None),
                within,
                "{tier}, {way:?}, {bits} bits, {rows} rows, radius {radius}"
            );
        }
    });
}

#[test]
fn scans_are_right_at_every_width() {
    let mut random = Random(2);
    for bits in widths() {
        let rows = if bits > 4100 {
            70
        } else {
            random.pick(&[129, 257, 513, 530, 1025])
        };
        let shape = random.pick(&SHAPES);
        let ids = random.ids(rows);
        let codes = random.codes(shape, bits, rows);
        // Queries that are near each other are chained in the plane kernel; the others are not.
        let family = random.near(&codes[..bits.div_ceil(8)], bits, 4, 1 + bits / 6);
        let queries = [
            random.near(&codes, bits, 3, bits / 8),
            family,
            random.codes(Shape::Extreme, bits, 1),
        ]
        .concat();
        let reference = Reference::new(bits, &codes, ids);
        let radius = reference.nearest(&queries[..bits.div_ceil(8)], 5)[0][4].0;
        check(&reference, &queries, random.pick(&[1, 2, 10]), radius);
    }
}

#[test]
fn scans_are_right_around_block_edges_and_with_any_k() {
    let mut random = Random(3);
    let edges = [0, 4, 16, 64, 128, 256, 512, 1024, 2048]
        .into_iter()
        .flat_map(|edge| edge.max(1) - 1..=edge + 1);
    for rows in edges {
        for bits in [5, 64, 250] {
            let shape = random.pick(&SHAPES);
            let ids = random.ids(rows);
            let reference = Reference::new(bits, &random.codes(shape, bits, rows), ids);
            let k = random.pick(&[1, 7, 47, 100, rows.max(1), rows + 1, usize::MAX]);
            check(
                &reference,
                &random.codes(shape, bits, 5),
                k,
                random.below(bits / 2) as u32,
            );
        }
    }
}

#[test]
fn a_long_chain_of_queries_keeps_its_counters_right() {
    let mut random = Random(4);
    for bits in [40, 256, 384, 1000] {
        let codes = random.codes(Shape::Clustered, bits, 1500);
        let queries = random.near(&codes, bits, 300, bits / 10);
        check(
            &Reference::new(bits, &codes, 0..),
            &queries,
            3,
            bits as u32 / 7,
        );
    }
}

#[test]
fn keys_are_the_sampled_bits() {
    let mut random = Random(5);
    for bits in (1..=600).step_by(7).chain(WIDE) {
        let rows = if bits > 5000 {
            70
        } else {
            random.pick(&[1, 17, 64, 100, 1100])
        };
        let codes = random.codes(Shape::Noise, bits, rows);
        let positions: Vec<u32> = (0..=random.below(32))
            .map(|_| random.below(bits) as u32)
            .collect();
        let key = |code| {
            positions.iter().rev().fold(0, |key, &at| {
                key << 1 | u32::from(reference::bit(code, at as usize))
            })
        };
        let expected: Vec<u32> = codes.chunks(bits.div_ceil(8)).map(key).collect();
        on_every_tier(|tier| {
            assert_eq!(
                internals::keys(&codes, bits, &positions).unwrap(),
                expected,
                "{tier}, {bits}"
            )
        });
    }
}

#[test]
fn wrong_lengths_are_named() {
    let message = |result: nearbit::Result<()>| result.unwrap_err().to_string();
    assert_eq!(
        message(hamming(&[0], &[0, 0], 8).map(drop)),
        "b: found 2 bytes, expected 1 for a code of 8 bits"
    );
    assert_eq!(
        message(hamming(&[], &[], 0).map(drop)),
        "bits: found 0, expected 1 to 65536"
    );
    assert_eq!(
        message(many_to_many(&[0; 4], &[0; 6], 16, &mut [0; 5])),
        "distances: found room for 5, expected 6 for 2 queries by 3 rows"
    );
    assert!(message(one_to_many(&[0; 2], &[0; 3], 9, &mut [0])).starts_with("rows: found 3 bytes"));
}

/// A bound that counted any bit twice would rule out a row that lies exactly on the radius.
#[test]
fn a_row_on_the_radius_is_found_wherever_its_differences_lie() {
    for (tier, bytes) in Tier::available()
        .into_iter()
        .flat_map(|tier| (1..=66).map(move |bytes| (tier, bytes)))
    {
        let mut index = Index::new(8 * bytes).unwrap();
        index.add(&vec![0; bytes]).unwrap();
        // Query q differs from the row in all of byte q.
        let queries: Vec<u8> = (0..bytes * bytes)
            .map(|at| if at / bytes == at % bytes { 0xFF } else { 0 })
            .collect();
        for way in WAYS {
            let found = Context::new()
                .tier(tier)
                .run(|| internals::scan(&index, way, &queries, None, 8));
            assert_eq!(
                found.unwrap().distances(),
                vec![8; bytes],
                "{tier}, {way:?}, {bytes} bytes"
            );
        }
    }
}
