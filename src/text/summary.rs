//! What a join notes of each text, so that it need read again only those that are probably similar.
//!
//! A summary has the text's prefix, and a **parity sketch**: each shingle flips one bit. Shared
//! shingles cancel, so the Hamming distance of two sketches never exceeds the count of shingles
//! that only one text has. A sketch grows with its text, in powers of two, and folding one in half
//! by exclusive or gives the sketch of half the width.

use super::bounds::Threshold;
use super::order::{Order, Ranks};
use crate::support::{Result, memory};

/// A sketch has at least this many bits for each difference that a pair may have. With fewer, so
/// many differences cancel that texts which share only their boilerplate pass for similar.
const BITS_A_DIFFERENCE: f64 = 6.0;

/// A summary, borrowed from its record.
#[derive(Clone, Copy)]
pub(super) struct Summary<'a> {
    pub(super) sketch: &'a [u64],
    /// The ranks that serve for a partner of any size, ascending.
    pub(super) prefix: &'a [u64],
    /// How many of them serve for a partner that is no smaller.
    pub(super) short: usize,
    /// Within a crowded bucket: the ranks that came before that bucket's, ascending.
    pub(super) inherited: &'a [u64],
}

impl<'a> Summary<'a> {
    /// A record is a word of lengths, the sketch, the prefix and the inherited ranks.
    pub(super) fn of(record: &'a [u64]) -> Self {
        let [lengths, rest @ ..] = record else {
            unreachable!("every record has its lengths");
        };
        let (sketch, rest) = rest.split_at(1 << (lengths >> 58));
        let (prefix, inherited) = rest.split_at((lengths >> 29 & LENGTH_MASK) as usize);
        Self {
            sketch,
            prefix,
            short: (lengths & LENGTH_MASK) as usize,
            inherited,
        }
    }

    /// The part of the prefix that comes before `rank`.
    pub(super) fn before(&self, rank: u64) -> &'a [u64] {
        &self.prefix[..self.prefix.partition_point(|&earlier| earlier < rank)]
    }

    /// Whether the bucket of `rank` is the first that the two texts are both in. Only that one
    /// reports them.
    pub(super) fn first_meets(&self, other: &Summary<'_>, rank: u64) -> bool {
        are_disjoint(self.before(rank), other.before(rank))
            && are_disjoint(self.inherited, other.inherited)
    }
}

/// The most shingles in a text. A prefix's length must fit its 29 bits of the word of lengths.
pub(super) const MOST_SHINGLES: usize = LENGTH_MASK as usize;
const LENGTH_MASK: u64 = (1 << 29) - 1;

fn are_disjoint(mut ours: &[u64], mut theirs: &[u64]) -> bool {
    while let (Some(a), Some(b)) = (ours.first(), theirs.first()) {
        if a == b {
            return false;
        }
        ours = &ours[usize::from(a < b)..];
        theirs = &theirs[usize::from(b < a)..];
    }
    true
}

/// One thread's means of writing summaries.
pub(super) struct Summariser<'a> {
    order: &'a Order,
    threshold: Threshold,
    /// The chance that one prefix may have of missing a pair.
    miss: f64,
    ranks: Ranks,
}

impl<'a> Summariser<'a> {
    /// `miss` is the chance that a pair at the threshold may have of meeting in no bucket.
    pub(super) fn new(order: &'a Order, threshold: Threshold, miss: f64) -> Self {
        Self {
            order,
            threshold,
            miss: miss / 2.0,
            ranks: Ranks::default(),
        }
    }

    /// The prefix of a text, and the length of its short part.
    pub(super) fn prefix(&mut self, shingles: &[u64]) -> Result<(&[u64], usize)> {
        let size = shingles.len();
        self.order.rank(shingles, &mut self.ranks)?;
        let reach = |overlap| self.ranks.reach(overlap, self.miss);
        let long = reach(self.threshold.least_overlap(size));
        let short = reach(self.threshold.least_overlap_with_larger(size));
        Ok((self.ranks.prefix(long), short.length.min(long.length)))
    }

    /// Appends the record of a text.
    pub(super) fn write(
        &mut self,
        shingles: &[u64],
        inherited: &[u64],
        record: &mut Vec<u64>,
    ) -> Result<()> {
        let differences = 2.0 * self.threshold.slack() * shingles.len() as f64;
        let words = ((BITS_A_DIFFERENCE * differences) as usize).div_ceil(64);
        let words = words.next_power_of_two().max(2);
        let (prefix, short) = self.prefix(shingles)?;
        let length = 1 + words + prefix.len() + inherited.len();
        memory::reserve(record, length, "the join of the texts")?;

        record.push(u64::from(words.ilog2()) << 58 | (prefix.len() as u64) << 29 | short as u64);
        let start = record.len();
        record.resize(start + words, 0);
        let sketch = &mut record[start..];
        for &shingle in shingles {
            sketch[(shingle >> 32) as usize & (words - 1)] ^= 1 << (shingle >> 26 & 63);
        }
        record.extend_from_slice(prefix);
        record.extend_from_slice(inherited);
        Ok(())
    }
}

/// Folds a sketch to a width of `words`, which is no more than its own.
pub(super) fn fold(sketch: &[u64], words: usize, folded: &mut Vec<u64>) {
    folded.clear();
    folded.extend_from_slice(&sketch[..words]);
    for part in sketch[words..].chunks_exact(words) {
        for (word, other) in folded.iter_mut().zip(part) {
            *word ^= other;
        }
    }
}
