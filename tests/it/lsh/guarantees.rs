//! The promises of `Tables::design` and `Ladder`, on the rows that are hardest for them.

use nearbit::lsh::{Family, Hasher, Ladder, Options, Tables};
use nearbit::{ErrorKind, SearchOptions};

use super::space::{FAMILIES, Row, Space, has_width, is_angular, tolerance};

/// A space, and options that keep its hashes cheap.
fn setting(family: Family) -> (Space, Options) {
    let options = if family == Family::Voronoi {
        Options::new().centres(4)
    } else {
        Options::new()
    };
    (
        Space::new(family, if family == Family::Bits { 125 } else { 4 }),
        options,
    )
}

/// The probability is over the draws, so the trials take many seeds. The one near row is at
/// exactly the radius, and comes last. All others are just too far, and copies, so that they fill
/// a bucket all at once: the worst case for the cap.
#[test]
fn success_at_exactly_the_radius_is_at_least_what_was_promised() {
    let rows = 40;
    let c = 2.0;
    let trials = 600;
    for (family, success) in FAMILIES
        .into_iter()
        .flat_map(|family| [(family, 0.6), (family, 0.95)])
    {
        let seeds = 30;
        let (mut space, options) = setting(family);
        let radius = if family == Family::Bits { 12.0 } else { 0.4 };
        let mut answered = 0;
        for seed in 0..seeds {
            let options = options.clone().success(success).seed(seed);
            let empty = Tables::design(family, space.dim, rows, radius, c, &options).unwrap();
            for _ in 0..trials / seeds {
                let query = space.row();
                let mut tables = empty.clone();
                let mut data =
                    vec![
                        space.at(&query, if family == Family::Bits { 25.0 } else { 0.801 });
                        rows - 1
                    ];
                // Along an axis is the grid's worst direction.
                let axis = (0..space.dim).map(|at| f64::from(at == 0)).collect();
                data.push(if family == Family::Grid {
                    space.towards(&query, axis, radius)
                } else {
                    space.at(&query, radius)
                });
                tables.add(&space.batch(&data)).unwrap();
                let found = tables.near(&space.batch(&[query])).unwrap();
                assert!(found.ids().iter().all(|&id| id == rows as u64 - 1));
                assert!(
                    found
                        .distances()
                        .iter()
                        .all(|&distance| (f64::from(distance) - radius).abs() < 1e-4)
                );
                answered += found.ids().len();
            }
        }
        // The design aims at missing three quarters of what it may. Far fewer would mean waste.
        let rate = answered as f64 / trials as f64;
        let aim = 1.0 - 0.75 * (1.0 - success);
        assert!(
            rate >= success && (rate - aim).abs() <= tolerance(aim, trials as usize) + 0.04,
            "{family}: {rate} for {success}"
        );
    }
}

#[test]
fn a_design_follows_the_textbook() {
    for family in FAMILIES {
        let (space, options) = setting(family);
        let rows = 5000.0_f64;
        let radius = if family == Family::Bits { 10.0 } else { 0.3 };
        let tables = Tables::design(family, space.dim, 5000, radius, 2.5, &options).unwrap();
        let tables = Tables::from_bytes(&tables.to_bytes().unwrap()).unwrap();
        let options = tables
            .width()
            .map_or(options, |width| Options::new().width(width));
        let hasher = Hasher::new(family, space.dim, 1, &options).unwrap();
        let guarantee = tables.guarantee().unwrap();
        let p1 = guarantee.p1();
        let p2 = guarantee.p2();
        assert_eq!(
            (p1, tables.width().is_some()),
            (
                hasher.collision_probability(radius).unwrap(),
                has_width(family)
            )
        );
        assert!((p2 - hasher.collision_bounds(2.5 * radius).unwrap().1).abs() < 0.004);
        assert!((guarantee.rho() - p1.ln() / p2.ln()).abs() < 1e-12);
        assert_eq!(tables.hashes() as f64, (rows.ln() / -p2.ln()).ceil());
        let repeats = tables.tables() as f64 / rows.powf(guarantee.rho());
        assert!(repeats > 2.3 && repeats < 2.8 / p1, "{family}: {repeats}");
        assert!(
            tables.cap().unwrap().abs_diff(40 * tables.tables()) <= 1 + tables.tables() / 2,
            "{family}"
        );
    }
}

#[test]
fn near_gives_up_at_the_cap_and_counts_only_rows_that_it_may_return() {
    let empty = Tables::design(
        Family::Bits,
        256,
        2000,
        4.0,
        8.0,
        &Options::new().success(0.5),
    )
    .unwrap();
    let cap = empty.cap().unwrap();
    let space = Space::new(Family::Bits, 256);
    // A far row that shares the first bucket with the query, which is all zeros.
    let hasher = Hasher::new(Family::Bits, 256, empty.hashes(), &Options::new()).unwrap();
    let sampled = |bit: usize| {
        let row: Row = (0..256).map(|at| f32::from(at == bit)).collect();
        hasher.hash(&space.batch(&[row])).unwrap().contains(&1)
    };
    let (far, query): (Row, Row) = (
        (0..256).map(|bit| f32::from(!sampled(bit))).collect(),
        vec![0.0; 256],
    );
    let mut tables = empty;
    let queries = space.batch(std::slice::from_ref(&query));
    tables
        .add(&space.batch(&[vec![far; cap], vec![query]].concat()))
        .unwrap();
    assert!(tables.len() < 2000 && tables.near(&queries).unwrap().ids().is_empty());
    let allow = Vec::from_iter(1..=cap as u64);
    assert_eq!(
        tables
            .near_with(&queries, &SearchOptions::new().allow(&allow))
            .unwrap()
            .ids(),
        [cap as u64]
    );
    tables.remove(&[0]).unwrap();
    assert_eq!(tables.near(&queries).unwrap().ids(), [cap as u64]);
}

#[test]
fn a_design_that_cannot_work_is_refused() {
    let design = |family, rows, radius, c, success| {
        Tables::design(
            family,
            64,
            rows,
            radius,
            c,
            &Options::new().success(success),
        )
        .unwrap_err()
    };
    for family in [
        Family::Bits,
        Family::Hyperplane,
        Family::Gaussian,
        Family::Grid,
    ] {
        let error = design(family, 1_000_000_000, 1.0, 1.1, 0.9);
        assert_eq!(error.kind(), ErrorKind::TooLarge);
        assert!(
            error.to_string().contains("for 1000000000 rows would need"),
            "{error}"
        );
        assert_eq!(
            design(family, usize::MAX, 1.0, 2.0, 0.9).kind(),
            ErrorKind::TooLarge
        );
        for radius in [0.0, -1.0, f64::NAN, f64::INFINITY, 1e-300, 1e300] {
            assert!(
                design(family, 9, radius, 2.0, 0.9)
                    .to_string()
                    .starts_with("radius: found")
            );
        }
        for c in [1.0, f64::NAN, f64::INFINITY] {
            assert!(
                design(family, 9, 1.0, c, 0.9)
                    .to_string()
                    .starts_with("c: found")
            );
        }
        for success in [0.0, 1.0, f64::NAN] {
            assert!(
                design(family, 9, 1.0, 2.0, success)
                    .to_string()
                    .starts_with("success: found")
            );
        }
        assert!(
            design(family, 0, 1.0, 2.0, 0.9)
                .to_string()
                .starts_with("rows: found 0")
        );
    }
    assert!(
        design(Family::CrossPolytope, 9, 3.1, 2.0, 0.9)
            .to_string()
            .starts_with("radius: found 3.1")
    );

    let data = Vec::from_iter(
        (0..300_000_u64).flat_map(|row| row.wrapping_mul(0x9e37_79b9_7f4a_7c15).to_le_bytes()),
    );
    let error = Ladder::new(Family::Bits, 64, &data, 1.01, &Options::new()).unwrap_err();
    assert!(
        error.kind() == ErrorKind::TooLarge && error.to_string().contains("would need"),
        "{error}"
    );
}

/// For each scale there is one row, which is the only right answer to queries at that distance from
/// it, and a ring of decoys just far enough away to be wrong. The decoys come first in every
/// bucket.
#[test]
fn the_ladder_is_within_c_at_every_scale() {
    let c = 3.0;
    let success = 0.9;
    let trials = 100;
    for family in FAMILIES {
        let (Space { dim, .. }, options) = setting(family);
        let mut space = Space::new(family, 2 * dim);
        let (scales, far): (&[f64], _) = match family {
            Family::Bits => (&[1.0, 2.0, 3.0, 5.0, 9.0, 14.0, 22.0], [70.0, 250.0]),
            _ if is_angular(family) => (&[1e-4, 0.01, 0.04, 0.07, 0.11, 0.18], [0.8, 3.0]),
            _ => (
                &[1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1.0, 10.0],
                [300.0, 1e9],
            ),
        };
        let origin = vec![0.0; space.dim];
        let centre = |&scale: &f64| {
            if has_width(family) {
                space.at(&origin, 20.0 * scale)
            } else {
                space.row()
            }
        };
        let centres: Vec<Row> = scales.iter().map(centre).collect();
        let ring = |scale: f64| {
            (c + 1.0) * scale
                + if family == Family::Bits {
                    1.0
                } else {
                    0.01 * scale
                }
        };
        let decoy = |at: usize| space.at(&centres[at / 20], ring(scales[at / 20]));
        let data = [(0..20 * scales.len()).map(decoy).collect(), centres.clone()].concat();
        let ladder = Ladder::new(
            family,
            space.dim,
            &space.batch(&data),
            c,
            &options.success(success),
        )
        .unwrap();
        assert!(
            ladder.radii().len() >= 3 && ladder.radii().is_sorted(),
            "{ladder:?}"
        );
        assert_eq!(
            ladder.nearest(&space.batch(&data)).unwrap().ids(),
            Vec::from_iter(0..data.len() as u64)
        );
        for (centre, &scale) in centres.iter().cycle().zip(scales.iter().chain(&far)) {
            let queries: Vec<Row> = (0..trials).map(|_| space.at(centre, scale)).collect();
            let found = ladder.nearest(&space.batch(&queries)).unwrap();
            let mut within = 0;
            for ((query, &id), &distance) in queries.iter().zip(found.ids()).zip(found.distances())
            {
                let plain = space.distance(query, &data[id as usize]);
                assert!((f64::from(distance) / plain - 1.0).abs() < 2e-3);
                within += usize::from(
                    data.iter()
                        .all(|row| c * space.distance(query, row) >= plain),
                );
            }
            let rate = within as f64 / trials as f64;
            assert!(
                rate >= success - tolerance(success, trials),
                "{family} at {scale}: {rate}"
            );
        }
    }
}

#[test]
fn a_ladder_takes_any_rows_and_any_factor() {
    for family in [
        Family::Bits,
        Family::Hyperplane,
        Family::Gaussian,
        Family::Grid,
    ] {
        let (mut space, options) = setting(family);
        let rows = space.rows(20);
        let queries = space.rows(10);
        let scaled = |by: f32| {
            Vec::from_iter(
                rows.iter()
                    .map(|row| Row::from_iter(row.iter().map(|x| x * by))),
            )
        };
        let mut sets = vec![
            vec![],
            rows[..1].to_vec(),
            rows[..2].to_vec(),
            vec![rows[0].clone(); 50],
            rows.clone(),
        ];
        if family != Family::Bits {
            sets.extend([
                scaled(1e-40),
                scaled(8e37),
                [scaled(1e-30), scaled(1e30)].concat(),
            ]);
        }
        for (data, c) in sets
            .iter()
            .flat_map(|data| [1.0 + f64::EPSILON, 2.0, 1e300].map(|c| (data, c)))
        {
            let ladder = Ladder::new(
                family,
                space.dim,
                &space.batch(data),
                c,
                &options.clone().success(0.999),
            )
            .unwrap();
            assert!(
                ladder
                    .nearest(&space.batch(data))
                    .unwrap()
                    .distances()
                    .iter()
                    .all(|&distance| distance == 0.0)
            );
            let found = ladder.nearest(&space.batch(&queries)).unwrap();
            assert_eq!(found.ids().len(), if data.is_empty() { 0 } else { 10 });
            for (query, &id) in queries.iter().zip(found.ids()) {
                let plain = space
                    .distance(query, &data[id as usize])
                    .min(f32::MAX.into());
                assert!(
                    data.iter()
                        .all(|row| c * space.distance(query, row) * 1.0001 >= plain),
                    "{ladder:?}"
                );
            }
        }
    }
}
