//! A second copy of the head of each row, by which a lone exact query rules out most of those that
//! the triangle inequality leaves. It waits on memory, and so gains by reading less.
//! `kernel::heads` has the bound.

use std::ops::Range;

use crate::collect::Collector;
use crate::kernel::groups::GROUP;
use crate::kernel::heads::{self, Look, Words};
use crate::kernel::{Queries, Query, Run, gather, padded, rows};
use crate::rows::Packed;
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, Scratch, Tier, invalid, work};

/// In shorter codes a head would have too few bits to tell anything.
const LEAST_STRIDE: usize = 16;

/// Looks are sifted when they are this many times those that are prefetched.
const BACKLOG: usize = 8;

/// The rows that have passed wait until they are this many, while they come from memory.
const WAITING: usize = 128;

/// A query does without heads once more than one row in this many has passed them. To fetch a row
/// from its place costs about as much as to read so many in order.
const BREAK_EVEN: usize = 6;

pub(super) struct Heads {
    words: Column<Words>,
    /// The centres, with their heads cleared.
    tails: Packed,
    /// The share of the rows that passed them, for sample queries.
    pub(super) passing: f64,
}

impl Heads {
    /// The bytes that they would take, if the rows are long enough to have any.
    pub(super) fn memory_for(stride: usize, rows: usize, cells: usize) -> Option<u64> {
        let lines = rows.div_ceil(GROUP) * heads::words(stride);
        (stride >= LEAST_STRIDE).then_some((lines * size_of::<Words>() + cells * stride) as u64)
    }

    pub(super) fn memory(&self) -> u64 {
        (self.words.len() * size_of::<Words>() + self.tails.bytes().len()) as u64
    }

    fn new(words: Column<Words>, centres: &Packed, passing: f64) -> Result<Self> {
        let mut tails = centres.bytes().to_vec();
        tails
            .chunks_exact_mut(centres.width().bytes())
            .for_each(clear_head);
        Ok(Self {
            words,
            tails: Packed::from_codes(centres.width(), &tails)?,
            passing,
        })
    }

    /// Those of `codes`, given the rows of each centre.
    pub(super) fn build(
        tier: Tier,
        codes: &Packed,
        centres: &Packed,
        cells: impl Iterator<Item = Range<usize>>,
    ) -> Result<Self> {
        let codes = codes.run();
        let each = heads::words(codes.stride());
        let mut words = Column::<Words>::zeroed(codes.len().div_ceil(GROUP) * each, "the cells")?;
        let lines = words.as_mut_slice();
        for (cell, rows) in cells.enumerate() {
            let centre = centres.row(cell);
            work::check()?;
            for row in rows {
                let code = codes.row(row);
                let distance = gather::distance(tier, heads::tail(code), heads::tail(centre));
                let group = &mut lines[row / GROUP * each..];
                for (line, word) in group.iter_mut().zip(heads::head(code, distance)) {
                    line[row % GROUP] = word;
                }
            }
        }
        Self::new(words, centres, 1.0)
    }

    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("passing", &[self.passing])?;
        writer.column("heads", &self.words)
    }

    /// Those that were saved, if any.
    pub(super) fn read(
        reader: &Reader<'_>,
        codes: &Packed,
        centres: &Packed,
    ) -> Result<Option<Self>> {
        if !reader.has("heads") {
            return Ok(None);
        }
        let stride = codes.width().bytes();
        let [passing] = reader.numbers::<f64, 1>("passing")?;
        if stride < LEAST_STRIDE || !(0.0..=1.0).contains(&passing) {
            return Err(invalid!("the cells' heads do not fit the rows"));
        }
        let words = reader.matrix("heads", codes.len().div_ceil(GROUP), heads::words(stride))?;
        Self::new(words, centres, passing).map(Some)
    }
}

fn clear_head(code: &mut [u8]) {
    let head = code.len() - heads::tail(code).len();
    code[..head].fill(0);
}

/// One query's way through the heads.
pub(super) struct HeadScan<'a> {
    tier: Tier,
    heads: &'a [Words],
    codes: Run<'a>,
    query: Query<'a>,
    head: Scratch<u32>,
    /// The query with its head cleared, and its distances from some of the centres' `tails`.
    tail: Queries,
    tails: Run<'a>,
    tail_distances: Scratch<u32>,
    looks: Scratch<Look>,
    /// How many looks wait, as they come from memory.
    lead: usize,
    /// The rows that have passed and wait to be measured, and room for their distances.
    rows: Scratch<u32>,
    distances: Scratch<u32>,
    /// How many rows were added, and how many of them have passed.
    pub(super) added: usize,
    pub(super) passed: usize,
}

impl<'a> HeadScan<'a> {
    pub(super) fn new(tier: Tier, heads: &'a Heads, codes: Run<'a>, query: Query<'a>) -> Self {
        let mut tail: Scratch<u8> = query.bytes().iter().copied().collect();
        clear_head(&mut tail);
        Self {
            tier,
            tail: Queries::new([&tail[..]].into_iter(), tail.len(), 0xFF),
            tails: heads.tails.run(),
            tail_distances: Scratch::new(),
            lead: heads::lead(heads::words(tail.len())),
            heads: heads.words.as_slice(),
            codes,
            query,
            head: heads::head(query.bytes(), 0).collect(),
            looks: Scratch::new(),
            rows: Scratch::new(),
            distances: Scratch::new(),
            added: 0,
            passed: 0,
        }
    }

    /// Whether the heads have ruled out enough so far.
    #[inline]
    pub(super) fn pays(&self) -> bool {
        self.passed * BREAK_EVEN <= self.added
    }

    /// Makes ready for rows of these cells.
    pub(super) fn measure_tails(&mut self, cells: Range<usize>) {
        self.tail_distances.resize(padded(cells.len()), 0);
        let tails = self.tails.part(cells.start, cells.len());
        rows::distances(self.tier, self.tail.get(0), tails, &mut self.tail_distances);
    }

    /// Adds rows of the cell at this place among those that it is ready for. They are offered to
    /// the collector in their turn.
    #[inline]
    pub(super) fn add(&mut self, place: usize, rows: Range<usize>, collector: &mut Collector<'_>) {
        if rows.is_empty() {
            return;
        }
        self.added += rows.len();
        Look::cut(rows, self.tail_distances[place], &mut self.looks);
        if self.looks.len() >= BACKLOG * self.lead {
            self.sift(self.looks.len() - self.lead, collector);
        }
    }

    /// Offers the collector all the rows that still wait.
    pub(super) fn finish(&mut self, collector: &mut Collector<'_>) {
        self.sift(self.looks.len(), collector);
        self.measure(collector);
    }

    fn sift(&mut self, looks: usize, collector: &mut Collector<'_>) {
        if self.rows.len() >= WAITING {
            self.measure(collector);
        }
        let known = self.rows.len();
        let limit = collector.limit();
        heads::sift(
            self.tier,
            self.heads,
            &self.head,
            limit,
            &mut self.looks,
            looks,
            &mut self.rows,
        );
        self.passed += self.rows.len() - known;
        for &row in &self.rows[known..] {
            gather::prefetch_item_far(self.codes.bytes(), row as usize * self.codes.stride());
        }
    }

    fn measure(&mut self, collector: &mut Collector<'_>) {
        let Self { tier, rows, .. } = self;
        let mask = collector.mask();
        if !mask.is_empty() {
            rows.retain(|&row| !mask.excludes(row));
        }
        let query = self.query.bytes();
        gather::distances(*tier, self.codes.bytes(), query, rows, &mut self.distances);
        for (&row, &distance) in rows.iter().zip(&*self.distances) {
            collector.offer(distance, row);
        }
        collector.refresh();
        rows.clear();
    }
}
