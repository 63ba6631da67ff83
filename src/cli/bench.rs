//! `nearbit bench`: the linear scan and the tuned plan, timed on the user's own files.

use std::ops::Range;
use std::time::{Duration, Instant};

use super::args::{Bench, Goal};
use super::base::{Base, Found};
use super::load::{self, Loaded};
use super::messages::{Progress, tell};
use super::output::{Field, Table};
use crate::input::{Rows, Shape, bad_file};
use crate::support::{Result, work};

/// A search is repeated until it has run for this long, and its best time counts.
const ENOUGH: Duration = Duration::from_millis(500);

/// The most queries that are timed.
const TIMED: usize = 10_000;

/// The most queries that are spared for tuning.
const TUNING_SAMPLE: usize = 2000;

/// With fewer queries than this, none can be spared for tuning.
const FEW: usize = 400;

pub(super) fn run(
    Bench {
        search: args,
        batch,
        memory,
    }: &Bench,
) -> Result<()> {
    let Loaded {
        mut base, queries, ..
    } = load::with_queries(
        [&args.base, &args.queries],
        args.goal,
        &args.reading,
        &args.query_reading,
    )?;
    if queries.is_empty() || base.len() == 0 {
        return Err(bad_file!(
            "found {} rows and {} queries, expected some of each",
            base.len(),
            queries.len()
        ));
    }
    if !base.plans().is_empty() {
        // Only an index that has never been tuned is sure to scan.
        let mut untuned = base.emptied();
        base.sorted_ids()?
            .chunks(1 << 14)
            .try_for_each(|ids| untuned.add(&base.rows(ids, None)?, 0, None))?;
        base = untuned;
    }
    // Recall is measured on queries that tuning has not seen.
    let spared = if queries.len() < FEW {
        0
    } else {
        TUNING_SAMPLE.min(queries.len() / 2)
    };
    let timed = spared..queries.len().min(spared + TIMED);
    let batch = batch.unwrap_or(TIMED);
    let (scan_time, truth) = time(
        &base,
        &queries,
        timed.clone(),
        batch,
        Goal {
            recall: 1.0,
            ..args.goal
        },
    )?;
    let start = Instant::now();
    let plan = base.tune(args.goal, Some((&queries, 0..spared)), *memory)?;
    let build_time = start.elapsed().as_secs_f64();
    let (plan_time, found) = time(&base, &queries, timed.clone(), batch, args.goal)?;

    let rows = base.len();
    let shape = base.shape();
    let threads = work::threads();
    let tier = crate::simd()?.name();
    tell(format_args!(
        "{rows} {shape}; {} queries timed; threads: {threads}; SIMD: {tier}",
        timed.len()
    ));
    plan.to_string().lines().for_each(tell);
    let stored = match shape {
        Shape::Codes(bits) => rows as u64 * bits.div_ceil(8) as u64,
        Shape::Vectors(dim) => rows as u64 * dim as u64 * 4,
    };
    let columns = [
        "method",
        "us_per_query",
        "speed_up",
        "recall",
        "build_seconds",
        "memory_bytes",
    ];
    let mut table = Table::new(args.format, columns);
    let tuned = format!("tuned: {}", plan.method());
    let recall = recall(
        &truth,
        &found,
        args.goal,
        matches!(shape, Shape::Vectors(_)),
    );
    for (method, seconds, recall, build, added) in [
        ("linear scan", scan_time, 1.0, 0.0, 0),
        (&*tuned, plan_time, recall, build_time, plan.memory()),
    ] {
        let [each, speed_up, recall, build] = [
            seconds * 1e6 / timed.len() as f64,
            scan_time / seconds,
            recall,
            build,
        ]
        .map(rounded);
        table.row([
            Field::Text(method),
            each,
            speed_up,
            recall,
            build,
            Field::Whole(stored + added),
        ])?;
    }
    table.flush()
}

/// To four significant digits.
fn rounded(figure: f64) -> Field<'static> {
    Field::Real(format!("{figure:.3e}").parse().unwrap_or(figure as f32))
}

/// The best time for all the queries in `range`, and the distances found for each.
fn time(
    base: &Base,
    queries: &Rows,
    range: Range<usize>,
    batch: usize,
    goal: Goal,
) -> Result<(f64, Vec<Vec<f64>>)> {
    let _progress = Progress::new("timing", None);
    let began = Instant::now();
    let mut best = f64::INFINITY;
    loop {
        let start = Instant::now();
        let search = |first: usize| {
            base.search(
                queries,
                first..range.end.min(first.saturating_add(batch)),
                goal,
                None,
            )
        };
        let found: Vec<Found> = range
            .clone()
            .step_by(batch)
            .map(search)
            .collect::<Result<_>>()?;
        best = best.min(start.elapsed().as_secs_f64().max(1e-9));
        if began.elapsed() >= ENOUGH {
            let each = |found: &Found| {
                (1..found.matches().0.len())
                    .map(|end| found.distances(end - 1))
                    .collect::<Vec<_>>()
            };
            return Ok((best, found.iter().flat_map(each).collect()));
        }
    }
}

/// The mean share of the true answers that were found. Reported distances are exact, so a match is
/// true if it is no further than the last true one.
fn recall(truth: &[Vec<f64>], found: &[Vec<f64>], goal: Goal, real: bool) -> f64 {
    let slack = if real && goal.radius().is_none() {
        1e-6
    } else {
        0.0
    };
    let share = |(truth, found): (&Vec<f64>, &Vec<f64>)| {
        let last = truth.last()?;
        let limit = last + slack * last.abs();
        Some(
            found
                .iter()
                .filter(|&&distance| distance <= limit)
                .count()
                .min(truth.len()) as f64
                / truth.len() as f64,
        )
    };
    let shares: Vec<_> = truth.iter().zip(found).filter_map(share).collect();
    if shares.is_empty() {
        1.0
    } else {
        shares.iter().sum::<f64>() / shares.len() as f64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tie_counts_as_true_and_a_query_with_no_answer_does_not_count() {
        let truth = [vec![1.0, 2.0], vec![1.0, 2.0], vec![]];
        let found = [vec![2.0, 2.0], vec![1.0, 3.0], vec![]];
        assert_eq!(
            recall(
                &truth,
                &found,
                Goal {
                    k: Some(2),
                    radius: None,
                    similarity: None,
                    recall: 0.5
                },
                false
            ),
            0.75
        );
    }
}
