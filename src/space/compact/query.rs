//! A query of compact rows: bounds on its distances from many of them, and its distance from one.

use std::sync::OnceLock;

use super::Codec;
use crate::kernel::floats::Measure;
use crate::kernel::floats::codes::{Trailer, product};
use crate::kernel::floats::sift::{Rounded, Sift, Terms};
use crate::rows::Metric;
use crate::support::{Scratch, Tier};

/// More than a bound can be off by, as a share of its terms, from the rounding of floats and of a
/// row's length.
const ROUNDING: f64 = 2e-4;

/// More than decoding can move a row by, as a share of its centre's length.
const GRAIN: f64 = 2.5e-7;

/// More than underflow can lose of a bound.
const UNDERFLOW: f64 = 1e-36;

/// A query whose distance from a centre is outside these, and not 0, has no bounds.
const LENGTHS: std::ops::Range<f64> = 1e-15..1e15;

/// A row is decoded if the query is within this share of its length. A row that has been read back
/// is then at distance 0 from itself.
const CLOSE: f64 = 1e-3;

/// So is one within this many times what decoding can move it by. Far from the origin, searches
/// would otherwise disagree with the rows as they are read back.
const GRAINS: f64 = 1e4;

/// What sifting gives: squared Euclidean distances, or minus the inner products.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Aim {
    /// At most those.
    Bound,
    /// As near to them as it can.
    Estimate,
}

/// A query as seen from one centre.
struct View {
    /// Its rotated offset from the centre, or under the inner product the rotated query.
    offset: Scratch<f32>,
    rounded: Rounded,
    /// The query's product with the centre, under the inner product.
    with_centre: f64,
    /// What decoding can move a row by.
    grain: f64,
}

pub(crate) struct CompactQuery<'a> {
    tier: Tier,
    codec: &'a Codec,
    vector: &'a [f32],
    aim: Aim,
    /// One for each centre, made when a row of that centre is first met.
    views: Box<[OnceLock<View>]>,
}

impl<'a> CompactQuery<'a> {
    /// The vector is finite, and under cosine of length 1.
    pub(crate) fn new(tier: Tier, codec: &'a Codec, vector: &'a [f32], aim: Aim) -> Self {
        let views = (0..=codec.centres.newest()).map(|_| OnceLock::new());
        Self {
            tier,
            codec,
            vector,
            aim,
            views: views.collect(),
        }
    }

    #[inline]
    fn view(&self, centre: u8) -> &View {
        let centre = centre.min(self.codec.centres.newest());
        self.views[usize::from(centre)].get_or_init(|| self.see_from(centre))
    }

    /// With `w` for the query's offset from the centre `c`, and `o = along * c + scale * levels` for
    /// the row's, the squared distance is `|w|² + |o|² - 2 w.o`. The inner product is `q.c + q.o`.
    fn see_from(&self, number: u8) -> View {
        let Self { tier, codec, .. } = *self;
        let centre = codec.centres.get(number);
        let is_dot = codec.metric == Metric::Dot;
        let mut offset = Scratch::<f32>::with_capacity(codec.dim());
        if is_dot {
            offset.extend_from_slice(self.vector);
        } else {
            offset.extend(self.vector.iter().zip(&centre.values).map(|(a, b)| a - b));
        }
        let length = product(tier, &offset, &offset).sqrt();
        let with_centre = product(tier, &offset, &centre.values);
        codec.rotate(
            tier,
            &mut offset,
            &mut Scratch::<f32>::filled(0.0, codec.dim()),
        );
        let mut rounded = Rounded::new(tier, codec.layout, &offset);

        let centre_length = centre.square.sqrt();
        let grain = GRAIN * centre_length;
        let margin = f64::from(self.aim == Aim::Bound);
        let weight = if is_dot { 1.0 } else { 2.0 };
        // A row's scaled levels are no longer than its offset and its part along the centre.
        let error = margin * weight * (f64::from(rounded.error) + ROUNDING * length);
        let (base, square, slack) = if is_dot {
            let lost = 2.0 * grain * length + UNDERFLOW * (1.0 + length);
            (-with_centre - margin * lost, 0.0, error)
        } else {
            let kept = 1.0 - margin * ROUNDING;
            let lost = grain * (2.0 * length + grain) + UNDERFLOW;
            let base = kept * length * length - margin * lost;
            (base, kept, error + margin * 2.0 * grain)
        };
        let in_range = LENGTHS.contains(&length) || length == 0.0;
        rounded.terms = Terms {
            base: if in_range { base as f32 } else { f32::NAN },
            square: square as f32,
            slack: slack as f32,
            pull: (weight * with_centre) as f32,
            pull_slack: (error * centre_length) as f32,
            weight: weight as f32,
        };
        View {
            offset,
            rounded,
            with_centre,
            grain,
        }
    }

    /// Sets `bounds` for the first `count` rows, as [`Sift`] says. Returns whether any is below
    /// `limit`.
    pub(crate) fn sift(
        &self,
        rows: &[u8],
        count: usize,
        next: Option<&[u8]>,
        limit: f32,
        bounds: &mut [f32],
    ) -> bool {
        let sift = Sift {
            layout: self.codec.layout,
            rows,
            count,
            query: &|centre| &self.view(centre).rounded,
            next,
            bounds,
        };
        sift.on(self.tier, limit)
    }

    /// The least bound that proves a row to be farther than `distance`.
    #[inline]
    pub(crate) fn limit(&self, distance: f32) -> f32 {
        match self.codec.metric.measure() {
            Measure::Dot => distance.next_up(),
            measure => (measure.square(distance.max(0.0)) as f32).next_up(),
        }
    }

    /// The distance to a row. `room` is scratch space for two vectors.
    ///
    /// A rotation keeps distances and products, so it is measured without rotating the row back.
    pub(crate) fn distance(&self, row: &[u8], room: &mut [f32]) -> f32 {
        let Self { tier, codec, .. } = *self;
        let (values, spare) = room.split_at_mut(codec.dim());
        let measure = codec.metric.measure();
        if !codec.layout.is_float() {
            let trailer = Trailer::of(row);
            let view = self.view(trailer.centre);
            let centre = codec.centres.get(trailer.centre);
            codec.layout.unpack(tier, row, &centre.rotated, values);
            let distance = measure.between(tier, &view.offset, values);
            if measure == Measure::Dot {
                let distance = (f64::from(distance) - view.with_centre) as f32;
                if distance.is_finite() {
                    return distance;
                }
            } else {
                let close = CLOSE * f64::from(trailer.length) + GRAINS * view.grain;
                if distance.is_finite() && measure.square(distance) > close * close {
                    return distance;
                }
            }
        }
        codec.decode(tier, row, values, spare);
        measure.between(tier, self.vector, values)
    }
}
