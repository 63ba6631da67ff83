//! A row of numbers of any type, and the range that such rows span.

use half::f16;

/// The type of the numbers in an array. Integers of 16 and 32 bits are widened to `I64`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Element {
    U8,
    I8,
    I64,
    U64,
    F16,
    F32,
    F64,
}

impl Element {
    pub(crate) fn is_float(self) -> bool {
        matches!(self, Self::F16 | Self::F32 | Self::F64)
    }

    /// A type that stands for both: a float if either is.
    fn join(self, other: Self) -> Self {
        match (self == other, self.is_float() || other.is_float()) {
            (true, _) => self,
            (_, true) => Self::F64,
            _ => Self::I64,
        }
    }
}

/// One number, without loss.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Number {
    Integer(i128),
    Real(f64),
}

impl Number {
    pub(crate) fn to_f64(self) -> f64 {
        match self {
            Self::Integer(value) => value as f64,
            Self::Real(value) => value,
        }
    }
}

impl std::fmt::Display for Number {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Integer(value) => write!(f, "{value}"),
            Self::Real(value) => write!(f, "{value:?}"),
        }
    }
}

/// Borrowed numbers. Booleans are `U8`.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Numbers<'a> {
    U8(&'a [u8]),
    I8(&'a [i8]),
    I64(&'a [i64]),
    U64(&'a [u64]),
    F16(&'a [f16]),
    F32(&'a [f32]),
    F64(&'a [f64]),
}

/// Evaluates `$body` with `$values` bound to the slice, whatever its type.
macro_rules! each_type {
    ($numbers:expr, $values:ident => $body:expr) => {
        each_type!($numbers, $values => $body, $body)
    };
    ($numbers:expr, $values:ident => $integers:expr, $floats:expr) => {
        match $numbers {
            Numbers::U8($values) => $integers,
            Numbers::I8($values) => $integers,
            Numbers::I64($values) => $integers,
            Numbers::U64($values) => $integers,
            Numbers::F16($values) => $floats,
            Numbers::F32($values) => $floats,
            Numbers::F64($values) => $floats,
        }
    };
}

impl Numbers<'_> {
    pub(crate) fn len(self) -> usize {
        each_type!(self, values => values.len())
    }

    pub(crate) fn element(self) -> Element {
        match self {
            Self::U8(_) => Element::U8,
            Self::I8(_) => Element::I8,
            Self::I64(_) => Element::I64,
            Self::U64(_) => Element::U64,
            Self::F16(_) => Element::F16,
            Self::F32(_) => Element::F32,
            Self::F64(_) => Element::F64,
        }
    }

    pub(crate) fn slice(self, range: std::ops::Range<usize>) -> Self {
        match self {
            Self::U8(values) => Self::U8(&values[range]),
            Self::I8(values) => Self::I8(&values[range]),
            Self::I64(values) => Self::I64(&values[range]),
            Self::U64(values) => Self::U64(&values[range]),
            Self::F16(values) => Self::F16(&values[range]),
            Self::F32(values) => Self::F32(&values[range]),
            Self::F64(values) => Self::F64(&values[range]),
        }
    }

    #[inline]
    pub(crate) fn get(self, at: usize) -> Number {
        each_type!(self, values => Number::Integer(values[at].into()), Number::Real(Into::into(values[at])))
    }

    pub(crate) fn iter(self) -> impl ExactSizeIterator<Item = Number> + Clone {
        (0..self.len()).map(move |at| self.get(at))
    }
}

/// What the numbers seen so far have in common.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Span {
    pub(crate) element: Option<Element>,
    /// The least and greatest of 0 and the integers.
    pub(crate) min: i128,
    pub(crate) max: i128,
    /// Whether some number is neither 0 nor 1.
    pub(crate) beyond_bits: bool,
    /// Whether some number is neither -1 nor 1.
    pub(crate) beyond_signs: bool,
    /// Whether some number is not a whole one from 0 to 255.
    pub(crate) beyond_bytes: bool,
    /// How many real numbers were looked at.
    reals: usize,
}

impl Span {
    /// So many real numbers that are all whole show that the rest will be. Decoding checks them
    /// all.
    const ENOUGH_REALS: usize = 1 << 16;

    /// The span of any numbers of this type.
    pub(crate) fn any(element: Option<Element>) -> Self {
        Self {
            element,
            beyond_bits: true,
            beyond_signs: true,
            beyond_bytes: true,
            ..Self::default()
        }
    }

    /// Whether the numbers are -1 and 1, a common way to write bits.
    pub(crate) fn is_signs(&self) -> bool {
        self.beyond_bits && !self.beyond_signs
    }

    pub(crate) fn is_real(&self) -> bool {
        self.element.is_some_and(Element::is_float)
    }

    pub(crate) fn within(&self, min: impl Into<i128>, max: impl Into<i128>) -> bool {
        !self.is_real() && self.min >= min.into() && self.max <= max.into()
    }

    /// Whether more numbers of the same type could change how the rows are read.
    pub(crate) fn is_settled(&self) -> bool {
        match self.element {
            Some(Element::I64 | Element::U64) | None => false,
            Some(Element::U8) => self.beyond_bits,
            Some(Element::I8) => self.min < -1 || self.max > 1,
            Some(_) => {
                self.beyond_bits
                    && self.beyond_signs
                    && (self.beyond_bytes || self.reals >= Self::ENOUGH_REALS)
            }
        }
    }

    #[inline]
    fn add_type(&mut self, element: Element) {
        self.element = Some(self.element.map_or(element, |seen| seen.join(element)));
    }

    #[inline]
    fn add_value(&mut self, number: Number) {
        match number {
            Number::Integer(value) => {
                self.min = self.min.min(value);
                self.max = self.max.max(value);
                self.beyond_bits |= !(0..=1).contains(&value);
                self.beyond_signs |= value != 1 && value != -1;
                self.beyond_bytes |= !(0..=255).contains(&value);
            }
            // A missing value makes a bad row, and says nothing about the others.
            Number::Real(value) if value.is_nan() => {}
            Number::Real(value) => {
                self.reals += 1;
                self.beyond_bits |= value != 0.0 && value != 1.0;
                self.beyond_signs |= value.abs() != 1.0;
                self.beyond_bytes |= f64::from(value as u8) != value;
            }
        }
    }

    #[inline]
    pub(crate) fn add(&mut self, number: Number) {
        self.add_type(if matches!(number, Number::Real(_)) {
            Element::F64
        } else {
            Element::I64
        });
        self.add_value(number);
    }

    pub(crate) fn add_all(&mut self, numbers: Numbers<'_>) {
        self.add_type(numbers.element());
        match numbers {
            Numbers::U8(values) => {
                self.add_value(Number::Integer(
                    values.iter().copied().fold(0, u8::max).into(),
                ));
            }
            _ if self.is_real() && self.is_settled() => {}
            _ => numbers.iter().for_each(|number| self.add_value(number)),
        }
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        other
            .element
            .into_iter()
            .for_each(|element| self.add_type(element));
        (self.min, self.max) = (self.min.min(other.min), self.max.max(other.max));
        self.beyond_bits |= other.beyond_bits;
        self.beyond_signs |= other.beyond_signs;
        self.beyond_bytes |= other.beyond_bytes;
    }
}
