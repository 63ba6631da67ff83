//! The calls that belong to no handle: the version, the SIMD tier, and the check of a file.

use std::ffi::{CString, c_char};
use std::sync::OnceLock;

use crate::args;
use crate::call::call;
use crate::status::nearbit_status;

/// The library's version, such as "1.2.3". The text lasts for ever.
#[unsafe(no_mangle)]
pub extern "C" fn nearbit_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// The SIMD tier in use: "avx512", "avx2", "neon" or "portable". The text lasts for ever.
/// Fails, as every call that computes does, if NEARBIT_SIMD names a tier that this CPU lacks.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_simd(name: *mut *const c_char) -> nearbit_status {
    static NAME: OnceLock<CString> = OnceLock::new();
    call(|| {
        let tier = nearbit::simd()?;
        let text = NAME.get_or_init(|| CString::new(tier.name()).unwrap_or_default());
        // SAFETY: the header's rules.
        unsafe { args::output(name, "name") }?.write(text.as_ptr());
        Ok(())
    })
}

/// Reads the whole of a saved file of any kind, and fails if any byte of it has changed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn nearbit_verify(path: *const c_char) -> nearbit_status {
    // SAFETY: the header's rules.
    call(|| Ok(nearbit::verify(unsafe { args::path(path) }?)?))
}
