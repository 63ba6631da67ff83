//! Reads columns that are neither codes nor vectors: documents, and the values that rows are ranked
//! by.

use std::cmp::Ordering;

use super::decode::push_label;
use super::error::{SKIP_ADVICE, bad_file};
use super::formats::excerpt::Original;
use super::infer::columns::Columns;
use super::rows::Labels;
use super::table::names::{self, ID, Role};
use super::table::numbers::Number;
use super::table::token::{Token, classify};
use super::table::{Cell, Place, Spelling, Table, Visitor};
use crate::support::{Error, ErrorKind, Result, memory};

/// The rows that are read to learn the keys of JSON, before all of them are.
const GLANCE: usize = 1000;

/// A table, open for its columns to be read by name.
pub(crate) struct Sheet<'a> {
    original: &'a Original,
    table: Box<dyn Table>,
    is_empty: bool,
}

/// One row of a corpus.
pub(crate) struct Document<'a> {
    /// `None` if the row is bad, and bad rows are to be skipped.
    pub(crate) text: Option<&'a str>,
    /// Empty if it has none.
    pub(crate) label: &'a str,
}

impl<'a> Sheet<'a> {
    pub(crate) fn open(original: &'a Original) -> Result<Self> {
        let open = || {
            let mut table = original.table()?;
            let mut rows = 0;
            let glance = table.scan(Some(&[0]), &mut |_: &[Cell<'_>]| {
                rows += 1;
                match rows {
                    GLANCE => Err(Error::new(ErrorKind::Interrupted, "enough rows")),
                    _ => Ok(()),
                }
            });
            if rows < GLANCE {
                glance?;
            }
            Ok(Self {
                original,
                table,
                is_empty: rows == 0,
            })
        };
        open().map_err(|error: Error| error.at(&original.name))
    }

    /// Guesses that the user should hear of.
    pub(crate) fn notes(&self) -> impl Iterator<Item = String> {
        let notes = self.table.about().notes.iter();
        notes.map(|note| format!("{}: {note}", self.original.name))
    }

    /// The column that the option `flag` names.
    fn column(&mut self, name: &str, flag: &str) -> Result<usize> {
        let find = |table: &dyn Table| {
            let columns = table.columns();
            Columns {
                columns,
                facts: &[],
            }
            .find(name, flag)
        };
        find(&*self.table).or_else(|_| {
            // A key of JSON, or a column of a folder, may first appear far down.
            self.table.scan(Some(&[0]), &mut |_: &[Cell<'_>]| Ok(()))?;
            find(&*self.table)
        })
    }

    /// The column that the options name for labels, or else one whose name says that it identifies
    /// rows.
    fn label_column(&mut self, text: usize) -> Result<Option<usize>> {
        let options = self.original.options();
        if let Some(name) = &options.label {
            match self.column(name, "--label") {
                Err(_) if options.optional_label => {}
                found => return found.map(Some),
            }
        }
        let columns = self.table.columns().iter().enumerate();
        let claims = columns.filter_map(|(at, column)| match names::role(column.name.as_ref()?) {
            // In a corpus, "label" is a class, and an id is surer than an address to be unique.
            Role::Label(rank @ 1..=ID) if at != text => Some((ID - rank, at)),
            _ => None,
        });
        Ok(claims
            .min()
            .map(|(_, at)| at)
            .filter(|_| !options.no_labels))
    }

    /// Shows `visit` each row's text. A missing one is empty. Returns a note on the rows that were
    /// skipped.
    pub(crate) fn for_each_document(
        &mut self,
        column: &str,
        visit: &mut dyn FnMut(Document<'_>) -> Result<()>,
    ) -> Result<Option<String>> {
        let original = self.original;
        let mut read = || {
            if self.is_empty {
                return Ok(None);
            }
            let text = self.column(column, "--text")?;
            let label = self.label_column(text)?;
            let mut documents = Documents {
                text,
                label: label.map(|at| (at, self.table.columns()[at].spelling)),
                is_label_asked: original.options().label.is_some(),
                skip_bad_rows: original.options().skip_bad_rows,
                labels: Labels::default(),
                skipped: 0,
                first_fault: None,
                visit,
            };
            let wanted: Vec<usize> = [text].into_iter().chain(label).collect();
            self.table.scan(Some(&wanted), &mut documents)?;
            let name = &original.name;
            let count = documents.skipped;
            let rows = if count == 1 { "row" } else { "rows" };
            let note = |fault| format!("{name}: skipped {count} bad {rows}; the first is {fault}");
            Ok(documents.first_fault.map(note))
        };
        read().map_err(|error: Error| error.at(&original.name))
    }

    /// A number for each row that is higher the more it is preferred: for its greater value in
    /// `column`, or its lesser. Rows with no value come last.
    pub(crate) fn preferences(&mut self, column: &str, greatest: bool) -> Result<Vec<f64>> {
        let name = &self.original.name;
        let values = self.values(column).map_err(|error| error.at(name))?;
        let mut order = Vec::new();
        memory::reserve(&mut order, values.len(), "--keep")?;
        order.extend((0..values.len()).filter(|&row| values[row] != Value::Missing));
        order.sort_unstable_by(|&a, &b| {
            values[a].partial_cmp(&values[b]).unwrap_or(Ordering::Equal)
        });
        if !greatest {
            order.reverse();
        }
        let mut preferences = memory::zeroed(values.len(), "--keep")?;
        for (rank, same) in (1_u64..).zip(order.chunk_by(|&a, &b| values[a] == values[b])) {
            same.iter().for_each(|&row| preferences[row] = rank as f64);
        }
        Ok(preferences)
    }

    fn values(&mut self, column: &str) -> Result<Vec<Value>> {
        let mut values = Vec::new();
        if self.is_empty {
            return Ok(values);
        }
        let at = self.column(column, "--keep")?;
        let skip_bad_rows = self.original.options().skip_bad_rows;
        let mut is_text = None;
        let mut is_foreign = false;
        let scanned = self.table.scan(Some(&[at]), &mut |cells: &[Cell<'_>]| {
            let cell = cells.get(at).unwrap_or(&Cell::Missing);
            is_foreign = matches!(cell, Cell::Other(what) if what.starts_with("a type"));
            let value = match Value::of(cell) {
                Some(value) => value,
                None if skip_bad_rows && !is_foreign => Value::Missing,
                None => {
                    return Err(bad_file!(
                        "--keep: found {cell}, expected a number, a time or text"
                    ));
                }
            };
            let own = matches!(value, Value::Text(_));
            if value != Value::Missing && *is_text.get_or_insert(own) != own {
                let expected = if own { "a number" } else { "text" };
                return Err(bad_file!(
                    "--keep: found {cell}, expected {expected} as in the rows before"
                ));
            }
            memory::push(&mut values, value, "--keep")
        });
        if !is_foreign {
            return scanned.map(|()| values);
        }
        // Times are of no use as rows or labels, so the table does not make cells of them.
        values.clear();
        let name = self.table.columns()[at].name.clone().unwrap_or_default();
        self.original.for_each_time(&name, &mut |time| {
            memory::push(
                &mut values,
                time.map_or(Value::Missing, Value::integer),
                "--keep",
            )
        })?;
        Ok(values)
    }
}

/// What rows are ranked by. Text is compared byte by byte, which suits dates such as 2024-05-31.
#[derive(PartialEq, PartialOrd)]
enum Value {
    Missing,
    /// The nearest float, and what a large integer has beyond it.
    Number(f64, f64),
    Text(Box<[u8]>),
}

impl Value {
    fn of(cell: &Cell<'_>) -> Option<Self> {
        let number = match cell {
            Cell::Missing => return Some(Self::Missing),
            Cell::Number(number) => *number,
            Cell::Literal(text) if text.starts_with(b"[") => return None,
            Cell::Text(text) | Cell::Literal(text) => match classify(text) {
                Token::Missing => return Some(Self::Missing),
                token => match token.number() {
                    Some(number) => number,
                    None => return Some(Self::Text(text[..].into())),
                },
            },
            Cell::Bytes(bytes) => return Some(Self::Text((*bytes).into())),
            Cell::List(_) | Cell::Other(_) => return None,
        };
        Some(match number {
            Number::Integer(integer) => Self::integer(integer),
            Number::Real(real) if real.is_nan() => Self::Missing,
            Number::Real(real) => Self::Number(real, 0.0),
        })
    }

    fn integer(integer: i128) -> Self {
        let nearest = integer as f64;
        Self::Number(nearest, (integer - nearest as i128) as f64)
    }
}

/// Turns rows of cells into documents.
struct Documents<'v> {
    text: usize,
    label: Option<(usize, Spelling)>,
    is_label_asked: bool,
    skip_bad_rows: bool,
    /// Holds the label of the row in hand.
    labels: Labels,
    skipped: usize,
    first_fault: Option<Error>,
    visit: &'v mut dyn FnMut(Document<'_>) -> Result<()>,
}

impl Documents<'_> {
    fn read<'c>(&mut self, cells: &'c [Cell<'_>]) -> Result<&'c str> {
        let cell = |at: usize| cells.get(at).unwrap_or(&Cell::Missing);
        let bytes = match cell(self.text) {
            Cell::Missing => &[][..],
            Cell::Text(text) => text,
            Cell::Bytes(bytes) => bytes,
            other => return Err(bad_file!("found {other}, expected text")),
        };
        let text = str::from_utf8(bytes)
            .map_err(|_| bad_file!("found bytes that are not UTF-8, expected text"))?;
        if let Some((at, spelling)) = self.label {
            let pushed = push_label(&mut self.labels, cell(at), spelling);
            if self.is_label_asked {
                pushed?;
            }
        }
        Ok(text)
    }
}

impl Visitor for Documents<'_> {
    fn row(&mut self, cells: &[Cell<'_>], place: Place) -> Result<()> {
        self.labels.text.clear();
        self.labels.ends.clear();
        let text = match self.read(cells) {
            Ok(text) => Some(text),
            Err(error) if error.kind() != ErrorKind::InvalidFile => return Err(error),
            Err(error) if !self.skip_bad_rows => return Err(bad_file!("{error}; {SKIP_ADVICE}")),
            Err(error) => {
                self.skipped += 1;
                self.first_fault.get_or_insert(error.at(place));
                None
            }
        };
        let label = &self.labels.text;
        (self.visit)(Document { text, label })
    }
}
