//! What all the handles on an index share: the published snapshot, and the turns to replace it.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::{Duration, Instant};
use std::{mem, process, thread};

use arc_swap::ArcSwap;

use super::durable::{Attachment, Durable};
use super::setting::Maintenance;
use crate::engine::buffer::Spare;
use crate::engine::snapshot::Snapshot;
use crate::method::Searchable;
use crate::support::Turns;

pub(super) struct State<S> {
    pub(super) published: ArcSwap<Snapshot<S>>,
    /// The place of the setting in [`Maintenance::ALL`].
    maintenance: AtomicU8,
    locks: ArcSwap<Locks>,
    pub(super) file: Option<Attachment>,
}

/// All that a fork may copy in a held state. A child therefore starts with new ones.
pub(super) struct Locks {
    process: u32,
    pub(super) writer: Turns<Writer>,
    pub(super) lanes: [Turns<()>; 2],
}

/// What is used only during the writers' turn.
#[derive(Default)]
pub(super) struct Writer {
    pub(super) spare: Spare,
    /// How many of the leading segments a rebuild is working on.
    pub(super) claimed: usize,
    /// For each lane, whether it has a background thread.
    pub(super) running: [bool; 2],
    /// Whether a background thread is rewriting the file.
    pub(super) rewriting: bool,
}

impl Locks {
    fn new() -> Self {
        Self {
            process: process::id(),
            writer: Turns::default(),
            lanes: Default::default(),
        }
    }
}

impl<S: Searchable> State<S> {
    pub(super) fn new(
        snapshot: Arc<Snapshot<S>>,
        file: Option<Attachment>,
        maintenance: Maintenance,
    ) -> Self {
        Self {
            file,
            published: ArcSwap::new(snapshot),
            maintenance: AtomicU8::new(maintenance as u8),
            locks: ArcSwap::from_pointee(Locks::new()),
        }
    }

    pub(super) fn snapshot(&self) -> Arc<Snapshot<S>> {
        self.published.load_full()
    }

    /// Only during the writers' turn.
    pub(super) fn set_maintenance(&self, setting: Maintenance) {
        self.maintenance.store(setting as u8, Ordering::Relaxed);
    }

    pub(super) fn maintenance(&self) -> Maintenance {
        Maintenance::ALL[usize::from(self.maintenance.load(Ordering::Relaxed))]
    }

    pub(super) fn durable(&self) -> Option<&Durable> {
        self.file.as_ref()?.durable.as_deref()
    }

    /// This process's locks.
    pub(super) fn locks(&self) -> Arc<Locks> {
        let locks = self.locks.load_full();
        if locks.process == process::id() {
            return locks;
        }
        self.locks.compare_and_swap(&locks, Arc::new(Locks::new()));
        // The parent's may have been copied half changed, so they are never dropped.
        mem::forget(locks);
        self.locks.load_full()
    }

    /// Only during the writers' turn.
    pub(super) fn draft(&self) -> Snapshot<S> {
        Snapshot::clone(&self.published.load())
    }

    /// Only during the writers' turn.
    pub(super) fn publish(&self, draft: Snapshot<S>) {
        self.published.store(Arc::new(draft));
    }
}

/// Waits a moment for the searches that still hold something, as `held` says.
pub(super) fn await_searches(held: impl Fn() -> bool) {
    const PATIENCE: Duration = Duration::from_millis(100);
    let began = Instant::now();
    while held() && began.elapsed() < PATIENCE {
        thread::sleep(Duration::from_millis(1));
    }
}
