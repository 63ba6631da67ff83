//! Rounds real vectors to 16-bit integers, with the same result on every CPU.
//!
//! Each block of [`BLOCK`] values is scaled to the length [`LENGTH`] and keeps its own scale. By
//! the Cauchy-Schwarz inequality its product with a block no longer than [`MAX_LENGTH`] then fits
//! in 32 bits, and rounding moves a vector by the same small share of its length at every
//! dimension.

use bytemuck::{Zeroable, cast_slice};

use crate::kernel::{Kernel, Simd};
use crate::support::{Result, Tier, memory};

/// The values that share a scale.
pub(crate) const BLOCK: usize = 512;

const LENGTH: f32 = 32_700.0;

/// Offsets are scaled to this length instead, so that the sum of any two values fits in 16 bits.
const SHORT_LENGTH: f32 = 16_380.0;

/// The longest block that a rounded one may be multiplied by. Rounding adds at most 12 to a length.
pub(crate) const MAX_LENGTH: i64 = i32::MAX as i64 / (LENGTH as i64 + 13);

/// The product of two rounded offsets is off by less than this share of their lengths' product:
/// twice `0.5 * sqrt(BLOCK) / SHORT_LENGTH`, and room for the floats that add the blocks up.
pub(crate) const PRODUCT_ERROR: f32 = 1.6e-3;

/// What a product needs to know of a block.
#[derive(Clone, Copy)]
pub(super) struct Block {
    /// What its integers are multiplied by to give its real values.
    pub(super) scale: f32,
    /// The sum of the products of each even word and the next; see [`cross`].
    pub(super) cross: u32,
}

/// The wrapping sum, over each pair of words, of the products of their low and of their high
/// halves.
#[inline(always)]
pub(super) fn cross(shorts: &[i16]) -> u32 {
    let products = shorts.as_chunks().0.iter().map(|four: &[i16; 4]| {
        let [a, b, c, d] = four.map(i32::from);
        (a * c).wrapping_add(b * d)
    });
    products.fold(0, i32::wrapping_add) as u32
}

/// [`cross`], a register at a time.
#[inline(always)]
fn cross_of_words<S: Simd>(simd: S, words: &[u32]) -> u32 {
    let mut sums = S::Products::zeroed();
    let mut pairs = words.chunks_exact(2 * S::LANES);
    for pair in &mut pairs {
        let (even, odd) = simd.unzip(simd.load_words(pair), simd.load_words(&pair[S::LANES..]));
        sums = simd.add_products(sums, even, odd);
    }
    let rest = cross(cast_slice(pairs.remainder()));
    cast_slice(&[simd.products(sums)])
        .iter()
        .fold(rest, |sum: u32, &lane| sum.wrapping_add(lane))
}

/// Rounded vectors, row after row.
#[derive(Clone)]
pub(crate) struct Quantized {
    dim: usize,
    /// Two values a word; an odd row ends in a zero.
    pub(super) words: Vec<u32>,
    /// One for each block of each row.
    pub(super) blocks: Vec<Block>,
    /// The largest magnitude in each row.
    pub(super) peaks: Vec<u16>,
    offset: Vec<f32>,
}

impl Quantized {
    /// No vectors yet, and room for `rows`.
    pub(crate) fn new(dim: usize, rows: usize) -> Result<Self> {
        let mut quantized = Self {
            dim,
            words: Vec::new(),
            blocks: Vec::new(),
            peaks: Vec::new(),
            offset: Vec::new(),
        };
        memory::reserve(
            &mut quantized.words,
            rows.saturating_mul(dim.div_ceil(2)),
            "the rounded vectors",
        )?;
        Ok(quantized)
    }

    pub(crate) fn dim(&self) -> usize {
        self.dim
    }

    pub(crate) fn len(&self) -> usize {
        self.peaks.len()
    }

    pub(crate) fn clear(&mut self) {
        self.words.clear();
        self.blocks.clear();
        self.peaks.clear();
    }

    /// Takes copies of these rows of another, in place of its own.
    pub(crate) fn select_from(&mut self, other: &Self, rows: &[u32]) {
        let words = self.dim.div_ceil(2);
        let blocks = self.dim.div_ceil(BLOCK);
        self.clear();
        for row in rows.iter().map(|&row| row as usize) {
            self.words.extend(&other.words[row * words..][..words]);
            self.blocks.extend(&other.blocks[row * blocks..][..blocks]);
            self.peaks.push(other.peaks[row]);
        }
    }

    /// Appends the direction of `vector`, at no particular length. Returns whether it is finite.
    pub(crate) fn push_direction(&mut self, tier: Tier, vector: &[f32]) -> bool {
        tier.run(Push {
            to: self,
            vector,
            origin: None,
            gain: None,
        })
        .is_finite()
    }

    /// Appends `(vector - origin) * gain`, and returns the square of its length. If that is not
    /// finite, the row means nothing.
    pub(crate) fn push_offset(
        &mut self,
        tier: Tier,
        vector: &[f32],
        origin: &[f32],
        gain: f32,
    ) -> f32 {
        tier.run(Push {
            to: self,
            vector,
            origin: Some(origin),
            gain: Some(gain),
        })
    }
}

struct Push<'a> {
    to: &'a mut Quantized,
    vector: &'a [f32],
    origin: Option<&'a [f32]>,
    gain: Option<f32>,
}

impl Kernel for Push<'_> {
    type Output = f32;

    // These are plain loops, which the compiler vectorises for the tier without changing a result.
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> f32 {
        let Quantized {
            dim,
            words,
            blocks,
            peaks,
            offset,
        } = self.to;
        let mut vector = &self.vector[..*dim];
        if let Some(origin) = self.origin {
            offset.resize(*dim, 0.0);
            for ((offset, value), origin) in offset.iter_mut().zip(vector).zip(origin) {
                *offset = value - origin;
            }
            vector = offset;
        }
        let mut largest = 0;
        for value in vector {
            largest = largest.max(value.to_bits() & 0x7FFF_FFFF);
        }
        // A power of two brings the largest value near 1, so that squares stay in range.
        let shrink = f32::from_bits((254 - (largest >> 23).clamp(1, 253)) << 23);
        let (full, restore) = self
            .gain
            .map_or((LENGTH, 1.0), |gain| (SHORT_LENGTH, gain / shrink));
        let start = words.len();
        words.resize(start + dim.div_ceil(2), 0);
        let mut total = 0.0;
        let mut peak = 0;
        for (block, words) in vector
            .chunks(BLOCK)
            .zip(words[start..].chunks_mut(BLOCK / 2))
        {
            let square = sum_of_squares(block, shrink);
            let length = square.sqrt();
            let stretch = if square > 1e-30 { full / length } else { 0.0 };
            for (short, value) in bytemuck::cast_slice_mut::<u32, i16>(words)
                .iter_mut()
                .zip(block)
            {
                *short = round(value * shrink * stretch);
                peak = peak.max(short.unsigned_abs());
            }
            blocks.push(Block {
                scale: length / full * restore,
                cross: cross_of_words(simd, words),
            });
            total += square;
        }
        peaks.push(peak);
        total * restore * restore
    }
}

/// Writes each value times `scale`, rounded to the nearest 16-bit integer that there is.
pub(crate) fn saturate(tier: Tier, values: &[f32], scale: f32, shorts: &mut [i16]) {
    tier.run(Saturate {
        values,
        scale,
        shorts,
    });
}

struct Saturate<'a> {
    values: &'a [f32],
    scale: f32,
    shorts: &'a mut [i16],
}

impl Kernel for Saturate<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, _: S) {
        for (short, value) in self.shorts.iter_mut().zip(self.values) {
            *short = round((value * self.scale).clamp(-32_767.0, 32_767.0));
        }
    }
}

/// The nearest integer to a value that fits in 16 bits: adding 1.5 * 2^23 leaves it in the low
/// bits.
#[inline(always)]
fn round(value: f32) -> i16 {
    (value + 12_582_912.0).to_bits() as i16
}

#[inline(always)]
fn sum_of_squares(values: &[f32], scale: f32) -> f32 {
    let (groups, rest) = values.as_chunks::<32>();
    let mut sums = [0.0; 32];
    for group in groups {
        for (sum, value) in sums.iter_mut().zip(group) {
            *sum += (value * scale) * (value * scale);
        }
    }
    let mut last = [0.0; 32];
    last[..rest.len()].copy_from_slice(rest);
    for (sum, value) in sums.iter_mut().zip(last) {
        *sum += (value * scale) * (value * scale);
    }
    fold(sums)
}

/// Adds 32 running sums up, in a fixed order.
#[inline(always)]
pub(super) fn fold(mut sums: [f32; 32]) -> f32 {
    for half in [16, 8, 4, 2, 1] {
        for i in 0..half {
            sums[i] += sums[i + half];
        }
    }
    sums[0]
}
