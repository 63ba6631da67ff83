//! The distances between real vectors.

use std::fmt;
use std::str::FromStr;

use crate::kernel::floats::Measure;
use crate::support::{Error, Result, invalid};

/// How the distance between two real vectors is measured.
///
/// ```
/// assert_eq!("euclidean".parse::<nearbit::Metric>()?, nearbit::Metric::Euclidean);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Metric {
    /// One minus the cosine of the angle, from 0 to 2. A zero vector has no angle, and is refused.
    #[default]
    Cosine,
    /// The length of the difference, not squared.
    Euclidean,
    /// The sum of the absolute differences.
    Manhattan,
    /// Minus the inner product, so that the greatest product is the nearest. It may be negative.
    Dot,
}

impl Metric {
    pub(crate) const ALL: [Metric; 4] = [
        Metric::Cosine,
        Metric::Euclidean,
        Metric::Manhattan,
        Metric::Dot,
    ];

    /// `cosine`, `euclidean`, `manhattan` or `dot`.
    pub fn name(self) -> &'static str {
        match self {
            Metric::Cosine => "cosine",
            Metric::Euclidean => "euclidean",
            Metric::Manhattan => "manhattan",
            Metric::Dot => "dot",
        }
    }

    pub(crate) fn measure(self) -> Measure {
        match self {
            Metric::Cosine => Measure::Cosine,
            Metric::Euclidean => Measure::Euclidean,
            Metric::Manhattan => Measure::Manhattan,
            Metric::Dot => Measure::Dot,
        }
    }

    /// Whether a radius was probably meant as a similarity: under cosine, such a distance takes in
    /// rows that are 60 to 90 degrees apart. For the command and the Python package; not covered by
    /// any promise.
    #[cfg(any(feature = "cli", feature = "internals"))]
    #[doc(hidden)]
    pub fn looks_like_similarity(self, radius: f64) -> bool {
        self == Metric::Cosine && radius > 0.5 && radius <= 1.0
    }
}

impl FromStr for Metric {
    type Err = Error;

    fn from_str(name: &str) -> Result<Metric> {
        let named = Metric::ALL
            .into_iter()
            .find(|metric| metric.name().eq_ignore_ascii_case(name));
        named.ok_or_else(|| {
            invalid!("metric: found {name:?}, expected cosine, euclidean, manhattan or dot")
        })
    }
}

impl fmt::Display for Metric {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
