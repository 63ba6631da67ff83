//! The flags that say which rows are near: the distance, and a radius, a similarity or a count.

use clap::{Args, ValueEnum};

use super::values::{positive, radius, recall, similarity};
use crate::rows::Metric;
use crate::support::invalid;

#[derive(Args, Clone, Copy)]
#[group(required = true, multiple = false)]
pub(crate) struct Nearness {
    /// The greatest distance that counts as near
    #[arg(short, long, value_name = "R", value_parser = radius, allow_negative_numbers = true)]
    pub(crate) radius: Option<f64>,
    /// The least similarity that counts as near, for cosine, Jaccard and text: --radius 1-S
    #[arg(short, long, value_name = "S", value_parser = similarity, allow_negative_numbers = true)]
    similarity: Option<f64>,
}

impl Nearness {
    pub(crate) fn radius(self) -> f64 {
        self.radius
            .unwrap_or_else(|| complement(self.similarity.unwrap_or(1.0)))
    }

    pub(crate) fn similarity(self) -> f64 {
        self.similarity.unwrap_or_else(|| complement(self.radius()))
    }
}

/// One minus a decimal, as if that had been typed: in floats, 1 - 0.7 is above 0.3.
fn complement(share: f64) -> f64 {
    ((1.0 - share) * 1e12).round() / 1e12
}

#[derive(Args, Clone, Copy)]
pub(crate) struct Goal {
    /// How many neighbours to find [default: 10]
    #[arg(short, long, value_name = "N", value_parser = positive, allow_negative_numbers = true)]
    pub(crate) k: Option<usize>,
    /// Find every row at this distance or less; search with -k keeps the nearest N of them
    #[arg(short, long, value_name = "R", value_parser = radius, allow_negative_numbers = true)]
    pub(crate) radius: Option<f64>,
    /// Find every row that is at least this similar, by jaccard or cosine: the radius is 1 - S
    #[arg(long, value_name = "S", value_parser = similarity, allow_negative_numbers = true)]
    #[arg(conflicts_with = "radius")]
    pub(crate) similarity: Option<f64>,
    /// The least share of the true answers to find, on average; 1 is exact
    #[arg(long, value_name = "P", value_parser = recall, default_value_t = 1.0, allow_negative_numbers = true)]
    pub(crate) recall: f64,
}

impl Goal {
    /// The radius, however it was given.
    pub(crate) fn radius(self) -> Option<f64> {
        self.radius.or(self.similarity.map(|least| 1.0 - least))
    }

    pub(crate) fn k(self) -> usize {
        self.k.unwrap_or(10)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Measure {
    Hamming,
    #[value(alias = "tanimoto")]
    Jaccard,
    Cosine,
    Euclidean,
    Manhattan,
    Dot,
}

impl Measure {
    /// The one whose [`Self::metric`] this is.
    pub(crate) fn of(metric: Metric) -> Self {
        let mut all = Self::value_variants().iter().copied();
        all.find(|measure| measure.metric() == Some(metric))
            .unwrap_or(Self::Cosine)
    }

    pub(crate) fn name(self) -> &'static str {
        match self.metric() {
            Some(metric) => metric.name(),
            None if self == Self::Jaccard => "jaccard",
            None => "hamming",
        }
    }

    /// Refuses a `--similarity` that this distance cannot be 1 less than.
    pub(crate) fn check_similarity(self, similarity: f64) -> crate::Result<()> {
        match self {
            Self::Jaccard if similarity < 0.0 => Err(invalid!(
                "--similarity: found {similarity}, expected 0 to 1 for jaccard"
            )),
            Self::Jaccard | Self::Cosine => Ok(()),
            _ => Err(invalid!(
                "--similarity: the rows are compared by {} distance, which has no similarity; give --radius, \
                 or --metric jaccard or cosine",
                self.name()
            )),
        }
    }

    /// `None` for the distances between codes.
    pub(crate) fn metric(self) -> Option<Metric> {
        match self {
            Self::Hamming | Self::Jaccard => None,
            Self::Cosine => Some(Metric::Cosine),
            Self::Euclidean => Some(Metric::Euclidean),
            Self::Manhattan => Some(Metric::Manhattan),
            Self::Dot => Some(Metric::Dot),
        }
    }
}
