//! The scan of bit codes by Jaccard or Tversky distance.
//!
//! A few queries take the rows as they are stored: the Hamming kernel gives each row's distance
//! from the query and from the empty code, and the overlap follows from those two. For a larger
//! batch it pays to turn the rows into bit planes, a piece at a time, and to search those as if
//! they were stored.

use crate::collect::{Collector, Numbering};
use crate::kernel::overlap::{self, Overlap};
use crate::kernel::planes::LINE_ROWS;
use crate::kernel::{Queries, Run, gather, lanes, padded, rows};
use crate::method::costs::codes::{Costs, Way};
use crate::method::parts::in_parts;
use crate::method::planes::{Chosen, Patience, Planes, Ranking, Room, Search};
use crate::space::{ByOverlap, Tversky};
use crate::support::{Result, Scratch, Tier, work};

/// The most rows that are measured between two looks at their distances.
const BLOCK: usize = 1024;

/// The bytes of rows that become planes at once. Both copies should stay in the last-level cache.
const PIECE: usize = 4 << 20;

/// The bytes that are compared between two looks at whether the caller wants to stop.
const BETWEEN_CHECKS: usize = 32 << 20;

/// A batch of queries and the rows to scan for them.
#[derive(Clone, Copy)]
pub(crate) struct Scan<'a> {
    pub(crate) tier: Tier,
    pub(crate) codes: Run<'a>,
    pub(crate) queries: &'a Queries,
    pub(crate) tversky: Tversky,
}

impl Scan<'_> {
    /// Offers the chosen rows to each query's collector, which must have had only earlier rows, if
    /// any.
    pub(crate) fn run(self, chosen: Chosen<'_>, collectors: &mut [Collector<'_>]) -> Result<()> {
        let costs = Costs::new(self.tier, self.codes.stride());
        let (way, cost) = costs.jaccard_way(chosen.len(), self.queries.len());
        let cost = cost * self.queries.len() as f64;
        in_parts(
            0..chosen.len(),
            cost,
            collectors,
            |part, collectors| match way {
                Way::Planes => self.by_planes(chosen.part(part), collectors),
                _ => self.by_rows(chosen.part(part), collectors),
            },
        )
    }

    fn by_planes(self, chosen: Chosen<'_>, collectors: &mut [Collector<'_>]) -> Result<()> {
        let ranking = Ranking::new(self.tier, self.codes, &chosen);
        let mut room = Room::default();
        room.prepare(&ranking, self.queries)?;
        let mut planes = Planes::default();
        // An odd number of lines leaves no gap between the planes.
        let lines = (PIECE / (self.codes.stride() * LINE_ROWS)) | 1;
        for piece in chosen.pieces(lines * LINE_ROWS) {
            planes.fill(self.tier, &ranking, self.codes, piece)?;
            let mut search = Search {
                tier: self.tier,
                distance: &self.tversky,
                planes: &planes,
                codes: self.codes,
                queries: self.queries,
                patience: Patience::ENDLESS,
                room: &mut room,
            };
            search.run(0..planes.lines(), collectors)?;
        }
        Ok(())
    }

    fn by_rows(self, chosen: Chosen<'_>, collectors: &mut [Collector<'_>]) -> Result<()> {
        let stride = self.codes.stride();
        let size = lanes::Tile::rows_that_fit(stride, BLOCK);
        let mut room = Blocks::new(self.queries, size);
        let mut copy = Scratch::<u8>::new();
        let mut unchecked = 0;
        for piece in chosen.pieces(size) {
            let (block, numbering) = match piece {
                Chosen::Range(range) => {
                    let block = self.codes.part(range.start, size.min(range.len()));
                    let next = self.codes.part(range.end, size).bytes();
                    (block.followed_by(next), Numbering::From(range.start))
                }
                Chosen::Listed(rows) => {
                    gather::copy(self.codes.bytes(), stride, rows, &mut copy);
                    (
                        Run::new(&copy, stride).part(0, rows.len()),
                        Numbering::Listed(rows),
                    )
                }
            };
            self.offer_block(block, numbering, &mut room, collectors);
            unchecked += block.bytes().len() * collectors.len();
            if unchecked > BETWEEN_CHECKS {
                unchecked = 0;
                work::check()?;
            }
        }
        Ok(())
    }

    fn offer_block(
        self,
        block: Run<'_>,
        numbering: Numbering<'_>,
        room: &mut Blocks,
        collectors: &mut [Collector<'_>],
    ) {
        let weights = &mut room.weights[..padded(block.len())];
        let distances = &mut room.distances[..padded(block.len())];
        rows::distances(self.tier, room.empty.get(0), block, weights);
        for (query, collector) in collectors.iter_mut().enumerate() {
            let limit = collector.limit_onward();
            if limit == 0 {
                continue;
            }
            rows::distances(
                self.tier,
                self.queries.get(query),
                block.followed_by(&[]),
                distances,
            );
            let weight = room.query_weights[query];
            let needed = self.tversky.needed(weight, limit);
            overlap::select(
                self.tier,
                weight,
                distances,
                weights,
                needed,
                &mut room.overlaps,
            );
            for &overlap in room.overlaps.iter() {
                collector.offer(
                    self.tversky.key(weight, overlap),
                    numbering.row(overlap.row),
                );
            }
            collector.refresh();
        }
    }
}

/// What the scan of stored rows works in.
struct Blocks {
    /// One query with no ones. A row's distance from it is its weight.
    empty: Queries,
    query_weights: Scratch<u32>,
    weights: Scratch<u32>,
    distances: Scratch<u32>,
    overlaps: Scratch<Overlap>,
}

impl Blocks {
    fn new(queries: &Queries, rows: usize) -> Self {
        Self {
            empty: Queries::empty_code(queries.stride()),
            query_weights: (0..queries.len())
                .map(|query| queries.get(query).weight())
                .collect(),
            weights: Scratch::filled(0, padded(rows)),
            distances: Scratch::filled(0, padded(rows)),
            overlaps: Scratch::new(),
        }
    }
}
