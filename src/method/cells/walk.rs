//! Takes a batch of queries through the cells.
//!
//! Each query first scans its nearest cell alone, which gives it a k-th distance. That decides its
//! near cells, which the batch then visits in order, so that a cell is read once for all its queries.
//! An exact query goes on to every other cell that the triangle inequality leaves.

use std::hint::select_unpredictable;
use std::mem;

use super::settings::{Calibration, Rule, Start, cutoff};
use super::structure::{Cell, Cells, RINGS};
use super::visitor::{MAX_PREFETCH, ROOM, Visitor};
use crate::collect::{Collector, Target};
use crate::kernel::{FAR, Queries, gather, lanes, padded, rows, select};
use crate::method::interface::Ask;
use crate::method::route::{CellVisit, CodeBatch};
use crate::rows::{FlatTable, Packed};
use crate::support::{Result, Scratch, Tier};

/// The near cells of an exact query. They bring its k-th distance close to the last before the rest.
const NEAR_CELLS: usize = 12;

/// The batch is taken through the cells early if it has this many visits, or distances to centres, waiting.
const MAX_VISITS: usize = 1 << 17;
const MAX_WAITING: usize = 2 << 20;

impl Cells {
    /// Offers each query's collector the rows that the rule picks. If rows have been added, it
    /// leaves each query's route in the batch, for the followers.
    pub(super) fn search(
        &self,
        ask: &Ask,
        (calibration, rule): (&Calibration, Rule),
        codes: &Packed,
        batch: &mut CodeBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<()> {
        let CodeBatch {
            queries,
            visits,
            exact,
            ..
        } = batch;
        let mut walk = Walk::new(self, ask.tier, codes, queries);
        for query in 0..queries.len() {
            walk.turn_to(query);
            let approximate = match ask.target {
                Target::Within(_) => {
                    walk.queue_rest(query, 0);
                    false
                }
                Target::Nearest(k) => {
                    walk.queue_nearest(query, k, (calibration, rule), &mut collectors[query])
                }
            };
            if ask.changed && approximate {
                visits.extend(walk.places.iter().map(|&cell| CellVisit {
                    query: query as u32,
                    cell,
                }));
            } else if ask.changed {
                exact.push(query);
            }
            let is_last = query + 1 == queries.len();
            if walk.near.len() >= MAX_VISITS || walk.waiting.len() >= MAX_WAITING || is_last {
                walk.flush(collectors)?;
            }
            walk.visitor.check()?;
        }
        Ok(())
    }
}

/// Where a query lies among the centres.
#[derive(Default)]
pub(super) struct Bearing {
    /// Its distance from each, the least of those, and the centres at that distance.
    pub(super) distances: Scratch<u32>,
    least: u32,
    nearest: Scratch<u32>,
}

/// An exact query that has cells to visit, from this distance on.
struct Rest {
    query: u32,
    from: u32,
    /// A copy of its collector's, since the collectors are too large to stay in the nearest cache.
    limit: u32,
}

pub(super) struct Walk<'a> {
    cells: &'a Cells,
    packed_centres: Option<lanes::Tile>,
    /// Those of the current query and of the next.
    pub(super) bearing: Bearing,
    upcoming: Bearing,
    places: Scratch<u32>,
    /// Cell, query and distance from the centre, in fields of 16, 32 and 16 bits.
    near: Scratch<u64>,
    /// The exact queries, and their distances from the centres.
    exact: Scratch<Rest>,
    waiting: Scratch<u16>,
    visitor: Visitor<'a>,
}

impl<'a> Walk<'a> {
    pub(super) fn new(
        cells: &'a Cells,
        tier: Tier,
        codes: &'a Packed,
        queries: &'a Queries,
    ) -> Self {
        let stride = queries.stride();
        let packed_centres = (queries.len() >= 8).then(|| {
            let mut tile = lanes::Tile::new(tier, stride);
            tile.load(cells.centres.run());
            tile
        });
        let visitor = Visitor::new(tier, codes.run(), queries);
        let (bearing, upcoming, exact, waiting) = Default::default();
        let (places, near) = (Scratch::with_capacity(ROOM), Scratch::with_capacity(ROOM));
        Self {
            cells,
            packed_centres,
            bearing,
            upcoming,
            places,
            near,
            exact,
            waiting,
            visitor,
        }
    }

    /// Makes this the current query. They must come in order: the next one is measured too, so that
    /// its first cell can be fetched while this one's is scanned.
    pub(super) fn turn_to(&mut self, query: usize) {
        if query == 0 {
            self.look_ahead(0);
        }
        mem::swap(&mut self.bearing, &mut self.upcoming);
        self.look_ahead(query + 1);
    }

    fn look_ahead(&mut self, query: usize) {
        let Bearing {
            distances,
            least,
            nearest,
        } = &mut self.upcoming;
        let (tier, queries, count) = (
            self.visitor.tier,
            self.visitor.queries,
            self.cells.cells.len(),
        );
        if query == queries.len() {
            return nearest.clear();
        }
        distances.resize(padded(count), 0);
        *least = match &self.packed_centres {
            Some(tile) => tile.distances(queries.get(query), 0..count, &[], distances),
            None => rows::distances(
                tier,
                queries.get(query),
                self.cells.centres.run(),
                distances,
            ),
        };
        select::below(tier, distances, *least, *least + 1, usize::MAX, nearest);
    }

    /// What to fetch during the first cell: the next query's first cell, or else this one's second.
    fn rows_to_come(&mut self) -> &'a [u8] {
        let Bearing {
            distances, least, ..
        } = &self.bearing;
        let cell = self.upcoming.nearest.first().copied().or_else(|| {
            select::below(
                self.visitor.tier,
                distances,
                *least,
                FAR,
                2,
                &mut self.places,
            );
            let others = self
                .places
                .iter()
                .copied()
                .filter(|&cell| distances[cell as usize] > *least);
            others.min_by_key(|&cell| distances[cell as usize])
        });
        let cell = cell.map(|cell| self.cells.cells[cell as usize]);
        cell.map_or(&[], |cell| {
            self.visitor
                .rows
                .part(cell.start as usize, cell.len())
                .bytes()
        })
    }

    /// Scans the nearest cells until they have held a few times `k` rows and the collector is full.
    pub(super) fn start(&mut self, query: usize, k: usize, collector: &mut Collector<'_>) -> Start {
        let mut next = self.rows_to_come();
        let (
            Bearing {
                distances,
                least,
                nearest,
            },
            cells,
        ) = (&self.bearing, &self.cells.cells);
        let mut start = Start {
            least: *least,
            seen: 0,
            kth: None,
        };
        let (enough, mut scanned) = (k.saturating_mul(4).max(64), 0);
        self.places.clear();
        self.places.extend_from_slice(nearest);
        loop {
            let seen = start.seen;
            for &cell in self
                .places
                .iter()
                .filter(|&&cell| distances[cell as usize] >= seen)
            {
                let (distance, cell) = (distances[cell as usize], cells[cell as usize]);
                self.visitor.scan(query, cell.rows(), next, collector);
                next = next
                    .get(cell.len() * self.visitor.rows.stride()..)
                    .unwrap_or_default();
                (scanned, start.seen) = (scanned + cell.len(), start.seen.max(distance + 1));
            }
            start.kth = collector.kth();
            let done = self.places.len();
            if done == cells.len() || scanned >= enough && start.kth.is_some() {
                break;
            }
            select::below(
                self.visitor.tier,
                distances,
                *least,
                FAR,
                done + done.div_ceil(2),
                &mut self.places,
            );
        }
        gather::prefetch_all(&next[..next.len().min(MAX_PREFETCH)]);
        start
    }

    /// Scans a query's first cells, and queues its others. Returns whether it is approximate: all
    /// the cells that it visits are then in `places`.
    fn queue_nearest(
        &mut self,
        query: usize,
        k: usize,
        (calibration, mut rule): (&Calibration, Rule),
        collector: &mut Collector<'_>,
    ) -> bool {
        let start = self.start(query, k, collector);
        // Excluded rows may crowd round just this query, so it counts them for itself.
        if let Rule::Near { recall, ranks, .. } = rule
            && !collector.mask().is_empty()
        {
            let rank = self.rank(query, start);
            if rank > ranks {
                rule = calibration
                    .for_ranks(k, rank, recall)
                    .map_or(Rule::Exact, |(rule, _)| rule);
            }
        }
        if let Rule::Near { margin, .. } = rule
            && let Some(cutoff) = cutoff(start, margin)
        {
            self.queue_near(query, start, cutoff.max(start.seen), usize::MAX);
            return true;
        }
        let reached = self.queue_near(query, start, FAR, NEAR_CELLS);
        self.queue_rest(query, reached);
        false
    }

    /// The place of the k-th admitted row among all the rows of the cells that [`Self::start`] just scanned.
    fn rank(&mut self, query: usize, start: Start) -> usize {
        let cells = self
            .places
            .iter()
            .map(|&cell| self.cells.cells[cell as usize]);
        let nearer = |cell: Cell| {
            self.visitor
                .count(query, cell.rows(), start.kth.unwrap_or(FAR))
        };
        1 + cells.map(nearer).sum::<usize>()
    }

    /// Queues the unseen cells nearer than `cutoff`, or about `most` of them, and returns how far they reach.
    fn queue_near(&mut self, query: usize, start: Start, cutoff: u32, most: usize) -> u32 {
        select::below(
            self.visitor.tier,
            &self.bearing.distances,
            start.least,
            cutoff,
            most,
            &mut self.places,
        );
        let mut reached = start.seen;
        for &cell in self.places.iter() {
            let distance = self.bearing.distances[cell as usize];
            if distance >= start.seen {
                self.near.push(
                    u64::from(cell) << 48 | (query as u64) << 16 | u64::from(distance as u16),
                );
                reached = reached.max(distance + 1);
            }
        }
        reached
    }

    /// Queues the cells from this distance on.
    fn queue_rest(&mut self, query: usize, from: u32) {
        self.exact.push(Rest {
            query: query as u32,
            from,
            limit: 0,
        });
        self.waiting.extend(
            self.bearing
                .distances
                .iter()
                .map(|&distance| distance as u16),
        );
        let len = self.exact.len() * self.pitch();
        self.waiting.resize(len, 0);
    }

    /// How far apart two queries' waiting distances are: an odd number of lines, to spread over the cache.
    fn pitch(&self) -> usize {
        self.bearing.distances.len().next_multiple_of(32) | 32
    }

    fn flush(&mut self, collectors: &mut [Collector<'_>]) -> Result<()> {
        let pitch = self.pitch();
        let Self {
            cells: Cells { cells, rings, .. },
            near,
            exact,
            waiting,
            visitor,
            ..
        } = self;
        let rings: &[[u32; RINGS]] = rings.as_slice();
        sort_by_cell(near, cells.len(), collectors.len())?;
        for visits in near.chunk_by(|a, b| a >> 48 == b >> 48) {
            let (cell, rings) = (
                cells[(visits[0] >> 48) as usize],
                &rings[(visits[0] >> 48) as usize],
            );
            let wanted = visits.iter().map(|&visit| {
                let (query, distance) = ((visit >> 16) as u32, u32::from(visit as u16));
                match collectors[query as usize].limit() {
                    limit if cell.is_wanted_whole(distance, limit) => (query, cell.rows()),
                    limit => (query, cell.window(rings, distance, limit)),
                }
            });
            visitor.visit(cell.rows(), wanted);
            if visitor.is_full() {
                visitor.finish(collectors)?;
            }
        }
        let far = if exact.is_empty() { &[] } else { &cells[..] };
        for (number, (&cell, own)) in far.iter().zip(rings).enumerate() {
            if number == 0 || visitor.is_full() {
                visitor.finish(collectors)?;
                exact
                    .iter_mut()
                    .for_each(|rest| rest.limit = collectors[rest.query as usize].limit());
            }
            if let Some(later) = rings.get(number + 16) {
                gather::prefetch_all(bytemuck::bytes_of(later));
            }
            let column = &waiting[number..];
            let wanted = exact.iter().enumerate().map(move |(at, rest)| {
                let distance = column[at * pitch];
                let rows = cell.window(own, distance.into(), rest.limit);
                (
                    rest.query,
                    rows.start..select_unpredictable(u32::from(distance) >= rest.from, rows.end, 0),
                )
            });
            visitor.visit(cell.rows(), wanted);
        }
        visitor.finish(collectors)?;
        near.clear();
        exact.clear();
        waiting.clear();
        Ok(())
    }
}

/// Many visits are put in order by a counting sort. That allocates, which a single query must not.
fn sort_by_cell(visits: &mut Vec<u64>, cells: usize, queries: usize) -> Result<()> {
    if visits.len() < cells / 4 || queries == 1 {
        visits.sort_unstable();
        return Ok(());
    }
    let keys: Vec<u32> = visits.iter().map(|visit| (visit >> 48) as u32).collect();
    let table = FlatTable::build(&keys, cells.next_power_of_two().ilog2())?;
    *visits = table
        .view()
        .rows()
        .iter()
        .map(|&at| visits[at as usize])
        .collect();
    Ok(())
}
