//! The join of texts: summarises each, sorts the prefixes into buckets, and compares within those.
//!
//! A bucket that is still crowded is joined afresh, in an order that is learned from its own texts.
//! An edge's `distance` is a similarity here.

use super::bounds::Threshold;
use super::bucket::{Bucket, Comparer, Member, Summaries};
use super::corpus::{Corpus, Reader};
use super::options::Options;
use super::order::Order;
use super::records::Records;
use super::summary::{MOST_SHINGLES, Summariser, Summary};
use crate::join::{Graph, Report, collect};
use crate::support::{Error, ErrorKind, Result, Tier, memory, simd, work};

const WHAT: &str = "the join of the texts";

/// Tests reach every path with a few texts.
const TESTING: bool = cfg!(test);

/// Up to this many texts are joined exactly whatever the recall, since that takes milliseconds.
const FEW_TEXTS: usize = if TESTING { 0 } else { 2048 };

/// A bucket is crowded if it has this many pairs for each text. Screening them then takes longer
/// than reading the texts again: a few nanoseconds a pair, against a few microseconds a text.
const CROWDED: u64 = if TESTING { 4 } else { 1024 };

/// How many times crowded buckets are joined afresh.
const DEEPEST: u32 = 3;

/// The texts that make one task for a thread.
const CHUNK: usize = 128;

/// The postings that are held at once: this many for each text, and some more.
const POSTINGS_A_TEXT: usize = if TESTING { 1 } else { 5 };
const SPARE_POSTINGS: usize = if TESTING { 0 } else { 1 << 19 };

/// Postings are sorted in parts of about this many texts' worth, which fit the cache.
const PART_TEXTS: usize = if TESTING { 16 } else { 1024 };
const MOST_PARTS: usize = 2048;

/// A rank in the prefix of a text.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Posting {
    /// The rank but for its lowest bit, which says whether it is in the short prefix.
    rank_and_short: u64,
    place: u32,
}

impl Posting {
    fn rank(self) -> u64 {
        self.rank_and_short & !1
    }

    fn is_short(self) -> bool {
        self.rank_and_short & 1 == 1
    }
}

/// Some texts to be joined.
#[derive(Clone, Copy)]
pub(super) struct Task<'a> {
    pub(super) rows: &'a [u32],
    /// In a join of two sets, the first place of the second.
    pub(super) boundary: Option<u32>,
    /// The crowded bucket that they are the members of.
    pub(super) parent: Option<Parent<'a>>,
    /// The ranks whose buckets are joined here. Other machines may have the rest.
    pub(super) ranks: &'a (dyn Fn(u64) -> bool + Sync),
}

#[derive(Clone, Copy)]
pub(super) struct Parent<'a> {
    texts: &'a Summaries<'a>,
    rank: u64,
    /// The place there of each text here.
    places: &'a [u32],
}

/// The similar pairs of a corpus.
#[derive(Clone, Copy)]
pub(super) struct TextJoin<'a> {
    corpus: &'a dyn Corpus,
    ngram: usize,
    threshold: Threshold,
    tier: Tier,
    /// The chance of missing a pair that this depth may take. Each takes half of what is left.
    miss: f64,
    depth: u32,
}

impl Graph for TextJoin<'_> {
    type Distance = f64;

    fn among(&self, rows: &[u32], report: Report<'_, f64>) -> Result<()> {
        self.join(rows, None, report)
    }

    fn between(&self, left: &[u32], right: &[u32], report: Report<'_, f64>) -> Result<()> {
        let mut rows = Vec::new();
        memory::reserve(&mut rows, left.len() + right.len(), WHAT)?;
        rows.extend(left.iter().chain(right));
        self.join(&rows, Some(left.len() as u32), report)
    }
}

impl<'a> TextJoin<'a> {
    /// A join of `corpus`, which is some or all of a collection of `total` texts.
    pub(super) fn new(corpus: &'a dyn Corpus, total: usize, options: &Options<'_>) -> Result<Self> {
        options.check()?;
        if corpus.len() > u32::MAX as usize {
            let message = format!("found {} texts, expected under 2^32", corpus.len());
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let recall = if total > FEW_TEXTS {
            options.recall
        } else {
            1.0
        };
        Ok(Self {
            corpus,
            ngram: options.ngram,
            threshold: Threshold(options.similarity),
            tier: simd()?,
            miss: (1.0 - recall) / 2.0,
            depth: 0,
        })
    }

    fn join(&self, rows: &[u32], boundary: Option<u32>, report: Report<'_, f64>) -> Result<()> {
        let task = Task {
            rows,
            boundary,
            parent: None,
            ranks: &|_| true,
        };
        self.run(task, &self.learn(&sample(rows))?, report)
    }

    pub(super) fn learn(&self, sample: &[u32]) -> Result<Order> {
        Order::learn(self.corpus, sample, self.ngram, self.depth.into())
    }

    pub(super) fn reader(&self) -> Reader<'a> {
        Reader::new(self.corpus, self.ngram)
    }

    pub(super) fn summariser<'o>(&self, order: &'o Order) -> Summariser<'o> {
        Summariser::new(order, self.threshold, self.miss)
    }

    /// Reports the pairs of a task.
    pub(super) fn run(&self, task: Task<'_>, order: &Order, report: Report<'_, f64>) -> Result<()> {
        let texts = self.summarise(task, order)?;
        let parts = (task.rows.len() / PART_TEXTS).clamp(1, MOST_PARTS);
        let part_of = |rank: u64| ((u64::from(rank as u32) * parts as u64) >> 32) as usize;
        let each_posting = |visit: &mut dyn FnMut(usize, Posting)| {
            texts.records.for_each(|place, record| {
                let summary = Summary::of(record);
                for (at, &rank) in summary.prefix.iter().enumerate() {
                    if (task.ranks)(rank) {
                        let posting = Posting {
                            rank_and_short: rank | u64::from(at < summary.short),
                            place: place as u32,
                        };
                        visit(part_of(rank), posting);
                    }
                }
            })
        };
        let mut counts = vec![0; parts];
        each_posting(&mut |part, _| counts[part] += 1)?;

        // Long prefixes take several passes, each over as many parts as there is room for.
        let room = POSTINGS_A_TEXT * task.rows.len() + SPARE_POSTINGS;
        let mut first = 0;
        while first < parts {
            let mut held: Vec<Vec<Posting>> = Vec::new();
            let mut total = 0;
            for &count in &counts[first..] {
                total += count;
                if total > room && !held.is_empty() {
                    break;
                }
                let mut postings = Vec::new();
                memory::reserve(&mut postings, count, WHAT)?;
                held.push(postings);
            }
            each_posting(&mut |part, posting| {
                if let Some(postings) = held.get_mut(part.wrapping_sub(first)) {
                    postings.push(posting);
                }
            })?;
            first += held.len();
            let large = work::map(held, |postings| self.join_part(&texts, postings, report))?;
            for bucket in large.into_iter().flatten() {
                self.join_large(&texts, &bucket, report)?;
            }
        }
        Ok(())
    }

    fn summarise<'t>(&self, task: Task<'t>, order: &Order) -> Result<Summaries<'t>> {
        /// The summaries of this many texts are made before any is stored, and stay in memory if
        /// they are all.
        const WAVE: usize = 64 * CHUNK;
        let count = task.rows.len();
        let scratch = if count > WAVE {
            self.corpus.scratch()?
        } else {
            None
        };
        let mut records = Records::new(scratch);
        let mut sizes = memory::zeroed(count, WHAT)?;
        for (wave, sizes) in sizes.chunks_mut(WAVE).enumerate() {
            let chunks = work::map(sizes.chunks_mut(CHUNK).enumerate(), |(chunk, sizes)| {
                self.summarise_chunk(task, order, wave * WAVE + chunk * CHUNK, sizes)
            })?;
            for (items, ends) in chunks {
                records.append(&items, &ends)?;
            }
        }
        Ok(Summaries {
            rows: task.rows,
            boundary: task.boundary,
            sizes,
            records,
        })
    }

    /// The records of the texts from place `first` on, and where each ends. It fills in their
    /// sizes.
    fn summarise_chunk(
        &self,
        task: Task<'_>,
        order: &Order,
        first: usize,
        sizes: &mut [u32],
    ) -> Result<(Vec<u64>, Vec<usize>)> {
        let mut reader = self.reader();
        let mut summariser = self.summariser(order);
        let mut items = Vec::new();
        let mut ends = Vec::with_capacity(sizes.len());
        let mut buffer = Vec::new();
        let mut inherited = Vec::new();
        for (place, size) in (first..).zip(sizes) {
            work::check()?;
            if let Some(parent) = task.parent {
                let records = &parent.texts.records;
                let summary = Summary::of(records.get(parent.places[place] as usize, &mut buffer)?);
                inherited.clear();
                inherited.extend(summary.inherited.iter().chain(summary.before(parent.rank)));
                inherited.sort_unstable();
            }
            let row = task.rows[place];
            let shingles = reader.set(row)?.items();
            if shingles.len() > MOST_SHINGLES {
                let message = format!("row {row}: found a text of over {MOST_SHINGLES} shingles");
                return Err(Error::new(ErrorKind::TooLarge, message));
            }
            *size = shingles.len() as u32;
            summariser.write(shingles, &inherited, &mut items)?;
            ends.push(items.len());
        }
        Ok((items, ends))
    }

    /// Joins the buckets of one part, and returns those that are worth all threads.
    fn join_part(
        &self,
        texts: &Summaries<'_>,
        mut postings: Vec<Posting>,
        report: Report<'_, f64>,
    ) -> Result<Vec<Bucket>> {
        postings.sort_unstable_by_key(|posting| posting.rank());
        let mut comparer = self.comparer(texts, report);
        let mut bucket = Bucket::default();
        let mut large = Vec::new();
        for same in postings.chunk_by(|a, b| a.rank() == b.rank()) {
            if same.len() == 1 || !same.iter().any(|posting| posting.is_short()) {
                continue;
            }
            bucket.rank = same[0].rank();
            bucket.members.clear();
            memory::reserve(&mut bucket.members, same.len(), WHAT)?;
            bucket.members.extend(same.iter().map(|posting| {
                texts.records.prefetch(posting.place as usize);
                Member {
                    size: texts.sizes[posting.place as usize],
                    place: posting.place,
                    short: posting.is_short(),
                }
            }));
            bucket.members.sort_unstable();
            // Two shingles of one text may have the same rank.
            bucket.members.dedup_by(|later, member| {
                member.short |= later.short && later.place == member.place;
                later.place == member.place
            });
            if same.len() as u64 > CROWDED {
                large.push(std::mem::take(&mut bucket));
            } else {
                bucket
                    .tiles()
                    .try_for_each(|tile| comparer.compare(&bucket, tile))?;
            }
        }
        comparer.flush()?;
        Ok(large)
    }

    fn join_large(
        &self,
        texts: &Summaries<'_>,
        bucket: &Bucket,
        report: Report<'_, f64>,
    ) -> Result<()> {
        let is_crowded = bucket.pairs(texts) > CROWDED * bucket.members.len() as u64;
        if is_crowded && self.depth < DEEPEST && self.join_afresh(texts, bucket, report)? {
            return Ok(());
        }
        work::for_each(bucket.tiles(), |tile| {
            let mut comparer = self.comparer(texts, report);
            comparer.compare(bucket, tile)?;
            comparer.flush()
        })
    }

    /// Joins the texts of a crowded bucket by new prefixes, unless those would hardly part them.
    fn join_afresh(
        &self,
        texts: &Summaries<'_>,
        bucket: &Bucket,
        report: Report<'_, f64>,
    ) -> Result<bool> {
        let deeper = Self {
            miss: self.miss / 2.0,
            depth: self.depth + 1,
            ..*self
        };
        let mut places = collect(bucket.members.iter().map(|member| member.place))?;
        places.sort_unstable();
        let rows = collect(places.iter().map(|&place| texts.rows[place as usize]))?;
        let sample = sample(&rows);
        let order = deeper.learn(&sample)?;
        if deeper.meetings_a_pair(&sample, &order)? > 0.25 {
            return Ok(false);
        }
        let left_of = |boundary| places.partition_point(|&place| place < boundary) as u32;
        let task = Task {
            rows: &rows,
            boundary: texts.boundary.map(left_of),
            parent: Some(Parent {
                texts,
                rank: bucket.rank,
                places: &places,
            }),
            ranks: &|_| true,
        };
        deeper.run(task, &order, report)?;
        Ok(true)
    }

    /// In how many buckets two texts of the sample meet, on average.
    fn meetings_a_pair(&self, sample: &[u32], order: &Order) -> Result<f64> {
        let sample = &sample[..sample.len().min(CHUNK)];
        let mut reader = self.reader();
        let mut summariser = self.summariser(order);
        let mut ranks = Vec::new();
        for &row in sample {
            let (prefix, short) = summariser.prefix(reader.set(row)?.items())?;
            ranks.extend_from_slice(&prefix[..short]);
        }
        ranks.sort_unstable();
        let pairs = |texts: usize| (texts * (texts - 1) / 2) as f64;
        let meetings = ranks.chunk_by(|a, b| a == b).map(|same| pairs(same.len()));
        Ok(meetings.sum::<f64>() / pairs(sample.len()))
    }

    fn comparer<'c>(&'c self, texts: &'c Summaries<'c>, report: Report<'c, f64>) -> Comparer<'c> {
        Comparer::new(texts, self.threshold, self.tier, self.reader(), report)
    }
}

fn sample(rows: &[u32]) -> Vec<u32> {
    let places = Order::sample(rows.len());
    places.into_iter().map(|place| rows[place]).collect()
}
