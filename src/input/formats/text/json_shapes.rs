//! How a JSON file that is a single value holds its rows.

use serde_json::value::RawValue;

use super::json_values::{Member, Members, key_text};
use super::sniff::weight;
use crate::input::error::bad_file;
use crate::input::table::names::{Role, role};
use crate::input::table::token::{Token, classify};
use crate::support::Result;

/// Objects with more keys than this among them are not the rows of a table.
pub(super) const MOST_KEYS: usize = 4096;

/// An object with more codes than this, and nothing else, is not one row.
const MOST_CODES: usize = 16;

pub(super) enum Shape<'a> {
    /// The value is itself one row.
    Row,
    /// `[row, row]`
    Rows(Vec<Member<'a>>),
    /// `{"a.jpg": "00ff"}`
    LabelsToCodes(Vec<Member<'a>>),
    /// `{"00ff": "a.jpg"}`, or with a list of labels for each code.
    CodesToLabels(Vec<Member<'a>>),
    /// `{"a.jpg": {"hash": "00ff"}}`, and the name of the column that the keys make.
    Keyed(&'static str, Vec<Member<'a>>),
    /// `{"hash": {"0": "00ff"}}`, a frame as pandas writes it by default.
    Columns(Vec<NamedCells<'a>>),
}

/// A column's name, as a JSON string, and its cells.
pub(super) type NamedCells<'a> = (&'a str, Vec<Member<'a>>);

pub(super) fn shape(value: &str) -> Result<Shape<'_>> {
    let Members(members) = Members::of(value)?;
    let filled = || {
        members
            .iter()
            .map(|(_, item)| *item)
            .filter(|item| item.get() != "null")
    };
    let first = filled().find_map(kind);
    let alike = filled().filter(|item| kind(item) == first).count();
    let mostly_rows = first.is_some() && alike * 2 > filled().count();
    if !value.starts_with('{') {
        let holds_rows = value.starts_with('[') && (members.is_empty() || mostly_rows);
        return Ok(if holds_rows {
            Shape::Rows(members)
        } else {
            Shape::Row
        });
    }
    let keys = || members.iter().map(|(key, _)| key_text(*key));
    let keys_are_codes = !members.is_empty() && keys().all(is_code);
    // The keys of a row are names of columns, which files and numbers are not.
    let keys_are_labels = keys().all(|key| key.contains(['.', '/']) || weight(key.as_bytes()) > 0);
    if keys_are_codes && filled().all(is_labels) {
        return Ok(Shape::CodesToLabels(members));
    }
    if mostly_rows && first != Some(b'{') {
        let many_codes = first != Some(b'[') && alike > MOST_CODES && alike == filled().count();
        if keys_are_labels || many_codes {
            return Ok(Shape::LabelsToCodes(members));
        }
    }
    if first == Some(b'{') && alike == filled().count() {
        if let Some(columns) = columns_in(&members)? {
            return Ok(Shape::Columns(columns));
        }
        let Members(fields) = Members::of(filled().next().map_or("", RawValue::get))?;
        let names_its_codes = fields.iter().any(|(key, _)| names_rows(key_text(*key)));
        if !keys().any(is_only_rows) && (names_its_codes || keys_are_labels) {
            let column = match () {
                _ if keys_are_codes && !names_its_codes => "hash",
                _ if keys().zip(0..).all(|(key, at)| key == at.to_string()) => "",
                _ => "key",
            };
            return Ok(Shape::Keyed(column, members));
        }
    }
    if is_frame(&members)? {
        return Err(bad_file!(
            "found a whole table in one JSON object, expected a row on each line, as pandas writes with \
             to_json(path, orient='records', lines=True)"
        ));
    }
    Ok(Shape::Row)
}

/// What kind of row a value could be, if any: an object, an array, digits in a string, or a long
/// number.
fn kind(item: &RawValue) -> Option<u8> {
    match item.get().as_bytes() {
        [first @ (b'{' | b'['), ..] => Some(*first),
        [b'"', inner @ .., b'"'] => matches!(classify(inner), Token::Digits(_)).then_some(b'"'),
        text => matches!(classify(text), Token::Digits(found) if found.digits.len() > 10)
            .then_some(b'0'),
    }
}

/// Whether a key has as many digits as a 64-bit hash.
fn is_code(key: &str) -> bool {
    matches!(classify(key.as_bytes()), Token::Digits(found) if found.digits.len() >= 16)
}

/// Whether a value is a label or a list of them, and could not be a code or a vector.
fn is_labels(item: &RawValue) -> bool {
    /// The digits of a 32-bit id.
    const LONGEST_ID: usize = 10;
    let text = item.get().trim_matches('"');
    match (item.get().as_bytes()[0], classify(text.as_bytes())) {
        (b'[', _) => text[1..].trim_start().starts_with(['"', ']']),
        (b'{', _) => false,
        (_, Token::Digits(found)) => found.is_decimal() && found.digits.len() <= LONGEST_ID,
        _ => true,
    }
}

fn names_rows(key: &str) -> bool {
    !key.contains(['.', '/']) && role(key) == Role::Rows
}

/// Whether a key is a name such as "hash" and no more, so that it is hardly the label of a row.
fn is_only_rows(key: &str) -> bool {
    names_rows(key) && key.chars().all(char::is_alphabetic)
}

/// The columns of a frame as pandas writes it by default.
/// A frame kept by rows has the same form, so the name of the codes must show which way it lies.
fn columns_in<'a>(members: &[Member<'a>]) -> Result<Option<Vec<NamedCells<'a>>>> {
    if members.len() > MOST_KEYS {
        return Ok(None);
    }
    let mut columns = Vec::new();
    for (name, column) in members {
        columns.push((name.map_or("", RawValue::get), Members::of(column.get())?.0));
    }
    let has_rows = |(name, cells): &NamedCells<'_>| {
        names_rows(name)
            && cells.iter().filter_map(|(_, cell)| kind(cell)).count() * 2 > cells.len()
    };
    let index = |at: usize| columns[at].1.iter().map(|(key, _)| key_text(*key));
    let is_frame = columns.iter().any(has_rows)
        && !index(0).any(names_rows)
        && (1..columns.len()).all(|at| index(at).eq(index(0)));
    Ok(is_frame.then_some(columns))
}

/// Whether an object is a whole table, kept by columns or with its names set apart.
fn is_frame(members: &[Member<'_>]) -> Result<bool> {
    let keys = || members.iter().map(|(key, _)| key_text(*key));
    let has = |name| keys().any(|key| key == name);
    let all_start = |first| {
        !members.is_empty()
            && members
                .iter()
                .all(|(_, member)| member.get().starts_with(first))
    };
    let lists_data = members
        .iter()
        .any(|(key, member)| key_text(*key) == "data" && member.get().starts_with('['));
    if lists_data && (has("columns") || has("schema")) || all_start('{') {
        return Ok(true);
    }
    if members.len() < 2
        || !all_start('[')
        || !keys().any(|key| matches!(role(key), Role::Label(_)))
    {
        return Ok(false);
    }
    let lengths = members
        .iter()
        .map(|(_, member)| Ok(Members::of(member.get())?.0.len()));
    let lengths: Vec<_> = lengths.collect::<Result<_>>()?;
    Ok(lengths.iter().all(|&len| len == lengths[0]))
}
