//! Codes of one width, packed row after row.

use crate::kernel::{Queries, Run, gather};
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, Tier, View, invalid};

/// The widest code, in bits.
pub(crate) const MAX_BITS: usize = 1 << 16;

/// A checked number of bits a code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Width(u32);

impl Width {
    pub(crate) fn new(bits: usize) -> Result<Self> {
        match bits {
            1..=MAX_BITS => Ok(Self(bits as u32)),
            _ => Err(invalid!("bits: found {bits}, expected 1 to {MAX_BITS}")),
        }
    }

    pub(crate) fn bits(self) -> usize {
        self.0 as usize
    }

    pub(crate) fn bytes(self) -> usize {
        self.bits().div_ceil(8)
    }

    /// The bits of a code's last byte that are not padding.
    pub(crate) fn last_byte(self) -> u8 {
        0xFF << (8 * self.bytes() - self.bits())
    }

    /// The distance between two codes whose padding bits may be set.
    pub(crate) fn distance(self, tier: Tier, a: &[u8], b: &[u8]) -> u32 {
        let last = self.bytes() - 1;
        gather::distance(tier, a, b) - ((a[last] ^ b[last]) & !self.last_byte()).count_ones()
    }

    /// The rows in the caller's argument `name`. Their padding bits may be set.
    pub(crate) fn rows<'a>(self, codes: &'a [u8], name: &str) -> Result<Run<'a>> {
        let (found, bytes, bits) = (codes.len(), self.bytes(), self.bits());
        if !found.is_multiple_of(bytes) {
            return Err(invalid!(
                "{name}: found {found} bytes, expected a multiple of {bytes} for codes of {bits} bits"
            ));
        }
        Ok(Run::new(codes, bytes))
    }

    /// A copy of these codes for the kernels, with the padding cleared.
    pub(crate) fn queries(self, codes: &[u8]) -> Queries {
        Queries::new(
            codes.chunks_exact(self.bytes()),
            self.bytes(),
            self.last_byte(),
        )
    }
}

/// Rows of [`Width::bytes`] bytes whose padding bits are clear, so kernels compare whole bytes.
#[derive(Clone)]
pub(crate) struct Packed {
    width: Width,
    bytes: Column<u8>,
}

impl Packed {
    pub(crate) fn new(width: Width) -> Self {
        Self {
            width,
            bytes: Column::default(),
        }
    }

    /// A copy of whole rows.
    pub(crate) fn from_codes(width: Width, codes: &[u8]) -> Result<Self> {
        let mut packed = Self::new(width);
        packed.reserve(codes.len() / width.bytes())?;
        packed.extend(codes);
        Ok(packed)
    }

    pub(crate) fn width(&self) -> Width {
        self.width
    }

    pub(crate) fn len(&self) -> usize {
        self.bytes.len() / self.width.bytes()
    }

    #[inline]
    pub(crate) fn view(&self) -> View<'_, u8> {
        self.bytes.view()
    }

    #[inline]
    pub(crate) fn row(&self, row: usize) -> &[u8] {
        self.view().row(row, self.width.bytes())
    }

    /// The rows in `range` that exist, as two runs (the second is often empty), each with its first row.
    #[inline]
    pub(crate) fn runs(&self, range: std::ops::Range<usize>) -> [(usize, Run<'_>); 2] {
        let [head, tail] = self
            .view()
            .parts()
            .map(|part| Run::new(part, self.width.bytes()));
        let second = range.start.max(head.len());
        [
            (range.start, head.part(range.start, range.len())),
            (
                second,
                tail.part(second - head.len(), range.end.saturating_sub(second)),
            ),
        ]
    }

    /// Makes room, so that [`Self::extend`] cannot fail.
    pub(crate) fn reserve(&mut self, rows: usize) -> Result<()> {
        self.bytes
            .reserve(rows.saturating_mul(self.width.bytes()), "the codes")
    }

    /// Appends whole rows, and clears their padding.
    pub(crate) fn extend(&mut self, codes: &[u8]) {
        let (before, stride, last) = (
            self.bytes.tail_mut().len(),
            self.width.bytes(),
            self.width.last_byte(),
        );
        self.bytes.extend_from_slice(codes);
        if last != 0xFF {
            self.bytes.tail_mut()[before..]
                .chunks_exact_mut(stride)
                .for_each(|row| row[stride - 1] &= last);
        }
    }

    /// A copy of the given rows, in their order.
    pub(crate) fn select(&self, rows: &[u32]) -> Result<Self> {
        Ok(Self {
            width: self.width,
            bytes: self.bytes.select(rows, self.width.bytes(), "the codes")?,
        })
    }

    pub(crate) fn write(&self, writer: &mut Writer<'_>, name: &str) -> Result<()> {
        writer.column(name, &self.bytes)
    }

    pub(crate) fn read(reader: &Reader<'_>, name: &str, width: Width, rows: usize) -> Result<Self> {
        Ok(Self {
            width,
            bytes: reader.matrix(name, rows, width.bytes())?,
        })
    }
}
