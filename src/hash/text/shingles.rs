//! Cuts a text into words, and hashes each run of `ngram` words, a shingle, to 64 bits.

use wide::i8x16;

use super::normal::normalise;
use crate::support::{Result, memory};

/// The bytes whose classes fill one 64-bit mask.
const BLOCK: usize = 64;

/// The bytes of a word that are hashed at a time.
const PIECE: usize = 16;

/// Arbitrary odd numbers: the fractional parts of the square roots of 2, 3 and 5, made odd.
const SALTS: [u64; 3] = [
    0x6A09_E667_F3BC_C909,
    0xBB67_AE85_84CA_A73B,
    0x3C6E_F372_FE94_F82B,
];

/// Scrambles 64 bits, one to one. It is the output function of the SplitMix64 generator.
#[inline]
pub(crate) fn mix(mut bits: u64) -> u64 {
    bits = (bits ^ bits >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    bits ^ bits >> 31
}

/// Turns texts into shingles. It keeps its buffers from one text to the next.
pub(crate) struct Shingler {
    ngram: usize,
    normal: Vec<u8>,
    /// Where each word starts and ends in `normal`.
    edges: Vec<usize>,
    words: Vec<u64>,
    shingles: Vec<u64>,
}

impl Shingler {
    pub(crate) fn new(ngram: usize) -> Self {
        Self {
            ngram,
            normal: Vec::new(),
            edges: Vec::new(),
            words: Vec::new(),
            shingles: Vec::new(),
        }
    }

    /// The hash of each shingle in order, repeats included. A text of fewer than `ngram` words is
    /// one shingle, and a text of no words has none.
    pub(crate) fn shingles(&mut self, text: &str) -> Result<&[u64]> {
        self.normal.clear();
        normalise(text, &mut self.normal)?;
        // Spaces end the last word, fill the last block, and let a whole piece be read from any
        // word.
        let blocks = self.normal.len() / BLOCK + 1;
        memory::reserve(&mut self.normal, BLOCK + PIECE, "a text")?;
        self.normal.resize(blocks * BLOCK + PIECE, b' ');
        self.find_words()?;
        self.hash_words()?;
        self.hash_shingles()?;
        Ok(&self.shingles)
    }

    /// Finds the edges of words from a bit mask of each block, so no branch depends on a word's
    /// length.
    fn find_words(&mut self) -> Result<()> {
        self.edges.clear();
        let mut in_word = 0;
        for (number, block) in self.normal.as_chunks::<BLOCK>().0.iter().enumerate() {
            let mask = word_bytes(block);
            let mut changes = mask ^ (mask << 1 | in_word);
            in_word = mask >> (BLOCK - 1);
            memory::reserve(&mut self.edges, BLOCK, "a text")?;
            self.edges.extend((0..changes.count_ones()).map(|_| {
                let edge = number * BLOCK + changes.trailing_zeros() as usize;
                changes &= changes - 1;
                edge
            }));
        }
        Ok(())
    }

    fn hash_words(&mut self) -> Result<()> {
        let words = self.edges.as_chunks::<2>().0;
        let normal = &self.normal[..];
        self.words.clear();
        memory::reserve(&mut self.words, words.len(), "a text")?;
        self.words.extend(words.iter().map(|&[mut start, end]| {
            let mut hash = 0;
            while end - start > PIECE {
                hash = hash_piece(hash, &normal[start..], PIECE);
                start += PIECE;
            }
            hash_piece(hash, &normal[start..], end - start)
        }));
        Ok(())
    }

    /// A rolling polynomial hash (Karp and Rabin's), whose cost does not depend on `ngram`.
    fn hash_shingles(&mut self) -> Result<()> {
        const BASE: u64 = SALTS[2];
        self.shingles.clear();
        if self.words.is_empty() {
            return Ok(());
        }
        let (first, rest) = self.words.split_at(self.ngram.min(self.words.len()));
        let mut sum = 0u64;
        let mut oldest_weight = 1u64;
        for &word in first {
            sum = sum.wrapping_mul(BASE).wrapping_add(word);
            oldest_weight = oldest_weight.wrapping_mul(BASE);
        }
        memory::reserve(&mut self.shingles, rest.len() + 1, "a text")?;
        self.shingles.push(sum);
        let steps = rest.iter().zip(&self.words);
        self.shingles.extend(steps.map(|(entering, leaving)| {
            let change = entering.wrapping_sub(leaving.wrapping_mul(oldest_weight));
            sum = sum.wrapping_mul(BASE).wrapping_add(change);
            sum
        }));
        Ok(())
    }
}

/// A bit for each byte of normalised text that is part of a word.
#[inline]
fn word_bytes(block: &[u8; BLOCK]) -> u64 {
    let mut mask = 0;
    for (number, &bytes) in block.as_chunks::<16>().0.iter().enumerate() {
        let bytes: i8x16 = bytemuck::cast(bytes);
        let between = |low: u8, high: u8| {
            bytes.simd_gt(i8x16::splat(low as i8 - 1)) & bytes.simd_lt(i8x16::splat(high as i8 + 1))
        };
        // The mask takes each byte's top bit, which the bytes outside ASCII have already.
        let in_word = bytes | between(b'a', b'z') | between(b'0', b'9');
        mask |= u64::from(in_word.to_bitmask()) << (16 * number);
    }
    mask
}

/// Takes the first `length` of `bytes` into a hash, by a wide multiplication whose halves are
/// folded.
#[inline]
fn hash_piece(hash: u64, bytes: &[u8], length: usize) -> u64 {
    static MASKS: [u128; PIECE + 1] = {
        let mut masks = [0; PIECE + 1];
        let mut length = 1;
        while length <= PIECE {
            masks[length] = u128::MAX >> (8 * (PIECE - length));
            length += 1;
        }
        masks
    };
    let piece = bytes.first_chunk().expect("the text is padded");
    let piece = u128::from_le_bytes(*piece) & MASKS[length];
    let low = piece as u64 ^ SALTS[0] ^ hash;
    let high = (piece >> 64) as u64 ^ SALTS[1];
    let product = u128::from(low) * u128::from(high);
    product as u64 ^ (product >> 64) as u64
}

/// The distinct shingles of one text, in a table with linear probing.
///
/// Shingles are hashes already and the table is mostly empty, so nearly every look-up reads one
/// slot.
#[derive(Default)]
pub(crate) struct ShingleSet {
    /// Zero marks a free slot.
    slots: Vec<u64>,
    items: Vec<u64>,
}

impl ShingleSet {
    /// Makes this the set of these shingles.
    pub(crate) fn fill(&mut self, shingles: &[u64]) -> Result<()> {
        // A table that outgrows the cache anyway may as well be fuller.
        let spread = if shingles.len() < 1 << 14 { 6 } else { 2 };
        let slots = (spread * shingles.len()).next_power_of_two();
        self.slots.clear();
        memory::reserve(&mut self.slots, slots, "a text")?;
        self.slots.resize(slots, 0);
        self.items.clear();
        memory::reserve(&mut self.items, shingles.len(), "a text")?;
        self.items.resize(shingles.len(), 0);
        let mut count = 0;
        for &shingle in shingles {
            let item = shingle.max(1);
            let slot = slot_of(&self.slots, item);
            self.items[count] = item;
            count += usize::from(self.slots[slot] == 0);
            self.slots[slot] = item;
        }
        self.items.truncate(count);
        Ok(())
    }

    /// The shingles, each once.
    pub(crate) fn items(&self) -> &[u64] {
        &self.items
    }

    /// How many of the items of another set are in this one.
    pub(crate) fn overlap(&self, items: &[u64]) -> usize {
        let shared = |&&item: &&u64| self.slots[slot_of(&self.slots, item)] != 0;
        items.iter().filter(shared).count()
    }
}

/// The slot that holds `item`, or the free one where it belongs.
#[inline]
fn slot_of(slots: &[u64], item: u64) -> usize {
    let last = slots.len() - 1;
    let mut slot = (item >> 32) as usize & last;
    // One test for both endings, so that the branch does not depend on which it is.
    while slots[slot].min(slots[slot] ^ item) != 0 {
        slot = (slot + 1) & last;
    }
    slot
}
