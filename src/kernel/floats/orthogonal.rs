//! The step of Gram-Schmidt orthogonalisation, with the same result on every CPU.

use super::quantize::fold;
use crate::kernel::{Kernel, Simd};
use crate::support::Tier;

/// Takes from `vector` its part along each of the unit vectors in `basis`, one after the other.
pub(crate) fn reject(tier: Tier, vector: &mut [f32], basis: &[f32]) {
    tier.run(Reject { vector, basis });
}

/// Scales a vector to length 1, unless it is zero.
pub(crate) fn normalize(vector: &mut [f32]) {
    let length = dot(vector, vector).sqrt().max(f32::MIN_POSITIVE);
    vector.iter_mut().for_each(|value| *value /= length);
}

struct Reject<'a> {
    vector: &'a mut [f32],
    basis: &'a [f32],
}

impl Kernel for Reject<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, _: S) {
        for unit in self.basis.chunks_exact(self.vector.len()) {
            let along = dot(self.vector, unit);
            for (value, unit) in self.vector.iter_mut().zip(unit) {
                *value -= along * unit;
            }
        }
    }
}

#[inline(always)]
fn dot(a: &[f32], b: &[f32]) -> f32 {
    let (a, a_rest) = a.as_chunks::<32>();
    let (b, b_rest) = b.as_chunks::<32>();
    let mut sums = [0.0; 32];
    for (a, b) in a.iter().zip(b) {
        for i in 0..32 {
            sums[i] += a[i] * b[i];
        }
    }
    a_rest
        .iter()
        .zip(b_rest)
        .fold(fold(sums), |sum, (a, b)| sum + a * b)
}
