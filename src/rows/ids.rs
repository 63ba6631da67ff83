//! Each row's id, in as few bytes as the ids allow.

use crate::kernel::gather;
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, View};

/// The highest id.
pub(crate) const MAX_ID: u64 = i64::MAX as u64;

#[derive(Clone, Default)]
pub(super) enum Ids {
    /// A row's id is its number.
    #[default]
    Rows,
    Narrow(Column<u32>),
    Wide(Column<u64>),
}

/// Borrowed [`Ids`], quick to index.
#[derive(Clone, Copy)]
pub(crate) enum IdView<'a> {
    Rows,
    Narrow(View<'a, u32>),
    Wide(View<'a, u64>),
}

impl IdView<'_> {
    /// The id of a row that exists.
    #[inline]
    pub(crate) fn get(self, row: u32) -> u64 {
        match self {
            Self::Rows => row.into(),
            Self::Narrow(ids) => ids.get(row as usize).unwrap_or_default().into(),
            Self::Wide(ids) => ids.get(row as usize).unwrap_or_default() & MAX_ID,
        }
    }

    /// Asks memory for the id of a row. Cells leave all ids in one piece, so only that is looked at.
    pub(crate) fn prefetch(self, row: u32) {
        fn prefetch<T: Copy>([head, tail]: [&[T]; 2], row: u32) {
            gather::prefetch_item_far(if head.is_empty() { tail } else { head }, row as usize);
        }
        match self {
            Self::Rows => {}
            Self::Narrow(ids) => prefetch(ids.parts(), row),
            Self::Wide(ids) => prefetch(ids.parts(), row),
        }
    }
}

impl Ids {
    #[inline]
    pub(super) fn view(&self) -> IdView<'_> {
        match self {
            Self::Rows => IdView::Rows,
            Self::Narrow(ids) => IdView::Narrow(ids.view()),
            Self::Wide(ids) => IdView::Wide(ids.view()),
        }
    }

    /// Makes room after `rows` rows for `more` stored ids up to `highest`. It changes no row's id.
    pub(super) fn reserve(&mut self, rows: usize, more: usize, highest: u64) -> Result<()> {
        match self {
            Self::Narrow(ids) if highest <= u32::MAX.into() => ids.reserve(more, "the ids"),
            Self::Wide(ids) => ids.reserve(more, "the ids"),
            _ => {
                let mut wider = Self::stored(rows + more, highest)?;
                let view = self.view();
                wider.extend((0..rows as u32).map(|row| view.get(row)));
                *self = wider;
                Ok(())
            }
        }
    }

    fn stored(capacity: usize, highest: u64) -> Result<Self> {
        let narrow = highest <= u32::MAX.into();
        let mut ids = if narrow {
            Self::Narrow(Column::default())
        } else {
            Self::Wide(Column::default())
        };
        ids.reserve(0, capacity, highest)?;
        Ok(ids)
    }

    /// Appends ids for which [`Self::reserve`] has made room, or which are their rows' numbers.
    pub(super) fn extend(&mut self, new: impl Iterator<Item = u64>) {
        match self {
            Self::Rows => {}
            Self::Narrow(ids) => ids.extend(new.map(|id| id as u32)),
            Self::Wide(ids) => ids.extend(new),
        }
    }

    pub(super) fn select(&self, rows: &[u32]) -> Result<Self> {
        let mut selected = Self::stored(
            rows.len(),
            if matches!(self, Self::Wide(_)) {
                MAX_ID
            } else {
                0
            },
        )?;
        let view = self.view();
        selected.extend(rows.iter().map(|&row| view.get(row)));
        Ok(selected)
    }

    /// `ids32` (u32) or `ids64` (u64) has each row's id. With neither, a row's id is its number.
    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        match self {
            Self::Rows => Ok(()),
            Self::Narrow(ids) => writer.column("ids32", ids),
            Self::Wide(ids) => writer.column("ids64", ids),
        }
    }

    pub(super) fn read(reader: &Reader<'_>, rows: usize) -> Result<Self> {
        Ok(if reader.has("ids32") {
            Self::Narrow(reader.matrix("ids32", rows, 1)?)
        } else if reader.has("ids64") {
            Self::Wide(reader.matrix("ids64", rows, 1)?)
        } else {
            Self::Rows
        })
    }
}
