//! Turns C's pointers into references, refusing those that can be seen to be wrong.
//!
//! For each function, a pointer that is aligned and not null must be valid for its items during `'a`,
//! and no other thread may write to them, or read those that are borrowed mutably.

use std::ffi::{CStr, c_char};
use std::fmt::Display;
use std::mem::MaybeUninit;
use std::path::Path;
use std::slice;

use nearbit::internals::reserve;

use crate::status::{Failure, Result};

fn check<T>(pointer: *const T, name: impl Display) -> Result<()> {
    if pointer.is_null() {
        return Err(Failure::invalid(format!(
            "{name}: found NULL, expected a pointer"
        )));
    }
    if !pointer.is_aligned() {
        let align = align_of::<T>();
        return Err(Failure::invalid(format!(
            "{name}: found {pointer:p}, expected a multiple of {align}"
        )));
    }
    Ok(())
}

/// The items in `count` rows of `width`, if an array could have so many.
fn items<T>(count: usize, width: usize, name: &str) -> Result<usize> {
    let items = count
        .checked_mul(width)
        .filter(|&items| items <= isize::MAX as usize / size_of::<T>());
    items.ok_or_else(|| {
        Failure::invalid(format!(
            "{name}: {count} rows of {width} are more than memory can hold"
        ))
    })
}

pub(crate) unsafe fn handle<'a, T>(pointer: *const T, name: &str) -> Result<&'a T> {
    // SAFETY: the pointer was checked, and the caller vouches for the rest.
    check(pointer, name).map(|()| unsafe { &*pointer })
}

/// A place for one result. It may hold anything beforehand.
pub(crate) unsafe fn output<'a, T>(pointer: *mut T, name: &str) -> Result<&'a mut MaybeUninit<T>> {
    // SAFETY: the pointer was checked, `MaybeUninit<T>` has the layout of `T`, and the caller vouches
    // for the rest.
    check(pointer, name).map(|()| unsafe { &mut *pointer.cast() })
}

/// Writes a result that the caller may not want, and so may give null for.
pub(crate) unsafe fn report<T>(pointer: *mut T, value: T) {
    if !pointer.is_null() {
        // SAFETY: the pointer is not null, and the caller vouches for the rest.
        unsafe { pointer.write_unaligned(value) };
    }
}

/// An array of `count` rows of `width` items.
pub(crate) unsafe fn rows<'a, T>(
    pointer: *const T,
    count: usize,
    width: usize,
    name: &str,
) -> Result<&'a [T]> {
    match items::<T>(count, width, name)? {
        0 => Ok(&[]),
        // SAFETY: the pointer and the size were checked, and the caller vouches for the rest.
        len => check(pointer, name).map(|()| unsafe { slice::from_raw_parts(pointer, len) }),
    }
}

/// A place for `count` rows of `width` integers, each of which is written before it is read.
pub(crate) unsafe fn output_rows<'a, T>(
    pointer: *mut T,
    count: usize,
    width: usize,
    name: &str,
) -> Result<&'a mut [T]> {
    match items::<T>(count, width, name)? {
        0 => Ok(&mut []),
        // SAFETY: the pointer and the size were checked, and the caller vouches for the rest.
        len => check(pointer, name).map(|()| unsafe { slice::from_raw_parts_mut(pointer, len) }),
    }
}

/// An array of `count` codes.
pub(crate) unsafe fn codes<'a>(
    pointer: *const u8,
    count: usize,
    bits: usize,
    name: &str,
) -> Result<&'a [u8]> {
    // SAFETY: the caller vouches for the pointer.
    unsafe { rows(pointer, count, bits.div_ceil(8), name) }
}

/// Like [`rows`], where null means that the argument is left out.
pub(crate) unsafe fn optional<'a, T>(
    pointer: *const T,
    count: usize,
    name: &str,
) -> Result<Option<&'a [T]>> {
    // SAFETY: the caller vouches for the pointer.
    (!pointer.is_null())
        .then(|| unsafe { rows(pointer, count, 1, name) })
        .transpose()
}

unsafe fn c_string<'a>(pointer: *const c_char, name: impl Display) -> Result<&'a CStr> {
    // SAFETY: the pointer is not null, and the caller vouches that a zero ends the text.
    check(pointer, name).map(|()| unsafe { CStr::from_ptr(pointer) })
}

pub(crate) unsafe fn text<'a>(pointer: *const c_char, name: impl Display) -> Result<&'a str> {
    // SAFETY: the caller vouches for the pointer.
    let text = unsafe { c_string(pointer, &name) }?;
    text.to_str()
        .map_err(|_| Failure::invalid(format!("{name}: found {text:?}, expected UTF-8")))
}

/// An array of `count` labels.
pub(crate) unsafe fn labels<'a>(
    pointer: *const *const c_char,
    count: usize,
) -> Result<Vec<&'a str>> {
    // SAFETY: the caller vouches for the array.
    let pointers = unsafe { rows(pointer, count, 1, "labels") }?;
    let mut labels = Vec::new();
    reserve(&mut labels, count, "the labels")?;
    for (row, &label) in pointers.iter().enumerate() {
        // SAFETY: the caller vouches for each label.
        labels.push(unsafe { text(label, format_args!("labels: row {row}")) }?);
    }
    Ok(labels)
}

/// A path: any bytes on Unix, and UTF-8 elsewhere.
pub(crate) unsafe fn path<'a>(pointer: *const c_char) -> Result<&'a Path> {
    #[cfg(unix)]
    // SAFETY: the caller vouches for the pointer.
    let path: &std::ffi::OsStr =
        std::os::unix::ffi::OsStrExt::from_bytes(unsafe { c_string(pointer, "path") }?.to_bytes());
    #[cfg(not(unix))]
    // SAFETY: the caller vouches for the pointer.
    let path = unsafe { text(pointer, "path") }?;
    Ok(Path::new(path))
}

/// Returns a label, which has no zero at its end, and reports its length.
pub(crate) unsafe fn label(label: Option<&str>, length: *mut usize) -> *const c_char {
    // SAFETY: the caller vouches for the pointer.
    unsafe { report(length, label.map_or(0, str::len)) };
    match label {
        Some("") => c"".as_ptr(),
        Some(label) => label.as_ptr().cast(),
        None => std::ptr::null(),
    }
}
