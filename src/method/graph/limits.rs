//! How long a walk may go on, given what a scan would cost instead.
//!
//! The limits depend on neither the threads nor the other queries, so neither does an answer.

use super::calibration::Setting;
use super::walk::Effort;
use crate::method::costs::floats::Costs;
use crate::method::interface::{Ask, LARGE_BATCH};

/// A walk may visit this many times as many rows as the mean walk, and as its k. Next to no query
/// like the sample needs more.
const TAIL: f64 = 12.0;

/// It may also visit as many as a scan would pay for, within these bounds. At the upper one, even
/// noise has found about nine in ten of its answers.
const ENOUGH: [f64; 2] = [256.0, 768.0];

/// The walk of a lone query is given up once it has cost this share of the scan.
const PATIENCE: f64 = 0.2;

/// The graph is used only if the mean walk is this many times shorter than one that is given up.
const HEADROOM: f64 = 6.0;

/// A filter that admits a share of the rows makes a walk longer by that share to this power.
const FILTER_POWER: f64 = -0.8;

/// The steps that a usual query takes.
pub(super) fn expected_steps(ask: &Ask, setting: Setting) -> f64 {
    setting.steps * ask.admitted.powf(FILTER_POWER)
}

#[derive(Clone, Copy)]
pub(super) struct Limits {
    costs: Costs,
    rows: usize,
    bits: usize,
}

impl Limits {
    pub(super) fn new(costs: Costs, rows: usize, bits: usize) -> Self {
        Self { costs, rows, bits }
    }

    /// The steps that cost as much as a scan of this share of the rows, in a batch of this size.
    fn scan(self, share: f64, batch: usize) -> f64 {
        let rows = (share * self.rows as f64) as usize;
        self.costs.scan(rows, batch.min(LARGE_BATCH)) / self.costs.step(self.bits)
    }

    /// The most steps on average with which a graph is of any use.
    pub(super) fn affordable(self) -> usize {
        (PATIENCE * self.scan(1.0, 1) / HEADROOM) as usize
    }

    fn enough(self, k: usize, batch: usize) -> f64 {
        let paid_for = self.scan(1.0, batch).clamp(ENOUGH[0], ENOUGH[1]);
        paid_for.max(TAIL * k as f64)
    }

    /// The least [`Effort::enough`] of any search for this many rows.
    pub(super) fn least_enough(self, k: usize) -> usize {
        self.enough(k, LARGE_BATCH) as usize
    }

    /// The effort for each query, unless too many would be given up.
    pub(super) fn effort(self, ask: &Ask, k: usize, setting: Setting) -> Option<Effort> {
        let enough = self.enough(k, ask.batch).max(TAIL * setting.steps);
        let lone = PATIENCE * self.scan(ask.admitted, 1);
        let budget = if ask.scan == f64::INFINITY {
            return Some(setting.effort(enough as usize, self.rows.max(2 * enough as usize)));
        } else if ask.filtered {
            // A filter may admit nothing near any query, so the whole batch may be given up.
            lone.min(self.scan(ask.admitted, ask.batch))
        } else {
            // One that is given up alone costs a whole scan, so the usual ones must all end.
            2.0 * enough / ask.admitted
        };
        let is_affordable = HEADROOM * expected_steps(ask, setting) <= budget.min(lone);
        is_affordable.then(|| setting.effort(enough as usize, budget as usize))
    }
}
