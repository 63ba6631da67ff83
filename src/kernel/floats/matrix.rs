//! Multiplies many vectors by a matrix, in floats or in 16-bit integers.
//!
//! Results are the same on every CPU and for every batch.

use bytemuck::{cast, cast_slice};

use super::quantize::{self, BLOCK, Quantized};
use super::tiles::{Floats, Multiply, PANEL, Panels, Shorts, Signs, Store, Summary, TILE_ROWS};
use crate::support::{Result, Tier};

/// How many vectors to multiply at a time: whole tiles, which stay in cache while the matrix
/// passes.
pub(crate) fn batch_rows(dim: usize) -> usize {
    (8192 / dim).clamp(2, 16) * TILE_ROWS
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
        let sink = Store {
            products,
            width: self.outputs(),
        };
        tier.run(Multiply {
            panels: &self.0,
            vectors: cast_slice(vectors),
            kind: Floats,
            sink,
        });
    }
}

/// A matrix of 16-bit integers, which takes half the time or less.
#[derive(Clone)]
pub(crate) struct ShortMatrix {
    panels: Panels,
    summary: Summary,
}

impl ShortMatrix {
    /// Packs `weights`, which holds `dim` values for each output, and a zero after them if `dim` is
    /// odd. Products wrap if a block is longer than [`quantize::MAX_LENGTH`].
    pub(crate) fn new(weights: &[[i16; 2]], dim: usize) -> Result<Self> {
        let rows = weights.chunks(dim.div_ceil(2)).map(<[_]>::as_flattened);
        let blocks = rows
            .clone()
            .flat_map(|row| row.chunks(BLOCK))
            .map(|block| (1.0, quantize::cross(block)));
        let peaks = rows.map(|row| {
            row.iter()
                .fold(0, |peak, weight| weight.unsigned_abs().max(peak))
        });
        Ok(Self::assemble(
            Panels::new(weights, dim.div_ceil(2))?,
            blocks,
            &peaks.collect::<Vec<_>>(),
        ))
    }

    /// The matrix with an output for each of these vectors.
    pub(crate) fn of(vectors: &Quantized) -> Result<Self> {
        let blocks = vectors
            .blocks
            .iter()
            .map(|block| (block.scale, block.cross));
        Ok(Self::assemble(
            Panels::new(&vectors.words, vectors.dim().div_ceil(2))?,
            blocks,
            &vectors.peaks,
        ))
    }

    fn assemble(panels: Panels, blocks: impl Iterator<Item = (f32, u32)>, peaks: &[u16]) -> Self {
        let count = panels.blocks();
        let width = panels.width();
        let mut scales = vec![0.0; count * width];
        let mut crosses = vec![0; count * width];
        for (at, block) in blocks.enumerate() {
            let at = at % count * width + at / count;
            (scales[at], crosses[at]) = block;
        }
        let peaks = peaks
            .chunks(PANEL)
            .map(|peaks| peaks.iter().copied().fold(0, u16::max))
            .collect();
        Self {
            panels,
            summary: Summary {
                scales,
                crosses,
                peaks,
            },
        }
    }

    pub(crate) fn outputs(&self) -> usize {
        self.panels.outputs
    }

    /// The weights as [`Self::new`] took them.
    pub(crate) fn weights(&self) -> impl Iterator<Item = [i16; 2]> {
        self.panels.weights().map(cast)
    }

    /// Writes a row of [`Self::outputs`] products for each vector.
    pub(crate) fn multiply(&self, tier: Tier, vectors: &Quantized, products: &mut [f32]) {
        assert_eq!(vectors.dim().div_ceil(2), self.panels.depth);
        let kind = Shorts {
            vectors,
            matrix: &self.summary,
        };
        let sink = Store {
            products,
            width: self.outputs(),
        };
        tier.run(Multiply {
            panels: &self.panels,
            vectors: &vectors.words,
            kind,
            sink,
        });
    }

    /// Writes a row of bits for each vector, lowest bit first, set where a product is above zero.
    pub(crate) fn signs(&self, tier: Tier, vectors: &Quantized, bytes: &mut [u8]) {
        assert_eq!(vectors.dim().div_ceil(2), self.panels.depth);
        let kind = Shorts {
            vectors,
            matrix: &self.summary,
        };
        let sink = Signs {
            bytes,
            width: self.outputs().div_ceil(8),
        };
        tier.run(Multiply {
            panels: &self.panels,
            vectors: &vectors.words,
            kind,
            sink,
        });
    }
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;
    use crate::kernel::floats::quantize::PRODUCT_ERROR;
    use crate::support::random;

    fn dot(a: &[f32], b: &[f32]) -> f64 {
        a.iter()
            .zip(b)
            .map(|(&a, &b)| f64::from(a) * f64::from(b))
            .sum()
    }

    #[test]
    fn products_match_the_plain_loop_and_are_the_same_on_every_tier() {
        let mut generator = random::seeded(0);
        for (dim, outputs, rows) in [
            (1, 1, 1),
            (7, 17, 5),
            (64, 64, 13),
            (513, 83, 7),
            (1500, 130, 6),
            (391, 200, 25),
        ] {
            let mut draw = |count| {
                (0..count)
                    .map(|_| generator.random_range(-1.0..1.0))
                    .collect::<Vec<f32>>()
            };
            let mut weights = draw(outputs * dim);
            let mut vectors = draw(rows * dim);
            // Parallel vectors give the largest sums that there can be.
            weights[..dim].fill(1.0);
            vectors[..dim].fill(1.0);
            // A loud value leaves no room for the sums of Winograd's method.
            (vectors[rows * dim - 1], weights[outputs / 2 * dim]) = (1e3, 1e3);
            let results = Tier::available().into_iter().map(|tier| {
                let round = |values: &[f32]| {
                    let mut rounded = Quantized::new(dim, 0).unwrap();
                    for row in values.chunks(dim) {
                        let square = rounded.push_offset(tier, row, &vec![0.0; dim], 1.0);
                        assert!((f64::from(square) / dot(row, row) - 1.0).abs() < 1e-5);
                    }
                    rounded
                };
                let mut floats = vec![0.0; rows * outputs];
                let mut shorts = vec![0.0; rows * outputs];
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
                    let exact = dot(vector, weights);
                    let at = row * outputs + output;
                    let lengths = (dot(vector, vector) * dot(weights, weights)).sqrt();
                    assert!((f64::from(floats[at]) - exact).abs() <= 1e-6 * lengths);
                    assert!(
                        (f64::from(shorts[at]) - exact).abs() <= f64::from(PRODUCT_ERROR) * lengths
                    );
                    let byte = signs[row * outputs.div_ceil(8) + output / 8];
                    assert_eq!(byte >> (output % 8) & 1 == 1, shorts[at] > 0.0);
                }
            }
        }
    }
}
