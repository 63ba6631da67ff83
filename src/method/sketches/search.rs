//! The state of one query's search through cells, and what the queries of a call share.

use super::caution::Caution;
use super::cells::{MAX_ESTIMATE, NO_ROW};
use super::effort::Effort;
use crate::collect::{Collector, Target};
use crate::kernel::estimate::ROWS;
use crate::method::costs::floats::Work;
use crate::method::scan::frame::Gauge;
use crate::rows::Mask;
use crate::space::score;
use crate::support::{Result, memory};

/// A search that starts again has a horizon. It still goes in waves, to give up early if it must.
const RESTART_WAVE: usize = 128;

/// What the queries of one call share.
#[derive(Clone, Copy)]
pub(super) struct ProbeParams<'a> {
    pub(super) target: Target,
    pub(super) effort: Effort,
    /// For queries that turn out to be unlike the sample, if the effort rests on one.
    pub(super) caution: Option<Caution>,
    /// Whether these are the rows that were calibrated, and not a later segment's.
    pub(super) is_base: bool,
    /// How many cells to visit before the first horizon is measured.
    pub(super) first: usize,
    pub(super) mask: Mask<'a>,
    /// What a scan would cost each query instead, in nanoseconds.
    pub(super) scan: f64,
}

impl ProbeParams<'_> {
    /// The most rows in an answer.
    pub(super) fn k(&self) -> usize {
        match self.target {
            Target::Nearest(k) => k,
            Target::Within(_) => usize::MAX,
        }
    }

    pub(super) fn seeks_nearest(&self) -> bool {
        matches!(self.target, Target::Nearest(_))
    }

    /// The caution, if a query's answers here are evidence of whether it needs it.
    pub(super) fn review(&self) -> Option<Caution> {
        self.caution
            .filter(|_| self.is_base && self.seeks_nearest())
    }
}

/// What became of a query.
#[derive(Clone, Copy, Default)]
pub(super) struct Report {
    pub(super) work: Work,
    /// If so, the collector holds only part of an answer.
    pub(super) abandoned: bool,
}

/// Rows that may be worth measuring. An estimate is made infinite once its row is dealt with.
#[derive(Default)]
pub(super) struct Shortlist {
    pub(super) estimates: Vec<f32>,
    pub(super) rows: Vec<u32>,
}

impl Shortlist {
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    pub(super) fn clear(&mut self) {
        self.estimates.clear();
        self.rows.clear();
    }

    /// Makes room for this many more rows, and for the padding.
    #[inline]
    pub(super) fn reserve(&mut self, more: usize) -> Result<()> {
        memory::reserve(&mut self.estimates, more + ROWS, "the candidates")?;
        memory::reserve(&mut self.rows, more + ROWS, "the candidates")
    }

    /// Fills the list up to what a picker takes.
    pub(super) fn pad(&mut self) {
        let padded = self.len().next_multiple_of(ROWS);
        self.estimates.resize(padded, f32::INFINITY);
        self.rows.resize(padded, NO_ROW);
    }
}

/// The search of one query.
pub(super) struct Search<'s, 'c> {
    /// The query's place in its batch.
    pub(super) at: usize,
    pub(super) collector: &'s mut Collector<'c>,
    /// Rows that must not be offered, ascending: those held out of a trial, or offered before.
    pub(super) skipped: Vec<u32>,
    pub(super) effort: Effort,
    pub(super) gauge: Gauge,
    /// The collector's limit, by the gauge.
    pub(super) horizon: f32,
    /// How many cells the next wave may visit; 0 once the last has been planned.
    pub(super) wave: usize,
    /// How many cells have been planned.
    pub(super) planned: usize,
    /// The sketches that were scanned before it started again.
    pub(super) earlier: f64,
    pub(super) shortlist: Shortlist,
    /// Whether the shortlist may have rows of use beyond those last chosen.
    pub(super) more: bool,
    /// The keys of the masked rows that were within the horizon when they were measured.
    pub(super) masked: Vec<u32>,
    /// The nanoseconds that it may cost before a scan is the better way.
    pub(super) budget: f64,
    /// How many rows it may measure in all, with what its cells have left of the budget.
    pub(super) allowance: f64,
    pub(super) report: Report,
}

impl Search<'_, '_> {
    /// The least estimate that is of no use.
    #[inline]
    pub(super) fn limit(&self) -> f32 {
        (self.horizon * self.effort.share + f32::MIN_POSITIVE).min(MAX_ESTIMATE)
    }

    /// Whether any row at all could still be of use.
    #[inline]
    pub(super) fn is_blind(&self) -> bool {
        self.horizon == f32::INFINITY
    }

    /// Whether it has cells left to visit.
    pub(super) fn goes_on(&self) -> bool {
        self.wave > 0 && !self.report.abandoned
    }

    #[inline]
    pub(super) fn update_horizon(&mut self) {
        self.horizon = self.gauge.of(score::horizon(self.collector.limit()));
    }

    /// Gives up, if it cannot afford to measure this many more rows.
    #[inline]
    pub(super) fn give_up_unless_it_affords(&mut self, rows: usize) {
        self.report.abandoned |= self.report.work.vectors + rows as f64 > self.allowance;
    }

    /// Gives up, if it cannot afford this many times the listed rows that could be of use.
    pub(super) fn give_up_unless_it_affords_listed(&mut self, times: f64) {
        let left = self.allowance - self.report.work.vectors;
        if times * self.shortlist.len() as f64 <= left {
            return;
        }
        // With no horizon yet, every row is listed, and few will be measured.
        let limit = if self.is_blind() {
            f32::MIN
        } else {
            self.limit()
        };
        let useful = self.shortlist.estimates.iter().filter(|&&own| own < limit);
        self.report.abandoned |= times * useful.count() as f64 > left;
    }

    /// How many removed rows would have been among its answers.
    pub(super) fn lost(&self) -> usize {
        let limit = self.collector.limit();
        self.masked.iter().filter(|&&key| key < limit).count()
    }

    /// Makes it go through the cells again with another effort. It keeps the rows that it has.
    pub(super) fn restart(&mut self, effort: Effort) {
        let held = self.collector.rows().map(|(_, row)| row);
        self.skipped.extend(held);
        self.skipped.sort_unstable();
        self.masked.clear();
        self.effort = effort;
        self.planned = 0;
        self.earlier = self.report.work.sketches;
        self.wave = RESTART_WAVE;
        self.update_horizon();
    }
}
