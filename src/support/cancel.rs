//! Stopping work early.
//!
//! Long loops deep inside planning and arithmetic call [`checkpoint`], which unwinds to the nearest [`Cancel::watch`].
//! So they need neither a token nor an error path, and a cache never keeps a result that was cut short.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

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
