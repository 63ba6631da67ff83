//! The arithmetic of the (r, c) near-neighbour problem: how many hashes, tables and candidates.
//!
//! With p1 the collision probability at r and p2 that at c.r, a query that has a row within r can
//! fail in two ways. The row may share none of its L keys, with probability (1 - p1^k)^L. Or far
//! rows may use up the cap first: n.p2^k of them are expected in a bucket, so by Markov's
//! inequality that has probability at most L.n.p2^k / cap. The two add up to 1 - success or less.

use super::Law;
use crate::support::{Result, invalid};

/// The share of the failure probability that the cap may use. The rest is for missed keys.
const CAP_SHARE: f64 = 0.25;

/// The chance that unlike keys get the same fingerprint, with a factor of two to spare.
const FALSE_MATCH: f64 = 1.0 / (1_u64 << 31) as f64;

/// What a table costs a query, besides its hashes, in hashes. It steers the choice of a width.
const TABLE_COST: f64 = 32.0;

/// What [`Tables::design`](crate::lsh::Tables::design) was asked for, and the probabilities behind
/// its answer.
///
/// ```
/// use nearbit::lsh::{Family, Options, Tables};
///
/// let tables = Tables::design(Family::Bits, 256, 10_000, 16.0, 2.0, &Options::new())?;
/// let guarantee = tables.guarantee().unwrap();
/// assert_eq!((guarantee.p1(), guarantee.p2()), (1.0 - 16.0 / 256.0, 1.0 - 32.0 / 256.0));
/// assert!(guarantee.rho() < 1.0 / guarantee.c());
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Guarantee {
    radius: f64,
    c: f64,
    success: f64,
    p1: f64,
    p2: f64,
    /// An upper bound on the chance that a far row has a query's key in one table.
    far_chance: f64,
}

impl Guarantee {
    /// The distance within which a row makes [`Tables::near`](crate::lsh::Tables::near) likely to
    /// answer.
    pub fn radius(&self) -> f64 {
        self.radius
    }

    /// The approximation factor: an answer lies within `c` times the radius.
    pub fn c(&self) -> f64 {
        self.c
    }

    /// The least probability of an answer, for a query that has a row within the radius.
    pub fn success(&self) -> f64 {
        self.success
    }

    /// The collision probability of one draw at the radius; for the grid, its lower bound.
    pub fn p1(&self) -> f64 {
        self.p1
    }

    /// The collision probability of one draw at `c` times the radius; for the grid, its upper
    /// bound.
    pub fn p2(&self) -> f64 {
        self.p2
    }

    /// ln(1/p1) / ln(1/p2). For n rows, a query's work grows as n to this power.
    pub fn rho(&self) -> f64 {
        libm::log(self.p1) / libm::log(self.p2)
    }

    /// The distance that no answer exceeds.
    pub(crate) fn reach(&self) -> f64 {
        self.c * self.radius
    }

    /// After how many far rows a query gives up. It grows if there are more rows than were planned.
    pub(crate) fn cap(&self, tables: usize, rows: usize) -> usize {
        let expected = tables as f64 * (rows as f64 * self.far_chance).max(1.0);
        (expected / (CAP_SHARE * (1.0 - self.success))).ceil() as usize
    }

    pub(crate) fn to_numbers(self) -> [f64; 6] {
        [
            self.radius,
            self.c,
            self.success,
            self.p1,
            self.p2,
            self.far_chance,
        ]
    }

    pub(crate) fn from_numbers(law: &Law, numbers: [f64; 6]) -> Result<Self> {
        let [radius, c, success, p1, p2, far_chance] = numbers;
        check_radius(law, radius)?;
        check_promise(c, success)?;
        match [p1, p2, far_chance]
            .into_iter()
            .find(|p| !(0.0..=1.0).contains(p))
        {
            Some(p) => Err(invalid!("guarantee: found {p:?}, expected a probability")),
            None => Ok(Self {
                radius,
                c,
                success,
                p1,
                p2,
                far_chance,
            }),
        }
    }
}

/// The shape that keeps a guarantee. Its counts are whole, but may be beyond any integer type.
pub(crate) struct Design {
    pub(crate) law: Law,
    pub(crate) hashes: f64,
    pub(crate) tables: f64,
    pub(crate) guarantee: Guarantee,
}

impl Design {
    pub(crate) fn new(law: &Law, rows: usize, radius: f64, c: f64, success: f64) -> Result<Self> {
        check_radius(law, radius)?;
        check_promise(c, success)?;
        let of_law = |law: Law| Self::of_law(law, rows, radius, c, success);
        let mut design = if law.family().has_width() {
            // Wider buckets lower rho, up to a point, but a key then takes more hashes.
            let widths = (1..=400).map(|step| radius * libm::exp2(f64::from(step) / 16.0));
            let cost = |design: &Self| design.tables * (design.hashes + TABLE_COST);
            let designs = widths
                .take_while(|&width| width <= 64.0 * c * radius)
                .map(|w| of_law(law.with_width(w)));
            designs
                .min_by(|a, b| cost(a).total_cmp(&cost(b)))
                .expect("there are widths")
        } else {
            of_law(law.clone())
        };
        design.tables = design.tables.ceil().max(1.0);
        Ok(design)
    }

    /// Fails if no shape of any size would do.
    pub(crate) fn check_finite(&self) -> Result<()> {
        if (self.hashes * self.tables).is_finite() {
            return Ok(());
        }
        let Guarantee { radius, p1, p2, .. } = self.guarantee;
        Err(invalid!(
            "radius: found {radius:?}, expected one at which the {} family tells near rows from far ones; \
             they collide with the probabilities {p1:.3} and {p2:.3}",
            self.law.family()
        ))
    }

    /// The number of tables is left as a fraction, which compares better.
    fn of_law(law: Law, rows: usize, radius: f64, c: f64, success: f64) -> Self {
        let near = law.chance(radius);
        let far = law.chance(c * radius);
        let p1 = near.estimate.unwrap_or(near.least);
        let p2 = far.estimate.unwrap_or(far.most);
        let hashes = (libm::log(rows as f64) / libm::log(p2).abs())
            .ceil()
            .max(1.0);
        let missed = (1.0 - CAP_SHARE) * (1.0 - success);
        let tables = libm::log(missed).abs() / libm::log1p(-libm::pow(near.least, hashes)).abs();
        let far_chance = (libm::pow(far.most, hashes) + FALSE_MATCH).min(1.0);
        Self {
            law,
            hashes,
            tables,
            guarantee: Guarantee {
                radius,
                c,
                success,
                p1,
                p2,
                far_chance,
            },
        }
    }
}

fn check_radius(law: &Law, radius: f64) -> Result<()> {
    let family = law.family();
    let diameter = law.diameter();
    // Rows are `f32`, so no distance lies outside these limits.
    if family.has_width() && !(1e-50..=1e50).contains(&radius) {
        return Err(invalid!("radius: found {radius:?}, expected 1e-50 to 1e50"));
    }
    if radius > 0.0 && radius < diameter {
        return Ok(());
    }
    Err(invalid!(
        "radius: found {radius:?}, expected above 0 and below {diameter} for the {family} family"
    ))
}

pub(crate) fn check_promise(c: f64, success: f64) -> Result<()> {
    if !(c > 1.0 && c.is_finite()) {
        return Err(invalid!("c: found {c:?}, expected a finite number above 1"));
    }
    if !(success > 0.0 && success < 1.0) {
        return Err(invalid!(
            "success: found {success:?}, expected above 0 and below 1"
        ));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::hash::families::Family;

    fn law(family: Family, dim: usize) -> Law {
        Law::new(family, dim, family.has_width().then_some(1.0), None).unwrap()
    }

    #[test]
    fn the_two_ways_to_fail_add_up_to_what_was_allowed() {
        for family in Family::ALL {
            let law = law(family, 64);
            let radius = if family == Family::Bits { 6.0 } else { 0.4 };
            for (rows, c, success) in [
                (1, 2.0, 0.5),
                (1000, 1.3, 0.9),
                (1 << 30, 3.0, 0.999),
                (50, 1e9, 0.9),
            ] {
                let Design {
                    law,
                    hashes,
                    tables,
                    guarantee,
                } = Design::new(&law, rows, radius, c, success).unwrap();
                assert!(rows as f64 * guarantee.p2.powf(hashes) <= 1.0 + 1e-9);
                let missed = (1.0 - law.chance(radius).least.powf(hashes)).powf(tables);
                for present in [rows, rows.saturating_mul(100)] {
                    let far = tables * present as f64 * law.chance(c * radius).most.powf(hashes);
                    let failure = missed + far / guarantee.cap(tables as usize, present) as f64;
                    assert!(
                        failure <= 1.0 - success + 1e-12,
                        "{family}, {rows} rows: {failure}"
                    );
                }
            }
        }
    }

    #[test]
    fn rho_is_near_what_the_theory_gives() {
        let rho = |family, radius| {
            let law = law(family, 128);
            Design::new(&law, 1_000_000, radius, 2.0, 0.9)
                .unwrap()
                .guarantee
                .rho()
        };
        assert!((0.48..0.5).contains(&rho(Family::Bits, 4.0)));
        assert!((0.44..0.48).contains(&rho(Family::Gaussian, 1e-9)));
        assert!((0.5..0.6).contains(&rho(Family::Cauchy, 1e9)));
        assert!((0.5..0.55).contains(&rho(Family::Grid, 1.0)));
        assert!((0.25..rho(Family::Hyperplane, 0.7)).contains(&rho(Family::Voronoi, 0.7)));
    }
}
