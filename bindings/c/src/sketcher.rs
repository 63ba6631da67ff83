//! The sketcher.

use std::ffi::c_char;

use nearbit::Sketcher;

use crate::args;
use crate::call::{call, free, make};
use crate::status::nearbit_status;

/// Turns real vectors into codes whose Hamming distance estimates the angle between them.
pub struct nearbit_sketcher(Sketcher);

/// Makes a sketcher from `dim` floats to `bits` bits. A seed gives the same codes on every CPU.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_sketcher_new(
    dim: usize,
    bits: usize,
    seed: u64,
    out: *mut *mut nearbit_sketcher,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            Ok(nearbit_sketcher(Sketcher::new(dim, bits, seed)?))
        })
    }
}

/// Frees a sketcher.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_sketcher_free(sketcher: *mut nearbit_sketcher) {
    // SAFETY: the header's rules.
    unsafe { free(sketcher) }
}

/// The number of floats in a vector.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_sketcher_dim(sketcher: *const nearbit_sketcher) -> usize {
    // SAFETY: the header's rules.
    unsafe { sketcher.as_ref() }.map_or(0, |sketcher| sketcher.0.dim())
}

/// The width of the codes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_sketcher_bits(sketcher: *const nearbit_sketcher) -> usize {
    // SAFETY: the header's rules.
    unsafe { sketcher.as_ref() }.map_or(0, |sketcher| sketcher.0.bits())
}

/// Writes the codes of `count` vectors to `codes`, which has room for count * ((bits + 7) / 8) bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_sketcher_sketch(
    sketcher: *const nearbit_sketcher,
    vectors: *const f32,
    count: usize,
    codes: *mut u8,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        let sketcher = &args::handle(sketcher, "sketcher")?.0;
        let sketches = sketcher.sketch(args::rows(vectors, count, sketcher.dim(), "vectors")?)?;
        args::output_rows(codes, sketches.len(), 1, "codes")?.copy_from_slice(&sketches);
        Ok(())
    })
}

/// As nearbit_index_save.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_sketcher_save(
    sketcher: *const nearbit_sketcher,
    path: *const c_char,
) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| unsafe {
        Ok(args::handle(sketcher, "sketcher")?
            .0
            .save(args::path(path)?)?)
    })
}

/// As nearbit_index_open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_sketcher_open(
    path: *const c_char,
    out: *mut *mut nearbit_sketcher,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            Ok(nearbit_sketcher(Sketcher::open(args::path(path)?)?))
        })
    }
}

/// As nearbit_index_from_bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_sketcher_from_bytes(
    bytes: *const u8,
    size: usize,
    out: *mut *mut nearbit_sketcher,
) -> nearbit_status {
    // SAFETY: the header's rules.
    unsafe {
        make(out, || {
            Ok(nearbit_sketcher(Sketcher::from_bytes(args::rows(
                bytes, size, 1, "bytes",
            )?)?))
        })
    }
}
