//! Packs single bits, integers and arrays into the rows of bytes that every call takes.

use std::borrow::{Borrow, Cow};

use crate::rows::Width;
use crate::support::{Result, invalid, memory};

/// Packs codes of `bits` bits each, which follow each other in `codes` with no padding, bit 0
/// first.
///
/// It takes a slice or any iterator of `bool`, such as `iter().by_vals()` of a `bitvec` slice.
///
/// ```
/// let mut index = nearbit::Index::new(3)?;
/// index.add(&nearbit::pack_bits([true, false, false, true, true, true], 3)?)?;
/// assert_eq!(index.code(1), Some(&[0b1110_0000][..]));
///
/// let signs = nearbit::pack_bits([-0.5, 0.25, 2.0].iter().map(|&x| x > 0.0), 3)?;
/// assert_eq!(index.search(&signs, 1)?.ids(), [1]);
/// # Ok::<(), nearbit::Error>(())
/// ```
///
/// # Errors
/// If `bits` is not from 1 to 65,536, or does not divide the length of `codes`.
pub fn pack_bits(codes: impl IntoIterator<Item: Borrow<bool>>, bits: usize) -> Result<Vec<u8>> {
    let bytes = Width::new(bits)?.bytes();
    let mut packed = Vec::new();
    let mut at = 0;
    for bit in codes {
        if at == 0 {
            memory::reserve(&mut packed, bytes, "the packed codes")?;
            packed.resize(packed.len() + bytes, 0);
        }
        let byte = packed.len() - bytes + at / 8;
        packed[byte] |= u8::from(*bit.borrow()) << (7 - at % 8);
        at = if at + 1 == bits { 0 } else { at + 1 };
    }
    if at > 0 {
        let found = (packed.len() / bytes - 1) as u64 * bits as u64 + at as u64;
        return Err(invalid!(
            "codes: found {found} bits, expected a multiple of {bits}"
        ));
    }
    Ok(packed)
}

/// A type that holds one code: `u32`, `u64`, `u128` or `[u8; N]`. See [`pack_codes`].
#[expect(private_bounds, reason = "the private bound seals the trait")]
pub trait Code: Packs {}

trait Packs: Sized {
    fn pack(codes: &[Self], width: Width) -> Result<Cow<'_, [u8]>>;
}

/// The rows of bytes for codes of `bits` bits that are integers or arrays.
///
/// An array is a packed row already, and is not copied. An integer holds its code in its low `bits`
/// bits, with bit 0 as the highest of them, so a hash reads the same in hex either way.
///
/// ```
/// let hashes: [u64; 2] = [0xFFD8_A0C4_E0F0_1E3C, 0x81C3_E7FF_7E3C_1800];
/// let mut index = nearbit::Index::new(64)?;
/// index.add(&nearbit::pack_codes(&hashes, 64)?)?;
///
/// let query = [[0xFF_u8, 0xD8, 0xA0, 0xC4, 0xE0, 0xF0, 0x1E, 0x3D]];
/// assert_eq!(index.search(&nearbit::pack_codes(&query, 64)?, 1)?.distances(), [1]);
/// # Ok::<(), nearbit::Error>(())
/// ```
///
/// # Errors
/// If `bits` is not from 1 to 65,536 or does not suit the type, or an integer has more bits.
pub fn pack_codes<C: Code>(codes: &[C], bits: usize) -> Result<Cow<'_, [u8]>> {
    C::pack(codes, Width::new(bits)?)
}

impl<const N: usize> Code for [u8; N] {}

impl<const N: usize> Packs for [u8; N] {
    fn pack(codes: &[Self], width: Width) -> Result<Cow<'_, [u8]>> {
        if N != width.bytes() {
            return Err(invalid!(
                "codes: found arrays of {N} bytes, expected {} for codes of {} bits",
                width.bytes(),
                width.bits()
            ));
        }
        Ok(codes.as_flattened().into())
    }
}

macro_rules! integer_codes {
    ($($integer:ty),*) => {$(
        impl Code for $integer {}

        impl Packs for $integer {
            fn pack(codes: &[Self], width: Width) -> Result<Cow<'_, [u8]>> {
                pack_integers(codes, Self::BITS, width).map(Cow::Owned)
            }
        }
    )*};
}
integer_codes!(u32, u64, u128);

fn pack_integers(codes: &[impl Copy + Into<u128>], room: u32, width: Width) -> Result<Vec<u8>> {
    let bits = width.bits() as u32;
    if bits > room {
        return Err(invalid!(
            "bits: found {bits}, expected at most {room} for codes that are u{room}"
        ));
    }
    let mut packed = Vec::new();
    memory::reserve(&mut packed, codes.len() * width.bytes(), "the packed codes")?;
    for (row, &code) in codes.iter().enumerate() {
        let code: u128 = code.into();
        if code.leading_zeros() < u128::BITS - bits {
            return Err(invalid!(
                "codes: row {row}: found {code:#x}, expected at most {bits} bits"
            ));
        }
        packed.extend_from_slice(&(code << (u128::BITS - bits)).to_be_bytes()[..width.bytes()]);
    }
    Ok(packed)
}
