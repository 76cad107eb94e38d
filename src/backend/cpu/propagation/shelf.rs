//! The ladders of recent systems, which all threads and all batches share, in whatever order their times come.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};

use super::numbers::Single;
use crate::math::propagation::Ladder;

pub type Shared = Arc<RwLock<Ladder<Single>>>;
/// A digest of a system's operands.
pub type Key = u128;

#[derive(Clone, Copy)]
pub struct Room {
    pub ladders: usize,
    pub bytes: usize,
}

pub struct Shelf {
    room: Room,
    contents: Mutex<Contents>,
}

#[derive(Default)]
struct Contents {
    /// Each with its bytes.
    ladders: BTreeMap<Key, (Shared, usize)>,
    bytes: usize,
    /// How many more systems were missing than were found.
    disappointments: isize,
}

impl Shelf {
    pub fn new(room: Room) -> Self {
        Self { room, contents: Mutex::default() }
    }

    /// Whether systems have come again often enough to go on looking for them.
    pub fn is_paying(&self) -> bool {
        self.lock().disappointments <= self.room.ladders as isize
    }

    pub fn find(&self, key: Key) -> Option<Shared> {
        let mut contents = self.lock();
        let found = contents.ladders.get(&key).map(|(ladder, _)| ladder.clone());
        contents.disappointments += if found.is_some() { -1 } else { 1 };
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
        contents.bytes = contents.bytes + bytes - std::mem::replace(known, bytes);
        while contents.ladders.len() > self.room.ladders || contents.bytes > self.room.bytes {
            let others = contents.ladders.range(key..).skip(1).chain(contents.ladders.range(..key));
            let Some((other, bytes)) = others.map(|(&other, &(_, bytes))| (other, bytes)).next() else { return };
            contents.ladders.remove(&other);
            contents.bytes -= bytes;
        }
    }

    fn lock(&self) -> MutexGuard<'_, Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
