//! The same calls on every kind of index, owned or shared, for the model tests.
//!
//! Every kind of index is given the same bit codes: as vectors of 0 and 1, their Manhattan distance
//! is the Hamming distance, and their Euclidean distance is its root.

use nearbit::{
    AddOptions, Index, Maintenance, Metric, Result, Saved, SearchOptions, Shared, TuneOptions,
    VectorIndex, lsh,
};

/// Each query's answers, as (Hamming distance, id).
pub(super) type Answers = Vec<Vec<(u32, u64)>>;

#[derive(Clone, Copy, Debug)]
pub(super) enum Goal {
    Nearest(usize),
    Within(u32),
}

/// Evaluates `$body` with `$index` as the index inside a [`Saved`], whatever its kind.
macro_rules! any {
    ($saved:expr, $index:ident => $body:expr) => {
        match $saved {
            Saved::Index($index) => $body,
            Saved::VectorIndex($index) => $body,
            Saved::Tables($index) => $body,
            other => panic!("{other:?} is not an index"),
        }
    };
}
pub(super) use any;

fn unpacked(codes: &[u8], bits: usize) -> Vec<f32> {
    let values = |code: &[u8]| {
        (0..bits)
            .map(|bit| f32::from(code[bit / 8] >> (7 - bit % 8) & 1))
            .collect::<Vec<_>>()
    };
    codes.chunks(bits.div_ceil(8)).flat_map(values).collect()
}

/// A handle on an index of any kind.
pub(super) enum Handle {
    Index(Shared<Index>),
    VectorIndex(Shared<VectorIndex>),
    Tables(Shared<lsh::Tables>),
}

/// As [`any`], for a [`Handle`].
macro_rules! shared {
    ($handle:expr, $index:ident => $body:expr) => {
        match $handle {
            Handle::Index($index) => $body,
            Handle::VectorIndex($index) => $body,
            Handle::Tables($index) => $body,
        }
    };
}
pub(super) use shared;

impl Handle {
    pub(super) fn new(subject: &Saved, maintenance: Maintenance) -> Self {
        let handle = match subject {
            Saved::Index(index) => Self::Index(index.clone().into()),
            Saved::VectorIndex(index) => Self::VectorIndex(index.clone().into()),
            Saved::Tables(tables) => Self::Tables(tables.clone().into()),
            other => panic!("{other:?} is not an index"),
        };
        shared!(&handle, index => index.set_maintenance(maintenance)).unwrap();
        handle
    }

    pub(super) fn snapshot(&self) -> Saved {
        match self {
            Self::Index(index) => Saved::Index(index.snapshot()),
            Self::VectorIndex(index) => Saved::VectorIndex(index.snapshot()),
            Self::Tables(tables) => Saved::Tables(tables.snapshot()),
        }
    }

    pub(super) fn add(&self, codes: &[u8], options: &AddOptions<'_>) -> Result<Vec<u64>> {
        match self {
            Self::Index(index) => index.add_with(codes, options),
            Self::VectorIndex(index) => {
                index.add_with(&unpacked(codes, index.snapshot().dim())[..], options)
            }
            Self::Tables(tables) => tables.add_with(codes, options),
        }
    }
}

pub(super) fn add(subject: &mut Saved, codes: &[u8], options: &AddOptions<'_>) -> Result<Vec<u64>> {
    match subject {
        Saved::Index(index) => index.insert(codes, options),
        Saved::VectorIndex(index) => index.insert(&unpacked(codes, index.dim())[..], options),
        Saved::Tables(tables) => tables.insert(codes, options),
        other => panic!("{other:?} is not an index"),
    }
}

/// A radius that takes in the rows of this Hamming distance, and no others.
pub(super) fn real_radius(subject: &Saved, radius: u32) -> f32 {
    match subject {
        Saved::VectorIndex(index) if index.metric() == Metric::Euclidean => {
            (radius as f32 + 0.5).sqrt()
        }
        _ => radius as f32 + 0.5,
    }
}

pub(super) fn search(
    subject: &Saved,
    queries: &[u8],
    goal: Goal,
    options: &SearchOptions<'_>,
) -> Answers {
    fn answers<D: Copy>(
        matches: Result<nearbit::Matches<D>>,
        hamming: impl Fn(D) -> u32,
    ) -> Answers {
        let each = |(ids, distances): (&[u64], &[D])| {
            distances
                .iter()
                .map(|&d| hamming(d))
                .zip(ids.to_vec())
                .collect()
        };
        matches.unwrap().iter().map(each).collect()
    }
    match (subject, goal) {
        (Saved::Index(index), Goal::Nearest(k)) => {
            answers(index.search_with(queries, k, options), |d| d)
        }
        (Saved::Index(index), Goal::Within(r)) => {
            answers(index.range_search_with(queries, r, options), |d| d)
        }
        (Saved::Tables(tables), Goal::Nearest(k)) => {
            answers(tables.search_with(queries, k, options), |d| d as u32)
        }
        (Saved::Tables(tables), Goal::Within(r)) => {
            answers(tables.range_search_with(queries, r as f32, options), |d| {
                d as u32
            })
        }
        (Saved::VectorIndex(index), _) => {
            let power = if index.metric() == Metric::Euclidean {
                2.0
            } else {
                1.0
            };
            let queries = &unpacked(queries, index.dim())[..];
            let matches = match goal {
                Goal::Nearest(k) => index.search_with(queries, k, options),
                Goal::Within(r) => {
                    index.range_search_with(queries, real_radius(subject, r), options)
                }
            };
            answers(matches, |distance: f32| distance.powf(power).round() as u32)
        }
        (other, _) => panic!("{other:?} is not an index"),
    }
}

pub(super) fn tune_options<Q>(goal: Goal, recall: f64) -> TuneOptions<Q> {
    match goal {
        Goal::Nearest(k) => TuneOptions::nearest(k).recall(recall),
        Goal::Within(radius) => TuneOptions::within(radius).recall(recall),
    }
}
