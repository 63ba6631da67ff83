//! Runs many queries over the rows of one cell, a narrow band of rows at a time.
//!
//! An exact query wants the outer rows of a cell, as far in as the triangle inequality says. To
//! work that out and loop over those rows would cost each query more than a short run of rows does.
//! So the outer loop takes the bands, from the outermost in, and the inner one the queries that
//! reach them.

use bytemuck::Zeroable;

use super::gather::between;
use super::lanes::Tile;
use super::operands::{FAR, LINE, Line, Queries, Run, padded};
use crate::kernel::simd::bitwise::prefetch_far;
use crate::kernel::{Kernel, Simd};
use crate::support::{Scratch, Tier};

/// The most registers across a band: their lanes must fit a mask of 64 bits.
const MAX_GROUPS: usize = 4;

/// Which queries are in reach is found for this many at a time.
pub(crate) const QUERIES_A_MASK: usize = u64::BITS as usize;

/// A limit that every distance is below.
pub(crate) const NO_LIMIT: u32 = 1 << 16;

/// The queries that want a cell's rows.
#[derive(Clone, Copy)]
pub(crate) enum Wanted<'a> {
    /// These want them all.
    Listed(&'a [u32]),
    /// The rows are in the order of their distances from the centre. A query wants a row if that
    /// distance plus [`NO_LIMIT`] is above its excess, as [`Reach`] finds it.
    InReach {
        centre: &'a [u8],
        excesses: &'a [u32],
    },
}

/// A row that is below a query's limit.
#[derive(Clone, Copy)]
pub(crate) struct Hit {
    pub(crate) query: u32,
    pub(crate) row: u32,
    pub(crate) distance: u32,
}

/// The rows of a band that passed a query's limit: a bit for each, from row `first` on.
#[derive(Clone, Copy)]
struct Passed {
    query: u32,
    first: u32,
    rows: u64,
}

/// One step of some queries through a cell.
pub(crate) struct Visit<'a> {
    /// All the rows, and those to search. They must be few enough for a [`Tile`].
    pub(crate) codes: Run<'a>,
    pub(crate) rows: std::ops::Range<usize>,
    pub(crate) queries: &'a Queries,
    pub(crate) wanted: Wanted<'a>,
    /// Each query's limit, which is at most [`NO_LIMIT`].
    pub(crate) limits: &'a [u32],
    /// Whether to rule rows out as [`super::screen`] does.
    pub(crate) screened: bool,
    /// What to prefetch meanwhile.
    pub(crate) next: &'a [u8],
}

/// The memory that visits work in, and what the last one found.
pub(crate) struct Bands {
    tile: Tile,
    passed: Scratch<Passed>,
    pub(crate) hits: Scratch<Hit>,
    /// The rows that passed, and were not below the limit after all.
    pub(crate) false_hits: usize,
}

impl Bands {
    pub(crate) fn new(tier: Tier, stride: usize) -> Self {
        let mut tile = Tile::new(tier, stride);
        // A band is read whole, however few rows there are.
        let lines = MAX_GROUPS * stride.div_ceil(4);
        tile.lines.resize(lines, Line::zeroed());
        Self {
            tile,
            passed: Scratch::new(),
            hits: Scratch::new(),
            false_hits: 0,
        }
    }

    /// Sets `hits` to those among the wanted rows, and perhaps some others of the visit's.
    pub(crate) fn visit(&mut self, visit: &Visit<'_>) {
        assert_eq!(visit.queries.stride(), self.tile.stride);
        // Most queries want the last band, so it is the first that is left partly empty.
        let first = visit.rows.end.saturating_sub(padded(visit.rows.len()));
        self.tile
            .load(visit.codes.part(first, visit.rows.end - first));
        self.tile.tier.run(Search {
            bands: self,
            visit,
            first,
        });
    }
}

struct Search<'a, 'v> {
    bands: &'a mut Bands,
    visit: &'a Visit<'v>,
    /// The tile's first row.
    first: usize,
}

impl Kernel for Search<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(mut self, simd: S) {
        self.bands.passed.clear();
        // At the usual widths the loop over the words is unrolled, and a band stays in registers.
        match (self.visit.codes.stride().div_ceil(4), self.visit.screened) {
            (2, false) => self.search::<S, MAX_GROUPS, false>(simd, 2),
            (2, true) => self.search::<S, MAX_GROUPS, true>(simd, 2),
            (4, false) => self.search::<S, MAX_GROUPS, false>(simd, 4),
            (4, true) => self.search::<S, MAX_GROUPS, true>(simd, 4),
            (8, false) => self.search::<S, 2, false>(simd, 8),
            (8, true) => self.search::<S, 2, true>(simd, 8),
            (words, false) => self.search::<S, MAX_GROUPS, false>(simd, words),
            (words, true) => self.search::<S, MAX_GROUPS, true>(simd, words),
        }
        list_hits(self.bands, self.visit);
    }
}

impl Search<'_, '_> {
    /// Fills `passed`, with bands of `GROUPS` registers across.
    #[inline(always)]
    fn search<S: Simd, const GROUPS: usize, const SCREENED: bool>(
        &mut self,
        simd: S,
        words: usize,
    ) {
        let visit = self.visit;
        let Bands { tile, passed, .. } = &mut *self.bands;
        let registers: &[S::Bits] = bytemuck::cast_slice(&tile.lines);
        let limits = &visit.limits[..visit.queries.len()];
        let queries = &visit.queries.all_words()[..limits.len() * words];
        let mut end = padded(tile.rows);
        let bands = end.div_ceil(GROUPS * S::LANES);
        let lines_a_band = visit.next.len().div_ceil(LINE * bands.max(1));
        let mut ahead = 0;
        while end > 0 {
            for _ in 0..lines_a_band {
                prefetch_far(visit.next.as_ptr().wrapping_add(ahead));
                ahead += LINE;
            }
            let start = end.saturating_sub(GROUPS * S::LANES);
            let band = &registers[start / S::LANES * words..][..GROUPS * words];
            let mut search = {
                #[inline(always)]
                |query: usize| {
                    let limit = simd.splat(limits[query]);
                    // SAFETY: the query has a limit, and so has its words.
                    let code = unsafe { queries.get_unchecked(query * words..(query + 1) * words) };
                    let distances = measure::<S, GROUPS, SCREENED>(simd, code, band);
                    let mut nearest = distances[0];
                    for &distances in &distances[1..] {
                        nearest = simd.min(nearest, distances);
                    }
                    if simd.less(nearest, limit) != 0 {
                        let mut rows = 0;
                        for (group, &distances) in distances.iter().enumerate() {
                            rows |= u64::from(simd.less(distances, limit)) << (group * S::LANES);
                        }
                        passed.push(Passed {
                            query: query as u32,
                            first: (self.first + start) as u32,
                            // The first band may reach into the second.
                            rows: rows & u64::MAX >> (64 - (end - start)),
                        });
                    }
                }
            };
            match visit.wanted {
                Wanted::Listed(listed) => {
                    for &query in listed {
                        search(query as usize);
                    }
                }
                Wanted::InReach { centre, excesses } => {
                    let furthest = visit.codes.row(self.first + end.min(tile.rows) - 1);
                    let bound = simd.splat(between(centre, furthest) + NO_LIMIT);
                    for (number, excesses) in excesses.as_chunks().0.iter().enumerate() {
                        let mut in_reach = mask_below(simd, excesses, bound);
                        while in_reach != 0 {
                            search(number * QUERIES_A_MASK + in_reach.trailing_zeros() as usize);
                            in_reach &= in_reach - 1;
                        }
                    }
                }
            }
            end = start;
        }
    }
}

/// A bit for each value that is below the bound.
#[inline(always)]
fn mask_below<S: Simd>(simd: S, values: &[u32; QUERIES_A_MASK], bound: S::Bits) -> u64 {
    let mut mask = 0;
    for lane in (0..QUERIES_A_MASK).step_by(S::LANES) {
        mask |= u64::from(simd.less(simd.load_words(&values[lane..]), bound)) << lane;
    }
    mask
}

/// Sets a batch of queries against one cell. Each list has a multiple of [`QUERIES_A_MASK`]
/// entries.
pub(crate) struct Reach<'a> {
    /// Each query's distance from the centre, or [`FAR`] where there is no query.
    pub(crate) distances: &'a [u32],
    pub(crate) limits: &'a [u32],
    /// The distance of the cell's furthest row from the centre.
    pub(crate) radius: u32,
    /// It gets each distance, less the limit, plus [`NO_LIMIT`].
    pub(crate) excesses: &'a mut [u32],
    /// `near` gets the queries whose distances are below their entries in `seen`.
    pub(crate) seen: &'a [u32],
    pub(crate) near: &'a mut Vec<u32>,
}

impl Kernel for Reach<'_> {
    /// How many queries reach the cell, and the least excess.
    type Output = (usize, u32);

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> (usize, u32) {
        let mut count = 0;
        let mut least = FAR;
        let each = self
            .excesses
            .iter_mut()
            .zip(self.distances)
            .zip(self.limits);
        for ((excess, distance), limit) in each {
            *excess = FAR.min(distance + NO_LIMIT - limit);
            count += u32::from(*excess < self.radius + NO_LIMIT);
            least = least.min(*excess);
        }
        self.near.clear();
        let seen = self.seen.as_chunks::<QUERIES_A_MASK>().0;
        let distances = self.distances.as_chunks::<QUERIES_A_MASK>().0;
        for (number, (distances, seen)) in distances.iter().zip(seen).enumerate() {
            let mut mask = 0;
            for lane in (0..QUERIES_A_MASK).step_by(S::LANES) {
                let distances = simd.load_words(&distances[lane..]);
                mask |= u64::from(simd.less(distances, simd.load_words(&seen[lane..]))) << lane;
            }
            while mask != 0 {
                self.near
                    .push((number * QUERIES_A_MASK) as u32 + mask.trailing_zeros());
                mask &= mask - 1;
            }
        }
        (count as usize, least)
    }
}

/// The distances of a band's rows or, if `SCREENED`, lower bounds on them.
#[inline(always)]
fn measure<S: Simd, const GROUPS: usize, const SCREENED: bool>(
    simd: S,
    query: &[u32],
    band: &[S::Bits],
) -> [S::Bits; GROUPS] {
    let words = query.len();
    assert_eq!(band.len(), GROUPS * words);
    let terms = if SCREENED { words.div_ceil(2) } else { words };
    let differing = {
        #[inline(always)]
        |group: usize, word: usize| {
            // SAFETY: `group` is below `GROUPS`, and `word` below `words`.
            let codes = unsafe { *band.get_unchecked(group * words + word) };
            simd.xor(codes, simd.splat(query[word]))
        }
    };
    let mut sums = [simd.splat(0); GROUPS];
    let mut start = 0;
    while start < terms {
        let end = terms.min(start + S::MAX_PARTIALS);
        let mut partials = [simd.splat(0); GROUPS];
        for word in start..end {
            for (group, partial) in partials.iter_mut().enumerate() {
                let mut bits = differing(group, word);
                if SCREENED {
                    bits = simd.or(bits, differing(group, words - 1 - word));
                }
                *partial = simd.add(*partial, simd.partial_popcount(bits));
            }
        }
        for (sum, partial) in sums.iter_mut().zip(partials) {
            *sum = simd.add(*sum, simd.widen(partial));
        }
        start = end;
    }
    sums
}

/// Measures the rows of `passed`.
#[inline(always)]
fn list_hits(bands: &mut Bands, visit: &Visit<'_>) {
    bands.hits.clear();
    bands.false_hits = 0;
    for passed in bands.passed.iter() {
        let query = passed.query;
        let code = visit.queries.get(query as usize).bytes();
        let mut rows = passed.rows;
        while rows != 0 {
            let row = passed.first as usize + rows.trailing_zeros() as usize;
            rows &= rows - 1;
            if !visit.rows.contains(&row) {
                continue;
            }
            let distance = between(code, visit.codes.row(row));
            if distance < visit.limits[query as usize] {
                bands.hits.push(Hit {
                    query,
                    row: row as u32,
                    distance,
                });
            } else {
                bands.false_hits += 1;
            }
        }
    }
}
