//! One hash table: each key names a run of rows in one shared array. It knows nothing of hash families.

use std::ops::Range;

use hashbrown::HashTable;

use crate::kernel::gather;
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, memory};

/// The counts for keys of more bits than this outgrow the nearest caches, and are prefetched.
const DIRECT_BITS: u32 = 14;

/// The rows of each key, in ascending order, at 4 bytes a row and no allocation per key.
#[derive(Clone)]
pub(crate) struct Table {
    directory: Directory,
    rows: Column<u32>,
}

#[derive(Clone)]
enum Directory {
    /// Where each possible key's run starts, and where the last ends.
    Flat(Column<u32>),
    Hashed(HashTable<Bucket>),
}

#[derive(Clone, Copy)]
struct Bucket {
    key: u32,
    start: u32,
    end: u32,
}

/// hashbrown takes its position from the low bits and its tag from the high ones, so both are mixed.
fn hash(key: u32) -> u64 {
    let product = u64::from(key).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    product ^ product >> 32
}

impl Table {
    /// The table in which row i has `keys[i]`, which is below 2^`bits`.
    pub(crate) fn build(keys: &[u32], bits: u32) -> Result<Self> {
        if 1u64 << bits <= 4 * keys.len() as u64 {
            return Self::flat(keys, bits, |_, _| ());
        }
        let mut pairs: Vec<u64> = memory::zeroed(keys.len(), "a table")?;
        for (row, (pair, &key)) in pairs.iter_mut().zip(keys).enumerate() {
            *pair = u64::from(key) << 32 | row as u64;
        }
        pairs.sort_unstable();
        let runs = pairs.chunk_by(|a, b| a >> 32 == b >> 32);
        let (mut buckets, count, mut start) = (HashTable::new(), runs.clone().count(), 0);
        let (rehash, bytes) = (|bucket: &Bucket| hash(bucket.key), 30 * count as u128);
        memory::ensure(bytes, "a table")?;
        buckets.try_reserve(count, rehash).map_err(|_| memory::too_large(bytes, "a table"))?;
        for run in runs {
            let (key, end) = ((run[0] >> 32) as u32, start + run.len() as u32);
            buckets.insert_unique(hash(key), Bucket { key, start, end }, rehash);
            start = end;
        }
        let mut rows = Column::default();
        rows.reserve(pairs.len(), "a table")?;
        rows.extend(pairs.iter().map(|&pair| pair as u32));
        Ok(Self { directory: Directory::Hashed(buckets), rows })
    }

    /// As [`Self::build`], with a flat directory of 4 bytes for each possible key, which can be saved.
    /// It tells `placed` the place among [`Self::rows`] of each row.
    pub(crate) fn flat(keys: &[u32], bits: u32, placed: impl FnMut(usize, usize)) -> Result<Self> {
        let mut directory = Column::<u32>::zeroed((1 << bits) + 1, "a table")?;
        let mut postings = Column::zeroed(keys.len(), "a table")?;
        fill(keys, directory.tail_mut(), postings.tail_mut(), placed);
        Ok(Self { directory: Directory::Flat(directory), rows: postings })
    }

    /// The table in a form that is quick to look up in.
    #[inline]
    pub(crate) fn view(&self) -> TableView<'_> {
        let (starts, buckets) = match &self.directory {
            Directory::Flat(starts) => (starts.as_slice(), None),
            Directory::Hashed(buckets) => (&[][..], Some(buckets)),
        };
        TableView { starts, buckets, rows: self.rows.as_slice() }
    }

    pub(crate) fn memory(&self) -> u64 {
        let directory = match &self.directory {
            Directory::Flat(starts) => 4 * starts.len(),
            Directory::Hashed(buckets) => buckets.allocation_size(),
        };
        (directory + 4 * self.rows.len()) as u64
    }

    /// `rows` and, for a flat directory, `starts`. A hashed one is not saved.
    pub(crate) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("starts", self.view().starts)?;
        writer.column("rows", &self.rows)
    }

    /// Reads a table that [`Self::flat`] built.
    pub(crate) fn read(reader: &Reader<'_>, bits: u32, rows: usize) -> Result<Self> {
        let directory = Directory::Flat(reader.matrix("starts", (1 << bits) + 1, 1)?);
        Ok(Self { directory, rows: reader.matrix("rows", rows, 1)? })
    }
}

/// Lays a table out in `starts`, which has a zero for each possible key and one more, and `rows`.
pub(crate) fn fill(keys: &[u32], starts: &mut [u32], rows: &mut [u32], mut placed: impl FnMut(usize, usize)) {
    let ends = &mut starts[1..];
    let far = ends.len() > 1 << DIRECT_BITS;
    for (row, &key) in keys.iter().enumerate() {
        if far && let Some(&later) = keys.get(row + 32) {
            gather::expect(ends, later as usize);
        }
        ends[key as usize] += 1;
    }
    ends.iter_mut().fold(0, |start, end| start + std::mem::replace(end, start));
    for (row, &key) in keys.iter().enumerate() {
        if far && let Some(&later) = keys.get(row + 32) {
            gather::expect(ends, later as usize);
            gather::expect(rows, ends[keys[row + 16] as usize] as usize);
        }
        let end = &mut ends[key as usize];
        rows[*end as usize] = row as u32;
        placed(*end as usize, row);
        *end += 1;
    }
}

/// A borrowed [`Table`].
#[derive(Clone, Copy)]
pub(crate) struct TableView<'a> {
    starts: &'a [u32],
    buckets: Option<&'a HashTable<Bucket>>,
    rows: &'a [u32],
}

impl<'a> TableView<'a> {
    /// The table that [`fill`] laid out.
    pub(crate) fn new(starts: &'a [u32], rows: &'a [u32]) -> Self {
        Self { starts, buckets: None, rows }
    }

    /// A table whose [`Self::starts`] and [`Self::rows`] were copied elsewhere.
    #[inline]
    pub(crate) fn flat(starts: &'a [u32], rows: &'a [u32]) -> Self {
        Self { starts, buckets: None, rows }
    }

    /// The directory of a table that [`Table::flat`] built.
    pub(crate) fn starts(self) -> &'a [u32] {
        self.starts
    }

    /// Every key's rows, one key after the other. Those of a damaged file may be any numbers.
    #[inline]
    pub(crate) fn rows(self) -> &'a [u32] {
        self.rows
    }

    /// Prefetches what [`Self::run`] will read, where that is possible.
    #[inline]
    pub(crate) fn expect(self, key: u32) {
        gather::expect(self.starts, key as usize);
    }

    /// Where the key's rows are among [`Self::rows`]. It is in bounds even for a damaged file.
    #[inline]
    pub(crate) fn run(self, key: u32) -> Range<usize> {
        let (start, end) =
            match (self.starts.get(key as usize..).and_then(<[u32]>::first_chunk), self.buckets) {
                (Some(&[start, end]), _) => (start, end),
                (None, buckets) => {
                    let bucket =
                        buckets.and_then(|buckets| buckets.find(hash(key), |bucket| bucket.key == key));
                    bucket.map_or((0, 0), |bucket| (bucket.start, bucket.end))
                }
            };
        let end = (end as usize).min(self.rows.len());
        (start as usize).min(end)..end
    }
}
