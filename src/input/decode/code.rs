//! One packed code among those decoded so far.

use crate::input::rows::Values;

/// Appends a code of zeros, to be filled in.
#[inline]
pub(super) fn new_code(values: &mut Values, bits: usize) -> &mut [u8] {
    let Values::Codes(codes) = values else {
        unreachable!("a notation for codes has the shape of codes")
    };
    let start = codes.len();
    codes.resize(start + bits.div_ceil(8), 0);
    &mut codes[start..]
}

/// Clears the padding of the code with which `codes` ends.
#[inline]
pub(super) fn clear_padding(codes: &mut [u8], bits: usize) {
    if let Some(last) = codes.last_mut() {
        *last &= 0xff << (bits.wrapping_neg() % 8);
    }
}
