//! The unary code, under which Manhattan distance becomes Hamming distance.

use crate::rows::{MAX_BITS, Vectors, check_dim};
use crate::support::{Result, invalid, memory, work};

/// Turns rows of `dim` integers from 0 to `levels` into packed codes of `dim * levels` bits, whose
/// Hamming distance is the rows' Manhattan distance.
///
/// A value v becomes v ones, then `levels - v` zeros. The codes suit [`Index`](crate::Index) and
/// [`Family::Bits`](crate::lsh::Family::Bits).
///
/// ```
/// let codes = nearbit::lsh::unary(&[3_u8, 0, 1, 4], 2, 4)?;
/// assert_eq!(codes, [0b1110_0000, 0b1000_1111]);
/// # Ok::<(), nearbit::Error>(())
/// ```
///
/// # Errors
/// If a value is not a whole number from 0 to `levels`, or a code would pass 65,536 bits.
pub fn unary<'a>(rows: impl Into<Vectors<'a>>, dim: usize, levels: usize) -> Result<Vec<u8>> {
    check_dim(dim, "dim")?;
    let bits = dim.saturating_mul(levels);
    if !(1..=MAX_BITS).contains(&bits) {
        return Err(invalid!(
            "levels: found {levels}, which makes codes of {bits} bits from {dim} columns; expected 1 to {MAX_BITS} bits"
        ));
    }
    let rows = rows.into().rows(dim, "rows")?;
    let bytes = bits.div_ceil(8);
    let mut codes: Vec<u8> = memory::zeroed(rows.len().saturating_mul(bytes), "the codes")?;
    let size = (1_usize << 16).div_ceil(bits);
    work::for_each(
        rows.chunks(size).zip(codes.chunks_mut(size * bytes)),
        |(block, codes)| {
            let mut values = Vec::new();
            block.to_f64(&mut values)?;
            for (at, &value) in values.iter().enumerate() {
                let row = at / dim;
                let column = at % dim;
                let ones = value as usize;
                if ones as f64 != value || ones > levels {
                    let has = format_args!(
                        "{value} in column {column}, expected an integer from 0 to {levels}"
                    );
                    return Err(block.refuse(row, has));
                }
                for bit in (column * levels..).take(ones) {
                    codes[row * bytes + bit / 8] |= 0x80 >> (bit % 8);
                }
            }
            Ok(())
        },
    )?;
    Ok(codes)
}
