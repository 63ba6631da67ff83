//! Each row's id, in as few bytes as the ids allow.

use std::ops::Range;

use crate::kernel::gather;
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, invalid};

/// The highest id. Python and C hold ids in signed integers, with -1 for none.
pub(crate) const MAX_ID: u64 = i64::MAX as u64;

/// Fails unless every item of the argument `name` could be an id.
pub(crate) fn check_ids(ids: &[u64], name: &str) -> Result<()> {
    match ids.iter().position(|&id| id > MAX_ID) {
        Some(at) => Err(invalid!(
            "{name}: item {at}: found {}, expected an id from 0 to 2^63 - 1",
            ids[at]
        )),
        None => Ok(()),
    }
}

pub(crate) enum Ids {
    /// The first row has this id, and each other row the next.
    From(u64),
    Narrow(Column<u32>),
    Wide(Column<u64>),
}

/// Borrowed [`Ids`], quick to index.
#[derive(Clone, Copy)]
pub(crate) enum IdView<'a> {
    From(u64),
    Narrow(&'a [u32]),
    Wide(&'a [u64]),
}

impl IdView<'_> {
    /// The id of a row that exists.
    #[inline]
    pub(crate) fn get(self, row: u32) -> u64 {
        match self {
            Self::From(first) => first + u64::from(row),
            Self::Narrow(ids) => ids.get(row as usize).map_or(0, |&id| id.into()),
            Self::Wide(ids) => ids.get(row as usize).map_or(0, |&id| id & MAX_ID),
        }
    }

    pub(crate) fn prefetch(self, row: u32) {
        match self {
            Self::From(_) => {}
            Self::Narrow(ids) => gather::prefetch_item_far(ids, row as usize),
            Self::Wide(ids) => gather::prefetch_item_far(ids, row as usize),
        }
    }

    /// The last of `rows` rows that has this id, by a linear search.
    pub(super) fn last_with(self, id: u64, rows: usize) -> Option<u32> {
        // `contains` is vectorised, and most searches find nothing.
        let absent = match self {
            Self::From(_) => false,
            Self::Narrow(ids) => !ids.contains(&(id as u32)),
            Self::Wide(ids) => !ids.contains(&id),
        };
        if absent {
            return None;
        }
        (0..rows as u32).rfind(|&row| self.get(row) == id)
    }
}

impl Ids {
    /// These ids, in the smallest form that holds them.
    pub(crate) fn collect(ids: impl ExactSizeIterator<Item = u64> + Clone) -> Result<Self> {
        let first = ids.clone().next().unwrap_or(0);
        let mut collected = Self::From(first);
        collected.reserve(0, ids.clone())?;
        collected.extend(ids);
        Ok(collected)
    }

    #[inline]
    pub(crate) fn view(&self) -> IdView<'_> {
        match self {
            Self::From(first) => IdView::From(*first),
            Self::Narrow(ids) => IdView::Narrow(ids.as_slice()),
            Self::Wide(ids) => IdView::Wide(ids.as_slice()),
        }
    }

    /// Makes room after `rows` rows for the `new` ids, in a wider form if they need one. It changes
    /// no row's id.
    pub(super) fn reserve(
        &mut self,
        rows: usize,
        new: impl ExactSizeIterator<Item = u64> + Clone,
    ) -> Result<()> {
        let Some(head) = new.clone().next() else {
            return Ok(());
        };
        if let Self::From(first) = self {
            if rows == 0 {
                *first = head;
            }
            if new
                .clone()
                .zip(*first + rows as u64..)
                .all(|(id, next)| id == next)
            {
                return Ok(());
            }
        }
        let last_of_run = match self {
            Self::From(first) => *first + rows as u64,
            _ => 0,
        };
        let narrow = new.clone().fold(last_of_run, u64::max) <= u32::MAX.into();
        let mut wider = match self {
            Self::Narrow(ids) if narrow => return ids.reserve(new.len(), "the ids"),
            Self::Wide(ids) => return ids.reserve(new.len(), "the ids"),
            _ if narrow => Self::Narrow(Column::default()),
            _ => Self::Wide(Column::default()),
        };
        match &mut wider {
            Self::Narrow(ids) => ids.reserve(rows + new.len(), "the ids")?,
            Self::Wide(ids) => ids.reserve(rows + new.len(), "the ids")?,
            Self::From(_) => {}
        }
        let view = self.view();
        wider.extend((0..rows as u32).map(|row| view.get(row)));
        *self = wider;
        Ok(())
    }

    /// Appends ids for which [`Self::reserve`] has made room.
    pub(super) fn extend(&mut self, new: impl Iterator<Item = u64>) {
        match self {
            Self::From(_) => {}
            Self::Narrow(ids) => ids.extend(new.map(|id| id as u32)),
            Self::Wide(ids) => ids.extend(new),
        }
    }

    /// The ids of some rows: in place if they are mapped.
    pub(crate) fn slice(&self, rows: Range<usize>) -> Self {
        match self {
            Self::From(first) => Self::From(first + rows.start as u64),
            Self::Narrow(ids) => Self::Narrow(ids.slice(rows)),
            Self::Wide(ids) => Self::Wide(ids.slice(rows)),
        }
    }

    /// Writes the ids of several runs of rows, each with its length, as those of one.
    ///
    /// `ids32` (u32) or `ids64` (u64) has each row's id. With neither, a row's id is its number.
    pub(crate) fn write_all(parts: &[(IdView<'_>, usize)], writer: &mut Writer<'_>) -> Result<()> {
        let mut rows_before = 0;
        let mut numbered = true;
        let mut narrow = true;
        for &(ids, rows) in parts {
            numbered &= matches!(ids, IdView::From(first) if first == rows_before);
            narrow &= match ids {
                IdView::From(first) => first + rows as u64 <= 1 << 32,
                IdView::Narrow(_) => true,
                IdView::Wide(_) => false,
            };
            rows_before += rows as u64;
        }
        let all = parts
            .iter()
            .flat_map(|&(ids, rows)| (0..rows as u32).map(move |row| ids.get(row)));
        match (numbered, narrow) {
            (true, _) => Ok(()),
            (false, true) => writer.items("ids32", all.map(|id| id as u32)),
            (false, false) => writer.items("ids64", all),
        }
    }

    pub(crate) fn read(reader: &Reader<'_>, rows: usize) -> Result<Self> {
        Ok(if reader.has("ids32") {
            Self::Narrow(reader.matrix("ids32", rows, 1)?)
        } else if reader.has("ids64") {
            Self::Wide(reader.matrix("ids64", rows, 1)?)
        } else {
            Self::From(0)
        })
    }
}
