//! `nearbit build`, `add` and `remove`: the commands that write an index.

use std::path::Path;

use super::args::{Add, Build, Reading as Flags, Remove};
use super::base::Base;
use super::load::{self, Input, Loaded, Opened};
use super::messages::{count, tell};
use super::names::{self, List, Named};
use super::namesakes;
use crate::engine::{Attachment, Edit};
use crate::input::ReadOptions;
use crate::rows::{HexSource, OnConflict};
use crate::store::{Busy, Lock};
use crate::support::{Result, invalid};

fn check_is_file(path: &Path) -> Result<()> {
    if load::is_stdin(path) {
        return Err(invalid!(
            "an index is saved as a file, not to - (write ./- for a file of that name)"
        ));
    }
    Ok(())
}

fn tell_waiting(path: &Path) {
    let name = path.display();
    tell(format_args!(
        "waiting for another command or program to finish with {name}"
    ));
}

/// Takes this process's turn to replace the index at `path`. With no file there is no change to
/// lose.
fn lock(path: &Path) -> Result<Option<Lock>> {
    check_is_file(path)?;
    let acquire = || Lock::acquire(path, Busy::Wait(&|| tell_waiting(path)));
    path.is_file().then(acquire).transpose()
}

/// Takes this process's turn to append to the index at `path`, and reads it.
fn open_to_change(path: &Path) -> Result<(Base, Attachment)> {
    check_is_file(path)?;
    let (container, file) = Attachment::open(path, true, Some(Busy::Wait(&|| tell_waiting(path))))?;
    // Rows that were added to a damaged file could never be saved again.
    container.verify_sections()?;
    Ok((Base::read(&container)?, file))
}

/// Refuses `--no-labels` for rows that have come with theirs from a saved index.
fn check_labels(rows: &Base, flags: &Flags) -> Result<()> {
    match flags.no_labels && rows.has_labels() {
        true => Err(invalid!(
            "--no-labels: the rows of a saved index keep their labels; give it when you search"
        )),
        false => Ok(()),
    }
}

pub(super) fn build(args: &Build) -> Result<()> {
    let Build { output, goal, .. } = args;
    let mut flags = args.reading.clone();
    flags.store = args.store;
    let flags = &flags;
    args.queries
        .iter()
        .try_for_each(|queries| load::check_distinct(output, queries))?;
    let in_place = load::check_distinct(output, &args.base).err();
    // An index that is tuned in place is locked from before it is read, or a change could be lost.
    let early_lock = match in_place {
        Some(error) if Opened::new(output)?.container()?.is_none() => return Err(error),
        Some(_) => Some(lock(output)?),
        None => None,
    };
    let (mut base, queries) = match &args.queries {
        Some(queries) => {
            let Loaded { base, queries, .. } =
                load::with_queries([&args.base, queries], *goal, flags, &args.query_reading)?;
            namesakes::tell_all(&load::name_of(&args.base), &base)?;
            (base, Some(queries))
        }
        None => {
            let input = Input::open(&args.base, flags)?;
            let reading = input.reading(None)?;
            Base::check(input.measure(reading, flags), *goal)?;
            (input.into_base(reading, flags)?, None)
        }
    };
    check_labels(&base, flags)?;
    let sample = queries.as_ref().map(|queries| (queries, 0..queries.len()));
    let plan = (!args.no_tune)
        .then(|| base.tune(*goal, sample, args.memory))
        .transpose()?;
    let _lock = early_lock.map_or_else(|| lock(output), Ok)?;
    base.save(output)?;
    tell(format_args!(
        "saved {} ({}) in {}",
        count(base.len(), "row"),
        base.shape(),
        output.display()
    ));
    plan.iter()
        .flat_map(|plan| {
            plan.to_string()
                .lines()
                .map(String::from)
                .collect::<Vec<_>>()
        })
        .for_each(tell);
    Ok(())
}

pub(super) fn add(
    Add {
        index: path,
        rows,
        on_conflict,
        reading: flags,
    }: &Add,
) -> Result<()> {
    // A slow pipe is read before the lock is taken.
    let opened = Opened::new(rows)?;
    let (mut base, file) = open_to_change(path)?;
    let name = path.display().to_string();
    load::check_saved(&name, &base, flags)?;
    let input = opened.input(&ReadOptions {
        partner_columns: base.column_names(),
        ..flags.options()
    })?;
    if let Input::Saved(_, rows) = &input {
        check_labels(rows, flags)?;
    }
    let before = base.len();
    let labelled = base.has_labels();
    let reading = input.reading_like(base.reading(), &name)?;
    let unlabelled = matches!(&input, Input::Data(file) if !file.has_labels());
    let mut new = base.emptied();
    input.add_to(&mut new, reading)?;
    let given = new.len();
    if *on_conflict != OnConflict::Error && given > 0 && !new.has_labels() {
        tell("note: --on-conflict goes by labels, and the new rows have none");
    }
    let hex_source = if given > 0 {
        reading.hex_source
    } else {
        HexSource::Other
    };
    let replaced = base.commit(file, new.into_edit(*on_conflict)?, hex_source)?;
    let added = base.len() - before;
    let is_numbered = added > 0 && (unlabelled || !base.has_labels());
    let last = is_numbered.then(|| base.ids().max()).flatten();
    let numbers = match last {
        Some(last) if added == 1 => format!(" as number {last}"),
        Some(last) => format!(" as numbers {} to {last}", last + 1 - added as u64),
        None => String::new(),
    };
    let conflicts = match on_conflict {
        OnConflict::Error => String::new(),
        OnConflict::Skip => format!(" and skipped {}", given - added),
        OnConflict::Replace => format!(" and replaced {replaced}"),
    };
    tell(format_args!(
        "added {}{numbers}{conflicts}; {name} has {}",
        count(added, "row"),
        count(base.len(), "row")
    ));
    if labelled && unlabelled && added > 0 {
        tell("note: the new rows have no labels, though others in the index do");
    }
    namesakes::tell_if_few(&name, &base)
}

pub(super) fn remove(
    Remove {
        index: path,
        names,
        by,
        encoding,
    }: &Remove,
) -> Result<()> {
    let piped = match names.iter().any(|name| name == "-") {
        true => List::to_remove(encoding.as_deref())?,
        false => List::default(),
    };
    let names: Vec<&str> = names
        .iter()
        .map(String::as_str)
        .filter(|&name| name != "-")
        .chain(piped.names())
        .collect();
    let (mut base, file) = open_to_change(path)?;
    let Named {
        ids,
        absent,
        ambiguous,
    } = names::find(&base, &names, *by);
    if let Some(name) = ambiguous {
        return Err(invalid!(
            "\"{name}\" is the label of one row and the number of another, so nothing was removed; choose with \
             --by label or --by number"
        ));
    }
    let removed = base.commit(file, Edit::remove(&ids)?, HexSource::Other)?;
    names::tell_absent(&absent);
    tell(format_args!(
        "removed {}; {} has {}",
        count(removed, "row"),
        path.display(),
        count(base.len(), "row")
    ));
    Ok(())
}
