//! Lets a file that is being written be cleared away before Ctrl-C ends the process.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{flag, low_level};

use crate::support::{Context, Result};

/// Runs `write`, which a signal stops with an error; the process then ends by that signal.
/// Outside this call a signal ends it at once, as there is nothing to clear away.
pub(super) fn while_writing(write: impl FnOnce() -> Result<()>) -> Result<()> {
    let caught = Arc::new(AtomicUsize::new(0));
    let finished = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        // Without a handler the old file is still safe; only a draft may be left beside it.
        let _ = flag::register_conditional_default(signal, finished.clone())
            .and_then(|_| flag::register_usize(signal, caught.clone(), signal as usize));
    }
    let stop = caught.clone();
    let result = Context::new()
        .stop_when(move || stop.load(Ordering::Relaxed) != 0)
        .run(write);
    finished.store(true, Ordering::SeqCst);
    if let signal @ 1.. = caught.load(Ordering::SeqCst) {
        // If this fails, the result says that the write was interrupted.
        let _ = low_level::emulate_default_handler(signal as i32);
    }
    result
}
