//! Tversky's distance, of which Jaccard's is a case, and keys that order it exactly.
//!
//! A distance is a fraction from 0 to 1, and its key is that fraction times [`ONE`], rounded.
//! Jaccard's denominators are at most 65,536, so two of its distances are at least 1 / (65,536 ×
//! 65,535) apart. That is more than 1 / `ONE`: different fractions get different keys. Equal
//! fractions get the same key, because a division of whole numbers is correctly rounded. So the key
//! also gives the fraction back.

use super::overlap::ByOverlap;
use crate::kernel::overlap::{Needed, Overlap};
use crate::support::{Result, invalid};

/// The key of distance 1. It is the greatest that a collector takes.
pub(super) const ONE: u32 = u32::MAX - 1;

/// A row is within a radius if it is at most this much further, so that `1 - 0.7` takes in 7/10.
const RADIUS_SLACK: f64 = 1e-7;

/// Weights are multiplied by this, which makes whole numbers of those that people write: decimals
/// to four places, and fractions with denominators up to 16. Then 0.1 × 3 ties with 0.3 × 1.
const COMMON_DENOMINATOR: f64 = 720_720_000.0;

/// Above this, a weight times a count of ones could overflow.
const MAX_WEIGHT: f64 = 1e100;

/// The weights of the three kinds of one: shared, the query's alone and the row's alone.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Tversky {
    shared: f64,
    alpha: f64,
    beta: f64,
}

impl Tversky {
    pub(crate) const JACCARD: Self = Self {
        shared: 1.0,
        alpha: 1.0,
        beta: 1.0,
    };

    pub(crate) fn new(alpha: f64, beta: f64) -> Result<Self> {
        let range = 0.0..=MAX_WEIGHT;
        if !range.contains(&alpha) || !range.contains(&beta) {
            return Err(invalid!(
                "tversky: found ({alpha}, {beta}), expected two weights from 0 to {MAX_WEIGHT:e}"
            ));
        }
        let scale = |weight: f64| {
            let scaled = weight * COMMON_DENOMINATOR;
            let is_whole = (scaled - scaled.round()).abs() <= 1e-14 * scaled;
            if is_whole { scaled.round() } else { scaled }
        };
        Ok(Self {
            shared: COMMON_DENOMINATOR,
            alpha: scale(alpha),
            beta: scale(beta),
        })
    }
}

impl ByOverlap for Tversky {
    #[inline]
    fn key(&self, query_weight: u32, overlap: Overlap) -> u32 {
        if overlap.shared == 0 {
            return ONE;
        }
        let unshared = self.alpha * f64::from(query_weight - overlap.shared)
            + self.beta * f64::from(overlap.weight - overlap.shared);
        key_of(unshared / (unshared + self.shared * f64::from(overlap.shared)))
    }

    /// With weights a and b, an overlap of c has a similarity of at least t if
    /// c ≥ t (αa + βb) / (1 - t + tα + tβ).
    #[inline]
    fn needed(&self, query_weight: u32, limit: u32) -> Needed {
        if limit > ONE {
            return Needed::default();
        }
        // Distances from `limit - 0.5` on round to `limit`. Both margins are for rounding errors.
        let furthest = (f64::from(limit) - 0.499).max(0.001) / f64::from(ONE);
        let similarity = 1.0 - furthest;
        let factor = (1.0 - 1e-13) * similarity
            / (self.shared * furthest + similarity * (self.alpha + self.beta));
        Needed {
            // Any similarity above 0 needs some overlap.
            base: (factor * self.alpha * f64::from(query_weight)).max(f64::MIN_POSITIVE),
            slope: factor * self.beta,
        }
    }
}

#[inline]
fn key_of(distance: f64) -> u32 {
    (distance * f64::from(ONE) + 0.5) as u32
}

/// The simplest fraction that has this key: the first convergent of the continued fraction of
/// `key / ONE` that rounds to it. By Legendre's theorem, every Jaccard distance is such a
/// convergent.
fn distance_of(key: u32) -> f64 {
    let mut dividend = key.min(ONE);
    let mut divisor = ONE;
    // The numerators and denominators of the last two convergents.
    let mut numerators = [0, 1];
    let mut denominators = [1, 0];
    loop {
        let term = dividend / divisor;
        let remainder = dividend % divisor;
        numerators = [numerators[1], term * numerators[1] + numerators[0]];
        denominators = [denominators[1], term * denominators[1] + denominators[0]];
        // The remainder is |key × denominator - ONE × numerator|.
        if remainder <= denominators[1] / 2 {
            return f64::from(numerators[1]) / f64::from(denominators[1]);
        }
        dividend = divisor;
        divisor = remainder;
    }
}

/// The distance with this key, as callers get it.
pub(crate) fn reported(key: u32) -> f32 {
    distance_of(key) as f32
}

/// The greatest key that is within a radius of 0 or more.
pub(super) fn key_within(radius: f64) -> u32 {
    let furthest = (radius + RADIUS_SLACK).min(1.0);
    let key = key_of(furthest);
    key - u32::from(distance_of(key) > furthest)
}

/// A radius whose greatest key is this one, if any radius has it.
pub(super) fn radius_of(key: u32) -> f64 {
    if key >= ONE {
        return 1.0;
    }
    // This is as far as the key goes, short of the rounding errors on the way back.
    ((f64::from(key) + 0.499_99) / f64::from(ONE) - RADIUS_SLACK).max(0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn key(tversky: Tversky, shared: u32, query_weight: u32, weight: u32) -> u32 {
        let overlap = Overlap {
            row: 0,
            weight,
            shared,
        };
        tversky.key(query_weight, overlap)
    }

    #[test]
    fn a_key_gives_back_its_fraction() {
        for union in (1..300).chain([4096, 65_521, 65_534, 65_535, 65_536]) {
            for shared in 0..=union {
                let exact = f64::from(union - shared) / f64::from(union);
                let key = key(Tversky::JACCARD, shared, shared, union);
                assert_eq!(distance_of(key), exact, "{shared} of {union}");
            }
        }
    }

    #[test]
    fn decimal_weights_tie_as_decimals_do() {
        let tversky = Tversky::new(0.1, 0.3).unwrap();
        for shared in 1..200 {
            for extra in 1..50 {
                assert_eq!(
                    key(tversky, shared, shared + 3 * extra, shared),
                    key(tversky, shared, shared, shared + extra)
                );
            }
        }
    }

    #[test]
    fn a_radius_ends_exactly_at_its_slack() {
        let three_tenths = key(Tversky::JACCARD, 7, 7, 10);
        for radius in [0.3, 1.0 - 0.7, 0.3 - 0.999_999e-7] {
            assert!(key_within(radius) >= three_tenths);
        }
        assert!(key_within(0.3 - 1.000_001e-7) < three_tenths);
        assert_eq!(key_within(f64::INFINITY), ONE);
        for key in (0..=1000).map(|step| key_within(f64::from(step) / 1000.0)) {
            assert_eq!(key_within(radius_of(key)), key);
        }
    }

    #[test]
    fn no_row_below_a_limit_is_said_to_need_more() {
        let weights = [
            (1.0, 1.0),
            (1.0, 0.0),
            (0.0, 1.0),
            (0.0, 0.0),
            (0.7, 0.3),
            (1e9, 1e-9),
        ];
        for (alpha, beta) in weights {
            let tversky = Tversky::new(alpha, beta).unwrap();
            for query_weight in [0, 1, 7, 40, 32_768] {
                for weight in [0, 1, 8, 40, 100, 32_768] {
                    for shared in 0..=weight.min(query_weight) {
                        let limit = key(tversky, shared, query_weight, weight) + 1;
                        let needed = tversky.needed(query_weight, limit).shared(weight);
                        assert!(
                            needed <= shared as i32,
                            "{tversky:?} {query_weight} {weight}"
                        );
                    }
                }
            }
        }
    }
}
