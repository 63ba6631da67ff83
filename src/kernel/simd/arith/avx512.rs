//! [`Arith`] on AVX-512 with VNNI.

use std::arch::asm;
use std::arch::x86_64::*;
use std::sync::LazyLock;

use bytemuck::cast;

use super::Arith;
use crate::kernel::simd::bitwise::intrinsics;
use crate::kernel::simd::tiers::Avx512;

type F = __m512;
type V = __m512i;

impl Arith for Avx512 {
    type Floats = F;
    type Products = V;

    intrinsics! {
        fn fill(value: f32) -> F { _mm512_set1_ps(value) }
        fn plus(a: F, b: F) -> F { _mm512_add_ps(a, b) }
        fn minus(a: F, b: F) -> F { _mm512_sub_ps(a, b) }
        fn times(a: F, b: F) -> F { _mm512_mul_ps(a, b) }
        fn mul_add(a: F, b: F, c: F) -> F { _mm512_fmadd_ps(a, b, c) }
        fn least(a: F, b: F) -> F { _mm512_min_ps(a, b) }
        fn magnitude(a: F) -> F { _mm512_abs_ps(a) }
        fn total(a: F) -> f32 { _mm512_reduce_add_ps(a) }
        fn above(a: F, b: F) -> u32 { _mm512_cmp_ps_mask::<_CMP_GT_OQ>(a, b).into() }
        fn to_floats(a: V) -> F { _mm512_cvtepi32_ps(a) }
        fn add_products(sums: V, a: V, b: V) -> V { vpdpwssd(sums, a, b) }
        fn add_byte_products(sums: V, a: V, b: V) -> V { _mm512_dpbusd_epi32(sums, a, b) }
        fn products(sums: V) -> V { sums }
        fn add_shorts(a: V, b: V) -> V { _mm512_add_epi16(a, b) }
        fn above_shorts(a: &[i16; 32], b: &[i16; 32]) -> u32 { _mm512_cmpgt_epi16_mask(cast(*a), cast(*b)) }
    }

    /// AMD's cores have twice as many adders as multipliers; Intel's share two ports between them.
    #[inline(always)]
    #[allow(unused_unsafe)]
    fn has_spare_adders(self) -> bool {
        // SAFETY: every x86-64 CPU has the instruction.
        static AMD: LazyLock<bool> =
            LazyLock::new(|| unsafe { __cpuid(0) }.ebx.to_le_bytes() == *b"Auth");
        cfg!(any(test, fuzzing)) || *AMD
    }

    #[inline(always)]
    fn load_few(self, values: &[f32]) -> F {
        let mask = (1_u32 << values.len().min(16)) - 1;
        // SAFETY: only the lanes in the mask are read, and `self` proves the instruction.
        unsafe { _mm512_maskz_loadu_ps(mask as u16, values.as_ptr()) }
    }
}

/// The compiler splits this instruction's intrinsic in two, to shorten a chain that a tile already
/// hides.
#[inline]
#[target_feature(enable = "avx2,fma,f16c,bmi1,bmi2,lzcnt,popcnt")]
#[target_feature(enable = "avx512f,avx512bw,avx512dq,avx512vl,avx512vpopcntdq,avx512vnni")]
fn vpdpwssd(mut sums: V, a: V, b: V) -> V {
    // SAFETY: the features are enabled, and the instruction changes only its first register.
    unsafe {
        asm!(
            "vpdpwssd {}, {}, {}",
            inout(zmm_reg) sums, in(zmm_reg) a, in(zmm_reg) b,
            options(pure, nomem, nostack, preserves_flags),
        );
    }
    sums
}
