//! `pairs`, `for_each_pair` and `clusters` through the public interface, at sizes where keys are
//! used.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use nearbit::{AddOptions, Context, ErrorKind, Index};
use rand::seq::SliceRandom;
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Random codes, of which every third is an earlier one with up to `flips` bits changed.
fn codes(bytes: usize, rows: usize, flips: usize) -> Vec<u8> {
    let mut generator = ChaCha8Rng::seed_from_u64(1);
    let mut codes = vec![0; rows * bytes];
    generator.fill_bytes(&mut codes);
    for row in (1..rows).step_by(3) {
        let source = generator.random_range(0..row);
        let flips = generator.random_range(0..=flips);
        near_copy(&mut codes, bytes, source, row, flips, &mut generator);
    }
    codes
}

fn near_copy(
    codes: &mut [u8],
    bytes: usize,
    source: usize,
    row: usize,
    flips: usize,
    generator: &mut ChaCha8Rng,
) {
    codes.copy_within(source * bytes..(source + 1) * bytes, row * bytes);
    for _ in 0..flips {
        codes[row * bytes + generator.random_range(0..bytes)] ^= 1 << generator.random_range(0..8);
    }
}

fn index_of(bits: usize, codes: &[u8]) -> Index {
    let mut index = Index::new(bits).unwrap();
    index.add(codes).unwrap();
    index
}

/// What a search for each row finds.
fn searched_pairs(index: &Index, radius: u32) -> Vec<(u64, u64, u32)> {
    let (ids, codes): (Vec<u64>, Vec<&[u8]>) = index.entries().unzip();
    let matches = index.range_search(&codes.concat(), radius).unwrap();
    let mut pairs = Vec::new();
    for (&left, (found, distances)) in ids.iter().zip(matches.iter()) {
        pairs.extend(
            found
                .iter()
                .zip(distances)
                .map(|(&right, &d)| (left, right, d))
                .filter(|p| left < p.1),
        );
    }
    pairs.sort_unstable();
    pairs
}

fn pairs(index: &Index, radius: u32) -> Vec<(u64, u64, u32)> {
    index
        .pairs(radius)
        .unwrap()
        .iter()
        .map(|pair| (pair.left, pair.right, pair.distance))
        .collect()
}

#[test]
fn answers_do_not_depend_on_threads_or_the_order_of_adding() {
    for (bits, radius) in [(64, 3), (61, 6), (256, 20)] {
        let bytes = usize::div_ceil(bits, 8);
        let rows = 20_000;
        let codes = codes(bytes, rows, radius as usize + 2);
        let mut order: Vec<u64> = (0..rows as u64).collect();
        order.shuffle(&mut ChaCha8Rng::seed_from_u64(2));
        let shuffled: Vec<&[u8]> = order
            .iter()
            .map(|&row| &codes[row as usize * bytes..][..bytes])
            .collect();
        let mut plain = index_of(bits, &codes);
        let mut mixed = Index::new(bits).unwrap();
        mixed
            .add_with(&shuffled.concat(), &AddOptions::new().ids(&order))
            .unwrap();
        plain.remove(&order[..2000]).unwrap();
        mixed.remove(&order[..2000]).unwrap();

        let expected = searched_pairs(&plain, radius);
        assert!(expected.len() > 2000);
        let clusters = Context::new()
            .threads(1)
            .run(|| plain.clusters(radius))
            .unwrap();
        assert_eq!(
            Context::new().threads(1).run(|| pairs(&plain, radius)),
            expected
        );
        assert_eq!(pairs(&mixed, radius), expected);
        assert_eq!(mixed.clusters(radius).unwrap(), clusters);

        let mut streamed = Vec::new();
        let keep = |pair: nearbit::Pair| {
            streamed.push((pair.left, pair.right, pair.distance));
            ControlFlow::Continue(())
        };
        mixed.for_each_pair(radius, keep).unwrap();
        streamed.sort_unstable();
        assert_eq!(streamed, expected);

        let mut lowest: Vec<u64> = (0..rows as u64).collect();
        while expected
            .iter()
            .any(|&(a, b, _)| lowest[a as usize] != lowest[b as usize])
        {
            for &(a, b, _) in &expected {
                let low = lowest[a as usize].min(lowest[b as usize]);
                (lowest[a as usize], lowest[b as usize]) = (low, low);
            }
        }
        order[2000..].sort_unstable();
        assert!(
            clusters
                .iter()
                .eq(order[2000..].iter().map(|&id| (id, lowest[id as usize])))
        );
    }
}

#[test]
fn a_bucket_of_unlike_rows_is_split_again() {
    let mut codes = codes(8, 30_000, 5);
    codes
        .chunks_mut(8)
        .take(12_000)
        .for_each(|code| code[..5].fill(0));
    let index = index_of(64, &codes);
    assert_eq!(pairs(&index, 1), searched_pairs(&index, 1));
}

#[test]
fn a_crowd_is_clustered_and_streamed_but_not_listed() {
    for (bytes, radius) in [(8, 3), (32, 31)] {
        let mut generator = ChaCha8Rng::seed_from_u64(3);
        let mut codes = vec![0; 301_000 * bytes];
        generator.fill_bytes(&mut codes);
        (1001..301_000)
            .for_each(|row| near_copy(&mut codes, bytes, 1000, row, row % 3, &mut generator));
        let index = index_of(8 * bytes, &codes);
        assert!(
            index
                .clusters(radius)
                .unwrap()
                .iter()
                .all(|(id, leader)| leader == id.min(1000))
        );

        let error = index.pairs(radius).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TooLarge);
        assert!(error.to_string().contains("clusters"), "{error}");

        let mut seen = 0;
        let first_million = |_| {
            seen += 1;
            if seen == 1_000_000 {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        };
        index.for_each_pair(radius, first_million).unwrap();
        assert_eq!(seen, 1_000_000);
    }
}

#[test]
fn a_join_stops_when_asked() {
    let index = index_of(64, &codes(8, 30_000, 5));
    for radius in [3, 16] {
        let stopping = || {
            let checks = AtomicUsize::new(0);
            Context::new()
                .threads(1)
                .stop_when(move || checks.fetch_add(1, Ordering::Relaxed) > 20)
        };
        assert_eq!(
            stopping().run(|| index.pairs(radius)).unwrap_err().kind(),
            ErrorKind::Interrupted
        );
        assert_eq!(
            stopping()
                .run(|| index.clusters(radius))
                .unwrap_err()
                .kind(),
            ErrorKind::Interrupted
        );
        let streamed =
            stopping().run(|| index.for_each_pair(radius, |_| ControlFlow::Continue(())));
        assert_eq!(streamed.unwrap_err().kind(), ErrorKind::Interrupted);
    }
}
