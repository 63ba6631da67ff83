//! Transposes rows into planes that are kept. Their layout is the same on every tier.
//!
//! A plane is a run of cache lines. Bit `i % 8` of its byte `i / 8` belongs to the row in place
//! `i`.

use bytemuck::Zeroable;

use super::tile::transpose_square;
use crate::kernel::bits::lanes::{Spacing, interleave};
use crate::kernel::bits::operands::{LINE, Line, Run};
use crate::kernel::simd::bitwise::prefetch_far;
use crate::kernel::{Kernel, Simd};
use crate::support::Tier;

/// The bytes in one line of a plane.
pub(crate) const LINE_BYTES: usize = LINE;

/// The rows that one line of a plane has a bit for.
pub(crate) const LINE_ROWS: usize = 8 * LINE;

/// The bytes of each row that are transposed at once, so that the work stays in the nearest cache.
const STRIP: usize = 32;

/// Room to transpose one line's rows.
#[derive(Default)]
pub(crate) struct Transposer {
    /// A strip of each row, in the order that puts its bit in the right place.
    strips: Vec<u8>,
    squares: Vec<Line>,
}

impl Transposer {
    /// Transposes the listed rows of `codes`, at most [`LINE_ROWS`]. The other places get zeros.
    ///
    /// `put` is given each bit's number and its line, in order, for `8 * codes.stride()` bits.
    /// Bit `b` is bit `b % 8` of a row's byte `b / 8`. Meanwhile the rows of `next` are prefetched.
    #[inline]
    pub(crate) fn transpose(
        &mut self,
        tier: Tier,
        codes: Run<'_>,
        rows: &[u32],
        next: &[u32],
        put: impl FnMut(usize, &[u8; LINE]),
    ) {
        assert!(rows.len() <= LINE_ROWS);
        self.strips.resize(LINE_ROWS * STRIP + LINE, 0);
        self.squares.resize(8 * STRIP, Line::zeroed());
        tier.run(Transpose {
            tier,
            room: self,
            codes,
            rows,
            next,
            put,
        });
    }
}

struct Transpose<'a, F> {
    tier: Tier,
    room: &'a mut Transposer,
    codes: Run<'a>,
    rows: &'a [u32],
    next: &'a [u32],
    put: F,
}

impl<F: FnMut(usize, &[u8; LINE])> Kernel for Transpose<'_, F> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(mut self, simd: S) {
        let stride = self.codes.stride();
        for start in (0..stride).step_by(STRIP) {
            let bytes = STRIP.min(stride - start);
            let bits = match bytes {
                ..=8 => self.copy_strips::<S, 8>(start),
                9..=16 => self.copy_strips::<S, 16>(start),
                _ => self.copy_strips::<S, STRIP>(start),
            };
            let Transposer { strips, squares } = &mut *self.room;

            // A line is one register of the widest tier, and several of the others.
            let parts = LINE / size_of::<S::Bits>();
            let strips = Run::new(strips, bits / 8);
            let part_lines = bits / parts;
            for (part, out) in squares.chunks_mut(part_lines).take(parts).enumerate() {
                let rows = strips.part(part * 32 * S::LANES, 32 * S::LANES);
                interleave(self.tier, rows, out, Spacing { group: 1, word: 32 });
            }
            let registers: &mut [S::Bits] = bytemuck::cast_slice_mut(&mut squares[..bits]);
            for square in registers.as_chunks_mut::<32>().0 {
                transpose_square(simd, square);
            }

            for bit in 0..8 * bytes {
                let mut line = Line::zeroed();
                let pieces: &mut [S::Bits] = bytemuck::cast_slice_mut(&mut line.0);
                for (part, piece) in pieces.iter_mut().enumerate() {
                    *piece = registers[part * bits + bit];
                }
                (self.put)(8 * start + bit, bytemuck::cast_ref(&line));
            }
        }
    }
}

impl<F> Transpose<'_, F> {
    /// Copies `BYTES` bytes of each row, from byte `start` on, and returns how many bits that is.
    /// What lies past a row's end is arbitrary.
    #[inline(always)]
    fn copy_strips<S: Simd, const BYTES: usize>(&mut self, start: usize) -> usize {
        let codes = self.codes.bytes();
        let stride = self.codes.stride();
        let strips = &mut self.room.strips.as_chunks_mut::<BYTES>().0[..LINE_ROWS];
        if self.rows.len() < LINE_ROWS {
            strips.fill([0; BYTES]);
        }
        for (place, &row) in self.rows.iter().enumerate() {
            if let Some(&later) = self.next.get(place) {
                prefetch_far(codes.as_ptr().wrapping_add(later as usize * stride + start));
            }
            // Transposing sends strip `g * LANES + l` of a register's rows to bit g of lane l.
            let first = place - place % (32 * S::LANES);
            let lane = place / 32 % S::LANES;
            let strip = &mut strips[first + place % 32 * S::LANES + lane];
            let onward = &codes[row as usize * stride + start..];
            match onward.first_chunk() {
                Some(whole) => *strip = *whole,
                None => strip[..onward.len()].copy_from_slice(onward),
            }
        }
        8 * BYTES
    }
}
