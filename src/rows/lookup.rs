//! The map from ids to rows, for ids that do not rise from row to row.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::ids::IdView;
use crate::support::{Result, memory};

/// The live rows, found by their ids.
#[derive(Clone, Default)]
pub(super) struct Lookup {
    rows: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

impl Lookup {
    pub(super) fn reserve(&mut self, more: usize, ids: IdView<'_>) -> Result<()> {
        let bytes = 12 * (self.rows.len() as u128 + more as u128);
        if self.rows.capacity() - self.rows.len() < more {
            memory::ensure(bytes, "the map of ids")?;
        }
        let rehash = |&row: &u32| self.hasher.hash_one(ids.get(row));
        self.rows
            .try_reserve(more, rehash)
            .map_err(|_| memory::too_large(bytes, "the map of ids"))
    }

    pub(super) fn find(&self, id: u64, ids: IdView<'_>) -> Option<u32> {
        self.rows
            .find(self.hasher.hash_one(id), |&row| ids.get(row) == id)
            .copied()
    }

    /// Returns false, and changes nothing, if a row with the same id is there.
    pub(super) fn insert(&mut self, row: u32, ids: IdView<'_>) -> bool {
        let id = ids.get(row);
        let fresh = self.find(id, ids).is_none();
        if fresh {
            self.rows
                .insert_unique(self.hasher.hash_one(id), row, |&row| {
                    self.hasher.hash_one(ids.get(row))
                });
        }
        fresh
    }

    pub(super) fn remove(&mut self, id: u64, row: u32) {
        if let Ok(entry) = self
            .rows
            .find_entry(self.hasher.hash_one(id), |&other| other == row)
        {
            entry.remove();
        }
    }
}
