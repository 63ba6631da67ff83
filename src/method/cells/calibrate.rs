//! Measures, on sample queries, how far to look for each k and recall, and what that costs.

use super::settings::{Calibration, Load, Setting, Start, UNIT, blend, cutoff};
use super::structure::{Cells, RINGS};
use super::walk::Walk;
use crate::collect::{Collector, Scope, Target};
use crate::kernel::FAR;
use crate::method::goal::{BuildParams, MAX_COPIES, Sample};
use crate::method::recall::RecallSample;
use crate::method::scan::codes as scan;
use crate::rows::Packed;
use crate::support::{Result, work};

/// Every k up to this is calibrated, and the tuned one up to [`MAX_K`]. Larger ones are exact.
const USUAL_K: usize = 128;
const MAX_K: usize = 2048;

/// The queries on which costs are measured.
const COSTED: usize = 48;

impl Calibration {
    pub(super) fn measure(params: &BuildParams<'_>, cells: &Cells, codes: &Packed) -> Result<Self> {
        let tuned = if let Target::Nearest(k) = params.goal.target {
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
        recalls.extend(Some(params.goal.recall).filter(|&recall| recall < 1.0));
        recalls.sort_by(f64::total_cmp);
        recalls.dedup();

        let samples = params.samples(codes)?;
        let trials = samples
            .iter()
            .map(|sample| Trials::run(params, cells, codes, sample, &ks));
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
        radii.extend(if let Target::Within(radius) = params.goal.target {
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
        params: &BuildParams<'_>,
        cells: &Cells,
        codes: &Packed,
        sample: &Sample,
        ks: &[usize],
    ) -> Result<Self> {
        let (most, held_out) = (ks.last().copied().unwrap_or(1), !sample.rows.is_empty());
        let run = sample.codes.run().part(0, (1 << 19) / most);
        // The extra rows show ties with the k-th, which count as true, and make up for copies.
        let extra = most / 8 + if held_out { MAX_COPIES } else { 2 };
        let truth = scan::by_row(params.tier, codes, run, Target::Nearest(most + extra))?;
        let scope = Scope::numbered(codes.len(), FAR);
        let parts = work::map(run.parts(64), |(first, part)| {
            let queries = codes.width().queries(part.bytes());
            let mut walk = Walk::new(cells, params.tier, codes, &queries);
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
                    let mut collector = Collector::new(&scope, Target::Nearest(k + copies));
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
