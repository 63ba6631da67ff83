//! Finds a file's format from its first bytes, its name and the user's word.

use std::path::Path;

use super::parts::Parts;
use super::source::Source;
use super::text;
use super::{faiss, foreign, npy, vecs};
use crate::input::error::bad_file;
use crate::input::options::{Format, ReadOptions};
use crate::input::table::Table;
use crate::support::{Result, invalid};

const MAGIC: &[(&[u8], Format)] = &[
    (npy::MAGIC, Format::Npy),
    (b"PK\x03\x04", Format::Npz),
    (b"PK\x05\x06", Format::Npz),
    (b"PAR1\x15", Format::Parquet),
    (b"ARROW1\0", Format::Arrow),
    (b"IBxF", Format::Faiss),
    (b"IBMp", Format::Faiss),
    (b"IBM2", Format::Faiss),
];

pub(crate) fn folder(path: &Path, options: &ReadOptions) -> Result<Box<dyn Table>> {
    let for_parts = options.clone();
    let open = Box::new(move |name: &str, source| table(name, source, &for_parts));
    Ok(Box::new(Parts::new(path, options, open)?))
}

pub(crate) fn table(
    name: &str,
    mut source: Source,
    options: &ReadOptions,
) -> Result<Box<dyn Table>> {
    let name = name.to_lowercase();
    let as_is = options.format == Some(Format::Raw) && !name.ends_with(".gz");
    match source.inflated() {
        Err(_) if as_is => {}
        inflated => source = inflated?,
    }
    let name = Path::new(name.trim_end_matches(".gz"));
    let head = source.head(4096)?;
    match format(name, &head, &source, options)? {
        Format::Npy => npy::open(source),
        Format::Npz => npy::open_archive(source),
        Format::Faiss => faiss::open(source),
        format @ (Format::Fvecs | Format::Bvecs) => vecs::open_vecs(source, format),
        format @ (Format::Fbin | Format::F16bin | Format::U8bin | Format::I8bin) => {
            vecs::open_bin(source, format)
        }
        Format::Raw => {
            let bits = options
                .bits
                .ok_or_else(|| invalid!("raw bytes do not show their width; give --bits"))?;
            vecs::open_raw(source, bits)
        }
        #[cfg(feature = "arrow")]
        format @ (Format::Parquet | Format::Arrow) => super::arrow::open(source, format),
        #[cfg(not(feature = "arrow"))]
        Format::Parquet | Format::Arrow => Err(bad_file!(
            "Parquet and Arrow need nearbit's feature `arrow`"
        )),
        format => text::open(source, format, options),
    }
}

pub(super) fn format(
    name: &Path,
    head: &[u8],
    source: &Source,
    options: &ReadOptions,
) -> Result<Format> {
    if let Some(format) = options.format.filter(|format| !is_notation(format)) {
        return Ok(format);
    }
    let named = named_format(name)?;
    // These begin with a count, which could look like anything.
    if let Some(
        format @ (Format::Fvecs
        | Format::Bvecs
        | Format::Fbin
        | Format::F16bin
        | Format::U8bin
        | Format::I8bin),
    ) = named
    {
        return Ok(format);
    }
    if let Some(&(_, format)) = MAGIC
        .iter()
        .find(|(magic, _)| foreign::has_magic(head, magic))
    {
        return Ok(format);
    }
    if is_arrow_stream(head) {
        return Ok(Format::Arrow);
    }
    if let Some(advice) = foreign::binary(name, head) {
        return Err(bad_file!("this is {advice}"));
    }
    let could_be_raw = options.bits.is_some() && options.format.is_none();
    match named {
        Some(Format::Faiss | Format::Npy | Format::Npz | Format::Parquet | Format::Arrow)
            if !head.is_empty() && text::is_text(head, true) =>
        {
            Ok(Format::Text)
        }
        Some(Format::Raw) | None
            if text::is_text(head, could_be_raw) || options.encoding.is_some() =>
        {
            Ok(Format::Text)
        }
        Some(format) if format != Format::Raw => Ok(format),
        _ => match vecs::resembles(head, source.len()) {
            Some(Format::U8bin) => Err(bad_file!(
                "this has the layout of a .u8bin or an .i8bin file, but could be raw bytes; choose with --input-format \
                 u8bin if its bytes are unsigned, --input-format i8bin if they are signed, or --input-format raw and --bits"
            )),
            Some(format) => Err(bad_file!(
                "this has the layout of an .{format} file, but could be raw bytes; choose with --input-format \
                 {format}, or --input-format raw and --bits"
            )),
            None if could_be_raw => Ok(Format::Raw),
            None => Err(bad_file!(
                "this is neither text nor a known format; if it is packed codes and nothing else, give --bits"
            )),
        },
    }
}

/// A notation says nothing about the file around it.
fn is_notation(format: &Format) -> bool {
    use Format::{Binary, Decimal, Fps, Hex, HexBytes, HexInteger, Pdq};
    matches!(
        format,
        Hex | HexInteger | HexBytes | Binary | Decimal | Fps | Pdq
    )
}

/// The format that a name's extension stands for.
pub(super) fn named_format(name: &Path) -> Result<Option<Format>> {
    let extension = extension(name);
    Ok(match extension {
        "feather" | "ipc" | "arrows" => Some(Format::Arrow),
        "ndjson" | "json" => Some(Format::Jsonl),
        "txt" => Some(Format::Text),
        "tab" => Some(Format::Tsv),
        "ivecs" | "ibin" => {
            return Err(bad_file!(
                "an .{extension} file holds the answers to a benchmark, not its rows"
            ));
        }
        _ => extension
            .parse()
            .ok()
            .filter(|format| *format == Format::Fps || !is_notation(format)),
    })
}

/// A name's extension. The benchmarks' tools put the size of a cut after it, as in
/// `x.i8bin.crop_nb_1000`.
fn extension(name: &Path) -> &str {
    let last = name
        .extension()
        .and_then(|extension| extension.to_str())
        .unwrap_or("");
    match name.file_stem() {
        Some(stem) if last.starts_with("crop") => extension(Path::new(stem)),
        _ => last,
    }
}

/// A stream starts with a marker, the length of its schema, and the offset of that schema's root.
fn is_arrow_stream(head: &[u8]) -> bool {
    matches!(head, [255, 255, 255, 255, len, _, _, 0, 4..=32, 0, 0, 0, ..] if len % 8 == 0)
}
