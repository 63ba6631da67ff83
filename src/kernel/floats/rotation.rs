//! A random rotation that costs d log d steps, not d²: rounds of sign flips and Hadamard transforms.
//!
//! The transform is in Pease's constant-geometry form. Each stage takes the sum and the difference
//! of every two neighbouring values, and puts the sums in the first half and the differences in the
//! second. A stage is orthogonal for any even length, so the length need not be a power of two.
//! Only additions and multiplications are used, so the result is the same on every CPU.

use bytemuck::{cast, cast_slice};
use rand::RngCore;

use crate::kernel::{Kernel, Simd};
use crate::support::{Tier, random};

/// After three rounds even a lone spike has values that look normal.
const ROUNDS: usize = 3;

#[derive(Clone)]
pub(crate) struct Rotation {
    /// For each round, a sign for each value, times the factor that keeps the length.
    signs: Vec<f32>,
}

impl Rotation {
    /// The rotation of vectors of this many values, which must be even.
    pub(crate) fn new(width: usize, seed: u64) -> Self {
        assert!(width > 0 && width.is_multiple_of(2));
        let mut generator = random::seeded(seed);
        // Each stage multiplies the length by the square root of two.
        let scale = (1.0 / (1_u64 << stages(width)) as f32).sqrt();
        let draw = |_| match generator.next_u32() & 1 {
            0 => scale,
            _ => -scale,
        };
        Self {
            signs: (0..ROUNDS * width).map(draw).collect(),
        }
    }

    pub(crate) fn width(&self) -> usize {
        self.signs.len() / ROUNDS
    }

    /// What each round multiplies the values by. Compact stores save these, so the rounds and their
    /// stages are part of the file format.
    pub(crate) fn factors(&self) -> &[f32] {
        &self.signs
    }

    /// The rotation of the same width that has these factors, if they are those of one.
    pub(crate) fn with_factors(&self, signs: Vec<f32>) -> Option<Self> {
        let magnitudes = |signs: &[f32]| signs.iter().map(|sign| sign.abs()).collect::<Vec<_>>();
        (magnitudes(&signs) == magnitudes(&self.signs)).then_some(Self { signs })
    }

    /// The reverse of [`Self::apply`].
    pub(crate) fn undo(&self, tier: Tier, values: &mut [f32], spare: &mut [f32]) {
        assert!(values.len() == self.width() && spare.len() == self.width());
        tier.run(Undo(Rotate {
            signs: &self.signs,
            values,
            spare,
        }));
    }

    /// Rotates `values` in place. `spare` is scratch space. Both are as long as the width.
    pub(crate) fn apply(&self, tier: Tier, values: &mut [f32], spare: &mut [f32]) {
        assert!(values.len() == self.width() && spare.len() == self.width());
        tier.run(Rotate {
            signs: &self.signs,
            values,
            spare,
        });
    }
}

/// The stages after which every value has reached every place.
fn stages(width: usize) -> u32 {
    width.next_power_of_two().ilog2()
}

struct Rotate<'a> {
    signs: &'a [f32],
    values: &'a mut [f32],
    spare: &'a mut [f32],
}

impl Kernel for Rotate<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) {
        let width = self.values.len();
        let mut from = self.values;
        let mut to = self.spare;
        for signs in self.signs.chunks_exact(width) {
            for (value, sign) in from.iter_mut().zip(signs) {
                *value *= sign;
            }
            for _ in 0..stages(width) {
                butterflies(simd, from, to);
                std::mem::swap(&mut from, &mut to);
            }
        }
        let ended_in_spare = ROUNDS as u32 * stages(width) % 2 == 1;
        if ended_in_spare {
            to.copy_from_slice(from);
        }
    }
}

/// The transposes of the steps of a rotation, in the reverse order.
struct Undo<'a>(Rotate<'a>);

impl Kernel for Undo<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, _: S) {
        let width = self.0.values.len();
        let mut from = self.0.values;
        let mut to = self.0.spare;
        for signs in self.0.signs.chunks_exact(width).rev() {
            for _ in 0..stages(width) {
                let (sums, differences) = from.split_at(width / 2);
                let pairs = to.as_chunks_mut::<2>().0;
                for ((pair, sum), difference) in pairs.iter_mut().zip(sums).zip(differences) {
                    *pair = [sum + difference, sum - difference];
                }
                std::mem::swap(&mut from, &mut to);
            }
            for (value, sign) in from.iter_mut().zip(signs) {
                *value *= sign;
            }
        }
        let ended_in_spare = ROUNDS as u32 * stages(width) % 2 == 1;
        if ended_in_spare {
            to.copy_from_slice(from);
        }
    }
}

/// One stage of the transform.
#[inline(always)]
fn butterflies<S: Simd>(simd: S, from: &[f32], to: &mut [f32]) {
    let (sums, differences) = to.split_at_mut(from.len() / 2);
    let whole = sums.len() / S::LANES * S::LANES;
    let registers = cast_slice::<f32, u32>(from)
        .chunks_exact(2 * S::LANES)
        .zip(sums.chunks_exact_mut(S::LANES))
        .zip(differences.chunks_exact_mut(S::LANES));
    for ((pairs, sums), differences) in registers {
        let (even, odd) = simd.unzip(simd.load_words(pairs), simd.load_words(&pairs[S::LANES..]));
        simd.store_floats(simd.plus(cast(even), cast(odd)), sums);
        simd.store_floats(simd.minus(cast(even), cast(odd)), differences);
    }
    for at in whole..sums.len() {
        sums[at] = from[2 * at] + from[2 * at + 1];
        differences[at] = from[2 * at] - from[2 * at + 1];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_axes_stay_at_right_angles_and_are_spread_alike_on_every_tier() {
        for width in [2, 6, 32, 100, 416] {
            let rotation = Rotation::new(width, 7);
            let image = |tier, axis: usize| {
                let mut values = vec![0.0; width];
                values[axis] = 1.0;
                rotation.apply(tier, &mut values, &mut vec![0.0; width]);
                values
            };
            let tiers = Tier::available();
            let images: Vec<_> = (0..width).map(|axis| image(tiers[0], axis)).collect();
            for (axis, own) in images.iter().enumerate() {
                assert!(tiers.iter().all(|&tier| image(tier, axis) == *own));
                let peak = own.iter().fold(0.0, |peak, value| value.abs().max(peak));
                assert!(peak * (width as f32).sqrt() < 6.0, "{width}: {peak}");
                for other in [axis, (axis + 1) % width] {
                    let product: f32 = own.iter().zip(&images[other]).map(|(a, b)| a * b).sum();
                    assert!((product - f32::from(other == axis)).abs() < 1e-5);
                }
            }
        }
    }
}
