//! Splits many lines at a time, for as long as they have no quotes, comments or gaps.
//!
//! It gives the fields that [`Dialect::split`] would, and stops at any line that needs more care.

use std::ops::Range;

use wide::u8x16;

use super::encoding::BOM;
use super::split::{Dialect, Quotes, Surplus};
use crate::input::table::Grid;

/// About how many fields are split at a time, so that they and their text stay in cache.
const FIELDS: usize = 1024;

pub(super) struct Splitter<'a> {
    pub(super) dialect: Dialect,
    /// The field that no row lacks.
    pub(super) key: usize,
    /// The most fields in a row.
    pub(super) columns: usize,
    pub(super) header: Option<&'a [u8]>,
}

impl Splitter<'_> {
    /// The plain lines with which `text` starts, as far as they have the same number of fields.
    pub(super) fn split<'a>(&self, text: &'a [u8], fields: &'a mut Vec<Range<usize>>) -> Grid<'a> {
        // Owned, its length can stay in a register.
        let mut own = std::mem::take(fields);
        own.clear();
        let (len, width) = match self.dialect.surplus {
            Surplus::InFirst => self.lines::<true>(text, &mut own),
            _ => match self.lone_fields(text, &mut own) {
                0 => self.lines::<false>(text, &mut own),
                len => (len, 1),
            },
        };
        *fields = own;
        Grid {
            text: &text[..len],
            fields,
            width,
        }
    }

    /// Splits lines that are one field and nothing else. Returns their bytes.
    #[inline(always)]
    fn lone_fields(&self, text: &[u8], fields: &mut Vec<Range<usize>>) -> usize {
        let mut stops = Stops::new(text, self.dialect);
        let mut line = 0;
        while self.key == 0
            && fields.len() < FIELDS
            && let Some(stop) = stops.next()
            && let [b'$'..=b'~', .., before, last, end] = text[line..=stop]
            && end == self.dialect.newline
            && (last > b' ' || last == b'\r' && before > b' ')
            && let field = (line..stop - usize::from(last == b'\r'))
            && self
                .header
                .is_none_or(|header| header != &text[field.clone()])
        {
            fields.push(field);
            line = stop + 1;
        }
        line
    }

    /// Splits lines of any number of fields. Returns their bytes, and that number.
    #[inline(always)]
    fn lines<const IN_FIRST: bool>(
        &self,
        text: &[u8],
        fields: &mut Vec<Range<usize>>,
    ) -> (usize, usize) {
        let Dialect {
            delimiter,
            newline,
            quotes,
            surplus,
            ..
        } = self.dialect;
        let spaced = delimiter == b' ';
        let most = if let Surplus::InLast(most) = surplus {
            most
        } else {
            usize::MAX
        };
        let key = if IN_FIRST { 1 } else { self.key };
        let mut stops = Stops::new(text, self.dialect);
        // The start of the line, the start of the field, and how many fields the whole lines have.
        let mut line = 0;
        let mut from = 0;
        let mut whole = 0;
        let mut width = 0;
        while let Some(stop) = stops.next() {
            let ends = text[stop] == newline;
            if IN_FIRST {
                if !ends {
                    from = stop + 1;
                    continue;
                }
                if from == line || text[line] <= b'"' {
                    break;
                }
                let first = text[line..from - 1].trim_ascii_end();
                fields
                    .push(line..line + first.len() - usize::from(spaced && first.ends_with(b":")));
            } else if !ends && fields.len() - whole + 1 == most {
                continue;
            }
            let mut field = from..stop - usize::from(matches!(text[from..stop], [.., b'\r']));
            if !matches!(text[field.clone()], [b'#'..=0xff, .., b'!'..=0xff]) {
                field.start += text[from..stop]
                    .iter()
                    .take_while(|&&b| self.dialect.is_padding(b))
                    .count();
                field.end = field.start + text[field.start..stop].trim_ascii_end().len();
                if text[field.start] == b'"' && quotes != Quotes::Never {
                    break;
                }
            }
            if !(spaced && field.is_empty()) {
                fields.push(field);
            }
            from = stop + 1;
            if ends {
                let row = &fields[whole..];
                if row.len() != width && (whole > 0 || row.len() > self.columns)
                    || !row
                        .get(key)
                        .is_some_and(|key| self.is_row(&text[line..stop], &text[key.clone()]))
                {
                    break;
                }
                (line, whole, width) = (from, fields.len(), row.len());
                if whole >= FIELDS {
                    break;
                }
            }
        }
        fields.truncate(whole);
        (line, width.max(1))
    }

    /// Whether a line is surely no blank, comment or repeat of the header.
    #[inline(always)]
    fn is_row(&self, line: &[u8], key: &[u8]) -> bool {
        key.first().is_some_and(u8::is_ascii_graphic)
            && line[0] != b'#'
            && line[0] != BOM[0]
            && self.header.is_none_or(|header| header != line.trim_ascii())
    }
}

/// The places of the delimiters and line endings in a text, found 64 bytes at a time.
struct Stops<'a> {
    text: &'a [u8],
    wanted: [u8x16; 3],
    /// A bit for each place in the 64 bytes before `end` that is still to come.
    mask: u64,
    end: usize,
}

impl<'a> Stops<'a> {
    fn new(text: &'a [u8], dialect: Dialect) -> Self {
        let wanted = [dialect.newline, dialect.delimiter, dialect.second()];
        Self {
            text,
            wanted: wanted.map(u8x16::splat),
            mask: 0,
            end: 0,
        }
    }

    /// `None` once fewer than 64 bytes are left.
    #[inline(always)]
    fn next(&mut self) -> Option<usize> {
        while self.mask == 0 {
            let [a, b, c] = self.wanted;
            for (at, &bytes) in self.text[self.end..]
                .first_chunk::<64>()?
                .as_chunks()
                .0
                .iter()
                .enumerate()
            {
                let bytes = u8x16::from(bytes);
                let found = bytes.simd_eq(a) | bytes.simd_eq(b) | bytes.simd_eq(c);
                self.mask |= u64::from(found.to_bitmask()) << (16 * at);
            }
            self.end += 64;
        }
        let at = self.end - 64 + self.mask.trailing_zeros() as usize;
        self.mask &= self.mask - 1;
        Some(at)
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::IndexedRandom;
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn fields_are_those_of_the_careful_splitter() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        let marks = [
            " ", "\t", ",", "\n", "\r", "\r\n", "\x0c", "\"", "#", ":", "\u{feff}", "\x1a", "!",
        ];
        let mut rows = 0;
        for _ in 0..40_000 {
            let surpluses = [
                Surplus::Split,
                Surplus::InFirst,
                Surplus::InLast(1),
                Surplus::InLast(2),
            ];
            let delimiters = [
                (b' ', None),
                (b'\t', None),
                (b',', None),
                (b',', Some(b'\t')),
                (b' ', Some(b',')),
            ];
            let &(delimiter, extra) = delimiters.choose(&mut random).unwrap();
            let dialect = Dialect {
                delimiter,
                extra,
                newline: *b"\n\n\r".choose(&mut random).unwrap(),
                quotes: *[Quotes::Always, Quotes::WhereNeeded, Quotes::Never]
                    .choose(&mut random)
                    .unwrap(),
                surplus: extra.map_or(*surpluses.choose(&mut random).unwrap(), |_| Surplus::Split),
            };
            let mut text = Vec::new();
            let width = random.random_range(1..4);
            for field in 1..40 {
                let end = if field % width == 0 {
                    dialect.newline
                } else {
                    dialect.delimiter
                };
                for part in [&b"00ff"[..], b"x", &[end]] {
                    while random.random_ratio(1, 8) {
                        text.extend(marks.choose(&mut random).unwrap().bytes());
                    }
                    text.extend(part.iter().filter(|_| random.random_ratio(9, 10)));
                }
            }
            let splitter = Splitter {
                dialect,
                key: random.random_range(0..2),
                columns: 3,
                header: None,
            };
            let mut fields = Vec::new();
            let mut cells = Vec::new();
            let mut used = 0;
            let grid = splitter.split(&text, &mut fields);
            for row in 0..grid.len() {
                let record = dialect.split(&text[used..], true, &mut cells).unwrap();
                let careful = cells.iter().map(|cell| cell.as_text());
                let plain = grid.fields(row).map(|field| &text[field]);
                assert!(
                    plain.eq(careful),
                    "{dialect:?}\n{}",
                    text[used..].escape_ascii()
                );
                assert_eq!(record.lines, 1);
                used += record.len;
            }
            assert_eq!(grid.text.len(), used);
            rows += grid.len();
        }
        assert!(rows > 20_000, "{rows}");
    }
}
