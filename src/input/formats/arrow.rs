//! Parquet files and Arrow files and streams, read a batch at a time by the Apache crates.

use std::cell::Cell as Flag;
use std::fmt::Display;
use std::io::BufReader;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use arrow_array::{RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use arrow_schema::SchemaRef;
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

use super::arrow_cells::{self, Cells};
use super::range_index::RangeIndex;
use super::source::{Reader, Source};
use crate::input::error::bad_file;
use crate::input::options::Format;
use crate::input::table::{About, Cell, Column, Table, Visit};
use crate::support::{Result, work};

/// Rows in a batch: few, since a column that we do not know yet may hold whole pictures.
const BATCH: usize = 1024;

struct Batches {
    source: Source,
    format: Format,
    about: About,
    columns: Vec<Column>,
    /// The columns of a type that can hold rows or labels.
    usable: Vec<usize>,
    /// If there is one, it is the last of the columns.
    index: Option<RangeIndex>,
}

struct Opened {
    reader: Box<dyn RecordBatchReader>,
    /// The file's own, with its metadata.
    schema: SchemaRef,
    /// The rows that the file claims to have.
    claimed: Option<i64>,
}

pub(super) fn open(source: Source, format: Format) -> Result<Box<dyn Table>> {
    let name = if format == Format::Parquet {
        "Parquet"
    } else {
        "Arrow"
    };
    let about = About {
        format: name.into(),
        ..About::default()
    };
    let mut table = Batches {
        source,
        format,
        about,
        columns: Vec::new(),
        usable: Vec::new(),
        index: None,
    };
    let schema = table.reader(None)?.schema;
    for (at, field) in schema.fields().iter().enumerate() {
        table.columns.push(arrow_cells::column(field));
        table
            .usable
            .extend(arrow_cells::is_usable(field.data_type()).then_some(at));
    }
    if let Some(index) = RangeIndex::of(&schema)
        && let Some(&column) = table.usable.first()
        && index.fits(table.count_rows(column)?)
    {
        table.columns.push(index.column());
        table.index = Some(index);
    }
    Ok(Box::new(table))
}

impl Batches {
    /// A reader of the given columns, which ascend.
    fn reader(&self, columns: Option<&[usize]>) -> Result<Opened> {
        if self.format == Format::Parquet {
            let builder =
                self.guarded(|| ParquetRecordBatchReaderBuilder::try_new(self.source.clone()))?;
            let (rows, schema) = (
                builder.metadata().file_metadata().num_rows(),
                builder.schema().clone(),
            );
            let reader = self.guarded(|| {
                let roots = |roots: &[usize]| {
                    ProjectionMask::roots(builder.parquet_schema(), roots.to_vec())
                };
                let mask = columns.map_or_else(ProjectionMask::all, roots);
                builder.with_projection(mask).with_batch_size(BATCH).build()
            })?;
            return Ok(Opened {
                reader: Box::new(reader),
                schema,
                claimed: Some(rows),
            });
        }
        let (bytes, columns) = (
            BufReader::new(self.source.reader(0)),
            columns.map(<[usize]>::to_vec),
        );
        let reader: Box<dyn RecordBatchReader> = match self.source.head(6)? == b"ARROW1" {
            true => Box::new(self.guarded(|| FileReader::try_new(bytes, columns))?),
            false => Box::new(self.guarded(|| StreamReader::try_new(bytes, columns))?),
        };
        Ok(Opened {
            schema: reader.schema(),
            reader,
            claimed: None,
        })
    }

    /// The rows that the file claims, or failing that, those in one column.
    fn count_rows(&self, column: usize) -> Result<u64> {
        let Opened {
            mut reader,
            claimed,
            ..
        } = self.reader(Some(&[column]))?;
        if let Some(claimed) = claimed {
            return Ok(claimed as u64);
        }
        let mut rows = 0;
        while let Some(batch) = self.guarded(|| reader.next().transpose())? {
            work::check()?;
            rows += batch.num_rows() as u64;
        }
        Ok(rows)
    }

    /// Calls a library that may panic on a damaged file, and turns that into an error too.
    fn guarded<T, E: Display>(&self, call: impl FnOnce() -> Result<T, E>) -> Result<T> {
        thread_local!(static GUARDED: Flag<bool> = const { Flag::new(false) });
        static QUIET_HOOK: Once = Once::new();
        QUIET_HOOK.call_once(|| {
            let report = panic::take_hook();
            panic::set_hook(Box::new(move |info| {
                if !GUARDED.get() {
                    report(info);
                }
            }));
        });
        GUARDED.set(true);
        let result = panic::catch_unwind(AssertUnwindSafe(call));
        GUARDED.set(false);
        let reason = match result {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(error)) => error.to_string(),
            Err(_) => "its parts contradict each other".into(),
        };
        Err(bad_file!(
            "the {} file is damaged, cut short or of an unknown kind: {reason}",
            self.about.format
        ))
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
            .map(|array| Cells::new(array))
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
            visit
                .row(&cells)
                .map_err(|error| error.at(format_args!("row {}", first + row as u64)))?;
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
        let mut places = self.usable.clone();
        places.retain(|place| wanted.is_none_or(|wanted| wanted.contains(place)));
        if places.is_empty() && self.index.is_some() {
            places.extend(self.usable.first());
        }
        if places.is_empty() {
            return Err(bad_file!(
                "found no column of integers, floats, strings, bytes or lists to read"
            ));
        }
        let (
            Opened {
                mut reader,
                claimed,
                ..
            },
            mut rows,
        ) = (self.reader(Some(&places))?, 0);
        while let Some(batch) = self.guarded(|| reader.next().transpose())? {
            for start in (0..batch.num_rows()).step_by(BATCH) {
                work::check()?;
                let slice = batch.slice(start, BATCH.min(batch.num_rows() - start));
                self.visit_batch(&slice, &places, rows, visit)?;
                rows += slice.num_rows() as u64;
            }
        }
        match claimed {
            Some(claimed) if claimed as u64 != rows => Err(bad_file!(
                "the footer claims {claimed} rows, but the file holds {rows}"
            )),
            _ => Ok(()),
        }
    }
}

impl Length for Source {
    fn len(&self) -> u64 {
        Source::len(self)
    }
}

impl ChunkReader for Source {
    type T = BufReader<Reader>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(self.reader(start)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        self.bytes(start, length)
            .map(Bytes::from)
            .map_err(|error| ParquetError::EOF(error.to_string()))
    }
}
