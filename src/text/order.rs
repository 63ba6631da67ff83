//! An order of all shingles, rare ones first, and the prefix of a text in that order.
//!
//! **Prefix filtering.** If a set has at most d items that its partner lacks, then one of its first
//! d + 1 items is shared. So the first item that two similar sets share lies in a short prefix of
//! both, and only sets whose prefixes meet need to be compared.
//!
//! **Chance shortens the prefix.** Among shingles of like frequency the order is random, so the
//! first few are a bottom-k MinHash sample. At similarity 0.8 a fifth of a text may be unshared,
//! and its first four shingles are all unshared once in 625 times, however long the text is.
//!
//! **Boilerplate comes last.** A sample sorts the shingles into coarse classes of frequency. A
//! licence that a million texts carry then enters a prefix only if it could make a pair similar by
//! itself.

use super::corpus::{Corpus, Reader};
use crate::hash::text::mix;
use crate::support::{Result, memory, random, work};

/// One text in this many is sampled, within [`SAMPLE_ROWS`].
const SAMPLE_EVERY: usize = 64;
const SAMPLE_ROWS: [usize; 2] = [64, 1 << 16];

/// A shingle is common if this many texts of the sample have it, and so some 400 in all. Fewer are
/// quick to compare with each other.
const COMMON: usize = 6;

/// Each class of frequency starts at this many times the count of the one before.
const CLASS_STEP: usize = 8;
const CLASSES: usize = 8;

/// A rank is a shingle's class, above this many random bits. The lowest is left clear, for a flag.
const RANDOM_BITS: u32 = 61;

/// Gives each shingle its rank.
pub(super) struct Order {
    /// The class of the shingles that hash to each slot. A rare shingle that shares a slot with a
    /// common one is merely ranked late.
    classes: Vec<u8>,
    salt: u64,
}

impl Order {
    /// The places, among this many texts, of those that [`Self::learn`] should see, in its order.
    pub(super) fn sample(texts: usize) -> Vec<usize> {
        let count = (texts / SAMPLE_EVERY).clamp(SAMPLE_ROWS[0], SAMPLE_ROWS[1]);
        random::sample(texts, count, 0)
    }

    /// Counts the shingles of the sampled rows. Each `seed` shuffles the classes differently.
    pub(super) fn learn(
        corpus: &dyn Corpus,
        sample: &[u32],
        ngram: usize,
        seed: u64,
    ) -> Result<Self> {
        // Long texts end the sample early, at about 32 bytes for each text of the corpus.
        let room = (8 * SAMPLE_EVERY * sample.len()).max(1 << 20);
        let mut reader = Reader::new(corpus, ngram);
        let mut seen = Vec::new();
        for &row in sample {
            work::check()?;
            if seen.len() >= room {
                break;
            }
            let shingles = reader.set(row)?.items();
            memory::reserve(&mut seen, shingles.len(), "the sample of the texts")?;
            seen.extend(shingles.iter().map(|&shingle| shingle as u32));
        }
        seen.sort_unstable();
        let common = || {
            seen.chunk_by(|a, b| a == b)
                .filter(|same| same.len() >= COMMON)
        };
        let slots = (32 * common().count()).next_power_of_two().min(1 << 24);
        let mut classes = vec![0; slots];
        for same in common() {
            let class = 1 + (same.len() / COMMON).ilog(CLASS_STEP);
            let slot = &mut classes[same[0] as usize & (slots - 1)];
            *slot = class.min(CLASSES as u32 - 1).max(u32::from(*slot)) as u8;
        }
        Ok(Self {
            classes,
            salt: mix(seed + 1) | 1,
        })
    }

    /// The order as bytes, for another machine.
    #[cfg(feature = "internals")]
    pub(super) fn into_bytes(mut self) -> Vec<u8> {
        self.classes.extend(self.salt.to_le_bytes());
        self.classes
    }

    #[cfg(feature = "internals")]
    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (classes, salt) = bytes.split_last_chunk()?;
        classes.len().is_power_of_two().then(|| Self {
            classes: classes.into(),
            salt: u64::from_le_bytes(*salt),
        })
    }

    /// The ranks of a text's shingles. Two shingles have the same rank only by chance.
    pub(super) fn rank(&self, shingles: &[u64], ranks: &mut Ranks) -> Result<()> {
        let last_slot = self.classes.len() - 1;
        ranks.all.clear();
        memory::reserve(&mut ranks.all, shingles.len(), "a text")?;
        ranks.all.extend(shingles.iter().map(|&shingle| {
            let class = self.classes[shingle as usize & last_slot];
            let random = shingle.wrapping_mul(self.salt) >> (u64::BITS - RANDOM_BITS);
            u64::from(class) << RANDOM_BITS | random & !1
        }));
        Ok(())
    }
}

/// The ranks of one text's shingles, in no order.
#[derive(Default)]
pub(super) struct Ranks {
    all: Vec<u64>,
    first: Vec<u64>,
}

/// How far a prefix reaches.
#[derive(Clone, Copy, Default)]
pub(super) struct Reach {
    pub(super) length: usize,
    /// A rank that is very likely beyond it.
    bound: u64,
}

impl Ranks {
    /// The shortest prefix that holds one of any `overlap` shingles, but for a chance of `miss`.
    pub(super) fn reach(&self, overlap: usize, miss: f64) -> Reach {
        // At worst the unshared shingles are the rarest, so whole classes are taken while they
        // could be all unshared.
        let unshared = self.all.len() - overlap;
        let mut taken = 0;
        for class in 0..CLASSES as u64 {
            let in_class = |&&rank: &&u64| rank >> RANDOM_BITS == class;
            let size = self.all.iter().filter(in_class).count();
            if taken + size <= unshared {
                taken += size;
                continue;
            }
            let draws = draws_needed(size, unshared - taken, miss);
            let share = (2 * draws + 6) as f64 / size as f64;
            let random = (share * (1u64 << RANDOM_BITS) as f64) as u64;
            return Reach {
                length: taken + draws,
                bound: class << RANDOM_BITS | random.min((1 << RANDOM_BITS) - 1),
            };
        }
        Reach::default()
    }

    /// The ranks of a prefix, ascending.
    pub(super) fn prefix(&mut self, reach: Reach) -> &[u64] {
        self.first.clear();
        let early = self.all.iter().filter(|&&rank| rank <= reach.bound);
        self.first.extend(early);
        if self.first.len() < reach.length {
            self.first.clone_from(&self.all);
        }
        self.first.sort_unstable();
        &self.first[..reach.length]
    }
}

/// How many of `size` items must be drawn, without replacement, for the chance that all are among
/// the `unshared` to be at most `miss`.
fn draws_needed(size: usize, unshared: usize, miss: f64) -> usize {
    if miss == 0.0 {
        return unshared + 1;
    }
    let mut chance = 1.0;
    let mut draws = 0;
    while chance > miss {
        chance *= (unshared - draws) as f64 / (size - draws) as f64;
        draws += 1;
    }
    draws
}
