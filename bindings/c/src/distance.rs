//! Hamming distances and searches without an index.

use nearbit::distance;

use crate::args;
use crate::call::{call, make};
use crate::matches::nearbit_matches;
use crate::status::nearbit_status;

/// Writes the Hamming distance between two codes of `bits` bits to `*distance`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_hamming(
    bits: usize,
    a: *const u8,
    b: *const u8,
    distance: *mut u32,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let a = args::codes(a, 1, bits, "a")?;
        let b = args::codes(b, 1, bits, "b")?;
        args::output(distance, "distance")?.write(distance::hamming(a, b, bits)?);
        Ok(())
    })
}

/// Writes the distance from one query to each of `count` rows to `distances`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_one_to_many(
    bits: usize,
    query: *const u8,
    rows: *const u8,
    count: usize,
    distances: *mut u32,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let query = args::codes(query, 1, bits, "query")?;
        let rows = args::codes(rows, count, bits, "rows")?;
        Ok(distance::one_to_many(
            query,
            rows,
            bits,
            args::output_rows(distances, count, 1, "distances")?,
        )?)
    })
}

/// Writes the distance from query q to row r to `distances[q * row_count + r]`, for every q and r.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_many_to_many(
    bits: usize,
    queries: *const u8,
    query_count: usize,
    rows: *const u8,
    row_count: usize,
    distances: *mut u32,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let queries = args::codes(queries, query_count, bits, "queries")?;
        let rows = args::codes(rows, row_count, bits, "rows")?;
        let distances = args::output_rows(distances, query_count, row_count, "distances")?;
        Ok(distance::many_to_many(queries, rows, bits, distances)?)
    })
}

/// Finds the `k` nearest of `rows` to each query, exactly, with no index and no copy. A row's id is
/// its number.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_search(
    bits: usize,
    queries: *const u8,
    query_count: usize,
    rows: *const u8,
    row_count: usize,
    k: usize,
    out: *mut *mut nearbit_matches,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let queries = args::codes(queries, query_count, bits, "queries")?;
            let rows = args::codes(rows, row_count, bits, "rows")?;
            Ok(nearbit_matches(distance::search(queries, rows, bits, k)?))
        })
    }
}

/// As nearbit_search, for every row at a distance of `radius` or less.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_range_search(
    bits: usize,
    queries: *const u8,
    query_count: usize,
    rows: *const u8,
    row_count: usize,
    radius: u32,
    out: *mut *mut nearbit_matches,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            let queries = args::codes(queries, query_count, bits, "queries")?;
            let rows = args::codes(rows, row_count, bits, "rows")?;
            let matches = distance::range_search(queries, rows, bits, radius)?;
            Ok(nearbit_matches(matches))
        })
    }
}
