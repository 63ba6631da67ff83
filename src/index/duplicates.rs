//! Near duplicates within an [`Index`]: pairs and clusters.

use std::ops::ControlFlow;

use super::Index;
use super::common::Wraps;
use crate::join::{self, Edge, Method, Rows};
use crate::method::Segment;
use crate::space::Hamming;
use crate::support::{Result, memory};

/// Two rows that are near each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Pair {
    /// The lower id.
    pub left: u64,
    /// The higher id.
    pub right: u64,
    /// The number of bits in which their codes differ.
    pub distance: u32,
}

/// The result of [`Index::pairs`]: three columns, sorted by left id and then by right id.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pairs {
    left: Vec<u64>,
    right: Vec<u64>,
    distances: Vec<u32>,
}

impl Pairs {
    /// The number of pairs.
    pub fn len(&self) -> usize {
        self.left.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.left.is_empty()
    }

    /// The lower id of each pair.
    pub fn left(&self) -> &[u64] {
        &self.left
    }

    /// The higher id of each pair.
    pub fn right(&self) -> &[u64] {
        &self.right
    }

    /// The distance of each pair.
    pub fn distances(&self) -> &[u32] {
        &self.distances
    }

    /// The pairs in order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = Pair> + '_ {
        let columns = self.left.iter().zip(&self.right).zip(&self.distances);
        columns.map(|((&left, &right), &distance)| Pair {
            left,
            right,
            distance,
        })
    }

    /// The columns: left ids, right ids and distances.
    pub fn into_parts(self) -> (Vec<u64>, Vec<u64>, Vec<u32>) {
        (self.left, self.right, self.distances)
    }
}

/// The result of [`Index::clusters`]: every id, ascending, with its leader, the lowest id of its cluster.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Clusters {
    ids: Vec<u64>,
    leaders: Vec<u64>,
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

impl Index {
    /// Every pair of rows at most `radius` bits apart, once, sorted by their ids. It needs no tuning.
    ///
    /// ```
    /// let mut index = nearbit::Index::new(8)?;
    /// index.add(&[0b0000_0000, 0b1111_0000, 0b0000_0001, 0b0000_0011])?;
    /// let pairs = index.pairs(1)?;
    /// assert_eq!((pairs.left(), pairs.right()), (&[0, 2][..], &[2, 3][..]));
    /// # Ok::<(), nearbit::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`TooLarge`](crate::ErrorKind::TooLarge) if the pairs, at 20 bytes each, cannot fit in memory. Then use
    /// [`clusters`](Self::clusters) or [`for_each_pair`](Self::for_each_pair).
    pub fn pairs(&self, radius: u32) -> Result<Pairs> {
        self.pairs_by(radius, Method::Planned)
    }

    /// Calls `visit` with every pair of rows at most `radius` bits apart, once, in no fixed order and
    /// without holding them. The calls come from one thread at a time. `Break` ends the join early.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    ///
    /// let mut index = nearbit::Index::new(8)?;
    /// index.add(&[7; 1000])?;
    /// let mut count = 0;
    /// index.for_each_pair(0, |_pair| {
    ///     count += 1;
    ///     ControlFlow::Continue(())
    /// })?;
    /// assert_eq!(count, 1000 * 999 / 2);
    /// # Ok::<(), nearbit::Error>(())
    /// ```
    pub fn for_each_pair(
        &self,
        radius: u32,
        mut visit: impl FnMut(Pair) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        let all = self.engine().in_one_piece()?;
        let ids = all.rows.ids();
        let rows = live_rows(&all)?;
        join::until_break(
            |report| join::stream_pairs(join_rows(&all), rows, radius, Method::Planned, report),
            |Edge { a, b, distance }| {
                let (a, b) = (ids.get(a), ids.get(b));
                visit(Pair {
                    left: a.min(b),
                    right: a.max(b),
                    distance,
                })
            },
        )
    }

    /// Groups the rows that chains of pairs at most `radius` bits apart connect. It needs no tuning, and
    /// memory in proportion to the rows, however many pairs there are.
    ///
    /// ```
    /// let mut index = nearbit::Index::new(8)?;
    /// index.add(&[0b0000_0000, 0b1111_0000, 0b0000_0001, 0b0000_0011])?;
    /// assert_eq!(index.clusters(1)?.leaders(), [0, 1, 0, 0]);
    /// # Ok::<(), nearbit::Error>(())
    /// ```
    pub fn clusters(&self, radius: u32) -> Result<Clusters> {
        self.clusters_by(radius, Method::Planned)
    }

    pub(crate) fn pairs_by(&self, radius: u32, method: Method) -> Result<Pairs> {
        let all = self.engine().in_one_piece()?;
        let codes = join_rows(&all);
        let rows = live_rows(&all)?;
        let ids = all.rows.ids();
        let (left, right, distances) = if all.rows.id_order().ascending {
            join::sorted_pairs(codes, rows, radius, method, |row| row, |row| ids.get(row))?
        } else {
            let by_id = rows_by_id(&all)?;
            let mut ranks = memory::zeroed(all.rows.len(), "the join")?;
            by_id
                .iter()
                .zip(0u32..)
                .for_each(|(&row, rank)| ranks[row as usize] = rank);
            let id = |rank: u32| ids.get(by_id[rank as usize]);
            join::sorted_pairs(codes, rows, radius, method, |row| ranks[row as usize], id)?
        };
        Ok(Pairs {
            left,
            right,
            distances,
        })
    }

    pub(crate) fn clusters_by(&self, radius: u32, method: Method) -> Result<Clusters> {
        let all = self.engine().in_one_piece()?;
        let mut roots = join::components(join_rows(&all), live_rows(&all)?, radius, method)?;
        let (by_id, view) = (rows_by_id(&all)?, all.rows.ids());
        let mut leaders: Vec<u64> = memory::zeroed(by_id.len(), "the clusters")?;
        leaders
            .iter_mut()
            .zip(&by_id)
            .for_each(|(root, &row)| *root = roots[row as usize].into());
        // From here on, a root's entry is the row of its cluster that has the lowest id.
        by_id
            .iter()
            .zip(&leaders)
            .rev()
            .for_each(|(&row, &root)| roots[root as usize] = row);
        leaders
            .iter_mut()
            .for_each(|leader| *leader = view.get(roots[*leader as usize]));
        drop(roots);
        let mut ids: Vec<u64> = memory::zeroed(by_id.len(), "the clusters")?;
        ids.iter_mut()
            .zip(by_id)
            .for_each(|(id, row)| *id = view.get(row));
        Ok(Clusters { ids, leaders })
    }
}

fn join_rows(all: &Segment<Hamming>) -> Rows<'_> {
    let codes = all.rows.values();
    Rows::new(codes.bytes(), codes.width().bits())
}

fn live_rows(all: &Segment<Hamming>) -> Result<Vec<u32>> {
    let mut rows = Vec::new();
    memory::reserve(&mut rows, all.live(), "the list of rows")?;
    rows.extend(all.live_rows());
    Ok(rows)
}

/// The live rows in the order of their ids.
fn rows_by_id(all: &Segment<Hamming>) -> Result<Vec<u32>> {
    let mut rows = live_rows(all)?;
    if !all.rows.id_order().ascending {
        let ids = all.rows.ids();
        join::sort_by_id(&mut rows, |row| ids.get(row))?;
    }
    Ok(rows)
}
