//! A snapshot and its file's log: replaying it, adding to it, and when a rewrite should end it.
//!
//! A rewrite costs the whole file, so it waits until enough has been added to pay for it, or until
//! it would free much of the disk. `cargo bench --bench durable` measures both.

use super::buffer::Spare;
use super::change::{Edit, Outcome};
use super::job::Job;
use super::policy::Task;
use super::record::{self, Record};
use super::snapshot::{Snapshot, Source};
use crate::method::{Searchable, Segment};
use crate::rows::{HexSource, IdOrder};
use crate::store::{Log, Position};
use crate::support::{ErrorKind, Result};

/// The bytes written, to the log and in a rewrite, for each byte added. The promise is 20. The rest
/// is for records that arrive during a rewrite and are written twice, and for errors in estimates.
const WRITE_BUDGET: u64 = 18;

/// How many times the size of a fresh save a file may reach. The promise is 2, and a file goes on
/// growing while it is rewritten.
const SIZE_LIMIT: f64 = 1.75;

/// A rewrite for the sake of size must shrink the file by this factor.
const LEAST_SHRINKAGE: f64 = 1.25;

/// With less to fold in or to free than four disk blocks, a rewrite is not worth its three syncs.
const FLOOR: u64 = 16 << 10;

/// Opening builds the base's methods for this many bytes of logged rows, which takes some
/// milliseconds. More are scanned until maintenance reaches them.
const FOLLOWED_BYTES: usize = 1 << 20;

impl<S: Searchable> Snapshot<S> {
    /// Each segment, with about what it takes in a file.
    fn sized_segments(&self) -> impl Iterator<Item = (&Segment<S>, u64)> {
        // A file has an id for every row unless all are the rows' numbers, and likewise a label's
        // end.
        let order = IdOrder::of_all(self.segments().map(|segment| segment.rows.id_order()));
        let id_bytes = match order.highest {
            highest if order.ascending && highest < self.stored() as u64 => 0,
            ..=0xFFFF_FFFF => 4,
            _ => 8,
        };
        let each_row = id_bytes + if self.has_labels() { 8 } else { 0 };
        self.segments().map(move |segment| {
            let Segment { rows, methods, .. } = segment;
            let built = rows.lookup_bytes() + methods.iter().map(|it| it.memory()).sum::<u64>();
            (
                segment,
                rows.given_bytes() + each_row * rows.len() as u64 + built,
            )
        })
    }

    fn segment_bytes(&self) -> u64 {
        self.sized_segments().map(|(_, bytes)| bytes).sum()
    }

    /// The source for this snapshot, if a file holds it in the sections that end at `end`.
    pub(super) fn saved_as(&self, end: Position) -> Source {
        Source {
            end,
            clock: self.history.now,
            added_bytes: 0,
            other_bytes: end.log_start().saturating_sub(self.segment_bytes()),
            rewrite_paused_until: 0,
        }
    }

    /// Notes that the file has all of this snapshot's changes, and ends at `end`.
    pub(super) fn logged(&mut self, end: Position, added_bytes: u64) {
        if let Some(source) = &mut self.source {
            source.end = end;
            source.clock = self.history.now;
            source.added_bytes += added_bytes;
        }
    }

    /// Makes all the changes of a log in this draft, at once.
    pub(super) fn replay_log(&mut self, log: &Log, spare: &mut Spare) -> Result<()> {
        let replayed = record::replay(log, self.space.width(), self.len())?;
        let added = replayed.change.added.as_ref();
        self.check_room(added.map_or(0, |rows| rows.len()))?;
        self.apply(replayed.change, spare)?;
        self.next_id = self.next_id.max(replayed.next_id);
        self.notes.hex_source = replayed.hex_source.unwrap_or(self.notes.hex_source);
        self.logged(log.end(), replayed.added_bytes);
        Ok(())
    }

    /// Builds the base's methods for the newest segment, if it lacks them and that is quick.
    pub(super) fn follow_if_quick(&mut self) -> Result<()> {
        let [_, .., newest] = &self.segments[..] else {
            return Ok(());
        };
        let quick = newest.rows.values().bytes().len() <= FOLLOWED_BYTES;
        if newest.maintained || !quick || self.leaders().is_empty() {
            return Ok(());
        }
        let end = self.segments.len();
        let job = Job::begin(self, Task::Merge(end - 1..end));
        match job.run().and_then(|built| job.install(built, self, 0)) {
            Err(error) if error.kind() == ErrorKind::Interrupted => Err(error),
            _ => Ok(()),
        }
    }

    /// Makes an edit in this draft, and appends to `record` what it comes to. Also returns the
    /// bytes that it adds. After an error, the draft and what was appended must be dropped.
    pub(super) fn edit_and_log(
        &mut self,
        edit: Edit,
        record: &mut Record,
        spare: &mut Spare,
    ) -> Result<(Outcome, u64)> {
        let (mut change, mut outcome) = self.resolve(edit)?;
        change.removed = self.present(&change.removed)?;
        change.removed.sort_unstable();
        change.removed.dedup();
        record.push(&change)?;
        let added_bytes = change.added.as_ref().map_or(0, |rows| rows.given_bytes());
        outcome.removed = self.apply(change, spare)?;
        Ok((outcome, added_bytes))
    }

    /// Notes in this draft and in `record` how rows were read, unless that is nothing new.
    pub(super) fn note_and_log(&mut self, source: HexSource, record: &mut Record) -> Result<()> {
        if source == HexSource::Other || source == self.notes.hex_source {
            return Ok(());
        }
        self.notes.hex_source = source;
        record.push_hex_source(source)
    }

    /// Whether a rewrite is wanted, and is not being put off after a failure.
    pub(crate) fn rewrite_due(&self) -> bool {
        let is_paused = |source: Source| source.end.offset() < source.rewrite_paused_until;
        self.rewrite_wanted() && !self.source.is_some_and(is_paused)
    }

    /// Whether the file should be written afresh from this snapshot.
    pub(super) fn rewrite_wanted(&self) -> bool {
        let Some(source) = &self.source else {
            return false;
        };
        let file = source.end.offset();
        let log = file - source.end.log_start();
        if log == 0 {
            return false;
        }
        let rewritten = source.other_bytes + self.segment_bytes();
        let is_paid_for = rewritten + log <= WRITE_BUDGET * source.added_bytes;

        let live_bytes = |(segment, bytes): (&Segment<S>, u64)| {
            bytes as f64 * segment.live() as f64 / segment.rows.len() as f64
        };
        let fresh = source.other_bytes as f64 + self.sized_segments().map(live_bytes).sum::<f64>();
        let is_bloated = file as f64 > (SIZE_LIMIT * fresh).max(LEAST_SHRINKAGE * rewritten as f64);
        (is_paid_for && log >= FLOOR) || (is_bloated && file >= rewritten + FLOOR)
    }

    /// After a rewrite has failed, waits until the log has grown by a quarter. `false` ends the
    /// wait.
    pub(super) fn pause_rewrites(&mut self, paused: bool) {
        if let Some(source) = &mut self.source {
            let log = source.end.offset() - source.end.log_start();
            let until = source.end.offset() + (log / 4).max(FLOOR);
            source.rewrite_paused_until = if paused { until } else { 0 };
        }
    }
}
