//! The one form that every format takes: named columns of cells.

use std::borrow::Cow;
use std::fmt;
use std::ops::Range;

use super::facts::Facts;
use super::names;
use super::numbers::{Number, Numbers};
use crate::support::Result;

#[derive(Clone, Debug, Default)]
pub(super) enum Cell<'a> {
    #[default]
    Missing,
    /// UTF-8, not yet interpreted.
    Text(Cow<'a, [u8]>),
    Bytes(&'a [u8]),
    Number(Number),
    List(Numbers<'a>),
    /// Something that is neither a code nor a label, as a message would call it.
    Other(&'static str),
}

impl<'a> Cell<'a> {
    #[inline]
    pub(super) fn text(text: &'a [u8]) -> Self {
        Self::Text(Cow::Borrowed(text))
    }

    /// The text, or nothing if the cell holds something else.
    pub(super) fn as_text(&self) -> &[u8] {
        if let Self::Text(text) = self {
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
            Self::Missing | Self::Text(_) => f.write_str("no value"),
            Self::Bytes(bytes) => write!(f, "{} bytes", bytes.len()),
            Self::Number(number) => write!(f, "{number}"),
            Self::List(numbers) => write!(f, "{} numbers", numbers.len()),
            Self::Other(what) => f.write_str(what),
        }
    }
}

/// A file's text for a message: in quotes, shortened, with control characters escaped.
pub(super) fn quote(text: impl AsRef<[u8]>) -> String {
    const MOST: usize = 72;
    let text = text.as_ref();
    let shown = String::from_utf8_lossy(&text[..text.len().min(MOST)]);
    format!("{shown:?}{}", if text.len() > MOST { "..." } else { "" })
}

#[derive(Clone, Debug, Default)]
pub(super) struct Column {
    /// `None` in a table that has no header.
    pub(super) name: Option<String>,
    /// The width of the column's integers, if the file declares one.
    pub(super) integer_bits: Option<usize>,
    /// The numbers in each of the column's lists, if the file declares that.
    pub(super) list_len: Option<usize>,
    /// Whether the file declares the items of its lists to be booleans.
    pub(super) booleans: bool,
    /// Whether it declares them to be integers of 16 or 32 bits, which cells hold as 64.
    pub(super) narrow_items: bool,
    /// Whether this is a RangeIndex of pandas, which the file describes but does not store.
    pub(super) range_index: bool,
    /// In a folder, the first part that does not have the column.
    pub(super) absent_from: Option<String>,
}

impl Column {
    pub(super) fn named(name: impl Into<String>) -> Self {
        Self {
            name: Some(name.into()),
            ..Self::default()
        }
    }
}

/// What a file's format says about it.
#[derive(Clone, Debug, Default)]
pub(super) struct About {
    /// The format, for people.
    pub(super) format: String,
    pub(super) notes: Vec<String>,
    /// The width of the codes.
    pub(super) bits: Option<usize>,
    /// The first column holds the rows and the second, if any, their labels.
    pub(super) fixed_columns: bool,
    /// Hex is in the bit order of FPS.
    pub(super) fps: bool,
    /// Bytes are vectors unless the user says otherwise.
    pub(super) byte_vectors: bool,
}

/// Rows of text that have the same number of fields.
pub(super) struct Grid<'a> {
    pub(super) text: &'a [u8],
    /// Where each field lies in the text, row after row.
    pub(super) fields: &'a [Range<usize>],
    /// The fields in a row; at least 1.
    pub(super) width: usize,
}

impl Grid<'_> {
    pub(super) fn len(&self) -> usize {
        self.fields.len() / self.width
    }

    /// Where the fields of a row lie.
    pub(super) fn fields(&self, row: usize) -> impl Iterator<Item = Range<usize>> {
        self.fields[row * self.width..][..self.width]
            .iter()
            .cloned()
    }

    /// Where the fields of a column lie. It must be below the width.
    #[inline]
    pub(super) fn column(&self, column: usize) -> impl Iterator<Item = Range<usize>> {
        self.fields
            .chunks_exact(self.width)
            .map(move |row| row[column].clone())
    }
}

pub(super) trait Visitor {
    /// Takes one row. Its cells are in the order of the columns; those left off the end are missing.
    fn row(&mut self, cells: &[Cell<'_>]) -> Result<()>;

    /// Takes the first rows of a grid, which has some, as [`Self::row`] would, but faster, and returns how many. The
    /// rest then come one by one, so a bad row is simply left for `row` to name.
    fn grid(&mut self, _: &Grid<'_>) -> Result<usize> {
        Ok(0)
    }
}

impl<F: FnMut(&[Cell<'_>]) -> Result<()>> Visitor for F {
    fn row(&mut self, cells: &[Cell<'_>]) -> Result<()> {
        self(cells)
    }
}

pub(super) type Visit<'v> = dyn Visitor + 'v;

pub(super) trait Table {
    fn about(&self) -> &About;

    /// The columns. A format with no schema knows them all only after a scan.
    fn columns(&self) -> &[Column];

    /// Visits every row, and puts its place in front of any error. With `wanted`, the cells of other
    /// columns may be given as missing.
    fn scan(&mut self, wanted: Option<&[usize]>, visit: &mut Visit<'_>) -> Result<()>;

    /// The facts about each column.
    fn survey(&mut self) -> Result<Vec<Facts>> {
        let mut survey = Survey::default();
        self.scan(None, &mut survey)?;
        let Survey { mut facts, rows } = survey;
        facts.resize_with(self.columns().len(), Facts::default);
        facts.iter_mut().for_each(|facts| facts.rows = rows);
        Ok(facts)
    }
}

#[derive(Default)]
struct Survey {
    facts: Vec<Facts>,
    rows: u64,
}

impl Survey {
    #[inline]
    fn first(&mut self, columns: usize) -> &mut [Facts] {
        if self.facts.len() < columns {
            self.facts.resize_with(columns, Facts::default);
        }
        &mut self.facts[..columns]
    }
}

impl Visitor for Survey {
    fn row(&mut self, cells: &[Cell<'_>]) -> Result<()> {
        for (facts, cell) in self.first(cells.len()).iter_mut().zip(cells) {
            let words = facts.text;
            facts.add(cell);
            facts.ends_in_summary =
                facts.text > words && names::statistic(cell.as_text()).is_some();
        }
        self.rows += 1;
        Ok(())
    }

    fn grid(&mut self, grid: &Grid<'_>) -> Result<usize> {
        for (column, facts) in self.first(grid.width).iter_mut().enumerate() {
            facts.add_texts(grid.column(column).map(|field| &grid.text[field]));
            let last = grid.fields[grid.fields.len() - grid.width + column].clone();
            facts.ends_in_summary = names::statistic(&grid.text[last]).is_some();
        }
        self.rows += grid.len() as u64;
        Ok(grid.len())
    }
}
