//! Rules out the rows of a lane tile with half the counting.
//!
//! Two words of differences are merged by OR before they are counted. That can only lose differences,
//! and loses few where they are sparse, as they are in a row that is near the query.

use super::bitwise::{MAX_LANES, prefetch_far};
use super::lanes::Tile;
use super::operands::{FAR, LINE, Queries};
use super::{Kernel, Simd};

/// The most rows in a tile that is screened: a bit for each group of 16.
pub(crate) const MAX_ROWS: usize = 64 * MAX_LANES;

/// The widths, in bytes, that can be screened. A query must fit the registers.
pub(crate) const STRIDES: std::ops::RangeInclusive<usize> = 5..=64;

/// A query, the tile's rows that it must look at, and the distance that they must be below.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub(crate) query: u32,
    /// A multiple of 16.
    pub(crate) start: u32,
    pub(crate) end: u32,
    pub(crate) limit: u32,
}

/// Narrows each window to rows that include all those below its limit, and drops it if there are none.
/// Meanwhile it prefetches `next`.
pub(crate) fn narrow(tile: &Tile, queries: &Queries, windows: &mut Vec<Window>, next: &[u8]) {
    assert!(tile.rows <= MAX_ROWS && STRIDES.contains(&tile.stride) && queries.stride() == tile.stride);
    macro_rules! by_pairs {
        ($($pairs:literal)*) => {
            match tile.stride.div_ceil(8) {
                $($pairs => tile.tier.run(Screen::<$pairs> { tile, queries, windows, next }),)*
                _ => unreachable!("the stride was checked"),
            }
        };
    }
    by_pairs!(1 2 3 4 5 6 7 8);
}

struct Screen<'a, const PAIRS: usize> {
    tile: &'a Tile,
    queries: &'a Queries,
    windows: &'a mut Vec<Window>,
    next: &'a [u8],
}

impl<const PAIRS: usize> Kernel for Screen<'_, PAIRS> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self { tile, queries, windows, next } = self;
        // Words are paired from the outside in, so an odd middle one is paired with itself and counts once.
        let words = tile.stride.div_ceil(4).clamp(2 * PAIRS - 1, 2 * PAIRS);
        let (registers, each): (&[S::Bits], _) =
            (bytemuck::cast_slice(&tile.lines), MAX_LANES / S::LANES * words);
        let groups: u32 = windows.iter().map(|window| (window.end - window.start).div_ceil(16)).sum();
        let (share, mut ahead, mut kept) = (next.len().div_ceil(groups.max(1) as usize), 0, 0);
        let (mut goal, zero) = (0, simd.splat(0));
        for at in 0..windows.len() {
            let window = windows[at];
            let (query, limit) =
                (queries.get(window.query as usize).words(), simd.splat(window.limit.min(FAR)));
            let mut pairs = [(zero, zero); PAIRS];
            for (i, pair) in pairs.iter_mut().enumerate() {
                *pair = (simd.splat(query[i]), simd.splat(query[words - 1 - i]));
            }
            let (first, end) = (window.start as usize / MAX_LANES, (window.end as usize).div_ceil(MAX_LANES));
            let (mut rest, mut passed) = (&registers[first * each..end * each], 0u64);
            for group in first..end {
                let mut lanes = 0;
                for _ in 0..MAX_LANES / S::LANES {
                    let codes;
                    (codes, rest) = rest.split_at(words);
                    let (front, back) = (&codes[..PAIRS], &codes[words - PAIRS..]);
                    let mut tally = zero;
                    for i in 0..PAIRS {
                        let merged = simd
                            .or(simd.xor(front[i], pairs[i].0), simd.xor(back[PAIRS - 1 - i], pairs[i].1));
                        tally = simd.add(tally, simd.tally(merged));
                    }
                    lanes |= simd.less(simd.settle(tally), limit);
                }
                passed |= u64::from(lanes != 0) << group;
                goal += share;
                while ahead < goal {
                    prefetch_far(next.as_ptr().wrapping_add(ahead));
                    ahead += LINE;
                }
            }
            let (start, end) =
                (16 * passed.trailing_zeros(), window.end.min(16 * (64 - passed.leading_zeros())));
            windows[kept] = Window { start, end, ..window };
            kept += usize::from(passed != 0);
        }
        windows.truncate(kept);
    }
}
