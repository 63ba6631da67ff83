//! Finds whether any two rows have the same name, from a 64-bit hash of each.

use std::hash::BuildHasher;

use hashbrown::DefaultHashBuilder;

use super::cell::{Cell, Grid, Place, Visitor};
use super::numbers::Number;
use crate::support::{Result, memory};

const WHAT: &str = "comparing the labels";

/// The names of some rows, as hashes.
#[derive(Clone, Debug, Default)]
pub(crate) struct NameHashes {
    hasher: DefaultHashBuilder,
    hashes: Vec<u64>,
    /// The bytes in the longest name.
    pub(crate) longest: usize,
}

/// The names that an earlier row has too.
#[cfg_attr(not(feature = "cli"), allow(dead_code))]
pub(crate) struct Repeats {
    pub(crate) count: usize,
    /// The position of one of them among all the names.
    pub(crate) example: usize,
}

impl NameHashes {
    #[inline]
    pub(crate) fn push(&mut self, name: &[u8]) -> Result<()> {
        self.longest = self.longest.max(name.len());
        memory::push(&mut self.hashes, self.hasher.hash_one(name), WHAT)
    }

    pub(crate) fn len(&self) -> usize {
        self.hashes.len()
    }

    /// Adds the name in a cell, unless it has none.
    #[inline]
    fn push_cell(&mut self, cell: Option<&Cell<'_>>) -> Result<()> {
        match cell {
            Some(Cell::Text(text) | Cell::Literal(text)) if !text.is_empty() => self.push(text),
            Some(Cell::Bytes(bytes)) => self.push(bytes),
            Some(Cell::Number(Number::Integer(value))) => self.push(&value.to_le_bytes()),
            Some(Cell::Number(Number::Real(value))) => self.push(&value.to_le_bytes()),
            _ => Ok(()),
        }
    }

    fn push_column(&mut self, grid: &Grid<'_>, column: usize) -> Result<()> {
        if column >= grid.width {
            return Ok(());
        }
        let mut fields = grid.column(column).filter(|field| !field.is_empty());
        fields.try_for_each(|field| self.push(&grid.text[field]))
    }

    /// Sorting every hash would take longer than reading the file did. So a bitmap first finds the
    /// few that share their top bits with another, and only those are sorted.
    pub(crate) fn repeats(&self) -> Result<Option<Repeats>> {
        // With 16 slots or more for each hash, about one in 16 shares its slot by chance.
        let slots = (self.hashes.len() * 16).next_power_of_two().max(64);
        let slot = |hash: u64| {
            let slot = (hash >> (64 - slots.ilog2())) as usize;
            (slot / 64, 1_u64 << (slot % 64))
        };
        // For each slot, a bit that says that it is taken, and one that says that it is shared.
        let mut bitmap: Vec<[u64; 2]> = memory::zeroed(slots / 64, WHAT)?;
        for (word, bit) in self.hashes.iter().map(|&hash| slot(hash)) {
            let [taken, shared] = &mut bitmap[word];
            *shared |= *taken & bit;
            *taken |= bit;
        }
        let mut suspects = Vec::new();
        for &hash in &self.hashes {
            let (word, bit) = slot(hash);
            if bitmap[word][1] & bit != 0 {
                memory::push(&mut suspects, hash, WHAT)?;
            }
        }
        suspects.sort_unstable();
        let is_repeated = |hash: &u64| {
            let first = suspects.partition_point(|suspect| suspect < hash);
            suspects.get(first + 1) == Some(hash)
        };
        let count = suspects
            .windows(2)
            .filter(|pair| pair[0] == pair[1])
            .count();
        if count == 0 {
            return Ok(None);
        }
        Ok(self
            .hashes
            .iter()
            .position(is_repeated)
            .map(|example| Repeats { count, example }))
    }
}

/// Gathers the names in one column of a table.
pub(super) struct Gather {
    pub(super) column: usize,
    pub(super) names: NameHashes,
}

impl Gather {
    pub(super) fn new(column: usize) -> Self {
        Self {
            column,
            names: NameHashes::default(),
        }
    }
}

impl Visitor for Gather {
    #[inline]
    fn row(&mut self, cells: &[Cell<'_>], _: Place) -> Result<()> {
        self.names.push_cell(cells.get(self.column))
    }

    fn grid(&mut self, grid: &Grid<'_>) -> Result<usize> {
        self.names
            .push_column(grid, self.column)
            .map(|()| grid.len())
    }
}
