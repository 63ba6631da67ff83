//! Turns a file or a borrowed slice into [`Bytes`] that start on a cache line.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::sync::Arc;

use super::{Bytes, Column, Result};

/// Maps the first `len` bytes of a saved file: its sections, without its log.
pub(crate) fn map(file: &File, len: usize) -> io::Result<Bytes> {
    // SAFETY: a mapping is sound while nobody writes to its bytes or cuts them off. nearbit appends
    // and removes records only beyond them, and a save puts a new file in their place. It does
    // rewrite the header, which is never read through the mapping. `open` documents that other
    // programs must keep off.
    Ok(Arc::new(unsafe {
        memmap2::MmapOptions::new().len(len).map(file)
    }?))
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
    fill(column.as_mut_slice())?;
    Ok(Arc::new(Owned(column)))
}
