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

// Every format becomes a `Table` of cells, which is read twice. The first pass gathers `Facts`
// about each column; `columns` and `reading` decide from those alone; the second pass decodes.

mod options;
mod rows;
mod source;

mod hex;
mod numbers;
mod table;
mod token;

mod facts;
mod names;

mod formats;
mod text;

mod columns;
mod decode;
mod detect;
mod digits;
mod file;
mod reading;
mod summary;

use std::path::Path;

pub(crate) use file::DataFile;
pub use options::{Format, Int8, ReadOptions};
#[cfg(feature = "cli")]
pub(crate) use reading::{Reading, Shape};
#[cfg(feature = "cli")]
pub(crate) use rows::Labels;
pub use rows::{Rows, Values};
pub(crate) use source::Source;
#[cfg(feature = "cli")]
pub(crate) use text::read_text;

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

/// An [`ErrorKind::InvalidFile`](crate::ErrorKind::InvalidFile) error with a formatted message.
macro_rules! bad_file {
    ($($message:tt)*) => {
        $crate::support::Error::new($crate::support::ErrorKind::InvalidFile, format!($($message)*))
    };
}
pub(crate) use bad_file;
