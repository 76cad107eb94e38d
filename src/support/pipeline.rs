//! Produces numbered pieces on many threads, and consumes them in order.
//!
//! There is no writing thread to compete for a core: whichever worker finds the next piece ready consumes it.

use std::collections::BTreeMap;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::cancel::Cancel;
use super::error::{Error, Result};

/// As much as the main thread usually has, since formulas are walked recursively.
const STACK_BYTES: usize = 8 << 20;
/// How long a worker waits for others before it asks again whether the work is cancelled.
const PATIENCE: Duration = Duration::from_millis(20);

struct Shared<P, C> {
    started: u64,
    consumed: u64,
    ready: BTreeMap<u64, P>,
    spare: Vec<P>,
    /// Absent while a worker is using it.
    consumer: Option<C>,
    failure: Option<Error>,
    is_stopped: bool,
}

struct Pipeline<'a, P, C> {
    cancel: &'a Cancel,
    shared: Mutex<Shared<P, C>>,
    progress: Condvar,
    count: u64,
    /// How far producing may run ahead of consuming, which bounds the memory.
    window: u64,
}

/// Pieces are reused, as is each worker's scratch `S`. The first error stops everything. One worker needs no thread.
pub fn ordered<P: Default + Send, S: Default>(
    count: u64,
    workers: usize,
    cancel: &Cancel,
    produce: impl Fn(u64, &mut S, &mut P) -> Result<()> + Sync,
    consume: impl FnMut(&P) -> Result<()> + Send,
) -> Result<()> {
    let workers = count.min(workers as u64).max(1);
    let produce = |index, scratch: &mut S, piece: &mut P| cancel.watch(|| produce(index, scratch, piece));
    let (ready, spare) = Default::default();
    let shared =
        Shared { started: 0, consumed: 0, ready, spare, consumer: Some(consume), failure: None, is_stopped: false };
    let pipeline =
        Pipeline { cancel, shared: Mutex::new(shared), progress: Condvar::new(), count, window: 2 * workers };
    std::thread::scope(|scope| {
        // If the system has no more threads to give, fewer do the work.
        for _ in 1..workers {
            let _ = std::thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, || pipeline.work(&produce));
        }
        pipeline.work(&produce);
        drop(pipeline.wait_until(|shared| shared.consumed == count));
    });
    pipeline.lock().failure.take().map_or(Ok(()), Err)
}

impl<P, C> Pipeline<'_, P, C> {
    fn lock(&self) -> MutexGuard<'_, Shared<P, C>> {
        self.shared.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Or until the pipeline is stopped.
    fn wait_until(&self, is_ready: impl Fn(&Shared<P, C>) -> bool) -> MutexGuard<'_, Shared<P, C>> {
        loop {
            let must_wait = |shared: &mut Shared<P, C>| !shared.is_stopped && !is_ready(shared);
            let waited = self.progress.wait_timeout_while(self.lock(), PATIENCE, must_wait);
            let (shared, outcome) = waited.unwrap_or_else(PoisonError::into_inner);
            if !outcome.timed_out() {
                return shared;
            }
            drop(shared);
            if let Err(cancelled) = self.cancel.check() {
                self.stop(Some(cancelled));
            }
        }
    }

    fn stop(&self, failure: Option<Error>) {
        let mut shared = self.lock();
        (shared.failure, shared.is_stopped) = (shared.failure.take().or(failure), true);
        self.progress.notify_all();
    }
}

impl<P: Default, C: FnMut(&P) -> Result<()>> Pipeline<'_, P, C> {
    fn work<S: Default>(&self, produce: &impl Fn(u64, &mut S, &mut P) -> Result<()>) {
        let _unblocker = StopOnPanic(self);
        let mut scratch = S::default();
        while let Some((index, mut piece)) = self.claim() {
            if let Err(failure) = produce(index, &mut scratch, &mut piece).and_then(|()| self.deliver(index, piece)) {
                self.stop(Some(failure));
            }
        }
    }

    fn claim(&self) -> Option<(u64, P)> {
        let mut shared = self.wait_until(|shared| shared.started < shared.consumed + self.window);
        (!shared.is_stopped && shared.started < self.count).then(|| {
            shared.started += 1;
            (shared.started - 1, shared.spare.pop().unwrap_or_default())
        })
    }

    fn deliver(&self, index: u64, piece: P) -> Result<()> {
        let mut shared = self.lock();
        shared.ready.insert(index, piece);
        let Some(mut consume) = shared.consumer.take() else { return Ok(()) };
        loop {
            let next = shared.consumed;
            let Some(piece) = shared.ready.remove(&next) else { break };
            drop(shared);
            consume(&piece)?;
            shared = self.lock();
            shared.consumed += 1;
            shared.spare.push(piece);
            self.progress.notify_all();
        }
        shared.consumer = Some(consume);
        Ok(())
    }
}

/// Without it, the others would wait for ever for the piece of a worker that has panicked.
struct StopOnPanic<'a, P, C>(&'a Pipeline<'a, P, C>);

impl<P, C> Drop for StopOnPanic<'_, P, C> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.0.stop(None);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Barrier;
    use std::sync::atomic::{AtomicBool, Ordering};

    use super::*;
    use crate::support::cancel::checkpoint;

    /// The other worker never ends by itself, and only the caller's thread can call it off.
    #[test]
    fn the_caller_keeps_asking_while_it_waits() {
        for pieces in [2, 100] {
            static IS_DONE: AtomicBool = AtomicBool::new(false);
            IS_DONE.store(false, Ordering::Relaxed);
            let caller = std::thread::current().id();
            let is_caller = move || std::thread::current().id() == caller;
            let asked = std::sync::atomic::AtomicU32::new(0);
            // Each piece asks once, and the caller is held up after a few.
            let should_stop =
                move |_| is_caller() && IS_DONE.load(Ordering::Relaxed) && asked.fetch_add(1, Ordering::Relaxed) > 8;
            let both_have_a_piece = Barrier::new(2);
            let produce = |_, has_met: &mut bool, (): &mut ()| {
                if !std::mem::replace(has_met, true) {
                    both_have_a_piece.wait();
                }
                while !is_caller() {
                    checkpoint();
                }
                IS_DONE.store(true, Ordering::Relaxed);
                Ok(())
            };
            assert!(ordered(pieces, 2, &Cancel::when(should_stop), produce, |()| Ok(())).is_err());
        }
    }
}
