//! Runs one call from C: applies the thread limit, stops panics, and keeps the error's message.

use std::cell::{Cell, RefCell};
use std::ffi::{CStr, CString, c_char};
use std::panic::{self, AssertUnwindSafe};

use nearbit::Context;

use crate::args;
use crate::status::{Failure, Result, nearbit_status};

/// The name in C of a handle's call.
macro_rules! c_name {
    ($handle:ident, $call:ident) => {
        concat!(stringify!($handle), "_", stringify!($call))
    };
}
pub(crate) use c_name;

thread_local! {
    static THREADS: Cell<usize> = const { Cell::new(0) };
    static LAST_ERROR: RefCell<Option<CString>> = const { RefCell::new(None) };
}

/// Runs `body`, and turns its error or its panic into a status.
pub(crate) fn call(body: impl FnOnce() -> Result<()>) -> nearbit_status {
    let outcome = panic::catch_unwind(AssertUnwindSafe(|| {
        Context::new().threads(THREADS.get()).run(body)
    }));
    let Failure(status, message) = match outcome {
        Ok(Ok(())) => return nearbit_status::NEARBIT_OK,
        Ok(Err(failure)) => failure,
        Err(panic) => {
            let text = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref().copied());
            Failure(
                nearbit_status::NEARBIT_INTERNAL,
                format!("a bug in nearbit: {}", text.unwrap_or("a panic")),
            )
        }
    };
    // A thread that is ending has nowhere to keep the message.
    let _ =
        LAST_ERROR.try_with(|last| last.replace(CString::new(message.replace('\0', "\\0")).ok()));
    status
}

/// Like [`call`], for a `body` that makes a handle. `*out` is the handle, or null on failure.
pub(crate) unsafe fn make<T>(out: *mut *mut T, body: impl FnOnce() -> Result<T>) -> nearbit_status {
    call(|| {
        // SAFETY: the header's rules.
        let out = unsafe { args::output(out, "out") }?;
        out.write(std::ptr::null_mut());
        out.write(Box::into_raw(Box::new(body()?)));
        Ok(())
    })
}

/// Drops a handle that [`make`] made, or does nothing for null.
pub(crate) unsafe fn free<T>(handle: *mut T) {
    if !handle.is_null() {
        // SAFETY: by the header's rules the handle came from `Box::into_raw`, and is freed once.
        drop(unsafe { Box::from_raw(handle) });
    }
}

/// Why the latest failed call on this thread failed, or "" if none has. Never NULL.
/// The text lasts until another call fails on this thread, or the thread ends.
#[unsafe(no_mangle)]
pub extern "C" fn nearbit_last_error() -> *const c_char {
    let last = LAST_ERROR.try_with(|last| last.borrow().as_deref().map(CStr::as_ptr));
    last.ok().flatten().unwrap_or(c"".as_ptr())
}

/// Limits later calls from this thread to `threads` threads. With 1 the calling thread works alone;
/// 0, the default, means all cores.
#[unsafe(no_mangle)]
pub extern "C" fn nearbit_set_threads(threads: usize) {
    THREADS.set(threads);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_status_with_its_message() {
        let mut handle = std::ptr::dangling_mut::<u8>();
        // SAFETY: `handle` is a place for a pointer.
        let status = unsafe { make(&mut handle, || panic!("row 0")) };
        // SAFETY: the message is a C string, and no call has failed since.
        let message = unsafe { CStr::from_ptr(nearbit_last_error()) };
        assert_eq!(
            (status, message),
            (nearbit_status::NEARBIT_INTERNAL, c"a bug in nearbit: row 0")
        );
        assert!(handle.is_null());
    }
}
