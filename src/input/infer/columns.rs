//! Chooses the columns that hold the rows and their labels, from their content and their names.

use std::ops::Range;

use crate::input::error::bad_file;
use crate::input::options::ReadOptions;
use crate::input::table::facts::{Facts, HUGE, Kind};
use crate::input::table::names::{self, Role};
use crate::input::table::{About, Column, quote};
use crate::support::{Result, invalid};

/// This many numeric columns side by side are as sure a sign of rows as one long code.
const WIDE: usize = 8;

#[derive(Clone, Debug)]
pub(crate) struct Choice {
    /// One column, or several with a number each.
    pub(crate) rows: Range<usize>,
    pub(crate) label: Option<usize>,
    pub(crate) notes: Vec<String>,
}

/// How likely a column is to hold the rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// A few digits and no name: whether its cells are of one length, and the longest.
    Short(bool, usize),
    /// Mostly not codes, but with a long one among them.
    Damaged,
    FewNumbers,
    /// Long codes under a name that says that they are something else.
    Misnamed,
    /// A few digits under a fitting name.
    NamedShort,
    Long,
    NamedLong,
}

pub(crate) struct Columns<'a> {
    pub(crate) columns: &'a [Column],
    pub(crate) facts: &'a [Facts],
}

/// What a flag has found. One that was meant for another file may find nothing.
fn unless_optional<T>(found: Option<Result<T>>, optional: bool) -> Result<Option<T>> {
    found.filter(|found| found.is_ok() || !optional).transpose()
}

impl Columns<'_> {
    pub(crate) fn choose(&self, about: &About, options: &ReadOptions) -> Result<Choice> {
        if about.fixed_columns {
            return Ok(self.choose_fixed(options));
        }
        let label = unless_optional(
            options
                .label
                .as_ref()
                .map(|name| self.find(name, "--label")),
            options.optional_label,
        )?;
        let asked = unless_optional(
            options.column.as_ref().map(|name| self.find_run(name)),
            options.optional_column,
        )?;
        // The number of another file's labels may be that of this one's codes.
        let label = label.filter(|&label| {
            !self.is_borrowed(label, options) || self.leaves_rows(label, asked.as_ref(), options)
        });
        let (note, rows) = match asked {
            Some(rows) => (self.note_on_asked(&rows, label, options), rows),
            None => {
                let rows = self.guess_rows(label, options)?;
                (self.note_on_guess(&rows, label, options), rows)
            }
        };
        let label = match label {
            _ if options.no_labels => None,
            Some(label) => Some(self.check_length(label, &rows)?),
            None => self.guess_label(&rows),
        };
        let notes = note
            .into_iter()
            .chain(self.note_on_labels(label, options))
            .collect();
        Ok(Choice { rows, label, notes })
    }

    /// The choice where the format leaves none.
    fn choose_fixed(&self, options: &ReadOptions) -> Choice {
        let stated = options.column.is_some() && !options.optional_column
            || options.label.is_some() && !options.optional_label;
        let labelled =
            !options.no_labels && self.facts.get(1).is_some_and(|facts| facts.present > 0);
        let note =
            stated.then(|| "it has no columns for --column or --label to choose from".into());
        let label = labelled.then_some(1);
        Choice {
            rows: 0..1,
            label,
            notes: note
                .into_iter()
                .chain(self.note_on_labels(label, options))
                .collect(),
        }
    }

    /// Whether `--label` was meant for another file, and found this column by other than its exact name.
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
        let (title, other) = (self.title_of_run(rows), self.title_of_run(&likelier));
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
            let (part, title) = (self.columns[label].absent_from.as_ref()?, self.title(label));
            return Some(format!(
                "{part} has no {title}, so its rows are named by their numbers; --label names another column"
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
    fn check_length(&self, label: usize, rows: &Range<usize>) -> Result<usize> {
        match (self.facts[label].rows, self.facts[rows.start].rows) {
            (found, expected) if found == expected => Ok(label),
            (found, expected) => Err(bad_file!(
                "{} has {found} labels, expected {expected}",
                self.title(label)
            )),
        }
    }

    /// A column as messages call it.
    pub(crate) fn title(&self, column: usize) -> String {
        match self.name(column) {
            Some(name) if !name.is_empty() => format!("column {}", quote(name)),
            _ => format!("column {}", column + 1),
        }
    }

    pub(crate) fn title_of_run(&self, run: &Range<usize>) -> String {
        match run.len() {
            1 => self.title(run.start),
            _ => format!("columns {}:{}", run.start + 1, run.end),
        }
    }

    fn name(&self, column: usize) -> Option<&str> {
        self.columns[column].name.as_deref()
    }

    fn role(&self, column: usize) -> Role {
        match self.name(column).map_or(Role::Unknown, names::role) {
            Role::Unknown | Role::Detail if self.columns[column].range_index => Role::FrameIndex,
            role => role,
        }
    }

    fn all(&self) -> Range<usize> {
        0..self.columns.len()
    }

    fn listing(&self) -> String {
        let mut names: Vec<_> = self
            .all()
            .take(12)
            .filter_map(|column| self.name(column))
            .map(quote)
            .collect();
        match self.columns.len() {
            count if names.is_empty() => return format!("1 to {count}"),
            13.. => names.push("...".into()),
            _ => {}
        }
        names.join(", ")
    }

    fn find(&self, name: &str, flag: &str) -> Result<usize> {
        let matching = |same: &dyn Fn(&str) -> bool| {
            let found: Vec<_> = self
                .all()
                .filter(|&column| self.name(column).is_some_and(same))
                .collect();
            (!found.is_empty()).then_some(found)
        };
        let found = matching(&|own| own == name)
            .or_else(|| matching(&|own| own.eq_ignore_ascii_case(name)));
        let numbered = name
            .parse::<usize>()
            .ok()
            .and_then(|number| number.checked_sub(1));
        match (found.as_deref(), numbered) {
            (Some(&[column]), _) => Ok(column),
            (Some(_), _) => Err(invalid!(
                "{flag}: several columns are named {name:?}; give a number from 1"
            )),
            (None, Some(column)) if column < self.columns.len() => Ok(column),
            _ => Err(invalid!(
                "{flag}: there is no column {name:?}; the columns are {}",
                self.listing()
            )),
        }
    }

    fn find_run(&self, name: &str) -> Result<Range<usize>> {
        let find = |name| self.find(name, "--column");
        match (find(name), name.split_once(':')) {
            (Err(_), Some((first, last))) => match (find(first)?, find(last)?) {
                (first, last) if first <= last => Ok(first..last + 1),
                _ => Err(invalid!(
                    "--column: found {name:?}, expected the earlier column first"
                )),
            },
            (found, _) => found.map(|column| column..column + 1),
        }
    }

    fn guess_rows(&self, label: Option<usize>, options: &ReadOptions) -> Result<Range<usize>> {
        if self.columns.len() == 1 {
            return Ok(0..1);
        }
        let free: Vec<_> = self
            .all()
            .filter(|&c| Some(c) != label && self.role(c) != Role::FrameIndex)
            .collect();
        let filled: Vec<_> = free
            .iter()
            .copied()
            .filter(|&c| self.facts[c].present > 0)
            .collect();
        if let [only] = filled[..]
            && !free.iter().any(|&column| self.role(column) == Role::Rows)
        {
            return Ok(only..only + 1);
        }
        let run = self.numeric_run(&filled, options.vectors == Some(true));
        let mut ranked: Vec<(Rank, Range<usize>)> = (free.iter().copied())
            .filter(|column| !run.as_ref().is_some_and(|run| run.contains(column)))
            .filter_map(|column| Some((self.rank(column)?, column..column + 1)))
            .collect();
        let named = free
            .iter()
            .copied()
            .find(|&column| self.role(column) == Role::Rows);
        ranked.extend(run.and_then(|run| {
            match run.len() >= WIDE {
                true if self.role(run.start) == Role::Rows => Some((Rank::NamedLong, run)),
                true => Some((Rank::Long, run)),
                false => named
                    .is_none_or(|named| run.contains(&named))
                    .then_some((Rank::FewNumbers, run)),
            }
        }));
        let fits = |run: &Range<usize>| self.suits(run, options);
        if ranked
            .iter()
            .any(|(rank, run)| *rank >= Rank::Long && fits(run))
        {
            ranked.retain(|(_, run)| fits(run));
        }
        let best = ranked.iter().map(|&(rank, _)| rank).max();
        ranked.retain(|&(rank, _)| Some(rank) == best);
        match (&ranked[..], named) {
            // The second pass will say what is wrong with the column that has the right name.
            ([] | [(Rank::Misnamed | Rank::Damaged, _), ..], Some(named)) => Ok(named..named + 1),
            ([(_, run)], _) => Ok(run.clone()),
            ([], _) if filled.is_empty() && !free.is_empty() => Ok(free[0]..free[0] + 1),
            ([], _) => Err(bad_file!(
                "no column looks like codes or vectors; name one with --column (the columns are {})",
                self.listing()
            )),
            (several, _) => {
                let titles: Vec<_> = several
                    .iter()
                    .take(8)
                    .map(|(_, run)| self.title_of_run(run))
                    .collect();
                Err(bad_file!(
                    "the rows could be in {}; choose with --column",
                    titles.join(" or ")
                ))
            }
        }
    }

    /// Whether a column was taken for the codes only for want of a better one.
    fn is_doubtful(&self, rows: &Range<usize>, label: Option<usize>) -> bool {
        let others = || self.all().filter(|&c| c != rows.start && Some(c) != label);
        let rivals = || others().filter_map(|c| self.rank(c));
        let is_named = |test: fn(&str) -> bool| self.name(rows.start).is_some_and(test);
        let has_more_digits = |column: usize| {
            let (facts, own) = (&self.facts[column], &self.facts[rows.start]);
            let digits =
                |facts: &Facts| facts.lengths.longest.max(facts.span.max.to_string().len());
            matches!(facts.kind(), Kind::Digits | Kind::Bytes)
                && self.role(column) == Role::Unknown
                && digits(facts) > digits(own)
        };
        let vaguely_named = is_named(names::suggests_digest) || is_named(names::is_other_code);
        match self.rank(rows.start) {
            _ if rows.len() > 1 || self.columns.len() == 1 => false,
            _ if vaguely_named && rivals().any(|rank| rank >= Rank::NamedShort) => true,
            Some(Rank::NamedShort) if vaguely_named => {
                rivals().next().is_some() || others().any(has_more_digits)
            }
            Some(Rank::Misnamed) => true,
            Some(Rank::Short(..))
                if self.facts[..rows.start]
                    .iter()
                    .any(|facts| facts.present == 0) =>
            {
                true
            }
            Some(Rank::Short(..)) => {
                rivals().any(|rank| matches!(rank, Rank::Short(_, 8..) | Rank::Long))
            }
            None => matches!(self.role(rows.start), Role::Label(_) | Role::Detail),
            _ => false,
        }
    }

    /// Whether a column has a name such as "file_hash", and the length of MD5 or of a SHA.
    fn resembles_digest(&self, column: usize) -> bool {
        let facts = &self.facts[column];
        let bits = facts
            .lengths
            .usual()
            .saturating_mul(if facts.bytes > facts.hex_bytes { 8 } else { 4 });
        facts.hex() + facts.bytes > 0
            && [128, 160, 256, 512].contains(&bits)
            && self.name(column).is_some_and(names::suggests_digest)
    }

    /// Whether the columns can hold the kind of row that the user asked for.
    fn suits(&self, run: &Range<usize>, options: &ReadOptions) -> bool {
        let facts = &self.facts[run.start];
        let array = run.len() > 1 || facts.kind() == Kind::Lists;
        match options.vectors.or(options.bits.map(|_| false)) {
            Some(true) => array,
            Some(false) => !(array && facts.span.is_real() && facts.span.beyond_bits),
            None => true,
        }
    }

    fn rank(&self, column: usize) -> Option<Rank> {
        let (facts, role) = (&self.facts[column], self.role(column));
        let usual = facts.lengths.usual();
        let regular = facts.lengths.count(usual) * 2 >= facts.present;
        let long = match facts.kind() {
            Kind::Bytes | Kind::Lists if regular => facts.kind() == Kind::Lists || usual >= 4,
            Kind::Digits if facts.hex() + facts.mixed_bits > 0 && facts.lengths.longest >= 8 => {
                true
            }
            Kind::Digits => {
                let size = facts.span.max.max(facts.span.min.saturating_neg());
                facts.huge_reals > 0 || usual >= 15 || size as f64 >= HUGE
            }
            Kind::Text
                if role == Role::Unknown && facts.spelled() > 0 && facts.lengths.longest >= 16 =>
            {
                return Some(Rank::Damaged);
            }
            _ => return None,
        };
        match (long, role) {
            (true, Role::Rows) if self.resembles_digest(column) => Some(Rank::Long),
            (true, Role::Rows) => Some(Rank::NamedLong),
            (true, Role::Unknown) => Some(Rank::Long),
            // As in "simhash_text", where the last word says what was hashed.
            (true, Role::Label(_)) if self.name(column).is_some_and(names::hashes_something) => {
                Some(Rank::NamedLong)
            }
            (true, Role::Label(_)) if self.name(column).is_some_and(names::mentions_rows) => {
                Some(Rank::Long)
            }
            (true, Role::Label(_) | Role::Digest) => Some(Rank::Misnamed),
            (false, Role::Rows) => Some(Rank::NamedShort),
            (false, _) if facts.lengths.longest < 2 && facts.zero_x == 0 => None,
            (false, _) if facts.counts_up() && facts.is_numeric() => None,
            (false, _) if self.name(column).is_none() => Some(Rank::Short(
                facts.lengths.is_uniform() && usual > 1,
                facts.lengths.longest,
            )),
            _ => None,
        }
    }

    /// The columns that could each hold one number of a row. If `vectors` are asked for, any will do.
    fn numeric_run(&self, filled: &[usize], vectors: bool) -> Option<Range<usize>> {
        let numeric = |column: &usize| {
            let facts = &self.facts[*column];
            (facts.is_numeric() || vectors && facts.reals > 0)
                && matches!(self.role(*column), Role::Rows | Role::Unknown)
                && !self.name(*column).is_some_and(names::is_class)
        };
        let numeric: Vec<_> = filled.iter().copied().filter(numeric).collect();
        let stem = |column: usize| self.name(column).and_then(names::stem);
        let longest = |joined: &dyn Fn(usize, usize) -> bool| {
            let run = numeric
                .chunk_by(|&a, &b| a + 1 == b && joined(a, b))
                .max_by_key(|run| run.len())?;
            Some(run[0]..run[0] + run.len()).filter(|run| run.len() > 1)
        };
        if let Some(run) = longest(&|a, b| stem(a).is_some() && stem(a) == stem(b)) {
            // A column of the series that has no numbers is a fault to be named, not the series' end.
            let in_series = |&column: &usize| stem(column) == stem(run.start);
            let start = (0..run.start)
                .rev()
                .take_while(in_series)
                .last()
                .unwrap_or(run.start);
            return Some(
                start..run.end + (run.end..self.columns.len()).take_while(in_series).count(),
            );
        }
        let mut run = longest(&|_, _| true).filter(|run| {
            numeric
                .iter()
                .all(|column| run.contains(column) || *column == 0 && run.len() >= WIDE)
        })?;
        let (first, rest) = (&self.facts[run.start], &self.facts[run.start + 1..run.end]);
        let unlike_the_rest = rest.iter().all(|facts| facts.span.is_real())
            || rest.len() >= WIDE
                && first.span.beyond_bits
                && rest.iter().all(|facts| !facts.span.beyond_bits);
        // Numbers in front of the others name the rows if they count up, or differ in kind.
        if run.start == 0 && !first.span.is_real() && first.span.min >= 0 {
            let counts =
                first.counts_up() && (first.rows >= 5 || unlike_the_rest && rest.len() > 2);
            let could_be_ids = first.rows >= 5 && first.span.max >= i128::from(first.rows) - 1;
            run.start +=
                usize::from(counts || could_be_ids && unlike_the_rest && rest.len() >= WIDE);
        }
        let reals = self.facts[run.clone()]
            .iter()
            .any(|facts| facts.span.is_real());
        let has_codes = filled.iter().any(|&column| {
            self.facts[column].hex() * 2 > self.facts[column].present
                && self.facts[column].lengths.longest >= 4
        });
        let unnamed = self.name(run.start).is_none() && !has_codes && run.len() > 2;
        (run.len() >= WIDE || run.len() > 1 && (vectors || reals && !has_codes || unnamed))
            .then_some(run)
    }

    fn guess_label(&self, rows: &Range<usize>) -> Option<usize> {
        let code = &self.facts[rows.start];
        let others: Vec<_> = (self.all())
            .filter(|column| !rows.contains(column))
            .filter(|&column| {
                self.facts[column].rows == code.rows && self.facts[column].present > 0
            })
            .collect();
        let alone = others
            .iter()
            .filter(|&&column| !self.columns[column].range_index)
            .count()
            == 1;
        let is_pdq = code.hex() > 0 && code.lengths.usual() == 64;
        let preference = |column: usize| {
            let facts = &self.facts[column];
            let kind = facts.kind();
            let unnamed = self.name(column).is_none();
            let words = kind == Kind::Text || kind == Kind::Digits && facts.hex() > 0;
            let quality =
                is_pdq && facts.is_numeric() && facts.span.within(0, 100) && !facts.counts_up();
            let constant = facts.constant().is_some() && facts.rows > 1;
            match self.role(column) {
                _ if kind == Kind::Other || kind == Kind::Lists && !unnamed => None,
                _ if kind == Kind::Bytes && facts.lengths.longest > 256 => None,
                _ if is_pdq && facts.constant() == Some(b"pdq") => None,
                Role::Label(rank) if kind != Kind::Reals => {
                    // In a data set for training, "label" is the class.
                    Some((
                        u8::from(constant || rank == 0 && facts.repeats()),
                        u8::from(!words),
                        rank,
                    ))
                }
                // pandas writes ids as floats if one of them is missing.
                Role::Label(names::ID) if facts.huge_reals == 0 => Some((3, 0, 0)),
                Role::Unknown if kind == Kind::Text => Some((1 + u8::from(constant), 2, 0)),
                Role::Unknown
                    if unnamed && quality && (others.len() > 1 || facts.span.max == 100) =>
                {
                    None
                }
                Role::Unknown if unnamed && (alone || kind == Kind::Digits) => Some((3, 0, 0)),
                Role::Unknown if alone && kind == Kind::Digits => {
                    let names_rows = self.name(column) != Some("index") && !facts.repeats();
                    (names_rows && self.rank(column).is_none()).then_some((3, 0, 0))
                }
                Role::FrameIndex if kind == Kind::Text => Some((4, 0, 0)),
                // Someone has named this index, so it means something.
                Role::FrameIndex
                    if self.name(column).map(names::role) != Some(Role::FrameIndex) =>
                {
                    Some((2, 3, 0))
                }
                Role::Digest => Some((5, 0, 0)),
                _ => None,
            }
        };
        others
            .iter()
            .filter_map(|&column| Some((preference(column)?, column)))
            .min()
            .map(|(_, column)| column)
    }
}
