//! Turns a row of numbers into a code or a vector.

use half::f16;

use super::code::new_code;
use crate::input::error::bad_file;
use crate::input::infer::reading::{Notation, Reading};
use crate::input::options::Int8;
use crate::input::rows::Values;
use crate::input::table::numbers::{Number, Numbers};
use crate::support::Result;

pub(super) fn array_len(reading: Reading) -> usize {
    let width = reading.shape.width();
    match reading.notation {
        Notation::Packed(_) => width.div_ceil(8),
        Notation::Words(word) => width / word,
        _ => width,
    }
}

/// Like [`push_numbers`], with a plain copy where the numbers are already of the right type.
#[inline]
pub(super) fn push_slice(
    reading: Reading,
    numbers: Numbers<'_>,
    values: &mut Values,
) -> Result<()> {
    let fits = numbers.len() == array_len(reading);
    match (numbers, &mut *values, reading.notation) {
        (Numbers::U8(row), Values::Codes(codes), Notation::Packed(None)) if fits => {
            codes.extend_from_slice(row);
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

pub(super) fn push_numbers(
    reading: Reading,
    numbers: impl ExactSizeIterator<Item = Number> + Clone,
    values: &mut Values,
) -> Result<()> {
    let len = array_len(reading);
    let bits = reading.shape.width();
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
        Notation::Signs => (-1, 1, "-1 or 1"),
        Notation::Words(16) => (i16::MIN.into(), u16::MAX.into(), "a 16-bit integer"),
        Notation::Words(32) => (i32::MIN.into(), u32::MAX.into(), "a 32-bit integer"),
        Notation::Packed(None) => (0, 255, "a byte"),
        Notation::Packed(Some(_)) => (-128, 127, "a signed byte"),
        _ => (i64::MIN.into(), u64::MAX.into(), "a 64-bit integer"),
    };
    let code = new_code(values, bits);
    for (at, number) in numbers.enumerate() {
        let whole = match number {
            Number::Integer(value) => Some(value),
            // Floats stand for bits and bytes only. In a word they would have lost digits.
            Number::Real(value) => {
                (f64::from(value as i16) == value).then_some((value as i16).into())
            }
        };
        let fits = |value: &i128| {
            (min..=max).contains(value) && (*value != 0 || reading.notation != Notation::Signs)
        };
        let Some(value) = whole.filter(fits) else {
            return Err(bad_file!("found {number}, expected {expected}"));
        };
        match reading.notation {
            Notation::Bits | Notation::Signs => code[at / 8] |= u8::from(value > 0) << (7 - at % 8),
            Notation::Packed(Some(Int8::Offset)) => code[at] = (value + 128) as u8,
            Notation::Packed(_) => code[at] = value as u8,
            _ => {
                let bytes = bits / len / 8;
                code[at * bytes..][..bytes]
                    .copy_from_slice(&(value as u64).to_be_bytes()[8 - bytes..]);
            }
        }
    }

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
