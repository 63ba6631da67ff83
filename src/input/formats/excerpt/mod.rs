//! Copies some of the rows of a file or a folder, unchanged and in the same format.

mod copier;

mod arrays;
mod batches;
mod lines;

use std::path::{Path, PathBuf};

use self::copier::Copier;
pub(crate) use self::copier::{Out, Part};
use super::source::Source;
use super::{detect, listing};
use crate::input::error::bad_file;
use crate::input::options::{Format, ReadOptions};
use crate::input::table::Table;
use crate::support::{ErrorKind, Result, invalid};

/// A data file or a folder of parts, which can be read again and again.
pub(crate) struct Original {
    pub(crate) name: String,
    path: PathBuf,
    /// Already unpacked. `None` for a folder.
    source: Option<Source>,
    options: ReadOptions,
}

impl Original {
    /// `source` is `None` for a folder.
    pub(crate) fn new(
        name: &str,
        path: &Path,
        source: Option<&Source>,
        options: ReadOptions,
    ) -> Result<Self> {
        let source = source.map(Source::inflated).transpose();
        Ok(Self {
            name: name.into(),
            path: path.into(),
            source: source.map_err(|error| error.at(name))?,
            options,
        })
    }

    pub(crate) fn is_folder(&self) -> bool {
        self.source.is_none()
    }

    pub(in crate::input) fn options(&self) -> &ReadOptions {
        &self.options
    }

    pub(in crate::input) fn table(&self) -> Result<Box<dyn Table>> {
        match &self.source {
            Some(source) => detect::table(&self.name, source.clone(), &self.options),
            None => detect::folder(&self.path, &self.options),
        }
    }

    /// Opens the parts one at a time, in the order of their rows.
    pub(crate) fn parts(&self) -> Result<impl Iterator<Item = Result<Part>>> {
        let paths = match self.source {
            Some(_) => vec![PathBuf::new()],
            None => listing::list(&self.path)?.parts,
        };
        Ok(paths.into_iter().map(|path| {
            let (name, source) = match &self.source {
                Some(source) => (self.name.clone(), source.clone()),
                None => {
                    let whole = self.path.join(&path);
                    (
                        whole.display().to_string(),
                        Source::open(&whole)?.inflated()?,
                    )
                }
            };
            let lower = name.to_lowercase();
            let bare = Path::new(lower.trim_end_matches(".gz"));
            let format = detect::format(bare, &source.head(4096)?, &source, &self.options);
            Ok(Part {
                format: format.map_err(|error| error.at(&name))?,
                path,
                name,
                source,
            })
        }))
    }

    /// Fails unless the rows can be copied to a file of this name, or with `None` to a folder.
    pub(crate) fn check_copy(&self, to: Option<&Path>) -> Result<()> {
        let Some(first) = self.parts()?.next().transpose()? else {
            return Ok(());
        };
        let name = &self.name;
        let family = Family::of(first.format);
        if family == Family::Other {
            return Err(invalid!(
                "--output: {name} is in the format {}, which cannot be written; --print kept names the rows to keep",
                first.format
            ));
        }
        let Some(to) = to else { return Ok(()) };
        let has_keys = listing::partition_keys(&first.path).next().is_some();
        if self.is_folder() && (family == Family::Array || has_keys && family == Family::Lines) {
            return Err(invalid!(
                "--output: the parts of {name} cannot be made one file; name a folder, ending in /"
            ));
        }
        let lower = to.to_string_lossy().to_lowercase();
        let named = detect::named_format(Path::new(lower.trim_end_matches(".gz")));
        // Text is told by its content, so only a name that promises another kind of text misleads.
        let is_vague = |format| matches!(format, Format::Text | Format::Raw);
        match named {
            Ok(Some(named))
                if Family::of(named) != family && !is_vague(named)
                    || named != first.format && !is_vague(named) && !is_vague(first.format) =>
            {
                Err(invalid!(
                    "--output: found the name of a {named} file, expected {} as in {name}: rows are copied, not converted",
                    first.format
                ))
            }
            _ => Ok(()),
        }
    }

    /// Writes the rows of some parts as one file. `keep` is asked about each row in turn.
    pub(crate) fn copy(
        &self,
        parts: impl Iterator<Item = Result<Part>>,
        with_keys: bool,
        keep: &mut dyn FnMut() -> bool,
        out: Out<'_>,
    ) -> Result<()> {
        let mut parts = parts.peekable();
        let format = match parts.peek() {
            Some(Ok(first)) => first.format,
            _ => return parts.try_for_each(|part| part.map(drop)),
        };
        let mut copier: Box<dyn Copier + '_> = match Family::of(format) {
            Family::Batches => Box::new(batches::Batches::new(out, with_keys)),
            Family::Lines => Box::new(lines::Lines::new(out)),
            _ => Box::new(arrays::Arrays(out)),
        };
        for part in parts {
            let part = part?;
            if Family::of(part.format) != Family::of(format) {
                let name = &part.name;
                let found = part.format;
                return Err(bad_file!(
                    "{name}: found {found}, expected {format} as in the first part"
                ));
            }
            let copied = copier.copy(&part, &self.options, keep);
            copied.map_err(|error| match error.kind() {
                ErrorKind::InvalidFile => error.at(&part.name),
                _ => error,
            })?;
        }
        copier.finish()
    }

    /// Shows `visit` the times or decimals in a column of Parquet or Arrow, as integers of one
    /// unit.
    pub(in crate::input) fn for_each_time(
        &self,
        column: &str,
        visit: &mut dyn FnMut(Option<i128>) -> Result<()>,
    ) -> Result<()> {
        self.parts()?
            .try_for_each(|part| batches::for_each_time(&part?, column, visit))
    }
}

/// Formats whose rows are copied in the same way.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Family {
    Lines,
    Batches,
    Array,
    Other,
}

impl Family {
    fn of(format: Format) -> Self {
        use Format::*;
        match format {
            Parquet | Arrow => Self::Batches,
            Npy | Fvecs | Bvecs | Fbin | F16bin | U8bin | I8bin | Raw => Self::Array,
            Npz | Faiss => Self::Other,
            _ => Self::Lines,
        }
    }
}
