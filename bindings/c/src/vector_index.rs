//! The index of real vectors.

use std::ffi::c_char;
use std::ptr::null;

use nearbit::{Metric, TuneOptions, VectorIndex};

use crate::args;
use crate::call::{call, free, make, nearbit_status};
use crate::matches::nearbit_vector_matches;
use crate::options::{self, ALLOW_ALL};

/// Real vectors with ids, searched by cosine, Euclidean or Manhattan distance.
pub struct nearbit_vector_index(VectorIndex);

/// Makes an empty index for vectors of `dim` floats. `metric` is "cosine" (1 - cos), "euclidean"
/// (not squared) or "manhattan".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_new(
    dim: usize,
    metric: *const c_char,
    out: *mut *mut nearbit_vector_index,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            Ok(nearbit_vector_index(VectorIndex::new(
                dim,
                args::text(metric, "metric")?.parse()?,
            )?))
        })
    }
}

/// The number of floats in a vector.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_dim(index: *const nearbit_vector_index) -> usize {
    // SAFETY: the header's rules.
    unsafe { index.as_ref() }.map_or(0, |index| index.0.dim())
}

/// The metric's name. The text lasts for ever.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_metric(
    index: *const nearbit_vector_index,
) -> *const c_char {
    // SAFETY: the header's rules.
    match unsafe { index.as_ref() }.map(|index| index.0.metric()) {
        Some(Metric::Cosine) => c"cosine".as_ptr(),
        Some(Metric::Euclidean) => c"euclidean".as_ptr(),
        Some(Metric::Manhattan) => c"manhattan".as_ptr(),
        _ => null(),
    }
}

/// Frees an index.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_free(index: *mut nearbit_vector_index) {
    // SAFETY: the header's rules.
    unsafe { free(index) }
}

/// The number of rows.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_len(index: *const nearbit_vector_index) -> usize {
    // SAFETY: the header's rules.
    unsafe { index.as_ref() }.map_or(0, |index| index.0.len())
}

/// Whether a row has this id.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_contains(
    index: *const nearbit_vector_index,
    id: u64,
) -> bool {
    // SAFETY: the header's rules.
    unsafe { index.as_ref() }.is_some_and(|index| index.0.contains(id))
}

/// As nearbit_index_label.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_label(
    index: *const nearbit_vector_index,
    id: u64,
    length: *mut usize,
) -> *const c_char {
    // SAFETY: the header's rules.
    unsafe { args::label(index.as_ref().and_then(|index| index.0.label(id)), length) }
}

/// As nearbit_index_add.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_add(
    index: *mut nearbit_vector_index,
    vectors: *const f32,
    count: usize,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe { nearbit_vector_index_add_with(index, vectors, count, null(), null()) }
}

/// As nearbit_index_add_with.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_add_with(
    index: *mut nearbit_vector_index,
    vectors: *const f32,
    count: usize,
    ids: *const u64,
    labels: *const *const c_char,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let index = &mut args::handle_mut(index, "index")?.0;
        let vectors = args::rows(vectors, count, index.dim(), "vectors")?;
        options::add(ids, labels, count, |options| {
            index.add_with(vectors, options)
        })
    })
}

/// As nearbit_index_remove.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_remove(
    index: *mut nearbit_vector_index,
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

/// As nearbit_index_search.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_search(
    index: *const nearbit_vector_index,
    queries: *const f32,
    count: usize,
    k: usize,
    out: *mut *mut nearbit_vector_matches,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        nearbit_vector_index_search_with(index, queries, count, k, 1.0, null(), ALLOW_ALL, out)
    }
}

/// As nearbit_index_search_with.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_search_with(
    index: *const nearbit_vector_index,
    queries: *const f32,
    count: usize,
    k: usize,
    recall: f64,
    allow: *const u64,
    allow_count: usize,
    out: *mut *mut nearbit_vector_matches,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let index = &args::handle(index, "index")?.0;
            let queries = args::rows(queries, count, index.dim(), "queries")?;
            let options = options::search(recall, allow, allow_count)?;
            Ok(nearbit_vector_matches(
                index.search_with(queries, k, &options)?,
            ))
        })
    }
}

/// As nearbit_index_range_search.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_range_search(
    index: *const nearbit_vector_index,
    queries: *const f32,
    count: usize,
    radius: f32,
    out: *mut *mut nearbit_vector_matches,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        nearbit_vector_index_range_search_with(
            index,
            queries,
            count,
            radius,
            1.0,
            null(),
            ALLOW_ALL,
            out,
        )
    }
}

/// As nearbit_index_range_search_with.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_range_search_with(
    index: *const nearbit_vector_index,
    queries: *const f32,
    count: usize,
    radius: f32,
    recall: f64,
    allow: *const u64,
    allow_count: usize,
    out: *mut *mut nearbit_vector_matches,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let index = &args::handle(index, "index")?.0;
            let queries = args::rows(queries, count, index.dim(), "queries")?;
            let options = options::search(recall, allow, allow_count)?;
            Ok(nearbit_vector_matches(
                index.range_search_with(queries, radius, &options)?,
            ))
        })
    }
}

/// As nearbit_index_tune_nearest.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_tune_nearest(
    index: *mut nearbit_vector_index,
    k: usize,
    recall: f64,
    queries: *const f32,
    count: usize,
    memory: u64,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let index = &mut args::handle_mut(index, "index")?.0;
        let sample = args::rows(queries, count, index.dim(), "queries")?;
        index.tune(&options::tune(
            TuneOptions::nearest(k),
            recall,
            sample,
            memory,
        ))?;
        Ok(())
    })
}

/// As nearbit_index_tune_within.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_tune_within(
    index: *mut nearbit_vector_index,
    radius: f32,
    recall: f64,
    queries: *const f32,
    count: usize,
    memory: u64,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let index = &mut args::handle_mut(index, "index")?.0;
        let sample = args::rows(queries, count, index.dim(), "queries")?;
        index.tune(&options::tune(
            TuneOptions::within(radius),
            recall,
            sample,
            memory,
        ))?;
        Ok(())
    })
}

/// As nearbit_index_save.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_save(
    index: *const nearbit_vector_index,
    path: *const c_char,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe { Ok(args::handle(index, "index")?.0.save(args::path(path)?)?) })
}

/// As nearbit_index_open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_open(
    path: *const c_char,
    out: *mut *mut nearbit_vector_index,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            Ok(nearbit_vector_index(VectorIndex::open(args::path(path)?)?))
        })
    }
}

/// As nearbit_index_from_bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_from_bytes(
    bytes: *const u8,
    size: usize,
    out: *mut *mut nearbit_vector_index,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            Ok(nearbit_vector_index(VectorIndex::from_bytes(args::rows(
                bytes, size, 1, "bytes",
            )?)?))
        })
    }
}
