//! A folder of files with the same columns, as one table.

use std::path::{Path, PathBuf};

use super::listing::{self, Listing};
use super::source::Source;
use crate::input::error::bad_file;
use crate::input::options::ReadOptions;
use crate::input::table::names::{self, Role};
use crate::input::table::{About, Cell, Column, Place, Table, Visit, Visitor, quote};
use crate::support::Result;

/// Thousands of parts may all give the same note.
const MOST_NOTES: usize = 10;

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
    /// The names of the columns that the user asked for.
    asked: Vec<String>,
}

impl Parts {
    pub(super) fn new(folder: &Path, options: &ReadOptions, open: Open) -> Result<Self> {
        let Listing { parts, notes } = listing::list(folder)?;
        let mut all = Self {
            folder: folder.into(),
            parts,
            open,
            about: About::default(),
            columns: Vec::new(),
            first_width: 0,
            asked: options
                .column
                .iter()
                .chain(&options.label)
                .cloned()
                .collect(),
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
        all.about.notes = notes;
        all.check_names()?;
        all.about.format = format!("folder of {} parts: {}", all.parts.len(), all.about.format);
        Ok(all)
    }

    /// Guards against files that lie side by side without being parts of one table.
    fn check_names(&mut self) -> Result<()> {
        let first = &self.parts[0];
        let own = series(&self.parts[0]);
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

    /// The place of a column of labels whose name is all that sets a part's columns apart from the
    /// first's.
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

    /// Where each of a part's columns lies in the table. Named ones go by name, and others by their
    /// place.
    fn place_columns(&mut self, part: &Path, columns: &[Column]) -> Vec<usize> {
        let is_first = part == self.parts[0];
        if is_first {
            self.first_width = columns.len();
        }
        // As `split` leaves a file: only the first part has the header. Without one, a code that
        // comes last is followed by a spare column.
        let lacks_header = !is_first
            && (self.first_width..=self.first_width + 1).contains(&columns.len())
            && columns.iter().all(|column| column.name.is_none());
        let renamed = self.renamed_label(columns);
        let mut places = Vec::new();
        for (at, column) in columns.iter().enumerate() {
            let same =
                |known: &usize| self.columns[*known].name == column.name && !places.contains(known);
            let same_but_for_case = |known: &usize| {
                let names = self.columns[*known].name.as_ref().zip(column.name.as_ref());
                let is_free = !is_first && !places.contains(known);
                is_free && names.is_some_and(|(known, own)| known.eq_ignore_ascii_case(own))
            };
            let mut candidates = (at..self.columns.len()).chain(0..at.min(self.columns.len()));
            let known = renamed
                .filter(|&renamed| renamed == at)
                .or((lacks_header && at < self.first_width).then_some(at))
                .or_else(|| candidates.clone().find(same))
                .or_else(|| candidates.find(same_but_for_case));
            places.push(known.unwrap_or(self.columns.len()));
            match known.map(|known| &mut self.columns[known]) {
                Some(known) => {
                    known.integer_bits = known.integer_bits.max(column.integer_bits);
                    known.spelling = known.spelling.max(column.spelling);
                }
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
        let stored = table.columns().len();
        let (keys, values): (Vec<_>, Vec<_>) =
            self.partition_columns(part, &*table).into_iter().unzip();
        let places = self.place_columns(part, &[table.columns(), &keys].concat());
        let (places, key_places) = places.split_at(stored);
        let own = |wanted: &[usize]| {
            (0..stored)
                .filter(|&column| wanted.contains(&places[column]))
                .collect()
        };
        let mut wanted: Option<Vec<usize>> = wanted.map(own);
        if let Some(wanted) = wanted.as_mut().filter(|wanted| wanted.is_empty()) {
            // Some column must be read, or there would be no rows.
            wanted.push(0);
        }
        visit.part(part);
        if keys.is_empty() && places.iter().copied().eq(0..stored) {
            table.scan(wanted.as_deref(), visit)?;
        } else {
            let mut blank = vec![Cell::Missing; self.columns.len()];
            for (&place, value) in key_places.iter().zip(&values) {
                blank[place] = Cell::text(value.as_bytes());
            }
            table.scan(
                wanted.as_deref(),
                &mut Moved {
                    visit,
                    places,
                    blank,
                },
            )?;
        }
        for (name, reason) in &table.about().unreadable {
            if self.about.unreadable.iter().all(|(known, _)| known != name) {
                self.about
                    .unreadable
                    .push((name.clone(), format!("{}: {reason}", part.display())));
            }
        }
        Ok(())
    }

    /// The columns that a part has from folders such as `id=7`, with their values. Only those that
    /// could be chosen are made, since they keep the part from being read many lines at a time.
    fn partition_columns(&self, part: &Path, table: &dyn Table) -> Vec<(Column, String)> {
        let is_needed = |key: &String| {
            let is_asked = self
                .asked
                .iter()
                .any(|asked| asked.eq_ignore_ascii_case(key));
            let is_stored = table
                .columns()
                .iter()
                .any(|column| column.name.as_ref() == Some(key));
            !is_stored
                && !table.about().fixed_columns
                && (is_asked || matches!(names::role(key), Role::Label(_)))
        };
        let needed = listing::partition_keys(part).filter(|(key, _)| is_needed(key));
        needed
            .map(|(key, value)| {
                (
                    Column {
                        partition: true,
                        ..Column::named(key)
                    },
                    value,
                )
            })
            .collect()
    }
}

/// Moves the cells of a part to their places in the table.
struct Moved<'a, 'v> {
    visit: &'a mut Visit<'v>,
    places: &'a [usize],
    /// A row with only the part's partition keys in it.
    blank: Vec<Cell<'a>>,
}

impl Visitor for Moved<'_, '_> {
    fn row(&mut self, cells: &[Cell<'_>], place: Place) -> Result<()> {
        let mut moved = self.blank.clone();
        for (&column, cell) in self.places.iter().zip(cells) {
            moved[column] = cell.clone();
        }
        self.visit.row(&moved, place)
    }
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
