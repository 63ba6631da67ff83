//! Turns a file or a borrowed slice into [`Bytes`] that start on a cache line.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::sync::Arc;

use super::{Bytes, Column, Result};

/// Maps the whole of `file` for reading.
pub(crate) fn map(file: &File) -> io::Result<Bytes> {
    // SAFETY: a mapping is sound while nobody writes to the file or shortens it. nearbit never does:
    // a save puts a new file in its place. `open` documents that other programs must do likewise.
    Ok(Arc::new(unsafe { memmap2::Mmap::map(file) }?))
}

/// `len` bytes in memory, as `fill` writes them.
pub(crate) fn filled(len: usize, fill: impl FnOnce(&mut [u8]) -> Result<()>) -> Result<Bytes> {
    struct Owned(Column<u8>);
    impl AsRef<[u8]> for Owned {
        fn as_ref(&self) -> &[u8] {
            self.0.as_slice()
        }
    }
    let mut column = Column::zeroed(len, "a copy of the saved bytes")?;
    fill(column.tail_mut())?;
    Ok(Arc::new(Owned(column)))
}
