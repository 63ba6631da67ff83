//! An array whose head may lie in a mapped file and whose tail grows in memory.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;

use super::{Result, memory, pages};

/// Bytes that outlive whatever borrows from them: a mapped file, or a caller's buffer.
pub(crate) type Bytes = Arc<dyn AsRef<[u8]> + Send + Sync>;

/// Owned items start on a cache line, so that a 32-byte row never straddles two.
const LINE: usize = 64;

/// A growable array. Appending to a mapped one copies nothing of the file.
pub(crate) struct Column<T> {
    head: Option<(Bytes, Range<usize>)>,
    /// The tail is `owned[skip..]`.
    owned: Vec<T>,
    skip: usize,
}

/// A borrowed [`Column`]. Take one outside a loop: it is cheap to index.
#[derive(Clone, Copy, Debug)]
pub(crate) struct View<'a, T> {
    head: &'a [T],
    tail: &'a [T],
}

impl<T> Default for Column<T> {
    fn default() -> Self {
        Self {
            head: None,
            owned: Vec::new(),
            skip: 0,
        }
    }
}

/// A copy is as quick to read as the original: it too starts on a cache line, and asks for huge pages.
impl<T: Pod> Clone for Column<T> {
    fn clone(&self) -> Self {
        let tail = &self.owned[self.skip..];
        let mut owned = Vec::with_capacity(if tail.is_empty() {
            0
        } else {
            tail.len() + LINE
        });
        pages::prefer_huge_pages(&mut owned);
        let skip = if tail.is_empty() {
            0
        } else {
            Self::gap(&owned)
        };
        owned.resize(skip, T::zeroed());
        owned.extend_from_slice(tail);
        Self {
            head: self.head.clone(),
            owned,
            skip,
        }
    }
}

impl<T> From<Vec<T>> for Column<T> {
    fn from(owned: Vec<T>) -> Self {
        Self {
            head: None,
            owned,
            skip: 0,
        }
    }
}

impl<T: Pod> Column<T> {
    /// The items in `bytes[range]`, in place. `None` if they are misaligned or out of bounds.
    pub(crate) fn mapped(bytes: Bytes, range: Range<usize>) -> Option<Self> {
        let items = (*bytes).as_ref().get(range.clone())?;
        if items.is_empty() {
            return Some(Self::default());
        }
        bytemuck::try_cast_slice::<u8, T>(items).ok()?;
        Some(Self {
            head: Some((bytes, range)),
            ..Self::default()
        })
    }

    /// `len` zeros that start on a cache line.
    pub(crate) fn zeroed(len: usize, what: &str) -> Result<Self> {
        let mut owned: Vec<T> = memory::zeroed(len.saturating_add(LINE), what)?;
        let skip = Self::gap(&owned);
        owned.truncate(skip + len);
        Ok(Self {
            head: None,
            owned,
            skip,
        })
    }

    /// The items to skip to reach a cache line.
    fn gap(owned: &[T]) -> usize {
        owned.as_ptr().addr().wrapping_neg() % LINE / size_of::<T>()
    }

    #[inline]
    pub(crate) fn view(&self) -> View<'_, T> {
        let tail = &self.owned[self.skip..];
        match &self.head {
            Some((bytes, range)) => View {
                head: bytemuck::cast_slice(&(**bytes).as_ref()[range.clone()]),
                tail,
            },
            None => View::from(tail),
        }
    }

    /// The items of a column that is in one piece: never appended to since it was mapped, or owned.
    #[inline]
    pub(crate) fn as_slice(&self) -> &[T] {
        let View { head, tail } = self.view();
        debug_assert!(tail.is_empty());
        head
    }

    /// The items that are in memory: all of them, unless the column is mapped.
    pub(crate) fn tail_mut(&mut self) -> &mut [T] {
        &mut self.owned[self.skip..]
    }

    pub(crate) fn len(&self) -> usize {
        self.head
            .as_ref()
            .map_or(0, |(_, range)| range.len() / size_of::<T>())
            + self.owned.len()
            - self.skip
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Makes room, so that appending `more` items cannot fail.
    pub(crate) fn reserve(&mut self, more: usize, what: &str) -> Result<()> {
        if self.owned.capacity() - self.owned.len() < more {
            memory::reserve(&mut self.owned, more.saturating_add(LINE), what)?;
            let (items, skip) = (self.skip..self.owned.len(), Self::gap(&self.owned));
            if skip != self.skip {
                self.owned
                    .resize(items.end.max(skip + items.len()), T::zeroed());
                self.owned.copy_within(items.clone(), skip);
                self.owned.truncate(skip + items.len());
                self.skip = skip;
            }
        }
        Ok(())
    }

    /// Appends items for which [`Self::reserve`] has made room.
    pub(crate) fn extend_from_slice(&mut self, items: &[T]) {
        self.owned.extend_from_slice(items);
    }

    /// Appends items for which [`Self::reserve`] has made room.
    pub(crate) fn extend(&mut self, items: impl IntoIterator<Item = T>) {
        self.owned.extend(items);
    }

    /// Drops the items from `len` on, which must have been appended in memory.
    pub(crate) fn truncate(&mut self, len: usize) {
        self.owned.truncate(self.owned.len() - (self.len() - len));
    }

    /// All the items, for changing. A mapped head is copied into memory first.
    pub(crate) fn make_mut(&mut self, what: &str) -> Result<&mut [T]> {
        if self.head.is_some() {
            let mut copy = Self::default();
            copy.reserve(self.len(), what)?;
            self.view()
                .parts()
                .into_iter()
                .for_each(|part| copy.extend_from_slice(part));
            *self = copy;
        }
        Ok(self.tail_mut())
    }

    /// A new column of the given rows, in their order, where a row is `width` items.
    pub(crate) fn select(&self, rows: &[u32], width: usize, what: &str) -> Result<Self> {
        let (view, mut selected) = (self.view(), Self::default());
        selected.reserve(rows.len().saturating_mul(width), what)?;
        rows.iter()
            .for_each(|&row| selected.extend_from_slice(view.row(row as usize, width)));
        Ok(selected)
    }
}

impl<'a, T> From<&'a [T]> for View<'a, T> {
    fn from(head: &'a [T]) -> Self {
        Self { head, tail: &[] }
    }
}

impl<'a, T: Copy> View<'a, T> {
    /// The items, as two slices that follow each other. The second is often empty.
    #[inline]
    pub(crate) fn parts(self) -> [&'a [T]; 2] {
        [self.head, self.tail]
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        self.head.len() + self.tail.len()
    }

    #[inline]
    pub(crate) fn get(self, at: usize) -> Option<T> {
        self.head
            .get(at)
            .or_else(|| self.tail.get(at - self.head.len()))
            .copied()
    }

    /// The items in `range`, or `None` if it is out of bounds or lies across both parts.
    #[inline]
    pub(crate) fn range(self, range: Range<usize>) -> Option<&'a [T]> {
        match range.start.checked_sub(self.head.len()) {
            Some(start) => self
                .tail
                .get(start..range.end.checked_sub(self.head.len())?),
            None => self.head.get(range),
        }
    }

    /// One row of a matrix of `width` items a row. Panics if there is no such row.
    #[inline]
    pub(crate) fn row(self, row: usize, width: usize) -> &'a [T] {
        self.range(row * width..(row + 1) * width)
            .expect("the row is in the column")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_starts_on_a_cache_line() {
        for len in [1, 7, 100, 5000] {
            let column = Column::from((0..len).collect::<Vec<u32>>());
            let copy = column.clone();
            assert_eq!(
                (copy.as_slice(), copy.as_slice().as_ptr().addr() % LINE),
                (column.as_slice(), 0)
            );
        }
    }
}
