//! Makes threads take turns at what is rare and needs much memory, so that the peak does not grow with their number.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use super::cancel::checkpoint;

/// Every thread may take this much at once.
const FEW_BYTES: usize = 32 << 20;
const PAUSE: Duration = Duration::from_millis(1);

/// Bytes that threads borrow. One borrower alone may exceed them.
#[derive(Default)]
pub struct Spare {
    limit: AtomicUsize,
    lent: AtomicUsize,
}

pub struct Loan<'a> {
    spare: &'a Spare,
    bytes: usize,
}

impl Spare {
    pub fn set_limit(&self, bytes: usize) {
        self.limit.store(bytes, Ordering::Relaxed);
    }

    /// Waits until this thread may take about so many bytes, which it may while it holds what is returned. It must not
    /// ask again meanwhile. A few bytes need no loan.
    pub fn lend(&self, bytes: usize) -> Option<Loan<'_>> {
        if bytes <= FEW_BYTES {
            return None;
        }
        let limit = self.limit.load(Ordering::Relaxed);
        let with_this = |lent: usize| lent.checked_add(bytes).filter(|&total| lent == 0 || total <= limit);
        while self.lent.fetch_update(Ordering::Relaxed, Ordering::Relaxed, with_this).is_err() {
            std::thread::sleep(PAUSE);
            checkpoint();
        }
        Some(Loan { spare: self, bytes })
    }
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        self.spare.lent.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

/// For one thread of the process at a time, where the bytes are only a guess.
pub fn turn(bytes: usize) -> Option<Loan<'static>> {
    static NOTHING: Spare = Spare { limit: AtomicUsize::new(0), lent: AtomicUsize::new(0) };
    NOTHING.lend(bytes)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loans_keep_within_the_limit_unless_there_is_only_one() {
        let bytes = 2 * FEW_BYTES;
        for (limit, most_at_once) in [(0, 1), (3 * bytes, 3)] {
            let spare = Spare::default();
            spare.set_limit(limit);
            let held: Vec<_> = (0..most_at_once).map(|_| spare.lend(bytes)).collect();
            std::thread::scope(|scope| {
                let waiting = scope.spawn(|| spare.lend(bytes).is_some());
                std::thread::sleep(20 * PAUSE);
                assert!(!waiting.is_finished());
                assert!(spare.lend(FEW_BYTES).is_none());
                drop(held);
                assert!(waiting.join().unwrap());
            });
            assert_eq!(spare.lent.into_inner(), 0);
        }
    }
}
