//! Finds the reach that keeps a recall, for the tuned goal and for others of its kind.
//!
//! Each true answer of the sample is sure to be found once the reach is the remoteness of its cell.
//! One pass over those in order gives the recall at every reach, and no search has to be run.

use super::cells::Cells;
use super::guide::Guide;
use super::walk::Bearings;
use crate::collect::Target;
use crate::method::costs::floats::Work;
use crate::method::recall::RecallSample;
use crate::method::sketches::{Sample, far, usual_answers};
use crate::rows::Metric;
use crate::space::score;
use crate::store::{Reader, Writer, damaged};
use crate::support::{Result, Tier, memory, work};

/// Reaches are kept for this many recalls. The misses halve every [`LEVELS_A_HALVING`].
const LEVELS: usize = 160;
const LEVELS_A_HALVING: usize = 16;

/// A query that is unlike the sample climbs this many levels, which miss a quarter as many answers.
const CAUTIOUS_LEVELS: usize = 2 * LEVELS_A_HALVING;

/// The numbers of nearest rows that are calibrated beside the goal's own.
const MARKS: [usize; 10] = [1, 2, 3, 5, 8, 13, 20, 35, 60, 100];

fn recall_at(level: usize) -> f64 {
    1.0 - libm::exp2(-(level as f64) / LEVELS_A_HALVING as f64)
}

/// How far the queries of one call go, and how to tell those that are unlike the sample.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    pub(super) usual: f32,
    pub(super) strange: f32,
    /// The radius that was calibrated. A smaller one visits the same cells.
    pub(super) radius: Option<f32>,
    /// As in `sketches::caution`.
    pub(super) far: f32,
    pub(super) flat: f32,
    pub(super) widest: f32,
}

/// What the sample shows for one size of goal.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Mark {
    size: u64,
    flat: f32,
    widest: f32,
    /// The levels that the sample vouches for. The later ones have the reach of its last answer.
    levels: u64,
    reaches: [[f32; LEVELS_A_HALVING]; LEVELS / LEVELS_A_HALVING],
}

impl Mark {
    fn reach(&self, level: usize) -> f32 {
        self.reaches.as_flattened()[level.min(LEVELS - 1)]
    }
}

pub(super) struct Calibration {
    /// Ascending.
    marks: Vec<Mark>,
    far: f32,
    /// What a query of the tuned goal takes. Its sketches are the rows that it sifts.
    pub(super) work: Work,
}

/// The cells of a base, and a sample whose answers are numbered as its rows are.
#[derive(Clone, Copy)]
pub(super) struct Trial<'a> {
    pub(super) tier: Tier,
    pub(super) metric: Metric,
    pub(super) dim: usize,
    pub(super) guide: &'a Guide,
    pub(super) cells: &'a Cells,
    pub(super) sample: &'a Sample,
}

/// A true answer, and the reach that finds it.
#[derive(Clone, Copy)]
struct Find {
    reach: f32,
    query: u32,
}

impl<'a> Trial<'a> {
    /// A query's bearings, and the rank of each cell.
    fn view(self, query: usize) -> Option<(Bearings<'a>, Vec<usize>)> {
        let vector = &self.sample.queries[query * self.dim..][..self.dim];
        let bearings = Bearings::new(self.tier, self.metric, (self.guide, self.cells), vector)?;
        let mut order: Vec<_> = bearings
            .scores
            .iter()
            .map(|&own| score::key(own))
            .zip(0..)
            .collect();
        order.sort_unstable();
        let mut ranks = vec![0; order.len()];
        for ((_, cell), rank) in order.into_iter().zip(1..) {
            ranks[cell as usize] = rank;
        }
        Some((bearings, ranks))
    }

    /// A query's squared distance from the nearest centre, and its finds for each target.
    fn finds(self, query: usize, targets: &[Target]) -> (f32, Vec<Vec<Find>>) {
        let view = self.view(query);
        let finds = |&target: &Target| {
            let (answers, horizon) = self.sample.truth(query, target);
            let reach = |row: u32| match &view {
                Some((bearings, ranks)) => {
                    let cell = self.cells.cell_at(row);
                    bearings.remoteness(cell, ranks[cell], horizon)
                }
                // It will be scanned.
                None => f32::NEG_INFINITY,
            };
            let find = |row| Find {
                reach: reach(row),
                query: query as u32,
            };
            answers.iter().map(|answer| find(answer.row)).collect()
        };
        let nearest = view.as_ref().map_or(f32::NAN, |view| view.0.nearest());
        (nearest, targets.iter().map(finds).collect())
    }

    /// Raises the reach past one find after the other, and notes where each level is reached.
    fn mark(self, target: Target, mut finds: Vec<Find>) -> Mark {
        let sample = self.sample;
        let wanted = |query: usize| sample.truth(query, target).0.len() as f64;
        let wanted: Vec<f64> = (0..sample.len()).map(wanted).collect();
        let mut groups = [None::<RecallSample>; 2];
        for query in (0..sample.len()).filter(|&query| wanted[query] > 0.0) {
            groups[sample.group(query)].get_or_insert_default().add(0.0);
        }
        finds.sort_unstable_by_key(|find| (score::key(find.reach), find.query));
        // The nearest cell is always visited.
        let least = if self.metric == Metric::Dot {
            f32::MIN
        } else {
            0.0
        };
        let mut reaches = Vec::new();
        let mut next_recall = recall_at(0);
        let mut found = vec![0.0; sample.len()];
        for find in &finds {
            let query = find.query as usize;
            if let Some(group) = &mut groups[sample.group(query)] {
                group.raise(
                    found[query] / wanted[query],
                    (found[query] + 1.0) / wanted[query],
                );
            }
            found[query] += 1.0;
            let floor = groups
                .iter()
                .flatten()
                .map(RecallSample::floor)
                .fold(1.0, f64::min);
            while reaches.len() < LEVELS && floor >= next_recall {
                reaches.push(find.reach.max(least));
                next_recall = recall_at(reaches.len());
            }
        }
        let levels = reaches.len() as u64;
        reaches.resize(
            LEVELS,
            finds.last().map_or(least, |last| last.reach.max(least)),
        );
        let [flat, widest] = usual_answers(sample, self.metric, target);
        Mark {
            size: target.size(),
            flat,
            widest,
            levels,
            reaches: bytemuck::pod_read_unaligned(bytemuck::cast_slice(&reaches)),
        }
    }

    /// The mean work of some of the sample's queries.
    fn work(self, target: Target, reach: f32) -> Work {
        let count = self.sample.len().min(100);
        let mut work = Work::default();
        for query in 0..count {
            let horizon = self.sample.truth(query, target).1;
            let view = self.view(query);
            let is_visited = |&cell: &usize| match &view {
                Some((bearings, ranks)) => bearings.remoteness(cell, ranks[cell], horizon) <= reach,
                None => true,
            };
            for cell in (0..self.guide.len()).filter(is_visited) {
                work.cells += 1.0 / count as f64;
                work.sketches += self.cells.places(cell).len() as f64 / count as f64;
            }
        }
        work
    }
}

impl Calibration {
    /// The widest goal that a sample must answer.
    pub(super) fn widest(target: Target) -> Target {
        match target {
            Target::Nearest(k) => Target::Nearest(k.saturating_mul(2).max(100)),
            within => within,
        }
    }

    pub(super) fn new(trial: Trial<'_>, target: Target, recall: f64) -> Result<Self> {
        let mut targets = vec![target];
        if let Target::Nearest(k) = target {
            let around = [k.div_ceil(4), k.div_ceil(2), k.saturating_mul(2)];
            targets.extend(MARKS.into_iter().chain(around).map(Target::Nearest));
            targets.sort_by_key(|target| target.size());
            targets.dedup();
        }
        let answers: usize = (0..trial.sample.len())
            .map(|query| trial.sample.truth(query, Self::widest(target)).0.len())
            .sum();
        memory::ensure_scratch(4 * answers * size_of::<Find>(), "tuning")?;
        let queries = work::map(0..trial.sample.len(), |query| {
            Ok(trial.finds(query, &targets))
        })?;
        let marks = work::map(targets.iter().enumerate(), |(at, &target)| {
            let finds = queries.iter().flat_map(|(_, finds)| &finds[at]);
            Ok(trial.mark(target, finds.copied().collect()))
        })?;
        let mut calibration = Self {
            marks,
            far: far(queries.iter().map(|&(nearest, _)| nearest)),
            work: Work::default(),
        };
        let reach = calibration.reach(target, recall);
        calibration.work = trial.work(target, reach.map_or(f32::INFINITY, |reach| reach.usual));
        Ok(calibration)
    }

    /// The reach that keeps `recall` at the marks that enclose a goal, if the sample shows one.
    pub(super) fn reach(&self, target: Target, recall: f64) -> Option<Reach> {
        let size = target.size();
        let level = (-libm::log2(1.0 - recall) * LEVELS_A_HALVING as f64).ceil() as usize;
        let above = self.marks.iter().find(|mark| mark.size >= size)?;
        let below = self
            .marks
            .iter()
            .rfind(|mark| mark.size <= size)
            .unwrap_or(above);
        if level as u64 >= below.levels.min(above.levels) {
            return None;
        }
        let at = |level| below.reach(level).max(above.reach(level));
        Some(Reach {
            usual: at(level),
            // For k = 1 each answer lies right on the horizon, as a stranger's all may.
            strange: at(level + CAUTIOUS_LEVELS).max(self.marks[0].reach(level)),
            radius: matches!(target, Target::Within(_)).then(|| score::value(above.size as u32)),
            far: self.far,
            flat: below.flat,
            widest: above.widest,
        })
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("marks", &self.marks)?;
        writer.slice(
            "usual",
            &[self.far.into(), self.work.cells, self.work.sketches],
        )
    }

    pub(super) fn read(reader: &Reader<'_>) -> Result<Option<Self>> {
        if !reader.has("marks") {
            return Ok(None);
        }
        let marks: Vec<Mark> = reader.list("marks")?;
        if !marks.is_sorted_by_key(|mark| mark.size) {
            return Err(damaged!("the calibration's goals are out of order"));
        }
        let [far, cells, sketches] = reader.numbers::<f64, 3>("usual")?;
        Ok(Some(Self {
            marks,
            far: far as f32,
            work: Work {
                cells,
                sketches,
                vectors: 0.0,
            },
        }))
    }
}
