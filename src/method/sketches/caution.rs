//! Tells from a query's own evidence that it is unlike the sample, so that it can look harder.
//!
//! A calibrated effort leans on two things that were true of the sample. Its queries lay near a
//! centre, so the nearest cells held their answers. And most of its answers lay well within the
//! k-th distance, so a rough estimate was enough to keep them. The second fails for a query far
//! from all rows, for one whose neighbours were removed, and for one whose answers are copies of
//! each other. All of those show in the [`contrast`].
//!
//! Such a query gets an effort that missed far fewer of the sample's answers. That is no help where
//! the whole sample was easy, as when each of its queries had a near copy. So a query whose horizon
//! is far beyond the sample's, or whose nearest rows are removed, gets the effort that suits any
//! data.

use super::effort::Effort;
use super::sample::{Sample, quantile};
use crate::collect::Target;
use crate::method::route::Standing;
use crate::rows::Metric;

/// The shares of the sample's own queries that each check takes for strangers. Each costs about
/// four usual searches, most of which comes back because the others can then do with less.
const FAR_SHARE: f64 = 0.005;
const FLAT_SHARE: f64 = 0.02;

/// A horizon is unknown if it is this many times that of nearly all the sample.
const BEYOND: f32 = 1.5;

#[derive(Clone, Copy, Debug)]
pub(super) struct Caution {
    /// The efforts for queries of each [`Standing`] but the usual.
    pub(super) strange: Effort,
    pub(super) unknown: Effort,
    /// The greatest usual squared distance to the nearest centre.
    pub(super) far: f32,
    /// The least usual contrast.
    pub(super) flat: f32,
    /// The greatest k-th distance of which the sample shows anything.
    pub(super) widest: f32,
}

impl Caution {
    pub(super) fn effort(&self, standing: Standing) -> Option<Effort> {
        match standing {
            Standing::Usual => None,
            Standing::Strange => Some(self.strange),
            Standing::Unknown => Some(self.unknown),
        }
    }
}

/// How far the mean answer lies within the last, as a share of the last's distance. This is about
/// the reciprocal of the local intrinsic dimension. It is NaN if there is nothing to tell by.
pub(crate) fn contrast(distances: impl ExactSizeIterator<Item = f32>) -> f32 {
    let count = distances.len() as f64;
    let mut sum = 0.0;
    let mut last = f64::NEG_INFINITY;
    for distance in distances.map(f64::from) {
        sum += distance;
        last = last.max(distance);
    }
    ((last - sum / count).abs() / last.abs()) as f32
}

/// [`Caution::far`], from the sample's squared distances to their nearest centres.
pub(crate) fn far(squares: impl Iterator<Item = f32>) -> f32 {
    quantile(&sorted(squares), 1.0 - FAR_SHARE)
}

/// [`Caution::flat`] and [`Caution::widest`] for a goal.
pub(crate) fn usual_answers(sample: &Sample, metric: Metric, target: Target) -> [f32; 2] {
    let truths = (0..sample.len()).map(|query| sample.truth(query, target));
    let contrasts = truths
        .clone()
        .map(|(answers, _)| contrast(answers.iter().map(|answer| answer.distance)));
    let horizons = truths.map(|(_, horizon)| horizon);
    // An inner product grows with the query's length, and so says nothing by itself.
    let widest = match metric {
        Metric::Dot => f32::INFINITY,
        _ => BEYOND * quantile(&sorted(horizons), 1.0 - FAR_SHARE),
    };
    [quantile(&sorted(contrasts), FLAT_SHARE), widest]
}

/// The finite values, ascending.
pub(crate) fn sorted(values: impl Iterator<Item = f32>) -> Vec<f32> {
    let mut values: Vec<f32> = values.filter(|value| value.is_finite()).collect();
    values.sort_unstable_by(f32::total_cmp);
    values
}
