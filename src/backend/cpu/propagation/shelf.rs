//! The ladders of recent systems, which all threads and all batches share, in whatever order their times come.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};

use super::numbers::Single;
use crate::math::propagation::Ladder;

pub type Shared = Arc<RwLock<Ladder<Single>>>;
/// A digest of a system's operands.
pub type Key = u128;

/// The ladders that a shelf holds for an axis of times.
const ROOM_FOR_AN_AXIS: usize = 4096;
/// The same for systems that come again only at the next step of the tape, or in the next batch.
const ROOM_FOR_A_FRAME: usize = 256;
/// For all the shelves of the process together, beside the newest ladder of each.
const MOST_BYTES: usize = 1 << 30;

static BYTES_ON_ALL_SHELVES: AtomicUsize = AtomicUsize::new(0);

pub struct Shelf {
    serves_an_axis: bool,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    /// Each with its bytes.
    ladders: BTreeMap<Key, (Shared, usize)>,
    /// How many more systems were missing than were found, within twice the room either way.
    disappointments: isize,
}

impl Shelf {
    pub fn new(serves_an_axis: bool) -> Self {
        Self { serves_an_axis, contents: Mutex::default() }
    }

    /// Whether systems have come again often enough to look for them. Each refusal brings the next try nearer.
    pub fn is_worth_a_look(&self) -> bool {
        let mut contents = self.lock();
        let is_paying = contents.is_paying();
        contents.disappointments -= isize::from(!is_paying);
        is_paying
    }

    pub fn find(&self, key: Key) -> Option<Shared> {
        const MOST: isize = 2 * ROOM_FOR_AN_AXIS as isize;
        let mut contents = self.lock();
        let found = contents.ladders.get(&key).map(|(ladder, _)| ladder.clone());
        contents.disappointments = (contents.disappointments + if found.is_some() { -1 } else { 1 }).clamp(-MOST, MOST);
        found
    }

    /// Returns the ladder that is to be used, which is another thread's if that was quicker.
    pub fn put(&self, key: Key, ladder: Shared) -> Shared {
        self.lock().ladders.entry(key).or_insert((ladder, 0)).0.clone()
    }

    /// Notes what a ladder has grown to, and makes room for it.
    ///
    /// Digests are as good as random, and so is what goes. That still keeps most of a cycle which is a little too long.
    pub fn weigh(&self, key: Key, bytes: usize) {
        let contents = &mut *self.lock();
        let Some((_, known)) = contents.ladders.get_mut(&key) else { return };
        BYTES_ON_ALL_SHELVES.fetch_add(bytes, Relaxed);
        BYTES_ON_ALL_SHELVES.fetch_sub(std::mem::replace(known, bytes), Relaxed);
        let room = if self.serves_an_axis && contents.is_paying() { ROOM_FOR_AN_AXIS } else { ROOM_FOR_A_FRAME };
        while contents.ladders.len() > room || BYTES_ON_ALL_SHELVES.load(Relaxed) > MOST_BYTES {
            let others = contents.ladders.range(key..).skip(1).chain(contents.ladders.range(..key));
            let Some((other, bytes)) = others.map(|(&other, &(_, bytes))| (other, bytes)).next() else { return };
            contents.ladders.remove(&other);
            BYTES_ON_ALL_SHELVES.fetch_sub(bytes, Relaxed);
        }
    }

    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Contents {
    fn is_paying(&self) -> bool {
        self.disappointments <= ROOM_FOR_AN_AXIS as isize
    }
}

impl Drop for Contents {
    fn drop(&mut self) {
        BYTES_ON_ALL_SHELVES.fetch_sub(self.ladders.values().map(|(_, bytes)| bytes).sum(), Relaxed);
    }
}
