//! Hamming distances and searches over borrowed codes, on the same kernels as the index.
//!
//! Codes are packed rows of `bits.div_ceil(8)` bytes, bit 0 first. Padding bits never count.
//!
//! ```
//! let rows = [0x00, 0x0F, 0xFF];
//! let mut distances = [0; 3];
//! nearbit::distance::one_to_many(&[0x01], &rows, 8, &mut distances)?;
//! assert_eq!(distances, [1, 3, 7]);
//! # Ok::<(), nearbit::Error>(())
//! ```

use super::options::check_count;
use crate::collect::{Matches, Target};
use crate::kernel::{Run, lanes, padded, rows};
use crate::method::scan::codes::scan_borrowed;
use crate::rows::{MAX_ROWS, Width};
use crate::support::{Result, Tier, invalid, simd, work};

/// The distance between two codes.
///
/// # Errors
/// If `bits` is not from 1 to 65,536, or a code has the wrong length.
pub fn hamming(a: &[u8], b: &[u8], bits: usize) -> Result<u32> {
    let width = Width::new(bits)?;
    Ok(width.distance(simd()?, single(width, a, "a")?, single(width, b, "b")?))
}

/// Writes the distance from `query` to each of `rows`.
///
/// # Errors
/// If `bits` is not from 1 to 65,536, or a length does not fit it and the others.
pub fn one_to_many(query: &[u8], rows: &[u8], bits: usize, distances: &mut [u32]) -> Result<()> {
    many_to_many(
        single(Width::new(bits)?, query, "query")?,
        rows,
        bits,
        distances,
    )
}

/// Writes the distance from each of `queries` to each of `rows`: all those of the first query, then
/// all those of the second, and so on.
///
/// # Errors
/// If `bits` is not from 1 to 65,536, or a length does not fit it and the others.
pub fn many_to_many(queries: &[u8], rows: &[u8], bits: usize, distances: &mut [u32]) -> Result<()> {
    let width = Width::new(bits)?;
    let tier = simd()?;
    let queries = width.rows(queries, "queries")?;
    let rows = width.rows(rows, "rows")?;
    let found = distances.len();
    let expected = queries.len() as u128 * rows.len() as u128;
    if found as u128 != expected {
        let shape = format!("{} queries by {} rows", queries.len(), rows.len());
        return Err(invalid!(
            "distances: found room for {found}, expected {expected} for {shape}"
        ));
    }
    if found == 0 {
        return Ok(());
    }
    let chunk = ((4 << 20) / rows.bytes().len()).clamp(16, 1024);
    work::for_each(
        queries
            .parts(chunk)
            .zip(distances.chunks_mut(chunk * rows.len())),
        |((_, queries), out)| measure(tier, width, queries, rows, out),
    )
}

/// The `k` nearest of `rows` to each query, exactly, with no index and no copy. A row's id is its
/// number, and ties go to the lowest.
///
/// ```
/// let nearest = nearbit::distance::search(&[0x07], &[0x00, 0x0F, 0xFF], 8, 2)?;
/// assert_eq!((nearest.ids(), nearest.distances()), (&[1, 0][..], &[1, 3][..]));
/// # Ok::<(), nearbit::Error>(())
/// ```
///
/// # Errors
/// If `bits` is not from 1 to 65,536 or a length does not fit it, `k` is 0, there are more than
/// 2^32 - 1 rows, or the result would not fit in memory.
pub fn search(queries: &[u8], rows: &[u8], bits: usize, k: usize) -> Result<Matches> {
    check_count(k, "k")?;
    scan(queries, rows, bits, Target::Nearest(k))
}

/// As [`search`], for all the rows within `radius` of each query, the radius included.
///
/// # Errors
/// As [`search`].
pub fn range_search(queries: &[u8], rows: &[u8], bits: usize, radius: u32) -> Result<Matches> {
    scan(queries, rows, bits, Target::Within(radius))
}

fn scan(queries: &[u8], rows: &[u8], bits: usize, target: Target) -> Result<Matches> {
    let width = Width::new(bits)?;
    let queries = width.rows(queries, "queries")?;
    let rows = width.rows(rows, "rows")?;
    if rows.len() > MAX_ROWS {
        return Err(invalid!(
            "rows: found {}, expected at most {MAX_ROWS}",
            rows.len()
        ));
    }
    scan_borrowed(simd()?, width, rows, queries, target)
}

fn single<'a>(width: Width, code: &'a [u8], name: &str) -> Result<&'a [u8]> {
    let found = code.len();
    let bytes = width.bytes();
    let bits = width.bits();
    if found != bytes {
        return Err(invalid!(
            "{name}: found {found} bytes, expected {bytes} for a code of {bits} bits"
        ));
    }
    Ok(code)
}

fn measure(
    tier: Tier,
    width: Width,
    queries: Run<'_>,
    rows: Run<'_>,
    out: &mut [u32],
) -> Result<()> {
    let queries = width.queries(queries.bytes());
    let stride = width.bytes();
    let size = lanes::Tile::rows_that_fit(width.bytes(), 1024);
    let mut tile = lanes::Tile::new(tier, stride);
    let mut block = vec![0; padded(size.min(rows.len()))];
    let packed = queries.len() >= 3;
    for (number, (first, part)) in rows.parts(size).enumerate() {
        if packed {
            tile.load(part);
        }
        for (query, out) in out.chunks_exact_mut(rows.len()).enumerate() {
            let query = queries.get(query);
            let out = &mut out[first..][..part.len()];
            let direct = part.len() == padded(part.len());
            let to = if direct { &mut *out } else { &mut block };
            if packed {
                tile.distances(query, 0..part.len(), &[], to);
            } else {
                rows::distances(tier, query, part, to);
            }
            if !direct {
                out.copy_from_slice(&block[..part.len()]);
            }
            // The query's padding is clear, so each of a row's set padding bits was counted.
            if width.last_byte() != 0xFF {
                for (distance, row) in out.iter_mut().zip(part.bytes().chunks_exact(stride)) {
                    *distance -= (row[stride - 1] & !width.last_byte()).count_ones();
                }
            }
        }
        if number % 64 == 63 {
            work::check()?;
        }
    }
    Ok(())
}
