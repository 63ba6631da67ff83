//! The write buffer: appends new rows to a draft, and seals them into a segment.
//!
//! Searches may be reading the buffer, so it is never changed in place. Instead a writer keeps two
//! copies and takes turns between them, as in the left-right technique: it brings the older one up
//! to date, appends to it, and publishes it. A row is thus copied twice, however large the buffer
//! is. If a slow search still holds the older copy, the writer makes a new one and does not wait.

use std::sync::Arc;

use super::snapshot::Snapshot;
use crate::method::{Ask, HashTables, LARGE_BATCH, Merged, Searchable, Segment};
use crate::rows::{Packed, Rows};
use crate::support::{Result, any_tier, simd};

/// The most rows and bytes in the buffer. They bound the time to copy it, and keep it in the cache.
const MAX_ROWS: usize = 4096;
const MAX_BYTES: usize = 2 << 20;

/// With fewer rows, sealing would cost more than the smaller buffer saves.
const MIN_ROWS: usize = 32;

/// The share of a tuned search's time that a scan of a full buffer may add.
const SCAN_SHARE: f64 = 0.05;

/// The buffer as it was before the last append. It is the writer's, and no part of a snapshot.
#[derive(Default)]
pub(crate) struct Spare(Option<(Arc<Rows>, Option<Arc<HashTables>>)>);

impl Spare {
    /// Its contents, if they have this serial and no search still reads them.
    fn take(&mut self, serial: u64) -> Option<(Rows, Option<HashTables>)> {
        let (rows, tables) = self.0.take().filter(|(rows, _)| rows.serial() == serial)?;
        let tables = tables.map(Arc::try_unwrap).transpose().ok()?;
        Some((Arc::try_unwrap(rows).ok()?, tables))
    }
}

impl<S: Searchable> Snapshot<S> {
    /// Adds rows whose ids are new: a few to the buffer, or many as a segment of their own.
    pub(super) fn append(&mut self, new: Rows, spare: &mut Spare) -> Result<()> {
        if self.buffer_capacity == 0 {
            self.buffer_capacity = self.best_capacity();
        }
        let capacity = self.buffer_capacity.min(self.buffer_limit);
        if self.buffer.rows.len() + new.len() > capacity {
            self.seal();
        }
        if new.len() <= capacity / 2 {
            return self.extend_buffer(&new, spare);
        }
        self.seal();
        let mut segment = Segment::new(Arc::new(new));
        self.add_required_method(&mut segment)?;
        Arc::make_mut(&mut self.segments).push(segment);
        Ok(())
    }

    /// Builds the method that every segment must have, if the space has one and this lacks it.
    pub(super) fn add_required_method(&self, segment: &mut Segment<S>) -> Result<()> {
        if let Some(required) = self
            .required
            .as_ref()
            .filter(|_| segment.methods.is_empty())
        {
            let merged = Merged {
                rows: &segment.rows,
                base: &Packed::new(self.space.width()),
                sources: std::slice::from_ref(segment),
                origins: None,
            };
            let built = required.follow(&self.space, simd()?, &merged)?;
            segment.methods.extend(built.map(|built| built.method));
        }
        Ok(())
    }

    /// Makes the buffer a segment, as it is, and starts an empty one.
    pub(super) fn seal(&mut self) {
        if !self.buffer.rows.is_empty() {
            let empty = Segment::new(Arc::new(Rows::empty(self.space.width())));
            Arc::make_mut(&mut self.segments).push(std::mem::replace(&mut self.buffer, empty));
            self.buffer_before = 0;
        }
    }

    fn extend_buffer(&mut self, new: &Rows, spare: &mut Spare) -> Result<()> {
        let current = &self.buffer;
        let older = spare.take(self.buffer_before);
        let (mut rows, mut tables) =
            older.unwrap_or_else(|| (Rows::empty(self.space.width()), None));
        if let Some((_, hashing)) = self.hashing() {
            let tables = match &mut tables {
                Some(tables) => tables,
                none => none.insert(HashTables::new(hashing.tables(&self.space))?),
            };
            if let Some(newer) = &current.hash_tables {
                tables.extend(newer.keys_from(rows.len()))?;
            }
            tables.extend(&hashing.keys(&self.space, simd()?, new.values())?)?;
        }
        rows.append(&current.rows, rows.len()..current.rows.len())?;
        rows.append(new, 0..new.len())?;

        self.buffer_before = current.rows.serial();
        let old_rows = std::mem::replace(&mut self.buffer.rows, Arc::new(rows));
        let old_tables = std::mem::replace(&mut self.buffer.hash_tables, tables.map(Arc::new));
        *spare = Spare(Some((old_rows, old_tables)));
        Ok(())
    }

    /// The most rows with which the buffer stays small, and slows no goal's searches by much.
    fn best_capacity(&self) -> usize {
        let hashing = self.hashing().map(|(_, hashing)| hashing);
        let tables = hashing.map_or(0, |hashing| hashing.tables(&self.space));
        let row_bytes = self
            .space
            .width()
            .bytes()
            .saturating_add(tables.saturating_mul(HashTables::BYTES_A_POSTING));
        let mut capacity = MAX_ROWS.min(MAX_BYTES / row_bytes);
        let planner = self.planner(any_tier());
        for goal in self.goals.iter().flatten() {
            for batch in [1, LARGE_BATCH] {
                let Some(tuned) = planner.base_cost(goal, batch) else {
                    continue;
                };
                let scan = self.space.scan_cost(planner.tier, MAX_ROWS, batch);
                let ask = Ask {
                    led: true,
                    ..Ask::new(planner.tier, goal.target, goal.recall, batch)
                };
                // Where the hash tables serve, a smaller buffer would save little.
                if hashing
                    .is_some_and(|hashing| hashing.buffer_cost(&self.space, &ask, MAX_ROWS) < scan)
                {
                    continue;
                }
                let row = scan / MAX_ROWS as f64;
                capacity = capacity.min((SCAN_SHARE * tuned / row) as usize);
            }
        }
        capacity.max(MIN_ROWS)
    }
}
