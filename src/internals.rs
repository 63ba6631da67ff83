//! Hooks for this repository's benchmarks, fuzz targets and Python package. Not covered by any
//! promise.

pub use arc_swap::ArcSwap;

mod padded;

use crate::collect::{Numbering, Scope, Target, batch};
pub use crate::engine::Attachment;
use crate::index::Wraps;
use crate::join;
pub use crate::join::partition;
use crate::kernel::FAR;
use crate::kernel::keys::Sampler;
use crate::method::costs::codes::Costs;
pub use crate::method::costs::codes::{Rates, Way};
use crate::method::scan::codes::{CHUNKS, Scanner};
use crate::rows::Mask;
pub use crate::store::{Call, Watch, watch};
pub use crate::support::with_last_check;
use crate::{AnyIndex, Clusters, Index, Matches, Pairs, Result, simd};

/// A way of searching, for tests and benchmarks to insist on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// Measure every row.
    Scan,
    /// Look up pigeonhole keys. They serve a radius only.
    Tables,
    /// Visit learned cells.
    Cells,
    /// Read stored bit planes.
    Planes,
    /// Walk a graph. It serves the nearest real vectors only.
    Graph,
}

/// Makes `tune` build this method and searches use it, whatever it costs. It is not saved.
pub fn force(index: &mut impl AnyIndex, method: impl Into<Option<Method>>) {
    index.engine_mut().settings().forced = method.into().map(|method| match method {
        Method::Scan => "scan",
        Method::Tables => "tables",
        Method::Cells => "cells",
        Method::Planes => "planes",
        Method::Graph => "graph",
    });
}

/// Seals the write buffer at this many rows, or sooner. It is not saved.
pub fn limit_buffer(index: &mut impl AnyIndex, rows: usize) {
    index.engine_mut().settings().buffer_limit = rows;
}

/// For each segment, oldest first: its stored rows, and the names of what was built for it.
pub fn segments(index: &impl AnyIndex) -> Vec<(usize, Vec<&'static str>)> {
    let each = index.engine().segments().map(|segment| {
        let methods = segment.methods.iter().map(|method| method.name());
        let buffer = segment.hash_tables.as_ref().map(|_| "hash tables");
        (segment.rows.len(), methods.chain(buffer).collect())
    });
    each.collect()
}

/// The `k` nearest rows by one kernel, or with no `k` those within `radius`.
pub fn scan(
    index: &Index,
    way: Way,
    queries: &[u8],
    k: Option<usize>,
    radius: u32,
) -> Result<Matches> {
    let tier = simd()?;
    let target = k.map_or(Target::Within(radius), Target::Nearest);
    let all = index.engine().in_one_piece()?;
    let codes = all.rows.values();
    let scope = Scope::new(
        [(&*all.rows, Mask::new(&all.tombstones, &[]))].into_iter(),
        all.live(),
        FAR,
    );
    let queries = codes.width().rows(queries, "queries")?;
    batch::answer(
        &scope,
        target,
        queries.len(),
        CHUNKS,
        |range, collectors| {
            let queries = codes
                .width()
                .queries(queries.part(range.start, range.len()).bytes());
            // Planes are chained as they would be for many rows.
            let mut scanner = Scanner::by(way, tier, &queries, codes.len().max(1 << 16));
            scanner.offer(codes.run(), Numbering::From(0), collectors)
        },
    )
}

/// The nanoseconds that the model gives each query of such a [`scan`], at these rates.
pub fn scan_cost(index: &Index, way: Way, batch: usize, rates: Rates) -> f64 {
    let ways = Costs::at(rates, index.bits().div_ceil(8)).ways(index.len(), batch);
    let own = ways.into_iter().find(|&(each, _)| each == way);
    own.map_or(f64::INFINITY, |(_, cost)| cost)
}

/// Each row's key of the sampled bits, of which the first is the lowest.
pub fn keys(codes: &[u8], bits: usize, positions: &[u32]) -> Result<Vec<u32>> {
    let rows = crate::rows::Width::new(bits)?.rows(codes, "codes")?;
    let mut sampler = Sampler::new(rows.stride());
    let mut keys = Vec::with_capacity(rows.len());
    sampler.push(
        positions
            .iter()
            .zip(0..u32::BITS)
            .map(|(&position, bit)| (position, 1 << bit)),
    );
    sampler.keys(simd()?, rows, |_, _, values| keys.extend(values));
    Ok(keys)
}

/// One of the write buffer's tables, given a key for each row, one row at a time. The function that
/// is returned looks keys up, and adds up the rows that they have.
pub fn hashed_table(keys: &[u32]) -> impl Fn(&[u32]) -> u64 + use<> {
    let mut table = crate::method::HashTables::new(1).expect("a table fits");
    for &key in keys {
        table.extend(&[key]).expect("a row fits");
    }
    move |probes| {
        probes
            .iter()
            .flat_map(|&key| table.postings(0, key))
            .map(u64::from)
            .sum()
    }
}

/// As [`hashed_table`], in the flat form of a sealed segment, for keys of this many bits.
pub fn flat_table(keys: &[u32], bits: u32) -> impl Fn(&[u32]) -> u64 + use<> {
    let table = crate::rows::FlatTable::build(keys, bits).expect("a table fits");
    move |probes| {
        let view = table.view();
        probes
            .iter()
            .flat_map(|&key| view.get(key))
            .map(|&row| u64::from(row))
            .sum()
    }
}

/// Pairs and clusters by a plan that the seed picks, with limits that a few rows reach.
pub fn join(index: &Index, radius: u32, seed: u64) -> Result<(Pairs, Clusters)> {
    let near = join::Near {
        method: join::Method::Arbitrary(seed),
        ..join::Near::new(radius, 1.0)
    };
    let engine = index.engine();
    Ok((engine.pairs(near, None)?, engine.clusters(near)?))
}

/// As `VectorIndex::tune`, but below recall 1 it builds cells for two rows or more, and every
/// search below recall 1 goes through them.
pub fn force_vector_cells(
    index: &mut crate::VectorIndex,
    options: &crate::TuneOptions<crate::Vectors<'_>>,
) -> Result<crate::Plan> {
    force(index, Method::Cells);
    if index.store() != crate::Store::Float32 {
        crate::index::Wraps::engine_mut(index).settings().forced = Some("compact");
    }
    index.tune(options)
}

/// Makes room for `more` items, or fails as the engine does when `what` would not fit in memory.
pub fn reserve<T>(vec: &mut Vec<T>, more: usize, what: &str) -> Result<()> {
    crate::support::memory::reserve(vec, more, what)
}

/// Opens a file of any kind. `Shared::attached` then ties an index to it.
pub fn open(
    path: &std::path::Path,
    options: &crate::OpenOptions,
) -> Result<(crate::Saved, Attachment)> {
    let (container, file) = options.open(path)?;
    Ok((crate::Saved::read(&container)?, file))
}

/// Whether a writer's log has grown long enough for its file to be rewritten.
pub fn rewrite_due(index: &crate::Shared<Index>) -> bool {
    index.handle().snapshot().rewrite_due()
}

/// Notes what the columns that the index's rows were read from are called.
pub fn name_columns<I: crate::AnyIndex>(
    index: &crate::Shared<I>,
    names: Vec<String>,
) -> Result<()> {
    index
        .handle()
        .name_columns(crate::rows::ColumnNames(names.into()))
}

/// For each of the index's columns, its place among those with these names, and a note for the
/// user.
#[cfg(feature = "input")]
pub fn column_order<I: crate::AnyIndex>(
    index: &I,
    names: &[String],
) -> Result<(Vec<usize>, Option<String>)> {
    crate::input::column_order(names, &index.engine().notes.columns.0)
}
