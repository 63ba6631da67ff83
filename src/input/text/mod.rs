//! Text in any encoding and layout, as a [`Table`].

mod delimited;
mod encoding;
mod frame;
mod header;
mod json;
mod plain;
mod sniff;
mod split;
mod sql;

pub(super) use encoding::is_text;

use super::options::{Format, ReadOptions};
use super::source::Source;
use super::table::{About, Table};
use crate::support::Result;

/// `format` is what the file's name or the user suggests.
pub(super) fn open(source: Source, format: Format, options: &ReadOptions) -> Result<Box<dyn Table>> {
    let mut about = About::default();
    let source = encoding::to_utf8(source, options, &mut about)?;
    let mut head = sniff::head(&source)?;
    if options.format == Some(Format::Jsonl) || json::resembles(&head, format == Format::Jsonl) {
        return Ok(json::open(source, about));
    }
    let source = frame::without_foot(source)?;
    head.truncate(source.len().min(head.len() as u64) as usize);
    delimited::open(source, &head, format, options, about)
}
