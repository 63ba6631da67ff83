//! The collision probability of "the nearest of these unit vectors", by numerical integration.
//!
//! Project the vectors on the plane of the two rows. A direction in that plane picks a corner of
//! the projections' convex hull, and each corner is picked over an arc as wide as its exterior
//! angle. So two directions θ apart collide with probability Σ max(0, angle - θ) / 2π. That is
//! averaged over a fixed sample of hulls, which gives one smooth, falling curve for every θ.

use std::cell::RefCell;
use std::f64::consts::{PI, TAU};

use super::Chance;
use crate::hash::Draws;

/// The sample ends at this many hulls, or once they have taken [`POINTS`] points.
const HULLS: usize = 1 << 14;
const POINTS: usize = 1 << 21;

/// How many standard errors the limits of a [`Chance`] lie from its estimate.
const MARGIN: f64 = 3.0;

/// How many samples a thread keeps. One takes a tenth of a second to draw.
const KEPT: usize = 4;

type Point = (f64, f64);

/// The unit vectors that a draw picks among.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Centres {
    /// Independent ones, in at least 2 dimensions.
    Sphere { dim: usize, count: usize },
    /// Both ends of this many orthogonal axes, rotated at random.
    Axes(usize),
}

impl Centres {
    /// The chance that two rows at this angle pick the same one.
    pub(super) fn chance(self, angle: f64) -> Chance {
        thread_local! {
            static SAMPLES: RefCell<Vec<(Centres, Hulls)>> = const { RefCell::new(Vec::new()) };
        }
        SAMPLES.with_borrow_mut(|samples| {
            let at = samples
                .iter()
                .position(|(centres, _)| *centres == self)
                .unwrap_or_else(|| {
                    let hulls = match self {
                        Self::Sphere { dim, count } => Hulls::of_sphere(dim, count),
                        Self::Axes(count) => Hulls::of_axes(count),
                    };
                    samples.truncate(KEPT - 1);
                    samples.insert(0, (self, hulls));
                    0
                });
            samples[at].1.chance(angle)
        })
    }
}

/// The exterior angles of each hull in the sample.
struct Hulls(Vec<Vec<f64>>);

impl Hulls {
    fn of_sphere(dim: usize, count: usize) -> Self {
        // Only projections near the rim can be corners, and this many take in all of those.
        let outer =
            count.min(48 + (16.0 * libm::pow(count as f64, 1.0 / (dim - 1) as f64)) as usize);
        Self::sample(|draws| {
            // A projection is longer than r with probability (1 - r²)^((dim - 2) / 2).
            let length = |tail: f64| (-libm::expm1(-2.0 * tail / (dim - 2) as f64)).sqrt();
            outermost(draws, count, outer, length)
        })
    }

    fn of_axes(count: usize) -> Self {
        Self::sample(|draws| {
            // The coordinates of the plane's two axes are normal vectors, made orthonormal.
            let mut points = outermost(draws, count, count.min(64), |tail| (2.0 * tail).sqrt());
            // The inner points only add to the sums of squares, and are replaced by their mean.
            let edge = points.last().map_or(0.0, |(x, y)| (x * x + y * y) / 2.0);
            let inner = (count - points.len()) as f64 * (1.0 - edge / libm::expm1(edge));
            let (xx, xy, yy) = points
                .iter()
                .fold((inner, 0.0, inner), |(xx, xy, yy), (x, y)| {
                    (xx + x * x, xy + x * y, yy + y * y)
                });
            let across = xx.sqrt();
            let up = (yy - xy * xy / xx).sqrt();
            points
                .iter_mut()
                .for_each(|(x, y)| (*x, *y) = (*x / across, (*y - *x * xy / xx) / up));
            points
                .iter()
                .flat_map(|&(x, y)| [(x, y), (-x, -y)])
                .collect()
        })
    }

    fn sample(mut projections: impl FnMut(&mut Draws) -> Vec<Point>) -> Self {
        let mut draws = Draws::new(0);
        let mut hulls = Vec::new();
        let mut taken = 0;
        while hulls.len() < HULLS && taken < POINTS {
            let points = projections(&mut draws);
            taken += points.len();
            hulls.push(exterior_angles(points));
        }
        Self(hulls)
    }

    fn chance(&self, angle: f64) -> Chance {
        let mut sum = 0.0;
        let mut squares = 0.0;
        let count = self.0.len() as f64;
        for hull in &self.0 {
            let kept: f64 = hull.iter().map(|corner| (corner - angle).max(0.0)).sum();
            let share = kept / hull.iter().sum::<f64>();
            (sum, squares) = (sum + share, squares + share * share);
        }
        let mean = sum / count;
        let margin = MARGIN * ((squares / count - mean * mean).max(0.0) / count).sqrt();
        Chance {
            least: (mean - margin).max(0.0),
            estimate: Some(mean),
            most: (mean + margin).min(1.0),
        }
    }
}

/// The `outer` longest of `count` points in uniform directions, longest first. `length(t)` is the
/// length that a point exceeds with probability e^-t.
fn outermost(
    draws: &mut Draws,
    count: usize,
    outer: usize,
    length: impl Fn(f64) -> f64,
) -> Vec<Point> {
    let mut log_inside = 0.0;
    let mut next = |left: usize| {
        log_inside += libm::log(draws.uniform()) / left as f64;
        let length = length(-libm::log(-libm::expm1(log_inside)));
        let (sin, cos) = libm::sincos(TAU * draws.uniform());
        (length * cos, length * sin)
    };
    (0..outer).map(|taken| next(count - taken)).collect()
}

/// The exterior angles of the convex hull of two or more points, by Andrew's monotone chain.
fn exterior_angles(mut points: Vec<Point>) -> Vec<f64> {
    let turn = |a: Point, b: Point, c: Point| {
        let u = (b.0 - a.0, b.1 - a.1);
        let v = (c.0 - b.0, c.1 - b.1);
        (u.0 * v.1 - u.1 * v.0, u.0 * v.0 + u.1 * v.1)
    };
    points.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let mut hull: Vec<Point> = Vec::new();
    for _ in 0..2 {
        let start = hull.len();
        for &point in &points {
            while matches!(hull[start..], [.., a, b] if turn(a, b, point).0 <= 0.0) {
                hull.pop();
            }
            hull.push(point);
        }
        hull.pop();
        points.reverse();
    }
    let corner = |at: usize| {
        let (sin, cos) = turn(
            hull[at],
            hull[(at + 1) % hull.len()],
            hull[(at + 2) % hull.len()],
        );
        libm::atan2(sin.abs(), cos).min(PI)
    };
    (0..hull.len()).map(corner).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cases_with_a_closed_form_match_it() {
        let two_centres = Hulls::of_sphere(9, 2);
        let square = Hulls::of_axes(2);
        for angle in [0.0, 0.3, 1.5, PI] {
            assert!((two_centres.chance(angle).least - (1.0 - angle / PI)).abs() < 1e-6);
            assert!((square.chance(angle).least - (1.0 - 2.0 * angle / PI).max(0.0)).abs() < 1e-6);
        }
        // In many dimensions, orthogonal rows pick their centres independently.
        let chance = Hulls::of_sphere(100_000, 100).chance(PI / 2.0);
        assert!((chance.least..chance.most).contains(&0.01), "{chance:?}");
        assert!(chance.most - chance.least < 0.002);
    }
}
