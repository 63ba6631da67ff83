//! Runs an engine call without the GIL, lets Ctrl-C stop it, and turns its error into an exception.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use nearbit::{Context, Error, ErrorKind};
use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pyo3::import_exception!(nearbit._errors, TooLargeError);

/// How often a long call looks for signals. A look may wait some milliseconds for the GIL.
const SIGNAL_PERIOD: Duration = Duration::from_millis(100);

/// A change that has taken this long looks once more before it takes effect. Otherwise Python would
/// raise for a signal of its last moments just after it returned, with the change made.
const LAST_LOOK: Duration = Duration::from_millis(1);

thread_local! {
    /// When this thread's call last looked for signals, or first thought of it.
    static LOOKED: Cell<Option<Instant>> = const { Cell::new(None) };
    /// What a signal handler raised during this thread's call.
    static RAISED: RefCell<Option<PyErr>> = const { RefCell::new(None) };
}

/// Runs `work` on at most `threads` threads (all cores for `None`) while other Python threads go
/// on.
pub(crate) fn run<R: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    work: impl FnOnce() -> nearbit::Result<R> + Send,
) -> PyResult<R> {
    LOOKED.set(None);
    let context = Context::new()
        .threads(threads.unwrap_or(0))
        .stop_when(signalled);
    let result = py.detach(|| context.run(work));
    RAISED.take().map_or_else(|| result.map_err(exception), Err)
}

/// Runs Python's signal handlers now and then. True once one of them has raised.
fn signalled() -> bool {
    let now = Instant::now();
    let period = if nearbit::internals::is_last_check() {
        LAST_LOOK
    } else {
        SIGNAL_PERIOD
    };
    match LOOKED.get() {
        None => LOOKED.set(Some(now)),
        Some(looked) if now - looked >= period && RAISED.with_borrow(Option::is_none) => {
            RAISED.set(Python::try_attach(|py| py.check_signals().err()).flatten());
            LOOKED.set(Some(Instant::now()));
        }
        Some(_) => {}
    }
    RAISED.with_borrow(Option::is_some)
}

/// The exception that stands for an engine error.
pub(crate) fn exception(error: Error) -> PyErr {
    let message = error.to_string();
    match (error.kind(), error.io_error()) {
        // Given a number, `OSError` picks its subclass, such as `FileNotFoundError`.
        (_, Some(io)) => match io.raw_os_error().filter(|_| cfg!(unix)) {
            Some(number) => {
                let suffix = format!(" (os error {number})");
                PyOSError::new_err((number, message.trim_end_matches(&suffix).to_owned()))
            }
            None => std::io::Error::new(io.kind(), message).into(),
        },
        (ErrorKind::Io, _) => PyOSError::new_err(message),
        (ErrorKind::TooLarge, _) => TooLargeError::new_err(message),
        (ErrorKind::Nested, _) => PyRuntimeError::new_err(message),
        (ErrorKind::Interrupted, _) => PyKeyboardInterrupt::new_err(message),
        _ => PyValueError::new_err(message),
    }
}
