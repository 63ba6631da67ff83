//! A folder of files with the same columns, as one table.

use std::fs;
use std::path::{Path, PathBuf};

use crate::input::bad_file;
use crate::input::source::Source;
use crate::input::table::{About, Cell, Column, Table, Visit};
use crate::support::{Error, Result};

/// Folders nested deeper than this are taken for a loop of links.
const DEEPEST: usize = 16;

/// Thousands of parts may all give the same note.
const MOST_NOTES: usize = 10;

/// Files that sit beside the parts and describe them.
const BESIDE: &[&str] = &["readme.md", "dataset_info.json", "state.json", "license"];

type Open = Box<dyn Fn(&str, Source) -> Result<Box<dyn Table>>>;

pub(in crate::input) struct Parts {
    folder: PathBuf,
    /// Relative to the folder. A part is open only while it is read, since there may be thousands.
    parts: Vec<PathBuf>,
    open: Open,
    about: About,
    columns: Vec<Column>,
}

impl Parts {
    pub(in crate::input) fn new(folder: &Path, open: Open) -> Result<Self> {
        let mut parts = Vec::new();
        list(folder, Path::new(""), &mut parts)?;
        let is_table = |part: &PathBuf| part.extension().is_some_and(|e| e == "parquet" || e == "arrow");
        if parts.iter().any(is_table) {
            parts.retain(|part| is_table(part) || part.extension().is_none());
        }
        parts.sort_by_cached_key(|part| (natural_key(&part.to_string_lossy()), part.clone()));
        let mut all =
            Self { folder: folder.into(), parts, open, about: About::default(), columns: Vec::new() };
        let first = all.parts.first().ok_or_else(|| bad_file!("found a folder with no data files in it"))?;
        all.about = all.open_part(first).map_err(|error| error.at(first.display()))?.about().clone();
        all.about.notes.clear();
        if folder.join("_delta_log").is_dir() {
            let note = "this is a Delta Lake table, whose log is not read: rows that it has deleted or replaced count too";
            all.about.notes.push(note.into());
        }
        all.about.format = format!("folder of {} parts: {}", all.parts.len(), all.about.format);
        Ok(all)
    }

    fn open_part(&self, part: &Path) -> Result<Box<dyn Table>> {
        (self.open)(&part.to_string_lossy(), Source::open(&self.folder.join(part))?)
    }

    fn scan_part(&mut self, part: &Path, wanted: Option<&[usize]>, visit: &mut Visit<'_>) -> Result<()> {
        let mut table = self.open_part(part)?;
        if (table.about().bits, table.about().fps) != (self.about.bits, self.about.fps) {
            return Err(bad_file!("its header disagrees with that of the first part"));
        }
        for note in table.about().notes.iter().map(|note| format!("{}: {note}", part.display())) {
            if self.about.notes.len() < MOST_NOTES && !self.about.notes.contains(&note) {
                self.about.notes.push(note);
            }
        }
        if table.columns().is_empty() {
            // The keys of JSON are known only after a scan.
            table.scan(None, &mut |_: &[Cell<'_>]| Ok(()))?;
        }
        // Named columns are matched by name, and others by their place.
        let mut places = Vec::new();
        for (at, column) in table.columns().iter().enumerate() {
            let same = |known: &usize| self.columns[*known].name == column.name && !places.contains(known);
            let known = (at..self.columns.len()).chain(0..at.min(self.columns.len())).find(same);
            places.push(known.unwrap_or(self.columns.len()));
            match known.map(|known| &mut self.columns[known]) {
                Some(known) => known.integer_bits = known.integer_bits.max(column.integer_bits),
                None => self.columns.push(column.clone()),
            }
        }
        let own =
            |wanted: &[usize]| wanted.iter().filter_map(|w| places.iter().position(|p| p == w)).collect();
        let wanted: Option<Vec<usize>> = wanted.map(own);
        if places.iter().copied().eq(0..places.len()) {
            return table.scan(wanted.as_deref(), visit);
        }
        table.scan(wanted.as_deref(), &mut |cells: &[Cell<'_>]| {
            let mut moved = vec![Cell::Missing; self.columns.len()];
            places.iter().zip(cells).for_each(|(&place, cell)| moved[place] = cell.clone());
            visit.row(&moved)
        })
    }
}

/// Adds the data files under `root/folder`. Names that start with a dot or an underscore are
/// checksums and markers.
fn list(root: &Path, folder: &Path, parts: &mut Vec<PathBuf>) -> Result<()> {
    if folder.components().count() > DEEPEST {
        return Err(bad_file!("found folders nested more than {DEEPEST} deep"));
    }
    let failed = |error| Error::io(&root.join(folder), error);
    for entry in fs::read_dir(root.join(folder)).map_err(failed)? {
        let name = entry.map_err(failed)?.file_name();
        let (text, part) = (name.to_string_lossy().to_lowercase(), folder.join(&name));
        if text.starts_with('.') || text.starts_with('_') && !text.contains('=') || BESIDE.contains(&&*text) {
            continue;
        }
        let about = fs::metadata(root.join(&part)).map_err(|error| Error::io(&part, error))?;
        if about.is_dir() {
            list(root, &part, parts)?;
        } else if about.len() > 0 || text.ends_with(".parquet") {
            parts.push(part);
        }
    }
    Ok(())
}

/// A key that puts `part-2` before `part-10`.
fn natural_key(name: &str) -> Vec<(usize, Vec<u8>)> {
    let key = |run: &[u8]| match run[0].is_ascii_digit() {
        true => {
            let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            (digits.len(), digits.to_vec())
        }
        false => (usize::MAX, run.to_vec()),
    };
    name.as_bytes().chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(key).collect()
}

impl Table for Parts {
    fn about(&self) -> &About {
        &self.about
    }

    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn scan(&mut self, wanted: Option<&[usize]>, visit: &mut Visit<'_>) -> Result<()> {
        let parts = self.parts.clone();
        parts
            .iter()
            .try_for_each(|part| self.scan_part(part, wanted, visit).map_err(|e| e.at(part.display())))
    }
}
