//! The footer of a Parquet file: its schema, and readers for some of its columns.

use std::io::BufReader;
use std::path::Path;

use arrow_schema::{DataType, FieldRef, SchemaRef};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{
    ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReader,
    ParquetRecordBatchReaderBuilder,
};
use parquet::basic::LogicalType;
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};

use super::guard::guarded;
use super::source::{Reader, Source};
use crate::support::{Result, memory};

const FORMAT: &str = "Parquet";

pub(super) struct Footer {
    metadata: ArrowReaderMetadata,
    /// With what the writer noted about the table and its fields.
    pub(super) schema: SchemaRef,
}

impl Footer {
    /// Arrow's writers store their own types beside Parquet's. Where the crate cannot make those,
    /// as for a pandas category of booleans, Parquet's are used.
    pub(super) fn read(source: &Source) -> Result<Self> {
        let load = |plain: bool| {
            let options = ArrowReaderOptions::new().with_skip_arrow_metadata(plain);
            guarded(FORMAT, || ArrowReaderMetadata::load(source, options))
        };
        let metadata = load(false).or_else(|_| load(true))?;
        let schema = metadata.schema().clone();
        let is_odd = |field: &FieldRef| {
            use DataType::{Binary, Dictionary, LargeBinary, LargeUtf8, Utf8};
            matches!(field.data_type(), Dictionary(_, values) if !matches!(**values, Utf8 | LargeUtf8 | Binary | LargeBinary))
        };
        let metadata = if schema.fields().iter().any(is_odd) {
            load(true)?
        } else {
            metadata
        };
        Ok(Self { metadata, schema })
    }

    pub(super) fn rows(&self) -> i64 {
        self.metadata.metadata().file_metadata().num_rows()
    }

    /// How its first column is compressed.
    #[cfg(feature = "cli")]
    pub(super) fn compression(&self) -> parquet::basic::Compression {
        let groups = self.metadata.metadata().row_groups();
        let first = groups.first().and_then(|group| group.columns().first());
        first.map_or(parquet::basic::Compression::SNAPPY, |column| {
            column.compression()
        })
    }

    pub(super) fn uuid_columns(&self) -> impl Iterator<Item = usize> {
        let fields = self.metadata.parquet_schema().root_schema().get_fields();
        let count = fields.len().min(self.schema.fields().len());
        (0..count).filter(|&at| {
            fields[at].get_basic_info().logical_type_ref() == Some(&LogicalType::Uuid)
        })
    }

    /// For each leaf column in the mask, the most bytes that it has in a row group, uncompressed.
    fn largest_chunks(&self, mask: &ProjectionMask) -> Vec<usize> {
        let groups = self.metadata.metadata().row_groups();
        let largest = |leaf: usize| {
            let sizes = groups.iter().filter_map(|group| {
                group
                    .columns()
                    .get(leaf)?
                    .uncompressed_size()
                    .try_into()
                    .ok()
            });
            sizes.max().unwrap_or(0)
        };
        (0..self.metadata.parquet_schema().num_columns())
            .filter(|&leaf| mask.leaf_included(leaf))
            .map(largest)
            .collect()
    }

    /// A reader of the given columns, at most `rows` at a time, and fewer if they are long.
    pub(super) fn reader(
        &self,
        source: &Source,
        columns: &[usize],
        rows: usize,
    ) -> Result<ParquetRecordBatchReader> {
        /// About how many bytes a batch may have.
        const BATCH_BYTES: usize = 8 << 20;
        /// Writers cut a column into pages of about 1 MiB, and give it a dictionary as large.
        const PAGES: usize = 4 << 20;
        let mask = guarded(FORMAT, || {
            Ok::<_, ParquetError>(ProjectionMask::roots(
                self.metadata.parquet_schema(),
                columns.to_vec(),
            ))
        })?;
        let chunks = self.largest_chunks(&mask);
        let group_rows = self
            .metadata
            .metadata()
            .row_groups()
            .iter()
            .map(|group| group.num_rows())
            .max();
        let row_bytes = chunks
            .iter()
            .fold(0, |sum: usize, &chunk| sum.saturating_add(chunk))
            / group_rows.unwrap_or(1).max(1) as usize;
        let rows = (BATCH_BYTES / row_bytes.max(1)).clamp(1, rows);
        // The crate allocates unchecked: its pages, and a batch with the levels of its lists, as it
        // grows.
        let pages: usize = chunks.iter().map(|&chunk| chunk.min(PAGES)).sum();
        memory::ensure_scratch(
            (rows * row_bytes).saturating_mul(4).saturating_add(pages),
            "a batch of rows",
        )?;
        guarded(FORMAT, || {
            ParquetRecordBatchReaderBuilder::new_with_metadata(
                source.clone(),
                self.metadata.clone(),
            )
            .with_projection(mask)
            .with_batch_size(rows)
            .build()
        })
    }
}

/// The files in which a `_metadata` file, which is a footer alone, says that the rows are.
pub(super) fn summarised_parts(path: &Path) -> Result<Vec<String>> {
    let footer = Footer::read(&Source::open(path)?).map_err(|error| error.at("_metadata"))?;
    let groups = footer.metadata.metadata().row_groups().iter();
    let paths = groups.filter_map(|group| group.columns().first()?.file_path());
    Ok(paths
        .filter(|path| !path.is_empty())
        .map(String::from)
        .collect())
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
