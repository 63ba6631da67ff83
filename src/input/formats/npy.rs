//! NumPy's .npy arrays, and .npz archives of them.

use std::io::BufReader;

use zip::ZipArchive;

use super::matrix::{Arrays, Item, Matrix};
use super::source::Source;
use crate::input::error::bad_file;
use crate::input::table::{Table, quote};
use crate::support::{ErrorKind, Result};

pub(crate) const MAGIC: &[u8] = b"\x93NUMPY";

/// What the Python literal at the start of the file says.
struct Header {
    descr: String,
    fortran: bool,
    shape: Vec<u64>,
    /// Where the data starts.
    offset: u64,
}

impl Header {
    fn read(source: &Source) -> Result<Self> {
        let (len, start) = match source.head(12)?.strip_prefix(MAGIC) {
            Some(&[1, _, a, b, ..]) => (u32::from_le_bytes([a, b, 0, 0]), 10),
            Some(&[2 | 3, _, a, b, c, d]) => (u32::from_le_bytes([a, b, c, d]), 12),
            Some(&[version, _, _, _, _, _]) => {
                return Err(bad_file!(
                    "found version {version} of the .npy format, expected 1 to 3"
                ));
            }
            _ => {
                return Err(bad_file!(
                    "found no .npy header, expected one that starts with \\x93NUMPY"
                ));
            }
        };
        let text = source.bytes(start, len as usize)?;
        Self::parse(&String::from_utf8_lossy(&text), start + u64::from(len)).ok_or_else(|| {
            bad_file!(
                "found the header {}, expected descr, fortran_order and shape",
                quote(text.trim_ascii())
            )
        })
    }

    fn parse(text: &str, offset: u64) -> Option<Self> {
        let text = text.replace('"', "'");
        let value = |key: &str| {
            Some(
                after_key(&text, key)?
                    .trim_start()
                    .strip_prefix(':')?
                    .trim_start(),
            )
        };
        let descr = match value("'descr'")?.strip_prefix('\'') {
            Some(quoted) => quoted.split_once('\'')?.0,
            None => "fields",
        };
        let order = value("'fortran_order'")?;
        let fortran = order.starts_with("True");
        let extents = value("'shape'")?
            .strip_prefix('(')?
            .split_once(')')?
            .0
            .split(',')
            .map(str::trim);
        let shape = extents
            .filter(|n| !n.is_empty())
            .map(|n| n.trim_end_matches('L').parse().ok());
        let shape = shape
            .collect::<Option<_>>()
            .filter(|_| fortran || order.starts_with("False"))?;
        Some(Self {
            descr: descr.into(),
            fortran,
            shape,
            offset,
        })
    }

    /// The type of an item and its size, unless it is neither a number nor a string.
    fn item(&self) -> Result<(Item, usize)> {
        let code = self.descr.trim_start_matches(['<', '>', '|', '=']);
        let size = code
            .get(1..)
            .and_then(|size| size.parse::<usize>().ok())
            .filter(|&size| size > 0);
        match (code.bytes().next(), size) {
            (Some(b'b'), Some(1)) => Ok((Item::Unsigned, 1)),
            (Some(b'u'), Some(size @ (1 | 2 | 4 | 8))) => Ok((Item::Unsigned, size)),
            (Some(b'i'), Some(size @ (1 | 2 | 4 | 8))) => Ok((Item::Signed, size)),
            (Some(b'f'), Some(size @ (2 | 4 | 8))) => Ok((Item::Float, size)),
            (Some(b'U'), Some(len)) => Ok((Item::Unicode, len.saturating_mul(4))),
            (Some(b'S' | b'V'), Some(size)) => Ok((Item::Bytes, size)),
            (Some(b'O'), _) => Err(bad_file!(
                "found pickled Python objects, expected numbers or strings; save the array again after \
                 numpy.stack(array) or array.astype(str)"
            )),
            _ if code == "fields" => Err(bad_file!(
                "found a structured array, expected numbers or strings; save its fields with numpy.savez"
            )),
            _ => Err(bad_file!(
                "found the type {}, expected bool, integers, floats or strings",
                quote(code)
            )),
        }
    }

    /// The array. If it is `alone`, one dimension of bytes or floats is a single row.
    fn matrix(&self, source: &Source, alone: bool) -> Result<Matrix> {
        let (item, size) = self.item()?;
        let extents: Vec<_> = self
            .shape
            .iter()
            .map(|&n| usize::try_from(n).unwrap_or(usize::MAX))
            .collect();
        let short =
            item == Item::Float || size == 1 && matches!(item, Item::Unsigned | Item::Signed);
        let (rows, len) = match extents[..] {
            [] => (1, None),
            [len] if short && alone && len > 0 => (1, Some(len)),
            [_] => (self.shape[0], None),
            [_, 1] if !short => (self.shape[0], None),
            _ => (
                self.shape[0],
                Some(
                    extents[1..]
                        .iter()
                        .fold(1_usize, |len, &n| len.saturating_mul(n)),
                ),
            ),
        };
        let mut matrix = Matrix::new(source, self.offset, rows, len, item, size);
        matrix.big_endian = self.descr.starts_with('>');
        matrix.booleans = self.descr.ends_with("b1");
        matrix.fortran = (self.fortran && extents.len() > 1).then(|| extents[1..].to_vec());
        matrix.check_fills_file()?;
        if self.descr.contains('S') && matrix.is_padded_text()? {
            matrix.item = Item::Text;
        }
        Ok(matrix)
    }
}

/// What follows a key of the header itself. A field of a structured array may have the same name.
fn after_key<'a>(header: &'a str, key: &str) -> Option<&'a str> {
    let is_key = |rest: &&str| rest.trim_start().starts_with(':');
    header
        .match_indices(key)
        .map(|(at, _)| &header[at + key.len()..])
        .find(is_key)
}

pub(super) fn open(source: Source) -> Result<Box<dyn Table>> {
    let header = Header::read(&source)?;
    let matrix = header.matrix(&source, true)?;
    let order = if matrix.fortran.is_some() {
        ", Fortran order"
    } else {
        ""
    };
    let mut arrays = Arrays::new(format!(
        "NumPy array ({}, shape {:?}{order})",
        header.descr, header.shape
    ));
    arrays.push(None, matrix);
    Ok(Box::new(arrays))
}

pub(super) fn open_archive(source: Source) -> Result<Box<dyn Table>> {
    let damaged = |error| bad_file!("the .npz archive is damaged or cut short: {error}");
    let mut archive = ZipArchive::new(BufReader::new(source.reader(0))).map_err(damaged)?;
    if archive.index_for_name("xl/workbook.xml").is_some()
        || archive.index_for_name("content.xml").is_some()
    {
        return Err(bad_file!(
            "this is a workbook; save the sheet as CSV, with the codes formatted as text"
        ));
    }
    if archive
        .file_names()
        .flatten()
        .any(|name| name.ends_with("/data.pkl"))
    {
        return Err(bad_file!(
            "this is a PyTorch file; save the tensor with numpy.save('base.npy', tensor.numpy())"
        ));
    }
    let has = |name: &str| archive.index_for_name(name).is_some();
    if has("format.npy")
        && ["indptr.npy", "row.npy", "coords.npy", "offsets.npy"]
            .into_iter()
            .any(has)
    {
        return Err(bad_file!(
            "this is a SciPy sparse matrix; save it with numpy.save('dense.npy', matrix.toarray())"
        ));
    }
    let mut arrays = Arrays::new("NumPy archive");
    let alone = archive.len() == 1;
    arrays.about.fixed_columns = false;
    for at in 0..archive.len() {
        let member = archive.by_index(at).map_err(damaged)?;
        let name = String::from_utf8_lossy(member.name_raw()).into_owned();
        let Some(name) = name.strip_suffix(".npy") else {
            continue;
        };
        let read = || {
            let source = Source::from_stream(member, "the data")?;
            let header = Header::read(&source)?;
            let is_setting = header.shape.is_empty() && !alone && header.item().is_ok();
            (!is_setting)
                .then(|| header.matrix(&source, alone))
                .transpose()
        };
        match read().map_err(|error| error.at(format_args!("array {}", quote(name)))) {
            Ok(Some(matrix)) => arrays.push(Some(name.into()), matrix),
            Ok(None) => {}
            Err(error) if alone || error.kind() != ErrorKind::InvalidFile => return Err(error),
            Err(error) => arrays
                .about
                .unreadable
                .push((name.into(), error.to_string())),
        }
    }
    if let Some((_, reason)) = arrays
        .about
        .unreadable
        .first()
        .filter(|_| arrays.columns().is_empty())
    {
        return Err(bad_file!("{reason}"));
    }
    if arrays.columns().is_empty() {
        return Err(bad_file!(
            "found a zip archive with no arrays of numbers or strings, expected an .npz file"
        ));
    }
    Ok(Box::new(arrays))
}

/// The header of the same array with this many rows, where the old array's data starts, and in how
/// many pieces each row is stored.
#[cfg(feature = "cli")]
pub(super) fn header_for(source: &Source, rows: usize) -> Result<(Vec<u8>, u64, u64)> {
    let old = Header::read(source)?;
    let rest = old.shape.get(1..).unwrap_or_default();
    let extents: String = rest.iter().map(|extent| format!(" {extent},")).collect();
    let order = if old.fortran { "True" } else { "False" };
    let literal = format!(
        "{{'descr': '{}', 'fortran_order': {order}, 'shape': ({rows},{extents}), }}",
        old.descr
    );
    let pieces = if old.fortran {
        rest.iter().product()
    } else {
        1
    };
    Ok((header(&literal), old.offset, pieces))
}

/// Version 1.0 of the format: a Python literal, padded so that the data is aligned to 64 bytes.
#[cfg(feature = "cli")]
pub(crate) fn header(literal: &str) -> Vec<u8> {
    let len = (10 + literal.len() + 1).next_multiple_of(64) - 10;
    let text = format!("{literal:0$}\n", len - 1);
    [
        MAGIC,
        b"\x01\0",
        &(len as u16).to_le_bytes(),
        text.as_bytes(),
    ]
    .concat()
}
