//! Finds the margin that keeps a recall, for the tuned goal and for any other k.
//!
//! A walk takes nearly the same steps whatever its margin and k, and only ends sooner or later. So
//! one long walk for each query of the sample is replayed for a ladder of margins and some marks of
//! k, which gives a floor for each. The tuned goal's own margin is then found by real searches.

use std::collections::BinaryHeap;

use super::crowding::{Crowding, EVIDENCE, widened};
use super::nodes::Nodes;
use super::walk::{Effort, Walker};
use crate::collect::{Collector, Scope, Target};
use crate::method::recall::RecallSample;
use crate::method::sketches::{Sample, quantile, sorted, usual_answers};
use crate::space::{FloatRows, score};
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier, work};

/// The ladder of margins, from -0.1 to 3. Near zero, they are 0.01 apart.
const LEVELS: usize = 73;

fn margin_at(level: usize) -> f32 {
    0.05 * libm::exp2f(level as f32 / 12.0) - 0.15
}

/// The first search for a margin tries levels this far apart. The long walks go so many beyond it.
const STRIDE: usize = 4;

/// A long walk is cut off at this many times its k, or the tuned goal's steps if those are more.
const LONG_STEPS: usize = 8;

/// How often the interval that holds the tuned margin is halved.
const HALVINGS: usize = 5;

/// The queries in a task.
const TASK: usize = 32;

/// What the sample showed for one k.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Mark {
    k: u32,
    /// As in a [`Setting`].
    widest: f32,
    /// For each level.
    floors: [f32; LEVELS],
    steps: [f32; LEVELS],
}

impl Mark {
    fn level(&self, recall: f64) -> Option<usize> {
        let mut floors = self.floors.iter();
        floors.position(|&floor| f64::from(floor) >= recall)
    }
}

pub(super) struct Calibration {
    /// Ascending, from k = 1.
    marks: Vec<Mark>,
    tuned: Tuned,
}

#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
struct Tuned {
    k: u64,
    recall: f64,
    margin: f32,
    steps: f32,
    /// The median contrast of the sample.
    contrast: f32,
    padding: u32,
}

/// How to search for one goal.
#[derive(Clone, Copy)]
pub(super) struct Setting {
    pub(super) margin: f32,
    pub(super) contrast: f32,
    /// The mean steps that the sample took.
    pub(super) steps: f64,
    /// The greatest k-th distance of which the sample shows anything.
    pub(super) widest: f32,
}

impl Setting {
    /// The effort of a walk with these limits.
    pub(super) fn effort(self, enough: usize, budget: usize) -> Effort {
        Effort {
            margin: self.margin,
            contrast: self.contrast,
            enough,
            budget,
        }
    }
}

/// A sample and the graph that it is tried on.
#[derive(Clone, Copy)]
pub(super) struct Trial<'a> {
    pub(super) tier: Tier,
    pub(super) space: FloatRows<'a>,
    pub(super) nodes: &'a Nodes,
    pub(super) sample: &'a Sample,
    /// A graph whose walks need more steps than this on average is of no use.
    pub(super) affordable: usize,
    /// No later search ends a walk before it has visited this many rows.
    pub(super) enough: usize,
}

/// The greatest k that gets a floor. The sample must have answers for it.
pub(super) fn widest_k(k: usize) -> usize {
    k.saturating_mul(2).max(100)
}

impl Calibration {
    /// Returns `None` if no affordable margin keeps the recall.
    pub(super) fn new(trial: Trial<'_>, k: usize, recall: f64) -> Result<Option<Self>> {
        let contrast = trial.median_contrast();
        let effort = |margin| Effort {
            margin,
            contrast,
            enough: trial.enough,
            budget: 2 * trial.enough,
        };
        let mut level = 0;
        let mut steps = loop {
            let (floor, steps) = trial.run(k, effort(margin_at(level)))?;
            if steps > trial.affordable as f32 || level >= LEVELS {
                return Ok(None);
            }
            if floor >= recall {
                break steps;
            }
            level += STRIDE;
        };
        let mut low = margin_at(level.saturating_sub(STRIDE));
        let mut high = margin_at(level);
        for _ in 0..HALVINGS {
            let middle = low.midpoint(high);
            match trial.run(k, effort(middle))? {
                (floor, own) if floor >= recall => (high, steps) = (middle, own),
                _ => low = middle,
            }
        }
        let enough = LONG_STEPS * widest_k(k).max(steps as usize);
        let long = Effort {
            enough,
            budget: 2 * enough,
            ..effort(margin_at(level + STRIDE))
        };
        Ok(Some(Self {
            marks: trial.marks(k, long)?,
            tuned: Tuned {
                k: k as u64,
                recall,
                margin: high,
                steps,
                contrast,
                padding: 0,
            },
        }))
    }

    /// A setting that keeps the recall, if the sample shows one.
    pub(super) fn setting(&self, k: usize, recall: f64) -> Option<Setting> {
        let [below, above] = self.enclosing(k)?;
        let levels = below.level(recall).zip(above.level(recall));
        let tuned = Setting {
            widest: above.widest,
            ..self.tuned()
        };
        let sure = levels.map(|(a, b)| Setting {
            margin: margin_at(a.max(b)),
            steps: above.steps[a.max(b)].into(),
            ..tuned
        });
        let is_tuned = k as u64 == self.tuned.k && recall <= self.tuned.recall;
        let settings = sure.into_iter().chain(is_tuned.then_some(tuned));
        settings.min_by(|a, b| a.margin.total_cmp(&b.margin))
    }

    /// The nearest marks at or below k, and at or above it.
    fn enclosing(&self, k: usize) -> Option<[&Mark; 2]> {
        let below = self.marks.iter().rfind(|mark| mark.k as usize <= k)?;
        let above = self.marks.iter().find(|mark| mark.k as usize >= k)?;
        Some([below, above])
    }

    /// The setting for the tuned goal, at any distance.
    pub(super) fn tuned(&self) -> Setting {
        Setting {
            margin: self.tuned.margin,
            contrast: self.tuned.contrast,
            steps: self.tuned.steps.into(),
            widest: f32::INFINITY,
        }
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("marks", &self.marks)?;
        writer.slice("tuned", &[self.tuned])
    }

    pub(super) fn read(reader: &Reader<'_>) -> Result<Self> {
        let [tuned] = reader.numbers("tuned")?;
        Ok(Self {
            marks: reader.list("marks")?,
            tuned,
        })
    }
}

/// What one query found, as a share of its true answers, and in how many steps.
#[derive(Clone, Copy, Default)]
struct Outcome {
    found: f32,
    steps: f32,
}

impl Trial<'_> {
    /// Calls `walk` for each query of the sample, with its number and an empty collector.
    fn for_each_query<T: Send>(
        &self,
        k: usize,
        walk: impl Fn(usize, &[f32], &mut Walker<'_>, &mut Collector<'_>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let dim = self.space.dim;
        let scope = Scope::numbered(self.space.len(), score::CEILING);
        let tasks = self.sample.queries.chunks(TASK * dim).enumerate();
        let results = work::map(tasks, |(task, queries)| {
            let mut walker = Walker::new(self.tier, self.space, self.nodes);
            let each = (task * TASK..).zip(queries.chunks(dim));
            each.map(|(number, query)| {
                let mut collector = Collector::new(&scope, Target::Nearest(k));
                walk(number, query, &mut walker, &mut collector)
            })
            .collect::<Result<Vec<T>>>()
        })?;
        Ok(results.into_iter().flatten().collect())
    }

    /// The median contrast of the true answers, or 0 if they have none.
    fn median_contrast(&self) -> f32 {
        let frame = &self.nodes.projection.frame;
        let contrast = |query: usize| {
            let mut crowding = Crowding::new();
            for answer in self.sample.truth(query, Target::Nearest(EVIDENCE)).0 {
                crowding.insert(frame.square(self.space.measure(), answer.distance));
            }
            crowding.contrast()
        };
        quantile(&sorted((0..self.sample.len()).map(contrast)), 0.5)
    }

    /// The floor and the mean steps of real searches. A query that is given up counts for what it
    /// had found by then.
    fn run(&self, k: usize, effort: Effort) -> Result<(f64, f32)> {
        let outcomes = self.for_each_query(k, |number, query, walker, collector| {
            let hidden = &self.sample.hidden[number];
            let ended = walker.walk(query, hidden, effort, collector)?;
            let (answers, kth) = self.sample.truth(number, Target::Nearest(k));
            let found = collector.rows().filter(|&(key, _)| key <= score::key(kth));
            let steps = walker.trail.len();
            Ok(Outcome {
                found: share(found.count(), answers.len()),
                steps: if ended { steps } else { effort.budget } as f32,
            })
        })?;
        Ok(self.summarise(outcomes.into_iter()))
    }

    /// The floor, which holds for each group of the sample, and the mean steps.
    fn summarise(&self, outcomes: impl Iterator<Item = Outcome>) -> (f64, f32) {
        let mut groups = [None::<RecallSample>; 2];
        let mut steps = 0.0;
        for (query, outcome) in outcomes.enumerate() {
            let group = groups[self.sample.group(query)].get_or_insert_default();
            group.add(outcome.found.into());
            steps += outcome.steps;
        }
        let floors = groups.iter().flatten().map(RecallSample::floor);
        let floor = floors.reduce(f64::min).unwrap_or(0.0);
        (floor, steps / self.sample.len() as f32)
    }

    /// The marks for a goal of this k, from long walks with this effort.
    fn marks(&self, k: usize, effort: Effort) -> Result<Vec<Mark>> {
        let widest = widest_k(k);
        let mut sizes = vec![1, 2, 3, 5, 8, 13, 20, 35, 60, 100, k.div_ceil(2), k, widest];
        sizes.sort_unstable();
        sizes.dedup();
        let margins = std::array::from_fn(margin_at);
        let replays = self.for_each_query(widest, |number, query, walker, collector| {
            walker.walk(query, &self.sample.hidden[number], effort, collector)?;
            let each = sizes.iter().map(|&k| {
                let (answers, kth) = self.sample.truth(number, Target::Nearest(k));
                replay(walker, &margins, answers.len(), kth)
            });
            Ok(each.collect::<Vec<_>>())
        })?;
        let mark = |(at, &k): (usize, &usize)| {
            let level = |level: usize| self.summarise(replays.iter().map(|own| own[at][level]));
            let levels: [_; LEVELS] = std::array::from_fn(level);
            let [_, widest] = usual_answers(self.sample, self.space.metric, Target::Nearest(k));
            Mark {
                k: k.try_into().unwrap_or(u32::MAX),
                widest,
                floors: levels.map(|(floor, _)| floor as f32),
                steps: levels.map(|(_, steps)| steps),
            }
        };
        Ok(sizes.iter().enumerate().map(mark).collect())
    }
}

fn share(found: usize, answers: usize) -> f32 {
    match answers {
        0 => 1.0,
        _ => found.min(answers) as f32 / answers as f32,
    }
}

/// What the walker's last query would have found with each margin, had it wanted k rows, of which
/// the last is truly at distance `kth`.
///
/// A step counts if its estimate was within the margin. Rows are chosen one step ahead, so the walk
/// would have ended only at the second step in a row that was not.
fn replay(walker: &Walker<'_>, margins: &[f32; LEVELS], k: usize, kth: f32) -> [Outcome; LEVELS] {
    // The steps, and the true answers among them, that each level is the first to have.
    let mut steps = [0; LEVELS + 1];
    let mut found = [0; LEVELS + 1];
    let mut nearest = BinaryHeap::with_capacity(k + 1);
    let mut horizon = f32::INFINITY;
    // The first level that is still walking, and the first that the last step was within.
    let mut walking = 0;
    let mut last = 0;
    for step in walker.trail.iter() {
        let is_beyond =
            |&margin: &f32| step.estimate >= horizon * (1.0 + widened(margin, step.boost));
        let first = margins.partition_point(is_beyond);
        walking = walking.max(first.min(last));
        last = first;
        steps[walking.max(first)] += 1;
        found[walking.max(first)] += usize::from(step.distance <= kth);
        if walker.square(step.distance) < horizon {
            nearest.push(score::key(step.distance));
            if nearest.len() > k {
                nearest.pop();
            }
            if let Some(&key) = nearest.peek().filter(|_| nearest.len() == k) {
                horizon = walker.square(score::value(key));
            }
        }
    }
    for level in 1..LEVELS {
        steps[level] += steps[level - 1];
        found[level] += found[level - 1];
    }
    std::array::from_fn(|level| Outcome {
        found: share(found[level], k),
        steps: steps[level] as f32,
    })
}
