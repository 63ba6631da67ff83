//! Warns of rows that print alike, which the reader of the results cannot tell apart.

use super::base::Base;
use super::messages::{count, tell};
use super::output::Field;
use crate::input::{NameHashes, Rows};
use crate::support::Result;

/// Comparing this many names takes about a millisecond.
const CHEAP: usize = 1 << 16;

/// Compares the names of all the rows, for a command whose own work takes longer than that.
pub(super) fn tell_all(name: &str, base: &Base) -> Result<()> {
    if !base.has_labels() {
        return Ok(());
    }
    tell_among(name, || base.ids().map(|id| base.name(id, true)))
}

/// Compares the names of all the rows, if they are so few that a quick command is no slower for it.
pub(super) fn tell_if_few(name: &str, base: &Base) -> Result<()> {
    if base.len() <= CHEAP {
        tell_all(name, base)
    } else {
        Ok(())
    }
}

pub(super) fn tell_queries(name: &str, queries: &Rows) -> Result<()> {
    if !queries.has_labels() {
        return Ok(());
    }
    let names = || {
        queries
            .numbers()
            .enumerate()
            .map(|(row, number)| Field::name(queries.label(row), number))
    };
    tell_among(name, names)
}

/// The first rows that a search has printed. A search of a large base is quicker than a look at all
/// its names.
#[derive(Default)]
pub(super) struct Printed(Vec<u64>);

impl Printed {
    pub(super) fn extend(&mut self, ids: &[u64]) {
        self.0.extend(ids.iter().take(CHEAP - self.0.len()));
    }

    pub(super) fn tell(mut self, name: &str, base: &Base) -> Result<()> {
        if base.len() <= CHEAP || !base.has_labels() {
            return tell_all(name, base);
        }
        self.0.sort_unstable();
        self.0.dedup();
        tell_among(name, || self.0.iter().map(|&id| base.name(id, true)))
    }
}

fn tell_among<'a, I: Iterator<Item = Field<'a>>>(file: &str, names: impl Fn() -> I) -> Result<()> {
    fn text<'b>(name: Field<'b>, buffer: &'b mut itoa::Buffer) -> &'b str {
        match name {
            Field::Text(label) => label,
            Field::Whole(number) => buffer.format(number),
            _ => "",
        }
    }
    let mut buffer = itoa::Buffer::new();
    let mut hashes = NameHashes::default();
    names().try_for_each(|name| hashes.push(text(name, &mut buffer).as_bytes()))?;
    if let Some(repeats) = hashes.repeats()?
        && let Some(example) = names().nth(repeats.example)
    {
        tell(format_args!(
            "note: {file}: the name of an earlier row, such as {:?}, is repeated by {}; --no-labels prints the rows' numbers",
            text(example, &mut buffer)
                .chars()
                .take(72)
                .collect::<String>(),
            count(repeats.count, "row")
        ));
    }
    Ok(())
}
