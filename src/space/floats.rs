//! Real vectors, stored as `f32` or compactly, under cosine, Euclidean or Manhattan distance or the
//! inner product.

use super::compact::Codec;
use super::{Learned, Space, learns_nothing, score};
use crate::kernel::floats::Measure;
use crate::rows::{Metric, Packed, Store, VectorRows, Width, check_dim};
use crate::store::{Kind, Reader, Writer, damaged};
use crate::support::{Result, any_tier, invalid, memory, random, simd, work};

/// The most rows of an add, and the most of their values, that a new centre is taken from.
const CENTRE_ROWS: usize = 2048;
const CENTRE_VALUES: usize = 1 << 20;

/// The blocks of vectors that each thread encodes before the rows are put together.
const BLOCKS_A_WAVE: usize = 16;

#[derive(Clone)]
pub(crate) struct Floats {
    pub(crate) dim: usize,
    pub(crate) metric: Metric,
    /// How the rows are stored, unless that is as `f32`.
    pub(crate) codec: Option<Codec>,
}

impl Floats {
    pub(crate) fn new(dim: usize, metric: Metric) -> Result<Self> {
        Self::with_store(dim, metric, Store::Float32)
    }

    pub(crate) fn with_store(dim: usize, metric: Metric, store: Store) -> Result<Self> {
        check_dim(dim, "dim")?;
        let codec = match store {
            Store::Float32 => None,
            compact => Some(Codec::new(dim, metric, compact)?),
        };
        Ok(Self { dim, metric, codec })
    }

    pub(crate) fn store(&self) -> Store {
        self.codec
            .as_ref()
            .map_or(Store::Float32, |codec| codec.store)
    }

    fn with_codec(&self, codec: Codec) -> Self {
        Self {
            codec: Some(codec),
            ..*self
        }
    }

    /// The vector that a stored row stands for.
    pub(crate) fn vector(&self, row: &[u8]) -> Vec<f32> {
        let Some(codec) = &self.codec else {
            return bytemuck::pod_collect_to_vec(row);
        };
        let mut vector = vec![0.0; self.dim];
        codec.decode(any_tier(), row, &mut vector, &mut vec![0.0; self.dim]);
        vector
    }

    /// Rows of this space that are stored as `f32`, as vectors.
    pub(crate) fn view<'a>(&self, rows: &'a Packed) -> FloatRows<'a> {
        debug_assert!(self.codec.is_none());
        FloatRows {
            dim: self.dim,
            metric: self.metric,
            values: rows.floats(),
        }
    }

    /// A caller's vectors in the form of the rows, borrowed or put in `buffer`. Under cosine they
    /// have length 1. Fails on a bad one.
    fn convert<'b>(&self, vectors: VectorRows<'b>, buffer: &'b mut Vec<f32>) -> Result<&'b [f32]> {
        if self.metric != Metric::Cosine {
            return vectors.to_f32(buffer);
        }
        buffer.clear();
        vectors.append_units(buffer)?;
        Ok(buffer)
    }

    fn encode_compactly(
        &self,
        codec: &Codec,
        vectors: VectorRows<'_>,
        rows: &mut Packed,
    ) -> Result<()> {
        let tier = simd()?;
        let encode = |block| {
            let mut buffer = Vec::new();
            let values = self.convert(block, &mut buffer)?;
            Codec::check(block, values)?;
            codec.encode(tier, values)
        };
        let mut blocks = vectors.blocks();
        while blocks.len() > 0 {
            let wave = blocks.by_ref().take(BLOCKS_A_WAVE * work::threads());
            for encoded in work::map(wave, encode)? {
                rows.extend(&encoded);
            }
        }
        Ok(())
    }

    /// Some of the vectors in the form of the rows. Those that will be refused are left out.
    fn sample(&self, vectors: VectorRows<'_>) -> Result<Vec<f32>> {
        let most = (CENTRE_VALUES / self.dim).clamp(128, CENTRE_ROWS);
        let picked = random::sample(vectors.len(), most, 0);
        let mut sample = Vec::new();
        memory::reserve(
            &mut sample,
            picked.len() * self.dim,
            "a sample of the vectors",
        )?;
        let mut buffer = Vec::new();
        for vector in picked.into_iter().map(|row| vectors.slice(row..row + 1)) {
            if let Ok(values) = self.convert(vector, &mut buffer)
                && Codec::check(vector, values).is_ok()
            {
                sample.extend_from_slice(values);
            }
        }
        Ok(sample)
    }
}

impl Space for Floats {
    const KIND: Kind = Kind::VectorIndex;
    const CEILING: u32 = score::CEILING;

    type Input<'a> = VectorRows<'a>;

    fn width(&self) -> Width {
        self.codec
            .as_ref()
            .map_or(Width::of_floats(self.dim), Codec::width)
    }

    fn encode(&self, vectors: VectorRows<'_>, rows: &mut Packed) -> Result<()> {
        if let Some(codec) = &self.codec {
            return self.encode_compactly(codec, vectors, rows);
        }
        let mut buffer = Vec::new();
        for block in vectors.blocks() {
            work::check()?;
            rows.extend(bytemuck::cast_slice(self.convert(block, &mut buffer)?));
        }
        Ok(())
    }

    fn of_queries(&self) -> Self {
        Self {
            codec: None,
            ..*self
        }
    }

    fn adapted<'a>(
        &self,
        vectors: VectorRows<'_>,
        stored: usize,
        newest: impl Iterator<Item = &'a [u8]>,
    ) -> Result<Option<Self>> {
        let looks = |_: &&Codec| Codec::looks_for_centre(stored, vectors.len());
        let Some(codec) = self.codec.as_ref().filter(looks) else {
            return Ok(None);
        };
        let adapted = codec.adapted(simd()?, &self.sample(vectors)?, stored, newest)?;
        Ok(adapted.map(|codec| self.with_codec(codec)))
    }

    fn learned(&self) -> Learned {
        self.codec.as_ref().map(Codec::learned).unwrap_or_default()
    }

    fn with_learned(&self, learned: &[u8]) -> Result<Self> {
        match &self.codec {
            Some(codec) => Ok(self.with_codec(codec.with_learned(learned)?)),
            None => learns_nothing(self, learned),
        }
    }

    fn adopt(&self, their: &Learned, rows: &mut Packed) -> Result<Vec<u8>> {
        match &self.codec {
            Some(codec) => codec.adopt(their, rows),
            None => Ok(Vec::new()),
        }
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
        match self.codec {
            Some(_) => "compact",
            None => "vectors",
        }
    }

    /// `shape`, two u64: the dimension, and the metric (0 cosine, 1 Euclidean, 2 Manhattan, 3 dot).
    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice("shape", &[self.dim as u64, self.metric as u64])?;
        self.codec
            .as_ref()
            .map_or(Ok(()), |codec| codec.write(writer))
    }

    fn read(reader: &Reader<'_>) -> Result<Self> {
        let [dim, number] = reader.numbers::<u64, 2>("shape")?;
        let Some(metric) = Metric::ALL
            .into_iter()
            .find(|&known| known as u64 == number)
        else {
            return Err(damaged!("found metric {number}, expected 0 to 3"));
        };
        let space = Self::new(dim.try_into().unwrap_or(usize::MAX), metric)?;
        if !reader.has("store") {
            return Ok(space);
        }
        Ok(space.with_codec(Codec::read(reader, space.dim, metric)?))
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
        self.metric.measure()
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
