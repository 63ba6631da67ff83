//! The Hamming index.

use std::ffi::c_char;
use std::ptr::null;

use nearbit::{Index, TuneOptions};

use crate::args;
use crate::call::{call, free, make, nearbit_status};
use crate::matches::nearbit_matches;
use crate::options::{self, ALLOW_ALL};

/// Binary codes with ids, searched by Hamming distance.
pub struct nearbit_index(pub(crate) Index);

/// Makes an empty index for codes of 1 to 65,536 bits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_new(
    bits: usize,
    out: *mut *mut nearbit_index,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe { make(out, || Ok(nearbit_index(Index::new(bits)?))) }
}

/// The width of the codes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_bits(index: *const nearbit_index) -> usize {
    // SAFETY: the header's rules.
    unsafe { index.as_ref() }.map_or(0, |index| index.0.bits())
}

/// A row's code, or NULL if no row has this id. It lasts until the index is changed or freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_code(index: *const nearbit_index, id: u64) -> *const u8 {
    // SAFETY: the header's rules.
    unsafe { index.as_ref() }
        .and_then(|index| index.0.code(id))
        .map_or(null(), <[u8]>::as_ptr)
}

/// Frees an index.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_free(index: *mut nearbit_index) {
    // SAFETY: the header's rules.
    unsafe { free(index) }
}

/// The number of rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_len(index: *const nearbit_index) -> usize {
    // SAFETY: the header's rules.
    unsafe { index.as_ref() }.map_or(0, |index| index.0.len())
}

/// Whether a row has this id.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_contains(index: *const nearbit_index, id: u64) -> bool {
    // SAFETY: the header's rules.
    unsafe { index.as_ref() }.is_some_and(|index| index.0.contains(id))
}

/// A row's label as `*length` bytes of UTF-8 with no zero after them, or NULL if it has none.
/// It lasts until the index is changed or freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_label(
    index: *const nearbit_index,
    id: u64,
    length: *mut usize,
) -> *const c_char {
    // SAFETY: the header's rules.
    unsafe { args::label(index.as_ref().and_then(|index| index.0.label(id)), length) }
}

/// Adds `count` rows, numbered on from the highest id ever used, from 0 at first.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_add(
    index: *mut nearbit_index,
    codes: *const u8,
    count: usize,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe { nearbit_index_add_with(index, codes, count, null(), null()) }
}

/// Adds `count` rows with an id each (new, and below 2^63) and a label each (UTF-8).
/// `ids` and `labels` may each be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_add_with(
    index: *mut nearbit_index,
    codes: *const u8,
    count: usize,
    ids: *const u64,
    labels: *const *const c_char,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let codes = args::codes(
            codes,
            count,
            args::handle(index, "index")?.0.bits(),
            "codes",
        )?;
        // One code may be the index's own, from `nearbit_index_code`, which the add would move.
        let copy = (count == 1).then(|| codes.to_vec());
        let (index, codes) = (
            &mut args::handle_mut(index, "index")?.0,
            copy.as_deref().unwrap_or(codes),
        );
        options::add(ids, labels, count, |options| index.add_with(codes, options))
    })
}

/// Removes rows by id. `removed`, unless it is NULL, gets how many of them were present.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_remove(
    index: *mut nearbit_index,
    ids: *const u64,
    count: usize,
    removed: *mut usize,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let index = &mut args::handle_mut(index, "index")?.0;
        args::report(removed, index.remove(args::rows(ids, count, 1, "ids")?)?);
        Ok(())
    })
}

/// Finds the `k` nearest rows to each of `count` queries, exactly; fewer if there are fewer rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_search(
    index: *const nearbit_index,
    queries: *const u8,
    count: usize,
    k: usize,
    out: *mut *mut nearbit_matches,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe { nearbit_index_search_with(index, queries, count, k, 1.0, null(), ALLOW_ALL, out) }
}

/// As nearbit_index_search, with a floor for the mean recall (1 is exact), and only among the
/// `allow_count` ids in `allow`. A count of 0 allows none; NULL and NEARBIT_ALLOW_ALL allow every row.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_search_with(
    index: *const nearbit_index,
    queries: *const u8,
    count: usize,
    k: usize,
    recall: f64,
    allow: *const u64,
    allow_count: usize,
    out: *mut *mut nearbit_matches,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let index = &args::handle(index, "index")?.0;
            let queries = args::codes(queries, count, index.bits(), "queries")?;
            let options = options::search(recall, allow, allow_count)?;
            Ok(nearbit_matches(index.search_with(queries, k, &options)?))
        })
    }
}

/// Finds every row at a distance of `radius` or less from each of `count` queries, exactly.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_range_search(
    index: *const nearbit_index,
    queries: *const u8,
    count: usize,
    radius: u32,
    out: *mut *mut nearbit_matches,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        nearbit_index_range_search_with(index, queries, count, radius, 1.0, null(), ALLOW_ALL, out)
    }
}

/// As nearbit_index_range_search, with a floor for the mean recall (1 is exact), and only among the
/// `allow_count` ids in `allow`. A count of 0 allows none; NULL and NEARBIT_ALLOW_ALL allow every row.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_range_search_with(
    index: *const nearbit_index,
    queries: *const u8,
    count: usize,
    radius: u32,
    recall: f64,
    allow: *const u64,
    allow_count: usize,
    out: *mut *mut nearbit_matches,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let index = &args::handle(index, "index")?.0;
            let queries = args::codes(queries, count, index.bits(), "queries")?;
            let options = options::search(recall, allow, allow_count)?;
            Ok(nearbit_matches(
                index.range_search_with(queries, radius, &options)?,
            ))
        })
    }
}

/// Prepares for searches of the `k` nearest at this recall. It is optional, and affects only speed.
/// `queries` is a sample of `count` real ones, and may be empty. `memory` is a budget in bytes, or
/// NEARBIT_DEFAULT_MEMORY. A budget of 0 builds nothing.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_tune_nearest(
    index: *mut nearbit_index,
    k: usize,
    recall: f64,
    queries: *const u8,
    count: usize,
    memory: u64,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let index = &mut args::handle_mut(index, "index")?.0;
        let sample = args::codes(queries, count, index.bits(), "queries")?;
        index.tune(&options::tune(
            TuneOptions::nearest(k),
            recall,
            sample,
            memory,
        ))?;
        Ok(())
    })
}

/// As nearbit_index_tune_nearest, for searches within `radius`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_tune_within(
    index: *mut nearbit_index,
    radius: u32,
    recall: f64,
    queries: *const u8,
    count: usize,
    memory: u64,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let index = &mut args::handle_mut(index, "index")?.0;
        let sample = args::codes(queries, count, index.bits(), "queries")?;
        index.tune(&options::tune(
            TuneOptions::within(radius),
            recall,
            sample,
            memory,
        ))?;
        Ok(())
    })
}

/// Saves to a file, which may be the one that was opened. Whenever the process or the machine stops,
/// `path` holds the old file or the new one, whole.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_save(
    index: *const nearbit_index,
    path: *const c_char,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe { Ok(args::handle(index, "index")?.0.save(args::path(path)?)?) })
}

/// Maps a saved file, in a time that does not depend on its size. Until the handle is freed, the file
/// may be deleted or replaced by a save, but no program may write into it or shorten it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_open(
    path: *const c_char,
    out: *mut *mut nearbit_index,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe { make(out, || Ok(nearbit_index(Index::open(args::path(path)?)?))) }
}

/// Opens a copy of a saved file's `size` bytes, and checks every checksum.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_index_from_bytes(
    bytes: *const u8,
    size: usize,
    out: *mut *mut nearbit_index,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            Ok(nearbit_index(Index::from_bytes(args::rows(
                bytes, size, 1, "bytes",
            )?)?))
        })
    }
}
