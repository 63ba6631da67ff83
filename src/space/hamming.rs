//! Bit codes under Hamming distance. A distance is its own key.

use super::{Space, score};
use crate::kernel::{FAR, Run};
use crate::rows::{Packed, Width};
use crate::store::{Kind, Reader, Writer};
use crate::support::Result;

#[derive(Clone, Copy)]
pub(crate) struct Hamming(Width);

impl Hamming {
    pub(crate) fn new(bits: usize) -> Result<Self> {
        Width::new(bits).map(Self)
    }
}

impl Space for Hamming {
    const KIND: Kind = Kind::Index;
    const CEILING: u32 = FAR;

    /// Codes whose padding bits may be set.
    type Input<'a> = Run<'a>;

    fn width(&self) -> Width {
        self.0
    }

    fn encode(&self, codes: Run<'_>, rows: &mut Packed) -> Result<()> {
        rows.extend(codes.bytes());
        Ok(())
    }

    fn radius_key(&self, radius: f64) -> Result<u32> {
        score::check_radius(radius)?;
        Ok(radius.min(self.0.bits() as f64) as u32)
    }

    fn describe_radius(&self, key: u32) -> String {
        key.to_string()
    }

    fn saved_radius(&self, key: u32) -> u64 {
        key.into()
    }

    fn radius_from_saved(&self, saved: u64) -> Option<u32> {
        (saved <= self.0.bits() as u64).then_some(saved as u32)
    }

    fn section(&self) -> &'static str {
        "codes"
    }

    /// `bits`: one u64.
    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("bits", &[self.0.bits() as u64])
    }

    fn read(reader: &Reader<'_>) -> Result<Self> {
        let [bits] = reader.numbers::<u64, 1>("bits")?;
        Self::new(bits.try_into().unwrap_or(usize::MAX))
    }
}
