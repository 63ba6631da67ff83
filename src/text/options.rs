//! The options of a join of texts.

use crate::join::Prefer;
use crate::support::{Result, invalid};

/// Which texts count as near duplicates, and how surely they must be found.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Options<'a> {
    pub(super) similarity: f64,
    pub(super) ngram: usize,
    pub(super) recall: f64,
    pub(super) prefer: Prefer<'a>,
}

impl<'a> Options<'a> {
    /// Pairs of at least this similarity: above 0, and at most 1. Shingles have 5 words, and the
    /// recall is 0.99.
    pub fn new(similarity: f64) -> Self {
        Self {
            similarity,
            ngram: 5,
            recall: 0.99,
            prefer: Prefer::LowestId,
        }
    }

    /// The words in a shingle.
    pub fn ngram(mut self, ngram: usize) -> Self {
        self.ngram = ngram;
        self
    }

    /// The least probability with which a pair at the very similarity is found. Closer pairs are
    /// found more surely, and 1 finds all.
    pub fn recall(mut self, recall: f64) -> Self {
        self.recall = recall;
        self
    }

    /// Which text [`dedup`](super::dedup) keeps of those that are alike. A text's id is its place.
    pub fn prefer(mut self, prefer: Prefer<'a>) -> Self {
        self.prefer = prefer;
        self
    }

    pub(crate) fn check(&self) -> Result<()> {
        for (name, share) in [("similarity", self.similarity), ("recall", self.recall)] {
            if !(share > 0.0 && share <= 1.0) {
                return Err(invalid!(
                    "{name}: found {share}, expected a share above 0 and at most 1"
                ));
            }
        }
        if self.ngram == 0 {
            return Err(invalid!("ngram: found 0, expected at least 1"));
        }
        Ok(())
    }
}
