//! Looks a batch of queries up in the tables, and measures the rows that they offer.
//!
//! Every step reads memory that the step before it named, so each is done for a few hundred probes
//! at once and prefetches for the next.

use std::ops::Range;

use super::layout::{Reach, Work};
use super::prices::Prices;
use super::structure::Tables;
use crate::collect::Collector;
use crate::kernel::signatures::{self, Passed, Probe};
use crate::kernel::{Queries, Query, gather};
use crate::method::interface::Declined;
use crate::method::route::{CodeBatch, Flip};
use crate::rows::{Packed, TableView};
use crate::support::{Result, Scratch, Tier, work};

/// Queries are taken together until they have this many probes.
const GROUP: usize = 256;

/// The most candidates of one query. Past it a scan is better, whatever the prices say.
const MAX_CANDIDATES: f64 = (1 << 20) as f64;

/// The share of a batch's scan that may be lost in the tables before the rest goes straight to the
/// scan.
const TOLERATED: f64 = 0.05;

/// A bucket with this many rows is looked at for copies of a query that wants only k.
const LEAST_COPIES: usize = 64;

impl Tables {
    /// Makes the batch's keys, and lists those to probe around them, unless that has been done.
    pub(super) fn route<'b>(
        &self,
        tier: Tier,
        batch: &'b mut CodeBatch,
        reach: Reach,
    ) -> (&'b Queries, &'b [[u32; 2]], &'b [Flip]) {
        let CodeBatch {
            queries,
            keys,
            flips,
            ..
        } = batch;
        let tables = self.layout.tables();
        if keys.is_empty() {
            keys.resize(queries.len() * tables, [0; 2]);
            self.sampler
                .keys(tier, queries.run(), |number, first, values| {
                    let places = keys[first * tables + number / 2..]
                        .iter_mut()
                        .step_by(tables);
                    places
                        .zip(values)
                        .for_each(|(place, &value)| place[number % 2] = value);
                });
        }
        let radii = [reach.radius, reach.probed];
        flips.take_if(|(listed, _)| *listed != radii);
        let (_, flips) = flips.get_or_insert_with(|| (radii, self.layout.flips(reach)));
        (queries, keys, flips)
    }

    /// Offers each query's collector the rows within reach.
    ///
    /// Returns the queries that were given nothing because `scan` nanoseconds each would be less.
    pub(super) fn probe(
        &self,
        tier: Tier,
        codes: &Packed,
        batch: &mut CodeBatch,
        reach: Reach,
        scan: f64,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined> {
        let (queries, keys, flips) = self.route(tier, batch, reach);
        let prices = self.prices(tier, queries.len());
        let mut prober = Prober::new(self, tier, keys, flips);
        let mut declined = Declined::new();
        let mut saved = 0.0;
        // For each candidate of a group: its query, its row and its distance.
        let mut owners = Scratch::<u32>::new();
        let mut rows = Scratch::<u32>::new();
        let mut distances = Scratch::<u32>::new();
        let mut hits = Scratch::<(u32, u32)>::new();
        let mut unchecked = 0.0;
        for group in prober.groups() {
            if saved < -TOLERATED * scan * queries.len() as f64 {
                declined.extend(group.start..queries.len());
                break;
            }
            prober.look_up(group.clone());
            owners.clear();
            for query in group {
                let bucket = prober.own_bucket(query);
                let collector = &mut collectors[query];
                if bucket.len() >= LEAST_COPIES.max(collector.k())
                    && offer_copies(tier, codes, queries.get(query), bucket, collector)
                {
                    continue;
                }
                let (work, whole) = prober.sift(query, prices, scan);
                unchecked += prices.of(work);
                if whole {
                    saved += scan - prices.of(work);
                    owners.resize(prober.passed.postings.len(), query as u32);
                } else {
                    saved -= prices.of(work);
                    declined.push(query);
                }
            }
            rows.clear();
            rows.extend(
                prober
                    .passed
                    .postings
                    .iter()
                    .map(|&(table, place)| prober.views[table as usize].rows()[place as usize]),
            );
            gather::pairs(
                tier,
                codes.bytes(),
                queries,
                (&owners, &rows),
                &mut distances,
            );
            let mut start = 0;
            for own in owners.chunk_by(|a, b| a == b) {
                let found = rows[start..][..own.len()].iter().zip(&distances[start..]);
                let limit = collectors[own[0] as usize].limit();
                let limit = limit.min(reach.radius.saturating_add(1));
                hits.clear();
                hits.extend(
                    found
                        .filter(|(_, distance)| **distance < limit)
                        .map(|(&row, &d)| (row, d)),
                );
                // A row comes once from each table in which it is near.
                hits.sort_unstable_by_key(|&(row, _)| row);
                hits.dedup();
                hits.iter()
                    .for_each(|&(row, distance)| collectors[own[0] as usize].offer(distance, row));
                start += own.len();
            }
            if unchecked > 1e6 {
                unchecked = 0.0;
                work::check()?;
            }
        }
        Ok(declined)
    }

    /// Each query's work, were there `scale` times the rows. `None` where it passes `scan`
    /// nanoseconds.
    pub(super) fn measure(
        &self,
        tier: Tier,
        batch: &mut CodeBatch,
        scale: f64,
        prices: Prices,
        scan: f64,
    ) -> Vec<Option<Work>> {
        let scaled = Prices {
            posting: prices.posting * scale,
            candidate: prices.candidate * scale,
            ..prices
        };
        let (queries, keys, flips) = self.route(tier, batch, self.tuned);
        let mut prober = Prober::new(self, tier, keys, flips);
        let mut measure = |query: usize| {
            prober.look_up(query..query + 1);
            let (work, whole) = prober.sift(query, scaled, scan);
            whole.then_some(Work {
                postings: work.postings * scale,
                candidates: work.candidates * scale,
                ..work
            })
        };
        (0..queries.len()).map(&mut measure).collect()
    }
}

/// Answers a query from the ascending rows of its own bucket, if k of them are equal to it: nothing
/// is nearer, and every equal row is there. Otherwise it returns false, and has offered nothing.
fn offer_copies(
    tier: Tier,
    codes: &Packed,
    query: Query<'_>,
    bucket: &[u32],
    collector: &mut Collector<'_>,
) -> bool {
    let mut distances = Scratch::<u32>::new();
    let measure = |rows: &[u32], distances: &mut Vec<u32>| {
        gather::distances(tier, codes.bytes(), query.bytes(), rows, distances);
    };
    // If most of the bucket are copies, its middle row probably is one.
    measure(&bucket[bucket.len() / 2..][..1], &mut distances);
    if distances[0] > 0 {
        return false;
    }
    for rows in bucket.chunks(LEAST_COPIES) {
        if collector.limit_onward() == 0 {
            break;
        }
        let span = rows[0] as usize..rows[rows.len() - 1] as usize + 1;
        if collector.limit_for(span) > 0 {
            measure(rows, &mut distances);
            let copies = rows.iter().zip(&*distances).filter(|(_, d)| **d == 0);
            copies.for_each(|(&row, _)| collector.offer(0, row));
            collector.refresh();
        }
    }
    let is_answered = collector.kth() == Some(0);
    if !is_answered {
        collector.forget_segment();
    }
    is_answered
}

struct Prober<'a> {
    tier: Tier,
    views: Scratch<TableView<'a>, TableView<'static>>,
    signatures: Scratch<&'a [u16], &'static [u16]>,
    flips: &'a [Flip],
    /// For each query and table, the key and the signature.
    keys: &'a [[u32; 2]],
    /// The first query of the group that was looked up, and the probes of each.
    first: usize,
    probes: Scratch<Probe>,
    /// The group's candidates.
    passed: Passed,
}

impl<'a> Prober<'a> {
    fn new(tables: &'a Tables, tier: Tier, keys: &'a [[u32; 2]], flips: &'a [Flip]) -> Self {
        Self {
            tier,
            views: tables.views().collect(),
            signatures: tables.signatures().collect(),

            flips,
            keys,
            first: 0,
            probes: Scratch::new(),
            passed: Passed::default(),
        }
    }

    fn groups(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let queries = self.keys.len() / self.views.len();
        let size = GROUP.div_ceil(self.flips.len());
        (0..queries)
            .step_by(size)
            .map(move |start| start..queries.min(start + size))
    }

    /// The rows that have the query's own key in the first table, which is its first probe.
    fn own_bucket(&self, query: usize) -> &'a [u32] {
        let probe = self.probes[(query - self.first) * self.flips.len()];
        &self.views[0].rows()[probe.start as usize..probe.end as usize]
    }

    /// Finds the run of postings for every probe of these queries.
    fn look_up(&mut self, group: Range<usize>) {
        let Self {
            views,
            signatures,
            flips,
            keys,
            probes,
            ..
        } = self;
        let views = &views[..];
        let signatures = &signatures[..];
        probes.clear();
        for keys in
            keys[group.start * views.len()..group.end * views.len()].chunks_exact(views.len())
        {
            probes.extend(flips.iter().map(|&Flip { table, limit, xor }| {
                let [key, signature] = keys[usize::from(table)];
                let view = views[usize::from(table)];
                let slot = view.slot(key ^ xor);
                view.prefetch(slot);
                // Until the next pass, `start` holds the slot.
                Probe {
                    start: slot,
                    end: 0,
                    table,
                    signature: signature as u16,
                    limit: limit.into(),
                }
            }));
        }
        for probe in probes.iter_mut() {
            let run = views[usize::from(probe.table)].run(probe.start);
            let signatures = signatures[usize::from(probe.table)];
            gather::prefetch_item_far(signatures, run.start);
            gather::prefetch_item_far(signatures, run.start + signatures::SPARE - 1);
            (probe.start, probe.end) = (run.start as u32, run.end as u32);
        }
        self.first = group.start;
        self.passed.postings.clear();
    }

    /// Appends the query's candidates, unless they would cost more than `scan`.
    /// Returns the work that was done, and whether it was all.
    fn sift(&mut self, query: usize, prices: Prices, scan: f64) -> (Work, bool) {
        let probes = &self.probes[(query - self.first) * self.flips.len()..][..self.flips.len()];
        let postings = probes
            .iter()
            .map(|probe| (probe.end - probe.start) as usize)
            .sum::<usize>();
        let work = Work {
            probes: probes.len() as f64,
            ..Work::default()
        };
        let before = self.passed.postings.len();
        let spare = scan - prices.posting * postings as f64;
        if spare < 0.0 {
            return (work, false);
        }
        let most = (spare / prices.crowded()).min(MAX_CANDIDATES) as usize;
        if let Err(read) = signatures::sift(
            self.tier,
            &self.signatures,
            (probes, postings),
            most,
            &mut self.passed,
        ) {
            return (
                Work {
                    postings: read as f64,
                    ..work
                },
                false,
            );
        }
        for &(table, place) in self.passed.postings[before..].iter().take(GROUP) {
            gather::prefetch_item(self.views[table as usize].rows(), place as usize);
        }
        (
            Work {
                postings: postings as f64,
                candidates: (self.passed.postings.len() - before) as f64,
                ..work
            },
            true,
        )
    }
}
