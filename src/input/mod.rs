//! Reads codes or vectors, and their labels, from the files that other tools write.
//!
//! NumPy, faiss, `.fvecs` and its relatives, raw bytes and many kinds of text are read with the
//! feature `input`; Parquet and Arrow need the feature `arrow` too. What a file holds is decided
//! from the whole of it. Where two readings remain, the error names both and the option that
//! settles it, spelled as the command line's flag.
//!
//! ```
//! # let folder = tempfile::tempdir().unwrap();
//! # let path = folder.path().join("photos.csv");
//! # std::fs::write(&path, "name,phash\ncat.jpg,ffd8a0c4e0f01e3c\ndog.jpg,81c3e7ff7e3c1800\n").unwrap();
//! let rows = nearbit::input::read(&path)?;
//! assert_eq!((rows.len(), rows.bits()), (2, Some(64)));
//! assert_eq!(rows.label(1), Some("dog.jpg"));
//! assert_eq!(rows.codes().unwrap()[..2], [0xff, 0xd8]);
//! # Ok::<(), nearbit::Error>(())
//! ```

// A file is read in three steps, which `file` takes in turn:
//
// 1. `formats` turns its bytes into a `table` of cells, and a first pass gathers facts about each
// column. 2. `infer` decides from those facts what the columns mean. 3. `decode` makes a second
// pass, and turns the chosen cells into rows.

mod error;
mod options;
mod rows;
mod table;

mod formats;

mod infer;

mod decode;

mod file;
#[cfg(feature = "cli")]
mod sheet;

use std::path::Path;

#[cfg(feature = "cli")]
pub(crate) use error::bad_file;
pub(crate) use file::DataFile;
#[cfg(feature = "cli")]
pub(crate) use formats::excerpt::{Original, Out};
#[cfg(feature = "cli")]
pub(crate) use formats::npy::header as npy_header;
pub(crate) use formats::source::Source;
#[cfg(feature = "cli")]
pub(crate) use formats::text::read_text;
#[cfg(any(feature = "cli", feature = "internals"))]
pub(crate) use infer::partner::column_order;
#[cfg(feature = "cli")]
pub(crate) use infer::reading::{Reading, Shape};
pub use options::{Format, Int8, ReadOptions};
#[cfg(feature = "cli")]
pub(crate) use rows::Labels;
pub use rows::{Rows, Values};
#[cfg(feature = "cli")]
pub(crate) use sheet::{Document, Sheet};
#[cfg(feature = "cli")]
pub(crate) use table::repeats::NameHashes;

use crate::support::Result;

/// Reads a file, or a folder of parts, into memory.
///
/// # Errors
/// If the file cannot be read, has a bad row, or can be understood in two ways.
pub fn read(path: impl AsRef<Path>) -> Result<Rows> {
    read_with(path, &ReadOptions::new())
}

/// Like [`read`], with options that settle what the file leaves open.
pub fn read_with(path: impl AsRef<Path>, options: &ReadOptions) -> Result<Rows> {
    DataFile::open(path.as_ref(), options)?.read_alone()
}

/// Like [`read_with`], for a file's content. `name` supplies the extension and appears in errors.
pub fn read_bytes(name: &str, bytes: Vec<u8>, options: &ReadOptions) -> Result<Rows> {
    DataFile::from_source(name, Source::from(bytes), options)?.read_alone()
}
