//! What the first pass learns about a column: counts from which its reading is decided.
//!
//! Decisions follow the majority of the rows, so that the second pass can name the row that
//! differs.

use std::ops::Range;

use super::cell::Cell;
use super::hex::{self, Alphabet};
use super::numbers::{Number, Numbers, Span};
use super::repeats::NameHashes;
use super::token::{self, Digits, Prefix, Token};

/// Whole numbers from here up are too long for a spreadsheet, and too large for a count or a date.
pub(crate) const HUGE: f64 = 1e14;

/// This many texts are enough to show that they name classes, and not rows.
const SAMPLED: u64 = 4096;

/// How many cells there are of each length.
#[derive(Clone, Debug, Default)]
pub(crate) struct Lengths {
    /// Lengths and their counts, in order of first sight.
    counts: Vec<(usize, u64)>,
    pub(crate) longest: usize,
}

impl Lengths {
    /// Lengths first seen after this many others are not counted.
    const KEPT: usize = 32;

    #[inline]
    pub(crate) fn add(&mut self, len: usize, count: u64) {
        self.longest = self.longest.max(len);
        if let Some((_, seen)) = self.counts.iter_mut().find(|(seen, _)| *seen == len) {
            *seen += count;
        } else if self.counts.len() < Self::KEPT {
            self.counts.push((len, count));
        }
    }

    /// The commonest length; of several, the one seen first.
    pub(crate) fn usual(&self) -> usize {
        self.counts
            .iter()
            .rev()
            .max_by_key(|(_, count)| count)
            .map_or(0, |&(len, _)| len)
    }

    pub(crate) fn count(&self, len: usize) -> u64 {
        self.counts
            .iter()
            .find(|(seen, _)| *seen == len)
            .map_or(0, |&(_, count)| count)
    }

    /// The length that was seen first.
    pub(crate) fn first(&self) -> usize {
        self.counts.first().map_or(0, |&(len, _)| len)
    }

    /// How many cells have one of these lengths.
    pub(crate) fn count_in(&self, lengths: Range<usize>) -> u64 {
        let inside = self.counts.iter().filter(|(len, _)| lengths.contains(len));
        inside.map(|(_, count)| count).sum()
    }

    pub(crate) fn is_uniform(&self) -> bool {
        self.counts.len() <= 1
    }
}

/// What most of a column's cells are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Empty,
    /// Integers, or text that spells one in some base.
    Digits,
    Reals,
    Bytes,
    Lists,
    Text,
    Other,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Facts {
    pub(crate) rows: u64,
    /// Cells that are not missing.
    pub(crate) present: u64,
    /// Unsigned text without a prefix, by [`Alphabet`].
    pub(crate) bare: [u64; 3],
    pub(crate) negative: u64,
    pub(crate) zero_x: u64,
    pub(crate) backslash_x: u64,
    pub(crate) zero_b: u64,
    pub(crate) leading_zeros: u64,
    /// Strings of 0 and 1 with too many of each to be hex.
    pub(crate) mixed_bits: u64,
    /// Integers of 17 to 20 digits, and those of them that end in 00. A repeat of the last such is
    /// neither.
    pub(crate) long_decimals: u64,
    pub(crate) rounded: u64,
    last_rounded: u64,
    /// Integers that the format itself marks as such.
    pub(crate) integers: u64,
    /// Those of them that were text with marks between its thousands.
    pub(crate) grouped: u64,
    /// The first two algorithms that were named in front of a hash.
    pub(crate) algorithms: Vec<Vec<u8>>,
    pub(crate) reals: u64,
    pub(crate) huge_reals: u64,
    pub(crate) decimal_points: u64,
    pub(crate) bytes: u64,
    /// Cells of bytes that are all hex digits.
    pub(crate) hex_bytes: u64,
    pub(crate) lists: u64,
    pub(crate) text: u64,
    /// Of digits, bytes or lists.
    pub(crate) lengths: Lengths,
    pub(crate) span: Span,
    /// Whether the last cell is a word such as "Total".
    pub(crate) ends_in_summary: bool,
    /// Its cells as names, if the first pass has gathered those.
    pub(crate) names: Option<NameHashes>,
    /// Whole numbers that are one more than the number before them.
    steps: u64,
    previous: Option<i128>,
    first_text: Option<Vec<u8>>,
    text_varies: bool,
    /// Checksums of the first [`SAMPLED`] texts.
    sampled: Vec<u32>,
}

impl Facts {
    /// About how many bytes the facts about a column of numbers allocate, with the column's name.
    pub(crate) const HEAP: usize = 256;

    #[inline]
    pub(crate) fn add(&mut self, cell: &Cell<'_>) {
        match cell {
            Cell::Missing => return,
            Cell::Text(text) | Cell::Literal(text) => return self.add_text(text),
            Cell::Bytes(bytes) => {
                self.bytes += 1;
                self.hex_bytes += u64::from(hex::alphabet(bytes).is_some());
                self.lengths.add(bytes.len(), 1);
            }
            Cell::Number(Number::Real(value)) if value.is_nan() => return,
            Cell::Number(number) => self.add_number(*number),
            Cell::List(numbers) => return self.add_lists(*numbers, numbers.len(), 1),
            Cell::Other(_) => {}
        }
        self.present += 1;
    }

    /// As [`Self::add`] for each text. Bare hex as long as the longest so far is only counted.
    pub(crate) fn add_texts<'a>(&mut self, texts: impl Iterator<Item = &'a [u8]>) {
        let len = self.lengths.longest;
        let mut count = 0;
        let mut padded = 0;
        for text in texts {
            match *text {
                [first, second, ..]
                    if text.len() == len
                        && [first, second] != *b"0b"
                        && hex::alphabet(text) == Some(Alphabet::Hex) =>
                {
                    count += 1;
                    padded += u64::from(first == b'0');
                }
                _ => self.add_text(text),
            }
        }
        if count > 0 {
            self.lengths.add(len, count);
            self.bare[Alphabet::Hex as usize] += count;
            self.present += count;
            self.leading_zeros += padded;
        }
    }

    #[inline(always)]
    fn add_text(&mut self, text: &[u8]) {
        match token::classify(text) {
            Token::Missing => return,
            Token::Digits(digits) => {
                self.add_digits(digits);
                if text.len() > digits.digits.len() && text[0] >= b'a' {
                    self.add_algorithm(token::algorithm(text));
                }
            }
            Token::Other if self.text_varies && self.text >= SAMPLED => self.text += 1,
            token => self.add_token(token, text),
        }
        self.present += 1;
    }

    fn add_algorithm(&mut self, name: &[u8]) {
        if !name.is_empty()
            && self.algorithms.len() < 2
            && self.algorithms.iter().all(|known| known != name)
        {
            self.algorithms.push(name.to_vec());
        }
    }

    /// Adds `count` lists of `len` numbers, of which `numbers` are enough to judge by.
    pub(crate) fn add_lists(&mut self, numbers: Numbers<'_>, len: usize, count: u64) {
        self.present += count;
        self.lists += count;
        self.lengths.add(len, count);
        self.span.add_all(numbers);
    }

    #[inline(always)]
    fn add_digits(&mut self, found: Digits<'_>) {
        let digits = found.digits;
        self.lengths.add(digits.len(), 1);
        self.leading_zeros += u64::from(matches!(digits, [b'0', _, ..]));
        match found.prefix {
            Prefix::ZeroX => self.zero_x += 1,
            Prefix::BackslashX => self.backslash_x += 1,
            Prefix::None if found.negative => self.negative += 1,
            Prefix::None => self.bare[found.alphabet as usize] += 1,
        }
        match found.is_decimal() {
            true => self.add_decimal(found),
            false => self.zero_b += u64::from(found.after_0b().is_some()),
        }
    }

    fn add_decimal(&mut self, found: Digits<'_>) {
        let digits = found.digits;
        if found.alphabet == Alphabet::Binary && digits.len() >= 8 {
            let ones = digits.iter().filter(|&&digit| digit == b'1').count();
            self.mixed_bits += u64::from(ones.min(digits.len() - ones) >= 3);
        }
        self.add_integer(found.decimal().unwrap_or(if found.negative {
            i128::MIN
        } else {
            i128::MAX
        }));
    }

    fn add_token(&mut self, token: Token<'_>, text: &[u8]) {
        match token {
            Token::Escaped(escapes) => {
                self.backslash_x += 1;
                self.lengths.add(escapes.len() / 2, 1);
            }
            Token::Real(value, mark) => {
                self.decimal_points += u64::from(mark == Some(b'.'));
                self.add_number(Number::Real(value));
            }
            Token::Grouped(value) => {
                self.grouped += 1;
                self.add_number(Number::Integer(value));
            }
            Token::Bool(value) => self.add_number(Number::Integer(value.into())),
            Token::List(list) if self.add_text_list(list) => {}
            _ => {
                self.sampled
                    .extend((self.text < SAMPLED).then(|| crc32fast::hash(text)));
                self.text += 1;
                if !self.text_varies {
                    self.text_varies = self.first_text.get_or_insert_with(|| text.to_vec()) != text;
                }
            }
        }
    }

    /// Adds a list if it starts with a number.
    fn add_text_list(&mut self, list: &[u8]) -> bool {
        let mut numbers = token::items(list)
            .map(|item| token::classify(item).number())
            .peekable();
        if !matches!(numbers.peek(), Some(Some(_))) {
            return false;
        }
        let len = if self.span.is_real() && self.span.is_settled() {
            token::items(list).count()
        } else {
            numbers
                .map(|number| number.into_iter().for_each(|number| self.span.add(number)))
                .count()
        };
        self.lists += 1;
        self.lengths.add(len, 1);
        true
    }

    fn add_number(&mut self, number: Number) {
        match number {
            Number::Integer(value) => {
                self.integers += 1;
                self.add_integer(value);
            }
            Number::Real(value) => {
                self.reals += 1;
                self.huge_reals += u64::from(value.abs() >= HUGE);
                self.span.add(number);
            }
        }
    }

    #[inline]
    fn add_integer(&mut self, value: i128) {
        self.span.add(Number::Integer(value));
        if let Ok(size @ 10_000_000_000_000_000..) = u64::try_from(value.unsigned_abs())
            && size != self.last_rounded
        {
            self.long_decimals += 1;
            if size % 100 == 0 {
                (self.rounded, self.last_rounded) = (self.rounded + 1, size);
            }
        }
        self.steps += u64::from(self.previous == Some(value.wrapping_sub(1)));
        self.previous = Some(value);
    }

    /// Cells of text that spells an integer in some base.
    pub(crate) fn spelled(&self) -> u64 {
        self.bare.iter().sum::<u64>() + self.negative + self.zero_x + self.backslash_x
    }

    /// Cells that can only be hex.
    pub(crate) fn hex(&self) -> u64 {
        self.bare[Alphabet::Hex as usize] + self.zero_x + self.backslash_x
    }

    pub(crate) fn kind(&self) -> Kind {
        // A huge real number is a hash that has been rounded, and small integers fit among reals.
        let whole = self.spelled() + self.integers + self.huge_reals;
        let reals = self.reals - self.huge_reals;
        let among_reals =
            reals > 0 && self.hex() <= reals && self.lengths.longest < 8 || reals > whole;
        let (whole, reals) = if among_reals {
            (0, whole + reals)
        } else {
            (whole, reals)
        };
        let counts = [
            (whole, Kind::Digits),
            (reals, Kind::Reals),
            (self.bytes, Kind::Bytes),
            (self.lists, Kind::Lists),
        ];
        match counts
            .into_iter()
            .find(|&(count, _)| count * 2 >= self.present)
        {
            _ if self.present == 0 => Kind::Empty,
            Some((_, kind)) => kind,
            None if self.text > 0 => Kind::Text,
            None => Kind::Other,
        }
    }

    /// Whether the column could be one of many that hold a row's numbers.
    pub(crate) fn is_numeric(&self) -> bool {
        let small = || self.span.min > -1 << 32 && self.span.max < 1 << 32 && self.huge_reals == 0;
        match self.kind() {
            Kind::Reals => true,
            Kind::Digits => self.hex() == 0 && self.leading_zeros == 0 && small(),
            _ => false,
        }
    }

    /// Whether the column counts the rows.
    pub(crate) fn counts_up(&self) -> bool {
        self.rows > 1 && self.steps + 1 == self.rows
    }

    /// Whether most values come more than once, as the names or numbers of classes do.
    pub(crate) fn repeats(&self) -> bool {
        let distinct = self.sampled.iter().collect::<hashbrown::HashSet<_>>().len();
        match self.kind() {
            _ if self.present < 8 => false,
            Kind::Text => distinct * 2 <= self.sampled.len(),
            _ => self.is_numeric() && self.span.within(-1, self.present / 2),
        }
    }

    /// The first cell that is neither a number nor a list.
    pub(crate) fn first_text(&self) -> Option<&[u8]> {
        self.first_text.as_deref()
    }

    /// The text, if it is the same in every row.
    pub(crate) fn constant(&self) -> Option<&[u8]> {
        self.first_text
            .as_deref()
            .filter(|_| !self.text_varies && self.text == self.rows)
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::seq::IndexedRandom;

    use super::*;

    #[test]
    fn texts_count_the_same_together_as_one_by_one() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        let kinds = [
            "00ff", "a0ff", "0b01", "0b2f", "0110", "1234", "0xff", "-123", "f", "fff", "", "none",
            "1.25",
        ];
        for _ in 0..500 {
            let texts: Vec<_> = (0..24)
                .map(|_| kinds.choose(&mut random).unwrap().as_bytes())
                .collect();
            let mut together = Facts::default();
            let mut singly = Facts::default();
            texts
                .chunks(6)
                .for_each(|some| together.add_texts(some.iter().copied()));
            texts.iter().for_each(|text| singly.add(&Cell::text(text)));
            assert_eq!(format!("{together:?}"), format!("{singly:?}"));
        }
    }
}
