//! Turns real vectors into codes whose Hamming distance estimates the angle between them.

use std::fmt;

use super::planes;
use crate::kernel::matrix::{ShortMatrix, batch_rows};
use crate::kernel::quantize::Quantized;
use crate::rows::{Values, VectorRows, Vectors, Width, check_dim};
use crate::store::{Kind, Origin, Reader, Stored, Writer, damaged, stored_methods};
use crate::support::{Result, Tier, invalid, memory, simd, work};

/// Choices for [`Sketcher::with_options`].
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct SketchOptions<'a> {
    seed: u64,
    centre: Option<Vectors<'a>>,
    orthogonal: bool,
}

impl<'a> SketchOptions<'a> {
    /// Seed 0, no centre, and independent planes.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses the planes. Only codes from the same planes can be compared.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Measures angles from the mean of these vectors, and not from the origin. Give the mean
    /// itself, or rows to take it of. Without this, data that lies to one side of the origin wastes
    /// bits.
    pub fn centre(mut self, vectors: impl Into<Vectors<'a>>) -> Self {
        self.centre = Some(vectors.into());
        self
    }

    /// Sets each run of `dim` planes at right angles. Estimates stay unbiased and vary less; making
    /// the planes takes time in proportion to `bits * dim * min(bits, dim)`.
    pub fn orthogonal(mut self, orthogonal: bool) -> Self {
        self.orthogonal = orthogonal;
        self
    }
}

/// Gaussian sign sketches: bit i of a code tells on which side of random plane i the vector lies.
///
/// The share of bits in which two codes differ estimates the angle between their vectors over pi.
/// A seed gives the same codes on every CPU, in every batch and in every release.
///
/// ```
/// let sketcher = nearbit::Sketcher::new(2, 4096, 0)?;
/// let codes = sketcher.sketch(&[1.0_f32, 0.0, 0.0, 1.0])?;
/// let (a, b) = codes.split_at(512);
/// let differing: u32 = a.iter().zip(b).map(|(a, b)| (a ^ b).count_ones()).sum();
/// assert!((differing as f32 / 4096.0 - 0.5).abs() < 0.03); // a right angle
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone)]
pub struct Sketcher {
    dim: usize,
    bits: usize,
    seed: u64,
    orthogonal: bool,
    centre: Option<Vec<f64>>,
    /// In whole bytes, each reversed: the kernel fills a byte from its low bit, a code from its
    /// top.
    planes: ShortMatrix,
    origin: Origin,
}

impl Sketcher {
    /// A sketcher from `dim` values to `bits` bits.
    ///
    /// # Errors
    /// Unless `dim` is 1 to 1,048,576 and `bits` is 1 to 65,536, or if the planes would not fit in
    /// memory.
    pub fn new(dim: usize, bits: usize, seed: u64) -> Result<Self> {
        Self::with_options(dim, bits, &SketchOptions::new().seed(seed))
    }

    /// Like [`Self::new`], with a centre or orthogonal planes.
    ///
    /// # Errors
    /// Also if the centre has no rows, the wrong dimension, NaN or infinity.
    pub fn with_options(dim: usize, bits: usize, options: &SketchOptions<'_>) -> Result<Self> {
        check_shape(dim, bits)?;
        let SketchOptions {
            seed,
            centre,
            orthogonal,
        } = *options;
        let centre = centre
            .map(|vectors| mean(vectors.rows(dim, "centre")?))
            .transpose()?;
        let planes = pack(planes::draw(dim, bits, seed, orthogonal)?, dim)?;
        Ok(Self {
            dim,
            bits,
            seed,
            orthogonal,
            centre,
            planes,
            origin: Origin::default(),
        })
    }

    /// The values in a vector.
    pub fn dim(&self) -> usize {
        self.dim
    }

    /// The bits in a code.
    pub fn bits(&self) -> usize {
        self.bits
    }

    /// The seed that the planes were drawn from.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// The point that angles are measured from, unless it is the origin.
    pub fn centre(&self) -> Option<&[f64]> {
        self.centre.as_deref()
    }

    /// Whether the planes were set at right angles.
    pub fn is_orthogonal(&self) -> bool {
        self.orthogonal
    }

    /// A code of `bits.div_ceil(8)` bytes for each vector, as an index of codes takes them.
    ///
    /// A zero vector, or one equal to the centre, gives a code of zeros.
    ///
    /// # Errors
    /// Naming the first row that has the wrong dimension, NaN or infinity.
    pub fn sketch<'a>(&self, vectors: impl Into<Vectors<'a>>) -> Result<Vec<u8>> {
        let rows = vectors.into().rows(self.dim, "vectors")?;
        let tier = simd()?;
        let bytes = self.bits.div_ceil(8);
        let batch = batch_rows(self.dim);
        let mut codes = memory::zeroed(rows.len().saturating_mul(bytes), "the codes")?;
        work::for_each(
            rows.chunks(batch).zip(codes.chunks_mut(batch * bytes)),
            |(rows, codes)| {
                self.planes.signs(tier, &self.round(tier, rows)?, codes);
                Ok(())
            },
        )?;
        Ok(codes)
    }

    fn round(&self, tier: Tier, rows: VectorRows<'_>) -> Result<Quantized> {
        let mut rounded = Quantized::new(self.dim, rows.len())?;
        let mut singles = Vec::new();
        let mut doubles = Vec::new();
        for row in rows.chunks(1) {
            let vector = if self.centre.is_some() || matches!(row.values(), Values::F64(_)) {
                row.to_f64(&mut doubles)?;
                direction(&mut doubles, self.centre(), &mut singles);
                &singles
            } else {
                row.to_f32_unchecked(&mut singles)?
            };
            if !rounded.push_direction(tier, vector) {
                return Err(row.refuse_value(
                    vector
                        .iter()
                        .position(|value| !value.is_finite())
                        .unwrap_or(0),
                ));
            }
        }
        Ok(rounded)
    }
}

fn check_shape(dim: usize, bits: usize) -> Result<()> {
    check_dim(dim, "dim")?;
    Width::new(bits).map(drop)
}

fn pack(mut weights: Vec<[i16; 2]>, dim: usize) -> Result<ShortMatrix> {
    let pairs = dim.div_ceil(2);
    weights.resize(weights.len().next_multiple_of(8 * pairs), [0; 2]);
    for byte in weights.chunks_mut(8 * pairs) {
        byte.reverse();
        byte.chunks_mut(pairs).for_each(<[_]>::reverse);
    }
    ShortMatrix::new(&weights, dim)
}

fn mean(rows: VectorRows<'_>) -> Result<Vec<f64>> {
    if rows.len() == 0 {
        return Err(invalid!(
            "centre: found no rows, expected a mean or vectors to take the mean of"
        ));
    }
    let mut mean = vec![0.0; rows.dim()];
    let mut values = Vec::new();
    let count = rows.len() as f64;
    for block in rows.blocks() {
        work::check()?;
        block.to_f64(&mut values)?;
        for row in values.chunks(rows.dim()) {
            for (mean, value) in mean.iter_mut().zip(row) {
                *mean = f64::clamp(*mean + value / count, f64::MIN, f64::MAX);
            }
        }
    }
    Ok(mean)
}

/// Puts `vector - centre` in `singles`, times a power of two that brings it within their range.
fn direction(vector: &mut [f64], centre: Option<&[f64]>, singles: &mut Vec<f32>) {
    if let Some(centre) = centre {
        // Halves cannot overflow.
        vector
            .iter_mut()
            .zip(centre)
            .for_each(|(value, centre)| *value = *value * 0.5 - centre * 0.5);
    }
    let exponent = vector.iter().fold(0, |most, value| {
        ((value.to_bits() >> 52) as i16 & 0x7FF).max(most)
    });
    let scale = f64::from_bits((2046 - exponent.clamp(1, 2045) as u64) << 52);
    singles.clear();
    singles.extend(vector.iter().map(|value| (value * scale) as f32));
}

impl fmt::Debug for Sketcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Sketcher");
        fields
            .field("dim", &self.dim)
            .field("bits", &self.bits)
            .field("seed", &self.seed)
            .finish_non_exhaustive()
    }
}

impl Stored for Sketcher {
    const KIND: Kind = Kind::Sketcher;

    // shape: u64 dim, bits, seed, and 1 if the planes are orthogonal.
    // planes: i16, `dim` weights for each bit in order, and a zero after them if `dim` is odd.
    // centre: f64, `dim` values; absent without a centre.
    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice(
            "shape",
            &[
                self.dim as u64,
                self.bits as u64,
                self.seed,
                self.orthogonal.into(),
            ],
        )?;
        let mut weights = Vec::new();
        memory::reserve(
            &mut weights,
            self.planes.outputs() * self.dim.div_ceil(2),
            "the planes",
        )?;
        weights.extend(self.planes.weights());
        let pairs = self.dim.div_ceil(2);
        writer.parts(
            "planes",
            (0..self.bits).map(|bit| weights[(bit ^ 7) * pairs..][..pairs].as_flattened()),
        )?;
        self.centre()
            .map_or(Ok(()), |centre| writer.slice("centre", centre))
    }

    fn read(reader: &Reader<'_>) -> Result<Self> {
        let [dim, bits, seed, orthogonal] = reader.numbers::<u64, 4>("shape")?;
        let [dim, bits] = [dim, bits].map(|number| usize::try_from(number).unwrap_or(usize::MAX));
        check_shape(dim, bits)?;
        let weights = reader.list::<[i16; 2]>("planes")?;
        let pairs = dim.div_ceil(2);
        if Some(weights.len()) != bits.checked_mul(pairs)
            || !weights
                .chunks(pairs)
                .all(|plane| planes::fits(plane.as_flattened()))
        {
            return Err(damaged!(
                "the planes are not {bits} rows of {dim} small weights"
            ));
        }
        let centre = reader
            .has("centre")
            .then(|| reader.list::<f64>("centre"))
            .transpose()?;
        if centre
            .as_ref()
            .is_some_and(|centre| centre.len() != dim || centre.iter().any(|x| !x.is_finite()))
        {
            return Err(damaged!("the centre is not {dim} finite numbers"));
        }
        let planes = pack(weights, dim)?;
        Ok(Self {
            dim,
            bits,
            seed,
            orthogonal: orthogonal != 0,
            centre,
            planes,
            origin: reader.origin(),
        })
    }

    fn origin(&self) -> &Origin {
        &self.origin
    }
}

stored_methods!(Sketcher);
