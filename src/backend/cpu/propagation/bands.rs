//! The ladders of recent bands of small systems. Where time is an outer axis, each band comes again at the next time.

use std::sync::{Arc, PoisonError, RwLock};

use rustc_hash::FxHashMap;
use xxhash_rust::xxh3::xxh3_128_with_seed;

use super::numbers::Systems;
use super::shelf::Key;
use crate::math::propagation::{Ladder, Schedule};

/// For each thread. Beyond its caches, reading a ladder takes about as long as building it.
const MOST_BYTES: usize = 16 << 20;
/// A ladder gives way once it has been passed over so many times for each that is kept. Until then most of a cycle that
/// is too long still finds its own, and points that never repeat seldom touch cold memory.
const STALENESS: usize = 16;

#[derive(Default)]
pub struct Bands {
    kept: Vec<Kept>,
    places: FxHashMap<Key, usize>,
    /// For the bands that are not kept.
    spare: Option<RwLock<Ladder<Systems>>>,
    /// Of all that are kept but the newest, each at its first use.
    bytes: usize,
    lookups: usize,
}

struct Kept {
    key: Key,
    ladder: RwLock<Ladder<Systems>>,
    last_lookup: usize,
}

/// A digest of the operands that differ from point to point.
pub fn key<'a>(operands: impl Iterator<Item = &'a [f64]>) -> Key {
    operands.fold(0, |key, values| key ^ xxh3_128_with_seed(bytemuck::cast_slice(values), key as u64))
}

impl Bands {
    /// Also says whether it has this band's systems already. A band without a key will not come again.
    pub fn ladder(&mut self, key: Option<Key>, schedule: &Arc<Schedule>) -> (&mut RwLock<Ladder<Systems>>, bool) {
        let new = || RwLock::new(Ladder::new(schedule.clone()));
        self.lookups += 1;
        let known = key.and_then(|key| self.places.get(&key).copied());
        match known.or_else(|| self.make_room(key?, new)) {
            Some(place) => {
                self.kept[place].last_lookup = self.lookups;
                (&mut self.kept[place].ladder, known.is_some())
            }
            None => (self.spare.get_or_insert_with(new), false),
        }
    }

    fn make_room(&mut self, key: Key, new: impl Fn() -> RwLock<Ladder<Systems>>) -> Option<usize> {
        let count = self.kept.len();
        let place = if self.bytes < MOST_BYTES {
            let newest = self.kept.last_mut().map(|kept| kept.ladder.get_mut().unwrap_or_else(PoisonError::into_inner));
            self.bytes += newest.map_or(0, |ladder| ladder.bytes());
            self.kept.push(Kept { key, ladder: new(), last_lookup: 0 });
            count
        } else {
            let is_stale = |&place: &usize| self.lookups - self.kept[place].last_lookup > STALENESS * count;
            let place = Some(self.lookups % count).filter(is_stale)?;
            self.places.remove(&std::mem::replace(&mut self.kept[place].key, key));
            place
        };
        self.places.insert(key, place);
        Some(place)
    }
}
