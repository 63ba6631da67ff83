//! Lets Python threads share an object: reads run side by side, and a change waits its turn.
//!
//! An `RwLock` would not do. Ctrl-C could not end a wait for it, and a forked child would inherit
//! it locked by threads that no longer exist. So all calls stand in one queue, first come first
//! served, and a call starts once nothing ahead of it conflicts with it. `fork` queues too.

use std::cell::UnsafeCell;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};

use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::IntoPyDict;

use crate::call;

/// An engine object that Python threads share.
pub(crate) struct Shared<T>(UnsafeCell<T>);

// SAFETY: the value is reached only during a `Turn`, which excludes as a read-write lock does.
unsafe impl<T: Send + Sync> Sync for Shared<T> {}

impl<T: Send + Sync> Shared<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    /// Looks at the object with the GIL held. For what takes no time, such as its length.
    pub(crate) fn peek<R>(&self, py: Python<'_>, look: impl FnOnce(&T) -> R) -> PyResult<R> {
        let _turn = Turn::wait(py, Access::Read(self.0.get().addr()))?;
        // SAFETY: no change of this object runs during a turn to read it.
        Ok(look(unsafe { &*self.0.get() }))
    }

    /// Runs a call that changes nothing, as [`call::run`] does.
    pub(crate) fn read<R: Send>(
        &self,
        py: Python<'_>,
        threads: Option<usize>,
        work: impl FnOnce(&T) -> nearbit::Result<R> + Send,
    ) -> PyResult<R> {
        self.peek(py, |value| call::run(py, threads, || work(value)))?
    }

    /// Runs a call that changes the object, as [`call::run`] does.
    pub(crate) fn write<R: Send>(
        &self,
        py: Python<'_>,
        threads: Option<usize>,
        work: impl FnOnce(&mut T) -> nearbit::Result<R> + Send,
    ) -> PyResult<R> {
        let _turn = Turn::wait(py, Access::Change(self.0.get().addr()))?;
        // SAFETY: nothing else reaches this object during a turn to change it.
        let value = unsafe { &mut *self.0.get() };
        call::run(py, threads, || work(value))
    }
}

/// What a call does, and to the object at which address.
#[derive(Clone, Copy, PartialEq)]
enum Access {
    Read(usize),
    Change(usize),
    /// Waits for all other threads' calls, so that the child inherits nothing half done.
    Fork,
}

impl Access {
    fn conflicts_with(self, other: Self) -> bool {
        match (self, other) {
            (Self::Read(_), Self::Read(_)) => false,
            (Self::Read(a) | Self::Change(a), Self::Read(b) | Self::Change(b)) => a == b,
            _ => true,
        }
    }
}

struct Place {
    access: Access,
    thread: Thread,
    waiting: bool,
}

/// The calls that run or wait, oldest first. It is locked only with the GIL, so never across a fork.
fn queue(_: Python<'_>) -> MutexGuard<'static, Vec<Place>> {
    static QUEUE: Mutex<Vec<Place>> = Mutex::new(Vec::new());
    QUEUE.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Where this thread's innermost call stands. Calls nest when a signal handler makes one.
fn own_place(queue: &[Place]) -> Option<usize> {
    let me = thread::current().id();
    queue.iter().rposition(|place| place.thread.id() == me)
}

/// This thread's place in the queue, given up on drop.
struct Turn<'py>(Python<'py>);

impl<'py> Turn<'py> {
    fn wait(py: Python<'py>, access: Access) -> PyResult<Self> {
        queue(py).push(Place {
            access,
            thread: thread::current(),
            waiting: true,
        });
        let turn = Self(py);
        while !turn.try_start()? {
            py.detach(|| thread::park_timeout(call::SIGNAL_PERIOD));
            // Python ignores what a fork hook raises, so Ctrl-C is left for after the fork.
            if access != Access::Fork {
                py.check_signals()?;
            }
        }
        Ok(turn)
    }

    fn try_start(&self) -> PyResult<bool> {
        let mut queue = queue(self.0);
        let at = own_place(&queue).expect("a turn has a place");
        let (access, me) = (queue[at].access, queue[at].thread.id());
        let nested = queue[..at].iter().any(|place| place.thread.id() == me);
        let mut blocked = false;
        for (other_at, other) in queue.iter().enumerate() {
            if other_at == at || !other.access.conflicts_with(access) {
                continue;
            }
            if other.thread.id() != me {
                // A nested call passes those that wait, since they may be waiting for the outer one.
                blocked |= !other.waiting || (other_at < at && !nested);
            } else if !other.waiting && access != Access::Fork && other.access != Access::Fork {
                let message = "a signal handler cannot use an object while the call that it interrupted \
                               does, unless both only read it";
                return Err(PyRuntimeError::new_err(message));
            }
        }
        queue[at].waiting = blocked;
        Ok(!blocked)
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut queue = queue(self.0);
        if let Some(at) = own_place(&queue) {
            queue.remove(at);
        }
        queue
            .iter()
            .filter(|place| place.waiting)
            .for_each(|place| place.thread.unpark());
    }
}

#[pyfunction]
fn before_fork(py: Python<'_>) -> PyResult<()> {
    Turn::wait(py, Access::Fork).map(std::mem::forget)
}

#[pyfunction]
fn after_fork_in_parent(py: Python<'_>) {
    drop(Turn(py));
}

#[pyfunction]
fn after_fork_in_child(py: Python<'_>) {
    let me = thread::current().id();
    queue(py).retain(|place| place.thread.id() == me && place.access != Access::Fork);
}

/// Makes `os.fork` take its turn, where there is one.
pub(crate) fn watch_forks(py: Python<'_>) -> PyResult<()> {
    if let Some(register) = py.import("os")?.getattr_opt("register_at_fork")? {
        let hooks = [
            ("before", wrap_pyfunction!(before_fork, py)?),
            (
                "after_in_parent",
                wrap_pyfunction!(after_fork_in_parent, py)?,
            ),
            ("after_in_child", wrap_pyfunction!(after_fork_in_child, py)?),
        ];
        register.call((), Some(&hooks.into_py_dict(py)?))?;
    }
    Ok(())
}
