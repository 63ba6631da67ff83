//! Our own rayon pool. The global one hangs after `fork`; this one is rebuilt in the child.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock, RwLock};
use std::{mem, process, thread};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// One worker for each core but the caller's.
pub(super) struct Pool {
    pub(super) workers: ThreadPool,
    idle: AtomicUsize,
    process: u32,
}

/// A claim on one idle worker, given back on drop.
pub(super) struct Claim<'a>(&'a Pool);

pub(super) fn cores() -> usize {
    static CORES: OnceLock<usize> = OnceLock::new();
    *CORES.get_or_init(|| thread::available_parallelism().map_or(1, usize::from))
}

impl Pool {
    /// This process's pool, or `None` if the caller must work alone.
    ///
    /// It never waits for the lock: a fork may have copied it in the locked state.
    pub(super) fn get() -> Option<Arc<Pool>> {
        static POOL: RwLock<Option<Arc<Pool>>> = RwLock::new(None);
        let process = process::id();
        let ours = |pool: &Option<Arc<Pool>>| {
            pool.as_ref()
                .filter(|pool| pool.process == process)
                .cloned()
        };
        if let Some(pool) = ours(&*POOL.try_read().ok()?) {
            return Some(pool);
        }
        // Built under the lock, or each of the threads that start at once would leave a pool
        // behind.
        let mut slot = POOL.try_write().ok()?;
        if let Some(pool) = ours(&slot) {
            return Some(pool);
        }
        let count = cores().max(2) - 1;
        let builder = ThreadPoolBuilder::new()
            .num_threads(count)
            .thread_name(|i| format!("nearbit-{i}"));
        let pool = Arc::new(Pool {
            workers: builder.build().ok()?,
            idle: count.into(),
            process,
        });
        // The parent's pool is leaked: dropping it would signal threads that this process lacks.
        mem::forget(slot.replace(pool.clone()));
        Some(pool)
    }

    /// Claims an idle worker. Work is given only to those, so one call never queues behind another.
    pub(super) fn claim(&self) -> Option<Claim<'_>> {
        let taken = self
            .idle
            .fetch_update(Ordering::AcqRel, Ordering::Acquire, |idle| {
                idle.checked_sub(1)
            });
        taken.ok().map(|_| Claim(self))
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.0.idle.fetch_add(1, Ordering::AcqRel);
    }
}
