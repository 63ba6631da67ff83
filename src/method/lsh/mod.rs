//! Classic LSH: L tables, each keyed by k draws of a hash family. A query measures the rows that
//! share a bucket with it, and no others, so every segment must have the tables.
//!
//! A row is hashed once. Merges move it, with its stored keys, a logarithmic number of times.

mod buckets;
mod build;
mod walk;

use std::sync::Arc;

use hashbrown::HashSet;

pub(crate) use self::buckets::Buckets;
use self::walk::Prober;
pub(crate) use self::walk::{Source, walk};
use super::hash_tables::HashTables;
use super::interface::{Ask, Built, Declined, Hashing, Merged, Method, Recipe};
use super::route::LshBatch;
use crate::collect::{Chunks, Collector};
use crate::hash::families::Keyer;
use crate::rows::Packed;
use crate::space::{Lsh, Ruler, score};
use crate::store::{Reader, Writer};
use crate::support::{Result, Tier, memory, work};

/// Its version covers the layout of [`Buckets`], and the keys of [`Keyer`].
pub(super) const RECIPE: Recipe<Lsh> = Recipe {
    name: "buckets",
    version: 1,
    serves: |_| false,
    for_both_goals: false,
    reorders: false,
    best_gain: f64::INFINITY,
    design: |_, _, _| Ok(None),
    read: |space, reader, rows| {
        Ok(Arc::new(Buckets::read(
            reader,
            rows.len(),
            space.keyer.tables(),
        )?))
    },
};

/// The tables of no rows.
pub(super) fn empty() -> Arc<dyn Method<Lsh>> {
    Arc::new(Buckets::default())
}

/// The keys of a chunk take at most 4 MB.
pub(crate) fn chunks(keyer: &Keyer) -> Chunks {
    Chunks {
        least: 8,
        most: keyer
            .law()
            .block_rows()
            .min((1_usize << 20).div_ceil(keyer.tables())),
    }
}

/// Offers each query's collector every row of the source that shares a bucket with it, once.
fn collect(
    space: &Lsh,
    tier: Tier,
    source: Source<'_>,
    rows: &Packed,
    batch: &mut LshBatch,
    collectors: &mut [Collector<'_>],
) -> Result<Declined> {
    let Lsh { keyer, .. } = space;
    let law = keyer.law();
    let queries = law.stored(&batch.queries);
    if batch.keys.is_empty() {
        keyer.keys(tier, queries, 0..keyer.tables(), &mut batch.keys)?;
    }
    let mut prober = Prober::default();
    let mut ruler = Ruler::default();
    let mut seen = HashSet::new();
    let mut fresh = Vec::new();
    for (query, (collector, keys)) in collectors
        .iter_mut()
        .zip(batch.keys.chunks(keyer.tables()))
        .enumerate()
    {
        seen.clear();
        prober.probe(source, collector.mask(), 0, keys, |candidates| {
            fresh.clear();
            fresh.extend(candidates.iter().filter(|&&row| seen.insert(row)));
            let distances = ruler.measure(tier, law, queries.row(law, query), rows, &fresh);
            for (&distance, &row) in distances.iter().zip(&fresh) {
                collector.offer(score::key(distance), row);
            }
            seen.len() < rows.len()
        })?;
    }
    Ok(Declined::new())
}

impl Method<Lsh> for Buckets {
    fn name(&self) -> &'static str {
        RECIPE.name
    }

    /// There is no other way to weigh it against.
    fn cost(&self, _: &Lsh, _: &Ask) -> f64 {
        0.0
    }

    fn search(
        &self,
        space: &Lsh,
        ask: &Ask,
        rows: &Packed,
        batch: &mut LshBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined> {
        collect(
            space,
            ask.tier,
            Source::Sealed(self.view()),
            rows,
            batch,
            collectors,
        )
    }

    fn memory(&self) -> u64 {
        self.size() as u64
    }

    fn follow(
        &self,
        space: &Lsh,
        tier: Tier,
        merged: &Merged<'_, Lsh>,
    ) -> Result<Option<Built<Lsh>>> {
        Ok(Some(Built::new(
            Self::of_merged(space, tier, merged)?,
            None,
        )))
    }

    fn hashing(&self) -> Option<&dyn Hashing<Lsh>> {
        Some(self)
    }

    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        self.write_sections(writer)
    }

    fn read_follower(
        &self,
        space: &Lsh,
        reader: &Reader<'_>,
        rows: &Packed,
    ) -> Result<Option<Arc<dyn Method<Lsh>>>> {
        (RECIPE.read)(space, reader, rows).map(Some)
    }
}

impl Hashing<Lsh> for Buckets {
    fn tables(&self, space: &Lsh) -> usize {
        space.keyer.tables()
    }

    fn keys(&self, space: &Lsh, tier: Tier, rows: &Packed) -> Result<Vec<u32>> {
        let Lsh { keyer, .. } = space;
        let law = keyer.law();
        let mut keys = memory::zeroed(rows.len() * keyer.tables(), "the keys")?;
        let at_once = law.block_rows();
        work::for_each(
            keys.chunks_mut(at_once * keyer.tables()).enumerate(),
            |(number, keys)| {
                let first = number * at_once;
                let block = law
                    .stored(rows)
                    .slice(law, first..rows.len().min(first + at_once));
                let mut own = Vec::new();
                keyer.keys(tier, block, 0..keyer.tables(), &mut own)?;
                keys.copy_from_slice(&own);
                Ok(())
            },
        )?;
        Ok(keys)
    }

    fn buffer_cost(&self, _: &Lsh, _: &Ask, _: usize) -> f64 {
        0.0
    }

    fn search_buffer(
        &self,
        space: &Lsh,
        ask: &Ask,
        (rows, tables): (&Packed, &HashTables),
        batch: &mut LshBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined> {
        collect(
            space,
            ask.tier,
            Source::Buffer(tables),
            rows,
            batch,
            collectors,
        )
    }
}
