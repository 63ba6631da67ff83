//! Damaged files of every kind are refused or harmless.

use std::fs;

use nearbit::{Context, ErrorKind, Tier};
use rand::{Rng, RngCore, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::sections::File;
use super::{fixtures, hostile};

#[test]
fn verify_finds_a_changed_bit_anywhere_and_open_finds_any_truncation() {
    let folder = tempfile::tempdir().unwrap();
    let mut random = ChaCha8Rng::seed_from_u64(0);
    let path = folder.path().join("file");
    for file in hostile::fixtures(&fixtures::folder()) {
        let good = file.to_bytes();
        for at in (0..good.len()).step_by(good.len() / 50) {
            let mut bad = good.clone();
            bad[at] ^= 1 << random.random_range(0..8);
            fs::write(&path, bad).unwrap();
            let changed = nearbit::verify(&path).unwrap_err();
            // A file that ends within its log has only lost its latest changes, as in a crash.
            fs::write(&path, &good[..at % file.without_log().len()]).unwrap();
            for (error, word) in [
                (changed, "damaged"),
                (nearbit::open(&path).unwrap_err(), "truncated"),
            ] {
                let text = error.to_string();
                let name = path.to_str().unwrap();
                assert!(
                    error.kind() == ErrorKind::InvalidFile
                        && text.starts_with(name)
                        && text.contains(word),
                    "{text}"
                );
            }
        }
    }
}

/// `NEARBIT_DAMAGE_ROUNDS` makes it longer.
#[test]
fn damage_behind_valid_checksums_is_harmless() {
    let rounds =
        std::env::var("NEARBIT_DAMAGE_ROUNDS").map_or(150, |rounds| rounds.parse().unwrap());
    let tiers = Tier::available();
    let mut failures = Vec::new();
    let mut files = hostile::fixtures(&fixtures::folder());
    files.extend(hostile::layered());
    for (number, file) in files.iter().enumerate() {
        assert!(hostile::exercise(&hostile::damaged(file, &[]), true));
        let mut random = ChaCha8Rng::seed_from_u64(number as u64);
        let mut opened = 0;
        for round in 0..rounds {
            let mut script = vec![0; hostile::STEP * (1 + round % 2)];
            random.fill_bytes(&mut script);
            let bytes = hostile::damaged(file, &script);
            let tier = tiers[round % tiers.len()];
            let run = || {
                Context::new()
                    .threads(1)
                    .tier(tier)
                    .run(|| hostile::exercise(&bytes, round % 16 == 0))
            };
            match std::panic::catch_unwind(run) {
                Ok(success) => opened += usize::from(success),
                Err(_) => failures.push(format!("fixture {number}, {tier}, script {script:?}")),
            }
        }
        assert!(
            0 < opened && opened < rounds,
            "fixture {number}: {opened} of {rounds} damaged files opened"
        );
    }
    assert!(failures.is_empty(), "{failures:#?}");
}

#[test]
fn rings_that_lead_out_of_their_cell_offer_no_row_twice() {
    let mut file =
        File::parse(&fs::read(fixtures::folder().join("v1/index-cells.nearbit")).unwrap());
    let is_rings = |name: &[u8]| name.windows(6).any(|part| part == b"/rings");
    let rings = file
        .sections
        .iter_mut()
        .find(|section| is_rings(&section.name))
        .unwrap();
    for (at, start) in rings.bytes.as_chunks_mut().0.iter_mut().enumerate() {
        *start = (1000 * (at as u32 % 64)).to_le_bytes();
    }
    let mut index = nearbit::Index::from_bytes(&file.to_bytes()).unwrap();
    nearbit::internals::force(&mut index, nearbit::internals::Method::Cells);
    let queries: Vec<u8> = index
        .ids()
        .flat_map(|id| index.code(id).unwrap().to_vec())
        .collect();
    for queries in [&queries[..8], &queries] {
        let found = index.range_search(queries, 30).unwrap();
        assert!(!found.ids().is_empty());
        assert!(
            found
                .iter()
                .all(|(ids, _)| ids.windows(2).all(|two| two[0] != two[1]))
        );
    }
}
