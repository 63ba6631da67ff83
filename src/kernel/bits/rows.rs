//! Distances from one query to rows as they are stored. It keeps up with memory, and packs nothing.

use super::operands::{FAR, Query, Roomy, Run, by_stride, leading, least, only_first, padded};
use crate::kernel::simd::bitwise::MAX_LANES;
use crate::kernel::{Kernel, Simd};
use crate::support::Tier;

/// Writes `padded(rows.len())` distances, [`FAR`] past the last row, and returns the least.
#[inline]
pub(crate) fn distances(tier: Tier, query: Query<'_>, rows: Run<'_>, out: &mut [u32]) -> u32 {
    assert_eq!(query.stride, rows.stride());
    let mut nearest = FAR;
    rows.with_room(|first, rows| {
        let out = &mut out[first..][..padded(rows.len())];
        nearest = nearest.min(tier.run(Distances { query, rows, out }));
    });
    nearest
}

struct Distances<'a> {
    query: Query<'a>,
    rows: Roomy<'a>,
    out: &'a mut [u32],
}

impl Kernel for Distances<'_> {
    type Output = u32;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> u32 {
        by_stride!(S, self.rows.stride(), narrow, wide, (simd, self))
    }
}

/// Fills `out` from `group`, which measures the `LANES` rows from a given one on.
#[inline(always)]
fn fill<S: Simd>(
    simd: S,
    rows: Roomy<'_>,
    out: &mut [u32],
    group: impl Fn(usize) -> S::Bits,
) -> u32 {
    let mut nearest = simd.splat(FAR);
    for (number, out) in out.chunks_exact_mut(S::LANES).enumerate() {
        let first = number * S::LANES;
        let mut distances = group(first);
        rows.prefetch(first, S::LANES);
        if first + S::LANES > rows.len() {
            distances = only_first(simd, distances, rows.len().saturating_sub(first));
        }
        nearest = simd.min(nearest, distances);
        simd.store_words(distances, out);
    }
    least(simd, nearest)
}

#[inline(always)]
fn narrow<S: Simd, const WORDS: usize, const EXACT: bool>(simd: S, job: Distances<'_>) -> u32 {
    let Distances { query, rows, out } = job;
    // SAFETY: every piece is read from the start of a slice of a whole line.
    let pattern =
        unsafe { simd.load_pieces::<WORDS>(query.onward[..MAX_LANES].as_ptr().cast(), 0) };
    let mask = leading::<S, WORDS>(simd, rows.stride());
    fill(
        simd,
        rows,
        out,
        #[inline(always)]
        |first| {
            let mut parts = [pattern; MAX_LANES];
            for (i, part) in parts[..WORDS].iter_mut().enumerate() {
                // SAFETY: `out` has `padded(rows.len())` places, and these rows have places in it.
                let codes =
                    unsafe { rows.load::<S, WORDS, EXACT>(simd, first + i * (S::LANES / WORDS)) };
                let differing = simd.xor(codes, pattern);
                *part = simd.partial_popcount(if EXACT {
                    differing
                } else {
                    simd.and(differing, mask)
                });
            }
            simd.fold(parts, WORDS)
        },
    )
}

#[inline(always)]
fn wide<S: Simd>(simd: S, job: Distances<'_>) -> u32 {
    let Distances { query, rows, out } = job;
    let register = 4 * S::LANES;
    let whole = (rows.stride() - 1) / register;
    let mask = leading::<S, MAX_LANES>(simd, rows.stride() - whole * register);
    let (words, last) = query.onward.split_at(whole * S::LANES);
    let last = simd.load_words(last);
    fill(
        simd,
        rows,
        out,
        #[inline(always)]
        |first| {
            let load = {
                #[inline(always)]
                |row: usize, at: usize| {
                    let from = rows.at(first + row).wrapping_add(at * register);
                    // SAFETY: the row has a place in `out`, and register `whole` starts within the row.
                    unsafe { simd.load_bits(from) }
                }
            };
            let mut parts = [last; MAX_LANES];
            for (row, part) in parts[..S::LANES].iter_mut().enumerate() {
                *part = simd.partial_popcount(simd.and(simd.xor(load(row, whole), last), mask));
            }
            // `fold` adds `LANES` partial popcounts into one, so it must come before they can overflow.
            let (mut total, mut held) = (simd.splat(0), 1);
            for (at, words) in words.chunks_exact(S::LANES).enumerate() {
                if (held + 1) * S::LANES > S::MAX_PARTIALS {
                    total = simd.add(total, simd.fold(parts, S::LANES));
                    (parts, held) = ([simd.splat(0); MAX_LANES], 0);
                }
                let pattern = simd.load_words(words);
                for (row, part) in parts[..S::LANES].iter_mut().enumerate() {
                    *part = simd.add(
                        *part,
                        simd.partial_popcount(simd.xor(load(row, at), pattern)),
                    );
                }
                held += 1;
            }
            simd.add(total, simd.fold(parts, S::LANES))
        },
    )
}
