//! Integer keys for real scores, in the scores' order, negative ones included.
//!
//! The bits of a float that is not negative already order it. Setting its sign bit puts it above
//! every negative one, and inverting a negative one's bits turns their falling order round. This
//! is the mapping that radix sorts use.

use crate::support::{Result, invalid};

const SIGN: u32 = 1 << 31;

/// Above the key of every score, infinity included.
pub(crate) const CEILING: u32 = key(f32::INFINITY) + 1;

#[inline]
pub(crate) const fn key(score: f32) -> u32 {
    // Adding zero turns -0 into 0, so that equal scores have equal keys.
    let bits = (score + 0.0).to_bits();
    if bits & SIGN == 0 { bits | SIGN } else { !bits }
}

/// The score that has this key.
#[inline]
pub(crate) fn value(key: u32) -> f32 {
    f32::from_bits(if key & SIGN == 0 { !key } else { key & !SIGN })
}

/// The least score that is of no use to a collector with this limit, or an infinity.
#[inline]
pub(crate) fn horizon(limit: u32) -> f32 {
    value(limit.clamp(key(f32::NEG_INFINITY), key(f32::INFINITY)))
}

/// Fails unless the radius is one of a distance that is never negative.
pub(crate) fn check_radius(radius: f64) -> Result<()> {
    if radius >= 0.0 {
        return Ok(());
    }
    // A radius that was given as an `f32` is shown as one.
    let single = radius as f32;
    let found = if f64::from(single) == radius {
        single.to_string()
    } else {
        radius.to_string()
    };
    Err(invalid!("radius: found {found}, expected 0 or more"))
}

/// The score with this key, as people write it.
pub(super) fn describe(key: u32) -> String {
    let score = value(key);
    if score == 0.0 || (1e-6..1e12).contains(&score.abs()) {
        score.to_string()
    } else {
        format!("{score:e}")
    }
}

/// A file holds the bits of a finite `f32`.
pub(super) fn to_saved(key: u32) -> u64 {
    value(key).clamp(f32::MIN, f32::MAX).to_bits().into()
}

/// The key of a saved radius that is finite and not negative.
pub(super) fn from_saved(saved: u64) -> Option<u32> {
    (saved <= f32::MAX.to_bits().into()).then(|| key(f32::from_bits(saved as u32)))
}

/// The key of a saved radius that is finite, and may be negative.
pub(super) fn from_saved_signed(saved: u64) -> Option<u32> {
    let score = f32::from_bits(saved.try_into().ok()?);
    score.is_finite().then(|| key(score))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_keep_the_order_of_negative_scores_too() {
        let tiny = f32::from_bits(1);
        let scores = [
            f32::NEG_INFINITY,
            f32::MIN,
            -2.5,
            -1.0,
            -tiny,
            0.0,
            tiny,
            1.0,
            f32::MAX,
            f32::INFINITY,
        ];
        assert!(scores.map(key).is_sorted_by(|a, b| a < b));
        assert_eq!(scores.map(key).map(value), scores);
        assert_eq!(key(-0.0), key(0.0));
        assert!(key(f32::INFINITY) < CEILING);
    }
}
