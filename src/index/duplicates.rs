//! The results and the options of the joins: pairs, clusters, deduplication and neighbours.

use crate::collect::Matches;
use crate::join::Prefer;

/// Two rows that are near each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Pair<D = u32> {
    /// The lower id, or between two indexes that of the first.
    pub left: u64,
    /// The other id.
    pub right: u64,
    /// Their distance: for codes, the number of bits in which they differ.
    pub distance: D,
}

/// The result of `pairs`: three columns, sorted by left id and then by right id.
///
/// ```
/// let mut index = nearbit::Index::new(8)?;
/// index.add(&[0b0000_0000, 0b1111_0000, 0b0000_0001, 0b0000_0011])?;
/// let pairs = index.pairs(1)?;
/// assert_eq!((pairs.left(), pairs.right()), (&[0, 2][..], &[2, 3][..]));
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pairs<D = u32> {
    pub(super) left: Vec<u64>,
    pub(super) right: Vec<u64>,
    pub(super) distances: Vec<D>,
}

impl<D: Copy> Pairs<D> {
    /// The number of pairs.
    pub fn len(&self) -> usize {
        self.left.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.left.is_empty()
    }

    /// The lower id of each pair, or between two indexes that of the first.
    pub fn left(&self) -> &[u64] {
        &self.left
    }

    /// The other id of each pair.
    pub fn right(&self) -> &[u64] {
        &self.right
    }

    /// The distance of each pair.
    pub fn distances(&self) -> &[D] {
        &self.distances
    }

    /// The pairs in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Pair<D>> + '_ {
        let columns = self.left.iter().zip(&self.right).zip(&self.distances);
        columns.map(|((&left, &right), &distance)| Pair {
            left,
            right,
            distance,
        })
    }

    /// The columns: left ids, right ids and distances.
    pub fn into_parts(self) -> (Vec<u64>, Vec<u64>, Vec<D>) {
        (self.left, self.right, self.distances)
    }
}

/// The result of `clusters`: every id, ascending, with its leader, the lowest id of its cluster.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Clusters {
    pub(super) ids: Vec<u64>,
    pub(super) leaders: Vec<u64>,
}

impl Clusters {
    /// The number of ids, not of clusters.
    pub fn len(&self) -> usize {
        self.ids.len()
    }

    /// Whether the index was empty.
    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    /// Every id, ascending.
    pub fn ids(&self) -> &[u64] {
        &self.ids
    }

    /// The leader of each id. A row that is near no other leads itself.
    pub fn leaders(&self) -> &[u64] {
        &self.leaders
    }

    /// Each id with its leader.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (u64, u64)> + '_ {
        self.ids.iter().copied().zip(self.leaders.iter().copied())
    }

    /// The columns: ids and leaders.
    pub fn into_parts(self) -> (Vec<u64>, Vec<u64>) {
        (self.ids, self.leaders)
    }
}

/// The result of `dedup`: every id, ascending, with its keeper and its distance from it.
///
/// ```
/// let mut index = nearbit::Index::new(8)?;
/// index.add(&[0b0000_0000, 0b1111_0000, 0b0000_0001, 0b0000_0011])?;
/// let dedup = index.dedup(1)?;
/// assert_eq!(dedup.keepers(), [0, 1, 0, 3]);
/// assert_eq!(dedup.kept().collect::<Vec<_>>(), [0, 1, 3]);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dedup<D = u32> {
    pub(super) ids: Vec<u64>,
    pub(super) keepers: Vec<u64>,
    pub(super) distances: Vec<D>,
}

impl<D> Dedup<D> {
    /// Every id, ascending.
    pub fn ids(&self) -> &[u64] {
        &self.ids
    }

    /// The keeper of each id. A kept row is its own.
    pub fn keepers(&self) -> &[u64] {
        &self.keepers
    }

    /// The distance of each row from its keeper. For a kept row it is 0.
    pub fn distances(&self) -> &[D] {
        &self.distances
    }

    /// The ids of the kept rows, ascending.
    pub fn kept(&self) -> impl Iterator<Item = u64> + '_ {
        let rows = self.ids.iter().zip(&self.keepers);
        rows.filter(|(id, keeper)| id == keeper).map(|(&id, _)| id)
    }

    /// The columns: ids, keepers and distances.
    pub fn into_parts(self) -> (Vec<u64>, Vec<u64>, Vec<D>) {
        (self.ids, self.keepers, self.distances)
    }
}

/// The result of `neighbours`: every id, ascending, with its nearest other rows.
///
/// ```
/// let mut index = nearbit::Index::new(8)?;
/// index.add(&[7, 7, 7, 0])?;
/// assert_eq!(index.neighbours(1)?.matches().ids(), [1, 0, 0, 0]);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Neighbours<D = u32> {
    pub(super) ids: Vec<u64>,
    pub(super) matches: Matches<D>,
}

impl<D> Neighbours<D> {
    /// Every id, ascending.
    pub fn ids(&self) -> &[u64] {
        &self.ids
    }

    /// The neighbours, as if each of [`Self::ids`] had been a query.
    pub fn matches(&self) -> &Matches<D> {
        &self.matches
    }

    /// [`Self::ids`] and [`Self::matches`], with no copy.
    pub fn into_parts(self) -> (Vec<u64>, Matches<D>) {
        (self.ids, self.matches)
    }
}

/// How exact a join must be, and which rows `dedup` prefers.
///
/// ```
/// use nearbit::{JoinOptions, Prefer};
///
/// let mut index = nearbit::Index::new(8)?;
/// index.add(&[0b0000_0000, 0b0000_0001])?;
/// let largest = JoinOptions::new().prefer(Prefer::Highest(&[640.0, 1920.0]));
/// assert_eq!(index.dedup_with(1, &largest)?.keepers(), [1, 1]);
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct JoinOptions<'a> {
    pub(super) recall: f64,
    pub(super) prefer: Prefer<'a>,
}

impl Default for JoinOptions<'_> {
    fn default() -> Self {
        Self {
            recall: 1.0,
            prefer: Prefer::LowestId,
        }
    }
}

impl<'a> JoinOptions<'a> {
    /// An exact join, which prefers the lowest id.
    pub fn new() -> Self {
        Self::default()
    }

    /// The least mean share of the true pairs or neighbours to find: above 0, and at most 1, which
    /// is exact. A join that has no faster way is exact. Distances are exact at any recall.
    pub fn recall(mut self, recall: f64) -> Self {
        self.recall = recall;
        self
    }

    /// Which rows `dedup` keeps when it has the choice.
    pub fn prefer(mut self, prefer: Prefer<'a>) -> Self {
        self.prefer = prefer;
        self
    }
}
