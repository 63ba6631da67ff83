//! Where a join finds its texts, in memory or on disk, and how it reads one as a set of shingles.

use super::records::Scratch;
use crate::hash::text::{ShingleSet, Shingler};
use crate::support::Result;

/// Texts numbered from 0, which a join reads several times and in any order.
pub(crate) trait Corpus: Sync {
    fn len(&self) -> usize;

    /// A text, which may be read into `buffer`.
    fn text<'a>(&'a self, row: u32, buffer: &'a mut Vec<u8>) -> Result<&'a str>;

    /// A file for what the join notes of each text, if that should stay out of memory too.
    fn scratch(&self) -> Result<Option<Scratch>> {
        Ok(None)
    }
}

impl<T: AsRef<str> + Sync> Corpus for &[T] {
    fn len(&self) -> usize {
        <[T]>::len(self)
    }

    fn text<'a>(&'a self, row: u32, _: &'a mut Vec<u8>) -> Result<&'a str> {
        Ok(self[row as usize].as_ref())
    }
}

/// One thread's buffers for reading texts.
pub(super) struct Reader<'a> {
    corpus: &'a dyn Corpus,
    buffer: Vec<u8>,
    shingler: Shingler,
    set: ShingleSet,
    /// The row whose shingles `set` holds.
    held: Option<u32>,
}

impl<'a> Reader<'a> {
    pub(super) fn new(corpus: &'a dyn Corpus, ngram: usize) -> Self {
        Self {
            corpus,
            buffer: Vec::new(),
            shingler: Shingler::new(ngram),
            set: ShingleSet::default(),
            held: None,
        }
    }

    /// The shingles of a text. Asking again for the same one costs nothing.
    pub(super) fn set(&mut self, row: u32) -> Result<&ShingleSet> {
        if self.held.take() != Some(row) {
            let text = self.corpus.text(row, &mut self.buffer)?;
            self.set.fill(self.shingler.shingles(text)?)?;
        }
        self.held = Some(row);
        Ok(&self.set)
    }
}
