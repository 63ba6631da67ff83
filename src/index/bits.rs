//! Packs `bitvec` bits into the rows of bytes that every call takes.

use bitvec::order::BitOrder;
use bitvec::slice::BitSlice;
use bitvec::store::BitStore;

use crate::codes::Width;
use crate::support::{Result, invalid, memory};

/// Packs codes of `bits` bits each, which follow each other in `codes` with no padding.
///
/// A code's bit i is the slice's bit i, whatever the slice's order and storage.
///
/// ```
/// use nearbit::bitvec::prelude::*;
///
/// let mut index = nearbit::Index::new(3)?;
/// index.add(&nearbit::pack_bits(bits![1, 0, 0, 1, 1, 1], 3)?)?;
/// assert_eq!(index.code(1), Some(&[0b1110_0000][..]));
/// assert_eq!(index.search(&nearbit::pack_bits(bits![0, 1, 1], 3)?, 1)?.ids(), [1]);
/// # Ok::<(), nearbit::Error>(())
/// ```
///
/// # Errors
/// If `bits` is not from 1 to 65,536, or does not divide the length of `codes`.
pub fn pack_bits<T: BitStore, O: BitOrder>(codes: &BitSlice<T, O>, bits: usize) -> Result<Vec<u8>> {
    let width = Width::new(bits)?;
    if !codes.len().is_multiple_of(bits) {
        return Err(invalid!("codes: found {} bits, expected a multiple of {bits}", codes.len()));
    }
    let mut packed = memory::zeroed(codes.len() / bits * width.bytes(), "the packed codes")?;
    for (code, row) in codes.chunks_exact(bits).zip(packed.chunks_exact_mut(width.bytes())) {
        code.iter_ones().for_each(|bit| row[bit / 8] |= 0x80 >> (bit % 8));
    }
    Ok(packed)
}
