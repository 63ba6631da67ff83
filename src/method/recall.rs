//! Turns the recall measured on a sample into a floor that other queries like it will keep.

/// The floor is at least this many standard errors below a sample's mean.
const ERRORS: f64 = 3.6;

/// A caller's own test on this many queries errs too. The floor allows this many times both errors.
const TESTED: f64 = 1000.0;
const JOINT_ERRORS: f64 = 2.6;

/// The recalls of the sample's queries under one setting.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RecallSample {
    queries: f64,
    sum: f64,
    squares: f64,
}

impl RecallSample {
    /// Adds a query that found this share of its true answers.
    pub(crate) fn add(&mut self, share: f64) {
        self.queries += 1.0;
        self.sum += share;
        self.squares += share * share;
    }

    /// Records that a query that was added found the share `to`, not `from`.
    pub(crate) fn raise(&mut self, from: f64, to: f64) {
        self.sum += to - from;
        self.squares += to * to - from * from;
    }

    pub(crate) fn mean(&self) -> f64 {
        self.sum / self.queries.max(1.0)
    }

    /// The recall that may be promised. One imagined query that finds nothing keeps a small or
    /// lucky sample from promising too much.
    pub(crate) fn floor(&self) -> f64 {
        let queries = self.queries + 1.0;
        let mean = self.sum / queries;
        let variance = (self.squares / queries - mean * mean).max(0.0);
        let errors = ERRORS.max(JOINT_ERRORS * (1.0 + queries / TESTED).sqrt());
        (mean - errors * (variance / queries).sqrt()).max(0.0)
    }
}
