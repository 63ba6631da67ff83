//! Pairs and clusters, under any plan and on every tier, against all pairs measured one by one.

#![no_main]

use arbitrary::Arbitrary;
use nearbit::{AddOptions, Context, Index, Tier};

#[derive(Arbitrary, Debug)]
struct Case {
    bits: u16,
    radius: u8,
    plan: u8,
    tier: u8,
    /// Ids are multiples of one more than this, modulo a prime.
    scramble: u8,
    rows: Vec<Row>,
}

/// An earlier row, changed, so that near and equal codes are common.
#[derive(Arbitrary, Debug)]
struct Row {
    source: u8,
    change: Change,
    removed: u8,
}

#[derive(Arbitrary, Debug)]
enum Change {
    None,
    Flip(u16),
    Scatter(u8),
}

libfuzzer_sys::fuzz_target!(|case: Case| {
    let bits = usize::from(case.bits) % 600 + 1;
    let radius = u32::from(case.radius) % 24;
    let mut codes: Vec<Vec<u8>> = vec![vec![0; bits.div_ceil(8)]];
    for row in case.rows.iter().take(250) {
        let mut code = codes[usize::from(row.source) % codes.len()].clone();
        let mut flip = |at: usize| code[at % bits / 8] ^= 0x80 >> (at % bits % 8);
        match row.change {
            Change::None => {}
            Change::Flip(at) => flip(at.into()),
            Change::Scatter(step) => {
                (0..=usize::from(step)).for_each(|i| flip(i * i * usize::from(step) + i))
            }
        }
        codes.push(code);
    }
    let ids: Vec<u64> = (0..codes.len() as u64)
        .map(|row| row * (u64::from(case.scramble) + 1) % 257)
        .collect();
    let removed: Vec<u64> = case
        .rows
        .iter()
        .zip(&ids)
        .filter(|(row, _)| row.removed > 230)
        .map(|(_, &id)| id)
        .collect();
    let mut index = Index::new(bits).unwrap();
    index
        .add_with(&codes.concat(), &AddOptions::new().ids(&ids))
        .unwrap();
    index.remove(&removed).unwrap();

    let mut live: Vec<_> = ids
        .iter()
        .copied()
        .zip(&codes)
        .filter(|(id, _)| !removed.contains(id))
        .collect();
    live.sort();
    let mut pairs = Vec::new();
    let mut leaders = live.iter().map(|&(id, _)| id).collect::<Vec<_>>();
    for (i, &(left, a)) in live.iter().enumerate() {
        for (j, &(right, b)) in live.iter().enumerate().skip(i + 1) {
            let distance: u32 = a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones()).sum();
            if distance <= radius {
                pairs.push((left, right, distance));
                let low = leaders[i].min(leaders[j]);
                let high = leaders[i].max(leaders[j]);
                if low != high {
                    leaders
                        .iter_mut()
                        .filter(|leader| **leader == high)
                        .for_each(|leader| *leader = low);
                }
            }
        }
    }

    let tiers: Vec<Tier> = Tier::available().into_iter().collect();
    let context = Context::new()
        .threads(1)
        .tier(tiers[usize::from(case.tier) % tiers.len()]);
    let (found, clusters) = context
        .run(|| nearbit::internals::join(&index, radius, case.plan.into()))
        .unwrap();
    assert!(
        found
            .iter()
            .map(|pair| (pair.left, pair.right, pair.distance))
            .eq(pairs)
    );
    assert!(
        clusters
            .iter()
            .eq(live.iter().map(|&(id, _)| id).zip(leaders))
    );
});
