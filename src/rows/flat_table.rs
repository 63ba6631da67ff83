//! A hash table that is built once: each key names a run of rows in one shared array.
//!
//! This is the compressed sparse row layout, filled by a counting sort. The directory is a flat
//! array of offsets, and long keys are hashed down to fit it. Unlike a hashbrown map it can be
//! prefetched and used from a mapped file, and it is quicker when full:
//! `cargo bench --bench tables`.

use std::ops::Range;

use crate::kernel::gather;
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, memory};

/// The counts for keys of more bits than this outgrow the nearest caches, and are prefetched.
const DIRECT_BITS: u32 = 14;

/// The rows of each key, in ascending order, at 4 bytes a row and 4 a possible key.
#[derive(Clone)]
pub(crate) struct FlatTable {
    starts: Column<u32>,
    rows: Column<u32>,
}

impl FlatTable {
    /// The table in which row i has `keys[i]`, which is below 2^`bits`.
    pub(crate) fn build(keys: &[u32], bits: u32) -> Result<Self> {
        let mut starts = memory::zeroed((1 << bits) + 1, "a table")?;
        let mut rows = memory::zeroed(keys.len(), "a table")?;
        fill_table(keys, &mut starts, &mut rows, |_, _| ());
        Ok(Self {
            starts: starts.into(),
            rows: rows.into(),
        })
    }

    #[inline]
    pub(crate) fn view(&self) -> TableView<'_> {
        TableView::new(self.starts.as_slice(), self.rows.as_slice())
    }

    pub(crate) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.column("starts", &self.starts)?;
        writer.column("rows", &self.rows)
    }

    /// The table that was written here, if any, of this many rows and bits a key.
    pub(crate) fn read(reader: &Reader<'_>, rows: usize, bits: u32) -> Result<Option<Self>> {
        if !reader.has("starts") {
            return Ok(None);
        }
        Ok(Some(Self {
            starts: reader.matrix("starts", (1 << bits) + 1, 1)?,
            rows: reader.matrix("rows", rows, 1)?,
        }))
    }
}

/// Lays a table out in `starts`, which has a zero for each possible key and one more, and `rows`.
/// It tells `placed` the place in `rows` of each row.
pub(crate) fn fill_table(
    keys: &[u32],
    starts: &mut [u32],
    rows: &mut [u32],
    mut placed: impl FnMut(usize, usize),
) {
    let ends = &mut starts[1..];
    let far = ends.len() > 1 << DIRECT_BITS;
    for (row, &key) in keys.iter().enumerate() {
        if far && let Some(&later) = keys.get(row + 32) {
            gather::prefetch_item(ends, later as usize);
        }
        ends[key as usize] += 1;
    }
    ends.iter_mut()
        .fold(0, |start, end| start + std::mem::replace(end, start));
    for (row, &key) in keys.iter().enumerate() {
        if far && let Some(&later) = keys.get(row + 32) {
            gather::prefetch_item(ends, later as usize);
            gather::prefetch_item(rows, ends[keys[row + 16] as usize] as usize);
        }
        let end = &mut ends[key as usize];
        rows[*end as usize] = row as u32;
        placed(*end as usize, row);
        *end += 1;
    }
}

/// A borrowed table.
#[derive(Clone, Copy)]
pub(crate) struct TableView<'a> {
    starts: &'a [u32],
    rows: &'a [u32],
}

impl<'a> TableView<'a> {
    /// The table that [`fill_table`] laid out.
    #[inline]
    pub(crate) fn new(starts: &'a [u32], rows: &'a [u32]) -> Self {
        Self { starts, rows }
    }

    /// Where each possible key's run starts, and where the last ends.
    pub(crate) fn starts(self) -> &'a [u32] {
        self.starts
    }

    /// Every key's rows, one key after the other. Those of a damaged file may be any numbers.
    #[inline]
    pub(crate) fn rows(self) -> &'a [u32] {
        self.rows
    }

    /// A key cut to the bits that the directory has room for.
    #[inline]
    pub(crate) fn slot(self, key: u32) -> u32 {
        key & (self.starts.len() as u32).wrapping_sub(2)
    }

    /// Prefetches what [`Self::run`] will read.
    #[inline]
    pub(crate) fn prefetch(self, key: u32) {
        gather::prefetch_item_far(self.starts, key as usize);
    }

    /// Where the key's rows are among [`Self::rows`]. It is in bounds even for a damaged file.
    #[inline]
    pub(crate) fn run(self, key: u32) -> Range<usize> {
        let &[start, end] = self
            .starts
            .get(key as usize..)
            .and_then(<[u32]>::first_chunk)
            .unwrap_or(&[0, 0]);
        let end = (end as usize).min(self.rows.len());
        (start as usize).min(end)..end
    }

    /// The rows that have this key.
    #[inline]
    pub(crate) fn get(self, key: u32) -> &'a [u32] {
        &self.rows[self.run(key)]
    }
}
