//! The one form that every format takes: named columns of cells.

use std::borrow::Cow;
use std::fmt;

use super::facts::Facts;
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
        if let Self::Text(text) = self { text } else { b"" }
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
}

impl Column {
    pub(super) fn named(name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..Self::default() }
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

/// Takes one row. Its cells are in the order of the columns; those left off the end are missing.
pub(super) type Visit<'v> = dyn FnMut(&[Cell<'_>]) -> Result<()> + 'v;

pub(super) trait Table {
    fn about(&self) -> &About;

    /// The columns. A format with no schema knows them all only after a scan.
    fn columns(&self) -> &[Column];

    /// Visits every row, and puts its place in front of any error. With `wanted`, the cells of other
    /// columns may be given as missing.
    fn scan(&mut self, wanted: Option<&[usize]>, visit: &mut Visit<'_>) -> Result<()>;

    /// The facts about each column.
    fn survey(&mut self) -> Result<Vec<Facts>> {
        let (mut facts, mut rows) = (Vec::new(), 0);
        self.scan(None, &mut |cells| {
            if facts.len() < cells.len() {
                facts.resize_with(cells.len(), Facts::default);
            }
            facts.iter_mut().zip(cells).for_each(|(facts, cell)| facts.add(cell));
            rows += 1;
            Ok(())
        })?;
        facts.resize_with(self.columns().len(), Facts::default);
        facts.iter_mut().for_each(|facts| facts.rows = rows);
        Ok(facts)
    }
}
