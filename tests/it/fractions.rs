//! The plain search by Jaccard and Tversky distance, in whole numbers. A fuzz target includes it
//! too.

use std::cmp::Ordering;

use nearbit::{JaccardIndex, Matches, SearchOptions};

use crate::reference::{Reference, bit};

/// Tversky's weights, in tenths.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tenths(pub u64, pub u64);

pub const JACCARD: Tenths = Tenths(10, 10);

#[derive(Clone, Copy, Debug)]
pub struct Fraction {
    pub numerator: u64,
    pub denominator: u64,
}

impl Fraction {
    pub fn compare(self, other: Self) -> Ordering {
        (self.numerator * other.denominator).cmp(&(other.numerator * self.denominator))
    }

    pub fn value(self) -> f64 {
        self.numerator as f64 / self.denominator as f64
    }
}

pub fn distance(query: &[u8], row: &[u8], bits: usize, Tenths(alpha, beta): Tenths) -> Fraction {
    let count = |select: fn(u8, u8) -> u8| {
        let whole = (0..bits / 8).map(|i| u64::from(select(query[i], row[i]).count_ones()));
        let rest = (bits / 8 * 8..bits)
            .map(|i| u64::from(select(bit(query, i).into(), bit(row, i).into()) & 1));
        whole.chain(rest).sum::<u64>()
    };
    let shared = 10 * count(|a, b| a & b);
    let unshared = alpha * count(|a, b| a & !b) + beta * count(|a, b| !a & b);
    let numerator = if shared == 0 { 1 } else { unshared };
    Fraction {
        numerator,
        denominator: numerator + shared,
    }
}

/// Every row's distance and id, in order, for each query.
pub struct Ranked(pub Vec<Vec<(Fraction, u64)>>);

pub type Answers = Vec<Vec<(f32, u64)>>;

impl Ranked {
    pub fn new(reference: &Reference, queries: &[u8], weights: Tenths) -> Self {
        let rank = |query: &[u8]| {
            let rows = reference.rows.iter();
            let mut all: Vec<_> = rows
                .map(|(id, row)| (distance(query, row, reference.bits, weights), *id))
                .collect();
            all.sort_by(|a, b| a.0.compare(b.0).then(a.1.cmp(&b.1)));
            all
        };
        Self(
            queries
                .chunks(reference.bits.div_ceil(8))
                .map(rank)
                .collect(),
        )
    }

    /// The first `k` of the rows within `radius`.
    pub fn first(&self, k: usize, radius: f64) -> Answers {
        let answer = |all: &Vec<(Fraction, u64)>| {
            let within = all
                .iter()
                .filter(|(distance, _)| distance.value() <= radius + 1e-7);
            within
                .take(k)
                .map(|&(distance, id)| (distance.value() as f32, id))
                .collect()
        };
        self.0.iter().map(answer).collect()
    }
}

pub fn answers(matches: &Matches<f32>) -> Answers {
    let pairs = |(ids, distances): (&[u64], &[f32])| {
        distances.iter().copied().zip(ids.iter().copied()).collect()
    };
    matches.iter().map(pairs).collect()
}

/// Checks the k nearest, the rows within a radius at which a row lies, and both at once.
pub fn check(
    index: &JaccardIndex,
    queries: &[u8],
    ranked: &Ranked,
    k: usize,
    options: SearchOptions<'_>,
    weights: Tenths,
) {
    let options = match weights {
        JACCARD => options,
        Tenths(alpha, beta) => options.tversky(alpha as f64 / 10.0, beta as f64 / 10.0),
    };
    let edge = ranked
        .0
        .first()
        .and_then(|all| all.iter().take(2 * k).next_back());
    let radius = edge.map_or(0.5, |(distance, _)| distance.value());
    let case = format!(
        "{} bits, {} rows, k {k}, radius {radius}, {weights:?}",
        index.bits(),
        index.len()
    );

    let nearest = index.search_with(queries, k, &options).unwrap();
    assert!(answers(&nearest) == ranked.first(k, 1.0), "nearest: {case}");
    let within = index.range_search_with(queries, radius, &options).unwrap();
    assert!(
        answers(&within) == ranked.first(usize::MAX, radius),
        "within: {case}"
    );
    let both = index
        .search_with(queries, k, &options.radius(radius))
        .unwrap();
    assert!(answers(&both) == ranked.first(k, radius), "both: {case}");
}
