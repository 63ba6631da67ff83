//! Every Hamming kernel, on every tier, against the scalar reference.

#![no_main]

#[path = "../../tests/it/reference.rs"]
mod reference;

use arbitrary::Arbitrary;
use nearbit::internals::{self, Way};
use reference::{Random, Reference, SHAPES, answers, on_every_tier};

#[derive(Arbitrary, Debug)]
struct Case<'a> {
    bits: u16,
    wide: bool,
    rows: u16,
    queries: u8,
    k: u8,
    radius: u16,
    seed: u8,
    /// Laid over the queries and the first rows.
    bytes: &'a [u8],
}

libfuzzer_sys::fuzz_target!(|case: Case<'_>| {
    let bits = usize::from(case.bits) % if case.wide { 9000 } else { 600 } + 1;
    let mut random = Random(case.seed.into());
    let stride = bits.div_ceil(8);
    let count = usize::from(case.queries) % 6 + 1;
    let skew = usize::from(case.seed) % 5;
    let rows = usize::from(case.rows) % (1 + (12_000 / stride).min(1100));
    let shape = random.pick(&SHAPES);
    // The rows end where their allocation does, so that the sanitizer sees any read past them.
    let mut bytes = [vec![0; skew], random.codes(shape, bits, count + rows)]
        .concat()
        .into_boxed_slice();
    bytes
        .iter_mut()
        .zip(case.bytes)
        .for_each(|(byte, over)| *byte ^= over);
    let (queries, codes) = bytes[skew..].split_at(count * stride);

    let pairs = queries
        .chunks(stride)
        .flat_map(|query| codes.chunks(stride).map(move |code| (query, code)));
    let distances: Vec<u32> = pairs
        .map(|(a, b)| reference::distance(a, b, bits))
        .collect();
    let positions: Vec<u32> = (0..=random.below(12))
        .map(|_| random.below(bits) as u32)
        .collect();
    let key = |code| {
        positions.iter().rev().fold(0, |key, &at| {
            key << 1 | u32::from(reference::bit(code, at as usize))
        })
    };
    let keys: Vec<u32> = codes.chunks(stride).map(key).collect();
    let reference = Reference::new(bits, codes, random.ids(rows));
    let radius = u32::from(case.radius) % (bits as u32 + 1);
    let index = reference.index();
    let k = Some(usize::from(case.k)).filter(|&k| k > 0);
    let expected = k.map_or_else(
        || reference.within(queries, radius),
        |k| reference.nearest(queries, k),
    );

    on_every_tier(|tier| {
        let mut found = vec![0; distances.len()];
        nearbit::distance::many_to_many(queries, codes, bits, &mut found).unwrap();
        assert_eq!(found, distances, "{tier}");
        if rows > 0 {
            assert_eq!(
                nearbit::distance::hamming(&queries[..stride], &codes[..stride], bits).unwrap(),
                distances[0]
            );
        }
        assert_eq!(
            internals::keys(codes, bits, &positions).unwrap(),
            keys,
            "{tier}"
        );
        for way in [Way::Rows, Way::Lanes, Way::Planes] {
            assert_eq!(
                answers(&internals::scan(&index, way, queries, k, radius).unwrap()),
                expected,
                "{tier} {way:?}"
            );
        }
    });
});
