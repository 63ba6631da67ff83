//! Packs single bits into the rows of bytes that every call takes.

use std::borrow::Borrow;

use crate::rows::Width;
use crate::support::{Result, invalid, memory};

/// Packs codes of `bits` bits each, which follow each other in `codes` with no padding, bit 0 first.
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
    let (bytes, mut packed, mut at) = (Width::new(bits)?.bytes(), Vec::new(), 0);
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
