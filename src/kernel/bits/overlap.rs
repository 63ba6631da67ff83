//! Counts the ones that rows have, and those that they share with a query.

use super::operands::{FAR, LINE, Run};
use crate::kernel::simd::bitwise::{MAX_LANES, prefetch};
use crate::kernel::{Kernel, Simd};
use crate::support::Tier;

/// How many rows are on their way from memory while one is counted.
const IN_FLIGHT: usize = 12;

/// A row beside a query.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Overlap {
    pub(crate) row: u32,
    /// The row's ones.
    pub(crate) weight: u32,
    /// The ones that the query has too.
    pub(crate) shared: u32,
}

/// The least overlap that a row needs with some query, as a line in the row's weight.
/// The slope is from 0 to 1.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Needed {
    pub(crate) base: f64,
    pub(crate) slope: f64,
}

impl Needed {
    /// The ones that a row of this weight must share.
    #[inline]
    pub(crate) fn shared(self, weight: u32) -> i32 {
        let exact = self.base + self.slope * f64::from(weight);
        // This rounds up. `ceil` would be a call, outside a kernel.
        let truncated = exact as i32;
        truncated.saturating_add(i32::from(f64::from(truncated) < exact))
    }
}

/// Sets `out` to the overlaps of `query` with the listed rows. Those that `codes` lacks are left
/// out.
pub(crate) fn gather(
    tier: Tier,
    codes: Run<'_>,
    query: &[u8],
    rows: &[u32],
    out: &mut Vec<Overlap>,
) {
    assert_eq!(query.len(), codes.stride());
    tier.run(Gather {
        codes,
        query,
        rows,
        out,
    });
}

/// Asks for the beginning and the end of a row, which need not exist.
#[inline(always)]
pub(crate) fn prefetch_row(codes: Run<'_>, row: u32) {
    let stride = codes.stride();
    let start = codes.bytes().as_ptr().wrapping_add(row as usize * stride);
    for at in (0..stride.min(4 * LINE)).step_by(LINE) {
        prefetch(start.wrapping_add(at));
    }
    prefetch(start.wrapping_add(stride - 1));
}

struct Gather<'a> {
    codes: Run<'a>,
    query: &'a [u8],
    rows: &'a [u32],
    out: &'a mut Vec<Overlap>,
}

impl Kernel for Gather<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let stride = self.query.len();
        let codes = self.codes.bytes();
        let fetch = |row: u32| prefetch_row(self.codes, row);
        self.rows.iter().take(IN_FLIGHT).copied().for_each(fetch);
        self.out.clear();
        for (i, &row) in self.rows.iter().enumerate() {
            if let Some(&later) = self.rows.get(i + IN_FLIGHT) {
                fetch(later);
            }
            let start = row as usize * stride;
            if let Some(code) = codes.get(start..start + stride) {
                let (weight, shared) = count(simd, self.query, code);
                self.out.push(Overlap {
                    row,
                    weight,
                    shared,
                });
            }
        }
    }
}

/// The ones in `code`, and those of them that are in `query` too.
#[inline(always)]
fn count<S: Simd>(_: S, query: &[u8], code: &[u8]) -> (u32, u32) {
    let (query_words, query_rest) = query.as_chunks::<8>();
    let (code_words, code_rest) = code.as_chunks::<8>();
    // The two counts share one sum, in its halves, so that a vector of sums is reduced once.
    let both = |query: u64, code: u64| {
        u64::from(code.count_ones()) << 32 | u64::from((query & code).count_ones())
    };
    let mut sum = 0;
    for (query, code) in query_words.iter().zip(code_words) {
        sum += both(u64::from_le_bytes(*query), u64::from_le_bytes(*code));
    }
    if !code_rest.is_empty() {
        sum += both(last_word(query, query_rest), last_word(code, code_rest));
    }
    ((sum >> 32) as u32, sum as u32)
}

/// The last one to seven bytes of a code, `rest`, as one word.
#[inline(always)]
fn last_word(code: &[u8], rest: &[u8]) -> u64 {
    match code.last_chunk::<8>() {
        Some(last) => u64::from_le_bytes(*last) >> (64 - 8 * rest.len()),
        None => rest
            .iter()
            .fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

/// Sets `out` to the rows of a block that may share as many ones with a query as is `needed`.
/// They are numbered from 0. All that do are among them.
///
/// The overlap follows from a row's Hamming distance and the two weights. There must be a multiple
/// of 16 `distances`, and as many `weights`.
pub(crate) fn select(
    tier: Tier,
    query_weight: u32,
    distances: &[u32],
    weights: &[u32],
    needed: Needed,
    out: &mut Vec<Overlap>,
) {
    assert!(distances.len() == weights.len() && weights.len().is_multiple_of(MAX_LANES));
    tier.run(Select {
        query_weight,
        distances,
        weights,
        needed,
        out,
    });
}

struct Select<'a> {
    query_weight: u32,
    distances: &'a [u32],
    weights: &'a [u32],
    needed: Needed,
    out: &'a mut Vec<Overlap>,
}

impl Kernel for Select<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, _: S) {
        // With shared = (query's weight + weight - distance) / 2, a row has enough if
        // distance <= reach + slant * weight. The margin is for the rounding of these few steps.
        const MARGIN: f64 = 1.0 + 1e-14;
        let reach = MARGIN * f64::from(self.query_weight) - 2.0 * self.needed.base;
        let slant = MARGIN - 2.0 * self.needed.slope;
        let distances = self.distances.as_chunks::<MAX_LANES>().0;
        let weights = self.weights.as_chunks::<MAX_LANES>().0;
        self.out.clear();
        for (group, (distances, weights)) in distances.iter().zip(weights).enumerate() {
            let passes = |lane: usize| {
                f64::from(distances[lane] as i32) <= reach + slant * f64::from(weights[lane] as i32)
            };
            if !(0..MAX_LANES).fold(false, |any, lane| any | passes(lane)) {
                continue;
            }
            // A place past the last row has a distance and a weight of `FAR`.
            for lane in (0..MAX_LANES).filter(|&lane| passes(lane) && weights[lane] != FAR) {
                self.out.push(Overlap {
                    row: (group * MAX_LANES + lane) as u32,
                    weight: weights[lane],
                    shared: (self.query_weight + weights[lane] - distances[lane]) / 2,
                });
            }
        }
    }
}
