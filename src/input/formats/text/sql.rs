//! Rows of SQL literals, as `sqlite3 -quote` prints them: `7,'it''s',X'00ff',NULL`.

use memchr::{memchr, memchr3};

use super::encoding::BOM;
use crate::input::table::Cell;
use crate::input::table::hex::alphabet;
use crate::input::table::token::classify;

/// This many lines of nothing but literals are no accident.
const ENOUGH: usize = 100;

/// Whether the text has only literals, and some in quotes. `head` is the `whole` file or its start.
pub(super) fn resembles(head: &[u8], whole: bool) -> bool {
    let mut rest = head.strip_prefix(BOM).unwrap_or(head).trim_ascii();
    let mut lines = 0;
    let mut quoted = false;
    while lines < ENOUGH {
        let len = string_len(rest)
            .or_else(|| memchr3(b',', b'\r', b'\n', rest))
            .unwrap_or(rest.len());
        let (field, after) = rest.split_at(len);
        if after.is_empty() && !whole {
            break;
        }
        if string_len(field) == Some(len) || blob(field).is_some() {
            quoted = true;
        } else if field != b"NULL"
            && (field.starts_with(b"'") || classify(field).number().is_none())
        {
            return false;
        }
        match after.first() {
            None => break,
            Some(b',') => {}
            Some(b'\r' | b'\n') => lines += 1,
            Some(_) => return false,
        }
        rest = after[1..].trim_ascii_start();
    }
    quoted
}

/// The bytes in the string with which `text` starts, quotes and all.
fn string_len(text: &[u8]) -> Option<usize> {
    let mut len = 0;
    while text.get(len) == Some(&b'\'') {
        len += memchr(b'\'', &text[len + 1..])? + 2;
    }
    (len > 0).then_some(len)
}

fn blob(field: &[u8]) -> Option<&[u8]> {
    let [b'X' | b'x', b'\'', digits @ .., b'\''] = field else {
        return None;
    };
    (digits.is_empty() || alphabet(digits).is_some()).then_some(digits)
}

/// A field that is no string. A blob becomes hex after `\x`.
#[cold]
pub(super) fn cell(field: &[u8]) -> Cell<'_> {
    match blob(field) {
        Some(digits) => Cell::Text([b"\\x", digits].concat().into()),
        None => Cell::text(if field == b"NULL" { b"" } else { field }),
    }
}
