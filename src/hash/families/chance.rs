//! A collision probability that may be known only within limits.

/// A probability, and limits that hold for every pair of rows at the distance.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chance {
    pub(crate) least: f64,
    /// The best single figure, where the distance decides the probability.
    pub(crate) estimate: Option<f64>,
    pub(crate) most: f64,
}
