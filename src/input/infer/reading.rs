//! What is decided about the rows of a file: their shape, and how each is written.

use std::fmt;

use crate::input::error::bad_file;
use crate::input::options::Int8;
use crate::input::table::numbers::Element;
use crate::rows::{HexSource, Width};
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
pub(crate) enum Layout {
    Integer,
    Bytes,
    Fps,
}

/// How one row is written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Notation {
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
    /// Decimal, with marks between the thousands.
    Grouped,
    /// Packed bytes, and for signed ones how to undo the sign.
    Packed(Option<Int8>),
    /// A number for each bit.
    Bits,
    /// -1 or 1 for each bit.
    Signs,
    /// A number for every so many bits: 16, 32 or 64.
    Words(usize),
    Vector {
        element: Element,
        /// Whether a comma may be the decimal mark.
        commas: bool,
        /// Whether the values could as well be the bits or the bytes of a code.
        could_be_codes: bool,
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
            Self::Decimal | Self::Grouped => f.write_str("integers"),
            Self::Packed(None) => f.write_str("packed bytes"),
            Self::Packed(Some(Int8::Offset)) => f.write_str("packed bytes less 128"),
            Self::Packed(Some(Int8::Raw)) => f.write_str("packed signed bytes"),
            Self::Bits => f.write_str("a 0 or 1 for each bit"),
            Self::Signs => f.write_str("-1 or 1 for each bit"),
            Self::Words(bits) => write!(f, "{bits}-bit words, the first one leading"),
            Self::Vector { element, .. } => {
                write!(f, "{} values", format!("{element:?}").to_lowercase())
            }
            Self::Unknown => f.write_str("no rows"),
        }
    }
}

/// Why another reading was plausible, or why bits may have been made up. It becomes a note.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Doubt {
    /// Floats were read as vectors, though they are all bits, signs or bytes.
    WholeFloats,
    /// Integers were read as codes, though their column is named for vectors.
    NamedForVectors,
    /// `columns` columns were read as bytes, though nearly all of them hold only 0 and 1.
    MostlyBits { columns: usize },
    /// `--int8` was given for what can only be signs.
    SignsAreNotBytes,
    /// `rows` codes have fewer digits than `below`, and get zeros in front to make `full`.
    Short {
        rows: u64,
        below: usize,
        full: usize,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reading {
    pub(crate) doubt: Option<Doubt>,
    /// Whether `--bits` would have short hex read as integers that lost their leading zeros.
    pub(crate) may_lack_zeros: bool,
    pub(crate) shape: Shape,
    pub(crate) notation: Notation,
    /// Whether a vector of zeros is a bad row.
    pub(crate) refuse_zero: bool,
    pub(crate) hex_source: HexSource,
}

impl Reading {
    pub(crate) fn is_fps(self) -> bool {
        self.hex_source == HexSource::Fps
    }

    pub(crate) fn new(shape: Shape, notation: Notation) -> Self {
        Self {
            shape,
            notation,
            doubt: None,
            may_lack_zeros: false,
            refuse_zero: false,
            hex_source: HexSource::Other,
        }
    }

    pub(crate) fn codes(bits: usize, notation: Notation) -> Result<Self> {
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

    /// Whether these vectors could as well be codes, with a number for each bit or byte.
    #[cfg(feature = "cli")]
    pub(crate) fn could_be_codes(self) -> bool {
        matches!(
            self.notation,
            Notation::Vector {
                could_be_codes: true,
                ..
            }
        )
    }

    /// Rows of which only the shape is known.
    pub(crate) fn of_shape(shape: Shape) -> Self {
        Self::new(shape, Notation::Unknown)
    }
}
