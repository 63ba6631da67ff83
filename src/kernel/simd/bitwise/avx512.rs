//! [`Bitwise`] on AVX-512.

use std::arch::x86_64::*;

use super::{Bitwise, intrinsics, strided};
use crate::kernel::simd::tiers::Avx512;

type V = __m512i;

impl Bitwise for Avx512 {
    type Bits = V;
    const LANES: usize = 16;
    const MAX_PARTIALS: usize = 1 << 20;

    intrinsics! {
        fn splat(word: u32) -> V { _mm512_set1_epi32(word as i32) }
        fn and(a: V, b: V) -> V { _mm512_and_si512(a, b) }
        fn or(a: V, b: V) -> V { _mm512_or_si512(a, b) }
        fn xor(a: V, b: V) -> V { _mm512_xor_si512(a, b) }
        fn add(a: V, b: V) -> V { _mm512_add_epi32(a, b) }
        fn min(a: V, b: V) -> V { _mm512_min_epu32(a, b) }
        fn shift_left(a: V, by: u32) -> V { _mm512_sllv_epi32(a, _mm512_set1_epi32(by as i32)) }
        fn shift_right(a: V, by: u32) -> V { _mm512_srlv_epi32(a, _mm512_set1_epi32(by as i32)) }
        fn partial_popcount(a: V) -> V { _mm512_popcnt_epi32(a) }
        fn widen(counts: V) -> V { counts }
        fn unzip(a: V, b: V) -> (V, V) {
            let even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
            let odd = _mm512_setr_epi32(1, 3, 5, 7, 9, 11, 13, 15, 17, 19, 21, 23, 25, 27, 29, 31);
            (_mm512_permutex2var_epi32(a, even, b), _mm512_permutex2var_epi32(a, odd, b))
        }
        fn less(a: V, b: V) -> u32 { _mm512_cmplt_epi32_mask(a, b).into() }
        fn equal(a: V, b: V) -> V { _mm512_movm_epi32(_mm512_cmpeq_epi32_mask(a, b)) }
        fn look_up(table: V, places: V) -> V { _mm512_shuffle_epi8(table, places) }
        fn high_bytes(a: V) -> V { _mm512_srli_epi16::<8>(a) }
        fn nonzero(a: V) -> u32 { _mm512_test_epi32_mask(a, a).into() }
        fn xor_where(sum: V, term: V, a: V, bit: V) -> V {
            _mm512_mask_xor_epi32(sum, _mm512_test_epi32_mask(a, bit), sum, term)
        }
        fn select(mask: V, a: V, b: V) -> V { _mm512_ternarylogic_epi32::<0xCA>(mask, a, b) }
        fn majority(a: V, b: V, c: V) -> V { _mm512_ternarylogic_epi32::<0xE8>(a, b, c) }
        // The carry comes from the new sum, so neither instruction needs a copy of a register.
        fn full_add(sum: V, a: V, b: V) -> (V, V) {
            let sum = _mm512_ternarylogic_epi32::<0x96>(sum, a, b);
            (sum, _mm512_ternarylogic_epi32::<0xD4>(a, b, sum))
        }
        fn full_add_not(sum: V, a: V, b: V) -> (V, V) {
            let sum = _mm512_ternarylogic_epi32::<0x69>(sum, a, b);
            (sum, _mm512_ternarylogic_epi32::<0x71>(a, b, sum))
        }
    }

    #[inline(always)]
    unsafe fn load_pieces<const WORDS: usize>(self, from: *const u8, stride: usize) -> V {
        // SAFETY: each arm reads the pieces that the caller vouches for; `self` proves the
        // instructions.
        unsafe {
            match WORDS {
                1 => {
                    let w: [i32; 16] = strided(from, stride);
                    let low = _mm256_setr_epi32(w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7]);
                    let high =
                        _mm256_setr_epi32(w[8], w[9], w[10], w[11], w[12], w[13], w[14], w[15]);
                    _mm512_inserti64x4::<1>(_mm512_castsi256_si512(low), high)
                }
                2 => {
                    let w: [i64; 8] = strided(from, stride);
                    _mm512_setr_epi64(w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7])
                }
                4 => {
                    let [a, b, c, d] = strided(from, stride);
                    _mm512_inserti64x4::<1>(
                        _mm512_castsi256_si512(_mm256_set_m128i(b, a)),
                        _mm256_set_m128i(d, c),
                    )
                }
                8 => {
                    let [low, high] = strided(from, stride);
                    _mm512_inserti64x4::<1>(_mm512_castsi256_si512(low), high)
                }
                _ => self.load_bits(from),
            }
        }
    }
}
