//! Applies the rules for columns: which hold the rows, and which their labels.

use std::ops::Range;

use super::columns::Columns;
use super::label_column::LONGEST_NAME;
use super::partner::{ByPlace, Matched};

use crate::input::error::bad_file;
use crate::input::options::ReadOptions;
use crate::input::table::facts::Facts;
use crate::input::table::names::{self, Role};
use crate::input::table::{About, Column, Table, quote};
use crate::support::Result;

#[derive(Clone, Debug)]
pub(crate) struct Choice {
    /// One column, or several with a number each, in the order of a row's values.
    pub(crate) rows: Vec<usize>,
    pub(crate) label: Option<usize>,
    /// The columns that could hold the labels, if those of `label` turn out to repeat.
    stand_ins: Vec<usize>,
    pub(crate) notes: Vec<String>,
}

pub(crate) fn choose(
    table: &mut dyn Table,
    facts: &mut [Facts],
    options: &ReadOptions,
) -> Result<Choice> {
    let columns = Columns {
        columns: table.columns(),
        facts,
    };
    let mut choice = if table.about().fixed_columns {
        columns.choose_fixed(options)
    } else {
        columns.check_readable(columns.choose(options), table.about(), options)?
    };
    let stand_in = identifying_stand_in(table, facts, &choice)?;
    facts.iter_mut().for_each(|facts| facts.names = None);
    let columns = Columns {
        columns: table.columns(),
        facts,
    };
    if let Some((label, stand_in)) = choice.label.zip(stand_in) {
        let flag = columns.name(label).map_or((label + 1).to_string(), quote);
        choice.notes.push(format!(
            "took the labels from {}, since those in {} repeat or are missing; --label {flag} takes those",
            columns.title(stand_in),
            columns.title(label)
        ));
        choice.label = Some(stand_in);
    }
    choice
        .notes
        .extend(columns.note_on_labels(choice.label, options));
    if let [first, second] = &facts[choice.rows[0]].algorithms[..] {
        choice.notes.push(format!(
            "its codes start with both {} and {}, and distances between two kinds of hash mean nothing",
            quote(first),
            quote(second)
        ));
    }
    Ok(choice)
}

/// If the chosen labels repeat or have gaps, the likeliest column that has a name of its own for
/// every row.
fn identifying_stand_in(
    table: &mut dyn Table,
    facts: &mut [Facts],
    choice: &Choice,
) -> Result<Option<usize>> {
    let Some(label) = choice.label else {
        return Ok(None);
    };
    if choice.stand_ins.is_empty() || facts[label].counts_up() {
        return Ok(None);
    }
    let rows = facts[label].rows;
    let mut names_in = |column: usize| {
        facts[column]
            .names
            .take()
            .map_or_else(|| table.names_in(column), Ok)
    };
    let own = names_in(label)?;
    if own.len() as u64 == rows && own.repeats()?.is_none() {
        return Ok(None);
    }
    for &column in &choice.stand_ins {
        let names = names_in(column)?;
        if names.len() as u64 == rows && names.longest <= LONGEST_NAME && names.repeats()?.is_none()
        {
            return Ok(Some(column));
        }
    }
    Ok(None)
}

/// What a flag has found. One that was meant for another file may find nothing.
fn unless_optional<T>(found: Option<Result<T>>, optional: bool) -> Result<Option<T>> {
    found.filter(|found| found.is_ok() || !optional).transpose()
}

impl Columns<'_> {
    fn choose(&self, options: &ReadOptions) -> Result<Choice> {
        let label = options
            .label
            .as_ref()
            .map(|name| self.find(name, "--label"));
        let label = unless_optional(label, options.optional_label)?;
        let asked = options.column.as_ref().map(|name| self.find_run(name));
        let asked = unless_optional(asked, options.optional_column)?;
        // The number of another file's labels may be that of this one's codes.
        let label = label.filter(|&label| {
            !self.is_borrowed(label, options) || self.leaves_rows(label, asked.as_ref(), options)
        });
        let (rows, notes) = self.choose_rows(asked, label, options)?;
        let mut stand_ins = Vec::new();
        let label = match label {
            _ if options.no_labels => None,
            Some(label) => Some(self.check_length(label, rows[0])?),
            None => {
                let mut claims = self.label_claims(&rows).into_iter();
                let likeliest = claims.next().map(|(_, column)| column);
                let is_worth_a_pass = |column: &usize| !self.facts[*column].repeats();
                stand_ins.extend(
                    claims
                        .filter(|(claim, _)| claim.may_stand_in())
                        .map(|(_, column)| column)
                        .filter(is_worth_a_pass),
                );
                likeliest
            }
        };
        Ok(Choice {
            rows,
            label,
            stand_ins,
            notes,
        })
    }

    /// The columns of the rows, and notes on them.
    fn choose_rows(
        &self,
        asked: Option<Range<usize>>,
        label: Option<usize>,
        options: &ReadOptions,
    ) -> Result<(Vec<usize>, Vec<String>)> {
        let stated = asked.is_some() && !options.optional_column;
        let own = self.own_rows(asked, label, options);
        let own_columns = own.as_ref().map_or(&[][..], |(columns, _)| columns);
        let wins = |found: &Vec<usize>| match found[..] {
            // A flag that names columns outranks the partner, but not as to their order.
            _ if stated => {
                let mut sorted = found.clone();
                sorted.sort_unstable();
                sorted == own_columns
            }
            [column] => {
                let is_flagged = options.column.is_some()
                    && own_columns
                        .iter()
                        .any(|&own| self.name(own) == options.column.as_deref());
                let rank = self.rank(column);
                !is_flagged
                    && rank.is_some()
                    && Some(column) != label
                    && self.all().all(|other| self.rank(other) <= rank)
            }
            _ => true,
        };
        if let Some(found) = self.named_like(&options.partner_columns).filter(wins) {
            let (rows, note) = self.match_found(found, own_columns)?;
            return Ok((rows, Vec::from_iter(note)));
        }
        let (own, own_note) = own?;
        let by_place = if stated {
            ByPlace::Stated
        } else {
            ByPlace::OnRequest
        };
        let (rows, note) = self.match_renamed(own, &options.partner_columns, by_place)?;
        Ok((rows, own_note.into_iter().chain(note).collect()))
    }

    /// The columns of the rows, by the flags and the file alone.
    fn own_rows(
        &self,
        asked: Option<Range<usize>>,
        label: Option<usize>,
        options: &ReadOptions,
    ) -> Result<Matched> {
        if let Some(run) = asked {
            let note = self.note_on_asked(&run, label, options);
            return Ok((run.collect(), note));
        }
        let run = self.guess_rows(label, options)?;
        let note = self.note_on_guess(&run, label, options);
        Ok((self.whole_series(run, label), note))
    }

    /// The choice where the format leaves none.
    fn choose_fixed(&self, options: &ReadOptions) -> Choice {
        let stated = options.column.is_some() && !options.optional_column
            || options.label.is_some() && !options.optional_label;
        let labelled =
            !options.no_labels && self.facts.get(1).is_some_and(|facts| facts.present > 0);
        let note =
            stated.then(|| "it has no columns for --column or --label to choose from".into());
        Choice {
            rows: vec![0],
            label: labelled.then_some(1),
            stand_ins: Vec::new(),
            notes: Vec::from_iter(note),
        }
    }

    /// A column that cannot be read is an error only if it may be the one that is needed.
    fn check_readable(
        &self,
        choice: Result<Choice>,
        about: &About,
        options: &ReadOptions,
    ) -> Result<Choice> {
        let Some((_, first_reason)) = about.unreadable.first() else {
            return choice;
        };
        let mut choice =
            choice.map_err(|error| bad_file!("{first_reason}; without it, {error}"))?;
        let is_sure = options.column.is_some() || self.role(choice.rows[0]) == Role::Rows;
        for (name, reason) in &about.unreadable {
            let mut chosen = choice.rows.iter().chain(&choice.label);
            if chosen.any(|&column| self.name(column) == Some(name))
                || !is_sure && names::role(name) == Role::Rows
            {
                return Err(bad_file!("{reason}"));
            }
            choice.notes.push(format!("skipped {reason}"));
        }
        Ok(choice)
    }

    /// Whether `--label` was meant for another file, and found this column by other than its exact
    /// name.
    fn is_borrowed(&self, label: usize, options: &ReadOptions) -> bool {
        options.optional_label && self.name(label) != options.label.as_deref()
    }

    /// Whether some other column holds the rows, if this one holds the labels.
    fn leaves_rows(
        &self,
        label: usize,
        asked: Option<&Range<usize>>,
        options: &ReadOptions,
    ) -> bool {
        match asked {
            Some(run) => !run.contains(&label),
            None => self.guess_rows(Some(label), options).is_ok_and(|run| {
                !run.contains(&label) && (run.len() > 1 || self.rank(run.start).is_some())
            }),
        }
    }

    /// Warns if `--column` was meant for another file, and here passes over a likelier column.
    fn note_on_asked(
        &self,
        rows: &Range<usize>,
        label: Option<usize>,
        options: &ReadOptions,
    ) -> Option<String> {
        if !options.optional_column || self.name(rows.start) == options.column.as_deref() {
            return None;
        }
        let likelier = self.guess_rows(label, options).ok()?;
        let title = self.title_of_run(rows);
        let other = self.title_of_run(&likelier);
        (likelier != *rows && !self.is_doubtful(&likelier, label))
            .then(|| format!("--column chose {title}, not {other}; --query-column names another"))
    }

    fn note_on_guess(
        &self,
        rows: &Range<usize>,
        label: Option<usize>,
        options: &ReadOptions,
    ) -> Option<String> {
        let title = self.title_of_run(rows);
        if options.column.is_some() && self.name(rows.start).is_some() {
            return Some(format!(
                "it lacks the column that --column names, so {title} is used"
            ));
        }
        self.is_doubtful(
            rows,
            label.filter(|&label| !self.is_borrowed(label, options)),
        )
        .then(|| format!("took {title} for the codes; --column names another"))
    }

    /// Warns of rows that go by their numbers, though the user may know them by something else.
    fn note_on_labels(&self, label: Option<usize>, options: &ReadOptions) -> Option<String> {
        if let Some(label) = label {
            let part = self.columns[label].absent_from.as_ref()?;
            let title = self.title(label);
            return Some(format!(
                "{part} has no {title}, so its rows are named by their numbers; --label names another column"
            ));
        }
        if let Some(empty) = self.empty_label_column().filter(|_| !options.no_labels) {
            let title = self.title(empty);
            return Some(format!(
                "{title} is empty, so rows are named by their numbers; --label names another column"
            ));
        }
        let is_index = |column: &&Column| column.range_index && column.absent_from.is_none();
        let name = self
            .columns
            .iter()
            .find(is_index)
            .filter(|_| !options.no_labels)?
            .name
            .as_ref()?;
        Some(format!(
            "rows are named by their numbers from 0, not by the frame's index; --label can choose that, as {}",
            quote(name)
        ))
    }

    /// The arrays of an archive may differ in length.
    fn check_length(&self, label: usize, rows: usize) -> Result<usize> {
        match (self.facts[label].rows, self.facts[rows].rows) {
            (found, expected) if found == expected => Ok(label),
            (found, expected) => Err(bad_file!(
                "{} has {found} labels, expected {expected}",
                self.title(label)
            )),
        }
    }
}
