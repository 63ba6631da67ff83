//! An origin amid the data and a unit near its spread.
//!
//! Lengths and products are taken in such a frame, so that data far from zero loses no digits and
//! very large or small data stays in range.

use crate::kernel::floats::Measure;
use crate::kernel::quantize::Quantized;
use crate::support::Tier;

/// A vector whose squared length in the frame is not below this is left to exact measurement.
const OUT_OF_RANGE: f32 = 1e24;

#[derive(Clone)]
pub(crate) struct Frame {
    pub(crate) origin: Vec<f32>,
    /// The power of two that offsets are multiplied by.
    pub(crate) gain: f32,
}

impl Frame {
    /// The frame of one or more vectors. It takes medians, so that outliers do not move it.
    pub(crate) fn of(tier: Tier, vectors: &[&[f32]]) -> Self {
        let mut values = vec![0.0; vectors.len()];
        let mut median = |value: &dyn Fn(&[f32]) -> f32| {
            values
                .iter_mut()
                .zip(vectors)
                .for_each(|(to, vector)| *to = value(vector));
            *values
                .select_nth_unstable_by(vectors.len() / 2, f32::total_cmp)
                .1
        };
        let origin: Vec<f32> = (0..vectors[0].len())
            .map(|column| median(&|vector| vector[column]))
            .collect();
        let offset = |vector: &[f32]| Measure::Euclidean.between(tier, vector, &origin);
        let spread = match median(&offset) {
            0.0 => vectors
                .iter()
                .map(|vector| offset(vector))
                .fold(0.0, f32::max),
            spread => spread,
        };
        let exponent = if spread > 0.0 {
            (spread.to_bits() >> 23).clamp(1, 253)
        } else {
            127
        };
        Self {
            origin,
            gain: f32::from_bits((254 - exponent) << 23),
        }
    }

    /// Appends the vector to `rounded`, and returns its squared length, unless that is out of range.
    #[inline]
    pub(crate) fn round(&self, tier: Tier, vector: &[f32], rounded: &mut Quantized) -> Option<f32> {
        Some(rounded.push_offset(tier, vector, &self.origin, self.gain))
            .filter(|&square| square < OUT_OF_RANGE)
    }

    /// Whether a vector is well within range.
    pub(crate) fn holds(&self, tier: Tier, vector: &[f32]) -> bool {
        let offset = Measure::Euclidean.between(tier, vector, &self.origin);
        self.square(Measure::Euclidean, offset) < OUT_OF_RANGE / 2.0
    }

    /// [`Measure::square`], in the frame's unit.
    #[inline]
    pub(crate) fn square(&self, measure: Measure, distance: f32) -> f32 {
        (measure.square(distance) * f64::from(self.gain) * f64::from(self.gain)) as f32
    }
}
