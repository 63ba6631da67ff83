//! Which files of a folder are the parts of its table.
//!
//! Many writers leave old parts behind, and keep a list of the live ones. Such a list is obeyed,
//! and a folder whose list cannot be read is refused.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Component, Path, PathBuf};

use serde_json::Value;

use super::foreign;
use crate::input::error::bad_file;
use crate::input::options::Format;
use crate::input::table::quote;
use crate::support::{Error, Result, work};

/// Folders nested deeper than this are taken for a loop of links.
const DEEPEST: usize = 16;

/// Files that sit beside the parts and describe them.
const BESIDE: &[&str] = &[
    "readme.md",
    "dataset_info.json",
    "dataset_dict.json",
    "state.json",
    "license",
];

const EXPORT_DELTA: &str =
    "export its rows with polars.scan_delta(path).sink_parquet('rows.parquet')";

#[derive(Default)]
pub(super) struct Listing {
    /// Relative to the folder, in order of name.
    pub(super) parts: Vec<PathBuf>,
    pub(super) notes: Vec<String>,
}

pub(super) fn list(root: &Path) -> Result<Listing> {
    let mut listing = Listing::default();
    listing.add_folder(root, Path::new(""))?;
    let Listing { parts, notes } = &mut listing;
    parts.sort_by_cached_key(|part| (natural_key(&part.to_string_lossy()), part.clone()));
    let is_table = |part: &PathBuf| is_named_as_table(part);
    if parts.iter().any(is_table) {
        let holds_data = |part: &PathBuf| {
            let name = part.file_name().unwrap_or_default().to_string_lossy();
            let mut extensions = name.split('.').skip(1);
            extensions.any(|extension| extension.parse::<Format>().is_ok())
        };
        if let Some(part) = parts
            .iter()
            .find(|part| !is_table(part) && holds_data(part))
        {
            notes.push(format!(
                "skipped {} and any other file that is not .parquet or .arrow",
                part.display()
            ));
        }
        parts.retain(|part| is_table(part) || part.extension().is_none());
    } else if let Some(picture) = parts.iter().find(|part| foreign::is_picture(part)) {
        return Err(bad_file!(
            "found pictures, such as {}, expected codes; {}",
            picture.display(),
            foreign::HASH_FIRST
        ));
    }
    let root = root
        .canonicalize()
        .map_err(|error| Error::io(root, error))?;
    let keeps_a_list =
        |folder: &&Path| folder.join("_delta_log").is_dir() || unread_table(folder).is_some();
    if let Some(table) = root.ancestors().skip(1).find(keeps_a_list) {
        notes.push(format!(
            "it lies inside the table {}, so rows that this has deleted or replaced may count too",
            table.display()
        ));
    }
    Ok(listing)
}

/// Whether a file is named as Parquet or Arrow, perhaps with its codec, as in `0.parquet.gzip`.
fn is_named_as_table(part: &Path) -> bool {
    const TABLES: &[&str] = &["parquet", "parq", "pq", "arrow", "feather"];
    const CODECS: &[&str] = &["brotli", "gz", "gzip", "lz4", "snappy", "zst", "zstd"];
    let name = part.file_name().unwrap_or_default().to_string_lossy();
    let name = name.to_lowercase();
    let extensions = name.split('.').skip(1);
    let last = extensions.filter(|each| !CODECS.contains(each)).last();
    last.is_some_and(|extension| TABLES.contains(&extension))
}

impl Listing {
    fn add_folder(&mut self, root: &Path, folder: &Path) -> Result<()> {
        work::check()?;
        if folder.components().count() > DEEPEST {
            return Err(bad_file!("found folders nested more than {DEEPEST} deep"));
        }
        let here = root.join(folder);
        if let Some(table) = unread_table(&here) {
            return Err(bad_file!("found {table}"));
        }
        if let Some(listed) = own_list(&here)? {
            self.parts
                .extend(listed.iter().map(|part| folder.join(part)));
            return Ok(());
        }
        let first = self.parts.len();
        let names = names_in(&here)?;
        let is_dataset_cache = here.join("dataset_info.json").is_file();
        let replaced = replaced_on_databricks(&here, &names)?;
        for name in names {
            let part = folder.join(&name);
            let text = name.to_string_lossy().to_lowercase();
            // These are checksums and markers, and what Hugging Face keeps of `map` and `shuffle`.
            let is_no_part = text.starts_with('.')
                || text.starts_with('_') && !text.contains('=')
                || BESIDE.contains(&&*text)
                || is_dataset_cache
                    && (text.starts_with("cache-")
                        || text.starts_with("tmp")
                        || text.ends_with(".lock"));
            if is_no_part || replaced.contains(&name) {
                continue;
            }
            let about = fs::metadata(root.join(&part)).map_err(|error| Error::io(&part, error))?;
            if about.is_dir() {
                self.add_folder(root, &part)?;
            } else if about.len() > 0 || text.ends_with(".parquet") {
                self.parts.push(part);
            }
        }
        self.obey_summary(&here, folder, first)
    }

    /// Keeps, of the parts from `first` on, those that a Parquet `_metadata` file lists, as Dask
    /// writes one. Other writers add parts without updating it, so a part that is left out gets a
    /// note.
    fn obey_summary(&mut self, here: &Path, folder: &Path, first: usize) -> Result<()> {
        let summary = here.join("_metadata");
        let listed = if summary.is_file() {
            summarised_parts(&summary)?
        } else {
            Vec::new()
        };
        if listed.is_empty() {
            return Ok(());
        }
        let listed: BTreeSet<_> = listed
            .iter()
            .map(|part| Ok(folder.join(inside(part)?)))
            .collect::<Result<_>>()?;
        if let Some(part) = self
            .parts
            .drain(first..)
            .find(|part| !listed.contains(part))
        {
            self.notes.push(format!(
                "skipped {} and any other file that _metadata does not list; without that file, all are read",
                part.display()
            ));
        }
        self.parts.extend(listed);
        Ok(())
    }
}

#[cfg(feature = "arrow")]
use super::parquet_footer::summarised_parts;

#[cfg(not(feature = "arrow"))]
fn summarised_parts(_: &Path) -> Result<Vec<String>> {
    Ok(Vec::new())
}

/// The names in a folder, in order.
fn names_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder)
        .and_then(|entries| entries.map(|entry| Ok(entry?.file_name().into())).collect());
    let mut names: Vec<PathBuf> = entries.map_err(|error| Error::io(folder, error))?;
    names.sort_unstable();
    Ok(names)
}

/// The kind of table that a folder is, and how to export from it, if its list of parts is not read.
fn unread_table(folder: &Path) -> Option<&'static str> {
    let has = |name: &str| folder.join(name).exists();
    let is_version = |name: &PathBuf| name.to_string_lossy().contains(".metadata.json");
    if names_in(&folder.join("metadata")).is_ok_and(|names| names.iter().any(is_version)) {
        Some(
            "an Iceberg table, which keeps deleted rows; export its rows with polars.scan_iceberg(metadata_json).sink_parquet('rows.parquet')",
        )
    } else if has(".hoodie") {
        Some(
            "a Hudi table, which keeps deleted rows; export its rows with spark.read.format('hudi').load(path).write.parquet('rows')",
        )
    } else if has("snapshot") && has("manifest") && has("schema") {
        Some(
            "a Paimon table, which keeps deleted rows; export its rows with spark.read.format('paimon').load(path).write.parquet('rows')",
        )
    } else if has("_versions") && has("data") {
        Some(
            "a Lance data set; export its rows with pyarrow.parquet.write_table(lance.dataset(path).to_table(), 'rows.parquet')",
        )
    } else {
        None
    }
}

/// The parts that a folder lists for itself, if it does.
fn own_list(folder: &Path) -> Result<Option<BTreeSet<PathBuf>>> {
    if folder.join("_delta_log").is_dir() {
        return delta_parts(&folder.join("_delta_log")).map(Some);
    }
    if folder.join("_spark_metadata").is_dir() {
        return streamed_parts(folder).map(Some);
    }
    if let Some(splits) = array_in(&folder.join("dataset_dict.json"), "splits")? {
        let mut parts = BTreeSet::new();
        for split in splits.iter().filter_map(Value::as_str) {
            let split = inside(split)?;
            let Some(own) = saved_dataset_parts(&folder.join(&split))? else {
                return Ok(None);
            };
            parts.extend(own.iter().map(|part| split.join(part)));
        }
        return Ok(Some(parts));
    }
    saved_dataset_parts(folder)
}

/// The parts in the `state.json` of Hugging Face's `save_to_disk`.
fn saved_dataset_parts(folder: &Path) -> Result<Option<BTreeSet<PathBuf>>> {
    let files = array_in(&folder.join("state.json"), "_data_files")?;
    let parts = |files: Vec<Value>| {
        files
            .iter()
            .filter_map(|file| file["filename"].as_str())
            .map(inside)
            .collect()
    };
    files.map(parts).transpose()
}

/// Replays the log of a Delta Lake table, in which commits are numbered from 0 and add or remove
/// whole files.
fn delta_parts(log: &Path) -> Result<BTreeSet<PathBuf>> {
    let refusal = |why: &str| bad_file!("found a Delta Lake table {why}; {EXPORT_DELTA}");
    let names = names_in(log)?;
    let version = |name: &PathBuf| name.to_str()?.split_once('.')?.0.parse::<u64>().ok();
    let last = names.iter().filter_map(version).max().unwrap_or(0);
    let mut parts = BTreeSet::new();
    for version in 0..=last {
        let commit = log.join(format!("{version:020}.json"));
        if !commit.is_file() {
            return Err(refusal(&format!(
                "whose log lacks commit {version}, and checkpoints are not read"
            )));
        }
        let actions = values_in(&commit, 0)?;
        let path = |action: &Value, kind: &str| {
            action[kind]["path"]
                .as_str()
                .map(|path| inside(&percent_decoded(path)))
        };
        for removed in actions.iter().filter_map(|action| path(action, "remove")) {
            parts.remove(&removed?);
        }
        for action in &actions {
            if !action["add"]["deletionVector"].is_null() {
                return Err(refusal(
                    "that marks deleted rows in deletion vectors, which are not read",
                ));
            }
            if action["metaData"]["configuration"]["delta.columnMapping.mode"]
                .as_str()
                .is_some_and(|mode| mode != "none")
            {
                return Err(refusal("whose files have other names for its columns"));
            }
            parts.extend(path(action, "add").transpose()?);
        }
    }
    Ok(parts)
}

/// The parts that Spark's streaming has committed. Its log has their full paths on the machine that
/// wrote them.
fn streamed_parts(folder: &Path) -> Result<BTreeSet<PathBuf>> {
    let log = folder.join("_spark_metadata");
    let mut parts = BTreeSet::new();
    for batch in names_in(&log)?
        .iter()
        .filter(|name| !name.to_string_lossy().starts_with('.'))
    {
        // The first line is the log's version.
        for file in values_in(&log.join(batch), 1)? {
            let path = percent_decoded(file["path"].as_str().unwrap_or_default());
            let mut names = path.rsplit('/').enumerate();
            let own = names
                .by_ref()
                .take_while(|(at, name)| *at == 0 || name.contains('='));
            let own: Vec<_> = own.map(|(_, name)| name).collect();
            parts.insert(inside(
                &own.into_iter().rev().collect::<Vec<_>>().join("/"),
            )?);
        }
    }
    Ok(parts)
}

/// The files that a later write on Databricks has replaced, as its `_committed_` files say, and
/// those of a write that started and never committed.
fn replaced_on_databricks(folder: &Path, names: &[PathBuf]) -> Result<BTreeSet<PathBuf>> {
    let mut replaced = BTreeSet::new();
    for commit in names
        .iter()
        .filter(|name| name.to_string_lossy().starts_with("_committed_"))
    {
        let removed = array_in(&folder.join(commit), "removed")?.unwrap_or_default();
        replaced.extend(removed.iter().filter_map(Value::as_str).map(PathBuf::from));
    }
    for name in names {
        if let Some(id) = name.to_string_lossy().strip_prefix("_started_")
            && !folder.join(format!("_committed_{id}")).exists()
        {
            let mark = format!("-tid-{id}-");
            let is_its_own = |part: &&PathBuf| part.to_string_lossy().contains(&mark);
            replaced.extend(names.iter().filter(is_its_own).cloned());
        }
    }
    Ok(replaced)
}

/// The array under `key` in a JSON file, if there is such a file and it has one.
fn array_in(path: &Path, key: &str) -> Result<Option<Vec<Value>>> {
    if !path.is_file() {
        return Ok(None);
    }
    Ok(values_in(path, 0)?
        .first()
        .and_then(|value| value[key].as_array().cloned()))
}

/// The JSON values in a file, after so many lines of something else.
fn values_in(path: &Path, skipped_lines: usize) -> Result<Vec<Value>> {
    work::check()?;
    let text = fs::read_to_string(path).map_err(|error| Error::io(path, error))?;
    let text = text
        .splitn(skipped_lines + 1, '\n')
        .nth(skipped_lines)
        .unwrap_or_default();
    let values: Result<_, _> = serde_json::Deserializer::from_str(text)
        .into_iter()
        .collect();
    values.map_err(|error| bad_file!("{}: the list of parts is damaged: {error}", path.display()))
}

/// A path from a list of parts, which must not lead out of the folder.
fn inside(path: &str) -> Result<PathBuf> {
    let is_plain = Path::new(path)
        .components()
        .all(|name| matches!(name, Component::Normal(_)));
    if !is_plain || path.is_empty() || path.contains(":/") {
        return Err(bad_file!(
            "its list of parts has {}, expected a file inside the folder",
            quote(path)
        ));
    }
    Ok(path.into())
}

/// The keys and values of folders such as `day=3` above a part, as Hive names them. A null is
/// empty.
pub(super) fn partition_keys(part: &Path) -> impl Iterator<Item = (String, String)> {
    part.parent().into_iter().flatten().filter_map(|folder| {
        let (key, value) = folder.to_str()?.split_once('=')?;
        let value = if value == "__HIVE_DEFAULT_PARTITION__" {
            ""
        } else {
            value
        };
        Some((percent_decoded(key), percent_decoded(value)))
    })
}

/// The text with each `%2F` and its like as the byte that it stands for.
fn percent_decoded(text: &str) -> String {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next().unwrap_or_default().as_bytes().to_vec();
    for piece in pieces {
        let digits = piece
            .get(..2)
            .filter(|digits| digits.bytes().all(|digit| digit.is_ascii_hexdigit()));
        let byte = digits.and_then(|digits| u8::from_str_radix(digits, 16).ok());
        bytes.push(byte.unwrap_or(b'%'));
        bytes.extend(&piece.as_bytes()[byte.map_or(0, |_| 2)..]);
    }
    String::from_utf8(bytes).unwrap_or_else(|_| text.into())
}

/// A key that puts `part-2` before `part-10`.
fn natural_key(name: &str) -> Vec<(usize, Vec<u8>)> {
    let key = |run: &[u8]| match run[0].is_ascii_digit() {
        true => {
            let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            (digits.len(), digits.to_vec())
        }
        false => (usize::MAX, run.to_vec()),
    };
    name.as_bytes()
        .chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit())
        .map(key)
        .collect()
}
