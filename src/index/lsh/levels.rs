//! Chooses the radii of a ladder from the scales of its rows.
//!
//! The choice affects only speed and size. Below the first radius a query measures all that shares
//! a bucket, and above the last it scans, so its answer is within c wherever the levels lie.

use super::Family;
use crate::hash::families::Law;
use crate::hash::families::design::Design;
use crate::rows::Packed;
use crate::space::Ruler;
use crate::support::{Result, Tier, work};

/// How many rows are measured against all others.
const SAMPLE: usize = 48;

/// How many rows a query may as well measure on the first level, since it looks in many more
/// tables.
const CROWD: usize = 16;

const MAX_LEVELS: usize = 64;

/// Distances that describe some rows.
pub(super) struct Scales {
    /// From row 0 to the farthest row.
    pub(super) spread: f64,
    /// From each sampled row to the [`CROWD`]-th nearest that differs from it, ascending.
    crowds: Vec<f64>,
}

impl Scales {
    pub(super) fn of(tier: Tier, law: &Law, points: &Packed) -> Result<Self> {
        let rows = points.len();
        let measured = work::map((0..rows).step_by(rows.div_ceil(SAMPLE).max(1)), |row| {
            let mut nearest = Vec::new();
            let mut farthest = 0.0_f32;
            Ruler::default().scan(
                tier,
                law,
                law.stored(points).row(law, row),
                points,
                |_, distances| {
                    farthest = distances.iter().copied().fold(farthest, f32::max);
                    nearest.extend(distances.iter().copied().filter(|&distance| distance > 0.0));
                    if nearest.len() > CROWD {
                        nearest.select_nth_unstable_by(CROWD, f32::total_cmp);
                        nearest.truncate(CROWD);
                    }
                },
            )?;
            Ok((farthest, nearest.into_iter().reduce(f32::max)))
        })?;
        let mut crowds: Vec<f64> = measured
            .iter()
            .filter_map(|(_, crowd)| Some(crowd.as_ref()?.min(f32::MAX).into()))
            .collect();
        crowds.sort_by(f64::total_cmp);
        Ok(Self {
            spread: measured
                .first()
                .map_or(0.0, |&(farthest, _)| farthest.into()),
            crowds,
        })
    }
}

/// The least distance that is not within `radius`, or a bound on it.
pub(super) fn beyond(law: &Law, radius: f64) -> f64 {
    if law.family() == Family::Bits {
        radius.floor() + 1.0
    } else {
        radius
    }
}

/// The design of each level, from the lowest.
pub(super) fn plan(
    law: &Law,
    rows: usize,
    scales: &Scales,
    c: f64,
    success: f64,
) -> Result<Vec<Design>> {
    let Some(&widest) = scales.crowds.last() else {
        return Ok(Vec::new());
    };
    // There are about n^(g/c) / ln g tables in all, which is least near this g.
    let growth = libm::exp((c / libm::log(rows as f64)).min(libm::log(c) / 2.0));
    let factor = (c / growth).max(1.0 + f64::EPSILON);
    // Where distances have a limit, a key for a small share of it takes very many hashes.
    let diameter = law.diameter();
    let usual = scales.crowds[scales.crowds.len() / 8] / c;
    let mut radius = match law.family() {
        Family::Bits => usual.clamp(diameter / 1024.0, diameter / 4.0),
        family if family.is_angular() => usual.clamp(diameter / 64.0, diameter / 4.0),
        _ => usual.max(1e-50),
    };
    // From a floor of spread / c on, row 0 will do for any query among the rows.
    let top = (scales.spread / c).min(widest.max(32.0 * radius));
    let mut designs = Vec::new();
    while designs.len() < MAX_LEVELS && radius < diameter.min(1e50) {
        let design = Design::new(law, rows, radius, factor, success)?;
        // With more tables than rows, a level is slower than the scan. The first gets some leeway.
        if design.tables > rows as f64 * if designs.is_empty() { 16.0 } else { 1.0 } {
            break;
        }
        designs.push(design);
        if beyond(law, radius) >= top {
            break;
        }
        radius = growth * beyond(law, radius);
    }
    Ok(designs)
}
