//! Picks the small values out of a list of floats.

use crate::kernel::simd::bitwise::MAX_LANES;
use crate::kernel::{Kernel, Simd};
use crate::support::{Result, Tier, memory};

/// A place in a list and the value there. Picks sort by value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Pick(u64);

impl Pick {
    #[inline(always)]
    fn new(value: f32, place: usize) -> Self {
        Self(u64::from(ordered(value.to_bits()) ^ 1 << 31) << 32 | place as u64)
    }

    pub(crate) fn value(self) -> f32 {
        f32::from_bits(ordered((self.0 >> 32) as u32 ^ 1 << 31))
    }

    pub(crate) fn place(self) -> usize {
        self.0 as u32 as usize
    }
}

/// Swaps a float's bits for those of a signed integer that sorts as it does, or back.
#[inline(always)]
fn ordered(bits: u32) -> u32 {
    bits ^ ((bits as i32 >> 31) as u32 >> 1)
}

/// Finds the least values of a list, again and again.
#[derive(Default)]
pub(crate) struct Picker {
    minima: Vec<f32>,
    picks: Vec<Pick>,
}

impl Picker {
    /// Makes room for picking among this many values, where that may be very many.
    pub(crate) fn reserve(&mut self, values: usize) -> Result<()> {
        self.picks.clear();
        memory::reserve(&mut self.picks, values, "the candidates")
    }

    /// The `count` least of the values below `limit`, in no order. There must be a multiple of 16
    /// values.
    pub(crate) fn least(
        &mut self,
        tier: Tier,
        values: &[f32],
        count: usize,
        limit: f32,
    ) -> &mut [Pick] {
        assert!(values.len().is_multiple_of(MAX_LANES) && count > 0);
        tier.run(Least {
            picker: self,
            values,
            count,
            limit,
        });
        if self.picks.len() > count {
            self.picks.select_nth_unstable(count);
            self.picks.truncate(count);
        }
        &mut self.picks
    }
}

struct Least<'a> {
    picker: &'a mut Picker,
    values: &'a [f32],
    count: usize,
    limit: f32,
}

impl Kernel for Least<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self {
            picker: Picker { minima, picks },
            values,
            count,
            mut limit,
        } = self;
        if count < values.len() / 8 {
            // Deal the values into groups. At least `count` of them are no more than the `count`-th
            // least of the groups' minima, and with twice as many groups, few others are.
            let bound = match count {
                ..=8 => bound_of_few::<S, 16>(simd, values, count),
                9..=16 => bound_of_few::<S, 32>(simd, values, count),
                17..=32 => bound_of_few::<S, 64>(simd, values, count),
                _ => {
                    minima.clear();
                    minima.resize((2 * count).next_multiple_of(MAX_LANES), f32::INFINITY);
                    for values in values.chunks(minima.len()) {
                        lower(simd, minima, values);
                    }
                    *minima.select_nth_unstable_by(count - 1, f32::total_cmp).1
                }
            };
            limit = limit.min(bound.next_up());
        }
        picks.clear();
        let (whole, rest) = values.as_chunks::<64>();
        pick(simd, whole, limit, 0, picks);
        pick(
            simd,
            rest.as_chunks::<MAX_LANES>().0,
            limit,
            64 * whole.len(),
            picks,
        );
    }
}

/// Lowers each of the minima to its value, if that is less.
#[inline(always)]
fn lower<S: Simd>(simd: S, minima: &mut [f32], values: &[f32]) {
    for (least, values) in minima
        .chunks_exact_mut(S::LANES)
        .zip(values.chunks_exact(S::LANES))
    {
        simd.store_floats(
            simd.least(simd.load_floats(values), simd.load_floats(least)),
            least,
        );
    }
}

/// The `count`-th least of the minima of `GROUPS` groups, which stay in registers.
#[inline(always)]
fn bound_of_few<S: Simd, const GROUPS: usize>(simd: S, values: &[f32], count: usize) -> f32 {
    let mut minima = [f32::INFINITY; GROUPS];
    for values in values.as_chunks::<GROUPS>().0 {
        lower(simd, &mut minima, values);
    }
    // Ranking each against all is vectorised, and has no branch to mispredict.
    let mut ranks = [0_u32; GROUPS];
    for other in &minima {
        for (rank, value) in ranks.iter_mut().zip(&minima) {
            *rank += u32::from(other < value);
        }
    }
    let mut most = i32::MIN;
    for (&rank, value) in ranks.iter().zip(minima) {
        most = most.max(if rank < count as u32 {
            ordered(value.to_bits()) as i32
        } else {
            i32::MIN
        });
    }
    f32::from_bits(ordered(most as u32))
}

/// Adds the values below `limit`, whose places start at `first`.
#[inline(always)]
fn pick<S: Simd, const N: usize>(
    simd: S,
    chunks: &[[f32; N]],
    limit: f32,
    first: usize,
    picks: &mut Vec<Pick>,
) {
    for (number, values) in chunks.iter().enumerate() {
        let mut mask = 0_u64;
        for at in (0..N / S::LANES).map(|register| register * S::LANES) {
            mask |= u64::from(simd.above(simd.fill(limit), simd.load_floats(&values[at..]))) << at;
        }
        while mask != 0 {
            let at = mask.trailing_zeros() as usize % N;
            picks.push(Pick::new(values[at], first + number * N + at));
            mask &= mask - 1;
        }
    }
}

/// Replaces each product with `offsets[i] - product`, and returns the place of the first least
/// result.
pub(crate) fn subtract_from(tier: Tier, offsets: &[f32], products: &mut [f32]) -> usize {
    tier.run(SubtractFrom { offsets, products })
}

struct SubtractFrom<'a> {
    offsets: &'a [f32],
    products: &'a mut [f32],
}

impl Kernel for SubtractFrom<'_> {
    type Output = usize;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> usize {
        let mut least = i32::MAX;
        for (product, offset) in self.products.iter_mut().zip(self.offsets) {
            *product = offset - *product;
            least = least.min(ordered(product.to_bits()) as i32);
        }
        let least = simd.fill(f32::from_bits(ordered(least as u32)).next_up());
        for (i, values) in self.products.chunks_exact(S::LANES).enumerate() {
            let mask = simd.above(least, simd.load_floats(values));
            if mask != 0 {
                return i * S::LANES + mask.trailing_zeros() as usize;
            }
        }
        0
    }
}

/// Sets `places` to those where `offsets[i] - products[i]` is not above `limit`, or is NaN.
pub(crate) fn sieve(
    tier: Tier,
    offsets: &[f32],
    products: &[f32],
    limit: f32,
    places: &mut Vec<u32>,
) {
    tier.run(Sieve {
        offsets,
        products,
        limit,
        places,
    });
}

struct Sieve<'a> {
    offsets: &'a [f32],
    products: &'a [f32],
    limit: f32,
    places: &'a mut Vec<u32>,
}

impl Kernel for Sieve<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self {
            offsets,
            products,
            limit,
            places,
        } = self;
        places.clear();
        for (i, (offsets, products)) in offsets
            .chunks(S::LANES)
            .zip(products.chunks(S::LANES))
            .enumerate()
        {
            let gaps = if offsets.len() == S::LANES {
                simd.minus(simd.load_floats(offsets), simd.load_floats(products))
            } else {
                simd.minus(simd.load_few(offsets), simd.load_few(products))
            };
            let mut mask = !simd.above(gaps, simd.fill(limit)) & ((1 << offsets.len()) - 1);
            while mask != 0 {
                places.push((i * S::LANES) as u32 + mask.trailing_zeros());
                mask &= mask - 1;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::support::random;

    #[test]
    fn picks_match_a_sort() {
        let mut generator = random::seeded(0);
        let mut picker = Picker::default();
        let mut places = Vec::new();
        for (len, spread) in [(16, 5), (48, 100), (1008, 3), (4000, 100_000)] {
            let mut values: Vec<f32> = (0..len)
                .map(|_| generator.random_range(-spread..spread) as f32)
                .collect();
            values[5] = f32::INFINITY;
            let mut sorted: Vec<(f32, usize)> = values.iter().copied().zip(0..).collect();
            sorted.sort_by(|a, b| a.partial_cmp(b).unwrap());
            for tier in Tier::available() {
                for (count, limit) in [
                    (1, 1e9),
                    (10, 1e9),
                    (20, 1e9),
                    (40, 0.0),
                    (100, 1.0),
                    (usize::MAX, f32::INFINITY),
                ] {
                    let picks = picker.least(tier, &values, count, limit);
                    picks.sort();
                    let expected = sorted
                        .iter()
                        .copied()
                        .filter(|pick| pick.0 < limit)
                        .take(count);
                    assert!(
                        picks
                            .iter()
                            .map(|pick| (pick.value(), pick.place()))
                            .eq(expected)
                    );
                }
                assert_eq!(
                    subtract_from(tier, &values, &mut vec![1.0; len]),
                    sorted[0].1
                );
                sieve(tier, &values[3..], &vec![1.0; len - 3], 1.0, &mut places);
                assert!(
                    places
                        .iter()
                        .map(|&at| at as usize + 3)
                        .eq((3..len).filter(|&at| values[at] <= 2.0))
                );
            }
        }
    }
}
