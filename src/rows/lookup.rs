//! Finds the row of an id or of a label, in flat arrays that are saved with the index.
//!
//! The hashes are saved too, so a change here needs a new version of the segments' sections.

use super::flat_table::FlatTable;
use super::ids::IdView;
use super::labels::Labels;
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, memory, work};

/// 2^64 over the golden ratio, the multiplier of Fibonacci hashing.
const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;

/// Multiplies to 128 bits and folds the halves, so that every bit of `word` reaches the top bits.
fn mix(word: u64) -> u64 {
    let product = u128::from(word) * u128::from(GOLDEN);
    (product as u64 ^ (product >> 64) as u64).wrapping_mul(GOLDEN)
}

fn hash_text(text: &[u8]) -> u64 {
    let (words, rest) = text.as_chunks::<8>();
    let last = rest
        .iter()
        .fold(0, |word, &byte| word << 8 | u64::from(byte));
    let words = words
        .iter()
        .map(|word| u64::from_le_bytes(*word))
        .chain([last]);
    words.fold(mix(text.len() as u64), |hash, word| mix(hash ^ word))
}

/// Rows by the top bits of a hash, one or two rows to a slot. Equal keys share a slot, so any
/// number of them is built in linear time.
pub(super) struct Hashed {
    table: FlatTable,
    bits: u32,
}

impl Hashed {
    fn bits(rows: usize) -> u32 {
        rows.max(2).ilog2()
    }

    fn build(rows: usize, hash: impl Fn(u32) -> u64) -> Result<Self> {
        let bits = Self::bits(rows);
        let mut slots: Vec<u32> = memory::zeroed(rows, "a look-up table")?;
        for (row, slot) in (0..).zip(&mut slots) {
            *slot = (hash(row) >> (64 - bits)) as u32;
        }
        work::check()?;
        Ok(Self {
            table: FlatTable::build(&slots, bits)?,
            bits,
        })
    }

    /// The rows that may have this hash, ascending. Those of a damaged file may be any numbers.
    fn candidates(&self, hash: u64) -> &[u32] {
        self.table.view().get((hash >> (64 - self.bits)) as u32)
    }

    /// The look-up of labels. Rows without one are spread over the slots.
    pub(super) fn of_labels(labels: &Labels, rows: usize) -> Result<Self> {
        Self::build(rows, |row| {
            labels
                .bytes(row as usize)
                .map_or(mix(row.into()), hash_text)
        })
    }

    pub(super) fn label_candidates(&self, label: &str) -> &[u32] {
        self.candidates(hash_text(label.as_bytes()))
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.table.write(writer)
    }

    pub(super) fn read(reader: &Reader<'_>, rows: usize) -> Result<Option<Self>> {
        let bits = Self::bits(rows);
        Ok(FlatTable::read(reader, rows, bits)?.map(|table| Self { table, bits }))
    }
}

/// The id map of rows whose ids do not ascend.
pub(super) enum IdLookup {
    /// The row of each id from `lowest` on, or [`Self::NO_ROW`].
    Dense {
        lowest: u64,
        rows: Column<u32>,
    },
    Sparse(Hashed),
}

impl IdLookup {
    const NO_ROW: u32 = u32::MAX;

    pub(super) fn build(ids: IdView<'_>, rows: usize) -> Result<Self> {
        let each = (0..rows as u32).map(|row| ids.get(row));
        let lowest = each.clone().min().unwrap_or(0);
        let span = each.clone().max().unwrap_or(0) - lowest + 1;
        // Up to here the direct array is no larger than a hash table.
        if span > 2 * rows as u64 {
            return Hashed::build(rows, |row| mix(ids.get(row))).map(Self::Sparse);
        }
        let mut by_id: Vec<u32> = memory::zeroed(span as usize, "the map of ids")?;
        by_id.fill(Self::NO_ROW);
        for (row, id) in (0..).zip(each) {
            by_id[(id - lowest) as usize] = row;
        }
        Ok(Self::Dense {
            lowest,
            rows: by_id.into(),
        })
    }

    /// Calls `found` with the last row of each of the `wanted` ids that `len` rows have.
    pub(super) fn find_each(
        &self,
        ids: IdView<'_>,
        len: usize,
        wanted: &[u64],
        mut found: impl FnMut(u32),
    ) {
        match self {
            Self::Dense { lowest, rows } => {
                let rows = rows.as_slice();
                let places = wanted
                    .iter()
                    .filter_map(|id| usize::try_from(id.checked_sub(*lowest)?).ok());
                let present = places
                    .filter_map(|place| rows.get(place))
                    .filter(|&&row| (row as usize) < len);
                present.copied().for_each(found);
            }
            Self::Sparse(hashed) => {
                for &id in wanted {
                    let mut candidates = hashed.candidates(mix(id)).iter();
                    if let Some(&row) =
                        candidates.rfind(|&&row| (row as usize) < len && ids.get(row) == id)
                    {
                        found(row);
                    }
                }
            }
        }
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        match self {
            Self::Dense { lowest, rows } => {
                writer.slice("lowest", &[*lowest])?;
                writer.column("dense", rows)
            }
            Self::Sparse(hashed) => hashed.write(writer),
        }
    }

    pub(super) fn read(reader: &Reader<'_>, rows: usize) -> Result<Option<Self>> {
        if !reader.has("dense") {
            return Ok(Hashed::read(reader, rows)?.map(Self::Sparse));
        }
        let [lowest] = reader.numbers("lowest")?;
        Ok(Some(Self::Dense {
            lowest,
            rows: reader.column("dense")?,
        }))
    }
}
