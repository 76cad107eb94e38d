//! Stopping work early.
//!
//! Long loops deep inside planning and arithmetic call [`checkpoint`], which unwinds to the nearest [`Cancel::watch`].
//! So they need neither a token nor an error path, and a cache never keeps a result that was cut short.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, TryLockError};
use std::time::Duration;

use super::error::{Error, Result};

/// Stops work from another thread. Clones share one switch, which stays thrown.
///
/// The work then fails with [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled), within a moment. In a program built
/// with `panic = "abort"` it stops only between batches of points.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

/// What unwinds.
struct Cancelled;

thread_local!(static WATCHED: RefCell<Option<Cancel>> = const { RefCell::new(None) });

impl Cancel {
    /// Stops whatever was given this, or a clone of it.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// The switch itself, for a signal handler to throw.
    pub(crate) fn switch(&self) -> Arc<AtomicBool> {
        self.0.clone()
    }

    pub(crate) fn check(&self) -> Result<()> {
        if self.0.load(Ordering::Relaxed) { Err(Error::cancelled()) } else { Ok(()) }
    }

    /// Does `work` on this thread, until it ends or is cancelled.
    pub(crate) fn watch<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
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

/// Does not return if the work on this thread has been cancelled.
pub fn checkpoint() {
    let is_cancelled = WATCHED.with_borrow(|cancel| cancel.as_ref().is_some_and(|cancel| cancel.check().is_err()));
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
