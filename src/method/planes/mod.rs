//! Stored bit planes: a second copy of the rows, transposed, of which a query reads a part.
//!
//! A lone query waits on memory, so the way to be faster is to read less. A query reads only the
//! planes of its rarer bit value: at most half of the bytes, and for a sparse code a small share of
//! them. That works on codes like noise, where cells do not, and for any distance that is a
//! [`ByOverlap`](crate::space::ByOverlap). Answers are always exact.
//!
//! `layout` builds the planes, `search` reads them, and `stored` makes them a method. The scan for
//! Jaccard and its join build planes of their own as they go.

mod layout;
mod probe;
mod search;
mod stored;

pub(crate) use layout::{Chosen, Planes, Ranking};
pub(crate) use search::{Patience, Room, Search};
pub(super) use stored::{HasPlanes, TRIALS, recipe};
