//! Distances to rows that lie anywhere: the check of every candidate that a table offers.

use super::operands::{FAR, LINE, Queries, padded};
use crate::kernel::simd::bitwise::{prefetch, prefetch_far};
use crate::kernel::{Kernel, Simd};
use crate::support::Tier;

/// How many rows are on their way from memory while one is measured.
const IN_FLIGHT: usize = 16;

/// The distance between two codes of one length. Inside a kernel it gets the tier's instructions.
#[inline(always)]
pub(crate) fn between(a: &[u8], b: &[u8]) -> u32 {
    let (a_words, a_rest) = a.as_chunks::<8>();
    let (b_words, b_rest) = b.as_chunks::<8>();
    let differing = |(a, b): (&[u8; 8], &[u8; 8])| u64::from_le_bytes(*a) ^ u64::from_le_bytes(*b);
    let words: u64 = a_words
        .iter()
        .zip(b_words)
        .map(|pair| u64::from(differing(pair).count_ones()))
        .sum();
    let rest = match a.last_chunk::<8>().zip(b.last_chunk::<8>()) {
        _ if a_rest.is_empty() => 0,
        Some(last) => differing(last) >> (64 - 8 * a_rest.len()),
        None => a_rest
            .iter()
            .zip(b_rest)
            .fold(0, |rest, (a, b)| rest << 8 | u64::from(a ^ b)),
    };
    words as u32 + rest.count_ones()
}

/// The distance between two codes of one length.
pub(crate) fn distance(tier: Tier, a: &[u8], b: &[u8]) -> u32 {
    struct Pair<'a>(&'a [u8], &'a [u8]);
    impl Kernel for Pair<'_> {
        type Output = u32;

        #[inline(always)]
        fn run<S: Simd>(self, _: S) -> u32 {
            between(self.0, self.1)
        }
    }
    tier.run(Pair(a, b))
}

/// Sets `out` to the distance from `query` to each of `rows`: [`FAR`] for one that `codes` lacks.
pub(crate) fn distances(tier: Tier, codes: &[u8], query: &[u8], rows: &[u32], out: &mut Vec<u32>) {
    tier.run(Gather {
        codes,
        stride: query.len(),
        rows,
        query: |_| query,
        out,
    });
}

/// As [`distances`], where `owners[i]` is the query for `rows[i]`.
pub(crate) fn pairs(
    tier: Tier,
    codes: &[u8],
    queries: &Queries,
    (owners, rows): (&[u32], &[u32]),
    out: &mut Vec<u32>,
) {
    let query = |i: usize| queries.get(owners[i] as usize).bytes();
    tier.run(Gather {
        codes,
        stride: queries.stride(),
        rows,
        query,
        out,
    });
}

struct Gather<'a, F> {
    codes: &'a [u8],
    stride: usize,
    rows: &'a [u32],
    query: F,
    out: &'a mut Vec<u32>,
}

impl<'a, F: Fn(usize) -> &'a [u8]> Kernel for Gather<'a, F> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, _: S) {
        let Self {
            codes,
            stride,
            rows,
            query,
            out,
        } = self;
        let code = |row: u32| {
            let start = (row as usize).checked_mul(stride)?;
            codes.get(start..start.checked_add(stride)?)
        };
        let fetch = |&row: &u32| {
            if let Some(code) = code(row) {
                code.iter()
                    .step_by(LINE)
                    .take(4)
                    .for_each(|byte| prefetch(byte));
                prefetch(&code[stride - 1]);
            }
        };
        rows.iter().take(IN_FLIGHT).for_each(fetch);
        out.clear();
        out.resize(rows.len(), FAR);
        for (i, (&row, out)) in rows.iter().zip(out).enumerate() {
            if let Some(later) = rows.get(i + IN_FLIGHT) {
                fetch(later);
            }
            if let Some(code) = code(row) {
                *out = between(query(i), code);
            }
        }
    }
}

/// Sets `out` to the given rows, which must exist, and some spare bytes for the kernels to read.
pub(crate) fn copy(codes: &[u8], stride: usize, rows: &[u32], out: &mut Vec<u8>) {
    out.resize(padded(rows.len()) * stride + LINE, 0);
    for (i, (&row, out)) in rows.iter().zip(out.chunks_exact_mut(stride)).enumerate() {
        if let Some(&later) = rows.get(i + IN_FLIGHT) {
            prefetch_item(codes, later as usize * stride);
        }
        out.copy_from_slice(&codes[row as usize * stride..][..stride]);
    }
}

/// Asks for the cache line of an item that will soon be read.
#[inline(always)]
pub(crate) fn prefetch_item<T>(items: &[T], at: usize) {
    prefetch(items.as_ptr().wrapping_add(at));
}

/// As [`prefetch_item`], when hundreds of lines are asked for before any is read.
#[inline(always)]
pub(crate) fn prefetch_item_far<T>(items: &[T], at: usize) {
    prefetch_far(items.as_ptr().wrapping_add(at));
}

/// Asks for all of a run of bytes that will soon be read.
#[inline]
pub(crate) fn prefetch_all(bytes: &[u8]) {
    bytes
        .iter()
        .step_by(LINE)
        .for_each(|byte| prefetch_far(byte));
}
