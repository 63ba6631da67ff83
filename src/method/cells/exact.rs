//! The last step of an exact query: every row that the triangle inequality leaves in the cells that
//! it has not seen.

use super::centres::Near;
use super::pieces::PieceScan;
use super::structure::Cells;
use super::visitor::Visitor;
use crate::collect::Collector;
use crate::kernel::{FAR, Queries, Query, Run, lanes, padded, rows, select};
use crate::rows::MAX_BITS;
use crate::support::{Result, Scratch, Tier};

/// The centres that are measured at a time.
const CENTRES: usize = 512;

/// A limit that every distance is below.
const NO_LIMIT: u32 = MAX_BITS as u32;

/// An exact query that has cells left to visit.
#[derive(Clone, Copy)]
pub(super) struct Rest {
    pub(super) query: usize,
    /// It has visited the cells whose centres are nearer than `seen`, of the hubs nearer than `opened`.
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
        let mut distances = [0; CENTRES];
        let mut in_reach = [0; CENTRES];
        for (first, centres) in cells.centres.codes().run().parts(CENTRES) {
            rows::distances(tier, query, centres, &mut distances);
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
                } else {
                    let window = rings[place].window(cells.rows_of(cell), near.distance, limit);
                    scan.add(query, window, collector);
                }
            }
            scan.check()?;
        }
        scan.finish(query, collector);
        Ok(())
    }
}

/// Finishes several queries cell by cell, so that a cell is read and packed once for them all.
///
/// The queries are the rows of a lane tile here, and each centre in turn is measured against them.
pub(super) fn finish_together(
    rests: &[Rest],
    cells: &Cells,
    visitor: &mut Visitor<'_>,
    scan: &mut PieceScan<'_>,
    collectors: &mut [Collector<'_>],
) -> Result<()> {
    let Visitor { tier, queries, .. } = *visitor;
    let mut codes = Scratch::<u8>::new();
    for rest in rests {
        codes.extend_from_slice(queries.get(rest.query).bytes());
    }
    let mut tile = lanes::Tile::new(tier, queries.stride());
    tile.load(Run::new(&codes, queries.stride()));

    // Copies of the collectors' limits, since the collectors are too large to stay in the nearest cache.
    let mut limits = Scratch::<u32>::filled(0, padded(rests.len()));
    let mut distances = Scratch::<u32>::filled(FAR, limits.len());
    let mut excesses = Scratch::<u32>::filled(FAR, limits.len());
    let mut in_reach = Scratch::<u32>::new();
    let centres = cells.centres.codes().run();
    let centres = Queries::new(
        centres.bytes().chunks(centres.stride()),
        centres.stride(),
        0xFF,
    );
    for (cell, rings) in cells.rings.iter().enumerate() {
        if cell == 0 || visitor.is_full() {
            visitor.finish(collectors)?;
            for (limit, rest) in limits.iter_mut().zip(rests) {
                *limit = collectors[rest.query].limit().min(NO_LIMIT);
            }
        }
        tile.distances(centres.get(cell), 0..rests.len(), &[], &mut distances);

        // The cell is in a query's reach if the distance, less the limit, is below the cell's radius.
        let each = excesses[..rests.len()]
            .iter_mut()
            .zip(&*distances)
            .zip(&*limits);
        each.for_each(|((excess, distance), limit)| *excess = distance + NO_LIMIT - limit);
        let bound = rings.radius() + NO_LIMIT;
        select::below(tier, &excesses, 0, bound, usize::MAX, &mut in_reach);

        let near = |place: u32| Near {
            cell: cell as u32,
            distance: distances[place as usize],
        };
        let is_new = |place: u32| {
            let rest = &rests[place as usize];
            near(place).distance >= rest.seen
                || !rest.has_visited(tier, queries.get(rest.query), cells, near(place))
        };
        if cells.is_heap(cell) {
            for &place in in_reach.iter().filter(|&&place| is_new(place)) {
                let query = rests[place as usize].query;
                scan.scan_heap(
                    queries.get(query),
                    cells,
                    near(place),
                    &mut collectors[query],
                );
            }
            scan.check()?;
            continue;
        }
        let rows = cells.rows_of(cell);
        let wanted = in_reach.iter().map(|&place| {
            let window = rings.window(rows.clone(), near(place).distance, limits[place as usize]);
            let query = rests[place as usize].query as u32;
            (query, if is_new(place) { window } else { 0..0 })
        });
        visitor.visit(rows.clone(), wanted);
    }
    visitor.finish(collectors)
}
