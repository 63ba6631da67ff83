//! Shares tasks among threads, as the caller's [`Context`] allows, and stops them on request.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::context::StopCheck;
use super::pool::{self, Pool};
use super::{Context, Error, ErrorKind, Result, release_scratch};

/// How many threads a call may use here. Inside a task it is 1.
pub(crate) fn threads() -> usize {
    match Context::current(|context| context.threads) {
        None | Some(0) => pool::cores(),
        Some(1) => 1,
        Some(threads) => threads.min(pool::cores()),
    }
}

/// Fails if the caller wants to stop. Long loops call it every few milliseconds or oftener.
pub(crate) fn check() -> Result<()> {
    go_on_unless(Context::current(|context| context.stop.clone()))
}

/// As [`check`], just before a change takes effect.
pub(crate) fn last_check() -> Result<()> {
    let last = |context: &Context| {
        context
            .last_stop
            .as_ref()
            .or(context.stop.as_ref())
            .cloned()
    };
    go_on_unless(Context::current(last))
}

fn go_on_unless(stop: Option<StopCheck>) -> Result<()> {
    match stop {
        Some(stop) if stop() => Err(Error::new(ErrorKind::Interrupted, "interrupted")),
        _ => Ok(()),
    }
}

/// Whether the caller's change must not take effect without a [`last_check`] on this thread.
pub(crate) fn stops_to_the_end() -> bool {
    Context::current(|context| context.last_stop.is_some())
}

/// Runs `calls` to their end, whatever the caller's stop check says.
pub(crate) fn unstoppable<T>(calls: impl FnOnce() -> T) -> T {
    Context::new().stop_when(|| false).run(calls)
}

/// Runs `task` on every item, on the calling thread and on idle workers.
///
/// Items are handed out in order, and the error of the earliest one that fails is returned.
pub(crate) fn for_each<I>(items: I, task: impl Fn(I::Item) -> Result<()> + Sync) -> Result<()>
where
    I: IntoIterator<IntoIter: Send>,
{
    let mut items = items.into_iter();
    let helpers = threads()
        .min(items.size_hint().1.unwrap_or(usize::MAX))
        .saturating_sub(1);
    if helpers == 0 {
        return items.try_for_each(|item| check().and_then(|()| task(item)));
    }
    let queue = Mutex::new(items.enumerate());
    share(helpers, &|| {
        let (number, item) = queue
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .next()?;
        Some((number, check().and_then(|()| task(item))))
    })
}

/// Like [`for_each`], and returns the tasks' results in the order of the items.
pub(crate) fn map<I, T: Send>(
    items: I,
    task: impl Fn(I::Item) -> Result<T> + Sync,
) -> Result<Vec<T>>
where
    I: IntoIterator<IntoIter: Send>,
{
    let results = Mutex::new(Vec::new());
    for_each(items.into_iter().enumerate(), |(number, item)| {
        let result = task(item)?;
        results
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push((number, result));
        Ok(())
    })?;
    let mut results = results.into_inner().unwrap_or_else(PoisonError::into_inner);
    results.sort_unstable_by_key(|&(number, _)| number);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}

/// Calls `step` here and on up to `helpers` workers until it returns `None` or an error.
fn share(helpers: usize, step: &(dyn Fn() -> Option<(usize, Result<()>)> + Sync)) -> Result<()> {
    let failure = Mutex::new(None::<(usize, Error)>);
    let failed = AtomicBool::new(false);
    let interrupted = Arc::new(AtomicBool::new(false));
    let fail = |number: usize, error: Error| {
        failed.store(true, Ordering::Relaxed);
        interrupted.fetch_or(error.kind() == ErrorKind::Interrupted, Ordering::Relaxed);
        let mut first = failure.lock().unwrap_or_else(PoisonError::into_inner);
        if first
            .as_ref()
            .is_none_or(|&(earliest, _)| number < earliest)
        {
            *first = Some((number, error));
        }
    };
    let drain = || {
        while !failed.load(Ordering::Relaxed) {
            match step() {
                Some((number, Err(error))) => fail(number, error),
                Some(_) => {}
                None => break,
            }
        }
    };
    let alone = Context::new().threads(1);
    let Some(pool) = Pool::get() else {
        alone.run(drain);
        return first_error(failure);
    };
    let flag = interrupted.clone();
    let worker = Context {
        tier: Context::current(|context| context.tier),
        ..alone.clone()
    }
    .stop_when(move || flag.load(Ordering::Relaxed));
    pool.workers.in_place_scope(|scope| {
        let (working, all_done) = mpsc::channel::<()>();
        for claim in (0..helpers).map_while(|_| pool.claim()) {
            let working = working.clone();
            let worker = &worker;
            scope.spawn(move |_| {
                worker.run(drain);
                release_scratch();
                drop((claim, working));
            });
        }
        drop(working);
        alone.run(drain);
        // Only this thread may run the caller's check, so it goes on doing so while it waits.
        while all_done.recv_timeout(Duration::from_millis(10)) == Err(RecvTimeoutError::Timeout) {
            if !interrupted.load(Ordering::Relaxed) {
                check().unwrap_or_else(|error| fail(0, error));
            }
        }
    });
    first_error(failure)
}

fn first_error(failure: Mutex<Option<(usize, Error)>>) -> Result<()> {
    failure
        .into_inner()
        .unwrap_or_else(PoisonError::into_inner)
        .map_or(Ok(()), |(_, error)| Err(error))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::support::invalid;

    #[test]
    fn results_keep_their_order_and_the_earliest_error_wins() {
        assert_eq!(
            map(0..1000, |i| Ok(i * 2)).unwrap(),
            (0..1000).map(|i| i * 2).collect::<Vec<_>>()
        );
        let error = for_each(0..1000, |i| {
            if i >= 700 {
                Err(invalid!("{i}"))
            } else {
                Ok(())
            }
        });
        assert_eq!(error.unwrap_err().to_string(), "700");
    }

    #[test]
    fn one_thread_means_the_calling_thread() {
        let threads = Context::new()
            .threads(1)
            .run(|| map(0..100, |_| Ok(std::thread::current().id())));
        assert!(
            threads
                .unwrap()
                .iter()
                .all(|&id| id == std::thread::current().id())
        );
    }

    #[test]
    fn work_can_be_done_while_a_thread_ends() {
        struct Farewell(mpsc::Sender<Vec<u32>>);
        impl Drop for Farewell {
            fn drop(&mut self) {
                self.0
                    .send(Context::new().run(|| map(0..3, Ok)).unwrap())
                    .unwrap();
            }
        }
        thread_local!(static LAST: std::cell::Cell<Option<Farewell>> = const { std::cell::Cell::new(None) });
        let (sender, receiver) = mpsc::channel();
        std::thread::spawn(|| {
            // Set first, so destroyed after all that the work below sets up.
            LAST.set(Some(Farewell(sender)));
            map(0..3, Ok).unwrap()
        });
        assert_eq!(receiver.recv().unwrap(), [0, 1, 2]);
    }

    #[test]
    fn a_stop_reaches_tasks_that_would_never_end() {
        let start = std::time::Instant::now();
        let context = Context::new().stop_when(move || start.elapsed().as_millis() > 20);
        let result = context.run(|| for_each(0..4, |_| (0..).try_for_each(|_: u64| check())));
        assert_eq!(result.unwrap_err().kind(), ErrorKind::Interrupted);
    }
}
