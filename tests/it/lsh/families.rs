//! Collision rates against each family's formula, and values that never change.

use std::f64::consts::PI;

use nearbit::lsh::{Family, Hasher, Options, unary};
use nearbit::{Context, ErrorKind, Tier};

use super::space::{FAMILIES, Row, Space, is_angular, options, tolerance};

/// Checks the share of draws under which `from` collides with each of `others`.
fn check_rates(space: &Space, hasher: &Hasher, from: &Row, others: &[Row]) {
    let hashes = hasher.hashes();
    let values = hasher
        .hash(&space.batch(&[std::slice::from_ref(from), others].concat()))
        .unwrap();
    for (other, theirs) in others.iter().zip(values[hashes..].chunks(hashes)) {
        let distance = space.distance(from, other);
        let rate = values.iter().zip(theirs).filter(|(a, b)| a == b).count() as f64 / hashes as f64;
        let (least, most) = hasher.collision_bounds(distance).unwrap();
        assert!((least..=most).contains(&hasher.collision_probability(distance).unwrap()));
        assert!(space.family == Family::Grid || most - least < 0.008);
        assert!(
            rate >= least - tolerance(least, hashes) && rate <= most + tolerance(most, hashes),
            "{hasher:?} at {distance}: {rate} is outside {least} to {most}"
        );
    }
}

#[test]
fn collision_rates_follow_the_formulas() {
    for family in FAMILIES {
        let (dim, distances) = match family {
            Family::Bits => (77, [0.0, 1.0, 9.0, 30.0, 76.0, 77.0]),
            _ if is_angular(family) => (6, [0.0, 0.02, 0.4, 1.0, 1.8, PI]),
            _ => (6, [0.0, 0.05, 0.7, 1.9, 3.0, 40.0]),
        };
        let mut space = Space::new(family, dim);
        let hasher = Hasher::new(family, dim, 20_000, &options(family, 2.0)).unwrap();
        let from = space.row();
        let others = distances.map(|distance| space.at(&from, distance));
        check_rates(&space, &hasher, &from, &others);
    }
}

#[test]
fn the_numerical_formulas_hold_in_any_dimension_and_for_sparse_rows() {
    let voronoi =
        [(2, 64), (3, 300), (40, 8)].map(|(dim, centres)| (Family::Voronoi, dim, Some(centres)));
    let polytopes = [2, 4, 13, 32, 64, 200].map(|dim| (Family::CrossPolytope, dim, None));
    for (family, dim, centres) in voronoi.into_iter().chain(polytopes) {
        let options = centres.map_or(Options::new(), |centres| Options::new().centres(centres));
        let space = Space::new(family, dim);
        let hasher = Hasher::new(family, dim, 6_000, &options).unwrap();
        let axis = |at: usize| (0..dim).map(move |i| f64::from(i == at));
        let from: Row = axis(0).map(|x| x as f32).collect();
        let others = [1, dim.next_power_of_two() / 2].map(|at| {
            [1e-4, 0.05, 0.5, 1.2].map(|angle| space.towards(&from, axis(at).collect(), angle))
        });
        check_rates(&space, &hasher, &from, others.as_flattened());
    }
}

#[test]
fn one_dimension_has_opposite_rows_too() {
    for family in FAMILIES.into_iter().filter(|&family| is_angular(family)) {
        let options = if family == Family::Voronoi {
            Options::new().centres(2)
        } else {
            Options::new()
        };
        let hasher = Hasher::new(family, 1, 1000, &options).unwrap();
        check_rates(
            &Space::new(family, 1),
            &hasher,
            &vec![2.0],
            &[vec![5.0], vec![-1.0]],
        );
    }
}

#[test]
fn rates_hold_at_extreme_scales_and_far_from_the_origin() {
    for family in FAMILIES
        .into_iter()
        .filter(|&family| family != Family::Bits)
    {
        let mut space = Space::new(family, 8);
        let offsets: &[f32] = if is_angular(family) {
            &[0.0]
        } else {
            &[0.0, 4e6]
        };
        for (scale, &offset) in [1e-30, 1e30]
            .into_iter()
            .flat_map(|s| offsets.iter().map(move |o| (s, o)))
        {
            let hasher =
                Hasher::new(family, 8, 4_000, &options(family, 3.0 * f64::from(scale))).unwrap();
            let from = space.row();
            let [from, other] = [&from, &space.at(&from, 1.0)]
                .map(|row| row.iter().map(|x| (x + offset) * scale).collect::<Row>());
            check_rates(&space, &hasher, &from, &[other]);
        }
    }
}

#[test]
fn the_grid_reaches_both_of_its_bounds() {
    let hasher = Hasher::new(Family::Grid, 4, 20_000, &Options::new().width(1.0)).unwrap();
    let values = hasher
        .hash(&[[0.0; 4], [0.0, -0.8, 0.0, 0.0], [0.2_f32; 4]].concat())
        .unwrap();
    let (least, most) = hasher.collision_bounds(0.8).unwrap();
    assert!((least - 0.2).abs() < 1e-12 && (most - 0.8_f64.powi(4)).abs() < 1e-12);
    for (theirs, bound) in values[20_000..].chunks(20_000).zip([least, most]) {
        let rate = values.iter().zip(theirs).filter(|(a, b)| a == b).count() as f64 / 20_000.0;
        assert!((rate - bound).abs() < tolerance(bound, 20_000));
    }
}

/// Users store these values. A change that fails this test breaks their data.
#[test]
fn values_never_change() {
    let expected: [u64; 7] = [
        12293376340763622680,
        14695351546074789420,
        7541404431560203649,
        15732422972755466296,
        3005703017486337424,
        6002959028214309187,
        1036586527219218637,
    ];
    let digests = FAMILIES.map(|family| {
        let mut digest = 0_u64;
        for dim in [5, 70] {
            let space = Space::new(family, dim);
            let value = |at: usize| (at * at * 7919 % 1009) as f32 / 64.0 - 8.0;
            let entry = |at| {
                if family == Family::Bits {
                    f32::from(value(at) > 0.0)
                } else {
                    value(at)
                }
            };
            let rows: Vec<Row> = (0..135)
                .map(|row| (row * dim..).take(dim).map(entry).collect())
                .collect();
            let hash = |hashes: usize, rows: &[Row]| {
                let hasher =
                    Hasher::new(family, dim, hashes, &options(family, 7.0).seed(3)).unwrap();
                hasher.hash(&space.batch(rows)).unwrap()
            };
            let values = hash(150, &rows);
            for tier in Tier::available() {
                Context::new().tier(tier).threads(1).run(|| {
                    assert_eq!(
                        hash(150, &rows[128..]),
                        values[128 * 150..],
                        "{family} on {tier}"
                    );
                    assert_eq!(hash(19, &rows[..1]), values[..19], "{family} on {tier}");
                });
            }
            digest = values.iter().fold(digest, |sum, &v| {
                sum.wrapping_mul(1_000_003).wrapping_add(v as u64)
            });
        }
        digest
    });
    assert_eq!(digests, expected);
}

#[test]
fn unary_codes_measure_manhattan_distance() {
    let dim = 5;
    let levels = 7;
    let rows: Vec<u8> = (0..200_u32)
        .map(|at| (at * at * 31 % 101 % 8) as u8)
        .collect();
    let codes = unary(&rows, dim, levels).unwrap();
    assert_eq!(codes.len(), 40 * 5);
    for (a, code_a) in rows.chunks(dim).zip(codes.chunks(5)) {
        for (b, code_b) in rows.chunks(dim).zip(codes.chunks(5)) {
            let manhattan: u32 = a
                .iter()
                .zip(b)
                .map(|(a, b)| u32::from(a.abs_diff(*b)))
                .sum();
            assert_eq!(
                manhattan,
                code_a
                    .iter()
                    .zip(code_b)
                    .map(|(a, b)| (a ^ b).count_ones())
                    .sum::<u32>()
            );
        }
    }
    for value in [8.0, -1.0, 0.5, f64::NAN] {
        assert!(
            unary(&[0.0, value], 1, 7)
                .unwrap_err()
                .to_string()
                .starts_with("rows: row 1 has")
        );
    }
    assert!(unary(&[0_u8], 1, 0).is_err() && unary(&[0_u8], 1, 65_537).is_err());
    assert_eq!(unary(&[65_536.0], 1, 65_536).unwrap(), [255; 8192]);
}

#[test]
fn bad_arguments_are_named() {
    let refusal = |family, dim, hashes, options: Options| {
        Hasher::new(family, dim, hashes, &options)
            .unwrap_err()
            .to_string()
    };
    assert!(refusal(Family::Bits, 65_537, 1, Options::new()).starts_with("dim: found 65537"));
    assert!(refusal(Family::Hyperplane, 0, 1, Options::new()).starts_with("dim: found 0"));
    assert!(refusal(Family::Bits, 8, 0, Options::new()).starts_with("hashes: found 0"));
    assert!(refusal(Family::Bits, 8, 1, Options::new().width(1.0)).starts_with("width: found 1"));
    assert!(refusal(Family::Grid, 8, 1, Options::new()).starts_with("width: found none"));
    assert!(
        refusal(Family::Cauchy, 8, 1, Options::new().width(f64::NAN))
            .starts_with("width: found NaN")
    );
    assert!(
        refusal(Family::Voronoi, 8, 1, Options::new().centres(1)).starts_with("centres: found 1")
    );
    assert!(
        refusal(Family::Bits, 8, 1, Options::new().success(0.5)).starts_with("success: found 0.5")
    );
    let huge = Hasher::new(Family::Voronoi, 1 << 20, usize::MAX, &Options::new());
    assert_eq!(huge.unwrap_err().kind(), ErrorKind::TooLarge);

    let hasher = Hasher::new(Family::Hyperplane, 2, 1, &Options::new()).unwrap();
    assert!(
        hasher
            .hash(&[1.0, 1.0, 0.0, 0.0])
            .unwrap_err()
            .to_string()
            .contains("row 1 has only zeros")
    );
    assert!(hasher.hash(&[1.0, f32::INFINITY]).is_err() && hasher.hash(&[1.0]).is_err());
    assert!(
        [-1.0, 3.2, f64::NAN]
            .iter()
            .all(|&angle| hasher.collision_probability(angle).is_err())
    );
    assert_eq!(
        hasher
            .collision_probability(std::f32::consts::PI.into())
            .unwrap(),
        0.0
    );
    assert!(
        Hasher::new(Family::Bits, 8, 1, &Options::new())
            .unwrap()
            .hash(&[1.0])
            .is_err()
    );
}
