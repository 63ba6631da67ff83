//! The second pass over a table: it decodes each row, and keeps account of the bad and the
//! doubtful.

use std::path::Path;

use super::decoder::Decoder;
use crate::input::error::{SKIP_ADVICE, bad_file};
use crate::input::infer::choice::Choice;
use crate::input::infer::reading::{Doubt, Reading};
use crate::input::rows::Rows;
use crate::input::table::token::{Token, classify};
use crate::input::table::{Cell, Grid, Place, Table, Visitor};
use crate::support::{Error, ErrorKind, Result, memory};

/// A batch is handed over early if its labels have this many bytes.
const LABEL_BYTES: usize = 4 << 20;

/// How many of the skipped rows a note points to.
const PLACES: usize = 10;

/// What is done with each full batch.
pub(crate) type Take<'a> = &'a mut dyn FnMut(&Rows) -> Result<()>;

/// What a second pass is to do.
pub(crate) struct Job<'a> {
    /// The file's, for errors.
    pub(crate) name: &'a str,
    pub(crate) choice: &'a Choice,
    pub(crate) reading: Reading,
    pub(crate) skip_bad_rows: bool,
    /// The rows that the first pass counted.
    pub(crate) rows: u64,
    /// The rows in a batch.
    pub(crate) capacity: usize,
}

/// Decodes all the rows, and gives `take` each full batch. Returns the rest, with the pass's notes.
pub(crate) fn run<'a>(table: &mut dyn Table, job: Job<'a>, take: Option<Take<'a>>) -> Result<Rows> {
    let Choice { rows, label, .. } = job.choice;
    let columns = table.columns();
    let spelling = label.map(|label| columns[label].spelling);
    let name = job.name;
    let mut pass = Pass {
        decoder: Decoder::new(job.reading, spelling, job.capacity)
            .map_err(|error| error.at(name))?,
        in_order: rows.windows(2).all(|pair| pair[0] + 1 == pair[1]),
        names: rows
            .iter()
            .filter_map(|&column| columns[column].name.clone())
            .collect(),
        job,
        take,
        part: String::new(),
        good: 0,
        bad: 0,
        first_fault: None,
        bad_places: Vec::new(),
        first_short: None,
        stop: None,
    };
    let wanted: Vec<_> = rows.iter().chain(label).copied().collect();
    let scanned = table.scan(Some(&wanted), &mut pass);
    pass.finish(scanned)
}

fn changed() -> Error {
    bad_file!("the file has changed while it was being read")
}

struct Pass<'a> {
    job: Job<'a>,
    take: Option<Take<'a>>,
    decoder: Decoder,
    /// Whether the rows' columns stand side by side, in their order.
    in_order: bool,
    /// The names of those columns.
    names: Vec<String>,
    /// In a folder, what goes in front of a row's place.
    part: String,
    good: u64,
    bad: u64,
    /// What is wrong with the first bad row, and where.
    first_fault: Option<Error>,
    bad_places: Vec<String>,
    /// The place and the digits of the first code that [`Doubt::Short`] counts.
    first_short: Option<(String, usize)>,
    /// An error that ends the scan, and must not be blamed on the row at which it does.
    stop: Option<Error>,
}

impl Pass<'_> {
    fn stop_with(&mut self, error: Error) -> Result<()> {
        self.stop = Some(error);
        Err(changed())
    }

    #[inline]
    fn push(&mut self, cells: &[Cell<'_>]) -> Result<()> {
        let columns = &self.job.choice.rows;
        let run = columns[0]..columns[0] + columns.len();
        if let Some(own) = cells.get(run).filter(|_| self.in_order) {
            return self.decoder.push(own);
        }
        let own: Option<Vec<_>> = columns
            .iter()
            .map(|&column| cells.get(column).cloned())
            .collect();
        match (own, columns.iter().max()) {
            (Some(own), _) => self.decoder.push(&own),
            (None, Some(last)) if columns.len() > 1 => Err(bad_file!(
                "found {} of the {} fields expected",
                cells.len(),
                last + 1
            )),
            _ => self.decoder.push(&[Cell::Missing]),
        }
    }

    #[cold]
    fn count_bad(&mut self, error: Error, cells: &[Cell<'_>], place: Place) -> Result<()> {
        if error.kind() != ErrorKind::InvalidFile {
            return Err(error);
        }
        if self.is_header(cells) {
            return Err(bad_file!(
                "found another header, expected the columns in one order throughout; files in a folder are matched by name"
            ));
        }
        let rows = &mut self.decoder.rows;
        if self.job.skip_bad_rows {
            memory::push(&mut rows.skipped, self.good + self.bad, "the skipped rows")?;
        }
        self.bad += 1;
        if self.bad_places.len() < PLACES {
            self.bad_places.push(format!("{}{place}", self.part));
        }
        self.first_fault
            .get_or_insert_with(|| error.at(&self.bad_places[0]));
        self.refuse_if_bad()
    }

    /// Whether a row has the names of the columns. Skipping it would misread the rows that follow.
    fn is_header(&self, cells: &[Cell<'_>]) -> bool {
        let has = |name: &String| cells.iter().any(|cell| cell.as_text() == name.as_bytes());
        let is_word = |name: &String| classify(name.as_bytes()).number().is_none();
        self.names.len() > 1
            && self
                .names
                .iter()
                .take(PLACES)
                .all(|name| is_word(name) && has(name))
    }

    /// Ends the read at a bad row, unless those are skipped. It waits for one good row, because
    /// without any the advice to skip would not work.
    #[inline]
    fn refuse_if_bad(&mut self) -> Result<()> {
        match &self.first_fault {
            Some(fault) if !self.job.skip_bad_rows && self.good > 0 => {
                let error = bad_file!("{}: {fault}; {SKIP_ADVICE}", self.job.name);
                self.stop_with(error)
            }
            _ => Ok(()),
        }
    }

    /// The digits that a code has fewer of, while the first such code is still to be found.
    #[inline]
    fn short_to_find(&self) -> Option<usize> {
        match self.job.reading.doubt {
            Some(Doubt::Short { below, .. }) if self.first_short.is_none() => Some(below),
            _ => None,
        }
    }

    #[inline]
    fn hand_over_if_full(&mut self) -> Result<()> {
        let rows = &self.decoder.rows;
        let label_bytes = rows.labels.as_ref().map_or(0, |labels| labels.text.len());
        if let Some(take) = &mut self.take
            && (rows.len >= self.job.capacity || label_bytes >= LABEL_BYTES)
        {
            if let Err(error) = take(rows) {
                return self.stop_with(error);
            }
            self.decoder.clear();
        }
        Ok(())
    }

    fn finish(mut self, scanned: Result<()>) -> Result<Rows> {
        if let Some(error) = self.stop {
            return Err(error);
        }
        scanned.map_err(|error| error.at(self.job.name))?;
        if self.good + self.bad < self.job.rows {
            return Err(changed().at(self.job.name));
        }
        if let Some(fault) = self.first_fault.as_ref().filter(|_| self.good == 0) {
            let rest = if self.job.skip_bad_rows {
                "; no row is good, so skipping would leave none"
            } else {
                ""
            };
            return Err(bad_file!("{}: {fault}{rest}", self.job.name));
        }
        let notes = [
            self.note_on_doubt(),
            self.note_on_padding(),
            self.note_on_skipped(),
        ];
        self.decoder.rows.notes = notes.into_iter().flatten().collect();
        Ok(self.decoder.rows)
    }

    fn note_on_doubt(&self) -> Option<String> {
        Some(match self.job.reading.doubt? {
            Doubt::WholeFloats => "read its floats as vectors, though they are all whole numbers that could be the bits \
                                   or bytes of codes; --metric hamming reads them as codes".into(),
            Doubt::NamedForVectors => "read its whole numbers as packed codes, though their name suggests vectors; \
                                       --metric cosine reads them as vectors, and --metric hamming as codes".into(),
            Doubt::MostlyBits { columns } => format!(
                "read its {columns} columns as bytes, though nearly all hold only 0 and 1; \
                 --bits {columns} --skip-bad-rows reads them as bits"
            ),
            Doubt::SignsAreNotBytes => "read a bit from each value, since all are -1 or 1; --int8 does not apply".into(),
            Doubt::Short { rows, below, full } => {
                let (place, digits) = self.first_short.as_ref()?;
                let others = match rows {
                    1 => String::new(),
                    _ => format!(" ({rows} codes have fewer than {below})"),
                };
                format!(
                    "{place}: padded a code of {digits} digits to {full} with zeros in front{others}; that is wrong \
                     if it was cut short"
                )
            }
        })
    }

    fn note_on_padding(&self) -> Option<String> {
        let bits = self.job.reading.shape.width();
        let rows = self.decoder.overfull;
        (rows > 0).then(|| {
            format!(
                "dropped bits that are set beyond the first {bits} in {rows} of its codes; if those are no padding, \
                 read and build with --bits {}",
                bits.next_multiple_of(8)
            )
        })
    }

    fn note_on_skipped(&self) -> Option<String> {
        let fault = self.first_fault.as_ref()?;
        if self.bad == 1 {
            return Some(format!("skipped 1 bad row: {fault}"));
        }
        let more = if self.bad > PLACES as u64 {
            ", ..."
        } else {
            ""
        };
        Some(format!(
            "skipped {} bad rows ({}{more}); the first is {fault}",
            self.bad,
            self.bad_places.join(", ")
        ))
    }
}

impl Visitor for Pass<'_> {
    fn row(&mut self, cells: &[Cell<'_>], place: Place) -> Result<()> {
        if self.good + self.bad == self.job.rows {
            return Err(changed());
        }
        if let Err(error) = self.push(cells) {
            return self.count_bad(error, cells, place);
        }
        self.good += 1;
        self.refuse_if_bad()?;
        let Choice { rows, label, .. } = self.job.choice;
        self.decoder.push_label(
            label
                .and_then(|label| cells.get(label))
                .unwrap_or(&Cell::Missing),
        )?;
        if let Some(below) = self.short_to_find()
            && let Token::Digits(found) = classify(cells[rows[0]].as_text())
            && found.digits.len() < below
        {
            self.first_short = Some((format!("{}{place}", self.part), found.digits.len()));
        }
        self.hand_over_if_full()
    }

    fn grid(&mut self, grid: &Grid<'_>) -> Result<usize> {
        let Choice { rows, label, .. } = self.job.choice;
        let left = self.job.rows - self.good - self.bad;
        if rows.len() > 1 || grid.len() as u64 > left || self.short_to_find().is_some() {
            return Ok(0);
        }
        let taken = self.decoder.push_grid(grid, rows[0], *label)?;
        self.good += taken as u64;
        self.refuse_if_bad()?;
        self.hand_over_if_full().map(|()| taken)
    }

    fn part(&mut self, part: &Path) {
        self.part = format!("{}: ", part.display());
    }
}
