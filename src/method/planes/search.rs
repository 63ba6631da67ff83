//! Searches bit planes: rules out nearly every row by its misses, and measures the rest.
//!
//! The planes are visited a stretch of lines at a time, from the rows that weigh as much as the
//! query outwards. A stretch whose weights cannot reach the limit is passed over: for Jaccard that
//! is the popcount bound of chemical search. In the others, a query reads only as many planes as it
//! takes to leave a few rows, and those are fetched while the next two stretches are read.

use std::ops::Range;

use super::layout::{Planes, Ranking, pitch};
use super::probe::Probe;
use crate::collect::Collector;
use crate::kernel::overlap::{self, Needed, Overlap};
use crate::kernel::planes::{Counters, Pass, Stretch};
use crate::kernel::{Queries, Run, gather};
use crate::space::ByOverlap;
use crate::support::{Result, Scratch, Tier, work};

/// The lines of a stretch, for queries with many planes and with few. A step's planes, the next
/// step's and the counters must share the nearest cache; with few planes the work to start a pass
/// counts more.
const STRETCH_LINES: [usize; 2] = [12, 24];
const FEW_PLANES: usize = 64;

/// A pass aims to leave one row in this many lines. To measure a row costs about as much as to read
/// twenty lines, and every few planes halve the rows that are left.
const LINES_PER_CANDIDATE: usize = 4;

/// When a pass leaves this many rows, the limit is probably stale, so they are measured at once.
const MANY: usize = 48;

/// The visits between two looks at whether the caller wants to stop.
const BETWEEN_CHECKS: usize = 1024;

/// The memory that a search works in.
#[derive(Default)]
pub(crate) struct Room {
    probes: Scratch<Probe>,
    /// For each query in turn, the planes to read.
    lists: Scratch<u16>,
    marks: Scratch<u64>,
    counters: Counters,
    overlaps: Scratch<Overlap>,
}

impl Room {
    /// Lists the planes that each query reads.
    pub(crate) fn prepare(&mut self, ranking: &Ranking, queries: &Queries) -> Result<()> {
        if self.probes.len() < queries.len() {
            self.probes.resize_with(queries.len(), Probe::default);
        }
        self.lists.clear();
        for (query, probe) in self.probes[..queries.len()].iter_mut().enumerate() {
            probe.prepare(
                queries.get(query),
                ranking,
                &mut self.marks,
                &mut self.lists,
            )?;
        }
        Ok(())
    }

    /// How many planes the queries have in all.
    pub(super) fn listed(&self) -> usize {
        self.lists.len()
    }

    /// Whether a query gave up in the last search.
    pub(super) fn gave_up(&self, query: usize) -> bool {
        self.probes[query].gave_up
    }
}

/// When a query is going so badly that a scan would be quicker. Both are numbers of candidates.
#[derive(Clone, Copy)]
pub(crate) struct Patience {
    /// It never gives up before it has had this many.
    pub(super) least: usize,
    /// It gives up if, at the rate of its last pass, more than this many are still to come.
    pub(super) to_come: usize,
}

impl Patience {
    pub(crate) const ENDLESS: Self = Self {
        least: usize::MAX,
        to_come: usize::MAX,
    };
}

/// What a search took, for all its queries.
#[derive(Clone, Copy, Default)]
pub(crate) struct Work {
    /// The cache lines of planes that it read.
    pub(crate) lines: usize,
    pub(crate) candidates: usize,
}

/// A batch of queries at work on some planes.
pub(crate) struct Search<'a, D> {
    pub(crate) tier: Tier,
    pub(crate) distance: &'a D,
    pub(crate) planes: &'a Planes,
    /// The rows that the planes' row numbers refer to.
    pub(crate) codes: Run<'a>,
    pub(crate) queries: &'a Queries,
    pub(crate) patience: Patience,
    /// It must have been prepared for these queries.
    pub(crate) room: &'a mut Room,
}

/// One query's turn at one stretch.
struct Visit {
    query: usize,
    lines: Range<usize>,
}

impl<D: ByOverlap> Search<'_, D> {
    /// Offers each query's collector every row in these lines that is below its limit, unless the
    /// query gives up. The collectors must have had only earlier rows.
    pub(crate) fn run(
        &mut self,
        lines: Range<usize>,
        collectors: &mut [Collector<'_>],
    ) -> Result<Work> {
        self.stream(lines, collectors, |_, _| Ok(()))
    }

    /// As [`Self::run`], and lets `take` empty a query's collector after each visit and at the end.
    pub(crate) fn stream(
        &mut self,
        lines: Range<usize>,
        collectors: &mut [Collector<'_>],
        mut take: impl FnMut(usize, &mut Collector<'_>) -> Result<()>,
    ) -> Result<Work> {
        for (probe, collector) in self.room.probes.iter_mut().zip(&*collectors) {
            probe.start(collector.limit_onward());
        }
        // All the queries visit a stretch while it is in the cache.
        let queries = 0..collectors.len();
        let mut visits = self.stretches(lines.clone(), collectors).flat_map(|lines| {
            queries.clone().map(move |query| Visit {
                query,
                lines: lines.clone(),
            })
        });

        let mut work = Work::default();
        let mut made = 0usize;
        let mut coming = visits.find(|visit| self.is_promising(visit, &collectors[visit.query]));
        while let Some(visit) = coming {
            coming = visits.find(|visit| self.is_promising(visit, &collectors[visit.query]));
            let collector = &mut collectors[visit.query];
            self.advance(visit.query, collector);
            work.lines += self.sift(&visit, coming.as_ref().unwrap_or(&visit), collector);

            let probe = &mut self.room.probes[visit.query];
            probe.visited += visit.lines.len();
            probe.candidates += probe.places.len();
            if probe.places.len() >= MANY {
                let to_come = probe
                    .places
                    .len()
                    .saturating_mul(lines.len() - probe.visited)
                    / visit.lines.len();
                probe.gave_up |=
                    probe.candidates > self.patience.least && to_come > self.patience.to_come;
                self.finish(visit.query, collector);
            }
            take(visit.query, collector)?;
            made += 1;
            if made.is_multiple_of(BETWEEN_CHECKS) {
                work::check()?;
            }
        }
        for (query, collector) in collectors.iter_mut().enumerate() {
            self.finish(query, collector);
            take(query, collector)?;
            work.candidates += self.room.probes[query].candidates;
        }
        Ok(work)
    }

    /// The best rows tend to weigh as much as the query, so the search starts there. Until the
    /// queries have limits every row is measured, so the first stretches are short.
    fn stretches(&self, lines: Range<usize>, collectors: &[Collector<'_>]) -> Outwards {
        let probes = &self.room.probes[..collectors.len()];
        let total: usize = probes.iter().map(|probe| probe.weight as usize).sum();
        let mean = total / probes.len().max(1);
        let weights = &self.planes.weights.as_slice()[lines.clone()];
        let home =
            lines.start + weights.partition_point(|&[_, heaviest]| (heaviest as usize) < mean);
        let is_unlimited = |(probe, collector): (&Probe, _)| {
            self.needed(probe, collector).shared(probe.weight) <= 0
        };
        let most = STRETCH_LINES[usize::from(self.room.lists.len() <= FEW_PLANES * probes.len())];
        Outwards {
            lines,
            given: home..home,
            size: if probes.iter().zip(collectors).any(is_unlimited) {
                1
            } else {
                most
            },
            most,
            upwards: false,
        }
    }

    #[inline]
    fn needed(&self, probe: &Probe, collector: &Collector<'_>) -> Needed {
        self.distance
            .needed(probe.weight, collector.limit().min(probe.ceiling))
    }

    /// Whether the weights in a stretch leave it a chance.
    #[inline]
    fn is_promising(&self, visit: &Visit, collector: &Collector<'_>) -> bool {
        let probe = &self.room.probes[visit.query];
        if probe.gave_up || collector.limit().min(probe.ceiling) == 0 {
            return false;
        }
        let weights = self.planes.weights.as_slice();
        let [lightest, _] = weights[visit.lines.start];
        let [_, heaviest] = weights[visit.lines.end - 1];
        probe.allowed(self.needed(probe, collector), [lightest, heaviest]) >= 0
    }

    /// Sets the query's places to those that a visit leaves, and returns the lines that it read.
    #[inline]
    fn sift(&mut self, visit: &Visit, next: &Visit, collector: &Collector<'_>) -> usize {
        let probe = &self.room.probes[visit.query];
        let needed = self.needed(probe, collector);
        let weights = &self.planes.weights.as_slice()[visit.lines.clone()];
        let mut allowed = [-1; Stretch::MAX_LINES];
        for (line, &ends) in weights.iter().enumerate() {
            let is_like_last = line > 0 && ends == weights[line - 1];
            allowed[line] = if is_like_last {
                allowed[line - 1]
            } else {
                probe.allowed(needed, ends)
            };
        }
        let allowed = &allowed[..weights.len()];
        let most_allowed = allowed.iter().copied().fold(0, i32::max) as usize;

        let Room {
            probes,
            lists,
            counters,
            ..
        } = &mut *self.room;
        let probe = &probes[visit.query];
        let next_list = &lists[probes[next.query].planes.clone()];
        let next_planned = most_allowed + probes[next.query].extra_planes;
        let few = weights.len().div_ceil(LINES_PER_CANDIDATE);
        let pass = Pass {
            bytes: self.planes.bytes.as_slice(),
            pitch: pitch(self.planes.rows().len()),
            stretch: Stretch {
                planes: &lists[probe.planes.clone()],
                lines: visit.lines.clone(),
            },
            miss: probe.miss,
            allowed,
            planned: most_allowed + probe.extra_planes,
            // Planes that were not planned have not been prefetched, so they cost more.
            most_left: 4 * few,
            next: Stretch {
                planes: &next_list[..next_planned.min(next_list.len())],
                lines: next.lines.clone(),
            },
        };
        let probe = &mut probes[visit.query];
        let read = counters.sift(self.tier, &pass, &mut probe.places);
        probe.learn(read.saturating_sub(most_allowed), probe.places.len(), few);
        if probe.places.len() < MANY {
            for &place in probe.places.iter() {
                gather::prefetch_item(self.planes.rows(), place as usize);
            }
        }
        read * weights.len()
    }

    /// Measures a query's rows, and turns its places into rows.
    #[inline]
    fn advance(&mut self, query: usize, collector: &mut Collector<'_>) {
        let probe = &mut self.room.probes[query];
        if !probe.rows.is_empty() {
            let overlaps = &mut self.room.overlaps;
            let code = self.queries.get(query).bytes();
            overlap::gather(self.tier, self.codes, code, &probe.rows, overlaps);
            for &overlap in overlaps.iter() {
                collector.offer(self.distance.key(probe.weight, overlap), overlap.row);
            }
            collector.refresh();
            probe.rows.clear();
        }
        let rows = self.planes.rows();
        let mask = collector.mask();
        // The last line has places that hold no row.
        let found = probe
            .places
            .drain(..)
            .filter_map(|place| rows.get(place as usize));
        probe.rows.extend(found.filter(|&&row| !mask.excludes(row)));
        if probe.rows.len() < MANY {
            for &row in probe.rows.iter() {
                overlap::prefetch_row(self.codes, row);
            }
        }
    }

    /// Measures all that a query's passes have left.
    fn finish(&mut self, query: usize, collector: &mut Collector<'_>) {
        if !self.room.probes[query].gave_up {
            self.advance(query, collector);
            self.advance(query, collector);
        }
    }
}

/// Cuts some lines into stretches, and gives them from one line outwards, to either side in turn.
struct Outwards {
    lines: Range<usize>,
    given: Range<usize>,
    /// The length of the next stretch. It doubles until it is `most`.
    size: usize,
    most: usize,
    upwards: bool,
}

impl Iterator for Outwards {
    type Item = Range<usize>;

    fn next(&mut self) -> Option<Range<usize>> {
        let Range { start, end } = self.given;
        self.upwards = end < self.lines.end && (start == self.lines.start || !self.upwards);
        let stretch = if self.upwards {
            end..self.lines.end.min(end + self.size)
        } else {
            self.lines.start.max(start.saturating_sub(self.size))..start
        };
        self.given = start.min(stretch.start)..end.max(stretch.end);
        self.size = self.most.min(2 * self.size);
        (!stretch.is_empty()).then_some(stretch)
    }
}
