//! Measures, on sample queries, how far to look for each k and recall, and what that costs.

use super::heads::{HeadScan, Heads};
use super::price::Prices;
use super::scout::Scout;
use super::settings::{Calibration, Setting, Start, UNIT, blend, cutoff};
use super::structure::{Cells, Load};
use crate::collect::{Collector, Scope, Target};
use crate::kernel::{FAR, Queries, Query, gather, padded, rows};
use crate::method::goal::{BuildParams, MAX_COPIES, Sample};
use crate::method::recall::RecallSample;
use crate::method::scan::codes as scan;
use crate::rows::Packed;
use crate::support::{Result, Tier, work};

/// Every k up to this is calibrated, and the tuned one up to [`MAX_K`]. Larger ones are exact.
const USUAL_K: usize = 128;
const MAX_K: usize = 2048;

/// The queries on which costs are measured.
const COSTED: usize = 48;

/// Heads are tried on one cell in this many.
const TRIED_SHARE: usize = 8;

/// The slacks that are tried: those that reach these percentages of the true answers' hubs.
const SLACKS: [usize; 7] = [30, 50, 65, 80, 90, 95, 98];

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
        let costed = &trials[0];
        let goal = ks.partition_point(|&k| k < tuned);
        let slack = match ks.get(goal) {
            Some(&k) => costed.best_slack(params, cells, goal, k),
            None => 0,
        };
        let loads = costed.loads(cells, slack);
        let mut settings = Vec::new();
        for (at, &k) in ks.iter().enumerate() {
            work::check()?;
            let margins: Vec<Vec<i32>> = trials
                .iter()
                .flat_map(|trials| trials.margins(at, k, slack, &recalls))
                .collect();
            let furthest = trials
                .iter()
                .map(|trials| trials.furthest(at))
                .max()
                .unwrap_or(0);
            for (level, &recall) in recalls.iter().enumerate() {
                let widest = margins
                    .iter()
                    .try_fold(i32::MIN, |widest, own| Some(widest.max(*own.get(level)?)));
                let Some(margin) = widest else { break };
                settings.push(Setting {
                    recall,
                    k: k as u32,
                    margin,
                    furthest,
                    load: costed.near_load(&loads, at, margin),
                });
            }
            let load = costed.exact_load(params.tier, cells, |trial| trial.each[at].true_kth + 1);
            settings.push(Setting {
                recall: 1.0,
                k: k as u32,
                margin: 0,
                furthest: 0,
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
            furthest: 0,
            load: costed.exact_load(params.tier, cells, |_| k + 1),
        };
        Ok(Self {
            settings,
            radii: radii.into_iter().map(at).collect(),
            slack,
        })
    }
}

/// The share of the rows that an exact search would read which pass their heads.
pub(super) fn passing(
    params: &BuildParams<'_>,
    cells: &Cells,
    heads: &Heads,
    codes: &Packed,
) -> Result<f64> {
    let tier = params.tier;
    let sample = &params.samples(codes)?[0];
    let run = sample.codes.run().part(0, COSTED);
    let radii: Vec<u32> = match params.goal.target {
        Target::Within(radius) => vec![radius; run.len()],
        Target::Nearest(k) => {
            let k = k.min(MAX_K) + usize::from(!sample.rows.is_empty());
            let truth = scan::by_row(tier, codes, run, Target::Nearest(k))?;
            let each = truth.iter().map(|(_, distances)| distances.last());
            each.map(|kth| kth.copied().unwrap_or(0)).collect()
        }
    };
    let queries = codes.width().queries(run.bytes());
    let scope = Scope::numbered(codes.len(), FAR);
    let mut added = 1;
    let mut passed = 0;
    for (number, radius) in radii.into_iter().enumerate() {
        let query = queries.get(number);
        let mut scan = HeadScan::new(tier, heads, codes.run(), query);
        let mut collector = Collector::new(&scope, Target::Within(radius));
        // Each query tries its own share of the cells.
        let tried = (number % TRIED_SHARE..cells.len()).step_by(TRIED_SHARE);
        for cell in tried.filter(|&cell| !cells.is_heap(cell)) {
            let centre = cells.centres.codes().row(cell);
            let distance = gather::distance(tier, query.bytes(), centre);
            scan.measure_tails(cell..cell + 1);
            let window = cells.rings[cell].window(cells.rows_of(cell), distance, collector.limit());
            scan.add(0, window, &mut collector);
        }
        scan.finish(&mut collector);
        added += scan.added;
        passed += scan.passed;
    }
    Ok(passed as f64 / added as f64)
}

/// A query's distances from one of its nearest rows, from that row's centre, and from its hub.
#[derive(Clone, Copy)]
struct Answer {
    row: u32,
    centre: u32,
    hub: u32,
}

/// What one sample query showed for one k.
struct Outcome {
    start: Start,
    true_kth: u32,
}

/// What one sample query showed.
struct Trial {
    /// Its nearest rows, in order.
    answers: Vec<Answer>,
    each: Vec<Outcome>,
    /// False for a row with so many copies that it shows nothing of other queries.
    telling: bool,
}

impl Trial {
    /// The margins at which it finds each of k true answers: `i32::MIN` for one in its first cells.
    fn margins(&self, at: usize, k: usize, slack: i32) -> Vec<i32> {
        let Outcome { start, true_kth } = self.each[at];
        let blend = blend(start).unwrap_or_default();
        let margin = |distance: u32| (UNIT * i64::from(distance) - blend) as i32;
        let needed = |answer: &Answer| {
            if answer.hub >= start.opened {
                margin(answer.centre.max(less_slack(answer.hub, slack)))
            } else if answer.centre >= start.seen {
                margin(answer.centre)
            } else {
                i32::MIN
            }
        };
        let answers = self.answers.iter();
        let answers = answers.take_while(|answer| answer.row <= true_kth);
        let mut margins: Vec<i32> = answers.map(needed).collect();
        margins.select_nth_unstable(k - 1);
        margins.truncate(k);
        margins
    }
}

/// The cutoff above which a hub at this distance is opened.
fn less_slack(hub: u32, slack: i32) -> u32 {
    hub.saturating_add_signed(-slack)
}

struct Trials {
    trials: Vec<Trial>,
    held_out: bool,
    /// The first few queries, and each one's distances from all the hubs and from all the centres.
    costed: Queries,
    distances: Vec<[Vec<u32>; 2]>,
}

impl Trials {
    fn run(
        params: &BuildParams<'_>,
        cells: &Cells,
        codes: &Packed,
        sample: &Sample,
        ks: &[usize],
    ) -> Result<Self> {
        let tier = params.tier;
        let (most, held_out) = (ks.last().copied().unwrap_or(1), !sample.rows.is_empty());
        let run = sample.codes.run().part(0, (1 << 19) / most);
        // The extra rows show ties with the k-th, which count as true, and make up for copies.
        let extra = most / 8 + if held_out { MAX_COPIES } else { 2 };
        let truth = scan::by_row(params.tier, codes, run, Target::Nearest(most + extra))?;
        let scope = Scope::numbered(codes.len(), FAR);
        let parts = work::map(run.parts(64), |(first, part)| {
            let queries = codes.width().queries(part.bytes());
            let mut scout = Scout::new(cells, tier, codes);
            let trial = |query: usize| {
                let code = queries.get(query);
                let (rows, distances) = truth.get(first + query).unwrap_or_default();
                let copies = if held_out {
                    copies(distances, most)
                } else {
                    Some(0)
                };
                let (telling, copies) = (copies.is_some(), copies.unwrap_or(0));
                let others = rows.iter().zip(distances).skip(copies);
                let answer = |(&row, &distance): (&u64, &u32)| {
                    let home = cells.home(row as usize);
                    Answer {
                        row: distance,
                        centre: gather::distance(
                            tier,
                            code.bytes(),
                            cells.centres.codes().row(home),
                        ),
                        hub: cells.centres.hub_distance(tier, code.bytes(), home),
                    }
                };
                let answers: Vec<Answer> = others.map(answer).collect();
                let outcome = |&k: &usize| {
                    let mut collector = Collector::new(&scope, Target::Nearest(k + copies));
                    scout.aim(code, k);
                    let mut start = scout.start(code, k, usize::MAX, &mut collector);
                    let mut seen: Vec<u32> =
                        collector.rows().map(|(distance, _)| distance).collect();
                    seen.retain(|&distance| distance >= answers[0].row);
                    start.kth = Some(*seen.select_nth_unstable(k - 1).1);
                    Outcome {
                        start,
                        true_kth: answers[k - 1].row,
                    }
                };
                Trial {
                    each: ks.iter().map(outcome).collect(),
                    answers,
                    telling,
                }
            };
            Ok((0..part.len()).map(trial).collect::<Vec<_>>())
        })?;
        let costed = codes.width().queries(run.part(0, COSTED).bytes());
        let measure = |query: Query<'_>, codes: &Packed| {
            let mut distances = vec![0; padded(codes.len())];
            rows::distances(tier, query, codes.run(), &mut distances);
            distances
        };
        let levels = [cells.centres.hubs(), cells.centres.codes()];
        let distances = (0..costed.len())
            .map(|query| levels.map(|codes| measure(costed.get(query), codes)))
            .collect();
        Ok(Self {
            trials: parts.into_iter().flatten().collect(),
            costed,
            distances,
            held_out,
        })
    }

    /// For each group of queries that must keep the recall: the least margin for each of the rising
    /// recalls, as far as they can be promised.
    ///
    /// Rows are easier than queries from elsewhere, even with their copies held out.
    /// So when they stand in for queries, the half with the furthest answers must keep it on its
    /// own.
    fn margins(&self, at: usize, k: usize, slack: i32, recalls: &[f64]) -> Vec<Vec<i32>> {
        let mut trials: Vec<&Trial> = self.telling().collect();
        trials.sort_by_key(|trial| trial.each[at].true_kth);
        let needs: Vec<_> = trials
            .iter()
            .map(|trial| trial.margins(at, k, slack))
            .collect();
        let mut groups = vec![sweep(&needs, k, recalls)];
        if self.held_out {
            groups.push(sweep(&needs[needs.len() / 2..], k, recalls));
        }
        groups
    }

    fn telling(&self) -> impl Iterator<Item = &Trial> {
        self.trials.iter().filter(|trial| trial.telling)
    }

    /// The greatest k-th distance, in its first cells, at which a query counts as like these.
    ///
    /// Rows that stand in for queries can have more near copies than were held out. Then nearly all
    /// are easy, and a wide gap parts them from a query that has no copies.
    fn furthest(&self, at: usize) -> u32 {
        let kths = self.telling().filter_map(|trial| trial.each[at].start.kth);
        let mut kths: Vec<u32> = kths.collect();
        kths.sort_unstable();
        let Some(&greatest) = kths.last() else {
            return 0;
        };
        let furthest = greatest + greatest / 8 + 1;
        if self.held_out {
            furthest.min(beyond_a_gap(kths[kths.len() * 3 / 4]))
        } else {
            furthest
        }
    }

    /// The slack with which the goal costs least. A wide one opens many hubs, and a narrow one
    /// needs a wide margin to make up for the cells that it hides.
    fn best_slack(&self, params: &BuildParams<'_>, cells: &Cells, at: usize, k: usize) -> i32 {
        if cells.centres.hubs().len() == 1 {
            return cells.centres.codes().width().bits() as i32;
        }
        let answers = self.trials.iter().flat_map(|trial| &trial.answers[..k]);
        let mut gaps: Vec<i32> = answers
            .map(|answer| answer.hub as i32 - answer.centre as i32)
            .collect();
        gaps.sort_unstable();
        let prices = Prices::new(params.tier, cells);
        let recall = params.goal.recall.min(0.99);
        let price = |slack: i32| {
            let groups = self.margins(at, k, slack, &[recall]);
            let margin = groups.iter().flatten().max()?;
            let load = self.near_load(&self.loads(cells, slack), at, *margin);
            Some((prices.near(load, 1) as u64, slack))
        };
        let slacks = SLACKS.map(|percent| gaps[gaps.len() * percent / 100]);
        let best = slacks.into_iter().filter_map(price).min();
        best.map_or(slacks[SLACKS.len() - 1], |(_, slack)| slack)
    }

    /// For each costed query, the load at each cutoff from 0 to the width.
    fn loads(&self, cells: &Cells, slack: i32) -> Vec<Vec<Load>> {
        let centres = &cells.centres;
        let bits = centres.codes().width().bits();
        let by_cutoff = |[to_hubs, to_centres]: &[Vec<u32>; 2]| {
            let mut loads = vec![Load::default(); bits + 1];
            let after = |distance: u32| bits.min(distance as usize + 1);
            loads[0].centres = centres.hubs().len() as f32;
            for (hub, &distance) in to_hubs[..centres.hubs().len()].iter().enumerate() {
                let distance = less_slack(distance, slack);
                loads[after(distance)].centres += centres.of_hub(hub).len() as f32;
                for cell in centres.of_hub(hub) {
                    let load = &mut loads[after(distance.max(to_centres[cell]))];
                    load.rows += cells.rows_to_read(cell) as f32;
                    load.cells += 1.0;
                }
            }
            for cutoff in 1..=bits {
                loads[cutoff] = loads[cutoff] + loads[cutoff - 1];
            }
            loads
        };
        self.distances.iter().map(by_cutoff).collect()
    }

    fn near_load(&self, loads: &[Vec<Load>], at: usize, margin: i32) -> Load {
        Load::mean(self.trials.iter().zip(loads).map(|(trial, loads)| {
            let start = trial.each[at].start;
            let cutoff = cutoff(start, margin).unwrap_or(0).max(start.seen);
            loads[(cutoff as usize).min(loads.len() - 1)]
        }))
    }

    fn exact_load(&self, tier: Tier, cells: &Cells, limit: impl Fn(&Trial) -> u32) -> Load {
        let reach =
            |query: usize| cells.reach(tier, self.costed.get(query), limit(&self.trials[query]));
        Load::mean((0..self.costed.len()).map(reach))
    }
}

/// The least distance that a wide gap parts from this one.
fn beyond_a_gap(distance: u32) -> u32 {
    2 * distance + 4
}

/// How many of a row's nearest rows are itself and its near copies: those at distance 0, or before
/// the last wide gap in the rising distances. `None` if that leaves fewer than `most`, or if all
/// may be copies.
fn copies(distances: &[u32], most: usize) -> Option<usize> {
    let ends = |&count: &usize| {
        let (last, next) = (distances[count - 1], distances[count]);
        next >= beyond_a_gap(last) || last == 0 && next > 0
    };
    (1..distances.len())
        .rfind(ends)
        .filter(|count| distances.len() - count >= most)
}

/// Widens the margin answer by answer, and notes where the floor passes each recall.
fn sweep(needs: &[Vec<i32>], k: usize, recalls: &[f64]) -> Vec<i32> {
    let (mut sample, mut found, mut events) = (RecallSample::default(), Vec::new(), Vec::new());
    let share = |found: usize| found as f64 / k as f64;
    for (query, margins) in needs.iter().enumerate() {
        let later = margins.iter().filter(|&&margin| margin > i32::MIN);
        found.push(k - later.clone().count());
        events.extend(later.map(|&margin| (margin, query as u32)));
        sample.add(share(found[query]));
    }
    events.sort_unstable_by_key(|&(margin, _)| margin);
    let (mut margins, mut steps) = (Vec::new(), events.chunk_by(|a, b| a.0 == b.0));
    // Where the first cells are enough, a sample says nothing of the margin: stay just short of any
    // need.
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
