//! [`MinHasher`]: codes whose Hamming distance estimates the Jaccard similarity of texts.
//!
//! A MinHash of a set is its first item in a random order. Two sets have the same one with
//! probability J, their similarity. Keeping one bit of each (b-bit MinHash, with b = 1) gives codes
//! that differ in a share (1 - J) / 2 of their bits.
//!
//! One hash of each shingle serves all the bits (one-permutation hashing): it throws the shingle
//! into one of `bits` bins, and each bin keeps its least. A short text leaves bins empty, so all
//! its shingles are thrown again, round after round, and an earlier round always wins (fast
//! similarity sketching). The bits of a short text are then as good as independent, like those of a
//! long one.

use super::shingles::{Shingler, mix};
use crate::rows::Width;
use crate::support::{Result, invalid, memory, work};

/// The texts that make one task for a thread.
const CHUNK: usize = 128;

/// Turns texts into codes for an [`Index`](crate::Index).
///
/// Texts are compared as in [`text`](crate::text). A seed gives the same bits on every CPU and in
/// every release.
///
/// ```
/// let hasher = nearbit::MinHasher::new(256, 2, 0)?;
/// let mut index = nearbit::Index::new(hasher.bits())?;
/// index.add(&hasher.sketch(&["The quick brown fox.", "Something else", "the quick brown FOX"])?)?;
/// let pairs = index.pairs(hasher.radius_for(0.8, 0.99)?)?;
/// assert_eq!((pairs.left(), pairs.right()), (&[0][..], &[2][..]));
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MinHasher {
    bits: usize,
    ngram: usize,
    seed: u64,
}

impl MinHasher {
    /// A hasher for codes of `bits` bits, from shingles of `ngram` words.
    pub fn new(bits: usize, ngram: usize, seed: u64) -> Result<Self> {
        Width::new(bits)?;
        if ngram == 0 {
            return Err(invalid!("ngram: found 0, expected at least 1"));
        }
        Ok(Self { bits, ngram, seed })
    }

    /// The bits in a code.
    pub fn bits(&self) -> usize {
        self.bits
    }

    /// The words in a shingle.
    pub fn ngram(&self) -> usize {
        self.ngram
    }

    /// The seed of the hashes.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The code of each text, packed one after the other. A text with no words gives all zeros.
    pub fn sketch(&self, texts: &[impl AsRef<str> + Sync]) -> Result<Vec<u8>> {
        let bytes = self.bits.div_ceil(8);
        let mut codes = memory::zeroed(texts.len().saturating_mul(bytes), "the codes")?;
        let chunks = texts.chunks(CHUNK).zip(codes.chunks_mut(CHUNK * bytes));
        work::for_each(chunks, |(texts, codes)| {
            let mut shingler = Shingler::new(self.ngram);
            let mut bins = vec![0; self.bits];
            for (text, code) in texts.iter().zip(codes.chunks_mut(bytes)) {
                work::check()?;
                let shingles = shingler.shingles(text.as_ref())?;
                if !shingles.is_empty() {
                    self.fill_bins(shingles, &mut bins);
                    pack_lowest_bits(&bins, code);
                }
            }
            Ok(())
        })?;
        Ok(codes)
    }

    /// The least radius that takes in a pair of texts at this similarity with probability `recall`.
    pub fn radius_for(&self, similarity: f64, recall: f64) -> Result<u32> {
        if !(0.0..=1.0).contains(&similarity) {
            return Err(invalid!(
                "similarity: found {similarity}, expected a number from 0 to 1"
            ));
        }
        if !(recall > 0.0 && recall <= 1.0) {
            return Err(invalid!(
                "recall: found {recall}, expected a share above 0 and at most 1"
            ));
        }
        let bits = self.bits as u32;
        Ok(match (1.0 - similarity) / 2.0 {
            0.0 => 0,
            _ if recall == 1.0 => bits,
            differs => binomial_quantile(bits, differs, recall),
        })
    }

    /// Leaves in each bin the least throw that fell there: its round, and then 32 random bits.
    fn fill_bins(&self, shingles: &[u64], bins: &mut [u64]) {
        const EMPTY: u64 = u64::MAX;
        bins.fill(EMPTY);
        let mut empty = bins.len();
        let mut round = 0;
        while empty > 0 {
            let salt = mix(mix(self.seed).wrapping_add(round));
            for &shingle in shingles {
                let hash = mix(shingle ^ salt);
                let bin = &mut bins[(((hash >> 32) * self.bits as u64) >> 32) as usize];
                empty -= usize::from(*bin == EMPTY);
                *bin = (*bin).min(round << 32 | hash & 0xFFFF_FFFF);
            }
            round += 1;
        }
    }
}

fn pack_lowest_bits(bins: &[u64], code: &mut [u8]) {
    for (byte, bins) in code.iter_mut().zip(bins.chunks(8)) {
        for (place, bin) in bins.iter().enumerate() {
            *byte |= (*bin as u8 & 1) << (7 - place);
        }
    }
}

/// The least count that the successes in `trials` do not exceed, with at least this probability.
fn binomial_quantile(trials: u32, chance: f64, probability: f64) -> u32 {
    // Logarithms, since the first terms underflow for wide codes.
    let log_odds = libm::log(chance / (1.0 - chance));
    let mut log_term = f64::from(trials) * libm::log1p(-chance);
    let mut total = 0.0;
    for count in 0..trials {
        total += libm::exp(log_term);
        if total >= probability {
            return count;
        }
        log_term += log_odds + libm::log(f64::from(trials - count) / f64::from(count + 1));
    }
    trials
}
