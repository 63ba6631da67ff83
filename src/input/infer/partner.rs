//! Matches the columns of a file to those of the rows that it will be compared with, by name.

use hashbrown::{HashMap, HashSet};

use super::columns::Columns;
use crate::input::error::bad_file;
use crate::input::table::{names, quote};
use crate::support::Result;

/// The columns that hold the rows, in the partner's order, and what the user should hear of that.
pub(crate) type Matched = (Vec<usize>, Option<String>);

/// Whether columns whose names differ are matched by place.
#[derive(Clone, Copy)]
pub(super) enum ByPlace {
    /// The user has stated the columns.
    Stated,
    /// The user could state them.
    OnRequest,
    #[cfg(any(feature = "cli", feature = "internals"))]
    Never,
}

impl Columns<'_> {
    /// The column that has each of the names, whatever its case if that leaves no doubt. `None` if
    /// one is lacking.
    pub(super) fn named_like(&self, theirs: &[String]) -> Option<Vec<usize>> {
        let by = |key: fn(&str) -> String| {
            let mut places = HashMap::new();
            for column in self.all() {
                // A name that two columns have finds neither.
                let name = key(self.name(column).unwrap_or_default());
                places
                    .entry(name)
                    .and_modify(|place| *place = None)
                    .or_insert(Some(column));
            }
            theirs
                .iter()
                .map(|name| places.remove(&key(name))?)
                .collect::<Option<Vec<_>>>()
        };
        by(str::to_string)
            .or_else(|| by(str::to_lowercase))
            .filter(|found| !found.is_empty())
    }

    /// Takes `found`, the columns with the partner's names, in place of the file's `own` choice.
    pub(super) fn match_found(&self, found: Vec<usize>, own: &[usize]) -> Result<Matched> {
        let taken: HashSet<_> = found.iter().copied().collect();
        let Some(&extra) = own
            .iter()
            .find(|column| own.len() > 1 && !taken.contains(*column))
        else {
            return Ok((found, None));
        };
        let stem = |column: usize| self.name(column).and_then(names::stem);
        let title = self.title(extra);
        if stem(extra).is_some() && stem(extra) == stem(found[0]) {
            return Err(bad_file!(
                "found {title}, which the base does not have; expected the same columns in both"
            ));
        }
        Ok((
            found,
            Some(format!(
                "left out {title} and any other that the base does not have"
            )),
        ))
    }

    /// Matches the file's `own` columns to names that it does not all have.
    pub(super) fn match_renamed(
        &self,
        own: Vec<usize>,
        theirs: &[String],
        by_place: ByPlace,
    ) -> Result<Matched> {
        let ours = self.names_of(&own);
        if ours.len() != theirs.len() || ours.is_empty() {
            return Ok((own, None));
        }
        if let ([ours], [theirs]) = (&ours[..], theirs) {
            let differ = names::algorithm(ours)
                .zip(names::algorithm(theirs))
                .is_some_and(|(a, b)| a != b);
            let note = format!(
                "column {} is compared with the base's {}, which seems to be another kind of hash",
                quote(ours),
                quote(theirs)
            );
            return Ok((own, differ.then_some(note)));
        }
        // The 0, 1, 2 that pandas gives to columns say no more than their places do.
        let is_default = |names: &[String]| {
            names
                .iter()
                .zip(0..)
                .all(|(name, at)| *name == at.to_string())
        };
        let unnamed = is_default(&ours) || is_default(theirs);
        if let Some(order) = by_number(&ours, theirs) {
            let note = format!(
                "matched its columns to the base's by their numbers, as {} to {}",
                quote(&ours[order[0]]),
                quote(&theirs[0])
            );
            return Ok((
                order.into_iter().map(|at| own[at]).collect(),
                (!unnamed).then_some(note),
            ));
        }
        let known: HashSet<_> = ours.iter().collect();
        let Some(lacking) = theirs
            .iter()
            .find(|name| !unnamed && !known.contains(name))
            .map(quote)
        else {
            return Ok((own, None));
        };
        let refusal = format!("found no column {lacking}, expected the columns of the base");
        match by_place {
            ByPlace::Stated => {
                let note = format!(
                    "it lacks the base's column {lacking}, so its columns are matched by place"
                );
                Ok((own, Some(note)))
            }
            ByPlace::OnRequest => Err(bad_file!(
                "{refusal}; rename them, or match them by place with --column {}:{}",
                own[0] + 1,
                own[own.len() - 1] + 1
            )),
            #[cfg(any(feature = "cli", feature = "internals"))]
            ByPlace::Never => Err(bad_file!("{refusal}")),
        }
    }
}

/// Matches the columns of rows that have been read already: for each of `theirs`, its place among
/// `ours`.
#[cfg(any(feature = "cli", feature = "internals"))]
pub(crate) fn column_order(ours: &[String], theirs: &[String]) -> Result<Matched> {
    let named: Vec<_> = ours
        .iter()
        .map(crate::input::table::Column::named)
        .collect();
    let columns = Columns {
        columns: &named,
        facts: &[],
    };
    match columns
        .named_like(theirs)
        .filter(|_| ours.len() == theirs.len())
    {
        Some(order) => Ok((order, None)),
        None => columns.match_renamed(columns.all().collect(), theirs, ByPlace::Never),
    }
}

/// For each of `theirs`, the place among `ours` of the name with the same number, if they are two
/// series such as `x0, x1` and `V1, V2`.
fn by_number(ours: &[String], theirs: &[String]) -> Option<Vec<usize>> {
    let (our_stem, our_numbers) = series(ours)?;
    let (their_stem, their_numbers) = series(theirs)?;
    let places: HashMap<_, _> = our_numbers.into_iter().zip(0..).collect();
    let order = their_numbers
        .iter()
        .map(|number| places.get(number).copied());
    order
        .collect::<Option<_>>()
        .filter(|_| our_stem != their_stem)
}

/// The stem that all the names share, and their numbers, counted from the least.
fn series(all: &[String]) -> Option<(&str, Vec<u64>)> {
    let stem = names::stem(all.first()?)?;
    let numbers = all.iter().map(|name| name.strip_prefix(stem)?.parse().ok());
    let numbers: Vec<u64> = numbers.collect::<Option<_>>()?;
    let least = *numbers.iter().min()?;
    Some((
        stem,
        numbers.into_iter().map(|number| number - least).collect(),
    ))
}
