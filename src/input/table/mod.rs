//! The one form that every format takes: named columns of cells.

pub(crate) mod hex;
pub(crate) mod names;
pub(crate) mod numbers;
pub(crate) mod token;

mod cell;
pub(crate) mod facts;
pub(crate) mod repeats;
mod survey;

pub(crate) use self::cell::{Cell, Grid, Place, Visit, Visitor, quote};
use self::facts::Facts;
use self::names::Role;
use self::repeats::{Gather, NameHashes};
use self::survey::Survey;
use crate::support::Result;

/// How a column's cells stand for labels.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Spelling {
    #[default]
    Plain,
    /// Sixteen bytes, which people know as hex with dashes.
    Uuid,
    /// Text with the backslash escapes of PostgreSQL's `COPY`.
    Escaped,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Column {
    /// `None` in a table that has no header.
    pub(crate) name: Option<String>,
    /// The width of the column's integers, if the file declares one.
    pub(crate) integer_bits: Option<usize>,
    /// The numbers in each of the column's lists, if the file declares that.
    pub(crate) list_len: Option<usize>,
    /// Whether the file declares the items of its lists to be booleans.
    pub(crate) booleans: bool,
    /// Whether it declares them to be integers of 16 or 32 bits, which cells hold as 64.
    pub(crate) narrow_items: bool,
    /// Whether this is a RangeIndex of pandas, which the file describes but does not store.
    pub(crate) range_index: bool,
    /// Whether its values come from the names of folders, as in `day=3`.
    pub(crate) partition: bool,
    pub(crate) spelling: Spelling,
    /// In a folder, the first part that does not have the column.
    pub(crate) absent_from: Option<String>,
}

impl Column {
    pub(crate) fn named(name: impl Into<String>) -> Self {
        Self {
            name: Some(name.into()),
            ..Self::default()
        }
    }
}

/// What a file's format says about it.
#[derive(Clone, Debug, Default)]
pub(crate) struct About {
    /// The format, for people.
    pub(crate) format: String,
    pub(crate) notes: Vec<String>,
    /// The width of the codes.
    pub(crate) bits: Option<usize>,
    /// The first column holds the rows and the second, if any, their labels.
    pub(crate) fixed_columns: bool,
    /// Hex is in the bit order of FPS.
    pub(crate) fps: bool,
    /// Bytes are vectors unless the user says otherwise.
    pub(crate) byte_vectors: bool,
    /// The columns that cannot be read, by name, and why. That matters only if one is needed.
    pub(crate) unreadable: Vec<(String, String)>,
}

pub(crate) trait Table {
    fn about(&self) -> &About;

    /// The columns. A format with no schema knows them all only after a scan.
    fn columns(&self) -> &[Column];

    /// Visits every row, and puts its place in front of any error. With `wanted`, the cells of
    /// other columns may be given as missing.
    fn scan(&mut self, wanted: Option<&[usize]>, visit: &mut Visit<'_>) -> Result<()>;

    /// The facts about each column.
    fn survey(&mut self) -> Result<Vec<Facts>> {
        let mut survey = Survey {
            names: likeliest_of_rival_labels(self.columns()).map(Gather::new),
            ..Survey::default()
        };
        self.scan(None, &mut survey)?;
        let Survey {
            mut facts,
            rows,
            names,
        } = survey;
        facts.resize_with(self.columns().len(), Facts::default);
        facts.iter_mut().for_each(|facts| facts.rows = rows);
        if let Some(Gather { column, names }) = names {
            facts[column].names = Some(names);
        }
        Ok(facts)
    }

    /// The names in a column, without those that are missing. It takes a pass of its own.
    fn names_in(&mut self, column: usize) -> Result<NameHashes> {
        let mut gather = Gather::new(column);
        self.scan(Some(&[column]), &mut gather)?;
        Ok(gather.names)
    }
}

/// Of several columns that are named as labels are, the one that will probably be checked for
/// repeats. Gathering its names in the first pass saves another.
fn likeliest_of_rival_labels(columns: &[Column]) -> Option<usize> {
    let rank = |(column, at): (&Column, usize)| match names::role(column.name.as_deref()?) {
        Role::Label(rank) => Some((rank, at)),
        _ => None,
    };
    let rivals: Vec<_> = columns.iter().zip(0..).filter_map(rank).collect();
    rivals
        .iter()
        .min()
        .filter(|_| rivals.len() > 1)
        .map(|&(_, at)| at)
}
