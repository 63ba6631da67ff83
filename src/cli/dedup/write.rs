//! Writes the kept rows to a file or a folder, which appears whole or not at all.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::Compression;
use flate2::write::GzEncoder;

use super::verdicts::{Fate, Verdicts, changed};
use crate::cli::args::Dedup;
use crate::cli::base::Base;
use crate::cli::interrupt;
use crate::cli::load::is_stdin;
use crate::cli::messages::Progress;
use crate::input::{Original, Out};
use crate::store;
use crate::support::{Error, Result, invalid, work};

const BUFFER: usize = 256 << 10;

/// The path of `--output`.
pub(super) struct Destination {
    path: PathBuf,
    /// Whether it is to be a folder with the same parts as the input.
    is_folder: bool,
}

impl Destination {
    /// Refuses an output that would change an input.
    pub(super) fn new(args: &Dedup) -> Result<Option<Self>> {
        let Some(path) = args.output.clone() else {
            return Ok(None);
        };
        if is_stdin(&path) {
            let is_folder = false;
            return Ok(Some(Self { path, is_folder }));
        }
        let failed = |error| Error::io(&path, error);
        let resolved = path.canonicalize().or_else(|_| {
            let absolute = std::path::absolute(&path)?;
            let folder = absolute.parent().unwrap_or(&absolute).canonicalize()?;
            Ok(folder.join(absolute.file_name().unwrap_or_default()))
        });
        // A pipe of the shell's has no path to resolve.
        let resolved = resolved.or_else(|error| {
            if path.exists() {
                Ok(path.clone())
            } else {
                Err(error)
            }
        });
        let resolved = resolved.map_err(failed)?;
        let name = path.display();
        for input in [&args.join.base].into_iter().chain(&args.against) {
            let input = if is_stdin(input) {
                Path::new("/dev/stdin")
            } else {
                input
            };
            match input.canonicalize() {
                Ok(input) if input == resolved && input.is_file() => {
                    return Err(invalid!(
                        "--output: {name} is also an input, and would be lost"
                    ));
                }
                Ok(input) if input.is_dir() && resolved.starts_with(&input) => {
                    return Err(invalid!(
                        "--output: {name} is in a folder that is read, and would change it"
                    ));
                }
                _ => {}
            }
        }
        let ends_in_slash = path.to_string_lossy().ends_with(std::path::is_separator);
        let is_bare = path.extension().is_none() && !path.exists();
        let is_folder = args.join.base.is_dir() && (ends_in_slash || is_bare || path.is_dir());
        if is_folder && fs::read_dir(&path).is_ok_and(|mut entries| entries.next().is_some()) {
            return Err(invalid!(
                "--output: found the folder {name} with files in it, expected a new or empty one"
            ));
        }
        if !is_folder && (ends_in_slash || path.is_dir()) {
            return Err(invalid!(
                "--output: found the folder {name}, expected a file, as the input is one"
            ));
        }
        let path = if is_folder { resolved } else { path };
        Ok(Some(Self { path, is_folder }))
    }

    /// Fails unless the rows of `original` can be written here.
    pub(super) fn check(&self, original: &Original) -> Result<()> {
        original.check_copy((!self.is_folder).then_some(&self.path))
    }

    /// Saves what is left of a saved index.
    pub(super) fn save(&self, base: Base) -> Result<()> {
        if is_stdin(&self.path) {
            return Err(invalid!(
                "--output: found -, expected a file to save the index in"
            ));
        }
        base.save(&self.path)
    }

    pub(super) fn copy(&self, original: &Original, verdicts: &dyn Verdicts) -> Result<()> {
        let rows = verdicts.fates().last().map_or(0, |(row, _)| row + 1);
        let progress = Progress::new("writing", Some(rows));
        let mut fates = verdicts.fates().peekable();
        let next = Cell::new(0);
        let mut keep = || {
            let own = next.replace(next.get() + 1);
            progress.advance(1);
            matches!(fates.next_if(|&(row, _)| row == own), Some((_, Fate::Kept)))
        };
        let check = || {
            if next.get() < rows {
                Err(changed(&original.name))
            } else {
                work::check()
            }
        };
        let mut copy_all = |out: Out<'_>| {
            original.copy(original.parts()?, true, &mut keep, out)?;
            check()
        };
        if is_stdin(&self.path) {
            return encode(&self.path, io::stdout(), &mut copy_all);
        }
        if !self.is_folder {
            let write = |file: &File| encode(&self.path, file, &mut copy_all);
            return interrupt::while_writing(|| store::replace(&self.path, write));
        }
        interrupt::while_writing(|| {
            let failed = |error| Error::io(&self.path, error);
            let parent = self.path.parent().unwrap_or(&self.path);
            // The draft is private, so the folder is made inside it, with the usual permissions.
            let draft = tempfile::Builder::new()
                .prefix(".nearbit-")
                .tempdir_in(parent)
                .map_err(failed)?;
            let folder = draft.path().join("rows");
            for part in original.parts()? {
                let part = part?;
                let path = folder.join(&part.path);
                fs::create_dir_all(path.parent().unwrap_or(&folder)).map_err(failed)?;
                let copy =
                    |out: Out<'_>| original.copy([Ok(part)].into_iter(), false, &mut keep, out);
                store::replace(&path, |file| encode(&path, file, copy))?;
            }
            check()?;
            fs::rename(&folder, &self.path).map_err(failed)
        })
    }
}

/// Has `write` fill a file, through gzip if its name ends in `.gz`.
fn encode(
    path: &Path,
    file: impl Write + Send,
    write: impl FnOnce(Out<'_>) -> Result<()>,
) -> Result<()> {
    let failed = |error| Error::io(path, error);
    let mut out = BufWriter::with_capacity(BUFFER, file);
    if path
        .extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("gz"))
    {
        let mut packer =
            BufWriter::with_capacity(BUFFER, GzEncoder::new(&mut out, Compression::default()));
        write(&mut packer)?;
        let packer = packer
            .into_inner()
            .map_err(|error| failed(error.into_error()))?;
        packer.finish().map_err(failed)?;
    } else {
        write(&mut out)?;
    }
    out.flush().map_err(failed)
}
