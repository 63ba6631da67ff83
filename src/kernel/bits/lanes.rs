//! A tile of rows with one row a lane, so that a distance needs no sum across lanes.
//!
//! Packing costs about as much as one query, so it pays from three queries on.

use bytemuck::Zeroable;

use super::operands::{
    FAR, LINE, Line, Queries, Query, Roomy, Run, by_stride, leading, least, only_first, padded,
};
use crate::kernel::simd::bitwise::{MAX_LANES, prefetch_far};
use crate::kernel::{Kernel, Simd};
use crate::support::{Scratch, Tier};

/// The groups of rows that are measured together, to share each word of the query.
const TOGETHER: usize = 4;

/// Rows in groups of one register's lanes. Each group has a register for every word of a code.
pub(crate) struct Tile {
    pub(in crate::kernel) tier: Tier,
    pub(in crate::kernel) lines: Scratch<Line>,
    pub(in crate::kernel) stride: usize,
    pub(in crate::kernel) rows: usize,
}

impl Tile {
    pub(crate) fn new(tier: Tier, stride: usize) -> Self {
        Self {
            tier,
            lines: Scratch::new(),
            stride,
            rows: 0,
        }
    }

    /// How many rows to load at once, at most `most`, for the tile to stay in the nearest cache.
    pub(crate) fn rows_that_fit(stride: usize, most: usize) -> usize {
        ((16 << 10) / stride)
            .next_multiple_of(TOGETHER * MAX_LANES)
            .clamp(TOGETHER * MAX_LANES, most)
    }

    pub(crate) fn load(&mut self, rows: Run<'_>) {
        assert_eq!(self.stride, rows.stride());
        let words = self.stride.div_ceil(4);
        let lines = rows.len().div_ceil(MAX_LANES) * words;
        if self.lines.len() < lines {
            self.lines.resize(lines, Line::zeroed());
        }
        self.rows = rows.len();
        interleave(
            self.tier,
            rows,
            &mut self.lines,
            Spacing {
                group: words,
                word: 1,
            },
        );
    }

    /// As [`super::rows::distances`], for `rows` of the tile, which must start at a multiple of 16.
    /// Meanwhile it prefetches `next`.
    #[inline]
    pub(crate) fn distances(
        &self,
        query: Query<'_>,
        rows: std::ops::Range<usize>,
        next: &[u8],
        out: &mut [u32],
    ) -> u32 {
        assert!(
            query.stride == self.stride
                && rows.end <= self.rows
                && rows.start.is_multiple_of(MAX_LANES)
        );
        let words = query.words();
        let out = &mut out[..padded(rows.len())];
        let lines = &self.lines[rows.start / MAX_LANES * words.len()..]
            [..out.len() / MAX_LANES * words.len()];
        self.tier.run(Distances {
            words,
            lines,
            rows: rows.len(),
            next,
            out,
        })
    }

    /// Writes, for `padded(rows)` rows, the distance to the nearest query in the high half and that
    /// query's number in the low half. Both must be below 65,536. Ties go to the first.
    pub(crate) fn nearest(&self, queries: &Queries, out: &mut [u32]) {
        assert!(queries.stride() == self.stride && queries.len() <= 1 << 16);
        self.tier.run(Nearest {
            tile: self,
            queries,
            out: &mut out[..padded(self.rows)],
        });
    }
}

struct Nearest<'a> {
    tile: &'a Tile,
    queries: &'a Queries,
    out: &'a mut [u32],
}

impl Kernel for Nearest<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let words = self.tile.stride.div_ceil(4);
        let tile = bytemuck::cast_slice(&self.tile.lines);
        let together = self.out.len() - self.out.len() % (TOGETHER * S::LANES);
        let (whole, rest) = self.out.split_at_mut(together);
        nearest::<S, TOGETHER>(simd, tile, self.queries, whole);
        nearest::<S, 1>(
            simd,
            &tile[together / S::LANES * words..],
            self.queries,
            rest,
        );
    }
}

#[inline(always)]
fn nearest<S: Simd, const GROUPS: usize>(
    simd: S,
    tile: &[S::Bits],
    queries: &Queries,
    out: &mut [u32],
) {
    let groups = tile.chunks_exact(GROUPS * queries.stride().div_ceil(4));
    for (out, tile) in out.chunks_exact_mut(GROUPS * S::LANES).zip(groups) {
        let mut best = [simd.splat(!0); GROUPS];
        for query in 0..queries.len() {
            let sums = measure::<S, GROUPS>(simd, queries.get(query).words(), tile, &[], &mut 0);
            for (best, sum) in best.iter_mut().zip(sums) {
                *best = simd.min(
                    *best,
                    simd.or(simd.shift_left(sum, 16), simd.splat(query as u32)),
                );
            }
        }
        for (best, out) in best.into_iter().zip(out.chunks_exact_mut(S::LANES)) {
            simd.store_words(best, out);
        }
    }
}

/// How many registers apart the groups, and the words of a group, are put.
#[derive(Clone, Copy)]
pub(in crate::kernel) struct Spacing {
    pub(in crate::kernel) group: usize,
    pub(in crate::kernel) word: usize,
}

/// Writes the words of `padded(rows.len())` rows. Those past the last row are arbitrary.
pub(in crate::kernel) fn interleave(tier: Tier, rows: Run<'_>, out: &mut [Line], spacing: Spacing) {
    rows.with_room(|first, rows| {
        tier.run(Interleave {
            rows,
            first,
            out,
            spacing,
        })
    });
}

struct Interleave<'a> {
    rows: Roomy<'a>,
    first: usize,
    out: &'a mut [Line],
    spacing: Spacing,
}

impl Kernel for Interleave<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        by_stride!(S, self.rows.stride(), narrow, wide, (simd, self));
    }
}

/// Turns `count` registers of rows of `count` words into one register for each word.
#[inline(always)]
fn by_word<S: Simd>(
    simd: S,
    mut parts: [S::Bits; MAX_LANES],
    count: usize,
) -> [S::Bits; MAX_LANES] {
    macro_rules! unzip_all {
        ($($least:literal)*) => {$(
            if count >= $least {
                let before = parts;
                for i in 0..count / 2 {
                    (parts[i], parts[count / 2 + i]) = simd.unzip(before[2 * i], before[2 * i + 1]);
                }
            }
        )*};
    }
    unzip_all!(2 4 8 16);
    parts
}

#[inline(always)]
fn narrow<S: Simd, const WORDS: usize, const EXACT: bool>(simd: S, job: Interleave<'_>) {
    let Interleave {
        rows,
        first,
        out,
        spacing,
    } = job;
    let out: &mut [S::Bits] = bytemuck::cast_slice_mut(out);
    let (mask, words) = (
        leading::<S, WORDS>(simd, rows.stride()),
        rows.stride().div_ceil(4),
    );
    for row in (0..padded(rows.len())).step_by(S::LANES) {
        let mut parts = [mask; MAX_LANES];
        for (i, part) in parts[..WORDS].iter_mut().enumerate() {
            // SAFETY: these rows are below `padded(rows.len())`.
            let codes = unsafe { rows.load::<S, WORDS, EXACT>(simd, row + i * (S::LANES / WORDS)) };
            *part = if EXACT { codes } else { simd.and(codes, mask) };
        }
        let out = &mut out[(first + row) / S::LANES * spacing.group..];
        for (word, &part) in by_word(simd, parts, WORDS)[..WORDS].iter().enumerate() {
            if EXACT || word < words {
                out[word * spacing.word] = part;
            }
        }
    }
}

#[inline(always)]
fn wide<S: Simd>(simd: S, job: Interleave<'_>) {
    let Interleave {
        rows,
        first,
        out,
        spacing,
    } = job;
    let out: &mut [S::Bits] = bytemuck::cast_slice_mut(out);
    let words = rows.stride().div_ceil(4);
    for row in (0..padded(rows.len())).step_by(S::LANES) {
        let out = &mut out[(first + row) / S::LANES * spacing.group..];
        for start in (0..words).step_by(S::LANES) {
            let mask = leading::<S, MAX_LANES>(simd, rows.stride() - 4 * start);
            let mut parts = [mask; MAX_LANES];
            for (i, part) in parts[..S::LANES].iter_mut().enumerate() {
                // SAFETY: the row is below `padded(rows.len())`, and the register starts within it.
                *part = simd.and(
                    unsafe { simd.load_bits(rows.at(row + i).add(4 * start)) },
                    mask,
                );
            }
            for (i, &part) in by_word(simd, parts, S::LANES)[..S::LANES]
                .iter()
                .enumerate()
            {
                if start + i < words {
                    out[(start + i) * spacing.word] = part;
                }
            }
        }
    }
}

struct Distances<'a> {
    words: &'a [u32],
    lines: &'a [Line],
    rows: usize,
    next: &'a [u8],
    out: &'a mut [u32],
}

impl Kernel for Distances<'_> {
    type Output = u32;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> u32 {
        let Self {
            words,
            lines,
            rows,
            next,
            out,
        } = self;
        let mut tile: &[S::Bits] = bytemuck::cast_slice(lines);
        let mut nearest = simd.splat(FAR);
        let mut ahead = 0;
        let (whole, rest) = out.split_at_mut(rows - rows % (TOGETHER * S::LANES));
        for out in whole.chunks_exact_mut(TOGETHER * S::LANES) {
            let sums = measure::<S, TOGETHER>(simd, words, tile, next, &mut ahead);
            for (sum, out) in sums.into_iter().zip(out.chunks_exact_mut(S::LANES)) {
                nearest = simd.min(nearest, sum);
                simd.store_words(sum, out);
            }
            tile = &tile[TOGETHER * words.len()..];
        }
        let mut left = rows - whole.len();
        for out in rest.chunks_exact_mut(S::LANES) {
            let [sum] = measure::<S, 1>(simd, words, tile, next, &mut ahead);
            let sum = only_first(simd, sum, left);
            nearest = simd.min(nearest, sum);
            simd.store_words(sum, out);
            (tile, left) = (&tile[words.len()..], left.saturating_sub(S::LANES));
        }
        least(simd, nearest)
    }
}

/// The distances of the first `GROUPS` groups of the tile. Prefetches `next` from `ahead` on.
#[inline(always)]
fn measure<S: Simd, const GROUPS: usize>(
    simd: S,
    words: &[u32],
    tile: &[S::Bits],
    next: &[u8],
    ahead: &mut usize,
) -> [S::Bits; GROUPS] {
    let tile = &tile[..GROUPS * words.len()];
    let mut sums = [simd.splat(0); GROUPS];
    let mut start = 0;
    while start < words.len() {
        let end = words.len().min(start + S::MAX_PARTIALS);
        let mut counts = [simd.splat(0); GROUPS];
        for (word, &query) in (start..).zip(&words[start..end]) {
            if *ahead < next.len() {
                prefetch_far(next.as_ptr().wrapping_add(*ahead));
                *ahead += LINE;
            }
            let query = simd.splat(query);
            for (group, partial) in counts.iter_mut().enumerate() {
                // SAFETY: `group` is below `GROUPS` and `word` below `words.len()`.
                let codes = unsafe { *tile.get_unchecked(group * words.len() + word) };
                *partial = simd.add(*partial, simd.partial_popcount(simd.xor(codes, query)));
            }
        }
        for (sum, partial) in sums.iter_mut().zip(counts) {
            *sum = simd.add(*sum, simd.widen(partial));
        }
        start = end;
    }
    sums
}
