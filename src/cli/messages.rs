//! Standard error: messages, and a progress bar on long work if it is a terminal.
//!
//! Failures to write there are ignored, as there is nowhere left to report them.

use std::fmt::Display;
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::escape;

/// Work that ends sooner than this shows no bar.
const PATIENCE: Duration = Duration::from_millis(400);
const BAR: usize = 30;

/// How many columns of the terminal's last line the bar covers.
static DRAWN: Mutex<usize> = Mutex::new(0);

/// Calls `write` with the bar out of the way.
pub(super) fn without_bar<T>(write: impl FnOnce() -> T) -> T {
    let mut drawn = DRAWN.lock().unwrap_or_else(PoisonError::into_inner);
    if *drawn > 0 {
        let _ = write!(io::stderr(), "\r{:1$}\r", "", std::mem::take(&mut *drawn));
    }
    write()
}

/// Prints a line. It may quote a file or its name, so its control characters are escaped.
pub(super) fn tell(message: impl Display) {
    let mut line = Vec::new();
    message
        .to_string()
        .chars()
        .for_each(|c| escape::visible(&mut line, c));
    line.push(b'\n');
    let _ = without_bar(|| io::stderr().write_all(&line));
}

/// "1 row", "2 rows".
pub(super) fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A step of the work. The bar goes when this is dropped.
pub(super) struct Progress {
    done: Arc<AtomicU64>,
    painter: Option<(Sender<()>, JoinHandle<()>)>,
}

impl Progress {
    /// `total` is the amount of work, if that is known.
    pub(super) fn new(step: &'static str, total: Option<u64>) -> Self {
        let done = Arc::new(AtomicU64::new(0));
        let shared = done.clone();
        let start = Instant::now();
        let (alive, ended) = mpsc::channel();
        let paint = move || {
            let mut wait = PATIENCE;
            while ended.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
                let share =
                    total.map(|total| shared.load(Ordering::Relaxed) as f64 / total.max(1) as f64);
                let line = line(step, share, start.elapsed());
                let mut drawn = DRAWN.lock().unwrap_or_else(PoisonError::into_inner);
                *drawn = line.len().max(*drawn);
                let _ = io::stderr().write_all(format!("\r{line:0$}", *drawn).as_bytes());
                wait = Duration::from_millis(100);
            }
        };
        let painter = io::stderr()
            .is_terminal()
            .then(|| thread::Builder::new().spawn(paint).ok())
            .flatten();
        Self {
            done,
            painter: painter.map(|painter| (alive, painter)),
        }
    }

    /// Shows `step` while `work`, whose length is unknown, runs.
    pub(super) fn during<T>(step: &'static str, work: impl FnOnce() -> T) -> T {
        let _progress = Self::new(step, None);
        work()
    }

    pub(super) fn advance(&self, amount: usize) {
        self.done.fetch_add(amount as u64, Ordering::Relaxed);
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some((alive, painter)) = self.painter.take() {
            drop(alive);
            let _ = painter.join();
            without_bar(|| ());
        }
    }
}

fn line(step: &str, share: Option<f64>, elapsed: Duration) -> String {
    let seconds = elapsed.as_secs_f64();
    let Some(share) = share.map(|share| share.min(1.0)) else {
        let sweep = 2 * (BAR - 3);
        let at = (seconds * 10.0) as usize % sweep;
        let mark = format!("{:>1$}", "<=>", 3 + at.min(sweep - at));
        return format!("{step} [{mark:BAR$}] {seconds:.0} s");
    };
    let bar = "=".repeat((share * BAR as f64) as usize);
    let left = if share > 0.0 {
        format!(", {:.0} s left", seconds / share - seconds)
    } else {
        String::new()
    };
    format!("{step} [{bar:BAR$}] {:.0}%{left}", share * 100.0)
}
