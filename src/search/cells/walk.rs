//! Takes a batch of queries through the cells.
//!
//! Each query first scans its nearest cell alone, which gives it a k-th distance. That decides its
//! near cells, which the batch then visits in order, so that a cell is read once for all its queries.
//! An exact query goes on to every other cell that the triangle inequality leaves.

use std::mem;

use super::calibrate::cutoff;
use super::visitor::{MAX_PREFETCH, Visitor};
use super::{Cell, Cells, RINGS, Rule};
use crate::codes::Packed;
use crate::kernel::{FAR, Queries, gather, lanes, padded, rows, select};
use crate::search::table::Table;
use crate::search::{Chunks, Collector, Goal};
use crate::support::{Result, Tier};

/// The near cells of an exact query. They bring its k-th distance close to the last before the rest.
const NEAR_CELLS: usize = 12;

/// The batch is taken through the cells early if it has this many visits, or distances to centres, waiting.
const MAX_VISITS: usize = 1 << 17;
const MAX_WAITING: usize = 2 << 20;

impl Cells {
    pub(crate) fn chunks(rule: Rule) -> Chunks {
        match rule {
            Rule::Exact => Chunks { least: 2, most: 1024 },
            Rule::Near { .. } => Chunks { least: 32, most: 4096 },
        }
    }

    /// Offers each query's collector the covered rows that the rule picks.
    pub(crate) fn search(
        &self,
        tier: Tier,
        codes: &Packed,
        queries: &Queries,
        (goal, rule): (Goal, Rule),
        collectors: &mut [Collector<'_>],
    ) -> Result<()> {
        let mut walk = Walk::new(self, tier, codes, queries);
        for query in 0..queries.len() {
            let least = walk.turn_to(query);
            match goal {
                Goal::Within(_) => walk.queue_rest(query, 0),
                Goal::Nearest(k) => {
                    let start = walk.start(query, least, k, &mut collectors[query]);
                    let rule = match rule {
                        // Excluded rows may crowd round just this query, so it counts them for itself.
                        Rule::Near { recall, ranks, .. } if collectors[query].is_masked() => {
                            match walk.rank(query, start) {
                                rank if rank <= ranks => rule,
                                rank => self
                                    .calibration
                                    .for_ranks(k, rank, recall)
                                    .map_or(Rule::Exact, |(rule, _)| rule),
                            }
                        }
                        _ => rule,
                    };
                    match if let Rule::Near { margin, .. } = rule { cutoff(start, margin) } else { None } {
                        Some(cutoff) => drop(walk.queue_near(query, start, cutoff, usize::MAX)),
                        None => {
                            let cutoff = walk.queue_near(query, start, FAR, NEAR_CELLS);
                            walk.queue_rest(query, cutoff);
                        }
                    }
                }
            }
            if walk.near.len() >= MAX_VISITS
                || walk.waiting.len() >= MAX_WAITING
                || query + 1 == queries.len()
            {
                walk.flush(collectors)?;
            }
            walk.visitor.check()?;
        }
        Ok(())
    }
}

/// What a query learned from its first cells.
#[derive(Clone, Copy)]
pub(super) struct Start {
    /// Its distance from the nearest centre.
    pub(super) least: u32,
    /// It has scanned the cells whose centres are nearer than this.
    pub(super) seen: u32,
    pub(super) kth: Option<u32>,
}

pub(super) struct Walk<'a> {
    cells: &'a Cells,
    packed_centres: Option<lanes::Tile>,
    /// The current query's distance from each centre.
    pub(super) distances: Vec<u32>,
    /// The same for the next query, with the least of them, if that has been measured.
    upcoming: (Vec<u32>, Option<u32>),
    places: Vec<u32>,
    /// Cell, query and distance from the centre, in fields of 16, 32 and 16 bits.
    near: Vec<u64>,
    /// Each exact query with the distance below which its cells are done, and its distances.
    exact: Vec<(u32, u32)>,
    waiting: Vec<u16>,
    visitor: Visitor<'a>,
}

impl<'a> Walk<'a> {
    pub(super) fn new(cells: &'a Cells, tier: Tier, codes: &'a Packed, queries: &'a Queries) -> Self {
        let (stride, count) = (queries.stride(), cells.cells.len());
        let packed_centres = (queries.len() >= 8).then(|| {
            let mut tile = lanes::Tile::new(tier, stride);
            tile.load(cells.centres.runs(0..count)[0].1);
            tile
        });
        // Cells are built in one piece, so their rows are all in the first run.
        let visitor = Visitor::new(tier, codes.runs(0..cells.rows())[0].1, queries);
        let (distances, places) = (vec![FAR; padded(count)], Vec::new());
        Self {
            cells,
            packed_centres,
            distances,
            upcoming: (Vec::new(), None),
            places,
            near: vec![],
            exact: vec![],
            waiting: vec![],
            visitor,
        }
    }

    /// Makes this the current query, and returns its distance from the nearest centre.
    pub(super) fn measure_centres(&mut self, query: usize) -> u32 {
        let (query, count) = (self.visitor.queries.get(query), self.cells.cells.len());
        match &self.packed_centres {
            Some(tile) => tile.distances(query, 0..count, &[], &mut self.distances),
            None => rows::distances(
                self.visitor.tier,
                query,
                self.cells.centres.runs(0..count)[0].1,
                &mut self.distances,
            ),
        }
    }

    /// As [`Self::measure_centres`], for queries that come in order. It measures the next one too,
    /// whose first cell can then be fetched while this one's is scanned.
    fn turn_to(&mut self, query: usize) -> u32 {
        let least = self.upcoming.1.take().unwrap_or_else(|| {
            let least = self.measure_centres(query);
            mem::swap(&mut self.distances, &mut self.upcoming.0);
            least
        });
        if query + 1 < self.visitor.queries.len() {
            self.distances.resize(self.upcoming.0.len(), FAR);
            self.upcoming.1 = Some(self.measure_centres(query + 1));
        }
        mem::swap(&mut self.distances, &mut self.upcoming.0);
        least
    }

    /// The rows of the next query's nearest cell, if that is known.
    fn upcoming_rows(&mut self) -> &'a [u8] {
        let (distances, Some(least)) = &self.upcoming else { return &[] };
        select::below(self.visitor.tier, distances, *least, least + 1, 1, &mut self.places);
        let cell = self.places.first().map(|&cell| self.cells.cells[cell as usize]);
        cell.map_or(&[], |cell| self.visitor.rows.part(cell.start as usize, cell.len()).bytes())
    }

    /// Scans the nearest cells until they have held a few times `k` rows and the collector is full.
    pub(super) fn start(
        &mut self,
        query: usize,
        least: u32,
        k: usize,
        collector: &mut Collector<'_>,
    ) -> Start {
        let mut start = Start { least, seen: 0, kth: None };
        let (mut scanned, mut wanted, mut done) = (0, 1, 0);
        let (enough, mut next) = (k.saturating_mul(4).max(64), self.upcoming_rows());
        while done < self.cells.cells.len() && (scanned < enough || start.kth.is_none()) {
            let limit = if done == 0 { least + 1 } else { FAR };
            select::below(self.visitor.tier, &self.distances, least, limit, wanted, &mut self.places);
            let seen = start.seen;
            for &cell in self.places.iter().filter(|&&cell| self.distances[cell as usize] >= seen) {
                let (distance, cell) = (self.distances[cell as usize], self.cells.cells[cell as usize]);
                self.visitor.scan(query, cell.start as usize..cell.end as usize, next, collector);
                next = next.get(cell.len() * self.visitor.rows.stride()..).unwrap_or_default();
                (scanned, start.seen) = (scanned + cell.len(), start.seen.max(distance + 1));
            }
            (done, start.kth) = (self.places.len(), collector.kth());
            wanted = done + done.div_ceil(2);
        }
        gather::expect_all(&next[..next.len().min(MAX_PREFETCH)]);
        start
    }

    /// The place of the k-th admitted row among all the rows of the cells that [`Self::start`] just scanned.
    fn rank(&mut self, query: usize, start: Start) -> usize {
        let cells = self.places.iter().map(|&cell| self.cells.cells[cell as usize]);
        let nearer = |cell: Cell| {
            self.visitor.count(query, cell.start as usize..cell.end as usize, start.kth.unwrap_or(FAR))
        };
        1 + cells.map(nearer).sum::<usize>()
    }

    /// Queues the unseen cells nearer than `cutoff`, or about `most` of them, and returns how far they reach.
    fn queue_near(&mut self, query: usize, start: Start, cutoff: u32, most: usize) -> u32 {
        select::below(self.visitor.tier, &self.distances, start.least, cutoff, most, &mut self.places);
        let mut reached = start.seen;
        for &cell in &self.places {
            let distance = self.distances[cell as usize];
            if distance >= start.seen {
                self.near.push(u64::from(cell) << 48 | (query as u64) << 16 | u64::from(distance as u16));
                reached = reached.max(distance + 1);
            }
        }
        reached
    }

    /// Queues the cells from this distance on.
    fn queue_rest(&mut self, query: usize, from: u32) {
        self.exact.push((query as u32, from));
        self.waiting.extend(self.distances.iter().map(|&distance| distance as u16));
        self.waiting.resize(self.exact.len() * self.pitch(), 0);
    }

    /// How far apart two queries' waiting distances are: an odd number of lines, to spread over the cache.
    fn pitch(&self) -> usize {
        self.distances.len().next_multiple_of(32) | 32
    }

    fn flush(&mut self, collectors: &mut [Collector<'_>]) -> Result<()> {
        let pitch = self.pitch();
        let Self { cells: Cells { cells, rings, .. }, near, exact, waiting, visitor, .. } = self;
        let rings: &[[u32; RINGS]] = rings.as_slice();
        sort_by_cell(near, cells.len())?;
        let mut wanted = Vec::new();
        for visits in near.chunk_by(|a, b| a >> 48 == b >> 48) {
            let number = (visits[0] >> 48) as usize;
            wanted.extend(visits.iter().map(|&visit| {
                let (query, distance) = ((visit >> 16) as u32, u32::from(visit as u16));
                (query, cells[number].window(&rings[number], distance, collectors[query as usize].limit()))
            }));
            visitor.visit(wanted.drain(..), collectors)?;
        }
        // The limits are copied, since the collectors are too large to stay in the nearest cache.
        let (mut limits, mut stale) = (Vec::new(), true);
        for (number, (&cell, rings)) in cells.iter().zip(rings).enumerate().take_while(|_| !exact.is_empty())
        {
            if stale {
                limits.clear();
                limits.extend(exact.iter().map(|&(query, _)| collectors[query as usize].limit()));
            }
            let each = exact.iter().zip(&limits).zip(waiting.chunks_exact(pitch));
            let wanted = each.map(|((&(query, from), &limit), distances)| {
                let distance = u32::from(distances[number]);
                (query, if distance >= from { cell.window(rings, distance, limit) } else { 0..0 })
            });
            stale = visitor.visit(wanted, collectors)?;
        }
        visitor.finish(collectors)?;
        near.clear();
        exact.clear();
        waiting.clear();
        Ok(())
    }
}

fn sort_by_cell(visits: &mut Vec<u64>, cells: usize) -> Result<()> {
    if visits.len() < cells / 4 {
        visits.sort_unstable();
        return Ok(());
    }
    let keys: Vec<u32> = visits.iter().map(|visit| (visit >> 48) as u32).collect();
    let table = Table::build(&keys, cells.next_power_of_two().ilog2())?;
    *visits = table.view().rows().iter().map(|&at| visits[at as usize]).collect();
    Ok(())
}
