//! A lock that is granted in the order of asking, and whose wait the caller can stop.
//!
//! A plain mutex would not do. Ctrl-C could not end a wait for it, a writer in a tight loop could
//! starve the others, and a signal handler that used the object would wait for itself.

use std::collections::VecDeque;
use std::ops::{Deref, DerefMut};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::thread::{self, ThreadId};
use std::time::Duration;

use super::{Error, ErrorKind, Result, work};

/// How often a waiting thread asks whether to stop.
const LOOK_EVERY: Duration = Duration::from_millis(20);

/// A value that threads take turns to hold.
#[derive(Default)]
pub(crate) struct Turns<T> {
    state: Mutex<State<T>>,
    passed: Condvar,
}

#[derive(Default)]
struct State<T> {
    /// The holder has the real value, and leaves a default here.
    value: T,
    /// The holder, and then those that wait.
    queue: VecDeque<ThreadId>,
}

/// This thread's turn, which passes on when it is dropped.
pub(crate) struct Turn<'a, T: Default> {
    turns: &'a Turns<T>,
    value: T,
}

impl<T: Default> Turns<T> {
    fn state(&self) -> MutexGuard<'_, State<T>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fails if a call that this thread has interrupted holds the turn, or waits for it.
    pub(crate) fn ensure_not_nested(&self) -> Result<()> {
        not_nested(&self.state().queue, thread::current().id())
    }

    /// Whether some thread holds the turn just now.
    pub(crate) fn is_taken(&self) -> bool {
        !self.state().queue.is_empty()
    }

    /// Waits for this thread's turn.
    pub(crate) fn take(&self) -> Result<Turn<'_, T>> {
        let turn = self.take_unless(|| false)?;
        Ok(turn.expect("the wait is never needless"))
    }

    /// As [`Self::take`], but gives up once an earlier holder has made the turn `needless`.
    pub(crate) fn take_unless(&self, needless: impl Fn() -> bool) -> Result<Option<Turn<'_, T>>> {
        let me = thread::current().id();
        let mut state = self.state();
        not_nested(&state.queue, me)?;
        state.queue.push_back(me);
        while state.queue.front() != Some(&me) {
            if needless() {
                self.leave(&mut state, me);
                return Ok(None);
            }
            drop(self.passed.wait_timeout(state, LOOK_EVERY));
            // The check may run the caller's code, so nothing is locked meanwhile.
            let go_on = work::check();
            state = self.state();
            if let Err(error) = go_on {
                self.leave(&mut state, me);
                return Err(error);
            }
        }
        Ok(Some(Turn {
            turns: self,
            value: std::mem::take(&mut state.value),
        }))
    }

    fn leave(&self, state: &mut State<T>, thread: ThreadId) {
        let was_first = state.queue.front() == Some(&thread);
        state.queue.retain(|&other| other != thread);
        if was_first && !state.queue.is_empty() {
            self.passed.notify_all();
        }
    }
}

fn not_nested(queue: &VecDeque<ThreadId>, me: ThreadId) -> Result<()> {
    if !queue.contains(&me) {
        return Ok(());
    }
    let message = "a signal handler or a stop check cannot change an index while the call that it interrupted does";
    Err(Error::new(ErrorKind::Nested, message))
}

impl<T: Default> Deref for Turn<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: Default> DerefMut for Turn<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.value
    }
}

impl<T: Default> Drop for Turn<'_, T> {
    fn drop(&mut self) {
        let mut state = self.turns.state();
        state.value = std::mem::take(&mut self.value);
        self.turns.leave(&mut state, thread::current().id());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::Context;

    #[test]
    fn a_wait_can_be_stopped_and_a_nested_one_is_refused() {
        let turns = Turns::<u32>::default();
        let mut held = turns.take().unwrap();
        *held = 7;
        assert_eq!(turns.take().err().unwrap().kind(), ErrorKind::Nested);
        thread::scope(|scope| {
            let stopped = scope.spawn(|| {
                Context::new()
                    .stop_when(|| true)
                    .run(|| turns.take().map(|turn| *turn))
            });
            assert_eq!(
                stopped.join().unwrap().unwrap_err().kind(),
                ErrorKind::Interrupted
            );
            let waiting = scope.spawn(|| *turns.take().unwrap());
            drop(held);
            assert_eq!(waiting.join().unwrap(), 7);
        });
    }
}
