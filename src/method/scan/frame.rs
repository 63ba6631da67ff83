//! An origin amid the data and a unit near its spread.
//!
//! Lengths and products are taken in such a frame, so that data far from zero loses no digits and
//! very large or small data stays in range.

use crate::kernel::floats::Measure;
use crate::kernel::quantize::Quantized;
use crate::space::FloatRows;
use crate::support::Tier;

/// A vector whose squared length in the frame is not below this is left to exact measurement.
const OUT_OF_RANGE: f32 = 1e24;

/// Under the inner product, so is a query whose length is not within these.
const LENGTHS: std::ops::Range<f32> = 1e-36..1e36;

/// What rounding usually stays within in an inner product, as a share of the two lengths, and the
/// most that underflow can lose of one.
const SUM_ERROR: f32 = 1e-6;
const UNDERFLOW: f64 = 1e-37;

/// Turns one query's distances into what is bounded and estimated in a frame: squared Euclidean
/// distances, or minus the inner products of its direction with the rows' offsets from the origin.
#[derive(Clone, Copy)]
pub(crate) struct Gauge {
    measure: Measure,
    scale: f64,
    shift: f64,
}

impl Gauge {
    #[inline]
    pub(crate) fn of(self, distance: f32) -> f32 {
        match self.measure {
            Measure::Dot => (f64::from(distance) * self.scale + self.shift) as f32,
            measure => (measure.square(distance.max(0.0)) * self.scale) as f32,
        }
    }
}

/// The median of one or more values, which are put in `buffer`.
fn median(values: impl Iterator<Item = f32>, buffer: &mut Vec<f32>) -> f32 {
    buffer.clear();
    buffer.extend(values);
    let middle = buffer.len() / 2;
    *buffer.select_nth_unstable_by(middle, f32::total_cmp).1
}

#[derive(Clone)]
pub(crate) struct Frame {
    pub(crate) origin: Vec<f32>,
    /// The power of two that offsets are multiplied by.
    pub(crate) gain: f32,
}

impl Frame {
    /// The frame of one or more vectors. It takes medians, so that outliers do not move it.
    pub(crate) fn of(tier: Tier, vectors: &[&[f32]]) -> Self {
        let mut values = Vec::with_capacity(vectors.len());
        let origin = (0..vectors[0].len())
            .map(|column| median(vectors.iter().map(|vector| vector[column]), &mut values))
            .collect();
        Self::around(tier, origin, vectors)
    }

    /// The frame of the first few hundred of these rows, which are in random order.
    pub(crate) fn of_rows(tier: Tier, space: &FloatRows<'_>, rows: &[u32]) -> Self {
        let vectors: Vec<_> = rows.iter().take(255).map(|&row| space.row(row)).collect();
        Self::of(tier, &vectors)
    }

    /// The frame of one or more vectors that has this origin.
    pub(crate) fn around(tier: Tier, origin: Vec<f32>, vectors: &[&[f32]]) -> Self {
        let offset = |vector: &[f32]| Measure::Euclidean.between(tier, vector, &origin);
        let offsets = vectors.iter().map(|vector| offset(vector));
        let spread = match median(offsets.clone(), &mut Vec::new()) {
            0.0 => offsets.fold(0.0, f32::max),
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

    /// Appends the vector to `rounded`, and returns its squared length, unless that is out of
    /// range.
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

    /// Appends a query to `rounded` as this measure needs it: its offset, or under the inner
    /// product its direction. Returns its gauge, and the squared length of what was rounded, unless
    /// that is out of range or has no direction.
    pub(crate) fn round_query(
        &self,
        tier: Tier,
        measure: Measure,
        query: &[f32],
        rounded: &mut Quantized,
    ) -> (Gauge, Option<f32>) {
        let gain = f64::from(self.gain);
        let mut gauge = Gauge {
            measure,
            scale: gain * gain,
            shift: 0.0,
        };
        if measure != Measure::Dot {
            return (gauge, self.round(tier, query, rounded));
        }
        let zeros = vec![0.0; query.len()];
        let length = Measure::Euclidean.between(tier, query, &zeros);
        let origin_length = Measure::Euclidean.between(tier, &self.origin, &zeros);
        if !(LENGTHS.contains(&length) && origin_length < LENGTHS.end) {
            rounded.push_offset(tier, &zeros, &zeros, 1.0);
            return (gauge, None);
        }
        let unit: Vec<f32> = query.iter().map(|value| value / length).collect();
        rounded.push_offset(tier, &unit, &zeros, 1.0);
        let along = -Measure::Dot.between(tier, &unit, &self.origin);
        gauge.scale = gain / f64::from(length);
        gauge.shift = gain * f64::from(along + SUM_ERROR * origin_length) + gauge.scale * UNDERFLOW;
        (gauge, Some(1.0))
    }

    /// [`Measure::square`], in the frame's unit.
    #[inline]
    pub(crate) fn square(&self, measure: Measure, distance: f32) -> f32 {
        (measure.square(distance) * f64::from(self.gain) * f64::from(self.gain)) as f32
    }
}
