//! Changes as the contents of a log's records, which `docs/file-format.md` describes, and back.
//!
//! Rows are bytes of one width in every space, so one encoding serves every kind of index.

use std::ops::Range;

use hashbrown::HashMap;

use super::change::Change;
use crate::rows::{HexSource, Ids, Labels, MAX_ID, MAX_ROWS, Packed, Rows, Width};
use crate::store::{Log, damaged};
use crate::support::{Error, Result, memory, work};

/// The first byte of each kind of step.
const REMOVE: u8 = 1;
const ADD: u8 = 2;
const ADD_LABELLED: u8 = 3;
const SET_HEX_SOURCE: u8 = 4;
const LEARN: u8 = 5;

/// The most bytes of a `u64` in LEB128.
const LONGEST_NUMBER: usize = 10;

const WHAT: &str = "the log of changes";

/// The contents of a record that is being put together.
#[derive(Default)]
pub(super) struct Record(Vec<u8>);

impl Record {
    pub(super) fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// Takes back the steps after the first `len` bytes.
    pub(super) fn truncate(&mut self, len: usize) {
        self.0.truncate(len);
    }

    /// Appends a change, whose removed ids must be distinct and live.
    pub(super) fn push(&mut self, change: &Change) -> Result<()> {
        if !change.learned.is_empty() {
            self.put(&[LEARN])?;
            self.put_number(change.learned.len() as u64)?;
            self.put(&change.learned)?;
        }
        if !change.removed.is_empty() {
            self.put(&[REMOVE])?;
            self.put_ids(change.removed.iter().copied())?;
        }
        let Some(rows) = change.added.as_ref().filter(|rows| !rows.is_empty()) else {
            return Ok(());
        };
        let numbers = 0..rows.len() as u32;
        self.put(&[if rows.has_labels() { ADD_LABELLED } else { ADD }])?;
        self.put_ids(numbers.clone().map(|row| rows.ids().get(row)))?;
        self.put(rows.values().bytes())?;
        for row in numbers.take_while(|_| rows.has_labels()) {
            let label = rows.label(row);
            self.put_number(label.map_or(0, |label| label.len() as u64 + 1))?;
            self.put(label.unwrap_or_default().as_bytes())?;
        }
        Ok(())
    }

    pub(super) fn push_hex_source(&mut self, source: HexSource) -> Result<()> {
        self.put(&[SET_HEX_SOURCE])?;
        self.put_number(source as u64)
    }

    /// Their count, and then each run of consecutive ids as its first and its length.
    fn put_ids(&mut self, ids: impl ExactSizeIterator<Item = u64>) -> Result<()> {
        self.put_number(ids.len() as u64)?;
        let mut ids = ids.peekable();
        while let Some(first) = ids.next() {
            let mut length = 1;
            while ids.next_if_eq(&(first + length)).is_some() {
                length += 1;
            }
            self.put_number(first)?;
            self.put_number(length)?;
        }
        Ok(())
    }

    /// Unsigned LEB128.
    fn put_number(&mut self, mut number: u64) -> Result<()> {
        memory::reserve(&mut self.0, LONGEST_NUMBER, WHAT)?;
        while number >= 0x80 {
            self.0.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.0.push(number as u8);
        Ok(())
    }

    fn put(&mut self, bytes: &[u8]) -> Result<()> {
        memory::reserve(&mut self.0, bytes.len(), WHAT)?;
        self.0.extend_from_slice(bytes);
        Ok(())
    }
}

/// All the records of a log, as one change.
pub(super) struct Replayed {
    pub(super) change: Change,
    /// One above the highest id that was added, even if its row was removed again.
    pub(super) next_id: u64,
    /// The bytes of all the rows and labels that were added.
    pub(super) added_bytes: u64,
    pub(super) hex_source: Option<HexSource>,
}

/// Sums up a log that follows an index of `live` rows. Its contents are hostile.
pub(super) fn replay(log: &Log, width: Width, live: usize) -> Result<Replayed> {
    let mut steps = Steps {
        live,
        values: Packed::new(width),
        added: Vec::new(),
        count: 0,
        labels: Vec::new(),
        removed: Vec::new(),
        removals: Vec::new(),
        learned: Vec::new(),
        hex_source: None,
    };
    // A log is mostly rows, and room that stays unused is never touched.
    steps.values.reserve(log.len() / width.bytes())?;
    for (number, contents) in log.records().enumerate() {
        if number % (1 << 16) == 0 {
            work::check()?;
        }
        let mut fields = Fields(contents);
        while !fields.0.is_empty() {
            steps.read(&mut fields)?;
        }
    }
    steps.sum_up()
}

/// The steps that have been read so far.
struct Steps<'a> {
    /// How many rows there are after them.
    live: usize,
    /// Every row that was added: their values, the runs of their ids and how many they are.
    values: Packed,
    added: Vec<Range<u64>>,
    count: usize,
    /// Rows past its end have none.
    labels: Vec<Option<&'a str>>,
    removed: Vec<u64>,
    /// For each run of removals with no add between them: where it starts in `removed`, and how
    /// many rows had been added before it.
    removals: Vec<(usize, usize)>,
    learned: Vec<u8>,
    hex_source: Option<HexSource>,
}

impl<'a> Steps<'a> {
    #[inline]
    fn read(&mut self, fields: &mut Fields<'a>) -> Result<()> {
        match fields.bytes(1)?[0] {
            REMOVE => self.read_removal(fields),
            ADD => self.read_rows(fields).map(drop),
            ADD_LABELLED => {
                let before = self.count;
                let count = self.read_rows(fields)?;
                let more = self.count - self.labels.len();
                memory::reserve(&mut self.labels, more, WHAT)?;
                self.labels.resize(before, None);
                (0..count).try_for_each(|_| fields.label().map(|label| self.labels.push(label)))
            }
            SET_HEX_SOURCE => {
                self.hex_source = Some(HexSource::from_number(fields.number()?)?);
                Ok(())
            }
            LEARN => {
                let count = fields.number()?;
                let learned = fields.bytes(count)?;
                memory::reserve(&mut self.learned, learned.len(), WHAT)?;
                self.learned.extend_from_slice(learned);
                Ok(())
            }
            step => Err(damaged!(
                "its log has a step of the unknown kind {step}, or comes from a newer release"
            )),
        }
    }

    fn read_removal(&mut self, fields: &mut Fields<'_>) -> Result<()> {
        let count = fields.number()?;
        if count > self.live as u64 {
            return Err(damaged!("its log removes {count} of {} rows", self.live));
        }
        self.live -= count as usize;
        if self
            .removals
            .last()
            .is_none_or(|&(_, added)| added != self.count)
        {
            memory::push(&mut self.removals, (self.removed.len(), self.count), WHAT)?;
        }
        memory::reserve(&mut self.removed, count as usize, WHAT)?;
        fields.runs(count, |run| {
            self.removed.extend(run);
            Ok(())
        })
    }

    /// Returns how many there are.
    #[inline]
    fn read_rows(&mut self, fields: &mut Fields<'_>) -> Result<usize> {
        let count = fields.number()?;
        if count > (MAX_ROWS - self.count.max(self.live)) as u64 {
            return Err(damaged!("its log adds more than {MAX_ROWS} rows"));
        }
        fields.runs(count, |run| match self.added.last_mut() {
            Some(last) if last.end == run.start => {
                last.end = run.end;
                Ok(())
            }
            _ => memory::push(&mut self.added, run, WHAT),
        })?;
        let width = self.values.width().bytes() as u64;
        self.values.extend(fields.bytes(count * width)?);
        self.count += count as usize;
        self.live += count as usize;
        Ok(count as usize)
    }

    /// Every removal applies to the rows from before the log. An added row stays unless a removal
    /// of its id comes after it.
    fn sum_up(self) -> Result<Replayed> {
        let label_bytes: usize = self.labels.iter().flatten().map(|label| label.len()).sum();
        let added_bytes = (self.values.bytes().len() + label_bytes) as u64;
        let lowest = self.added.iter().map(|run| run.start).min().unwrap_or(0);
        let next_id = self.added.iter().map(|run| run.end).max().unwrap_or(0);
        let last_removal = self.last_removals(lowest..next_id)?;

        let ids = self.ids()?;
        let labels = Labels::collect(self.labels.iter().copied())?;
        let mut rows = Rows::new(self.values, ids, labels);
        if !last_removal.is_empty() {
            let mut kept = Vec::new();
            memory::reserve(&mut kept, rows.len(), WHAT)?;
            kept.extend((0..rows.len() as u32).filter(|&row| {
                let added_before = last_removal.get(&rows.ids().get(row));
                added_before.is_none_or(|&added_before| added_before <= row)
            }));
            if kept.len() < rows.len() {
                rows = rows.select(&kept)?;
            }
        }
        Ok(Replayed {
            change: Change {
                learned: self.learned,
                removed: self.removed,
                added: Some(rows),
            },
            next_id,
            added_bytes,
            hex_source: self.hex_source,
        })
    }

    fn ids(&self) -> Result<Ids> {
        if let [only] = &self.added[..] {
            return Ok(Ids::From(only.start));
        }
        let mut ids = Vec::new();
        memory::reserve(&mut ids, self.count, WHAT)?;
        self.added.iter().for_each(|run| ids.extend(run.clone()));
        Ids::collect(ids.iter().copied())
    }

    /// For each removed id within `bounds`, how many rows had been added before its last removal.
    fn last_removals(&self, bounds: Range<u64>) -> Result<HashMap<u64, u32>> {
        let count = self.removed.iter().filter(|id| bounds.contains(id)).count();
        // A slot of the map has 17 bytes, and about half of them may be empty.
        let bytes = 40 * count as u128;
        memory::ensure(bytes, WHAT)?;
        let mut last = HashMap::new();
        last.try_reserve(count)
            .map_err(|_| memory::too_large(bytes, WHAT))?;
        for (number, &(start, added_before)) in self.removals.iter().enumerate() {
            let next = self.removals.get(number + 1);
            let end = next.map_or(self.removed.len(), |&(start, _)| start);
            for &id in self.removed[start..end]
                .iter()
                .filter(|id| bounds.contains(id))
            {
                last.insert(id, added_before as u32);
            }
        }
        Ok(last)
    }
}

/// What is left of a record's contents.
struct Fields<'a>(&'a [u8]);

#[cold]
fn malformed(what: &str) -> Error {
    damaged!("a record of its log has {what}")
}

impl<'a> Fields<'a> {
    #[inline]
    fn bytes(&mut self, count: u64) -> Result<&'a [u8]> {
        let count = usize::try_from(count).unwrap_or(usize::MAX);
        let taken = self.0.split_off(..count);
        taken.ok_or_else(|| malformed("a step that runs past its end"))
    }

    #[inline]
    fn number(&mut self) -> Result<u64> {
        let mut number = 0;
        for (at, &byte) in self.0.iter().take(LONGEST_NUMBER).enumerate() {
            number |= u64::from(byte & 0x7F) << (7 * at);
            if byte < 0x80 {
                self.0 = &self.0[at + 1..];
                return Ok(number);
            }
        }
        Err(malformed("a number that does not end"))
    }

    /// Calls `each` with the runs that make up `count` ids.
    #[inline]
    fn runs(
        &mut self,
        mut count: u64,
        mut each: impl FnMut(Range<u64>) -> Result<()>,
    ) -> Result<()> {
        while count > 0 {
            let first = self.number()?;
            let length = self.number()?;
            if !(1..=count).contains(&length) || first > MAX_ID + 1 - length {
                return Err(malformed("a run of ids that is out of range"));
            }
            each(first..first + length)?;
            count -= length;
        }
        Ok(())
    }

    fn label(&mut self) -> Result<Option<&'a str>> {
        let Some(length) = self.number()?.checked_sub(1) else {
            return Ok(None);
        };
        let label = str::from_utf8(self.bytes(length)?);
        label
            .map(Some)
            .map_err(|_| malformed("a label that is not UTF-8"))
    }
}
