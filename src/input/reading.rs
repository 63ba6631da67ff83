//! Decides how a column is to be read, from the facts about it and what is known from outside.

use std::fmt;

use super::facts::{Facts, Kind};
use super::numbers::{Element, Span};
use super::options::{Int8, ReadOptions};
use super::table::{About, Column};
use super::{bad_file, digits};
use crate::rows::{HexSource, Width, check_dim};
use crate::support::Result;

/// What the rows are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// Codes of this many bits.
    Codes(usize),
    /// Vectors of this many values.
    Vectors(usize),
}

impl Shape {
    pub(crate) fn width(self) -> usize {
        let (Self::Codes(width) | Self::Vectors(width)) = self;
        width
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Codes(bits) => write!(f, "codes of {bits} bits"),
            Self::Vectors(dim) => write!(f, "vectors of {dim} values"),
        }
    }
}

/// Where the bits of a code lie in its hex.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Layout {
    Integer,
    Bytes,
    Fps,
}

/// How one row is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Notation {
    /// Exactly this many hex digits.
    Hex(usize, Layout),
    /// An integer in hex whose leading zeros may be left out, and whether it must follow `0x`.
    ShortHex {
        prefixed: bool,
    },
    /// A digit for each bit, and whether leading zeros may be left out.
    Binary {
        short: bool,
    },
    Decimal,
    /// Packed bytes, and for signed ones how to undo the sign.
    Packed(Option<Int8>),
    /// A number for each bit.
    Bits,
    /// A number for every 64 bits.
    Words,
    Vector {
        element: Element,
        /// Whether a comma may be the decimal mark.
        commas: bool,
        /// Whether every value is 0 or 1.
        only_bits: bool,
    },
    /// The rows of a saved index, or of a file that has none.
    Unknown,
}

impl fmt::Display for Notation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Hex(digits, Layout::Fps) => {
                write!(f, "{digits} hex digits, low bit of each byte first")
            }
            Self::Hex(digits, _) => write!(f, "{digits} hex digits"),
            Self::ShortHex { .. } => f.write_str("hex integers"),
            Self::Binary { .. } => f.write_str("strings of 0 and 1"),
            Self::Decimal => f.write_str("integers"),
            Self::Packed(None) => f.write_str("packed bytes"),
            Self::Packed(Some(Int8::Offset)) => f.write_str("packed bytes less 128"),
            Self::Packed(Some(Int8::Raw)) => f.write_str("packed signed bytes"),
            Self::Bits => f.write_str("a 0 or 1 for each bit"),
            Self::Words => f.write_str("64-bit words, the first one leading"),
            Self::Vector { element, .. } => {
                write!(f, "{} values", format!("{element:?}").to_lowercase())
            }
            Self::Unknown => f.write_str("no rows"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reading {
    pub(crate) shape: Shape,
    pub(super) notation: Notation,
    /// Whether a vector of zeros is a bad row.
    pub(crate) refuse_zero: bool,
    pub(crate) hex_source: HexSource,
}

impl Reading {
    pub(crate) fn is_fps(self) -> bool {
        self.hex_source == HexSource::Fps
    }

    pub(super) fn new(shape: Shape, notation: Notation) -> Self {
        Self {
            shape,
            notation,
            refuse_zero: false,
            hex_source: HexSource::Other,
        }
    }

    pub(super) fn codes(bits: usize, notation: Notation) -> Result<Self> {
        Width::new(bits)
            .map_err(|error| bad_file!("the codes are too wide or too narrow: {error}"))?;
        Ok(Self::new(Shape::Codes(bits), notation))
    }

    #[cfg(feature = "cli")]
    pub(crate) fn is_byte_vectors(self) -> bool {
        matches!(
            self.notation,
            Notation::Vector {
                element: Element::U8 | Element::I8,
                ..
            }
        )
    }

    /// Whether these vectors could as well be codes, with a number for each bit.
    #[cfg(feature = "cli")]
    pub(crate) fn could_be_bits(self) -> bool {
        matches!(
            self.notation,
            Notation::Vector {
                only_bits: true,
                ..
            }
        )
    }

    /// Rows of which only the shape is known.
    pub(crate) fn of_shape(shape: Shape) -> Self {
        Self::new(shape, Notation::Unknown)
    }
}

/// Everything that bears on the reading of a column.
pub(super) struct Evidence<'a> {
    /// Of one column, or of several with a number each.
    pub(super) facts: &'a [Facts],
    pub(super) column: &'a Column,
    pub(super) about: &'a About,
    pub(super) options: &'a ReadOptions,
    /// The reading of the rows that these will be compared with.
    pub(super) partner: Option<Reading>,
}

impl Evidence<'_> {
    /// The width that the user or the file's own header states.
    pub(super) fn stated_bits(&self) -> Option<usize> {
        self.options.bits.or(self.about.bits)
    }

    /// The width that the codes are expected to have.
    pub(super) fn bits(&self) -> Option<usize> {
        self.stated_bits().or_else(|| match self.partner?.shape {
            Shape::Codes(bits) => Some(bits),
            Shape::Vectors(_) => None,
        })
    }

    /// The reading. It may differ in shape from the partner's, which the caller checks.
    pub(super) fn decide(&self) -> Result<Reading> {
        let reading = self.read()?;
        match (self.stated_bits(), reading.shape) {
            (_, shape @ Shape::Codes(_)) if self.options.vectors == Some(true) => Err(bad_file!(
                "found {shape} ({}), expected vectors; codes are searched with --metric hamming",
                reading.notation
            )),
            (Some(bits), shape) if shape != Shape::Codes(bits) => {
                let by = if self.options.bits.is_some() {
                    "--bits"
                } else {
                    "the header"
                };
                Err(bad_file!(
                    "found {shape} ({}), expected {bits} bits as {by} says",
                    reading.notation
                ))
            }
            _ => Ok(reading),
        }
    }

    fn read(&self) -> Result<Reading> {
        let facts = &self.facts[0];
        if self.facts.len() > 1 {
            let mut span = Span::default();
            self.facts.iter().for_each(|facts| span.merge(&facts.span));
            return self.array(self.facts.len(), span);
        }
        let usual = facts.lengths.usual();
        match facts.kind() {
            _ if facts.rows == 0 => self.empty(),
            Kind::Lists => self.array(usual, facts.span),
            Kind::Reals if facts.huge_reals == 0 && self.wants_vectors() != Some(false) => {
                self.array(1, facts.span)
            }
            Kind::Digits if facts.is_numeric() && self.wants_vectors() == Some(true) => {
                self.array(1, facts.span)
            }
            // Some writers store text as bytes. Packed codes are all hex digits only by rare chance.
            Kind::Bytes if facts.hex_bytes == facts.bytes && facts.bytes * usual as u64 >= 16 => {
                digits::hex(self)
            }
            Kind::Bytes => self.packed(usual, None),
            _ => digits::decide(self),
        }
    }

    fn empty(&self) -> Result<Reading> {
        let declared = self.column.list_len.filter(|&len| len > 0);
        let shape = self
            .stated_bits()
            .map(Shape::Codes)
            .or(self.partner.map(|partner| partner.shape));
        match (shape, declared, self.column.integer_bits) {
            (Some(shape), ..) => Ok(Reading::of_shape(shape)),
            (_, Some(len), _) => self.array(
                len,
                Span {
                    beyond_bits: true,
                    ..self.facts[0].span
                },
            ),
            (_, _, Some(bits)) => Reading::codes(bits, Notation::Decimal),
            _ => Err(bad_file!(
                "found no rows, so their width is unknown; --bits gives it"
            )),
        }
    }

    fn wants_vectors(&self) -> Option<bool> {
        let codes = self.stated_bits().is_some() || self.options.int8.is_some();
        let partner = self
            .partner
            .map(|partner| matches!(partner.shape, Shape::Vectors(_)));
        self.options.vectors.or(codes.then_some(false)).or(partner)
    }

    /// Rows of `len` numbers.
    fn array(&self, len: usize, span: Span) -> Result<Reading> {
        let (unsigned, signed) = (span.within(0, 255), span.within(-128, 127));
        if self
            .wants_vectors()
            .unwrap_or(span.is_real() || self.about.byte_vectors)
        {
            check_dim(len, "the values in a row").map_err(|error| bad_file!("{error}"))?;
            let element = match span.element {
                Some(Element::I64 | Element::U64) if unsigned => Element::U8,
                Some(Element::I64) if signed => Element::I8,
                Some(Element::I64 | Element::U64) | None => Element::F64,
                Some(element) => element,
            };
            let commas = self.facts.iter().all(|facts| facts.decimal_points == 0);
            let notation = Notation::Vector {
                element,
                commas,
                only_bits: !span.beyond_bits,
            };
            return Ok(Reading::new(Shape::Vectors(len), notation));
        }
        let is_int8 = span.element == Some(Element::I8)
            || span.element != Some(Element::U8)
                && signed
                && (!unsigned || self.options.int8.is_some());
        // The other file's width alone does not make bytes of many wider numbers that are all 0 or 1.
        let could_be_bytes = matches!(span.element, Some(Element::U8 | Element::I8))
            || self.stated_bits().is_some()
            || span.max == 0
            || self.facts[0].rows.saturating_mul(len as u64) < 32;
        let packed_fits = could_be_bytes
            && !self.column.booleans
            && !span.is_real()
            && self.bits().is_some_and(|bits| bits.div_ceil(8) == len);
        let could_be_words =
            matches!(span.element, Some(Element::I64 | Element::U64)) && !self.column.narrow_items;
        if !(span.beyond_bits || packed_fits && len > 1 || is_int8 && self.options.int8.is_some()) {
            let words = could_be_words && self.bits() == Some(len * 64);
            return match len {
                1 if packed_fits && self.bits() != Some(1) => self.packed(1, None),
                _ if words => Reading::codes(len * 64, Notation::Words),
                _ => Reading::codes(len, Notation::Bits),
            };
        }
        let as_words =
            could_be_words && (self.bits() == Some(len * 64) || !span.within(i32::MIN, u32::MAX));
        match self.options.int8 {
            _ if span.is_real() => Err(bad_file!(
                "found real numbers, expected codes; search them with --metric cosine, or make codes of them \
                 with `nearbit sketch`"
            )),
            _ if as_words => Reading::codes(len * 64, Notation::Words),
            None if is_int8 => Err(bad_file!(
                "signed bytes can be read in two ways as codes: --int8 offset if 128 was subtracted (as \
                 sentence-transformers does), or --int8 raw if the byte was reinterpreted; if they are vectors, \
                 give --metric cosine or euclidean"
            )),
            int8 if is_int8 => self.packed(len, int8),
            _ if unsigned => self.packed(len, None),
            _ => Err(bad_file!(
                "found integers from {} to {}, expected bits, bytes or 64-bit words; if they are vectors, give \
                 --metric cosine, euclidean or manhattan; if they are 32-bit words, save them as bytes: \
                 array.view('u1') if they were made from packed bytes, or array.astype('>u4').view('u1') if the \
                 top bit of the first word leads",
                span.min,
                span.max
            )),
        }
    }

    fn packed(&self, bytes: usize, int8: Option<Int8>) -> Result<Reading> {
        let bits = self
            .bits()
            .filter(|bits| bits.div_ceil(8) == bytes)
            .unwrap_or(bytes.saturating_mul(8));
        Reading::codes(bits, Notation::Packed(int8))
    }
}
