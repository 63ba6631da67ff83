//! Tells a reader what has happened to a file since it read it. It takes no lock and holds no file.

use std::fs::File;
use std::path::Path;

use super::layout::Header;
use super::log::{Log, Position};
use super::system::despite_replacement;
use crate::support::{Error, Result};

/// How a file differs from what a reader has seen of it.
pub(crate) enum News {
    Unchanged,
    /// These records follow what was seen.
    Appended(Log),
    /// It must be opened again.
    Replaced,
}

/// What is new in the file at `path`, for a reader that has read it up to `seen`.
pub(crate) fn news(path: &Path, seen: Position) -> Result<News> {
    // Opening a pipe would wait for its writer.
    if path.metadata().is_ok_and(|file| !file.is_file()) {
        return Ok(News::Replaced);
    }
    let file = despite_replacement(path, || File::open(path));
    let file = file.map_err(|error| Error::io(path, error))?;
    let header = Header::read(&file, path)?;
    if !seen.is_in(&file, &header) {
        return Ok(News::Replaced);
    }
    if !header.has_log() {
        return Ok(News::Unchanged);
    }
    match Log::read(&file, path, seen) {
        // The last record seen may have been taken back just now, and another put in its place.
        _ if !seen.is_in(&file, &header) => Ok(News::Replaced),
        Ok(log) if log.is_empty() => Ok(News::Unchanged),
        log => log.map(News::Appended),
    }
}
