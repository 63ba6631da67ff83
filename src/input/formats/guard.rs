//! Calls the Apache crates, which may panic on a damaged file, and turns that into an error too.

use std::cell::Cell;
use std::fmt::Display;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::input::error::bad_file;
use crate::support::{Error, ErrorKind, Result};

/// The result of `call`, which reads a file in the named `format`.
pub(super) fn guarded<T, E: Display>(
    format: &str,
    call: impl FnOnce() -> Result<T, E>,
) -> Result<T> {
    thread_local!(static GUARDED: Cell<bool> = const { Cell::new(false) });
    static QUIET_HOOK: Once = Once::new();
    QUIET_HOOK.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !GUARDED.get() {
                report(info);
            }
        }));
    });
    GUARDED.set(true);
    let result = panic::catch_unwind(AssertUnwindSafe(call));
    GUARDED.set(false);
    let reason = match result {
        Ok(Ok(value)) => return Ok(value),
        Ok(Err(error)) => error.to_string(),
        Err(panic) => match panic.downcast_ref::<String>() {
            Some(message) if is_lack_of_memory(message) => message.clone(),
            _ => "its parts contradict each other".into(),
        },
    };
    if is_lack_of_memory(&reason) {
        let message =
            format!("reading the {format} file would need more memory than is available: {reason}");
        return Err(Error::new(ErrorKind::TooLarge, message));
    }
    Err(bad_file!(
        "the {format} file is damaged, cut short or of an unknown kind: {reason}"
    ))
}

/// The crates pass on only the text of an error, our own included. A sound file must not be called
/// damaged.
fn is_lack_of_memory(reason: &str) -> bool {
    ["would need", "allocat", "out of memory"]
        .iter()
        .any(|words| reason.to_lowercase().contains(words))
}
