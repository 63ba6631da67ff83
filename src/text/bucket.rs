//! Compares the texts of one bucket: by their sizes, then by their sketches, and then exactly.

use std::ops::Range;

use super::bounds::Threshold;
use super::corpus::Reader;
use super::records::Records;
use super::summary::{self, Summary};
use crate::join::{Edge, Report};
use crate::kernel::parity;
use crate::support::{Result, Tier, memory, work};

/// A tile holds at most this many texts, or texts of this many shingles in all: 4 MB of them.
const TILE_TEXTS: usize = if cfg!(test) { 5 } else { 512 };
const TILE_SHINGLES: usize = 1 << 19;

/// Pairs are passed on about this many at a time.
const BATCH: usize = 256;

/// The texts of one join, and what has been noted of them. A text is known by its place in `rows`.
pub(super) struct Summaries<'a> {
    pub(super) rows: &'a [u32],
    /// In a join of two sets, the first place of the second.
    pub(super) boundary: Option<u32>,
    /// How many shingles each text has.
    pub(super) sizes: Vec<u32>,
    pub(super) records: Records<u64>,
}

impl Summaries<'_> {
    /// Whether the text is of the second set.
    pub(super) fn is_right(&self, place: u32) -> bool {
        self.boundary.is_some_and(|boundary| place >= boundary)
    }
}

/// A text in a bucket. The order is by size, so that the smaller of a pair comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Member {
    pub(super) size: u32,
    pub(super) place: u32,
    /// Whether the bucket's rank is in its short prefix. Only then can it be the smaller of a pair.
    pub(super) short: bool,
}

/// The texts that have one rank in their prefixes.
#[derive(Default)]
pub(super) struct Bucket {
    pub(super) rank: u64,
    /// In order.
    pub(super) members: Vec<Member>,
}

impl Bucket {
    /// How many pairs may have to be screened, at most.
    pub(super) fn pairs(&self, texts: &Summaries<'_>) -> u64 {
        let mut smaller = [0; 2];
        let mut pairs = 0;
        for member in &self.members {
            let side = usize::from(texts.is_right(member.place));
            pairs += smaller[if texts.boundary.is_some() {
                1 - side
            } else {
                0
            }];
            smaller[side] += u64::from(member.short);
        }
        pairs
    }

    /// Cuts the members into stretches whose short ones fill a tile.
    pub(super) fn tiles(&self) -> impl Iterator<Item = Range<usize>> + Send {
        let mut next = 0;
        std::iter::from_fn(move || {
            let start = next;
            let mut texts = 0;
            let mut shingles = 0;
            while next < self.members.len() && texts < TILE_TEXTS && shingles < TILE_SHINGLES {
                let member = self.members[next];
                texts += usize::from(member.short);
                shingles += usize::from(member.short) * member.size as usize;
                next += 1;
            }
            (texts > 0).then_some(start..next)
        })
    }
}

/// The smaller texts of the pairs that are being sought, in order of size.
#[derive(Default)]
struct Tile {
    places: Vec<u32>,
    sizes: Vec<u32>,
    /// Their sketches one after the other, for the kernel.
    sketches: Vec<u64>,
    /// The stretches of texts whose sketches are equally wide.
    runs: Vec<Run>,
    records: Vec<u64>,
    record_spans: Vec<Range<usize>>,
    /// The shingles of those that have been read.
    shingles: Vec<u64>,
    shingle_starts: Vec<Option<usize>>,
}

struct Run {
    texts: Range<usize>,
    words: usize,
    first_word: usize,
}

impl Tile {
    fn clear(&mut self) {
        self.places.clear();
        self.sizes.clear();
        self.sketches.clear();
        self.runs.clear();
        self.records.clear();
        self.record_spans.clear();
        self.shingles.clear();
        self.shingle_starts.clear();
    }

    fn push(&mut self, member: Member, record: &[u64]) {
        let sketch = Summary::of(record).sketch;
        let number = self.places.len();
        match self.runs.last_mut() {
            Some(run) if run.words == sketch.len() => run.texts.end += 1,
            _ => self.runs.push(Run {
                texts: number..number + 1,
                words: sketch.len(),
                first_word: self.sketches.len(),
            }),
        }
        self.places.push(member.place);
        self.sizes.push(member.size);
        self.sketches.extend_from_slice(sketch);
        let start = self.records.len();
        self.records.extend_from_slice(record);
        self.record_spans.push(start..self.records.len());
        self.shingle_starts.push(None);
    }

    fn summary(&self, number: usize) -> Summary<'_> {
        Summary::of(&self.records[self.record_spans[number].clone()])
    }

    /// Reads the shingles of a text, unless that has been done.
    fn read(&mut self, number: usize, rows: &[u32], reader: &mut Reader<'_>) -> Result<()> {
        if self.shingle_starts[number].is_none() {
            let shingles = reader.set(rows[self.places[number] as usize])?.items();
            memory::reserve(&mut self.shingles, shingles.len(), "a text")?;
            self.shingle_starts[number] = Some(self.shingles.len());
            self.shingles.extend_from_slice(shingles);
        }
        Ok(())
    }

    fn shingles(&self, number: usize) -> &[u64] {
        let start = self.shingle_starts[number].expect("the text has been read");
        &self.shingles[start..][..self.sizes[number] as usize]
    }
}

/// One thread's means of comparing the texts of buckets.
pub(super) struct Comparer<'a> {
    texts: &'a Summaries<'a>,
    threshold: Threshold,
    tier: Tier,
    reader: Reader<'a>,
    report: Report<'a, f64>,
    tile: Tile,
    buffer: Vec<u64>,
    folded: Vec<u64>,
    /// The texts of the tile that may be similar to the one in hand.
    candidates: Vec<usize>,
    edges: Vec<Edge<f64>>,
}

impl<'a> Comparer<'a> {
    pub(super) fn new(
        texts: &'a Summaries<'a>,
        threshold: Threshold,
        tier: Tier,
        reader: Reader<'a>,
        report: Report<'a, f64>,
    ) -> Self {
        Self {
            texts,
            threshold,
            tier,
            reader,
            report,
            tile: Tile::default(),
            buffer: Vec::new(),
            folded: Vec::new(),
            candidates: Vec::new(),
            edges: Vec::new(),
        }
    }

    /// Finds the pairs of a bucket whose smaller text is in the stretch `tile`.
    pub(super) fn compare(&mut self, bucket: &Bucket, tile: Range<usize>) -> Result<()> {
        if self.texts.boundary.is_none() {
            return self.sweep(bucket, tile, [false, false]);
        }
        self.sweep(bucket, tile.clone(), [false, true])?;
        self.sweep(bucket, tile, [true, false])
    }

    /// Reports the pairs that are still held.
    pub(super) fn flush(&mut self) -> Result<()> {
        if !self.edges.is_empty() {
            (self.report)(&self.edges)?;
            self.edges.clear();
        }
        Ok(())
    }

    /// Goes through the members in order. Each is compared with the tile so far, and then joins it.
    /// `sides` says whether the smaller text of a pair, and the larger, is of the second set.
    fn sweep(&mut self, bucket: &Bucket, tile: Range<usize>, sides: [bool; 2]) -> Result<()> {
        let texts = self.texts;
        let mut buffer = std::mem::take(&mut self.buffer);
        self.tile.clear();
        for (at, &member) in bucket.members.iter().enumerate().skip(tile.start) {
            let least_size = self.threshold.least_overlap(member.size as usize) as u32;
            let in_reach = self.tile.sizes.last() >= Some(&least_size);
            if at >= tile.end && !in_reach {
                break;
            }
            let side = texts.is_right(member.place);
            let is_larger = in_reach && side == sides[1];
            let is_smaller = at < tile.end && member.short && side == sides[0];
            if !is_larger && !is_smaller {
                continue;
            }
            let record = texts.records.get(member.place as usize, &mut buffer)?;
            if is_larger {
                let summary = Summary::of(record);
                self.screen(summary.sketch, member.size, least_size);
                self.candidates
                    .retain(|&number| summary.first_meets(&self.tile.summary(number), bucket.rank));
                self.verify(member)?;
            }
            if is_smaller {
                self.tile.push(member, record);
            }
            if at % 1024 == 1023 {
                work::check()?;
            }
        }
        self.buffer = buffer;
        Ok(())
    }

    /// Makes the candidates those texts of the tile whose sizes and sketches allow the similarity.
    fn screen(&mut self, sketch: &[u64], size: u32, least_size: u32) {
        let tile = &self.tile;
        let first = tile.sizes.partition_point(|&size| size < least_size);
        self.candidates.clear();
        for run in tile.runs.iter().filter(|run| run.texts.end > first) {
            let first = first.max(run.texts.start);
            summary::fold(sketch, run.words, &mut self.folded);
            self.tier.run(parity::Screen {
                query: &self.folded,
                query_size: size,
                sketches: &tile.sketches[run.first_word + (first - run.texts.start) * run.words..],
                sizes: &tile.sizes[first..run.texts.end],
                slack: self.threshold.slack(),
                first,
                passed: &mut self.candidates,
            });
        }
    }

    /// Measures the candidates against `larger`, by their shingles.
    fn verify(&mut self, larger: Member) -> Result<()> {
        if self.candidates.is_empty() {
            return Ok(());
        }
        work::check()?;
        let rows = self.texts.rows;
        for &number in &self.candidates {
            self.tile.read(number, rows, &mut self.reader)?;
        }
        let set = self.reader.set(rows[larger.place as usize])?;
        for &number in &self.candidates {
            let shingles = self.tile.shingles(number);
            let sizes = [shingles.len(), set.items().len()];
            if let Some(similarity) = self.threshold.similarity(sizes, set.overlap(shingles)) {
                let smaller = self.tile.places[number];
                self.edges.push(Edge {
                    a: rows[smaller.min(larger.place) as usize],
                    b: rows[smaller.max(larger.place) as usize],
                    distance: similarity,
                });
            }
        }
        if self.edges.len() >= BATCH {
            self.flush()?;
        }
        Ok(())
    }
}
