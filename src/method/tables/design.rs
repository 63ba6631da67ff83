//! Chooses the tables for a radius, and measures the recall of probing less far.

use super::layout::{Layout, MAX_KEY_BITS, MAX_TABLES, Reach, Work};
use super::prices::{MAX_PROBES, Prices};
use super::structure::Tables;
use crate::collect::{Matches, Scope, Target, batch};
use crate::hash::partition::{BitStats, SAMPLE_ROWS};
use crate::kernel::{FAR, Run};
use crate::method::costs::codes::Costs;
use crate::method::goal::{BuildParams, Sample};
use crate::method::recall::RecallSample;
use crate::method::route::CodeBatch;
use crate::method::scan::codes as scan;
use crate::rows::Packed;
use crate::support::{Result, random, work};

/// How many of the layouts that the model likes best are tried, on how many rows and queries.
const TRIALS: usize = 3;
const TRIAL_ROWS: usize = 1 << 15;
const TRIAL_QUERIES: usize = 96;

/// With more true answers a query than this, no recall is measured and every search is exact.
const MAX_ANSWERS: usize = 2048;

/// The tables that answer the goal soonest within its budget, unless scanning is as quick.
pub(super) fn design(
    params: &BuildParams<'_>,
    codes: &Packed,
    radius: u32,
) -> Result<Option<Tables>> {
    if codes.len() == 0 {
        return Ok(None);
    }
    let samples = params.samples(codes)?;
    let truths = truths(params, codes, &samples, radius)?;
    let reach = Reach {
        radius,
        probed: truths
            .iter()
            .map(|truth| truth.safe_radius(params.goal.recall))
            .max()
            .unwrap_or(radius),
    };
    let Some(layout) = choose(params, codes, &samples[0], reach)? else {
        return Ok(None);
    };
    let mut tables = Tables::build(params.tier, layout, codes, reach)?;
    tables.calibrate(params, codes, &samples[0], &truths)?;
    Ok(Some(tables))
}

impl Tables {
    /// Tables of the same layout for other rows.
    pub(super) fn rebuild(&self, params: &BuildParams<'_>, codes: &Packed) -> Result<Self> {
        let samples = params.samples(codes)?;
        let radius = self.tuned.radius;
        let mut tables = Self::build(params.tier, self.layout.clone(), codes, self.tuned)?;
        tables.calibrate(
            params,
            codes,
            &samples[0],
            &truths(params, codes, &samples, radius)?,
        )?;
        Ok(tables)
    }

    fn calibrate(
        &mut self,
        params: &BuildParams<'_>,
        codes: &Packed,
        sample: &Sample,
        truths: &[Truth<'_>],
    ) -> Result<()> {
        let Reach {
            radius,
            probed: start,
        } = self.tuned;
        let step = (radius as usize).div_ceil(24).max(1);
        for probed in (0..=start)
            .rev()
            .step_by(step)
            .filter(|&probed| probed < radius && !truths.is_empty())
        {
            let floors = truths
                .iter()
                .map(|truth| truth.floor_with(params, self, codes, Reach { radius, probed }));
            let floor = floors
                .collect::<Result<Vec<_>>>()?
                .into_iter()
                .fold(1.0, f64::min);
            if floor < params.goal.recall / 2.0
                || self.layout.probes(Reach { radius, probed }) > MAX_PROBES
            {
                break;
            }
            self.floors.push([probed.into(), floor]);
        }
        self.tuned = self.reach(radius, params.goal.recall);
        self.typical = Work {
            probes: self.layout.probes(self.tuned),
            ..Work::default()
        };
        if self.typical.probes <= MAX_PROBES {
            self.typical = self
                .trial(
                    params,
                    sample.codes.run().part(0, TRIAL_QUERIES),
                    codes.len(),
                )
                .0;
        }
        Ok(())
    }

    /// The mean work of the queries that the tables would take if they had `rows` rows, and the
    /// mean share of the scan's time that all would take, the better of alone and in a large batch.
    fn trial(&self, params: &BuildParams<'_>, queries: Run<'_>, rows: usize) -> (Work, f64) {
        let costs = Costs::new(params.tier, queries.stride());
        let ceiling = if params.forced {
            f64::INFINITY
        } else {
            costs.scan(rows, 1)
        };
        let scale = rows as f64 / self.rows.max(1) as f64;
        let prices = |batch| Prices::new(&self.layout, costs, rows, batch);
        let mut batch = CodeBatch::new(self.layout.width().queries(queries.bytes()));
        let works = self.measure(params.tier, &mut batch, scale, prices(1), ceiling);
        let mut mean = Work {
            probes: self.layout.probes(self.tuned),
            ..Work::default()
        };
        let share = |batch: usize| {
            let prices = prices(batch);
            let scan = costs.scan(rows, batch);
            let each = works
                .iter()
                .map(|work| work.map_or(1.0, |work| (prices.of(work) / scan).min(1.0)));
            each.sum::<f64>() / works.len().max(1) as f64
        };
        let share = 0.9 * share(1).min(share(scan::CHUNKS.most)) + 0.1 * share(scan::CHUNKS.most);
        // Heavy queries go to the scan one by one, so they must not make the tables look dear for
        // all.
        let mut taken: Vec<Work> = works.into_iter().flatten().collect();
        taken.sort_by(|a, b| a.candidates.total_cmp(&b.candidates));
        taken.truncate((3 * taken.len()).div_ceil(4));
        for work in &taken {
            mean.postings += work.postings / taken.len() as f64;
            mean.candidates += work.candidates / taken.len() as f64;
        }
        (mean, share)
    }
}

/// Ranks layouts by the model, and tries the best few on a part of the rows.
fn choose(
    params: &BuildParams<'_>,
    codes: &Packed,
    sample: &Sample,
    reach: Reach,
) -> Result<Option<Layout>> {
    let width = codes.width();
    let rows = codes.len();
    let costs = Costs::new(params.tier, width.bytes());
    let queries = sample.codes.run().part(0, TRIAL_QUERIES);
    let own = &sample.rows[..sample.rows.len().min(TRIAL_QUERIES)];
    let picked = random::sample(rows, TRIAL_ROWS.min((8 << 20) / width.bytes()), 2)
        .into_iter()
        .map(|row| row as u32);
    let picked: Vec<u32> = picked
        .filter(|row| rows < 4 * TRIAL_QUERIES || !own.contains(row))
        .collect();
    let part = codes.select(&picked)?;
    let stats = BitStats::measure(part.run().part(0, SAMPLE_ROWS).bytes(), width.bits());
    let useful = stats.partition(1)[0].len();
    let size = rows.ilog2() + 1;
    let shares = reach.probed as usize + 1;
    let affordable = (params.budget / (7 * rows as u64 + 72)).min(MAX_TABLES as u64) as usize;
    let by_radius = (1..=4).map(|share| shares.div_ceil(share));
    let by_width = [0, 2, 4, 6, 8].map(|spare| useful / size.saturating_sub(spare).max(1) as usize);
    let mut counts: Vec<usize> = by_radius
        .chain(by_width)
        .map(|n| n.min(shares).min(useful).min(affordable).max(1))
        .collect();
    counts.sort_unstable();
    counts.dedup();
    let mut ranked = Vec::new();
    for count in counts {
        work::check()?;
        let blocks = stats.partition(count);
        let layouts = [1, 3, 5].map(|spare| {
            Layout::new(
                width,
                &stats,
                &blocks,
                size.saturating_sub(spare).clamp(1, MAX_KEY_BITS),
            )
        });
        let fitting = layouts
            .into_iter()
            .filter(|layout| layout.memory(rows) <= params.budget);
        let priced = fitting.map(|layout| {
            let cost = Prices::new(&layout, costs, rows, scan::CHUNKS.most)
                .of(layout.predict(&stats, rows, reach));
            (cost * thrift(&layout, rows), layout)
        });
        ranked.extend(priced.min_by(|a, b| a.0.total_cmp(&b.0)));
    }
    ranked.retain(|(cost, _)| {
        *cost
            < if params.forced {
                f64::INFINITY
            } else {
                2.0 * costs.scan(rows, 1)
            }
    });
    ranked.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut best: Option<(f64, Layout)> = None;
    for (_, layout) in ranked.into_iter().take(TRIALS) {
        let trial = Tables::build(params.tier, layout, &part, reach)?;
        let share = trial.trial(params, queries, rows).1;
        let score = share * thrift(&trial.layout, rows);
        if (share < 0.9 || params.forced) && best.as_ref().is_none_or(|(best, _)| score < *best) {
            best = Some((score, trial.layout));
        }
    }
    Ok(best.map(|(_, layout)| layout))
}

/// A mild penalty for memory: twice as much must buy about a tenth more speed.
fn thrift(layout: &Layout, rows: usize) -> f64 {
    libm::pow(layout.memory(rows) as f64, 0.15) / libm::pow(6.0 * rows as f64, 0.15)
}

/// A sample's exact answers, by row.
struct Truth<'a> {
    sample: &'a Sample,
    radius: u32,
    answers: Matches,
}

/// The truth for every sample, or for none if the goal is exact or the answers are too many. Rows
/// alone vouch for nothing: their answers are mostly near copies, which any reach finds.
fn truths<'a>(
    params: &BuildParams<'_>,
    codes: &Packed,
    samples: &'a [Sample],
    radius: u32,
) -> Result<Vec<Truth<'a>>> {
    let mut truths = Vec::new();
    for sample in samples
        .iter()
        .filter(|_| params.goal.recall < 1.0 && samples[0].rows.is_empty())
    {
        let nearest = scan::by_row(
            params.tier,
            codes,
            sample.codes.run().part(0, 32),
            Target::Nearest(MAX_ANSWERS),
        )?;
        if nearest
            .iter()
            .filter(|(_, found)| found.get(MAX_ANSWERS - 1).is_some_and(|&d| d <= radius))
            .count()
            > 1
        {
            return Ok(Vec::new());
        }
        let answers = scan::by_row(
            params.tier,
            codes,
            sample.codes.run(),
            Target::Within(radius),
        )?;
        truths.push(Truth {
            sample,
            radius,
            answers,
        });
    }
    Ok(truths)
}

impl Truth<'_> {
    /// The floor if each query found this many of its answers. A held-out row does not count
    /// itself.
    fn floor(&self, found: impl Iterator<Item = usize>) -> f64 {
        let itself = usize::from(!self.sample.rows.is_empty());
        let mut sample = RecallSample::default();
        let mut found_in_all = 0;
        let mut true_in_all = 0;
        for (found, (truth, _)) in found
            .zip(self.answers.iter())
            .filter(|(_, (truth, _))| truth.len() > itself)
        {
            let found = found.saturating_sub(itself);
            let truth = truth.len() - itself;
            sample.add(found as f64 / truth as f64);
            (found_in_all, true_in_all) = (found_in_all + found, true_in_all + truth);
        }
        // Recall over all answers weighs crowded queries more, and must hold too.
        sample
            .floor()
            .min(sample.floor() - sample.mean() + found_in_all as f64 / true_in_all.max(1) as f64)
    }

    /// The least radius within which lie enough of the answers: exact probing there keeps the
    /// recall.
    fn safe_radius(&self, recall: f64) -> u32 {
        let enough = |radius: &u32| {
            self.floor(
                self.answers
                    .iter()
                    .map(|(_, found)| found.partition_point(|d| d <= radius)),
            ) >= recall
        };
        (0..self.radius)
            .rev()
            .take_while(enough)
            .last()
            .unwrap_or(self.radius)
    }

    fn floor_with(
        &self,
        params: &BuildParams<'_>,
        tables: &Tables,
        codes: &Packed,
        reach: Reach,
    ) -> Result<f64> {
        if tables.layout.probes(reach) > MAX_PROBES {
            return Ok(0.0);
        }
        let run = self.sample.codes.run();
        let scope = Scope::numbered(codes.len(), FAR);
        let found = batch::answer(
            &scope,
            Target::Within(self.radius),
            run.len(),
            scan::CHUNKS,
            |range, collectors| {
                let run = run.part(range.start, range.len());
                let mut batch = CodeBatch::new(codes.width().queries(run.bytes()));
                tables
                    .probe(
                        params.tier,
                        codes,
                        &mut batch,
                        reach,
                        f64::INFINITY,
                        collectors,
                    )
                    .map(drop)
            },
        )?;
        Ok(self.floor(found.iter().map(|(rows, _)| rows.len())))
    }
}
