//! Tells titles and the header from the first row of data.
//!
//! The danger is a bad first row that passes for a header and is dropped unseen. A line that is at
//! all like the rows is therefore a row, and a guess that could be wrong leaves a note.

use super::sniff::{Layout, Line, commonest, weight};
use super::split::Quotes;
use crate::input::error::bad_file;
use crate::input::options::ReadOptions;
use crate::input::table::names::{Role, role, stem};
use crate::input::table::token::{Token, classify};
use crate::input::table::{Cell, quote};
use crate::support::Result;

/// Positions in the sample.
pub(super) struct Start {
    pub(super) header: Option<usize>,
    pub(super) data: usize,
    pub(super) notes: Vec<String>,
}

/// Whether a line is a comment, and not a row whose label starts with `#` or whose code a
/// spreadsheet has replaced with an error.
#[inline]
pub(super) fn is_comment(line: &[u8], key: &[u8], spaced: bool) -> bool {
    const ERRORS: [&[u8]; 7] = [
        b"#N/A", b"#NAME?", b"#NUM!", b"#VALUE!", b"#REF!", b"#DIV/0!", b"#NULL!",
    ];
    line.starts_with(b"#")
        && !ERRORS.contains(&key)
        && (weight(key) == 0 || spaced && line.starts_with(b"# "))
}

/// Whether the cells are a word and the numbers that fill a row of `fields`. That word may be "#".
pub(super) fn is_vector(cells: &[Cell<'_>], fields: usize) -> bool {
    cells.len() == fields && fields > 3 && cells[1..].iter().all(|cell| is_number(cell.as_text()))
}

/// A column's name, without the mark that makes its header a comment.
pub(super) fn name(field: &[u8]) -> String {
    String::from_utf8_lossy(field)
        .trim_start_matches('#')
        .trim()
        .into()
}

struct Sample<'a> {
    lines: &'a [Line<'a>],
    layout: &'a Layout,
    options: &'a ReadOptions,
    /// The usual length of the key field.
    usual: usize,
    /// Whether the key field is a decimal number in every row.
    decimal: bool,
}

/// `is_table` says that the file's name or the user calls it CSV or TSV.
pub(super) fn find(
    lines: &[Line<'_>],
    layout: &Layout,
    options: &ReadOptions,
    is_table: bool,
) -> Result<Start> {
    let keys = || {
        lines
            .iter()
            .map(|line| line.field(layout.key))
            .filter(|key| weight(key) > 0)
    };
    let usual = commonest(keys().map(<[u8]>::len)).unwrap_or(0);
    let is_decimal = |key| matches!(classify(key), Token::Digits(found) if found.is_decimal());
    let decimal = keys().all(is_decimal)
        && keys().all(|key| key.len() <= 20 && (key[0] != b'0' || key.len() == 1));
    let sample = Sample {
        lines,
        layout,
        options,
        usual,
        decimal,
    };
    let first = (0..lines.len())
        .find(|&at| !sample.is_comment(at))
        .unwrap_or(lines.len());
    let no_header = Ok(Start {
        header: None,
        data: first,
        notes: Vec::new(),
    });
    let Some(line) = lines.get(first) else {
        return no_header;
    };
    let counts = line
        .fields()
        .zip(0..)
        .all(|(field, n)| field == n.to_string().as_bytes());
    // What was said of another file must not turn a plain row into a header, or the reverse.
    let is_plain = || {
        !counts
            && !sample.is_numbered_header(first)
            && (sample.is_data(first) || sample.is_known_header(first))
    };
    let stated = options
        .header
        .filter(|_| !(options.optional_text && is_plain()));
    if stated == Some(false) {
        return no_header;
    }
    if counts
        && !layout.wide
        && !sample.is_numbered_header(first)
        && is_table
        && decimal
        && usual >= 8
        && stated.is_none()
    {
        return Err(bad_file!(
            "line {}: {} could be a row, or the names that pandas gives to columns; choose with --no-header or \
             --header",
            line.number,
            quote(line.text.trim_ascii())
        ));
    }
    let mut data = (first..lines.len())
        .find(|&at| sample.is_data(at))
        .unwrap_or(lines.len());
    if stated == Some(true) && data == first {
        return Ok(Start {
            header: Some(first),
            data: first + 1,
            notes: Vec::new(),
        });
    }
    let known = (0..data).rfind(|&at| sample.is_known_header(at));
    let plain = || (first..data).rfind(|&at| !sample.is_comment(at) && sample.could_be_header(at));
    let header = known.or_else(plain);
    // Whatever follows the header is a row, good or bad. Without a good row, so is the first line.
    match header {
        Some(header) if known.is_some() || data < lines.len() => data = (header + 1).max(first),
        _ if data == lines.len() => return no_header,
        _ => {}
    }
    let titles = (first..header.unwrap_or(data)).filter(|&at| !sample.is_comment(at));
    let shown = |at: usize| {
        format!(
            "line {} ({})",
            lines[at].number,
            quote(lines[at].text.trim_ascii())
        )
    };
    let mut notes: Vec<_> = titles
        .take(5)
        .map(|at| format!("skipped {} as a title", shown(at)))
        .collect();
    if let Some(header) = header.filter(|_| known.is_none() && stated.is_none() && !layout.wide) {
        if layout.fields == 1 && !is_table {
            let line = &lines[header];
            return Err(bad_file!(
                "line {}: found {}, expected a code; if it is a header, give --header",
                line.number,
                quote(line.text.trim_ascii())
            ));
        }
        notes.push(format!(
            "took {} for the header; --no-header makes it a row",
            shown(header)
        ));
    }
    Ok(Start {
        header,
        data,
        notes,
    })
}

impl Sample<'_> {
    fn is_spaced(&self) -> bool {
        self.layout.dialect.delimiter == b' '
    }

    fn is_comment(&self, at: usize) -> bool {
        let line = &self.lines[at];
        is_comment(line.text, line.field(self.layout.key), self.is_spaced())
            && !is_vector(&line.cells, self.layout.fields)
    }

    /// Whether the line is a row, good or bad.
    fn is_data(&self, at: usize) -> bool {
        let line = &self.lines[at];
        let key = self.lines[at].field(self.layout.key);
        if self.is_comment(at) || self.is_numbered_header(at) {
            return false;
        }
        if self.layout.wide {
            return is_number(key) || line.fields().filter(|field| is_number(field)).count() >= 3;
        }
        if weight(key) > 0 {
            // "A list of hashes" and "Hashes of May 2024" have what looks like a very short code.
            let sentence = self.is_spaced() && line.text.split(|&byte| byte == b' ').count() > 2;
            let word = key.iter().all(u8::is_ascii_alphabetic) && (key.len() < 4 || sentence);
            return !(self.usual >= 8 && key.len() <= 4 && (word || sentence && !self.decimal));
        }
        if self.is_known_header(at) {
            return false;
        }
        let digits = key.iter().filter(|byte| byte.is_ascii_hexdigit()).count();
        let damaged =
            digits * 4 >= key.len() * 3 && key.len() >= 4 && key.iter().any(u8::is_ascii_digit)
                || key.len() == self.usual && self.usual >= 8 && !key.contains(&b' ')
                || key.starts_with(b"0x")
                || key.starts_with(b"#");
        let missing = !key.is_empty() && matches!(classify(key), Token::Missing);
        damaged || missing || self.is_like_next(at)
    }

    /// Whether some field differs from the one below it only in its digits, as "a1.jpg" and
    /// "a2.jpg".
    fn is_like_next(&self, at: usize) -> bool {
        let letters = |field: &[u8]| {
            field
                .iter()
                .copied()
                .filter(|byte| !byte.is_ascii_digit())
                .collect::<Vec<_>>()
        };
        let ending = |field: &[u8]| {
            field
                .rsplit(|&byte| byte == b'.')
                .next()
                .map(<[u8]>::to_vec)
        };
        let alike = |(a, b): (&[u8], &[u8])| {
            a.iter().any(u8::is_ascii_digit) && letters(a) == letters(b)
                || a.contains(&b'.') && b.contains(&b'.') && ending(a) == ending(b)
        };
        self.lines
            .get(at + 1)
            .is_some_and(|next| self.lines[at].fields().zip(next.fields()).any(alike))
    }

    /// Whether the line is a default header: pandas' 0, 1, 2, or the likes of c1, c2, c3.
    fn is_numbered_header(&self, at: usize) -> bool {
        let line = &self.lines[at];
        let names: Vec<_> = line.fields().map(name).collect();
        let stem = names
            .first()
            .and_then(|name| stem(name))
            .filter(|stem| stem.contains(char::is_alphabetic));
        let counts_from = |from: usize| {
            stem.is_some_and(|stem| {
                names
                    .iter()
                    .zip(from..)
                    .all(|(name, n)| *name == format!("{stem}{n}"))
            })
        };
        let stands_out = names.len() > 1 && (self.usual >= 8 || self.layout.wide);
        stands_out && (counts_from(0) || counts_from(1)) || self.is_pandas_header(at)
    }

    fn is_pandas_header(&self, at: usize) -> bool {
        let line = &self.lines[at];
        let numbers: Vec<_> = line.fields().filter(|field| is_number(field)).collect();
        if numbers.is_empty()
            || !numbers
                .iter()
                .zip(0..)
                .all(|(field, n)| *field == n.to_string().as_bytes())
        {
            return false;
        }
        let Some(next) = self.lines.get(at + 1) else {
            return line.field(0).is_empty();
        };
        let unlike = |(name, below): (&[u8], &[u8])| match classify(below) {
            _ if !is_number(name) => is_number(below),
            Token::Digits(found) => !found.is_decimal() && found.digits.len() >= 8,
            Token::Real(..) => self.layout.wide && numbers.len() > 2 && !self.is_spaced(),
            _ => true,
        };
        let long_codes = !self.layout.wide
            && self.usual >= 8
            && !self.decimal
            && is_number(line.field(self.layout.key));
        numbers.len() >= 8 || long_codes || line.fields().zip(next.fields()).any(unlike)
    }

    fn could_be_header(&self, at: usize) -> bool {
        let line = &self.lines[at];
        let fields = self.layout.fields;
        let filled = line.fields().filter(|field| !field.is_empty()).count();
        match self.is_spaced() {
            true => {
                self.layout.wide && line.cells.len() == fields
                    || fields == 1 && line.cells.len() == 1 && !line.text.contains(&b',')
            }
            false => {
                line.cells.len() + 1 >= fields
                    && (filled > 1 || fields == 1 || line.field(0).is_empty())
            }
        }
    }

    /// Whether the line has a name that we or the user know, above the key.
    fn is_known_header(&self, at: usize) -> bool {
        let line = &self.lines[at];
        let Layout {
            key,
            fields,
            dialect,
            ..
        } = self.layout;
        let is_name = |name: &str| match self.is_spaced() {
            true => !name.contains(' ') && name.matches('-').count() < 2,
            false => name.split_whitespace().count() <= 3,
        };
        let fits = |field: &[u8]| {
            let name = name(field);
            self.options.column.as_ref() == Some(&name)
                || is_name(&name) && role(&name) == Role::Rows
        };
        let is_label =
            |field| matches!(role(&name(field)), Role::Label(_)) && !field.contains(&b'.');
        let is_value = |field| {
            if self.layout.wide {
                is_number(field)
            } else {
                weight(field) > 0
            }
        };
        let key_is_text = !is_value(line.field(*key)) && !line.field(*key).is_empty();
        // R leaves out the name of its first column.
        let shifted =
            line.cells.len() + 1 == *fields && *key > 0 && *fields > 2 && fits(line.field(key - 1));
        let words = || {
            line.text
                .split(u8::is_ascii_whitespace)
                .map(name)
                .filter(|word| !word.is_empty())
        };
        let sentence = self.is_spaced()
            && !self.layout.wide
            && dialect.quotes == Quotes::Never
            && words().count() > 2
            && words().any(|word| role(&word) == Role::Unknown);
        let named = fits(line.field(*key))
            || self.could_be_header(at) && !self.is_like_next(at) && line.fields().any(is_label);
        let complete = line.cells.len() >= *fields
            || self.is_spaced()
            || !self.lines[at].text.starts_with(b"#");
        self.is_numbered_header(at) || shifted || key_is_text && named && complete && !sentence
    }
}

fn is_number(field: &[u8]) -> bool {
    classify(field).number().is_some()
}
