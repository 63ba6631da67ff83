//! The bookkeeping of every kind of index: which row has which id and label, and which are removed.
//!
//! An index keeps its own columns beside a roster, row for row. To add, it calls [`Roster::prepare`],
//! reserves its own room, calls [`Roster::commit`] and appends, so that a refused add adds nothing.

use std::hash::BuildHasher;
use std::sync::OnceLock;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::ids::{IdView, Ids, MAX_ID};
use super::labels::{Labels, NewLabels};
use super::mask::{self, Mask};
use crate::store::{Reader, Writer};
use crate::support::{Column, Error, ErrorKind, Result, invalid, memory};

/// The most rows in one index.
pub(crate) const MAX_ROWS: usize = u32::MAX as usize;

/// The ids and labels of the rows being added.
///
/// ```
/// let mut index = nearbit::Index::new(8)?;
/// index.add_with(&[0x0F, 0xFF], &nearbit::AddOptions::new().ids(&[70, 80]).labels(&["cat", "dog"]))?;
/// assert_eq!(index.label(80), Some("dog"));
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct AddOptions<'a> {
    ids: Option<&'a [u64]>,
    labels: Option<NewLabels<'a>>,
}

impl<'a> AddOptions<'a> {
    /// No labels, and ids numbered on from the highest ever used (from 0 at first).
    pub fn new() -> Self {
        Self::default()
    }

    /// An id for each row, from 0 to 2^63 - 1. None may be present already, or repeated.
    pub fn ids(mut self, ids: &'a [u64]) -> Self {
        self.ids = Some(ids);
        self
    }

    /// A label for each row: any text, saved with the index. Labels may repeat.
    pub fn labels(mut self, labels: &'a [impl AsRef<str>]) -> Self {
        self.labels = Some(NewLabels::Each(labels.iter().map(AsRef::as_ref).collect()));
        self
    }

    /// The labels as one text, with the byte offset at which each row's label ends.
    pub fn joined_labels(mut self, text: &'a str, ends: &'a [u64]) -> Self {
        self.labels = Some(NewLabels::Joined { text, ends });
        self
    }
}

/// A checked add, for which the roster has room.
#[must_use]
pub(crate) struct Addition<'a> {
    count: usize,
    options: &'a AddOptions<'a>,
    /// Whether each new id is above all before it.
    rising: bool,
    next_id: u64,
}

/// The live rows, found by their ids.
#[derive(Clone, Default)]
struct Lookup {
    rows: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

impl Lookup {
    fn reserve(&mut self, more: usize, ids: IdView<'_>) -> Result<()> {
        let bytes = 12 * (self.rows.len() as u128 + more as u128);
        if self.rows.capacity() - self.rows.len() < more {
            memory::ensure(bytes, "the map of ids")?;
        }
        let rehash = |&row: &u32| self.hasher.hash_one(ids.get(row));
        self.rows.try_reserve(more, rehash).map_err(|_| memory::too_large(bytes, "the map of ids"))
    }

    fn find(&self, id: u64, ids: IdView<'_>) -> Option<u32> {
        self.rows.find(self.hasher.hash_one(id), |&row| ids.get(row) == id).copied()
    }

    /// Returns false, and changes nothing, if a row with the same id is there.
    fn insert(&mut self, row: u32, ids: IdView<'_>) -> bool {
        let id = ids.get(row);
        let fresh = self.find(id, ids).is_none();
        if fresh {
            self.rows.insert_unique(self.hasher.hash_one(id), row, |&row| self.hasher.hash_one(ids.get(row)));
        }
        fresh
    }
}

#[derive(Clone, Default)]
pub(crate) struct Roster {
    /// Removed rows count until [`Self::select`] drops them.
    rows: usize,
    removed: usize,
    /// One above the highest id ever used.
    next_id: u64,
    /// Whether some row's id is not above the one before it.
    shuffled: bool,
    ids: Ids,
    /// The words of a [`Mask`], in one piece.
    dead: Column<u32>,
    labels: Labels,
    /// Built at the first need, which rising ids never have.
    lookup: OnceLock<Lookup>,
}

impl Roster {
    /// Rows whose ids are their numbers.
    pub(crate) fn numbered(rows: usize) -> Self {
        Self { rows, next_id: rows as u64, ..Self::default() }
    }

    /// The rows that are stored, removed ones included.
    pub(crate) fn rows(&self) -> usize {
        self.rows
    }

    /// The rows that are not removed.
    pub(crate) fn len(&self) -> usize {
        self.rows - self.removed
    }

    #[inline]
    pub(crate) fn ids(&self) -> IdView<'_> {
        self.ids.view()
    }

    /// Whether the order of the rows is that of their ids.
    pub(crate) fn ascending(&self) -> bool {
        !self.shuffled
    }

    /// The removed rows.
    #[inline]
    pub(crate) fn mask(&self) -> Mask<'_> {
        Mask(self.dead.as_slice())
    }

    /// The rows that are not removed, in order.
    pub(crate) fn live(&self) -> impl Iterator<Item = u32> + Clone + '_ {
        let mask = self.mask();
        (0..self.rows as u32).filter(move |&row| !mask.excludes(row))
    }

    /// [`Self::live`], collected.
    pub(crate) fn live_rows(&self) -> Result<Vec<u32>> {
        let mut rows = Vec::new();
        memory::reserve(&mut rows, self.len(), "the list of rows")?;
        rows.extend(self.live());
        Ok(rows)
    }

    pub(crate) fn label(&self, row: u32) -> Option<&str> {
        self.labels.get(row as usize)
    }

    pub(crate) fn has_labels(&self) -> bool {
        !self.labels.is_empty()
    }

    /// The live row that has this id.
    pub(crate) fn row_of(&self, id: u64) -> Option<u32> {
        let ids = self.ids();
        let row = match ids {
            _ if id >= self.next_id => None,
            IdView::Rows => (id < self.rows as u64).then_some(id as u32),
            _ if self.shuffled => match self.lookup() {
                Ok(lookup) => lookup.find(id, ids),
                Err(_) => self.live().find(|&row| ids.get(row) == id),
            },
            _ => {
                let (mut low, mut high) = (0, self.rows as u32);
                while low < high {
                    let middle = low + (high - low) / 2;
                    (low, high) = if ids.get(middle) < id { (middle + 1, high) } else { (low, middle) };
                }
                ((low as usize) < self.rows && ids.get(low) == id).then_some(low)
            }
        };
        row.filter(|&row| !self.mask().excludes(row))
    }

    fn lookup(&self) -> Result<&Lookup> {
        if let Some(lookup) = self.lookup.get() {
            return Ok(lookup);
        }
        // Built outside the cell: a fork during a long initialisation would leave the child waiting.
        let (mut lookup, ids) = (Lookup::default(), self.ids());
        lookup.reserve(self.len(), ids)?;
        for row in self.live() {
            lookup.insert(row, ids);
        }
        Ok(self.lookup.get_or_init(|| lookup))
    }

    /// Fails if looking up many ids would be slow for lack of memory.
    fn ready_for_lookups(&self) -> Result<()> {
        if self.shuffled { self.lookup().map(drop) } else { Ok(()) }
    }

    /// Checks an add of `count` rows and makes room for it. Nothing that a caller can see changes.
    pub(crate) fn prepare<'a>(&mut self, count: usize, options: &'a AddOptions<'a>) -> Result<Addition<'a>> {
        let Some(total) = self.rows.checked_add(count).filter(|&total| total <= MAX_ROWS) else {
            let message =
                format!("found {count} rows to add to {}, expected at most {MAX_ROWS} in all", self.rows);
            return Err(Error::new(ErrorKind::TooLarge, message));
        };
        let (rising, next_id) = match options.ids {
            Some(ids) => self.check_ids(ids, count)?,
            None => (true, self.next_id + count as u64),
        };
        if next_id > MAX_ID + 1 {
            return Err(invalid!(
                "ids: found none, and numbering on from {} would pass 2^63 - 1",
                self.next_id - 1
            ));
        }
        let label_bytes = options.labels.as_ref().map(|labels| labels.check(count)).transpose()?;
        let own_numbers = rising && self.next_id == self.rows as u64 && next_id == total as u64;
        if count > 0 && !(own_numbers && matches!(self.ids, Ids::Rows)) {
            self.ids.reserve(self.rows, count, next_id - 1)?;
        }
        if let Some(lookup) = self.lookup.get_mut() {
            lookup.reserve(count, self.ids.view())?;
        }
        label_bytes.map_or(Ok(()), |bytes| self.labels.reserve(total, bytes))?;
        Ok(Addition { count, options, rising, next_id })
    }

    /// Whether the ids rise above all earlier ones, and the next id after them.
    fn check_ids(&self, ids: &[u64], count: usize) -> Result<(bool, u64)> {
        if ids.len() != count {
            return Err(invalid!("ids: found {}, expected {count}, one for each row", ids.len()));
        }
        check_range(ids, "ids")?;
        let next_id = ids.iter().fold(self.next_id, |next, id| next.max(id + 1));
        let sorted = ids.is_sorted_by(|a, b| a < b);
        if sorted && ids.first().is_none_or(|&first| first >= self.next_id) {
            return Ok((true, next_id));
        }
        self.ready_for_lookups()?;
        if let Some(at) = ids.iter().position(|&id| self.row_of(id).is_some()) {
            return Err(invalid!("ids: row {at}: found {}, which is present; expected a new id", ids[at]));
        }
        if !sorted {
            let (mut seen, view) = (Lookup::default(), IdView::Wide(ids.into()));
            seen.reserve(count, view)?;
            if let Some(at) = (0..count).find(|&at| !seen.insert(at as u32, view)) {
                return Err(invalid!(
                    "ids: row {at}: found {} a second time, expected distinct ids",
                    ids[at]
                ));
            }
        }
        Ok((false, next_id))
    }

    /// Adds the rows of the last [`Self::prepare`].
    pub(crate) fn commit(&mut self, Addition { count, options, rising, next_id }: Addition<'_>) {
        match options.ids {
            Some(ids) => self.ids.extend(ids.iter().copied()),
            None => self.ids.extend(self.next_id..next_id),
        }
        if let Some(labels) = options.labels.as_ref().filter(|_| count > 0) {
            self.labels.extend(self.rows, labels);
        }
        if let Some(lookup) = self.lookup.get_mut() {
            for row in self.rows..self.rows + count {
                lookup.insert(row as u32, self.ids.view());
            }
        }
        (self.rows, self.next_id, self.shuffled) = (self.rows + count, next_id, self.shuffled || !rising);
    }

    /// Marks the rows of these ids as removed, and returns how many were present.
    pub(crate) fn remove(&mut self, ids: &[u64]) -> Result<usize> {
        check_range(ids, "ids")?;
        self.ready_for_lookups()?;
        if !ids.iter().any(|&id| self.row_of(id).is_some()) {
            return Ok(0);
        }
        let more = self.rows.div_ceil(32) - self.dead.make_mut("the mask of removed rows")?.len();
        self.dead.reserve(more, "the mask of removed rows")?;
        self.dead.extend(std::iter::repeat_n(0, more));
        let mut found = 0;
        for &id in ids {
            let Some(row) = self.row_of(id) else { continue };
            mask::set(self.dead.tail_mut(), row, true);
            if let Some(Lookup { rows, hasher }) = self.lookup.get_mut()
                && let Ok(entry) = rows.find_entry(hasher.hash_one(id), |&other| other == row)
            {
                entry.remove();
            }
            found += 1;
        }
        self.removed = self.rows.min(self.removed + found);
        Ok(found)
    }

    /// Whether so many rows are removed that the index should [`Self::select`] the live ones.
    /// Doing so at a fixed share keeps the cost of a removal constant on average.
    pub(crate) fn wants_compaction(&self) -> bool {
        self.removed > self.rows / 4
    }

    /// A roster of the given live rows, in their order.
    pub(crate) fn select(&self, rows: &[u32]) -> Result<Self> {
        if self.removed == 0 && rows.iter().copied().eq(0..self.rows as u32) {
            return Ok(Self {
                lookup: OnceLock::new(),
                ids: self.ids.clone(),
                dead: self.dead.clone(),
                labels: self.labels.clone(),
                ..*self
            });
        }
        let (ids, labels) = (self.ids.select(rows)?, self.labels.select(rows)?);
        let view = ids.view();
        let shuffled = !(0..rows.len() as u32).map(|row| view.get(row)).is_sorted_by(|a, b| a < b);
        Ok(Self { rows: rows.len(), next_id: self.next_id, shuffled, ids, labels, ..Self::default() })
    }

    /// The live rows among these ids. Ids that are absent or repeated do no harm.
    pub(crate) fn filter(&self, allow: &[u64]) -> Result<Filter> {
        check_range(allow, "allow")?;
        self.ready_for_lookups()?;
        let mut rows = Vec::new();
        memory::reserve(&mut rows, allow.len(), "the filter")?;
        rows.extend(allow.iter().filter_map(|&id| self.row_of(id)));
        let mut excluded = Vec::new();
        if rows.len() < self.rows / 1024 {
            rows.sort_unstable();
            rows.dedup();
        } else {
            excluded = Filter::mask_of(&rows, self.rows);
            rows.clear();
            for (first, &word) in (0..=u32::MAX).step_by(32).zip(&excluded) {
                let mut admitted = !word;
                while admitted != 0 {
                    rows.push(first + admitted.trailing_zeros());
                    admitted &= admitted - 1;
                }
            }
        }
        Ok(Filter {
            rows,
            total: self.rows,
            excluded: if excluded.is_empty() { OnceLock::new() } else { excluded.into() },
        })
    }

    /// `roster` has four u64: the rows stored, how many of them are removed, one above the highest id
    /// ever used, and 1 if the ids do not rise from row to row (else 0). If rows are removed, `removed`
    /// has u32 words: row r is bit r % 32 of word r / 32, and rows past its end are live.
    pub(crate) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer
            .slice("roster", &[self.rows as u64, self.removed as u64, self.next_id, self.shuffled.into()])?;
        if !self.dead.is_empty() {
            writer.column("removed", &self.dead)?;
        }
        self.ids.write(writer)?;
        self.labels.write(writer)
    }

    /// The caller must read a section that has something for each of [`Self::rows`], which bounds them.
    pub(crate) fn read(reader: &Reader<'_>) -> Result<Self> {
        let [rows, removed, next_id, shuffled] = reader.numbers::<u64, 4>("roster")?;
        let dead = if reader.has("removed") { reader.column("removed")? } else { Column::default() };
        let fits = rows <= MAX_ROWS as u64 && dead.len() as u64 <= rows.div_ceil(32);
        if !fits
            || removed > rows.min(32 * dead.len() as u64)
            || next_id > MAX_ID + 1
            || next_id < rows - removed
        {
            return Err(invalid!(
                "found {rows} rows, {removed} removed and the next id {next_id}, which disagree"
            ));
        }
        let (rows, removed, shuffled) = (rows as usize, removed as usize, shuffled != 0);
        let (ids, labels) = (Ids::read(reader, rows)?, Labels::read(reader, rows)?);
        Ok(Self { rows, removed, next_id, shuffled, ids, dead, labels, lookup: OnceLock::new() })
    }
}

fn check_range(ids: &[u64], name: &str) -> Result<()> {
    match ids.iter().position(|&id| id > MAX_ID) {
        Some(at) => Err(invalid!("{name}: item {at}: found {}, expected an id from 0 to 2^63 - 1", ids[at])),
        None => Ok(()),
    }
}

/// The rows that a search may return.
pub(crate) struct Filter {
    rows: Vec<u32>,
    total: usize,
    /// A narrow filter seldom needs its mask, which takes time in proportion to the whole index.
    excluded: OnceLock<Vec<u32>>,
}

impl Filter {
    /// The admitted rows, in order. All are live.
    pub(crate) fn rows(&self) -> &[u32] {
        &self.rows
    }

    /// Every other row.
    pub(crate) fn mask(&self) -> Mask<'_> {
        Mask(self.excluded.get_or_init(|| Self::mask_of(&self.rows, self.total)))
    }

    fn mask_of(rows: &[u32], total: usize) -> Vec<u32> {
        let mut words = vec![!0; total.div_ceil(32)];
        rows.iter().for_each(|&row| mask::set(&mut words, row, false));
        words
    }
}
