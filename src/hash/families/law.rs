//! A family with its parameters, and the probability that one draw of it makes two rows collide.

use std::f64::consts::{FRAC_2_PI, PI, SQRT_2};

use super::hulls::Centres;
use super::{Chance, Family};
use crate::kernel::families::axes;
use crate::rows::{MAX_BITS, check_dim};
use crate::support::{Result, invalid};

const DEFAULT_CENTRES: usize = 64;
const MAX_CENTRES: usize = 1 << 16;

/// A family and its checked parameters.
#[derive(Clone)]
pub(crate) struct Law {
    family: Family,
    dim: usize,
    width: f64,
    centres: usize,
}

impl Law {
    pub(crate) fn new(
        family: Family,
        dim: usize,
        width: Option<f64>,
        centres: Option<usize>,
    ) -> Result<Self> {
        if family == Family::Bits && !(1..=MAX_BITS).contains(&dim) {
            return Err(invalid!("dim: found {dim}, expected 1 to {MAX_BITS} bits"));
        }
        check_dim(dim, "dim")?;
        let width = match (width, family.has_width()) {
            (None, false) => 1.0,
            // Within these limits no hash of `f32` values overflows.
            (Some(width), true) if (1e-100..=1e100).contains(&width) => width,
            (Some(width), true) => {
                return Err(invalid!("width: found {width:?}, expected 1e-100 to 1e100"));
            }
            (None, true) => {
                return Err(invalid!(
                    "width: found none, but the {family} family needs one"
                ));
            }
            (Some(width), false) => {
                return Err(invalid!(
                    "width: found {width:?}, but the {family} family takes none"
                ));
            }
        };
        let centres = match (centres, family) {
            (None, _) => DEFAULT_CENTRES,
            (Some(centres @ 2..=MAX_CENTRES), Family::Voronoi) => centres,
            (Some(centres), Family::Voronoi) => {
                return Err(invalid!(
                    "centres: found {centres}, expected 2 to {MAX_CENTRES}"
                ));
            }
            (Some(centres), _) => {
                return Err(invalid!(
                    "centres: found {centres}, but the {family} family takes none"
                ));
            }
        };
        Ok(Self {
            family,
            dim,
            width,
            centres,
        })
    }

    pub(crate) fn with_width(&self, width: f64) -> Self {
        Self { width, ..*self }
    }

    pub(crate) fn family(&self) -> Family {
        self.family
    }

    pub(crate) fn dim(&self) -> usize {
        self.dim
    }

    pub(crate) fn width(&self) -> Option<f64> {
        self.family.has_width().then_some(self.width)
    }

    pub(crate) fn centres(&self) -> Option<usize> {
        (self.family == Family::Voronoi).then_some(self.centres)
    }

    pub(crate) fn diameter(&self) -> f64 {
        self.family.diameter(self.dim)
    }

    /// The chance of a collision at a distance that is not negative. It never grows with distance.
    pub(crate) fn chance(&self, distance: f64) -> Chance {
        let exactly = |p: f64| {
            let p = p.clamp(0.0, 1.0);
            Chance {
                least: p,
                estimate: Some(p),
                most: p,
            }
        };
        // The p-stable families see only this ratio.
        let t = (self.width / distance.abs()).min(1e20);
        match self.family {
            Family::Bits | Family::Hyperplane => exactly(1.0 - distance / self.diameter()),
            Family::Gaussian if t < 1e-8 => exactly(t / (2.0 * PI).sqrt()),
            Family::Gaussian => {
                exactly(libm::erf(t / SQRT_2) + FRAC_2_PI.sqrt() * libm::expm1(-t * t / 2.0) / t)
            }
            Family::Cauchy if t < 1e-8 => exactly(t / PI),
            Family::Cauchy => exactly((2.0 * libm::atan(t) - libm::log1p(t * t) / t) / PI),
            // The probability is the product of 1 - |difference| / width over the coordinates. It
            // is least when one coordinate holds all of the distance, and most when all share it
            // evenly.
            Family::Grid => {
                let share = distance / self.width;
                let dim = self.dim as f64;
                let most = libm::pow((1.0 - share / dim).max(0.0), dim);
                Chance {
                    least: (1.0 - share).max(0.0),
                    estimate: None,
                    most,
                }
            }
            Family::Voronoi => Centres::Sphere {
                dim: self.dim.max(2),
                count: self.centres,
            }
            .chance(distance),
            Family::CrossPolytope => Centres::Axes(axes(self.dim)).chance(distance),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_closed_forms_equal_the_integral() {
        type Density = fn(f64) -> f64;
        let densities: [(Family, Density); 2] = [
            (Family::Gaussian, |a| {
                FRAC_2_PI.sqrt() * (-a * a / 2.0).exp()
            }),
            (Family::Cauchy, |a| FRAC_2_PI / (1.0 + a * a)),
        ];
        for (family, density) in densities {
            let width = 4.0;
            let steps = 20_000;
            let law = Law::new(family, 3, Some(width), None).unwrap();
            for d in [0.1, 1.0, 4.0, 50.0, 1e7, 1e12] {
                let step = width / f64::from(steps);
                let points = (0..steps).map(|i| (f64::from(i) + 0.5) * step);
                let integral: f64 = points
                    .map(|t| density(t / d) / d * (1.0 - t / width) * step)
                    .sum();
                assert!(
                    (law.chance(d).least / integral - 1.0).abs() < 1e-6,
                    "{family} at {d}"
                );
            }
            assert_eq!(
                [0.0, -0.0, 1e-300, f64::INFINITY].map(|d| law.chance(d).least),
                [1.0, 1.0, 1.0, 0.0]
            );
        }
    }
}
