//! The names of the families, and what each measures.

use std::f64::consts::PI;
use std::fmt;
use std::str::FromStr;

use crate::support::{Error, Result, invalid};

/// A family of hash functions under which near rows collide more often than far ones.
///
/// The family also fixes the distance. Below, p is the probability that one draw gives the same
/// value to two rows at distance d, and w is the bucket width.
///
/// ```
/// use nearbit::lsh::Family;
///
/// assert_eq!("cross-polytope".parse::<Family>()?, Family::CrossPolytope);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Family {
    /// Hamming distance between packed codes of `dim` bits. One sampled bit: p = 1 - d / `dim`.
    Bits,
    /// The angle in radians. The side of a random hyperplane: p = 1 - d / π.
    Hyperplane,
    /// The angle in radians. The nearest of some random unit vectors; p is computed numerically.
    Voronoi,
    /// The angle in radians. The nearest signed axis after a fast random rotation; p is computed
    /// numerically. Rows are padded with zeros to a power of two.
    CrossPolytope,
    /// Euclidean distance. floor((a.x + b) / w), with a normal and b uniform in [0, w).
    Gaussian,
    /// Manhattan distance. floor((a.x + b) / w), with a Cauchy and b uniform in [0, w).
    Cauchy,
    /// Manhattan distance. The cell of a randomly shifted grid: 1 - d / w ≤ p ≤ exp(-d / w).
    Grid,
}

impl Family {
    /// Saved files hold a family's place in this list.
    pub(crate) const ALL: [Family; 7] = [
        Family::Bits,
        Family::Hyperplane,
        Family::Voronoi,
        Family::CrossPolytope,
        Family::Gaussian,
        Family::Cauchy,
        Family::Grid,
    ];

    /// `bits`, `hyperplane`, `voronoi`, `cross-polytope`, `gaussian`, `cauchy` or `grid`.
    pub fn name(self) -> &'static str {
        match self {
            Family::Bits => "bits",
            Family::Hyperplane => "hyperplane",
            Family::Voronoi => "voronoi",
            Family::CrossPolytope => "cross-polytope",
            Family::Gaussian => "gaussian",
            Family::Cauchy => "cauchy",
            Family::Grid => "grid",
        }
    }

    pub(crate) fn has_width(self) -> bool {
        matches!(self, Family::Gaussian | Family::Cauchy | Family::Grid)
    }

    pub(crate) fn is_angular(self) -> bool {
        matches!(
            self,
            Family::Hyperplane | Family::Voronoi | Family::CrossPolytope
        )
    }

    /// The greatest distance that two rows can have.
    pub(crate) fn diameter(self, dim: usize) -> f64 {
        match self {
            Family::Bits => dim as f64,
            _ if self.is_angular() => PI,
            _ => f64::INFINITY,
        }
    }
}

impl FromStr for Family {
    type Err = Error;

    fn from_str(name: &str) -> Result<Family> {
        Family::ALL
            .into_iter()
            .find(|family| family.name().eq_ignore_ascii_case(name))
            .ok_or_else(|| {
                invalid!(
                    "family: found {name:?}, expected one of {}",
                    Family::ALL.map(Family::name).join(", ")
                )
            })
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
