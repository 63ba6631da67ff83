//! Sifts a table's postings by the 16-bit signatures kept beside them, so that few rows are
//! fetched.

use crate::kernel::{Kernel, Simd};
use crate::support::{Scratch, Tier};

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

/// The postings that have passed.
#[derive(Default)]
pub(crate) struct Passed {
    /// The table and place of each.
    pub(crate) postings: Scratch<(u32, u32)>,
    /// For each register in which some passed: the table, its first place, and which.
    masks: Scratch<(u32, u32, u32)>,
}

/// Appends the postings that pass, of the `postings` in all that the probes have.
///
/// If they pass at such a rate that there will be more than `most`, it appends none, and returns
/// how many it had read.
#[inline]
pub(crate) fn sift(
    tier: Tier,
    signatures: &[&[u16]],
    (probes, postings): (&[Probe], usize),
    most: usize,
    passed: &mut Passed,
) -> Result<(), usize> {
    tier.run(Sift {
        signatures,
        probes,
        postings,
        most,
        passed,
    })
}

struct Sift<'a> {
    signatures: &'a [&'a [u16]],
    probes: &'a [Probe],
    postings: usize,
    most: usize,
    passed: &'a mut Passed,
}

impl Kernel for Sift<'_> {
    type Output = Result<(), usize>;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Self::Output {
        let Self {
            signatures,
            probes,
            postings,
            most,
            passed,
        } = self;
        let halves = [[0xFFFF_u16, 0], [0, 0xFFFF]].map(bytemuck::cast::<_, u32>);
        let even = simd.splat(halves[0]);
        let odd = simd.splat(halves[1]);
        let room = (probes.len() + postings / (2 * S::LANES)).min(most) + 2;
        if passed.masks.len() < room {
            passed.masks.resize(room, (0, 0, 0));
        }
        let masks = &mut passed.masks[..room];
        // In 256ths of a posting: a quarter may pass at once, and the rest as the reading goes on.
        let (most, rate) = (
            most as u64,
            (most as u64 * 256).div_ceil(postings.max(1) as u64),
        );
        let mut count = 0;
        let mut found = 0;
        let mut read = 0;
        for probe in probes {
            let table = signatures[usize::from(probe.table)];
            let end = probe.end as usize;
            let wanted = simd.splat(u32::from(probe.signature) * 0x1_0001);
            let limit = simd.splat(probe.limit);
            let mut at = probe.start as usize;
            // An empty run is read too, and an empty mask written: branches on them would be
            // mispredicted.
            loop {
                let held = bytemuck::pod_read_unaligned(bytemuck::cast_slice(
                    &table[at..at + 2 * S::LANES],
                ));
                let differing = simd.xor(held, wanted);
                let evens = simd.less(
                    simd.widen(simd.partial_popcount(simd.and(differing, even))),
                    limit,
                );
                let odds = simd.less(
                    simd.widen(simd.partial_popcount(simd.and(differing, odd))),
                    limit,
                );
                let left = (end - at).min(2 * S::LANES);
                let mask =
                    evens & ((1 << left.div_ceil(2)) - 1) | (odds & ((1 << (left / 2)) - 1)) << 16;
                masks[count] = (probe.table.into(), at as u32, mask);
                (count, found, read) = (
                    count + usize::from(mask != 0),
                    found + u64::from(mask.count_ones()),
                    read + left,
                );
                if found > most.min(most / 4 + rate * read as u64 / 256) {
                    return Err(read);
                }
                at += 2 * S::LANES;
                if at >= end {
                    break;
                }
            }
        }
        for &(table, first, mut mask) in &masks[..count] {
            while mask != 0 {
                let bit = mask.trailing_zeros();
                passed
                    .postings
                    .push((table, first + bit % 16 * 2 + bit / 16));
                mask &= mask - 1;
            }
        }
        Ok(())
    }
}
