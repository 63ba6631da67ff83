//! The last step of an exact query: every row that the triangle inequality leaves in the cells that
//! it has not seen.

use super::centres::Near;
use super::heads::HeadScan;
use super::pieces::PieceScan;
use super::structure::Cells;
use super::visitor::Visitor;
use crate::collect::Collector;
use crate::kernel::bands::{NO_LIMIT, Reach, Wanted};
use crate::kernel::{FAR, Queries, Query, Run, lanes, rows, select};
use crate::support::{Result, Scratch, Tier, work};

/// The centres that are measured at a time.
const CENTRES: usize = 512;

/// From this many queries on, those that reach a cell go through it in bands. Fewer are each given
/// a window of their own.
const CROWD: usize = 8;

/// The most rows of the next cell that are prefetched.
const MAX_PREFETCHED: usize = 512;

/// An exact query that has cells left to visit.
#[derive(Clone, Copy)]
pub(super) struct Rest {
    pub(super) query: usize,
    /// It has visited the cells whose centres are nearer than `seen`, of the hubs nearer than
    /// `opened`.
    pub(super) seen: u32,
    pub(super) opened: u32,
    /// What the others are expected to cost.
    pub(super) price: f64,
}

impl Rest {
    #[inline]
    fn has_visited(&self, tier: Tier, query: Query<'_>, cells: &Cells, near: Near) -> bool {
        let cell = near.cell as usize;
        near.distance < self.seen
            && cells.centres.hub_distance(tier, query.bytes(), cell) < self.opened
    }

    /// Finishes the query by itself.
    pub(super) fn finish_alone(
        &self,
        tier: Tier,
        query: Query<'_>,
        cells: &Cells,
        scan: &mut PieceScan<'_>,
        collector: &mut Collector<'_>,
    ) -> Result<()> {
        let codes = scan.rows;
        let heads = cells.heads.as_ref();
        let mut heads = heads.map(|heads| HeadScan::new(tier, heads, codes, query));
        let mut distances = [0; CENTRES];
        let mut in_reach = [0; CENTRES];
        for (first, centres) in cells.centres.codes().run().parts(CENTRES) {
            rows::distances(tier, query, centres, &mut distances);
            if let Some(heads) = &mut heads {
                heads.measure_tails(first..first + centres.len());
            }
            let limit = collector.limit().min(NO_LIMIT);
            let rings = &cells.rings[first..][..centres.len()];
            // With no branch: whether a far cell is ruled out cannot be predicted.
            let mut count = 0;
            for (place, (rings, &distance)) in rings.iter().zip(&distances).enumerate() {
                in_reach[count] = place as u16;
                count += usize::from(distance < rings.radius() + limit);
            }
            for place in in_reach[..count].iter().map(|&place| usize::from(place)) {
                let cell = first + place;
                let near = Near {
                    cell: cell as u32,
                    distance: distances[place],
                };
                if self.has_visited(tier, query, cells, near) {
                    continue;
                }
                if cells.is_heap(cell) {
                    scan.scan_heap(query, cells, near, collector);
                    continue;
                }
                let window = rings[place].window(cells.rows_of(cell), near.distance, limit);
                match heads.as_mut().filter(|heads| heads.pays()) {
                    Some(heads) => heads.add(place, window, collector),
                    None => scan.add(query, window, collector),
                }
            }
            work::check()?;
        }
        if let Some(heads) = &mut heads {
            heads.finish(collector);
        }
        scan.finish(query, collector);
        Ok(())
    }
}

/// Finishes several queries cell by cell, so that a cell is read and packed once for them all.
///
/// There is one of `queries` and one collector for each of `rests`. The queries are the rows of a
/// lane tile here, and each centre in turn is measured against them.
pub(super) fn finish_together(
    tier: Tier,
    rests: &[Rest],
    queries: &Queries,
    cells: &Cells,
    scan: &mut PieceScan<'_>,
    collectors: &mut [Collector<'_>],
) -> Result<()> {
    let codes = scan.rows;
    let mut visitor = Visitor::new(tier, codes, queries, collectors);
    let mut bytes = Scratch::<u8>::new();
    for query in 0..queries.len() {
        bytes.extend_from_slice(queries.get(query).bytes());
    }
    let mut tile = lanes::Tile::new(tier, queries.stride());
    tile.load(Run::new(&bytes, queries.stride()));
    let centres = cells.centres.codes();
    let centres = centres.width().queries(centres.bytes());

    let places = visitor.limits.len();
    let mut seen: Scratch<u32> = rests.iter().map(|rest| rest.seen).collect();
    seen.resize(places, 0);
    let mut distances = Scratch::<u32>::filled(FAR, places);
    let mut excesses = Scratch::<u32>::filled(FAR, places);
    let mut listed = Scratch::<u32>::new();
    for (cell, rings) in cells.rings.iter().enumerate() {
        tile.distances(centres.get(cell), 0..rests.len(), &[], &mut distances);
        let near = |query: u32| Near {
            cell: cell as u32,
            distance: distances[query as usize],
        };
        let reach = Reach {
            distances: &distances,
            limits: &visitor.limits,
            radius: rings.radius(),
            excesses: &mut excesses,
            seen: &seen,
            near: &mut listed,
        };
        let (in_reach, least) = tier.run(reach);
        for &query in listed.iter() {
            let number = query as usize;
            if rests[number].has_visited(tier, queries.get(number), cells, near(query)) {
                excesses[number] = FAR;
            }
        }

        let rows = cells.rows_of(cell);
        if in_reach >= CROWD && !cells.is_heap(cell) {
            let start = rings.window(rows.clone(), least, NO_LIMIT).start;
            let wanted = Wanted::InReach {
                centre: cells.centres.codes().row(cell),
                excesses: &excesses,
            };
            // A query wants about half of a cell that it reaches, and the next cell is likely
            // wanted too.
            let total = in_reach * rows.len() / 2;
            let next = codes.part(rows.end, rows.len().min(MAX_PREFETCHED)).bytes();
            visitor.scan_together(start..rows.end, wanted, total, next, collectors)?;
            continue;
        }
        let bound = rings.radius() + NO_LIMIT;
        select::below(tier, &excesses, 0, bound, usize::MAX, &mut listed);
        if cells.is_heap(cell) {
            for &query in listed.iter() {
                let number = query as usize;
                scan.scan_heap(
                    queries.get(number),
                    cells,
                    near(query),
                    &mut collectors[number],
                );
                visitor.update(number, &collectors[number]);
            }
            scan.check()?;
            continue;
        }
        let wanted = listed.iter().map(|&query| {
            let limit = collectors[query as usize].limit().min(NO_LIMIT);
            (
                query,
                rings.window(rows.clone(), near(query).distance, limit),
            )
        });
        visitor.visit(rows.clone(), wanted);
        if visitor.is_full() {
            visitor.finish(collectors)?;
        }
    }
    visitor.finish(collectors)
}
