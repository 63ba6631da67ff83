//! Rules rows out by their *heads*: the first five eighths of each, and one byte for the rest.
//!
//! That byte is the distance of the row's *tail*, the rest of it, from its centre's. By the
//! triangle inequality on the tails, a row is no nearer to a query than `d(heads) + d(query's tail,
//! centre's tail) - d(row's tail, centre's tail)`.
//! Capping both distances of tails at 255 only lowers that bound.
//!
//! Heads are stored in groups of [`GROUP`] rows, with a cache line for each word of a group.

use std::ops::Range;

use super::groups::{GROUP, lane_distances};
use super::operands::{FAR, LINE};
use crate::kernel::simd::bitwise::prefetch;
use crate::kernel::{Kernel, Simd};
use crate::support::Tier;

/// The place of the tail's byte in the last word of a head.
const TAIL_SHIFT: u32 = 24;

/// How many bytes ahead to prefetch: about what memory delivers during two waits for it.
const AHEAD: usize = 12 << 10;

/// One word of each head of a group.
pub(crate) type Words = [u32; GROUP];

/// Looks are written this many at a time, so that the length of a short run decides no branch.
const LOOKS_AT_ONCE: usize = 16;

/// The words of a head, for codes of this many bytes. Of four, five and six words of an ORB
/// descriptor, five were quickest.
pub(crate) fn words(stride: usize) -> usize {
    (5 * stride).div_ceil(32)
}

/// What a head leaves of a code of at least 8 bytes.
#[inline]
pub(crate) fn tail(code: &[u8]) -> &[u8] {
    &code[4 * words(code.len()) - 1..]
}

/// The words of the head of a code whose tail is this far from its centre's.
#[inline]
pub(crate) fn head(code: &[u8], tail_distance: u32) -> impl Iterator<Item = u32> {
    let (whole, rest) = code[..code.len() - tail(code).len()].as_chunks::<4>();
    let last = [rest[0], rest[1], rest[2], tail_distance.min(255) as u8];
    whole.iter().copied().chain([last]).map(u32::from_le_bytes)
}

/// A group, and the rows that a query wants of it, which are all in one cell.
#[derive(Clone, Copy)]
pub(crate) struct Look {
    group: u32,
    /// A bit for each row.
    rows: u16,
    /// The distance of the query's tail from the centre's.
    tail_distance: u16,
}

impl Look {
    /// Appends the looks at these rows, of which there is at least one.
    #[inline]
    pub(crate) fn cut(rows: Range<usize>, tail_distance: u32, looks: &mut Vec<Self>) {
        let first = looks.len();
        let groups = rows.start / GROUP..rows.end.div_ceil(GROUP);
        for start in groups.clone().step_by(LOOKS_AT_ONCE) {
            looks.extend((0..LOOKS_AT_ONCE).map(|offset| Self {
                group: (start + offset) as u32,
                rows: u16::MAX,
                tail_distance: tail_distance.min(255) as u16,
            }));
        }
        let last = first + groups.len() - 1;
        looks.truncate(last + 1);
        looks[first].rows &= u16::MAX << (rows.start % GROUP);
        looks[last].rows &= u16::MAX >> (GROUP - 1 - (rows.end - 1) % GROUP);
    }
}

/// How many looks ahead to prefetch, for heads of this many words.
pub(crate) fn lead(words: usize) -> usize {
    AHEAD.div_ceil(words * LINE)
}

/// Takes out the first `count` looks, and appends their rows that may be nearer than `limit` to the
/// query, which is given as its [`head`] at a tail distance of 0. With each look it prefetches the
/// one that is a [`lead`] later.
pub(crate) fn sift(
    tier: Tier,
    heads: &[Words],
    query: &[u32],
    limit: u32,
    looks: &mut Vec<Look>,
    count: usize,
    rows: &mut Vec<u32>,
) {
    let left = tier.run(Sift {
        heads,
        query,
        limit: limit.min(FAR - 255),
        looks,
        count,
    });
    for look in &looks[..left] {
        let mut passed = look.rows;
        while passed != 0 {
            rows.push(look.group * GROUP as u32 + passed.trailing_zeros());
            passed &= passed - 1;
        }
    }
    looks.drain(..count);
}

struct Sift<'a> {
    heads: &'a [Words],
    query: &'a [u32],
    limit: u32,
    looks: &'a mut [Look],
    count: usize,
}

impl Kernel for Sift<'_> {
    /// How many looks have rows left. They are moved to the front.
    type Output = usize;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> usize {
        // At the usual widths the loops over the words are unrolled.
        match self.query.len() {
            3 => self.sift(simd, 3),
            5 => self.sift(simd, 5),
            10 => self.sift(simd, 10),
            words => self.sift(simd, words),
        }
    }
}

impl Sift<'_> {
    #[inline(always)]
    fn sift<S: Simd>(self, simd: S, words: usize) -> usize {
        let Self {
            heads,
            query,
            limit,
            looks,
            count,
        } = self;
        let query = &query[..words];
        let lead = lead(words);
        let mut left = 0;
        for at in 0..count {
            if let Some(later) = looks.get(at + lead) {
                let group = heads.as_ptr().wrapping_add(later.group as usize * words);
                for word in 0..words {
                    prefetch(group.wrapping_add(word));
                }
            }
            let look = looks[at];
            let group = &heads[look.group as usize * words..][..words];
            let query_tail = simd.splat(look.tail_distance.into());
            let mut passed = 0;
            for lane in (0..GROUP).step_by(S::LANES) {
                let last = simd.load_words(&group[words - 1][lane..]);
                let row_tails = simd.shift_right(last, TAIL_SHIFT);
                let differing = simd.xor(last, simd.splat(query[words - 1]));
                let last = simd.partial_popcount(simd.shift_left(differing, 32 - TAIL_SHIFT));
                let others = lane_distances(simd, &query[..words - 1], group, lane);
                let bound = simd.add(simd.add(others, simd.widen(last)), query_tail);
                passed |= simd.less(bound, simd.add(row_tails, simd.splat(limit))) << lane;
            }
            // With no branch: which groups have rows left cannot be predicted.
            let rows = look.rows & passed as u16;
            looks[left] = Look { rows, ..look };
            left += usize::from(rows != 0);
        }
        left
    }
}
