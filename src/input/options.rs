//! What a caller may say about a file that the file itself leaves open.

use std::fmt;
use std::str::FromStr;

use crate::support::{Error, Result, invalid};

macro_rules! formats {
    ($($(#[$doc:meta])* $variant:ident $name:literal,)*) => {
        /// A kind of file, or the notation of the codes in it. It parses from the name shown.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Format {
            $(#[doc = concat!("`", $name, "`:")] $(#[$doc])* $variant,)*
        }

        impl Format {
            pub(crate) const ALL: &[Format] = &[$(Format::$variant),*];

            pub(crate) fn name(self) -> &'static str {
                match self {
                    $(Format::$variant => $name,)*
                }
            }
        }
    };
}

formats! {
    /// a NumPy array.
    Npy "npy",
    /// an archive of NumPy arrays.
    Npz "npz",
    /// a Parquet table.
    Parquet "parquet",
    /// an Arrow file or stream, also called Feather.
    Arrow "arrow",
    /// `f32` vectors, each after its length.
    Fvecs "fvecs",
    /// `u8` vectors, each after its length.
    Bvecs "bvecs",
    /// `f32` vectors after a row count and a length.
    Fbin "fbin",
    /// 16-bit float vectors after a row count and a length.
    F16bin "f16bin",
    /// `u8` vectors after a row count and a length.
    U8bin "u8bin",
    /// `i8` vectors after a row count and a length.
    I8bin "i8bin",
    /// a faiss `IndexBinaryFlat`.
    Faiss "faiss",
    /// packed codes and nothing else. It needs [`ReadOptions::bits`].
    Raw "raw",
    /// text whose layout is found from its content.
    Text "text",
    /// values separated by commas or semicolons.
    Csv "csv",
    /// values separated by tabs.
    Tsv "tsv",
    /// values separated by tabs, with the backslash escapes of PostgreSQL's `COPY`.
    PgCopy "pg-copy",
    /// JSON Lines.
    Jsonl "jsonl",
    /// a list of PDQ hashes.
    Pdq "pdq",
    /// chemical fingerprints in hex, whose bits run from the low end of each byte.
    Fps "fps",
    /// codes in hex.
    Hex "hex",
    /// hex that spells an integer, so that any padding comes first.
    HexInteger "hex-integer",
    /// hex that spells packed bytes, so that any padding comes last.
    HexBytes "hex-bytes",
    /// codes as strings of 0 and 1.
    Binary "binary",
    /// codes as signed or unsigned decimal integers.
    Decimal "decimal",
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Self::ALL
            .iter()
            .copied()
            .find(|format| format.name().eq_ignore_ascii_case(name))
            .ok_or_else(|| {
                let names: Vec<_> = Self::ALL.iter().map(|format| format.name()).collect();
                invalid!(
                    "input format: found {name:?}, expected one of {}",
                    names.join(", ")
                )
            })
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// How packed bytes were turned into `int8`. It parses from `offset` or `raw`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Int8 {
    /// 128 was subtracted, as sentence-transformers does.
    Offset,
    /// The byte was reinterpreted.
    Raw,
}

impl FromStr for Int8 {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        match name {
            "offset" => Ok(Self::Offset),
            "raw" => Ok(Self::Raw),
            _ => Err(invalid!("int8: found {name:?}, expected offset or raw")),
        }
    }
}

/// Options for [`read_with`](super::read_with). An ordinary file needs none.
///
/// ```
/// use nearbit::input::{ReadOptions, read_bytes};
///
/// let table = b"file,ahash,dhash\na.png,00ff00ff,f0f0f0f0\n".to_vec();
/// let rows = read_bytes("hashes.csv", table, &ReadOptions::new().column("dhash"))?;
/// assert_eq!(rows.codes(), Some(&[0xf0; 4][..]));
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[must_use]
pub struct ReadOptions {
    pub(crate) format: Option<Format>,
    pub(crate) column: Option<String>,
    pub(crate) label: Option<String>,
    /// Whether `column` and `label` were given for another file, so that this one may lack them.
    pub(crate) optional_column: bool,
    pub(crate) optional_label: bool,
    /// Whether `header` and `encoding` were, so that they settle only what this one leaves in
    /// doubt.
    pub(crate) optional_text: bool,
    pub(crate) no_labels: bool,
    pub(crate) bits: Option<usize>,
    pub(crate) int8: Option<Int8>,
    pub(crate) vectors: Option<bool>,
    pub(crate) header: Option<bool>,
    pub(crate) encoding: Option<String>,
    pub(crate) skip_bad_rows: bool,
    /// Whether the column holds documents, and not codes or vectors.
    pub(crate) prose: bool,
    /// What the rows that these will be compared with call their columns, if anything.
    pub(crate) partner_columns: Vec<String>,
}

impl ReadOptions {
    /// Options that leave everything to the file.
    pub fn new() -> Self {
        Self::default()
    }

    /// The kind of file, or the notation of its codes (`--input-format`).
    pub fn format(mut self, format: Format) -> Self {
        self.format = Some(format);
        self
    }

    /// The column or `.npz` array that holds the rows (`--column`): its name, its number from 1, or
    /// `FIRST:LAST` for a run of columns with one value each.
    pub fn column(mut self, column: impl Into<String>) -> Self {
        self.column = Some(column.into());
        self
    }

    /// The column that holds the labels (`--label`): its name, or its number from 1.
    pub fn label(mut self, label: impl Into<String>) -> Self {
        self.label = Some(label.into());
        self
    }

    /// Reads no labels (`--no-labels`).
    pub fn no_labels(mut self) -> Self {
        self.no_labels = true;
        self
    }

    /// The width of the codes (`--bits`).
    pub fn bits(mut self, bits: usize) -> Self {
        self.bits = Some(bits);
        self
    }

    /// How signed bytes hold packed codes (`--int8`).
    pub fn int8(mut self, int8: Int8) -> Self {
        self.int8 = Some(int8);
        self
    }

    /// Reads arrays of numbers as codes (`--metric hamming`).
    pub fn codes(mut self) -> Self {
        self.vectors = Some(false);
        self
    }

    /// Reads arrays of numbers as vectors (any other `--metric`).
    pub fn vectors(mut self) -> Self {
        self.vectors = Some(true);
        self
    }

    /// Whether a text table has a header (`--header`, `--no-header`).
    pub fn header(mut self, header: bool) -> Self {
        self.header = Some(header);
        self
    }

    /// The encoding of text that has no byte-order mark, such as `windows-1251` (`--encoding`).
    pub fn encoding(mut self, encoding: impl Into<String>) -> Self {
        self.encoding = Some(encoding.into());
        self
    }

    /// Goes on past rows with no usable code or vector (`--skip-bad-rows`).
    ///
    /// [`Rows::skipped`](super::Rows::skipped) lists them, and a note says how many there were.
    pub fn skip_bad_rows(mut self) -> Self {
        self.skip_bad_rows = true;
        self
    }
}
