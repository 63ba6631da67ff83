//! A data file that has been surveyed, and can now be decoded whole or in batches.

use std::path::Path;

#[cfg(feature = "cli")]
use super::decode::Decoder;
use super::decode::pass::{self, Job, Take};
use super::error::bad_file;
use super::formats::detect;
use super::formats::source::Source;
use super::infer::choice::{self, Choice};
use super::infer::columns::Columns;
use super::infer::evidence::Evidence;
use super::infer::notation;
use super::infer::reading::Reading;
use super::infer::summary::{self, Foot, Head};
use super::options::ReadOptions;
use super::rows::Rows;
use super::table::Table;
use super::table::facts::Facts;
use crate::rows::Width;
use crate::support::{Result, memory};

/// About how many bytes of codes, or values of vectors, a batch has.
#[cfg(feature = "cli")]
const BATCH: usize = 1 << 20;

/// About how many bytes the buffers of a format and its decompressor take.
const SCRATCH: usize = 1 << 20;

pub(crate) struct DataFile {
    name: String,
    table: Box<dyn Table>,
    facts: Vec<Facts>,
    choice: Choice,
    options: ReadOptions,
    foot_notes: Vec<String>,
    /// From the last time that the rows were decoded.
    row_notes: Vec<String>,
}

impl DataFile {
    pub(crate) fn open(path: &Path, options: &ReadOptions) -> Result<Self> {
        let name = path.display().to_string();
        if path.is_dir() {
            return Self::survey(&name, options, || detect::folder(path, options));
        }
        Self::from_source(&name, Source::open(path)?, options)
    }

    pub(crate) fn from_source(name: &str, source: Source, options: &ReadOptions) -> Result<Self> {
        Self::survey(name, options, || detect::table(name, source, options))
    }

    fn survey(
        name: &str,
        options: &ReadOptions,
        open: impl FnOnce() -> Result<Box<dyn Table>>,
    ) -> Result<Self> {
        options.bits.map(Width::new).transpose()?;
        let survey = || -> Result<Self> {
            memory::ensure_scratch(SCRATCH, "reading")?;
            let choose = |table: &mut dyn Table| {
                let mut facts = table.survey()?;
                if facts.is_empty() {
                    return Err(bad_file!("found no columns"));
                }
                let choice = choice::choose(table, &mut facts, options)?;
                Ok((facts, choice))
            };
            let mut table = open()?;
            let mut foot_notes = Vec::new();
            let (mut facts, mut choice) = choose(&mut *table)?;
            if facts.iter().any(|facts| facts.ends_in_summary) {
                let Foot { rows, notes } = summary::find(&mut *table, &choice.rows)?;
                if let Some(rows) = rows {
                    table = Box::new(Head { table, rows });
                    (facts, choice) = choose(&mut *table)?;
                }
                foot_notes = notes;
            }
            Ok(Self {
                name: name.into(),
                table,
                facts,
                choice,
                options: options.clone(),
                foot_notes,
                row_notes: Vec::new(),
            })
        };
        survey().map_err(|error| error.at(name))
    }

    #[cfg(feature = "cli")]
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn len(&self) -> u64 {
        self.facts[self.choice.rows[0]].rows
    }

    #[cfg(feature = "cli")]
    pub(crate) fn has_labels(&self) -> bool {
        self.choice.label.is_some()
    }

    /// How to read the rows, so that they match `partner` if they can. The caller checks the shape.
    pub(crate) fn reading(&self, partner: Option<Reading>) -> Result<Reading> {
        let rows = &self.choice.rows;
        let evidence = Evidence {
            facts: rows.iter().map(|&column| &self.facts[column]).collect(),
            column: &self.table.columns()[rows[0]],
            about: self.table.about(),
            options: &self.options,
            partner,
        };
        notation::decide(&evidence).map_err(|error| error.at(&self.name))
    }

    /// How the file is read, for people.
    pub(crate) fn describe(&self, reading: Reading) -> String {
        let about = self.table.about();
        let Choice { rows, label, .. } = &self.choice;
        let columns = self.columns();
        let mut text = format!("{}; {}", about.format, reading.notation);
        if !about.fixed_columns && (label.is_some() || columns.columns.len() > 2 || self.is_named())
        {
            text += &format!(" in {}", columns.title_of_all(rows));
        }
        match label {
            Some(_) if about.fixed_columns => text + "; with labels",
            Some(label) => text + "; labels in " + &columns.title(*label),
            None => text + "; no labels",
        }
    }

    fn columns(&self) -> Columns<'_> {
        Columns {
            columns: self.table.columns(),
            facts: &self.facts,
        }
    }

    /// The names of the columns that hold the rows, or none.
    pub(crate) fn column_names(&self) -> Vec<String> {
        self.columns().names_of(&self.choice.rows)
    }

    fn is_named(&self) -> bool {
        self.table.columns()[self.choice.rows[0]].name.is_some()
    }

    /// Guesses that the user should hear of. Some are known only once the rows have been decoded.
    pub(crate) fn notes(&self) -> Vec<String> {
        let mut notes = self.table.about().notes.clone();
        notes.extend(
            self.choice
                .notes
                .iter()
                .chain(&self.foot_notes)
                .chain(&self.row_notes)
                .cloned(),
        );
        notes.extend((self.len() == 0).then(|| "it has no rows".into()));
        notes
            .iter()
            .map(|note| format!("{}: {note}", self.name))
            .collect()
    }

    pub(super) fn read_alone(mut self) -> Result<Rows> {
        let reading = self.reading(None)?;
        let rows = self.read_all(reading)?;
        Ok(Rows {
            description: self.describe(reading),
            notes: self.notes(),
            columns: self.column_names(),
            ..rows
        })
    }

    pub(crate) fn read_all(&mut self, reading: Reading) -> Result<Rows> {
        self.decode(
            reading,
            usize::try_from(self.len()).unwrap_or(usize::MAX),
            None,
        )
    }

    /// Decodes the rows a few megabytes at a time. Errors from `take` are passed on as they are.
    #[cfg(feature = "cli")]
    pub(crate) fn for_each_batch(
        &mut self,
        reading: Reading,
        mut take: impl FnMut(&Rows) -> Result<()>,
    ) -> Result<()> {
        let rows = (BATCH / Decoder::items(reading.shape))
            .clamp(1, BATCH / 8)
            .min(self.len() as usize);
        let rest = self.decode(reading, rows, Some(&mut take))?;
        if rest.is_empty() { Ok(()) } else { take(&rest) }
    }

    /// Decodes all the rows, handing over every `capacity` of them. Returns those left.
    fn decode(
        &mut self,
        reading: Reading,
        capacity: usize,
        take: Option<Take<'_>>,
    ) -> Result<Rows> {
        let job = Job {
            name: &self.name,
            choice: &self.choice,
            reading,
            skip_bad_rows: self.options.skip_bad_rows,
            rows: self.len(),
            capacity,
        };
        let mut rows = pass::run(&mut *self.table, job, take.map(|take| take as Take<'_>))?;
        self.row_notes = std::mem::take(&mut rows.notes);
        Ok(rows)
    }
}
