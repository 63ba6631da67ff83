//! Prints the verdicts of `dedup`: as a table, as a list of names, and as counts.

use std::borrow::Cow;
use std::hash::BuildHasher;
use std::io::{self, IsTerminal};

use hashbrown::DefaultHashBuilder;

use super::verdicts::{Fate, Verdicts};
use crate::cli::args::{Style, Which};
use crate::cli::escape;
use crate::cli::messages::{count, tell};
use crate::cli::output::{self, Field, Table};
use crate::input::bad_file;
use crate::support::{Result, memory};

pub(super) fn table(verdicts: &dyn Verdicts, style: Style) -> Result<()> {
    let mut table = Table::new(style, ["row", "keeper", "distance"]);
    let mut own = Vec::new();
    let mut other = Vec::new();
    for (row, fate) in verdicts.fates() {
        let name = verdicts.name(row, &mut own)?;
        match fate {
            Fate::Kept => table.row([name, name, verdicts.zero()])?,
            Fate::Dropped(keeper, distance) => {
                table.row([name, verdicts.name(keeper, &mut other)?, distance])?;
            }
            Fate::Matched(keeper, distance) => match verdicts.other_name(keeper, &mut other)? {
                (_, Field::Text(label)) if label != text(name) => {
                    table.row([name, Field::Text(label), distance])?
                }
                // Alone, this would pass for the name of one of our own rows.
                (file, keeper) => {
                    let keeper = format!("{file}:{}", text(keeper));
                    table.row([name, Field::Text(&keeper), distance])?;
                }
            },
        }
    }
    table.flush()
}

/// Prints the names of the kept or the dropped rows as they are, for another program to act on.
pub(super) fn names(verdicts: &dyn Verdicts, which: Which, null: bool) -> Result<()> {
    let end = if null { '\0' } else { '\n' };
    let needed = match which {
        Which::Kept => None,
        Which::Dropped => Some(NeededNames::of(verdicts)?),
    };
    let each_name = |visit: &mut dyn FnMut(&str) -> Result<()>| -> Result<usize> {
        let mut buffer = Vec::new();
        let mut withheld = 0;
        let is_listed =
            |(_, fate): &(u64, Fate)| matches!(fate, Fate::Kept) == (which == Which::Kept);
        for (row, _) in verdicts.fates().filter(is_listed) {
            let name = text(verdicts.name(row, &mut buffer)?);
            match &needed {
                Some(needed) if needed.contains(&name) => withheld += 1,
                _ => visit(&name)?,
            }
        }
        Ok(withheld)
    };
    // Half a name could be that of another file, so nothing is printed unless every name is whole.
    let withheld = each_name(&mut |name| match name.contains([end, '\0']) {
        true if name.contains('\0') => Err(bad_file!("--print: the name {name:?} has a NUL in it")),
        true => Err(bad_file!(
            "--print: the name {name:?} has a line break in it; -0 ends names with NUL"
        )),
        false => Ok(()),
    })?;
    let terminal = io::stdout().is_terminal();
    let mut out = Vec::new();
    each_name(&mut |name| {
        if terminal {
            name.chars()
                .for_each(|char| escape::visible(&mut out, char));
        } else {
            out.extend_from_slice(name.as_bytes());
        }
        out.push(end as u8);
        if out.len() >= output::BUFFER {
            output::print(&std::mem::take(&mut out))?;
        }
        Ok(())
    })?;
    output::print(&out)?;
    if withheld > 0 {
        let rows = count(withheld, "dropped row");
        tell(format_args!(
            "note: left out {rows} whose name a kept row has too"
        ));
    }
    Ok(())
}

/// The names of the rows that others were dropped for, or that are kept. They are held as hashes: a
/// collision leaves a name off the list of the dropped, which loses nothing.
struct NeededNames {
    hasher: DefaultHashBuilder,
    hashes: Vec<u64>,
}

impl NeededNames {
    fn of(verdicts: &dyn Verdicts) -> Result<Self> {
        let hasher = DefaultHashBuilder::default();
        let mut hashes = Vec::new();
        let mut buffer = Vec::new();
        for (row, fate) in verdicts.fates() {
            let name = match fate {
                Fate::Kept => verdicts.name(row, &mut buffer)?,
                Fate::Matched(keeper, _) => match verdicts.other_name(keeper, &mut buffer)?.1 {
                    label @ Field::Text(_) => label,
                    _ => continue,
                },
                Fate::Dropped(..) => continue,
            };
            memory::push(&mut hashes, hasher.hash_one(&*text(name)), "the kept names")?;
        }
        hashes.sort_unstable();
        Ok(Self { hasher, hashes })
    }

    fn contains(&self, name: &str) -> bool {
        let hash = self.hasher.hash_one(name);
        self.hashes.binary_search(&hash).is_ok()
    }
}

fn text(name: Field<'_>) -> Cow<'_, str> {
    match name {
        Field::Text(label) => label.into(),
        Field::Whole(number) => number.to_string().into(),
        Field::Real(number) => number.to_string().into(),
    }
}

/// How many rows met each fate.
#[derive(Default)]
pub(super) struct Counts {
    kept: usize,
    dropped: usize,
    matched: usize,
}

impl Counts {
    pub(super) fn of(verdicts: &dyn Verdicts) -> Self {
        let mut counts = Self::default();
        for (_, fate) in verdicts.fates() {
            match fate {
                Fate::Kept => counts.kept += 1,
                Fate::Dropped(..) => counts.dropped += 1,
                Fate::Matched(..) => counts.matched += 1,
            }
        }
        counts
    }

    pub(super) fn tell(&self) {
        let kept = count(self.kept, "row");
        let dropped = self.dropped + self.matched;
        match self.matched {
            0 => tell(format_args!("kept {kept}, dropped {dropped}")),
            matched => tell(format_args!(
                "kept {kept}, dropped {dropped} ({matched} for --against)"
            )),
        }
    }
}
