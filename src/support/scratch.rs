//! Vectors for a query's scratch space, whose allocations are used again by the next query.
//!
//! A [`Scratch`] takes its allocation from the thread's [`Pool`], and gives it back when dropped.
//! The pool hands its allocations out in a fixed order, so a query that runs as the last one did
//! finds each of them large enough.

use std::any::{Any, TypeId};
use std::cell::RefCell;
use std::marker::PhantomData;
use std::mem;
use std::ops::{Deref, DerefMut};

/// The most allocations of one item type that a pool keeps.
const MAX_KEPT: usize = 48;

/// The largest allocation that a thread's own pool keeps. A lone query needs none larger, and a
/// batch does not notice the allocator.
const THREAD_MAX_BYTES: usize = 64 << 10;

/// Allocations that are not in use.
pub(crate) struct Pool {
    /// A [`Stock`] for each item type.
    stocks: Vec<(TypeId, Box<dyn Any + Send + Sync>)>,
    max_bytes: usize,
}

struct Stock<K> {
    /// Empty vectors, each with its place in the order of handing out, from the last to the first.
    free: Vec<(usize, Vec<K>)>,
    made: usize,
}

thread_local! {
    static POOL: RefCell<Pool> = const { RefCell::new(Pool::new(THREAD_MAX_BYTES)) };
}

impl Pool {
    /// A pool that keeps allocations of up to this size.
    pub(crate) const fn new(max_bytes: usize) -> Self {
        Self {
            stocks: Vec::new(),
            max_bytes,
        }
    }

    /// Runs `work` with this in place of the thread's own pool.
    pub(crate) fn serve<R>(&mut self, work: impl FnOnce() -> R) -> R {
        struct Swapped<'a>(&'a mut Pool);
        impl Swapped<'_> {
            fn swap(&mut self) {
                with_pool(|pool| mem::swap(pool, self.0));
            }
        }
        impl Drop for Swapped<'_> {
            fn drop(&mut self) {
                self.swap();
            }
        }
        let mut swapped = Swapped(self);
        swapped.swap();
        work()
    }

    fn stock<K: Any + Send + Sync>(&mut self) -> Option<&mut Stock<K>> {
        let known = self
            .stocks
            .iter()
            .position(|(kind, _)| *kind == TypeId::of::<K>());
        let at = known.unwrap_or_else(|| {
            let stock = Stock::<K> {
                free: Vec::with_capacity(MAX_KEPT + 1),
                made: 0,
            };
            self.stocks.push((TypeId::of::<K>(), Box::new(stock)));
            self.stocks.len() - 1
        });
        self.stocks[at].1.downcast_mut()
    }
}

/// Frees what this thread's pool keeps. Call it after work that is too long to gain from the pool,
/// so that only lone queries and small batches leave memory behind.
pub(crate) fn release_scratch() {
    with_pool(|pool| pool.stocks = Vec::new());
}

/// A thread that is ending has no pool, and does without.
fn with_pool<R>(work: impl FnOnce(&mut Pool) -> R) -> Option<R> {
    POOL.try_with(|pool| work(&mut pool.borrow_mut())).ok()
}

/// The allocation of an empty vector, for another type of the same layout. Collecting reuses it.
pub(crate) fn recycle<A, B>(mut vec: Vec<A>) -> Vec<B> {
    vec.clear();
    vec.into_iter().filter_map(|_| None).collect()
}

/// A `Vec<T>` that starts empty, though perhaps with room.
///
/// If `T` borrows, `K` is the same type with `'static` lifetimes, under which the pool keeps it.
pub(crate) struct Scratch<T, K: Any + Send + Sync = T> {
    items: Vec<T>,
    /// Its place in the order of handing out, from 1; or 0 if it is not to be kept.
    place: usize,
    kept_as: PhantomData<K>,
}

impl<T, K: Any + Send + Sync> Scratch<T, K> {
    pub(crate) fn new() -> Self {
        let taken = with_pool(|pool| {
            let stock = pool.stock::<K>()?;
            stock.free.pop().or_else(|| {
                stock.made = stock.made.saturating_add(1);
                Some((stock.made, Vec::new()))
            })
        });
        let (place, items) = taken.flatten().unwrap_or_default();
        Self {
            items: recycle(items),
            place,
            kept_as: PhantomData,
        }
    }

    /// A plain vector, for when there are too many for a pool to keep.
    #[inline]
    pub(crate) fn unpooled() -> Self {
        Self {
            items: Vec::new(),
            place: 0,
            kept_as: PhantomData,
        }
    }

    pub(crate) fn with_capacity(capacity: usize) -> Self {
        let mut scratch = Self::new();
        scratch.reserve(capacity);
        scratch
    }

    /// As `vec![item; len]`.
    pub(crate) fn filled(item: T, len: usize) -> Self
    where
        T: Clone,
    {
        let mut scratch = Self::new();
        scratch.resize(len, item);
        scratch
    }
}

impl<T, K: Any + Send + Sync> Drop for Scratch<T, K> {
    #[inline]
    fn drop(&mut self) {
        if self.place > 0 {
            self.give_back();
        }
    }
}

impl<T, K: Any + Send + Sync> Scratch<T, K> {
    fn give_back(&mut self) {
        // The items may hold scratch space of their own, so they go before the pool is borrowed.
        let items: Vec<K> = recycle(mem::take(&mut self.items));
        with_pool(|pool| {
            let small = items.capacity() * size_of::<K>() <= pool.max_bytes;
            let free = &mut pool.stock::<K>().filter(|_| small)?.free;
            let at = free
                .iter()
                .rposition(|&(place, _)| place > self.place)
                .map_or(0, |at| at + 1);
            if free.len() < MAX_KEPT {
                free.insert(at, (self.place, items));
            } else if at > 0 {
                free.insert(at, (self.place, items));
                free.remove(0);
            }
            Some(())
        });
    }
}

impl<T, K: Any + Send + Sync> Default for Scratch<T, K> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T, K: Any + Send + Sync> FromIterator<T> for Scratch<T, K> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        let mut scratch = Self::new();
        scratch.extend(items);
        scratch
    }
}

impl<T, K: Any + Send + Sync> Deref for Scratch<T, K> {
    type Target = Vec<T>;

    #[inline(always)]
    fn deref(&self) -> &Vec<T> {
        &self.items
    }
}

impl<T, K: Any + Send + Sync> DerefMut for Scratch<T, K> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Vec<T> {
        &mut self.items
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn allocations_come_back_in_the_order_of_their_first_use() {
        let query = || {
            let [first, second] = [100, 7].map(Scratch::<u32>::with_capacity);
            let text = String::from("borrowed");
            let borrowing: Scratch<&str, &'static str> = [&text[..]].into_iter().collect();
            let addresses = [
                first.as_ptr().addr(),
                second.as_ptr().addr(),
                borrowing.as_ptr().addr(),
            ];
            drop(first);
            // This would take the place of any of them that had really been freed.
            (addresses, (vec![0_u32; 100], vec![""; 4]))
        };
        let (once, twice) = Pool::new(1000).serve(|| (query(), query()));
        assert_eq!(once.0, twice.0);
    }
}
