//! A data file that has been surveyed, and can now be decoded whole or in batches.

use std::ops::Range;
use std::path::Path;

use super::decode::Decoder;
use super::error::bad_file;
use super::formats::detect;
use super::formats::source::Source;
use super::infer::columns::{Choice, Columns};
use super::infer::evidence::Evidence;
use super::infer::notation;
use super::infer::reading::Reading;
use super::infer::summary::{self, Foot, Head};
use super::options::ReadOptions;
use super::rows::Rows;
use super::table::facts::Facts;
use super::table::{Cell, Grid, Table, Visitor};
use crate::rows::Width;
use crate::support::{Error, Result};

/// About how many bytes of codes, values of vectors or bytes of labels a batch has.
const BATCH: usize = 1 << 20;

pub(crate) struct DataFile {
    name: String,
    table: Box<dyn Table>,
    facts: Vec<Facts>,
    choice: Choice,
    options: ReadOptions,
    foot_notes: Vec<String>,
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
            let choose = |table: &mut dyn Table| {
                let facts = table.survey()?;
                if facts.is_empty() {
                    return Err(bad_file!("found no columns"));
                }
                let choice = Columns {
                    columns: table.columns(),
                    facts: &facts,
                }
                .choose(table.about(), options)?;
                Ok((facts, choice))
            };
            let (mut table, mut foot_notes) = (open()?, Vec::new());
            let (mut facts, mut choice) = choose(&mut *table)?;
            if facts.iter().any(|facts| facts.ends_in_summary) {
                let Foot { rows, notes } = summary::find(&mut *table, choice.rows.clone())?;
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
            })
        };
        survey().map_err(|error| error.at(name))
    }

    #[cfg(feature = "cli")]
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn len(&self) -> u64 {
        self.facts[self.choice.rows.start].rows
    }

    pub(crate) fn has_labels(&self) -> bool {
        self.choice.label.is_some()
    }

    /// How to read the rows, so that they match `partner` if they can. The caller checks the shape.
    pub(crate) fn reading(&self, partner: Option<Reading>) -> Result<Reading> {
        let Choice { rows, .. } = &self.choice;
        let (facts, column) = (&self.facts[rows.clone()], &self.table.columns()[rows.start]);
        let evidence = Evidence {
            facts,
            column,
            about: self.table.about(),
            options: &self.options,
            partner,
        };
        notation::decide(&evidence).map_err(|error| error.at(&self.name))
    }

    /// How the file is read, for people.
    pub(crate) fn describe(&self, reading: Reading) -> String {
        let (about, Choice { rows, label, .. }) = (self.table.about(), &self.choice);
        let columns = Columns {
            columns: self.table.columns(),
            facts: &self.facts,
        };
        let mut text = format!("{}; {}", about.format, reading.notation);
        if !about.fixed_columns && (label.is_some() || columns.columns.len() > 2 || self.is_named())
        {
            text += &format!(" in {}", columns.title_of_run(rows));
        }
        match label {
            Some(_) if about.fixed_columns => text + "; with labels",
            Some(label) => text + "; labels in " + &columns.title(*label),
            None => text + "; no labels",
        }
    }

    fn is_named(&self) -> bool {
        self.table.columns()[self.choice.rows.start].name.is_some()
    }

    /// Guesses that the user should hear of.
    pub(crate) fn notes(&self) -> Vec<String> {
        let mut notes = self.table.about().notes.clone();
        notes.extend(self.choice.notes.iter().chain(&self.foot_notes).cloned());
        notes.extend((self.len() == 0).then(|| "it has no rows".into()));
        notes
            .iter()
            .map(|note| format!("{}: {note}", self.name))
            .collect()
    }

    pub(super) fn read_alone(mut self) -> Result<Rows> {
        let reading = self.reading(None)?;
        let (description, notes) = (self.describe(reading), self.notes());
        Ok(Rows {
            description,
            notes,
            ..self.read_all(reading)?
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
        let Choice {
            rows: run, label, ..
        } = self.choice.clone();
        let wanted: Vec<_> = run.clone().chain(label).collect();
        let decoder =
            Decoder::new(reading, self.has_labels(), capacity).map_err(|e| e.at(&self.name))?;
        let mut pass = SecondPass {
            decoder,
            run,
            label,
            left: self.len(),
            capacity,
            take,
            refusal: None,
        };
        let scanned = self.table.scan(Some(&wanted), &mut pass);
        match (pass.refusal, scanned) {
            (Some(refusal), _) => Err(refusal),
            (_, Err(error)) => Err(error.at(&self.name)),
            _ if pass.left > 0 => Err(changed().at(&self.name)),
            _ => Ok(pass.decoder.rows),
        }
    }
}

type Take<'a> = &'a mut dyn FnMut(&Rows) -> Result<()>;

fn changed() -> Error {
    bad_file!("the file has changed while it was being read")
}

struct SecondPass<'a> {
    decoder: Decoder,
    run: Range<usize>,
    label: Option<usize>,
    /// The rows that the survey counted, and that are still to come.
    left: u64,
    capacity: usize,
    take: Option<Take<'a>>,
    /// The error from `take`, which must not be blamed on a line.
    refusal: Option<Error>,
}

impl SecondPass<'_> {
    #[inline]
    fn hand_over_if_full(&mut self) -> Result<()> {
        let rows = &self.decoder.rows;
        if let Some(take) = &mut self.take
            && (rows.len >= self.capacity
                || rows
                    .labels
                    .as_ref()
                    .is_some_and(|all| all.text.len() >= 4 * BATCH))
        {
            self.refusal = take(rows).err();
            self.decoder.clear();
        }
        // Any error ends the scan, and the refusal then takes its place.
        if self.refusal.is_some() {
            Err(changed())
        } else {
            Ok(())
        }
    }
}

impl Visitor for SecondPass<'_> {
    fn row(&mut self, cells: &[Cell<'_>]) -> Result<()> {
        self.left = self.left.checked_sub(1).ok_or_else(changed)?;
        let label = self
            .label
            .and_then(|label| cells.get(label))
            .unwrap_or(&Cell::Missing);
        match cells.get(self.run.clone()) {
            Some(cells) => self.decoder.push(cells, label)?,
            None if self.run.len() == 1 => self.decoder.push(&[Cell::Missing], label)?,
            None => {
                return Err(bad_file!(
                    "found {} of the {} fields expected",
                    cells.len(),
                    self.run.end
                ));
            }
        }
        self.hand_over_if_full()
    }

    fn grid(&mut self, grid: &Grid<'_>) -> Result<usize> {
        if self.run.len() > 1 || grid.len() as u64 > self.left {
            return Ok(0);
        }
        let taken = self.decoder.push_grid(grid, self.run.start, self.label)?;
        self.left -= taken as u64;
        self.hand_over_if_full().map(|()| taken)
    }
}
