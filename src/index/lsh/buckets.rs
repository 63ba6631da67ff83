//! L tables that grow and shrink with the rows, and the walk through a query's buckets.
//!
//! The rows lie in segments, each several times as long as the next. An add rebuilds only the last
//! few, from their stored keys, so every row is hashed once and moved a logarithmic number of times.

use std::ops::Range;

use super::segment::{FEW, Segment, SegmentView};
use crate::hash::families::{Block, Keyer, Law};
use crate::rows::Mask;
use crate::store::{Reader, Writer, damaged};
use crate::support::{Result, Tier, memory, work};

/// The version of the derived sections: the layout of a segment, and the keys of [`Keyer`].
const VERSION: u32 = 1;

/// A segment is merged into what follows it unless it is this many times as long.
const RATIO: usize = 4;

/// How many tables are hashed, or looked up in, together.
const GROUP: usize = 16;

/// Work of fewer multiplications than this is not worth waking a thread for.
const SMALL: usize = 1 << 20;

/// The most rows in one visit. A walk that stops early measures few more than it needed.
const VISIT: usize = 64;

/// In which order a walk takes its queries and tables.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pace {
    /// One query's visits follow each other.
    Thorough,
    /// A few tables at a time for all queries, so that one that stops early is hashed no further.
    Hopeful,
}

#[derive(Clone)]
pub(super) struct Buckets {
    keyer: Keyer,
    segments: Vec<Segment>,
}

/// The last segment as it will be after an add.
pub(super) struct Growth {
    kept: usize,
    last: Segment,
}

impl Buckets {
    pub(super) fn new(keyer: Keyer) -> Self {
        Self {
            keyer,
            segments: Vec::new(),
        }
    }

    /// The memory for these tables and their functions, with `rows` rows in them.
    pub(super) fn bytes(law: &Law, hashes: f64, tables: f64, rows: usize) -> f64 {
        Keyer::bytes(law, hashes, tables) + Segment::bytes(rows, tables)
    }

    pub(super) fn keyer(&self) -> &Keyer {
        &self.keyer
    }

    /// Does all that may fail in an add of some rows, which [`Self::grow`] then completes.
    pub(super) fn prepare(&self, tier: Tier, block: Block<'_>) -> Result<Growth> {
        let law = self.keyer.law();
        let new = block.len(law);
        let (mut kept, mut len) = (self.segments.len(), new);
        while kept > 0 && self.segments[kept - 1].len() < (RATIO * len).max(FEW) {
            kept -= 1;
            len += self.segments[kept].len();
        }
        let last = self.build(len, new, |tables, out| {
            for (table, out) in tables.clone().zip(out.chunks_mut(len)) {
                each_entry(&self.segments[kept..], table, |row, key| out[row] = key);
            }
            let mut keys = Vec::new();
            for first in (0..new).step_by(law.block_rows()) {
                work::check()?;
                let rows = first..new.min(first + law.block_rows());
                self.keyer.keys(
                    tier,
                    block.slice(law, rows.clone()),
                    tables.clone(),
                    &mut keys,
                )?;
                for (table, out) in out.chunks_mut(len).enumerate() {
                    let keys = keys[table..].iter().step_by(tables.len());
                    out[len - new..][rows.clone()]
                        .iter_mut()
                        .zip(keys)
                        .for_each(|(out, &key)| *out = key);
                }
            }
            Ok(())
        })?;
        Ok(Growth { kept, last })
    }

    pub(super) fn grow(&mut self, Growth { kept, last }: Growth) {
        self.segments.truncate(kept);
        self.segments.push(last);
    }

    /// Keeps only the given rows, which ascend, and numbers them afresh. A failure changes nothing.
    pub(super) fn retain(&mut self, rows: &[u32]) -> Result<()> {
        if rows.is_empty() {
            self.segments.clear();
            return Ok(());
        }
        let total = self.segments.iter().map(Segment::len).sum();
        let last = self.build(rows.len(), 0, |tables, out| {
            let mut keys: Vec<u32> = memory::zeroed(total, "the tables")?;
            for (table, out) in tables.zip(out.chunks_mut(rows.len())) {
                each_entry(&self.segments, table, |row, key| keys[row] = key);
                out.iter_mut()
                    .zip(rows)
                    .for_each(|(out, &row)| *out = keys[row as usize]);
            }
            Ok(())
        })?;
        self.grow(Growth { kept: 0, last });
        Ok(())
    }

    /// A segment of `len` rows, of which `fill` has to hash `hashed`.
    fn build(
        &self,
        len: usize,
        hashed: usize,
        fill: impl Fn(Range<usize>, &mut [u32]) -> Result<()> + Sync,
    ) -> Result<Segment> {
        let (tables, cost) = (
            self.keyer.tables(),
            hashed
                .saturating_mul(self.keyer.cost())
                .saturating_add(64 * len),
        );
        let group = (SMALL / cost).max(GROUP.min(tables.div_ceil(work::threads())));
        Segment::build(len, tables, group.min(tables), fill)
    }

    /// How many queries to give [`Self::walk`] at once.
    pub(super) fn queries_at_once(&self) -> usize {
        self.keyer
            .law()
            .block_rows()
            .min((1_usize << 20).div_ceil(self.keyer.tables()))
    }

    /// Calls `visit(query, rows)` with the rows outside `mask` that share a bucket with each query, table
    /// by table, until it returns false for that query. A row comes once for each bucket that it shares.
    pub(super) fn walk(
        &self,
        tier: Tier,
        (queries, mut active): (Block<'_>, Vec<usize>),
        mask: Mask<'_>,
        pace: Pace,
        mut visit: impl FnMut(usize, &[u32]) -> bool,
    ) -> Result<()> {
        let (tables, mut buffers, mut keys) = (self.keyer.tables(), Default::default(), Vec::new());
        let mut prober = Prober::new(&self.segments, mask);
        let mut stage = 0..0;
        while stage.end < tables && !active.is_empty() && !self.segments.is_empty() {
            work::check()?;
            let size = if pace == Pace::Thorough {
                tables
            } else {
                (stage.end / 2).max(1).next_multiple_of(GROUP)
            };
            stage = stage.end..tables.min(stage.end + size);
            let block = queries.pick(self.keyer.law(), &active, &mut buffers);
            self.keyer.keys(tier, block, stage.clone(), &mut keys)?;
            for (query, keys) in std::mem::take(&mut active)
                .into_iter()
                .zip(keys.chunks(stage.len()))
            {
                if prober.probe(stage.start, keys, |rows| visit(query, rows))? {
                    active.push(query);
                }
            }
        }
        Ok(())
    }

    /// Under `tables/`: `segments`, the rows in each as u64, and each one's sections under its number.
    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.derived("tables", VERSION, |writer| {
            let lengths: Vec<u64> = self
                .segments
                .iter()
                .map(|segment| segment.len() as u64)
                .collect();
            writer.slice("segments", &lengths)?;
            let mut numbered = self.segments.iter().enumerate();
            numbered.try_for_each(|(number, segment)| {
                writer.scope(&number.to_string(), |w| segment.write(w))
            })
        })
    }

    /// Takes the saved tables of `rows` rows. Returns false if the file has none that this release knows.
    pub(super) fn read(&mut self, reader: &Reader<'_>, rows: usize) -> Result<bool> {
        let Some(reader) = reader.derived("tables", VERSION) else {
            return Ok(false);
        };
        let lengths = reader.list::<u64>("segments")?;
        let total = lengths
            .iter()
            .fold(0, |total: u64, &len| total.saturating_add(len));
        if total != rows as u64 || lengths.contains(&0) {
            return Err(damaged!(
                "its tables hold {total} rows in {} parts, not {rows}",
                lengths.len()
            ));
        }
        for (number, len) in lengths.into_iter().enumerate() {
            self.segments.push(Segment::read(
                &reader.scope(&number.to_string()),
                len as usize,
                self.keyer.tables(),
            )?);
        }
        Ok(true)
    }
}

/// Calls `take(row, key)` for every row of one table, counting rows from the first of `segments`.
fn each_entry(segments: &[Segment], table: usize, mut take: impl FnMut(usize, u32)) {
    let mut first = 0;
    for segment in segments.iter().map(Segment::view) {
        segment
            .entries(segment.whole(table), |_| true)
            .for_each(|(key, row)| take(first + row, key));
        first += segment.len();
    }
}

/// Looks up one query's keys, a group of tables at a time, so that their cache misses overlap.
struct Prober<'a> {
    segments: Vec<SegmentView<'a>>,
    mask: Mask<'a>,
    places: Vec<Range<usize>>,
    rows: Vec<u32>,
    /// Places read since the last look for an interruption.
    read: usize,
}

impl<'a> Prober<'a> {
    fn new(segments: &'a [Segment], mask: Mask<'a>) -> Self {
        let segments = segments.iter().map(Segment::view).collect();
        Self {
            segments,
            mask,
            places: Vec::new(),
            rows: Vec::with_capacity(VISIT),
            read: 0,
        }
    }

    /// `keys` are for the tables from `first` on. Returns false if `visit` did.
    fn probe(
        &mut self,
        first: usize,
        keys: &[u32],
        mut visit: impl FnMut(&[u32]) -> bool,
    ) -> Result<bool> {
        let Self {
            segments,
            mask,
            places,
            rows,
            read,
        } = self;
        let prefetch = |at: usize| {
            for (table, &key) in (first + at..).zip(keys.iter().skip(at).take(GROUP)) {
                segments
                    .iter()
                    .for_each(|segment| segment.prefetch(table, key));
            }
        };
        rows.clear();
        prefetch(0);
        for (at, group) in (0..).step_by(GROUP).zip(keys.chunks(GROUP)) {
            places.clear();
            for (table, &key) in (first + at..).zip(group) {
                places.extend(segments.iter().map(|segment| segment.places(table, key)));
            }
            prefetch(at + GROUP);
            for (&key, places) in group.iter().zip(places.chunks(segments.len())) {
                let mut before = 0;
                for (segment, places) in segments.iter().zip(places) {
                    for (_, row) in segment.entries(places.clone(), |found| found == key) {
                        rows.extend(Some((before + row) as u32).filter(|&row| !mask.excludes(row)));
                        if rows.len() == VISIT {
                            if !visit(rows) {
                                return Ok(false);
                            }
                            rows.clear();
                        }
                    }
                    (before, *read) = (before + segment.len(), *read + places.len() + 1);
                }
                if *read > 1 << 14 {
                    *read = 0;
                    work::check()?;
                }
            }
        }
        Ok(rows.is_empty() || visit(rows))
    }
}
