//! Answers a batch of queries a chunk at a time, on as many threads as the caller allows.

use std::ops::Range;

use super::{Collector, Matches, Scope, Target};
use crate::support::{Result, work};

/// The most entries that the collectors of one chunk may need, beyond those of [`Chunks::least`] queries.
const ENTRIES: usize = 1 << 18;

/// The sizes of chunk that suit a way of searching.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chunks {
    /// With fewer than this for each thread, a batch stays whole, and the search may split the rows.
    pub(crate) least: usize,
    pub(crate) most: usize,
}

/// Calls `search` with the numbers of some queries and a fresh collector for each.
///
/// A result of k rows a query that cannot fit in memory is refused before any search.
pub(crate) fn answer<'a>(
    scope: &'a Scope<'a>,
    target: Target,
    queries: usize,
    chunks: Chunks,
    search: impl Fn(Range<usize>, &mut [Collector<'a>]) -> Result<()> + Sync,
) -> Result<Matches<u32>> {
    let each = if let Target::Nearest(k) = target {
        k.min(scope.admitted)
    } else {
        0
    };
    let answer = |range: Range<usize>| {
        let mut matches = Matches::with_room(range.len(), range.len().saturating_mul(each))?;
        let mut collectors: Vec<_> = range
            .clone()
            .map(|_| Collector::new(scope, target))
            .collect();
        if !range.is_empty() {
            search(range, &mut collectors)?;
        }
        collectors
            .into_iter()
            .try_for_each(|collector| collector.finish(&mut matches))
            .map(|()| matches)
    };
    let most = chunks.most.min(ENTRIES / each.max(1)).max(1);
    let threads = (queries / chunks.least.clamp(1, most)).clamp(1, work::threads());
    let count = queries.div_ceil(most).next_multiple_of(threads);
    if count <= 1 {
        return answer(0..queries);
    }
    let size = queries.div_ceil(count);
    let mut matches = Matches::with_room(queries, queries.saturating_mul(each))?;
    for wave in (0..queries).step_by(4 * threads * size) {
        let starts = (wave..queries).step_by(size).take(4 * threads);
        let parts = work::map(starts, |start| answer(start..queries.min(start + size)))?;
        parts
            .into_iter()
            .try_for_each(|part| matches.append(part))?;
    }
    Ok(matches)
}
