//! What is known about the rows of a file, from the file and from outside it.

use super::reading::{Reading, Shape};
use crate::input::options::ReadOptions;
use crate::input::table::facts::Facts;
use crate::input::table::{About, Column};

/// Everything that bears on the reading of a column.
pub(crate) struct Evidence<'a> {
    /// Of one column, or of several with a number each.
    pub(crate) facts: Vec<&'a Facts>,
    pub(crate) column: &'a Column,
    pub(crate) about: &'a About,
    pub(crate) options: &'a ReadOptions,
    /// The reading of the rows that these will be compared with.
    pub(crate) partner: Option<Reading>,
}

impl Evidence<'_> {
    /// The width that the user or the file's own header states.
    pub(crate) fn stated_bits(&self) -> Option<usize> {
        self.options.bits.or(self.about.bits)
    }

    /// The width that the codes are expected to have.
    pub(crate) fn bits(&self) -> Option<usize> {
        self.stated_bits().or_else(|| match self.partner?.shape {
            Shape::Codes(bits) => Some(bits),
            Shape::Vectors(_) => None,
        })
    }

    pub(crate) fn wants_vectors(&self) -> Option<bool> {
        let codes = self.stated_bits().is_some() || self.options.int8.is_some();
        let partner = self
            .partner
            .map(|partner| matches!(partner.shape, Shape::Vectors(_)));
        self.options.vectors.or(codes.then_some(false)).or(partner)
    }
}
