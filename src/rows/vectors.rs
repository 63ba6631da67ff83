//! A caller's real vectors: borrowed, checked, and converted a block at a time.

use std::fmt;
use std::ops::Range;

use half::f16;
use half::slice::HalfFloatSliceExt;

use crate::support::{Error, Result, invalid, memory};

/// The most values that a vector may have.
pub(crate) const MAX_DIM: usize = 1 << 20;

/// About how many values [`VectorRows::blocks`] puts in a block.
const BLOCK: usize = 1 << 15;

/// Real vectors, row after row in one borrowed slice of `f32`, `f64`, [`f16`](struct@f16), `u8` or
/// `i8`.
///
/// Calls take `impl Into<Vectors>`, so a reference to a slice, array or `Vec` will do.
///
/// ```
/// use nearbit::Vectors;
///
/// let two_rows = Vectors::from(&[1.0_f32, 0.0, 0.0, 0.0, 1.0, 0.0]).with_dim(3);
/// assert_eq!(nearbit::Sketcher::new(3, 8, 0)?.sketch(two_rows)?.len(), 2);
/// assert!(nearbit::Sketcher::new(2, 8, 0)?.sketch(two_rows).is_err());
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Copy)]
pub struct Vectors<'a> {
    values: Values<'a>,
    dim: Option<usize>,
    first: usize,
}

#[derive(Clone, Copy)]
pub(crate) enum Values<'a> {
    F32(&'a [f32]),
    F64(&'a [f64]),
    F16(&'a [f16]),
    U8(&'a [u8]),
    I8(&'a [i8]),
}

/// Evaluates `$body` with `$slice` bound to the values, whatever their type.
macro_rules! each_type {
    ($values:expr, $slice:ident => $body:expr) => {
        match $values {
            Values::F32($slice) => $body,
            Values::F64($slice) => $body,
            Values::F16($slice) => $body,
            Values::U8($slice) => $body,
            Values::I8($slice) => $body,
        }
    };
}

macro_rules! conversions {
    ($($variant:ident $type:ty),*) => {$(
        impl<'a> From<&'a [$type]> for Vectors<'a> {
            fn from(values: &'a [$type]) -> Self {
                Self { values: Values::$variant(values), dim: None, first: 0 }
            }
        }

        impl<'a> From<&'a Vec<$type>> for Vectors<'a> {
            fn from(values: &'a Vec<$type>) -> Self {
                values.as_slice().into()
            }
        }

        impl<'a, const N: usize> From<&'a [$type; N]> for Vectors<'a> {
            fn from(values: &'a [$type; N]) -> Self {
                values.as_slice().into()
            }
        }
    )*};
}
conversions!(F32 f32, F64 f64, F16 f16, U8 u8, I8 i8);

impl<'a> Vectors<'a> {
    /// States how many values a row has, so that a call that expects another number refuses them.
    /// Otherwise a call can only check that the slice holds a whole number of its own rows.
    #[must_use]
    pub fn with_dim(mut self, dim: usize) -> Self {
        self.dim = Some(dim);
        self
    }

    /// Makes errors count rows from `first`, for a batch that is part of something longer.
    #[cfg(any(feature = "input", test))]
    pub(crate) fn numbered_from(mut self, first: usize) -> Self {
        self.first = first;
        self
    }

    /// Divides the values into rows of `dim`, which is not 0. Errors call them `name`.
    pub(crate) fn rows(self, dim: usize, name: &'static str) -> Result<VectorRows<'a>> {
        let count = each_type!(self.values, values => values.len());
        let rows = VectorRows {
            values: self.values,
            dim,
            len: count / dim,
            first: self.first,
            name,
        };
        match self.dim {
            Some(found) if found != dim => {
                Err(rows.refuse(0, format_args!("{found} values, expected {dim}")))
            }
            _ if count % dim != 0 => Err(rows.refuse(
                rows.len,
                format_args!("{} values, expected {dim}", count % dim),
            )),
            _ => Ok(rows),
        }
    }
}

impl fmt::Debug for Vectors<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = each_type!(self.values, values => values.len());
        f.debug_struct("Vectors")
            .field("values", &count)
            .field("dim", &self.dim)
            .finish_non_exhaustive()
    }
}

/// Fails unless `dim` is a number of values that a vector may have. The error calls it `name`.
pub(crate) fn check_dim(dim: usize, name: &str) -> Result<()> {
    match dim {
        1..=MAX_DIM => Ok(()),
        _ => Err(invalid!("{name}: found {dim}, expected 1 to {MAX_DIM}")),
    }
}

/// [`Vectors`] of a known shape. Their values are checked as they are read.
#[derive(Clone, Copy)]
pub(crate) struct VectorRows<'a> {
    values: Values<'a>,
    dim: usize,
    len: usize,
    first: usize,
    name: &'static str,
}

impl<'a> VectorRows<'a> {
    pub(crate) fn len(self) -> usize {
        self.len
    }

    pub(crate) fn dim(self) -> usize {
        self.dim
    }

    /// The values as the caller gave them, unchecked.
    pub(crate) fn values(self) -> Values<'a> {
        self.values
    }

    /// Some of the rows. Errors go on naming them by their place in the whole.
    pub(crate) fn slice(self, rows: Range<usize>) -> Self {
        let range = rows.start * self.dim..rows.end * self.dim;
        let values = each_type!(self.values, values => Vectors::from(&values[range]).values);
        Self {
            values,
            len: rows.len(),
            first: self.first.saturating_add(rows.start),
            ..self
        }
    }

    /// The rows, `size` at a time.
    pub(crate) fn chunks(self, size: usize) -> impl ExactSizeIterator<Item = Self> + Send {
        (0..self.len)
            .step_by(size)
            .map(move |start| self.slice(start..self.len.min(start + size)))
    }

    /// The rows, in blocks that stay in cache once converted.
    pub(crate) fn blocks(self) -> impl ExactSizeIterator<Item = Self> + Send {
        self.chunks(BLOCK.div_ceil(self.dim))
    }

    /// The values as `f32`: borrowed if they are of that type, and otherwise put in `buffer`.
    /// Fails, naming the row, on NaN, infinity or an `f64` beyond the range of `f32`.
    pub(crate) fn to_f32<'b>(self, buffer: &'b mut Vec<f32>) -> Result<&'b [f32]>
    where
        'a: 'b,
    {
        let floats = self.to_f32_unchecked(buffer)?;
        // A fold has no early exit, so it is vectorised.
        if floats
            .iter()
            .fold(true, |finite, value| finite & value.is_finite())
        {
            return Ok(floats);
        }
        Err(self.refuse_value(
            floats
                .iter()
                .position(|value| !value.is_finite())
                .unwrap_or(0),
        ))
    }

    /// Like [`Self::to_f32`], for a caller that looks at every value anyway.
    pub(crate) fn to_f32_unchecked<'b>(self, buffer: &'b mut Vec<f32>) -> Result<&'b [f32]>
    where
        'a: 'b,
    {
        if let Values::F32(values) = self.values {
            return Ok(values);
        }
        buffer.clear();
        memory::reserve(buffer, self.len * self.dim, "the vectors")?;
        match self.values {
            Values::F32(values) => buffer.extend(values),
            Values::F64(values) => buffer.extend(values.iter().map(|&value| value as f32)),
            Values::F16(values) => {
                buffer.resize(values.len(), 0.0);
                values.convert_to_f32_slice(buffer);
            }
            Values::U8(values) => buffer.extend(values.iter().map(|&value| f32::from(value))),
            Values::I8(values) => buffer.extend(values.iter().map(|&value| f32::from(value))),
        }
        Ok(buffer)
    }

    /// Replaces `buffer` with the values as `f64`, which is exact. Fails on NaN or infinity.
    #[allow(clippy::useless_conversion, reason = "one line serves every type")]
    pub(crate) fn to_f64(self, buffer: &mut Vec<f64>) -> Result<()> {
        buffer.clear();
        memory::reserve(buffer, self.len * self.dim, "the vectors")?;
        each_type!(self.values, values => buffer.extend(values.iter().copied().map(Into::<f64>::into)));
        if buffer
            .iter()
            .fold(true, |finite, value| finite & value.is_finite())
        {
            return Ok(());
        }
        Err(self.refuse_value(
            buffer
                .iter()
                .position(|value| !value.is_finite())
                .unwrap_or(0),
        ))
    }

    /// Appends the rows to `units`, scaled to length 1 however long or short they were.
    /// Fails, naming the row, on NaN, infinity or a zero vector.
    pub(crate) fn append_units(self, units: &mut Vec<f32>) -> Result<()> {
        memory::reserve(units, self.len * self.dim, "the vectors")?;
        let mut row = Vec::new();
        for one in self.chunks(1) {
            one.to_f64(&mut row)?;
            let mut square = sum_of_squares(&row);
            if !(1e-200..1e200).contains(&square) {
                let largest = row
                    .iter()
                    .fold(0.0, |largest, value| value.abs().max(largest));
                if largest == 0.0 {
                    return Err(one.refuse(
                        0,
                        format_args!("only zeros, expected a vector with a direction"),
                    ));
                }
                row.iter_mut().for_each(|value| *value /= largest);
                square = sum_of_squares(&row);
            }
            let scale = 1.0 / square.sqrt();
            units.extend(row.iter().map(|value| (value * scale) as f32));
        }
        Ok(())
    }

    /// The error for the value at `at`, which is not finite or does not fit in an `f32`.
    #[cold]
    pub(crate) fn refuse_value(self, at: usize) -> Error {
        let value: f64 = each_type!(self.values, values => Into::into(values[at]));
        let expected = if value.is_finite() {
            "a number within the range of float32"
        } else {
            "a finite number"
        };
        self.refuse(
            at / self.dim,
            format_args!("{value:e} in column {}, expected {expected}", at % self.dim),
        )
    }

    /// An error that reads "NAME: row N has ...".
    #[cold]
    pub(crate) fn refuse(self, row: usize, has: fmt::Arguments<'_>) -> Error {
        invalid!(
            "{}: row {} has {has}",
            self.name,
            self.first.saturating_add(row)
        )
    }
}

/// Eight running sums in a fixed order: it vectorises, and is the same on every CPU.
fn sum_of_squares(values: &[f64]) -> f64 {
    let (groups, rest) = values.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for group in groups {
        sums.iter_mut()
            .zip(group)
            .for_each(|(sum, value)| *sum += value * value);
    }
    sums.into_iter()
        .chain(rest.iter().map(|value| value * value))
        .sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn floats<'a>(vectors: impl Into<Vectors<'a>>, dim: usize) -> Result<Vec<f32>, String> {
        let rows = vectors
            .into()
            .rows(dim, "vectors")
            .map_err(|error| error.to_string())?;
        let blocks = rows
            .chunks(2)
            .map(|block| Ok(block.to_f32(&mut Vec::new())?.to_vec()));
        Ok(blocks
            .collect::<Result<Vec<_>>>()
            .map_err(|error| error.to_string())?
            .concat())
    }

    #[test]
    fn every_type_converts() {
        let expected = Ok(vec![1.0, 2.0, 100.0]);
        assert_eq!(floats(&[1.0_f64, 2.0, 100.0], 1), expected);
        assert_eq!(floats(&[1.0, 2.0, 100.0].map(f16::from_f32), 1), expected);
        assert_eq!(floats(&[1_u8, 2, 100], 3), expected);
        assert_eq!(floats(&[-128_i8], 1), Ok(vec![-128.0]));
    }

    #[test]
    fn errors_name_the_row() {
        let error = |vectors: Vectors<'_>| floats(vectors, 2).unwrap_err();
        let nan = Vectors::from(&[0.0, 0.0, 0.0, 0.0, 0.0, f32::NAN]);
        assert_eq!(
            error(nan),
            "vectors: row 2 has NaN in column 1, expected a finite number"
        );
        assert!(error(nan.numbered_from(10)).contains("row 12 has NaN"));
        assert_eq!(
            error(nan.with_dim(3)),
            "vectors: row 0 has 3 values, expected 2"
        );
        assert_eq!(
            error((&[0_u8; 5]).into()),
            "vectors: row 2 has 1 values, expected 2"
        );
        assert!(
            error((&[0.0, 1e300]).into()).contains("1e300 in column 1, expected a number within")
        );
    }

    #[test]
    fn any_length_but_zero_becomes_a_unit() {
        let mut units = Vec::new();
        let rows = Vectors::from(&[3e300, 4e300, 3e-310, -4e-310, 0.0, -0.0])
            .rows(2, "queries")
            .unwrap();
        assert!(
            rows.append_units(&mut units)
                .unwrap_err()
                .to_string()
                .contains("row 2 has only zeros")
        );
        assert_eq!(units, [0.6, 0.8, 0.6, -0.8]);
    }
}
