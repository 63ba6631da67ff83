//! Checks and decodes runs of digits, sixteen at a time.

use bytemuck::cast;
use wide::{i16x8, u8x16};

/// The smallest set of digits that spells a text.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Alphabet {
    Binary,
    Decimal,
    Hex,
}

/// What a byte that is no hex digit has in [`VALUES`].
const NOT_HEX: u8 = 0xff;

const VALUES: [u8; 256] = {
    let mut table = [NOT_HEX; 256];
    let mut value = 0;
    while value < 16 {
        table[b"0123456789abcdef"[value] as usize] = value as u8;
        table[b"0123456789ABCDEF"[value] as usize] = value as u8;
        value += 1;
    }
    table
};

/// The value of each hex digit, and more than 15 for any other byte.
#[inline(always)]
fn values(digits: [u8; 16]) -> u8x16 {
    let digits = u8x16::from(digits);
    let all = u8x16::splat;
    let decimal = digits - all(b'0');
    let letter = ((digits | all(0x20)) - all(b'a')).saturating_add(all(10));
    // The bytes just after '9' must not pass for 10 to 15.
    (decimal | decimal.max(all(10)).simd_eq(decimal)).min(letter)
}

/// The first eight and the last eight bytes, which may overlap.
#[inline(always)]
fn both_ends(text: &[u8]) -> Option<[u8; 16]> {
    Some(cast([*text.first_chunk::<8>()?, *text.last_chunk::<8>()?]))
}

#[inline(always)]
fn exceeds(values: u8x16, most: u8) -> bool {
    values.saturating_sub(u8x16::splat(most)) != u8x16::splat(0)
}

/// `None` if the text is empty, or has anything but hex digits.
#[inline(always)]
pub(crate) fn alphabet(text: &[u8]) -> Option<Alphabet> {
    if VALUES[usize::from(*text.first()?)] == NOT_HEX {
        return None;
    }
    let greatest = match (text.last_chunk(), both_ends(text)) {
        (Some(&last), _) => {
            let before = text[..text.len() - 1].as_chunks().0;
            before
                .iter()
                .fold(values(last), |greatest, &chunk| greatest.max(values(chunk)))
        }
        (None, Some(ends)) => values(ends),
        (None, None) => u8x16::splat(
            text.iter()
                .fold(0, |most, &byte| VALUES[usize::from(byte)].max(most)),
        ),
    };
    match () {
        _ if exceeds(greatest, 15) => None,
        _ if exceeds(greatest, 9) => Some(Alphabet::Hex),
        _ if exceeds(greatest, 1) => Some(Alphabet::Decimal),
        _ => Some(Alphabet::Binary),
    }
}

/// Writes hex digits at the end of `code`. Returns whether they are hex, and fit.
#[inline(always)]
pub(crate) fn decode(digits: &[u8], code: &mut [u8]) -> bool {
    let Some(start) = code.len().checked_sub(digits.len().div_ceil(2)) else {
        return false;
    };
    let (odd, even) = digits.split_at(digits.len() % 2);
    let (first, bytes) = code[start..].split_at_mut(odd.len());
    let mut greatest = u8x16::splat(0);
    let mut pack = |digits: [u8; 16]| -> [u8; 8] {
        let values = values(digits);
        greatest = greatest.max(values);
        let pairs: i16x8 = cast(values);
        let packed = ((pairs << 4) | (pairs >> 8)) & i16x8::splat(0xff);
        cast::<_, [[u8; 8]; 2]>(u8x16::narrow_i16x8(packed, packed))[0]
    };
    let mut others = 0;
    let len = bytes.len();
    let mut value = |digit: u8| {
        others |= VALUES[usize::from(digit)];
        VALUES[usize::from(digit)]
    };
    match (even.last_chunk(), both_ends(even)) {
        (Some(&last), _) => {
            let before = bytes[..len - 1].as_chunks_mut().0.iter_mut();
            before
                .zip(even.as_chunks().0)
                .for_each(|(bytes, &chunk)| *bytes = pack(chunk));
            bytes[len - 8..].copy_from_slice(&pack(last));
        }
        (None, Some(ends)) => {
            let packed = pack(ends);
            bytes[..4].copy_from_slice(&packed[..4]);
            bytes[len - 4..].copy_from_slice(&packed[4..]);
        }
        (None, None) => {
            for (byte, &[high, low]) in bytes.iter_mut().zip(even.as_chunks().0) {
                *byte = value(high) << 4 | value(low);
            }
        }
    }
    if let ([byte], &[digit]) = (first, odd) {
        *byte = value(digit);
    }
    others < 16 && !exceeds(greatest, 15)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_byte_in_every_place_is_read_as_by_a_plain_loop() {
        for (len, digits) in
            (1..=35).flat_map(|len| ["10", "907", "a3F0c"].map(|digits| (len, digits)))
        {
            for (at, byte) in (0..len).flat_map(|at| (0..=255).map(move |byte| (at, byte))) {
                let mut text: Vec<u8> = digits.bytes().cycle().take(len).collect();
                text[at] = byte;
                let plain: Option<Vec<_>> = text
                    .iter()
                    .map(|&byte| char::from(byte).to_digit(16))
                    .collect();
                let expected = plain.as_ref().map(|values| match values.iter().max() {
                    Some(0..=1) => Alphabet::Binary,
                    Some(2..=9) => Alphabet::Decimal,
                    _ => Alphabet::Hex,
                });
                assert_eq!(alphabet(&text), expected, "{text:?}");
                let mut code = [0; 18];
                assert_eq!(decode(&text, &mut code), plain.is_some(), "{text:?}");
                let nibbles = code
                    .iter()
                    .flat_map(|&byte| [byte >> 4, byte & 15])
                    .map(u32::from);
                assert!(
                    plain.is_none_or(|values| nibbles.eq([vec![0; 36 - len], values].concat()))
                );
            }
        }
    }
}
