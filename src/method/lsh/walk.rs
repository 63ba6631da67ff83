//! Looks a query's keys up in the tables of a segment.

use std::any::Any;
use std::ops::Range;

use super::buckets::{Buckets, BucketsView};
use crate::hash::families::{Block, Keyer};
use crate::method::hash_tables::HashTables;
use crate::method::interface::Segment;
use crate::rows::Mask;
use crate::space::Lsh;
use crate::support::{Result, Tier, work};

/// How many tables are looked up in together, so that their cache misses overlap.
const GROUP: usize = 16;

/// The most rows in one visit. A walk that stops early measures few more than it needed.
const VISIT: usize = 64;

/// The tables of one segment.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Sealed(BucketsView<'a>),
    Buffer(&'a HashTables),
}

impl<'a> Source<'a> {
    /// Those of a segment that has rows, unless they have yet to be hashed.
    pub(crate) fn of(segment: &'a Segment<Lsh>) -> Option<Self> {
        if let Some(tables) = &segment.hash_tables {
            return Some(Self::Buffer(tables));
        }
        let method: &dyn Any = &**segment.methods.first()?;
        Some(Self::Sealed(method.downcast_ref::<Buckets>()?.view()))
    }

    /// Writes each row's key in one table.
    pub(super) fn copy_keys(self, table: usize, out: &mut [u32]) {
        match self {
            Self::Sealed(buckets) => buckets.keys(table).for_each(|(key, row)| out[row] = key),
            Self::Buffer(tables) => {
                let all = tables.keys_from(0);
                let own = all[table..].iter().step_by(all.len() / out.len());
                out.iter_mut().zip(own).for_each(|(out, &key)| *out = key);
            }
        }
    }
}

/// Calls `visit(query, source, rows)` with the unmasked rows that share a bucket with each active
/// query, until it returns false for that query. A row comes once for each bucket that it shares.
///
/// All queries go through a few tables at a time, so one that stops early is hashed no further.
pub(crate) fn walk(
    keyer: &Keyer,
    tier: Tier,
    (queries, mut active): (Block<'_>, Vec<usize>),
    sources: &[(Source<'_>, Mask<'_>)],
    mut visit: impl FnMut(usize, usize, &[u32]) -> bool,
) -> Result<()> {
    let mut prober = Prober::default();
    let mut buffers = Default::default();
    let mut keys = Vec::new();
    let mut stage = 0..0;
    while stage.end < keyer.tables() && !active.is_empty() && !sources.is_empty() {
        work::check()?;
        let size = (stage.end / 2).max(1).next_multiple_of(GROUP);
        stage = stage.end..keyer.tables().min(stage.end + size);
        let block = queries.pick(keyer.law(), &active, &mut buffers);
        keyer.keys(tier, block, stage.clone(), &mut keys)?;
        'queries: for (query, keys) in std::mem::take(&mut active)
            .into_iter()
            .zip(keys.chunks(stage.len()))
        {
            for (number, &(source, mask)) in sources.iter().enumerate() {
                if !prober.probe(source, mask, stage.start, keys, |rows| {
                    visit(query, number, rows)
                })? {
                    continue 'queries;
                }
            }
            active.push(query);
        }
    }
    Ok(())
}

/// Scratch space for looking keys up.
#[derive(Default)]
pub(super) struct Prober {
    places: Vec<Range<usize>>,
    /// The rows that have been found and not yet visited.
    rows: Vec<u32>,
    /// Places read since the last look for an interruption.
    read: usize,
}

impl Prober {
    /// Visits the buckets of one query's `keys`, which are for the tables from `first` on. Within a
    /// bucket the rows ascend. Returns false if `visit` did.
    pub(super) fn probe(
        &mut self,
        source: Source<'_>,
        mask: Mask<'_>,
        first: usize,
        keys: &[u32],
        mut visit: impl FnMut(&[u32]) -> bool,
    ) -> Result<bool> {
        self.rows.clear();
        let go_on = match source {
            Source::Sealed(buckets) => self.probe_sealed(buckets, mask, first, keys, &mut visit)?,
            Source::Buffer(tables) => self.probe_buffer(tables, mask, first, keys, &mut visit)?,
        };
        Ok(go_on && self.rows.chunks(VISIT).all(visit))
    }

    fn probe_sealed(
        &mut self,
        buckets: BucketsView<'_>,
        mask: Mask<'_>,
        first: usize,
        keys: &[u32],
        visit: &mut impl FnMut(&[u32]) -> bool,
    ) -> Result<bool> {
        let prefetch = |at: usize| {
            for (table, &key) in (first + at..).zip(keys.iter().skip(at).take(GROUP)) {
                buckets.prefetch(table, key);
            }
        };
        prefetch(0);
        for (at, group) in (0..).step_by(GROUP).zip(keys.chunks(GROUP)) {
            self.places.clear();
            self.places.extend(
                (first + at..)
                    .zip(group)
                    .map(|(table, &key)| buckets.places(table, key)),
            );
            prefetch(at + GROUP);
            for (number, &key) in group.iter().enumerate() {
                let places = self.places[number].clone();
                self.count_read(places.len())?;
                for (_, row) in buckets.entries(places, |found| found == key) {
                    if !mask.excludes(row as u32) {
                        self.rows.push(row as u32);
                    }
                    if self.rows.len() == VISIT {
                        if !visit(&self.rows) {
                            return Ok(false);
                        }
                        self.rows.clear();
                    }
                }
            }
        }
        Ok(true)
    }

    fn probe_buffer(
        &mut self,
        tables: &HashTables,
        mask: Mask<'_>,
        first: usize,
        keys: &[u32],
        visit: &mut impl FnMut(&[u32]) -> bool,
    ) -> Result<bool> {
        for (table, &key) in (first..).zip(keys) {
            let before = self.rows.len();
            self.rows.extend(
                tables
                    .postings(table, key)
                    .filter(|&row| !mask.excludes(row)),
            );
            self.rows[before..].reverse();
            self.count_read(self.rows.len() - before)?;
            if self.rows.len() >= VISIT {
                if !self.rows.chunks(VISIT).all(&mut *visit) {
                    return Ok(false);
                }
                self.rows.clear();
            }
        }
        Ok(true)
    }

    fn count_read(&mut self, places: usize) -> Result<()> {
        self.read += places + 1;
        if self.read <= 1 << 14 {
            return Ok(());
        }
        self.read = 0;
        work::check()
    }
}
