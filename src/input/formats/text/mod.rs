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

pub(crate) use encoding::is_text;

#[cfg(feature = "cli")]
use crate::input::error::bad_file;
use crate::input::formats::source::Source;
use crate::input::options::{Format, ReadOptions};
use crate::input::table::{About, Table};
use crate::support::Result;

/// `format` is what the file's name or the user suggests.
pub(crate) fn open(
    source: Source,
    format: Format,
    options: &ReadOptions,
) -> Result<Box<dyn Table>> {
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

/// A whole text, perhaps gzipped, and a note if its encoding is a guess.
#[cfg(feature = "cli")]
pub(crate) fn read_text(
    source: Source,
    encoding: Option<&str>,
) -> Result<(String, Option<String>)> {
    let binary =
        || bad_file!("found binary data, expected text; if it is UTF-16, --encoding says so");
    let source = source.inflated()?;
    if encoding.is_none() && !is_text(&source.head(4096)?, false) {
        return Err(binary());
    }
    let options = ReadOptions {
        encoding: encoding.map(String::from),
        ..ReadOptions::new()
    };
    let mut about = About::default();
    let mut bytes = encoding::to_utf8(source, &options, &mut about)?.head(usize::MAX)?;
    if bytes.starts_with(encoding::BOM) {
        bytes.drain(..encoding::BOM.len());
    }
    let text = String::from_utf8(bytes)
        .ok()
        .filter(|text| !text.contains('\0'));
    Ok((text.ok_or_else(binary)?, about.notes.pop()))
}
