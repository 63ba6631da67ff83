//! Sample queries and their true answers, which tuning measures itself against.

use crate::collect::{Scope, Target, batch};
use crate::kernel::floats::Measure;
use crate::method::goal::MAX_COPIES;
use crate::method::scan::floats as scan;
use crate::space::FloatRows;
use crate::space::score;
use crate::support::{Result, Tier};

/// The most queries in a sample. Answering them exactly is the largest part of tuning.
pub(crate) const MAX_QUERIES: usize = 1000;

/// A sample takes no more queries once it has this many true answers.
const MAX_ANSWERS: usize = 1 << 20;

/// A row's near copies are at least this many times nearer than its other neighbours, and at most so many.
/// More are a cluster, in which queries will fall too.
const GAP: f64 = 4.0;
const NEAR_COPIES: usize = 8;

/// A true answer.
#[derive(Clone, Copy)]
pub(super) struct Neighbour {
    pub(super) row: u32,
    pub(super) distance: f32,
}

pub(super) struct Sample {
    pub(super) queries: Vec<f32>,
    /// For each query, the key below which rows are left out of its answers.
    pub(super) hidden: Vec<u32>,
    /// For each query, its true answers, nearest first.
    pub(super) answers: Vec<Vec<Neighbour>>,
    /// How many queries are the user's. Rows stand in for the rest.
    given: usize,
}

impl Sample {
    /// Answers as many of the queries as is affordable.
    pub(super) fn new(
        tier: Tier,
        space: &FloatRows<'_>,
        queries: &[f32],
        target: Target,
    ) -> Result<Self> {
        let dim = space.dim;
        let scope = Scope::numbered(space.len(), score::CEILING);
        let most = if let Target::Nearest(k) = target {
            k
        } else {
            usize::MAX
        };
        let (mut answers, mut total) = (Vec::<Vec<Neighbour>>::new(), 0);
        while answers.len() < queries.len() / dim && total < MAX_ANSWERS {
            // Until some are answered, each query may have every row for an answer.
            let each = if answers.is_empty() {
                most.min(space.len())
            } else {
                total / answers.len()
            };
            let rest = &queries[answers.len() * dim..];
            let count = (MAX_ANSWERS / each.max(1)).max(16).min(rest.len() / dim);
            let matches = batch::answer(
                &scope,
                target,
                count,
                scan::chunks(dim),
                |range, collectors| {
                    scan::scan(
                        tier,
                        space,
                        None,
                        &rest[range.start * dim..range.end * dim],
                        collectors,
                    )
                },
            )?;
            total += matches.ids().len();
            let neighbour = |(&row, &key): (&u64, &u32)| Neighbour {
                row: row as u32,
                distance: score::value(key),
            };
            answers.extend(
                matches
                    .iter()
                    .map(|(rows, keys)| rows.iter().zip(keys).map(neighbour).collect()),
            );
        }
        let given = answers.len();
        Ok(Self {
            queries: queries[..given * dim].to_vec(),
            hidden: vec![0; given],
            answers,
            given,
        })
    }

    /// Adds rows that stand in for queries. Each is held out with its near copies, which other queries
    /// may not have. One with too many shows nothing, and is dropped.
    pub(super) fn with_rows(
        mut self,
        tier: Tier,
        space: &FloatRows<'_>,
        rows: &[u32],
        target: Target,
    ) -> Result<Self> {
        let (most, wider) = match target {
            Target::Nearest(k) => (k, Target::Nearest(k.saturating_add(MAX_COPIES))),
            Target::Within(_) => (usize::MAX, target),
        };
        let all = Self::new(tier, space, &space.copy(rows)?, wider)?;
        for (query, mut answers) in all.queries.chunks(space.dim).zip(all.answers) {
            let copies = copies(space.measure(), &answers, target);
            if (1..=MAX_COPIES).contains(&copies) {
                self.hidden
                    .push(score::key(answers[copies - 1].distance) + 1);
                self.queries.extend_from_slice(query);
                self.answers
                    .push(answers.drain(copies..).take(most).collect());
            }
        }
        Ok(self)
    }

    /// 0 for one of the user's queries, and 1 for a row. A recall must hold for each group on its own.
    pub(super) fn group(&self, query: usize) -> usize {
        usize::from(query >= self.given)
    }

    pub(super) fn len(&self) -> usize {
        self.answers.len()
    }

    /// A query's true answers for a goal that the sample's own includes, and its horizon at the end.
    pub(super) fn truth(&self, query: usize, target: Target) -> (&[Neighbour], f32) {
        let answers = &self.answers[query];
        match target {
            Target::Nearest(k) => {
                let answers = &answers[..k.min(answers.len())];
                (answers, answers.last().map_or(0.0, |last| last.distance))
            }
            Target::Within(key) => {
                let radius = score::value(key);
                (
                    &answers[..answers.partition_point(|neighbour| neighbour.distance <= radius)],
                    radius,
                )
            }
        }
    }
}

/// How many of a row's answers are itself and its copies: those at distance 0, and those before the last
/// wide gap among the next few. That may be the gap to a radius.
fn copies(measure: Measure, answers: &[Neighbour], target: Target) -> usize {
    let radius = if let Target::Within(key) = target {
        score::value(key)
    } else {
        0.0
    };
    let square =
        |at: usize| measure.square(answers.get(at).map_or(radius, |answer| answer.distance));
    let equal = answers.partition_point(|answer| answer.distance == 0.0);
    let mut ends = equal + 1..=answers.len().min(equal + NEAR_COPIES);
    ends.rfind(|&end| square(end) > GAP * GAP * square(end - 1))
        .unwrap_or(equal)
}

/// The value below which this share of the sorted values lies, or 0 if there are none.
pub(super) fn quantile(sorted: &[f32], share: f64) -> f32 {
    sorted
        .get((sorted.len() as f64 * share) as usize)
        .or(sorted.last())
        .copied()
        .unwrap_or(0.0)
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
