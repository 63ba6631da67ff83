//! Sifts a table's postings by the 16-bit signatures kept beside them, so that few rows are fetched.

use super::{Kernel, Simd};
use crate::support::Tier;

/// The signatures that must follow the last posting's, since whole registers are read.
pub(crate) const SPARE: usize = 32;

/// A run of one table's postings, and the signatures that pass in it.
#[derive(Clone, Copy)]
pub(crate) struct Probe {
    pub(crate) start: u32,
    pub(crate) end: u32,
    pub(crate) table: u16,
    pub(crate) signature: u16,
    /// A signature passes if it differs in fewer bits than this.
    pub(crate) limit: u32,
}

/// Appends the table and place of each posting that passes. Once `passed` has more than `most`
/// it gives up, and returns false.
#[inline]
pub(crate) fn sift(
    tier: Tier,
    signatures: &[&[u16]],
    probes: &[Probe],
    most: usize,
    passed: &mut Vec<(u32, u32)>,
) -> bool {
    tier.run(Sift { signatures, probes, most, passed })
}

struct Sift<'a> {
    signatures: &'a [&'a [u16]],
    probes: &'a [Probe],
    most: usize,
    passed: &'a mut Vec<(u32, u32)>,
}

impl Kernel for Sift<'_> {
    type Output = bool;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> bool {
        let Self { signatures, probes, most, passed } = self;
        let halves = [[0xFFFF_u16, 0], [0, 0xFFFF]].map(bytemuck::cast::<_, u32>);
        let (even, odd) = (simd.splat(halves[0]), simd.splat(halves[1]));
        for probe in probes {
            let (table, end) = (signatures[usize::from(probe.table)], probe.end as usize);
            let (wanted, limit) =
                (simd.splat(u32::from(probe.signature) * 0x1_0001), simd.splat(probe.limit));
            let mut at = probe.start as usize;
            // An empty run is read too: a branch on it would be mispredicted more often than it saves.
            loop {
                let found = bytemuck::pod_read_unaligned(bytemuck::cast_slice(&table[at..at + 2 * S::LANES]));
                let differing = simd.xor(found, wanted);
                let evens = simd.less(simd.settle(simd.tally(simd.and(differing, even))), limit);
                let odds = simd.less(simd.settle(simd.tally(simd.and(differing, odd))), limit);
                let left = (end - at).min(2 * S::LANES);
                let mut mask = evens & ((1 << left.div_ceil(2)) - 1) | (odds & ((1 << (left / 2)) - 1)) << 16;
                while mask != 0 {
                    let bit = mask.trailing_zeros();
                    passed.push((probe.table.into(), at as u32 + bit % 16 * 2 + bit / 16));
                    mask &= mask - 1;
                }
                if passed.len() > most {
                    return false;
                }
                at += 2 * S::LANES;
                if at >= end {
                    break;
                }
            }
        }
        true
    }
}
