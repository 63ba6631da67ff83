//! The limits within which a join of codes works.

/// How a join chooses its way. The answer is the same whichever it is.
#[derive(Clone, Copy)]
pub(crate) enum Method {
    Planned,
    /// Any plan, as the seed falls, and limits so low that a few rows reach every path.
    #[cfg_attr(not(any(test, feature = "internals")), expect(dead_code))]
    Arbitrary(u64),
}

impl Method {
    /// The rows that are sorted at a time.
    pub(super) fn part_rows(self) -> usize {
        if let Self::Planned = self { 4096 } else { 24 }
    }

    /// The most rows in a bucket for which clustering does not ask whether they are connected
    /// already.
    pub(super) fn small(self) -> usize {
        if let Self::Planned = self { 96 } else { 8 }
    }

    /// The most rows in a bucket that is compared as it is. That compares the rows within each of
    /// two sets too, so there a scan takes over sooner.
    pub(super) fn crowd(self, two_sets: bool) -> usize {
        match self {
            Self::Planned if two_sets => 512,
            Self::Planned => 8192,
            Self::Arbitrary(_) => 40,
        }
    }

    /// The queries and the rows of one tile of a scan.
    pub(super) fn tile(self) -> (usize, usize) {
        if let Self::Planned = self {
            (1024, 1 << 16)
        } else {
            (16, 48)
        }
    }

    /// How many times buckets are split again before they are scanned.
    pub(super) fn depth(self) -> usize {
        if let Self::Planned = self { 8 } else { 2 }
    }
}
