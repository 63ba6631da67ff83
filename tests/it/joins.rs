//! `dedup`, `neighbours` and joins of two sets, with scattered ids and removed rows, against brute
//! force.

use nearbit::{AddOptions, Context, ErrorKind, Index, JoinOptions, Metric, Prefer, VectorIndex};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Rows with falling ids, added in several calls, of which some are then removed. Many are alike.
fn changed_index(rows: usize, seed: u64) -> (Index, Vec<(u64, u16)>) {
    let mut generator = ChaCha8Rng::seed_from_u64(seed);
    let mut model: Vec<(u64, u16)> = (0..rows as u64)
        .map(|row| (5000 - 3 * row, generator.random::<u16>() & 0x1F1F))
        .collect();
    let mut index = Index::new(16).unwrap();
    for part in model.chunks(97) {
        let ids: Vec<u64> = part.iter().map(|row| row.0).collect();
        let codes: Vec<u8> = part.iter().flat_map(|row| row.1.to_be_bytes()).collect();
        index
            .add_with(&codes, &AddOptions::new().ids(&ids))
            .unwrap();
    }
    for (id, _) in model.extract_if(.., |row| row.0.is_multiple_of(7)) {
        index.remove(&[id]).unwrap();
    }
    model.reverse();
    (index, model)
}

fn distance(a: &(u64, u16), b: &(u64, u16)) -> u32 {
    (a.1 ^ b.1).count_ones()
}

#[test]
fn dedup_follows_its_definition_at_any_thread_count() {
    let (index, model) = changed_index(500, 1);
    let sizes: Vec<f64> = model.iter().map(|row| (row.0 % 5) as f64 - 2.0).collect();
    let degree = |row| {
        model
            .iter()
            .filter(|other| distance(row, other) <= 2)
            .count() as f64
    };
    for (prefer, numbers) in [
        (Prefer::LowestId, vec![0.0; model.len()]),
        (Prefer::Highest(&sizes), sizes.clone()),
        (Prefer::Neighbours, model.iter().map(degree).collect()),
    ] {
        let mut order: Vec<usize> = (0..model.len()).collect();
        order.sort_by(|&a, &b| numbers[b].total_cmp(&numbers[a]));
        let mut kept = Vec::new();
        let mut keepers = vec![0; model.len()];
        let mut distances = vec![0; model.len()];
        for at in order {
            let row = model[at];
            let keeper = kept.iter().copied().find(|kept| distance(kept, &row) <= 2);
            kept.extend(keeper.is_none().then_some(row));
            keepers[at] = keeper.unwrap_or(row).0;
            distances[at] = distance(&keeper.unwrap_or(row), &row);
        }
        let expected = (model.iter().map(|row| row.0).collect(), keepers, distances);
        for threads in [1, 0] {
            let dedup = || index.dedup_with(2, &JoinOptions::new().prefer(prefer));
            let found = Context::new().threads(threads).run(dedup).unwrap();
            assert_eq!(found.into_parts(), expected, "{prefer:?}");
        }
    }
}

#[test]
fn pairs_between_two_indexes_have_ours_on_the_left() {
    let (ours, left) = changed_index(300, 2);
    let (theirs, right) = changed_index(200, 3);
    for radius in [0, 2] {
        let all = left
            .iter()
            .flat_map(|a| right.iter().map(|b| (a.0, b.0, distance(a, b))));
        let found = ours
            .pairs_between(&theirs, radius, &JoinOptions::new())
            .unwrap();
        let found = found
            .iter()
            .map(|pair| (pair.left, pair.right, pair.distance));
        assert!(found.eq(all.filter(|pair| pair.2 <= radius)));
    }
    let error = ours.pairs_between(&Index::new(15).unwrap(), 1, &JoinOptions::new());
    assert_eq!(error.unwrap_err().kind(), ErrorKind::InvalidArgument);
}

#[test]
fn no_row_is_its_own_neighbour_even_among_equal_rows() {
    let (index, model) = changed_index(1500, 4);
    for k in [1, 3] {
        let found = index.neighbours(k).unwrap();
        assert!(found.ids().iter().eq(model.iter().map(|row| &row.0)));
        for (row, (ids, distances)) in model.iter().zip(found.matches().iter()) {
            let others = model.iter().filter(|other| other.0 != row.0);
            let mut expected: Vec<_> = others
                .map(|other| (distance(row, other), other.0))
                .collect();
            expected.select_nth_unstable(k);
            expected[..k].sort_unstable();
            let found = distances.iter().copied().zip(ids.iter().copied());
            assert!(found.eq(expected[..k].iter().copied()));
        }
    }
    let mut few = VectorIndex::new(1, Metric::Euclidean).unwrap();
    assert!(few.neighbours(5).unwrap().ids().is_empty());
    few.add(&[1.0_f32, 4.0]).unwrap();
    assert_eq!(few.neighbours(5).unwrap().matches().distances(), [3.0, 3.0]);
}

#[test]
fn a_large_radius_search_is_the_same_by_a_join_as_by_the_scan() {
    let mut generator = ChaCha8Rng::seed_from_u64(5);
    let codes: Vec<u8> = (0..4 * 40_000).map(|_| generator.random()).collect();
    let mut index = Index::new(29).unwrap();
    let ids: Vec<u64> = (0..40_000).rev().collect();
    index
        .add_with(&codes, &AddOptions::new().ids(&ids))
        .unwrap();
    index.remove(&[39_999, 39_990]).unwrap();
    let queries: Vec<u8> = codes[..4 * 20_000]
        .iter()
        .map(|byte| byte | u8::from(byte % 16 == 0))
        .collect();
    let joined = index.range_search(&queries, 1).unwrap();
    assert!(joined.ids().len() > 15_000);
    let mut answers = joined.iter();
    for few in queries.chunks(4 * 500) {
        let scanned = index.range_search(few, 1).unwrap();
        for answer in scanned.iter() {
            assert_eq!(answers.next(), Some(answer));
        }
    }
}
