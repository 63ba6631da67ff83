//! Text whose fields hold prose: CSV and TSV with a header, or a document on each line.
//!
//! The reader of codes looks for titles, comments and footers, which prose could resemble. Here the
//! first line is the header, and every other is a row.

use super::encoding::BOM;
use super::header;
use super::split::{Dialect, Quotes, Surplus};
use crate::input::error::{SKIP_ADVICE, bad_file};
use crate::input::formats::source::{BLOCK, LONGEST_LINE, Source, line_too_long};
use crate::input::options::{Format, ReadOptions};
use crate::input::table::{About, Cell, Column, Place, Table, Visit};
use crate::support::Result;

struct Prose {
    source: Source,
    about: About,
    columns: Vec<Column>,
    dialect: Dialect,
    has_header: bool,
    skip_bad_rows: bool,
}

/// Whether each line is one document: the file is not called a table, and its one column is asked
/// for.
pub(super) fn is_plain(format: Format, options: &ReadOptions) -> bool {
    format == Format::Text && options.column.as_deref() == Some("1")
}

pub(super) fn open(
    source: Source,
    format: Format,
    options: &ReadOptions,
    about: About,
) -> Result<Box<dyn Table>> {
    let head = source.head(BLOCK)?;
    let newline = if head.contains(&b'\r') && !head.contains(&b'\n') {
        b'\r'
    } else {
        b'\n'
    };
    let first_line = head.split(|&byte| byte == newline).next().unwrap_or(&head);
    let count = |delimiter: &u8| memchr::memchr_iter(*delimiter, first_line).count();
    let delimiter = match format {
        Format::Tsv => b'\t',
        // Of those that tie, the last is taken.
        _ => b"|;\t,".iter().copied().max_by_key(count).unwrap_or(b','),
    };
    let plain = is_plain(format, options);
    let dialect = Dialect {
        delimiter,
        extra: None,
        newline,
        quotes: match delimiter {
            _ if plain => Quotes::Never,
            b'\t' => Quotes::WhereNeeded,
            _ => Quotes::Always,
        },
        surplus: if plain {
            Surplus::InLast(1)
        } else {
            Surplus::Split
        },
    };
    let has_header = options.header.unwrap_or(!plain);
    let mut cells = Vec::new();
    dialect.split(&head, true, &mut cells);
    let column = |cell: &Cell<'_>| Column {
        name: has_header.then(|| header::name(cell.as_text())),
        ..Column::default()
    };
    Ok(Box::new(Prose {
        source,
        about,
        columns: cells.iter().map(column).collect(),
        dialect,
        has_header,
        skip_bad_rows: options.skip_bad_rows,
    }))
}

impl Prose {
    fn visit_row(&self, cells: &[Cell<'_>], place: Place, visit: &mut Visit<'_>) -> Result<()> {
        let expected = self.columns.len();
        if cells.len() == expected {
            return visit.show(cells, place);
        }
        if !self.skip_bad_rows {
            let found = cells.len();
            return Err(bad_file!(
                "{place}: found {found} fields, expected {expected}; {SKIP_ADVICE}"
            ));
        }
        let bad = Cell::Other("a line with another number of fields");
        visit.show(&vec![bad; expected], place)
    }
}

impl Table for Prose {
    fn about(&self) -> &About {
        &self.about
    }

    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn scan(&mut self, _: Option<&[usize]>, visit: &mut Visit<'_>) -> Result<()> {
        let mut line = 1;
        self.source.for_each_block(0, |block, last| {
            let mut rest = block;
            let mut cells = Vec::new();
            while !rest.is_empty() {
                let record = self.dialect.split(rest, last, &mut cells);
                if record.as_ref().map_or(rest.len(), |record| record.len) >= LONGEST_LINE {
                    return Err(line_too_long().at(Place::Line(line)));
                }
                let Some(record) = record else { break };
                let (text, after) = rest.split_at(record.len);
                let is_header = line == 1 && self.has_header;
                // In a single column, an empty line is an empty text.
                let is_blank =
                    text == BOM || text.trim_ascii().is_empty() && cells.len() < self.columns.len();
                if !is_header && !is_blank {
                    self.visit_row(&cells, Place::Line(line), visit)?;
                }
                rest = after;
                line += record.lines;
            }
            Ok(block.len() - rest.len())
        })
    }
}
