//! Finds a file's format from its first bytes, its name and the user's word.

use std::path::Path;

use super::parts::Parts;
use super::source::Source;
use super::text;
use super::{faiss, npy, vecs};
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

const HDF5: &str = "an HDF5 file; convert the data set that you need first, for example: python -c \"import h5py, \
                    numpy; numpy.save('train.npy', h5py.File('data.hdf5')['train'][:])\"";
const FAISS_BINARY: &str =
    "a faiss index other than IndexBinaryFlat; save its codes with numpy.save";
const FAISS_FLOAT: &str = "a faiss index of floats; save its vectors with numpy.save('base.npy', index.reconstruct_n(0, index.ntotal))";

/// Files that are not read, and what to do about them.
const FOREIGN: &[(&[u8], &str)] = &[
    (b"\x89HDF\r\n", HDF5),
    (b"MATLAB 7.3", HDF5),
    (
        b"\x28\xb5\x2f\xfd",
        "compressed with zstd; pipe it through `zstd -dc` and give - as the file",
    ),
    (
        b"\xfd7zXZ\0",
        "compressed with xz; pipe it through `xz -dc` and give - as the file",
    ),
    (
        b"BZh91AY",
        "compressed with bzip2; pipe it through `bzip2 -dc` and give - as the file",
    ),
    (
        b"SQLite format 3\0",
        "an SQLite database; export the table with `sqlite3 -csv -header`",
    ),
    (
        b"\xd0\xcf\x11\xe0",
        "a workbook; save the sheet as CSV, with the codes formatted as text",
    ),
    (
        b"\x80\x04\x95",
        "a Python pickle; save the array with numpy.save, or the frame with to_parquet",
    ),
    (
        b"\x80\x05\x95",
        "a Python pickle; save the array with numpy.save, or the frame with to_parquet",
    ),
    (
        b"FEA1",
        "in version 1 of Feather; write it again with pyarrow.feather.write_feather",
    ),
    (
        b"version https://git-lfs",
        "a Git LFS pointer; fetch the file with `git lfs pull`",
    ),
    (
        b"FPB1\r\n\0\0",
        "in chemfp's binary format; convert it with `fpcat data.fpb -o data.fps`",
    ),
    (b"IBw", FAISS_BINARY),
    (b"IBH", FAISS_BINARY),
    (b"IBF", FAISS_BINARY),
    (b"IxF2", FAISS_FLOAT),
    (b"IxFI", FAISS_FLOAT),
    (b"IxMp", FAISS_FLOAT),
    (b"IxM2", FAISS_FLOAT),
    (b"IwFl", FAISS_FLOAT),
    (b"IHNf", FAISS_FLOAT),
];

pub(crate) fn folder(path: &Path, options: &ReadOptions) -> Result<Box<dyn Table>> {
    let options = options.clone();
    Ok(Box::new(Parts::new(
        path,
        Box::new(move |name, source| table(name, source, &options)),
    )?))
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
    let extension = Path::new(name.trim_end_matches(".gz"))
        .extension()
        .and_then(|e| e.to_str())
        .unwrap_or("");
    let head = source.head(4096)?;
    match format(extension, &head, &source, options)? {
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

fn format(extension: &str, head: &[u8], source: &Source, options: &ReadOptions) -> Result<Format> {
    use Format::{Binary, Decimal, Fps, Hex, HexBytes, HexInteger, Pdq};
    // A notation says nothing about the file around it.
    let notation = |format: &Format| {
        matches!(
            format,
            Hex | HexInteger | HexBytes | Binary | Decimal | Fps | Pdq
        )
    };
    if let Some(format) = options.format.filter(|format| !notation(format)) {
        return Ok(format);
    }
    let named = match extension {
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
            .filter(|format| *format == Fps || !notation(format)),
    };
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
    // A few letters could as well start a label or a code, but text has no zero bytes after them.
    let has_zero = head.iter().take(16).any(|&byte| byte == 0);
    let starts = |magic: &[u8]| {
        head.starts_with(magic)
            && (has_zero || magic.len() > 4 || !magic.iter().all(u8::is_ascii_graphic))
    };
    if let Some(&(_, format)) = MAGIC.iter().find(|(magic, _)| starts(magic)) {
        return Ok(format);
    }
    if is_arrow_stream(head) {
        return Ok(Format::Arrow);
    }
    if let Some((_, advice)) = FOREIGN.iter().find(|(magic, _)| starts(magic)) {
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
            Some(format) => Err(bad_file!(
                "this has the layout of an .{format} file, but could be raw bytes; choose with --input-format \
                 {format} or --input-format raw"
            )),
            None if could_be_raw => Ok(Format::Raw),
            None => Err(bad_file!(
                "this is neither text nor a known format; if it is packed codes and nothing else, give --bits"
            )),
        },
    }
}

/// A stream starts with a marker, the length of its schema, and the offset of that schema's root.
fn is_arrow_stream(head: &[u8]) -> bool {
    matches!(head, [255, 255, 255, 255, len, _, _, 0, 4..=32, 0, 0, 0, ..] if len % 8 == 0)
}
