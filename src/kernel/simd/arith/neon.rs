//! [`Arith`] on NEON. The two products of a lane are summed apart, and joined at the end.

use std::arch::aarch64::*;

use bytemuck::cast;

use super::Arith;
use crate::kernel::simd::bitwise::intrinsics;
use crate::kernel::simd::tiers::Neon;

type F = float32x4_t;
type V = uint32x4_t;
type P = [int32x4_t; 2];

impl Arith for Neon {
    type Floats = F;
    type Products = P;

    intrinsics! {
        fn fill(value: f32) -> F { vdupq_n_f32(value) }
        fn plus(a: F, b: F) -> F { vaddq_f32(a, b) }
        fn minus(a: F, b: F) -> F { vsubq_f32(a, b) }
        fn times(a: F, b: F) -> F { vmulq_f32(a, b) }
        fn mul_add(a: F, b: F, c: F) -> F { vfmaq_f32(c, a, b) }
        fn least(a: F, b: F) -> F { vminq_f32(a, b) }
        fn magnitude(a: F) -> F { vabsq_f32(a) }
        fn total(a: F) -> f32 { vaddvq_f32(a) }
        fn above(a: F, b: F) -> u32 { vaddvq_u32(vandq_u32(vcgtq_f32(a, b), cast([1_u32, 2, 4, 8]))) }
        fn to_floats(a: V) -> F { vcvtq_f32_s32(vreinterpretq_s32_u32(a)) }
        fn add_products(sums: P, a: V, b: V) -> P {
            let a = vreinterpretq_s16_u32(a);
            let b = vreinterpretq_s16_u32(b);
            [vmlal_s16(sums[0], vget_low_s16(a), vget_low_s16(b)), vmlal_high_s16(sums[1], a, b)]
        }
        fn products(sums: P) -> V { vreinterpretq_u32_s32(vpaddq_s32(sums[0], sums[1])) }
        fn add_shorts(a: V, b: V) -> V {
            vreinterpretq_u32_u16(vaddq_u16(vreinterpretq_u16_u32(a), vreinterpretq_u16_u32(b)))
        }
        fn above_shorts(a: &[i16; 32], b: &[i16; 32]) -> u32 {
            let (a, b): ([int16x8_t; 4], [int16x8_t; 4]) = (cast(*a), cast(*b));
            let lane_bits = cast([1_u16, 2, 4, 8, 16, 32, 64, 128]);
            let mut mask = 0;
            for (i, (a, b)) in a.into_iter().zip(b).enumerate() {
                mask |= u32::from(vaddvq_u16(vandq_u16(vcgtq_s16(a, b), lane_bits))) << (8 * i);
            }
            mask
        }
    }
}
