//! The second pass: turns cells into packed codes or vectors, or says what is wrong with them.

use std::fmt::{Display, Write};

use half::f16;

use super::bad_file;
use super::facts::HUGE;
use super::hex::{self, Alphabet};
use super::numbers::{Element, Number, Numbers};
use super::options::Int8;
use super::reading::{Layout, Notation, Reading, Shape};
use super::rows::{Labels, Rows, Values};
use super::table::{Cell, Grid, quote};
use super::token::{self, Digits, Prefix, Token};
use crate::support::{Error, Result, memory};

/// Evaluates `$body` with `$values` bound to the vector inside, whatever its type.
macro_rules! each_type {
    ($of:expr, $values:ident => $body:expr) => {
        match $of {
            Values::Codes($values) | Values::U8($values) => $body,
            Values::I8($values) => $body,
            Values::F16($values) => $body,
            Values::F32($values) => $body,
            Values::F64($values) => $body,
        }
    };
}

pub(super) struct Decoder {
    reading: Reading,
    /// The rows decoded since the last [`Self::clear`].
    pub(super) rows: Rows,
    /// The numbers of a row that is spelled out in text or spread over columns.
    numbers: Vec<Number>,
}

impl Decoder {
    /// A decoder with room for `capacity` rows.
    pub(super) fn new(reading: Reading, labelled: bool, capacity: usize) -> Result<Self> {
        let mut values = match (reading.shape, reading.notation) {
            (Shape::Codes(_), _) => Values::Codes(Vec::new()),
            (
                _,
                Notation::Vector {
                    element: Element::U8,
                    ..
                },
            ) => Values::U8(Vec::new()),
            (
                _,
                Notation::Vector {
                    element: Element::I8,
                    ..
                },
            ) => Values::I8(Vec::new()),
            (
                _,
                Notation::Vector {
                    element: Element::F16,
                    ..
                },
            ) => Values::F16(Vec::new()),
            (
                _,
                Notation::Vector {
                    element: Element::F64,
                    ..
                },
            ) => Values::F64(Vec::new()),
            _ => Values::F32(Vec::new()),
        };
        let items = capacity.saturating_mul(Self::items(reading.shape));
        each_type!(&mut values, values => memory::reserve(values, items, "the rows"))?;
        let rows = Rows::new(
            0,
            reading.shape.width(),
            values,
            labelled.then(Labels::default),
        );
        Ok(Self {
            reading,
            rows,
            numbers: Vec::new(),
        })
    }

    /// The bytes in a code, or the values in a vector.
    pub(super) fn items(shape: Shape) -> usize {
        match shape {
            Shape::Codes(bits) => bits.div_ceil(8),
            Shape::Vectors(dim) => dim,
        }
    }

    pub(super) fn clear(&mut self) {
        self.rows.len = 0;
        each_type!(&mut self.rows.values, values => values.clear());
        if let Some(labels) = &mut self.rows.labels {
            labels.text.clear();
            labels.ends.clear();
        }
    }

    /// Adds a row from one cell, or from several with a number each.
    #[inline]
    pub(super) fn push(&mut self, cells: &[Cell<'_>], label: &Cell<'_>) -> Result<()> {
        match (self.reading.notation, cells) {
            (
                Notation::Packed(_) | Notation::Bits | Notation::Words | Notation::Vector { .. },
                _,
            ) => {
                self.push_array(cells)?;
            }
            (notation, [cell]) => {
                let (bits, code) = (
                    self.rows.width,
                    new_code(&mut self.rows.values, self.rows.width),
                );
                spelled(notation, cell, bits, code)
                    .ok_or_else(|| bad_code(notation, cell, bits))?;
            }
            _ => return Err(bad_file!("the file has changed while it was being read")),
        }
        self.rows.len += 1;
        self.rows
            .labels
            .as_mut()
            .map_or(Ok(()), |labels| push_label(labels, label))
    }

    /// Adds the rows of a grid for as long as they have good codes in `column`. Returns how many.
    pub(super) fn push_grid(
        &mut self,
        grid: &Grid<'_>,
        column: usize,
        label: Option<usize>,
    ) -> Result<usize> {
        let (notation, bits) = (self.reading.notation, self.rows.width);
        let Values::Codes(codes) = &mut self.rows.values else {
            return Ok(0);
        };
        let label = label.filter(|&label| label < grid.width);
        let Ok(text) = str::from_utf8(if label.is_some() { grid.text } else { b"" }) else {
            return Ok(0);
        };
        if column >= grid.width {
            return Ok(0);
        }
        let (start, bytes) = (codes.len(), bits.div_ceil(8));
        memory::reserve(codes, grid.len() * bytes, "the rows")?;
        codes.resize(start + grid.len() * bytes, 0);
        let fields = grid.column(column).map(|field| &grid.text[field]);
        let mut rows = fields.zip(codes[start..].chunks_exact_mut(bytes));
        let bad = match notation {
            // Here the digits are the code, with nothing to arrange.
            Notation::Hex(len, Layout::Bytes) if len * 4 == bits => {
                rows.position(|(text, code)| {
                    !(text.len() == 2 * code.len() && hex::decode(text, code)
                        || from_token(notation, text, bits, code).is_some())
                })
            }
            _ => rows.position(|(text, code)| from_text(notation, text, bits, code).is_none()),
        };
        let count = bad.unwrap_or(grid.len());
        codes.truncate(start + count * bytes);
        self.rows.len += count;
        if let Some(labels) = &mut self.rows.labels {
            reserve_labels(labels, count, text.len())?;
            let Labels { text: all, ends } = labels;
            match label {
                Some(label) => ends.extend(grid.column(label).take(count).map(|field| {
                    all.push_str(&text[field]);
                    all.len() as u64
                })),
                None => ends.resize(ends.len() + count, all.len() as u64),
            }
        }
        Ok(count)
    }

    fn push_array(&mut self, cells: &[Cell<'_>]) -> Result<()> {
        let (reading, values) = (self.reading, &mut self.rows.values);
        let commas = matches!(reading.notation, Notation::Vector { commas: true, .. });
        let parse = |text: &[u8]| match token::classify(text) {
            Token::Real(_, Some(b',')) if !commas => None,
            token => token.number(),
        };
        let not_a_number = |found: &dyn Display| bad_file!("found {found}, expected a number");
        self.numbers.clear();
        match cells {
            [Cell::List(numbers)] => return push_slice(reading, *numbers, values),
            [Cell::Bytes(bytes)] => return push_slice(reading, Numbers::U8(bytes), values),
            [Cell::Text(text)] if parse(text).is_none() => {
                let Token::List(list) = token::classify(text) else {
                    return Err(bad_file!(
                        "found {}, expected {} numbers",
                        cells[0],
                        array_len(reading)
                    ));
                };
                for item in token::items(list) {
                    self.numbers
                        .push(parse(item).ok_or_else(|| not_a_number(&quote(item)))?);
                }
            }
            [cell @ (Cell::Missing | Cell::Other(_))] => {
                return Err(bad_file!("found {cell}, expected {}", reading.notation));
            }
            _ => {
                for cell in cells {
                    let number = if let Cell::Number(number) = cell {
                        Some(*number)
                    } else {
                        parse(cell.as_text())
                    };
                    self.numbers.push(number.ok_or_else(|| not_a_number(cell))?);
                }
            }
        }
        push_numbers(reading, self.numbers.iter().copied(), values)
    }
}

/// Appends a code of zeros, to be filled in.
#[inline]
fn new_code(values: &mut Values, bits: usize) -> &mut [u8] {
    let Values::Codes(codes) = values else {
        unreachable!("a notation for codes has the shape of codes")
    };
    let start = codes.len();
    codes.resize(start + bits.div_ceil(8), 0);
    &mut codes[start..]
}

fn array_len(reading: Reading) -> usize {
    let width = reading.shape.width();
    match reading.notation {
        Notation::Packed(_) => width.div_ceil(8),
        Notation::Words => width / 64,
        _ => width,
    }
}

/// Like [`push_numbers`], with a plain copy where the numbers are already of the right type.
#[inline]
fn push_slice(reading: Reading, numbers: Numbers<'_>, values: &mut Values) -> Result<()> {
    let fits = numbers.len() == array_len(reading);
    match (numbers, &mut *values, reading.notation) {
        (Numbers::U8(row), Values::Codes(codes), Notation::Packed(None)) if fits => {
            codes.extend_from_slice(row);
            clear_padding(codes, reading.shape.width());
        }
        (Numbers::U8(row), Values::Codes(codes), Notation::Bits) if fits => {
            let pack = |bits: &[u8]| {
                bits.iter()
                    .zip((0..8).rev())
                    .map(|(&bit, at)| u8::from(bit != 0) << at)
                    .sum()
            };
            codes.extend(row.chunks(8).map::<u8, _>(pack));
        }
        (Numbers::F32(row), Values::F32(all), _)
            if fits
                && row
                    .iter()
                    .fold(true, |finite, value| finite & value.is_finite())
                && row.iter().any(|&value| value != 0.0) =>
        {
            all.extend_from_slice(row);
        }
        _ => return push_numbers(reading, numbers.iter(), values),
    }
    Ok(())
}

fn push_numbers(
    reading: Reading,
    numbers: impl ExactSizeIterator<Item = Number> + Clone,
    values: &mut Values,
) -> Result<()> {
    let (len, bits) = (array_len(reading), reading.shape.width());
    if numbers.len() != len {
        let unit = if matches!(reading.notation, Notation::Packed(_)) {
            "bytes"
        } else {
            "numbers"
        };
        return Err(bad_file!("found {} {unit}, expected {len}", numbers.len()));
    }
    let (min, max, expected): (i128, i128, _) = match reading.notation {
        Notation::Vector { .. } => return push_vector(reading, numbers, values),
        Notation::Bits => (0, 1, "0 or 1"),
        Notation::Packed(None) => (0, 255, "a byte"),
        Notation::Packed(Some(_)) => (-128, 127, "a signed byte"),
        _ => (i64::MIN.into(), u64::MAX.into(), "a 64-bit integer"),
    };
    let code = new_code(values, bits);
    for (at, number) in numbers.enumerate() {
        let value = match number {
            Number::Integer(value) if (min..=max).contains(&value) => value,
            Number::Real(value) if value == 0.0 || value == 1.0 => value as i128,
            _ => return Err(bad_file!("found {number}, expected {expected}")),
        };
        match reading.notation {
            Notation::Bits => code[at / 8] |= (value as u8) << (7 - at % 8),
            Notation::Packed(Some(Int8::Offset)) => code[at] = (value + 128) as u8,
            Notation::Packed(_) => code[at] = value as u8,
            _ => code[at * 8..][..8].copy_from_slice(&(value as u64).to_be_bytes()),
        }
    }
    clear_padding(code, bits);
    Ok(())
}

fn push_vector(
    reading: Reading,
    numbers: impl Iterator<Item = Number> + Clone,
    all: &mut Values,
) -> Result<()> {
    let floats = numbers.map(Number::to_f64);
    if let Some((at, value)) = floats
        .clone()
        .enumerate()
        .find(|(_, value)| !value.is_finite())
    {
        return Err(bad_file!(
            "found {value} as value {at}, expected a finite number"
        ));
    }
    if reading.refuse_zero && floats.clone().all(|value| value == 0.0) {
        return Err(bad_file!(
            "found only zeros, expected a vector with a direction for the cosine metric"
        ));
    }
    match all {
        Values::Codes(all) | Values::U8(all) => all.extend(floats.map(|value| value as u8)),
        Values::I8(all) => all.extend(floats.map(|value| value as i8)),
        Values::F16(all) => all.extend(floats.map(f16::from_f64)),
        Values::F32(all) => all.extend(floats.map(|value| value as f32)),
        Values::F64(all) => all.extend(floats),
    }
    Ok(())
}

/// Clears the padding of the code with which `codes` ends.
#[inline]
fn clear_padding(codes: &mut [u8], bits: usize) {
    if let Some(last) = codes.last_mut() {
        *last &= 0xff << (bits.wrapping_neg() % 8);
    }
}

/// Fills `code`, which is zeros, from one number or string of digits.
#[inline]
fn spelled(notation: Notation, cell: &Cell<'_>, bits: usize, code: &mut [u8]) -> Option<()> {
    match cell {
        Cell::Text(text) => from_text(notation, text, bits, code),
        Cell::Bytes(bytes) => from_text(notation, bytes, bits, code),
        Cell::Number(Number::Integer(value)) if notation == Notation::Decimal => {
            integer(*value, bits, code)
        }
        _ => None,
    }
}

#[inline(always)]
fn from_text(notation: Notation, text: &[u8], bits: usize, code: &mut [u8]) -> Option<()> {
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

fn from_token(notation: Notation, text: &[u8], bits: usize, code: &mut [u8]) -> Option<()> {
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
        (Notation::Decimal, Token::Digits(found)) => match found.decimal() {
            Some(value) => integer(value, bits, code),
            None => long_decimal(found, bits, code),
        },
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
    if !bits.is_multiple_of(8) {
        clear_padding(code, bits);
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
fn bad_code(notation: Notation, cell: &Cell<'_>, bits: usize) -> Error {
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
            if found.digits.len() < len =>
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

/// Makes room for `count` labels of `bytes` in all.
#[inline]
fn reserve_labels(Labels { text, ends }: &mut Labels, count: usize, bytes: usize) -> Result<()> {
    if text.capacity() - text.len() < bytes {
        let more = bytes.max(text.len());
        memory::ensure(more as u128, "the labels")?;
        text.try_reserve(more)
            .map_err(|_| memory::too_large(more as u128, "the labels"))?;
    }
    memory::reserve(ends, count, "the labels")
}

fn push_label(labels: &mut Labels, cell: &Cell<'_>) -> Result<()> {
    let most = match cell {
        Cell::Text(bytes) => bytes.len(),
        Cell::Bytes(bytes) => bytes.len() * 2,
        _ => 0,
    };
    reserve_labels(labels, 1, most)?;
    let Labels { text, ends } = labels;
    // Writing to a `String` cannot fail.
    match cell {
        Cell::Missing => {}
        Cell::Text(bytes) => match str::from_utf8(bytes) {
            Ok(label) => text.push_str(label),
            Err(_) => return Err(bad_file!("found the label {cell}, expected UTF-8")),
        },
        Cell::Bytes(bytes) => match str::from_utf8(bytes) {
            Ok(label) if !label.contains(char::is_control) => text.push_str(label),
            _ => bytes.iter().for_each(|byte| _ = write!(text, "{byte:02x}")),
        },
        Cell::Number(number) => _ = write!(text, "{number}"),
        Cell::List(_) | Cell::Other(_) => return Err(bad_file!("found {cell}, expected a label")),
    }
    ends.push(text.len() as u64);
    Ok(())
}
