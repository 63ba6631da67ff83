//! C's arguments as the engine's options. Pointers follow the rules of [`crate::args`].

use std::ffi::c_char;

use nearbit::{AddOptions, SearchOptions, TuneOptions};

use crate::args::{optional, rows, text};
use crate::call::{Failure, Result};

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
    let (mut options, mut texts) = (AddOptions::new(), Vec::new());
    // SAFETY: the caller vouches for both arrays, and for each label.
    unsafe {
        if let Some(ids) = optional(ids, count, "ids")? {
            options = options.ids(ids);
        }
        if let Some(labels) = optional(labels, count, "labels")? {
            texts.try_reserve_exact(count).map_err(|error| Failure::too_large(format!("labels: {error}")))?;
            for &label in labels {
                texts.push(text(label, "labels")?);
            }
            options = options.labels(&texts);
        }
    }
    Ok(add(&options)?)
}

/// A search's options, where a null `allow` with the count [`ALLOW_ALL`] allows every row.
pub(crate) unsafe fn search<'a>(recall: f64, allow: *const u64, count: usize) -> Result<SearchOptions<'a>> {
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
    let goal = if sample.is_empty() { goal } else { goal.queries(Q::from(sample)) };
    if memory == DEFAULT_MEMORY { goal } else { goal.memory(memory) }.recall(recall)
}
