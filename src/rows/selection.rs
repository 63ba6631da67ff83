//! The rows of one segment that a filter admits, as a list and as a bitmap.

use std::sync::OnceLock;

use super::packed::Packed;
use super::stored::Rows;
use super::tombstones::rows_in;
use crate::support::{Result, memory};

/// A filter keeps a copy of its rows if they are at most this share of the segment's. Scanning
/// them in order is some ten times as fast as fetching each from its place.
const COPIED_SHARE: usize = 8;

/// It takes no notice of tombstones, so it stays right for as long as the segment lasts.
///
/// A narrow filter is searched through its list and a wide one through its bitmap. Each form is
/// made from the other when it is first needed.
pub(crate) struct Selection {
    total: usize,
    count: usize,
    listed: OnceLock<Vec<u32>>,
    denied: OnceLock<Vec<u32>>,
    /// The values of the listed rows, if it lasts long enough for a copy to pay.
    copy: Option<OnceLock<Packed>>,
}

/// The bitmap that denies every row, or none. Bits past the last row are set either way.
fn uniform(total: usize, denied: bool) -> Result<Vec<u32>> {
    let mut words: Vec<u32> = memory::zeroed(total.div_ceil(32), "the filter")?;
    if denied {
        words.fill(!0);
    } else if !total.is_multiple_of(32) {
        words[total / 32] = !0 << (total % 32);
    }
    Ok(words)
}

fn admit(denied: &mut [u32], row: u32) {
    denied[row as usize / 32] &= !(1 << (row % 32));
}

impl Selection {
    /// The rows that have these ids. Ids that are absent or repeated do no harm.
    pub(crate) fn of_ids(rows: &Rows, ids: &[u64]) -> Result<Self> {
        let total = rows.len();
        // Sorting so few takes less time than clearing a bitmap.
        if ids.len() < total / 1024 {
            let mut listed = Vec::with_capacity(ids.len());
            rows.find_each(ids, |row| listed.push(row))?;
            listed.sort_unstable();
            listed.dedup();
            return Ok(Self {
                total,
                count: listed.len(),
                listed: listed.into(),
                denied: OnceLock::new(),
                copy: None,
            });
        }
        let mut denied = uniform(total, true)?;
        rows.find_each(ids, |row| admit(&mut denied, row))?;
        Ok(Self::from_bitmap(total, denied))
    }

    /// The rows that have none of these ids.
    pub(super) fn without_ids(rows: &Rows, ids: &[u64]) -> Result<Self> {
        let mut denied = uniform(rows.len(), false)?;
        rows.find_each(ids, |row| denied[row as usize / 32] |= 1 << (row % 32))?;
        Ok(Self::from_bitmap(rows.len(), denied))
    }

    /// The rows whose ids pass a test.
    pub(super) fn by_test(rows: &Rows, admits: impl Fn(u64) -> bool) -> Result<Self> {
        let ids = rows.ids();
        let mut denied = uniform(rows.len(), true)?;
        for row in 0..rows.len() as u32 {
            denied[row as usize / 32] ^= u32::from(admits(ids.get(row))) << (row % 32);
        }
        Ok(Self::from_bitmap(rows.len(), denied))
    }

    fn from_bitmap(total: usize, denied: Vec<u32>) -> Self {
        let count = denied.iter().map(|word| word.count_zeros() as usize).sum();
        Self {
            total,
            count,
            listed: OnceLock::new(),
            denied: denied.into(),
            copy: None,
        }
    }

    /// The same, for many searches to use.
    pub(super) fn lasting(mut self) -> Self {
        self.copy = (self.count <= self.total / COPIED_SHARE).then(OnceLock::new);
        self
    }

    pub(crate) fn keeps_a_copy(&self) -> bool {
        self.copy.is_some()
    }

    /// The admitted rows of the segment's `values`, if it keeps a copy and there is room for one.
    pub(crate) fn copy(&self, values: &Packed) -> Option<&Packed> {
        let kept = self.copy.as_ref()?;
        kept.get().or_else(|| {
            let copy = values.select(self.listed().ok()?).ok()?;
            Some(kept.get_or_init(|| copy))
        })
    }

    /// How many rows are admitted.
    pub(crate) fn len(&self) -> usize {
        self.count
    }

    /// The admitted rows, ascending.
    pub(crate) fn listed(&self) -> Result<&[u32]> {
        if let Some(listed) = self.listed.get() {
            return Ok(listed);
        }
        let mut listed = Vec::new();
        memory::reserve(&mut listed, self.count, "the filter")?;
        for (at, word) in self.denied()?.iter().enumerate() {
            listed.extend(rows_in(at, !word));
        }
        Ok(self.listed.get_or_init(|| listed))
    }

    /// The bitmap of every other row.
    pub(crate) fn denied(&self) -> Result<&[u32]> {
        if let Some(denied) = self.denied.get() {
            return Ok(denied);
        }
        let mut denied = uniform(self.total, true)?;
        self.listed()?
            .iter()
            .for_each(|&row| admit(&mut denied, row));
        Ok(self.denied.get_or_init(|| denied))
    }
}
