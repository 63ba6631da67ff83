//! A folder of files with the same columns, as one table.

use std::fs;
use std::path::{Path, PathBuf};

use super::source::Source;
use crate::input::error::bad_file;
use crate::input::options::Format;
use crate::input::table::names::{self, Role};
use crate::input::table::{About, Cell, Column, Table, Visit, quote};
use crate::support::{Error, Result};

/// Folders nested deeper than this are taken for a loop of links.
const DEEPEST: usize = 16;

/// Thousands of parts may all give the same note.
const MOST_NOTES: usize = 10;

/// Files that sit beside the parts and describe them.
const BESIDE: &[&str] = &["readme.md", "dataset_info.json", "state.json", "license"];

type Open = Box<dyn Fn(&str, Source) -> Result<Box<dyn Table>>>;

pub(super) struct Parts {
    folder: PathBuf,
    /// Relative to the folder. A part is open only while it is read, since there may be thousands.
    parts: Vec<PathBuf>,
    open: Open,
    about: About,
    columns: Vec<Column>,
    /// How many of the columns are the first part's.
    first_width: usize,
}

impl Parts {
    pub(super) fn new(folder: &Path, open: Open) -> Result<Self> {
        let mut parts = Vec::new();
        list(folder, Path::new(""), &mut parts)?;
        let is_table = |part: &PathBuf| {
            part.extension()
                .is_some_and(|e| e == "parquet" || e == "arrow")
        };
        parts.sort_by_cached_key(|part| (natural_key(&part.to_string_lossy()), part.clone()));
        let has_tables = parts.iter().any(is_table);
        let (parts, skipped): (_, Vec<_>) = parts
            .into_iter()
            .partition(|part| !has_tables || is_table(part) || part.extension().is_none());
        let mut all = Self {
            folder: folder.into(),
            parts,
            open,
            about: About::default(),
            columns: Vec::new(),
            first_width: 0,
        };
        let first = all
            .parts
            .first()
            .ok_or_else(|| bad_file!("found a folder with no data files in it"))?;
        all.about = all
            .open_part(first)
            .map_err(|error| error.at(first.display()))?
            .about()
            .clone();
        all.about.notes.clear();
        if folder.join("_delta_log").is_dir() {
            let note = "this is a Delta Lake table, whose log is not read: rows that it has deleted or replaced count too";
            all.about.notes.push(note.into());
        }
        let holds_data = |part: &&PathBuf| {
            part.extension()
                .is_some_and(|e| e.to_string_lossy().parse::<Format>().is_ok())
        };
        if let Some(part) = skipped.iter().find(holds_data) {
            all.about.notes.push(format!(
                "skipped {} and any other file that is not .parquet or .arrow",
                part.display()
            ));
        }
        all.check_names()?;
        all.about.format = format!("folder of {} parts: {}", all.parts.len(), all.about.format);
        Ok(all)
    }

    /// Guards against files that lie side by side without being parts of one table.
    fn check_names(&mut self) -> Result<()> {
        let (first, own) = (&self.parts[0], series(&self.parts[0]));
        let Some(other) = self.parts.iter().find(|part| series(part) != own) else {
            return Ok(());
        };
        let is_labels = |part: &&PathBuf| names::is_label_file(&series(part).join(" "));
        if let Some(labels) = self.parts.iter().find(is_labels)
            && let Some(rows) = self.parts.iter().find(|part| !is_labels(part))
            && self
                .open_part(labels)
                .is_ok_and(|table| table.columns().len() == 1)
        {
            return Err(bad_file!(
                "found {} beside {}, expected the parts of one table; give the file of codes or vectors alone, or \
                 put the labels in the same file, as with numpy.savez(path, codes=codes, ids=ids)",
                labels.display(),
                rows.display()
            ));
        }
        self.about.notes.push(format!(
            "read {} and {} as parts of one table, though their names differ by more than a number",
            first.display(),
            other.display()
        ));
        Ok(())
    }

    fn note(&mut self, part: &Path, note: &str) {
        let note = format!("{}: {note}", part.display());
        if self.about.notes.len() < MOST_NOTES && !self.about.notes.contains(&note) {
            self.about.notes.push(note);
        }
    }

    /// The place of a column of labels whose name is all that sets a part's columns apart from the first's.
    fn renamed_label(&self, columns: &[Column]) -> Option<usize> {
        let first = self
            .columns
            .get(..self.first_width)
            .filter(|first| first.len() == columns.len())?;
        let mut differing = (0..first.len()).filter(|&at| first[at].name != columns[at].name);
        let is_label = |column: &Column| {
            matches!(
                column.name.as_deref().map(names::role),
                Some(Role::Label(_))
            )
        };
        differing.next().filter(|&at| {
            differing.next().is_none() && is_label(&first[at]) && is_label(&columns[at])
        })
    }

    /// Where each of a part's columns lies in the table. Named ones go by name, and others by their place.
    fn place_columns(&mut self, part: &Path, columns: &[Column]) -> Vec<usize> {
        let is_first = part == self.parts[0];
        if is_first {
            self.first_width = columns.len();
        }
        let (renamed, mut places) = (self.renamed_label(columns), Vec::new());
        for (at, column) in columns.iter().enumerate() {
            let same =
                |known: &usize| self.columns[*known].name == column.name && !places.contains(known);
            let known = renamed.filter(|&renamed| renamed == at).or_else(|| {
                (at..self.columns.len())
                    .chain(0..at.min(self.columns.len()))
                    .find(same)
            });
            places.push(known.unwrap_or(self.columns.len()));
            match known.map(|known| &mut self.columns[known]) {
                Some(known) => known.integer_bits = known.integer_bits.max(column.integer_bits),
                None => {
                    let absent_from = (!is_first).then(|| self.parts[0].display().to_string());
                    self.columns.push(Column {
                        absent_from,
                        ..column.clone()
                    });
                }
            }
        }
        if places.len() < self.columns.len() {
            for (_, column) in self
                .columns
                .iter_mut()
                .enumerate()
                .filter(|(at, _)| !places.contains(at))
            {
                column
                    .absent_from
                    .get_or_insert_with(|| part.display().to_string());
            }
        }
        if let Some(at) = renamed {
            let [own, first] =
                [columns, &self.columns].map(|all| quote(all[at].name.as_deref().unwrap_or("")));
            self.note(
                part,
                &format!("took column {own} for the first part's {first}"),
            );
        }
        places
    }

    fn open_part(&self, part: &Path) -> Result<Box<dyn Table>> {
        (self.open)(
            &part.to_string_lossy(),
            Source::open(&self.folder.join(part))?,
        )
    }

    fn scan_part(
        &mut self,
        part: &Path,
        wanted: Option<&[usize]>,
        visit: &mut Visit<'_>,
    ) -> Result<()> {
        let mut table = self.open_part(part)?;
        if (table.about().bits, table.about().fps) != (self.about.bits, self.about.fps) {
            return Err(bad_file!(
                "its header disagrees with that of the first part"
            ));
        }
        table
            .about()
            .notes
            .iter()
            .for_each(|note| self.note(part, note));
        if table.columns().is_empty() {
            // The keys of JSON are known only after a scan.
            table.scan(None, &mut |_: &[Cell<'_>]| Ok(()))?;
        }
        let places = self.place_columns(part, table.columns());
        let own = |wanted: &[usize]| {
            wanted
                .iter()
                .filter_map(|w| places.iter().position(|p| p == w))
                .collect()
        };
        let wanted: Option<Vec<usize>> = wanted.map(own);
        if places.iter().copied().eq(0..places.len()) {
            return table.scan(wanted.as_deref(), visit);
        }
        table.scan(wanted.as_deref(), &mut |cells: &[Cell<'_>]| {
            let mut moved = vec![Cell::Missing; self.columns.len()];
            places
                .iter()
                .zip(cells)
                .for_each(|(&place, cell)| moved[place] = cell.clone());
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
        if text.starts_with('.')
            || text.starts_with('_') && !text.contains('=')
            || BESIDE.contains(&&*text)
        {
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

/// The words that the parts of one table share: those of a path without its extensions, numbers,
/// random hex and folders such as `day=3`.
fn series(part: &Path) -> Vec<String> {
    let path = part.to_string_lossy().to_lowercase();
    let path = Path::new(path.trim_end_matches(".gz")).with_extension("");
    let names = path
        .iter()
        .map(|name| name.to_string_lossy())
        .filter(|name| !name.contains('='));
    let words = |name: &str| -> Vec<String> {
        let words = name.split(|c: char| !c.is_alphanumeric());
        let words = words.filter(|word| !word.bytes().all(|byte| byte.is_ascii_hexdigit()));
        words
            .map(|word| word.replace(|c: char| c.is_ascii_digit(), ""))
            .collect()
    };
    names.flat_map(|name| words(&name)).collect()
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
    name.as_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
        .map(key)
        .collect()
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
        parts.iter().try_for_each(|part| {
            self.scan_part(part, wanted, visit)
                .map_err(|e| e.at(part.display()))
        })
    }
}
