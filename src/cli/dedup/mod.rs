//! `nearbit dedup`: decides which rows to keep, and prints the verdicts or writes the kept rows.

mod documents;
mod indexed;
mod report;
mod verdicts;
mod write;

use super::args::{Dedup, Keep};
use super::load::{Opened, is_stdin};
use super::messages::Progress;
use crate::input::{Original, ReadOptions, Sheet};
use crate::support::{Result, invalid};
use verdicts::Verdicts;
use write::Destination;

pub(super) fn run(args: &Dedup) -> Result<()> {
    let base = &args.join.base;
    if is_stdin(base) && args.against.as_deref().is_some_and(is_stdin) {
        return Err(invalid!("BASE and --against cannot both be standard input"));
    }
    let destination = Destination::new(args)?;
    let mut options = args.join.reading.options();
    if let Some(column) = &args.text {
        options = documents::options(options, column);
        let original = Opened::new(base)?.original(options)?;
        let keep = prepare(args, &original, destination.as_ref())?;
        let verdicts = documents::decide(args, &original, keep)?;
        return finish(args, &verdicts, destination.as_ref().zip(Some(&original)));
    }
    let original = indexed_original(args, options)?;
    let keep = match &original {
        Some(original) => prepare(args, original, destination.as_ref())?,
        None => None,
    };
    let verdicts = indexed::decide(args, keep)?;
    match (&destination, &original) {
        (Some(destination), None) => {
            let counts = report::Counts::of(&verdicts);
            destination.save(verdicts.into_kept()?)?;
            counts.tell();
            Ok(())
        }
        _ => finish(args, &verdicts, destination.as_ref().zip(original.as_ref())),
    }
}

/// The data file of codes or vectors, if it must be read again for its other columns.
fn indexed_original(args: &Dedup, options: ReadOptions) -> Result<Option<Original>> {
    let base = &args.join.base;
    let flag = match (&args.keep, &args.output) {
        (None, None) => return Ok(None),
        (Some(_), _) => "--keep",
        _ => "--output",
    };
    if is_stdin(base) || base.exists() && !base.is_file() && !base.is_dir() {
        return Err(invalid!(
            "{flag}: found a pipe, expected a file that can be read twice"
        ));
    }
    let opened = Opened::new(base)?;
    match (opened.container()?, &args.keep) {
        (None, _) => opened.original(options).map(Some),
        (Some(_), None) => Ok(None),
        (Some(_), Some(_)) => Err(invalid!(
            "--keep: {} is a saved index, which has no columns",
            opened.name
        )),
    }
}

/// Refuses an output that cannot be written before the long work, and reads the column of `--keep`.
fn prepare(
    args: &Dedup,
    original: &Original,
    destination: Option<&Destination>,
) -> Result<Option<Vec<f64>>> {
    if let Some(destination) = destination {
        destination.check(original)?;
    }
    let read = |Keep { column, greatest }: &Keep| {
        Progress::during("ranking", || {
            Sheet::open(original)?.preferences(column, *greatest)
        })
    };
    args.keep.as_ref().map(read).transpose()
}

fn finish(
    args: &Dedup,
    verdicts: &dyn Verdicts,
    copy: Option<(&Destination, &Original)>,
) -> Result<()> {
    match (copy, args.print) {
        (Some((destination, original)), _) => destination.copy(original, verdicts)?,
        (None, Some(which)) => report::names(verdicts, which, args.null)?,
        (None, None) => report::table(verdicts, args.join.format)?,
    }
    report::Counts::of(verdicts).tell();
    Ok(())
}
