//! The index of codes as a caller meets it: ids, labels, removal, filters, threads and refusals.

use std::sync::atomic::{AtomicUsize, Ordering};

use bitvec::prelude::*;
use nearbit::{AddOptions, Context, ErrorKind, Index, SearchOptions, TuneOptions, pack_bits};

use crate::reference::{Random, Reference, SHAPES, Shape, answers};

#[test]
fn any_batch_on_any_threads_gives_the_reference_answer() {
    fn shared<T: Send + Sync>(value: T) -> T {
        value
    }
    let mut random = Random(1);
    for (bits, rows, batch) in [
        (512, 70_000, 1),
        (100, 30_000, 3),
        (64, 20_000, 40),
        (21, 3000, 2100),
    ] {
        let codes = random.codes(Shape::Repeated, bits, rows);
        let ids = random.ids(rows);
        let reference = Reference::new(bits, &codes, ids);
        let queries = random.near(&codes, bits, batch, 3);
        let index = shared(reference.index());
        let nearest = reference.nearest(&queries, 12);
        let within = reference.within(&queries[..bits.div_ceil(8) * batch.min(9)], 3);
        for threads in [1, 0] {
            Context::new().threads(threads).run(|| {
                assert_eq!(answers(&index.search(&queries, 12).unwrap()), nearest);
                assert_eq!(
                    answers(&index.range_search(&queries, 3).unwrap())[..within.len()],
                    within
                );
            });
        }
    }
}

#[test]
fn ties_go_to_the_lowest_id_and_not_the_first_row() {
    let mut index = Index::new(8).unwrap();
    index
        .add_with(&[1, 2, 4, 0], &AddOptions::new().ids(&[9, 5, 7, 8]))
        .unwrap();
    let found = index.search(&[0], 3).unwrap();
    assert_eq!(
        (found.ids(), found.distances()),
        (&[8, 5, 7][..], &[0, 1, 1][..])
    );
}

#[test]
fn an_empty_index_and_an_empty_batch_give_empty_answers() {
    let mut index = Index::new(9).unwrap();
    assert_eq!(index.search(&[0; 4], 5).unwrap().lims(), [0, 0, 0]);
    assert_eq!(
        index
            .tune(&TuneOptions::nearest(3).recall(0.5))
            .unwrap()
            .method(),
        "scan"
    );
    assert_eq!(
        index
            .tune(&TuneOptions::within(3).recall(0.5))
            .unwrap()
            .method(),
        "scan"
    );
    index.add(&[0xFF, 0xFF]).unwrap();
    assert_eq!(index.code(0), Some(&[0xFF, 0x80][..]));
    assert!(index.range_search(&[], u32::MAX).unwrap().is_empty());
    assert_eq!(
        index.range_search(&[0, 0], u32::MAX).unwrap().distances(),
        [9]
    );
}

#[test]
fn ids_are_numbered_on_from_the_highest_ever_used() {
    let mut index = Index::new(8).unwrap();
    index.add(&[0, 1]).unwrap();
    index
        .add_with(
            &[2, 3],
            &AddOptions::new().ids(&[1 << 40, 7]).labels(&["far", ""]),
        )
        .unwrap();
    assert_eq!(index.remove(&[1 << 40, 1 << 40, 99, 1]).unwrap(), 2);
    index.add(&[4]).unwrap();
    index
        .add_with(&[5], &AddOptions::new().ids(&[1]).labels(&["é"]))
        .unwrap();
    let mut rows: Vec<_> = index
        .entries()
        .map(|(id, code)| (id, code[0], index.label(id)))
        .collect();
    rows.sort_unstable();
    assert_eq!(
        rows,
        [
            (0, 0, None),
            (1, 5, Some("é")),
            (7, 3, Some("")),
            ((1 << 40) + 1, 4, None)
        ]
    );
}

#[test]
fn a_refused_add_says_why_and_adds_nothing() {
    let mut index = Index::new(12).unwrap();
    index
        .add_with(&[0; 4], &AddOptions::new().ids(&[5, (1 << 63) - 1]))
        .unwrap();
    let options = AddOptions::new;
    for (codes, options, message) in [
        (
            3,
            options(),
            "codes: found 3 bytes, expected a multiple of 2 for codes of 12 bits",
        ),
        (
            4,
            options().ids(&[1]),
            "ids: found 1, expected 2, one for each row",
        ),
        (
            4,
            options().ids(&[1, 5]),
            "ids: row 1: found 5, which is present; expected a new id",
        ),
        (
            6,
            options().ids(&[1, 2, 1]),
            "ids: row 2: found 1 a second time, expected distinct ids",
        ),
        (
            2,
            options().ids(&[1 << 63]),
            "ids: item 0: found 9223372036854775808, expected an id from 0 to 2^63 - 1",
        ),
        (
            2,
            options(),
            "ids: found none, and numbering on from 9223372036854775807 would pass 2^63 - 1",
        ),
        (
            2,
            options().ids(&[1]).labels(&["a", "b"]),
            "labels: found 2, expected 1, one for each row",
        ),
    ] {
        let error = index.add_with(&vec![0; codes], &options).unwrap_err();
        assert_eq!(
            (error.kind(), error.to_string().as_str()),
            (ErrorKind::InvalidArgument, message)
        );
        assert_eq!(index.search(&[0, 0], 9).unwrap().ids(), [5, (1 << 63) - 1]);
    }
}

#[test]
fn wrong_arguments_are_refused() {
    assert!(Index::new(0).is_err() && Index::new(65_537).is_err() && Index::new(65_536).is_ok());
    let mut index = Index::new(8).unwrap();
    assert_eq!(
        index.search(&[0], 0).unwrap_err().to_string(),
        "k: found 0, expected at least 1"
    );
    for recall in [0.0, -1.0, 1.01, f64::NAN] {
        let error = index
            .search_with(&[0], 1, &SearchOptions::new().recall(recall))
            .unwrap_err();
        assert!(error.to_string().starts_with("recall: found"));
        assert!(index.tune(&TuneOptions::nearest(1).recall(recall)).is_err());
    }
    assert!(
        index.tune(&TuneOptions::within(-1)).is_err()
            && index.tune(&TuneOptions::within(f64::NAN)).is_err()
    );
    assert!(index.plans().is_empty());
}

#[test]
fn a_result_that_cannot_fit_is_refused_at_once() {
    let mut index = Index::new(8).unwrap();
    index.add(&vec![0; 4 << 20]).unwrap();
    let queries = vec![0; 4 << 20];
    assert_eq!(
        index.search(&queries, usize::MAX).unwrap_err().kind(),
        ErrorKind::TooLarge
    );
    assert_eq!(
        index.range_search(&queries, 0).unwrap_err().kind(),
        ErrorKind::TooLarge
    );
}

#[test]
fn a_stopped_call_changes_nothing() {
    let codes = Random(2).codes(Shape::Clustered, 256, 30_000);
    let mut index = Index::new(256).unwrap();
    index.add(&codes).unwrap();
    let before = index.to_bytes().unwrap();
    for patience in [0, 3, 12] {
        let asked = AtomicUsize::new(0);
        Context::new()
            .threads(1)
            .stop_when(move || asked.fetch_add(1, Ordering::Relaxed) >= patience)
            .run(|| {
                assert_eq!(
                    index.tune(&TuneOptions::nearest(5)).unwrap_err().kind(),
                    ErrorKind::Interrupted
                );
                assert_eq!(
                    index.search(&codes, 1).unwrap_err().kind(),
                    ErrorKind::Interrupted
                );
            });
        assert!(index.to_bytes().unwrap() == before);
    }
}

#[test]
fn removed_and_filtered_rows_are_never_returned() {
    let mut random = Random(3);
    for shape in SHAPES {
        let bits = random.pick(&[13, 64, 200]);
        let rows = 4000;
        let codes = random.codes(shape, bits, rows);
        let ids = random.ids(rows);
        let mut reference = Reference::new(bits, &codes, ids.clone());
        let mut index = reference.index();
        for (gone, batch) in [(0..300, 1), (300..900, 40), (900..2500, 5)] {
            assert_eq!(index.remove(&ids[gone.clone()]).unwrap(), gone.len());
            reference.rows.drain(..gone.len());
            let queries = random.near(&codes, bits, batch, 2);
            assert_eq!(
                answers(&index.search(&queries, 10).unwrap()),
                reference.nearest(&queries, 10)
            );
            for count in [0, 3, 200, 9000] {
                let allow: Vec<u64> = (0..count)
                    .map(|_| random.pick(&ids))
                    .chain([1 << 62])
                    .collect();
                let set: std::collections::HashSet<u64> = allow.iter().copied().collect();
                let options = SearchOptions::new().allow(&allow);
                let only = reference.only(|id| set.contains(&id));
                assert_eq!(
                    answers(&index.search_with(&queries, 10, &options).unwrap()),
                    only.nearest(&queries, 10)
                );
                assert_eq!(
                    answers(&index.range_search_with(&queries, 4, &options).unwrap()),
                    only.within(&queries, 4)
                );
            }
        }
        assert!(
            index.to_bytes().unwrap().len() < 1500 * (bits.div_ceil(8) + 8) + 1000,
            "space is reclaimed"
        );
    }
}

#[test]
fn bit_slices_of_any_order_pack_alike() {
    let expected = [0b1011_0000, 0b1000_0000, 0b0000_0001, 0];
    let bits = bits![u16, Lsb0; 1, 0, 1, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1, 0];
    assert_eq!(pack_bits(bits.iter().by_vals(), 9).unwrap(), expected);
    assert_eq!(
        pack_bits(bits.iter().by_vals().collect::<BitVec<u8, Msb0>>(), 9).unwrap(),
        expected
    );
    let bools: Vec<bool> = bits.iter().by_vals().collect();
    assert_eq!(pack_bits(&bools, 9).unwrap(), expected);
    assert_eq!(pack_bits(&bools[..3], 1).unwrap(), [0x80, 0, 0x80]);
    assert!(pack_bits(&bools[..0], 9).unwrap().is_empty());
    assert_eq!(
        pack_bits(&bools, 4).unwrap_err().to_string(),
        "codes: found 18 bits, expected a multiple of 4"
    );
}

#[test]
fn borrowed_rows_are_searched_as_an_index_is() {
    let mut random = Random(31);
    for bits in [7, 64, 100] {
        let codes = random.codes(Shape::Clustered, bits, 9000);
        let reference = Reference::new(bits, &codes, 0..);
        for batch in [1, 30] {
            let queries = random.near(&codes, bits, batch, 3);
            let nearest = nearbit::distance::search(&queries, &codes, bits, 7).unwrap();
            let within = nearbit::distance::range_search(&queries, &codes, bits, 4).unwrap();
            assert!(answers(&nearest) == reference.nearest(&queries, 7));
            assert!(answers(&within) == reference.within(&queries, 4));
            let last = nearest.hits().last().unwrap();
            assert_eq!(
                (last.query, Some(&last.id)),
                (batch - 1, nearest.ids().last())
            );
        }
    }
}

#[test]
fn integers_are_packed_from_their_low_bits() {
    assert_eq!(
        *nearbit::pack_codes(&[0xABC_u32, 1], 12).unwrap(),
        [0xAB, 0xC0, 0x00, 0x10]
    );
    assert_eq!(*nearbit::pack_codes(&[u128::MAX], 128).unwrap(), [0xFF; 16]);
    let refusal = nearbit::pack_codes(&[1_u64, 0x1000], 12).unwrap_err();
    assert_eq!(
        refusal.to_string(),
        "codes: row 1: found 0x1000, expected at most 12 bits"
    );
    assert!(
        nearbit::pack_codes(&[1_u64], 65).is_err()
            && nearbit::pack_codes(&[[0_u8; 4]], 64).is_err()
    );
}
