//! A set of ids that is resolved to rows once for each segment, and used by many searches.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use arc_swap::ArcSwap;

use super::ids::check_ids;
use super::selection::Selection;
use super::stored::Rows;
use crate::support::{Result, memory};

/// The ids that a search may return. Make it once, and give it to
/// [`SearchOptions::filter`](crate::SearchOptions::filter) many times.
///
/// It stays right as the index changes. The first search finds the ids' rows, and later ones reuse
/// that work, so keep a filter for each index. Clones share it.
///
/// ```
/// use nearbit::{Filter, Index, SearchOptions};
///
/// let mut index = Index::new(8)?;
/// index.add(&[0x00, 0x01, 0xFF])?;
/// let odd = Filter::from_fn(|id| id % 2 == 1);
/// assert_eq!(index.search_with(&[0x00], 3, &SearchOptions::new().filter(&odd))?.ids(), [1]);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone)]
pub struct Filter(Arc<Inner>);

// A panic in a predicate leaves the cache as it was.
impl UnwindSafe for Filter {}
impl RefUnwindSafe for Filter {}

struct Inner {
    set: IdSet,
    /// The selections of the last two snapshots that needed a new one, by their rows' serials.
    cache: ArcSwap<Vec<(u64, Arc<Selection>)>>,
}

enum IdSet {
    /// Both lists ascend.
    Only(Vec<u64>),
    Except(Vec<u64>),
    Bitmap(Vec<u8>),
    Predicate(Box<dyn Fn(u64) -> bool + Send + Sync>),
}

fn copy<T: Copy>(items: &[T]) -> Result<Vec<T>> {
    let mut copy = Vec::new();
    memory::reserve(&mut copy, items.len(), "the filter")?;
    copy.extend_from_slice(items);
    Ok(copy)
}

fn ascending(ids: &[u64], name: &str) -> Result<Vec<u64>> {
    check_ids(ids, name)?;
    let mut ids = copy(ids)?;
    ids.sort_unstable();
    ids.dedup();
    Ok(ids)
}

impl Filter {
    /// Admits these ids alone. Ids that are absent or repeated do no harm.
    ///
    /// # Errors
    /// If an id is above 2^63 - 1.
    pub fn only(ids: &[u64]) -> Result<Self> {
        ascending(ids, "ids").map(IdSet::Only).map(Self::new)
    }

    /// Admits every id but these, and so also rows that are added later.
    ///
    /// # Errors
    /// If an id is above 2^63 - 1.
    pub fn excluding(ids: &[u64]) -> Result<Self> {
        ascending(ids, "exclude").map(IdSet::Except).map(Self::new)
    }

    /// Admits id i if bit `i % 8` of byte `i / 8` is set, counting from the lowest bit, as Arrow
    /// and faiss do. Ids past the end are not admitted.
    ///
    /// # Errors
    /// If a copy of the bitmap would not fit in memory.
    pub fn from_bitmap(bitmap: &[u8]) -> Result<Self> {
        copy(bitmap).map(IdSet::Bitmap).map(Self::new)
    }

    /// Admits the ids for which `admits` returns true. Its answers are remembered, so it must
    /// always give the same one for an id. It is called on the threads that search.
    pub fn from_fn(admits: impl Fn(u64) -> bool + Send + Sync + 'static) -> Self {
        Self::new(IdSet::Predicate(Box::new(admits)))
    }

    fn new(set: IdSet) -> Self {
        Self(Arc::new(Inner {
            set,
            cache: ArcSwap::default(),
        }))
    }

    /// The selection in each of a snapshot's segments, in any collection.
    pub(crate) fn resolve<'a, C>(
        &self,
        segments: impl Iterator<Item = &'a Rows> + Clone,
    ) -> Result<C>
    where
        C: FromIterator<Arc<Selection>> + AsRef<[Arc<Selection>]>,
    {
        let cache = self.0.cache.load();
        let known = |rows: &Rows| {
            let entry = cache.iter().find(|(serial, _)| *serial == rows.serial());
            entry.map(|(_, selection)| selection.clone())
        };
        if let Some(all) = segments.clone().map(known).collect() {
            return Ok(all);
        }
        let select = |rows| match known(rows) {
            Some(selection) => Ok(selection),
            None => Ok(Arc::new(self.0.set.select(rows)?.lasting())),
        };
        let all: C = segments.clone().map(select).collect::<Result<_>>()?;
        // Searches of the snapshot before may still be running, so some of its entries stay.
        let mut entries: Vec<_> = segments
            .map(Rows::serial)
            .zip(all.as_ref().iter().cloned())
            .collect();
        let older = cache
            .iter()
            .filter(|(serial, _)| entries.iter().all(|entry| entry.0 != *serial));
        let older: Vec<_> = older.take(entries.len()).cloned().collect();
        entries.extend(older);
        self.0.cache.store(Arc::new(entries));
        Ok(all)
    }
}

impl IdSet {
    fn select(&self, rows: &Rows) -> Result<Selection> {
        let (ids, admitted) = match self {
            Self::Only(ids) => (ids, true),
            Self::Except(ids) => (ids, false),
            Self::Predicate(admits) => return Selection::by_test(rows, admits),
            Self::Bitmap(bytes) => {
                let byte = |id: u64| bytes.get(usize::try_from(id / 8).ok()?);
                return Selection::by_test(rows, |id| {
                    byte(id).is_some_and(|byte| byte >> (id % 8) & 1 == 1)
                });
            }
        };
        let order = rows.id_order();
        let ids = &ids[ids.partition_point(|&id| id < order.lowest)..];
        let ids = &ids[..ids.partition_point(|&id| id <= order.highest)];
        // A binary search of the ids for each row costs about as much as sixteen look-ups.
        if ids.len() / 16 > rows.len() {
            Selection::by_test(rows, |id| ids.binary_search(&id).is_ok() == admitted)
        } else if admitted {
            Selection::of_ids(rows, ids)
        } else {
            Selection::without_ids(rows, ids)
        }
    }
}

impl fmt::Debug for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0.set {
            IdSet::Only(ids) => write!(f, "Filter of {} ids", ids.len()),
            IdSet::Except(ids) => write!(f, "Filter of all but {} ids", ids.len()),
            IdSet::Bitmap(bytes) => write!(f, "Filter from a bitmap of {} bytes", bytes.len()),
            IdSet::Predicate(_) => f.write_str("Filter from a function"),
        }
    }
}
