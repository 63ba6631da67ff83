//! The rules and the row count with which psql, sqlite3, MySQL and Markdown frame a table.
//!
//! They are left out only above the first row and below the last. Among the rows they are bad rows.

use super::sniff::{Line, weight};
use crate::input::formats::source::Source;
use crate::support::Result;

/// A foot is looked for in this many bytes at the end.
const TAIL: u64 = 16 << 10;

/// As in `----+----` or `|:---|`. A few dashes alone may stand for a missing code.
fn is_rule(line: &[u8]) -> bool {
    let line = line.trim_ascii();
    line.len() >= 8
        && line.iter().all(|byte| b"-+|: ".contains(byte))
        && line.windows(3).any(|w| w == b"---")
}

/// As in `(12 rows)`, in any language.
fn is_count(line: &[u8]) -> bool {
    let [b'(', inner @ .., b')'] = line.trim_ascii() else {
        return false;
    };
    match inner.split_at(
        inner
            .iter()
            .take_while(|byte| byte.is_ascii_digit())
            .count(),
    ) {
        ([_, ..], [b' ', noun @ ..]) => !noun.iter().any(u8::is_ascii_digit) && weight(noun) == 0,
        _ => false,
    }
}

/// The text without a row count or a border at its end.
pub(super) fn without_foot(source: Source) -> Result<Source> {
    let start = source.len().saturating_sub(TAIL);
    let tail = source.bytes(start, (source.len() - start) as usize)?;
    let mut kept = &tail[..];
    let is_border = |line: &[u8]| line.starts_with(b"+") && is_rule(line);
    for is_foot in [is_count, is_border] {
        let text = kept.trim_ascii_end();
        if let Some(end) =
            memchr::memrchr2(b'\n', b'\r', text).filter(|end| is_foot(&text[end + 1..]))
        {
            kept = &text[..=end];
        }
    }
    Ok(source.truncated(start + kept.len() as u64))
}

/// Takes the rules above the first row out of a sample. Returns where the last of them ends, as an
/// offset and a line number.
pub(super) fn remove_rules(lines: &mut Vec<Line<'_>>) -> Option<(u64, u64)> {
    let has_code = |line: &Line<'_>| line.fields().any(|field| weight(field) >= 8);
    // A table with a header has rules near its top, and a list without one has none.
    let top = lines
        .iter()
        .take(6)
        .take_while(|line| !has_code(line))
        .count();
    if lines[..top].iter().all(|line| is_rule(line.text)) {
        return None;
    }
    let rules = lines.extract_if(..top, |line| is_rule(line.text));
    rules.last().map(|rule| rule.end())
}
