//! The rows of one segment: their values, ids and labels, and the way from an id or a label back
//! to a row.

use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering};

use super::ids::{IdView, Ids};
use super::labels::Labels;
use super::lookup::{Hashed, IdLookup};
use super::packed::{Packed, Width};
use crate::store::{Reader, Writer};
use crate::support::{ErrorKind, Result, memory};

/// The most rows in one index: they are numbered with a `u32`.
pub(crate) const MAX_ROWS: usize = u32::MAX as usize;

/// A look-up is built once a call would otherwise compare this many ids or labels. That covers one
/// search of a full write buffer, whose look-ups would be out of date after the next add.
const LINEAR: usize = 8192;

/// The least id is kept for each block of this many rows.
const ID_BLOCK: usize = 64;

/// What is known of some rows' ids without reading them.
#[derive(Clone, Copy, Debug)]
pub(crate) struct IdOrder {
    /// Whether each id is above the one before it.
    pub(crate) ascending: bool,
    /// No id is outside these bounds, both included.
    pub(crate) lowest: u64,
    pub(crate) highest: u64,
}

impl IdOrder {
    /// That of no rows.
    const NONE: Self = Self {
        ascending: true,
        lowest: u64::MAX,
        highest: 0,
    };

    /// The order of these rows followed by others.
    pub(crate) fn then(self, next: Self) -> Self {
        let either_is_empty = self.lowest > self.highest || next.lowest > next.highest;
        Self {
            ascending: self.ascending
                && next.ascending
                && (either_is_empty || self.highest < next.lowest),
            lowest: self.lowest.min(next.lowest),
            highest: self.highest.max(next.highest),
        }
    }

    /// The order of several runs of rows, one after the other.
    pub(crate) fn of_all(orders: impl Iterator<Item = Self>) -> Self {
        orders.fold(Self::NONE, Self::then)
    }

    fn of(ids: IdView<'_>, rows: Range<usize>) -> Self {
        let run = |lowest, highest| Self {
            ascending: true,
            lowest,
            highest,
        };
        let ids_in = (rows.start as u32..rows.end as u32).map(|row| ids.get(row));
        match ids {
            IdView::From(first) if !rows.is_empty() => {
                run(first + rows.start as u64, first + rows.end as u64 - 1)
            }
            _ => Self::of_all(ids_in.map(|id| run(id, id))),
        }
    }
}

/// Rows with their ids and labels. Only the write buffer's are ever changed, by appending.
///
/// An id may appear twice, if it was removed and added again. Only its last row can be live.
pub(crate) struct Rows {
    values: Packed,
    ids: Ids,
    order: IdOrder,
    labels: Labels,
    serial: u64,
    /// Built at the first need, or opened with the file. Ascending ids need none.
    by_id: OnceLock<IdLookup>,
    by_label: OnceLock<Hashed>,
    /// The least id of each block. It is built when a search first meets many equal rows.
    id_floors: OnceLock<Vec<u64>>,
}

fn new_serial() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// The cell's value, which is built first if need be. It is built outside the cell: a fork during
/// a long initialisation would leave the child waiting for ever.
fn cached<T>(cell: &OnceLock<T>, build: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(value) => Ok(value),
        None => build().map(|value| cell.get_or_init(|| value)),
    }
}

impl Rows {
    pub(crate) fn empty(width: Width) -> Self {
        Self::new(Packed::new(width), Ids::From(0), Labels::default())
    }

    /// No rows yet, and room for the values of this many.
    pub(crate) fn with_room(width: Width, rows: usize) -> Result<Self> {
        let mut empty = Self::empty(width);
        empty.values.reserve(rows)?;
        Ok(empty)
    }

    pub(crate) fn new(values: Packed, ids: Ids, labels: Labels) -> Self {
        let order = IdOrder::of(ids.view(), 0..values.len());
        Self::with_order(values, ids, order, labels)
    }

    /// As [`Self::new`], without reading the ids.
    pub(crate) fn with_order(values: Packed, ids: Ids, order: IdOrder, labels: Labels) -> Self {
        Self {
            values,
            ids,
            order,
            labels,
            serial: new_serial(),
            by_id: OnceLock::new(),
            by_label: OnceLock::new(),
            id_floors: OnceLock::new(),
        }
    }

    /// A copy of rows of several sources, each given as its source and its number there.
    pub(crate) fn gather<'a>(
        width: Width,
        picks: impl ExactSizeIterator<Item = (&'a Self, u32)> + Clone,
        with_labels: bool,
    ) -> Result<Self> {
        let values = Packed::collect(
            width,
            picks
                .clone()
                .map(|(rows, row)| rows.values.row(row as usize)),
        )?;
        let ids = Ids::collect(picks.clone().map(|(rows, row)| rows.ids().get(row)))?;
        let labels = if with_labels {
            Labels::collect(picks.map(|(rows, row)| rows.label(row)))?
        } else {
            Labels::default()
        };
        Ok(Self::new(values, ids, labels))
    }

    /// A copy of the given rows, in their order.
    pub(crate) fn select(&self, rows: &[u32]) -> Result<Self> {
        Self::gather(
            self.values.width(),
            rows.iter().map(|&row| (self, row)),
            self.has_labels(),
        )
    }

    /// Appends some rows of `other`: all of them or, after an error, none.
    pub(crate) fn append(&mut self, other: &Self, rows: Range<usize>) -> Result<()> {
        let before = self.len();
        let view = other.ids();
        let ids = (rows.start as u32..rows.end as u32).map(|row| view.get(row));
        let labels = rows.clone().map(|row| other.labels.get(row));
        self.values.reserve(rows.len())?;
        self.ids.reserve(before, ids.clone())?;
        if other.has_labels() {
            let bytes = labels.clone().flatten().map(str::len).sum();
            self.labels.reserve(before + rows.len(), bytes)?;
            self.labels.skip_to(before);
            labels.for_each(|label| self.labels.push(label));
        }
        self.values
            .extend(other.values.run().part(rows.start, rows.len()).bytes());
        self.ids.extend(ids);
        self.order = self.order.then(IdOrder::of(view, rows));
        self.serial = new_serial();
        self.by_id.take();
        self.by_label.take();
        self.id_floors.take();
        Ok(())
    }

    pub(crate) fn len(&self) -> usize {
        self.values.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.values.bytes().is_empty()
    }

    /// The bytes of the values and of the labels' text.
    pub(crate) fn given_bytes(&self) -> u64 {
        (self.values.bytes().len() + self.labels.whole_text().len()) as u64
    }

    /// About what their look-ups take in a file.
    pub(crate) fn lookup_bytes(&self) -> u64 {
        // A hashed look-up has a row number for each row, and an offset for every one or two.
        const EACH: u64 = 7;
        let lookups = u64::from(!self.order.ascending) + u64::from(self.has_labels());
        if self.len() <= LINEAR {
            0
        } else {
            lookups * EACH * self.len() as u64
        }
    }

    /// A number that no other rows in this process have, nor these before their last append.
    pub(crate) fn serial(&self) -> u64 {
        self.serial
    }

    pub(crate) fn values(&self) -> &Packed {
        &self.values
    }

    #[inline]
    pub(crate) fn ids(&self) -> IdView<'_> {
        self.ids.view()
    }

    pub(crate) fn id_order(&self) -> IdOrder {
        self.order
    }

    /// A number that none of these rows' ids is below.
    pub(crate) fn id_floor(&self, rows: Range<usize>) -> u64 {
        let build = || {
            let mut floors = memory::zeroed(self.len().div_ceil(ID_BLOCK), "the ids")?;
            for (first, floor) in (0..).step_by(ID_BLOCK).zip(&mut floors) {
                *floor = IdOrder::of(self.ids(), first..self.len().min(first + ID_BLOCK)).lowest;
            }
            Ok(floors)
        };
        let blocks = rows.start / ID_BLOCK..rows.end.div_ceil(ID_BLOCK);
        let floors = cached(&self.id_floors, build).ok();
        let floors = floors.and_then(|floors| floors.get(blocks));
        floors.into_iter().flatten().copied().min().unwrap_or(0)
    }

    pub(crate) fn labels(&self) -> &Labels {
        &self.labels
    }

    pub(crate) fn label(&self, row: u32) -> Option<&str> {
        self.labels.get(row as usize)
    }

    pub(crate) fn has_labels(&self) -> bool {
        !self.labels.is_empty()
    }

    /// The last row that has this id. Without memory for the id map, it is found slowly.
    pub(crate) fn find(&self, id: u64) -> Option<u32> {
        let mut found = None;
        match self.find_each(&[id], |row| found = Some(row)) {
            Ok(()) => found,
            Err(_) => self.ids().last_with(id, self.len()),
        }
    }

    /// Calls `found` with the last row of each of the `wanted` ids that is here.
    pub(crate) fn find_each(&self, wanted: &[u64], found: impl FnMut(u32)) -> Result<()> {
        let IdOrder {
            ascending,
            lowest,
            highest,
        } = self.order;
        let mut possible = wanted
            .iter()
            .copied()
            .filter(|id| (lowest..=highest).contains(id));
        let ids = self.ids();
        let len = self.len();
        if let IdView::From(first) = ids {
            let rows = wanted
                .iter()
                .map(|id| id.wrapping_sub(first))
                .filter(|&row| row < len as u64);
            rows.map(|row| row as u32).for_each(found);
        } else if ascending {
            possible
                .filter_map(|id| self.bisect(ids, id))
                .for_each(found);
        } else if self.by_id.get().is_none() && wanted.len().saturating_mul(len) <= LINEAR {
            possible
                .filter_map(|id| ids.last_with(id, len))
                .for_each(found);
        } else if possible.next().is_some() {
            self.id_lookup()?.find_each(ids, len, wanted, found);
        }
        Ok(())
    }

    /// A binary search of ascending ids for one within their bounds.
    fn bisect(&self, ids: IdView<'_>, id: u64) -> Option<u32> {
        // Ids rise by at least 1 a row, which leaves few rows to search if they have few gaps.
        let len = self.len() as u64;
        let mut low = len
            .saturating_sub(self.order.highest - id)
            .saturating_sub(1);
        let mut high = len.min(id - self.order.lowest);
        while low < high {
            let middle = low.midpoint(high);
            if ids.get(middle as u32) < id {
                low = middle + 1;
            } else {
                high = middle;
            }
        }
        (low < len && ids.get(low as u32) == id).then_some(low as u32)
    }

    /// Builds what finding this many ids, one at a time, will need.
    pub(crate) fn prepare_id_lookup(&self, ids: usize) -> Result<()> {
        if !self.order.ascending && ids.saturating_mul(self.len()) > LINEAR {
            self.id_lookup()?;
        }
        Ok(())
    }

    fn id_lookup(&self) -> Result<&IdLookup> {
        cached(&self.by_id, || IdLookup::build(self.ids(), self.len()))
    }

    /// Builds what finding this many labels will need.
    pub(crate) fn prepare_label_lookup(&self, labels: usize) -> Result<()> {
        if self.has_labels() && labels.saturating_mul(self.len()) > LINEAR {
            cached(&self.by_label, || {
                Hashed::of_labels(&self.labels, self.len())
            })?;
        }
        Ok(())
    }

    /// Whether labels have been looked up here.
    pub(crate) fn has_label_lookup(&self) -> bool {
        self.by_label.get().is_some()
    }

    /// The rows that have this label. Call [`Self::prepare_label_lookup`] first.
    pub(crate) fn labelled<'a>(&'a self, label: &'a str) -> impl Iterator<Item = u32> + 'a {
        let (hashed, all) = match self.by_label.get() {
            Some(lookup) => (lookup.label_candidates(label), 0..0),
            None if self.has_labels() => (&[][..], 0..self.len() as u32),
            None => (&[][..], 0..0),
        };
        let candidates = hashed.iter().copied().chain(all);
        candidates.filter(move |&row| self.labels.bytes(row as usize) == Some(label.as_bytes()))
    }

    /// Writes the look-ups under `ids/` and `labels/`. One that does not fit in memory is left out.
    pub(crate) fn write_lookups(&self, writer: &mut Writer<'_>) -> Result<()> {
        fn with<T>(
            cell: &OnceLock<T>,
            build: impl FnOnce() -> Result<T>,
            write: impl FnOnce(&T) -> Result<()>,
        ) -> Result<()> {
            if let Some(lookup) = cell.get() {
                return write(lookup);
            }
            match build() {
                Err(error) if error.kind() == ErrorKind::TooLarge => Ok(()),
                built => write(&built?),
            }
        }
        if self.len() <= LINEAR {
            return Ok(());
        }
        if !self.order.ascending {
            let build = || IdLookup::build(self.ids(), self.len());
            writer.scope("ids", |writer| {
                with(&self.by_id, build, |lookup| lookup.write(writer))
            })?;
        }
        if self.has_labels() {
            let build = || Hashed::of_labels(&self.labels, self.len());
            writer.scope("labels", |writer| {
                with(&self.by_label, build, |lookup| lookup.write(writer))
            })?;
        }
        Ok(())
    }

    pub(crate) fn read_lookups(&mut self, reader: &Reader<'_>) -> Result<()> {
        if let Some(lookup) = IdLookup::read(&reader.scope("ids"), self.len())? {
            self.by_id = lookup.into();
        }
        if let Some(lookup) = Hashed::read(&reader.scope("labels"), self.len())? {
            self.by_label = lookup.into();
        }
        Ok(())
    }
}
