//! Estimates squared distances from sketches of the offsets of rows and a query from one centre.
//!
//! The share of differing bits estimates the angle at the centre, and the law of cosines does the
//! rest. A plane that the query lies close to says little, so a visit may leave such bits out of
//! the count. The inner product of the query and a row's offset is estimated likewise, from the
//! query's own sketch. Rows come in blocks of 16, one a lane: a line for each word of the sketch,
//! then one of lengths.

use std::f32::consts::{FRAC_PI_2, PI};

use bytemuck::cast;

use super::fetch;
use crate::kernel::{Kernel, Simd};
use crate::support::Tier;

/// The rows in a block.
pub(crate) const ROWS: usize = 16;

/// A sketch has a multiple of this many bits.
pub(crate) const STEP: usize = 128;

/// An estimate is lowered by this share of the query's squared offset, which covers its rounding.
const TOLERANCE: f32 = 4e-4;

/// Where bits are left out, it is those whose projections are within this many standard deviations
/// of zero. That takes about a quarter off the variance of angles above 40 degrees, and blurs small
/// ones.
pub(crate) const CUT: f32 = 0.5;

/// How much faster than among all bits the share that differ then falls from a right angle: the
/// mean size of a normal variable beyond [`CUT`], over its plain mean size.
const CONTRAST: f32 = 1.43;

/// A linear estimate adds this share of the squared length. That is nothing to any row in range,
/// and keeps the huge lengths that fill a block up from ever looking good.
const SLIGHT: f32 = 1e-16;

/// The most bits in a sketch.
pub(crate) const MAX_BITS: usize = 2048;

/// The most blocks in one [`Estimate`].
pub(crate) const MAX_BLOCKS: usize = 32;

/// The words in a block of sketches of this many bits.
pub(crate) fn block_words(bits: usize) -> usize {
    (bits / 32 + 1) * ROWS
}

/// A query's visit to one cell.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Visit {
    /// Whether estimates are of minus the inner product with a query of length 1, and not of the
    /// squared distance.
    pub(crate) linear: bool,
    /// The distance from the query to the centre, or if `linear`, minus their inner product.
    pub(crate) offset: f32,
    /// How many differing bits are forgiven. Infinity gives the bound of the triangle inequality.
    pub(crate) slack: f32,
    /// A bit counts if the projections of the query and the centre differ by more than this. All do
    /// at -1.
    pub(crate) cut: i16,
}

/// The angle for a count of differing bits: the lesser of two lines, of which the steep one starts
/// at zero.
#[derive(Clone, Copy)]
struct Angles {
    start: f32,
    gentle: f32,
    steep: f32,
}

impl Angles {
    #[inline(always)]
    fn new(visit: Visit, mask: &[u32]) -> Self {
        let step = PI
            / mask
                .iter()
                .fold(0, |count, word| count + word.count_ones())
                .max(1) as f32;
        if visit.cut < 0 {
            return Self {
                start: 0.0,
                gentle: step,
                steep: step,
            };
        }
        Self {
            start: FRAC_PI_2 - FRAC_PI_2 / CONTRAST,
            gentle: step / CONTRAST,
            steep: 4.0 * step,
        }
    }
}

impl Visit {
    /// The estimate for one row: what the kernel computes, written plainly.
    pub(crate) fn estimate(self, length: f32, differing: f32, bits: usize) -> f32 {
        let angle = ((differing - self.slack) * PI / bits as f32).max(0.0);
        let Terms { base, curve, pull } = self.terms();
        base + length * (curve * length - pull * angle.cos())
    }

    /// The least slack with which a row's estimate is within `limit`; infinite if there is none.
    pub(crate) fn slack_needed(self, length: f32, differing: f32, bits: usize, limit: f32) -> f32 {
        let Terms { base, curve, pull } = self.terms();
        match (base + curve * length * length - limit) / (pull * length).max(f32::MIN_POSITIVE) {
            cosine if cosine > 1.0 => f32::INFINITY,
            cosine if cosine < -1.0 || self.slack == f32::INFINITY => f32::NEG_INFINITY,
            cosine => differing - cosine.acos() * bits as f32 / PI,
        }
    }

    #[inline(always)]
    fn terms(self) -> Terms {
        if self.linear {
            return Terms {
                base: self.offset,
                curve: SLIGHT,
                pull: 1.0,
            };
        }
        Terms {
            base: self.offset * self.offset * (1.0 - TOLERANCE),
            curve: 1.0,
            pull: 2.0 * self.offset,
        }
    }
}

/// An estimate is `base + curve * length^2 - pull * length * cosine`.
struct Terms {
    base: f32,
    curve: f32,
    pull: f32,
}

/// A query's sketch for a cell has the bits where its projection on a plane is above the centre's.
/// Its mask has those that count.
#[inline(always)]
fn sketch<S: Simd>(
    simd: S,
    query: &[i16],
    centre: &[i16],
    cut: i16,
    words: &mut [u32],
    mask: &mut [u32],
) {
    let planes = query
        .as_chunks::<32>()
        .0
        .iter()
        .zip(centre.as_chunks::<32>().0);
    for ((word, mask), (query, centre)) in words.iter_mut().zip(mask).zip(planes) {
        let mut gaps = [0; 32];
        for at in 0..32 {
            gaps[at] = query[at]
                .max(centre[at])
                .saturating_sub(query[at].min(centre[at]));
        }
        (*word, *mask) = (
            simd.above_shorts(query, centre),
            simd.above_shorts(&gaps, &[cut; 32]),
        );
    }
}

/// Finds the rows of some blocks whose estimates are below a limit.
pub(crate) struct Estimate<'a> {
    /// The projections of the query and of the centre on each plane.
    pub(crate) query: &'a [i16],
    pub(crate) centre: &'a [i16],
    pub(crate) visit: Visit,
    pub(crate) limit: f32,
    /// At most [`MAX_BLOCKS`] blocks, and the number of each of their rows.
    pub(crate) blocks: &'a [u32],
    pub(crate) rows: &'a [u32],
    /// Blocks to fetch meanwhile.
    pub(crate) next: &'a [u32],
    pub(crate) finds: &'a mut Finds,
}

/// What an [`Estimate`] found.
#[repr(C, align(64))]
pub(crate) struct Finds {
    /// Hamming distances, and then the bits of estimates.
    values: [u32; MAX_BLOCKS * ROWS],
    rows: [u32; MAX_BLOCKS * ROWS],
    /// The query's sketch, and the bits of it that count.
    sketch: [u32; MAX_BITS / 32],
    mask: [u32; MAX_BITS / 32],
}

impl Finds {
    /// After an [`Estimate`] of this visit: the angle to a row, as so many of its sketch's `bits`.
    pub(crate) fn differing(
        &self,
        visit: Visit,
        bits: usize,
        row: impl Iterator<Item = u32>,
    ) -> f32 {
        let mask = &self.mask[..bits / 32];
        let each = self.sketch.iter().zip(mask).zip(row);
        let count = each
            .map(|((own, mask), word)| ((own ^ word) & mask).count_ones())
            .sum::<u32>() as f32;
        let Angles {
            start,
            gentle,
            steep,
        } = Angles::new(visit, mask);
        (start + gentle * count).min(steep * count) * bits as f32 / PI
    }
}

impl Default for Finds {
    fn default() -> Self {
        Self {
            sketch: [0; _],
            mask: [0; _],
            values: [0; _],
            rows: [0; _],
        }
    }
}

impl<'a> Estimate<'a> {
    /// The estimates that are below the limit, and their rows.
    #[inline]
    pub(crate) fn on(self, tier: Tier) -> (&'a [f32], &'a [u32]) {
        debug_assert!(self.query.len().is_multiple_of(STEP));
        tier.run(self)
    }
}

impl<'a> Kernel for Estimate<'a> {
    type Output = (&'a [f32], &'a [u32]);

    // In three short loops, so that the processor overlaps the long chains of each.
    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Self::Output {
        let Self {
            query,
            centre,
            visit,
            limit,
            blocks,
            rows,
            next,
            finds,
        } = self;
        let words = query.len() / 32;
        let size = block_words(query.len());
        let own = &mut finds.sketch[..words];
        let values = &mut finds.values[..rows.len()];
        let counted = &mut finds.mask[..words];
        sketch(simd, query, centre, visit.cut, own, counted);
        let own = (&*own, &*counted);
        let (pairs, last) = values.as_chunks_mut::<{ 2 * ROWS }>();
        for (pair, counts) in pairs.iter_mut().enumerate() {
            count::<S, 2>(
                simd,
                own,
                &blocks[2 * pair * size..],
                next.get(2 * pair * size..),
                counts,
            );
        }
        if !last.is_empty() {
            count::<S, 1>(
                simd,
                own,
                &blocks[2 * pairs.len() * size..],
                next.get(2 * pairs.len() * size..),
                last,
            );
        }

        let Angles {
            start,
            gentle,
            steep,
        } = Angles::new(visit, own.1);
        let right = simd.fill(FRAC_PI_2 + visit.slack * PI / query.len() as f32);
        let Terms { base, curve, pull } = visit.terms();
        let mut masks = [0_u16; MAX_BLOCKS];
        for (block, (values, mask)) in values
            .as_chunks_mut::<ROWS>()
            .0
            .iter_mut()
            .zip(&mut masks)
            .enumerate()
        {
            let lengths = &blocks[block * size + words * ROWS..][..ROWS];
            for lane in (0..ROWS).step_by(S::LANES) {
                let counts = simd.to_floats(simd.load_words(&values[lane..]));
                let angle = simd.least(
                    simd.mul_add(counts, simd.fill(gentle), simd.fill(start)),
                    simd.times(counts, simd.fill(steep)),
                );
                // The cosine of the angle is the sine of what it lacks of a right angle.
                let cosine = sine(
                    simd,
                    simd.least(simd.minus(right, angle), simd.fill(FRAC_PI_2)),
                );
                let length: S::Floats = cast(simd.load_words(&lengths[lane..]));
                let estimates = simd.mul_add(
                    length,
                    simd.mul_add(
                        cosine,
                        simd.fill(-pull),
                        simd.times(length, simd.fill(curve)),
                    ),
                    simd.fill(base),
                );
                simd.store_words(cast(estimates), &mut values[lane..]);
                *mask |= (simd.above(simd.fill(limit), estimates) << lane) as u16;
            }
        }
        if limit == f32::INFINITY {
            return (bytemuck::cast_slice(values), rows);
        }

        let mut found = 0;
        for (first, four) in (0..rows.len())
            .step_by(4 * ROWS)
            .zip(masks.as_chunks::<4>().0)
        {
            let mut mask = four
                .iter()
                .rev()
                .fold(0, |mask, &more| mask << ROWS | u64::from(more));
            while mask != 0 {
                let at = first + mask.trailing_zeros() as usize;
                (values[found], finds.rows[found]) = (values[at], rows[at]);
                (found, mask) = (found + 1, mask & (mask - 1));
            }
        }
        (bytemuck::cast_slice(&values[..found]), &finds.rows[..found])
    }
}

/// Writes the Hamming distances of the rows of the first `N` blocks, and fetches as many of `next`.
#[inline(always)]
fn count<S: Simd, const N: usize>(
    simd: S,
    (sketch, mask): (&[u32], &[u32]),
    blocks: &[u32],
    next: Option<&[u32]>,
    counts: &mut [u32],
) {
    let size = (sketch.len() + 1) * ROWS;
    let blocks = &blocks[..N * size];
    if let Some(next) = next {
        fetch(&next[..next.len().min(N * size)]);
    }
    for lane in (0..ROWS).step_by(S::LANES) {
        let mut sums = [simd.splat(0); N];
        let mut start = 0;
        while start < sketch.len() {
            let end = sketch.len().min(start + S::MAX_PARTIALS / 4 * 4);
            let mut counts = [simd.splat(0); N];
            let fours = sketch[start..end]
                .as_chunks::<4>()
                .0
                .iter()
                .zip(mask[start..end].as_chunks::<4>().0);
            for (first, (four, masks)) in (start..).step_by(4).zip(fours) {
                for (word, (&own, &mask)) in (first..).zip(four.iter().zip(masks)) {
                    for (block, partial) in counts.iter_mut().enumerate() {
                        // SAFETY: each of the `N` blocks has a line of `ROWS` for each word of the
                        // sketch.
                        let rows = unsafe {
                            simd.load_bits(
                                blocks
                                    .as_ptr()
                                    .add(block * size + word * ROWS + lane)
                                    .cast(),
                            )
                        };
                        let differing = simd.and(simd.xor(rows, simd.splat(own)), simd.splat(mask));
                        *partial = simd.add(*partial, simd.partial_popcount(differing));
                    }
                }
            }
            for (sum, partial) in sums.iter_mut().zip(counts) {
                *sum = simd.add(*sum, simd.widen(partial));
            }
            start = end;
        }
        for (block, sum) in sums.into_iter().enumerate() {
            simd.store_words(sum, &mut counts[block * ROWS + lane..]);
        }
    }
}

/// The sine, to within 1e-4 between minus and plus a right angle.
#[inline(always)]
fn sine<S: Simd>(simd: S, x: S::Floats) -> S::Floats {
    let square = simd.times(x, x);
    let inner = simd.mul_add(square, simd.fill(0.007_514_38), simd.fill(-0.165_673_08));
    simd.times(x, simd.mul_add(square, inner, simd.fill(0.999_696_8)))
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::support::random;

    #[test]
    fn a_cut_keeps_wide_angles_true_and_steadies_them() {
        let mut generator = random::seeded(1);
        let bits = 512;
        let finds = &mut Finds::default();
        let mut normal = || (0..12).map(|_| generator.random::<f32>()).sum::<f32>() - 6.0;
        for angle in [45.0, 60.0, 90.0].map(f32::to_radians) {
            let mut errors = [0.0; 2];
            for _ in 0..300 {
                let query: Vec<i16> = (0..bits).map(|_| (1000.0 * normal()) as i16).collect();
                let mut above =
                    |own: i16| f32::from(own) * angle.cos() + 1000.0 * normal() * angle.sin() > 0.0;
                let word = |own: &[i16]| {
                    own.iter()
                        .rev()
                        .fold(0, |word, &own| word << 1 | u32::from(above(own)))
                };
                let (row, centre): (Vec<u32>, _) =
                    (query.chunks(32).map(word).collect(), vec![0; bits]);
                for (error, cut) in errors.iter_mut().zip([-1, (1000.0 * CUT) as i16]) {
                    let query = &query;
                    let centre = &centre;
                    let visit = Visit {
                        linear: false,
                        offset: 1.0,
                        slack: 0.0,
                        cut,
                    };
                    Estimate {
                        query,
                        centre,
                        visit,
                        limit: 0.0,
                        blocks: &[],
                        rows: &[],
                        next: &[],
                        finds,
                    }
                    .on(Tier::available()[0]);
                    *error += (finds.differing(visit, bits, row.iter().copied()) * PI
                        / bits as f32
                        - angle)
                        .powi(2);
                }
            }
            assert!(errors[1] < 0.92 * errors[0], "{angle}: {errors:?}");
        }
    }

    #[test]
    fn estimates_match_the_plain_formula() {
        let mut generator = random::seeded(0);
        for bits in [128, 896, 2048] {
            let projections: Vec<i16> = (0..3 * bits)
                .map(|_| generator.random_range(-3..3))
                .collect();
            let (query, centres) = projections.split_at(bits);
            let sketch = |cell: usize, word: usize| {
                let above =
                    |bit: usize| query[32 * word + bit] > centres[cell * bits + 32 * word + bit];
                (0..32).fold(0, |word, bit| word | u32::from(above(bit)) << bit)
            };
            let size = block_words(bits);
            let lengths = block_words(bits) - ROWS;
            let mut blocks: Vec<u32> = (0..3 * size).map(|_| generator.random()).collect();
            for block in blocks.chunks_mut(size) {
                block[lengths..].fill_with(|| generator.random::<f32>().to_bits());
                for word in 0..bits / 32 {
                    (block[word * ROWS], block[word * ROWS + 9]) =
                        (sketch(1, word), !sketch(1, word));
                }
            }
            let visits = [
                (1, 0.7, 5.0, -1),
                (0, 1.0, f32::INFINITY, 1),
                (0, 0.2, -3.0, -1),
                (1, 0.7, 2.0, 1),
                (1, 0.5, 0.0, 9),
            ];
            let visits = visits.map(|(cell, offset, slack, cut)| {
                (
                    cell,
                    Visit {
                        linear: false,
                        offset,
                        slack,
                        cut,
                    },
                )
            });
            let rows: Vec<u32> = (0..3 * ROWS as u32).collect();
            for (tier, (cell, visit)) in Tier::available()
                .into_iter()
                .flat_map(|tier| visits.map(|visit| (tier, visit)))
            {
                let centre = &centres[cell * bits..][..bits];
                let finds = &mut Finds::default();
                let mut below = |limit| {
                    let estimate = Estimate {
                        query,
                        centre,
                        visit,
                        limit,
                        blocks: &blocks,
                        rows: &rows,
                        next: &[],
                        finds,
                    };
                    let (estimates, rows) = estimate.on(tier);
                    estimates
                        .iter()
                        .copied()
                        .zip(rows.iter().map(|&row| row as usize))
                        .collect::<Vec<_>>()
                };
                let all = below(f32::INFINITY);
                assert!(
                    all.len() == rows.len()
                        && all
                            .iter()
                            .copied()
                            .filter(|find| find.0 < all[7].0)
                            .eq(below(all[7].0))
                );
                for (found, row) in all {
                    let row = &blocks[row / ROWS * size + row % ROWS..];
                    let words = || (0..bits / 32).map(|word| row[word * ROWS]);
                    let differs = |bit: usize| {
                        (row[bit / 32 * ROWS] ^ sketch(cell, bit / 32)) >> (bit % 32) & 1
                    };
                    let counted =
                        (0..bits).filter(|&bit| (query[bit] - centre[bit]).abs() > visit.cut);
                    let share = counted.clone().map(differs).sum::<u32>() as f32
                        / counted.count().max(1) as f32;
                    let angle = if visit.cut < 0 {
                        share
                    } else {
                        (0.5 + (share - 0.5) / CONTRAST).min(4.0 * share)
                    };
                    let length = f32::from_bits(row[lengths]);
                    let differing = angle * bits as f32;
                    assert!((finds.differing(visit, bits, words()) - differing).abs() < 1e-2);
                    assert!(
                        (found - visit.estimate(length, differing, bits)).abs() < 2e-4,
                        "{tier} {bits}"
                    );
                    let needed = |limit| visit.slack_needed(length, differing, bits, limit);
                    assert!(
                        needed(found + 1e-3) <= visit.slack && needed(found - 1e-3) >= visit.slack
                    );
                }
            }
        }
    }
}
