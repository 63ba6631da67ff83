//! The loop of every matrix product.
//!
//! The matrix is packed in panels of 16 outputs, a word of each at a time. A tile of a few vectors
//! by a few registers of outputs stays in registers for a whole block. Floats are summed in one
//! order and never fused, and integers are exact, so the shape of a tile changes no result.
//!
//! Where adders would idle, some rows of a tile use Winograd's identity, which trades a product for
//! two sums: `a.c + b.d = (a + d).(b + c) - a.b - c.d`. The last two terms, the crosses, are known
//! beforehand.

use bytemuck::{Pod, Zeroable, cast, cast_slice};

use super::quantize::{BLOCK, Quantized};
use crate::kernel::{Kernel, Simd};
use crate::support::{Column, Result};

/// The outputs in a panel.
pub(super) const PANEL: usize = 16;

/// The words summed before a running total is updated.
const DEPTH: usize = BLOCK / 2;

/// The vectors in a tile.
pub(super) const TILE_ROWS: usize = 6;

/// Whether a row of a tile uses Winograd's identity. Two in three keep all units busy.
#[inline(always)]
const fn trades<const TRADE: bool>(row: usize) -> bool {
    TRADE && row % 3 != 2
}

/// Writes the body out for each row of a tile: as a loop, it may not be unrolled, and the sums
/// would then leave their registers.
macro_rules! each_row {
    ($row:ident < $rows:expr, $body:block) => {
        each_row!($row < $rows, $body, 0 1 2 3 4 5)
    };
    ($row:ident < $rows:expr, $body:block, $($number:literal)*) => {$(
        if const { $number < $rows } {
            let $row: usize = $number;
            $body
        }
    )*};
}

/// What a product in 16-bit integers needs of its matrix, besides the weights.
#[derive(Clone)]
pub(super) struct Summary {
    /// For each block, the scale and the cross of each output, in whole panels.
    pub(super) scales: Vec<f32>,
    pub(super) crosses: Vec<u32>,
    /// The largest magnitude in each panel.
    pub(super) peaks: Vec<u16>,
}

/// The weights of each output, a word being one float or two 16-bit integers.
#[derive(Clone)]
pub(super) struct Panels {
    words: Column<u32>,
    pub(super) depth: usize,
    pub(super) outputs: usize,
}

impl Panels {
    pub(super) fn new<T: Pod>(weights: &[T], depth: usize) -> Result<Self> {
        let outputs = weights.len() / depth;
        let mut words = Column::zeroed(outputs.next_multiple_of(PANEL) * depth, "the matrix")?;
        for (panel, rows) in words
            .as_mut_slice()
            .chunks_mut(PANEL * depth)
            .zip(weights.chunks(PANEL * depth))
        {
            for (lane, row) in rows.chunks(depth).enumerate() {
                panel
                    .chunks_exact_mut(PANEL)
                    .zip(row)
                    .for_each(|(lanes, &word)| lanes[lane] = cast(word));
            }
        }
        Ok(Self {
            words,
            depth,
            outputs,
        })
    }

    /// The outputs, in whole panels.
    pub(super) fn width(&self) -> usize {
        self.outputs.next_multiple_of(PANEL)
    }

    pub(super) fn blocks(&self) -> usize {
        self.depth.div_ceil(DEPTH)
    }

    /// The weights as [`Self::new`] took them.
    pub(super) fn weights(&self) -> impl Iterator<Item = u32> {
        (0..self.outputs).flat_map(move |output| {
            let panel = &self.words.as_slice()[output / PANEL * PANEL * self.depth..];
            panel[output % PANEL..]
                .iter()
                .step_by(PANEL)
                .take(self.depth)
                .copied()
        })
    }
}

/// What a word holds, and so how words are multiplied.
pub(super) trait Kind: Copy {
    type Sum<S: Simd>: Copy + Zeroable;
    const INTEGERS: bool;

    fn step<S: Simd>(simd: S, sum: Self::Sum<S>, a: S::Bits, b: S::Bits) -> Self::Sum<S>;

    /// Whether a tile's values can be added to those of two panels without wrapping.
    fn has_room(self, row: usize, output: usize) -> bool;

    /// The products that a block's sums stand for.
    fn finish<S: Simd, const N: usize>(
        self,
        simd: S,
        sums: &[Self::Sum<S>; N],
        of: Part,
    ) -> [S::Floats; N];
}

/// One block of one vector, times some outputs.
#[derive(Clone, Copy)]
pub(super) struct Part {
    /// The place of the block among the vectors' blocks, and of the first output's among the
    /// matrix's.
    vector: usize,
    matrix: usize,
    traded: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Floats;

impl Kind for Floats {
    type Sum<S: Simd> = S::Floats;
    const INTEGERS: bool = false;

    #[inline(always)]
    fn step<S: Simd>(simd: S, sum: S::Floats, a: S::Bits, b: S::Bits) -> S::Floats {
        simd.plus(sum, simd.times(cast(a), cast(b)))
    }

    #[inline(always)]
    fn has_room(self, _: usize, _: usize) -> bool {
        false
    }

    #[inline(always)]
    fn finish<S: Simd, const N: usize>(
        self,
        _: S,
        sums: &[S::Floats; N],
        _: Part,
    ) -> [S::Floats; N] {
        *sums
    }
}

#[derive(Clone, Copy)]
pub(super) struct Shorts<'a> {
    pub(super) vectors: &'a Quantized,
    pub(super) matrix: &'a Summary,
}

impl Kind for Shorts<'_> {
    type Sum<S: Simd> = S::Products;
    const INTEGERS: bool = true;

    #[inline(always)]
    fn step<S: Simd>(simd: S, sum: S::Products, a: S::Bits, b: S::Bits) -> S::Products {
        simd.add_products(sum, a, b)
    }

    #[inline(always)]
    fn has_room(self, row: usize, output: usize) -> bool {
        let peak = |peaks: &[u16]| u32::from(peaks.iter().copied().fold(0, u16::max));
        peak(&self.vectors.peaks[row..][..TILE_ROWS])
            + peak(&self.matrix.peaks[output / PANEL..][..2])
            < 1 << 15
    }

    #[inline(always)]
    fn finish<S: Simd, const N: usize>(
        self,
        simd: S,
        sums: &[S::Products; N],
        of: Part,
    ) -> [S::Floats; N] {
        let block = self.vectors.blocks[of.vector];
        let outputs = of.matrix..of.matrix + N * S::LANES;
        let scales = &self.matrix.scales[outputs.clone()];
        let crosses = &self.matrix.crosses[outputs];
        let mut products = [simd.fill(0.0); N];
        for n in 0..N {
            let mut sum = simd.products(sums[n]);
            if of.traded {
                // The complement of a number is one less than its negative.
                let complement =
                    simd.xor(simd.load_words(&crosses[n * S::LANES..]), simd.splat(!0));
                sum = simd.add(
                    simd.add(sum, complement),
                    simd.splat(1_u32.wrapping_sub(block.cross)),
                );
            }
            let scaled = simd.times(
                simd.to_floats(sum),
                simd.load_floats(&scales[n * S::LANES..]),
            );
            products[n] = simd.times(scaled, simd.fill(block.scale));
        }
        products
    }
}

/// Where products go.
pub(super) trait Sink {
    /// Takes whole panels of one vector's products, from `output` on.
    fn put<S: Simd, const N: usize>(
        &mut self,
        simd: S,
        row: usize,
        output: usize,
        products: &[S::Floats; N],
    );
}

pub(super) struct Store<'a> {
    pub(super) products: &'a mut [f32],
    pub(super) width: usize,
}

impl Sink for Store<'_> {
    #[inline(always)]
    fn put<S: Simd, const N: usize>(
        &mut self,
        _: S,
        row: usize,
        output: usize,
        products: &[S::Floats; N],
    ) {
        copy_some(
            cast_slice(products),
            &mut self.products[row * self.width..][output..self.width],
        );
    }
}

pub(super) struct Signs<'a> {
    pub(super) bytes: &'a mut [u8],
    pub(super) width: usize,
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

pub(super) struct Multiply<'a, K, T> {
    pub(super) panels: &'a Panels,
    pub(super) vectors: &'a [u32],
    pub(super) kind: K,
    pub(super) sink: T,
}

impl<K: Kind, T: Sink> Kernel for Multiply<'_, K, T> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(mut self, simd: S) {
        let width = self.panels.width();
        let mut output = 0;
        while output < width {
            // Conditions in `const` keep the other tiers' shapes from being compiled at all.
            output += if const { S::LANES == 4 } {
                self.strip::<S, { TILE_ROWS / 2 }, 4>(simd, output)
            } else if const { S::LANES == 8 } {
                self.strip::<S, TILE_ROWS, 2>(simd, output)
            } else if width - output >= 4 * PANEL {
                self.strip::<S, TILE_ROWS, 4>(simd, output)
            } else {
                self.strip::<S, TILE_ROWS, 1>(simd, output)
            };
        }
    }
}

impl<K: Kind, T: Sink> Multiply<'_, K, T> {
    /// Computes `N` registers of outputs for every vector, and returns how many outputs that is.
    #[inline(always)]
    fn strip<S: Simd, const M: usize, const N: usize>(&mut self, simd: S, output: usize) -> usize {
        let rows = self.vectors.len() / self.panels.depth;
        let depth = self.panels.depth;
        let words = &self.panels.words.as_slice()[output * depth..];
        if const { K::INTEGERS && N * S::LANES == 4 * PANEL } && simd.has_spare_adders() {
            for (words, output) in [
                (words, output),
                (&words[2 * PANEL * depth..], output + 2 * PANEL),
            ] {
                for row in (0..rows / M).map(|tile| tile * M) {
                    if self.kind.has_room(row, output) {
                        self.tile::<S, M, 2, true>(simd, words, row, output);
                    } else {
                        self.tile::<S, M, 2, false>(simd, words, row, output);
                    }
                }
            }
        } else {
            for tile in 0..rows / M {
                self.tile::<S, M, N, false>(simd, words, tile * M, output);
            }
        }
        for row in rows / M * M..rows {
            self.tile::<S, 1, N, false>(simd, words, row, output);
        }
        N * S::LANES
    }

    #[inline(always)]
    fn tile<S: Simd, const M: usize, const N: usize, const TRADE: bool>(
        &mut self,
        simd: S,
        words: &[u32],
        row: usize,
        output: usize,
    ) {
        let depth = self.panels.depth;
        let blocks = self.panels.blocks();
        let vectors = &self.vectors[row * depth..][..M * depth];
        let words = &words[..(N * S::LANES).next_multiple_of(PANEL) * depth];
        let mut totals = [[simd.fill(0.0); N]; M];
        for block in 0..blocks {
            let mut at = block * DEPTH;
            let end = depth.min((block + 1) * DEPTH);
            let mut sums = [[K::Sum::<S>::zeroed(); N]; M];
            // SAFETY: `vectors` holds `M` rows and `words` the panels of `N` registers, all `depth`
            // deep, and no place that is read is `end` or more.
            unsafe {
                while TRADE && at + 1 < end {
                    let (c, d) = (
                        columns::<S, N>(simd, words, depth, at),
                        columns::<S, N>(simd, words, depth, at + 1),
                    );
                    each_row!(m < M, {
                        let sums = &mut sums[m % M];
                        let a = simd.splat(*vectors.get_unchecked(m * depth + at));
                        let b = simd.splat(*vectors.get_unchecked(m * depth + at + 1));
                        for n in 0..N {
                            sums[n] = if trades::<TRADE>(m) {
                                K::step(
                                    simd,
                                    sums[n],
                                    simd.add_shorts(a, d[n]),
                                    simd.add_shorts(b, c[n]),
                                )
                            } else {
                                K::step(simd, K::step(simd, sums[n], a, c[n]), b, d[n])
                            };
                        }
                    });
                    at += 2;
                }
                for at in at..end {
                    let c = columns::<S, N>(simd, words, depth, at);
                    for (m, sums) in sums.iter_mut().enumerate() {
                        let a = simd.splat(*vectors.get_unchecked(m * depth + at));
                        for n in 0..N {
                            sums[n] = K::step(simd, sums[n], a, c[n]);
                        }
                    }
                }
            }
            // Through memory, so that the loops above keep the registers to themselves.
            let sums = std::hint::black_box(sums);
            let matrix = block * self.panels.width() + output;
            each_row!(m < M, {
                let totals = &mut totals[m % M];
                let part = Part {
                    vector: (row + m) * blocks + block,
                    matrix,
                    traded: trades::<TRADE>(m),
                };
                let products = self.kind.finish(simd, &sums[m % M], part);
                for n in 0..N {
                    totals[n] = simd.plus(totals[n], products[n]);
                }
            });
        }
        each_row!(m < M, {
            self.sink.put(simd, row + m, output, &totals[m % M]);
        });
    }
}

/// One word of `N` registers of outputs.
///
/// # Safety
/// `words` must hold their panels, each `depth` deep, and `at` must be below that.
#[inline(always)]
unsafe fn columns<S: Simd, const N: usize>(
    simd: S,
    words: &[u32],
    depth: usize,
    at: usize,
) -> [S::Bits; N] {
    let mut columns = [S::Bits::zeroed(); N];
    for (n, column) in columns.iter_mut().enumerate() {
        let panel = n * S::LANES / PANEL;
        let lane = n * S::LANES % PANEL;
        // SAFETY: the caller vouches for the panel, and a register lies within one.
        *column = unsafe {
            simd.load_bits(
                words
                    .as_ptr()
                    .add((panel * depth + at) * PANEL + lane)
                    .cast(),
            )
        };
    }
    columns
}
