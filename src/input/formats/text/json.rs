//! JSON Lines: an object or an array on each line. One array of them all is read too, and so is
//! one object in any of the shapes that `json_shapes` knows.

use std::borrow::Cow;

use hashbrown::HashMap;
use memchr::{memchr, memchr_iter};
use serde_json::value::RawValue;

use super::encoding::BOM;
use super::json_shapes::{self, MOST_KEYS, NamedCells, Shape};
use super::json_values::{Member, Members, cell, key_text, not_json, string, without_non_finite};
use crate::input::error::{SKIP_ADVICE, bad_file};
use crate::input::formats::source::{LONGEST_LINE, Source, line_too_long};
use crate::input::options::ReadOptions;
use crate::input::table::{About, Cell, Column, Place, Table, Visit};
use crate::support::Result;

/// Whether the text is JSON. Unless it is `named` so, its whole first line must be.
pub(super) fn resembles(head: &[u8], named: bool) -> bool {
    let text = head.strip_prefix(BOM).unwrap_or(head).trim_ascii_start();
    let line = text
        .split(|byte| b"\r\n".contains(byte))
        .next()
        .unwrap_or(text);
    let object = text.starts_with(b"{") && text[1..].trim_ascii_start().starts_with(b"\"");
    let array = text.starts_with(b"[")
        && (named
            || serde_json::from_slice::<&RawValue>(line).map_or_else(
                |error| {
                    error.is_eof()
                        || memchr::memmem::find(line, b"NaN").is_some() && line.ends_with(b"]")
                },
                |_| true,
            ));
    // A line above the JSON, such as a comment, is then named as the fault.
    let mut first_lines = text.split(|&byte| byte == b'\n').take(3);
    object || array || named && first_lines.any(|line| line.starts_with(b"{"))
}

pub(super) fn open(
    source: Source,
    mut about: About,
    options: &ReadOptions,
) -> Result<Box<dyn Table>> {
    about.format.insert_str(0, "JSON Lines");
    Ok(Box::new(JsonLines {
        source: without_non_finite(source)?,
        about,
        columns: Vec::new(),
        places: HashMap::new(),
        skip_bad_rows: options.skip_bad_rows,
    }))
}

struct JsonLines {
    source: Source,
    about: About,
    columns: Vec<Column>,
    places: HashMap<String, usize>,
    skip_bad_rows: bool,
}

impl JsonLines {
    /// The column of a member that is number `at` in its row.
    fn column_of(&mut self, key: Option<&RawValue>, at: usize) -> Result<usize> {
        let name = key.map(|key| string(key.get()).unwrap_or(key_text(Some(key)).into()));
        if self
            .columns
            .get(at)
            .is_some_and(|column| column.name.as_deref() == name.as_deref())
        {
            return Ok(at);
        }
        if self
            .columns
            .first()
            .is_some_and(|column| column.name.is_some() != name.is_some())
        {
            return Err(bad_file!(
                "found both objects and arrays as rows, expected one kind"
            ));
        }
        if let Some(&column) = name.as_deref().and_then(|name| self.places.get(name)) {
            return Ok(column);
        }
        if self.columns.len() >= MOST_KEYS {
            return Err(bad_file!(
                "found more than {MOST_KEYS} keys, expected a row on each line"
            ));
        }
        self.places.extend(
            name.as_deref()
                .map(|name| (name.to_string(), self.columns.len())),
        );
        self.columns.push(Column {
            name: name.map(Cow::into_owned),
            ..Column::default()
        });
        Ok(self.columns.len() - 1)
    }

    /// The cells of one value after `first`: an object, an array of fields, an array of numbers, or
    /// a code alone.
    fn cells<'a>(&mut self, first: Option<Cell<'a>>, row: &'a RawValue) -> Result<Vec<Cell<'a>>> {
        let text = row.get();
        let is_vector = text.starts_with('[') && !text[1..].contains(['"', '[', '{']);
        if text == "null" {
            return Ok(Vec::from_iter(first));
        }
        if is_vector || !text.starts_with(['[', '{']) {
            self.column_of(None, 0)?;
            return Ok(vec![cell(text)]);
        }
        let Members(members) = Members::of(text)?;
        let mut cells = Vec::with_capacity(self.columns.len());
        cells.extend(first);
        for (at, (key, value)) in (cells.len()..).zip(members) {
            let column = self.column_of(key, at)?;
            cells.resize(cells.len().max(column + 1), Cell::Missing);
            cells[column] = cell(value.get());
        }
        Ok(cells)
    }

    fn visit_row(
        &mut self,
        first: Option<Cell<'_>>,
        row: &RawValue,
        place: Place,
        visit: &mut Visit<'_>,
    ) -> Result<()> {
        visit.show(
            &self.cells(first, row).map_err(|error| error.at(place))?,
            place,
        )
    }

    /// Visits the rows of a file that is a single value, which starts at `start`.
    fn visit_whole(&mut self, value: &RawValue, start: Place, visit: &mut Visit<'_>) -> Result<()> {
        fn numbered(
            members: Vec<Member<'_>>,
        ) -> impl Iterator<Item = (Place, Cell<'_>, &RawValue)> {
            let each = (0..).map(Place::Row).zip(members);
            each.map(|(place, (key, item))| (place, cell(key.map_or("null", RawValue::get)), item))
        }
        let shape = json_shapes::shape(value.get())?;
        if matches!(shape, Shape::LabelsToCodes(_) | Shape::CodesToLabels(_)) {
            self.columns.resize_with(2, Column::default);
            self.about.fixed_columns = true;
        }
        match shape {
            Shape::Row => self.visit_row(None, value, start, visit),
            Shape::Rows(rows) => numbered(rows)
                .try_for_each(|(place, _, row)| self.visit_row(None, row, place, visit)),
            Shape::LabelsToCodes(rows) => numbered(rows)
                .try_for_each(|(place, label, code)| visit.show(&[cell(code.get()), label], place)),
            Shape::CodesToLabels(rows) => numbered(rows).try_for_each(|(place, code, labels)| {
                let Members(list) = Members::of(labels.get())?;
                let lone = (!labels.get().starts_with('[')).then_some(labels);
                let mut labels = list.iter().map(|(_, label)| *label).chain(lone);
                labels.try_for_each(|label| visit.show(&[code.clone(), cell(label.get())], place))
            }),
            Shape::Keyed(name, rows) => {
                if self.columns.is_empty() {
                    self.columns.push(Column::named(name));
                }
                numbered(rows)
                    .try_for_each(|(place, key, row)| self.visit_row(Some(key), row, place, visit))
            }
            Shape::Columns(columns) => self.visit_columns(&columns, visit),
        }
    }

    /// Visits the rows of columns that have the same keys. Those are the frame's index, which comes
    /// last.
    fn visit_columns(&mut self, columns: &[NamedCells<'_>], visit: &mut Visit<'_>) -> Result<()> {
        let names = columns
            .iter()
            .map(|(name, _)| string(name).unwrap_or((*name).into()));
        self.columns = names.chain(["".into()]).map(Column::named).collect();
        for (row, (key, _)) in columns[0].1.iter().enumerate() {
            let values = columns.iter().map(|(_, cells)| cells[row].1).chain(*key);
            let cells: Vec<_> = values.map(|value| cell(value.get())).collect();
            visit.show(&cells, Place::Row(row as u64))?;
        }
        Ok(())
    }

    /// Deals with text that is not JSON, and `opens_file` or follows a good value. Returns the
    /// bytes to skip.
    #[cold]
    fn visit_broken(
        &self,
        text: &[u8],
        error: &serde_json::Error,
        opens_file: bool,
        number: u64,
        visit: &mut Visit<'_>,
    ) -> Result<usize> {
        let (line, after) = text.split_at(memchr(b'\n', text).unwrap_or(text.len()));
        // In one value of many lines, nothing after the fault can be trusted.
        let is_lines = !opens_file
            || line.trim_ascii().len() > 1
                && after.starts_with(b"\n{\"")
                && !line.starts_with(b"[");
        match (is_lines, self.skip_bad_rows) {
            (false, _) => {
                let below = if error.is_eof() {
                    0
                } else {
                    error.line().saturating_sub(1)
                };
                let line = text.split(|&byte| byte == b'\n').nth(below).unwrap_or(line);
                Err(not_json(line, error).at(Place::Line(number + below as u64)))
            }
            (true, false) => Err(bad_file!(
                "line {number}: {}; {SKIP_ADVICE}",
                not_json(line, error)
            )),
            (true, true) => {
                let cells = vec![Cell::Other("a line that is not JSON"); self.columns.len()];
                visit.show(&cells, Place::Line(number)).map(|()| line.len())
            }
        }
    }

    /// Visits the values in `text`, which starts at `offset` and on line `number`. Returns the
    /// bytes used.
    fn visit_block(
        &mut self,
        text: &[u8],
        offset: u64,
        last: bool,
        number: &mut u64,
        visit: &mut Visit<'_>,
    ) -> Result<usize> {
        let mut used = 0;
        loop {
            let rest = text[used..].trim_ascii_start();
            let rest = rest.strip_prefix(BOM).unwrap_or(rest).trim_ascii_start();
            let start = text.len() - rest.len();
            let line = *number + memchr_iter(b'\n', &text[used..start]).count() as u64;
            let place = Place::Line(line);
            let opens_file = offset == 0 && used == 0;
            let mut values = serde_json::Deserializer::from_slice(rest).into_iter::<&RawValue>();
            let len = match values.next() {
                None => return Ok(used),
                _ if rest == b"\x1a" => return Ok(used),
                Some(Ok(value)) if last || values.byte_offset() < rest.len() => {
                    if opens_file && rest[values.byte_offset()..].trim_ascii().is_empty() {
                        if !last {
                            // Only the end of the file shows whether this is its only value.
                            return Ok(used);
                        }
                        self.visit_whole(value, place, visit)?;
                    } else {
                        self.visit_row(None, value, place, visit)?;
                    }
                    values.byte_offset()
                }
                Some(Err(error)) if last || !error.is_eof() && rest.contains(&b'\n') => {
                    self.visit_broken(rest, &error, opens_file, line, visit)?
                }
                _ if !opens_file && rest.len() >= LONGEST_LINE => {
                    return Err(line_too_long().at(place));
                }
                _ => return Ok(used),
            };
            used = start + len;
            *number = line + memchr_iter(b'\n', &text[start..used]).count() as u64;
        }
    }
}

impl Table for JsonLines {
    fn about(&self) -> &About {
        &self.about
    }

    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn scan(&mut self, _: Option<&[usize]>, visit: &mut Visit<'_>) -> Result<()> {
        let mut number = 1;
        let mut offset = 0;
        self.source.clone().for_each_block(0, |block, last| {
            let used = self.visit_block(block, offset, last, &mut number, visit)?;
            offset += used as u64;
            Ok(used)
        })?;
        if self.columns.is_empty() {
            self.columns.push(Column::default());
        }
        Ok(())
    }
}
