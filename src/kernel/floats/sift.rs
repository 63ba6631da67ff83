//! Bounds the distances from a query to compact rows from below, without unpacking them.
//!
//! The query is rounded to bytes, and multiplied by each row's codes as integers. By the
//! Cauchy-Schwarz inequality, the product is off by at most the length of the query's rounding
//! error times that of the row's levels. The bound allows for that, so it only ever lets too many
//! rows through. For half-precision rows the query stays in floats.

use bytemuck::{Zeroable, cast, cast_slice_mut};

use super::codes::{HALF_BIAS, Layout, ROUNDER, Trailer, peak};
use crate::kernel::simd::bitwise::{MAX_LANES, prefetch};
use crate::kernel::{Kernel, Simd};
use crate::support::{Scratch, Tier};

/// The bytes of the widest register.
const REGISTER: usize = 4 * MAX_LANES;

/// The rows that are multiplied together, and share the loads of the query.
const TOGETHER: usize = 8;

/// The rows that are all multiplied before any of their sums is totalled. Each of the two steps then
/// has short chains of instructions, and many of them to overlap.
const BLOCK: usize = 64;

/// How many bytes ahead rows are fetched.
const AHEAD: usize = 4096;

/// The terms of a bound that depend on the query and the centre alone. With `product` for that of
/// the query and a row's levels, the bound is
///
/// ```text
/// base + length * (square * length - slack) - along * pull - |along| * pull_slack
///      - scale * weight * product
/// ```
#[derive(Clone, Copy, Default)]
pub(crate) struct Terms {
    pub(crate) base: f32,
    pub(crate) square: f32,
    pub(crate) slack: f32,
    pub(crate) pull: f32,
    pub(crate) pull_slack: f32,
    pub(crate) weight: f32,
}

/// A query in the form that is multiplied by the rows of one centre.
pub(crate) struct Rounded {
    /// For each register of codes, and each field in it, a register of the values that it meets.
    /// They are zeros past the end, so whatever follows a row's codes counts for nothing.
    planes: Scratch<u32>,
    /// Where the planes start, on a cache line.
    skip: usize,
    /// The product with the levels is `step` times that with the codes, less `bias`.
    step: f32,
    bias: f32,
    /// The length of the rounding error.
    pub(crate) error: f32,
    pub(crate) terms: Terms,
}

/// How many codes share a byte, or for half precision a lane.
#[inline(always)]
fn fields(layout: Layout) -> usize {
    if layout.is_float() {
        2
    } else {
        8 / layout.bits
    }
}

/// The bytes that are read from the start of each row.
#[inline(always)]
fn span(layout: Layout) -> usize {
    layout.code_bytes().next_multiple_of(REGISTER)
}

impl Rounded {
    /// Rounds finite values. The terms are left for the caller to fill in.
    pub(crate) fn new(tier: Tier, layout: Layout, values: &[f32]) -> Self {
        let planes = Scratch::filled(0_u32, fields(layout) * span(layout) / 4 + MAX_LANES);
        let mut rounded = Self {
            skip: planes.as_ptr().addr().wrapping_neg() % REGISTER / 4,
            planes,
            step: 1.0,
            bias: 0.0,
            error: 0.0,
            terms: Terms::default(),
        };
        tier.run(Round {
            layout,
            values,
            to: &mut rounded,
        });
        rounded
    }
}

struct Round<'a> {
    layout: Layout,
    values: &'a [f32],
    to: &'a mut Rounded,
}

impl Kernel for Round<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let Self { layout, values, to } = self;
        let planes = &mut to.planes[to.skip..];
        if layout.is_float() {
            for (values, planes) in values
                .chunks(2 * MAX_LANES)
                .zip(planes.chunks_mut(2 * MAX_LANES))
            {
                for (at, value) in values.iter().enumerate() {
                    planes[at % 2 * MAX_LANES + at / 2] = value.to_bits();
                }
            }
            return;
        }
        // Two products of a code and a value must fit in 16 bits together.
        let most = if layout.bits == 8 { 63.0 } else { 127.0 };
        to.step = peak(values) / most + f32::MIN_POSITIVE;
        let gain = simd.fill(1.0 / to.step);
        let rounder = simd.fill(ROUNDER);
        let planes: &mut [u8] = cast_slice_mut(planes);
        let mut sums = simd.fill(0.0);
        let mut errors = simd.fill(0.0);
        for (field, values) in values.chunks(layout.code_bytes()).enumerate() {
            for (number, values) in values.chunks(S::LANES).enumerate() {
                let loaded = match values.len() == S::LANES {
                    true => simd.load_floats(values),
                    false => simd.load_few(values),
                };
                let scaled = simd.times(loaded, gain);
                let shifted = simd.plus(scaled, rounder);
                let whole = simd.minus(shifted, rounder);
                let error = simd.minus(scaled, whole);
                sums = simd.plus(sums, whole);
                errors = simd.mul_add(error, error, errors);

                let mut words = [0; MAX_LANES];
                simd.store_words(cast(shifted), &mut words);
                let byte = number * S::LANES;
                let at = (byte / REGISTER * fields(layout) + field) * REGISTER + byte % REGISTER;
                for (byte, word) in planes[at..at + S::LANES].iter_mut().zip(words) {
                    *byte = word as u8;
                }
            }
        }
        to.bias = simd.total(sums) * layout.top();
        to.error = simd.total(errors).sqrt() * to.step;
    }
}

/// The bounds of a run of rows.
pub(crate) struct Sift<'a, 'q> {
    pub(crate) layout: Layout,
    /// The rows, and whatever follows them in memory.
    pub(crate) rows: &'a [u8],
    pub(crate) count: usize,
    /// The query, for the rows of each centre.
    pub(crate) query: &'a dyn Fn(u8) -> &'q Rounded,
    /// The rows that will be sifted next, if these come from memory and not from the cache.
    pub(crate) next: Option<&'a [u8]>,
    /// A place for each row, and more up to a multiple of 16, which are set to infinity. A bound
    /// that is out of range is minus infinity.
    pub(crate) bounds: &'a mut [f32],
}

impl Sift<'_, '_> {
    /// Returns whether any bound is below `limit`.
    pub(crate) fn on(self, tier: Tier, limit: f32) -> bool {
        let count = self.count;
        assert_eq!(self.bounds.len(), count.next_multiple_of(MAX_LANES));
        tier.run(Below { sift: self, limit })
    }
}

struct Below<'a, 'q> {
    sift: Sift<'a, 'q>,
    limit: f32,
}

impl Kernel for Below<'_, '_> {
    type Output = bool;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> bool {
        let Self { sift, limit } = self;
        let layout = sift.layout;
        let stride = layout.row_bytes();
        let mut spare = Vec::new();
        let mut sums = [simd.fill(0.0); BLOCK];
        let mut any = false;
        for first in (0..sift.count).step_by(BLOCK) {
            let count = (sift.count - first).min(BLOCK);
            let mut rows = &sift.rows[first * stride..];
            let ahead = sift.next.map(|next| Ahead {
                own: rows.as_ptr(),
                left: (sift.count - first) * stride,
                next: next.as_ptr(),
            });
            let needed = count.next_multiple_of(TOGETHER) * stride + REGISTER;
            if rows.len() < needed {
                spare.clear();
                spare.reserve(needed);
                spare.extend_from_slice(rows);
                spare.resize(needed, 0);
                rows = &spare;
            }
            let block = Block {
                layout,
                rows,
                count,
                ahead,
            };

            // Neighbouring rows nearly always have one centre, and then this runs once.
            let mut waiting = u64::MAX >> (BLOCK - count);
            while waiting != 0 {
                let row = waiting.trailing_zeros() as usize;
                let centre = rows[(row + 1) * stride - Trailer::CENTRE_FROM_END];
                let query = (sift.query)(centre);
                block.multiply(simd, &query.planes[query.skip..], &mut sums);
                for start in (0..count).step_by(S::LANES) {
                    let trailers = block.trailers(simd, start);
                    let found = bound(simd, query, totals(simd, &sums[start..]), trailers);
                    let centres = simd.and(trailers[2], simd.splat(0xFF));
                    let others = simd.nonzero(simd.xor(centres, simd.splat(centre.into())));
                    let present = u32::MAX >> (32 - (count - start).min(S::LANES));
                    let ours = present & !others;
                    let finite = simd.above(simd.fill(f32::INFINITY), simd.magnitude(found));
                    any |= ours & (simd.above(simd.fill(limit), found) | !finite) != 0;

                    let bounds = &mut sift.bounds[first + start..][..S::LANES];
                    if ours & finite == present {
                        simd.store_floats(found, bounds);
                    } else {
                        let mut lanes = [0.0; MAX_LANES];
                        simd.store_floats(found, &mut lanes);
                        put_some(&lanes, ours, bounds);
                    }
                    waiting &= !(u64::from(ours) << start);
                }
            }
        }
        sift.bounds[sift.count..].fill(f32::INFINITY);
        any
    }
}

/// Copies the lanes that have their bit set.
#[cold]
fn put_some(lanes: &[f32], which: u32, bounds: &mut [f32]) {
    for (lane, (bound, &found)) in bounds.iter_mut().zip(lanes).enumerate() {
        if which >> lane & 1 == 1 {
            *bound = match found.is_finite() {
                true => found,
                false => f32::NEG_INFINITY,
            };
        }
    }
}

/// The formula of [`Terms`], for a row in each lane.
#[inline(always)]
fn bound<S: Simd>(
    simd: S,
    query: &Rounded,
    products: S::Floats,
    trailers: [S::Bits; 3],
) -> S::Floats {
    let terms = &query.terms;
    let scale: S::Floats = cast(trailers[0]);
    let along: S::Floats = cast(trailers[1]);
    let length: S::Floats = cast(simd.and(trailers[2], simd.splat(!0xFF)));
    let centred = simd.minus(products, simd.fill(query.bias));
    let weighted = simd.times(centred, simd.fill(-terms.weight * query.step));
    let each_length = simd.mul_add(length, simd.fill(terms.square), simd.fill(-terms.slack));
    let mut sum = simd.mul_add(length, each_length, simd.fill(terms.base));
    sum = simd.mul_add(along, simd.fill(-terms.pull), sum);
    sum = simd.mul_add(simd.magnitude(along), simd.fill(-terms.pull_slack), sum);
    simd.mul_add(scale, weighted, sum)
}

/// What to fetch while a block is multiplied: the rest of its run, and then the next.
#[derive(Clone, Copy)]
struct Ahead {
    own: *const u8,
    /// The bytes of the run from the block's start.
    left: usize,
    next: *const u8,
}

impl Ahead {
    /// What to fetch while the rows at this byte of the block are read.
    #[inline(always)]
    fn beyond(self, byte: usize) -> *const u8 {
        match (byte + AHEAD).checked_sub(self.left) {
            None => self.own.wrapping_add(byte + AHEAD),
            Some(beyond) => self.next.wrapping_add(beyond),
        }
    }
}

/// At most [`BLOCK`] rows.
#[derive(Clone, Copy)]
struct Block<'a> {
    layout: Layout,
    /// They are followed by enough bytes for a multiple of [`TOGETHER`] rows and a register.
    rows: &'a [u8],
    count: usize,
    ahead: Option<Ahead>,
}

impl Block<'_> {
    /// Each of the three words of the trailers, with a row in each lane, from row `start` on.
    #[inline(always)]
    fn trailers<S: Simd>(self, simd: S, start: usize) -> [S::Bits; 3] {
        let stride = self.layout.row_bytes();
        let each = S::LANES / 4;
        let mut ends = [S::Bits::zeroed(); 4];
        for (quarter, end) in ends.iter_mut().enumerate() {
            let first = (start + quarter * each).min(self.count.next_multiple_of(each) - each);
            let rows = &self.rows[first * stride..][..each * stride];
            // SAFETY: `rows` holds `each` rows, and a row has at least 16 bytes.
            *end = unsafe { simd.load_pieces::<4>(rows.as_ptr().add(stride - 16), stride) };
        }
        let (first_even, first_odd) = simd.unzip(ends[0], ends[1]);
        let (second_even, second_odd) = simd.unzip(ends[2], ends[3]);
        let (_, along) = simd.unzip(first_even, second_even);
        let (scale, length) = simd.unzip(first_odd, second_odd);
        [scale, along, length]
    }

    /// Gives each row a register whose lanes add up to its product with the query.
    #[inline(always)]
    fn multiply<S: Simd>(self, simd: S, planes: &[u32], sums: &mut [S::Floats; BLOCK]) {
        match self.layout.bits {
            1 => self.multiply_codes::<S, 1>(simd, planes, sums),
            2 => self.multiply_codes::<S, 2>(simd, planes, sums),
            4 => self.multiply_codes::<S, 4>(simd, planes, sums),
            8 => self.multiply_codes::<S, 8>(simd, planes, sums),
            _ => self.multiply_codes::<S, 16>(simd, planes, sums),
        }
    }

    #[inline(always)]
    fn multiply_codes<S: Simd, const BITS: usize>(
        self,
        simd: S,
        planes: &[u32],
        sums: &mut [S::Floats; BLOCK],
    ) {
        let layout = self.layout;
        let fields = fields(Layout {
            bits: BITS,
            ..layout
        });
        let stride = layout.row_bytes();
        let groups = self.count.div_ceil(TOGETHER);
        assert!(self.rows.len() >= (groups * TOGETHER - 1) * stride + span(layout));
        assert!(4 * planes.len() >= fields * span(layout));
        let planes = planes.as_ptr().cast::<u8>();
        for (group, sums) in sums.as_chunks_mut::<TOGETHER>().0[..groups]
            .iter_mut()
            .enumerate()
        {
            let start = group * TOGETHER * stride;
            let later = self.ahead.map(|ahead| ahead.beyond(start));
            let mut whole = [S::Products::zeroed(); TOGETHER];
            let mut real = [simd.fill(0.0); TOGETHER];
            for register in 0..layout.code_bytes().div_ceil(4 * S::LANES) {
                let byte = register * 4 * S::LANES;
                let plane = byte / REGISTER * fields * REGISTER + byte % REGISTER;
                if let Some(later) = later {
                    // Two more lines than are read of the codes make up for the trailers.
                    for line in 0..2 + TOGETHER * S::LANES / MAX_LANES {
                        prefetch(later.wrapping_add(TOGETHER * byte + 64 * line));
                    }
                }
                for field in 0..fields {
                    // SAFETY: the planes have a span for each field, which was checked above.
                    let values = unsafe { simd.load_bits(planes.add(plane + field * REGISTER)) };
                    for row in 0..TOGETHER {
                        let at = start + row * stride + byte;
                        // SAFETY: this register lies within the row's span, as was checked above.
                        let codes = unsafe { simd.load_bits(self.rows.as_ptr().add(at)) };
                        if BITS == 16 {
                            let half = simd.shift_left(codes, 16 - 16 * field as u32);
                            real[row] =
                                simd.mul_add(widen_half(simd, half), cast(values), real[row]);
                        } else {
                            let mask = simd.splat(0x0101_0101 * ((1 << BITS) - 1));
                            let codes =
                                simd.and(simd.shift_right(codes, (field * BITS) as u32), mask);
                            whole[row] = simd.add_byte_products(whole[row], codes, values);
                        }
                    }
                }
            }
            for row in 0..TOGETHER {
                sums[row] = match BITS {
                    16 => real[row],
                    _ => simd.to_floats(simd.products(whole[row])),
                };
            }
        }
    }
}

/// The total of each of the first `LANES` registers, one to a lane.
#[inline(always)]
fn totals<S: Simd>(simd: S, sums: &[S::Floats]) -> S::Floats {
    let mut parts = [simd.fill(0.0); MAX_LANES];
    parts[..S::LANES].copy_from_slice(&sums[..S::LANES]);
    // Each step is written out, so that the parts stay in registers.
    macro_rules! halve {
        ($($left:literal)*) => {$(
            if $left < S::LANES {
                for at in 0..$left {
                    let (even, odd) = simd.unzip(cast(parts[2 * at]), cast(parts[2 * at + 1]));
                    parts[at] = simd.plus(cast(even), cast(odd));
                }
            }
        )*};
    }
    halve!(8 4 2 1);
    parts[0]
}

/// The half-precision float in the high half of each lane. Any bits give a finite number.
#[inline(always)]
fn widen_half<S: Simd>(simd: S, lanes: S::Bits) -> S::Floats {
    let sign = simd.and(lanes, simd.splat(0x8000_0000));
    let rest = simd.and(simd.shift_right(lanes, 3), simd.splat(0x0FFF_E000));
    simd.times(cast(simd.or(sign, rest)), simd.fill(HALF_BIAS))
}
