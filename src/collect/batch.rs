//! Answers a batch of queries a chunk at a time, on as many threads as the caller allows.

use std::ops::Range;

use super::{Collector, Matches, Scope, Target};
use crate::support::{Result, Scratch, work};

/// The most entries that the collectors of one chunk may need, beyond those of [`Chunks::least`]
/// queries.
const ENTRIES: usize = 1 << 18;

/// The most queries whose collectors take their room from the scratch pool, which keeps a few dozen
/// vectors of a type.
const MAX_POOLED: usize = 16;

/// While one answer is written, the ids of the one this much later are fetched.
const IDS_AHEAD: usize = 2;

/// The sizes of chunk that suit a way of searching.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Chunks {
    /// With fewer than this for each thread, a batch stays whole, and the search may split the
    /// rows.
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
    answer_in(None, scope, target, queries, chunks, search)
}

/// As [`answer`], in the memory of earlier answers.
pub(crate) fn answer_in<'a>(
    room: Option<Matches>,
    scope: &'a Scope<'a>,
    target: Target,
    queries: usize,
    chunks: Chunks,
    search: impl Fn(Range<usize>, &mut [Collector<'a>]) -> Result<()> + Sync,
) -> Result<Matches<u32>> {
    let each = match target {
        Target::Nearest(k) => k.min(scope.admitted),
        Target::Within(_) => 0,
    };
    let with_room =
        |room, queries: usize| Matches::with_room_in(room, queries, queries.saturating_mul(each));
    let answer = |range: Range<usize>, room| {
        let mut matches = with_room(room, range.len())?;
        let pooled = range.len() <= MAX_POOLED;
        let fresh = range.clone().map(|_| {
            if pooled {
                Collector::pooled(scope, target)
            } else {
                Collector::new(scope, target)
            }
        });
        let mut collectors: Scratch<Collector<'a>, Collector<'static>> = fresh.collect();
        if !range.is_empty() {
            search(range, &mut collectors)?;
        }
        let mut left = collectors.drain(..);
        while let Some(collector) = left.next() {
            if let Some(later) = left.as_slice().get(IDS_AHEAD) {
                later.prefetch_ids();
            }
            collector.finish(&mut matches)?;
        }
        Ok(matches)
    };
    let most = chunks.most.min(ENTRIES / each.max(1)).max(1);
    let threads = (queries / chunks.least.clamp(1, most)).clamp(1, work::threads());
    let count = queries.div_ceil(most).next_multiple_of(threads);
    if count <= 1 {
        return answer(0..queries, room);
    }
    let size = queries.div_ceil(count);
    let mut matches = with_room(room, queries)?;
    for wave in (0..queries).step_by(4 * threads * size) {
        let starts = (wave..queries).step_by(size).take(4 * threads);
        let parts = work::map(starts, |start| {
            answer(start..queries.min(start + size), None)
        })?;
        parts
            .into_iter()
            .try_for_each(|part| matches.append(part))?;
    }
    Ok(matches)
}
