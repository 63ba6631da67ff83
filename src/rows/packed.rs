//! Rows of one width, packed one after the other: bit codes, or the bytes of real vectors.

use std::ops::Range;

use crate::kernel::{Queries, Run, gather};
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, Tier, invalid, work};

/// The widest code, in bits.
pub(crate) const MAX_BITS: usize = 1 << 16;

/// A checked number of bits a row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Width(u32);

impl Width {
    pub(crate) fn new(bits: usize) -> Result<Self> {
        match bits {
            1..=MAX_BITS => Ok(Self(bits as u32)),
            _ => Err(invalid!("bits: found {bits}, expected 1 to {MAX_BITS}")),
        }
    }

    /// The width of a vector of `f32` whose dimension has been checked.
    pub(crate) fn of_floats(dim: usize) -> Self {
        Self(32 * dim as u32)
    }

    /// The width of a row of a compact store.
    pub(crate) fn of_bytes(bytes: usize) -> Self {
        Self(8 * bytes as u32)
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
        let found = codes.len();
        let bytes = self.bytes();
        let bits = self.bits();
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
    pub(crate) fn bytes(&self) -> &[u8] {
        self.bytes.as_slice()
    }

    /// The values of rows that are vectors of `f32`.
    #[inline]
    pub(crate) fn floats(&self) -> &[f32] {
        // An empty column need not be aligned.
        if self.bytes.is_empty() {
            &[]
        } else {
            bytemuck::cast_slice(self.bytes())
        }
    }

    #[inline]
    pub(crate) fn row(&self, row: usize) -> &[u8] {
        let stride = self.width.bytes();
        &self.bytes()[row * stride..][..stride]
    }

    /// Each of the rows, which must not be mapped, for changing.
    pub(crate) fn rows_mut(&mut self) -> impl Iterator<Item = &mut [u8]> {
        self.bytes.as_mut_slice().chunks_mut(self.width.bytes())
    }

    /// All the rows, as the kernels take them.
    #[inline]
    pub(crate) fn run(&self) -> Run<'_> {
        Run::new(self.bytes(), self.width.bytes())
    }

    /// Makes room, so that [`Self::extend`] cannot fail.
    pub(crate) fn reserve(&mut self, rows: usize) -> Result<()> {
        self.bytes
            .reserve(rows.saturating_mul(self.width.bytes()), "the rows")
    }

    /// Appends whole rows, and clears their padding.
    pub(crate) fn extend(&mut self, rows: &[u8]) {
        let before = self.bytes.len();
        self.bytes.extend_from_slice(rows);
        let last = self.width.last_byte();
        if last != 0xFF {
            let stride = self.width.bytes();
            let added = &mut self.bytes.as_mut_slice()[before..];
            added
                .chunks_exact_mut(stride)
                .for_each(|row| row[stride - 1] &= last);
        }
    }

    /// A copy of these rows, whose padding is clear.
    pub(crate) fn collect<'a>(
        width: Width,
        rows: impl ExactSizeIterator<Item = &'a [u8]>,
    ) -> Result<Self> {
        let mut packed = Self::new(width);
        packed.reserve(rows.len())?;
        let between_checks = ((4 << 20) / width.bytes()).next_power_of_two();
        for (number, row) in (1..).zip(rows) {
            if number & (between_checks - 1) == 0 {
                work::check()?;
            }
            packed.bytes.extend_from_slice(row);
        }
        Ok(packed)
    }

    /// A copy of the given rows, in their order.
    pub(crate) fn select(&self, rows: &[u32]) -> Result<Self> {
        let all = self.run();
        Self::collect(self.width, rows.iter().map(|&row| all.row(row as usize)))
    }

    /// Some of the rows: in place if they are mapped.
    pub(crate) fn slice(&self, rows: Range<usize>) -> Self {
        let stride = self.width.bytes();
        Self {
            width: self.width,
            bytes: self.bytes.slice(rows.start * stride..rows.end * stride),
        }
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
