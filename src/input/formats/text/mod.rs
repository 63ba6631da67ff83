//! Text in any encoding and layout, as a [`Table`].

mod copy;
mod delimited;
mod encoding;
mod frame;
mod header;
mod json;
mod json_shapes;
mod json_values;
mod plain;
mod prose;
mod sniff;
mod split;
mod sql;

pub(crate) use encoding::is_text;

use self::encoding::Utf8;
use super::foreign;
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
    let Utf8 {
        source,
        may_have_escapes,
    } = encoding::to_utf8(source, options, &mut about)?;
    let mut head = sniff::head(&source)?;
    if options.prose {
        let is_json = format == Format::Jsonl
            || !prose::is_plain(format, options) && json::resembles(&head, false);
        return if is_json {
            json::open(source, about, options)
        } else {
            prose::open(source, format, options, about)
        };
    }
    let is_forced = matches!(
        options.format,
        Some(Format::Csv | Format::Tsv | Format::PgCopy | Format::Text)
    );
    if let Some(advice) =
        foreign::text(head.strip_prefix(encoding::BOM).unwrap_or(&head)).filter(|_| !is_forced)
    {
        return Err(bad_file!("this is {advice}"));
    }
    if options.format == Some(Format::Jsonl) || json::resembles(&head, format == Format::Jsonl) {
        return json::open(source, about, options);
    }
    let source = frame::without_foot(source)?;
    head.truncate(source.len().min(head.len() as u64) as usize);
    delimited::open(
        Utf8 {
            source,
            may_have_escapes,
        },
        &head,
        format,
        options,
        about,
    )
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
    let mut bytes = encoding::to_utf8(source, &options, &mut about)?
        .source
        .head(usize::MAX)?;
    if bytes.starts_with(encoding::BOM) {
        bytes.drain(..encoding::BOM.len());
    }
    let text = String::from_utf8(bytes).map_err(|error| {
        let good = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = 1 + memchr::memchr_iter(b'\n', good).count();
        bad_file!("line {line}: found bytes that are not UTF-8; --encoding names another")
    })?;
    if text.contains('\0') {
        return Err(binary());
    }
    Ok((text, about.notes.pop()))
}
