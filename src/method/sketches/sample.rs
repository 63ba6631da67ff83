//! Sample queries and their true answers, which tuning measures itself against.

use super::centres;
use crate::collect::{Collector, Scope, Target, batch};
use crate::kernel::floats::Measure;
use crate::method::goal::Goal;
use crate::method::scan::floats as scan;
use crate::rows::Metric;
use crate::space::FloatRows;
use crate::space::score;
use crate::support::{Result, Tier, random};

/// The most queries in a sample. Answering them exactly is the largest part of tuning.
pub(super) const MAX_QUERIES: usize = 1000;

/// Above this recall a sample's own error is much of what may be missed.
pub(crate) const HIGH_RECALL: f64 = 0.97;

/// The most of the user's queries that are used for a recall below 1.
pub(crate) fn most_given(recall: f64) -> usize {
    MAX_QUERIES * if recall > HIGH_RECALL { 2 } else { 1 }
}

/// A sample takes no more queries once it has this many true answers.
const MAX_ANSWERS: usize = 1 << 20;

/// A row's near copies are at least this many times nearer than its other neighbours. With itself
/// and its exact copies, at most so many are looked for.
const GAP: f64 = 4.0;
const MAX_COPIES: usize = 128;

/// More near copies than this, and than twice k, are a cluster, in which queries may fall too.
const CLUSTER: usize = 24;

/// The rows that a sample is answered from, however they are stored.
pub(crate) trait Corpus: Sync {
    fn dim(&self) -> usize;
    fn metric(&self) -> Metric;
    fn len(&self) -> usize;

    /// The vectors of the given rows.
    fn copy(&self, rows: &[u32]) -> Result<Vec<f32>>;

    /// Offers each query's collector all the rows.
    fn scan(&self, tier: Tier, queries: &[f32], collectors: &mut [Collector<'_>]) -> Result<()>;
}

impl Corpus for FloatRows<'_> {
    fn dim(&self) -> usize {
        self.dim
    }

    fn metric(&self) -> Metric {
        self.metric
    }

    fn len(&self) -> usize {
        self.len()
    }

    fn copy(&self, rows: &[u32]) -> Result<Vec<f32>> {
        self.copy(rows)
    }

    fn scan(&self, tier: Tier, queries: &[f32], collectors: &mut [Collector<'_>]) -> Result<()> {
        scan::scan(tier, self, None, queries, collectors)
    }
}

/// A true answer.
#[derive(Clone, Copy)]
pub(crate) struct Neighbour {
    pub(crate) row: u32,
    pub(crate) distance: f32,
}

pub(crate) struct Sample {
    pub(crate) queries: Vec<f32>,
    /// For each query, the rows that are left out of its answers, ascending.
    pub(crate) hidden: Vec<Vec<u32>>,
    /// For each query, its true answers, nearest first.
    pub(super) answers: Vec<Vec<Neighbour>>,
    /// How many queries are the user's. Rows stand in for the rest.
    given: usize,
}

/// Draws rows at random: some to stand in for queries, if those are wanted, and others to learn
/// centres from. The stand-ins must not draw the centres towards themselves.
pub(crate) fn draw_rows(rows: usize, wants_stand_ins: bool) -> (Vec<u32>, Vec<u32>) {
    let wanted = MAX_QUERIES + centres::appetite(4 * rows.isqrt() + 16);
    let drawn = random::sample(rows, wanted, 0);
    let mut stand_ins: Vec<u32> = drawn.into_iter().map(|row| row as u32).collect();
    let count = usize::from(wants_stand_ins) * MAX_QUERIES.min(rows / 2);
    let training = stand_ins.split_off(count);
    (stand_ins, training)
}

impl Sample {
    /// The goal's own queries and these rows, with their answers for the `widest` goal of its kind.
    pub(crate) fn for_goal(
        tier: Tier,
        space: &impl Corpus,
        goal: &Goal,
        stand_ins: &[u32],
        widest: Target,
    ) -> Result<Self> {
        let given = goal.queries.floats();
        let given = &given[..given.len().min(most_given(goal.recall) * space.dim())];
        Self::new(tier, space, given, widest)?.with_rows(
            tier,
            space,
            stand_ins,
            goal.target,
            widest,
        )
    }

    /// Answers as many of the queries as is affordable.
    pub(super) fn new(
        tier: Tier,
        space: &impl Corpus,
        queries: &[f32],
        target: Target,
    ) -> Result<Self> {
        let dim = space.dim();
        let scope = Scope::numbered(space.len(), score::CEILING);
        let most = if let Target::Nearest(k) = target {
            k
        } else {
            usize::MAX
        };
        let mut answers = Vec::<Vec<Neighbour>>::new();
        let mut total = 0;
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
                    space.scan(tier, &rest[range.start * dim..range.end * dim], collectors)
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
            hidden: vec![Vec::new(); given],
            answers,
            given,
        })
    }

    /// Adds rows that stand in for queries. Each is held out with its near copies, which other
    /// queries may not have. One with too many shows nothing, and is dropped.
    ///
    /// If most of them lie in clusters, queries are taken to do so too, and only those rows stand
    /// in, with their clusters. A query that lies in none is then known by its horizon.
    fn with_rows(
        mut self,
        tier: Tier,
        space: &impl Corpus,
        rows: &[u32],
        goal: Target,
        target: Target,
    ) -> Result<Self> {
        let (most, wider) = match target {
            Target::Nearest(k) => (k, Target::Nearest(k.saturating_add(MAX_COPIES))),
            Target::Within(_) => (usize::MAX, target),
        };
        let all = Self::new(tier, space, &space.copy(rows)?, wider)?;
        let few = match goal {
            Target::Nearest(k) => CLUSTER.max(k.saturating_mul(2)),
            Target::Within(_) => CLUSTER,
        };
        let each = all.queries.chunks(space.dim()).zip(&all.answers);
        let groups: Vec<_> = each
            .map(|(query, answers)| copies(tier, space, query, answers, target))
            .collect::<Result<_>>()?;
        let is_cluster = |group: &Copies| group.rows.len() - group.exact > few;
        let clustered = space.metric() != Metric::Dot
            && 2 * groups.iter().filter(|group| is_cluster(group)).count() > groups.len();
        for ((query, mut answers), group) in
            all.queries.chunks(space.dim()).zip(all.answers).zip(groups)
        {
            if clustered && !is_cluster(&group) {
                continue;
            }
            let mut hidden = group.rows;
            if clustered {
                hidden.truncate(group.exact);
            }
            if hidden.len() <= MAX_COPIES {
                hidden.sort_unstable();
                answers.retain(|answer| hidden.binary_search(&answer.row).is_err());
                answers.truncate(most);
                self.hidden.push(hidden);
                self.queries.extend_from_slice(query);
                self.answers.push(answers);
            }
        }
        Ok(self)
    }

    /// 0 for one of the user's queries, and 1 for a row. A recall must hold for each group on its
    /// own.
    pub(crate) fn group(&self, query: usize) -> usize {
        usize::from(query >= self.given)
    }

    pub(crate) fn len(&self) -> usize {
        self.answers.len()
    }

    /// A query's true answers for a goal that the sample's own includes, and its horizon at the
    /// end.
    pub(crate) fn truth(&self, query: usize, target: Target) -> (&[Neighbour], f32) {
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

/// A row and its copies, nearest first, and how many of them are exact.
struct Copies {
    rows: Vec<u32>,
    exact: usize,
}

/// Those of a row's answers that are itself and its copies: those at distance 0, and those before
/// the last wide gap among the next. That may be the gap to a radius.
fn copies(
    tier: Tier,
    space: &impl Corpus,
    query: &[f32],
    answers: &[Neighbour],
    target: Target,
) -> Result<Copies> {
    let mut measure = space.metric().measure();
    let mut nearest = answers.to_vec();
    let mut radius = match target {
        Target::Nearest(_) => 0.0,
        Target::Within(key) => score::value(key),
    };
    if space.metric() == Metric::Dot {
        // A great inner product does not make a copy, and a row need not be its own best answer.
        measure = Measure::Euclidean;
        radius = 0.0;
        for answer in &mut nearest {
            answer.distance = measure.between(tier, query, &space.copy(&[answer.row])?);
        }
        nearest.sort_by(|a, b| a.distance.total_cmp(&b.distance));
    }
    let square = |at: usize| measure.square(nearest.get(at).map_or(radius, |near| near.distance));
    let equal = nearest.partition_point(|near| near.distance == 0.0);
    let mut ends = equal + 1..=nearest.len().min(MAX_COPIES);
    let gap = ends.rfind(|&end| square(end) > GAP * GAP * square(end - 1));
    let copies = &nearest[..gap.unwrap_or(equal)];
    Ok(Copies {
        rows: copies.iter().map(|copy| copy.row).collect(),
        exact: equal,
    })
}

/// The value below which this share of the sorted values lies, or 0 if there are none.
pub(crate) fn quantile(sorted: &[f32], share: f64) -> f32 {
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
