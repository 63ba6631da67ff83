//! The set of rows that a walk has visited: a small hash table with linear probing.

use crate::support::{Result, Scratch, memory};

const EMPTY: u32 = u32::MAX;

/// The table starts with this many slots, and has at least so many for each row. Nearly every row
/// is then in the first slot that it tries.
const FIRST_SLOTS: usize = 1024;
const SLOTS_A_ROW: usize = 4;

#[derive(Default)]
pub(super) struct Visited {
    slots: Scratch<u32>,
    len: usize,
}

impl Visited {
    /// Call it before the first use too.
    pub(super) fn clear(&mut self) {
        self.slots.clear();
        self.slots.resize(FIRST_SLOTS, EMPTY);
        self.len = 0;
    }

    /// Fibonacci hashing, scaled to the table.
    #[inline(always)]
    fn first_slot(&self, row: u32) -> usize {
        ((u64::from(row.wrapping_mul(0x9E37_79B9)) * self.slots.len() as u64) >> 32) as usize
    }

    /// True for nearly every row of the set, and for no other. It takes no branch.
    #[inline(always)]
    pub(super) fn surely_has(&self, row: u32) -> bool {
        self.slots[self.first_slot(row)] == row
    }

    /// Returns whether the row is new.
    #[inline]
    pub(super) fn insert(&mut self, row: u32) -> Result<bool> {
        if self.len * SLOTS_A_ROW >= self.slots.len() {
            self.grow()?;
        }
        Ok(self.place(row))
    }

    #[inline]
    fn place(&mut self, row: u32) -> bool {
        let mut slot = self.first_slot(row);
        while self.slots[slot] != EMPTY {
            if self.slots[slot] == row {
                return false;
            }
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        self.slots[slot] = row;
        self.len += 1;
        true
    }

    #[cold]
    fn grow(&mut self) -> Result<()> {
        let mut rows = Scratch::<u32>::new();
        memory::reserve(&mut rows, self.len, "the visited rows")?;
        rows.extend(self.slots.iter().filter(|&&row| row != EMPTY));
        let slots = 4 * self.slots.len();
        self.slots.clear();
        memory::reserve(&mut self.slots, slots, "the visited rows")?;
        self.slots.resize(slots, EMPTY);
        self.len = 0;
        for &row in rows.iter() {
            self.place(row);
        }
        Ok(())
    }
}
