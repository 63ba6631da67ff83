//! C's arguments as the engine's options. Pointers follow the rules of [`crate::args`].

use std::ffi::c_char;

use nearbit::internals::reserve;
use nearbit::{AddOptions, SearchOptions, TuneOptions};

use crate::args::{optional, rows, text};
use crate::call::Result;

/// `NEARBIT_ALLOW_ALL`, which `cbindgen.toml` defines.
pub(crate) const ALLOW_ALL: usize = usize::MAX;

/// `NEARBIT_DEFAULT_MEMORY`, likewise.
const DEFAULT_MEMORY: u64 = u64::MAX;

/// Calls `add` with the ids and labels of `count` rows. Either may be null.
pub(crate) unsafe fn add(
    ids: *const u64,
    labels: *const *const c_char,
    count: usize,
    add: impl FnOnce(&AddOptions<'_>) -> nearbit::Result<()>,
) -> Result<()> {
    // SAFETY: the caller vouches for both arrays.
    let (ids, labels) = unsafe {
        (
            optional(ids, count, "ids")?,
            optional(labels, count, "labels")?,
        )
    };
    // SAFETY: the caller vouches for each label.
    let labels = labels.map(|labels| unsafe { join(labels) }).transpose()?;
    let mut options = AddOptions::new();
    if let Some(ids) = ids {
        options = options.ids(ids);
    }
    if let Some((text, ends)) = &labels {
        options = options.joined_labels(text, ends);
    }
    Ok(add(&options)?)
}

/// The labels as one text, and the byte at which each ends.
unsafe fn join(labels: &[*const c_char]) -> Result<(String, Vec<u64>)> {
    let (mut joined, mut ends) = (Vec::new(), Vec::new());
    reserve(&mut ends, labels.len(), "the labels")?;
    for (row, &label) in labels.iter().enumerate() {
        // SAFETY: the caller vouches for each label.
        let label = unsafe { text(label, format_args!("labels: row {row}")) }?;
        if joined.capacity() - joined.len() < label.len() {
            let more = label.len().max(joined.len() / 2);
            reserve(&mut joined, more, "the labels")?;
        }
        joined.extend_from_slice(label.as_bytes());
        ends.push(joined.len() as u64);
    }
    Ok((
        String::from_utf8(joined).expect("each label is UTF-8"),
        ends,
    ))
}

/// A search's options, where a null `allow` with the count [`ALLOW_ALL`] allows every row.
pub(crate) unsafe fn search<'a>(
    recall: f64,
    allow: *const u64,
    count: usize,
) -> Result<SearchOptions<'a>> {
    let options = SearchOptions::new().recall(recall);
    if allow.is_null() && count == ALLOW_ALL {
        return Ok(options);
    }
    // SAFETY: the caller vouches for the pointer.
    Ok(options.allow(unsafe { rows(allow, count, 1, "allow") }?))
}

/// Completes a tuning goal. An empty sample is none.
pub(crate) fn tune<'a, T, Q: From<&'a [T]>>(
    goal: TuneOptions<Q>,
    recall: f64,
    sample: &'a [T],
    memory: u64,
) -> TuneOptions<Q> {
    let goal = if sample.is_empty() {
        goal
    } else {
        goal.queries(Q::from(sample))
    };
    if memory == DEFAULT_MEMORY {
        goal
    } else {
        goal.memory(memory)
    }
    .recall(recall)
}
