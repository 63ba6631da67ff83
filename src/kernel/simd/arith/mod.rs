//! The vector operations of the kernels for real vectors: floats, and pairs of 16-bit integers.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
#[cfg(target_arch = "aarch64")]
mod neon;
mod portable;

use bytemuck::{Pod, Zeroable};

use super::bitwise::Bitwise;

/// Arithmetic on one register. Only [`Self::mul_add`] and [`Self::total`] differ between tiers.
pub(crate) trait Arith: Bitwise {
    /// A register of [`Bitwise::LANES`] floats.
    type Floats: Pod;
    /// A running sum of integer products for each lane.
    type Products: Copy + Zeroable;

    fn fill(self, value: f32) -> Self::Floats;
    fn plus(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn minus(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn times(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    /// `a * b + c`, rounded once or twice.
    fn mul_add(self, a: Self::Floats, b: Self::Floats, c: Self::Floats) -> Self::Floats;
    /// The lesser of each pair of lanes. Either, if one is NaN.
    fn least(self, a: Self::Floats, b: Self::Floats) -> Self::Floats;
    fn magnitude(self, a: Self::Floats) -> Self::Floats;
    /// The sum of the lanes, in any order.
    fn total(self, a: Self::Floats) -> f32;
    /// Bit i is set where lane i of `a` is above that of `b`, and so not where either is NaN.
    fn above(self, a: Self::Floats, b: Self::Floats) -> u32;
    /// Each lane's signed integer, rounded to the nearest float.
    fn to_floats(self, a: Self::Bits) -> Self::Floats;
    /// Adds the two products of each lane's 16-bit halves to its sum, which wraps.
    fn add_products(self, sums: Self::Products, a: Self::Bits, b: Self::Bits) -> Self::Products;
    /// The sums, one a lane.
    fn products(self, sums: Self::Products) -> Self::Bits;
    /// Adds 16-bit halves, which wrap.
    fn add_shorts(self, a: Self::Bits, b: Self::Bits) -> Self::Bits;
    /// Bit i is set where `a[i] > b[i]`.
    fn above_shorts(self, a: &[i16; 32], b: &[i16; 32]) -> u32;

    /// Adds the four products of each lane's bytes to its sum: unsigned ones in `a`, and signed ones
    /// in `b`. Each two neighbouring products must fit in 16 bits together.
    #[inline(always)]
    fn add_byte_products(
        self,
        mut sums: Self::Products,
        a: Self::Bits,
        b: Self::Bits,
    ) -> Self::Products {
        let low_bytes = self.splat(0x00FF_00FF);
        // A signed byte with its top bit flipped is 128 more, and unsigned.
        let raised = self.xor(b, self.splat(0x8080_8080));
        for shift in [0, 8] {
            let a = self.and(self.shift_right(a, shift), low_bytes);
            let raised = self.and(self.shift_right(raised, shift), low_bytes);
            sums = self.add_products(sums, a, self.add_shorts(raised, self.splat(0xFF80_FF80)));
        }
        sums
    }

    /// Whether [`Self::add_shorts`] runs on units that [`Self::add_products`] leaves idle.
    #[inline(always)]
    fn has_spare_adders(self) -> bool {
        false
    }

    /// The first `LANES` values. Panics if there are fewer.
    #[inline(always)]
    fn load_floats(self, values: &[f32]) -> Self::Floats {
        bytemuck::pod_read_unaligned(bytemuck::cast_slice(&values[..Self::LANES]))
    }

    /// Writes the first `LANES` values. Panics if there are fewer.
    #[inline(always)]
    fn store_floats(self, a: Self::Floats, values: &mut [f32]) {
        values[..Self::LANES].copy_from_slice(bytemuck::cast_slice(std::slice::from_ref(&a)));
    }

    /// Fewer than `LANES` values, and then zeros.
    #[inline(always)]
    fn load_few(self, values: &[f32]) -> Self::Floats {
        let mut floats = Self::Floats::zeroed();
        let lanes: &mut [f32] = bytemuck::cast_slice_mut(std::slice::from_mut(&mut floats));
        for (i, lane) in lanes.iter_mut().enumerate() {
            *lane = values.get(i).copied().unwrap_or(0.0);
        }
        floats
    }
}

#[cfg(test)]
mod tests {
    use crate::kernel::{Kernel, Simd};
    use crate::support::Tier;

    #[test]
    fn a_few_values_load_from_every_place_in_a_page() {
        struct Few<'a>(&'a [f32]);
        impl Kernel for Few<'_> {
            type Output = ();

            #[inline(always)]
            fn run<S: Simd>(self, simd: S) {
                let mut lanes = vec![f32::NAN; S::LANES];
                for count in 0..S::LANES {
                    simd.store_floats(simd.load_few(&self.0[..count]), &mut lanes);
                    assert_eq!(
                        lanes,
                        [&self.0[..count], &vec![0.0; S::LANES - count]].concat()
                    );
                }
            }
        }
        let values: Vec<f32> = (1..1100_u16).map(f32::from).collect();
        for tier in Tier::available() {
            values.windows(16).for_each(|values| tier.run(Few(values)));
        }
    }
}
