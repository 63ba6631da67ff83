//! The rows of compact stores: how values are rounded to codes and packed, and back.
//!
//! A row is a code for each value, and then a [`Trailer`]. A code of up to 8 bits stands for one of
//! evenly spaced levels around zero, as in extended RaBitQ: with 2 bits, 0 to 3 are -1.5 to 1.5.
//! With B bytes of codes, value i lies in byte i % B, in its (i / B)-th field from the low end. So
//! one shift and one mask give a register of neighbouring values, on any tier. A code of 16 bits is
//! a half-precision float.
//!
//! Sums are taken in a fixed order, so a row gets the same codes on every CPU.

use half::f16;
use half::slice::HalfFloatSliceExt;

use crate::kernel::{Kernel, Simd};
use crate::support::Tier;

/// The bytes of a [`Trailer`].
pub(crate) const TRAILER: usize = 12;

/// The steps that round a normal variable best, in standard deviations, for 2, 4 and 8 bits. They
/// minimise the mean squared error of a uniform quantiser.
const NORMAL_STEPS: [f32; 3] = [0.996, 0.335, 0.031];

/// Each row tries these multiples of that step, and the step that just holds its largest value.
const TRIED: [f32; 5] = [0.84, 0.92, 1.0, 1.08, 1.16];

/// A row stands for `centre + along * centre + scale * levels`, with the levels rotated back.
#[derive(Clone, Copy)]
pub(crate) struct Trailer {
    pub(crate) scale: f32,
    pub(crate) along: f32,
    /// The row's distance from its centre. It serves only bounds, and keeps 16 significant bits.
    pub(crate) length: f32,
    pub(crate) centre: u8,
}

impl Trailer {
    /// Where the centre's number lies, counted from the end of a row.
    pub(crate) const CENTRE_FROM_END: usize = 4;

    #[inline(always)]
    pub(crate) fn of(row: &[u8]) -> Self {
        let words: [u32; 3] = bytemuck::pod_read_unaligned(&row[row.len() - TRAILER..]);
        Self {
            scale: f32::from_bits(words[0]),
            along: f32::from_bits(words[1]),
            length: f32::from_bits(words[2] & !0xFF),
            centre: words[2] as u8,
        }
    }

    pub(crate) fn put(self, row: &mut [u8]) {
        let words = [
            self.scale.to_bits(),
            self.along.to_bits(),
            self.length.to_bits() & !0xFF | u32::from(self.centre),
        ];
        let start = row.len() - TRAILER;
        row[start..].copy_from_slice(bytemuck::cast_slice(&words));
    }
}

/// The shape of a row.
#[derive(Clone, Copy)]
pub(crate) struct Layout {
    pub(crate) dim: usize,
    /// 1, 2, 4, 8 or 16.
    pub(crate) bits: usize,
}

impl Layout {
    #[inline(always)]
    pub(crate) fn is_float(self) -> bool {
        self.bits == 16
    }

    /// The bytes of a row's codes. With at least four, a row's last 16 bytes can be read at once.
    #[inline(always)]
    pub(crate) fn code_bytes(self) -> usize {
        (self.dim * self.bits).div_ceil(8).max(4)
    }

    #[inline(always)]
    pub(crate) fn row_bytes(self) -> usize {
        self.code_bytes() + TRAILER
    }

    /// The greatest level. The code that stands for a level is this much above it.
    #[inline(always)]
    pub(super) fn top(self) -> f32 {
        ((1 << self.bits) - 1) as f32 / 2.0
    }

    /// Writes into a row of zeros the codes whose direction is nearest to that of `values`, and
    /// sets `levels` to what they stand for. The largest of the values must be from 1 to 2, or 0.
    pub(crate) fn pack(self, tier: Tier, values: &[f32], levels: &mut [f32], row: &mut [u8]) {
        if !self.is_float() {
            return tier.run(Pack {
                layout: self,
                values,
                levels,
                codes: &mut row[..self.code_bytes()],
            });
        }
        let mut halves = [f16::ZERO; HALVES];
        let parts = levels.chunks_mut(HALVES).zip(values.chunks(HALVES));
        for ((levels, values), bytes) in parts.zip(row.chunks_mut(2 * HALVES)) {
            let halves = &mut halves[..values.len()];
            for (level, value) in levels.iter_mut().zip(values) {
                *level = value * HALF_GAIN;
            }
            halves.convert_from_f32_slice(levels);
            halves.convert_to_f32_slice(levels);
            let packed: &[u8] = bytemuck::cast_slice(halves.reinterpret_cast());
            bytes[..packed.len()].copy_from_slice(packed);
        }
    }

    /// Sets `values` to `along * centre + scale * levels`.
    pub(crate) fn unpack(self, tier: Tier, row: &[u8], centre: &[f32], values: &mut [f32]) {
        tier.run(Unpack {
            layout: self,
            row,
            centre,
            values,
        });
    }
}

/// The half-precision floats that are converted at a time.
const HALVES: usize = 256;

/// What values up to 2 are multiplied by to use the whole range of half precision, and no more.
pub(crate) const HALF_GAIN: f32 = 16_384.0;

/// The bits of a half-precision float, moved to those of an `f32`, are its value over this.
pub(super) const HALF_BIAS: f32 = f32::from_bits((127 + 112) << 23);

/// The inner product, from sixteen running sums.
#[inline(always)]
fn dot<T: Copy + Default + std::ops::Add<Output = T> + std::ops::Mul<Output = T> + From<f32>>(
    a: &[f32],
    b: &[f32],
) -> T {
    let (a_groups, a_rest) = a.as_chunks::<16>();
    let (b_groups, b_rest) = b.as_chunks::<16>();
    let mut sums = [T::default(); 16];
    for (a, b) in a_groups.iter().zip(b_groups) {
        for lane in 0..16 {
            sums[lane] = sums[lane] + T::from(a[lane]) * T::from(b[lane]);
        }
    }
    let mut total = T::default();
    for sum in sums {
        total = total + sum;
    }
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        total = total + T::from(a) * T::from(b);
    }
    total
}

/// The inner product in double precision, the same on every CPU.
pub(crate) fn product(tier: Tier, a: &[f32], b: &[f32]) -> f64 {
    struct Product<'a>(&'a [f32], &'a [f32]);

    impl Kernel for Product<'_> {
        type Output = f64;

        #[inline(always)]
        fn run<S: Simd>(self, _: S) -> f64 {
            dot(self.0, self.1)
        }
    }
    tier.run(Product(a, b))
}

/// The largest magnitude.
#[inline(always)]
pub(crate) fn peak(values: &[f32]) -> f32 {
    let mut bits = 0;
    for value in values {
        bits = value.abs().to_bits().max(bits);
    }
    f32::from_bits(bits)
}

/// Adding this to a float of less than 2^22 rounds it, and leaves the integer in the low bits.
pub(super) const ROUNDER: f32 = 12_582_912.0;

struct Pack<'a> {
    layout: Layout,
    values: &'a [f32],
    levels: &'a mut [f32],
    codes: &'a mut [u8],
}

impl Pack<'_> {
    /// Rounds the values to multiples of `step`. Returns the square of their length along the levels.
    #[inline(always)]
    fn round(&mut self, step: f32) -> f64 {
        let top = self.layout.top();
        let gain = 1.0 / (step + f32::MIN_POSITIVE);
        for (level, value) in self.levels.iter_mut().zip(self.values) {
            let code = (value * gain).clamp(-top, top) + top;
            *level = (code + ROUNDER) - ROUNDER - top;
        }
        let product = f64::from(dot::<f32>(self.values, self.levels));
        product * product / f64::from(dot::<f32>(self.levels, self.levels))
    }
}

impl Kernel for Pack<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(mut self, _: S) {
        let Layout { dim, bits } = self.layout;
        let top = self.layout.top();
        let mut best_step = peak(self.values) / top;
        let mut best_fit = self.round(best_step);
        if bits > 1 {
            let deviation = (dot::<f32>(self.values, self.values) / dim as f32).sqrt();
            let usual = deviation * NORMAL_STEPS[bits.ilog2() as usize - 1];
            for factor in TRIED {
                let fit = self.round(usual * factor);
                if fit > best_fit {
                    best_fit = fit;
                    best_step = usual * factor;
                }
            }
            self.round(best_step);
        }
        for (field, levels) in self.levels.chunks(self.codes.len()).enumerate() {
            for (byte, level) in self.codes.iter_mut().zip(levels) {
                *byte |= ((level + top + ROUNDER).to_bits() << (field * bits)) as u8;
            }
        }
    }
}

struct Unpack<'a> {
    layout: Layout,
    row: &'a [u8],
    centre: &'a [f32],
    values: &'a mut [f32],
}

impl Kernel for Unpack<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, _: S) {
        let layout = self.layout;
        let Trailer { scale, along, .. } = Trailer::of(self.row);
        let codes = &self.row[..layout.code_bytes()];
        if layout.is_float() {
            let halves = codes.as_chunks::<2>().0;
            for ((value, centre), &half) in self.values.iter_mut().zip(self.centre).zip(halves) {
                let half = u32::from(u16::from_le_bytes(half));
                let level = f32::from_bits((half & 0x8000) << 16 | (half & 0x7FFF) << 13);
                *value = along * centre + scale * (level * HALF_BIAS);
            }
            return;
        }
        let top = layout.top();
        let mask = (1 << layout.bits) - 1;
        let fields = self.values.chunks_mut(codes.len());
        for (field, (values, centre)) in fields.zip(self.centre.chunks(codes.len())).enumerate() {
            for ((value, centre), &byte) in values.iter_mut().zip(centre).zip(codes) {
                let code = i32::from(byte) >> (field * layout.bits) & mask;
                *value = along * centre + scale * (code as f32 - top);
            }
        }
    }
}
