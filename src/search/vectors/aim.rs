//! The sample queries that a vector index keeps with a goal.

use super::Space;
use super::sample::MAX_QUERIES;
use crate::rows::VectorRows;
use crate::search::aim::Kept;
use crate::search::{Aim, Goal};
use crate::store::{Reader, Writer};
use crate::support::{Column, Result, random, work};

pub(crate) type VectorAim = Aim<KeptVectors>;

/// Queries in the form of the rows, in one piece.
#[derive(Clone)]
pub(crate) struct KeptVectors {
    pub(super) values: Column<f32>,
    count: usize,
}

impl VectorAim {
    /// Checks every query, and keeps some in random order, since a calibration may use only the first.
    pub(crate) fn of_vectors(
        goal: Goal,
        recall: f64,
        memory: Option<u64>,
        space: &Space,
        queries: VectorRows<'_>,
    ) -> Result<Self> {
        let (mut values, mut buffer) = (Column::default(), Vec::new());
        let count = if recall < 1.0 {
            queries.len().min(MAX_QUERIES)
        } else {
            0
        };
        values.reserve(count * space.dim, "the sample")?;
        queries
            .blocks()
            .try_for_each(|block| work::check().and(space.convert(block, &mut buffer).map(drop)))?;
        for at in random::sample(queries.len(), count, 0) {
            values.extend_from_slice(space.convert(queries.slice(at..at + 1), &mut buffer)?);
        }
        Ok(Self {
            goal,
            recall,
            memory,
            queries: KeptVectors { values, count },
            rows: space.roster.len(),
        })
    }
}

impl Kept for KeptVectors {
    type Shape = usize;

    fn count(&self) -> usize {
        self.count
    }

    fn write(&self, writer: &mut Writer<'_>, name: &str) -> Result<()> {
        writer.column(name, &self.values)
    }

    fn read(reader: &Reader<'_>, name: &str, dim: usize, count: usize) -> Result<Self> {
        Ok(Self {
            values: reader.matrix(name, count, dim)?,
            count,
        })
    }

    fn widest(_: usize) -> u32 {
        f32::MAX.to_bits()
    }

    fn radius(key: u32) -> String {
        match f32::from_bits(key) {
            radius if radius == 0.0 || (1e-6..1e12).contains(&radius) => radius.to_string(),
            radius => format!("{radius:e}"),
        }
    }
}
