//! Counts, over stored planes, how often each row differs from a query, and drops those that do so
//! too often.
//!
//! The counters are bit-sliced. A row that may miss m times starts at `2^digits - 1 - m`, so the
//! carry out of its highest digit says that it has missed once too often, and nothing is compared.
//! Planes are added sixteen at a time, with carry-save adders, until few enough rows are left.

use std::ops::Range;

use bytemuck::Zeroable;

use super::adder::{add_sixteen, ripple};
use super::store::LINE_ROWS;
use crate::kernel::bits::operands::{LINE, Line};
use crate::kernel::simd::bitwise::{MAX_LANES, prefetch};
use crate::kernel::{Kernel, Simd};
use crate::support::{Scratch, Tier};

/// The planes that are added in one step.
const STEP: usize = 16;

/// The digits that a step's carry-save adders keep.
const LOW_DIGITS: usize = 4;

/// What a row has in a plane for it to count as a miss.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Miss {
    /// The planes are those where the query has a one.
    #[default]
    Zero,
    /// The planes are those where the query has a zero.
    One,
}

/// The same lines of several planes.
#[derive(Clone)]
pub(crate) struct Stretch<'a> {
    /// The planes' numbers, in the order to add them.
    pub(crate) planes: &'a [u16],
    pub(crate) lines: Range<usize>,
}

impl Stretch<'_> {
    /// The most lines in one stretch. Their counters stay in the nearest cache.
    pub(crate) const MAX_LINES: usize = 32;
}

/// One query's visit to some lines of the planes.
pub(crate) struct Pass<'a> {
    /// All the planes, one after the other.
    pub(crate) bytes: &'a [u8],
    /// The lines from the start of one plane to the start of the next.
    pub(crate) pitch: usize,
    pub(crate) stretch: Stretch<'a>,
    pub(crate) miss: Miss,
    /// For each line, how often its rows may miss. None is wanted where that is negative.
    pub(crate) allowed: &'a [i32],
    /// How many of the planes to read in any case.
    pub(crate) planned: usize,
    /// It reads more of them while more rows than this are left.
    pub(crate) most_left: usize,
    /// What will be read next, to prefetch its beginning.
    pub(crate) next: Stretch<'a>,
}

/// The counters for one stretch.
#[derive(Default)]
pub(crate) struct Counters {
    digits: Scratch<Line>,
    /// A set bit for each row that has missed too often.
    dropped: Scratch<Line>,
}

impl Counters {
    /// Appends the places of the rows that are left, in order, and returns how many planes it read.
    /// Every row that misses no more often than is allowed is among them.
    pub(crate) fn sift(&mut self, tier: Tier, pass: &Pass<'_>, places: &mut Vec<u32>) -> usize {
        let lines = pass.stretch.lines.len();
        assert!(lines <= Stretch::MAX_LINES && pass.allowed.len() == lines);
        // Each count of digits is a copy of the kernel, so there are few.
        match pass.allowed.iter().copied().max().unwrap_or(0) {
            ..16 => self.sift_with::<4>(tier, pass, places),
            16..64 => self.sift_with::<6>(tier, pass, places),
            64..512 => self.sift_with::<9>(tier, pass, places),
            _ => self.sift_with::<17>(tier, pass, places),
        }
    }

    fn sift_with<const DIGITS: usize>(
        &mut self,
        tier: Tier,
        pass: &Pass<'_>,
        places: &mut Vec<u32>,
    ) -> usize {
        let lines = pass.allowed.len();
        if self.digits.len() < DIGITS * lines {
            self.digits.resize(DIGITS * lines, Line::zeroed());
        }
        if self.dropped.len() < lines {
            self.dropped.resize(lines, Line::zeroed());
        }
        tier.run(Sift::<DIGITS> {
            pass,
            digits: &mut self.digits[..DIGITS * lines],
            dropped: &mut self.dropped[..lines],
            places,
        })
    }
}

struct Sift<'a, const DIGITS: usize> {
    pass: &'a Pass<'a>,
    digits: &'a mut [Line],
    dropped: &'a mut [Line],
    places: &'a mut Vec<u32>,
}

/// Planes in which no row misses, to fill out the last step: one for each kind of [`Miss`].
static NO_MISSES: [[Line; Stretch::MAX_LINES]; 2] = [
    [Line([!0; MAX_LANES]); Stretch::MAX_LINES],
    [Line([0; MAX_LANES]); Stretch::MAX_LINES],
];

impl<const DIGITS: usize> Kernel for Sift<'_, DIGITS> {
    type Output = usize;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> usize {
        let pass = self.pass;
        let registers: &mut [S::Bits] = bytemuck::cast_slice_mut(self.digits);
        let counters = registers.as_chunks_mut::<DIGITS>().0;
        let dropped: &mut [S::Bits] = bytemuck::cast_slice_mut(self.dropped);
        start(simd, pass, counters, dropped);

        let all = pass.stretch.planes;
        let (planned, spare) = all.split_at(pass.planned.min(all.len()));
        let mut later = planned;
        for step in planned.chunks(STEP) {
            later = &later[step.len()..];
            let ahead = match later {
                [] => pass.next.clone(),
                planes => Stretch {
                    planes,
                    lines: pass.stretch.lines.clone(),
                },
            };
            add_step(simd, pass, step, ahead, counters, dropped);
        }
        let mut read = planned.len();
        for step in spare.chunks(STEP / 2) {
            if count_left(simd, dropped) <= pass.most_left {
                break;
            }
            add_step(simd, pass, step, pass.next.clone(), counters, dropped);
            read += step.len();
        }
        list_left(simd, dropped, pass.stretch.lines.start, self.places);
        read
    }
}

/// Sets each counter so that it overflows at one miss more than is allowed.
///
/// To count zeros, the low digits are kept inverted: a full adder whose inputs are all inverted
/// gives inverted outputs, so the planes themselves need not be.
#[inline(always)]
fn start<S: Simd, const DIGITS: usize>(
    simd: S,
    pass: &Pass<'_>,
    counters: &mut [[S::Bits; DIGITS]],
    dropped: &mut [S::Bits],
) {
    let parts = MAX_LANES / S::LANES;
    let inverted = match pass.miss {
        Miss::Zero => (1 << LOW_DIGITS) - 1,
        Miss::One => 0,
    };
    let lines = counters
        .chunks_exact_mut(parts)
        .zip(dropped.chunks_exact_mut(parts));
    for ((counters, dropped), &allowed) in lines.zip(pass.allowed) {
        let value = simd.splat((!allowed ^ inverted) as u32);
        let mut counter = [value; DIGITS];
        for (place, digit) in counter.iter_mut().enumerate() {
            let bit = simd.splat(1 << place);
            *digit = simd.xor_where(simd.splat(0), simd.splat(!0), value, bit);
        }
        counters.fill(counter);
        dropped.fill(simd.splat((allowed >> 31) as u32));
    }
}

/// Adds up to [`STEP`] planes to the counters, while it prefetches as many of those `ahead`.
#[inline(always)]
fn add_step<S: Simd, const DIGITS: usize>(
    simd: S,
    pass: &Pass<'_>,
    step: &[u16],
    ahead: Stretch<'_>,
    counters: &mut [[S::Bits; DIGITS]],
    dropped: &mut [S::Bits],
) {
    let lines = &pass.stretch.lines;
    let plane_bytes = pass.pitch * LINE;
    let own = &pass.bytes[lines.start * LINE..];
    let last_start = own.len().checked_sub(lines.len() * LINE);
    let last_start = last_start.expect("there are planes with these lines");
    let filler = NO_MISSES[pass.miss as usize].as_ptr().cast::<u8>();
    let mut sources = [filler; STEP];
    for (source, &plane) in sources.iter_mut().zip(step) {
        let start = usize::from(plane) * plane_bytes;
        assert!(start <= last_start);
        *source = own.as_ptr().wrapping_add(start);
    }
    // The same line of every plane is asked for together. A plane at a time would take fewer
    // instructions, but on Zen 5 memory then delivers a fifth less.
    let mut coming = [filler; STEP];
    for (source, &plane) in coming.iter_mut().zip(ahead.planes) {
        let start = usize::from(plane) * plane_bytes + ahead.lines.start * LINE;
        *source = pass.bytes.as_ptr().wrapping_add(start);
    }

    let invert = simd.splat(if pass.miss == Miss::Zero { !0 } else { 0 });
    let parts = MAX_LANES / S::LANES;
    let each_line = counters
        .chunks_exact_mut(parts)
        .zip(dropped.chunks_exact_mut(parts));
    for (line, (counters, dropped)) in each_line.enumerate() {
        for source in coming {
            prefetch(source.wrapping_add(line * LINE));
        }
        for part in 0..parts {
            let at = line * LINE + part * size_of::<S::Bits>();
            let (low, high) = counters[part]
                .split_first_chunk_mut::<LOW_DIGITS>()
                .expect("a counter has at least these digits");
            let sixteens = add_sixteen(
                simd,
                low,
                // SAFETY: each source has as many lines as there are counters for.
                #[inline(always)]
                |plane| unsafe { simd.load_bits(sources[plane].add(at)) },
            );
            let overflow = ripple(simd, high, simd.xor(sixteens, invert));
            dropped[part] = simd.or(dropped[part], overflow);
        }
    }
}

/// How many rows have not been dropped.
#[inline(always)]
fn count_left<S: Simd>(simd: S, dropped: &[S::Bits]) -> usize {
    let mut total = simd.splat(0);
    for registers in dropped.chunks(S::MAX_PARTIALS) {
        let mut partial = simd.splat(0);
        for &register in registers {
            partial = simd.add(partial, simd.partial_popcount(register));
        }
        total = simd.add(total, simd.widen(partial));
    }
    let mut lanes = [0; MAX_LANES];
    simd.store_words(total, &mut lanes);
    8 * size_of_val(dropped) - lanes[..S::LANES].iter().sum::<u32>() as usize
}

/// Appends the places of the rows that have not been dropped.
#[inline(always)]
fn list_left<S: Simd>(simd: S, dropped: &[S::Bits], first_line: usize, places: &mut Vec<u32>) {
    // One mask covers 64 lanes, so that few branches depend on where the rows lie.
    let registers = 64 / S::LANES;
    for (group, dropped) in dropped.chunks(registers).enumerate() {
        let mut occupied = 0u64;
        for (i, &register) in dropped.iter().enumerate() {
            let left = simd.xor(register, simd.splat(!0));
            occupied |= u64::from(simd.nonzero(left)) << (i * S::LANES);
        }
        let words: &[u32] = bytemuck::cast_slice(dropped);
        while occupied != 0 {
            let lane = occupied.trailing_zeros() as usize;
            occupied &= occupied - 1;
            let first = (first_line * LINE_ROWS + 32 * (64 * group + lane)) as u32;
            let mut left = !words[lane];
            while left != 0 {
                places.push(first + left.trailing_zeros());
                left &= left - 1;
            }
        }
    }
}
