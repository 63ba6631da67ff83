//! [`Bitwise`] on `wide`. A partial popcount is a count in each byte, found by adding neighbouring
//! fields.

use bytemuck::cast;
use wide::{i32x4, u32x4};

use super::{Bitwise, intrinsics, strided};
use crate::kernel::simd::tiers::Portable;

type V = u32x4;

impl Bitwise for Portable {
    type Bits = V;
    const LANES: usize = 4;
    const MAX_PARTIALS: usize = 31;

    intrinsics! {
        fn splat(word: u32) -> V { V::splat(word) }
        fn and(a: V, b: V) -> V { a & b }
        fn or(a: V, b: V) -> V { a | b }
        fn xor(a: V, b: V) -> V { a ^ b }
        fn add(a: V, b: V) -> V { a + b }
        fn min(a: V, b: V) -> V { a.min(b) }
        fn shift_left(a: V, by: u32) -> V { a << by }
        fn shift_right(a: V, by: u32) -> V { a >> by }
        fn partial_popcount(a: V) -> V {
            let twos = a - ((a >> 1u32) & V::splat(0x5555_5555));
            let fours = (twos & V::splat(0x3333_3333)) + ((twos >> 2u32) & V::splat(0x3333_3333));
            (fours + (fours >> 4u32)) & V::splat(0x0F0F_0F0F)
        }
        fn widen(counts: V) -> V {
            let halves = (counts & V::splat(0x00FF_00FF)) + ((counts >> 8u32) & V::splat(0x00FF_00FF));
            (halves + (halves >> 16u32)) & V::splat(0xFFFF)
        }
        fn unzip(a: V, b: V) -> (V, V) {
            let a = a.to_array();
            let b = b.to_array();
            (V::from([a[0], a[2], b[0], b[2]]), V::from([a[1], a[3], b[1], b[3]]))
        }
        fn less(a: V, b: V) -> u32 { cast::<V, i32x4>(a - b).to_bitmask() }
        fn equal(a: V, b: V) -> V { a.simd_eq(b) }
        fn look_up(table: V, places: V) -> V {
            let table: [u8; 16] = cast(table);
            cast(cast::<V, [u8; 16]>(places).map(|place| table[usize::from(place & 15)]))
        }
        fn high_bytes(a: V) -> V { (a >> 8u32) & V::splat(0x00FF_00FF) }
        fn nonzero(a: V) -> u32 { cast::<V, i32x4>(a | (V::splat(0) - a)).to_bitmask() }
        fn xor_where(sum: V, term: V, a: V, bit: V) -> V {
            let has_bit = cast::<V, i32x4>(V::splat(0) - (a & bit)) >> 31u32;
            sum ^ (term & cast::<i32x4, V>(has_bit))
        }
    }

    #[inline(always)]
    unsafe fn load_pieces<const WORDS: usize>(self, from: *const u8, stride: usize) -> V {
        // SAFETY: each arm reads the pieces that the caller vouches for.
        unsafe {
            match WORDS {
                1 => cast(strided::<u32, 4>(from, stride)),
                2 => cast(strided::<u64, 2>(from, stride)),
                _ => self.load_bits(from),
            }
        }
    }
}
