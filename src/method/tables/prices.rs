//! What a query's work in the tables costs. The figures were fitted on Zen 4, with
//! `cargo bench --bench tables`.

use super::layout::{Layout, Work};
use crate::method::costs::codes::Costs;

/// The most keys that one query may look up. It bounds a search's memory.
pub(super) const MAX_PROBES: f64 = 200_000.0;

/// Nanoseconds for each part of a query's [`Work`].
#[derive(Clone, Copy)]
pub(super) struct Prices {
    pub(super) query: f64,
    pub(super) probe: f64,
    pub(super) posting: f64,
    pub(super) candidate: f64,
}

impl Prices {
    pub(super) fn new(layout: &Layout, costs: Costs, rows: usize, queries: usize) -> Self {
        // How much of the tables lies beyond the second-level cache, and beyond the third.
        let beyond = |cache: f64| (1.0 - cache / layout.memory(rows) as f64).max(0.0);
        let near = beyond(2e6);
        let far = beyond(40e6);
        let taps = layout.taps() as f64;
        let queries = queries.max(1) as f64;
        Self {
            query: 20.0 + 8.0 * layout.tables() as f64 + taps * 0.04 + (300.0 + taps) / queries,
            probe: 11.0 + 5.0 * near + 14.0 * far + 6.0 / queries,
            posting: 0.15 + 0.15 * far,
            candidate: 8.0 + 4.0 * near + 10.0 * far + costs.gather(rows),
        }
    }

    /// Those of a follower of this many bytes, whose keys were made for the base.
    pub(super) fn following(self, bytes: u64) -> Self {
        let beyond_cache = (1.0 - 2e6 / bytes as f64).max(0.0);
        Self {
            query: 20.0,
            probe: 8.0 + 5.0 * beyond_cache,
            ..self
        }
    }

    /// A candidate among very many, most of which are answers that must be sorted to drop the
    /// repeats.
    pub(super) fn crowded(self) -> f64 {
        2.0 * self.candidate
    }

    pub(super) fn of(self, work: Work) -> f64 {
        if work.probes > MAX_PROBES {
            return f64::INFINITY;
        }
        self.query
            + self.probe * work.probes
            + self.posting * work.postings
            + self.candidate * work.candidates
    }
}
