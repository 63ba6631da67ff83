//! [`Bitwise`] on NEON. A partial popcount is a count in each byte.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::{Bitwise, intrinsics, strided};
use crate::kernel::simd::tiers::Neon;

type V = uint32x4_t;

const LANE_BITS: [u32; 4] = [1, 2, 4, 8];

impl Bitwise for Neon {
    type Bits = V;
    const LANES: usize = 4;
    const MAX_PARTIALS: usize = 31;

    intrinsics! {
        fn splat(word: u32) -> V { vdupq_n_u32(word) }
        fn and(a: V, b: V) -> V { vandq_u32(a, b) }
        fn or(a: V, b: V) -> V { vorrq_u32(a, b) }
        fn xor(a: V, b: V) -> V { veorq_u32(a, b) }
        fn add(a: V, b: V) -> V { vaddq_u32(a, b) }
        fn min(a: V, b: V) -> V { vminq_u32(a, b) }
        fn shift_left(a: V, by: u32) -> V { vshlq_u32(a, vdupq_n_s32(by as i32)) }
        fn shift_right(a: V, by: u32) -> V { vshlq_u32(a, vdupq_n_s32(-(by as i32))) }
        fn partial_popcount(a: V) -> V { vreinterpretq_u32_u8(vcntq_u8(vreinterpretq_u8_u32(a))) }
        fn widen(counts: V) -> V { vpaddlq_u16(vpaddlq_u8(vreinterpretq_u8_u32(counts))) }
        fn unzip(a: V, b: V) -> (V, V) { (vuzp1q_u32(a, b), vuzp2q_u32(a, b)) }
        fn less(a: V, b: V) -> u32 { vaddvq_u32(vandq_u32(vcltq_u32(a, b), cast(LANE_BITS))) }
        fn equal(a: V, b: V) -> V { vceqq_u32(a, b) }
        fn look_up(table: V, places: V) -> V { cast(vqtbl1q_u8(cast(table), cast(places))) }
        fn high_bytes(a: V) -> V { cast(vshrq_n_u16::<8>(cast(a))) }
        fn nonzero(a: V) -> u32 { vaddvq_u32(vandq_u32(vtstq_u32(a, a), cast(LANE_BITS))) }
        fn xor_where(sum: V, term: V, a: V, bit: V) -> V { veorq_u32(sum, vandq_u32(term, vtstq_u32(a, bit))) }
        fn select(mask: V, a: V, b: V) -> V { vbslq_u32(mask, a, b) }
        fn majority(a: V, b: V, c: V) -> V { vbslq_u32(veorq_u32(a, b), c, a) }
        fn full_add(sum: V, a: V, b: V) -> (V, V) {
            let odd = veorq_u32(a, b);
            (veorq_u32(odd, sum), vbslq_u32(odd, sum, a))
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
