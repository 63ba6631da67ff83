//! Hooks for this repository's benchmarks, fuzz targets and Ray package. Not covered by any promise.

use crate::join::Method;
pub use crate::join::partition;
use crate::{Clusters, Index, Pairs, Result};

/// Pairs and clusters by a plan that the seed picks, with limits that a few rows reach.
pub fn join(index: &Index, radius: u32, seed: u64) -> Result<(Pairs, Clusters)> {
    Ok((
        index.pairs_by(radius, Method::Arbitrary(seed))?,
        index.clusters_by(radius, Method::Arbitrary(seed))?,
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
