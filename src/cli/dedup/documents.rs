//! Deduplicates a corpus of text that may be larger than memory.
//!
//! The file is read once, and its texts are copied to a temporary file, from which the join reads
//! each when it needs it. Only a few numbers for each document stay in memory.

use std::env;
use std::path::{Path, PathBuf};

use super::verdicts::{Fate, Verdicts, changed};
use crate::Prefer;
use crate::cli::args::Dedup;
use crate::cli::load::{Opened, is_stdin};
use crate::cli::messages::{Progress, tell};
use crate::cli::output::Field;
use crate::input::{Document, NameHashes, Original, ReadOptions, Sheet, bad_file};
use crate::support::{Error, Result, invalid, memory};
use crate::text::corpus::Corpus;
use crate::text::records::{Records, Scratch};
use crate::text::{self, Options};

/// Records are written to their file about this many bytes at a time.
const BUFFER: usize = 256 << 10;

/// The options for reading a file whose `column` holds documents.
pub(super) fn options(options: ReadOptions, column: &str) -> ReadOptions {
    ReadOptions {
        prose: true,
        column: Some(column.into()),
        ..options
    }
}

pub(super) fn decide(args: &Dedup, original: &Original, keep: Option<Vec<f64>>) -> Result<Decided> {
    let similarity = args.join.near.similarity();
    if similarity <= 0.0 {
        return Err(invalid!(
            "found a similarity of {similarity}, expected one above 0 for text"
        ));
    }
    let mut options = Options::new(similarity).recall(args.join.recall.unwrap_or(0.99));
    if let Some(ngram) = args.ngram {
        options = options.ngram(ngram);
    }
    let column = args.text.as_deref().unwrap_or_default();
    let mut shelf = Shelf::new(scratch_folder(args))?;
    let ours = shelf.add(
        original,
        column,
        args.join.reading.options().label.is_some(),
    )?;
    let count = shelf.texts.len();

    let mut rows = Vec::new();
    memory::reserve(&mut rows, count, "the list of rows")?;
    rows.extend((0..count as u32).filter(|row| ours.skipped.binary_search(row).is_err()));
    let mut matches = Vec::new();
    let mut theirs = None;
    if let Some(path) = &args.against {
        let column = args.other.query_column.as_deref().unwrap_or(column);
        theirs = Some(shelf.add(&against(args, path, column)?, column, true)?);
        let corpus = shelf.watched("matching", shelf.texts.len());
        matches = text::first_matches(&corpus, count, &options)?;
        rows.retain(|&row| matches[row as usize].is_none());
    }
    let mut keep = keep;
    if let Some(numbers) = &mut keep {
        if numbers.len() != count {
            return Err(changed(&original.name));
        }
        for (at, &row) in rows.iter().enumerate() {
            numbers[at] = numbers[row as usize];
        }
        options = options.prefer(Prefer::Highest(&numbers[..rows.len()]));
    }
    let (keepers, similarities) =
        text::dedup_corpus(&shelf.watched("comparing", count), rows, &options)?;
    Ok(Decided {
        labels: shelf.labels,
        ours,
        theirs,
        keepers,
        similarities,
        matches,
    })
}

fn against(args: &Dedup, path: &Path, column: &str) -> Result<Original> {
    let opened = Opened::new(path)?;
    if opened.container()?.is_some() {
        return Err(invalid!(
            "--against: {} is a saved index, expected a file of text",
            opened.name
        ));
    }
    let shared = args.join.reading.options();
    let own = ReadOptions {
        format: args.other.query_format,
        optional_label: args.other.query_label.is_none(),
        label: args.other.query_label.clone().or(shared.label.clone()),
        ..shared
    };
    opened.original(options(own, column))
}

/// The system's folder is often in memory. So unless TMPDIR says otherwise, the output's is used.
fn scratch_folder(args: &Dedup) -> PathBuf {
    let beside_output = || {
        let folder =
            std::path::absolute(args.output.as_ref().filter(|path| !is_stdin(path))?).ok()?;
        let folder = folder
            .parent()
            .filter(|folder| !folder.starts_with("/dev"))?;
        tempfile::tempfile_in(folder)
            .ok()
            .map(|_| folder.to_owned())
    };
    match env::var_os("TMPDIR") {
        Some(_) => env::temp_dir(),
        None => beside_output().unwrap_or_else(env::temp_dir),
    }
}

fn scratch(folder: &Path) -> Result<Scratch> {
    let failed =
        |error| Error::io(folder, error).at("a temporary file, which TMPDIR can put elsewhere");
    Ok(Scratch {
        file: tempfile::tempfile_in(folder).map_err(failed)?,
        folder: folder.into(),
    })
}

/// The texts and labels of one file after another, on disk.
struct Shelf {
    folder: PathBuf,
    texts: Records<u8>,
    labels: Records<u8>,
}

/// One file's place on the shelf.
struct Shelved {
    name: String,
    first: usize,
    count: usize,
    has_labels: bool,
    /// The bad rows, ascending. Each has an empty text on the shelf.
    skipped: Vec<u32>,
}

/// Records that are yet to be written.
#[derive(Default)]
struct Pending {
    bytes: Vec<u8>,
    ends: Vec<usize>,
}

impl Pending {
    fn push(&mut self, text: &str, to: &mut Records<u8>) -> Result<()> {
        memory::reserve(&mut self.bytes, text.len(), "a text")?;
        self.bytes.extend_from_slice(text.as_bytes());
        self.ends.push(self.bytes.len());
        if self.bytes.len() + size_of::<usize>() * self.ends.len() >= BUFFER {
            self.flush(to)?;
        }
        Ok(())
    }

    fn flush(&mut self, to: &mut Records<u8>) -> Result<()> {
        to.append(&self.bytes, &self.ends)?;
        self.bytes.clear();
        self.ends.clear();
        Ok(())
    }
}

impl Shelf {
    fn new(folder: PathBuf) -> Result<Self> {
        Ok(Self {
            texts: Records::new(Some(scratch(&folder)?)),
            labels: Records::new(Some(scratch(&folder)?)),
            folder,
        })
    }

    /// Reads a file. Unless its labels `may_repeat`, they are used only if they tell its rows
    /// apart.
    fn add(&mut self, original: &Original, column: &str, may_repeat: bool) -> Result<Shelved> {
        let _progress = Progress::new("reading", None);
        let first = self.texts.len();
        let mut texts = Pending::default();
        let mut labels = Pending::default();
        let mut names = NameHashes::default();
        let mut skipped = Vec::new();
        let mut count = 0;
        let mut sheet = Sheet::open(original)?;
        let note = sheet.for_each_document(column, &mut |Document { text, label }| {
            if first + count >= u32::MAX as usize {
                return Err(bad_file!("found 2^32 rows or more, expected fewer"));
            }
            if text.is_none() {
                memory::push(&mut skipped, count as u32, "the skipped rows")?;
            }
            if !label.is_empty() && !may_repeat {
                names.push(label.as_bytes())?;
            }
            count += 1;
            texts.push(text.unwrap_or_default(), &mut self.texts)?;
            labels.push(label, &mut self.labels)
        })?;
        texts.flush(&mut self.texts)?;
        labels.flush(&mut self.labels)?;
        let name = original.name.clone();
        let has_labels = names.repeats()?.is_none();
        let repeats = format!(
            "{name}: its labels repeat, so rows are named by their numbers; --label names a column"
        );
        for note in sheet
            .notes()
            .chain(note)
            .chain((!has_labels).then_some(repeats))
        {
            tell(format_args!("note: {note}"));
        }
        Ok(Shelved {
            name,
            first,
            count,
            has_labels,
            skipped,
        })
    }

    /// The first `count` texts as a corpus, with a bar that follows the reading of them.
    fn watched(&self, step: &'static str, count: usize) -> Watched<'_> {
        Watched {
            shelf: self,
            count,
            // Each is read once, and those with near copies again.
            progress: Progress::new(step, Some(count as u64 * 3 / 2)),
        }
    }
}

struct Watched<'a> {
    shelf: &'a Shelf,
    count: usize,
    progress: Progress,
}

impl Corpus for Watched<'_> {
    fn len(&self) -> usize {
        self.count
    }

    fn text<'a>(&'a self, row: u32, buffer: &'a mut Vec<u8>) -> Result<&'a str> {
        self.progress.advance(1);
        read_text(&self.shelf.texts, row as usize, buffer)
    }

    fn scratch(&self) -> Result<Option<Scratch>> {
        scratch(&self.shelf.folder).map(Some)
    }
}

fn read_text<'a>(
    records: &'a Records<u8>,
    number: usize,
    buffer: &'a mut Vec<u8>,
) -> Result<&'a str> {
    str::from_utf8(records.get(number, buffer)?).map_err(|_| changed("a temporary file"))
}

pub(super) struct Decided {
    labels: Records<u8>,
    ours: Shelved,
    theirs: Option<Shelved>,
    keepers: Vec<u32>,
    similarities: Vec<f64>,
    /// With `--against`, each row's match there, by its place on the shelf.
    matches: Vec<Option<(u32, f64)>>,
}

impl Decided {
    fn name_in<'a>(
        &'a self,
        file: &Shelved,
        row: u64,
        buffer: &'a mut Vec<u8>,
    ) -> Result<Field<'a>> {
        let label = read_text(&self.labels, file.first + row as usize, buffer)?;
        Ok(Field::name(file.has_labels.then_some(label), row))
    }
}

impl Verdicts for Decided {
    fn fates(&self) -> Box<dyn Iterator<Item = (u64, Fate)> + '_> {
        let distance = |similarity: f64| Field::Real((1.0 - similarity) as f32);
        let is_good = |&row: &usize| self.ours.skipped.binary_search(&(row as u32)).is_err();
        Box::new((0..self.ours.count).filter(is_good).map(move |row| {
            let fate = match (self.matches.get(row), self.keepers[row] as usize) {
                (Some(&Some((place, similarity))), _) => Fate::Matched(
                    u64::from(place) - self.ours.count as u64,
                    distance(similarity),
                ),
                (_, keeper) if keeper == row => Fate::Kept,
                (_, keeper) => Fate::Dropped(keeper as u64, distance(self.similarities[row])),
            };
            (row as u64, fate)
        }))
    }

    fn zero(&self) -> Field<'static> {
        Field::Real(0.0)
    }

    fn name<'a>(&'a self, row: u64, buffer: &'a mut Vec<u8>) -> Result<Field<'a>> {
        self.name_in(&self.ours, row, buffer)
    }

    fn other_name<'a>(&'a self, row: u64, buffer: &'a mut Vec<u8>) -> Result<(&'a str, Field<'a>)> {
        let file = self.theirs.as_ref().unwrap_or(&self.ours);
        Ok((&file.name, self.name_in(file, row, buffer)?))
    }
}
