//! Transposes rows into planes, and counts each row's set bits in sliced form.

use bytemuck::Zeroable;

use super::adder::{UNIT, add_planes};
use super::{MAX_DIGITS, MAX_STRIDE};
use crate::kernel::bits::lanes::{Spacing, interleave};
use crate::kernel::bits::operands::{Line, Run};
use crate::kernel::simd::bitwise::MAX_LANES;
use crate::kernel::{Kernel, Simd};
use crate::support::Tier;

/// A tile keeps an inverted copy of its planes if both fit this many bytes, half of a small L1
/// cache.
const ROOM_FOR_INVERSES: usize = 16 << 10;

/// As many rows as a register has bits. Row `g * LANES + l` is bit g of lane l.
pub(crate) struct Tile {
    pub(super) tier: Tier,
    pub(super) stride: usize,
    pub(super) lanes: usize,
    /// A plane for each bit of each word, one of zeros, the inverted digits of the rows' weights,
    /// and perhaps the inverse of each plane.
    pub(super) lines: Vec<Line>,
    every_plane: Vec<u16>,
}

impl Tile {
    pub(crate) fn new(tier: Tier, stride: usize) -> Self {
        struct Lanes;
        impl Kernel for Lanes {
            type Output = usize;

            #[inline(always)]
            fn run<S: Simd>(self, _: S) -> usize {
                S::LANES
            }
        }
        assert!(stride <= MAX_STRIDE);
        let mut tile = Self {
            tier,
            stride,
            lanes: tier.run(Lanes),
            lines: vec![],
            every_plane: vec![],
        };
        let inverses = if tile.has_inverses() {
            tile.planes()
        } else {
            0
        };
        let registers = tile.first_inverse() + inverses;
        tile.lines = vec![Line::zeroed(); (registers * tile.lanes).div_ceil(MAX_LANES)];
        tile.every_plane = (0..tile.planes()).map(|plane| tile.entry(plane)).collect();
        tile
    }

    /// The most rows that it holds.
    pub(crate) fn capacity(&self) -> usize {
        32 * self.lanes
    }

    /// How many planes come from the codes. The plane of this number is all zeros.
    pub(super) fn planes(&self) -> usize {
        32 * self.stride.div_ceil(4)
    }

    /// Whether plane `first_inverse() + p` is the inverse of plane p.
    pub(super) fn has_inverses(&self) -> bool {
        2 * self.planes() * 4 * self.lanes <= ROOM_FOR_INVERSES
    }

    pub(super) fn first_inverse(&self) -> usize {
        self.planes() + 1 + MAX_DIGITS
    }

    /// How a list names a plane.
    pub(super) fn entry(&self, plane: usize) -> u16 {
        debug_assert!(plane * self.lanes < self.lines.len() * MAX_LANES);
        (plane * 4 * self.lanes / UNIT) as u16
    }

    /// Places past the last row keep arbitrary codes.
    pub(super) fn load(&mut self, rows: Run<'_>) {
        assert!(rows.stride() == self.stride && rows.len() <= self.capacity());
        interleave(
            self.tier,
            rows,
            &mut self.lines,
            Spacing { group: 1, word: 32 },
        );
        self.tier.run(Transpose(self));
    }
}

struct Transpose<'a>(&'a mut Tile);

impl Kernel for Transpose<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let count = self.0.planes();
        let has_inverses = self.0.has_inverses();
        let (planes, rest) =
            bytemuck::cast_slice_mut::<_, S::Bits>(&mut self.0.lines).split_at_mut(count);
        for square in planes.as_chunks_mut::<32>().0 {
            transpose_square(simd, square);
        }
        let mut weights = [simd.splat(0); MAX_DIGITS];
        // SAFETY: `every_plane` names the `count` planes of a tile that was made for this tier.
        unsafe {
            add_planes::<S, MAX_DIGITS, false>(
                simd,
                &mut weights,
                planes.as_ptr().cast(),
                &self.0.every_plane,
            )
        };
        for (inverted, digit) in rest[1..].iter_mut().zip(weights) {
            *inverted = simd.xor(digit, simd.splat(!0));
        }
        if has_inverses {
            for (inverse, &plane) in rest[1 + MAX_DIGITS..].iter_mut().zip(&*planes) {
                *inverse = simd.xor(plane, simd.splat(!0));
            }
        }
    }
}

/// Transposes 32 by 32 bits in every lane: bit j of register i becomes bit i of register j.
#[inline(always)]
pub(super) fn transpose_square<S: Simd>(simd: S, square: &mut [S::Bits; 32]) {
    // Two passes, so that each works on few enough registers.
    for eight in square.as_chunks_mut::<8>().0 {
        let mut part = *eight;
        exchange(simd, &mut part, 1, 1, 0x5555_5555);
        exchange(simd, &mut part, 2, 2, 0x3333_3333);
        exchange(simd, &mut part, 4, 4, 0x0F0F_0F0F);
        *eight = part;
    }
    for i in 0..8 {
        let mut part = [square[i], square[i + 8], square[i + 16], square[i + 24]];
        exchange(simd, &mut part, 1, 8, 0x00FF_00FF);
        exchange(simd, &mut part, 2, 16, 0x0000_FFFF);
        [square[i], square[i + 8], square[i + 16], square[i + 24]] = part;
    }
}

/// One stage of transposing 32 by 32 bits in every lane: registers that are `apart` swap fields.
#[inline(always)]
fn exchange<S: Simd, const N: usize>(
    simd: S,
    part: &mut [S::Bits; N],
    apart: usize,
    bits: u32,
    low: u32,
) {
    let low = simd.splat(low);
    for pair in 0..N / 2 {
        let i = pair / apart * 2 * apart + pair % apart;
        let a = part[i];
        let b = part[i + apart];
        part[i] = simd.select(low, a, simd.shift_left(b, bits));
        part[i + apart] = simd.select(low, simd.shift_right(a, bits), b);
    }
}
