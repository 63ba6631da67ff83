//! The write buffer's L hash tables, from packed keys to posting lists.
//!
//! A buffer uses few of the possible keys, and takes its rows one at a time. That is where a
//! hashbrown map beats the flat directory of a sealed segment: `cargo bench --bench tables`. The
//! posting lists are linked through one array, so a key costs no allocation of its own.

use hashbrown::HashMap;

use crate::support::{Result, memory};

const WHAT: &str = "the write buffer's tables";

/// Ends a posting list.
const NO_ROW: u32 = u32::MAX;

#[derive(Clone)]
pub(crate) struct HashTables {
    /// For each table, the newest row of each key.
    heads: Vec<HashMap<u32, u32>>,
    /// For each row and table, its key, and the row before it that has the same one.
    keys: Vec<u32>,
    earlier: Vec<u32>,
}

impl HashTables {
    /// About what a row takes in each table: its key, its link, and an entry in a half-full map.
    pub(crate) const BYTES_A_POSTING: usize = 26;

    pub(crate) fn new(tables: usize) -> Result<Self> {
        let mut heads = Vec::new();
        memory::reserve(&mut heads, tables, WHAT)?;
        heads.resize_with(tables, HashMap::new);
        Ok(Self {
            heads,
            keys: Vec::new(),
            earlier: Vec::new(),
        })
    }

    /// The keys of each row in turn, from this row on.
    pub(crate) fn keys_from(&self, row: usize) -> &[u32] {
        &self.keys[row * self.heads.len()..]
    }

    /// Adds a row for every L keys. After an error, the tables must be dropped.
    pub(crate) fn extend(&mut self, keys: &[u32]) -> Result<()> {
        let tables = self.heads.len();
        let first = (self.keys.len() / tables) as u32;
        memory::reserve(&mut self.keys, keys.len(), WHAT)?;
        memory::reserve(&mut self.earlier, keys.len(), WHAT)?;
        for heads in &mut self.heads {
            let bytes = (keys.len() * Self::BYTES_A_POSTING) as u128;
            heads
                .try_reserve(keys.len() / tables)
                .map_err(|_| memory::too_large(bytes, WHAT))?;
        }
        self.keys.extend_from_slice(keys);
        for (row, keys) in (first..).zip(keys.chunks_exact(tables)) {
            for (heads, &key) in self.heads.iter_mut().zip(keys) {
                self.earlier.push(heads.insert(key, row).unwrap_or(NO_ROW));
            }
        }
        Ok(())
    }

    /// The rows that have this key in this table, newest first.
    #[inline]
    pub(crate) fn postings(&self, table: usize, key: u32) -> impl Iterator<Item = u32> {
        let newest = self.heads[table].get(&key).copied();
        std::iter::successors(newest, move |&row| {
            let earlier = self.earlier[row as usize * self.heads.len() + table];
            (earlier != NO_ROW).then_some(earlier)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_table_lists_the_rows_of_its_own_keys() {
        let mut tables = HashTables::new(2).unwrap();
        tables.extend(&[7, 1, 8, 1]).unwrap();
        tables.extend(&[7, 7]).unwrap();
        let rows = |table, key| tables.postings(table, key).collect::<Vec<_>>();
        assert_eq!(
            [rows(0, 7), rows(1, 1), rows(1, 7), rows(0, 1)],
            [vec![2, 0], vec![1, 0], vec![2], vec![]]
        );
        assert_eq!(tables.keys_from(2), [7, 7]);
    }
}
