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

/// Clears the padding of each code. Returns how many had a bit set in it.
#[inline]
pub(super) fn clear_padding(codes: &mut [u8], bits: usize) -> u64 {
    let padding = !(0xff << (bits.wrapping_neg() % 8));
    if padding == 0 {
        return 0;
    }
    let mut dirty = 0;
    for code in codes.chunks_exact_mut(bits.div_ceil(8)) {
        let last = &mut code[code.len() - 1];
        dirty += u64::from(*last & padding != 0);
        *last &= !padding;
    }
    dirty
}
