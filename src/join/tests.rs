//! Every way to join, on every tier, against all pairs measured one by one.

use std::sync::Mutex;

use rand::RngCore;

use super::edges::Graph;
use super::greedy::Greedy;
use super::hamming::HammingGraph;
use super::pairs::{Listed, stream_pairs};
use super::*;
use crate::support::Context;
use crate::support::random::{self, below};

/// Random codes, copies, near copies of any earlier row or of the first, and some dead bits.
fn collection(bits: usize, rows: usize, flips: usize, seed: u64) -> Vec<u8> {
    let bytes = bits.div_ceil(8);
    let mut generator = random::seeded(seed);
    let mut varying = vec![0xFF; bytes];
    if seed.is_multiple_of(3) {
        generator.fill_bytes(&mut varying);
    }
    varying[bytes - 1] &= 0xFF << (8 * bytes - bits);
    let mut codes = vec![0; rows * bytes];
    generator.fill_bytes(&mut codes);
    codes
        .iter_mut()
        .zip(varying.iter().cycle())
        .for_each(|(byte, varying)| *byte &= varying);
    for row in 1..rows {
        let source = match below(&mut generator, 4) {
            0 => 0,
            1 => below(&mut generator, row),
            _ => continue,
        };
        codes.copy_within(source * bytes..(source + 1) * bytes, row * bytes);
        for _ in 0..below(&mut generator, flips + 1) {
            let bit = below(&mut generator, bits);
            codes[row * bytes + bit / 8] ^= 0x80 >> (bit % 8);
        }
    }
    codes
}

fn all_pairs(codes: &[u8], bits: usize, rows: &[u32], radius: u32) -> Vec<(u32, u32, u32)> {
    let code = |row: u32| &codes[row as usize * bits.div_ceil(8)..][..bits.div_ceil(8)];
    let distance = |a, b| {
        code(a)
            .iter()
            .zip(code(b))
            .map(|(a, b)| (a ^ b).count_ones())
            .sum()
    };
    let pairs = rows
        .iter()
        .enumerate()
        .flat_map(|(at, &a)| rows[at + 1..].iter().map(move |&b| (a, b)));
    pairs
        .map(|(a, b)| (a, b, distance(a, b)))
        .filter(|pair| pair.2 <= radius)
        .collect()
}

/// Spreads the lowest row along the pairs until nothing changes.
pub(super) fn lowest_rows(rows: usize, pairs: &[(u32, u32, u32)]) -> Vec<u32> {
    let (mut lowest, mut before): (Vec<u32>, _) = ((0..rows as u32).collect(), Vec::new());
    while lowest != before {
        before.clone_from(&lowest);
        for &(a, b, _) in pairs {
            let low = lowest[a as usize].min(lowest[b as usize]);
            (lowest[a as usize], lowest[b as usize]) = (low, low);
        }
    }
    lowest
}

fn check(bits: usize, count: usize, radius: u32, seed: u64, method: Method) {
    let packed = collection(bits, count, radius.min(200) as usize + 2, seed);
    let rows: Vec<u32> = (0..count as u32).filter(|row| row % 11 != 5).collect();
    let expected = all_pairs(&packed, bits, &rows, radius);
    let lowest = lowest_rows(count, &expected);
    let codes = Rows::new(packed[..].into(), bits);
    for (number, tier) in Tier::available().into_iter().enumerate() {
        let case = format!("{bits} bits, {count} rows, radius {radius}, seed {seed}, {tier:?}");
        Context::new()
            .tier(tier)
            .threads((seed as usize + number) % 2)
            .run(|| {
                let streamed = Mutex::new(Vec::new());
                let keep = |edges: &[Edge]| {
                    let pairs = edges
                        .iter()
                        .map(|edge| (edge.a.min(edge.b), edge.a.max(edge.b), edge.distance));
                    streamed.lock().unwrap().extend(pairs);
                    Ok(())
                };
                stream_pairs(codes, rows.clone(), radius, method, &keep).unwrap();
                let mut streamed = streamed.into_inner().unwrap();
                streamed.sort_unstable();
                assert!(streamed == expected, "streamed pairs: {case}");

                let listed = Listed::of_codes(codes, rows.clone(), radius, method).unwrap();
                let ranks = |edge: Edge| (edge.a.min(edge.b), edge.a.max(edge.b));
                let (left, right, distances) = listed
                    .into_sorted(count, ranks, u64::from, u64::from)
                    .unwrap();
                let sorted =
                    (0..left.len()).map(|i| (left[i] as u32, right[i] as u32, distances[i]));
                assert!(sorted.eq(expected.iter().copied()), "sorted pairs: {case}");

                assert!(
                    components(codes, rows.clone(), radius, method).unwrap() == lowest,
                    "clusters: {case}"
                );

                // These add no kernel of their own, so one tier will do.
                if number > 0 {
                    return;
                }
                let graph = HammingGraph {
                    codes,
                    radius,
                    method,
                };
                check_two_sets(graph, &rows, &expected, &case);
                check_dedup(&rows, &expected, &case, |order| {
                    (graph.degrees(&rows).unwrap(), graph.dedup(order).unwrap())
                });
            });
    }
}

fn check_two_sets(graph: HammingGraph<'_>, rows: &[u32], pairs: &[(u32, u32, u32)], case: &str) {
    let is_left = |row: &u32| row.is_multiple_of(3);
    let (left, right): (Vec<u32>, Vec<u32>) = rows.iter().partition(|row| is_left(row));
    let found = Mutex::new(Vec::new());
    let keep = |edges: &[Edge]| {
        assert!(edges.iter().all(|edge| is_left(&edge.a)), "sides: {case}");
        let pairs = edges
            .iter()
            .map(|edge| (edge.a.min(edge.b), edge.a.max(edge.b), edge.distance));
        found.lock().unwrap().extend(pairs);
        Ok(())
    };
    graph.between(&left, &right, &keep).unwrap();
    let mut found = found.into_inner().unwrap();
    found.sort_unstable();
    let expected = pairs.iter().filter(|(a, b, _)| is_left(a) != is_left(b));
    assert!(found.iter().eq(expected), "two sets: {case}");
}

/// `dedup` takes an order of preference, and gives the rows' degrees and its decisions.
pub(super) fn check_dedup(
    rows: &[u32],
    pairs: &[(u32, u32, u32)],
    case: &str,
    dedup: impl FnOnce(Vec<u32>) -> (Vec<u32>, Greedy<u32>),
) {
    let mut order = rows.to_vec();
    order.sort_by_key(|row| row % 7);
    let (found_degrees, found) = dedup(order.clone());
    let count = found_degrees.len();
    let mut neighbours = vec![Vec::new(); count];
    for &(a, b, distance) in pairs {
        neighbours[a as usize].push((b, distance));
        neighbours[b as usize].push((a, distance));
    }
    let degrees: Vec<u32> = neighbours.iter().map(|near| near.len() as u32).collect();
    assert!(found_degrees == degrees, "degrees: {case}");

    let mut expected = vec![None; count];
    for &row in &order {
        if expected[row as usize].is_none() {
            expected[row as usize] = Some((row, 0));
            for &(other, distance) in &neighbours[row as usize] {
                expected[other as usize].get_or_insert((row, distance));
            }
        }
    }
    let agrees = |&row: &u32| Some(found.keeper(row)) == expected[row as usize];
    assert!(rows.iter().all(agrees), "dedup: {case}");
}

#[test]
fn any_plan_finds_what_brute_force_finds() {
    let mut generator = random::seeded(8);
    for seed in 0..78 {
        let bits = [1, 5, 8, 13, 32, 63, 64, 65, 100, 128, 256, 300, 1031][seed as usize % 13];
        let widest = [4, 9, (bits / 4).min(40) + 1][below(&mut generator, 3)];
        let rows = below(&mut generator, 330);
        let radius = below(&mut generator, widest);
        check(bits, rows, radius as u32, seed, Method::Arbitrary(seed));
    }
}

#[test]
fn planned_joins_find_what_brute_force_finds() {
    for (bits, rows, radius) in [
        (64, 0, 3),
        (64, 1, 3),
        (9, 300, u32::MAX),
        (65_536, 40, 150),
        (256, 1500, 90),
    ] {
        check(bits, rows, radius, 1, Method::Planned);
    }
}

#[test]
fn keys_are_chosen_for_small_radii_and_a_scan_for_wide_ones() {
    let mut packed = vec![0; 8 * 200_000];
    random::seeded(1).fill_bytes(&mut packed);
    let codes = Rows::new(packed[..].into(), 64);
    let rows = (0..200_000).collect::<Vec<u32>>();
    for tier in Tier::available() {
        assert!(matches!(
            plan::choose(codes, &rows, 3, tier, Savings::default()).unwrap(),
            Plan::Keys { .. }
        ));
        assert!(matches!(
            plan::choose(codes, &rows, 24, tier, Savings::default()).unwrap(),
            Plan::Scan
        ));
        assert!(matches!(
            plan::choose(codes, &rows[..100], 3, tier, Savings::default()).unwrap(),
            Plan::Scan
        ));
    }
}
