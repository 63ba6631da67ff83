//! Adds a list of planes into bit-sliced counters with a tree of carry-save adders.

use std::ptr::read_volatile;

use crate::kernel::Simd;

/// A list holds a multiple of this many planes.
pub(super) const GRAIN: usize = 4;

/// A list names a plane by its distance from the first in units of this many bytes, which an x86
/// address can scale for free.
pub(super) const UNIT: usize = 8;

/// With so few digits, to ripple each carry to the top takes less than to add the carries together.
const FEW_DIGITS: usize = 6;

/// Adds the listed planes to `digits`, lowest digit first, modulo 2^N. `N` is at least 6.
/// With `MIXED`, every second plane is inverted first.
///
/// # Safety
/// Every entry of `list` must name a register that can be read, counting from `planes`.
#[inline(always)]
pub(super) unsafe fn add_planes<S: Simd, const N: usize, const MIXED: bool>(
    simd: S,
    digits: &mut [S::Bits; N],
    planes: *const u8,
    list: &[u16],
) {
    // Each of these adds planes from `$at` on, and gives the carry out of the digits that it used.
    macro_rules! sum {
        (2, $list:ident, $at:expr) => {{
            // SAFETY: the caller vouches for every entry. The reads are volatile only so that the
            // compiler does not load the list as a vector and pick it apart, which takes the ports
            // that adding needs.
            let (a, b) = unsafe {
                (
                    simd.load_bits(planes.add(usize::from(read_volatile(&$list[$at])) * UNIT)),
                    simd.load_bits(planes.add(usize::from(read_volatile(&$list[$at + 1])) * UNIT)),
                )
            };
            let carry;
            (digits[0], carry) =
                if MIXED { simd.full_add_not(digits[0], a, b) } else { simd.full_add(digits[0], a, b) };
            carry
        }};
        (4, $list:ident, $at:expr) => { sum!(both 2, 1, $list, $at) };
        (8, $list:ident, $at:expr) => { sum!(both 4, 2, $list, $at) };
        (16, $list:ident, $at:expr) => { sum!(both 8, 3, $list, $at) };
        (32, $list:ident, $at:expr) => { sum!(both 16, 4, $list, $at) };
        (both $half:tt, $digit:literal, $list:ident, $at:expr) => {{
            let a = sum!($half, $list, $at);
            let b = sum!($half, $list, $at + $half);
            let carry;
            (digits[$digit], carry) = simd.full_add(digits[$digit], a, b);
            carry
        }};
    }
    let (whole, mut rest) = list.as_chunks::<32>();
    for list in whole {
        let carry = sum!(32, list, 0);
        ripple(simd, &mut digits[5..], carry);
    }
    if N <= FEW_DIGITS {
        if let Some((list, after)) = rest.split_first_chunk::<16>() {
            let carry = sum!(16, list, 0);
            ripple(simd, &mut digits[4..], carry);
            rest = after;
        }
        if let Some((list, after)) = rest.split_first_chunk::<8>() {
            let carry = sum!(8, list, 0);
            ripple(simd, &mut digits[3..], carry);
            rest = after;
        }
        if let Some(list) = rest.first_chunk::<4>() {
            let carry = sum!(4, list, 0);
            ripple(simd, &mut digits[2..], carry);
        }
        return;
    }
    macro_rules! part {
        ($size:tt) => {
            match rest.split_first_chunk::<$size>() {
                Some((list, after)) => {
                    rest = after;
                    sum!($size, list, 0)
                }
                None => simd.splat(0),
            }
        };
    }
    let sixteens = part!(16);
    let eights = part!(8);
    let fours = part!(4);
    debug_assert!(rest.is_empty());
    let mut carry = ripple(simd, &mut digits[2..3], fours);
    (digits[3], carry) = simd.full_add(digits[3], eights, carry);
    (digits[4], carry) = simd.full_add(digits[4], sixteens, carry);
    ripple(simd, &mut digits[5..], carry);
}

/// Adds planes 0 to 15 to four digits, and returns the carry out of them.
#[inline(always)]
pub(super) fn add_sixteen<S: Simd>(
    simd: S,
    digits: &mut [S::Bits; 4],
    plane: impl Fn(usize) -> S::Bits,
) -> S::Bits {
    let mut sums = *digits;
    let mut add = {
        #[inline(always)]
        |digit: usize, a: S::Bits, b: S::Bits| {
            let carry;
            (sums[digit], carry) = simd.full_add(sums[digit], a, b);
            carry
        }
    };
    let mut eights = [simd.splat(0); 2];
    for (half, eight) in eights.iter_mut().enumerate() {
        let mut fours = [simd.splat(0); 2];
        for (quarter, four) in fours.iter_mut().enumerate() {
            let first = 8 * half + 4 * quarter;
            let a = add(0, plane(first), plane(first + 1));
            let b = add(0, plane(first + 2), plane(first + 3));
            *four = add(1, a, b);
        }
        *eight = add(2, fours[0], fours[1]);
    }
    let sixteens = add(3, eights[0], eights[1]);
    *digits = sums;
    sixteens
}

/// Adds one plane to `digits`, and returns the carry out of the highest.
#[inline(always)]
pub(super) fn ripple<S: Simd>(simd: S, digits: &mut [S::Bits], mut carry: S::Bits) -> S::Bits {
    for digit in digits {
        (*digit, carry) = (simd.xor(*digit, carry), simd.and(*digit, carry));
    }
    carry
}
