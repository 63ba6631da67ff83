//! Exact distances between real vectors. Cosine comes from differences too, so that nothing
//! cancels.

use crate::kernel::simd::bitwise::prefetch_far;
use crate::kernel::{Kernel, Simd};
use crate::support::Tier;

/// What is computed from two vectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Measure {
    /// The length of the difference.
    Euclidean,
    /// Half its square, and at most 2: for unit vectors, one minus the cosine.
    Cosine,
    /// The sum of the absolute differences.
    Manhattan,
    /// Minus the inner product.
    Dot,
}

/// A sum of squares in this range lost nothing to overflow or underflow.
const SAFE_SQUARES: std::ops::Range<f32> = 1e-28..f32::INFINITY;

/// The values in a cache line.
const LINE: usize = 16;

/// The values summed in `f32` before the sum moves to an `f64`.
const STRETCH: usize = 4096;

impl Measure {
    /// The distance between two finite vectors of one length. It is infinite only if the true one
    /// is beyond `f32`, and on one tier it is the same from every function of this file.
    pub(crate) fn between(self, tier: Tier, a: &[f32], b: &[f32]) -> f32 {
        let mut distance = [0.0];
        self.to_each(tier, a, b, &mut distance);
        distance[0]
    }

    /// The distance from `query` to each of the `rows`, which follow each other.
    pub(crate) fn to_each(self, tier: Tier, query: &[f32], rows: &[f32], distances: &mut [f32]) {
        assert_eq!(rows.len(), query.len() * distances.len());
        tier.run(ToEach {
            measure: self,
            query,
            rows,
            distances,
        });
    }

    /// The distance from `query` to each of the `picks`, which are row numbers in `rows`.
    pub(crate) fn gather(
        self,
        tier: Tier,
        query: &[f32],
        rows: &[f32],
        picks: &[u32],
        distances: &mut [f32],
    ) {
        assert_eq!(picks.len(), distances.len());
        let row = |&pick: &u32| &rows[pick as usize * query.len()..][..query.len()];
        let ahead = rows_ahead(query.len());
        picks.iter().take(ahead).map(row).for_each(fetch);
        self.scattered(
            tier,
            |at| (query, row(&picks[at])),
            |at| picks.get(at + ahead).map(row),
            distances,
        );
    }

    /// The distance within each `pair` of vectors, while the row that is wanted `later` is fetched.
    ///
    /// It asks for a line as it reads one. Memory then delivers more than when a row is asked for
    /// in a burst.
    pub(crate) fn scattered<'a>(
        self,
        tier: Tier,
        pair: impl Fn(usize) -> (&'a [f32], &'a [f32]),
        later: impl Fn(usize) -> Option<&'a [f32]>,
        distances: &mut [f32],
    ) {
        tier.run(Scattered {
            measure: self,
            pair,
            later,
            distances,
        });
    }

    /// The square of the Euclidean distance at this one; for Manhattan and dot, the most that it
    /// can be.
    pub(crate) fn square(self, distance: f32) -> f64 {
        match self {
            Measure::Cosine if distance >= 2.0 => f64::INFINITY,
            Measure::Dot => f64::INFINITY,
            // Squares below the least `f32` were measured as zero.
            Measure::Cosine => 2.0 * f64::from(distance) + 1e-37,
            _ => f64::from(distance) * f64::from(distance),
        }
    }

    /// Meanwhile it fetches as many values from `later`.
    #[inline(always)]
    fn of<S: Simd>(self, simd: S, a: &[f32], b: &[f32], later: Option<*const f32>) -> f32 {
        match self {
            Measure::Manhattan => sum::<S, GAPS>(simd, a, b, later) as f32,
            Measure::Cosine => (0.5 * sum::<S, SQUARES>(simd, a, b, later) as f32).min(2.0),
            Measure::Euclidean => match sum::<S, SQUARES>(simd, a, b, later) as f32 {
                square if SAFE_SQUARES.contains(&square) => square.sqrt(),
                _ => extreme_euclidean(a, b),
            },
            Measure::Dot => match sum::<S, PRODUCTS>(simd, a, b, later) as f32 {
                product if product.is_finite() => 0.0 - product,
                _ => extreme_dot(a, b),
            },
        }
    }
}

#[cold]
fn extreme_euclidean(a: &[f32], b: &[f32]) -> f32 {
    if a == b {
        return 0.0;
    }
    let differences = a.iter().zip(b).map(|(&a, &b)| f64::from(a) - f64::from(b));
    differences
        .map(|difference| difference * difference)
        .sum::<f64>()
        .sqrt() as f32
}

#[cold]
fn extreme_dot(a: &[f32], b: &[f32]) -> f32 {
    let products = a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b));
    0.0 - products.sum::<f64>() as f32
}

/// The terms that [`sum`] can add up: absolute differences, squared ones, or products.
const GAPS: u8 = 0;
const SQUARES: u8 = 1;
const PRODUCTS: u8 = 2;

/// The sum of one term for each pair of values.
#[inline(always)]
fn sum<S: Simd, const TERM: u8>(
    simd: S,
    a: &[f32],
    b: &[f32],
    mut later: Option<*const f32>,
) -> f64 {
    #[inline(always)]
    fn step<S: Simd, const TERM: u8>(
        simd: S,
        sum: S::Floats,
        a: S::Floats,
        b: S::Floats,
    ) -> S::Floats {
        let difference = simd.minus(a, b);
        match TERM {
            GAPS => simd.plus(sum, simd.magnitude(difference)),
            SQUARES => simd.mul_add(difference, difference, sum),
            _ => simd.mul_add(a, b, sum),
        }
    }
    if let Some(later) = later {
        prefetch_far(later.wrapping_add(a.len()).wrapping_sub(1));
    }
    let mut fetch = |values: usize| {
        if let Some(later) = &mut later {
            (0..values.div_ceil(LINE))
                .for_each(|line| prefetch_far(later.wrapping_add(line * LINE)));
            *later = later.wrapping_add(values);
        }
    };
    let mut total = 0.0;
    let mut a = a;
    let mut b = &b[..a.len()];
    loop {
        let (mut x, mut y);
        ((x, a), (y, b)) = (
            a.split_at(a.len().min(STRETCH)),
            b.split_at(a.len().min(STRETCH)),
        );
        let mut sums = [simd.fill(0.0); 4];
        while x.len() >= 4 * S::LANES {
            fetch(4 * S::LANES);
            for (i, sum) in sums.iter_mut().enumerate() {
                let at = i * S::LANES;
                *sum = step::<S, TERM>(
                    simd,
                    *sum,
                    simd.load_floats(&x[at..]),
                    simd.load_floats(&y[at..]),
                );
            }
            (x, y) = (&x[4 * S::LANES..], &y[4 * S::LANES..]);
        }
        let mut sum = simd.plus(simd.plus(sums[0], sums[1]), simd.plus(sums[2], sums[3]));
        while x.len() >= S::LANES {
            fetch(S::LANES);
            sum = step::<S, TERM>(simd, sum, simd.load_floats(x), simd.load_floats(y));
            (x, y) = (&x[S::LANES..], &y[S::LANES..]);
        }
        if !x.is_empty() {
            fetch(S::LANES);
            sum = step::<S, TERM>(simd, sum, simd.load_few(x), simd.load_few(y));
        }
        total += f64::from(simd.total(sum));
        if a.is_empty() {
            return total;
        }
    }
}

/// Asks for the first few kilobytes of a slice; the processor follows on from there.
#[inline(always)]
pub(crate) fn fetch<T>(items: &[T]) {
    let start = items.as_ptr().cast::<u8>();
    for line in 0..(start.addr() % 64 + size_of_val(items).min(4096)).div_ceil(64) {
        prefetch_far(start.wrapping_add(64 * line));
    }
}

/// Asks for the first and the last line of a slice, and so for the addresses of their pages.
#[inline(always)]
pub(crate) fn fetch_ends<T>(items: &[T]) {
    let range = items.as_ptr_range();
    prefetch_far(range.start);
    prefetch_far(range.end.wrapping_sub(1));
}

/// The most rows to fetch ahead of the one being measured.
pub(crate) const MAX_AHEAD: usize = 16;

/// How many to fetch ahead.
pub(crate) fn rows_ahead(dim: usize) -> usize {
    (4096 / dim).clamp(2, MAX_AHEAD)
}

struct ToEach<'a> {
    measure: Measure,
    query: &'a [f32],
    rows: &'a [f32],
    distances: &'a mut [f32],
}

impl Kernel for ToEach<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let dim = self.query.len();
        for (row, distance) in self.distances.iter_mut().enumerate() {
            *distance = self
                .measure
                .of(simd, self.query, &self.rows[row * dim..][..dim], None);
        }
    }
}

struct Scattered<'d, P, L> {
    measure: Measure,
    pair: P,
    later: L,
    distances: &'d mut [f32],
}

impl<'a, P, L> Kernel for Scattered<'_, P, L>
where
    P: Fn(usize) -> (&'a [f32], &'a [f32]),
    L: Fn(usize) -> Option<&'a [f32]>,
{
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        for (at, distance) in self.distances.iter_mut().enumerate() {
            let (a, b) = (self.pair)(at);
            *distance = self
                .measure
                .of(simd, a, b, Some((self.later)(at).unwrap_or(b).as_ptr()));
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::support::random;

    #[test]
    fn distances_match_f64_at_every_length_scale_and_offset() {
        let mut generator = random::seeded(0);
        for dim in (1..70).chain([384, 4096, 9001]) {
            for (scale, offset) in [
                (1.0, 0.0),
                (1.0, 1e6),
                (1e-30, 0.0),
                (1e30, 0.0),
                (1e-3, 0.0),
            ] {
                let rows: Vec<f32> = (0..3 * dim)
                    .map(|_| generator.random::<f32>() * scale + offset)
                    .collect();
                let query = &rows[..dim];
                let last = &rows[2 * dim..];
                let gaps = || {
                    query
                        .iter()
                        .zip(last)
                        .map(|(&a, &b)| (f64::from(a) - f64::from(b)).abs())
                };
                let square: f64 = gaps().map(|gap| gap * gap).sum();
                for (measure, expected) in [
                    (Measure::Euclidean, square.sqrt() as f32),
                    (Measure::Cosine, (square / 2.0).min(2.0) as f32),
                    (Measure::Manhattan, gaps().sum::<f64>() as f32),
                ] {
                    for tier in Tier::available() {
                        let found = measure.between(tier, query, last);
                        assert!(
                            (found - expected).abs() <= 2e-6 * expected,
                            "{measure:?} {tier} {dim}"
                        );
                        let mut gathered = [1.0; 5];
                        measure.gather(
                            tier,
                            query,
                            rows[..].into(),
                            &[2, 0, 0, 2, 2],
                            &mut gathered,
                        );
                        assert_eq!(gathered, [found, 0.0, 0.0, found, found]);
                    }
                }
            }
        }
    }
}
