//! Multiplies many vectors by a matrix, in floats or in 16-bit integers.
//!
//! Every output is summed in one order and nothing is fused, so results are the same on every CPU and
//! for every batch. The matrix is packed in panels of 16 outputs, a word of each at a time, and a
//! tile of a few vectors by a few registers of outputs stays in registers for a whole block.

use std::marker::PhantomData;

use bytemuck::{Pod, Zeroable, cast, cast_slice};

use super::quantize::{BLOCK, Quantized};
use super::{Kernel, Simd};
use crate::support::{Column, Result, Tier};

/// The outputs in a panel.
const PANEL: usize = 16;

/// The words summed before a running total is updated.
const DEPTH: usize = BLOCK / 2;

/// The vectors in a tile.
const TILE_ROWS: usize = 6;

/// How many vectors to multiply at a time: whole tiles, which stay in cache while the matrix passes.
pub(crate) fn batch_rows(dim: usize) -> usize {
    (8192 / dim).clamp(2, 16) * TILE_ROWS
}

/// The weights of each output, a word being one float or two 16-bit integers.
#[derive(Clone)]
struct Panels {
    words: Column<u32>,
    depth: usize,
    outputs: usize,
}

impl Panels {
    fn new<T: Pod>(weights: &[T], depth: usize) -> Result<Self> {
        let outputs = weights.len() / depth;
        let mut words = Column::zeroed(outputs.next_multiple_of(PANEL) * depth, "the matrix")?;
        for (panel, rows) in words.tail_mut().chunks_mut(PANEL * depth).zip(weights.chunks(PANEL * depth)) {
            for (lane, row) in rows.chunks(depth).enumerate() {
                panel.chunks_exact_mut(PANEL).zip(row).for_each(|(lanes, &word)| lanes[lane] = cast(word));
            }
        }
        Ok(Self { words, depth, outputs })
    }

    /// The weights as [`Self::new`] took them.
    fn weights(&self) -> impl Iterator<Item = u32> {
        (0..self.outputs).flat_map(move |output| {
            let panel = &self.words.as_slice()[output / PANEL * PANEL * self.depth..];
            panel[output % PANEL..].iter().step_by(PANEL).take(self.depth).copied()
        })
    }
}

/// A matrix of floats.
#[derive(Clone)]
pub(crate) struct Matrix(Panels);

impl Matrix {
    /// Packs `weights`, which holds `dim` values for each output.
    pub(crate) fn new(weights: &[f32], dim: usize) -> Result<Self> {
        Panels::new(weights, dim).map(Self)
    }

    pub(crate) fn dim(&self) -> usize {
        self.0.depth
    }

    pub(crate) fn outputs(&self) -> usize {
        self.0.outputs
    }

    /// The weights as [`Self::new`] took them.
    pub(crate) fn weights(&self) -> impl Iterator<Item = f32> {
        self.0.weights().map(f32::from_bits)
    }

    /// Writes a row of [`Self::outputs`] products for each vector. Pass [`batch_rows`] at a time.
    pub(crate) fn multiply(&self, tier: Tier, vectors: &[f32], products: &mut [f32]) {
        assert_eq!(vectors.len() / self.dim() * self.outputs(), products.len());
        let operands = Operands { panels: &self.0, vectors: cast_slice(vectors), scales: &[], weights: &[] };
        tier.run(Multiply(operands, Store { products, width: self.outputs() }, PhantomData::<Floats>));
    }
}

/// A matrix of 16-bit integers, which takes half the time.
#[derive(Clone)]
pub(crate) struct ShortMatrix {
    panels: Panels,
    /// For each block, the scale of each output, in whole panels.
    scales: Vec<f32>,
}

impl ShortMatrix {
    /// Packs `weights`, which holds `dim` values for each output, and a zero after them if `dim` is
    /// odd. Products wrap if a block is longer than [`MAX_LENGTH`](super::quantize::MAX_LENGTH).
    pub(crate) fn new(weights: &[[i16; 2]], dim: usize) -> Result<Self> {
        let panels = Panels::new(weights, dim.div_ceil(2))?;
        Ok(Self { scales: vec![1.0; dim.div_ceil(BLOCK) * panels.outputs.next_multiple_of(PANEL)], panels })
    }

    /// The matrix with an output for each of these vectors.
    pub(crate) fn of(vectors: &Quantized) -> Result<Self> {
        let panels = Panels::new(&vectors.words, vectors.dim().div_ceil(2))?;
        let (blocks, width) = (vectors.dim().div_ceil(BLOCK), panels.outputs.next_multiple_of(PANEL));
        let mut scales = vec![0.0; blocks * width];
        for (at, &scale) in vectors.scales.iter().enumerate() {
            scales[at % blocks * width + at / blocks] = scale;
        }
        Ok(Self { panels, scales })
    }

    pub(crate) fn outputs(&self) -> usize {
        self.panels.outputs
    }

    /// The weights as [`Self::new`] took them.
    pub(crate) fn weights(&self) -> impl Iterator<Item = [i16; 2]> {
        self.panels.weights().map(cast)
    }

    fn operands<'a>(&'a self, vectors: &'a Quantized) -> Operands<'a> {
        assert_eq!(vectors.dim().div_ceil(2), self.panels.depth);
        Operands {
            panels: &self.panels,
            vectors: &vectors.words,
            scales: &vectors.scales,
            weights: &self.scales,
        }
    }

    /// Writes a row of [`Self::outputs`] products for each vector.
    pub(crate) fn multiply(&self, tier: Tier, vectors: &Quantized, products: &mut [f32]) {
        let store = Store { products, width: self.outputs() };
        tier.run(Multiply(self.operands(vectors), store, PhantomData::<Shorts>));
    }

    /// Writes a row of bits for each vector, lowest bit first, set where a product is above zero.
    pub(crate) fn signs(&self, tier: Tier, vectors: &Quantized, bytes: &mut [u8]) {
        let signs = Signs { bytes, width: self.outputs().div_ceil(8) };
        tier.run(Multiply(self.operands(vectors), signs, PhantomData::<Shorts>));
    }
}

/// What a word holds, and so how words are multiplied.
trait Word {
    type Sum<S: Simd>: Copy + Zeroable;
    const SCALED: bool;

    fn step<S: Simd>(simd: S, sum: Self::Sum<S>, a: S::Bits, b: S::Bits) -> Self::Sum<S>;
    fn finish<S: Simd>(simd: S, sum: Self::Sum<S>) -> S::Floats;
}

struct Floats;

impl Word for Floats {
    type Sum<S: Simd> = S::Floats;
    const SCALED: bool = false;

    #[inline(always)]
    fn step<S: Simd>(simd: S, sum: S::Floats, a: S::Bits, b: S::Bits) -> S::Floats {
        simd.plus(sum, simd.times(cast(a), cast(b)))
    }

    #[inline(always)]
    fn finish<S: Simd>(_: S, sum: S::Floats) -> S::Floats {
        sum
    }
}

struct Shorts;

impl Word for Shorts {
    type Sum<S: Simd> = S::Products;
    const SCALED: bool = true;

    #[inline(always)]
    fn step<S: Simd>(simd: S, sum: S::Products, a: S::Bits, b: S::Bits) -> S::Products {
        simd.add_products(sum, a, b)
    }

    #[inline(always)]
    fn finish<S: Simd>(simd: S, sum: S::Products) -> S::Floats {
        simd.to_floats(simd.products(sum))
    }
}

/// Where products go.
trait Sink {
    /// Takes whole panels of one vector's products, from `output` on.
    fn put<S: Simd, const N: usize>(&mut self, simd: S, row: usize, output: usize, products: &[S::Floats; N]);
}

struct Store<'a> {
    products: &'a mut [f32],
    width: usize,
}

impl Sink for Store<'_> {
    #[inline(always)]
    fn put<S: Simd, const N: usize>(&mut self, _: S, row: usize, output: usize, products: &[S::Floats; N]) {
        copy_some(cast_slice(products), &mut self.products[row * self.width..][output..self.width]);
    }
}

struct Signs<'a> {
    bytes: &'a mut [u8],
    width: usize,
}

impl Sink for Signs<'_> {
    #[inline(always)]
    fn put<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        row: usize,
        output: usize,
        products: &[S::Floats; N],
    ) {
        let mut bits = 0;
        for (i, &products) in products.iter().enumerate() {
            bits |= u64::from(simd.above(products, simd.fill(0.0))) << (i * S::LANES);
        }
        let bytes = &mut self.bytes[row * self.width..][output / 8..self.width];
        copy_some(&bits.to_le_bytes()[..N * S::LANES / 8], bytes);
    }
}

/// Copies as much as fits. The usual case has a constant length, and so needs no call.
#[inline(always)]
fn copy_some<T: Copy>(from: &[T], to: &mut [T]) {
    match to.get_mut(..from.len()) {
        Some(to) => to.copy_from_slice(from),
        None => to.iter_mut().zip(from).for_each(|(to, from)| *to = *from),
    }
}

#[derive(Clone, Copy)]
struct Operands<'a> {
    panels: &'a Panels,
    vectors: &'a [u32],
    /// The scales of the vectors' blocks, and of the weights'.
    scales: &'a [f32],
    weights: &'a [f32],
}

struct Multiply<'a, W, K>(Operands<'a>, K, PhantomData<W>);

impl<W: Word, K: Sink> Kernel for Multiply<'_, W, K> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(mut self, simd: S) {
        let (width, mut output) = (self.0.panels.outputs.next_multiple_of(PANEL), 0);
        while output < width {
            output += match S::LANES {
                16 if width - output >= 4 * PANEL => self.strip::<S, TILE_ROWS, 4>(simd, output),
                16 => self.strip::<S, TILE_ROWS, 1>(simd, output),
                8 => self.strip::<S, TILE_ROWS, 2>(simd, output),
                _ => self.strip::<S, { TILE_ROWS / 2 }, 4>(simd, output),
            };
        }
    }
}

impl<W: Word, K: Sink> Multiply<'_, W, K> {
    /// Computes `N` registers of outputs for every vector, and returns how many outputs that is.
    #[inline(always)]
    fn strip<S: Simd, const M: usize, const N: usize>(&mut self, simd: S, output: usize) -> usize {
        let rows = self.0.vectors.len() / self.0.panels.depth;
        for tile in 0..rows / M {
            self.tile::<S, M, N>(simd, tile * M, output);
        }
        for row in rows / M * M..rows {
            self.tile::<S, 1, N>(simd, row, output);
        }
        N * S::LANES
    }

    #[inline(always)]
    fn tile<S: Simd, const M: usize, const N: usize>(&mut self, simd: S, row: usize, output: usize) {
        let Operands { panels, vectors, scales, weights } = self.0;
        let (depth, width) = (panels.depth, panels.outputs.next_multiple_of(PANEL));
        let vectors = &vectors[row * depth..][..M * depth];
        let words = &panels.words.as_slice()[output * depth..][..N * S::LANES * depth];
        let blocks = depth.div_ceil(DEPTH);
        let mut totals = [[simd.fill(0.0); N]; M];
        for block in 0..blocks {
            let mut sums = [[W::Sum::<S>::zeroed(); N]; M];
            for at in block * DEPTH..depth.min((block + 1) * DEPTH) {
                let mut columns = [S::Bits::zeroed(); N];
                for (n, column) in columns.iter_mut().enumerate() {
                    let (panel, lane) = (n * S::LANES / PANEL, n * S::LANES % PANEL);
                    // SAFETY: `words` holds `N * LANES / PANEL` whole panels, and `at < depth`.
                    *column = unsafe {
                        simd.load_bits(words.as_ptr().add((panel * depth + at) * PANEL + lane).cast())
                    };
                }
                for (m, sums) in sums.iter_mut().enumerate() {
                    // SAFETY: `vectors` holds `M` rows of `depth` words, and `at < depth`.
                    let word = simd.splat(unsafe { *vectors.get_unchecked(m * depth + at) });
                    for n in 0..N {
                        sums[n] = W::step(simd, sums[n], word, columns[n]);
                    }
                }
            }
            // Through memory, so that the loop above keeps the registers to itself.
            let sums = std::hint::black_box(sums);
            for m in 0..M {
                for n in 0..N {
                    let mut sum = W::finish(simd, sums[m][n]);
                    if W::SCALED {
                        let weight = simd.load_floats(&weights[block * width + output + n * S::LANES..]);
                        sum = simd
                            .times(simd.times(sum, weight), simd.fill(scales[(row + m) * blocks + block]));
                    }
                    totals[m][n] = simd.plus(totals[m][n], sum);
                }
            }
        }
        for (m, totals) in totals.iter().enumerate() {
            self.1.put(simd, row + m, output, totals);
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::kernel::quantize::PRODUCT_ERROR;
    use crate::support::random;

    fn dot(a: &[f32], b: &[f32]) -> f64 {
        a.iter().zip(b).map(|(&a, &b)| f64::from(a) * f64::from(b)).sum()
    }

    #[test]
    fn products_match_the_plain_loop_and_are_the_same_on_every_tier() {
        let mut generator = random::seeded(0);
        for (dim, outputs, rows) in [(1, 1, 1), (7, 17, 5), (64, 64, 13), (513, 83, 7), (1500, 130, 6)] {
            let mut draw =
                |count| (0..count).map(|_| generator.random_range(-1.0..1.0)).collect::<Vec<f32>>();
            let (mut weights, mut vectors) = (draw(outputs * dim), draw(rows * dim));
            // Parallel vectors give the largest sums that there can be.
            weights[..dim].fill(1.0);
            vectors[..dim].fill(1.0);
            let results = Tier::available().into_iter().map(|tier| {
                let round = |values: &[f32]| {
                    let mut rounded = Quantized::new(dim, 0).unwrap();
                    for row in values.chunks(dim) {
                        let square = rounded.push_offset(tier, row, &vec![0.0; dim], 1.0);
                        assert!((f64::from(square) / dot(row, row) - 1.0).abs() < 1e-5);
                    }
                    rounded
                };
                let (mut floats, mut shorts) = (vec![0.0; rows * outputs], vec![0.0; rows * outputs]);
                let mut signs = vec![0xFF; rows * outputs.div_ceil(8)];
                let matrix = Matrix::new(&weights, dim).unwrap();
                assert!(matrix.weights().eq(weights.iter().copied()));
                matrix.multiply(tier, &vectors, &mut floats);
                let matrix = ShortMatrix::of(&round(&weights)).unwrap();
                matrix.multiply(tier, &round(&vectors), &mut shorts);
                matrix.signs(tier, &round(&vectors), &mut signs);
                (floats, shorts, signs)
            });
            let results: Vec<_> = results.collect();
            assert!(results.iter().all(|result| *result == results[0]));
            let (floats, shorts, signs) = &results[0];
            for (row, vector) in vectors.chunks(dim).enumerate() {
                for (output, weights) in weights.chunks(dim).enumerate() {
                    let (exact, at) = (dot(vector, weights), row * outputs + output);
                    let lengths = (dot(vector, vector) * dot(weights, weights)).sqrt();
                    assert!((f64::from(floats[at]) - exact).abs() <= 1e-6 * lengths);
                    assert!((f64::from(shorts[at]) - exact).abs() <= f64::from(PRODUCT_ERROR) * lengths);
                    let byte = signs[row * outputs.div_ceil(8) + output / 8];
                    assert_eq!(byte >> (output % 8) & 1 == 1, shorts[at] > 0.0);
                }
            }
        }
    }
}
