//! Finds the totals that a spreadsheet or a data frame puts under a table, and leaves them out.
//!
//! A word such as "Total" is not enough, since a real row may have that label: the row's numbers
//! must also be what the word says.

use std::ops::Range;

use super::names::{self, Statistic};
use super::numbers::Number;
use super::table::{About, Cell, Column, Grid, Table, Visit, Visitor, quote};
use super::token::{self, Token};
use crate::support::Result;

/// What the foot of a table holds.
pub(super) struct Foot {
    /// How many rows come before the summaries, if there are any.
    pub(super) rows: Option<u64>,
    pub(super) notes: Vec<String>,
}

/// Checks the last rows against the others, in the columns of `run`.
pub(super) fn find(table: &mut dyn Table, run: Range<usize>) -> Result<Foot> {
    let (mut sums, mut values, mut rows) = (Vec::<Sum>::new(), Vec::new(), 0);
    // The words of the summaries since the last real row, and that row's own word.
    let (mut summaries, mut doubtful) = (Vec::new(), None);
    table.scan(None, &mut |cells: &[Cell<'_>]| {
        let own = cells.get(run.start..run.end.min(cells.len())).unwrap_or_default();
        values.clear();
        let numeric = own.iter().all(|cell| numbers(cell, &mut values));
        let word =
            cells.iter().find_map(|cell| Some((names::statistic(cell.as_text())?, quote(cell.as_text()))));
        let is = |statistic| values.iter().zip(&sums).all(|(&value, sum)| sum.has(statistic, value, rows));
        let fits = |statistic| {
            values.is_empty()
                || values.len() == sums.len() && is(statistic)
                || statistic != Statistic::Mean && values.iter().all(|value| value.to_f64() == rows as f64)
        };
        match word {
            Some((statistic, word)) if rows >= 2 && numeric && fits(statistic) => summaries.push(word),
            word => {
                doubtful = word.filter(|_| rows >= 2 && numeric).map(|(_, word)| word);
                rows += 1 + std::mem::take(&mut summaries).len() as u64;
                sums.resize_with(sums.len().max(values.len()), Sum::default);
                sums.iter_mut().zip(&values).for_each(|(sum, &value)| sum.add(value));
            }
        }
        Ok(())
    })?;
    let kept = doubtful.map(|word| {
        format!("read the row {word} at the end as data, since it does not sum up the rows above")
    });
    let skipped = |word| format!("skipped the row {word} at the end as a summary of the rows above");
    let notes = kept.into_iter().chain(summaries.iter().take(5).map(skipped)).collect();
    Ok(Foot { rows: (!summaries.is_empty()).then_some(rows), notes })
}

/// Appends the numbers in a cell. Returns false if it holds anything else but a summary's word.
fn numbers(cell: &Cell<'_>, values: &mut Vec<Number>) -> bool {
    let mut push = |token: Token<'_>| token.number().map(|number| values.push(number)).is_some();
    match cell {
        Cell::Missing => {}
        Cell::Number(Number::Real(value)) if value.is_nan() => {}
        Cell::Number(number) => values.push(*number),
        Cell::List(list) => values.extend(list.iter()),
        Cell::Text(text) => match token::classify(text) {
            Token::Missing => {}
            Token::List(list) => return token::items(list).map(token::classify).all(push),
            token => return push(token) || names::statistic(text).is_some(),
        },
        Cell::Bytes(_) | Cell::Other(_) => return false,
    }
    true
}

#[derive(Default)]
struct Sum {
    /// Of the integers, wrapped to 64 bits as NumPy would.
    wrapped: u64,
    all: f64,
    squares: f64,
    has_reals: bool,
}

impl Sum {
    fn add(&mut self, value: Number) {
        match value {
            Number::Integer(value) => self.wrapped = self.wrapped.wrapping_add(value as u64),
            Number::Real(_) => self.has_reals = true,
        }
        self.all += value.to_f64();
        self.squares += value.to_f64().powi(2);
    }

    /// Whether `value` is this statistic of the `rows` values, but for rounding.
    fn has(&self, statistic: Statistic, value: Number, rows: u64) -> bool {
        // Reals may be shown with few digits. Of long integers, a spreadsheet keeps 15.
        let share = if self.has_reals { 1e-2 } else { 1e-12 };
        let near = |expected: f64, slack: f64| (value.to_f64() - expected).abs() <= slack;
        match (statistic, value) {
            (Statistic::Sum, Number::Integer(value)) if !self.has_reals && value as u64 == self.wrapped => {
                true
            }
            (Statistic::Sum, _) => near(self.all, share * self.squares.sqrt()),
            (Statistic::Mean, _) => {
                near(self.all / rows as f64, (share * (self.squares / rows as f64).sqrt()).max(0.005))
            }
            (Statistic::Count, _) => false,
        }
    }
}

/// The first rows of a table.
pub(super) struct Head {
    pub(super) table: Box<dyn Table>,
    pub(super) rows: u64,
}

impl Table for Head {
    fn about(&self) -> &About {
        self.table.about()
    }

    fn columns(&self) -> &[Column] {
        self.table.columns()
    }

    fn scan(&mut self, wanted: Option<&[usize]>, visit: &mut Visit<'_>) -> Result<()> {
        self.table.scan(wanted, &mut Limited { visit, left: self.rows })
    }
}

struct Limited<'a, 'v> {
    visit: &'a mut Visit<'v>,
    left: u64,
}

impl Visitor for Limited<'_, '_> {
    fn row(&mut self, cells: &[Cell<'_>]) -> Result<()> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(()) };
        self.left = left;
        self.visit.row(cells)
    }

    fn grid(&mut self, grid: &Grid<'_>) -> Result<usize> {
        let taken = if grid.len() as u64 <= self.left { self.visit.grid(grid)? } else { 0 };
        self.left -= taken as u64;
        Ok(taken)
    }
}
