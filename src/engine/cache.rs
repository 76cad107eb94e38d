//! Makes each value once, however many threads want it, and starts afresh when the values weigh too much.

use std::hash::Hash;
use std::sync::{Arc, Mutex, PoisonError};

use rustc_hash::FxHashMap;

use crate::support::cancel::Once;

/// In jumps or nodes, each of which stands for some hundreds of bytes.
const MOST_WEIGHT: usize = 1 << 20;
/// What even the smallest value takes, with its kernels.
const LEAST_WEIGHT: usize = 1000;
/// So many are kept although they weigh more, since one point can need several, up to a weight that is gigabytes.
const USUALLY_KEPT: usize = 4;
const UTMOST_WEIGHT: usize = 8 * MOST_WEIGHT;

pub struct Cache<K, V>(Mutex<Contents<K, V>>);

struct Contents<K, V> {
    cells: FxHashMap<K, Arc<Once<V>>>,
    weight: usize,
}

impl<K, V> Default for Cache<K, V> {
    fn default() -> Self {
        Self(Mutex::new(Contents { cells: FxHashMap::default(), weight: 0 }))
    }
}

impl<K: Eq + Hash, V: Clone> Cache<K, V> {
    pub fn get(&self, key: K, make: impl FnOnce() -> V, weight: impl Fn(&V) -> usize) -> V {
        let lock = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let cell = {
            let mut contents = lock();
            let most = if contents.cells.len() > USUALLY_KEPT { MOST_WEIGHT } else { UTMOST_WEIGHT };
            if contents.weight > most && !contents.cells.contains_key(&key) {
                *contents = Contents { cells: FxHashMap::default(), weight: 0 };
            }
            contents.cells.entry(key).or_default().clone()
        };
        let weighed = || {
            let value = make();
            lock().weight += LEAST_WEIGHT + weight(&value);
            value
        };
        cell.get_or_init(weighed).clone()
    }
}
