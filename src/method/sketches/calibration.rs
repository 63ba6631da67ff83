//! Finds the effort that keeps a recall, for the tuned goal and for others of its kind.
//!
//! Efforts form a ladder. For each true answer of the sample, geometry tells the first level that is sure
//! to find it, and that gives a floor for every level and goal at once. Real searches do a little better,
//! so the tuned goal's own level is then lowered as far as they allow.

use super::cells::Cells;
use super::effort::{Effort, reach_unit, remoteness};
use super::probe::{self, ProbeParams};
use super::queries::Batch;
use super::sample::{MAX_QUERIES, Sample, normal_above, quantile};
use crate::collect::{Collector, Scope, Target};
use crate::kernel::estimate::{Finds, Visit};
use crate::method::costs::floats::Work;
use crate::method::recall::RecallSample;
use crate::rows::{Mask, Metric};
use crate::space::{FloatRows, score};
use crate::store::{Reader, Writer, damaged};
use crate::support::{Result, Tier, work};

/// The levels that are placed by the sample's misses, and all of them.
const FITTED: usize = 64;
const LEVELS: usize = 80;

/// The tuned effort may stop at this many places from one level to the next.
const STEPS: usize = 4;

/// A few queries: enough to tell the work of an effort.
const BATCH: usize = 48;

/// The slack with which a row within the horizon is missed at most half as often as `recall` allows,
/// whatever the data: each bit differs by chance, and their count is near normal.
pub(super) fn safe_slack(bits: usize, recall: f64) -> f32 {
    (normal_above((1.0 - recall) / 2.0) * (bits as f64).sqrt() / 2.0 + 0.5) as f32
}

/// The effort that needs no calibration: every cell, with the safe slack.
pub(super) fn safe_effort(bits: usize, recall: f64) -> Effort {
    Effort {
        reach: f32::INFINITY,
        slack: safe_slack(bits, recall),
        share: 1.0,
        cut: 0.0,
    }
}

/// The widest goal that a sample must answer for [`Calibration::new`].
pub(super) fn widest(target: Target) -> Target {
    if let Target::Nearest(k) = target {
        Target::Nearest(k.saturating_mul(2).max(100))
    } else {
        target
    }
}

#[derive(Clone)]
pub(super) struct Calibration {
    ladder: Vec<Effort>,
    /// The sizes of the goals that have floors, ascending, and the floor of each level for each.
    marks: Vec<u64>,
    floors: Vec<f32>,
    /// The size of the tuned goal, and its recall.
    goal: (u64, f64),
    /// The effort for that goal, and the work that it takes.
    tuned: Effort,
    pub(super) work: Work,
}

/// Where a true answer lies, as seen from its query.
#[derive(Clone, Copy)]
struct Sighting {
    /// The remoteness of its cell, and the squared distance to the nearest centre.
    gap: f32,
    nearest: f32,
    visit: Visit,
    length: f32,
    differing: f32,
}

/// The cells, and a sample to calibrate them on.
#[derive(Clone, Copy)]
pub(super) struct Trial<'a> {
    pub(super) tier: Tier,
    pub(super) space: &'a FloatRows<'a>,
    pub(super) cells: &'a Cells,
    pub(super) sample: &'a Sample,
    /// As in an [`Effort`].
    pub(super) cut: f32,
}

impl Calibration {
    /// `cell_share` is the share of the misses to leave to the choice of cells, and `first` as in a [`ProbeParams`].
    pub(super) fn new(
        trial: Trial<'_>,
        target: Target,
        recall: f64,
        cell_share: f64,
        first: usize,
    ) -> Result<Self> {
        let sightings = trial.sightings()?;
        let ladder = trial.ladder(&sightings, target, cell_share);
        let mut targets: Vec<Target> = match target {
            Target::Nearest(k) => {
                let marks = [
                    1,
                    2,
                    3,
                    5,
                    8,
                    13,
                    20,
                    35,
                    60,
                    100,
                    k.div_ceil(4),
                    k.div_ceil(2),
                    k,
                    2 * k,
                ];
                marks.map(Target::Nearest).into()
            }
            Target::Within(key) => {
                let shares = [0.0, 0.25, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1.0];
                shares
                    .map(|share| Target::Within(score::key(score::value(key) * share)))
                    .into()
            }
        };
        targets.sort_by_key(|&target| target.size());
        targets.dedup();
        let spans = (0..targets.len()).map(|at| (targets[at.saturating_sub(1)], targets[at]));
        let floors = work::map(spans, |span| Ok(trial.floors(&sightings, &ladder, span)))?.concat();
        let (marks, tuned) = (
            targets.into_iter().map(Target::size).collect(),
            safe_effort(trial.cells.codebook.bits, recall),
        );
        let mut calibration = Self {
            ladder,
            marks,
            floors,
            goal: (target.size(), recall),
            tuned,
            work: Work::default(),
        };

        let mut measured = None;
        if let Some(level) = calibration.level(target.size(), target.size(), recall) {
            let ladder = &calibration.ladder;
            let effort = |step: usize| {
                ladder[step / STEPS].towards(
                    ladder[step.div_ceil(STEPS)],
                    (step % STEPS) as f32 / STEPS as f32,
                )
            };
            let (mut low, mut high) = (
                (STEPS * level).saturating_sub(16 * STEPS - 1),
                STEPS * level,
            );
            while low < high {
                let middle = low.midpoint(high);
                match trial.run(target, effort(middle), first, usize::MAX)? {
                    (floor, work) if floor >= recall => (high, measured) = (middle, Some(work)),
                    _ => low = middle + 1,
                }
            }
            calibration.tuned = effort(high);
        }
        calibration.work = match measured {
            Some(work) => work,
            None => trial.run(target, calibration.tuned, first, BATCH)?.1,
        };
        Ok(calibration)
    }

    /// An effort that keeps `recall` for a goal of the tuned kind, if the sample shows one.
    ///
    /// Once the rows have `changed`, the k nearest may be more or fewer of those that were calibrated.
    pub(super) fn effort(&self, target: Target, recall: f64, changed: bool) -> Option<Effort> {
        let (low, high) = match target {
            Target::Nearest(k) if changed => {
                (target.size().div_ceil(2), (k as u64).saturating_mul(2))
            }
            _ => (target.size(), target.size()),
        };
        let on_ladder = self
            .level(low, high, recall)
            .map(|level| self.ladder[level]);
        let is_tuned = !changed && target.size() == self.goal.0 && recall <= self.goal.1;
        let efforts = on_ladder.into_iter().chain(is_tuned.then_some(self.tuned));
        efforts.min_by(|a, b| (a.reach + a.slack).total_cmp(&(b.reach + b.slack)))
    }

    /// The first level that keeps `recall` at the marks from `low` to `high`, and at those that enclose them.
    fn level(&self, low: u64, high: u64, recall: f64) -> Option<usize> {
        let first = self
            .marks
            .partition_point(|&mark| mark <= low)
            .saturating_sub(1);
        let last = self.marks.partition_point(|&mark| mark < high);
        let floors = self.floors.get(first * LEVELS..(last + 1) * LEVELS)?;
        (0..LEVELS).find(|&level| {
            floors
                .chunks(LEVELS)
                .all(|floors| f64::from(floors[level]) >= recall)
        })
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.parts("efforts", [&self.ladder[..], &[self.tuned]])?;
        writer.slice("goal", &[self.goal.0, self.goal.1.to_bits()])?;
        writer.slice("marks", &self.marks)?;
        writer.slice("floors", &self.floors)?;
        writer.slice(
            "work",
            &[self.work.cells, self.work.sketches, self.work.vectors],
        )
    }

    pub(super) fn read(reader: &Reader<'_>) -> Result<Self> {
        let [ladder @ .., tuned] = reader.numbers::<Effort, { LEVELS + 1 }>("efforts")?;
        let (marks, floors) = (reader.list::<u64>("marks")?, reader.list::<f32>("floors")?);
        let [cells, sketches, vectors] = reader.numbers("work")?;
        if floors.len() != marks.len() * LEVELS || !marks.is_sorted() {
            return Err(damaged!("the calibration's floors do not fit its targets"));
        }
        let [size, recall] = reader.numbers("goal")?;
        Ok(Self {
            ladder: ladder.into(),
            marks,
            floors,
            goal: (size, f64::from_bits(recall)),
            tuned,
            work: Work {
                cells,
                sketches,
                vectors,
            },
        })
    }
}

/// The recalls of queries that may have very different numbers of true answers.
#[derive(Clone, Copy, Default)]
struct Recalls {
    sample: RecallSample,
    queries: f64,
    shares: f64,
    found: f64,
    answers: f64,
    squares: f64,
}

impl Recalls {
    fn add(&mut self, found: usize, answers: usize) {
        let (found, answers) = (found.min(answers) as f64, answers as f64);
        if answers > 0.0 {
            self.sample.add(found / answers);
            (self.queries, self.shares) = (self.queries + 1.0, self.shares + found / answers);
            (self.found, self.answers) = (self.found + found, self.answers + answers);
            self.squares += answers * answers;
        }
    }

    /// A floor both for the mean over queries and for the share of all answers, which rests on the
    /// queries that have most of them and so needs a wider margin.
    fn floor(&self) -> f64 {
        let margin = self.shares / self.queries - self.sample.floor();
        let widening = (self.queries * self.squares).sqrt() / self.answers;
        self.sample
            .floor()
            .min(self.found / self.answers - margin * widening)
    }

    /// The floor for the user's queries and for rows, or 0 if neither have answers. Beside the user's,
    /// rows of which too few have answers to vouch for anything are held only to their mean.
    fn least_floor([given, rows]: &[Self; 2]) -> f64 {
        match (given.answers > 0.0, rows.answers > 0.0) {
            (false, false) => 0.0,
            (true, false) => given.floor(),
            (false, true) => rows.floor(),
            _ if rows.queries < MAX_QUERIES as f64 / 2.0 => {
                given.floor().min(rows.shares / rows.queries)
            }
            _ => given.floor().min(rows.floor()),
        }
    }
}

impl Trial<'_> {
    /// Every true answer of every query; none for a query that cells cannot serve.
    fn sightings(self) -> Result<Vec<Vec<Sighting>>> {
        let Self {
            tier,
            space,
            cells,
            sample,
            cut,
        } = self;
        let places = cells.places(space.len())?;
        let batches = sample
            .queries
            .chunks(BATCH * space.dim)
            .zip(sample.answers.chunks(BATCH));
        let sightings = work::map(batches, |(queries, answers)| {
            let (batch, mut finds) = (Batch::new(tier, space, cells, queries)?, Finds::default());
            let each = answers.iter().enumerate().map(|(at, answers)| {
                let Some((least, nearest)) = batch.bearings.nearest[at] else {
                    return Vec::new();
                };
                let scores = &batch.bearings.scores[at * cells.len()..][..cells.len()];
                let sight = |row: u32| {
                    let (cell, length, words) = cells.entry(places[row as usize]);
                    let (gap, visit) = (
                        remoteness(scores, least, batch.score(at, cell)),
                        batch.visit(at, cell, 0.0, cut),
                    );
                    batch.estimate(at, cell, visit, &mut finds).on(tier);
                    let differing = finds.differing(visit, cells.codebook.bits, words);
                    Sighting {
                        gap,
                        nearest,
                        visit,
                        length,
                        differing,
                    }
                };
                answers
                    .iter()
                    .map(|neighbour| neighbour.row)
                    .map(sight)
                    .collect()
            });
            Ok(each.collect::<Vec<_>>())
        })?;
        Ok(sightings.into_iter().flatten().collect())
    }

    /// A level of any ladder.
    fn plain_effort(self) -> Effort {
        Effort {
            reach: 0.0,
            slack: (self.cells.codebook.bits as f32).sqrt() / 4.0,
            share: 1.0,
            cut: self.cut,
        }
    }

    /// For each true answer of a query, the least effort that is sure to find it. Its share varies
    /// under Manhattan distance, and its slack under the others.
    ///
    /// An answer is hardest to find right on the horizon. So for a radius, each is taken at the least
    /// one from `narrowest` on that includes it.
    fn needs(
        self,
        sightings: &[Vec<Sighting>],
        query: usize,
        (narrowest, target): (Target, Target),
    ) -> impl ExactSizeIterator<Item = Effort> {
        let (answers, horizon) = self.sample.truth(query, target);
        let horizon = if let Target::Within(key) = narrowest {
            score::value(key)
        } else {
            horizon
        };
        let (bits, plain) = (self.cells.codebook.bits, self.plain_effort());
        sightings[query].iter().zip(answers).map(
            move |(
                &Sighting {
                    gap,
                    nearest,
                    visit,
                    length,
                    differing,
                },
                answer,
            )| {
                let square = self
                    .cells
                    .codebook
                    .frame
                    .square(self.space.measure(), horizon.max(answer.distance));
                let square = square.max(f32::MIN_POSITIVE);
                let reach = gap / reach_unit(square, nearest).max(f32::MIN_POSITIVE);
                if self.space.metric == Metric::Manhattan {
                    let estimate = Visit {
                        slack: visit.slack + plain.slack,
                        ..visit
                    }
                    .estimate(length, differing, bits);
                    Effort {
                        reach,
                        share: estimate / square,
                        ..plain
                    }
                } else {
                    Effort {
                        reach,
                        slack: visit.slack_needed(length, differing, bits, square),
                        ..plain
                    }
                }
            },
        )
    }

    /// Rising efforts, each of which misses a tenth fewer of the goal's true answers than the one before.
    fn ladder(self, sightings: &[Vec<Sighting>], target: Target, cell_share: f64) -> Vec<Effort> {
        let needs: Vec<Effort> = (0..self.sample.len())
            .flat_map(|query| self.needs(sightings, query, (target, target)))
            .collect();
        let sorted = |part: fn(&Effort) -> f32| {
            let mut values: Vec<f32> = needs
                .iter()
                .map(part)
                .filter(|&value| value < f32::INFINITY)
                .collect();
            values.sort_unstable_by(f32::total_cmp);
            values
        };
        let (reaches, slacks, shares) = (
            sorted(|need| need.reach),
            sorted(|need| need.slack),
            sorted(|need| need.share),
        );
        let (plain, manhattan) = (self.plain_effort(), self.space.metric == Metric::Manhattan);
        let mut last = if manhattan {
            Effort {
                share: 0.0,
                ..plain
            }
        } else {
            Effort {
                slack: -4.0 * plain.slack,
                ..plain
            }
        };
        let levels = (0..LEVELS).map(|level| {
            // Past what the sample can place, the ladder climbs in long steps for the sake of other goals.
            let (misses, step) = (
                0.7 * 0.9_f64.powi(level as i32),
                if level < FITTED { 0.01 } else { 0.15 },
            );
            let sketch_quantile = |values| quantile(values, 1.0 - misses * (1.0 - cell_share));
            last.reach =
                quantile(&reaches, 1.0 - misses * cell_share).max(last.reach * (1.0 + step));
            if manhattan {
                last.share = sketch_quantile(&shares).max(last.share * (1.0 + step));
            } else {
                last.slack = sketch_quantile(&slacks).max(last.slack + 2.0 * plain.slack * step);
            }
            last
        });
        levels.collect()
    }

    /// The recall that each level is sure to keep for the second goal, and for any radius between the two.
    fn floors(
        self,
        sightings: &[Vec<Sighting>],
        ladder: &[Effort],
        span: (Target, Target),
    ) -> Vec<f32> {
        let mut recalls = [[Recalls::default(); 2]; LEVELS];
        for query in 0..self.sample.len() {
            let (needs, mut first_found) = (self.needs(sightings, query, span), [0; LEVELS + 1]);
            let (answers, mut found) = (needs.len(), 0);
            for need in needs {
                let finds = |level: &Effort| {
                    level.reach >= need.reach
                        && level.slack >= need.slack
                        && level.share >= need.share
                };
                first_found[ladder.partition_point(|level| !finds(level))] += 1;
            }
            for (recalls, more) in recalls.iter_mut().zip(first_found) {
                found += more;
                recalls[self.sample.group(query)].add(found, answers);
            }
        }
        recalls
            .iter()
            .map(|recalls| (Recalls::least_floor(recalls) as f32).next_down())
            .collect()
    }

    /// Searches for up to `most` queries. Returns the floor of their recall, and their mean work.
    fn run(self, target: Target, effort: Effort, first: usize, most: usize) -> Result<(f64, Work)> {
        let Self {
            tier,
            space,
            cells,
            sample,
            ..
        } = self;
        let params = ProbeParams {
            target,
            effort,
            first,
            mask: Mask::default(),
            budget: f64::INFINITY,
        };
        let count = sample.len().min(most);
        let scope = Scope::numbered(space.len(), score::CEILING);
        let size = probe::batch(cells).min(count.div_ceil(work::threads()));
        let results = work::map((0..count).step_by(size), |start| {
            let range = start..count.min(start + size);
            let mut collectors: Vec<_> = range
                .clone()
                .map(|_| Collector::new(&scope, target))
                .collect();
            let batch = Batch::new(
                tier,
                space,
                cells,
                &sample.queries[start * space.dim..range.end * space.dim],
            )?;
            let (reports, _) =
                batch.answer(params, &sample.hidden[range.clone()], &mut collectors)?;
            let each =
                range
                    .zip(collectors)
                    .zip(reports)
                    .map(|((query, mut collector), report)| {
                        let (answers, horizon) = sample.truth(query, target);
                        let found = collector
                            .rows()
                            .filter(|&(key, _)| key <= score::key(horizon))
                            .count();
                        (
                            found,
                            if report.abandoned { 0 } else { answers.len() },
                            report.work,
                        )
                    });
            Ok(each.collect::<Vec<_>>())
        })?;
        let (mut recalls, mut mean) = ([Recalls::default(); 2], Work::default());
        for (query, (found, answers, work)) in results.into_iter().flatten().enumerate() {
            recalls[sample.group(query)].add(found, answers);
            mean.cells += work.cells / count as f64;
            mean.sketches += work.sketches / count as f64;
            mean.vectors += work.vectors / count as f64;
        }
        Ok((Recalls::least_floor(&recalls), mean))
    }
}
