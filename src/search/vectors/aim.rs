//! A goal that a vector index was tuned for, kept so that it can tune itself again.

use super::Space;
use super::sample::MAX_QUERIES;
use crate::codes::VectorRows;
use crate::search::{Goal, Target};
use crate::store::{Reader, Writer, damaged};
use crate::support::{Column, Result, random, work};

#[derive(Clone)]
pub(crate) struct VectorAim {
    pub(super) target: Target,
    pub(super) recall: f64,
    pub(super) memory: Option<u64>,
    /// Queries in the form of the rows, in one piece. Without any, rows stand in for them.
    pub(super) sample: Column<f32>,
}

impl VectorAim {
    /// Checks every query, and keeps some in random order, since a calibration may use only the first.
    pub(crate) fn new(
        space: &Space,
        (target, recall): (Target, f64),
        memory: Option<u64>,
        queries: VectorRows<'_>,
    ) -> Result<Self> {
        let (mut sample, mut buffer) = (Column::default(), Vec::new());
        let kept = if recall < 1.0 { queries.len().min(MAX_QUERIES) } else { 0 };
        sample.reserve(kept * space.dim, "the sample")?;
        queries
            .blocks()
            .try_for_each(|block| work::check().and(space.convert(block, &mut buffer).map(drop)))?;
        for at in random::sample(queries.len(), kept, 0) {
            sample.extend_from_slice(space.convert(queries.slice(at..at + 1), &mut buffer)?);
        }
        Ok(Self { target, recall, memory, sample })
    }

    pub(super) fn goal(&self) -> Goal {
        match self.target {
            Target::Nearest(k) => Goal::Nearest(k),
            Target::Within(radius) => Goal::Within((radius as f32).abs().min(f32::MAX).to_bits()),
        }
    }

    /// 0 for the nearest rows, 1 for a radius.
    pub(super) fn kind(&self) -> usize {
        kind(self.goal())
    }

    // goal: u64 k or the bits of an f64 radius, the bits of an f64 recall, and the memory budget (all
    // ones for none). sample: f32, `dim` values for each query.
    pub(super) fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        let size = match self.target {
            Target::Nearest(k) => k as u64,
            Target::Within(radius) => radius.to_bits(),
        };
        writer.slice("goal", &[size, self.recall.to_bits(), self.memory.unwrap_or(u64::MAX)])?;
        writer.column("sample", &self.sample)
    }

    pub(super) fn read(reader: &Reader<'_>, kind: usize, dim: usize) -> Result<Option<Self>> {
        if !reader.has("goal") {
            return Ok(None);
        }
        let ([size, recall, memory], sample) = (reader.numbers::<u64, 3>("goal")?, reader.column("sample")?);
        let (radius, recall) = (f64::from_bits(size), f64::from_bits(recall));
        let target = if kind == 0 {
            Target::Nearest(size.try_into().unwrap_or(usize::MAX))
        } else {
            Target::Within(radius)
        };
        let sound = if kind == 0 { size > 0 } else { radius >= 0.0 };
        if !(sound && recall > 0.0 && recall <= 1.0 && sample.len() % dim == 0) {
            return Err(damaged!("a tuning goal is out of range"));
        }
        Ok(Some(Self { target, recall, memory: Some(memory).filter(|&bytes| bytes != u64::MAX), sample }))
    }
}

/// 0 for the nearest rows, 1 for a radius.
pub(super) fn kind(goal: Goal) -> usize {
    usize::from(matches!(goal, Goal::Within(_)))
}
