//! [`Arith`] on `wide`.

use bytemuck::cast;
use wide::{f32x4, i16x8, i32x4, u32x4};

use super::Arith;
use crate::kernel::simd::bitwise::intrinsics;
use crate::kernel::simd::tiers::Portable;

type F = f32x4;
type V = u32x4;

impl Arith for Portable {
    type Floats = F;
    type Products = i32x4;

    intrinsics! {
        fn fill(value: f32) -> F { F::splat(value) }
        fn plus(a: F, b: F) -> F { a + b }
        fn minus(a: F, b: F) -> F { a - b }
        fn times(a: F, b: F) -> F { a * b }
        fn mul_add(a: F, b: F, c: F) -> F { a * b + c }
        fn least(a: F, b: F) -> F { a.fast_min(b) }
        fn magnitude(a: F) -> F { a.abs() }
        fn total(a: F) -> f32 { a.reduce_add() }
        fn above(a: F, b: F) -> u32 { a.simd_gt(b).to_bitmask() }
        fn to_floats(a: V) -> F { F::from_i32x4(cast(a)) }
        fn add_products(sums: i32x4, a: V, b: V) -> i32x4 { sums + cast::<V, i16x8>(a).dot(cast(b)) }
        fn products(sums: i32x4) -> V { cast(sums) }
        fn add_shorts(a: V, b: V) -> V { cast(cast::<V, i16x8>(a) + cast::<V, i16x8>(b)) }
        fn above_shorts(a: &[i16; 32], b: &[i16; 32]) -> u32 {
            let (a, b): ([i16x8; 4], [i16x8; 4]) = (cast(*a), cast(*b));
            (0..4).fold(0, |mask, i| mask | a[i].simd_gt(b[i]).to_bitmask() << (8 * i))
        }
    }
}
