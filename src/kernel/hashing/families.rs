//! Evaluates the hash families of real vectors, with the same result on every tier.
//!
//! Functions lie side by side in panels of [`PANEL`], one to a lane. Each lane adds its terms in
//! the order written here, with plain IEEE operations, so the width of a register changes nothing.

use crate::kernel::{Kernel, Simd};

/// How many functions are evaluated together.
pub(crate) const PANEL: usize = 16;

/// One number of each function in a panel.
pub(crate) type Term = [f32; PANEL];

/// One value of each function in a panel.
pub(crate) type Hashes = [i64; PANEL];

/// How a function turns its terms and a row into an integer.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Rule {
    /// Whether a.x > 0. The terms are a.
    Sign,
    /// floor(a.x / width + u). The terms are a, then u.
    Slab { width: f64 },
    /// A fingerprint of floor(x / width + u), taken in every coordinate. The terms are u.
    Cell { width: f64 },
    /// The number of the centre with the greatest a.x. The terms are each centre's a in turn.
    Nearest { centres: usize },
    /// The axis and side on which the rotated row is longest. For each round and each pair of
    /// coordinates, the terms are a cosine, a sine and a sign.
    Vertex,
}

impl Rule {
    /// How many terms one function has.
    pub(crate) fn terms(self, dim: usize) -> usize {
        match self {
            Rule::Sign | Rule::Cell { .. } => dim,
            Rule::Slab { .. } => dim + 1,
            Rule::Nearest { centres } => centres.saturating_mul(dim),
            Rule::Vertex => {
                // Few coordinates take more rounds to come near a uniformly random rotation.
                let rounds = match axes(dim) {
                    ..8 => 16,
                    8..64 => 8,
                    _ => 3,
                };
                rounds * 3 * axes(dim) / 2
            }
        }
    }
}

/// The number of coordinates that [`Rule::Vertex`] pads a row to.
pub(crate) fn axes(dim: usize) -> usize {
    dim.next_power_of_two().max(2)
}

/// Hashes every row with every panel. `out` gets one item for each panel, row after row.
pub(crate) struct HashPanels<'a> {
    pub(crate) rule: Rule,
    pub(crate) dim: usize,
    pub(crate) panels: &'a [Term],
    pub(crate) rows: &'a [f32],
    pub(crate) out: &'a mut [Hashes],
}

impl Kernel for HashPanels<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, _: S) {
        let Self {
            rule,
            dim,
            panels,
            rows,
            out,
        } = self;
        let terms = rule.terms(dim);
        let count = panels.len() / terms;
        let mut wide: Vec<f64> = Vec::new();
        let mut turned = Vec::new();
        match rule {
            Rule::Cell { width } => wide.extend(rows.iter().map(|&x| f64::from(x) / width)),
            Rule::Vertex => turned.resize(axes(dim), [0.0; PANEL]),
            _ => wide.extend(rows.iter().map(|&x| f64::from(x))),
        }
        for (number, panel) in panels.chunks_exact(terms).enumerate() {
            let mut row = 0;
            let len = rows.len() / dim;
            while row < len {
                let values = row * dim..;
                let out = &mut out[row * count + number..];
                let mut taken = 1;
                match rule {
                    Rule::Cell { .. } => out[0] = cell(panel, &wide[values][..dim]),
                    Rule::Vertex => out[0] = vertex(panel, &rows[values][..dim], &mut turned),
                    _ if S::LANES == 16 && len - row >= 4 => {
                        taken = project::<4>(rule, dim, panel, &wide[values], out, count);
                    }
                    _ if len - row >= 2 => {
                        taken = project::<2>(rule, dim, panel, &wide[values], out, count)
                    }
                    _ => taken = project::<1>(rule, dim, panel, &wide[values], out, count),
                }
                row += taken;
            }
        }
    }
}

/// Applies a rule made of dot products to `ROWS` rows, whose results go `stride` apart.
#[inline(always)]
fn project<const ROWS: usize>(
    rule: Rule,
    dim: usize,
    panel: &[Term],
    rows: &[f64],
    out: &mut [Hashes],
    stride: usize,
) -> usize {
    let mut best = dots::<ROWS>(&panel[..dim], rows);
    // Numbers of the same width as the sums let one comparison select both.
    let mut winners = [[0.0; PANEL]; ROWS];
    if let Rule::Nearest { .. } = rule {
        for (centre, terms) in (1_u32..).zip(panel[dim..].chunks_exact(dim)) {
            let sums = dots::<ROWS>(terms, rows);
            let best = best.as_flattened_mut();
            let winners = winners.as_flattened_mut();
            for ((best, winner), &sum) in best.iter_mut().zip(winners).zip(sums.as_flattened()) {
                (*best, *winner) = if sum > *best {
                    (sum, f64::from(centre))
                } else {
                    (*best, *winner)
                };
            }
        }
    }
    for (row, (sums, winners)) in best.iter().zip(&winners).enumerate() {
        out[row * stride] = match rule {
            Rule::Sign => lanes(|lane| i64::from(sums[lane] > 0.0)),
            Rule::Slab { width } => {
                let shifts = &panel[dim];
                lanes(|lane| integer((sums[lane] / width + f64::from(shifts[lane])).floor()))
            }
            _ => lanes(|lane| integer(winners[lane])),
        };
    }
    ROWS
}

/// The products of two `f32` are exact in `f64`, so a row far from the origin loses little.
#[inline(always)]
fn dots<const ROWS: usize>(terms: &[Term], rows: &[f64]) -> [[f64; PANEL]; ROWS] {
    let dim = terms.len();
    let mut each = [&rows[..dim]; ROWS];
    for (row, values) in each.iter_mut().enumerate() {
        *values = &rows[row * dim..][..dim];
    }
    let mut sums = [[0.0; PANEL]; ROWS];
    for (at, term) in terms.iter().enumerate() {
        for row in 0..ROWS {
            let value = each[row][at];
            for lane in 0..PANEL {
                sums[row][lane] += f64::from(term[lane]) * value;
            }
        }
    }
    sums
}

/// A whole number as an integer. One beyond 2^51 gives its bits, so that no two get the same.
#[inline(always)]
fn integer(whole: f64) -> i64 {
    // Adding this leaves a small whole number in the low bits. Unlike a cast, it vectorises.
    const CARRIER: f64 = (3_u64 << 51) as f64;
    let small = ((whole + CARRIER).to_bits() as i64).wrapping_sub(CARRIER.to_bits() as i64);
    if whole.abs() < (1_u64 << 51) as f64 {
        small
    } else {
        whole.to_bits() as i64
    }
}

/// `row` is already divided by the width.
#[inline(always)]
fn cell(shifts: &[Term], row: &[f64]) -> Hashes {
    let mut sums = [0_i64; PANEL];
    for (at, (shift, value)) in shifts.iter().zip(row).enumerate() {
        let salt = (at as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        for lane in 0..PANEL {
            let side = (value + f64::from(shift[lane])).floor();
            sums[lane] = sums[lane].wrapping_add(scramble(side.to_bits() ^ salt) as i64);
        }
    }
    sums
}

/// A one-to-one map under which every bit affects every other: the last step of SplitMix64.
#[inline(always)]
pub(crate) fn scramble(mut word: u64) -> u64 {
    word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

/// Each round turns pairs of coordinates by random angles, then takes a Hadamard transform.
/// Random signs alone would leave a sparse row with coordinates that tie.
#[inline(always)]
fn vertex(panel: &[Term], row: &[f32], turned: &mut [Term]) -> Hashes {
    let half = turned.len() / 2;
    for (at, coordinate) in turned.iter_mut().enumerate() {
        *coordinate = [row.get(at).copied().unwrap_or(0.0); PANEL];
    }
    for round in panel.as_chunks::<3>().0.chunks_exact(half) {
        let (low, high) = turned.split_at_mut(half);
        for ((low, high), [cos, sin, sign]) in low.iter_mut().zip(high).zip(round) {
            let a = *low;
            let b = *high;
            *low = lanes(|lane| cos[lane] * a[lane] - sin[lane] * b[lane]);
            *high = lanes(|lane| (sin[lane] * a[lane] + cos[lane] * b[lane]) * sign[lane]);
        }
        for step in 0..=half.ilog2() {
            for group in turned.chunks_exact_mut(2 << step) {
                let (low, high) = group.split_at_mut(1 << step);
                for (low, high) in low.iter_mut().zip(high) {
                    let a = *low;
                    let b = *high;
                    (*low, *high) = (
                        lanes(|lane| a[lane] + b[lane]),
                        lanes(|lane| a[lane] - b[lane]),
                    );
                }
            }
        }
    }
    let mut best = [0.0; PANEL];
    let mut vertices = [0; PANEL];
    for (axis, values) in turned.iter().enumerate() {
        let better: [bool; PANEL] = lanes(|lane| values[lane].abs() > best[lane]);
        let vertex: [u32; PANEL] = lanes(|lane| 2 * axis as u32 + (values[lane].to_bits() >> 31));
        best = lanes(|lane| {
            if better[lane] {
                values[lane].abs()
            } else {
                best[lane]
            }
        });
        vertices = lanes(|lane| {
            if better[lane] {
                vertex[lane]
            } else {
                vertices[lane]
            }
        });
    }
    lanes(|lane| i64::from(vertices[lane]))
}

/// Like `array::from_fn`, but sure to be compiled with the tier's instructions.
#[inline(always)]
fn lanes<T: Copy + Default>(value: impl Fn(usize) -> T) -> [T; PANEL] {
    let mut values = [T::default(); PANEL];
    for (lane, slot) in values.iter_mut().enumerate() {
        *slot = value(lane);
    }
    values
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::support::{Tier, random};

    fn plain(rule: Rule, terms: &[f32], row: &[f32]) -> i64 {
        let dot = |a: &[f32]| {
            a.iter()
                .zip(row)
                .fold(0.0, |sum, (&a, &x)| sum + f64::from(a) * f64::from(x))
        };
        let greatest = |values: Vec<f64>| {
            (0..values.len())
                .rev()
                .max_by(|&a, &b| values[a].total_cmp(&values[b]))
                .unwrap() as i64
        };
        match rule {
            Rule::Sign => i64::from(dot(terms) > 0.0),
            Rule::Slab { width } => {
                (dot(terms) / width + f64::from(terms[row.len()])).floor() as i64
            }
            Rule::Nearest { .. } => greatest(terms.chunks(row.len()).map(dot).collect()),
            Rule::Cell { width } => (0..row.len()).fold(0, |sum: i64, at| {
                let side = (f64::from(row[at]) / width + f64::from(terms[at])).floor();
                let salt = (at as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
                sum.wrapping_add(scramble(side.to_bits() ^ salt) as i64)
            }),
            Rule::Vertex => {
                let size = axes(row.len());
                let mut x: Vec<f64> = (0..size)
                    .map(|at| row.get(at).map_or(0.0, |&x| x.into()))
                    .collect();
                for round in terms.chunks(size / 2 * 3) {
                    for (at, turn) in round.chunks(3).enumerate() {
                        let [cos, sin, sign] = [0, 1, 2].map(|i| f64::from(turn[i]));
                        let a = x[at];
                        let b = x[at + size / 2];
                        (x[at], x[at + size / 2]) = (cos * a - sin * b, (sin * a + cos * b) * sign);
                    }
                    let entry = |i: usize, j: usize| {
                        if (i & j).count_ones().is_multiple_of(2) {
                            1.0
                        } else {
                            -1.0
                        }
                    };
                    x = (0..size)
                        .map(|i| (0..size).map(|j| entry(i, j) * x[j]).sum())
                        .collect();
                }
                greatest(x.iter().flat_map(|&x| [x, -x]).collect())
            }
        }
    }

    #[test]
    fn every_tier_agrees_with_the_plain_definitions() {
        let mut generator = random::seeded(1);
        let width = 0.3;
        let centres = 5;
        let rules = [
            Rule::Sign,
            Rule::Slab { width },
            Rule::Cell { width },
            Rule::Nearest { centres },
            Rule::Vertex,
        ];
        for (rule, dim) in rules
            .into_iter()
            .flat_map(|rule| [1, 3, 16, 37].map(|dim| (rule, dim)))
        {
            let mut numbers = |count| {
                (0..count)
                    .map(|_| generator.random_range(-1.0..1.0))
                    .collect()
            };
            let terms = rule.terms(dim);
            let (panels, rows): (Vec<f32>, Vec<f32>) =
                (numbers(2 * terms * PANEL), numbers(7 * dim));
            let panels = panels.as_chunks::<PANEL>().0;
            let mut expected = Vec::new();
            for row in rows.chunks(dim) {
                for panel in panels.chunks(terms) {
                    let function =
                        |lane: usize| panel.iter().map(|term| term[lane]).collect::<Vec<_>>();
                    expected.push(lanes(|lane| plain(rule, &function(lane), row)));
                }
            }
            for tier in Tier::available() {
                let mut out = vec![[0; PANEL]; 14];
                tier.run(HashPanels {
                    rule,
                    dim,
                    panels,
                    rows: &rows,
                    out: &mut out,
                });
                assert_eq!(out, expected, "{rule:?}, {dim} dimensions, {tier}");
            }
        }
    }

    #[test]
    fn whole_numbers_stay_distinct() {
        let edge = (1_i64 << 51) as f64;
        assert_eq!(
            [-3.0, 0.0, edge - 1.0, 1.0 - edge].map(integer),
            [-3, 0, (1 << 51) - 1, 1 - (1 << 51)]
        );
        for huge in [edge, -edge, 1e30, -1e30] {
            assert!(integer(huge).unsigned_abs() > 1 << 51 && integer(huge) != integer(2.0 * huge));
        }
    }
}
