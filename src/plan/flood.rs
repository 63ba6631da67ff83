//! Refuses at once a radius so wide that the result is far too large. One that is only a little too
//! large is refused when it gets there.

use crate::method::{Searchable, Segment};
use crate::rows::Selection;
use crate::space::Input;
use crate::support::{Result, Tier, memory, random};

/// A search of fewer pairs ends about as soon as the estimate would.
const LEAST_PAIRS: f64 = 1e8;

/// The pairs that are sampled: a few to see whether any is within the radius, and then more.
const FIRST_TRIALS: usize = 64;
const TRIALS: usize = 4096;

/// An id and a distance.
const BYTES_A_MATCH: f64 = 12.0;

/// Estimates the matches in one segment from a sample of pairs, and fails if they cannot fit.
pub(super) fn refuse<S: Searchable>(
    space: &S,
    tier: Tier,
    (segment, selection): (&Segment<S>, Option<&Selection>),
    queries: S::Input<'_>,
    radius: u32,
) -> Result<()> {
    let count = selection.map_or(segment.rows.len(), Selection::len);
    let pairs = queries.count() as f64 * count as f64;
    if pairs < LEAST_PAIRS {
        return Ok(());
    }
    let listed = selection.map(Selection::listed).transpose()?;
    let mut generator = random::seeded(0);
    let mut is_match = || {
        let query = random::below(&mut generator, queries.count());
        let place = random::below(&mut generator, count);
        let row = listed.map_or(place as u32, |listed| listed[place]);
        let key = space.key_between(
            tier,
            queries.rows(query..query + 1),
            segment.rows.values().row(row as usize),
        );
        key.is_some_and(|key| key <= radius) && !segment.tombstones.contains(row)
    };
    if !(0..FIRST_TRIALS).any(|_| is_match()) {
        return Ok(());
    }
    let found = (0..TRIALS).filter(|_| is_match()).count() as f64;
    // Four standard errors below the count, so that a result that fits is not refused.
    let share = (found - 4.0 * found.sqrt()).max(0.0) / TRIALS as f64;
    memory::ensure((BYTES_A_MATCH * pairs * share) as u128, "the result")
}
