//! The blocks `W_BA |x⟩`, `W_B` and `⟨y| W_AB` of the rate matrix, as operators.

use super::chain::{Chain, Hop};
use super::exponential::Entry;
use super::resolvent::Resolvent;
use super::{Vector, zeros};
use crate::math::Wide;

/// What each jump's rate is multiplied by: a power of its weight, or 1.
pub type Factor<'a, const N: usize> = &'a dyn Fn(usize) -> Wide<N>;

pub fn plain<const N: usize>(_jump: usize) -> Wide<N> {
    1.0.into()
}

pub struct Blocks<const N: usize> {
    pub chain: Chain,
    /// By jump.
    pub rates: Vec<Wide<N>>,
    /// `|x⟩`
    pub start: Vector<N>,
}

impl<const N: usize> Blocks<N> {
    pub fn size(&self) -> usize {
        self.chain.places.len()
    }

    /// With the weight of the start state.
    pub fn entry_rate(&self, hop: &Hop) -> Wide<N> {
        self.rates[hop.jump] * self.start[hop.from]
    }

    /// `W_BA |x⟩`
    pub fn enter(&self, factor: Factor<N>) -> Vector<N> {
        let mut entered = zeros(self.size());
        for hop in &self.chain.entries {
            entered[hop.to] += self.entry_rate(hop) * factor(hop.jump);
        }
        entered
    }

    /// `W_B v`
    pub fn hop(&self, factor: Factor<N>, v: &Vector<N>) -> Vector<N> {
        let mut moved = zeros(v.len());
        for hop in &self.chain.inner {
            moved[hop.to] += self.rates[hop.jump] * factor(hop.jump) * v[hop.from];
        }
        moved
    }

    /// `⟨y| W_AB v`
    pub fn leave(&self, factor: Factor<N>, v: &[Wide<N>]) -> Wide<N> {
        let mut left = Wide::ZERO;
        for hop in &self.chain.exits {
            left += self.rates[hop.jump] * factor(hop.jump) * v[hop.from];
        }
        left
    }

    /// A quantity of the model's states, at each place.
    pub fn at_places(&self, by_state: &Vector<N>) -> Vector<N> {
        let mut by_place = zeros(self.size());
        for (place, &(state, _)) in self.chain.places.iter().enumerate() {
            by_place[place] = by_state[state];
        }
        by_place
    }

    /// The reverse, with zero in the other states.
    pub fn at_states(&self, by_place: &Vector<N>) -> Vector<N> {
        let mut by_state = zeros(self.start.len());
        for (place, &(state, _)) in self.chain.places.iter().enumerate() {
            by_state[state] = by_place[place];
        }
        by_state
    }

    /// The rate of leaving B from each place.
    pub fn leaks(&self) -> Vec<Wide<N>> {
        let mut leaks = vec![Wide::ZERO; self.size()];
        for hops in [&self.chain.exits, &self.chain.losses] {
            for hop in hops {
                leaks[hop.from] += self.rates[hop.jump];
            }
        }
        leaks
    }

    /// `(−𝕎_B − θ)⁻¹`
    pub fn resolvent_with(&self, growth: Wide<N>) -> Resolvent<Wide<N>> {
        let leaks = self.leaks().into_iter().map(|leak| leak - growth).collect();
        Resolvent::new(&self.chain, &|jump| self.rates[jump], leaks, Wide::ZERO)
    }

    /// `𝕎_B`
    pub fn generator(&self) -> Vec<Entry<N>> {
        let mut entries = Vec::new();
        for &Hop { jump, from, to } in self.chain.moving() {
            entries.push(Entry { row: to, column: from, value: self.rates[jump] });
            entries.push(Entry { row: from, column: from, value: -self.rates[jump] });
        }
        for (place, leak) in self.leaks().into_iter().enumerate() {
            entries.push(Entry { row: place, column: place, value: -leak });
        }
        entries
    }
}
