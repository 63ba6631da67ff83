//! An array that lies in a mapped file or in memory.

use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;

use super::{Result, memory, pages};

/// Bytes that outlive whatever borrows from them: a mapped file, or a caller's buffer.
pub(crate) type Bytes = Arc<dyn AsRef<[u8]> + Send + Sync>;

/// Owned items start on a cache line, so that a 32-byte row never straddles two.
const LINE: usize = 64;

/// An array that is mapped or owned. Only an owned one can be changed.
pub(crate) struct Column<T> {
    mapped: Option<(Bytes, Range<usize>)>,
    /// Unless it is mapped, the items are `owned[skip..]`.
    owned: Vec<T>,
    skip: usize,
}

impl<T> Default for Column<T> {
    fn default() -> Self {
        Vec::new().into()
    }
}

/// A copy is as quick to read as the original: it too starts on a cache line, and asks for huge
/// pages.
impl<T: Pod> Clone for Column<T> {
    fn clone(&self) -> Self {
        self.slice(0..self.len())
    }
}

impl<T> From<Vec<T>> for Column<T> {
    fn from(owned: Vec<T>) -> Self {
        Self {
            mapped: None,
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
            mapped: Some((bytes, range)),
            ..Self::default()
        })
    }

    /// `len` zeros that start on a cache line.
    pub(crate) fn zeroed(len: usize, what: &str) -> Result<Self> {
        let mut owned: Vec<T> = memory::zeroed(len.saturating_add(LINE), what)?;
        let skip = Self::gap(&owned);
        owned.truncate(skip + len);
        Ok(Self {
            mapped: None,
            owned,
            skip,
        })
    }

    /// The items to skip to reach a cache line.
    fn gap(owned: &[T]) -> usize {
        owned.as_ptr().addr().wrapping_neg() % LINE / size_of::<T>()
    }

    /// The items. Take them outside a loop: for a mapped column this is a dynamic call.
    #[inline]
    pub(crate) fn as_slice(&self) -> &[T] {
        match &self.mapped {
            Some((bytes, range)) => bytemuck::cast_slice(&(**bytes).as_ref()[range.clone()]),
            None => &self.owned[self.skip..],
        }
    }

    /// The items of an owned column, for changing.
    pub(crate) fn as_mut_slice(&mut self) -> &mut [T] {
        debug_assert!(self.mapped.is_none());
        &mut self.owned[self.skip..]
    }

    pub(crate) fn len(&self) -> usize {
        match &self.mapped {
            Some((_, range)) => range.len() / size_of::<T>(),
            None => self.owned.len() - self.skip,
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Some of the items: in place if they are mapped, and otherwise copied.
    pub(crate) fn slice(&self, items: Range<usize>) -> Self {
        let wanted = &self.as_slice()[items.clone()];
        if wanted.is_empty() {
            return Self::default();
        }
        if let Some((bytes, range)) = &self.mapped {
            let start = range.start + items.start * size_of::<T>();
            let mapped = Some((bytes.clone(), start..start + size_of_val(wanted)));
            return Self {
                mapped,
                ..Self::default()
            };
        }
        let mut owned = Vec::with_capacity(wanted.len() + LINE);
        pages::prefer_huge_pages(&mut owned);
        let skip = Self::gap(&owned);
        owned.resize(skip, T::zeroed());
        owned.extend_from_slice(wanted);
        Self {
            mapped: None,
            owned,
            skip,
        }
    }

    /// Makes room in an owned column, so that appending `more` items cannot fail.
    pub(crate) fn reserve(&mut self, more: usize, what: &str) -> Result<()> {
        debug_assert!(self.mapped.is_none());
        if self.owned.capacity() - self.owned.len() >= more {
            return Ok(());
        }
        memory::reserve(&mut self.owned, more.saturating_add(LINE), what)?;
        // The allocation may have moved, and the items must start on a cache line again.
        let items = self.skip..self.owned.len();
        let skip = Self::gap(&self.owned);
        if skip != self.skip {
            self.owned
                .resize(items.end.max(skip + items.len()), T::zeroed());
            self.owned.copy_within(items.clone(), skip);
            self.owned.truncate(skip + items.len());
            self.skip = skip;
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
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_starts_on_a_cache_line() {
        for len in [1, 7, 100, 5000] {
            let column = Column::from((0..len).collect::<Vec<u32>>());
            let copy = column.clone();
            assert_eq!(copy.as_slice(), column.as_slice());
            assert_eq!(copy.as_slice().as_ptr().addr() % LINE, 0);
        }
    }
}
