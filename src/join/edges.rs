//! What every join has in common: it reports edges, among some rows or between two sets of them.

use crate::support::Result;

/// Two rows and the distance between them.
#[derive(Clone, Copy)]
pub(crate) struct Edge<D = u32> {
    pub(crate) a: u32,
    pub(crate) b: u32,
    pub(crate) distance: D,
}

/// Takes pairs in batches, on any thread.
pub(crate) type Report<'a, D = u32> = &'a (dyn Fn(&[Edge<D>]) -> Result<()> + Sync);

/// Numbered rows and a radius: a graph whose edges are found when they are asked for.
///
/// Lists of rows ascend. The edges that are reported must not depend on the number of threads.
pub(crate) trait Graph: Sync {
    type Distance: Copy + Send + Sync;

    /// Reports each pair of these rows that is within the radius, once.
    fn among(&self, rows: &[u32], report: Report<'_, Self::Distance>) -> Result<()>;

    /// Reports each pair of an `a` from `left` and a `b` from `right` that is within the radius,
    /// once. No row is in both.
    fn between(
        &self,
        left: &[u32],
        right: &[u32],
        report: Report<'_, Self::Distance>,
    ) -> Result<()>;
}
