//! C's arguments as the engine's options. Pointers follow the rules of [`crate::args`].

use std::ffi::c_char;

use nearbit::internals::reserve;
use nearbit::{AddOptions, Maintenance, OpenOptions, SearchOptions, TuneOptions};

use crate::args::{handle, optional, rows, text};
use crate::filter::nearbit_filter;
use crate::status::{Failure, Result};

/// `NEARBIT_ALLOW_ALL`, which `cbindgen.toml` defines.
const ALLOW_ALL: usize = usize::MAX;

/// `NEARBIT_DEFAULT_MEMORY`, likewise.
const DEFAULT_MEMORY: u64 = u64::MAX;

/// `NEARBIT_WRITE` and `NEARBIT_UNMAPPED`, likewise.
const WRITE: u32 = 1;
const UNMAPPED: u32 = 2;

pub(crate) fn opening(flags: u32) -> Result<OpenOptions> {
    if flags & !(WRITE | UNMAPPED) != 0 {
        return Err(Failure::invalid(format!(
            "flags: found {flags}, expected any of NEARBIT_WRITE and NEARBIT_UNMAPPED"
        )));
    }
    Ok(OpenOptions::new()
        .write(flags & WRITE != 0)
        .mapped(flags & UNMAPPED == 0))
}

/// The ids and labels of the rows of an add.
pub(crate) struct Names<'a> {
    ids: Option<&'a [u64]>,
    labels: Option<(String, Vec<u64>)>,
}

impl Names<'_> {
    /// Those of `count` rows. Either array may be null.
    pub(crate) unsafe fn new(
        ids: *const u64,
        labels: *const *const c_char,
        count: usize,
    ) -> Result<Self> {
        // SAFETY: the caller vouches for both arrays, and for each label.
        unsafe {
            let ids = optional(ids, count, "ids")?;
            let labels = optional(labels, count, "labels")?;
            let labels = labels.map(|labels| join(labels)).transpose()?;
            Ok(Self { ids, labels })
        }
    }

    pub(crate) fn options(&self) -> AddOptions<'_> {
        let mut options = AddOptions::new();
        if let Some(ids) = self.ids {
            options = options.ids(ids);
        }
        if let Some((text, ends)) = &self.labels {
            options = options.joined_labels(text, ends);
        }
        options
    }
}

/// The labels as one text, and the byte at which each ends.
unsafe fn join(labels: &[*const c_char]) -> Result<(String, Vec<u64>)> {
    let mut joined = Vec::new();
    let mut ends = Vec::new();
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
pub(crate) unsafe fn allowing<'a>(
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

/// A search's options, where a null `filter` admits every row.
pub(crate) unsafe fn filtered<'a>(
    recall: f64,
    filter: *const nearbit_filter,
) -> Result<SearchOptions<'a>> {
    let options = SearchOptions::new().recall(recall);
    if filter.is_null() {
        return Ok(options);
    }
    // SAFETY: the caller vouches for the pointer.
    Ok(options.filter(&unsafe { handle(filter, "filter") }?.0))
}

/// Completes a tuning goal. An empty sample is none.
pub(crate) fn tune<'a, T, Q: From<&'a [T]>>(
    mut goal: TuneOptions<Q>,
    recall: f64,
    sample: &'a [T],
    memory: u64,
) -> TuneOptions<Q> {
    if !sample.is_empty() {
        goal = goal.queries(Q::from(sample));
    }
    if memory != DEFAULT_MEMORY {
        goal = goal.memory(memory);
    }
    goal.recall(recall)
}

/// The setting's name, with a zero after it.
pub(crate) fn maintenance_name(maintenance: Maintenance) -> *const c_char {
    match maintenance {
        Maintenance::Inline => c"inline".as_ptr(),
        Maintenance::Background => c"background".as_ptr(),
        Maintenance::Manual => c"manual".as_ptr(),
        _ => std::ptr::null(),
    }
}
