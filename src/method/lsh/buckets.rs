//! L tables over the rows of one segment, side by side in three flat arrays that can be mapped.
//!
//! Most buckets hold one row, so a directory entry for each key would triple the size. A table is
//! therefore built on the top bits of the keys, and the whole key lies beside each row.

use std::ops::Range;

use crate::kernel::gather;
use crate::rows::{FlatTable, TableView};
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, memory, work};

/// Up to this many rows share one slot, and need no sorting.
const FEW: usize = 16;

/// What memory errors call them.
const WHAT: &str = "the tables";

/// Rows are numbered from the segment's first, and ascend within a bucket.
#[derive(Clone, Default)]
pub(crate) struct Buckets {
    len: usize,
    starts: Column<u32>,
    rows: Column<u32>,
    keys: Column<u32>,
}

/// How many top bits of a key pick its slot. A slot then has 2 to 4 rows on average.
fn slot_bits(len: usize) -> u32 {
    if len <= FEW { 0 } else { len.ilog2() - 1 }
}

fn slot(key: u32, bits: u32) -> u32 {
    (u64::from(key) << bits >> 32) as u32
}

/// The length of one table's directory.
fn directory(len: usize) -> usize {
    (1 << slot_bits(len)) + 1
}

impl Buckets {
    pub(crate) fn bytes(len: usize, tables: f64) -> f64 {
        4.0 * tables * (2.0 * len as f64 + directory(len) as f64)
    }

    /// Tables of `len` rows, which is not 0, built `group` tables to a task. `fill` writes the key
    /// of every row for the tables that it is given, one table after the other.
    pub(super) fn build(
        len: usize,
        tables: usize,
        group: usize,
        fill: impl Fn(Range<usize>, &mut [u32]) -> Result<()> + Sync,
    ) -> Result<Self> {
        memory::ensure(Self::bytes(len, tables as f64) as u128, WHAT)?;
        let column = |each: usize| Column::zeroed(tables.saturating_mul(each), WHAT);
        let bits = slot_bits(len);
        let slots = directory(len);
        let mut buckets = Self {
            len,
            starts: column(slots)?,
            rows: column(len)?,
            keys: column(len)?,
        };
        let groups = (buckets.keys.as_mut_slice().chunks_mut(group * len))
            .zip(buckets.rows.as_mut_slice().chunks_mut(group * len))
            .zip(buckets.starts.as_mut_slice().chunks_mut(group * slots));
        work::for_each(groups.enumerate(), |(number, ((keys, rows), starts))| {
            fill(number * group..number * group + keys.len() / len, keys)?;
            for ((keys, rows), starts) in keys
                .chunks_mut(len)
                .zip(rows.chunks_mut(len))
                .zip(starts.chunks_mut(slots))
            {
                if bits == 0 {
                    rows.iter_mut()
                        .zip(0..)
                        .for_each(|(row, number)| *row = number);
                    starts[1] = len as u32;
                    continue;
                }
                work::check()?;
                // `rows` is spare until the end: it holds the slots, and then the keys in their old
                // order.
                rows.iter_mut()
                    .zip(&*keys)
                    .for_each(|(spare, &key)| *spare = slot(key, bits));
                let table = FlatTable::build(rows, bits)?;
                let table = table.view();
                rows.copy_from_slice(keys);
                keys.iter_mut()
                    .zip(table.rows())
                    .for_each(|(key, &row)| *key = rows[row as usize]);
                rows.copy_from_slice(table.rows());
                starts.copy_from_slice(table.starts());
            }
            Ok(())
        })?;
        Ok(buckets)
    }

    /// The bytes that they take.
    pub(super) fn size(&self) -> usize {
        4 * (self.starts.len() + self.rows.len() + self.keys.len())
    }

    /// The segment in a form that is quick to look up in.
    pub(crate) fn view(&self) -> BucketsView<'_> {
        let starts = self.starts.as_slice();
        let rows = self.rows.as_slice();
        let keys = self.keys.as_slice();
        BucketsView {
            len: self.len,
            bits: slot_bits(self.len),
            starts,
            rows,
            keys,
        }
    }

    /// `starts`, `rows` and `keys`, each with one table after the other.
    pub(super) fn write_sections(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.column("starts", &self.starts)?;
        writer.column("rows", &self.rows)?;
        writer.column("keys", &self.keys)
    }

    pub(super) fn read(reader: &Reader<'_>, len: usize, tables: usize) -> Result<Self> {
        let rows = reader.matrix("rows", tables, len)?;
        let keys = reader.matrix("keys", tables, len)?;
        Ok(Self {
            len,
            starts: reader.matrix("starts", tables, directory(len))?,
            rows,
            keys,
        })
    }
}

/// A borrowed [`Buckets`]. It gives only rows that the segment has, even from a damaged file.
#[derive(Clone, Copy)]
pub(crate) struct BucketsView<'a> {
    len: usize,
    bits: u32,
    starts: &'a [u32],
    rows: &'a [u32],
    keys: &'a [u32],
}

impl<'a> BucketsView<'a> {
    #[inline]
    fn table(self, table: usize) -> TableView<'a> {
        let slots = (1 << self.bits) + 1;
        TableView::new(
            &self.starts[table * slots..][..slots],
            &self.rows[table * self.len..][..self.len],
        )
    }

    /// Prefetches what [`Self::places`] will read.
    #[inline]
    pub(super) fn prefetch(self, table: usize, key: u32) {
        self.table(table).prefetch(slot(key, self.bits));
    }

    /// Where rows with this key may be, for [`Self::entries`], whose reading it starts.
    #[inline]
    pub(super) fn places(self, table: usize, key: u32) -> Range<usize> {
        let run = self.table(table).run(slot(key, self.bits));
        let first = table * self.len;
        gather::prefetch_item(self.keys, first + run.start);
        first + run.start..first + run.end
    }

    /// The key of each row in one table, in no order.
    pub(super) fn keys(self, table: usize) -> impl Iterator<Item = (u32, usize)> {
        self.entries(table * self.len..(table + 1) * self.len, |_| true)
    }

    /// The key and the row at each of the places whose key is wanted.
    #[inline]
    pub(super) fn entries(
        self,
        places: Range<usize>,
        wanted: impl Fn(u32) -> bool,
    ) -> impl Iterator<Item = (u32, usize)> {
        let entries = self.keys[places.clone()].iter().zip(&self.rows[places]);
        let entries = entries
            .filter(move |&(&key, _)| wanted(key))
            .map(|(&key, &row)| (key, row as usize));
        entries.filter(move |&(_, row)| row < self.len)
    }
}
