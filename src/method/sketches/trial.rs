//! Tries efforts on a sample: what each true answer needs to be found, and what real searches find.

use super::caution::{Caution, sorted};
use super::cells::Cells;
use super::effort::{Effort, cosine_needed, reach_unit, remoteness};
use super::probe;
use super::queries::Batch;
use super::sample::{MAX_QUERIES, Sample, quantile};
use super::search::ProbeParams;
use crate::collect::{Collector, Scope, Target};
use crate::kernel::estimate::{Finds, Visit};
use crate::method::costs::floats::Work;
use crate::method::recall::RecallSample;
use crate::method::scan::frame::Gauge;
use crate::rows::{Mask, Metric};
use crate::space::{FloatRows, score};
use crate::support::{Result, Tier, work};

/// The levels that are placed by the sample's misses, and all of them.
const FITTED: usize = 64;
pub(super) const LEVELS: usize = 80;

/// A few queries: enough to tell the work of an effort.
pub(super) const BATCH: usize = 48;

/// What one query of the sample sees.
pub(super) struct View {
    gauge: Gauge,
    /// The squared distance to its nearest centre, or NaN if cells cannot serve it.
    pub(super) nearest: f32,
    /// Its true answers, if they can.
    sightings: Vec<Sighting>,
}

/// Where a true answer lies, as seen from its query.
#[derive(Clone, Copy)]
struct Sighting {
    /// The remoteness of its cell, and that cell's longest offset.
    gap: f32,
    longest: f32,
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
        let found = found.min(answers) as f64;
        let answers = answers as f64;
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

    /// The floor for the user's queries and for rows, or 0 if neither have answers. Beside the
    /// user's, rows of which too few have answers to vouch for anything are held only to their
    /// mean.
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
    pub(super) fn views(self) -> Result<Vec<View>> {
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
            let batch = Batch::new(tier, space, cells, queries)?;
            let mut finds = Finds::default();
            let each = answers.iter().enumerate().map(|(at, answers)| {
                let gauge = batch.bearings.gauges[at];
                let Some((least, nearest)) = batch.bearings.nearest[at] else {
                    return View {
                        gauge,
                        nearest: f32::NAN,
                        sightings: Vec::new(),
                    };
                };
                let scores = batch.scores(at);
                let mut sight = |row: u32| {
                    let (cell, length, words) = cells.entry(places[row as usize]);
                    let gap = remoteness(scores, least, batch.score(at, cell));
                    let visit = batch.visit(at, cell, 0.0, cut);
                    batch.estimate(at, cell, visit, &mut finds).on(tier);
                    let differing = finds.differing(visit, cells.codebook.bits, words);
                    Sighting {
                        gap,
                        longest: cells.longest()[cell],
                        visit,
                        length,
                        differing,
                    }
                };
                View {
                    gauge,
                    nearest,
                    sightings: answers.iter().map(|answer| sight(answer.row)).collect(),
                }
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
    /// An answer is hardest to find right on the horizon. So for a radius, each is taken at the
    /// least one from `narrowest` on that includes it.
    fn needs(
        self,
        views: &[View],
        query: usize,
        (narrowest, target): (Target, Target),
    ) -> impl ExactSizeIterator<Item = Effort> {
        let (answers, horizon) = self.sample.truth(query, target);
        let horizon = if let Target::Within(key) = narrowest {
            score::value(key)
        } else {
            horizon
        };
        let bits = self.cells.codebook.bits;
        let plain = self.plain_effort();
        let view = &views[query];
        view.sightings
            .iter()
            .zip(answers)
            .map(move |(sighting, answer)| {
                let Sighting {
                    gap,
                    longest,
                    visit,
                    length,
                    differing,
                } = *sighting;
                let mut square = view.gauge.of(horizon.max(answer.distance));
                let reach = if visit.linear {
                    cosine_needed(visit.offset, longest, square).max(0.0)
                } else {
                    square = square.max(f32::MIN_POSITIVE);
                    gap / reach_unit(square, view.nearest).max(f32::MIN_POSITIVE)
                };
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
            })
    }

    /// Rising efforts, each of which misses a tenth fewer of the goal's true answers than the one
    /// before.
    pub(super) fn ladder(self, views: &[View], target: Target, cell_share: f64) -> Vec<Effort> {
        let needs: Vec<Effort> = (0..self.sample.len())
            .flat_map(|query| self.needs(views, query, (target, target)))
            .collect();
        let reaches = sorted(needs.iter().map(|need| need.reach));
        // An answer that is found with any slack counts too.
        let slacks = sorted(needs.iter().map(|need| need.slack.max(f32::MIN)));
        let shares = sorted(needs.iter().map(|need| need.share));
        let plain = self.plain_effort();
        let manhattan = self.space.metric == Metric::Manhattan;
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
            // Past what the sample can place, the ladder climbs in long steps for the sake of other
            // goals.
            let misses = 0.7 * 0.9_f64.powi(level as i32);
            let step = if level < FITTED { 0.01 } else { 0.15 };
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

    /// The recall that each level is sure to keep for the second goal, and for any radius between
    /// the two.
    pub(super) fn floors(
        self,
        views: &[View],
        ladder: &[Effort],
        span: (Target, Target),
    ) -> Vec<f32> {
        let mut recalls = [[Recalls::default(); 2]; LEVELS];
        for query in 0..self.sample.len() {
            let needs = self.needs(views, query, span);
            let mut first_found = [0; LEVELS + 1];
            let answers = needs.len();
            let mut found = 0;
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
    pub(super) fn run(
        self,
        target: Target,
        effort: Effort,
        caution: Option<Caution>,
        first: usize,
        most: usize,
    ) -> Result<(f64, Work)> {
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
            caution,
            is_base: true,
            first,
            mask: Mask::default(),
            scan: f64::INFINITY,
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
        let mut recalls = [Recalls::default(); 2];
        let mut mean = Work::default();
        for (query, (found, answers, work)) in results.into_iter().flatten().enumerate() {
            recalls[sample.group(query)].add(found, answers);
            mean.cells += work.cells / count as f64;
            mean.sketches += work.sketches / count as f64;
            mean.vectors += work.vectors / count as f64;
        }
        Ok((Recalls::least_floor(&recalls), mean))
    }
}
