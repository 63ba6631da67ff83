//! What a search of the cells is expected to take, in the nanoseconds of the cost model.

use super::structure::{Cells, Load};
use crate::method::costs::codes::Costs;
use crate::support::Tier;

/// From this many exact queries on, a batch goes through the cells together.
pub(super) const LEAST_TOGETHER: usize = 8;

/// The costs of some cells on one tier. The constants are rough: `cargo bench --bench cells`
/// checks them.
#[derive(Clone, Copy)]
pub(super) struct Prices {
    costs: Costs,
    total: usize,
}

impl Prices {
    pub(super) fn new(tier: Tier, cells: &Cells) -> Self {
        Self {
            costs: Costs::new(tier, cells.centres.codes().width().bytes()),
            total: cells.rows(),
        }
    }

    /// How many queries of a batch read a row that any of them reads.
    pub(super) fn sharing(&self, load: Load, batch: usize) -> f64 {
        (batch as f64 * f64::from(load.rows) / self.total as f64).max(1.0)
    }

    /// For each approximate query of a batch.
    pub(super) fn near(&self, load: Load, batch: usize) -> f64 {
        500.0 + f64::from(load.centres) * (self.costs.row + 0.15) + self.visits(load, batch)
    }

    /// For each exact query of a batch.
    pub(super) fn exact(&self, load: Load, batch: usize) -> f64 {
        let (centre, batch) = if batch < LEAST_TOGETHER {
            (self.costs.row + 1.0, 1)
        } else {
            (self.costs.lane + 0.5 + 40.0 / batch as f64, batch)
        };
        1500.0 + f64::from(load.centres) * centre + self.visits(load, batch)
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
        computing.max(1.2 * costs.stream(self.total) / sharing)
    }

    fn visits(&self, load: Load, batch: usize) -> f64 {
        let sharing = self.sharing(load, batch);
        let visit = 8.0 + 15.0 / sharing;
        f64::from(load.rows) * self.row(sharing) + f64::from(load.cells) * visit
    }
}
