//! Finds the effort that keeps a recall, for the tuned goal and for others of its kind.
//!
//! Efforts form a ladder. For each true answer of the sample, geometry tells the first level that
//! is sure to find it, and that gives a floor for every level and goal at once. Real searches do a
//! little better, so the tuned goal's own level is then lowered as far as they allow.

use super::caution::{self, Caution, usual_answers};
use super::effort::Effort;
use super::sample::{Sample, normal_above, quantile};
use super::trial::{BATCH, LEVELS, Trial};
use crate::collect::Target;
use crate::method::costs::floats::Work;
use crate::rows::Metric;
use crate::space::score;
use crate::store::{Reader, Writer, damaged};
use crate::support::{Result, work};

/// A query that is unlike the sample climbs this many levels, which miss a quarter as many answers.
const CAUTIOUS_LEVELS: usize = 13;

/// Once rows have changed, the tuned effort goes this part of the way to the level that is sure of
/// its recall. A base is rebuilt before an eighth has changed, which moves the k-th distance very
/// little.
const CHANGED_PART: f32 = 0.3;

/// The tuned effort may stop at this many places from one level to the next.
const STEPS: usize = 4;

/// The slack with which a row within the horizon is missed at most half as often as `recall`
/// allows, whatever the data: each bit differs by chance, and their count is near normal.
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
    /// As in a [`Caution`]: `far`, and `flat` and `widest` for each mark.
    far: f32,
    usual: Vec<[f32; 2]>,
    /// The size of the tuned goal, and its recall.
    goal: (u64, f64),
    /// The effort for that goal, and the work that it takes.
    tuned: Effort,
    pub(super) work: Work,
}

impl Calibration {
    /// `cell_share` is the share of the misses to leave to the choice of cells, and `first` as in a
    /// probe.
    pub(super) fn new(
        trial: Trial<'_>,
        target: Target,
        recall: f64,
        cell_share: f64,
        first: usize,
    ) -> Result<Self> {
        let views = trial.views()?;
        let ladder = trial.ladder(&views, target, cell_share);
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
            Target::Within(key) if trial.space.metric == Metric::Dot => {
                narrower_radii(trial.sample, key)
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
        let floors = work::map(spans, |span| Ok(trial.floors(&views, &ladder, span)))?.concat();
        let usual = |&mark| usual_answers(trial.sample, trial.space.metric, mark);
        let usual = targets.iter().map(usual).collect();
        let marks = targets.into_iter().map(Target::size).collect();
        let tuned = safe_effort(trial.cells.codebook.bits, recall);
        let mut calibration = Self {
            ladder,
            marks,
            floors,
            far: caution::far(views.iter().map(|view| view.nearest)),
            usual,
            goal: (target.size(), recall),
            tuned,
            work: Work::default(),
        };

        let mut measured = None;
        let caution = calibration.caution(target, recall, trial.cells.codebook.bits);
        if let Some(level) = calibration.level(target.size(), recall) {
            let ladder = &calibration.ladder;
            let effort = |step: usize| {
                ladder[step / STEPS].towards(
                    ladder[step.div_ceil(STEPS)],
                    (step % STEPS) as f32 / STEPS as f32,
                )
            };
            let mut low = (STEPS * level).saturating_sub(16 * STEPS - 1);
            let mut high = STEPS * level;
            while low < high {
                let middle = low.midpoint(high);
                match trial.run(target, effort(middle), caution, first, usize::MAX)? {
                    (floor, work) if floor >= recall => (high, measured) = (middle, Some(work)),
                    _ => low = middle + 1,
                }
            }
            calibration.tuned = effort(high);
        }
        calibration.work = match measured {
            Some(work) => work,
            None => {
                trial
                    .run(target, calibration.tuned, caution, first, BATCH)?
                    .1
            }
        };
        Ok(calibration)
    }

    /// An effort that keeps `recall` for a goal of the tuned kind, if the sample shows one.
    pub(super) fn effort(&self, target: Target, recall: f64, changed: bool) -> Option<Effort> {
        let sure = self
            .level(target.size(), recall)
            .map(|level| self.ladder[level]);
        let is_tuned = target.size() == self.goal.0 && recall <= self.goal.1;
        let tuned = match sure {
            Some(sure) if changed => self.tuned.towards(sure, CHANGED_PART),
            _ => self.tuned,
        };
        let efforts = sure.into_iter().chain(is_tuned.then_some(tuned));
        efforts.min_by(|a, b| (a.reach + a.slack).total_cmp(&(b.reach + b.slack)))
    }

    /// What to do about queries that are unlike the sample, if the sample shows an effort at all.
    pub(super) fn caution(&self, target: Target, recall: f64, bits: usize) -> Option<Caution> {
        let level = self.level(target.size(), recall)? + CAUTIOUS_LEVELS;
        let level = level.min(LEVELS - 1);
        // For k = 1 each answer lies right on the horizon, as a stranger's all may.
        let on_horizon = match target {
            Target::Nearest(_) => self.level(1, recall),
            Target::Within(_) => None,
        };
        Some(Caution {
            strange: Effort {
                reach: self.ladder[level].reach,
                ..self.ladder[level.max(on_horizon.unwrap_or(0))]
            },
            unknown: safe_effort(bits, recall),
            far: self.far,
            flat: self.usual[self.mark_below(target.size())][0],
            widest: self.usual[self.mark_above(target.size())][1],
        })
    }

    /// The place of the last mark that is not above this size, or else of the first.
    fn mark_below(&self, size: u64) -> usize {
        self.marks
            .partition_point(|&mark| mark <= size)
            .saturating_sub(1)
    }

    /// The place of the first mark that is not below this size, or the number of marks.
    fn mark_above(&self, size: u64) -> usize {
        self.marks.partition_point(|&mark| mark < size)
    }

    /// The first level that keeps `recall` at the marks that enclose a goal of this size.
    fn level(&self, size: u64, recall: f64) -> Option<usize> {
        let first = self.mark_below(size);
        let last = self.mark_above(size);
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
        writer.slice("far", &[self.far])?;
        writer.slice("usual", &self.usual)?;
        writer.slice(
            "work",
            &[self.work.cells, self.work.sketches, self.work.vectors],
        )
    }

    pub(super) fn read(reader: &Reader<'_>) -> Result<Self> {
        let [ladder @ .., tuned] = reader.numbers::<Effort, { LEVELS + 1 }>("efforts")?;
        let marks = reader.list::<u64>("marks")?;
        let floors = reader.list::<f32>("floors")?;
        let [cells, sketches, vectors] = reader.numbers("work")?;
        let [far] = reader.numbers("far")?;
        let usual = reader.list::<[f32; 2]>("usual")?;
        if floors.len() != marks.len() * LEVELS || usual.len() != marks.len() || !marks.is_sorted()
        {
            return Err(damaged!("the calibration's floors do not fit its targets"));
        }
        let [size, recall] = reader.numbers("goal")?;
        Ok(Self {
            ladder: ladder.into(),
            marks,
            floors,
            far,
            usual,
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

/// Inner products have no least value to take shares from. So the radii that get floors are those
/// that hold certain shares of the sample's answers.
fn narrower_radii(sample: &Sample, key: u32) -> Vec<Target> {
    let answers = sample.answers.iter().flatten();
    let distances = caution::sorted(answers.map(|answer| answer.distance));
    let radii = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9].map(|share| quantile(&distances, share));
    let keys = radii.into_iter().chain([f32::NEG_INFINITY]).map(score::key);
    keys.chain([key])
        .map(|own| Target::Within(own.min(key)))
        .collect()
}
