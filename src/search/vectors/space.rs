//! The rows of a vector index, and the distance between them.

use crate::kernel::floats::Measure;
use crate::rows::{Metric, Roster, VectorRows};
use crate::search::Collector;
use crate::support::{Column, Result, memory, work};

/// Vectors as `f32`, and of length 1 under cosine, with their bookkeeping.
#[derive(Clone)]
pub(crate) struct Space {
    pub(crate) dim: usize,
    pub(crate) metric: Metric,
    pub(crate) values: Column<f32>,
    pub(crate) roster: Roster,
}

impl Space {
    pub(super) fn measure(&self) -> Measure {
        match self.metric {
            Metric::Cosine => Measure::Cosine,
            Metric::Euclidean => Measure::Euclidean,
            Metric::Manhattan => Measure::Manhattan,
        }
    }

    #[inline]
    pub(crate) fn row(&self, row: u32) -> &[f32] {
        self.values.view().row(row as usize, self.dim)
    }

    /// A caller's vectors in the form of the rows, borrowed or put in `buffer`. Fails on a bad one.
    pub(crate) fn convert<'b>(
        &self,
        vectors: VectorRows<'b>,
        buffer: &'b mut Vec<f32>,
    ) -> Result<&'b [f32]> {
        if self.metric != Metric::Cosine {
            return vectors.to_f32(buffer);
        }
        buffer.clear();
        vectors.append_units(buffer)?;
        Ok(buffer)
    }

    /// Appends to `values` all of the vectors or, on an error, none.
    pub(crate) fn append(&mut self, vectors: VectorRows<'_>) -> Result<()> {
        let (before, mut buffer) = (self.values.len(), Vec::new());
        self.values
            .reserve(vectors.len() * self.dim, "the vectors")?;
        let appended = vectors.blocks().try_for_each(|block| {
            work::check()?;
            self.convert(block, &mut buffer)
                .map(|values| self.values.extend_from_slice(values))
        });
        appended.inspect_err(|_| self.values.truncate(before))
    }

    /// The same rows without the removed ones, and so with other numbers.
    pub(super) fn compacted(&self) -> Result<Self> {
        let live = self.roster.live_rows()?;
        let values = self.values.select(&live, self.dim, "the vectors")?;
        Ok(Self {
            values,
            roster: self.roster.select(&live)?,
            ..*self
        })
    }

    /// A copy of the given rows.
    pub(super) fn copy(&self, rows: &[u32]) -> Result<Vec<f32>> {
        let mut values = Vec::new();
        memory::reserve(
            &mut values,
            rows.len() * self.dim,
            "a sample of the vectors",
        )?;
        rows.iter()
            .for_each(|&row| values.extend_from_slice(self.row(row)));
        Ok(values)
    }
}

/// The least distance that is of no use to the collector, or infinity.
#[inline]
pub(super) fn horizon(collector: &Collector<'_>) -> f32 {
    f32::from_bits(collector.limit().min(f32::INFINITY.to_bits()))
}
