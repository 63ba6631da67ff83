//! Distances that depend only on the ones in each of two codes, and on how many they share.

use crate::kernel::overlap::{Needed, Overlap};

/// A distance that never grows as two codes of given weights share more ones.
/// Bit planes can search by any such distance.
pub(crate) trait ByOverlap: Sync {
    /// The key of a row, for a query with this many ones.
    fn key(&self, query_weight: u32, overlap: Overlap) -> u32;

    /// What a row must share with the query, at least, for its key to be below `limit`.
    fn needed(&self, query_weight: u32, limit: u32) -> Needed;
}

/// The Hamming distance: the two weights, less twice the overlap.
pub(crate) struct Differing;

impl ByOverlap for Differing {
    #[inline]
    fn key(&self, query_weight: u32, overlap: Overlap) -> u32 {
        query_weight + overlap.weight - 2 * overlap.shared
    }

    #[inline]
    fn needed(&self, query_weight: u32, limit: u32) -> Needed {
        Needed {
            base: (f64::from(query_weight) - f64::from(limit) + 1.0) / 2.0,
            slope: 0.5,
        }
    }
}
