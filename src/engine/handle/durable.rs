//! The file that a handle was opened from, and its writing end: the journal and the queue of edits.

use std::path::{Path, PathBuf};
use std::process;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use crate::engine::change::{Edit, Outcome};
use crate::rows::HexSource;
use crate::store::{Busy, Container, Journal};
use crate::support::{Error, Result, invalid};

/// A file that has been opened, and is to become a handle's.
pub struct Attachment {
    /// Absolute, so that it outlasts a change of directory. Links are followed anew each time.
    pub(super) path: PathBuf,
    pub(super) mapped: bool,
    pub(super) durable: Option<Arc<Durable>>,
}

impl Attachment {
    /// Opens a file. With `write`, its lock is taken first.
    pub(crate) fn open(
        path: &Path,
        mapped: bool,
        write: Option<Busy<'_>>,
    ) -> Result<(Arc<Container>, Self)> {
        let (container, durable) = match write {
            Some(busy) => {
                let (journal, container) = Journal::open(path, mapped, busy)?;
                (container, Some(Arc::new(Durable::new(journal))))
            }
            None => (Container::open_as(path, mapped)?, None),
        };
        let attachment = Self {
            path: std::path::absolute(path).map_err(|error| Error::io(path, error))?,
            mapped,
            durable,
        };
        Ok((container, attachment))
    }
}

/// The writing end of an index's file.
pub(super) struct Durable {
    /// The path as it was given.
    name: String,
    pub(super) real_path: PathBuf,
    process: u32,
    closed: AtomicBool,
    /// It is used during the writers' turn, and taken away by `close` or with the last handle.
    journal: Mutex<Option<Journal>>,
    queue: Mutex<Vec<Request>>,
}

/// An edit that waits for a leader to commit it.
pub(super) struct Request {
    pub(super) edit: Edit,
    pub(super) hex_source: HexSource,
    /// Whether it may be committed in a group.
    pub(super) shares: bool,
    pub(super) reply: Arc<Reply>,
}

pub(super) type Reply = OnceLock<Mutex<Result<Outcome>>>;

pub(super) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Durable {
    fn new(journal: Journal) -> Self {
        Self {
            name: journal.name().display().to_string(),
            real_path: journal.real_path().to_owned(),
            process: process::id(),
            closed: AtomicBool::new(false),
            journal: Mutex::new(Some(journal)),
            queue: Mutex::default(),
        }
    }

    /// A forked child may have copied the mutexes while they were held, so it never touches them.
    fn is_ours(&self) -> bool {
        self.process == process::id()
    }

    pub(super) fn is_open(&self) -> bool {
        self.is_ours() && !self.closed.load(Ordering::Relaxed)
    }

    pub(super) fn ensure_ours(&self) -> Result<()> {
        if self.is_ours() {
            return Ok(());
        }
        Err(invalid!(
            "{}: it was opened for writing before a fork, so only the parent may change it",
            self.name
        ))
    }

    /// Fails in a forked child, and once the file is closed.
    pub(super) fn with<T>(&self, call: impl FnOnce(&mut Journal) -> Result<T>) -> Result<T> {
        self.ensure_ours()?;
        match &mut *locked(&self.journal) {
            Some(journal) => call(journal),
            None => Err(invalid!(
                "{}: the index is closed; open it again to change it",
                self.name
            )),
        }
    }

    /// Takes the journal away. The file's lock ends when that is dropped.
    pub(super) fn take(&self) -> Option<Journal> {
        self.closed.store(true, Ordering::Relaxed);
        self.is_ours().then(|| locked(&self.journal).take())?
    }

    pub(super) fn enqueue(&self, request: Request) {
        locked(&self.queue).push(request);
    }

    /// Takes the leader's request out of the queue, with those that may share its sync.
    pub(super) fn take_group(&self, leader: &Arc<Reply>) -> Vec<Request> {
        let mut queue = locked(&self.queue);
        let is_leader = |request: &Request| Arc::ptr_eq(&request.reply, leader);
        let shares = queue
            .iter()
            .any(|request| is_leader(request) && request.shares);
        let joins = |request: &mut Request| is_leader(request) || shares && request.shares;
        queue.extract_if(.., joins).collect()
    }

    /// Takes a request out of the queue, unless a leader has it already.
    pub(super) fn withdraw(&self, reply: &Arc<Reply>) -> bool {
        let mut queue = locked(&self.queue);
        let before = queue.len();
        queue.retain(|request| !Arc::ptr_eq(&request.reply, reply));
        queue.len() < before
    }
}
