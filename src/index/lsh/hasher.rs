//! The public face of a family: its values, and its collision probability.

use std::fmt;

use super::{Family, Options};
use crate::hash::families::Functions;
use crate::index::options::check_count;
use crate::rows::Vectors;
use crate::support::{Result, invalid, memory, simd, work};

/// Independent draws of a [`Family`], each of which maps a row to an integer.
///
/// A seed gives the same values on every CPU and in every release, and its first draws do not
/// depend on how many follow.
///
/// ```
/// use nearbit::lsh::{Family, Hasher, Options};
///
/// let hasher = Hasher::new(Family::Hyperplane, 2, 10_000, &Options::new())?;
/// let values = hasher.hash(&[1.0_f32, 0.0, 1.0, 1.0])?;
/// let (first, second) = values.split_at(10_000);
/// let collisions = first.iter().zip(second).filter(|(a, b)| a == b).count();
/// assert_eq!(hasher.collision_probability(std::f64::consts::FRAC_PI_4)?, 0.75);
/// assert!(collisions.abs_diff(7_500) < 200);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone)]
pub struct Hasher {
    functions: Functions,
    seed: u64,
}

impl Hasher {
    /// Draws `hashes` functions for rows of `dim` values, or for codes of `dim` bits.
    ///
    /// # Errors
    /// If an argument is out of range or does not suit the family, or the functions would not fit
    /// in memory.
    pub fn new(family: Family, dim: usize, hashes: usize, options: &Options) -> Result<Self> {
        let law = options.given(family, dim)?;
        check_count(hashes, "hashes")?;
        Ok(Self {
            functions: Functions::draw(&law, hashes, options.seed)?,
            seed: options.seed,
        })
    }

    /// The value of every function for every row: [`Self::hashes`] integers a row.
    ///
    /// [`Family::Bits`] takes packed codes as `u8`. The others round their rows to `f32`, those of
    /// the angle after scaling them to length 1.
    ///
    /// # Errors
    /// If the rows have the wrong shape, a value is not finite, or a family of the angle gets a
    /// zero row.
    pub fn hash<'a>(&self, rows: impl Into<Vectors<'a>>) -> Result<Vec<i64>> {
        let law = self.functions.law();
        let hashes = self.hashes();
        let tier = simd()?;
        let rows = law.rows(rows.into(), "rows")?;
        let mut values: Vec<i64> =
            memory::zeroed(rows.len().saturating_mul(hashes), "the hash values")?;
        let size = law.block_rows();
        work::for_each(
            rows.chunks(size)
                .zip(values.chunks_mut(size.saturating_mul(hashes))),
            |(rows, out)| {
                let mut buffer = Vec::new();
                self.functions.apply(
                    tier,
                    law.block(rows, &mut buffer)?,
                    0..hashes,
                    |row, first, values| {
                        out[row * hashes + first..][..values.len()].copy_from_slice(values);
                    },
                )
            },
        )?;
        Ok(values)
    }

    /// The probability that one draw gives the same value to two rows at this distance.
    ///
    /// For [`Family::Grid`] it is the lower bound. For [`Family::Voronoi`] and
    /// [`Family::CrossPolytope`] it is computed numerically, to about 0.001.
    ///
    /// # Errors
    /// If no two rows can be that far apart.
    pub fn collision_probability(&self, distance: f64) -> Result<f64> {
        let chance = self.functions.law().chance(self.checked(distance)?);
        Ok(chance.estimate.unwrap_or(chance.least))
    }

    /// The least and the greatest that the collision probability may be at this distance.
    ///
    /// For [`Family::Grid`] they are the extremes over all directions, and for a numerical
    /// probability three standard errors on each side. For the other families they are equal.
    ///
    /// # Errors
    /// If no two rows can be that far apart.
    pub fn collision_bounds(&self, distance: f64) -> Result<(f64, f64)> {
        let chance = self.functions.law().chance(self.checked(distance)?);
        Ok((chance.least, chance.most))
    }

    fn checked(&self, distance: f64) -> Result<f64> {
        let diameter = self.functions.law().diameter();
        // Rounding π to `f32` makes it larger.
        if distance >= 0.0 && distance as f32 <= diameter as f32 {
            return Ok(distance);
        }
        Err(invalid!(
            "distance: found {distance:?}, expected 0 to {diameter} for the {} family",
            self.family()
        ))
    }

    /// The family that the functions were drawn from.
    pub fn family(&self) -> Family {
        self.functions.law().family()
    }

    /// How many values a row has, or how many bits a code.
    pub fn dim(&self) -> usize {
        self.functions.law().dim()
    }

    /// How many functions there are.
    pub fn hashes(&self) -> usize {
        self.functions.len()
    }

    /// The bucket width, if the family has one.
    pub fn width(&self) -> Option<f64> {
        self.functions.law().width()
    }

    /// The number of centres, if the family is [`Family::Voronoi`].
    pub fn centres(&self) -> Option<usize> {
        self.functions.law().centres()
    }

    /// The seed of the draws.
    pub fn seed(&self) -> u64 {
        self.seed
    }
}

impl fmt::Debug for Hasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Hasher")
            .field("family", &self.family())
            .field("dim", &self.dim())
            .field("hashes", &self.hashes())
            .finish_non_exhaustive()
    }
}
