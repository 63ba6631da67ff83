//! The formats of the nearest-neighbour benchmarks (.fvecs, .fbin and their kin), and raw bytes.

use super::matrix::{Arrays, Item, Matrix};
use super::source::Source;
use crate::input::error::bad_file;
use crate::input::options::Format;
use crate::input::table::Table;
use crate::support::Result;

fn item(format: Format) -> (Item, usize) {
    match format {
        Format::Fvecs | Format::Fbin => (Item::Float, 4),
        Format::F16bin => (Item::Float, 2),
        Format::I8bin => (Item::Signed, 1),
        _ => (Item::Unsigned, 1),
    }
}

/// The little-endian 32-bit integer that is `at` such integers into `bytes`.
fn word(bytes: &[u8], at: usize) -> Option<u64> {
    bytes
        .as_chunks()
        .0
        .get(at)
        .map(|&word| u32::from_le_bytes(word).into())
}

fn vectors(format: Format, matrix: Matrix) -> Box<dyn Table> {
    let mut arrays = Arrays::new(format!(".{format} file"));
    arrays.about.byte_vectors = true;
    arrays.push(None, matrix);
    Box::new(arrays)
}

/// Each row follows its own length.
pub(super) fn open_vecs(source: Source, format: Format) -> Result<Box<dyn Table>> {
    let (item, size) = item(format);
    let len = word(&source.head(4)?, 0).unwrap_or(0);
    let stride = 4 + len * size as u64;
    if !source.len().is_multiple_of(stride) {
        let row = source.len() / stride;
        let found = source.len() % stride;
        return Err(bad_file!(
            "row {row}: found {found} bytes, expected {stride} for a vector of {len} values"
        ));
    }
    let mut matrix = Matrix::new(
        &source,
        0,
        source.len() / stride,
        Some(len as usize),
        item,
        size,
    );
    matrix.prefixed = true;
    matrix.end()?;
    Ok(vectors(format, matrix))
}

/// The rows follow their count and their length.
pub(super) fn open_bin(source: Source, format: Format) -> Result<Box<dyn Table>> {
    let (item, size) = item(format);
    let head = source.bytes(0, 8)?;
    let [rows, len] = [0, 1].map(|at| word(&head, at).unwrap_or(0));
    let matrix = Matrix::new(&source, 8, rows, Some(len as usize), item, size);
    matrix.check_fills_file()?;
    Ok(vectors(format, matrix))
}

pub(super) fn open_raw(source: Source, bits: usize) -> Result<Box<dyn Table>> {
    let len = source.len();
    let bytes = bits.div_ceil(8);
    if !len.is_multiple_of(bytes as u64) {
        return Err(bad_file!(
            "found {len} raw bytes, expected a multiple of {bytes} for codes of {bits} bits"
        ));
    }
    let mut arrays = Arrays::new("raw bytes");
    arrays.push(
        None,
        Matrix::new(
            &source,
            0,
            len / bytes as u64,
            Some(bytes),
            Item::Unsigned,
            1,
        ),
    );
    Ok(Box::new(arrays))
}

/// The format whose counts account for all `len` bytes of a file that starts with `head`.
pub(super) fn resembles(head: &[u8], len: u64) -> Option<Format> {
    let first = word(head, 0)?;
    let second = word(head, 1)?;
    let fills = |format: &Format| {
        let size = item(*format).1 as u64;
        if matches!(format, Format::Fbin | Format::F16bin | Format::U8bin) {
            return first > 0 && second > 0 && (first * second).checked_mul(size) == Some(len - 8);
        }
        let stride = 4 + first * size;
        let next = head.get(stride as usize..).and_then(|rest| word(rest, 0));
        first > 1 && len.is_multiple_of(stride) && next.is_none_or(|next| next == first)
    };
    [
        Format::Fbin,
        Format::F16bin,
        Format::U8bin,
        Format::Fvecs,
        Format::Bvecs,
    ]
    .into_iter()
    .find(fills)
}
