//! The removed rows of a segment: a bitmap that is copied on write, a piece at a time.
//!
//! Snapshots share the pieces, so a removal copies a page and the list of pages, not the bitmap.

use std::ops::Range;
use std::sync::Arc;

use crate::support::{Result, memory};

/// The words in a piece: one page of memory, for 32,768 rows.
pub(super) const PIECE_WORDS: usize = 1024;

/// Row r is bit `r % 32` of word `r / 32`. A piece with no removed row is not stored.
pub(super) type Piece = Option<Arc<[u32; PIECE_WORDS]>>;

#[derive(Clone, Default)]
pub(crate) struct Tombstones {
    pieces: Option<Arc<Vec<Piece>>>,
    count: usize,
}

/// A word of the bitmap in these pieces.
#[inline]
pub(super) fn word(pieces: &[Piece], at: usize) -> u32 {
    match pieces.get(at / PIECE_WORDS) {
        Some(Some(piece)) => piece[at % PIECE_WORDS],
        _ => 0,
    }
}

/// The rows whose bits are set in the word at this place.
#[inline]
pub(super) fn rows_in(at: usize, mut word: u32) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let bit = (word != 0).then(|| word.trailing_zeros())?;
        word &= word - 1;
        Some(32 * at as u32 + bit)
    })
}

impl Tombstones {
    /// Those of some rows of a flat bitmap, numbered from the first of them.
    pub(crate) fn from_bitmap(words: &[u32], rows: Range<usize>) -> Result<Self> {
        let word_at = |at: usize| u64::from(words.get(at).copied().unwrap_or(0));
        let len = rows
            .len()
            .min((32 * words.len()).saturating_sub(rows.start));
        let mut tombstones = Self::default();
        for at in 0..len.div_ceil(32) {
            let source = rows.start / 32 + at;
            let shifted = (word_at(source) | word_at(source + 1) << 32) >> (rows.start % 32);
            let inside = (1_u64 << (len - 32 * at).min(32)) - 1;
            if shifted & inside != 0 {
                tombstones.set_bits(at, (shifted & inside) as u32)?;
            }
        }
        Ok(tombstones)
    }

    /// How many rows are removed.
    pub(crate) fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub(super) fn pieces(&self) -> &[Piece] {
        self.pieces.as_deref().map_or(&[], Vec::as_slice)
    }

    #[inline]
    pub(crate) fn contains(&self, row: u32) -> bool {
        word(self.pieces(), row as usize / 32) >> (row % 32) & 1 == 1
    }

    /// Marks the rows as removed, if they are not yet. Neighbours are marked a word at a time.
    pub(crate) fn insert_all(&mut self, rows: &[u32]) -> Result<()> {
        for near in rows.chunk_by(|a, b| a / 32 == b / 32) {
            let bits = near.iter().fold(0, |bits, row| bits | 1 << (row % 32));
            self.set_bits(near[0] as usize / 32, bits)?;
        }
        Ok(())
    }

    fn set_bits(&mut self, at: usize, bits: u32) -> Result<()> {
        let pieces = Arc::make_mut(self.pieces.get_or_insert_default());
        if pieces.len() <= at / PIECE_WORDS {
            pieces.resize(at / PIECE_WORDS + 1, None);
        }
        let piece = &mut pieces[at / PIECE_WORDS];
        if piece
            .as_ref()
            .is_none_or(|piece| Arc::strong_count(piece) > 1)
        {
            memory::ensure(4 * PIECE_WORDS as u128, "the tombstones")?;
        }
        let piece = Arc::make_mut(piece.get_or_insert_with(|| Arc::new([0; PIECE_WORDS])));
        let word = &mut piece[at % PIECE_WORDS];
        self.count += (bits & !*word).count_ones() as usize;
        *word |= bits;
        Ok(())
    }

    /// The removed rows that `earlier` lacks, ascending.
    pub(crate) fn since<'a>(&'a self, earlier: &'a Self) -> impl Iterator<Item = u32> + 'a {
        let words = if self.count > earlier.count {
            self.pieces().len() * PIECE_WORDS
        } else {
            0
        };
        (0..words).flat_map(|at| rows_in(at, word(self.pieces(), at) & !word(earlier.pieces(), at)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_keeps_what_it_had() {
        let mut tombstones = Tombstones::default();
        tombstones.insert_all(&[5]).unwrap();
        let earlier = tombstones.clone();
        tombstones.insert_all(&[5, 6, 6, 100_000]).unwrap();
        assert_eq!(
            (earlier.count(), earlier.contains(6), tombstones.count()),
            (1, false, 3)
        );
        assert!(tombstones.since(&earlier).eq([6, 100_000]));
    }

    #[test]
    fn part_of_a_bitmap_is_numbered_from_its_start() {
        let words = [1 << 2 | 1 << 31, 1, 1 << 5 | 1 << 6];
        let part = Tombstones::from_bitmap(&words, 3..70).unwrap();
        assert!(part.since(&Tombstones::default()).eq([28, 29, 66]));
    }
}
