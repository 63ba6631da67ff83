//! One query's best-first walk through the graph.
//!
//! A step measures a row exactly, and estimates the distances of its neighbours from their
//! sketches. The next step goes to the least estimate so far. The walk ends when none is within a
//! margin of the k-th distance, so a query among many rows that are about as near walks further
//! than one whose answers stand out. (Al-Jazzazi and others call this adaptive beam search.)
//!
//! The next row is chosen before the current one's neighbours are known. That wastes a few steps,
//! but lets memory fetch one row while another is worked on.

use super::crowding::{Crowding, EVIDENCE, widened};
use super::nodes::Nodes;
use super::visited::Visited;
use crate::collect::Collector;
use crate::kernel::floats::fast_scan::{self, ROWS, Table};
use crate::kernel::floats::{fetch, fetch_ends};
use crate::kernel::select::frontier::Frontier;
use crate::rows::Mask;
use crate::space::{FloatRows, score};
use crate::support::{Result, Scratch, Tier, memory, work};

/// An entry point is kept if its estimate is within this many standard errors of the best so far.
/// A query between clusters then starts in each.
const ENTRY_ERRORS: f32 = 3.0;

/// Rows are listed up to this much beyond the margin, since crowding may yet widen it.
const HEADROOM: f32 = 0.03;

/// Looking through this many listed rows costs about as much as a step.
const LISTED_A_STEP: usize = 2048;

/// A long walk asks whether to stop each time it has taken this many steps.
const CHECK_EVERY: usize = 1024;

/// A row that was visited.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) row: u32,
    /// The estimate of its squared distance in the frame, by which it was chosen.
    pub(super) estimate: f32,
    pub(super) distance: f32,
    /// The boost that crowding had given the margin by then.
    pub(super) boost: f32,
}

/// How far a walk goes.
#[derive(Clone, Copy)]
pub(super) struct Effort {
    /// A row is visited if its estimate is at most this share above the squared k-th distance.
    pub(super) margin: f32,
    /// The contrast below which [`Crowding`] widens the margin.
    pub(super) contrast: f32,
    /// It ends once it has visited this many rows that may be returned. The few usual queries that
    /// are all but noise would otherwise take most of a batch's time.
    pub(super) enough: usize,
    /// It is given up once it has cost as much as this many steps.
    pub(super) budget: usize,
}

pub(super) struct Walker<'a> {
    tier: Tier,
    space: FloatRows<'a>,
    nodes: &'a Nodes,
    entries: &'a [u32],
    blocks: &'a [u32],
    block_words: usize,
    rows: usize,
    rotated: Scratch<f32>,
    frontier: Frontier,
    visited: Visited,
    /// The steps of the last walk.
    pub(super) trail: Scratch<Step>,
}

impl<'a> Walker<'a> {
    pub(super) fn new(tier: Tier, space: FloatRows<'a>, nodes: &'a Nodes) -> Self {
        Self {
            tier,
            space,
            nodes,
            entries: nodes.entries.as_slice(),
            blocks: nodes.blocks.as_slice(),
            block_words: nodes.block_words(),
            rows: space.len(),
            rotated: Scratch::new(),
            frontier: Frontier::default(),
            visited: Visited::default(),
            trail: Scratch::new(),
        }
    }

    /// Offers the collector each row that it visits. It keeps away from the `hidden` ones.
    ///
    /// Returns whether it came to its end, and did not give up.
    pub(super) fn walk(
        &mut self,
        query: &[f32],
        hidden: &[u32],
        effort: Effort,
        collector: &mut Collector<'_>,
    ) -> Result<bool> {
        self.trail.clear();
        self.frontier.clear();
        self.visited.clear();
        for &row in hidden {
            self.visited.insert(row)?;
        }
        let projection = &self.nodes.projection;
        let Some(square) = projection.square(self.tier, query) else {
            return Ok(false);
        };
        let rotated = projection.apply(self.tier, query, &mut self.rotated);
        let table = Table::new(self.tier, rotated);
        self.enter(&table, square)?;
        self.descend(query, &table, effort, collector)
    }

    fn descend(
        &mut self,
        query: &[f32],
        table: &Table,
        effort: Effort,
        collector: &mut Collector<'_>,
    ) -> Result<bool> {
        let mask = collector.mask();
        let mut crowding = Crowding::new();
        let mut boost = 0.0;
        let mut admitted = 0;
        // The cost so far, in listed rows.
        let mut spent = 0;
        // The squared k-th distance so far, and the estimate below which a row is visited.
        let mut horizon = f32::INFINITY;
        let mut limit = f32::INFINITY;
        // How many rows the last sweep left listed.
        let mut swept = 0;
        // Rows from this estimate on could not be reached in the steps that are allowed.
        let mut beyond_reach = f32::INFINITY;
        let mut next = None;
        loop {
            if next.is_none() {
                next = self.take_below(limit)?;
                next.inspect(|&(_, row)| self.fetch(row));
            }
            let Some((estimate, row)) = next else {
                return Ok(limit < beyond_reach);
            };
            if admitted >= effort.enough {
                // Equal answers alone are flat too, but then no other row seems as near.
                let is_lost = crowding.is_flat(effort.contrast) && estimate < horizon;
                return Ok(!is_lost);
            }
            spent += LISTED_A_STEP + self.frontier.len();
            if spent / LISTED_A_STEP > effort.budget {
                return Ok(false);
            }
            if self.trail.len() % CHECK_EVERY == CHECK_EVERY - 1 {
                work::check()?;
            }
            next = self.take_below(limit)?;
            let later = next.map_or(row, |(_, later)| later);
            // Finding a page takes as long as a step, so those of both parts are found at once.
            fetch_ends(self.space.row(later));
            fetch_ends(self.block(later));

            let distance = self.measure(query, row, later);
            let square = self.square(distance);
            let step = Step {
                row,
                estimate,
                distance,
                boost,
            };
            memory::push(&mut self.trail, step, "the visited rows")?;
            if score::key(distance) < collector.limit() {
                collector.offer(score::key(distance), row);
                collector.refresh();
                horizon = self.square(score::horizon(collector.limit()));
            }
            let is_admitted = !mask.excludes(row);
            admitted += usize::from(is_admitted);
            if is_admitted && crowding.takes(square) {
                crowding.insert(square);
                boost = crowding.boost(effort.contrast);
            }
            limit = horizon * (1.0 + widened(effort.margin, boost));

            let listed_limit = beyond_reach.min(limit * (1.0 + HEADROOM));
            // Sweeping whenever the list has doubled costs a constant for each entry. With no
            // limit yet it frees little, but a filter may keep a walk from having one for long.
            let spare = if limit < f32::INFINITY { 4 } else { 32 } * ROWS;
            if self.frontier.len() > 2 * swept + spare {
                self.frontier.sweep(listed_limit);
                let dropped = self.frontier.keep_least(effort.budget);
                beyond_reach = dropped.unwrap_or(beyond_reach);
                swept = self.frontier.len();
            }
            let blocks = [self.block(row), self.block(later)];
            self.expand(table, blocks, square, listed_limit)?;
        }
    }

    /// The distance of the last walk's [`EVIDENCE`]-th nearest row that may be returned, or of its
    /// farthest if it has fewer.
    pub(super) fn neighbourhood(&self, mask: Mask<'_>) -> f32 {
        let admitted = self.trail.iter().filter(|step| !mask.excludes(step.row));
        let mut keys: Scratch<u32> = admitted.map(|step| score::key(step.distance)).collect();
        match keys.len().min(EVIDENCE).checked_sub(1) {
            Some(last) => score::value(*keys.select_nth_unstable(last).1),
            None => f32::INFINITY,
        }
    }

    /// A distance, squared and in the frame's unit.
    #[inline]
    pub(super) fn square(&self, distance: f32) -> f32 {
        let frame = &self.nodes.projection.frame;
        frame.square(self.space.measure(), distance)
    }

    /// Lists the entry points that may be the nearest to a query of this squared length.
    fn enter(&mut self, table: &Table, square: f32) -> Result<()> {
        let error = 2.0 * square / (self.nodes.projection.bits as f32).sqrt();
        let slack = ENTRY_ERRORS * error;
        let mut least = f32::INFINITY;
        let mut estimates = [0.0; ROWS];
        for block in self.entries.chunks_exact(self.block_words) {
            let limit = least + slack;
            let below = table.estimate(self.tier, [block; 2], square, limit, &mut estimates);
            let rows = fast_scan::rows_of(block);
            let is_new = |row| !self.visited.surely_has(row);
            for place in places(below).filter(|&place| is_new(rows[place])) {
                least = least.min(estimates[place]);
            }
            self.frontier.push(below, &estimates, rows, is_new)?;
        }
        self.frontier.sweep((least + slack).max(slack).next_up());
        Ok(())
    }

    /// Lists the neighbours in the first block whose estimates are below the limit.
    #[inline]
    fn expand(
        &mut self,
        table: &Table,
        blocks: [&[u32]; 2],
        square: f32,
        limit: f32,
    ) -> Result<()> {
        let mut estimates = [0.0; ROWS];
        let below = table.estimate(self.tier, blocks, square, limit, &mut estimates);
        let rows = fast_scan::rows_of(blocks[0]);
        let is_new = |row| !self.visited.surely_has(row);
        self.frontier.push(below, &estimates, rows, is_new)
    }

    /// The next row to visit, with its estimate. A damaged file may name one that is not there.
    #[inline]
    fn take_below(&mut self, limit: f32) -> Result<Option<(f32, u32)>> {
        while let Some((estimate, row)) = self.frontier.take_below(self.tier, limit) {
            if (row as usize) < self.rows && self.visited.insert(row)? {
                return Ok(Some((estimate, row)));
            }
        }
        Ok(None)
    }

    #[inline]
    fn block(&self, row: u32) -> &'a [u32] {
        &self.blocks[row as usize * self.block_words..][..self.block_words]
    }

    fn fetch(&self, row: u32) {
        fetch(self.space.row(row));
        fetch(self.block(row));
    }

    /// The distance to a row, while a `later` one is fetched.
    #[inline]
    fn measure(&self, query: &[f32], row: u32, later: u32) -> f32 {
        let mut distance = [0.0];
        self.space.measure().scattered(
            self.tier,
            |_| (query, self.space.row(row)),
            |_| Some(self.space.row(later)),
            &mut distance,
        );
        distance[0]
    }
}

/// The places of a mask's set bits.
#[inline(always)]
fn places(mut mask: u32) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let place = (mask != 0).then(|| mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(place % ROWS)
    })
}
