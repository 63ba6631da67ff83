//! What the copiers of all formats share: the part that they read, and where they write.

use std::io::Write;
use std::path::{Path, PathBuf};

use crate::input::formats::detect;
use crate::input::formats::source::Source;
use crate::input::options::{Format, ReadOptions};
use crate::input::table::{Cell, Place, Visitor};
use crate::support::{Error, Result, memory};

/// Where the rows go.
pub(crate) type Out<'a> = &'a mut (dyn Write + Send);

/// A file whose rows are copied: a data file, or one of those in a folder.
pub(crate) struct Part {
    /// Relative to the folder, or empty if there is none.
    pub(crate) path: PathBuf,
    pub(super) name: String,
    pub(super) source: Source,
    pub(super) format: Format,
}

/// Writes the kept rows of one part after another, as one file.
pub(super) trait Copier {
    fn copy(
        &mut self,
        part: &Part,
        options: &ReadOptions,
        keep: &mut dyn FnMut() -> bool,
    ) -> Result<()>;

    /// Writes what follows the last row.
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}

impl Part {
    /// The line on which each row starts, as the file's reader sees it, or 0 where it has no lines.
    pub(super) fn row_lines(&self, options: &ReadOptions) -> Result<Vec<u64>> {
        struct Lines(Vec<u64>);
        impl Visitor for Lines {
            fn row(&mut self, _: &[Cell<'_>], place: Place) -> Result<()> {
                let line = if let Place::Line(line) = place {
                    line
                } else {
                    0
                };
                memory::push(&mut self.0, line, "the list of rows")
            }
        }
        let mut lines = Lines(Vec::new());
        detect::table(&self.name, self.source.clone(), options)?.scan(None, &mut lines)?;
        Ok(lines.0)
    }
}

pub(super) fn write(out: Out<'_>, bytes: &[u8]) -> Result<()> {
    out.write_all(bytes).map_err(write_error)
}

pub(super) fn write_error(error: std::io::Error) -> Error {
    Error::io(Path::new("--output"), error)
}
