//! Estimates a query's distances to 32 rows at once, from sign sketches of their offsets from a
//! common parent.
//!
//! For an offset r with signs s, and any vector y, RaBitQ (Gao and Long) estimates r·y as
//! |r|² (s·y) / (s·r). With y the query's offset from the parent, the law of cosines then makes the
//! squared distance to a row a linear function of s·query. That product is summed four signs at a
//! time from a table that is made once for the query, by byte shuffles: André's "fast scan".
//!
//! A block holds, in words: a unit of 16 bytes for each four signs, whose byte j has row j's signs
//! in its low half and row j + 16's in its high half; then the 32 rows' numbers; their intercepts,
//! as `f32`; and their slopes, as the high halves of `f32`.

use bytemuck::{cast, cast_slice, cast_slice_mut};

use crate::kernel::simd::bitwise::prefetch_far;
use crate::kernel::{Kernel, Simd};
use crate::support::{Scratch, Tier};

/// The rows in a block.
pub(crate) const ROWS: usize = 32;

/// A sketch has a multiple of this many bits, and at most so many that its sum fits in 16 bits.
pub(crate) const STEP: usize = 32;
pub(crate) const MAX_BITS: usize = 1024;

/// The words in a cache line.
const LINE: usize = 16;

/// The words of a block that follow its sketches.
const TAIL: usize = 2 * ROWS + ROWS / 2;

/// The byte that stands for zero in a table. Entries lie within this of it.
const ZERO: f32 = 127.0;

/// The words in a block of sketches of this many bits. It is a whole number of cache lines.
pub(crate) const fn block_words(bits: usize) -> usize {
    bits + TAIL
}

/// The numbers of a block's rows.
#[inline(always)]
pub(crate) fn rows_of(block: &[u32]) -> &[u32; ROWS] {
    bytemuck::from_bytes(cast_slice(&block[block.len() - TAIL..][..ROWS]))
}

/// Writes a block. `parent` and each of the `children` are rotated vectors, cut to the bits of a
/// sketch. A child also comes with its number and its squared distance from the parent. Places
/// that are left over get an infinite estimate.
pub(crate) fn encode(tier: Tier, parent: &[f32], children: &[Child<'_>], block: &mut [u32]) {
    assert!(children.len() <= ROWS && block.len() == block_words(parent.len()));
    tier.run(Encode {
        parent,
        children,
        block,
    });
}

#[derive(Clone, Copy)]
pub(crate) struct Child<'a> {
    pub(crate) row: u32,
    pub(crate) square: f32,
    pub(crate) rotated: &'a [f32],
}

struct Encode<'a> {
    parent: &'a [f32],
    children: &'a [Child<'a>],
    block: &'a mut [u32],
}

impl Kernel for Encode<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        self.block.fill(0);
        let (units, tail) = self.block.split_at_mut(self.parent.len());
        let units: &mut [[u8; 16]] = cast_slice_mut(units);
        let (rows, terms) = tail.split_at_mut(ROWS);
        let (intercepts, slopes) = terms.split_at_mut(ROWS);
        intercepts.fill(f32::INFINITY.to_bits());
        for (place, child) in self.children.iter().enumerate() {
            // The products of the signs with the offset, and with the parent.
            let mut along = simd.fill(0.0);
            let mut start = simd.fill(0.0);
            let pieces = self
                .parent
                .chunks_exact(S::LANES)
                .zip(child.rotated.chunks_exact(S::LANES))
                .zip(units.chunks_exact_mut(S::LANES / 4));
            for ((parent, rotated), units) in pieces {
                let parent = simd.load_floats(parent);
                let offset = simd.minus(simd.load_floats(rotated), parent);
                let negative = simd.above(simd.fill(0.0), offset);
                let flips = simd.and(cast(offset), simd.splat(1 << 31));
                along = simd.plus(along, simd.magnitude(offset));
                start = simd.plus(start, cast(simd.xor(cast(parent), flips)));
                for (at, unit) in units.iter_mut().enumerate() {
                    let signs = (negative >> (4 * at)) as u8 & 15;
                    unit[place % 16] |= signs << (place / 16 * 4);
                }
            }
            let slope = 2.0 * child.square / simd.total(along).max(f32::MIN_POSITIVE);
            let slope = slope.to_bits().wrapping_add(0x8000) >> 16;
            let intercept = child.square + f32::from_bits(slope << 16) * simd.total(start);
            rows[place] = child.row;
            intercepts[place] = intercept.to_bits();
            slopes[place % 16] |= slope << (place / 16 * 16);
        }
    }
}

/// For each four values of a rotated query, its product with each of the 16 choices of signs.
pub(crate) struct Table {
    units: Scratch<u32>,
    /// A product is `step * sum - bias`, where the sum is of one byte from each unit.
    step: f32,
    bias: f32,
}

impl Table {
    /// `rotated` is cut to the bits of a sketch.
    pub(crate) fn new(tier: Tier, rotated: &[f32]) -> Self {
        assert!(rotated.len().is_multiple_of(STEP) && rotated.len() <= MAX_BITS);
        let mut units = Scratch::filled(0, rotated.len());
        let step = tier.run(Tabulate {
            rotated,
            units: cast_slice_mut(&mut units),
        });
        Self {
            units,
            step,
            bias: step * ZERO * (rotated.len() / 4) as f32,
        }
    }

    /// Estimates the squared distance to each row of a block, from that to its parent. Meanwhile
    /// it fetches a block that is wanted `later`. Returns a bit for each estimate below `limit`.
    #[inline]
    pub(crate) fn estimate(
        &self,
        tier: Tier,
        [block, later]: [&[u32]; 2],
        parent_square: f32,
        limit: f32,
        estimates: &mut [f32; ROWS],
    ) -> u32 {
        assert_eq!(block.len(), block_words(self.units.len()));
        tier.run(Estimate {
            table: self,
            block,
            later: later.as_ptr(),
            parent_square,
            limit,
            estimates,
        })
    }
}

struct Tabulate<'a> {
    rotated: &'a [f32],
    units: &'a mut [[u8; 16]],
}

/// For each of four values, its sign in each of the 16 choices.
const SIGNS: [[f32; 16]; 4] = {
    let mut signs = [[1.0; 16]; 4];
    let mut at = 0;
    while at < 64 {
        if (at % 16) >> (at / 16) & 1 == 1 {
            signs[at / 16][at % 16] = -1.0;
        }
        at += 1;
    }
    signs
};

impl Kernel for Tabulate<'_> {
    /// The step.
    type Output = f32;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> f32 {
        let fours = self.rotated.as_chunks::<4>().0;
        let mut peak = f32::MIN_POSITIVE.sqrt().to_bits();
        for [a, b, c, d] in fours {
            peak = peak.max((a.abs() + b.abs() + c.abs() + d.abs()).to_bits());
        }
        let step = f32::from_bits(peak) / ZERO;
        let scale = 1.0 / step;
        for (four, unit) in fours.iter().zip(self.units) {
            let mut entries = [0.0; 16];
            for at in (0..16).step_by(S::LANES) {
                let mut sum = simd.fill(0.0);
                for (&value, signs) in four.iter().zip(&SIGNS) {
                    sum = simd.mul_add(simd.fill(value), simd.load_floats(&signs[at..]), sum);
                }
                // Adding 2^23 leaves the nearest integer in the low bits.
                let rounded = simd.mul_add(sum, simd.fill(scale), simd.fill(8_388_608.0 + ZERO));
                simd.store_floats(rounded, &mut entries[at..]);
            }
            for (byte, entry) in unit.iter_mut().zip(entries) {
                *byte = entry.to_bits() as u8;
            }
        }
        step
    }
}

struct Estimate<'a> {
    table: &'a Table,
    block: &'a [u32],
    later: *const u32,
    parent_square: f32,
    limit: f32,
    estimates: &'a mut [f32; ROWS],
}

impl Kernel for Estimate<'_> {
    type Output = u32;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> u32 {
        let table = self.table;
        let (units, tail) = self.block.split_at(table.units.len());
        let sums = sum_entries(simd, units, &table.units, self.later);
        for line in (0..TAIL).step_by(LINE) {
            prefetch_far(self.later.wrapping_add(units.len() + line));
        }
        let intercepts: &[f32] = cast_slice(&tail[ROWS..2 * ROWS]);
        let slopes = &tail[2 * ROWS..TAIL];
        let mut below = 0;
        for at in (0..ROWS).step_by(S::LANES) {
            let sum = simd.to_floats(simd.load_words(&sums[at..]));
            let minus_product = simd.mul_add(sum, simd.fill(-table.step), simd.fill(table.bias));
            let both = simd.load_words(&slopes[at % 16..]);
            let slope = match at / 16 {
                0 => simd.shift_left(both, 16),
                _ => simd.and(both, simd.splat(0xFFFF_0000)),
            };
            let offset = simd.mul_add(
                cast(slope),
                minus_product,
                simd.load_floats(&intercepts[at..]),
            );
            let estimate = simd.plus(offset, simd.fill(self.parent_square));
            simd.store_floats(estimate, &mut self.estimates[at..]);
            below |= simd.above(simd.fill(self.limit), estimate) << at;
        }
        below
    }
}

/// Each row's sum of the entries that its signs pick from the table.
#[inline(always)]
fn sum_entries<S: Simd>(simd: S, units: &[u32], table: &[u32], later: *const u32) -> [u32; ROWS] {
    // For each half of the rows: the sums of pairs of bytes, taken as 16 bits, and of the odd bytes.
    let mut pairs = [simd.splat(0); 2];
    let mut odds = [simd.splat(0); 2];
    let low_halves = simd.splat(0x0F0F_0F0F);
    let lines = units.chunks_exact(LINE).zip(table.chunks_exact(LINE));
    for (line, (units, table)) in lines.enumerate() {
        prefetch_far(later.wrapping_add(line * LINE));
        for at in (0..LINE).step_by(S::LANES) {
            let signs = simd.load_words(&units[at..]);
            let entries = simd.load_words(&table[at..]);
            for (half, signs) in [signs, simd.shift_right(signs, 4)].into_iter().enumerate() {
                let bytes = simd.look_up(entries, simd.and(signs, low_halves));
                pairs[half] = simd.add_shorts(pairs[half], bytes);
                odds[half] = simd.add_shorts(odds[half], simd.high_bytes(bytes));
            }
        }
    }
    let mut sums = [0; ROWS];
    for (half, sums) in sums.chunks_exact_mut(16).enumerate() {
        let pairs = fold_units::<S>(pairs[half]);
        let odds = fold_units::<S>(odds[half]);
        for at in 0..8 {
            sums[2 * at] = pairs[at].wrapping_sub(odds[at] << 8).into();
            sums[2 * at + 1] = odds[at].into();
        }
    }
    sums
}

/// Adds up the units of a register, as 16-bit numbers that wrap.
#[inline(always)]
fn fold_units<S: Simd>(register: S::Bits) -> [u16; 8] {
    let mut sums = wide::u16x8::ZERO;
    let registers = [register];
    for &unit in cast_slice::<_, [u32; 4]>(&registers) {
        sums += cast::<_, wide::u16x8>(unit);
    }
    cast(sums)
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::support::random;

    #[test]
    fn estimates_match_the_plain_formula_on_every_tier() {
        let mut generator = random::seeded(0);
        for (bits, count) in [(32, 32), (96, 5), (MAX_BITS, 31)] {
            let mut draw = || -> Vec<f32> {
                (0..bits)
                    .map(|_| generator.random_range(-1.0..1.0))
                    .collect()
            };
            let (query, parent) = (draw(), draw());
            let mut rows: Vec<_> = (0..count).map(|_| draw()).collect();
            rows[1].clone_from(&parent);
            let square = |a: &[f32]| a.iter().zip(&parent).map(|(a, b)| (a - b) * (a - b)).sum();
            let children: Vec<_> = (100..)
                .zip(&rows)
                .map(|(row, rotated)| Child {
                    row,
                    square: square(rotated),
                    rotated,
                })
                .collect();
            let limit: f32 = square(&query);
            for tier in Tier::available() {
                let mut block = vec![7; block_words(bits)];
                encode(tier, &parent, &children, &mut block);
                let mut estimates = [0.0; ROWS];
                let table = Table::new(tier, &query);
                let below = table.estimate(tier, [&block; 2], limit, limit, &mut estimates);
                for (place, child) in children.iter().enumerate() {
                    let along = |vector: &[f32]| -> f32 {
                        let sign = |at: usize| (child.rotated[at] - parent[at]).signum();
                        (0..bits)
                            .map(|at| sign(at) * (vector[at] - parent[at]))
                            .sum()
                    };
                    let product = child.square * along(&query) / along(child.rotated).max(1e-9);
                    let expected = limit + child.square - 2.0 * product;
                    assert!((estimates[place] - expected).abs() < 0.02 * limit, "{tier}");
                    assert_eq!(below >> place & 1 == 1, estimates[place] < limit);
                    assert_eq!(rows_of(&block)[place], child.row);
                }
                assert!(estimates[count..].iter().all(|&rest| rest == f32::INFINITY));
            }
        }
    }
}
