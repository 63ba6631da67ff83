//! The answers to a batch of queries.

use crate::support::{Result, memory, recycle};

/// From this many matches on, what is copied into a result is given back to the system as it goes.
/// Below it, the copy takes at most 12 MB, and the allocator can reuse its pages without a fault.
pub(super) const LARGE: usize = 1 << 20;

/// For each query, the rows found, ordered by distance and then by id.
///
/// `D` is `u32` for Hamming distances and `f32` for others. A query has fewer than `k` rows if the
/// index has too few.
///
/// ```
/// let mut index = nearbit::Index::new(8)?;
/// index.add(&[0b0000_0000, 0b0000_0111, 0b1111_1111])?;
/// let matches = index.search(&[0b0000_0011], 2)?;
/// assert_eq!(matches.get(0), Some((&[1, 0][..], &[1, 2][..])));
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Matches<D = u32> {
    pub(super) lims: Vec<usize>,
    pub(super) ids: Vec<u64>,
    pub(super) distances: Vec<D>,
}

/// One row that a query found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Hit<D = u32> {
    /// The number of the query, from 0.
    pub query: usize,
    /// The row's id.
    pub id: u64,
    /// How far the row is from the query.
    pub distance: D,
}

impl<D> Matches<D> {
    /// The number of queries.
    pub fn len(&self) -> usize {
        self.lims.len() - 1
    }

    /// Whether there were no queries.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Query q's rows are those from `lims[q]` up to `lims[q + 1]` of [`Self::ids`] and
    /// [`Self::distances`].
    pub fn lims(&self) -> &[usize] {
        &self.lims
    }

    /// The ids found for all the queries, one query after the other.
    pub fn ids(&self) -> &[u64] {
        &self.ids
    }

    /// The distance of each of [`Self::ids`].
    pub fn distances(&self) -> &[D] {
        &self.distances
    }

    /// One query's ids and distances.
    pub fn get(&self, query: usize) -> Option<(&[u64], &[D])> {
        (query < self.len()).then(|| self.of(query))
    }

    /// Each query's ids and distances.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&[u64], &[D])> {
        (0..self.len()).map(|query| self.of(query))
    }

    /// Every row that was found, one query's after the other.
    pub fn hits(&self) -> impl Iterator<Item = Hit<D>>
    where
        D: Copy,
    {
        self.iter()
            .enumerate()
            .flat_map(|(query, (ids, distances))| {
                ids.iter().zip(distances).map(move |(&id, &distance)| Hit {
                    query,
                    id,
                    distance,
                })
            })
    }

    /// [`Self::lims`], [`Self::ids`] and [`Self::distances`], with no copy.
    pub fn into_parts(self) -> (Vec<usize>, Vec<u64>, Vec<D>) {
        (self.lims, self.ids, self.distances)
    }

    fn of(&self, query: usize) -> (&[u64], &[D]) {
        let range = self.lims[query]..self.lims[query + 1];
        (&self.ids[range.clone()], &self.distances[range])
    }

    /// No answers yet, and room for this many queries and rows, in the memory of `earlier` ones.
    pub(crate) fn with_room_in(earlier: Option<Self>, queries: usize, rows: usize) -> Result<Self> {
        let mut matches = earlier.unwrap_or(Self {
            lims: Vec::new(),
            ids: Vec::new(),
            distances: Vec::new(),
        });
        matches.lims.clear();
        matches.ids.clear();
        matches.distances.clear();
        matches.reserve(queries.saturating_add(1), rows)?;
        matches.lims.push(0);
        Ok(matches)
    }

    /// Its memory, for [`Self::with_room_in`].
    pub(crate) fn recycled(self) -> Matches<u32> {
        Matches {
            lims: self.lims,
            ids: self.ids,
            distances: recycle(self.distances),
        }
    }

    #[inline]
    pub(super) fn reserve(&mut self, queries: usize, rows: usize) -> Result<()> {
        if self.ids.capacity() - self.ids.len() < rows {
            // Growth doubles the room, and nothing looks at the free memory again until it is used
            // up.
            let grown = rows.max(self.ids.len()) as u128;
            memory::ensure(12 * grown + 8 * queries as u128, "the result")?;
        }
        memory::reserve(&mut self.lims, queries, "the result")?;
        memory::reserve(&mut self.ids, rows, "the result")?;
        memory::reserve(&mut self.distances, rows, "the result")
    }

    /// Appends the answer to one more query, for which there is room.
    pub(crate) fn push(&mut self, rows: impl Iterator<Item = (u64, D)>) {
        for (id, distance) in rows {
            self.ids.push(id);
            self.distances.push(distance);
        }
        self.lims.push(self.ids.len());
    }
}

impl Matches<u32> {
    /// Appends the answers to more queries.
    pub(crate) fn append(&mut self, mut more: Self) -> Result<()> {
        self.reserve(more.len(), more.ids.len())?;
        self.lims
            .extend(more.lims[1..].iter().map(|end| self.ids.len() + end));
        if self.ids.len() + more.ids.len() < LARGE {
            self.ids.extend(more.ids);
            self.distances.extend(more.distances);
        } else {
            memory::consume(&mut more.ids, |ids| self.ids.extend(ids));
            memory::consume(&mut more.distances, |distances| {
                self.distances.extend(distances)
            });
        }
        Ok(())
    }

    /// Turns the collectors' keys into distances, in place. `distance` must keep their order.
    pub(crate) fn into_floats(self, distance: impl Fn(u32) -> f32) -> Matches<f32> {
        let distances = self.distances.into_iter().map(distance).collect();
        Matches {
            lims: self.lims,
            ids: self.ids,
            distances,
        }
    }
}
