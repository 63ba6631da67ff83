//! Sample queries and their true answers, which tuning measures itself against.

use super::Space;
use super::cells::NO_ROW;
use super::scan::{self, Selection};
use crate::codes::Roster;
use crate::search::{Goal, Scope, batch};
use crate::support::{Result, Tier};

/// The most queries in a sample. Answering them exactly is the largest part of tuning.
pub(super) const MAX_QUERIES: usize = 1000;

/// A sample takes no more queries once it has this many true answers.
const MAX_ANSWERS: usize = 1 << 20;

/// A true answer.
#[derive(Clone, Copy)]
pub(super) struct Neighbour {
    pub(super) row: u32,
    pub(super) distance: f32,
}

pub(super) struct Sample {
    pub(super) queries: Vec<f32>,
    /// For each query, the row that stands in for it, which is left out of its answers.
    pub(super) own: Vec<u32>,
    /// For each query, its true answers, nearest first.
    pub(super) answers: Vec<Vec<Neighbour>>,
}

impl Sample {
    /// Answers as many of the queries as is affordable. `own` has their rows, or is empty.
    pub(super) fn new(tier: Tier, space: &Space, queries: &[f32], own: &[u32], goal: Goal) -> Result<Self> {
        let (numbers, dim) = (Roster::numbered(space.roster.rows()), space.dim);
        let scope = Scope::unmasked(&numbers, space.roster.len());
        let (most, goal) = match goal {
            Goal::Nearest(k) => (k, Goal::Nearest(k.saturating_add(usize::from(!own.is_empty())))),
            Goal::Within(_) => (usize::MAX, goal),
        };
        let (mut answers, mut total) = (Vec::<Vec<Neighbour>>::new(), 0);
        while answers.len() < queries.len() / dim && total < MAX_ANSWERS {
            // Until some are answered, each query may have every row for an answer.
            let each = if answers.is_empty() { most.min(space.roster.len()) } else { total / answers.len() };
            let (first, rest) = (answers.len(), &queries[answers.len() * dim..]);
            let count = (MAX_ANSWERS / each.max(1)).max(16).min(rest.len() / dim);
            let matches = batch::answer(&scope, goal, count, scan::chunks(dim), |range, collectors| {
                scan::scan(
                    tier,
                    space,
                    Selection::live(space),
                    &rest[range.start * dim..range.end * dim],
                    collectors,
                )
            })?;
            total += matches.ids().len();
            for (query, (rows, keys)) in (first..).zip(matches.iter()) {
                let all = rows
                    .iter()
                    .zip(keys)
                    .map(|(&row, &key)| Neighbour { row: row as u32, distance: f32::from_bits(key) });
                answers.push(
                    all.filter(|neighbour| own.get(query) != Some(&neighbour.row)).take(most).collect(),
                );
            }
        }
        let own = (0..answers.len()).map(|query| own.get(query).copied().unwrap_or(NO_ROW)).collect();
        Ok(Self { queries: queries[..answers.len() * dim].to_vec(), own, answers })
    }

    pub(super) fn len(&self) -> usize {
        self.answers.len()
    }

    /// A query's true answers for a goal that the sample's own includes, and its horizon at the end.
    pub(super) fn truth(&self, query: usize, goal: Goal) -> (&[Neighbour], f32) {
        let answers = &self.answers[query];
        match goal {
            Goal::Nearest(k) => {
                let answers = &answers[..k.min(answers.len())];
                (answers, answers.last().map_or(0.0, |last| last.distance))
            }
            Goal::Within(key) => {
                let radius = f32::from_bits(key);
                (&answers[..answers.partition_point(|neighbour| neighbour.distance <= radius)], radius)
            }
        }
    }
}

/// The value below which this share of the sorted values lies, or 0 if there are none.
pub(super) fn quantile(sorted: &[f32], share: f64) -> f32 {
    sorted.get((sorted.len() as f64 * share) as usize).or(sorted.last()).copied().unwrap_or(0.0)
}

/// The chance that a standard normal variable is below `x`.
pub(super) fn normal_below(x: f64) -> f64 {
    0.5 * libm::erfc(-x / std::f64::consts::SQRT_2)
}

/// The value that a standard normal variable exceeds with this chance.
pub(super) fn normal_above(chance: f64) -> f64 {
    let halve = |(low, high): (f64, f64), _| match low.midpoint(high) {
        middle if normal_below(-middle) > chance => (middle, high),
        middle => (low, middle),
    };
    (0..16).fold((-10.0, 10.0), halve).1
}
