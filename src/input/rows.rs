//! What a reader returns: codes or vectors, and their labels.

use std::fmt;
use std::ops::Range;

use half::f16;

use crate::rows::Vectors;

/// The numbers of all the rows, one row after another. Vectors keep the file's type where they can.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Values {
    /// Packed codes, with their padding bits cleared.
    Codes(Vec<u8>),
    /// Vectors of `f32`.
    F32(Vec<f32>),
    /// Vectors of `f64`. Numbers in text are read as these.
    F64(Vec<f64>),
    /// Vectors of 16-bit floats.
    F16(Vec<f16>),
    /// Vectors of unsigned bytes.
    U8(Vec<u8>),
    /// Vectors of signed bytes.
    I8(Vec<i8>),
}

/// Labels, joined in one string.
#[derive(Clone, Default)]
pub(crate) struct Labels {
    pub(crate) text: String,
    pub(crate) ends: Vec<u64>,
}

/// The rows of a file.
#[derive(Clone)]
pub struct Rows {
    pub(super) len: usize,
    pub(super) width: usize,
    pub(super) values: Values,
    pub(crate) labels: Option<Labels>,
    pub(super) description: String,
    pub(super) notes: Vec<String>,
    /// How many of the file's rows come before these, if these are a batch.
    pub(super) first: u64,
    pub(super) skipped: Vec<u64>,
    pub(super) columns: Vec<String>,
}

impl Rows {
    pub(crate) fn new(len: usize, width: usize, values: Values, labels: Option<Labels>) -> Self {
        Self {
            len,
            width,
            values,
            labels,
            description: String::new(),
            notes: Vec::new(),
            first: 0,
            skipped: Vec::new(),
            columns: Vec::new(),
        }
    }

    /// How many rows there are.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether there are no rows.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bits in a code, or `None` if the rows are vectors.
    pub fn bits(&self) -> Option<usize> {
        self.codes().map(|_| self.width)
    }

    /// The values in a vector, or `None` if the rows are codes.
    pub fn dim(&self) -> Option<usize> {
        self.codes().is_none().then_some(self.width)
    }

    /// The packed codes, or `None` if the rows are vectors.
    pub fn codes(&self) -> Option<&[u8]> {
        match &self.values {
            Values::Codes(codes) => Some(codes),
            _ => None,
        }
    }

    /// The vectors, or `None` if the rows are codes.
    pub fn vectors(&self) -> Option<Vectors<'_>> {
        self.some_vectors(0..self.len)
    }

    pub(crate) fn some_vectors(&self, rows: Range<usize>) -> Option<Vectors<'_>> {
        let range = rows.start * self.width..rows.end * self.width;
        let vectors: Vectors<'_> = match &self.values {
            Values::Codes(_) => return None,
            Values::F32(values) => values[range].into(),
            Values::F64(values) => values[range].into(),
            Values::F16(values) => values[range].into(),
            Values::U8(values) => values[range].into(),
            Values::I8(values) => values[range].into(),
        };
        Some(vectors.with_dim(self.width).numbered_from(rows.start))
    }

    /// The codes or vectors, without a copy.
    pub fn into_values(self) -> Values {
        self.values
    }

    /// Whether the file has labels.
    pub fn has_labels(&self) -> bool {
        self.labels.is_some()
    }

    /// A row's label, which is empty if the file leaves it out. `None` if the file has no labels,
    /// or there is no such row.
    pub fn label(&self, row: usize) -> Option<&str> {
        let Labels { text, ends } = self.labels.as_ref()?;
        let end = *ends.get(row)?;
        text.get(row.checked_sub(1).map_or(0, |before| ends[before]) as usize..end as usize)
    }

    /// The rows that [`ReadOptions::skip_bad_rows`](super::ReadOptions::skip_bad_rows) left out, by
    /// their numbers from 0 among all the rows of the file.
    pub fn skipped(&self) -> &[u64] {
        &self.skipped
    }

    /// The names of the columns that hold the rows, in the order of a row's values. Empty if they
    /// have none.
    ///
    /// Rows of two files can be compared only if the same names are in the same order.
    pub fn columns(&self) -> &[String] {
        &self.columns
    }

    /// The number of each row in its file, in which skipped rows count too.
    #[cfg(feature = "cli")]
    pub(crate) fn numbers(&self) -> impl Iterator<Item = u64> {
        let mut skipped = self.skipped.iter().peekable();
        (self.first..)
            .filter(move |number| skipped.next_if_eq(&number).is_none())
            .take(self.len)
    }

    /// How the file was read, for people. The wording may change between releases.
    pub fn description(&self) -> &str {
        &self.description
    }

    /// Guesses that the user should hear of, such as a code page or a skipped title.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }
}

impl fmt::Debug for Rows {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rows")
            .field("len", &self.len)
            .field(
                if self.codes().is_some() {
                    "bits"
                } else {
                    "dim"
                },
                &self.width,
            )
            .field("description", &self.description)
            .finish_non_exhaustive()
    }
}
