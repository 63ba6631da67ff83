//! Turns an integer, or digits in any base, into a code, or says what is wrong with them.

use crate::input::error::bad_file;
use crate::input::infer::reading::{Layout, Notation, Reading};
use crate::input::table::Cell;
use crate::input::table::facts::HUGE;
use crate::input::table::hex::{self, Alphabet};
use crate::input::table::numbers::Number;
use crate::input::table::token::{self, Digits, Prefix, Token};
use crate::support::Error;

/// Fills `code`, which is zeros, from one number or string of digits.
#[inline]
pub(super) fn spelled(
    notation: Notation,
    cell: &Cell<'_>,
    bits: usize,
    code: &mut [u8],
) -> Option<()> {
    match cell {
        Cell::Text(text) | Cell::Literal(text) => from_text(notation, text, bits, code),
        Cell::Bytes(bytes) => from_text(notation, bytes, bits, code),
        Cell::Number(Number::Integer(value))
            if matches!(notation, Notation::Decimal | Notation::Grouped) =>
        {
            integer(*value, bits, code)
        }
        _ => None,
    }
}

#[inline(always)]
pub(super) fn from_text(
    notation: Notation,
    text: &[u8],
    bits: usize,
    code: &mut [u8],
) -> Option<()> {
    match notation {
        Notation::Hex(len, layout) if text.len() == len && hex::decode(text, code) => {
            arrange(layout, bits, code)
        }
        Notation::ShortHex { .. }
            if matches!(text, [b'0', b'x', _, ..]) && hex::decode(&text[2..], code) =>
        {
            align(false, bits, code)
        }
        _ => from_token(notation, text, bits, code),
    }
}

pub(super) fn from_token(
    notation: Notation,
    text: &[u8],
    bits: usize,
    code: &mut [u8],
) -> Option<()> {
    code.fill(0);
    match (notation, token::classify(text)) {
        (Notation::Hex(len, layout), Token::Digits(found))
            if found.digits.len() == len && !found.negative =>
        {
            hex::decode(found.digits, code).then(|| arrange(layout, bits, code))?
        }
        (Notation::Hex(len, layout), Token::Escaped(escapes)) if escapes.len() == len * 2 => {
            let mut bytes = escapes.chunks(4).zip(code.chunks_mut(1));
            bytes
                .all(|(escape, byte)| hex::decode(&escape[2..], byte))
                .then(|| arrange(layout, bits, code))?
        }
        (Notation::ShortHex { prefixed }, Token::Digits(found))
            if found.prefix == Prefix::ZeroX || !prefixed && !found.negative =>
        {
            let zeros = found
                .digits
                .iter()
                .take_while(|&&digit| digit == b'0')
                .count();
            hex::decode(&found.digits[zeros..], code).then(|| align(found.negative, bits, code))?
        }
        (Notation::Binary { short }, Token::Digits(found)) if !found.negative => {
            let bare =
                (found.is_decimal() && found.alphabet == Alphabet::Binary).then_some(found.digits);
            let digits = found.after_0b().or(bare)?;
            let start = bits
                .checked_sub(digits.len())
                .filter(|&start| short || start == 0)?;
            digits
                .iter()
                .zip(start..)
                .for_each(|(digit, at)| code[at / 8] |= (digit & 1) << (7 - at % 8));
            Some(())
        }
        (Notation::Decimal | Notation::Grouped, Token::Digits(found)) => match found.decimal() {
            Some(value) => integer(value, bits, code),
            None => long_decimal(found, bits, code),
        },
        (Notation::Grouped, _) => integer(token::grouped(text)?, bits, code),
        _ => None,
    }
}

/// Turns the bytes that hex spells into a code.
#[inline(always)]
fn arrange(layout: Layout, bits: usize, code: &mut [u8]) -> Option<()> {
    match layout {
        Layout::Integer => return align(false, bits, code),
        Layout::Fps => code.iter_mut().for_each(|byte| *byte = byte.reverse_bits()),
        Layout::Bytes => {}
    }

    Some(())
}

#[inline]
fn integer(value: i128, bits: usize, code: &mut [u8]) -> Option<()> {
    if let Ok(word) = <&mut [u8; 8]>::try_from(&mut *code)
        && bits == 64
    {
        *word = (value as u64).to_be_bytes();
        return (i64::MIN.into()..=u64::MAX.into())
            .contains(&value)
            .then_some(());
    }
    let size = value.unsigned_abs().to_be_bytes();
    let used = &size[value.unsigned_abs().leading_zeros() as usize / 8..];
    let start = code.len().checked_sub(used.len())?;
    code[start..].copy_from_slice(used);
    align(value < 0, bits, code)
}

fn long_decimal(found: Digits<'_>, bits: usize, code: &mut [u8]) -> Option<()> {
    // A decimal digit is worth more than three bits; the bound keeps the loop below short.
    if !found.is_decimal() || found.digits.len() > bits / 3 + 1 {
        return None;
    }
    for group in found.digits.chunks(16) {
        let scale = 10_u64.pow(group.len() as u32);
        let mut carry = group
            .iter()
            .fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0'));
        for byte in code.iter_mut().rev() {
            carry += u64::from(*byte) * scale;
            (*byte, carry) = (carry as u8, carry >> 8);
        }
        if carry != 0 {
            return None;
        }
    }
    align(found.negative, bits, code)
}

/// Turns the big-endian size of an integer into a code: two's complement, with the padding last.
#[inline]
fn align(negative: bool, bits: usize, code: &mut [u8]) -> Option<()> {
    let padding = (bits.wrapping_neg() % 8) as u32;
    if code[0].leading_zeros() < padding {
        return None;
    }
    if padding > 0 {
        code.iter_mut().rev().fold(0, |carry, byte| {
            let wide = u16::from(*byte) << padding;
            *byte = wide as u8 | carry;
            (wide >> 8) as u8
        });
    }
    if negative && code.iter().any(|&byte| byte != 0) {
        code.iter_mut().rev().fold(true, |carry, byte| {
            let overflow;
            (*byte, overflow) = (!*byte).overflowing_add(carry.into());
            overflow
        });
        return (code[0] >= 0x80).then_some(());
    }
    Some(())
}

#[cold]
pub(super) fn bad_code(reading: Reading, cell: &Cell<'_>) -> Error {
    /// A row that lacks more digits than this has not just lost its zeros.
    const MOST_ZEROS: usize = 4;
    let notation = reading.notation;
    let bits = reading.shape.width();
    let token = token::classify(cell.as_text());
    let expected = match notation {
        Notation::Hex(len, Layout::Integer) if len * 4 != bits => {
            format!("{len} hex digits that fit {bits} bits")
        }
        Notation::Hex(len, _) => format!("{len} hex digits"),
        Notation::ShortHex { prefixed: true } => {
            format!("0x and a hex integer that fits {bits} bits")
        }
        Notation::ShortHex { .. } => format!("a hex integer that fits {bits} bits"),
        Notation::Binary { .. } => format!("{bits} digits, each 0 or 1"),
        // A column with no good row at all has no notation.
        _ if matches!(token, Token::Other | Token::Missing | Token::List(_)) => {
            "a code in hex, binary or decimal".into()
        }
        _ => format!("an integer that fits {bits} bits"),
    };
    let real = match (cell, token) {
        (&Cell::Number(Number::Real(value)), _) | (_, Token::Real(value, _)) => value.abs(),
        _ => 0.0,
    };
    let hint = match (notation, token) {
        _ if real >= HUGE / 1e4 => {
            "; a spreadsheet or a floating-point column has rounded this code and lost bits of it, so export \
             the codes again as text"
                .into()
        }
        (Notation::Hex(len, Layout::Bytes | Layout::Integer), Token::Digits(found))
            if reading.may_lack_zeros && (1..=MOST_ZEROS).contains(&len.saturating_sub(found.digits.len())) =>
        {
            format!(
                " (this has {}); if no code has its leading zeros, give --bits {bits}",
                found.digits.len()
            )
        }
        (Notation::Hex(..) | Notation::Binary { .. }, Token::Digits(found)) if found.digits.len() != bits => {
            format!(" (this has {})", found.digits.len())
        }
        _ => String::new(),
    };
    bad_file!("found {cell}, expected {expected}{hint}")
}
