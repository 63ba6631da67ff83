//! JSON Lines: an object or an array on each line. One array of them all is read too, and so is
//! one object that maps labels to rows, or names to columns.

use std::borrow::Cow;
use std::fmt;

use hashbrown::HashMap;
use serde_core::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::encoding::BOM;
use super::sniff::weight;
use crate::input::error::bad_file;
use crate::input::formats::source::Source;
use crate::input::table::names::{Role, role};
use crate::input::table::numbers::Number;
use crate::input::table::token::{Token, classify};
use crate::input::table::{About, Cell, Column, Table, Visit, quote};
use crate::support::{Error, Result};

/// Objects with more keys than this among them are not the rows of a table.
const MOST_KEYS: usize = 4096;

/// An object with more codes than this, and nothing else, is not one row.
const MOST_CODES: usize = 16;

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
            || serde_json::from_slice::<&RawValue>(line)
                .map_or_else(|error| error.is_eof(), |_| true));
    object || array || named && text.starts_with(b"{")
}

pub(super) fn open(source: Source, mut about: About) -> Box<dyn Table> {
    about.format.insert_str(0, "JSON Lines");
    Box::new(JsonLines {
        source,
        about,
        columns: Vec::new(),
        places: HashMap::new(),
    })
}

struct JsonLines {
    source: Source,
    about: About,
    columns: Vec<Column>,
    places: HashMap<String, usize>,
}

/// The members of an object, or the items of an array, still unparsed.
struct Members<'a>(Vec<(Option<&'a RawValue>, &'a RawValue)>);

impl<'a> Deserialize<'a> for Members<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Members(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Members<'a> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object or an array")
    }

    fn visit_map<A: MapAccess<'a>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((key, value)) = map.next_entry()? {
            self.0.push((Some(key), value));
        }
        Ok(self)
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(value) = items.next_element()? {
            self.0.push((None, value));
        }
        Ok(self)
    }
}

fn string(raw: &str) -> Result<Cow<'_, str>> {
    match raw.contains('\\') {
        true => serde_json::from_str(raw)
            .map(Cow::Owned)
            .map_err(|error| not_json(raw.as_bytes(), &error)),
        false => Ok(raw.trim_matches('"').into()),
    }
}

fn cell(raw: &str) -> Result<Cell<'_>> {
    Ok(match raw.as_bytes() {
        b"null" => Cell::Missing,
        [b'{', ..] => Cell::Other("an object"),
        [b'"', ..] => Cell::Text(match string(raw)? {
            Cow::Borrowed(text) => text.as_bytes().into(),
            Cow::Owned(text) => text.into_bytes().into(),
        }),
        [b'[', inner @ ..]
            if !matches!(
                inner.trim_ascii_start(),
                [b'-' | b'0'..=b'9' | b't' | b'f', ..]
            ) =>
        {
            Cell::Other("an array that does not hold numbers")
        }
        // Numbers stay text unless they are integers, so that no digit is lost on the way.
        text => match classify(text) {
            Token::Digits(found) => found
                .decimal()
                .map_or(Cell::text(text), |n| Cell::Number(Number::Integer(n))),
            _ => Cell::text(text),
        },
    })
}

/// What kind of row a value could be, if any: an object, an array, digits in a string, or a long number.
fn kind(item: &RawValue) -> Option<u8> {
    match item.get().as_bytes() {
        [first @ (b'{' | b'['), ..] => Some(*first),
        [b'"', inner @ .., b'"'] => matches!(classify(inner), Token::Digits(_)).then_some(b'"'),
        text => matches!(classify(text), Token::Digits(found) if found.digits.len() > 10)
            .then_some(b'0'),
    }
}

fn not_json(text: &[u8], error: &serde_json::Error) -> Error {
    let reason = error.to_string();
    let reason = reason
        .rsplit_once(" at line")
        .map_or(&*reason, |(reason, _)| reason);
    bad_file!(
        "found {}, expected JSON ({reason})",
        quote(text.trim_ascii())
    )
}

impl JsonLines {
    fn place(&mut self, key: Option<&RawValue>, at: usize) -> Result<usize> {
        let name = key.map(|key| string(key.get())).transpose()?;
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
        if let Some(&place) = name.as_deref().and_then(|name| self.places.get(name)) {
            return Ok(place);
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

    /// Visits one value: an object, an array of fields, an array of numbers, or a code alone.
    fn visit_row(&mut self, row: &RawValue, visit: &mut Visit<'_>) -> Result<()> {
        let text = row.get();
        let is_vector = text.starts_with('[') && !text[1..].contains(['"', '[', '{']);
        if is_vector || !text.starts_with(['[', '{']) {
            self.place(None, 0)?;
            return visit.row(&[cell(text)?]);
        }
        let Members(members) =
            serde_json::from_str(text).map_err(|error| not_json(text.as_bytes(), &error))?;
        let mut cells = Vec::with_capacity(members.len());
        for (at, (key, value)) in members.into_iter().enumerate() {
            let place = self.place(key, at)?;
            cells.resize(cells.len().max(place + 1), Cell::Missing);
            cells[place] = cell(value.get())?;
        }
        visit.row(&cells)
    }

    /// The rows in a file's only value, unless that is itself one row.
    fn rows_in(value: &str) -> Option<Members<'_>> {
        let Members(items) = serde_json::from_str(value).ok()?;
        let first = items.first().and_then(|(_, item)| kind(item));
        let alike = items.iter().filter(|(_, item)| kind(item) == first).count();
        // The keys of a row are names of columns, which files and numbers are not.
        let is_label = |key: &RawValue| {
            key.get().contains(['.', '/']) || weight(key.get().trim_matches('"').as_bytes()) > 0
        };
        let holds_rows = match value.starts_with('[') {
            true => items.is_empty() || first.is_some() && alike * 2 > items.len(),
            false => {
                let many_codes = first != Some(b'[') && items.len() > MOST_CODES;
                first.is_some_and(|kind| kind != b'{')
                    && alike == items.len()
                    && (many_codes || items.iter().all(|(key, _)| key.is_some_and(is_label)))
            }
        };
        holds_rows.then_some(Members(items))
    }

    /// The names and the columns in a file's only value, if it is a frame as pandas writes it by default.
    /// A frame kept by rows has the same form, so the name of the codes must show which way it lies.
    fn columns_in(value: &str) -> Option<Vec<(&RawValue, Members<'_>)>> {
        let Members(members) = serde_json::from_str(value).ok()?;
        if members.len() > MOST_KEYS
            || !members
                .iter()
                .all(|(_, column)| column.get().starts_with('{'))
        {
            return None;
        }
        let columns = members
            .into_iter()
            .map(|(name, column)| Some((name?, serde_json::from_str(column.get()).ok()?)));
        let columns: Vec<(_, Members<'_>)> = columns.collect::<Option<_>>()?;
        let names_rows =
            |key: &RawValue| !key.get().contains(['.', '/']) && role(key.get()) == Role::Rows;
        let has_rows = |(name, Members(cells)): &(&RawValue, Members<'_>)| {
            names_rows(name)
                && cells.iter().filter_map(|(_, cell)| kind(cell)).count() * 2 > cells.len()
        };
        let index = |at: usize| {
            columns[at]
                .1
                .0
                .iter()
                .map(|(key, _)| key.map(RawValue::get))
        };
        let is_frame = columns.iter().any(has_rows)
            && !columns[0]
                .1
                .0
                .iter()
                .any(|(key, _)| key.is_some_and(names_rows))
            && (1..columns.len()).all(|at| index(at).eq(index(0)));
        is_frame.then_some(columns)
    }

    /// Visits the rows of columns that have the same keys. Those are the frame's index, which comes last.
    fn visit_columns(
        &mut self,
        columns: &[(&RawValue, Members<'_>)],
        visit: &mut Visit<'_>,
    ) -> Result<()> {
        let names = columns
            .iter()
            .map(|(name, _)| string(name.get()))
            .chain([Ok("".into())]);
        self.columns = names
            .map(|name| name.map(Column::named))
            .collect::<Result<_>>()?;
        for (row, (key, _)) in columns[0].1.0.iter().enumerate() {
            let values = columns
                .iter()
                .map(|(_, Members(cells))| cells[row].1)
                .chain(*key);
            let cells: Result<Vec<_>> = values.map(|value| cell(value.get())).collect();
            cells
                .and_then(|cells| visit.row(&cells))
                .map_err(|error| error.at(format_args!("row {row}")))?;
        }
        Ok(())
    }

    /// Whether a file's only value is a whole table, kept by columns or with its names set apart.
    fn is_frame(value: &str) -> bool {
        let Ok(Members(members)) = serde_json::from_str(value) else {
            return false;
        };
        let keys = || {
            members
                .iter()
                .filter_map(|(key, _)| Some(key.as_ref()?.get().trim_matches('"')))
        };
        let has = |name| keys().any(|key| key == name);
        let all_start = |first| {
            members
                .iter()
                .all(|(_, member)| member.get().starts_with(first))
        };
        let lists_data = members.iter().any(|(key, member)| {
            key.is_some_and(|key| key.get() == "\"data\"") && member.get().starts_with('[')
        });
        let length = |member: &RawValue| {
            serde_json::from_str(member.get()).map_or(0, |Members(items)| items.len())
        };
        let level = || {
            members
                .windows(2)
                .all(|pair| length(pair[0].1) == length(pair[1].1))
        };
        lists_data && (has("columns") || has("schema"))
            || keys().count() > 0 && all_start('{')
            || keys().count() > 1
                && all_start('[')
                && keys().any(|key| matches!(role(key), Role::Label(_)))
                && level()
    }

    fn visit_member(
        &mut self,
        key: Option<&RawValue>,
        row: &RawValue,
        visit: &mut Visit<'_>,
    ) -> Result<()> {
        let Some(key) = key else {
            return self.visit_row(row, visit);
        };
        self.columns.resize_with(2, Column::default);
        self.about.fixed_columns = true;
        visit.row(&[cell(row.get())?, cell(key.get())?])
    }

    /// Visits the values in `text`, which starts on line `number`. Returns the bytes used.
    fn visit_block(
        &mut self,
        text: &[u8],
        last: bool,
        number: &mut u64,
        visit: &mut Visit<'_>,
    ) -> Result<usize> {
        let (mut used, only) = (0, last && text.len() as u64 == self.source.len());
        for count in 0.. {
            let rest = text[used..].trim_ascii_start();
            let rest = rest.strip_prefix(BOM).unwrap_or(rest).trim_ascii_start();
            let start = text.len() - rest.len();
            let line = *number + memchr::memchr_iter(b'\n', &text[used..start]).count() as u64;
            let at_line = |error: Error| error.at(format_args!("line {line}"));
            let mut values = serde_json::Deserializer::from_slice(rest).into_iter::<&RawValue>();
            let value = match values.next() {
                None => break,
                _ if rest == b"\x1a" => break,
                Some(Ok(value)) if last || values.byte_offset() < rest.len() => value,
                Some(Ok(_)) => break,
                Some(Err(error)) if !last && (error.is_eof() || !rest.contains(&b'\n')) => break,
                Some(Err(error)) => {
                    let first_line = rest.split(|&byte| byte == b'\n').next().unwrap_or(rest);
                    return Err(at_line(not_json(first_line, &error)));
                }
            };
            let end = start + values.byte_offset();
            let is_all = only && count == 0 && text[end..].trim_ascii().is_empty();
            if let Some(Members(rows)) = is_all.then(|| Self::rows_in(value.get())).flatten() {
                for (at, (key, row)) in rows.into_iter().enumerate() {
                    self.visit_member(key, row, visit)
                        .map_err(|error| error.at(format_args!("row {at}")))?;
                }
            } else if let Some(columns) = is_all.then(|| Self::columns_in(value.get())).flatten() {
                self.visit_columns(&columns, visit)?;
            } else if is_all && Self::is_frame(value.get()) {
                return Err(bad_file!(
                    "found a whole table in one JSON object, expected a row on each line, as pandas writes with \
                     to_json(path, orient='records', lines=True)"
                ));
            } else {
                self.visit_row(value, visit).map_err(at_line)?;
            }
            (used, *number) = (
                end,
                line + memchr::memchr_iter(b'\n', &text[start..end]).count() as u64,
            );
        }
        Ok(used)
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
        self.source.clone().for_each_block(0, |block, last| {
            self.visit_block(block, last, &mut number, visit)
        })?;
        if self.columns.is_empty() {
            self.columns.push(Column::default());
        }
        Ok(())
    }
}
