//! Turns a cell into a label.

use std::fmt::Write;

use crate::input::error::bad_file;
use crate::input::rows::Labels;
use crate::input::table::Cell;
use crate::support::{Result, memory};

/// Makes room for `count` labels of `bytes` in all.
#[inline]
pub(super) fn reserve_labels(
    Labels { text, ends }: &mut Labels,
    count: usize,
    bytes: usize,
) -> Result<()> {
    if text.capacity() - text.len() < bytes {
        let more = bytes.max(text.len());
        memory::ensure(more as u128, "the labels")?;
        text.try_reserve(more)
            .map_err(|_| memory::too_large(more as u128, "the labels"))?;
    }
    memory::reserve(ends, count, "the labels")
}

pub(super) fn push_label(labels: &mut Labels, cell: &Cell<'_>) -> Result<()> {
    let most = match cell {
        Cell::Text(bytes) => bytes.len(),
        Cell::Bytes(bytes) => bytes.len() * 2,
        _ => 0,
    };
    reserve_labels(labels, 1, most)?;
    let Labels { text, ends } = labels;
    // Writing to a `String` cannot fail.
    match cell {
        Cell::Missing => {}
        Cell::Text(bytes) => match str::from_utf8(bytes) {
            Ok(label) => text.push_str(label),
            Err(_) => return Err(bad_file!("found the label {cell}, expected UTF-8")),
        },
        Cell::Bytes(bytes) => match str::from_utf8(bytes) {
            Ok(label) if !label.contains(char::is_control) => text.push_str(label),
            _ => bytes.iter().for_each(|byte| _ = write!(text, "{byte:02x}")),
        },
        Cell::Number(number) => _ = write!(text, "{number}"),
        Cell::List(_) | Cell::Other(_) => return Err(bad_file!("found {cell}, expected a label")),
    }
    ends.push(text.len() as u64);
    Ok(())
}
