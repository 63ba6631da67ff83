//! `nearbit search`.

use std::ops::Range;
use std::sync::mpsc;
use std::thread;

use super::args::{Filtered, Goal, Measure, NameKind, Search};
use super::base::{Base, Found};
use super::load::{self, Loaded};
use super::messages::{Progress, tell};
use super::names::{self, List, Named};
use super::namesakes::{self, Printed};
use super::output::{Field, Table};
use crate::input::{Rows, Shape};
use crate::method::Searchable;
use crate::rows::Filter;
use crate::space::Floats;
use crate::support::{ErrorKind, Result, invalid, work};

/// About how many matches are held at a time.
const MATCHES: usize = 1 << 20;

/// The most queries searched in one call. Larger batches are no faster, and delay the first line.
const BATCH: usize = 1 << 13;

pub(super) fn run(
    Filtered {
        allow,
        allow_encoding,
        search: args,
    }: &Filtered,
) -> Result<()> {
    let allow = allow.as_deref();
    let Search { goal, reading, .. } = args;
    if allow.is_some_and(load::is_stdin)
        && (load::is_stdin(&args.base) || load::is_stdin(&args.queries))
    {
        return Err(invalid!(
            "--allow: found -, expected a file, because standard input is already in use"
        ));
    }
    let list = allow
        .map(|path| List::allowed(path, allow_encoding.as_deref()))
        .transpose()?;
    let Loaded {
        mut base,
        queries,
        saved,
    } = load::with_queries(
        [&args.base, &args.queries],
        *goal,
        reading,
        &args.query_reading,
    )?;
    let allowed = list.map(|list| {
        let kind = reading.no_labels.then_some(NameKind::Number);
        let Named { ids, absent, ambiguous } = names::find(&base, &list.names().collect::<Vec<_>>(), kind);
        if let Some(name) = ambiguous {
            tell(format_args!("note: \"{name}\" is the label of one row and the number of another; both are allowed"));
        }
        names::tell_absent(&absent);
        if ids.is_empty() {
            tell("note: --allow names no row, so nothing can match");
        }
        ids
    });
    let filter = allowed.as_deref().map(Filter::only).transpose()?;
    let allow = filter.as_ref();
    // Tuning takes in every row, and a scan only those that are allowed.
    let share = allowed.map_or(1.0, |ids| ids.len() as f64 / base.len().max(1) as f64);
    if !saved && tuning_pays(&base, (queries.len() as f64 * share) as usize, *goal) {
        let memory = match base.shape() {
            Shape::Vectors(_) => Floats::memory_for_once(base.len(), queries.len()),
            _ => None,
        };
        match base.tune(*goal, Some((&queries, 0..queries.len())), memory) {
            Ok(plan) => tell(format_args!(
                "tuned for {} queries: {}",
                queries.len(),
                plan.method()
            )),
            // The scan needs no memory, and gives the same answers or better.
            Err(error) if error.kind() == ErrorKind::TooLarge => {}
            Err(error) => return Err(error),
        }
    }
    let base = &base;
    let queries = &queries;
    let labels = !reading.no_labels;
    let mut table = Table::new(args.format, ["query", "match", "distance"]);
    let mut printed = Printed::default();
    let mut numbers = queries.numbers();
    let mut print = |(range, found): (Range<usize>, Found)| {
        let (lims, ids) = found.matches();
        printed.extend(ids);
        for ((query, lims), number) in range.zip(lims.windows(2)).zip(&mut numbers) {
            let query = Field::name(queries.label(query), number);
            (lims[0]..lims[1]).try_for_each(|at| {
                table.row([query, base.name(ids[at], labels), found.distance(at)])
            })?;
        }
        table.flush()
    };
    if work::threads() == 1 || queries.len() <= 1 {
        for_each_batch(base, queries, *goal, allow, &mut print)?;
    } else {
        // One batch is printed while the next is searched.
        thread::scope(|scope| {
            let (sender, receiver) = mpsc::sync_channel(1);
            let printer = scope.spawn(move || receiver.into_iter().try_for_each(print));
            // If the printer has stopped, its own error is the one to report.
            let stopped = |_| crate::input::bad_file!("printing has stopped");
            let searched = for_each_batch(base, queries, *goal, allow, |batch| {
                sender.send(batch).map_err(stopped)
            });
            drop(sender);
            printer
                .join()
                .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
                .and(searched)
        })?;
    }
    table.flush()?;
    if labels {
        printed.tell(&load::name_of(&args.base), base)?;
    }
    namesakes::tell_queries(&load::name_of(&args.queries), queries)
}

/// Whether tuning is likely to take less time than it saves.
///
/// Tuning and scanning both take time in proportion to the rows and their width, so the answer is a
/// number of queries. It does not depend on a clock, so that a run repeats.
fn tuning_pays(base: &Base, queries: usize, goal: Goal) -> bool {
    let needed = match (base.shape(), goal.radius()) {
        // The planes that each batch would make are made once.
        _ if base.measure() == Measure::Jaccard => 2_000,
        (Shape::Vectors(_), _) if goal.recall == 1.0 => return false,
        (Shape::Vectors(_), _) => 5_000,
        (Shape::Codes(bits), Some(radius)) if radius * 8.0 <= bits as f64 => 5_000,
        (Shape::Codes(_), _) if goal.recall < 1.0 => 15_000,
        (Shape::Codes(_), _) => 30_000,
    };
    base.len() >= 20_000 && queries >= needed
}

/// Searches batches that are large enough to be fast, and small enough for their matches to fit.
fn for_each_batch(
    base: &Base,
    queries: &Rows,
    goal: Goal,
    allow: Option<&Filter>,
    mut take: impl FnMut((Range<usize>, Found)) -> Result<()>,
) -> Result<()> {
    let progress = Progress::new("searching", Some(queries.len() as u64));
    // Until a radius has been tried, every row might match.
    let most = if goal.k.is_none() && goal.radius().is_some() {
        base.len() / 16
    } else {
        goal.k().min(base.len())
    };
    let mut start = 0;
    let mut size = (MATCHES / most.max(1)).clamp(1, BATCH / 8);
    while start < queries.len() {
        let range = start..queries.len().min(start + size);
        let found = match base.search(queries, range.clone(), goal, allow) {
            Err(error) if error.kind() == ErrorKind::TooLarge && range.len() > 1 => {
                size = range.len().div_ceil(16);
                continue;
            }
            found => found?,
        };
        let each = found.matches().1.len().div_ceil(range.len()).max(1);
        (start, size) = (range.end, (MATCHES / each).clamp(1, BATCH.min(size * 8)));
        progress.advance(range.len());
        take((range, found))?;
    }
    Ok(())
}
