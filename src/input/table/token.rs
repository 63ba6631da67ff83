//! What one piece of text could be: digits in some base, a real number, a list, or none of those.

use super::hex::{Alphabet, alphabet};
use super::numbers::Number;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Prefix {
    None,
    /// `0x`, which marks an integer.
    ZeroX,
    /// `\x`, which marks bytes.
    BackslashX,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Digits<'a> {
    pub(crate) digits: &'a [u8],
    pub(crate) alphabet: Alphabet,
    pub(crate) prefix: Prefix,
    pub(crate) negative: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Token<'a> {
    Missing,
    Digits(Digits<'a>),
    /// `\x12\x34`: bytes, each with its own prefix.
    Escaped(&'a [u8]),
    /// A number with a fraction or an exponent, and its decimal mark if it has one.
    Real(f64, Option<u8>),
    /// A long integer with marks between its thousands.
    Grouped(i128),
    Bool(bool),
    /// What stands between the brackets of a list.
    List(&'a [u8]),
    Other,
}

impl Digits<'_> {
    pub(crate) fn is_decimal(&self) -> bool {
        self.alphabet <= Alphabet::Decimal && self.prefix == Prefix::None
    }

    /// The value as a decimal number, unless it is not one or is very long.
    #[inline]
    pub(crate) fn decimal(&self) -> Option<i128> {
        if !self.is_decimal() || self.digits.len() > 38 {
            return None;
        }
        let value = |digits: &[u8]| {
            digits
                .iter()
                .fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0'))
        };
        let (high, low) = self.digits.split_at(self.digits.len().saturating_sub(19));
        let size = i128::from(value(high)) * 10_i128.pow(19) + i128::from(value(low));
        Some(if self.negative { -size } else { size })
    }

    /// The digits after `0b`, if the text could be a binary literal as well as hex.
    #[inline]
    pub(crate) fn after_0b(&self) -> Option<&[u8]> {
        let rest = self
            .digits
            .strip_prefix(b"0b")
            .filter(|_| self.prefix == Prefix::None)?;
        (alphabet(rest) == Some(Alphabet::Binary)).then_some(rest)
    }
}

#[inline(always)]
pub(crate) fn classify(text: &[u8]) -> Token<'_> {
    if let Some(digits) = text.strip_prefix(b"0x")
        && let Some(alphabet) = alphabet(digits)
    {
        return Token::Digits(Digits {
            digits,
            alphabet,
            prefix: Prefix::ZeroX,
            negative: false,
        });
    }
    match (alphabet(text), text) {
        (Some(alphabet), _) => Token::Digits(Digits {
            digits: text,
            alphabet,
            prefix: Prefix::None,
            negative: false,
        }),
        // Most labels show by their ends that they are no number, no word that we know, and have no
        // marks.
        (
            None,
            [
                b'A'..=b'Z' | b'a'..=b'z' | b'/',
                second,
                _,
                fourth,
                fifth,
                sixth,
                ..,
                b'!'..=b'~',
            ],
        ) if *fifth != b'=' && *second != b':' && *fourth != b':' && *sixth != b':' => Token::Other,
        (None, [b'0'..=b'9', second, .., b'a'..=b'z']) if *second != b'X' => Token::Other,
        _ => classify_marked(unwrap(text)),
    }
}

/// Removes spaces, and the marks that make a spreadsheet keep digits as text.
fn unwrap(text: &[u8]) -> &[u8] {
    let mut text = text.trim_ascii();
    if !(text.first().is_some_and(u8::is_ascii) && text.last().is_some_and(u8::is_ascii)) {
        let invisible =
            |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'..='\u{200f}');
        text = str::from_utf8(text).map_or(text, |text| text.trim_matches(invisible).as_bytes());
    }
    match text {
        [b'=', b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] | [b'\'', inner @ ..] => inner,
        [b'h', b'a', b's', b'h', b'=', rest @ ..] => rest,
        _ => &text[algorithm(text).len()..],
    }
}

/// The name of an algorithm in front of a hash, with its colon, as the `p:` of Go's goimagehash.
pub(crate) fn algorithm(text: &[u8]) -> &[u8] {
    let len = match text {
        [b'a' | b'd' | b'p' | b'w', b':', ..] => 2,
        [b'p', b'd', b'q', b':', ..] => 4,
        [b'a' | b'd' | b'p' | b'w', b'h', b'a', b's', b'h', b':', ..] => 6,
        _ => return b"",
    };
    // With fewer digits this is more likely a label.
    let is_hash = text.len() >= len + 16 && alphabet(&text[len..]).is_some();
    if is_hash { &text[..len] } else { b"" }
}

/// The value of an integer such as `-1,234,567`, whose thousands are set off by one kind of mark.
pub(crate) fn grouped(text: &[u8]) -> Option<i128> {
    let text = str::from_utf8(text).ok()?;
    let unsigned = text.trim_start_matches(['-', '−']);
    let mark = unsigned
        .chars()
        .find(|c| !c.is_ascii_digit())
        .unwrap_or(',');
    if !",.' \u{a0}\u{202f}’".contains(mark) || unsigned.starts_with('0') && unsigned.len() > 1 {
        return None;
    }
    let mut size: i128 = 0;
    for (at, group) in unsigned.split(mark).enumerate() {
        let fewest = if at == 0 { 1 } else { 3 };
        if !(fewest..=3).contains(&group.len()) || !group.bytes().all(|byte| byte.is_ascii_digit())
        {
            return None;
        }
        size = size.checked_mul(1000)?.checked_add(group.parse().ok()?)?;
    }
    Some(if unsigned.len() < text.len() {
        -size
    } else {
        size
    })
}

/// Such an integer, if it is as long as a 64-bit hash. Shorter ones may be addresses or lists.
fn long_grouped(text: &[u8]) -> Option<Token<'static>> {
    let is_long =
        |value: &i128| (10_u128.pow(15)..=u64::MAX.into()).contains(&value.unsigned_abs());
    grouped(text).filter(is_long).map(Token::Grouped)
}

fn classify_marked(text: &[u8]) -> Token<'_> {
    let (negative, unsigned) = match text {
        [b'-', rest @ ..] | [0xe2, 0x88, 0x92, rest @ ..] => (true, rest),
        [b'+', rest @ ..] => (false, rest),
        _ => (false, text),
    };
    let signed = unsigned.len() < text.len();
    let (prefix, digits) = match unsigned {
        [b'0', b'x' | b'X', rest @ ..] => (Prefix::ZeroX, rest.strip_suffix(b"L").unwrap_or(rest)),
        [b'\\', b'x', rest @ ..] | [b'\\', b'\\', b'x', rest @ ..] if !signed => {
            (Prefix::BackslashX, rest)
        }
        _ => (Prefix::None, unsigned),
    };
    match alphabet(digits) {
        Some(Alphabet::Hex) if signed && prefix == Prefix::None => {}
        Some(alphabet) => {
            return Token::Digits(Digits {
                digits,
                alphabet,
                prefix,
                negative,
            });
        }
        None => {}
    }
    let escape =
        |four: &[u8]| matches!(four, [b'\\', b'x', _, _] if alphabet(&four[2..]).is_some());
    let among = |words: &[&str]| {
        words
            .iter()
            .any(|word| word.as_bytes().eq_ignore_ascii_case(text))
    };
    match unsigned {
        [b'\\', ..] if text.chunks(4).all(escape) => Token::Escaped(text),
        [b'[', inner @ .., b']'] | [b'{', inner @ .., b'}'] if !signed => Token::List(inner),
        [b'0'..=b'9' | b'.', ..] => real(unsigned, negative)
            .or_else(|| long_grouped(text))
            .unwrap_or(Token::Other),
        _ if text.len() > 5 => Token::Other,
        _ if among(&["", "na", "n/a", "nan", "null", "none", "<na>", "\\n"]) => Token::Missing,
        _ if among(&["true", "false"]) => Token::Bool(text.len() == 4),
        _ => Token::Other,
    }
}

fn real(unsigned: &[u8], negative: bool) -> Option<Token<'static>> {
    if !unsigned.last()?.is_ascii_digit() && !unsigned.ends_with(b".") {
        return None;
    }
    let text = str::from_utf8(unsigned).ok()?;
    let mark = unsigned.iter().copied().find(|byte| b".,".contains(byte));
    let size: f64 = if mark == Some(b',') {
        text.replace(',', ".").parse()
    } else {
        text.parse()
    }
    .ok()?;
    Some(Token::Real(if negative { -size } else { size }, mark))
}

impl Token<'_> {
    /// The token as one value of an array.
    #[inline]
    pub(crate) fn number(self) -> Option<Number> {
        match self {
            Self::Digits(digits) if digits.prefix == Prefix::None => digits
                .decimal()
                .map(Number::Integer)
                .or_else(|| real(digits.digits, digits.negative)?.number()),
            Self::Real(value, _) => Some(Number::Real(value)),
            Self::Bool(value) => Some(Number::Integer(value.into())),
            _ => None,
        }
    }
}

/// The items of a [`Token::List`], which commas or else spaces separate.
pub(crate) fn items(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    let commas = list.contains(&b',');
    let separates = move |byte: &u8| {
        if commas {
            *byte == b','
        } else {
            byte.is_ascii_whitespace()
        }
    };
    list.split(separates)
        .filter(move |item| commas || !item.is_empty())
        .map(<[u8]>::trim_ascii)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shortcuts_agree_with_the_full_rules() {
        let parts = [
            "",
            "0",
            "7",
            "0x",
            "0X",
            "f",
            "e",
            "L",
            "z",
            "/",
            ".",
            "-",
            " ",
            "hash=",
            "false",
            "\u{a0}",
            "p:",
            "pdq:",
            "dhash:",
            "00ff00ff00ff00ff",
        ];
        for number in 0..parts.len().pow(4) {
            let part = |at| parts[number / parts.len().pow(at) % parts.len()];
            let text: String = (0..4).map(part).collect();
            let quick = classify(text.as_bytes());
            let full = classify_marked(unwrap(text.as_bytes()));
            assert_eq!(format!("{quick:?}"), format!("{full:?}"), "{text:?}");
        }
    }
}
