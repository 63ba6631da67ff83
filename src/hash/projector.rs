//! Maps real vectors to fewer dimensions and keeps their Euclidean distances, nearly.

use std::fmt;

use super::Draws;
use crate::kernel::matrix::{Matrix, batch_rows};
use crate::rows::{Vectors, check_dim};
use crate::store::{Kind, Origin, Reader, Stored, Writer, damaged, stored_methods};
use crate::support::{Error, ErrorKind, Result, invalid, memory, simd, work};

/// The Johnson-Lindenstrauss map: a matrix whose entries are normal, with variance `1 / out_dim`.
///
/// A seed gives the same output on every CPU and in every batch.
///
/// ```
/// use nearbit::Projector;
///
/// let out_dim = Projector::dims_for(1000, 0.2, 0.99)?;
/// let projected = Projector::new(2500, out_dim, 0)?.project(&[1.0_f32; 2500])?;
/// let length = projected.iter().map(|value| value * value).sum::<f32>().sqrt();
/// assert!((40.0..60.0).contains(&length)); // it was 50
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone)]
pub struct Projector {
    matrix: Matrix,
    seed: u64,
    origin: Origin,
}

impl Projector {
    /// A map from `dim` values to `out_dim`.
    ///
    /// # Errors
    /// Unless both are 1 to 1,048,576, or if the matrix would not fit in memory.
    pub fn new(dim: usize, out_dim: usize, seed: u64) -> Result<Self> {
        check_dim(dim, "dim")?;
        check_dim(out_dim, "out_dim")?;
        memory::ensure(dim as u128 * out_dim as u128 * 8, "the matrix")?;
        let weights =
            Draws::new(seed).normals(dim * out_dim, 1.0 / (out_dim as f64).sqrt(), "the matrix")?;
        Ok(Self {
            matrix: Matrix::new(&weights, dim)?,
            seed,
            origin: Origin::default(),
        })
    }

    /// An `out_dim` that keeps every distance among `rows` vectors within a factor of
    /// `1 ± epsilon`, with a probability of at least `success`.
    ///
    /// It is the least for which Chernoff's bounds on both tails, summed over all pairs, prove
    /// that.
    ///
    /// # Errors
    /// Unless `epsilon` and `success` lie strictly between 0 and 1, or if the answer is too large
    /// to count.
    pub fn dims_for(rows: usize, epsilon: f64, success: f64) -> Result<usize> {
        for (name, value) in [("epsilon", epsilon), ("success", success)] {
            if !(value > 0.0 && value < 1.0) {
                return Err(invalid!(
                    "{name}: found {value}, expected a number above 0 and below 1"
                ));
            }
        }
        let pairs = rows as f64 * rows.saturating_sub(1) as f64 / 2.0;
        // A squared distance is multiplied by a chi-squared variable over its degrees of freedom.
        let tail = |dims: usize, by: f64| {
            libm::exp(-(dims as f64) * (by + by * by / 2.0 - libm::log1p(by)))
        };
        let enough = |dims| pairs * (tail(dims, epsilon) + tail(dims, -epsilon)) <= 1.0 - success;
        let mut low = 0;
        let mut high = isize::MAX as usize;
        if !enough(high) {
            let message = format!("epsilon: {epsilon:e} would need more than {high} dimensions");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        while high - low > 1 {
            let middle = low.midpoint(high);
            *(if enough(middle) { &mut high } else { &mut low }) = middle;
        }
        Ok(high)
    }

    /// The values in a vector that it takes.
    pub fn dim(&self) -> usize {
        self.matrix.dim()
    }

    /// The values in a vector that it gives.
    pub fn out_dim(&self) -> usize {
        self.matrix.outputs()
    }

    /// The seed that the matrix was drawn from.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// A row of [`Self::out_dim`] values for each vector.
    ///
    /// # Errors
    /// Naming the first row that has the wrong dimension, NaN or infinity, or that is too large for
    /// `f32`.
    pub fn project<'a>(&self, vectors: impl Into<Vectors<'a>>) -> Result<Vec<f32>> {
        let rows = vectors.into().rows(self.dim(), "vectors")?;
        let tier = simd()?;
        let width = self.out_dim();
        let batch = batch_rows(self.dim());
        let mut projected: Vec<f32> =
            memory::zeroed(rows.len().saturating_mul(width), "the projected vectors")?;
        work::for_each(
            rows.chunks(batch).zip(projected.chunks_mut(batch * width)),
            |(rows, projected)| {
                self.matrix
                    .multiply(tier, rows.to_f32(&mut Vec::new())?, projected);
                let finite = |row: &[f32]| {
                    row.iter()
                        .fold(true, |finite, value| finite & value.is_finite())
                };
                projected
                    .chunks(width)
                    .position(|row| !finite(row))
                    .map_or(Ok(()), |row| {
                        Err(rows.refuse(
                            row,
                            format_args!(
                                "values whose projection overflows, expected smaller ones"
                            ),
                        ))
                    })
            },
        )?;
        Ok(projected)
    }
}

impl fmt::Debug for Projector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Projector");
        fields
            .field("dim", &self.dim())
            .field("out_dim", &self.out_dim())
            .field("seed", &self.seed)
            .finish()
    }
}

impl Stored for Projector {
    const KIND: Kind = Kind::Projector;

    // shape: u64 dim, out_dim, seed.
    // matrix: f32, `dim` weights for each output in order.
    fn write(&self, writer: &mut Writer<'_>) -> Result<()> {
        writer.slice(
            "shape",
            &[self.dim() as u64, self.out_dim() as u64, self.seed],
        )?;
        let mut weights = Vec::new();
        memory::reserve(&mut weights, self.dim() * self.out_dim(), "the matrix")?;
        weights.extend(self.matrix.weights());
        writer.slice("matrix", &weights)
    }

    fn read(reader: &Reader<'_>) -> Result<Self> {
        let [dim, out_dim, seed] = reader.numbers::<u64, 3>("shape")?;
        let [dim, out_dim] =
            [dim, out_dim].map(|number| usize::try_from(number).unwrap_or(usize::MAX));
        check_dim(dim, "dim")?;
        check_dim(out_dim, "out_dim")?;
        let weights = reader.list::<f32>("matrix")?;
        if Some(weights.len()) != dim.checked_mul(out_dim)
            || weights.iter().any(|weight| !weight.is_finite())
        {
            return Err(damaged!(
                "the matrix is not {out_dim} rows of {dim} finite numbers"
            ));
        }
        Ok(Self {
            matrix: Matrix::new(&weights, dim)?,
            seed,
            origin: reader.origin(),
        })
    }

    fn origin(&self) -> &Origin {
        &self.origin
    }
}

stored_methods!(Projector);
