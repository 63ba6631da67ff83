//! The flags that say how to read a file, and the options that they come to.

use clap::Args;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use super::nearness::Measure;
use super::values::bits;
use crate::input::{Format, Int8, ReadOptions};

/// Their heading in the help.
pub(super) const READING: &str = "Reading files (an ordinary file needs none of these)";

#[derive(Args, Clone)]
#[command(next_help_heading = READING)]
pub(crate) struct Reading {
    /// The distance [default: cosine for floats, euclidean for .bvecs and .u8bin, otherwise hamming].
    /// jaccard is also spelled tanimoto
    #[arg(long, value_enum)]
    pub(crate) metric: Option<Measure>,
    /// The width of the codes
    #[arg(long, value_name = "N", value_parser = bits)]
    pub(crate) bits: Option<usize>,
    /// How signed bytes hold packed codes: less 128 (offset), or reinterpreted (raw)
    #[arg(long, value_name = "HOW")]
    #[arg(value_parser = PossibleValuesParser::new(["offset", "raw"]).try_map(|name| name.parse::<Int8>()))]
    int8: Option<Int8>,
    /// The column of labels: a name, or a number from 1
    #[arg(long, value_name = "COLUMN")]
    label: Option<String>,
    /// Name rows by their numbers, even if they have labels
    #[arg(long, conflicts_with = "label")]
    pub(crate) no_labels: bool,
    #[command(flatten)]
    layout: Layout,
    /// How the base keeps real vectors. Only `build` has a flag for it.
    #[arg(skip)]
    pub(crate) store: Option<crate::Store>,
}

#[derive(Args, Clone)]
#[command(next_help_heading = READING)]
pub(crate) struct Layout {
    /// The column of codes or vectors: a name, a number from 1, or FIRST:LAST
    #[arg(long, value_name = "COLUMN")]
    column: Option<String>,
    /// The kind of file, or the notation of its codes
    #[arg(long, value_name = "FORMAT", value_parser = formats())]
    input_format: Option<Format>,
    /// The text has a header
    #[arg(long, conflicts_with = "no_header")]
    header: bool,
    /// The text has neither a header nor a title
    #[arg(long)]
    no_header: bool,
    /// The encoding of text that is not Unicode, such as windows-1251
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Go on past rows with no usable code or vector, and say how many there were
    #[arg(long)]
    pub(crate) skip_bad_rows: bool,
}

#[derive(Args)]
#[command(next_help_heading = READING)]
pub(crate) struct QueryReading {
    /// --column for the second file, if it differs
    #[arg(long, value_name = "COLUMN")]
    pub(crate) query_column: Option<String>,
    /// --label for the second file, if it differs
    #[arg(long, value_name = "COLUMN")]
    pub(crate) query_label: Option<String>,
    /// --input-format for the second file, if it differs
    #[arg(long, value_name = "FORMAT", value_parser = formats(), hide_possible_values = true)]
    pub(crate) query_format: Option<Format>,
}

impl Layout {
    pub(crate) fn options(&self) -> ReadOptions {
        ReadOptions {
            format: self.input_format,
            column: self.column.clone(),
            header: (self.header || self.no_header).then_some(self.header),
            encoding: self.encoding.clone(),
            skip_bad_rows: self.skip_bad_rows,
            ..ReadOptions::new()
        }
    }
}

impl Reading {
    pub(crate) fn options(&self) -> ReadOptions {
        ReadOptions {
            label: self.label.clone(),
            no_labels: self.no_labels,
            bits: self.bits,
            int8: self.int8,
            vectors: self.metric.map(|measure| measure.metric().is_some()),
            ..self.layout.options()
        }
    }
}

fn formats() -> impl TypedValueParser<Value = Format> {
    PossibleValuesParser::new(Format::ALL.iter().map(|format| format.name()))
        .try_map(|name| name.parse())
}
