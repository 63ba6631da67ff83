//! A batch of queries on its way through the segments, with the route that the base found for it.

use super::scan::frame::Gauge;
use crate::kernel::Queries;
use crate::rows::Packed;
use crate::space::Tversky;
use crate::support::{Result, Scratch, memory};

/// Queries that are bit codes.
pub(crate) struct CodeBatch {
    pub(super) queries: Queries,
    /// For each query and pigeonhole table, its key and its signature, once they have been made.
    pub(super) keys: Scratch<[u32; 2]>,
    /// The keys to probe around each, and the radii that they were listed for.
    pub(super) flips: Option<([u32; 2], Scratch<Flip>)>,
    /// The cells that approximate queries visited in the base, if there are followers to visit.
    pub(super) visits: Scratch<CellVisit>,
    /// The queries for which the base's cells were searched exactly, ascending.
    pub(super) exact: Scratch<usize>,
}

/// One key to look up in a pigeonhole table, relative to the query's.
#[derive(Clone, Copy)]
pub(super) struct Flip {
    pub(super) table: u16,
    /// Signatures must differ in fewer bits than this.
    pub(super) limit: u16,
    pub(super) xor: u32,
}

#[derive(Clone, Copy)]
pub(super) struct CellVisit {
    pub(super) query: u32,
    pub(super) cell: u32,
}

impl CodeBatch {
    pub(super) fn new(queries: Queries) -> Self {
        Self {
            queries,
            keys: Scratch::new(),
            flips: None,
            visits: Scratch::new(),
            exact: Scratch::new(),
        }
    }

    pub(super) fn subset(&self, some: &[usize]) -> Self {
        let codes = some.iter().map(|&query| self.queries.get(query).bytes());
        Self::new(Queries::new(codes, self.queries.stride(), 0xFF))
    }
}

/// Queries that are bit codes, and the distance between sets that they ask for.
pub(crate) struct SetBatch {
    pub(super) codes: CodeBatch,
    pub(super) tversky: Tversky,
}

/// Queries that are real vectors, in the form of the rows.
pub(crate) struct FloatBatch {
    pub(super) queries: Packed,
    pub(super) bearings: Option<Bearings>,
    pub(super) trails: Trails,
}

/// The nodes that each query visited in the base's graph, if there may be followers to visit.
#[derive(Default)]
pub(super) struct Trails {
    nodes: Scratch<u32>,
    ends: Scratch<usize>,
    /// For each query, the distance within which it found its nearest few nodes.
    neighbourhoods: Scratch<f32>,
}

impl Trails {
    /// Adds the next query's. One that was given up has none.
    pub(super) fn push(
        &mut self,
        nodes: impl ExactSizeIterator<Item = u32>,
        neighbourhood: f32,
    ) -> Result<()> {
        memory::reserve(&mut self.nodes, nodes.len(), "the visited rows")?;
        self.nodes.extend(nodes);
        self.neighbourhoods.push(neighbourhood);
        self.ends.push(self.nodes.len());
        Ok(())
    }

    pub(super) fn get(&self, query: usize) -> Option<(&[u32], f32)> {
        let end = *self.ends.get(query)?;
        let start = query.checked_sub(1).map_or(0, |before| self.ends[before]);
        (start < end).then(|| (&self.nodes[start..end], self.neighbourhoods[query]))
    }
}

/// Where each real query lies among the centres and the planes of the sketches.
pub(super) struct Bearings {
    /// Each one's squared length in the frame.
    pub(super) squares: Scratch<f32>,
    /// Each one's least score and its squared distance to that centre, unless it is out of range.
    /// Under the inner product that distance is taken to be 1.
    pub(super) nearest: Scratch<Option<(f32, f32)>>,
    pub(super) gauges: Scratch<Gauge>,
    pub(super) standings: Scratch<Standing>,
    /// Each one's nearest centre.
    pub(super) homes: Scratch<u32>,
    /// A row for each query. While a segment is searched, a visited cell's score is infinite.
    pub(super) scores: Scratch<f32>,
    pub(super) projections: Scratch<i16>,
}

/// How like the sample that was calibrated a real query has been found to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    Usual,
    /// It is like the hardest few of the sample.
    Strange,
    /// The sample shows nothing about it.
    Unknown,
}

impl FloatBatch {
    pub(super) fn new(queries: Packed) -> Self {
        Self {
            queries,
            bearings: None,
            trails: Trails::default(),
        }
    }
}

/// Queries for LSH tables, in the form of the rows.
pub(crate) struct LshBatch {
    pub(crate) queries: Packed,
    /// The L keys of each, once they have been made.
    pub(super) keys: Vec<u32>,
}

impl LshBatch {
    pub(super) fn new(queries: Packed) -> Self {
        Self {
            queries,
            keys: Vec::new(),
        }
    }
}
