//! Compares each row of a list that is sorted into buckets with the rows that follow it closely.
//!
//! One register holds a word of several neighbouring rows, and each later row is compared with all
//! of them at once, up to the end of the last one's bucket. Buckets are not told apart, so the many
//! that hold two or three rows cost no branch; the caller discards what matches across a boundary.

use bytemuck::Zeroable;

use crate::kernel::simd::bitwise::MAX_LANES;
use crate::kernel::{Kernel, Simd};

/// Rows are taken in strips of this many.
pub(crate) const STRIP: usize = MAX_LANES;

/// The most comparisons of a strip with a row between two returns to the caller.
const STEPS: usize = 1 << 18;

/// `F` words that stand for a row, and a word for the caller to know it by.
#[derive(Clone, Copy, Zeroable)]
#[repr(C)]
pub(crate) struct Entry<const F: usize> {
    pub(crate) words: [u32; F],
    pub(crate) tag: u32,
}

/// Entry `later` is near entry `first + i` for each bit i of `lanes`.
#[derive(Clone, Copy)]
pub(crate) struct Hit {
    pub(crate) first: u32,
    pub(crate) later: u32,
    pub(crate) lanes: u32,
}

/// Compares strips from `strip` on, until some work is done. Returns the strip to go on from.
pub(crate) struct Window<'a, const F: usize> {
    /// A whole number of strips, at least one for each of `reach`.
    pub(crate) entries: &'a [Entry<F>],
    /// For each strip, the end of the entries to compare it with.
    pub(crate) reach: &'a [u32],
    pub(crate) strip: usize,
    pub(crate) radius: u32,
    pub(crate) hits: &'a mut Vec<Hit>,
}

impl<const F: usize> Kernel for Window<'_, F> {
    type Output = usize;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> usize {
        const { assert!(F <= S::MAX_PARTIALS) };
        let Self {
            entries,
            reach,
            mut strip,
            radius,
            hits,
        } = self;
        let limit = simd.splat(radius.min(1 << 30) + 1);
        let mut steps = 0;
        while strip < reach.len() && steps < STEPS && hits.len() < 1024 {
            let end = reach[strip] as usize;
            for first in (strip * STRIP..end.min((strip + 1) * STRIP)).step_by(S::LANES) {
                let held = hold(simd, &entries[first..first + S::LANES]);
                // Only the lanes before a row count, so that no pair is met twice or a row with
                // itself.
                let mut earlier = 0u32;
                for (later, entry) in (first + 1..).zip(&entries[first + 1..end]) {
                    earlier = earlier << 1 | 1;
                    let lanes = simd.less(distances(simd, &held, &entry.words), limit) & earlier;
                    if lanes != 0 {
                        record(hits, first, later, lanes);
                    }
                }
                steps += end - first;
            }
            strip += 1;
        }
        strip
    }
}

#[cold]
#[inline(always)]
fn record(hits: &mut Vec<Hit>, first: usize, later: usize, lanes: u32) {
    hits.push(Hit {
        first: first as u32,
        later: later as u32,
        lanes,
    });
}

/// Each word of `S::LANES` entries, in a register of its own.
#[inline(always)]
fn hold<S: Simd, const F: usize>(simd: S, entries: &[Entry<F>]) -> [S::Bits; F] {
    assert_eq!(entries.len(), S::LANES);
    let from = entries.as_ptr().cast::<u8>();
    let mut held = [simd.splat(0); F];
    for (word, register) in held.iter_mut().enumerate() {
        // SAFETY: there are `LANES` entries of `F + 1` words without padding. Entries of two words
        // fill exactly two registers; otherwise one of the first `F` words of each is read.
        *register = unsafe {
            match F {
                1 => {
                    simd.unzip(simd.load_bits(from), simd.load_bits(from.add(4 * S::LANES)))
                        .0
                }
                _ => simd.load_pieces::<1>(from.add(4 * word), size_of::<Entry<F>>()),
            }
        };
    }
    held
}

#[inline(always)]
fn distances<S: Simd, const F: usize>(simd: S, held: &[S::Bits; F], words: &[u32; F]) -> S::Bits {
    let mut counts = simd.splat(0);
    for (&register, &word) in held.iter().zip(words) {
        counts = simd.add(
            counts,
            simd.partial_popcount(simd.xor(register, simd.splat(word))),
        );
    }
    simd.widen(counts)
}
