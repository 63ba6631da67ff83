//! Near duplicates among texts, by the Jaccard similarity of their shingles.
//!
//! ```
//! use nearbit::text::{self, Options};
//!
//! let texts = ["one two three four five", "something else", "One, two, three, four!"];
//! let pairs = text::pairs(&texts, &Options::new(0.7).ngram(2))?;
//! assert_eq!(pairs.iter().collect::<Vec<_>>(), [(0, 2, 0.75)]);
//! assert_eq!(text::dedup(&texts, &Options::new(0.7).ngram(2))?.keepers(), [0, 1, 0]);
//! # Ok::<(), nearbit::Error>(())
//! ```
//!
//! A text is normalised (NFKC) and put in lower case. Its words are the runs of letters, marks and
//! digits, and in scripts that are written without spaces each character is a word. A shingle is
//! `ngram` words in a row, or the whole of a shorter text. The similarity of two texts is the count
//! of shingles that both have over the count that either has. A text with no words matches nothing.
//!
//! Every reported similarity is exact, and at least the one asked for.

mod bounds;
mod bucket;
pub(crate) mod corpus;
mod join;
mod options;
mod order;
mod pairs;
#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod partition;
pub(crate) mod records;
mod summary;
#[cfg(test)]
mod tests;

pub use options::Options;
pub use pairs::{Dedup, Pairs, dedup, pairs};
#[cfg(feature = "cli")]
pub(crate) use pairs::{dedup_corpus, first_matches};
