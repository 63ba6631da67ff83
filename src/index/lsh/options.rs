//! The optional arguments of the constructors in this module.

use super::Family;
use crate::hash::families::Law;
use crate::support::{Result, invalid};

/// The optional arguments of [`Hasher`](super::Hasher), [`Tables`](super::Tables) and
/// [`Ladder`](super::Ladder). A call refuses one that it has no use for.
///
/// ```
/// use nearbit::lsh::{Family, Hasher, Options};
///
/// let hasher = Hasher::new(Family::Gaussian, 128, 20, &Options::new().width(4.0).seed(7))?;
/// assert_eq!(hasher.width(), Some(4.0));
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Options {
    pub(super) seed: u64,
    width: Option<f64>,
    centres: Option<usize>,
    success: Option<f64>,
}

impl Options {
    /// Seed 0, and nothing else set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Decides which functions are drawn.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// The bucket width, which the Gaussian, Cauchy and grid families need. Designs choose their
    /// own.
    pub fn width(mut self, width: f64) -> Self {
        self.width = Some(width);
        self
    }

    /// How many unit vectors a draw of the Voronoi family has: 2 to 65,536, and 64 by default.
    pub fn centres(mut self, centres: usize) -> Self {
        self.centres = Some(centres);
        self
    }

    /// The probability with which a design or a ladder keeps its promise to a query: above 0 and
    /// below 1, and 0.9 by default.
    pub fn success(mut self, success: f64) -> Self {
        self.success = Some(success);
        self
    }

    /// The law, for a caller who gives the number of hashes.
    pub(super) fn given(&self, family: Family, dim: usize) -> Result<Law> {
        match self.success {
            Some(success) => Err(invalid!(
                "success: found {success:?}, but only designs and ladders take one"
            )),
            None => Law::new(family, dim, self.width, self.centres),
        }
    }

    /// The law, with a width that is yet to be chosen, and the success probability.
    pub(super) fn designed(&self, family: Family, dim: usize) -> Result<(Law, f64)> {
        if let Some(width) = self.width {
            return Err(invalid!(
                "width: found {width:?}, but a design chooses its own"
            ));
        }
        let law = Law::new(family, dim, family.has_width().then_some(1.0), self.centres)?;
        Ok((law, self.success.unwrap_or(0.9)))
    }
}
