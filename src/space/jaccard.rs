//! Bit codes under Jaccard (Tanimoto) distance, or Tversky's if a search asks for it.

use std::ops::Range;

use super::tversky::{self, Tversky};
use super::{Hamming, Input, Space, score};
use crate::kernel::Run;
use crate::rows::{Packed, Width};
use crate::store::{Kind, Reader, Writer};
use crate::support::Result;

/// The rows are stored, and saved, as Hamming's are.
#[derive(Clone, Copy)]
pub(crate) struct Jaccard(Hamming);

impl Jaccard {
    pub(crate) fn new(bits: usize) -> Result<Self> {
        Hamming::new(bits).map(Self)
    }
}

/// Codes whose padding bits may be set, and the weights to search by if they are queries.
#[derive(Clone, Copy)]
pub(crate) struct Sets<'a> {
    pub(crate) codes: Run<'a>,
    pub(crate) tversky: Tversky,
}

impl<'a> From<Run<'a>> for Sets<'a> {
    fn from(codes: Run<'a>) -> Self {
        Self {
            codes,
            tversky: Tversky::JACCARD,
        }
    }
}

impl Input for Sets<'_> {
    fn count(self) -> usize {
        self.codes.count()
    }

    fn rows(self, range: Range<usize>) -> Self {
        Self {
            codes: self.codes.rows(range),
            ..self
        }
    }
}

impl Space for Jaccard {
    const KIND: Kind = Kind::JaccardIndex;
    const CEILING: u32 = tversky::ONE + 1;

    type Input<'a> = Sets<'a>;

    fn width(&self) -> Width {
        self.0.width()
    }

    fn encode(&self, sets: Sets<'_>, rows: &mut Packed) -> Result<()> {
        self.0.encode(sets.codes, rows)
    }

    fn weighted(queries: Self::Input<'_>, alpha: f64, beta: f64) -> Result<Self::Input<'_>> {
        let tversky = Tversky::new(alpha, beta)?;
        Ok(Sets { tversky, ..queries })
    }

    fn radius_key(&self, radius: f64) -> Result<u32> {
        score::check_radius(radius)?;
        Ok(tversky::key_within(radius))
    }

    fn describe_radius(&self, key: u32) -> String {
        let radius = tversky::radius_of(key);
        ((radius * 1e6).round() / 1e6).to_string()
    }

    /// A file holds the bits of an `f64`.
    fn saved_radius(&self, key: u32) -> u64 {
        tversky::radius_of(key).to_bits()
    }

    fn radius_from_saved(&self, saved: u64) -> Option<u32> {
        let radius = f64::from_bits(saved);
        (0.0..=1.0)
            .contains(&radius)
            .then(|| tversky::key_within(radius))
    }

    fn section(&self) -> &'static str {
        self.0.section()
    }

    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.0.write(writer)
    }

    fn read(reader: &Reader<'_>) -> Result<Self> {
        Hamming::read(reader).map(Self)
    }
}
