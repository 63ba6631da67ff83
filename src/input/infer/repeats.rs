//! Finds whether any two rows have the same name, from a 64-bit hash of each.

use std::hash::BuildHasher;

use hashbrown::DefaultHashBuilder;

use crate::input::table::numbers::Number;
use crate::input::table::{Cell, Grid, Place, Table, Visitor};
use crate::support::{Result, memory};

const WHAT: &str = "comparing the labels";

/// The names of some rows, as hashes.
#[derive(Default)]
pub(crate) struct NameHashes {
    hasher: DefaultHashBuilder,
    hashes: Vec<u64>,
    /// The bytes in the longest name.
    pub(super) longest: usize,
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

    pub(super) fn len(&self) -> usize {
        self.hashes.len()
    }

    /// The names in a column, without those that are missing.
    pub(super) fn of_column(table: &mut dyn Table, column: usize) -> Result<Self> {
        let mut gather = Gather {
            column,
            names: Self::default(),
        };
        table.scan(Some(&[column]), &mut gather)?;
        Ok(gather.names)
    }

    /// Sorting every hash would take longer than reading the file did. So a bitmap first finds the few
    /// that share their top bits with another, and only those are sorted.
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

struct Gather {
    column: usize,
    names: NameHashes,
}

impl Visitor for Gather {
    fn row(&mut self, cells: &[Cell<'_>], _: Place) -> Result<()> {
        match cells.get(self.column) {
            Some(Cell::Text(text)) if !text.is_empty() => self.names.push(text),
            Some(Cell::Bytes(bytes)) => self.names.push(bytes),
            Some(Cell::Number(Number::Integer(value))) => self.names.push(&value.to_le_bytes()),
            Some(Cell::Number(Number::Real(value))) => self.names.push(&value.to_le_bytes()),
            _ => Ok(()),
        }
    }

    fn grid(&mut self, grid: &Grid<'_>) -> Result<usize> {
        if self.column < grid.width {
            for field in grid.column(self.column).filter(|field| !field.is_empty()) {
                self.names.push(&grid.text[field])?;
            }
        }
        Ok(grid.len())
    }
}
