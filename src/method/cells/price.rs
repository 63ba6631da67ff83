//! What a search of the cells is expected to take, in the nanoseconds of the cost model.

use super::heads::Heads;
use super::settings::Rule;
use super::structure::{Cells, Load};
use crate::kernel::heads;
use crate::method::costs::codes::Costs;
use crate::support::Tier;

/// From this many exact queries on, a batch goes through the cells together.
pub(super) const LEAST_TOGETHER: usize = 8;

/// Cells are relied on only if they are this many times as fast as the scan, which is about how far
/// the cost model errs.
pub(super) const LEAST_GAIN: f64 = 1.25;

/// What a query takes to start on a cell, beyond its rows: by itself, and in a crowd that goes
/// through the cell in bands. They were measured on Zen 5.
const VISIT: f64 = 30.0;
const VISIT_IN_A_CROWD: f64 = 6.0;

/// Short runs of rows come from memory this many times as slowly as one long run.
const SCATTERED: f64 = 1.2;

/// The costs of some cells on one tier. The constants are rough: `cargo bench --bench cells`
/// checks them.
#[derive(Clone, Copy)]
pub(super) struct Prices {
    costs: Costs,
    total: usize,
    /// What a row costs a lone exact query.
    exact_row: f64,
}

impl Prices {
    pub(super) fn new(tier: Tier, cells: &Cells) -> Self {
        let stride = cells.centres.codes().width().bytes();
        let mut prices = Self {
            costs: Costs::new(tier, stride),
            total: cells.rows(),
            exact_row: 0.0,
        };
        prices.exact_row = match &cells.heads {
            Some(heads) => prices.row_by_head(tier, stride, heads),
            None => prices.row(1.0),
        };
        prices
    }

    /// The rows that pass their heads lie close together, so each costs half as much as one
    /// anywhere.
    fn row_by_head(&self, tier: Tier, stride: usize, heads: &Heads) -> f64 {
        let costs = Costs::new(tier, 4 * heads::words(stride));
        let head = costs.lane.max(SCATTERED * costs.stream(self.total));
        head + heads.passing * self.costs.gather(self.total) / 2.0
    }

    /// How many times as fast the heads make the reading of a row.
    pub(super) fn gain_of_heads(&self) -> f64 {
        self.row(1.0) / self.exact_row
    }

    /// How many queries of a batch read a row that any of them reads.
    pub(super) fn sharing(&self, load: Load, batch: usize) -> f64 {
        (batch as f64 * f64::from(load.rows) / self.total as f64).max(1.0)
    }

    /// For each query of a batch.
    pub(super) fn of(&self, rule: Rule, load: Load, batch: usize) -> f64 {
        match rule {
            Rule::Exact => self.exact(load, batch),
            Rule::Near { .. } => self.near(load, batch),
        }
    }

    /// For each approximate query of a batch.
    pub(super) fn near(&self, load: Load, batch: usize) -> f64 {
        let centres = f64::from(load.centres) * (self.costs.lane + 0.15);
        let rows = f64::from(load.rows) * self.row(self.sharing(load, batch));
        500.0 + centres + rows + f64::from(load.cells) * VISIT
    }

    /// For each exact query of a batch.
    pub(super) fn exact(&self, load: Load, batch: usize) -> f64 {
        let centres = f64::from(load.centres);
        if batch < LEAST_TOGETHER {
            let visits = f64::from(load.rows) * self.exact_row + f64::from(load.cells) * VISIT;
            return 1500.0 + centres * (self.costs.row + 1.0) + visits;
        }
        let centre = self.costs.lane + 0.2 + 40.0 / batch as f64;
        let sharing = self.sharing(load, batch);
        let visit = VISIT_IN_A_CROWD + VISIT / sharing;
        let visits = f64::from(load.rows) * self.row(sharing) + f64::from(load.cells) * visit;
        1500.0 + centres * centre + visits
    }

    /// For each query of a batch that scans all the rows instead.
    pub(super) fn scan(&self, batch: usize) -> f64 {
        self.costs.scan(self.total, batch)
    }

    /// The rows that a lone query reads in this time.
    pub(super) fn rows_in(&self, time: f64) -> usize {
        (time / self.row(1.0)) as usize
    }

    fn row(&self, sharing: f64) -> f64 {
        let costs = &self.costs;
        let computing = costs.row.min(costs.screened + costs.pack / sharing);
        computing.max(SCATTERED * costs.stream(self.total) / sharing)
    }
}
