//! faiss's `IndexBinaryFlat`, alone or inside an `IndexBinaryIDMap`, whose ids become labels.

use super::matrix::{Arrays, Item, Matrix};
use super::source::Source;
use crate::input::error::bad_file;
use crate::input::table::{Table, quote};
use crate::support::Result;

/// A four-letter tag, the bits and bytes in a code (32 bits each), the rows (64 bits), whether the
/// index is trained (a byte) and the metric (32 bits).
const HEADER: u64 = 25;

fn integer(source: &Source, offset: u64, bytes: usize) -> Result<u64> {
    Ok(source
        .bytes(offset, bytes)?
        .iter()
        .rfold(0, |value, &byte| value << 8 | u64::from(byte)))
}

pub(super) fn open(source: Source) -> Result<Box<dyn Table>> {
    let has_ids = matches!(&source.bytes(0, 4)?[..], b"IBMp" | b"IBM2");
    let start = if has_ids { HEADER } else { 0 };
    let tag = source.bytes(start, 4)?;
    if tag != b"IBxF" {
        return Err(bad_file!(
            "found the tag {}, expected \"IBxF\" for a faiss IndexBinaryFlat",
            quote(tag)
        ));
    }
    let bits = integer(&source, start + 4, 4)?;
    let bytes = integer(&source, start + 8, 4)?;
    let rows = integer(&source, start + 12, 8)?;
    let total = integer(&source, start + HEADER, 8)?;
    let codes = Matrix::new(
        &source,
        start + HEADER + 8,
        rows,
        Some(bytes as usize),
        Item::Unsigned,
        1,
    );
    let end = codes.end()?;
    if bits != bytes * 8 || rows * bytes != total {
        return Err(bad_file!(
            "the header is damaged: {rows} codes of {bits} bits do not make {total} bytes"
        ));
    }
    let ids = has_ids.then(|| Matrix::new(&source, end + 8, rows, None, Item::Signed, 8));
    ids.as_ref().unwrap_or(&codes).check_fills_file()?;
    let mut arrays = Arrays::new("faiss IndexBinaryFlat");
    arrays.about.bits = Some(bits as usize).filter(|&bits| bits > 0);
    [Some(codes), ids]
        .into_iter()
        .flatten()
        .for_each(|matrix| arrays.push(None, matrix));
    Ok(Box::new(arrays))
}
