//! The index of real vectors.

use std::ffi::c_char;
use std::ptr::null;

use nearbit::{Metric, Store, VectorIndex};

use crate::args;
use crate::call::make;
use crate::calls::{change_calls, file_calls, join_calls, lookup_calls, search_calls};
use crate::handle::{Handle, Kind};
use crate::status::nearbit_status;

/// Real vectors with ids, searched by cosine, Euclidean or Manhattan distance or by inner product.
pub struct nearbit_vector_index(pub(crate) Handle<VectorIndex>);

impl Kind for VectorIndex {
    type Item = f32;

    fn row_items(&self) -> usize {
        self.dim()
    }
}

/// Makes an empty index for vectors of `dim` floats. `metric` is "cosine" (1 - cos), "euclidean"
/// (not squared), "manhattan" or "dot" (minus the inner product).
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_new(
    dim: usize,
    metric: *const c_char,
    out: *mut *mut nearbit_vector_index,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let metric = args::text(metric, "metric")?.parse()?;
            let index = VectorIndex::new(dim, metric)?;
            Ok(nearbit_vector_index(Handle::new(index)))
        })
    }
}

/// As `nearbit_vector_index_new`. `store` is "float32", or a compact one that keeps no floats:
/// "float16", "8bit", "4bit", "2bit" or "1bit". Queries stay floats, and distances and recall refer
/// to the rows as stored.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_with_store(
    dim: usize,
    metric: *const c_char,
    store: *const c_char,
    out: *mut *mut nearbit_vector_index,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let metric = args::text(metric, "metric")?.parse()?;
            let store = args::text(store, "store")?.parse()?;
            let index = VectorIndex::with_store(dim, metric, store)?;
            Ok(nearbit_vector_index(Handle::new(index)))
        })
    }
}

/// The number of floats in a vector.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_dim(index: *const nearbit_vector_index) -> usize {
    // SAFETY: the header's rules.
    unsafe { index.as_ref() }.map_or(0, |index| index.0.snapshot().dim())
}

/// The metric's name. The text lasts for ever.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_metric(
    index: *const nearbit_vector_index,
) -> *const c_char {
    // SAFETY: the header's rules.
    match unsafe { index.as_ref() }.map(|index| index.0.snapshot().metric()) {
        Some(Metric::Cosine) => c"cosine".as_ptr(),
        Some(Metric::Euclidean) => c"euclidean".as_ptr(),
        Some(Metric::Manhattan) => c"manhattan".as_ptr(),
        Some(Metric::Dot) => c"dot".as_ptr(),
        _ => null(),
    }
}

/// The store's name. The text lasts for ever.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_vector_index_store(
    index: *const nearbit_vector_index,
) -> *const c_char {
    // SAFETY: the header's rules.
    match unsafe { index.as_ref() }.map(|index| index.0.snapshot().store()) {
        Some(Store::Float32) => c"float32".as_ptr(),
        Some(Store::Float16) => c"float16".as_ptr(),
        Some(Store::Bits8) => c"8bit".as_ptr(),
        Some(Store::Bits4) => c"4bit".as_ptr(),
        Some(Store::Bits2) => c"2bit".as_ptr(),
        Some(Store::Bits1) => c"1bit".as_ptr(),
        _ => null(),
    }
}

lookup_calls!(nearbit_vector_index);
change_calls!(nearbit_vector_index, vectors: f32);
search_calls!(nearbit_vector_index, f32, f32, nearbit_vector_matches);
join_calls!(
    nearbit_vector_index,
    f32,
    nearbit_vector_pairs,
    nearbit_vector_dedup,
    nearbit_vector_matches
);
file_calls!(nearbit_vector_index, VectorIndex);
