//! Any codes, changes and Tversky weights, scanned or through planes, against exact fractions.

#![no_main]

#[path = "../../tests/it/fractions.rs"]
mod fractions;
#[path = "../../tests/it/reference.rs"]
mod reference;

use arbitrary::Arbitrary;
use fractions::{JACCARD, Ranked, Tenths, check};
use nearbit::internals::{Method, force};
use nearbit::{AddOptions, Context, JaccardIndex, SearchOptions, Tier, TuneOptions};
use reference::{Random, Reference, SHAPES};

#[derive(Arbitrary, Debug)]
struct Case {
    bits: u16,
    seed: u8,
    /// The rows that are made up. Those in `bytes` come first.
    rows: u16,
    tuned_after: Option<u16>,
    removed_one_in: Option<u8>,
    allowed_one_in: Option<u8>,
    reopen: bool,
    k: u8,
    batch: u8,
    tenths: Option<(u8, u8)>,
    bytes: Vec<u8>,
}

libfuzzer_sys::fuzz_target!(|case: Case| {
    let mut random = Random(case.seed.into());
    let tier = random.pick(&Tier::available());
    Context::new()
        .threads(1)
        .tier(tier)
        .run(|| play(&case, &mut random));
});

fn play(case: &Case, random: &mut Random) {
    let bits = usize::from(case.bits) % 600 + 1;
    let stride = bits.div_ceil(8);
    let shape = random.pick(&SHAPES);
    let mut codes = case.bytes[..case.bytes.len() / stride * stride].to_vec();
    codes.extend(random.codes(shape, bits, usize::from(case.rows) % 1200 + 1));
    let ids = random.ids(codes.len() / stride);
    let one_in = |step: u8| {
        ids.iter()
            .copied()
            .step_by(usize::from(step) + 1)
            .collect::<Vec<_>>()
    };

    let mut index = JaccardIndex::new(bits).unwrap();
    force(&mut index, Method::Planes);
    let early = case.tuned_after.map_or(0, usize::from).min(ids.len());
    index
        .add_with(
            &codes[..early * stride],
            &AddOptions::new().ids(&ids[..early]),
        )
        .unwrap();
    if case.tuned_after.is_some() {
        index
            .tune(&TuneOptions::nearest(3).queries(&codes[..stride]))
            .unwrap();
    }
    index
        .add_with(
            &codes[early * stride..],
            &AddOptions::new().ids(&ids[early..]),
        )
        .unwrap();
    let removed = case.removed_one_in.map(one_in).unwrap_or_default();
    index.remove(&removed).unwrap();
    if case.reopen {
        index = JaccardIndex::from_bytes(&index.to_bytes().unwrap()).unwrap();
        force(&mut index, Method::Planes);
    }

    let allowed = case.allowed_one_in.map(one_in);
    let options = allowed
        .as_ref()
        .map_or(SearchOptions::new(), |ids| SearchOptions::new().allow(ids));
    let admitted = Reference::new(bits, &codes, ids.iter().copied())
        .only(|id| !removed.contains(&id) && allowed.as_ref().is_none_or(|ids| ids.contains(&id)));
    let queries = [
        &codes[..stride],
        &random.near(&codes, bits, usize::from(case.batch) % 40, 4),
    ]
    .concat();
    let weights = case.tenths.map_or(JACCARD, |(alpha, beta)| {
        Tenths(u64::from(alpha) % 40, u64::from(beta) % 40)
    });
    let ranked = Ranked::new(&admitted, &queries, weights);
    check(
        &index,
        &queries,
        &ranked,
        usize::from(case.k) + 1,
        options,
        weights,
    );
}
