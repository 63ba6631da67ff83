//! Guesses which columns hold the codes or vectors, from their names and their content.

use std::ops::Range;

use super::columns::Columns;
use crate::input::error::bad_file;
use crate::input::options::ReadOptions;
use crate::input::table::facts::{Facts, HUGE, Kind};
use crate::input::table::names::{self, Role};
use crate::support::Result;

/// This many numeric columns side by side are as sure a sign of rows as one long code.
const WIDE: usize = 8;

/// How likely a column is to hold the rows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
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

impl Columns<'_> {
    pub(super) fn guess_rows(
        &self,
        label: Option<usize>,
        options: &ReadOptions,
    ) -> Result<Range<usize>> {
        if self.columns.len() == 1 {
            return Ok(0..1);
        }
        let free: Vec<_> = self
            .all()
            .filter(|&c| {
                Some(c) != label && self.role(c) != Role::FrameIndex && !self.columns[c].partition
            })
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

    /// The columns of a run, with any of the same series, such as `bit17`, that stand apart from
    /// it.
    pub(super) fn whole_series(&self, run: Range<usize>, label: Option<usize>) -> Vec<usize> {
        let stem = |column: usize| self.name(column).and_then(names::stem);
        let own = stem(run.start);
        if run.len() == 1 || own.is_none() || run.clone().any(|column| stem(column) != own) {
            return run.collect();
        }
        let belongs = |column: usize| {
            stem(column) == own && Some(column) != label && self.facts[column].is_numeric()
        };
        self.all()
            .filter(|column| run.contains(column) || belongs(*column))
            .collect()
    }

    /// Whether a column was taken for the codes only for want of a better one.
    pub(super) fn is_doubtful(&self, rows: &Range<usize>, label: Option<usize>) -> bool {
        let others = || self.all().filter(|&c| c != rows.start && Some(c) != label);
        let rivals = || others().filter_map(|c| self.rank(c));
        let is_named = |test: fn(&str) -> bool| self.name(rows.start).is_some_and(test);
        let has_more_digits = |column: usize| {
            let facts = &self.facts[column];
            let own = &self.facts[rows.start];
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

    pub(super) fn rank(&self, column: usize) -> Option<Rank> {
        let facts = &self.facts[column];
        let role = self.role(column);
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

    /// The columns that could each hold one number of a row. If `vectors` are asked for, any will
    /// do.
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
            // A column of the series that has no numbers is a fault to be named, not the series'
            // end.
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
        let first = &self.facts[run.start];
        let rest = &self.facts[run.start + 1..run.end];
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
}
