//! Distances from one query to rows as they are stored. It keeps up with memory, and packs nothing.

use std::ops::Range;

use super::gather::between;
use super::operands::{
    FAR, LINE, Query, Roomy, Run, by_stride, leading, least, only_first, padded,
};
use crate::kernel::simd::bitwise::{MAX_LANES, prefetch_far};
use crate::kernel::{Kernel, Simd};
use crate::support::Tier;

/// Writes `padded(rows.len())` distances, [`FAR`] past the last row, and returns the least.
#[inline]
pub(crate) fn distances(tier: Tier, query: Query<'_>, rows: Run<'_>, out: &mut [u32]) -> u32 {
    assert_eq!(query.stride, rows.stride());
    let mut nearest = FAR;
    rows.with_room(|first, rows| {
        let out = &mut out[first..][..padded(rows.len())];
        nearest = nearest.min(tier.run(Distances {
            query,
            rows,
            order: InOrder,
            out,
        }));
    });
    nearest
}

/// The most rows in a [`Piece`].
pub(crate) const PIECE: usize = MAX_LANES;

/// [`PIECE`] rows that follow each other, of which those from place `start` to place `end` are
/// wanted.
#[derive(Clone, Copy)]
pub(crate) struct Piece {
    first: u32,
    start: u16,
    end: u16,
}

impl Piece {
    /// Appends the pieces of these rows. The last reaches back over the one before, so that no
    /// later row is fetched from memory.
    #[inline]
    pub(crate) fn cut(rows: Range<usize>, pieces: &mut Vec<Self>) {
        if rows.is_empty() {
            return;
        }
        let whole = (rows.len() - 1) / PIECE;
        pieces.extend((0..whole).map(|number| Self {
            first: (rows.start + number * PIECE) as u32,
            start: 0,
            end: PIECE as u16,
        }));
        let first = rows.end.saturating_sub(PIECE);
        pieces.push(Self {
            first: first as u32,
            start: (rows.start + whole * PIECE - first) as u16,
            end: (rows.end - first) as u16,
        });
    }

    /// The row at a place of what [`scattered`] wrote for these pieces.
    #[inline]
    pub(crate) fn row(pieces: &[Self], place: u32) -> u32 {
        pieces[place as usize / PIECE].first + place % PIECE as u32
    }

    /// Its rows, up to the last that is wanted.
    #[inline]
    pub(crate) fn rows(self) -> Range<usize> {
        self.first as usize..self.first as usize + usize::from(self.end)
    }

    #[inline]
    pub(crate) fn of(self, rows: Run<'_>) -> Run<'_> {
        rows.part(self.first as usize, self.end.into())
    }
}

/// Writes [`PIECE`] distances for each piece of the rows, [`FAR`] for those that are not wanted,
/// and returns the least. With each piece it prefetches the next of `upcoming`.
#[inline]
pub(crate) fn scattered(
    tier: Tier,
    query: Query<'_>,
    rows: Run<'_>,
    pieces: &[Piece],
    upcoming: &[Piece],
    out: &mut [u32],
) -> u32 {
    assert_eq!(query.stride, rows.stride());
    tier.run(Distances {
        query,
        rows: rows.roomy_part(),
        order: Scattered {
            query,
            all: rows,
            pieces,
            upcoming,
        },
        out: &mut out[..PIECE * pieces.len()],
    })
}

struct Distances<'a, O> {
    query: Query<'a>,
    rows: Roomy<'a>,
    order: O,
    out: &'a mut [u32],
}

impl<O: Order> Kernel for Distances<'_, O> {
    type Output = u32;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> u32 {
        by_stride!(S, self.rows.stride(), narrow, wide, (simd, self))
    }
}

/// Which rows are measured.
trait Order {
    /// Fills `out` from `group`, and returns the least distance. `stride` is that of the rows, as a
    /// constant if it can be.
    ///
    /// `group(first)` measures the `LANES` rows from `first` on. Either `first` is a multiple of
    /// `LANES` below `padded(rows.len())`, or `first + LANES` is at most `rows.len()`.
    fn fill<S: Simd>(
        self,
        simd: S,
        rows: Roomy<'_>,
        stride: usize,
        out: &mut [u32],
        group: impl Fn(usize) -> S::Bits,
    ) -> u32;
}

/// All the rows, for which `out` has `padded(rows.len())` places.
struct InOrder;

impl Order for InOrder {
    #[inline(always)]
    fn fill<S: Simd>(
        self,
        simd: S,
        rows: Roomy<'_>,
        _: usize,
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
}

struct Scattered<'a> {
    query: Query<'a>,
    all: Run<'a>,
    pieces: &'a [Piece],
    upcoming: &'a [Piece],
}

impl Order for Scattered<'_> {
    #[inline(always)]
    fn fill<S: Simd>(
        self,
        simd: S,
        rows: Roomy<'_>,
        stride: usize,
        out: &mut [u32],
        group: impl Fn(usize) -> S::Bits,
    ) -> u32 {
        let mut nearest = simd.splat(FAR);
        let mut upcoming = self.upcoming.iter();
        for (piece, out) in self.pieces.iter().zip(out.as_chunks_mut::<PIECE>().0) {
            if let Some(later) = upcoming.next() {
                let from = rows.at(later.first as usize);
                for line in 0..(PIECE * stride).div_ceil(LINE) {
                    prefetch_far(from.wrapping_add(line * LINE));
                }
                prefetch_far(from.wrapping_add(PIECE * stride - 1));
            }
            let first = piece.first as usize;
            let start = usize::from(piece.start);
            let end = usize::from(piece.end);
            if first + PIECE > rows.len() {
                // Whole registers cannot be read from the last few rows.
                out.fill(FAR);
                for (row, out) in piece.rows().zip(out).skip(start) {
                    *out = between(self.query.bytes(), self.all.row(row));
                    nearest = simd.min(nearest, simd.splat(*out));
                }
                continue;
            }
            for lane in (0..PIECE).step_by(S::LANES) {
                let distances = only_between(simd, group(first + lane), start..end, lane);
                nearest = simd.min(nearest, distances);
                simd.store_words(distances, &mut out[lane..]);
            }
        }
        least(simd, nearest)
    }
}

/// The distances of the places from `lane` on, with those that are not `wanted` set to [`FAR`].
#[inline(always)]
fn only_between<S: Simd>(
    simd: S,
    distances: S::Bits,
    wanted: Range<usize>,
    lane: usize,
) -> S::Bits {
    /// [`FAR`] in the places before the middle third, and in those after it.
    static OUTSIDE: [[u32; PIECE]; 3] = [[FAR; PIECE], [0; PIECE], [FAR; PIECE]];
    let outside = OUTSIDE.as_flattened();
    let before = simd.load_words(&outside[PIECE - wanted.start + lane..]);
    let after = simd.load_words(&outside[2 * PIECE - wanted.end + lane..]);
    simd.or(distances, simd.or(before, after))
}

#[inline(always)]
fn narrow<S: Simd, const WORDS: usize, const EXACT: bool>(
    simd: S,
    job: Distances<'_, impl Order>,
) -> u32 {
    let Distances {
        query,
        rows,
        order,
        out,
    } = job;
    // SAFETY: every piece is read from the start of a slice of a whole line.
    let pattern =
        unsafe { simd.load_pieces::<WORDS>(query.onward[..MAX_LANES].as_ptr().cast(), 0) };
    let mask = leading::<S, WORDS>(simd, rows.stride());
    order.fill(
        simd,
        rows,
        if EXACT { 4 * WORDS } else { rows.stride() },
        out,
        #[inline(always)]
        |first| {
            let mut parts = [pattern; MAX_LANES];
            for (i, part) in parts[..WORDS].iter_mut().enumerate() {
                let row = first + i * (S::LANES / WORDS);
                // SAFETY: these rows are among the `LANES` from `first` on, for which the order
                // vouches.
                let codes = unsafe { rows.load::<S, WORDS, EXACT>(simd, row) };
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
fn wide<S: Simd>(simd: S, job: Distances<'_, impl Order>) -> u32 {
    let Distances {
        query,
        rows,
        order,
        out,
    } = job;
    let register = 4 * S::LANES;
    let whole = (rows.stride() - 1) / register;
    let mask = leading::<S, MAX_LANES>(simd, rows.stride() - whole * register);
    let (words, last) = query.onward.split_at(whole * S::LANES);
    let last = simd.load_words(last);
    order.fill(
        simd,
        rows,
        rows.stride(),
        out,
        #[inline(always)]
        |first| {
            let load = {
                #[inline(always)]
                |row: usize, at: usize| {
                    let from = rows.at(first + row).wrapping_add(at * register);
                    // SAFETY: the order vouches for the row, and register `whole` starts within the
                    // row.
                    unsafe { simd.load_bits(from) }
                }
            };
            let mut parts = [last; MAX_LANES];
            for (row, part) in parts[..S::LANES].iter_mut().enumerate() {
                *part = simd.partial_popcount(simd.and(simd.xor(load(row, whole), last), mask));
            }
            // `fold` adds `LANES` partial popcounts into one, so it must come before they can
            // overflow.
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
