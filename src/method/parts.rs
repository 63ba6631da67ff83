//! Splits one search among threads, by rows.

use std::ops::Range;

use crate::collect::Collector;
use crate::support::{Result, work};

/// Work of fewer nanoseconds is not worth waking another thread for.
const WORTH_A_THREAD: f64 = 100_000.0;

/// Has `search` fill the collectors from `range`, in parts on several threads if it costs enough.
pub(super) fn in_parts<'a>(
    range: Range<usize>,
    cost: f64,
    collectors: &mut [Collector<'a>],
    search: impl Fn(Range<usize>, &mut [Collector<'a>]) -> Result<()> + Sync,
) -> Result<()> {
    let parts = if cost < 2.0 * WORTH_A_THREAD {
        1
    } else {
        work::threads().min((cost / WORTH_A_THREAD) as usize)
    };
    if range.is_empty() || parts == 1 {
        return if range.is_empty() {
            Ok(())
        } else {
            search(range, collectors)
        };
    }
    let size = range.len().div_ceil(parts);
    let shared = &*collectors;
    let branches = work::map(range.clone().step_by(size), |start| {
        let mut branches: Vec<_> = shared.iter().map(Collector::branch).collect();
        search(start..range.end.min(start + size), &mut branches).map(|()| branches)
    })?;
    for branches in branches {
        collectors
            .iter_mut()
            .zip(branches)
            .for_each(|(collector, branch)| collector.merge(branch));
    }
    Ok(())
}
