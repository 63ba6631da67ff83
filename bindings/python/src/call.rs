//! Runs an engine call without the GIL, lets Ctrl-C stop it, and turns its error into an exception.

use std::cell::{Cell, RefCell};
use std::time::{Duration, Instant};

use nearbit::internals::with_last_check;
use nearbit::{Context, Error, ErrorKind};
use pyo3::exceptions::{PyKeyboardInterrupt, PyOSError, PyRuntimeError, PyValueError};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

pyo3::import_exception!(nearbit._errors, TooLargeError);

/// How often a long call looks for signals. A look may wait some milliseconds for the GIL.
const SIGNAL_PERIOD: Duration = Duration::from_millis(100);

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
    run_in(py, context(threads), work)
}

/// As [`run`], for a change. It looks for signals once more before it takes effect, and so after
/// any sync. Otherwise Python would raise for them just after it returned, with the change made.
pub(crate) fn change<R: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    work: impl FnOnce() -> nearbit::Result<R> + Send,
) -> PyResult<R> {
    let mut context = context(threads);
    if gets_signals(py)? {
        context = with_last_check(context, look);
    }
    run_in(py, context, work)
}

fn context(threads: Option<usize>) -> Context {
    Context::new()
        .threads(threads.unwrap_or(0))
        .stop_when(look_now_and_then)
}

fn run_in<R: Send>(
    py: Python<'_>,
    context: Context,
    work: impl FnOnce() -> nearbit::Result<R> + Send,
) -> PyResult<R> {
    LOOKED.set(None);
    let result = py.detach(|| context.run(work));
    RAISED.take().map_or_else(|| result.map_err(exception), Err)
}

/// Whether this is the main thread, the only one on which Python runs signal handlers.
fn gets_signals(py: Python<'_>) -> PyResult<bool> {
    static MAIN_THREAD: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    static GET_IDENT: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let main = MAIN_THREAD
        .import(py, "threading", "main_thread")?
        .call0()?;
    let own = GET_IDENT.import(py, "threading", "get_ident")?.call0()?;
    main.getattr(intern!(py, "ident"))?.eq(own)
}

/// Runs Python's signal handlers. True once one of them has raised.
fn look() -> bool {
    if RAISED.with_borrow(Option::is_none) {
        RAISED.set(Python::try_attach(|py| py.check_signals().err()).flatten());
        LOOKED.set(Some(Instant::now()));
    }
    RAISED.with_borrow(Option::is_some)
}

/// As [`look`], at most once in [`SIGNAL_PERIOD`].
fn look_now_and_then() -> bool {
    let now = Instant::now();
    match LOOKED.get() {
        None => LOOKED.set(Some(now)),
        Some(looked) if now - looked >= SIGNAL_PERIOD => return look(),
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
