//! Puts a batch of queries in an order in which each is cheap to reach, and lists the planes to
//! add.
//!
//! With W a row's weight and S(bits) the sum of its planes at those bits, the distance to a query q
//! is `|q| + W - 2 S(q)`, which is also `|q| - W + 2 S(not q)`. From the query p before it, it
//! changes by `|q| - |p| + 2 S(p and not q) - 2 S(q and not p)`. The counters hold the distance
//! plus a known offset.

use super::adder::GRAIN;
use super::{MAX_DIGITS, Tile, digits};
use crate::kernel::bits::gather::between;
use crate::kernel::bits::operands::Queries;
use crate::kernel::{Kernel, Simd};

/// For every this many rows to scan, it is worth comparing each query with one more of the others.
const ROWS_PER_COMPARISON: usize = 512;

/// Where a step's counters come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Start {
    /// The weights; the list has the query's set bits.
    Zeros,
    /// The weights; the list has the query's clear bits.
    Ones,
    /// The step before; the list has the bits that were cleared, and the inverses of those that
    /// were set.
    Previous,
    /// The same for a tile without inverses: the two kinds alternate, and the adder inverts.
    Alternating,
}

/// The work for one query.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct Step {
    /// The digits, each as a mask, of the number that makes the counters negative below the limit.
    pub(super) bias: [u32; MAX_DIGITS],
    /// All ones if every row is below the limit.
    pub(super) open: u32,
    pub(super) planes: u16,
    offset: u16,
    pub(super) query: u16,
    pub(super) start: Start,
}

/// The plan for a batch of at most 65,536 queries.
pub(crate) struct Chain<'a> {
    pub(super) queries: &'a Queries,
    /// The lanes of the tile that the lists are for.
    pub(super) lanes: usize,
    pub(super) steps: Vec<Step>,
    pub(super) lists: Vec<u16>,
    /// Each query's place in `steps`.
    places: Vec<u16>,
}

impl<'a> Chain<'a> {
    /// Plans for a scan of about `rows` rows. No query has a limit yet.
    pub(crate) fn new(tile: &Tile, queries: &'a Queries, rows: usize) -> Self {
        assert!(queries.stride() == tile.stride && queries.len() <= 1 << 16);
        let places = vec![0; queries.len()];
        let mut chain = Self {
            queries,
            lanes: tile.lanes,
            steps: vec![],
            lists: vec![],
            places,
        };
        tile.tier.run(Link {
            chain: &mut chain,
            tile,
            window: (rows / ROWS_PER_COMPARISON).max(1),
        });
        chain
    }

    /// From now on, only distances below `limit` are wanted for this query.
    #[inline]
    pub(crate) fn set_limit(&mut self, query: usize, limit: u32) {
        let step = &mut self.steps[usize::from(self.places[query])];
        let bias = u32::from(step.offset).wrapping_add(limit).wrapping_neg();
        step.bias = std::array::from_fn(|digit| (bias >> digit & 1).wrapping_neg());
        step.open = if limit > 1 << (digits(self.queries.stride()) - 1) {
            !0
        } else {
            0
        };
    }
}

struct Link<'a, 'q> {
    chain: &'a mut Chain<'q>,
    tile: &'a Tile,
    window: usize,
}

impl Kernel for Link<'_, '_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, _: S) {
        let Self {
            chain,
            tile,
            window,
        } = self;
        let queries = chain.queries;
        let bits = 8 * tile.stride as i32;
        let mut left = Vec::with_capacity(queries.len());
        for query in (0..queries.len()).rev() {
            let weight = queries.get(query).weight();
            left.push((query, queries.get(query).bytes(), weight as i32));
        }
        let mut previous: Option<(usize, &[u8], i32)> = None;
        let mut offset = 0;
        while !left.is_empty() {
            // Takes the query that saves the most planes by following this one, if any saves some.
            let mut best = left.len() - 1;
            let mut saving = 0;
            if let Some((_, from, from_weight)) = previous {
                for (at, &(_, to, weight)) in left.iter().enumerate().rev().take(window) {
                    let mut following = between(from, to) as i32;
                    if !tile.has_inverses() {
                        following += (weight - from_weight).abs();
                    }
                    let saved = weight.min(bits - weight) - following;
                    if saved > saving {
                        (best, saving) = (at, saved);
                    }
                }
            }
            let next @ (query, _, weight) = left.swap_remove(best);
            let to = queries.get(query).words();
            let first = chain.lists.len();
            let start = match previous {
                Some((from, _, from_weight)) if saving > 0 && tile.has_inverses() => {
                    let from = queries.get(from).words();
                    let mut set = 0;
                    for (word, (from, to)) in from.iter().zip(to).enumerate() {
                        let mut changed = from ^ to;
                        set += (changed & to).count_ones() as i32;
                        while changed != 0 {
                            let bit = changed.trailing_zeros() as usize;
                            let side = (to >> bit & 1) as usize * tile.first_inverse();
                            chain.lists.push(tile.entry(side + 32 * word + bit));
                            changed &= changed - 1;
                        }
                    }
                    let end = chain.lists.len().next_multiple_of(GRAIN);
                    chain.lists.resize(end, tile.entry(tile.planes()));
                    // An inverted plane adds 1 - x, and each plane counts twice.
                    offset += 2 * set + from_weight - weight;
                    Start::Previous
                }
                Some((from, _, from_weight)) if saving > 0 => {
                    let from = queries.get(from).words();
                    list(
                        &mut chain.lists,
                        tile,
                        first,
                        2,
                        from.iter().zip(to).map(|(from, to)| from & !to),
                    );
                    list(
                        &mut chain.lists,
                        tile,
                        first + 1,
                        2,
                        from.iter().zip(to).map(|(from, to)| !from & to),
                    );
                    // Half of the list is inverted, gaps included.
                    offset += (chain.lists.len() - first) as i32 + from_weight - weight;
                    Start::Alternating
                }
                _ if 2 * weight <= bits => {
                    list(&mut chain.lists, tile, first, 1, to.iter().copied());
                    offset = -weight;
                    Start::Zeros
                }
                _ => {
                    list(&mut chain.lists, tile, first, 1, to.iter().map(|to| !to));
                    offset = -weight - 1;
                    Start::Ones
                }
            };
            offset &= 0xFFFF;
            chain.places[query] = chain.steps.len() as u16;
            let planes = (chain.lists.len() - first) as u16;
            let query = query as u16;
            chain.steps.push(Step {
                bias: [0; MAX_DIGITS],
                open: !0,
                planes,
                offset: offset as u16,
                query,
                start,
            });
            previous = Some(next);
        }
    }
}

/// Writes the planes of the set bits at every `step`-th place from `at` on. Gaps name the plane of
/// zeros.
#[inline(always)]
fn list(
    lists: &mut Vec<u16>,
    tile: &Tile,
    mut at: usize,
    step: usize,
    words: impl Iterator<Item = u32> + Clone,
) {
    let count = words.clone().map(u32::count_ones).sum::<u32>() as usize;
    let end = (at - at % step + step * count).next_multiple_of(GRAIN);
    lists.resize(end.max(lists.len()), tile.entry(tile.planes()));
    for (first, mut word) in (0..).step_by(32).zip(words) {
        while word != 0 {
            lists[at] = tile.entry(first + word.trailing_zeros() as usize);
            (at, word) = (at + step, word & (word - 1));
        }
    }
}
