//! The first pass over a table, which gathers the facts about each column.

use super::cell::{Cell, Grid, Place, Visitor};
use super::facts::Facts;
use super::names;
use super::repeats::Gather;
use crate::support::{Result, memory};

#[derive(Default)]
pub(super) struct Survey {
    pub(super) facts: Vec<Facts>,
    pub(super) rows: u64,
    pub(super) names: Option<Gather>,
}

impl Survey {
    #[inline]
    fn first(&mut self, columns: usize) -> Result<&mut [Facts]> {
        if let Some(more @ 1..) = columns.checked_sub(self.facts.len()) {
            memory::reserve(&mut self.facts, more, "the columns")?;
            memory::ensure((more * Facts::HEAP) as u128, "the columns")?;
            self.facts.resize_with(columns, Facts::default);
        }
        Ok(&mut self.facts[..columns])
    }
}

impl Visitor for Survey {
    fn row(&mut self, cells: &[Cell<'_>], place: Place) -> Result<()> {
        for (facts, cell) in self.first(cells.len())?.iter_mut().zip(cells) {
            let words = facts.text;
            facts.add(cell);
            facts.ends_in_summary =
                facts.text > words && names::statistic(cell.as_text()).is_some();
        }
        self.rows += 1;
        self.names
            .as_mut()
            .map_or(Ok(()), |names| names.row(cells, place))
    }

    fn grid(&mut self, grid: &Grid<'_>) -> Result<usize> {
        for (column, facts) in self.first(grid.width)?.iter_mut().enumerate() {
            facts.add_texts(grid.column(column).map(|field| &grid.text[field]));
            let last = grid.fields[grid.fields.len() - grid.width + column].clone();
            facts.ends_in_summary = names::statistic(&grid.text[last]).is_some();
        }
        self.rows += grid.len() as u64;
        self.names
            .as_mut()
            .map_or(Ok(grid.len()), |names| names.grid(grid))
    }
}
