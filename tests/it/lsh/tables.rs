//! `Tables` against a plain model: the rows whose hash values agree, by their plain distance.

use std::collections::BTreeMap;

use nearbit::lsh::{Family, Hasher, Options, Tables};
use nearbit::{AddOptions, Context, ErrorKind, Matches, Projector, Saved, SearchOptions, Tier};
use rand::Rng;

use super::space::{FAMILIES, Row, Space, options};

const TABLES: usize = 19;

struct Model {
    space: Space,
    hasher: Hasher,
    rows: BTreeMap<u64, (Row, Vec<i64>)>,
}

impl Model {
    /// Checks that `found` is, for each query, the first `most` of the allowed rows that share a
    /// bucket.
    fn check(
        &self,
        queries: &[Row],
        found: &Matches<f32>,
        most: usize,
        allow: impl Fn(u64) -> bool,
    ) {
        let values = self.hasher.hash(&self.space.batch(queries)).unwrap();
        let k = self.hasher.hashes() / TABLES;
        assert_eq!(found.len(), queries.len());
        for ((query, keys), (ids, distances)) in queries
            .iter()
            .zip(values.chunks(k * TABLES))
            .zip(found.iter())
        {
            let shares = |theirs: &[i64]| keys.chunks(k).zip(theirs.chunks(k)).any(|(a, b)| a == b);
            let mates = self
                .rows
                .iter()
                .filter(|(id, (_, theirs))| allow(**id) && shares(theirs));
            let mates: BTreeMap<u64, f64> = mates
                .map(|(&id, (row, _))| (id, self.space.distance(query, row)))
                .collect();
            let mut expected: Vec<f64> = mates.values().copied().collect();
            expected.sort_by(f64::total_cmp);
            assert_eq!(ids.len(), most.min(mates.len()), "{:?}", self.hasher);
            assert!(distances.iter().zip(ids).is_sorted_by(|a, b| a < b));
            for ((id, &distance), expected) in ids.iter().zip(distances).zip(expected) {
                for plain in [mates[id], expected] {
                    assert!(
                        (f64::from(distance) - plain).abs() < 1e-5 * (1.0 + plain),
                        "{:?}",
                        self.hasher
                    );
                }
            }
        }
    }
}

#[test]
fn tables_follow_the_model_through_adds_removals_and_files() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("tables.nearbit");
    let shapes =
        FAMILIES
            .into_iter()
            .zip([(139, 7), (9, 7), (9, 1), (9, 2), (9, 5), (5, 3), (5, 2)]);
    for (family, (dim, k)) in
        shapes.chain([(Family::Bits, (7, 300)), (Family::Hyperplane, (2, 70))])
    {
        let options = options(family, 4.0).seed(5);
        let mut tables = Tables::new(family, dim, k, TABLES, &options).unwrap();
        let hasher = Hasher::new(family, dim, k * TABLES, &options).unwrap();
        let mut model = Model {
            space: Space::new(family, dim),
            hasher,
            rows: BTreeMap::new(),
        };
        let mut turn = 0;
        for (step, count) in [0, 1, 1, 15, 3, 400, 60, 1, 9, 1, 30, 200, 2]
            .into_iter()
            .enumerate()
        {
            let rows = model.space.rows(count);
            let ids: Vec<u64> = (turn..)
                .take(count)
                .map(|turn| turn * 7919 % 10_007)
                .collect();
            turn += count as u64;
            tables
                .add_with(&model.space.batch(&rows), &AddOptions::new().ids(&ids))
                .unwrap();
            let values = model.hasher.hash(&model.space.batch(&rows)).unwrap();
            let entries = rows
                .into_iter()
                .zip(values.chunks(k * TABLES).map(<[i64]>::to_vec));
            model.rows.extend(ids.into_iter().zip(entries));

            let share = [
                0.0, 0.05, 0.0, 0.0, 0.4, 0.0, 0.1, 0.0, 0.0, 0.1, 1.0, 0.0, 0.1,
            ][step];
            let gone: Vec<u64> = model
                .rows
                .keys()
                .copied()
                .filter(|_| model.space.random.random_bool(share))
                .collect();
            assert_eq!(tables.remove(&gone).unwrap(), gone.len());
            model.rows.retain(|id, _| !gone.contains(id));
            if step % 3 == 0 {
                tables.save(&path).unwrap();
                nearbit::verify(&path).unwrap();
                let Saved::Tables(opened) = nearbit::open(&path).unwrap() else {
                    panic!("another kind")
                };
                tables = opened;
            }

            let mut queries = model.space.rows(9);
            queries.extend(model.rows.values().take(2).map(|(row, _)| row.clone()));
            let batch = model.space.batch(&queries);
            let tiers = Tier::available();
            let even: Vec<u64> = (0..10_007).step_by(2).collect();
            Context::new().tier(tiers[step % tiers.len()]).run(|| {
                model.check(
                    &queries,
                    &tables.range_search(&batch, f32::INFINITY).unwrap(),
                    usize::MAX,
                    |_| true,
                );
                let allowed = tables
                    .search_with(&batch, 3, &SearchOptions::new().allow(&even))
                    .unwrap();
                model.check(&queries, &allowed, 3, |id| id % 2 == 0);
            });
            assert_eq!(tables.len(), model.rows.len());
            assert!(
                tables
                    .ids()
                    .all(|id| model.rows.contains_key(&id) && tables.contains(id))
            );
        }
    }
}

#[test]
fn the_radius_is_inclusive_and_angles_are_precise_at_both_ends() {
    let mut tables = Tables::new(Family::Bits, 8, 1, 64, &Options::new()).unwrap();
    tables.add(&[0b0000_u8, 0b0011, 0b0111]).unwrap();
    assert_eq!(
        tables.range_search(&[0_u8], 2.0).unwrap().distances(),
        [0.0, 2.0]
    );
    assert_eq!(tables.range_search(&[0_u8], -0.0).unwrap().ids(), [0]);

    let mut tables = Tables::new(Family::Hyperplane, 2, 1, 50_000, &Options::new()).unwrap();
    tables.add(&[1e-30, 1e-36, -1e30, 1e27]).unwrap();
    let found = tables.search(&[5.0, 0.0], 2).unwrap();
    let [close, opposite] = *found.distances() else {
        panic!("{found:?}")
    };
    assert!(
        (close / 1e-6 - 1.0).abs() < 1e-5 && (std::f32::consts::PI - 1e-3 - opposite).abs() < 1e-6
    );
}

#[test]
fn a_refused_add_changes_nothing() {
    let mut tables = Tables::new(Family::Hyperplane, 2, 1, 40, &Options::new()).unwrap();
    tables
        .add_with(&[1.0, 0.0], &AddOptions::new().labels(&["east"]))
        .unwrap();
    let before = tables.to_bytes().unwrap();
    assert!(
        tables
            .add(&[1.0, 1.0, f32::NAN, 0.0])
            .unwrap_err()
            .to_string()
            .starts_with("rows: row 1 has NaN")
    );
    assert!(tables.add(&[0.0, 0.0]).is_err() && tables.add(&[1.0]).is_err());
    assert!(
        tables
            .add_with(&[1.0, 1.0], &AddOptions::new().ids(&[0]))
            .is_err()
    );
    let stopped = Context::new()
        .stop_when(|| true)
        .run(|| tables.add(&[1.0, 1.0]));
    assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Interrupted);
    assert_eq!(
        (tables.to_bytes().unwrap(), tables.label(0)),
        (before, Some("east"))
    );

    assert!(
        tables.search(&[1.0, 0.0], 0).is_err()
            && tables.range_search(&[1.0, 0.0], f32::NAN).is_err()
    );
    assert!(
        tables
            .search_with(&[1.0, 0.0], 1, &SearchOptions::new().recall(0.5))
            .is_err()
    );
    assert!(
        tables
            .near(&[1.0, 0.0])
            .unwrap_err()
            .to_string()
            .contains("design")
    );
    let huge = Tables::new(Family::Bits, 8, usize::MAX, usize::MAX, &Options::new());
    assert_eq!(huge.unwrap_err().kind(), ErrorKind::TooLarge);
}

#[test]
fn a_changed_byte_is_found_by_verify_and_harms_no_call() {
    let folder = tempfile::tempdir().unwrap();
    for family in [Family::Bits, Family::CrossPolytope, Family::Gaussian] {
        let mut space = Space::new(family, 3);
        let mut tables =
            Tables::design(family, 3, 2, 1.0, 2.0, &Options::new().success(0.3)).unwrap();
        let rows = space.rows(40);
        let rows = space.batch(&rows);
        tables.add(&rows).unwrap();
        let bytes = tables.to_bytes().unwrap();
        for at in (3..bytes.len()).step_by(bytes.len() / 600 * 4 + 4) {
            let mut damaged = bytes.clone();
            let path = folder.path().join(format!("{family}-{at}"));
            damaged[at] = if damaged[at] == 0xFF { 0x7F } else { 0xFF };
            std::fs::write(&path, damaged).unwrap();
            assert_eq!(
                nearbit::verify(&path).unwrap_err().kind(),
                ErrorKind::InvalidFile
            );
            let Ok(mut opened) = Tables::open(&path) else {
                continue;
            };
            opened.add(&rows).unwrap();
            opened.remove(&Vec::from_iter(0..30)).unwrap();
            for found in [
                opened.near(&rows).unwrap(),
                opened.search(&rows, 2).unwrap(),
            ] {
                assert!(found.ids().iter().all(|id| (30..80).contains(id)));
            }
        }
    }
}

#[test]
fn a_projector_goes_in_front_of_any_family() {
    let mut space = Space::new(Family::Gaussian, 300);
    let projector = Projector::new(300, 32, 0).unwrap();
    let rows = space.rows(100);
    let queries: Vec<Row> = rows.iter().map(|row| space.at(row, 0.2)).collect();
    for family in FAMILIES {
        let small = Space::new(family, 32);
        let [rows, queries] = [&rows, &queries].map(|rows| {
            let mut values = projector.project(&rows.concat()).unwrap();
            values
                .iter_mut()
                .filter(|_| family == Family::Bits)
                .for_each(|x| *x = f32::from(*x > 0.0));
            small.batch(&Vec::from_iter(values.chunks(32).map(<[f32]>::to_vec)))
        });
        let mut tables = Tables::new(family, 32, 3, 10, &options(family, 20.0)).unwrap();
        tables.add(&rows).unwrap();
        assert_eq!(
            tables.search(&queries, 1).unwrap().ids(),
            Vec::from_iter(0..100),
            "{family}"
        );
    }
}
