//! Finds the totals that a spreadsheet or a data frame puts under a table, and leaves them out.
//!
//! A word such as "Total" is not enough, since a real row may have that label: the row's numbers
//! must also be what the word says.

use std::path::Path;

use crate::input::table::names::{self, Statistic};
use crate::input::table::numbers::Number;
use crate::input::table::token::{self, Token};
use crate::input::table::{About, Cell, Column, Grid, Place, Table, Visit, Visitor, quote};
use crate::rows::MAX_DIM;
use crate::support::Result;

/// What the foot of a table holds.
pub(crate) struct Foot {
    /// How many rows come before the summaries, if there are any.
    pub(crate) rows: Option<u64>,
    pub(crate) notes: Vec<String>,
}

/// A longer run of such words is a column of data.
const MAX_ROWS: usize = 8;

/// A row whose first text is a word such as "Total".
struct Suspect {
    statistic: Statistic,
    word: String,
    values: Vec<Number>,
}

/// Checks the last rows against the others, in the given columns.
pub(crate) fn find(table: &mut dyn Table, columns: &[usize]) -> Result<Foot> {
    let mut body = Body::default();
    let mut values = Vec::new();
    let mut suspects = Vec::<Suspect>::new();
    // Whether the words since the last ordinary row are too many, or too alike, to be a foot.
    let mut crowded = false;
    table.scan(None, &mut |cells: &[Cell<'_>]| {
        let mut own = columns.iter().filter_map(|&column| cells.get(column));
        values.clear();
        let numeric = own.all(|cell| numbers(cell, &mut values));
        let is_text = |cell: &&Cell<'_>| match cell {
            Cell::Text(text) | Cell::Literal(text) => {
                !matches!(token::classify(text), Token::Missing | Token::List(_))
            }
            _ => false,
        };
        let word = cells
            .iter()
            .filter(is_text)
            .map(Cell::as_text)
            .find(|text| token::classify(text).number().is_none());
        let word = word
            .filter(|_| numeric)
            .and_then(|word| Some((names::statistic(word)?, quote(word))));
        crowded = word.as_ref().is_some_and(|(_, word)| {
            crowded
                || suspects.len() == MAX_ROWS
                || suspects.iter().any(|suspect| suspect.word == *word)
        });
        match word.filter(|_| !crowded) {
            Some((statistic, word)) => suspects.push(Suspect {
                statistic,
                word,
                values: values.clone(),
            }),
            None => {
                suspects
                    .drain(..)
                    .for_each(|suspect| body.add(&suspect.values));
                body.add(&values);
            }
        }
        Ok(())
    })?;
    let mut notes = Vec::new();
    for (at, Suspect { word, values, .. }) in suspects.iter().enumerate() {
        let verdicts = || {
            suspects[at..]
                .iter()
                .filter_map(|suspect| body.is_summed_up_by(suspect))
        };
        if body.rows >= 2 && verdicts().next().is_some() && verdicts().all(|fits| fits) {
            let words = suspects[at..].iter().map(|suspect| &suspect.word);
            notes.extend(words.map(|word| {
                format!("skipped the row {word} at the end as a summary of the rows above")
            }));
            return Ok(Foot {
                rows: Some(body.rows),
                notes,
            });
        }
        if body.rows >= 2 {
            notes.push(format!(
                "read the row {word} at the end as data, since it does not sum up the rows above"
            ));
        }
        body.add(values);
    }
    Ok(Foot { rows: None, notes })
}

/// The rows above a foot.
#[derive(Default)]
struct Body {
    sums: Vec<Sum>,
    rows: u64,
}

impl Body {
    fn add(&mut self, values: &[Number]) {
        self.rows += 1;
        self.sums
            .resize_with(self.sums.len().max(values.len()), Sum::default);
        self.sums
            .iter_mut()
            .zip(values)
            .for_each(|(sum, &value)| sum.add(value));
    }

    /// Whether a row's numbers are what its word says. `None` if that cannot be told.
    fn is_summed_up_by(
        &self,
        Suspect {
            statistic, values, ..
        }: &Suspect,
    ) -> Option<bool> {
        let counts = matches!(statistic, Statistic::Sum | Statistic::Count)
            && values
                .iter()
                .all(|value| value.to_f64() == self.rows as f64);
        if values.is_empty() || counts {
            return Some(true);
        }
        let decimals = |value: &Number| {
            value
                .to_f64()
                .to_string()
                .split_once('.')
                .map_or(0, |(_, part)| part.len())
        };
        let unit = 0.1_f64.powi(values.iter().map(decimals).max().unwrap_or(0) as i32);
        let mut each = values.iter().zip(&self.sums);
        (*statistic != Statistic::Other).then(|| {
            values.len() == self.sums.len()
                && each.all(|(&value, sum)| sum.has(*statistic, value, self.rows, unit))
        })
    }
}

/// Appends the numbers in a cell. Returns false if it holds anything else but a summary's word.
fn numbers(cell: &Cell<'_>, values: &mut Vec<Number>) -> bool {
    let mut push = |token: Token<'_>| token.number().map(|number| values.push(number)).is_some();
    match cell {
        Cell::Missing => {}
        Cell::Number(Number::Real(value)) if value.is_nan() => {}
        Cell::Number(number) => values.push(*number),
        Cell::List(list) => values.extend(list.iter()),
        Cell::Text(text) | Cell::Literal(text) => match token::classify(text) {
            Token::Missing => {}
            Token::List(list) => {
                return token::items(list)
                    .take(MAX_DIM)
                    .map(token::classify)
                    .all(push);
            }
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
    /// The least and the greatest value.
    range: Option<(f64, f64)>,
    has_reals: bool,
}

impl Sum {
    fn add(&mut self, value: Number) {
        match value {
            Number::Integer(value) => self.wrapped = self.wrapped.wrapping_add(value as u64),
            Number::Real(_) => self.has_reals = true,
        }
        let value = value.to_f64();
        (self.all, self.squares) = (self.all + value, self.squares + value * value);
        self.range = Some(self.range.map_or((value, value), |(low, high)| {
            (low.min(value), high.max(value))
        }));
    }

    /// Whether `value`, whose last digit is worth `unit`, is this statistic of the `rows` values.
    fn has(&self, statistic: Statistic, value: Number, rows: u64, unit: f64) -> bool {
        let rows = rows as f64;
        let (low, high) = self.range.unwrap_or_default();
        // Reals may have been added in single precision. Of long integers, a spreadsheet keeps 15
        // digits.
        let share = if self.has_reals { 1e-4 } else { 1e-12 };
        let size = (self.squares / rows).sqrt();
        // Every real above may have been rounded too, but a number with few digits must still be
        // close.
        let rounding = if self.has_reals {
            unit.min(0.02 * size)
        } else {
            0.0
        };
        let near = |expected: f64, slack: f64| (value.to_f64() - expected).abs() <= slack;
        match (statistic, value) {
            (Statistic::Sum, Number::Integer(value))
                if !self.has_reals && value as u64 == self.wrapped =>
            {
                true
            }
            (Statistic::Sum, _) => near(self.all, (rounding + share * size) * rows.sqrt()),
            (Statistic::Mean, _) => near(self.all / rows, unit.min(0.02 * size) + share * size),
            (Statistic::Least, _) => near(low, rounding + share * size),
            (Statistic::Greatest, _) => near(high, rounding + share * size),
            (Statistic::Count | Statistic::Other, _) => false,
        }
    }
}

/// The first rows of a table.
pub(crate) struct Head {
    pub(crate) table: Box<dyn Table>,
    pub(crate) rows: u64,
}

impl Table for Head {
    fn about(&self) -> &About {
        self.table.about()
    }

    fn columns(&self) -> &[Column] {
        self.table.columns()
    }

    fn scan(&mut self, wanted: Option<&[usize]>, visit: &mut Visit<'_>) -> Result<()> {
        self.table.scan(
            wanted,
            &mut Limited {
                visit,
                left: self.rows,
            },
        )
    }
}

struct Limited<'a, 'v> {
    visit: &'a mut Visit<'v>,
    left: u64,
}

impl Visitor for Limited<'_, '_> {
    fn part(&mut self, part: &Path) {
        self.visit.part(part);
    }

    fn row(&mut self, cells: &[Cell<'_>], place: Place) -> Result<()> {
        let Some(left) = self.left.checked_sub(1) else {
            return Ok(());
        };
        self.left = left;
        self.visit.row(cells, place)
    }

    fn grid(&mut self, grid: &Grid<'_>) -> Result<usize> {
        let taken = if grid.len() as u64 <= self.left {
            self.visit.grid(grid)?
        } else {
            0
        };
        self.left -= taken as u64;
        Ok(taken)
    }
}
