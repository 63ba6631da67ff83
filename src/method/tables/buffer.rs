//! The same keys in the write buffer's hash tables.

use super::layout::Reach;
use super::prices::MAX_PROBES;
use super::structure::Tables;
use crate::collect::{Collector, Target};
use crate::kernel::gather;
use crate::method::hash_tables::HashTables;
use crate::method::interface::{Ask, Declined, Hashing};
use crate::method::route::CodeBatch;
use crate::rows::Packed;
use crate::space::Hamming;
use crate::support::{Result, Scratch, Tier, memory, work};

/// The nanoseconds for a probe of a map that is in the cache, and for a posting that it offers:
/// a mispredicted branch, and a row to measure. They were fitted on Zen 5.
const PROBE: f64 = 4.0;
const POSTING: f64 = 30.0;

/// The bytes of maps that stay in the second-level cache while the base's tables stream through it,
/// and what a probe of the rest adds. Unlike the base's probes, these are not prefetched.
const CACHED_BYTES: f64 = 5e5;
const UNCACHED_PROBE: f64 = 25.0;

/// The buffer is always searched exactly.
fn exact_reach(ask: &Ask) -> Option<Reach> {
    let Target::Within(radius) = ask.target else {
        return None;
    };
    Some(Reach {
        radius,
        probed: radius,
    })
}

impl Hashing<Hamming> for Tables {
    fn tables(&self, _: &Hamming) -> usize {
        self.layout.tables()
    }

    fn keys(&self, _: &Hamming, tier: Tier, rows: &Packed) -> Result<Vec<u32>> {
        let tables = self.layout.tables();
        let mut keys = memory::zeroed(rows.len() * tables, "the keys")?;
        self.sampler
            .keys(tier, rows.run(), |number, first, values| {
                // The odd ones are signatures, which the buffer does without.
                if number % 2 == 0 {
                    let places = keys[first * tables + number / 2..]
                        .iter_mut()
                        .step_by(tables);
                    places
                        .zip(values)
                        .for_each(|(place, &value)| *place = value);
                }
            });
        Ok(keys)
    }

    fn buffer_cost(&self, _: &Hamming, ask: &Ask, rows: usize) -> f64 {
        let probes = exact_reach(ask).map_or(f64::INFINITY, |reach| self.layout.probes(reach));
        if probes > MAX_PROBES {
            return f64::INFINITY;
        }
        // The keys are made already if the base was searched by them.
        let keys = if ask.led {
            0.0
        } else {
            self.prices(ask.tier, ask.batch).query
        };
        let typical = self.typical_of(rows);
        let postings = typical.postings * probes / typical.probes.max(1.0);
        let bytes = rows * self.layout.tables() * HashTables::BYTES_A_POSTING;
        let uncached = (1.0 - CACHED_BYTES / bytes as f64).max(0.0);
        keys + (PROBE + UNCACHED_PROBE * uncached) * probes + POSTING * postings
    }

    fn search_buffer(
        &self,
        _: &Hamming,
        ask: &Ask,
        (codes, tables): (&Packed, &HashTables),
        batch: &mut CodeBatch,
        collectors: &mut [Collector<'_>],
    ) -> Result<Declined> {
        let Some(reach) = exact_reach(ask) else {
            return Ok((0..collectors.len()).collect());
        };
        let (queries, keys, flips) = self.route(ask.tier, batch, reach);
        let most_postings = (ask.scan / POSTING) as usize;
        let mut declined = Declined::new();
        let mut rows = Scratch::<u32>::new();
        let mut distances = Scratch::<u32>::new();
        for (query, keys) in keys.chunks_exact(self.layout.tables()).enumerate() {
            if query % 64 == 63 {
                work::check()?;
            }
            rows.clear();
            for flip in flips {
                let table = usize::from(flip.table);
                let [key, _] = keys[table];
                tables
                    .postings(table, key ^ flip.xor)
                    .for_each(|row| rows.push(row));
                if rows.len() > most_postings {
                    break;
                }
            }
            if rows.len() > most_postings {
                declined.push(query);
            } else if !rows.is_empty() {
                // A row comes once from each table in which it is near.
                rows.sort_unstable();
                rows.dedup();
                gather::distances(
                    ask.tier,
                    codes.bytes(),
                    queries.get(query).bytes(),
                    &rows,
                    &mut distances,
                );
                for (&row, &distance) in rows.iter().zip(&*distances) {
                    collectors[query].offer(distance, row);
                }
            }
        }
        Ok(declined)
    }
}
