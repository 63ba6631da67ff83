//! Picks the small values out of a block of distances.

use std::hint::select_unpredictable;

use crate::kernel::bits::operands::FAR;
use crate::kernel::simd::bitwise::MAX_LANES;
use crate::kernel::{Kernel, Simd};
use crate::support::{Scratch, Tier};

/// Sets `places` to those of the values below `limit`, in order.
///
/// Where many more than `keep` are, it keeps the `keep` least and their ties. `least` is at most
/// the least value. There must be a multiple of 16 values, none above [`FAR`].
#[inline]
pub(crate) fn below(
    tier: Tier,
    values: &[u32],
    least: u32,
    limit: u32,
    keep: usize,
    places: &mut Vec<u32>,
) {
    assert!(values.len().is_multiple_of(MAX_LANES));
    tier.run(Below {
        values,
        least,
        limit: limit.min(FAR),
        keep,
        places,
    });
}

/// A value that `keep` of the values are at or below, and few more unless they tie. It is [`FAR`] if
/// none is found. The values are as for [`below`], and `keep` is at least 1.
pub(crate) fn upper_bound(tier: Tier, values: &[u32], least: u32, keep: usize) -> u32 {
    if keep <= MAX_BOUNDED {
        return tier.run(Bound { values, keep });
    }
    let mut kept = Scratch::<u32>::new();
    below(tier, values, least, FAR, keep, &mut kept);
    if kept.len() < keep {
        return FAR;
    }
    for place in kept.iter_mut() {
        *place = values[*place as usize];
    }
    *kept.select_nth_unstable(keep - 1).1
}

struct Bound<'a> {
    values: &'a [u32],
    keep: usize,
}

impl Kernel for Bound<'_> {
    type Output = u32;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> u32 {
        bound(simd, self.values, self.keep)
    }
}

struct Below<'a> {
    values: &'a [u32],
    least: u32,
    limit: u32,
    keep: usize,
    places: &'a mut Vec<u32>,
}

#[inline(always)]
fn count(values: &[u32], limit: u32) -> usize {
    values.iter().fold(0u32, |count, &value| {
        count.wrapping_add(u32::from(value < limit))
    }) as usize
}

/// Up to this many of the least values are mostly in different lanes, so that [`bound`] is close.
const MAX_BOUNDED: usize = 12;

/// A value that at least `keep` of the values are at or below: the `keep`-th least of the lanes'
/// minima.
#[inline(always)]
fn bound<S: Simd>(simd: S, values: &[u32], keep: usize) -> u32 {
    let mut minima = [FAR; MAX_LANES];
    for start in (0..MAX_LANES).step_by(S::LANES) {
        let mut least = simd.splat(FAR);
        for values in values.as_chunks::<MAX_LANES>().0 {
            least = simd.min(least, simd.load_words(&values[start..]));
        }
        simd.store_words(least, &mut minima[start..]);
    }
    let mut bound = 0;
    for minimum in minima {
        let mut lesser = 0;
        for start in (0..MAX_LANES).step_by(S::LANES) {
            let lanes = simd.less(simd.load_words(&minima[start..]), simd.splat(minimum));
            lesser += lanes.count_ones() as usize;
        }
        bound = bound.max(select_unpredictable(lesser < keep, minimum, 0));
    }
    bound
}

impl Kernel for Below<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self {
            values,
            least,
            mut limit,
            keep,
            places,
        } = self;
        let plenty = keep.saturating_add(keep / 2 + 4);
        // Few usually are, so they are picked before they are counted.
        if pick_all(simd, values, limit, plenty, places) {
            return;
        }
        if (1..=MAX_BOUNDED).contains(&keep) {
            limit = limit.min(bound(simd, values, keep) + 1);
            if pick_all(simd, values, limit, plenty, places) {
                return;
            }
        }
        // Gallops up from the least value, then halves: `low` admits too few, `limit` enough.
        let (mut low, mut step) = (least, 16u32);
        while limit - low > 1 {
            let middle = low + step.min((limit - low) / 2);
            match count(values, middle) {
                found if found < keep => (low, step) = (middle, step.saturating_mul(2)),
                found if found <= plenty => (low, limit) = (middle, middle),
                _ => limit = middle,
            }
        }
        pick_all(simd, values, limit, usize::MAX, places);
    }
}

/// Sets `places` to those below `limit`. Gives up, and returns false, where there are more than
/// `most`.
#[inline(always)]
fn pick_all<S: Simd>(
    simd: S,
    values: &[u32],
    limit: u32,
    most: usize,
    places: &mut Vec<u32>,
) -> bool {
    places.clear();
    let (whole, rest) = values.as_chunks::<64>();
    pick(simd, whole, (limit, most), 0, places)
        && pick(
            simd,
            rest.as_chunks::<MAX_LANES>().0,
            (limit, most),
            64 * whole.len() as u32,
            places,
        )
}

#[inline(always)]
fn pick<S: Simd, const N: usize>(
    simd: S,
    chunks: &[[u32; N]],
    (limit, most): (u32, usize),
    mut first: u32,
    places: &mut Vec<u32>,
) -> bool {
    let limit = simd.splat(limit);
    for values in chunks {
        let mut mask = 0u64;
        for at in 0..N / S::LANES {
            mask |= u64::from(simd.less(simd.load_words(&values[at * S::LANES..]), limit))
                << (at * S::LANES);
        }
        if places.len() + mask.count_ones() as usize > most {
            return false;
        }
        while mask != 0 {
            places.push(first + mask.trailing_zeros());
            mask &= mask - 1;
        }
        first += N as u32;
    }
    true
}
