//! What `dedup` has decided about each row, whatever kind of rows they are.

use crate::cli::output::Field;
use crate::input::bad_file;
use crate::support::{Error, Result};

#[derive(Clone, Copy)]
pub(super) enum Fate {
    Kept,
    /// Dropped for a row of the same file, at a distance.
    Dropped(u64, Field<'static>),
    /// Dropped for a row of `--against`.
    Matched(u64, Field<'static>),
}

/// Rows are known by their numbers in the file, or their ids in a saved index.
pub(super) trait Verdicts {
    /// Every row in order, but for the bad ones that were skipped.
    fn fates(&self) -> Box<dyn Iterator<Item = (u64, Fate)> + '_>;

    /// A kept row's distance from itself.
    fn zero(&self) -> Field<'static>;

    /// A row's name, which may be read into `buffer`.
    fn name<'a>(&'a self, row: u64, buffer: &'a mut Vec<u8>) -> Result<Field<'a>>;

    /// The name of the file of `--against`, and that of one of its rows.
    fn other_name<'a>(&'a self, row: u64, buffer: &'a mut Vec<u8>) -> Result<(&'a str, Field<'a>)>;
}

/// For a file that has another number of rows when it is read again.
pub(super) fn changed(name: &str) -> Error {
    bad_file!("{name}: the file has changed while it was being read")
}
