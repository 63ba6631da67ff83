//! Rules out the rows of a lane tile with half the counting.
//!
//! Two words of differences are merged by OR before they are counted. That can only lose
//! differences, and loses few where they are sparse, as they are in a row that is near the query.

use super::lanes::Tile;
use super::operands::{FAR, LINE, Queries};
use crate::kernel::simd::bitwise::{MAX_LANES, prefetch_far};
use crate::kernel::{Kernel, Simd};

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

/// Narrows each window to rows that include all those below its limit, and drops it if there are
/// none. Meanwhile it prefetches `next`.
pub(crate) fn narrow(tile: &Tile, queries: &Queries, windows: &mut Vec<Window>, next: &[u8]) {
    assert!(
        tile.rows <= MAX_ROWS && STRIDES.contains(&tile.stride) && queries.stride() == tile.stride
    );
    macro_rules! by_words {
        ($($words:literal)*) => {
            match tile.stride.div_ceil(4) {
                $($words => tile.tier.run(Screen::<$words> { tile, queries, windows, next }),)*
                _ => unreachable!("the stride was checked"),
            }
        };
    }
    by_words!(2 3 4 5 6 7 8 9 10 11 12 13 14 15 16);
}

struct Screen<'a, const WORDS: usize> {
    tile: &'a Tile,
    queries: &'a Queries,
    windows: &'a mut Vec<Window>,
    next: &'a [u8],
}

impl<const WORDS: usize> Kernel for Screen<'_, WORDS> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self {
            tile,
            queries,
            windows,
            next,
        } = self;
        let registers: &[[S::Bits; WORDS]] = bytemuck::cast_slice(&tile.lines).as_chunks().0;
        let each = MAX_LANES / S::LANES;
        let groups: u32 = windows
            .iter()
            .map(|window| (window.end - window.start).div_ceil(16))
            .sum();
        // Every group fetches as many lines, and so does every window, so that no branch is
        // mispredicted.
        let lines = next.len().div_ceil(LINE);
        let groups = groups.max(1) as usize;
        let group_lines = lines / groups;
        let window_lines = (lines % groups).div_ceil(windows.len().max(1));
        let mut line = 0;
        let mut kept = 0;
        let zero = simd.splat(0);
        let mut fetch = |count: usize| {
            for _ in 0..count {
                prefetch_far(next.as_ptr().wrapping_add(line.min(lines - 1) * LINE));
                line += 1;
            }
        };
        for at in 0..windows.len() {
            let window = windows[at];
            let query = queries.get(window.query as usize).words();
            let limit = simd.splat(window.limit.min(FAR));
            let mut words = [zero; WORDS];
            for (word, &own) in words.iter_mut().zip(&query[..WORDS]) {
                *word = simd.splat(own);
            }
            // A bit for each group, the last one's lowest.
            let end = window.end.div_ceil(16);
            let mut passed = 0u64;
            for group in
                registers[window.start as usize / 16 * each..end as usize * each].chunks_exact(each)
            {
                let mut lanes = 0;
                for codes in group {
                    let mut partial = zero;
                    // Words are paired from the outside in, so an odd middle one is paired with
                    // itself.
                    for front in 0..WORDS.div_ceil(2) {
                        let back = WORDS - 1 - front;
                        let merged = simd.or(
                            simd.xor(codes[front], words[front]),
                            simd.xor(codes[back], words[back]),
                        );
                        partial = simd.add(partial, simd.partial_popcount(merged));
                    }
                    lanes |= simd.less(simd.widen(partial), limit);
                }
                passed = passed << 1 | u64::from(lanes != 0);
                fetch(group_lines);
            }
            fetch(window_lines);
            let start = 16 * (end - (64 - passed.leading_zeros()));
            let end = window
                .end
                .min(16 * end.saturating_sub(passed.trailing_zeros()));
            windows[kept] = Window {
                start,
                end,
                ..window
            };
            kept += usize::from(passed != 0);
        }
        windows.truncate(kept);
    }
}
