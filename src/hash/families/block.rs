//! Brings a caller's rows into the form that a family hashes.

use std::ops::Range;

use super::{Family, Law};
use crate::rows::{Values, VectorRows, Vectors};
use crate::support::{Result, invalid};

/// Checked rows, one after another.
#[derive(Clone, Copy)]
pub(crate) enum Block<'a> {
    /// Packed codes, whose padding bits may be set.
    Codes(&'a [u8]),
    /// Finite values. For the families of the angle, each row has length 1.
    Reals(&'a [f32]),
}

impl Block<'_> {
    pub(crate) fn len(self, law: &Law) -> usize {
        match self {
            Block::Codes(codes) => codes.len() / law.row_items(),
            Block::Reals(values) => values.len() / law.row_items(),
        }
    }

    pub(crate) fn slice(self, law: &Law, rows: Range<usize>) -> Self {
        let items = rows.start * law.row_items()..rows.end * law.row_items();
        match self {
            Block::Codes(codes) => Block::Codes(&codes[items]),
            Block::Reals(values) => Block::Reals(&values[items]),
        }
    }

    pub(crate) fn row(self, law: &Law, row: usize) -> Self {
        self.slice(law, row..row + 1)
    }

    /// A copy of the given rows, kept in `buffers`.
    pub(crate) fn pick<'b>(
        self,
        law: &Law,
        rows: &[usize],
        buffers: &'b mut (Vec<u8>, Vec<f32>),
    ) -> Block<'b> {
        let (codes, values) = buffers;
        codes.clear();
        values.clear();
        for &row in rows {
            match self.row(law, row) {
                Block::Codes(code) => codes.extend_from_slice(code),
                Block::Reals(vector) => values.extend_from_slice(vector),
            }
        }
        if let Block::Codes(_) = self {
            Block::Codes(codes)
        } else {
            Block::Reals(values)
        }
    }
}

impl Law {
    /// How many bytes a code has, or how many values a vector.
    pub(crate) fn row_items(&self) -> usize {
        if self.family() == Family::Bits {
            self.dim().div_ceil(8)
        } else {
            self.dim()
        }
    }

    /// Checks the type and shape of the argument `name`.
    pub(crate) fn rows<'a>(&self, rows: Vectors<'a>, name: &'static str) -> Result<VectorRows<'a>> {
        let rows = rows.rows(self.row_items(), name)?;
        if self.family() == Family::Bits && !matches!(rows.values(), Values::U8(_)) {
            return Err(invalid!(
                "{name}: found numbers, but the bits family takes packed codes as u8"
            ));
        }
        Ok(rows)
    }

    /// Checks the values of what [`Self::rows`] gave, and converts them in `buffer` if need be.
    pub(crate) fn block<'a>(
        &self,
        rows: VectorRows<'a>,
        buffer: &'a mut Vec<f32>,
    ) -> Result<Block<'a>> {
        match (self.family(), rows.values()) {
            (Family::Bits, Values::U8(codes)) => Ok(Block::Codes(codes)),
            (family, _) if family.is_angular() => {
                buffer.clear();
                rows.append_units(buffer)?;
                Ok(Block::Reals(buffer))
            }
            _ => rows.to_f32(buffer).map(Block::Reals),
        }
    }

    /// How many rows to hash together, so that they stay in the cache.
    pub(crate) fn block_rows(&self) -> usize {
        ((1 << 14) / self.row_items()).clamp(4, 64)
    }
}
