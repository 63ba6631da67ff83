//! The codes of an index with their roster, and a call to search them.

use super::Goal;
use crate::kernel::Run;
use crate::rows::{Filter, Packed, Roster};
use crate::support::{Result, Tier};

/// Codes and their roster, row for row.
#[derive(Clone)]
pub(crate) struct Rows {
    pub(crate) codes: Packed,
    pub(crate) roster: Roster,
}

impl Rows {
    /// A copy of the given live rows, in their order.
    pub(crate) fn select(&self, rows: &[u32]) -> Result<Self> {
        Ok(Self {
            codes: self.codes.select(rows)?,
            roster: self.roster.select(rows)?,
        })
    }
}

/// One checked call to search.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) tier: Tier,
    /// Their padding bits may be set.
    pub(crate) queries: Run<'a>,
    pub(crate) goal: Goal,
    pub(crate) recall: f64,
    pub(crate) filter: Option<&'a Filter>,
}
