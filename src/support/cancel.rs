//! Following work, and stopping it early.
//!
//! Long loops deep inside planning and arithmetic call [`checkpoint`], which unwinds to the nearest [`Cancel::watch`].
//! So they need neither a token nor an error path, and a cache never keeps a result that was cut short.

use std::cell::Cell;
use std::fmt;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock, TryLockError};
use std::time::Duration;

use super::error::{Error, Result};

/// Stops work from another thread. Clones share one switch, which stays thrown.
///
/// The work then fails with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled), within a moment. In a program built
/// with `panic = "abort"` it stops only between batches of points.
#[derive(Clone, Default)]
pub struct Cancel {
    switch: Arc<AtomicBool>,
    observer: Option<Arc<Observer<Condition>>>,
}

type Condition = dyn Fn(Progress) -> bool + Send + Sync + RefUnwindSafe;

struct Observer<C: ?Sized> {
    done: AtomicU64,
    total: AtomicU64,
    should_stop: C,
}

/// How far work has come, in points or excursions. Both are zero until the first of those is under way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// Those that are finished.
    pub done: u64,
    /// Those that there are in all.
    pub total: u64,
}

/// What unwinds.
struct Cancelled;

thread_local!(static WATCHED: Cell<Option<Cancel>> = const { Cell::new(None) });

impl Cancel {
    /// One that also throws its own switch, as soon as `should_stop` says so.
    ///
    /// That is asked very often and on any thread, so it must be quick. The thread that started the work keeps asking
    /// while it waits for others, and so can look for signals or draw a progress bar.
    pub fn when(should_stop: impl Fn(Progress) -> bool + Send + Sync + RefUnwindSafe + 'static) -> Self {
        let observer = Observer { done: AtomicU64::new(0), total: AtomicU64::new(0), should_stop };
        Self { switch: Arc::default(), observer: Some(Arc::new(observer)) }
    }

    /// Stops whatever was given this, or a clone of it.
    pub fn cancel(&self) {
        self.switch.store(true, Ordering::Relaxed);
    }

    /// The switch itself, for a signal handler to throw.
    pub(crate) fn switch(&self) -> Arc<AtomicBool> {
        self.switch.clone()
    }

    pub(crate) fn report(&self, done: u64, total: u64) {
        if let Some(observer) = &self.observer {
            observer.done.store(done, Ordering::Relaxed);
            observer.total.store(total, Ordering::Relaxed);
        }
    }

    pub(crate) fn is_cancelled(&self) -> bool {
        if self.switch.load(Ordering::Relaxed) {
            return true;
        }
        let should_stop = self.observer.as_ref().is_some_and(|observer| {
            let total = observer.total.load(Ordering::Relaxed);
            let done = observer.done.load(Ordering::Relaxed).min(total);
            (observer.should_stop)(Progress { done, total })
        });
        if should_stop {
            self.cancel();
        }
        should_stop
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.is_cancelled() { Err(Error::cancelled()) } else { Ok(()) }
    }

    /// Does `work` on this thread, until it ends or is cancelled. This is for what takes no `Cancel` of its own, such
    /// as loading a sweep with a long points file.
    pub fn watch<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.check()?;
        let outer = WATCHED.replace(Some(self.clone()));
        let outcome = catch_unwind(AssertUnwindSafe(work));
        WATCHED.set(outer);
        match outcome {
            Ok(result) => result,
            Err(payload) if payload.is::<Cancelled>() => Err(Error::cancelled()),
            Err(panic) => resume_unwind(panic),
        }
    }
}

impl fmt::Debug for Cancel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cancel").field("switch", &self.switch).finish_non_exhaustive()
    }
}

/// Does not return if the work on this thread has been cancelled.
pub fn checkpoint() {
    // It is taken out meanwhile, since an observer may start watched work of its own.
    let watched = WATCHED.take();
    let is_cancelled = watched.as_ref().is_some_and(Cancel::is_cancelled);
    WATCHED.set(watched);
    if is_cancelled && cfg!(panic = "unwind") {
        resume_unwind(Box::new(Cancelled));
    }
}

/// A value that is made once. Unlike with a `OnceLock`, a thread that waits for another to make it can be cancelled.
pub struct Once<T> {
    value: OnceLock<T>,
    maker: Mutex<()>,
}

impl<T> Default for Once<T> {
    fn default() -> Self {
        Self { value: OnceLock::new(), maker: Mutex::new(()) }
    }
}

impl<T> Once<T> {
    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        const PAUSE: Duration = Duration::from_micros(100);
        loop {
            if let Some(value) = self.value.get() {
                return value;
            }
            // A poisoned lock is held all the same: it means only that an earlier maker was cancelled.
            match self.maker.try_lock() {
                Err(TryLockError::WouldBlock) => std::thread::sleep(PAUSE),
                _held => return self.value.get_or_init(make),
            }
            checkpoint();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_waiting_thread_can_be_cancelled_and_a_cancelled_maker_leaves_nothing() {
        let once = Once::<i32>::default();
        let maker = Cancel::default();
        let wait_then_give_up = || {
            let waiter = Cancel::default();
            let wait = || {
                waiter
                    .watch(|| {
                        waiter.cancel();
                        Ok(*once.get_or_init(|| 1))
                    })
                    .is_err()
            };
            assert!(std::thread::scope(|scope| scope.spawn(wait).join().unwrap()));
            maker.cancel();
            checkpoint();
            2
        };
        assert!(maker.watch(|| Ok(*once.get_or_init(wait_then_give_up))).is_err());
        assert_eq!(*once.get_or_init(|| 3), 3);
    }
}
