//! [`Bitwise`] on AVX2. A partial popcount is a count in each byte, looked up by halves.

use std::arch::x86_64::*;

use super::{Bitwise, MAX_LANES, intrinsics, strided};
use crate::kernel::simd::tiers::Avx2;

type V = __m256i;

impl Bitwise for Avx2 {
    type Bits = V;
    const LANES: usize = 8;
    const MAX_PARTIALS: usize = 31;

    intrinsics! {
        fn splat(word: u32) -> V { _mm256_set1_epi32(word as i32) }
        fn and(a: V, b: V) -> V { _mm256_and_si256(a, b) }
        fn or(a: V, b: V) -> V { _mm256_or_si256(a, b) }
        fn xor(a: V, b: V) -> V { _mm256_xor_si256(a, b) }
        fn add(a: V, b: V) -> V { _mm256_add_epi32(a, b) }
        fn min(a: V, b: V) -> V { _mm256_min_epu32(a, b) }
        fn shift_left(a: V, by: u32) -> V { _mm256_sllv_epi32(a, _mm256_set1_epi32(by as i32)) }
        fn shift_right(a: V, by: u32) -> V { _mm256_srlv_epi32(a, _mm256_set1_epi32(by as i32)) }
        fn partial_popcount(a: V) -> V {
            let counts = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
            let half = _mm256_set1_epi8(15);
            let low = _mm256_shuffle_epi8(counts, _mm256_and_si256(a, half));
            let high = _mm256_shuffle_epi8(counts, _mm256_and_si256(_mm256_srli_epi16::<4>(a), half));
            _mm256_add_epi8(low, high)
        }
        fn widen(counts: V) -> V {
            _mm256_madd_epi16(_mm256_maddubs_epi16(counts, _mm256_set1_epi8(1)), _mm256_set1_epi16(1))
        }
        fn unzip(a: V, b: V) -> (V, V) {
            let a = _mm256_castsi256_ps(a);
            let b = _mm256_castsi256_ps(b);
            let even = _mm256_castps_si256(_mm256_shuffle_ps::<0x88>(a, b));
            let odd = _mm256_castps_si256(_mm256_shuffle_ps::<0xDD>(a, b));
            (_mm256_permute4x64_epi64::<0xD8>(even), _mm256_permute4x64_epi64::<0xD8>(odd))
        }
        // Shuffles across the two halves are slow, so this sums bytes by eights, packs the sums
        // within each half, and crosses only at the end.
        fn fold(parts: [V; MAX_LANES], count: usize) -> V {
            let zero = _mm256_setzero_si256();
            macro_rules! two {
                ($at:expr) => {
                    _mm256_packus_epi32(_mm256_sad_epu8(parts[$at], zero), _mm256_sad_epu8(parts[$at + 1], zero))
                };
            }
            macro_rules! four {
                ($at:expr) => {
                    _mm256_madd_epi16(_mm256_packus_epi32(two!($at), two!($at + 2)), _mm256_set1_epi16(1))
                };
            }
            match count {
                1 => _mm256_madd_epi16(_mm256_maddubs_epi16(parts[0], _mm256_set1_epi8(1)), _mm256_set1_epi16(1)),
                2 => _mm256_permute4x64_epi64::<0xD8>(two!(0)),
                4 => _mm256_permutevar8x32_epi32(four!(0), _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)),
                _ => {
                    let first = four!(0);
                    let second = four!(4);
                    let straight = _mm256_blend_epi32::<0xF0>(first, second);
                    _mm256_add_epi32(straight, _mm256_permute2x128_si256::<0x21>(first, second))
                }
            }
        }
        fn less(a: V, b: V) -> u32 { _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpgt_epi32(b, a))) as u32 }
        fn equal(a: V, b: V) -> V { _mm256_cmpeq_epi32(a, b) }
        fn look_up(table: V, places: V) -> V { _mm256_shuffle_epi8(table, places) }
        fn high_bytes(a: V) -> V { _mm256_srli_epi16::<8>(a) }
        fn nonzero(a: V) -> u32 {
            _mm256_movemask_ps(_mm256_castsi256_ps(_mm256_cmpeq_epi32(a, _mm256_setzero_si256()))) as u32 ^ 0xFF
        }
        fn xor_where(sum: V, term: V, a: V, bit: V) -> V {
            _mm256_xor_si256(sum, _mm256_and_si256(term, _mm256_cmpeq_epi32(_mm256_and_si256(a, bit), bit)))
        }
    }

    #[inline(always)]
    unsafe fn load_pieces<const WORDS: usize>(self, from: *const u8, stride: usize) -> V {
        // SAFETY: each arm reads the pieces that the caller vouches for; `self` proves the
        // instructions.
        unsafe {
            match WORDS {
                1 => {
                    let w: [i32; 8] = strided(from, stride);
                    _mm256_setr_epi32(w[0], w[1], w[2], w[3], w[4], w[5], w[6], w[7])
                }
                2 => {
                    let [a, b, c, d] = strided(from, stride);
                    _mm256_setr_epi64x(a, b, c, d)
                }
                4 => {
                    let [low, high] = strided(from, stride);
                    _mm256_set_m128i(high, low)
                }
                _ => self.load_bits(from),
            }
        }
    }
}
