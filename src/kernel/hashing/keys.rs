//! Bit-sampling keys for a batch of rows, a register of rows at a time and with no `pext`.

use crate::kernel::bits::lanes::Tile;
use crate::kernel::bits::operands::{Run, padded};
use crate::kernel::simd::bitwise::MAX_LANES;
use crate::kernel::{Kernel, Simd};
use crate::support::{Scratch, Tier};

/// The groups of rows that share the loads of each tap.
const TOGETHER: usize = 4;

/// Some keys of a code. Each is the XOR of a term for every sampled bit that is set.
///
/// With the terms 1, 2, 4 and so on, a key is the sampled bits; with random ones, it is their
/// fingerprint. Either way, flipping a bit of the code flips its term in the key.
#[derive(Clone, Debug)]
pub(crate) struct Sampler {
    stride: usize,
    taps: Vec<Tap>,
    ends: Vec<usize>,
}

#[derive(Clone, Copy, Debug)]
struct Tap {
    word: u32,
    bit: u32,
    term: u32,
}

impl Sampler {
    /// No keys yet, for codes of `stride` bytes.
    pub(crate) fn new(stride: usize) -> Self {
        Self {
            stride,
            taps: Vec::new(),
            ends: Vec::new(),
        }
    }

    /// Adds a key of (position, term) pairs. Position 0 is the top bit of byte 0.
    pub(crate) fn push(&mut self, key: impl IntoIterator<Item = (u32, u32)>) {
        for (position, term) in key {
            assert!((position as usize) < 8 * self.stride);
            let mut bytes = [0; 4];
            bytes[position as usize / 8 % 4] = 0x80 >> (position % 8);
            self.taps.push(Tap {
                word: position / 32,
                bit: u32::from_ne_bytes(bytes),
                term,
            });
        }
        self.ends.push(self.taps.len());
    }

    /// Gives `take` the keys of some rows at a time: the key's number, the first row, and the
    /// values.
    pub(crate) fn keys(
        &self,
        tier: Tier,
        rows: Run<'_>,
        mut take: impl FnMut(usize, usize, &[u32]),
    ) {
        assert!(rows.stride() >= self.stride);
        let most = Tile::rows_that_fit(rows.stride(), 1024);
        let mut tile = Tile::new(tier, rows.stride());
        let mut keys = Scratch::<u32>::filled(0, padded(most.min(rows.len())));
        for (first, rows) in rows.parts(most) {
            tile.load(rows);
            let mut start = 0;
            for (number, &end) in self.ends.iter().enumerate() {
                let out = &mut keys[..padded(rows.len())];
                tier.run(Extract {
                    tile: &tile,
                    taps: &self.taps[start..end],
                    out,
                });
                take(number, first, &keys[..rows.len()]);
                start = end;
            }
        }
    }
}

struct Extract<'a> {
    tile: &'a Tile,
    taps: &'a [Tap],
    out: &'a mut [u32],
}

impl Kernel for Extract<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let words = self.tile.stride.div_ceil(4);
        let tile = bytemuck::cast_slice(&self.tile.lines);
        let together = self.out.len() - self.out.len() % (TOGETHER * MAX_LANES);
        let (whole, rest) = self.out.split_at_mut(together);
        extract::<S, TOGETHER>(simd, tile, words, self.taps, whole);
        extract::<S, 1>(
            simd,
            &tile[together / S::LANES * words..],
            words,
            self.taps,
            rest,
        );
    }
}

#[inline(always)]
fn extract<S: Simd, const GROUPS: usize>(
    simd: S,
    tile: &[S::Bits],
    words: usize,
    taps: &[Tap],
    out: &mut [u32],
) {
    for (out, tile) in out
        .chunks_exact_mut(GROUPS * S::LANES)
        .zip(tile.chunks_exact(GROUPS * words))
    {
        let mut keys = [simd.splat(0); GROUPS];
        for tap in taps {
            let bit = simd.splat(tap.bit);
            let term = simd.splat(tap.term);
            for (group, key) in keys.iter_mut().enumerate() {
                *key = simd.xor_where(*key, term, tile[group * words + tap.word as usize], bit);
            }
        }
        for (key, out) in keys.into_iter().zip(out.chunks_exact_mut(S::LANES)) {
            simd.store_words(key, out);
        }
    }
}
