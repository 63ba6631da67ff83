//! Measures, on sample queries, how far to look for each k and recall, and what that costs.
//!
//! An approximate query visits the cells whose centres are within a cutoff of it. The cutoff is its
//! own evidence, a blend of its k-th distance so far and its distance from the nearest centre, plus a
//! margin. Hard queries thus look further than easy ones, and only the margin is learned.

use bytemuck::{Pod, Zeroable};

use super::walk::{Start, Walk};
use super::{Cells, RINGS};
use crate::rows::{Packed, Roster};
use crate::search::aim::{Brief, MAX_COPIES, Sample};
use crate::search::recall::RecallSample;
use crate::search::{Collector, Goal, Scope, scan};
use crate::store::{Reader, Writer};
use crate::support::{Result, invalid, work};

/// Cutoffs are reckoned in this many parts of a bit.
const UNIT: i64 = 16;

/// The weight of the k-th distance in the blend, in parts of [`UNIT`]. From 5 to 13 the cost hardly changes.
const WEIGHT: i64 = 10;

/// Every k up to this is calibrated, and the tuned one up to [`MAX_K`]. Larger ones are exact.
const USUAL_K: usize = 128;
const MAX_K: usize = 2048;

/// The queries on which costs are measured.
const COSTED: usize = 48;

/// How a query decides which cells to visit.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Rule {
    Exact,
    /// The margin keeps the recall if the k-th admitted row is among the `ranks` nearest of all rows.
    Near {
        recall: f64,
        margin: i32,
        ranks: usize,
    },
}

/// Visit the cells whose centres are nearer than this. There is none if too few rows are admitted.
pub(super) fn cutoff(start: Start, margin: i32) -> Option<u32> {
    Some(((blend(start)? + i64::from(margin)).div_euclid(UNIT) + 1).max(0) as u32)
}

fn blend(start: Start) -> Option<i64> {
    Some(WEIGHT * i64::from(start.kth?) + (UNIT - WEIGHT) * i64::from(start.least))
}

/// What a query scans, on average.
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Load {
    pub(super) rows: f32,
    pub(super) cells: f32,
}

/// The margin that keeps a recall for one k. At recall 1 it gives the load of an exact search.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Setting {
    recall: f64,
    k: u32,
    margin: i32,
    load: Load,
}

#[derive(Clone, Default)]
pub(super) struct Calibration {
    /// By k, and then by recall.
    settings: Vec<Setting>,
    /// The load of an exact search at rising radii, which stand in the place of k.
    radii: Vec<Setting>,
}

impl Calibration {
    /// About the bytes that one takes.
    pub(super) const MEMORY: u64 = 12_000;

    /// The rule and its load, if the goal is within what was measured.
    pub(super) fn rule(&self, goal: Goal, recall: f64, share: f64) -> Option<(Rule, Load)> {
        match goal {
            Goal::Within(radius) => Some((
                Rule::Exact,
                self.radii.iter().find(|at| at.k >= radius)?.load,
            )),
            // However few rows are excluded, one may be the nearest, in a cell that the query has yet to see.
            Goal::Nearest(k) => self.for_ranks(
                k,
                ((k as f64 / share) as usize).max(k.saturating_add(usize::from(share < 1.0))),
                recall,
            ),
        }
    }

    /// The true answers lie between rank `k` and rank `ranks` of all rows, so every k around those must hold.
    pub(super) fn for_ranks(&self, k: usize, ranks: usize, recall: f64) -> Option<(Rule, Load)> {
        // The excluded rows may be those that made the sample easy, so harder k are heeded where there are any.
        let furthest = if ranks > k {
            ranks.max(k.saturating_mul(4))
        } else {
            k
        };
        // A few excluded rows only loosen the k-th distance, which widens the cutoff by itself.
        let spare = k / 8;
        let ranks = ranks.saturating_sub(spare).max(k);
        // At worst, every miss among those ranks is an admitted row. The excluded ones count double,
        // since a query sees only those in its first cells.
        let needed = if ranks == k {
            recall
        } else {
            1.0 - (1.0 - recall) * k as f64 / (2.0 * ranks as f64 - k as f64)
        };
        let above = |k: usize| {
            self.settings
                .partition_point(|setting| (setting.k as usize) < k)
        };
        let first = self
            .settings
            .get(above(k.saturating_add(1)).saturating_sub(1))?
            .k;
        let mut rest = &self.settings[above(first as usize)..];
        let (mut margin, mut exact, mut loads) = (i32::MIN, false, None);
        loop {
            let own;
            (own, rest) = rest.split_at(
                rest.partition_point(|setting| setting.k <= rest[0].k)
                    .max(1)
                    .min(rest.len()),
            );
            let setting = own.get(own.partition_point(|setting| setting.recall < needed))?;
            (margin, exact) = (margin.max(setting.margin), exact || setting.recall >= 1.0);
            if setting.k as usize >= ranks {
                let (whole, near) = *loads.get_or_insert((own.last()?.load, setting.load));
                if setting.k as usize >= furthest || rest.is_empty() {
                    let rule = Rule::Near {
                        recall,
                        margin,
                        ranks: ranks + spare,
                    };
                    return Some(if exact {
                        (Rule::Exact, whole)
                    } else {
                        (rule, near)
                    });
                }
            }
        }
    }

    pub(super) fn measure(brief: &Brief<'_>, cells: &Cells, codes: &Packed) -> Result<Self> {
        let tuned = if let Goal::Nearest(k) = brief.goal {
            k.min(MAX_K)
        } else {
            1
        };
        let doubling = (0..usize::BITS)
            .map(|power| 1 << power)
            .take_while(|&k| k <= USUAL_K.max(tuned));
        let mut ks: Vec<usize> = doubling
            .chain([tuned, 10])
            .filter(|&k| k < codes.len())
            .collect();
        ks.sort_unstable();
        ks.dedup();
        let steps = [(20, 1..16), (100, 80..100), (1000, 991..999)];
        let mut recalls: Vec<f64> = steps
            .into_iter()
            .flat_map(|(of, parts)| parts.map(move |n| n as f64 / of as f64))
            .collect();
        recalls.extend(Some(brief.recall).filter(|&recall| recall < 1.0));
        recalls.sort_by(f64::total_cmp);
        recalls.dedup();

        let samples = brief.samples(codes)?;
        let trials = samples
            .iter()
            .map(|sample| Trials::run(brief, cells, codes, sample, &ks));
        let trials = trials.collect::<Result<Vec<_>>>()?;
        let (mut settings, costed) = (Vec::new(), &trials[0]);
        for (at, &k) in ks.iter().enumerate() {
            work::check()?;
            let margins: Vec<Vec<i32>> = trials
                .iter()
                .flat_map(|trials| trials.margins(at, k, &recalls))
                .collect();
            for (level, &recall) in recalls.iter().enumerate() {
                let widest = margins
                    .iter()
                    .try_fold(i32::MIN, |widest, own| Some(widest.max(*own.get(level)?)));
                let Some(margin) = widest else { break };
                settings.push(Setting {
                    recall,
                    k: k as u32,
                    margin,
                    load: costed.near_load(at, margin),
                });
            }
            let load = costed.exact_load(cells, |trial| trial.each[at].true_kth + 1);
            settings.push(Setting {
                recall: 1.0,
                k: k as u32,
                margin: 0,
                load,
            });
        }
        let half = codes.width().bits() as u32 / 2;
        let mut radii: Vec<u32> = (0..=16).map(|step| half * step / 16).collect();
        radii.extend(if let Goal::Within(radius) = brief.goal {
            Some(radius)
        } else {
            None
        });
        radii.sort_unstable();
        radii.dedup();
        let at = |k: u32| Setting {
            recall: 1.0,
            k,
            margin: 0,
            load: costed.exact_load(cells, |_| k + 1),
        };
        Ok(Self {
            settings,
            radii: radii.into_iter().map(at).collect(),
        })
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("settings", &self.settings)?;
        writer.slice("radii", &self.radii)
    }

    pub(super) fn read(reader: &Reader<'_>) -> Result<Self> {
        let calibration = Self {
            settings: reader.list("settings")?,
            radii: reader.list("radii")?,
        };
        let sorted = calibration
            .settings
            .is_sorted_by(|a, b| (a.k, a.recall) < (b.k, b.recall));
        if sorted {
            Ok(calibration)
        } else {
            Err(invalid!("the cells' settings are out of order"))
        }
    }
}

/// What one sample query showed for one k.
struct Outcome {
    start: Start,
    true_kth: u32,
    /// The margins at which it finds each of k true answers.
    margins: Vec<i32>,
}

/// What one sample query showed.
struct Trial {
    each: Vec<Outcome>,
    /// False for a row with so many copies that it shows nothing of other queries.
    telling: bool,
    /// For the queries that are costed: the distance from each centre; and those distances in order,
    /// each with the rows in the cells so far.
    distances: Vec<u32>,
    ranked: Vec<(u32, u32)>,
}

struct Trials {
    trials: Vec<Trial>,
    held_out: bool,
}

impl Trials {
    fn run(
        brief: &Brief<'_>,
        cells: &Cells,
        codes: &Packed,
        sample: &Sample,
        ks: &[usize],
    ) -> Result<Self> {
        let (most, held_out) = (ks.last().copied().unwrap_or(1), !sample.rows.is_empty());
        let run = sample.run().part(0, (1 << 19) / most);
        // The extra rows show ties with the k-th, which count as true, and make up for copies.
        let extra = most / 8 + if held_out { MAX_COPIES } else { 2 };
        let truth = scan::by_row(brief.tier, codes, run, Goal::Nearest(most + extra))?;
        let roster = Roster::numbered(codes.len());
        let scope = Scope::new(&roster, None);
        let parts = work::map(run.parts(64), |(first, part)| {
            let queries = codes.width().queries(part.bytes());
            let mut walk = Walk::new(cells, brief.tier, codes, &queries);
            let trial = |query: usize| {
                walk.turn_to(query);
                let (rows, distances) = truth.get(first + query).unwrap_or_default();
                let copies = if held_out {
                    copies(distances, most)
                } else {
                    Some(0)
                };
                let (telling, copies) = (copies.is_some(), copies.unwrap_or(0));
                let others = rows.iter().zip(distances).skip(copies);
                let home = |row: u64| {
                    cells
                        .cells
                        .partition_point(|cell| u64::from(cell.end) <= row)
                };
                let answers: Vec<(u32, u32)> = others
                    .map(|(&row, &distance)| (distance, walk.bearing.distances[home(row)]))
                    .collect();
                let outcome = |&k: &usize| {
                    let mut collector = Collector::new(&scope, Goal::Nearest(k + copies));
                    let mut start = walk.start(query, k, &mut collector);
                    let mut seen: Vec<u32> =
                        collector.rows().map(|(distance, _)| distance).collect();
                    seen.retain(|&distance| distance >= answers[0].0);
                    start.kth = Some(*seen.select_nth_unstable(k - 1).1);
                    let (true_kth, blend) = (answers[k - 1].0, blend(start).unwrap_or_default());
                    let needed = |centre: u32| {
                        if centre < start.seen {
                            i32::MIN
                        } else {
                            (UNIT * i64::from(centre) - blend) as i32
                        }
                    };
                    let answers = answers
                        .iter()
                        .take_while(|&&(distance, _)| distance <= true_kth);
                    let mut margins: Vec<i32> =
                        answers.map(|&(_, centre)| needed(centre)).collect();
                    margins.select_nth_unstable(k - 1);
                    margins.truncate(k);
                    Outcome {
                        start,
                        true_kth,
                        margins,
                    }
                };
                let each = ks.iter().map(outcome).collect();
                let distances = if first + query < COSTED {
                    walk.bearing.distances[..cells.cells.len()].to_vec()
                } else {
                    vec![]
                };
                let mut ranked: Vec<_> = distances
                    .iter()
                    .zip(&cells.cells)
                    .map(|(&d, cell)| (d, cell.len() as u32))
                    .collect();
                ranked.sort_unstable();
                ranked.iter_mut().fold(0, |before, (_, rows)| {
                    *rows += before;
                    *rows
                });
                Trial {
                    each,
                    telling,
                    distances,
                    ranked,
                }
            };
            Ok((0..part.len()).map(trial).collect::<Vec<_>>())
        })?;
        Ok(Self {
            trials: parts.into_iter().flatten().collect(),
            held_out,
        })
    }

    /// For each group of queries that must keep the recall: the least margin for each of the rising
    /// recalls, as far as they can be promised.
    ///
    /// Rows are easier than queries from elsewhere, even with their copies held out.
    /// So when they stand in for queries, the half with the furthest answers must keep it on its own.
    fn margins(&self, at: usize, k: usize, recalls: &[f64]) -> Vec<Vec<i32>> {
        let mut outcomes: Vec<&Outcome> = self
            .trials
            .iter()
            .filter(|trial| trial.telling)
            .map(|trial| &trial.each[at])
            .collect();
        let mut groups = vec![sweep(&outcomes, k, recalls)];
        if self.held_out {
            outcomes.sort_by_key(|outcome| outcome.true_kth);
            groups.push(sweep(&outcomes[outcomes.len() / 2..], k, recalls));
        }
        groups
    }

    fn mean(&self, load: impl Fn(&Trial) -> (usize, usize)) -> Load {
        let costed = &self.trials[..self.trials.len().min(COSTED)];
        let (rows, cells) = costed
            .iter()
            .map(load)
            .fold((0, 0), |sum, load| (sum.0 + load.0, sum.1 + load.1));
        Load {
            rows: rows as f32 / costed.len() as f32,
            cells: cells as f32 / costed.len() as f32,
        }
    }

    fn near_load(&self, at: usize, margin: i32) -> Load {
        self.mean(|trial| {
            let start = trial.each[at].start;
            let cutoff = cutoff(start, margin).unwrap_or(0).max(start.seen);
            let cells = trial
                .ranked
                .partition_point(|&(distance, _)| distance < cutoff);
            (
                trial.ranked[..cells]
                    .last()
                    .map_or(0, |&(_, rows)| rows as usize),
                cells,
            )
        })
    }

    fn exact_load(&self, cells: &Cells, limit: impl Fn(&Trial) -> u32) -> Load {
        let rings: &[[u32; RINGS]] = cells.rings.as_slice();
        self.mean(|trial| {
            let (limit, each) = (
                limit(trial),
                cells.cells.iter().zip(rings).zip(&trial.distances),
            );
            let rows =
                each.map(|((cell, rings), &distance)| cell.window(rings, distance, limit).len());
            rows.fold((0, 0), |sum, rows| {
                (sum.0 + rows, sum.1 + usize::from(rows > 0))
            })
        })
    }
}

/// How many of a row's nearest rows are itself and its near copies: those at distance 0, or before the
/// last wide gap in the rising distances. `None` if that leaves fewer than `most`, or if all may be copies.
fn copies(distances: &[u32], most: usize) -> Option<usize> {
    let ends = |&count: &usize| {
        let (last, next) = (distances[count - 1], distances[count]);
        next >= 2 * last + 4 || last == 0 && next > 0
    };
    (1..distances.len())
        .rfind(ends)
        .filter(|count| distances.len() - count >= most)
}

/// Widens the margin answer by answer, and notes where the floor passes each recall.
fn sweep(outcomes: &[&Outcome], k: usize, recalls: &[f64]) -> Vec<i32> {
    let (mut sample, mut found, mut events) = (RecallSample::default(), Vec::new(), Vec::new());
    let share = |found: usize| found as f64 / k as f64;
    for (query, outcome) in outcomes.iter().enumerate() {
        let later = outcome.margins.iter().filter(|&&margin| margin > i32::MIN);
        found.push(k - later.clone().count());
        events.extend(later.map(|&margin| (margin, query as u32)));
        sample.add(share(found[query]));
    }
    events.sort_unstable_by_key(|&(margin, _)| margin);
    let (mut margins, mut steps) = (Vec::new(), events.chunk_by(|a, b| a.0 == b.0));
    // Where the first cells are enough, a sample says nothing of the margin: stay just short of any need.
    let mut margin = events.first().map_or(0, |&(margin, _)| margin - 1);
    loop {
        margins.resize(
            recalls
                .partition_point(|&recall| recall <= sample.floor())
                .max(margins.len()),
            margin,
        );
        let Some(step) = steps.next() else {
            return margins;
        };
        for &(_, query) in step {
            let found = &mut found[query as usize];
            sample.raise(share(*found), share(*found + 1));
            *found += 1;
        }
        margin = step[0].0;
    }
}
