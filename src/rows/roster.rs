//! The bookkeeping of every kind of index: which row has which id and label, and which are removed.
//!
//! An index keeps its own columns beside a roster, row for row. To add, it calls [`Roster::prepare`],
//! reserves its own room, calls [`Roster::commit`] and appends, so that a refused add adds nothing.

use std::sync::OnceLock;

use super::ids::{IdView, Ids, MAX_ID};
use super::labels::Labels;
use super::lookup::Lookup;
use super::mask::{self, Mask};
use super::{AddOptions, Filter};
use crate::store::{Reader, Writer};
use crate::support::{Column, Error, ErrorKind, Result, invalid, memory};

/// The most rows in one index.
pub(crate) const MAX_ROWS: usize = u32::MAX as usize;

/// A checked add, for which the roster has room.
#[must_use]
pub(crate) struct Addition<'a> {
    count: usize,
    options: &'a AddOptions<'a>,
    /// Whether each new id is above all before it.
    rising: bool,
    next_id: u64,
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
        Self {
            rows,
            next_id: rows as u64,
            ..Self::default()
        }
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
                    (low, high) = if ids.get(middle) < id {
                        (middle + 1, high)
                    } else {
                        (low, middle)
                    };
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
        if self.shuffled {
            self.lookup().map(drop)
        } else {
            Ok(())
        }
    }

    /// Checks an add of `count` rows and makes room for it. Nothing that a caller can see changes.
    pub(crate) fn prepare<'a>(
        &mut self,
        count: usize,
        options: &'a AddOptions<'a>,
    ) -> Result<Addition<'a>> {
        let Some(total) = self
            .rows
            .checked_add(count)
            .filter(|&total| total <= MAX_ROWS)
        else {
            let message = format!(
                "found {count} rows to add to {}, expected at most {MAX_ROWS} in all",
                self.rows
            );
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
        let label_bytes = options
            .labels
            .as_ref()
            .map(|labels| labels.check(count))
            .transpose()?;
        let own_numbers = rising && self.next_id == self.rows as u64 && next_id == total as u64;
        if count > 0 && !(own_numbers && matches!(self.ids, Ids::Rows)) {
            self.ids.reserve(self.rows, count, next_id - 1)?;
        }
        if let Some(lookup) = self.lookup.get_mut() {
            lookup.reserve(count, self.ids.view())?;
        }
        label_bytes.map_or(Ok(()), |bytes| self.labels.reserve(total, bytes))?;
        Ok(Addition {
            count,
            options,
            rising,
            next_id,
        })
    }

    /// Whether the ids rise above all earlier ones, and the next id after them.
    fn check_ids(&self, ids: &[u64], count: usize) -> Result<(bool, u64)> {
        if ids.len() != count {
            return Err(invalid!(
                "ids: found {}, expected {count}, one for each row",
                ids.len()
            ));
        }
        check_range(ids, "ids")?;
        let next_id = ids.iter().fold(self.next_id, |next, id| next.max(id + 1));
        let sorted = ids.is_sorted_by(|a, b| a < b);
        if sorted && ids.first().is_none_or(|&first| first >= self.next_id) {
            return Ok((true, next_id));
        }
        self.ready_for_lookups()?;
        if let Some(at) = ids.iter().position(|&id| self.row_of(id).is_some()) {
            return Err(invalid!(
                "ids: row {at}: found {}, which is present; expected a new id",
                ids[at]
            ));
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
    pub(crate) fn commit(
        &mut self,
        Addition {
            count,
            options,
            rising,
            next_id,
        }: Addition<'_>,
    ) {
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
        (self.rows, self.next_id, self.shuffled) =
            (self.rows + count, next_id, self.shuffled || !rising);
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
            if let Some(lookup) = self.lookup.get_mut() {
                lookup.remove(id, row);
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
        let shuffled = !(0..rows.len() as u32)
            .map(|row| view.get(row))
            .is_sorted_by(|a, b| a < b);
        Ok(Self {
            rows: rows.len(),
            next_id: self.next_id,
            shuffled,
            ids,
            labels,
            ..Self::default()
        })
    }

    /// The live rows among these ids. Ids that are absent or repeated do no harm.
    pub(crate) fn filter(&self, allow: &[u64]) -> Result<Filter> {
        check_range(allow, "allow")?;
        self.ready_for_lookups()?;
        let mut rows = Vec::new();
        memory::reserve(&mut rows, allow.len(), "the filter")?;
        rows.extend(allow.iter().filter_map(|&id| self.row_of(id)));
        Ok(Filter::new(rows, self.rows))
    }

    /// `roster` has four u64: the rows stored, how many of them are removed, one above the highest id
    /// ever used, and 1 if the ids do not rise from row to row (else 0). If rows are removed, `removed`
    /// has u32 words: row r is bit r % 32 of word r / 32, and rows past its end are live.
    pub(crate) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice(
            "roster",
            &[
                self.rows as u64,
                self.removed as u64,
                self.next_id,
                self.shuffled.into(),
            ],
        )?;
        if !self.dead.is_empty() {
            writer.column("removed", &self.dead)?;
        }
        self.ids.write(writer)?;
        self.labels.write(writer)
    }

    /// The caller must read a section that has something for each of [`Self::rows`], which bounds them.
    pub(crate) fn read(reader: &Reader<'_>) -> Result<Self> {
        let [rows, removed, next_id, shuffled] = reader.numbers::<u64, 4>("roster")?;
        let dead = if reader.has("removed") {
            reader.column("removed")?
        } else {
            Column::default()
        };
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
        Ok(Self {
            rows,
            removed,
            next_id,
            shuffled,
            ids,
            dead,
            labels,
            lookup: OnceLock::new(),
        })
    }
}

fn check_range(ids: &[u64], name: &str) -> Result<()> {
    match ids.iter().position(|&id| id > MAX_ID) {
        Some(at) => Err(invalid!(
            "{name}: item {at}: found {}, expected an id from 0 to 2^63 - 1",
            ids[at]
        )),
        None => Ok(()),
    }
}
