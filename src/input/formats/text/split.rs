//! Splits text into records and fields.
//!
//! CSV libraries take a stray quote for the start of a field and swallow the rows after it without
//! a word. Here a field is quoted only if its quotes are well formed; otherwise they are text.

use std::borrow::Cow;

use memchr::{memchr, memchr_iter, memchr2, memrchr, memrchr2};

use super::encoding::BOM;
use super::sql;
use crate::input::table::Cell;
use crate::input::table::token::{Token, classify};

/// A quote that is not closed within this many bytes is text.
const LONGEST_QUOTED: usize = 16 << 20;

/// The most fields in a record: the widest vector, and room for other columns. Splitting stops at
/// one more.
pub(super) const MOST_FIELDS: usize = crate::rows::MAX_DIM + 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quotes {
    Always,
    /// Only around text that needs them, as writers of TSV do. Others belong to the text.
    WhereNeeded,
    Never,
    /// Fields are SQL literals, so strings are in single quotes.
    Sql,
}

/// What becomes of delimiters beyond the expected number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Surplus {
    /// They make more fields.
    Split,
    /// They belong to the last of this many fields.
    InLast(usize),
    /// They belong to the first of two fields.
    InFirst,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Dialect {
    /// A space stands for any run of spaces and tabs.
    pub(super) delimiter: u8,
    /// Another delimiter, as the tab in `label<tab>0.1,0.2`.
    pub(super) extra: Option<u8>,
    pub(super) newline: u8,
    pub(super) quotes: Quotes,
    pub(super) surplus: Surplus,
}

/// The extent of a record.
pub(super) struct Record {
    /// Its bytes, with the line ending.
    pub(super) len: usize,
    pub(super) lines: u64,
}

enum Quoted<'a> {
    /// The text, and where the delimiter or line ending after it stands.
    Field(Cow<'a, [u8]>, usize),
    No,
    NeedsMore,
}

impl Dialect {
    /// What else ends a field; the delimiter again if nothing does.
    #[inline]
    pub(super) fn second(&self) -> u8 {
        self.extra.unwrap_or(if self.delimiter == b' ' {
            b'\t'
        } else {
            self.delimiter
        })
    }

    #[inline]
    fn quote(&self) -> u8 {
        if self.quotes == Quotes::Sql {
            b'\''
        } else {
            b'"'
        }
    }

    #[inline]
    fn find(&self, text: &[u8]) -> Option<usize> {
        memchr2(self.delimiter, self.second(), text)
    }

    #[inline]
    pub(super) fn is_padding(&self, byte: u8) -> bool {
        byte == b' ' || byte == b'\t' && self.delimiter != b'\t' && self.extra != Some(b'\t')
    }

    /// Where the line that holds `from` ends, unless more text is needed to tell.
    #[inline]
    fn line_end(&self, text: &[u8], from: usize, last: bool) -> Option<usize> {
        memchr(self.newline, &text[from..])
            .map(|at| from + at)
            .or(last.then_some(text.len()))
    }

    /// Replaces `cells` with the fields of the record that starts `text`. Returns `None` if the
    /// record may go on past the end of `text`, which cannot be if that is the `last` of the file.
    #[inline]
    pub(super) fn split<'a>(
        &self,
        text: &'a [u8],
        last: bool,
        cells: &mut Vec<Cell<'a>>,
    ) -> Option<Record> {
        cells.clear();
        let mut end = self.line_end(text, 0, last)?;
        let mut lines = 1;
        let mut at = if text.starts_with(BOM) { BOM.len() } else { 0 };
        if self.surplus == Surplus::InFirst {
            self.split_last_off(text[at..end].trim_ascii(), cells);
            return Some(Record {
                len: text.len().min(end + 1),
                lines,
            });
        }
        loop {
            while at < end && self.is_padding(text[at]) {
                at += 1;
            }
            let quoted = match self.quotes != Quotes::Never && at < end && text[at] == self.quote()
            {
                true => match self.quoted(text, at, last) {
                    Quoted::No if self.quotes != Quotes::Sql => self.escaped(&text[..end], at),
                    quoted => quoted,
                },
                false => Quoted::No,
            };
            let stop = match quoted {
                Quoted::NeedsMore => return None,
                Quoted::Field(field, stop) => {
                    if stop > end {
                        lines += memchr_iter(self.newline, &text[at..stop]).count() as u64;
                        end = self.line_end(text, stop, last)?;
                    }
                    cells.push(Cell::Text(field));
                    stop
                }
                Quoted::No => {
                    let rest = self.surplus == Surplus::InLast(cells.len() + 1);
                    let stop = if rest {
                        end
                    } else {
                        self.find(&text[at..end]).map_or(end, |len| at + len)
                    };
                    let field = text[at..stop].trim_ascii_end();
                    if self.quotes == Quotes::Sql {
                        cells.push(sql::cell(field));
                    } else if !field.is_empty() || self.delimiter != b' ' {
                        cells.push(Cell::text(field));
                    }
                    stop
                }
            };
            if stop >= end || cells.len() > MOST_FIELDS {
                return Some(Record {
                    len: text.len().min(end + 1),
                    lines,
                });
            }
            at = stop + 1;
        }
    }

    fn split_last_off<'a>(&self, line: &'a [u8], cells: &mut Vec<Cell<'a>>) {
        let at = if self.delimiter == b' ' {
            memrchr2(b' ', b'\t', line)
        } else {
            memrchr(self.delimiter, line)
        };
        let (first, last) = at.map_or((&line[..0], line), |at| (&line[..at], &line[at + 1..]));
        let first = first.trim_ascii_end();
        // As in "cat.jpg: 00ff".
        let first = first
            .strip_suffix(b":")
            .filter(|_| self.delimiter == b' ')
            .unwrap_or(first);
        let first = match self.quotes != Quotes::Never && first.starts_with(&[self.quote()]) {
            true => match self.quoted(first, 0, true) {
                Quoted::Field(field, stop) if stop == first.len() => field,
                _ => first.into(),
            },
            false => first.into(),
        };
        cells.extend([Cell::Text(first), Cell::text(last.trim_ascii())]);
    }

    /// The field whose opening quote is at `open`.
    fn quoted<'a>(&self, text: &'a [u8], open: usize, last: bool) -> Quoted<'a> {
        let ran_out = if last || text.len() - open > LONGEST_QUOTED {
            Quoted::No
        } else {
            Quoted::NeedsMore
        };
        let quote = self.quote();
        let mut close = open + 1;
        let mut doubled = false;
        loop {
            let Some(len) = memchr(quote, &text[close..]) else {
                return ran_out;
            };
            close += len;
            if text.get(close + 1) != Some(&quote) {
                break;
            }
            (close, doubled) = (close + 2, true);
        }
        let ends =
            |byte: u8| byte == self.delimiter || byte == self.newline || byte == self.second();
        let skipped = |&&byte: &&u8| !ends(byte) && (self.is_padding(byte) || byte == b'\r');
        let stop = close + 1 + text[close + 1..].iter().take_while(skipped).count();
        match text.get(stop) {
            None if !last => return ran_out,
            Some(&byte) if !ends(byte) => return Quoted::No,
            _ => {}
        }
        let inner = &text[open + 1..close];
        let needed = || {
            doubled
                || inner
                    .iter()
                    .any(|&byte| byte == self.delimiter || b"\r\n".contains(&byte))
        };
        if self.quotes == Quotes::WhereNeeded
            && (!needed() || self.joins_records(text, open, inner))
        {
            return Quoted::No;
        }
        if self.quotes == Quotes::Always && self.swallows_a_row(text, open, inner) {
            return Quoted::No;
        }
        if !doubled {
            return Quoted::Field(inner.into(), stop);
        }
        let mut second = false;
        let keep = |byte: &u8| {
            second = *byte == quote && !second;
            *byte != quote || second
        };
        Quoted::Field(
            inner
                .iter()
                .copied()
                .filter(keep)
                .collect::<Vec<_>>()
                .into(),
            stop,
        )
    }

    /// The field whose opening quote is at `open` in `line`, if it has `\"` for a quote, as Spark
    /// writes.
    #[cold]
    fn escaped<'a>(&self, line: &'a [u8], open: usize) -> Quoted<'a> {
        let mut field = Vec::new();
        let mut rest = &line[open + 1..];
        loop {
            rest = match rest {
                [b'\\', byte @ (b'"' | b'\\'), rest @ ..]
                | [byte @ (..b'"' | b'#'..), rest @ ..] => {
                    field.push(*byte);
                    rest
                }
                [b'"', after @ ..] if field.contains(&b'"') => {
                    return match after {
                        [] | [b'\r'] => Quoted::Field(field.into(), line.len()),
                        [next, ..] if *next == self.delimiter => {
                            Quoted::Field(field.into(), line.len() - after.len())
                        }
                        _ => Quoted::No,
                    };
                }
                _ => return Quoted::No,
            };
        }
    }

    /// Whether a quote at `open` and another some lines later are both stray: the first two lines
    /// then have long codes in the same field, or the first goes on with a vector.
    fn joins_records(&self, text: &[u8], open: usize, inner: &[u8]) -> bool {
        let Some(len) = memchr(self.newline, inner) else {
            return false;
        };
        let code_at = |line| self.first_code(line, 8).map(|(field, _)| field);
        let mut values = self.bare_fields(inner).skip(1);
        code_at(text).is_some() && code_at(text) == code_at(&text[open + len + 2..])
            || values.clone().count() > 1 && values.all(|value| classify(value).number().is_some())
    }

    /// As [`Self::joins_records`], where quoted line ends are usual and so more proof is needed:
    /// both lines have as many fields, and in the same one a code of the same length, of 64 bits or
    /// more.
    fn swallows_a_row(&self, text: &[u8], open: usize, inner: &[u8]) -> bool {
        let Some(len) = memchr(self.newline, inner) else {
            return false;
        };
        let layout = |line| Some((self.first_code(line, 16)?, self.bare_fields(line).count()));
        layout(text).is_some_and(|first| Some(first) == layout(&text[open + len + 2..]))
    }

    /// The fields of the first line of `text`, were its quotes ordinary characters.
    fn bare_fields<'a>(&self, text: &'a [u8]) -> impl Iterator<Item = &'a [u8]> + Clone {
        let line = &text[..memchr(self.newline, text).unwrap_or(text.len())];
        line.split(|&byte| byte == self.delimiter)
    }

    /// The first of those fields that is a code of `least` digits or more: its place and its digits.
    fn first_code(&self, text: &[u8], least: usize) -> Option<(usize, usize)> {
        let mut fields = self.bare_fields(text).enumerate();
        fields.find_map(|(at, field)| match classify(field) {
            Token::Digits(found) if found.digits.len() >= least => Some((at, found.digits.len())),
            _ => None,
        })
    }
}
