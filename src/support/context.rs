//! How calls on this thread run: how many threads, on which tier, and when they stop.

use std::cell::RefCell;
use std::fmt;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use super::{Result, Tier};

pub(super) type StopCheck = Arc<dyn Fn() -> bool + Send + Sync>;

/// Settings for every nearbit call made inside [`Context::run`].
///
/// Without one, a call uses all cores and the fastest tier, and runs to its end.
///
/// ```
/// let tier = nearbit::Context::new().threads(1).tier("portable".parse()?).run(nearbit::simd)?;
/// assert_eq!(tier.name(), "portable");
/// # Ok::<(), nearbit::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Context {
    pub(super) threads: Option<usize>,
    pub(super) tier: Option<Tier>,
    pub(super) stop: Option<StopCheck>,
    /// Takes the place of `stop` just before a change takes effect.
    pub(super) last_stop: Option<StopCheck>,
}

thread_local! {
    /// It owns nothing outside [`Context::run`]. Having no destructor, it still serves the calls
    /// that are made as a thread ends: from `atexit`, or from the destructor of a static or
    /// thread-local object.
    static CURRENT: ManuallyDrop<RefCell<Context>> = const { ManuallyDrop::new(RefCell::new(Context::new())) };
}

impl Context {
    /// A context that changes nothing: what it leaves unset comes from the enclosing one.
    pub const fn new() -> Self {
        Self {
            threads: None,
            tier: None,
            stop: None,
            last_stop: None,
        }
    }

    /// Uses at most this many threads. With 1, the calling thread works alone; 0 means all cores.
    pub fn threads(mut self, threads: usize) -> Self {
        self.threads = Some(threads);
        self
    }

    /// Uses this SIMD tier, whatever `NEARBIT_SIMD` says.
    pub fn tier(mut self, tier: Tier) -> Self {
        self.tier = Some(tier);
        self
    }

    /// Ends a long call with [`ErrorKind::Interrupted`](crate::ErrorKind::Interrupted) once `check`
    /// returns true. It is called often, and only on the calling thread, so keep it cheap.
    pub fn stop_when(mut self, check: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        self.stop = Some(Arc::new(check));
        self
    }

    /// Calls `calls` on this thread with these settings in force.
    pub fn run<R>(&self, calls: impl FnOnce() -> R) -> R {
        struct Restore(Context);
        impl Drop for Restore {
            fn drop(&mut self) {
                CURRENT.with(|current| std::mem::swap(&mut *current.borrow_mut(), &mut self.0));
            }
        }
        let merged = Self::current(|outer| Self {
            threads: self.threads.or(outer.threads),
            tier: self.tier.or(outer.tier),
            ..if self.stop.is_some() { self } else { outer }.clone()
        });
        let _restore = Restore(CURRENT.with(|current| current.replace(merged)));
        calls()
    }

    pub(super) fn current<R>(read: impl FnOnce(&Context) -> R) -> R {
        CURRENT.with(|current| read(&current.borrow()))
    }
}

/// Gives a context that has a stop check another one, for the moment before a change takes effect.
///
/// It is for a caller who could not act on a stop that came later, as Python cannot. Its durable
/// changes therefore share no sync with those of other threads.
#[cfg(feature = "internals")]
pub fn with_last_check(
    context: Context,
    check: impl Fn() -> bool + Send + Sync + 'static,
) -> Context {
    Context {
        last_stop: Some(Arc::new(check)),
        ..context
    }
}

impl fmt::Debug for Context {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context")
            .field("threads", &self.threads)
            .field("tier", &self.tier)
            .finish_non_exhaustive()
    }
}

/// The SIMD tier that calls on this thread use.
///
/// # Errors
/// If `NEARBIT_SIMD` names a tier that this CPU lacks. Every call that computes fails likewise.
pub fn simd() -> Result<Tier> {
    Context::current(|context| context.tier).map_or_else(Tier::of_process, Ok)
}

/// The tier for an estimate, or for work that is the same on all, which must not fail because
/// `NEARBIT_SIMD` is wrong.
pub(crate) fn any_tier() -> Tier {
    simd().unwrap_or_else(|_| Tier::available()[0])
}
