//! What a row is, and how far two rows are apart.
//!
//! A space turns a caller's rows into bytes of one width, and distances into integer keys of the
//! same order. Everything above it is written once. A new distance is one more file here, and an
//! implementation of `method::Searchable` that scans it.

mod compact;
mod floats;
mod hamming;
mod jaccard;
mod lsh;
mod overlap;
pub(crate) mod score;
pub(crate) mod tversky;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use compact::{Aim, Codec, CompactQuery};
pub(crate) use floats::{FloatRows, Floats};
pub(crate) use hamming::Hamming;
pub(crate) use jaccard::{Jaccard, Sets};
pub(crate) use lsh::{Lsh, Ruler};
pub(crate) use overlap::{ByOverlap, Differing};
pub(crate) use tversky::Tversky;

use crate::kernel::Run;
use crate::rows::{Packed, VectorRows, Width};
use crate::store::{Kind, Reader, Writer, damaged};
use crate::support::{Result, invalid};

/// A caller's rows or queries, whose shape has been checked.
pub(crate) trait Input: Copy + Sync {
    fn count(self) -> usize;
    fn rows(self, range: Range<usize>) -> Self;
}

impl Input for Run<'_> {
    fn count(self) -> usize {
        self.len()
    }

    fn rows(self, range: Range<usize>) -> Self {
        self.part(range.start, range.len())
    }
}

impl Input for VectorRows<'_> {
    fn count(self) -> usize {
        self.len()
    }

    fn rows(self, range: Range<usize>) -> Self {
        self.slice(range)
    }
}

/// What a space has learned from the rows that were added, and needs to read them. It only grows,
/// at its end, so a log records what each change appends.
pub(crate) type Learned = Arc<[u8]>;

/// A kind of row with its distance. Snapshots clone it, so that must be cheap.
pub(crate) trait Space: Clone + Send + Sync + 'static {
    /// What a file of such rows holds.
    const KIND: Kind;
    /// The key of every distance is below this.
    const CEILING: u32;

    type Input<'a>: Input;

    /// The width of a stored row.
    fn width(&self) -> Width;

    /// Checks the values of a caller's rows, and appends them in the form that is stored. The room
    /// for them has been reserved.
    fn encode(&self, input: Self::Input<'_>, rows: &mut Packed) -> Result<()>;

    /// The space whose rows are in the form of this one's queries.
    fn of_queries(&self) -> Self {
        self.clone()
    }

    /// The space to encode an add in, if it should first learn from it. `newest` has some of the
    /// `stored` rows, the newest first.
    fn adapted<'a>(
        &self,
        _input: Self::Input<'_>,
        _stored: usize,
        _newest: impl Iterator<Item = &'a [u8]>,
    ) -> Result<Option<Self>> {
        Ok(None)
    }

    fn learned(&self) -> Learned {
        Learned::default()
    }

    /// This space, if it had learned that instead. The bytes are hostile.
    fn with_learned(&self, learned: &[u8]) -> Result<Self> {
        learns_nothing(self, learned)
    }

    /// Makes ours some rows that were encoded by this space when it had learned `their`. Returns
    /// what it must append to what it has learned.
    fn adopt(&self, _their: &Learned, _rows: &mut Packed) -> Result<Vec<u8>> {
        Ok(Vec::new())
    }

    /// These queries, to be searched by Tversky's distance with these weights.
    fn weighted(_queries: Self::Input<'_>, alpha: f64, beta: f64) -> Result<Self::Input<'_>> {
        Err(invalid!(
            "tversky: found ({alpha}, {beta}), but only a JaccardIndex takes such weights"
        ))
    }

    /// The greatest key within `radius`, or an error if the radius makes no sense here.
    fn radius_key(&self, radius: f64) -> Result<u32>;

    /// The radius with this key, as people write it.
    fn describe_radius(&self, key: u32) -> String;

    /// The number that a file holds for the radius with this key.
    fn saved_radius(&self, key: u32) -> u64;

    /// The reverse of [`Self::saved_radius`], unless the number is out of range.
    fn radius_from_saved(&self, saved: u64) -> Option<u32>;

    /// The name of the file's section that holds the rows.
    fn section(&self) -> &'static str;

    /// Writes the parameters of the space.
    fn write(&self, writer: &mut Writer<'_>) -> Result<()>;

    fn read(reader: &Reader<'_>) -> Result<Self>;

    /// The checks of `verify` that go beyond checksums, given the rows of every segment.
    fn verify<'a>(&self, _rows: impl Iterator<Item = &'a Packed>) -> Result<()> {
        Ok(())
    }

    /// A caller's rows in the form that is stored.
    fn encoded(&self, input: Self::Input<'_>) -> Result<Packed> {
        let mut rows = Packed::new(self.width());
        rows.reserve(input.count())?;
        self.encode(input, &mut rows)?;
        Ok(rows)
    }
}

/// [`Space::with_learned`], for a space that has nothing to learn.
fn learns_nothing<S: Clone>(space: &S, learned: &[u8]) -> Result<S> {
    match learned {
        [] => Ok(space.clone()),
        _ => Err(damaged!("its log adds centres to rows that have none")),
    }
}
