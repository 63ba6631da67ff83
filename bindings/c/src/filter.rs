//! Sets of ids that limit searches.

use std::ffi::c_void;

use nearbit::Filter;

use crate::args;
use crate::call::{free, make};
use crate::status::{Failure, nearbit_status};

/// The ids that a search may return. It stays right as the index changes. The first search finds the
/// ids' rows and later ones reuse that work, so keep a filter for each index.
pub struct nearbit_filter(pub(crate) Filter);

/// Makes a filter that admits these `count` ids alone. Ids that are absent or repeated do no harm.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_filter_only(
    ids: *const u64,
    count: usize,
    out: *mut *mut nearbit_filter,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let ids = args::rows(ids, count, 1, "ids")?;
            Ok(nearbit_filter(Filter::only(ids)?))
        })
    }
}

/// Makes a filter that admits every id but these, and so also rows that are added later.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_filter_excluding(
    exclude: *const u64,
    count: usize,
    out: *mut *mut nearbit_filter,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let exclude = args::rows(exclude, count, 1, "exclude")?;
            Ok(nearbit_filter(Filter::excluding(exclude)?))
        })
    }
}

/// Makes a filter from a copy of `size` bytes. It admits id i if bit i % 8 of byte i / 8 is set,
/// counting from the lowest bit. Ids past the end are not admitted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_filter_from_bitmap(
    bitmap: *const u8,
    size: usize,
    out: *mut *mut nearbit_filter,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let bitmap = args::rows(bitmap, size, 1, "bitmap")?;
            Ok(nearbit_filter(Filter::from_bitmap(bitmap)?))
        })
    }
}

/// The caller's pointer, which is only handed back to its predicate.
struct UserData(*mut c_void);

// SAFETY: the header asks for a predicate that several threads may call at once.
unsafe impl Send for UserData {}
// SAFETY: likewise.
unsafe impl Sync for UserData {}

impl UserData {
    fn get(&self) -> *mut c_void {
        self.0
    }
}

/// Makes a filter of the ids for which `admits(id, data)` is true. Searches call it, from several
/// threads at once, until the filter is freed. It must return, not throw or jump, and always give the
/// same answer for an id, because answers are remembered. `data` may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_filter_from_fn(
    admits: Option<unsafe extern "C" fn(id: u64, data: *mut c_void) -> bool>,
    data: *mut c_void,
    out: *mut *mut nearbit_filter,
) -> nearbit_status {
    let data = UserData(data);
    // SAFETY: the header's rules, and for the predicate those above.
    unsafe {
        make(out, || {
            let admits = admits.ok_or_else(|| {
                Failure::invalid("admits: found NULL, expected a function".into())
            })?;
            let filter = Filter::from_fn(move |id| admits(id, data.get()));
            Ok(nearbit_filter(filter))
        })
    }
}

/// Frees a filter.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_filter_free(filter: *mut nearbit_filter) {
    // SAFETY: the header's rules.
    unsafe { free(filter) }
}
