//! What the planner and the engine know of a way to search.
//!
//! The first segment of an index, its base, is the large one. Methods are designed for it: centres
//! are learned, keys are chosen and recall is calibrated. A later segment gets a *follower* of
//! each, which reuses all that and is quick to build. A query is routed once, in the base, and
//! carries its route to the followers in its [`Searchable::Batch`].

use std::any::Any;
use std::sync::Arc;

use super::goal::{BuildParams, Goal};
use super::hash_tables::HashTables;
use super::report::Plan;
use crate::collect::{Chunks, Collector, Target};
use crate::rows::{Packed, Rows, Tombstones};
use crate::space::Space;
use crate::store::{Reader, Writer};
use crate::support::{Result, Scratch, Tier};

/// The batch that plans are priced for, beside a single query. Costs hardly fall beyond it.
pub(crate) const LARGE_BATCH: usize = 1024;

/// A space that can be searched: its scan, and the methods that may beat the scan.
///
/// Costs are nanoseconds of one core for each query, from a fixed model.
pub(crate) trait Searchable: Space {
    /// Some queries in the form that the kernels take, with whatever route they have found.
    type Batch;

    /// Those that may be built, in the order in which they are tried.
    const METHODS: &'static [Recipe<Self>];

    /// Whether even a lone query may have rows copied into a tile for it.
    const REPACKS_FOR_ONE: bool = true;

    /// The scan of a filter's own copy of its rows, in a space whose rows are small enough to copy.
    const SCAN_COPY: Option<ScanCopy<Self::Batch>> = None;

    /// Those of [`Self::METHODS`] that can read the rows of this space.
    fn recipes(&self) -> impl Iterator<Item = &'static Recipe<Self>> {
        Self::METHODS.iter()
    }

    /// The most sample queries to keep with a goal of this recall.
    fn sample_size(&self, recall: f64) -> usize;

    /// The `memory` to tune this many rows with, if it is only for so many queries. It leaves no
    /// room for a method that would take longer to build than it could save.
    fn memory_for_once(_rows: usize, _queries: usize) -> Option<u64> {
        None
    }

    /// The method whose follower every segment must have, because it defines the answers.
    fn required_method(&self) -> Option<Arc<dyn Method<Self>>> {
        None
    }

    /// What release 0.1 saved in place of segments, if it can be used as it is: the methods, and
    /// how many of the leading rows they cover.
    fn read_unsegmented(
        &self,
        _reader: &Reader<'_>,
        _rows: &Packed,
    ) -> Result<Option<(Methods<Self>, usize)>> {
        Ok(None)
    }

    /// Checks the values of some queries, and makes them ready.
    fn batch(&self, queries: Self::Input<'_>) -> Result<Self::Batch>;

    /// The given queries of a batch, as one of their own.
    fn subset(&self, batch: &Self::Batch, queries: &[usize]) -> Result<Self::Batch>;

    /// The key of one pair's distance, if that is cheap enough to ask of thousands of pairs.
    fn key_between(&self, _tier: Tier, _query: Self::Input<'_>, _row: &[u8]) -> Option<u32> {
        None
    }

    fn scan_chunks(&self) -> Chunks;

    /// To scan this many rows in a batch of this size.
    fn scan_cost(&self, tier: Tier, rows: usize, batch: usize) -> f64;

    /// What a listed row, which lies anywhere among `rows`, costs a scan beyond a row in order.
    fn gather_cost(&self, tier: Tier, rows: usize) -> f64;

    /// Offers each query's collector all the rows, or the listed ones, which ascend.
    fn scan(
        &self,
        tier: Tier,
        rows: &Packed,
        listed: Option<&[u32]>,
        batch: &Self::Batch,
        collectors: &mut [Collector<'_>],
    ) -> Result<()>;
}

/// As [`Searchable::scan`] of listed rows, given a copy of just those.
pub(crate) type ScanCopy<B> = fn(Tier, &Packed, &[u32], &B, &mut [Collector<'_>]) -> Result<()>;

/// What one call asks of one segment.
#[derive(Clone, Copy)]
pub(crate) struct Ask {
    pub(crate) tier: Tier,
    pub(crate) target: Target,
    pub(crate) recall: f64,
    /// The number of queries.
    pub(crate) batch: usize,
    /// The share of the segment's rows that may be returned: those that are live and allowed.
    pub(crate) admitted: f64,
    pub(crate) filtered: bool,
    /// Whether rows have come or gone since the base was built and calibrated.
    pub(crate) changed: bool,
    /// In a later segment: whether the base is searched by the method that is being asked.
    pub(crate) led: bool,
    /// What a scan of the segment would cost instead: infinity if the method is forced.
    pub(crate) scan: f64,
}

impl Ask {
    /// What is asked of a base that has not changed, with no filter and nothing to fall back on.
    pub(crate) fn new(tier: Tier, target: Target, recall: f64, batch: usize) -> Self {
        Self {
            tier,
            target,
            recall,
            batch,
            admitted: 1.0,
            filtered: false,
            changed: false,
            led: false,
            scan: f64::INFINITY,
        }
    }
}

/// A structure over the rows of one segment. It never changes.
pub(crate) trait Method<S: Searchable>: Any + Send + Sync {
    /// The name of its [`Recipe`].
    fn name(&self) -> &'static str;

    /// What it would cost, or infinity if it cannot keep what is asked.
    fn cost(&self, space: &S, ask: &Ask) -> f64;

    /// Whether it can give one query several threads, as the scan does. Its cost is that on one.
    fn splits_rows(&self) -> bool {
        false
    }

    /// The sizes of batch that suit it in a base, unless they are the scan's.
    fn chunks(&self, _ask: &Ask) -> Option<Chunks> {
        None
    }

    /// Offers each query's collector the rows that it picks, each once.
    ///
    /// Returns the queries that it gave up, ascending. The planner scans the segment for those.
    fn search(
        &self,
        space: &S,
        ask: &Ask,
        rows: &Packed,
        batch: &mut S::Batch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined>;

    /// A base's figures for people, given the goal in words and its speed-up over the scan. `None`
    /// if it was not built for that goal.
    fn plan(&self, _space: &S, _ask: &Ask, _goal: String, _speed_up: f64) -> Option<Plan> {
        None
    }

    /// The bytes that it takes beyond the rows.
    fn memory(&self) -> u64;

    /// The same design filled with other rows and calibrated again, as a new base. `None` means
    /// that it must be designed afresh.
    fn refill(
        &self,
        _space: &S,
        _params: &BuildParams<'_>,
        _rows: &Rows,
    ) -> Result<Option<Built<S>>> {
        Ok(None)
    }

    /// Its follower for the rows of a later segment, or `None` if those are better scanned.
    fn follow(&self, _space: &S, _tier: Tier, _merged: &Merged<'_, S>) -> Result<Option<Built<S>>> {
        Ok(None)
    }

    /// Its keys, if it indexes the write buffer.
    fn hashing(&self) -> Option<&dyn Hashing<S>> {
        None
    }

    fn write(&self, writer: &mut Writer<'_>) -> Result<()>;

    /// Reads what a follower of this one wrote. The sections are hostile.
    fn read_follower(
        &self,
        _space: &S,
        _reader: &Reader<'_>,
        _rows: &Packed,
    ) -> Result<Option<Arc<dyn Method<S>>>> {
        Ok(None)
    }
}

/// A method's L keys for each row, by which the write buffer indexes rows as they arrive.
pub(crate) trait Hashing<S: Searchable>: Sync {
    /// L.
    fn tables(&self, space: &S) -> usize;

    /// The keys of each row in turn.
    fn keys(&self, space: &S, tier: Tier, rows: &Packed) -> Result<Vec<u32>>;

    /// As [`Method::cost`], for a search of the [`HashTables`] of this many rows.
    fn buffer_cost(&self, space: &S, ask: &Ask, rows: usize) -> f64;

    /// As [`Method::search`], through the tables of these keys.
    fn search_buffer(
        &self,
        space: &S,
        ask: &Ask,
        buffer: (&Packed, &HashTables),
        batch: &mut S::Batch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined>;
}

/// The numbers of the queries that a method gave up.
pub(crate) type Declined = Scratch<usize>;

pub(crate) type Methods<S> = Vec<Arc<dyn Method<S>>>;

/// A method that was just built.
pub(crate) struct Built<S> {
    pub(crate) method: Arc<dyn Method<S>>,
    /// The rows in the order that it needs, if it moved them.
    pub(crate) reordered: Option<Rows>,
}

impl<S: Searchable> Built<S> {
    pub(crate) fn new(method: impl Method<S>, reordered: Option<Rows>) -> Self {
        Self {
            method: Arc::new(method),
            reordered,
        }
    }
}

/// The rows of a new segment, and where they came from.
pub(crate) struct Merged<'a, S> {
    pub(crate) rows: &'a Rows,
    /// The rows of the base, which the method that is followed was built for.
    pub(crate) base: &'a Packed,
    pub(crate) sources: &'a [Segment<S>],
    /// For each row, its number among all the rows of the sources. `None` if that is its own.
    pub(crate) origins: Option<&'a [u32]>,
}

/// How to make and read one kind of [`Method`] for a base.
pub(crate) struct Recipe<S> {
    pub(crate) name: &'static str,
    /// Raise it when the meaning of a saved section changes: older files are then rebuilt.
    pub(crate) version: u32,
    /// Whether it could be of use for a goal. It is built for the first that it serves.
    pub(crate) serves: fn(&Goal) -> bool,
    /// Whether it is calibrated for the other goal too, and so is stale when either changes.
    pub(crate) for_both_goals: bool,
    /// Whether it moves the rows, which spoils the methods that were built before it.
    pub(crate) reorders: bool,
    /// It is not tried against a method that is already this many times as fast as the scan.
    pub(crate) best_gain: f64,
    /// Returns `None` if it would not pay, or would not fit the budget. All the rows are live.
    pub(crate) design: DesignMethod<S>,
    /// The sections are hostile.
    pub(crate) read: ReadMethod<S>,
}

type DesignMethod<S> = fn(&S, &BuildParams<'_>, &Rows) -> Result<Option<Built<S>>>;
type ReadMethod<S> = fn(&S, &Reader<'_>, &Packed) -> Result<Arc<dyn Method<S>>>;

/// Rows with all that was built for them. A clone shares everything.
pub(crate) struct Segment<S> {
    pub(crate) rows: Arc<Rows>,
    pub(crate) tombstones: Tombstones,
    pub(crate) methods: Methods<S>,
    /// Those of the write buffer, which keeps them when it is sealed. They hold the keys of the
    /// base's [`Hashing`].
    pub(crate) hash_tables: Option<Arc<HashTables>>,
    /// Whether maintenance has dealt with it since it was added, or since the base was replaced.
    pub(crate) maintained: bool,
}

impl<S> Clone for Segment<S> {
    fn clone(&self) -> Self {
        Self {
            rows: self.rows.clone(),
            tombstones: self.tombstones.clone(),
            methods: self.methods.clone(),
            hash_tables: self.hash_tables.clone(),
            maintained: self.maintained,
        }
    }
}

impl<S: Searchable> Segment<S> {
    /// Live rows for which nothing has been built.
    pub(crate) fn new(rows: Arc<Rows>) -> Self {
        Self {
            rows,
            tombstones: Tombstones::default(),
            methods: Vec::new(),
            hash_tables: None,
            maintained: false,
        }
    }

    /// How many rows are not removed.
    pub(crate) fn live(&self) -> usize {
        self.rows.len() - self.tombstones.count()
    }

    /// The rows that are not removed, ascending.
    pub(crate) fn live_rows(&self) -> impl Iterator<Item = u32> + Clone {
        (0..self.rows.len() as u32).filter(|&row| !self.tombstones.contains(row))
    }

    /// The live row that has this id.
    pub(crate) fn find(&self, id: u64) -> Option<u32> {
        self.rows
            .find(id)
            .filter(|&row| !self.tombstones.contains(row))
    }

    pub(crate) fn method(&self, name: &str) -> Option<&Arc<dyn Method<S>>> {
        self.methods.iter().find(|method| method.name() == name)
    }
}
