//! Parquet files and Arrow files and streams, read a batch at a time by the Apache crates.

use std::fmt::Display;
use std::io::BufReader;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};

use super::arrow_cells::{self, Cells};
use super::guard::guarded;
use super::parquet_footer::Footer;
use super::range_index::RangeIndex;
use super::source::Source;
use crate::input::error::bad_file;
use crate::input::options::Format;
use crate::input::table::{About, Cell, Column, Place, Spelling, Table, Visit, quote};
use crate::support::{Error, ErrorKind, Result, work};

/// Rows in a batch: few, since a column that we do not know yet may hold whole pictures.
const BATCH: usize = 1024;

struct Batches {
    source: Source,
    /// `None` for Arrow's own formats.
    footer: Option<Footer>,
    about: About,
    columns: Vec<Column>,
    /// For a column of tensors that are stored transposed, where each value of a row is.
    orders: Vec<Option<Vec<usize>>>,
    /// The columns of a type that can hold rows or labels.
    usable: Vec<usize>,
    /// If there is one, it is the last of the columns.
    index: Option<RangeIndex>,
}

struct Opened {
    reader: Box<dyn RecordBatchReader>,
    /// The rows that the file claims to have.
    claimed: Option<i64>,
}

pub(super) fn open(source: Source, format: Format) -> Result<Box<dyn Table>> {
    let footer = (format == Format::Parquet)
        .then(|| Footer::read(&source))
        .transpose()?;
    let schema = match &footer {
        Some(footer) => footer.schema.clone(),
        None => ipc_reader(&source, None)?.schema(),
    };
    let fields = schema.fields();
    let mut table = Batches {
        source,
        about: About {
            format: if footer.is_some() { "Parquet" } else { "Arrow" }.into(),
            ..About::default()
        },
        columns: fields
            .iter()
            .map(|field| arrow_cells::column(field))
            .collect(),
        orders: fields
            .iter()
            .map(|field| arrow_cells::tensor_order(field))
            .collect::<Result<_>>()?,
        usable: (0..fields.len())
            .filter(|&at| arrow_cells::is_usable(fields[at].data_type()))
            .collect(),
        index: None,
        footer,
    };
    for column in table.footer.iter().flat_map(Footer::uuid_columns) {
        table.columns[column].spelling = Spelling::Uuid;
    }
    if let Some(index) = RangeIndex::of(&schema)
        && table.count_rows()?.is_some_and(|rows| index.fits(rows))
    {
        table.columns.push(index.column());
        table.index = Some(index);
    }
    Ok(Box::new(table))
}

pub(super) fn ipc_reader(
    source: &Source,
    columns: Option<Vec<usize>>,
) -> Result<Box<dyn RecordBatchReader>> {
    let bytes = BufReader::new(source.reader(0));
    Ok(match source.head(6)? == b"ARROW1" {
        true => Box::new(guarded("Arrow", || FileReader::try_new(bytes, columns))?),
        false => Box::new(guarded("Arrow", || StreamReader::try_new(bytes, columns))?),
    })
}

impl Batches {
    /// A reader of the given columns, which ascend.
    fn reader(&self, columns: &[usize]) -> Result<Opened> {
        let reader = match &self.footer {
            Some(footer) => Box::new(footer.reader(&self.source, columns, BATCH)?),
            None => ipc_reader(&self.source, Some(columns.to_vec()))?,
        };
        Ok(Opened {
            reader,
            claimed: self.footer.as_ref().map(Footer::rows),
        })
    }

    /// The rows that the file claims, or failing that, those in the first column that can be read.
    fn count_rows(&self) -> Result<Option<u64>> {
        if let Some(footer) = self.footer.as_ref().filter(|_| !self.usable.is_empty()) {
            return Ok(Some(footer.rows() as u64));
        }
        let mut counts = self.usable.iter().map(|&column| self.read_through(column));
        counts
            .find(|count| {
                !count
                    .as_ref()
                    .is_err_and(|error| error.kind() == ErrorKind::InvalidFile)
            })
            .transpose()
    }

    /// Reads one column to its end, and counts its rows.
    fn read_through(&self, column: usize) -> Result<u64> {
        let mut reader = self.reader(&[column])?.reader;
        let mut rows = 0;
        while let Some(batch) = self.guarded(|| reader.next().transpose())? {
            work::check()?;
            rows += batch.num_rows() as u64;
        }
        Ok(rows)
    }

    fn guarded<T, E: Display>(&self, call: impl FnOnce() -> Result<T, E>) -> Result<T> {
        guarded(&self.about.format, call)
    }

    /// Leaves out those of the columns that cannot be read, after they failed together with
    /// `error`.
    fn drop_unreadable(&mut self, error: Error) -> Result<()> {
        let mut faults = Vec::new();
        for &column in &self.usable {
            match self.read_through(column) {
                Err(fault) if fault.kind() == ErrorKind::InvalidFile => {
                    faults.push((column, fault))
                }
                read => _ = read?,
            }
        }
        if faults.is_empty() || faults.len() == self.usable.len() {
            return Err(error);
        }
        for (column, fault) in faults {
            let name = self.columns[column].name.clone().unwrap_or_default();
            let reason = format!("column {}: {fault}", quote(&name));
            self.about.unreadable.push((name, reason));
            self.usable.retain(|&usable| usable != column);
        }
        Ok(())
    }

    /// Visits the rows from number `done` on, and counts them there. The inner error is the file's
    /// own, and the outer one the visitor's.
    fn scan_from(
        &self,
        done: &mut u64,
        places: &[usize],
        visit: &mut Visit<'_>,
    ) -> Result<Result<()>> {
        let Opened {
            mut reader,
            claimed,
        } = match self.reader(places) {
            Ok(opened) => opened,
            Err(error) => return Ok(Err(error)),
        };
        let mut first = 0;
        loop {
            let batch = match self.guarded(|| reader.next().transpose()) {
                Ok(Some(batch)) => batch,
                Ok(None) => break,
                Err(error) => return Ok(Err(error)),
            };
            let end = first + batch.num_rows() as u64;
            while *done < end {
                work::check()?;
                let slice =
                    batch.slice((*done - first) as usize, BATCH.min((end - *done) as usize));
                self.visit_batch(&slice, places, *done, visit)?;
                *done += slice.num_rows() as u64;
            }
            first = end;
        }
        Ok(match claimed {
            Some(claimed) if claimed as u64 != first => Err(bad_file!(
                "the footer claims {claimed} rows, but the file holds {first}"
            )),
            _ => Ok(()),
        })
    }

    fn visit_batch(
        &self,
        batch: &RecordBatch,
        places: &[usize],
        first: u64,
        visit: &mut Visit<'_>,
    ) -> Result<()> {
        let columns: Vec<_> = batch
            .columns()
            .iter()
            .zip(places)
            .map(|(array, &place)| Cells::new(array).reordered(self.orders[place].as_deref()))
            .collect();
        let mut cells = vec![Cell::Missing; self.columns.len()];
        for (at, cell) in cells.iter_mut().enumerate() {
            if !self.usable.contains(&at) {
                *cell = Cell::Other("a type that holds neither rows nor labels");
            }
        }
        for row in 0..batch.num_rows() {
            places
                .iter()
                .zip(&columns)
                .for_each(|(&place, column)| cells[place] = column.get(row));
            if let (Some(index), Some(last)) = (&self.index, cells.last_mut()) {
                *last = index.get(first + row as u64);
            }
            visit.show(&cells, Place::Row(first + row as u64))?;
        }
        Ok(())
    }
}

impl Table for Batches {
    fn about(&self) -> &About {
        &self.about
    }

    fn columns(&self) -> &[Column] {
        &self.columns
    }

    fn scan(&mut self, wanted: Option<&[usize]>, visit: &mut Visit<'_>) -> Result<()> {
        let mut done = 0;
        loop {
            let mut places = self.usable.clone();
            places.retain(|place| wanted.is_none_or(|wanted| wanted.contains(place)));
            if places.is_empty() {
                // Some column must be read, or there would be no rows.
                places.extend(self.usable.first());
            }
            if places.is_empty() {
                return Err(bad_file!(
                    "found no column of integers, floats, strings, bytes or lists to read"
                ));
            }
            match self.scan_from(&mut done, &places, visit)? {
                Err(error) if wanted.is_none() && error.kind() == ErrorKind::InvalidFile => {
                    self.drop_unreadable(error)?
                }
                scanned => return scanned,
            }
        }
    }
}
