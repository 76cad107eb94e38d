//! Numbers states in the order that they are found, and keeps count of what they and their jumps take.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

use super::space::Space;
use crate::model::states::{Packing, States};
use crate::spec::rules::{MAX_STATES, Transition, too_many_states};
use crate::support::error::{Error, Result, grouped};

const MAX_JUMPS: usize = 10_000_000;
/// Of all states together. This binds only beyond 4,000 bits to a state.
const MOST_WORDS: usize = 64_000_000;

/// The new value at a place of a state.
pub type Change = (usize, f64);

pub struct Found<'a> {
    space: &'a Space<'a>,
    packing: &'a Packing,
    words: Vec<u64>,
    numbers: HashTable<u32>,
    jumps: usize,
}

impl<'a> Found<'a> {
    pub fn new(space: &'a Space, initial: &[f64]) -> Self {
        let packing = &space.packing;
        let mut words = vec![0; packing.words];
        for (place, &value) in initial.iter().enumerate() {
            packing.set(&mut words, place, value);
        }
        let mut numbers = HashTable::new();
        numbers.insert_unique(hash(&words), 0, |_| hash(&words));
        Self { space, packing, words, numbers, jumps: 0 }
    }

    pub fn len(&self) -> usize {
        self.numbers.len()
    }

    pub fn values(&self, state: usize, values: &mut Vec<f64>) {
        self.packing.unpack(&self.words[state * self.packing.words..], values);
    }

    /// That of a known state with some changes, which a transition makes or undoes.
    pub fn number(&mut self, known: usize, changes: &[Change], transition: &Transition) -> Result<usize> {
        let size = self.packing.words;
        let next = self.len();
        self.words.extend_from_within(known * size..(known + 1) * size);
        let (words, candidate) = self.words.split_at_mut(next * size);
        for &(place, value) in changes {
            self.packing.set(candidate, place, value);
        }
        let state = |number: &u32| &words[*number as usize * size..][..size];
        let entry = self.numbers.entry(hash(candidate), |it| state(it) == candidate, |it| hash(state(it)));
        let number = *entry.or_insert(next as u32).get() as usize;
        self.words.truncate(self.len() * size);
        if number == MAX_STATES {
            return Err(self.refusal(transition, too_many_states()));
        } else if self.words.len() > MOST_WORDS {
            let limit = grouped((MOST_WORDS / size) as u64);
            return Err(self.refusal(transition, format!("with so many variables, the limit is {limit} states")));
        }
        Ok(number)
    }

    pub fn count_jumps(&mut self, transition: &Transition) -> Result<()> {
        self.jumps += 1 + usize::from(transition.back.is_some());
        if self.jumps <= MAX_JUMPS { Ok(()) } else { Err(self.refusal(transition, too_many_jumps())) }
    }

    fn refusal(&self, transition: &Transition, cause: String) -> Error {
        let [states, jumps] = [self.len(), self.jumps].map(|count| grouped(count as u64));
        let digits: f64 = self.space.ranges.iter().map(|range| (range.width() + 1.0).log10()).sum();
        let allowed = match digits {
            ..15.0 => grouped(self.space.ranges.iter().map(|range| range.width() as u64 + 1).product()),
            _ => format!("about 10^{digits:.0}"),
        };
        let note = format!("it has at least {states} states and {jumps} jumps; its ranges allow {allowed} states");
        transition.span.error(cause).note(note)
    }

    pub fn into_states(self) -> States {
        States::Packed(self.packing.clone(), self.words)
    }
}

fn hash(state: &[u64]) -> u64 {
    FxBuildHasher.hash_one(state)
}

fn too_many_jumps() -> String {
    format!("the model has more jumps than the limit of {}", grouped(MAX_JUMPS as u64))
}
