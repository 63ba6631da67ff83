//! Opens the files that a command names, and reads two of them so that their rows agree.

use std::io;
use std::path::Path;
use std::sync::Arc;

use super::args::{Goal, Measure, QueryReading, Reading as Flags};
use super::base::Base;
use super::messages::{Progress, tell};
use super::namesakes;
use crate::Metric;
use crate::input::{
    DataFile, Format, Original, ReadOptions, Reading, Rows, Shape, Source, bad_file, column_order,
    read_text,
};
use crate::rows::HexSource;
use crate::store::{Container, MAGIC};
use crate::support::{Error, Result, invalid};

/// A path that has been opened, once: a pipe cannot be opened again.
pub(super) struct Opened<'a> {
    path: &'a Path,
    pub(super) name: String,
    /// `None` for a folder.
    source: Option<Source>,
}

/// What messages call a file.
pub(super) fn name_of(path: &Path) -> String {
    if is_stdin(path) {
        "standard input".into()
    } else {
        path.display().to_string()
    }
}

pub(super) fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

impl<'a> Opened<'a> {
    pub(super) fn new(path: &'a Path) -> Result<Self> {
        let name = name_of(path);
        let source = match path {
            _ if is_stdin(path) => Some(Source::from_stream(io::stdin().lock(), &name)?),
            _ if path.is_dir() => None,
            _ => Some(Source::open(path)?),
        };
        Ok(Self { path, name, source })
    }

    /// The file's container, if it is one of our own files, or is named as one.
    pub(super) fn container(&self) -> Result<Option<Arc<Container>>> {
        let Some(source) = &self.source else {
            return Ok(None);
        };
        let head = source.head(MAGIC.len())?;
        let named = self
            .path
            .extension()
            .is_some_and(|extension| extension == "nearbit");
        // With one byte damaged or some missing, it is still better reported as an index.
        let same = head
            .iter()
            .zip(MAGIC)
            .filter(|&(&found, expected)| found == expected)
            .count();
        if !named && same + 1 < MAGIC.len() && (same < head.len() || same < 2) {
            return Ok(None);
        }
        self.as_container().map(Some)
    }

    pub(super) fn as_container(&self) -> Result<Arc<Container>> {
        match &self.source {
            Some(source) if is_stdin(self.path) || !self.path.is_file() => {
                Container::from_bytes(&source.head(usize::MAX)?)
                    .map_err(|error| error.at(&self.name))
            }
            _ => Container::open(self.path),
        }
    }

    /// The whole of a text file, and a note if its encoding is a guess. Messages call the option
    /// `flag`.
    pub(super) fn text(
        &self,
        encoding: Option<&str>,
        flag: &str,
    ) -> Result<(String, Option<String>)> {
        let placed =
            |message: &str| format!("{}: {}", self.name, message.replace("--encoding", flag));
        let source = self
            .source
            .clone()
            .ok_or_else(|| bad_file!("found a folder, expected a text file"));
        match source.and_then(|source| read_text(source, encoding)) {
            Ok((text, guess)) => Ok((text, guess.as_deref().map(placed))),
            Err(error) => Err(Error::new(error.kind(), placed(&error.to_string()))),
        }
    }

    /// The data file or folder, to be read more than once.
    pub(super) fn original(&self, options: ReadOptions) -> Result<Original> {
        Progress::during("unpacking", || {
            Original::new(&self.name, self.path, self.source.as_ref(), options)
        })
    }

    pub(super) fn survey(&self, options: &ReadOptions) -> Result<DataFile> {
        Progress::during("reading", || match &self.source {
            Some(source) => DataFile::from_source(&self.name, source.clone(), options),
            None => DataFile::open(self.path, options),
        })
    }

    pub(super) fn input(&self, options: &ReadOptions) -> Result<Input> {
        Ok(match self.container()? {
            Some(container) => {
                let base = Base::read(&container)?;
                check_columns(&base, &options.partner_columns)
                    .map_err(|error| error.at(&self.name))?;
                Input::Saved(self.name.clone(), base)
            }
            None => Input::Data(self.survey(options)?.into()),
        })
    }
}

/// Refuses a saved index whose columns are not those of the rows that it is to be compared with.
fn check_columns(base: &Base, partner_columns: &[String]) -> Result<()> {
    let (order, note) = column_order(&base.column_names(), partner_columns)?;
    if !order.is_sorted() {
        return Err(bad_file!(
            "found the base's columns in another order, which a saved index cannot change; give the file that it was built from"
        ));
    }
    note.iter()
        .for_each(|note| tell(format_args!("note: {note}")));
    Ok(())
}

/// Rows, in a data file or in a saved index.
pub(super) enum Input {
    Data(Box<DataFile>),
    Saved(String, Base),
}

impl Input {
    pub(super) fn open(path: &Path, flags: &Flags) -> Result<Self> {
        let input = Opened::new(path)?.input(&flags.options())?;
        if let Self::Saved(name, base) = &input {
            check_saved(name, base, flags)?;
        }
        Ok(input)
    }

    pub(super) fn name(&self) -> &str {
        match self {
            Self::Data(file) => file.name(),
            Self::Saved(name, _) => name,
        }
    }

    /// The names of the columns that hold the rows, or none.
    pub(super) fn column_names(&self) -> Vec<String> {
        match self {
            Self::Data(file) => file.column_names(),
            Self::Saved(_, base) => base.column_names(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        matches!(self, Self::Data(file) if file.len() == 0)
    }

    pub(super) fn reading(&self, partner: Option<Reading>) -> Result<Reading> {
        match self {
            Self::Data(file) => file.reading(partner),
            Self::Saved(_, base) => Ok(base.reading()),
        }
    }

    /// For a file read by itself. If it has no rows, and nothing says how wide, any width will do.
    pub(super) fn reading_alone(&self) -> Result<Reading> {
        match self.reading(None) {
            Err(_) if self.is_empty() => Ok(Reading::of_shape(Shape::Codes(64))),
            reading => reading,
        }
    }

    /// The reading that matches `expected`, which is that of the file named `other`.
    pub(super) fn reading_like(&self, expected: Reading, other: &str) -> Result<Reading> {
        let reading = self.reading(Some(expected))?;
        if let (HexSource::Bare, HexSource::Fps, bare, fps)
        | (HexSource::Fps, HexSource::Bare, fps, bare) =
            (reading.hex_source, expected.hex_source, self.name(), other)
        {
            return Err(bad_file!(
                "{bare}: its rows come from bare hex, which could be in the FPS bit order of {fps} or in the usual \
                 one; give --input-format fps or hex-bytes when that hex is read or built into an index"
            ));
        }
        if reading.shape == expected.shape {
            return Ok(reading);
        }
        let name = self.name();
        let found = reading.shape;
        let shape = expected.shape;
        let padded = matches!((found, shape), (Shape::Codes(a), Shape::Codes(b)) if a.div_ceil(8) == b.div_ceil(8));
        let hint = match () {
            _ if padded => "; if the difference is padding, give --bits".into(),
            _ if expected.could_be_codes() => {
                format!(
                    "; {other} has only 0 and 1, signs or bytes, which --metric hamming reads as codes"
                )
            }
            _ => String::new(),
        };
        Err(bad_file!(
            "{name}: found {found}, expected {shape} as in {other}{hint}"
        ))
    }

    /// The distance by which the rows are compared.
    pub(super) fn measure(&self, reading: Reading, flags: &Flags) -> Measure {
        let default = match (self, reading.shape) {
            (Self::Saved(_, base), _) => return base.measure(),
            (_, Shape::Codes(_)) => Measure::Hamming,
            _ if reading.is_byte_vectors() => Measure::Euclidean,
            _ => Measure::Cosine,
        };
        let suits = |asked: &Measure| asked.metric().is_some() == default.metric().is_some();
        flags.metric.filter(suits).unwrap_or(default)
    }

    fn tell_notes(&self) {
        if let Self::Data(file) = self {
            file.notes()
                .iter()
                .for_each(|note| tell(format_args!("note: {note}")));
        }
    }

    /// The rows as an index, with a note if some of them print alike.
    pub(super) fn into_base(self, reading: Reading, flags: &Flags) -> Result<Base> {
        let name = self.name().to_string();
        let base = self.load(reading, flags)?;
        if !flags.no_labels {
            namesakes::tell_all(&name, &base)?;
        }
        Ok(base)
    }

    fn load(self, reading: Reading, flags: &Flags) -> Result<Base> {
        let measure = self.measure(reading, flags);
        if let Self::Saved(_, base) = self {
            return match flags.store {
                Some(store) => base.into_store(store),
                None => Ok(base),
            };
        }
        if reading.is_fps() && flags.metric.is_none() {
            tell(format_args!(
                "note: {}: fingerprints are compared by Hamming distance; for Tanimoto, give --metric jaccard",
                self.name()
            ));
        }
        let mut base = Base::new(reading.shape, measure)?;
        if let Some(store) = flags.store {
            base = base.into_store(store)?;
        }
        base.name_columns(self.column_names());
        self.add_batches(&mut base, reading, true)?;
        Ok(base)
    }

    pub(super) fn add_to(self, base: &mut Base, reading: Reading) -> Result<()> {
        self.add_batches(base, reading, false)
    }

    /// Adds the rows a batch at a time, so that they are never in memory twice.
    /// If they `keep_numbers`, each has its number in the file, whatever was skipped before it.
    fn add_batches(mut self, base: &mut Base, reading: Reading, keep_numbers: bool) -> Result<()> {
        let name = self.name().to_string();
        match &mut self {
            Self::Saved(_, saved) => base.add(
                &saved.rows(&saved.sorted_ids()?, saved.has_labels().then_some(true))?,
                0,
                None,
            )?,
            Self::Data(file) => {
                let progress = Progress::new("loading", Some(file.len()));
                let mut first = 0;
                file.for_each_batch(for_metric(reading, base.metric()), |rows| {
                    let has_gaps =
                        !rows.skipped().is_empty() || rows.numbers().next() != Some(first as u64);
                    let ids: Option<Vec<_>> =
                        (keep_numbers && has_gaps).then(|| rows.numbers().collect());
                    base.add(rows, first, ids.as_deref())
                        .map_err(|error| error.at(&name))?;
                    first += rows.len();
                    progress.advance(rows.len());
                    Ok(())
                })?;
            }
        }
        base.remember(reading);
        self.tell_notes();
        Ok(())
    }

    fn rows(&mut self, reading: Reading, flags: &Flags) -> Result<Rows> {
        match self {
            Self::Data(file) => Progress::during("loading", || file.read_all(reading)),
            Self::Saved(_, base) => {
                let ids = base.sorted_ids()?;
                let labels = base.has_labels() && !flags.no_labels;
                let has_gaps = ids.last().is_some_and(|&last| last >= ids.len() as u64);
                base.rows(&ids, (labels || has_gaps).then_some(labels))
            }
        }
    }
}

fn for_metric(mut reading: Reading, metric: Option<Metric>) -> Reading {
    reading.refuse_zero = metric == Some(Metric::Cosine);
    reading
}

/// Refuses flags that contradict a saved index.
pub(super) fn check_saved(name: &str, base: &Base, flags: &Flags) -> Result<()> {
    if flags.metric.is_some_and(|asked| asked != base.measure()) {
        let metric = base.measure().name();
        return Err(invalid!(
            "--metric: {name} was built for {metric}, which cannot be changed"
        ));
    }
    match flags.bits {
        Some(bits) if base.shape() != Shape::Codes(bits) => Err(invalid!(
            "--bits: found {bits}, but {name} holds {}",
            base.shape()
        )),
        _ => Ok(()),
    }
}

/// Readings of a base and its queries that have the same shape. The base leads, but the queries
/// may settle what it leaves open, such as the width of short integers.
fn agree(base: &Input, queries: &Input) -> Result<(Reading, Reading)> {
    let alone = if queries.is_empty() {
        base.reading_alone()
    } else {
        base.reading(None)
    };
    let settled =
        |reading: &Reading| matches!(reading.shape, Shape::Vectors(_)) || reading.is_fps();
    let open = base.is_empty() || !alone.as_ref().is_ok_and(settled);
    let led_by_queries = || {
        let theirs = queries.reading(None).ok()?;
        let allowed = open && (base.is_empty() || matches!(theirs.shape, Shape::Codes(_)));
        Some((
            base.reading_like(theirs, "").ok().filter(|_| allowed)?,
            theirs,
        ))
    };
    let led_by_base = alone.and_then(|ours| Ok((ours, queries.reading_like(ours, base.name())?)));
    led_by_base.or_else(|error| led_by_queries().ok_or(error))
}

/// The options to try on the queries, in order. Flags that describe the base apply where they fit.
fn query_options(
    base: &Path,
    queries: &Path,
    partner_columns: Vec<String>,
    flags: &Flags,
    own: &QueryReading,
) -> Vec<ReadOptions> {
    let shared = flags.options();
    let options = ReadOptions {
        format: own.query_format.or(shared.format),
        optional_column: own.query_column.is_none(),
        optional_label: own.query_label.is_none(),
        optional_text: true,
        partner_columns,
        column: own.query_column.clone().or(shared.column.clone()),
        label: own.query_label.clone().or(shared.label.clone()),
        header: shared
            .header
            .filter(|_| base.extension() == queries.extension()),
        ..shared
    };
    let unformatted = ReadOptions {
        format: None,
        ..options.clone()
    };
    match options.format.filter(|_| own.query_format.is_none()) {
        None => vec![options],
        // Any file at all can be read as raw bytes.
        Some(Format::Raw) => vec![unformatted, options],
        Some(_) => vec![options, unformatted],
    }
}

/// An error in the queries, with any advice in terms of their own flags, which leave the base
/// alone.
fn with_query_flags(error: Error, queries: &str) -> Error {
    let message = error.to_string();
    if !message.starts_with(&format!("{queries}: ")) || message.contains("--query-") {
        return error;
    }
    let flags = [
        ("--column", "--query-column"),
        ("--label", "--query-label"),
        ("--input-format", "--query-format"),
    ];
    let message = message.replace("by place with --column", "by place with --query-column");
    let advised = flags.iter().filter(|(shared, _)| message.contains(shared));
    let advice: String = advised
        .map(|(shared, own)| format!("; {own} is {shared} for the queries alone"))
        .collect();
    if advice.is_empty() && !message.contains("--query-") {
        return error;
    }
    Error::new(error.kind(), message + &advice)
}

pub(super) struct Loaded {
    pub(super) base: Base,
    pub(super) queries: Rows,
    /// Whether the base is a saved index.
    pub(super) saved: bool,
}

/// Reads and checks the whole of both files.
pub(super) fn with_queries(
    paths: [&Path; 2],
    goal: Goal,
    flags: &Flags,
    own: &QueryReading,
) -> Result<Loaded> {
    if paths.iter().all(|path| is_stdin(path)) {
        return Err(invalid!(
            "the base and the queries cannot both be standard input"
        ));
    }
    let opened = Opened::new(paths[1])?;
    let base = Input::open(paths[0], flags)?;
    let attempt = |options: &ReadOptions| -> Result<_> {
        let mut queries = opened.input(options)?;
        let (ours, theirs) = agree(&base, &queries)?;
        let measure = base.measure(ours, flags);
        Base::check(measure, goal)?;
        let rows = queries.rows(for_metric(theirs, measure.metric()), flags)?;
        queries.tell_notes();
        Ok((ours, rows))
    };
    let mut options = query_options(paths[0], paths[1], base.column_names(), flags, own);
    if matches!(base, Input::Saved(..)) && flags.options().column.is_some() {
        // A saved index has no columns to choose from, so the flag outranks the name of its own.
        options
            .iter_mut()
            .filter(|options| options.partner_columns.len() == 1)
            .for_each(|options| options.partner_columns.clear());
    }
    let second_try = |error| {
        options
            .get(1)
            .and_then(|options| attempt(options).ok())
            .ok_or(error)
    };
    let (ours, queries) = attempt(&options[0])
        .or_else(second_try)
        .map_err(|error| with_query_flags(error, &opened.name))?;
    let saved = matches!(base, Input::Saved(..));
    Ok(Loaded {
        base: base.load(ours, flags)?,
        queries,
        saved,
    })
}

/// Refuses to put a command's output in place of a data file that it reads.
pub(super) fn check_distinct(output: &Path, input: &Path) -> Result<()> {
    match (output.canonicalize(), input.canonicalize()) {
        (Ok(a), Ok(b)) if a == b && a.is_file() => Err(invalid!(
            "--output: {} is also an input, and would be lost",
            output.display()
        )),
        _ => Ok(()),
    }
}
