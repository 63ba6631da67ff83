//! [`Arith`] on AVX2 with FMA.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::Arith;
use crate::kernel::simd::bitwise::intrinsics;
use crate::kernel::simd::tiers::Avx2;

type F = __m256;
type V = __m256i;

/// The smallest page of x86-64.
const PAGE: usize = 4096;

impl Arith for Avx2 {
    type Floats = F;
    type Products = V;

    intrinsics! {
        fn fill(value: f32) -> F { _mm256_set1_ps(value) }
        fn plus(a: F, b: F) -> F { _mm256_add_ps(a, b) }
        fn minus(a: F, b: F) -> F { _mm256_sub_ps(a, b) }
        fn times(a: F, b: F) -> F { _mm256_mul_ps(a, b) }
        fn mul_add(a: F, b: F, c: F) -> F { _mm256_fmadd_ps(a, b, c) }
        fn least(a: F, b: F) -> F { _mm256_min_ps(a, b) }
        fn magnitude(a: F) -> F { _mm256_andnot_ps(_mm256_set1_ps(-0.0), a) }
        fn total(a: F) -> f32 {
            let four = _mm_add_ps(_mm256_castps256_ps128(a), _mm256_extractf128_ps::<1>(a));
            let two = _mm_add_ps(four, _mm_movehl_ps(four, four));
            _mm_cvtss_f32(_mm_add_ss(two, _mm_movehdup_ps(two)))
        }
        fn above(a: F, b: F) -> u32 { _mm256_movemask_ps(_mm256_cmp_ps::<_CMP_GT_OQ>(a, b)) as u32 }
        fn to_floats(a: V) -> F { _mm256_cvtepi32_ps(a) }
        fn add_products(sums: V, a: V, b: V) -> V { _mm256_add_epi32(sums, _mm256_madd_epi16(a, b)) }
        fn add_byte_products(sums: V, a: V, b: V) -> V {
            _mm256_add_epi32(sums, _mm256_madd_epi16(_mm256_maddubs_epi16(a, b), _mm256_set1_epi16(1)))
        }
        fn products(sums: V) -> V { sums }
        fn add_shorts(a: V, b: V) -> V { _mm256_add_epi16(a, b) }
        fn above_shorts(a: &[i16; 32], b: &[i16; 32]) -> u32 {
            let (a, b): ([V; 2], [V; 2]) = (cast(*a), cast(*b));
            let bytes = _mm256_packs_epi16(_mm256_cmpgt_epi16(a[0], b[0]), _mm256_cmpgt_epi16(a[1], b[1]));
            _mm256_movemask_epi8(_mm256_permute4x64_epi64::<0xD8>(bytes)) as u32
        }
    }

    #[inline(always)]
    fn load_few(self, values: &[f32]) -> F {
        // Intel promises that a lane outside the mask cannot fault. AMD does not, and under qemu it
        // does.
        if values.is_empty() || values.as_ptr().addr() % PAGE > PAGE - size_of::<F>() {
            return cast(padded(values));
        }
        // SAFETY: only the lanes in the mask are read, the others lie in the same page, and `self`
        // proves the instructions.
        unsafe {
            let count = _mm256_set1_epi32(values.len().min(8) as i32);
            let mask = _mm256_cmpgt_epi32(count, _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
            _mm256_maskload_ps(values.as_ptr(), mask)
        }
    }
}

#[cold]
#[inline(always)]
fn padded(values: &[f32]) -> [f32; 8] {
    let mut lanes = [0.0; 8];
    for (i, lane) in lanes.iter_mut().enumerate() {
        *lane = values.get(i).copied().unwrap_or(0.0);
    }
    lanes
}
