//! The joins of an index of any kind: from ids to the rows that `join` takes, and back.

use std::ops::ControlFlow;

use super::duplicates::{Clusters, Dedup, JoinOptions, Neighbours, Pair, Pairs};
use super::options::{check_count, check_recall};
use crate::collect::{Matches, Target};
use crate::engine::{Owned, Snapshot};
use crate::join::{self, Edge, Joinable, Near, Side, collect};
use crate::method::Segment;
use crate::plan::{Allow, Request};
use crate::rows::{IdView, Packed};
use crate::space::{Hamming, Space};
use crate::support::{ErrorKind, Result, memory, simd};

/// `neighbours` tunes a copy of the index if a scan would take this many nanoseconds for each row.
/// Tuning takes some microseconds a row.
const WORTH_TUNING: f64 = 20_000.0;

/// `neighbours` searches for about this many bytes of rows at a time.
const QUERY_BYTES: usize = 32 << 20;

/// The rows of an index as one table.
struct Table<S> {
    segment: Segment<S>,
    /// The rows that are not removed, ascending.
    live: Vec<u32>,
}

impl<S: Joinable> Table<S> {
    fn new(index: &Snapshot<S>) -> Result<Self> {
        let segment = index.in_one_piece()?;
        let mut live = Vec::new();
        memory::reserve(&mut live, segment.live(), "the list of rows")?;
        live.extend(segment.live_rows());
        Ok(Self { segment, live })
    }

    fn values(&self) -> &Packed {
        self.segment.rows.values()
    }

    fn side(&self) -> Side<'_> {
        Side {
            values: self.values(),
            rows: &self.live,
        }
    }

    fn ids(&self) -> IdView<'_> {
        self.segment.rows.ids()
    }

    fn ids_of(&self, rows: &[u32]) -> Result<Vec<u64>> {
        let ids = self.ids();
        collect(rows.iter().map(|&row| ids.get(row)))
    }

    /// The live rows in the order of their ids.
    fn rows_by_id(&self) -> Result<Vec<u32>> {
        let mut rows = collect(self.live.iter().copied())?;
        if !self.segment.rows.id_order().ascending {
            let ids = self.ids();
            join::sort_by_id(&mut rows, |row| ids.get(row))?;
        }
        Ok(rows)
    }

    fn ranks(&self) -> Result<Ranks<'_>> {
        let mut ranks = Ranks {
            ids: self.ids(),
            of_row: Vec::new(),
            rows: Vec::new(),
        };
        if !self.segment.rows.id_order().ascending {
            ranks.rows = self.rows_by_id()?;
            ranks.of_row = memory::zeroed(self.values().len(), "the join")?;
            for (&row, rank) in ranks.rows.iter().zip(0..) {
                ranks.of_row[row as usize] = rank;
            }
        }
        Ok(ranks)
    }
}

/// Numbers for the rows in the order of their ids. Where ids ascend, a row's rank is its own
/// number, and the lists are empty.
struct Ranks<'a> {
    ids: IdView<'a>,
    of_row: Vec<u32>,
    rows: Vec<u32>,
}

impl Ranks<'_> {
    fn of(&self, row: u32) -> u32 {
        self.of_row.get(row as usize).map_or(row, |&rank| rank)
    }

    fn id(&self, rank: u32) -> u64 {
        let row = self.rows.get(rank as usize).map_or(rank, |&row| row);
        self.ids.get(row)
    }
}

impl<S: Joinable> Snapshot<S> {
    pub(crate) fn near(&self, radius: f64, options: &JoinOptions<'_>) -> Result<Near> {
        let key = self.space.radius_key(radius)?;
        Ok(Near::new(key, check_recall(options.recall)?))
    }

    /// The pairs among our rows, or between them and those of `other`, which is of the same space.
    pub(crate) fn pairs(&self, near: Near, other: Option<&Self>) -> Result<Pairs<S::Distance>> {
        let ours = Table::new(self)?;
        let theirs = other.map(Table::new).transpose()?;
        let listed = match other.zip(theirs.as_ref()) {
            Some((other, theirs)) => {
                let theirs = (&other.space, theirs.side());
                self.space.list_pairs_across(near, ours.side(), theirs)?
            }
            None => self.space.list_pairs(near, ours.side(), None)?,
        };
        let left = ours.ranks()?;
        let their_ranks = theirs.as_ref().map(Table::ranks).transpose()?;
        let right = their_ranks.as_ref().unwrap_or(&left);
        let ranks = |edge: Edge| {
            let a = left.of(edge.a);
            let b = right.of(edge.b);
            if a < b || other.is_some() {
                (a, b)
            } else {
                (b, a)
            }
        };
        let count = ours.values().len();
        let (left, right, keys) =
            listed.into_sorted(count, ranks, |rank| left.id(rank), |rank| right.id(rank))?;
        Ok(Pairs {
            left,
            right,
            distances: keys
                .into_iter()
                .map(|key| self.space.distance(key))
                .collect(),
        })
    }

    /// As [`Self::pairs`], in no order and without holding them.
    pub(crate) fn for_each_pair(
        &self,
        near: Near,
        other: Option<&Self>,
        mut visit: impl FnMut(Pair<S::Distance>) -> ControlFlow<()> + Send,
    ) -> Result<()> {
        let ours = Table::new(self)?;
        let theirs = other.map(Table::new).transpose()?;
        let ids = [ours.ids(), theirs.as_ref().unwrap_or(&ours).ids()];
        let space = &self.space;
        let two_sets = other.is_some();
        join::until_break(
            |report| match other.zip(theirs.as_ref()) {
                Some((other, theirs)) => {
                    space.pairs_across(near, ours.side(), (&other.space, theirs.side()), report)
                }
                None => space.pairs(near, ours.side(), None, report),
            },
            |edge| {
                let a = ids[0].get(edge.a);
                let b = ids[1].get(edge.b);
                let (left, right) = if a < b || two_sets { (a, b) } else { (b, a) };
                let distance = space.distance(edge.distance);
                visit(Pair {
                    left,
                    right,
                    distance,
                })
            },
        )
    }

    pub(crate) fn clusters(&self, near: Near) -> Result<Clusters> {
        let table = Table::new(self)?;
        let mut roots = self.space.components(near, table.side())?;
        let by_id = table.rows_by_id()?;
        let mut leaders = collect(by_id.iter().map(|&row| u64::from(roots[row as usize])))?;
        // From here on, a root's entry is the row of its cluster that has the lowest id.
        for (&row, &root) in by_id.iter().zip(&leaders).rev() {
            roots[root as usize] = row;
        }
        let ids = table.ids();
        for leader in &mut leaders {
            *leader = ids.get(roots[*leader as usize]);
        }
        drop(roots);
        let ids = table.ids_of(&by_id)?;
        Ok(Clusters { ids, leaders })
    }

    pub(crate) fn dedup(
        &self,
        near: Near,
        options: &JoinOptions<'_>,
    ) -> Result<Dedup<S::Distance>> {
        let table = Table::new(self)?;
        let by_id = table.rows_by_id()?;
        let degrees = || self.space.degrees(near, table.side());
        let order = options.prefer.order(&by_id, degrees)?;
        let decided = self.space.dedup(near, table.values(), order)?;
        let ids = table.ids();
        let distance = |&row: &u32| match decided.keeper(row) {
            (keeper, _) if keeper == row => S::Distance::default(),
            (_, key) => self.space.distance(key),
        };
        Ok(Dedup {
            ids: table.ids_of(&by_id)?,
            keepers: collect(by_id.iter().map(|&row| ids.get(decided.keeper(row).0)))?,
            distances: collect(by_id.iter().map(distance))?,
        })
    }

    /// Searches for each row's k + 1 nearest, and leaves out the row itself or, if its equals crowd
    /// it out, the last.
    pub(crate) fn neighbours(&self, k: usize, recall: f64) -> Result<Neighbours<S::Distance>> {
        check_count(k, "k")?;
        let k = k.min(self.len().saturating_sub(1));
        let target = Target::Nearest(k + 1);
        // Finding itself must not count towards a row's recall.
        let recall = (check_recall(recall)? * k as f64 + 1.0) / (k as f64 + 1.0);
        let table = Table::new(self)?;
        let by_id = table.rows_by_id()?;
        let ids = table.ids_of(&by_id)?;
        let mut matches = Matches::with_room_in(None, ids.len(), ids.len().saturating_mul(k))?;
        let index = self.tuned_for(target, recall)?;
        let query_bytes = self.space.of_queries().width().bytes();
        let at_once = (QUERY_BYTES / (query_bytes + 12 * k)).max(1);
        for (rows, ids) in by_id.chunks(at_once).zip(ids.chunks(at_once)) {
            let found = self
                .space
                .as_queries(&table.values().select(rows)?, |queries| {
                    index.search(&Request {
                        queries,
                        target,
                        radius: None,
                        recall,
                        allow: Allow::All,
                    })
                })?;
            for (&own, (ids, keys)) in ids.iter().zip(found.iter()) {
                let others = ids.iter().zip(keys).filter(|&(&id, _)| id != own).take(k);
                matches.push(others.map(|(&id, &key)| (id, self.space.distance(key))));
            }
        }
        Ok(Neighbours { ids, matches })
    }

    /// This index, or a tuned copy if that would pay for itself in a search for every row.
    fn tuned_for(&self, target: Target, recall: f64) -> Result<Owned<S>> {
        let mut index = Owned::from(self.clone());
        let scan = self.space.scan_cost(simd()?, self.len(), self.len());
        if scan > WORTH_TUNING && !self.is_tuned_for(target, recall) {
            let no_rows = Packed::new(self.space.width());
            let memory = S::memory_for_once(self.len(), self.len());
            let goal = |sample: S::Input<'_>| self.goal(target, recall, memory, sample);
            match index.tune(self.space.as_queries(&no_rows, goal)?) {
                // The scan needs no memory.
                Err(error) if error.kind() != ErrorKind::TooLarge => return Err(error),
                _ => {}
            }
        }
        Ok(index)
    }
}

impl Snapshot<Hamming> {
    /// Answers a radius search as a join of the queries with the rows, if nothing has been built
    /// for it and that would take less than the scan.
    pub(super) fn search_by_join(&self, request: &Request<'_, Hamming>) -> Result<Option<Matches>> {
        let (Target::Within(radius), Allow::All) = (request.target, request.allow) else {
            return Ok(None);
        };
        let queries = request.queries;
        let is_tuned = || self.segments().any(|segment| !segment.methods.is_empty());
        if queries.len() < join::FEWEST_QUERIES || self.forced.is_some() || is_tuned() {
            return Ok(None);
        }
        let Some(largest) = self.segments().max_by_key(|segment| segment.rows.len()) else {
            return Ok(None);
        };
        if !join::beats_scan(largest.rows.values(), self.len(), queries.len(), radius)? {
            return Ok(None);
        }
        let join = || {
            let table = Table::new(self)?;
            let queries = Packed::from_codes(self.space.width(), queries.bytes())?;
            let Some(mut edges) = join::few_matches(&queries, table.side(), radius)? else {
                return Ok(None);
            };
            let ids = table.ids();
            edges.sort_unstable_by_key(|edge| (edge.a, edge.distance, ids.get(edge.b)));
            let mut matches = Matches::with_room_in(None, queries.len(), edges.len())?;
            let mut rest = &edges[..];
            for query in 0..queries.len() as u32 {
                let count = rest.iter().take_while(|edge| edge.a == query).count();
                matches.push(
                    rest[..count]
                        .iter()
                        .map(|edge| (ids.get(edge.b), edge.distance)),
                );
                rest = &rest[count..];
            }
            Ok(Some(matches))
        };
        // The scan needs less memory.
        join().or_else(|error: crate::Error| match error.kind() {
            ErrorKind::TooLarge => Ok(None),
            _ => Err(error),
        })
    }
}

/// Gives `$index` its joins. `$radius` is the type of a radius, and `$distance` that of a distance.
///
/// The type has a private `shape()`, which says in words what another index must agree with.
macro_rules! join_methods {
    ($index:ident, radius: $radius:ty, distance: $distance:ty) => {
        const _: () = {
            use std::ops::ControlFlow;

            use $crate::support::invalid;
            use $crate::{Clusters, Dedup, JoinOptions, Neighbours, Pair, Pairs, Result};

            impl $index {
                /// Every pair of rows within `radius`, once, sorted by their ids. It needs no
                /// tuning.
                ///
                /// # Errors
                /// [`TooLarge`](crate::ErrorKind::TooLarge) if the pairs, at 20 bytes each, cannot
                /// fit in memory. Then use [`dedup`](Self::dedup), [`clusters`](Self::clusters) or
                /// [`for_each_pair`](Self::for_each_pair).
                pub fn pairs(&self, radius: $radius) -> Result<Pairs<$distance>> {
                    self.pairs_with(radius, &JoinOptions::new())
                }

                /// As [`Self::pairs`], with a recall target.
                pub fn pairs_with(
                    &self,
                    radius: $radius,
                    options: &JoinOptions<'_>,
                ) -> Result<Pairs<$distance>> {
                    self.0.pairs(self.0.near(radius.into(), options)?, None)
                }

                /// Every pair of one of our rows, on the left, and one of `other` that is within
                /// `radius`, sorted by their ids.
                ///
                /// # Errors
                /// If `other` has another width or metric, or the pairs cannot fit in memory.
                pub fn pairs_between(
                    &self,
                    other: &Self,
                    radius: $radius,
                    options: &JoinOptions<'_>,
                ) -> Result<Pairs<$distance>> {
                    if other.shape() != self.shape() {
                        return Err(invalid!(
                            "other: found {}, expected {}",
                            other.shape(),
                            self.shape()
                        ));
                    }
                    self.0
                        .pairs(self.0.near(radius.into(), options)?, Some(&other.0))
                }

                /// Calls `visit` with every pair of rows within `radius`, once, in no fixed order
                /// and without holding them. The calls come from one thread at a time. `Break` ends
                /// the join early.
                pub fn for_each_pair(
                    &self,
                    radius: $radius,
                    visit: impl FnMut(Pair<$distance>) -> ControlFlow<()> + Send,
                ) -> Result<()> {
                    self.0.for_each_pair(
                        self.0.near(radius.into(), &JoinOptions::new())?,
                        None,
                        visit,
                    )
                }

                /// Groups the rows that chains of pairs within `radius` connect, in memory that is
                /// in proportion to the rows. The ends of a chain may be far apart, so delete by
                /// [`dedup`](Self::dedup) instead.
                pub fn clusters(&self, radius: $radius) -> Result<Clusters> {
                    self.clusters_with(radius, &JoinOptions::new())
                }

                /// As [`Self::clusters`], with a recall target for the pairs.
                pub fn clusters_with(
                    &self,
                    radius: $radius,
                    options: &JoinOptions<'_>,
                ) -> Result<Clusters> {
                    self.0.clusters(self.0.near(radius.into(), options)?)
                }

                /// Says which rows to keep, so that every other is within `radius` of a kept one.
                ///
                /// It goes through the rows by id. A row is kept unless an earlier kept row is
                /// within the radius, and the earliest such row is its keeper. It needs no tuning,
                /// and memory in proportion to the rows, however many pairs there are.
                pub fn dedup(&self, radius: $radius) -> Result<Dedup<$distance>> {
                    self.dedup_with(radius, &JoinOptions::new())
                }

                /// As [`Self::dedup`], in an order of preference or with a recall target. A lower
                /// recall may keep more rows, but never drops one for a keeper beyond the radius.
                pub fn dedup_with(
                    &self,
                    radius: $radius,
                    options: &JoinOptions<'_>,
                ) -> Result<Dedup<$distance>> {
                    self.0.dedup(self.0.near(radius.into(), options)?, options)
                }

                /// The `k` nearest other rows of every row. Ties go to the lowest id.
                ///
                /// # Errors
                /// If `k` is 0, or the result would not fit in memory.
                pub fn neighbours(&self, k: usize) -> Result<Neighbours<$distance>> {
                    self.neighbours_with(k, &JoinOptions::new())
                }

                /// As [`Self::neighbours`], with a recall target.
                pub fn neighbours_with(
                    &self,
                    k: usize,
                    options: &JoinOptions<'_>,
                ) -> Result<Neighbours<$distance>> {
                    self.0.neighbours(k, options.recall)
                }
            }
        };
    };
}
pub(super) use join_methods;
