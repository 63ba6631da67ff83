//! Turns a cell into a label.

use std::fmt::Write;

use crate::input::error::bad_file;
use crate::input::rows::Labels;
use crate::input::table::{Cell, Spelling};
use crate::support::{Result, memory};

/// Makes room for `count` labels of `bytes` in all.
#[inline]
pub(super) fn reserve_labels(
    Labels { text, ends }: &mut Labels,
    count: usize,
    bytes: usize,
) -> Result<()> {
    if text.capacity() - text.len() < bytes {
        let more = bytes.max(text.len());
        memory::ensure(more as u128, "the labels")?;
        text.try_reserve(more)
            .map_err(|_| memory::too_large(more as u128, "the labels"))?;
    }
    memory::reserve(ends, count, "the labels")
}

pub(crate) fn push_label(labels: &mut Labels, cell: &Cell<'_>, spelling: Spelling) -> Result<()> {
    /// The longest that a number prints, and more than the dashes of a UUID.
    const NUMBER: usize = 40;
    let most = match cell {
        Cell::Text(bytes) | Cell::Literal(bytes) => bytes.len(),
        Cell::Bytes(bytes) => bytes.len() * 2 + NUMBER,
        _ => NUMBER,
    };
    reserve_labels(labels, 1, most)?;
    let Labels { text, ends } = labels;
    // Writing to a `String` cannot fail.
    match cell {
        Cell::Missing => {}
        Cell::Text(bytes) | Cell::Literal(bytes) => match str::from_utf8(bytes) {
            Ok(label) => push_text(text, label, spelling),
            Err(_) => {
                return Err(bad_file!(
                    "found the label {cell}, which is not UTF-8; --encoding names another"
                ));
            }
        },
        Cell::Bytes(bytes) if spelling == Spelling::Uuid => {
            for (at, byte) in bytes.iter().enumerate() {
                let dash = if matches!(at, 4 | 6 | 8 | 10) {
                    "-"
                } else {
                    ""
                };
                _ = write!(text, "{dash}{byte:02x}");
            }
        }
        Cell::Bytes(bytes) => match str::from_utf8(bytes) {
            Ok(label) if !label.contains(char::is_control) => text.push_str(label),
            _ => bytes.iter().for_each(|byte| _ = write!(text, "{byte:02x}")),
        },
        Cell::Number(number) => _ = write!(text, "{number}"),
        Cell::List(_) | Cell::Other(_) => {
            return Err(bad_file!(
                "found {cell}, expected a label; --label names another column, and --no-labels none"
            ));
        }
    }
    ends.push(text.len() as u64);
    Ok(())
}

#[inline(always)]
pub(super) fn push_text(text: &mut String, label: &str, spelling: Spelling) {
    match spelling {
        Spelling::Escaped => push_unescaped(text, label),
        _ => text.push_str(label),
    }
}

/// Undoes the escapes that PostgreSQL's `COPY` writes. `\N` is its null.
fn push_unescaped(text: &mut String, mut label: &str) {
    if label == "\\N" {
        return;
    }
    while let Some((before, after)) = label.split_once('\\') {
        let mut rest = after.chars();
        text.push_str(before);
        text.push(match rest.next() {
            Some('b') => '\x08',
            Some('f') => '\x0c',
            Some('n') => '\n',
            Some('r') => '\r',
            Some('t') => '\t',
            Some('v') => '\x0b',
            other => other.unwrap_or('\\'),
        });
        label = rest.as_str();
    }
    text.push_str(label);
}
