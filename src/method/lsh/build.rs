//! Fills the tables of a segment: by hashing new rows, or from the keys that merged rows had.

use std::ops::Range;

use super::buckets::Buckets;
use super::walk::Source;
use crate::hash::families::{Block, Keyer};
use crate::method::interface::Merged;
use crate::space::Lsh;
use crate::support::{Result, Tier, memory, work};

/// How many tables are hashed together.
const GROUP: usize = 16;

/// Work of fewer multiplications than this is not worth waking a thread for.
const SMALL: usize = 1 << 20;

/// What sorting a row into a table costs, in multiplications.
const SORTING: usize = 64;

/// How many tables to give each task, if one table costs this many multiplications.
fn tables_a_task(keyer: &Keyer, cost: usize) -> usize {
    let shared_out = keyer.tables().div_ceil(work::threads());
    (SMALL / cost.max(1))
        .max(GROUP.min(shared_out))
        .min(keyer.tables())
}

impl Buckets {
    /// The tables of rows that have not been hashed yet. There must be some.
    pub(crate) fn of_rows(keyer: &Keyer, tier: Tier, rows: Block<'_>) -> Result<Self> {
        let law = keyer.law();
        let len = rows.len(law);
        let cost = len.saturating_mul(keyer.cost().saturating_add(SORTING));
        let hash = |tables: Range<usize>, out: &mut [u32]| {
            let mut keys = Vec::new();
            for first in (0..len).step_by(law.block_rows()) {
                work::check()?;
                let part = first..len.min(first + law.block_rows());
                keyer.keys(
                    tier,
                    rows.slice(law, part.clone()),
                    tables.clone(),
                    &mut keys,
                )?;
                for (table, out) in out.chunks_mut(len).enumerate() {
                    let own = keys[table..].iter().step_by(tables.len());
                    out[part.clone()]
                        .iter_mut()
                        .zip(own)
                        .for_each(|(out, &key)| *out = key);
                }
            }
            Ok(())
        };
        Self::build(len, keyer.tables(), tables_a_task(keyer, cost), hash)
    }

    /// The tables of merged rows, from the keys in their sources if those have any.
    pub(super) fn of_merged(space: &Lsh, tier: Tier, merged: &Merged<'_, Lsh>) -> Result<Self> {
        let Lsh { keyer, .. } = space;
        let filled = merged
            .sources
            .iter()
            .filter(|segment| !segment.rows.is_empty());
        let sources = filled.map(|segment| Some((Source::of(segment)?, segment.rows.len())));
        let Some(sources) = sources.collect::<Option<Vec<_>>>() else {
            return Self::of_rows(keyer, tier, keyer.law().stored(merged.rows.values()));
        };
        let total = sources.iter().map(|(_, len)| len).sum();
        let len = merged.rows.len();
        let copy = |tables: Range<usize>, out: &mut [u32]| {
            let mut keys: Vec<u32> = memory::zeroed(total, "the tables")?;
            for (table, out) in tables.zip(out.chunks_mut(len)) {
                let mut rest = &mut keys[..];
                for &(source, rows) in &sources {
                    source.copy_keys(table, rest.split_off_mut(..rows).unwrap_or_default());
                }
                match merged.origins {
                    Some(origins) => out
                        .iter_mut()
                        .zip(origins)
                        .for_each(|(out, &row)| *out = keys[row as usize]),
                    None => out.copy_from_slice(&keys),
                }
            }
            Ok(())
        };
        Self::build(
            len,
            keyer.tables(),
            tables_a_task(keyer, SORTING * len),
            copy,
        )
    }
}
