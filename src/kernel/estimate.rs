//! Estimates squared distances from sketches of the offsets of rows and a query from one centre.
//!
//! The share of differing bits estimates the angle at the centre, and the law of cosines does the rest.
//! Rows come in blocks of 16, one a lane: a line for each word of the sketch, then one of lengths.

use std::f32::consts::{FRAC_PI_2, PI};

use bytemuck::cast;

use super::bitwise::prefetch;
use super::floats::fetch;
use super::{Kernel, Simd};
use crate::support::{Tier, View};

/// The rows in a block.
pub(crate) const ROWS: usize = 16;

/// A sketch has a multiple of this many bits.
pub(crate) const STEP: usize = 128;

/// An estimate is lowered by this share of the query's squared offset, which covers its rounding.
const TOLERANCE: f32 = 4e-4;

/// How many blocks ahead of the one being measured are fetched.
const AHEAD: usize = 3;

/// The words in a block of sketches of this many bits.
pub(crate) fn block_words(bits: usize) -> usize {
    (bits / 32 + 1) * ROWS
}

/// A query's visit to one cell.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Visit {
    /// Which row of projections is the centre's.
    pub(crate) cell: u32,
    /// The distance from the query to the centre.
    pub(crate) offset: f32,
    /// How many differing bits are forgiven. Infinity gives the bound of the triangle inequality.
    pub(crate) slack: f32,
}

impl Visit {
    /// The estimate for one row: what the kernel computes, written plainly.
    pub(crate) fn estimate(self, length: f32, differing: u32, bits: usize) -> f32 {
        let angle = ((differing as f32 - self.slack) * PI / bits as f32).max(0.0);
        self.base() + length * (length - 2.0 * self.offset * angle.cos())
    }

    /// The least slack with which a row's estimate is within `limit`; infinite if there is none.
    pub(crate) fn slack_needed(self, length: f32, differing: u32, bits: usize, limit: f32) -> f32 {
        match (self.base() + length * length - limit) / (2.0 * self.offset * length).max(f32::MIN_POSITIVE) {
            cosine if cosine > 1.0 => f32::INFINITY,
            cosine if cosine < -1.0 || self.slack == f32::INFINITY => f32::NEG_INFINITY,
            cosine => differing as f32 - cosine.acos() * bits as f32 / PI,
        }
    }

    #[inline(always)]
    fn base(self) -> f32 {
        self.offset * self.offset * (1.0 - TOLERANCE)
    }
}

/// Estimates every row of some blocks.
pub(crate) struct Estimate<'a> {
    /// The query's projection on each plane, and a row of the same for each centre. The query's sketch
    /// for a cell has the bits where its projection is the greater.
    pub(crate) query: &'a [i16],
    pub(crate) centres: &'a [i16],
    pub(crate) visits: &'a [Visit],
    pub(crate) blocks: View<'a, u32>,
    /// The number of each block to estimate, and of its visit.
    pub(crate) route: &'a [(u32, u32)],
    /// Room for the query's sketches.
    pub(crate) sketches: &'a mut Vec<u32>,
    /// [`ROWS`] places for each block of the route.
    pub(crate) estimates: &'a mut [f32],
}

impl Estimate<'_> {
    pub(crate) fn on(self, tier: Tier) {
        assert!(self.query.len().is_multiple_of(STEP) && self.estimates.len() == ROWS * self.route.len());
        tier.run(self);
    }
}

impl Kernel for Estimate<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self { query, centres, visits, blocks, route, sketches, estimates } = self;
        let (bits, words) = (query.len(), query.len() / 32);
        sketches.resize(visits.len() * words, 0);
        for (at, (visit, sketch)) in visits.iter().zip(sketches.chunks_exact_mut(words)).enumerate() {
            if let Some(later) = visits.get(at + 2) {
                fetch(&centres[later.cell as usize * bits..][..bits]);
            }
            let centre = centres[visit.cell as usize * bits..][..bits].as_chunks().0;
            for ((word, query), centre) in sketch.iter_mut().zip(query.as_chunks().0).zip(centre) {
                *word = simd.above_shorts(query, centre);
            }
        }
        let (size, step) = (block_words(bits), PI / bits as f32);
        for (at, (&(block, visit), estimates)) in
            route.iter().zip(estimates.chunks_exact_mut(ROWS)).enumerate()
        {
            let later = blocks.row(route.get(at + AHEAD).map_or(block, |later| later.0) as usize, size);
            let (lines, lengths) = blocks.row(block as usize, size).split_at(words * ROWS);
            let (sketch, visit) = (&sketches[visit as usize * words..][..words], visits[visit as usize]);
            prefetch(later.as_ptr().wrapping_add(words * ROWS));
            for lane in (0..ROWS).step_by(S::LANES) {
                let differing = simd.to_floats(count(simd, sketch, lines, lane, later.as_ptr()));
                // The cosine of the angle is the sine of what it lacks of a right angle.
                let lack =
                    simd.mul_add(differing, simd.fill(-step), simd.fill(FRAC_PI_2 + visit.slack * step));
                let cosine = sine(simd, simd.least(lack, simd.fill(FRAC_PI_2)));
                let length: S::Floats = cast(simd.load_words(&lengths[lane..]));
                let rest = simd.mul_add(cosine, simd.fill(-2.0 * visit.offset), length);
                simd.store_floats(
                    simd.mul_add(length, rest, simd.fill(visit.base())),
                    &mut estimates[lane..],
                );
            }
        }
    }
}

/// The Hamming distances of one register of a block's rows. It prefetches the block at `later`.
#[inline(always)]
fn count<S: Simd>(simd: S, sketch: &[u32], lines: &[u32], lane: usize, later: *const u32) -> S::Bits {
    let (sketch, lines) = (sketch.as_chunks::<4>().0, lines.as_chunks::<{ 4 * ROWS }>().0);
    let (mut sum, mut tallies, mut room) = (simd.splat(0), simd.splat(0), S::TALLIES / 4);
    for (i, (words, lines)) in sketch.iter().zip(lines).enumerate() {
        for (j, &word) in words.iter().enumerate() {
            if lane == 0 {
                prefetch(later.wrapping_add((4 * i + j) * ROWS));
            }
            let rows = simd.load_words(&lines[j * ROWS + lane..]);
            tallies = simd.add(tallies, simd.tally(simd.xor(rows, simd.splat(word))));
        }
        room -= 1;
        if S::TALLIES < 1 << 16 && room == 0 {
            (sum, tallies, room) = (simd.add(sum, simd.settle(tallies)), simd.splat(0), S::TALLIES / 4);
        }
    }
    simd.add(sum, simd.settle(tallies))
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
    fn estimates_match_the_plain_formula() {
        let mut generator = random::seeded(0);
        for bits in [128, 896, 2048] {
            let projections: Vec<i16> = (0..3 * bits).map(|_| generator.random_range(-3..3)).collect();
            let (query, centres) = projections.split_at(bits);
            let sketch = |cell: usize, word: usize| {
                let above = |bit: usize| query[32 * word + bit] > centres[cell * bits + 32 * word + bit];
                (0..32).fold(0, |word, bit| word | u32::from(above(bit)) << bit)
            };
            let (size, lengths) = (block_words(bits), block_words(bits) - ROWS);
            let mut blocks: Vec<u32> = (0..3 * size).map(|_| generator.random()).collect();
            for block in blocks.chunks_mut(size) {
                block[lengths..].fill_with(|| generator.random::<f32>().to_bits());
                for word in 0..bits / 32 {
                    (block[word * ROWS], block[word * ROWS + 9]) = (sketch(1, word), !sketch(1, word));
                }
            }
            let visits = [(1, 0.7, 5.0), (0, 1.0, f32::INFINITY), (0, 0.2, -3.0)];
            let visits = visits.map(|(cell, offset, slack)| Visit { cell, offset, slack });
            let route = [(2, 0), (0, 0), (1, 1), (1, 2)];
            for tier in Tier::available() {
                let (sketches, estimates) = (&mut Vec::new(), &mut [0.0; 4 * ROWS]);
                Estimate {
                    query,
                    centres,
                    visits: &visits,
                    blocks: blocks[..].into(),
                    route: &route,
                    sketches,
                    estimates,
                }
                .on(tier);
                for (at, &found) in estimates.iter().enumerate() {
                    let (block, visit) = route[at / ROWS];
                    let (row, visit) = (&blocks[block as usize * size + at % ROWS..], visits[visit as usize]);
                    let words =
                        (0..bits / 32).map(|word| row[word * ROWS] ^ sketch(visit.cell as usize, word));
                    let (length, differing) =
                        (f32::from_bits(row[lengths]), words.map(u32::count_ones).sum());
                    assert!(
                        (found - visit.estimate(length, differing, bits)).abs() < 2e-4,
                        "{tier} {bits} {at}"
                    );
                    let needed = |limit| visit.slack_needed(length, differing, bits, limit);
                    assert!(needed(found + 1e-3) <= visit.slack && needed(found - 1e-3) >= visit.slack);
                }
            }
        }
    }
}
