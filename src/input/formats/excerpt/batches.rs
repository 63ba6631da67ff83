//! Copies rows of Parquet and Arrow, with all their columns, a batch at a time.

use std::sync::Arc;

use arrow_array::{Array, ArrayRef, BooleanArray, RecordBatch, RecordBatchReader, StringArray};
use arrow_ipc::writer::{FileWriter, StreamWriter};
use arrow_schema::{ArrowError, DataType, Field, Schema, SchemaRef, TimeUnit};
use arrow_select::filter::filter_record_batch;
use parquet::arrow::ArrowWriter;
use parquet::basic::Compression;
use parquet::errors::ParquetError;
use parquet::file::metadata::KeyValue;
use parquet::file::properties::WriterProperties;

use super::copier::{Copier, Out, Part, write_error};
use crate::input::error::bad_file;
use crate::input::formats::arrow::ipc_reader;
use crate::input::formats::guard::guarded;
use crate::input::formats::listing;
use crate::input::formats::parquet_footer::Footer;
use crate::input::options::{Format, ReadOptions};
use crate::support::{Error, Result, work};

/// Rows in a batch: few, since a column may hold whole pictures.
const BATCH: usize = 512;

/// A row group is held in memory until it is written, so it ends at about this many bytes.
const GROUP_BYTES: usize = 16 << 20;

pub(super) struct Batches<'a> {
    /// It passes to the writer when the first part shows what to write.
    out: Option<Out<'a>>,
    writer: Option<(Writer<'a>, SchemaRef)>,
    /// Whether the keys in the names of folders, as in `day=3`, become columns.
    with_keys: bool,
}

enum Writer<'a> {
    Parquet(ArrowWriter<Out<'a>>),
    File(FileWriter<Out<'a>>),
    Stream(StreamWriter<Out<'a>>),
}

/// A part's batches.
struct Opened {
    reader: Box<dyn RecordBatchReader>,
    /// With what the writer noted about the table.
    schema: SchemaRef,
    /// `None` for Arrow's own formats.
    compression: Option<Compression>,
}

impl Opened {
    /// Reads all the columns, or the one of this name.
    fn new(part: &Part, only: Option<&str>) -> Result<Self> {
        let footer = (part.format == Format::Parquet)
            .then(|| Footer::read(&part.source))
            .transpose()?;
        let schema = match &footer {
            Some(footer) => footer.schema.clone(),
            None => ipc_reader(&part.source, None)?.schema(),
        };
        let is_wanted = |&at: &usize| only.is_none_or(|name| schema.field(at).name() == name);
        let columns: Vec<usize> = (0..schema.fields().len()).filter(is_wanted).collect();
        let reader = match &footer {
            Some(footer) => Box::new(footer.reader(&part.source, &columns, BATCH)?),
            None => ipc_reader(&part.source, Some(columns))?,
        };
        let fields = reader.schema().fields().clone();
        Ok(Self {
            reader,
            schema: Schema::new_with_metadata(fields, schema.metadata().clone()).into(),
            compression: footer.map(|footer| footer.compression()),
        })
    }

    fn next(&mut self) -> Result<Option<RecordBatch>> {
        work::check()?;
        let format = if self.compression.is_some() {
            "Parquet"
        } else {
            "Arrow"
        };
        guarded(format, || self.reader.next().transpose())
    }
}

impl<'a> Batches<'a> {
    pub(super) fn new(out: Out<'a>, with_keys: bool) -> Self {
        Self {
            out: Some(out),
            writer: None,
            with_keys,
        }
    }
}

impl Copier for Batches<'_> {
    fn copy(&mut self, part: &Part, _: &ReadOptions, keep: &mut dyn FnMut() -> bool) -> Result<()> {
        let mut opened = Opened::new(part, None)?;
        let keys: Vec<(String, String)> = listing::partition_keys(&part.path)
            .filter(|(key, _)| self.with_keys && opened.schema.index_of(key).is_err())
            .collect();
        let mut fields = opened.schema.fields().to_vec();
        fields.extend(
            keys.iter()
                .map(|(key, _)| Field::new(key, DataType::Utf8, true).into()),
        );
        let own = Arc::new(Schema::new_with_metadata(
            fields,
            opened.schema.metadata().clone(),
        ));
        if let Some(out) = self.out.take() {
            let writer = Writer::new(out, part, &own, opened.compression)?;
            self.writer = Some((writer, own.clone()));
        }
        let (writer, schema) = self.writer.as_mut().expect("the first part made it");
        let differs = || {
            bad_file!(
                "its columns differ from the first part's, so they cannot be made one file; give --output a folder, ending in /"
            )
        };
        let place = |(at, field): (usize, &Arc<Field>)| match own.fields().get(at) {
            Some(same) if same.name() == field.name() => Ok(at),
            _ => own.index_of(field.name()).map_err(|_| differs()),
        };
        let places = schema.fields().iter().enumerate().map(place);
        let places = places.collect::<Result<Vec<usize>>>()?;
        if places.len() != own.fields().len() {
            return Err(differs());
        }
        while let Some(batch) = opened.next()? {
            let rows = batch.num_rows();
            let mut columns = batch.columns().to_vec();
            columns.extend(keys.iter().map(|(_, value)| {
                Arc::new(StringArray::from_iter_values(std::iter::repeat_n(
                    value, rows,
                ))) as ArrayRef
            }));
            let columns = places.iter().map(|&at| columns[at].clone()).collect();
            let batch = RecordBatch::try_new(schema.clone(), columns).map_err(|_| differs())?;
            let kept = BooleanArray::from((0..rows).map(|_| keep()).collect::<Vec<_>>());
            writer.write(&guarded("Arrow", || filter_record_batch(&batch, &kept))?)?;
        }
        Ok(())
    }

    fn finish(&mut self) -> Result<()> {
        match &mut self.writer {
            Some((Writer::Parquet(writer), _)) => writer.finish().map(drop).map_err(from_parquet),
            Some((Writer::File(writer), _)) => writer.finish().map_err(from_arrow),
            Some((Writer::Stream(writer), _)) => writer.finish().map_err(from_arrow),
            None => Ok(()),
        }
    }
}

impl<'a> Writer<'a> {
    fn new(
        out: Out<'a>,
        first: &Part,
        schema: &SchemaRef,
        compression: Option<Compression>,
    ) -> Result<Self> {
        if let Some(compression) = compression {
            // Arrow's readers find the notes in the schema, and other readers in the footer.
            let notes = schema.metadata().iter();
            let notes = notes.map(|(key, value)| KeyValue::new(key.clone(), value.clone()));
            let properties = WriterProperties::builder()
                .set_compression(compression)
                .set_key_value_metadata(Some(notes.collect()));
            let writer = guarded("Parquet", || {
                ArrowWriter::try_new(out, schema.clone(), Some(properties.build()))
            });
            writer.map(Self::Parquet)
        } else if first.source.head(6)? == b"ARROW1" {
            FileWriter::try_new(out, schema)
                .map(Self::File)
                .map_err(from_arrow)
        } else {
            StreamWriter::try_new(out, schema)
                .map(Self::Stream)
                .map_err(from_arrow)
        }
    }

    fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        match self {
            Self::Parquet(writer) => {
                writer.write(batch).map_err(from_parquet)?;
                if writer.memory_size() >= GROUP_BYTES {
                    writer.flush().map_err(from_parquet)?;
                }
                Ok(())
            }
            Self::File(writer) => writer.write(batch).map_err(from_arrow),
            Self::Stream(writer) => writer.write(batch).map_err(from_arrow),
        }
    }
}

fn from_parquet(error: ParquetError) -> Error {
    match error {
        ParquetError::External(error) => match error.downcast() {
            Ok(error) => write_error(*error),
            Err(error) => bad_file!("its rows cannot be written: {error}"),
        },
        error => bad_file!("its rows cannot be written: {error}"),
    }
}

fn from_arrow(error: ArrowError) -> Error {
    match error {
        ArrowError::IoError(_, error) => write_error(error),
        error => bad_file!("its rows cannot be written: {error}"),
    }
}

/// Shows `visit` a column of times, in nanoseconds, or of decimals, without their point.
pub(super) fn for_each_time(
    part: &Part,
    column: &str,
    visit: &mut dyn FnMut(Option<i128>) -> Result<()>,
) -> Result<()> {
    let nanoseconds = |unit: &TimeUnit| match unit {
        TimeUnit::Second => 1_000_000_000,
        TimeUnit::Millisecond => 1_000_000,
        TimeUnit::Microsecond => 1_000,
        TimeUnit::Nanosecond => 1,
    };
    let mut opened = Opened::new(part, Some(column))?;
    while let Some(batch) = opened.next()? {
        let Some(array) = batch.columns().first() else {
            return Err(bad_file!("{}: found no column {column:?}", part.name));
        };
        let data = array.to_data();
        for row in 0..array.len() {
            let short = || i128::from(data.buffer::<i32>(0)[row]);
            let long = || i128::from(data.buffer::<i64>(0)[row]);
            let value = match array.data_type() {
                DataType::Timestamp(unit, _)
                | DataType::Duration(unit)
                | DataType::Time64(unit) => long() * nanoseconds(unit),
                DataType::Time32(unit) => short() * nanoseconds(unit),
                DataType::Date32 => short() * 86_400 * nanoseconds(&TimeUnit::Second),
                DataType::Date64 => long() * nanoseconds(&TimeUnit::Millisecond),
                DataType::Decimal128(..) => data.buffer::<i128>(0)[row],
                other => {
                    return Err(bad_file!(
                        "column {column:?}: found {other}, expected numbers, times or text"
                    ));
                }
            };
            visit(array.is_valid(row).then_some(value))?;
        }
    }
    Ok(())
}
