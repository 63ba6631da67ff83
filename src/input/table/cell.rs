//! A cell of a table, and the visitor to which a table shows its rows of cells.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::path::Path;

use super::numbers::{Number, Numbers};
use crate::support::Result;

#[derive(Clone, Debug, Default)]
pub(crate) enum Cell<'a> {
    #[default]
    Missing,
    /// UTF-8, not yet interpreted.
    Text(Cow<'a, [u8]>),
    /// A JSON fraction, boolean or array of numbers, as it is written. It is interpreted as text
    /// is, but it is no document.
    Literal(Cow<'a, [u8]>),
    Bytes(&'a [u8]),
    Number(Number),
    List(Numbers<'a>),
    /// Something that is neither a code nor a label, as a message would call it.
    Other(&'static str),
}

impl<'a> Cell<'a> {
    #[inline]
    pub(crate) fn text(text: &'a [u8]) -> Self {
        Self::Text(Cow::Borrowed(text))
    }

    /// The text, or nothing if the cell holds something else.
    pub(crate) fn as_text(&self) -> &[u8] {
        if let Self::Text(text) | Self::Literal(text) = self {
            text
        } else {
            b""
        }
    }
}

/// The cell as a message shows it after "found".
impl fmt::Display for Cell<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) if !text.is_empty() => f.write_str(&quote(text)),
            Self::Literal(text) => write!(f, "the JSON value {}", quote(text)),
            Self::Missing | Self::Text(_) => f.write_str("no value"),
            Self::Bytes(bytes) => write!(f, "{} bytes", bytes.len()),
            Self::Number(number) => write!(f, "{number}"),
            Self::List(numbers) => write!(f, "{} numbers", numbers.len()),
            Self::Other(what) => f.write_str(what),
        }
    }
}

/// A file's text for a message: in quotes, shortened, with control characters escaped.
pub(crate) fn quote(text: impl AsRef<[u8]>) -> String {
    const MOST: usize = 72;
    let text = text.as_ref();
    let shown = String::from_utf8_lossy(&text[..text.len().min(MOST)]);
    format!("{shown:?}{}", if text.len() > MOST { "..." } else { "" })
}

/// Where a row is in its file.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Place {
    /// From 1.
    Line(u64),
    /// From 0, in a file that has no lines.
    Row(u64),
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(number) => write!(f, "line {number}"),
            Self::Row(number) => write!(f, "row {number}"),
        }
    }
}

/// Rows of text that have the same number of fields.
pub(crate) struct Grid<'a> {
    pub(crate) text: &'a [u8],
    /// Where each field lies in the text, row after row.
    pub(crate) fields: &'a [Range<usize>],
    /// The fields in a row; at least 1.
    pub(crate) width: usize,
}

impl Grid<'_> {
    pub(crate) fn len(&self) -> usize {
        self.fields.len() / self.width
    }

    /// Where the fields of a row lie.
    pub(crate) fn fields(&self, row: usize) -> impl Iterator<Item = Range<usize>> {
        self.fields[row * self.width..][..self.width]
            .iter()
            .cloned()
    }

    /// Where the fields of a column lie. It must be below the width.
    #[inline]
    pub(crate) fn column(&self, column: usize) -> impl Iterator<Item = Range<usize>> {
        self.fields
            .chunks_exact(self.width)
            .map(move |row| row[column].clone())
    }
}

pub(crate) trait Visitor {
    /// Takes one row. Its cells are in the order of the columns; those left off the end are
    /// missing.
    fn row(&mut self, cells: &[Cell<'_>], place: Place) -> Result<()>;

    /// Takes the first rows of a grid, which has some, as [`Self::row`] would, but faster, and
    /// returns how many. The rest then come one by one, so a bad row is simply left for `row` to
    /// name.
    fn grid(&mut self, _: &Grid<'_>) -> Result<usize> {
        Ok(0)
    }

    /// Learns that the rows to come are in this part of a folder.
    fn part(&mut self, _: &Path) {}
}

impl Visit<'_> {
    /// Shows the visitor a row, and puts the row's place in front of any error.
    #[inline]
    pub(crate) fn show(&mut self, cells: &[Cell<'_>], place: Place) -> Result<()> {
        self.row(cells, place).map_err(|error| error.at(place))
    }
}

impl<F: FnMut(&[Cell<'_>]) -> Result<()>> Visitor for F {
    fn row(&mut self, cells: &[Cell<'_>], _: Place) -> Result<()> {
        self(cells)
    }
}

pub(crate) type Visit<'v> = dyn Visitor + 'v;
