//! Real vectors, stored as `f32`, under cosine, Euclidean or Manhattan distance or the inner
//! product.

use super::{Space, score};
use crate::kernel::floats::Measure;
use crate::rows::{Metric, Packed, VectorRows, Width, check_dim};
use crate::store::{Kind, Reader, Writer, damaged};
use crate::support::{Result, invalid, memory, work};

#[derive(Clone, Copy)]
pub(crate) struct Floats {
    pub(crate) dim: usize,
    pub(crate) metric: Metric,
}

impl Floats {
    pub(crate) fn new(dim: usize, metric: Metric) -> Result<Self> {
        check_dim(dim, "dim")?;
        Ok(Self { dim, metric })
    }

    /// Stored rows of this space, as vectors.
    pub(crate) fn view(self, rows: &Packed) -> FloatRows<'_> {
        FloatRows {
            dim: self.dim,
            metric: self.metric,
            values: rows.floats(),
        }
    }

    /// A caller's vectors in the form of the rows, borrowed or put in `buffer`. Under cosine they
    /// have length 1. Fails on a bad one.
    fn convert<'b>(self, vectors: VectorRows<'b>, buffer: &'b mut Vec<f32>) -> Result<&'b [f32]> {
        if self.metric != Metric::Cosine {
            return vectors.to_f32(buffer);
        }
        buffer.clear();
        vectors.append_units(buffer)?;
        Ok(buffer)
    }
}

impl Space for Floats {
    const KIND: Kind = Kind::VectorIndex;
    const CEILING: u32 = score::CEILING;

    type Input<'a> = VectorRows<'a>;

    fn width(&self) -> Width {
        Width::of_floats(self.dim)
    }

    fn encode(&self, vectors: VectorRows<'_>, rows: &mut Packed) -> Result<()> {
        let mut buffer = Vec::new();
        for block in vectors.blocks() {
            work::check()?;
            rows.extend(bytemuck::cast_slice(self.convert(block, &mut buffer)?));
        }
        Ok(())
    }

    fn radius_key(&self, radius: f64) -> Result<u32> {
        match self.metric {
            Metric::Dot if radius.is_nan() => {
                return Err(invalid!("radius: found NaN, expected a number"));
            }
            Metric::Dot => {}
            _ => score::check_radius(radius)?,
        }
        Ok(score::key(radius as f32))
    }

    fn describe_radius(&self, key: u32) -> String {
        score::describe(key)
    }

    fn saved_radius(&self, key: u32) -> u64 {
        score::to_saved(key)
    }

    fn radius_from_saved(&self, saved: u64) -> Option<u32> {
        match self.metric {
            Metric::Dot => score::from_saved_signed(saved),
            _ => score::from_saved(saved),
        }
    }

    fn section(&self) -> &'static str {
        "vectors"
    }

    /// `shape`, two u64: the dimension, and the metric (0 cosine, 1 Euclidean, 2 Manhattan, 3 dot).
    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("shape", &[self.dim as u64, self.metric as u64])
    }

    fn read(reader: &Reader<'_>) -> Result<Self> {
        let [dim, number] = reader.numbers::<u64, 2>("shape")?;
        let Some(metric) = Metric::ALL
            .into_iter()
            .find(|&known| known as u64 == number)
        else {
            return Err(damaged!("found metric {number}, expected 0 to 3"));
        };
        Self::new(dim.try_into().unwrap_or(usize::MAX), metric)
    }
}

/// The vectors of one segment.
#[derive(Clone, Copy)]
pub(crate) struct FloatRows<'a> {
    pub(crate) dim: usize,
    pub(crate) metric: Metric,
    pub(crate) values: &'a [f32],
}

impl<'a> FloatRows<'a> {
    pub(crate) fn len(&self) -> usize {
        self.values.len() / self.dim
    }

    pub(crate) fn measure(&self) -> Measure {
        match self.metric {
            Metric::Cosine => Measure::Cosine,
            Metric::Euclidean => Measure::Euclidean,
            Metric::Manhattan => Measure::Manhattan,
            Metric::Dot => Measure::Dot,
        }
    }

    #[inline]
    pub(crate) fn row(&self, row: u32) -> &'a [f32] {
        &self.values[row as usize * self.dim..][..self.dim]
    }

    /// A copy of the given rows.
    pub(crate) fn copy(&self, rows: &[u32]) -> Result<Vec<f32>> {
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
