//! Lets one thread at a time do what is rare and takes much memory, so that the peak does not grow with the threads.

use std::sync::{Mutex, MutexGuard, TryLockError};
use std::time::Duration;

use super::cancel::checkpoint;

/// Every thread may take this much at once.
const FEW_BYTES: usize = 32 << 20;
const PAUSE: Duration = Duration::from_millis(1);

static TURN: Mutex<()> = Mutex::new(());

/// Waits until this thread may take about so many bytes, which it may while it holds what is returned. It must not ask
/// again meanwhile.
pub fn turn(bytes: usize) -> Option<MutexGuard<'static, ()>> {
    if bytes <= FEW_BYTES {
        return None;
    }
    loop {
        match TURN.try_lock() {
            Ok(turn) => return Some(turn),
            // An earlier holder was cancelled.
            Err(TryLockError::Poisoned(poisoned)) => return Some(poisoned.into_inner()),
            Err(TryLockError::WouldBlock) => std::thread::sleep(PAUSE),
        }
        checkpoint();
    }
}
