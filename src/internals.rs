//! Hooks for this repository's benchmarks, fuzz targets and Python package. Not covered by any promise.

use crate::join;
pub use crate::join::partition;
use crate::kernel::keys::Sampler;
use crate::search::scan::{CHUNKS, Scanner};
use crate::search::{Goal, Numbering, Scope, batch};
pub use crate::search::{Method, costs::Way};
pub use crate::store::{Call, Watch, watch};
use crate::{Clusters, Index, Matches, Pairs, Result, simd};

/// Makes `tune` build this method and searches use it, whatever it costs. It is not saved.
pub fn force(index: &mut Index, method: impl Into<Option<Method>>) {
    index.planner.forced = method.into();
}

/// The `k` nearest rows by one kernel, or with no `k` those within `radius`.
pub fn scan(
    index: &Index,
    way: Way,
    queries: &[u8],
    k: Option<usize>,
    radius: u32,
) -> Result<Matches> {
    let (tier, codes, goal) = (
        simd()?,
        &index.rows.codes,
        k.map_or(Goal::Within(radius), Goal::Nearest),
    );
    let queries = codes.width().rows(queries, "queries")?;
    batch::answer(
        &Scope::new(&index.rows.roster, None),
        goal,
        queries.len(),
        CHUNKS,
        |range, collectors| {
            let queries = codes
                .width()
                .queries(queries.part(range.start, range.len()).bytes());
            // Planes are chained as they would be for many rows.
            let mut scanner = Scanner::by(way, tier, &queries, codes.len().max(1 << 16));
            let mut runs = codes.runs(0..codes.len()).into_iter();
            runs.try_for_each(|(first, run)| scanner.offer(run, Numbering::From(first), collectors))
        },
    )
}

/// Each row's key of the sampled bits, of which the first is the lowest.
pub fn keys(codes: &[u8], bits: usize, positions: &[u32]) -> Result<Vec<u32>> {
    let rows = crate::rows::Width::new(bits)?.rows(codes, "codes")?;
    let (mut sampler, mut keys) = (Sampler::new(rows.stride()), Vec::with_capacity(rows.len()));
    sampler.push(
        positions
            .iter()
            .zip(0..u32::BITS)
            .map(|(&position, bit)| (position, 1 << bit)),
    );
    sampler.keys(simd()?, rows, |_, _, values| keys.extend(values));
    Ok(keys)
}

/// Pairs and clusters by a plan that the seed picks, with limits that a few rows reach.
pub fn join(index: &Index, radius: u32, seed: u64) -> Result<(Pairs, Clusters)> {
    Ok((
        index.pairs_by(radius, join::Method::Arbitrary(seed))?,
        index.clusters_by(radius, join::Method::Arbitrary(seed))?,
    ))
}

/// As `VectorIndex::tune`, but below recall 1 it builds cells for two rows or more, and every search
/// below recall 1 goes through them.
pub fn force_vector_cells(
    index: &mut crate::VectorIndex,
    options: &crate::TuneOptions<crate::Vectors<'_>>,
) -> Result<crate::Plan> {
    index.tune_as(options, true)
}

/// Makes room for `more` items, or fails as the engine does when `what` would not fit in memory.
pub fn reserve<T>(vec: &mut Vec<T>, more: usize, what: &str) -> Result<()> {
    crate::support::memory::reserve(vec, more, what)
}
