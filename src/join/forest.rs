//! Connected components that many threads build at once: a union-find without locks.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crate::support::{Result, memory};

/// Each row points to a lower row of its component, or to itself if it is the lowest.
///
/// Any value that a cell has ever held is a row of the same component, so stale reads do no harm.
pub(crate) struct Forest(Vec<AtomicU32>);

impl Forest {
    pub(crate) fn new(rows: usize) -> Result<Self> {
        let mut parents = Vec::new();
        memory::reserve(&mut parents, rows, "the clusters")?;
        parents.extend((0..rows).map(|row| AtomicU32::new(row as u32)));
        Ok(Self(parents))
    }

    /// The lowest row of this row's component so far.
    #[inline]
    pub(crate) fn root(&self, mut row: u32) -> u32 {
        loop {
            let parent = self.0[row as usize].load(Relaxed);
            let grandparent = self.0[parent as usize].load(Relaxed);
            if parent == grandparent {
                return parent;
            }
            self.0[row as usize].store(grandparent, Relaxed);
            row = grandparent;
        }
    }

    #[inline]
    pub(crate) fn unite(&self, mut a: u32, mut b: u32) {
        loop {
            (a, b) = (self.root(a), self.root(b));
            let low = a.min(b);
            let high = a.max(b);
            if low == high
                || self.0[high as usize]
                    .compare_exchange(high, low, Relaxed, Relaxed)
                    .is_ok()
            {
                return;
            }
        }
    }

    /// The root that most of these rows have, and how many have it.
    pub(crate) fn commonest(&self, rows: impl Iterator<Item = u32>) -> (u32, usize) {
        let mut roots: Vec<u32> = rows.map(|row| self.root(row)).collect();
        roots.sort_unstable();
        let counts = roots
            .chunk_by(|a, b| a == b)
            .map(|same| (same[0], same.len()));
        counts.max_by_key(|&(_, count)| count).unwrap_or((0, 0))
    }

    /// The root of a component that seems, from a few of these rows, to hold a good share of them.
    pub(crate) fn family(&self, rows: impl ExactSizeIterator<Item = u32>) -> Option<u32> {
        let step = rows.len().div_ceil(8).max(1);
        let (root, count) = self.commonest(rows.step_by(step));
        (count >= 3).then_some(root)
    }

    /// The lowest row of each row's component.
    pub(crate) fn into_roots(self) -> Vec<u32> {
        let mut roots: Vec<u32> = self.0.into_iter().map(AtomicU32::into_inner).collect();
        for row in 0..roots.len() {
            roots[row] = roots[roots[row] as usize];
        }
        roots
    }
}
