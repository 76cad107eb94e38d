//! The blocks `W_BA |x⟩`, `W_B` and `⟨y| W_AB` of the rate matrix, as lists of jumps.

use nalgebra::DVector;

use super::resolvent::{Resolvent, reach};
use super::{Point, Vector};
use crate::math::{Field, Wide};
use crate::model::Passage;
use crate::support::cancel::checkpoint;
use crate::support::numbering::Numbering;

/// A state of the model, with whatever counts are being followed.
pub type Place = (usize, Vec<i64>);

#[derive(Clone)]
pub struct Hop<const N: usize> {
    pub jump: usize,
    pub from: usize,
    pub to: usize,
    pub rate: Wide<N>,
}

#[derive(Default)]
pub struct Chain<const N: usize> {
    /// In breadth-first order, which keeps the matrix banded.
    pub places: Vec<Place>,
    /// Their rates include the weight of the start state.
    pub entries: Vec<Hop<N>>,
    pub inner: Vec<Hop<N>>,
    /// Those that end as asked. `to` is an index into `outcomes`.
    pub exits: Vec<Hop<N>>,
    /// Those that leave by another way.
    pub losses: Vec<Hop<N>>,
    pub outcomes: Vec<Vec<i64>>,
}

impl<const N: usize> Point<'_, N> {
    /// `count(counts, jump)` gives the counts after a jump. `None` if there are more than `most` places.
    pub(super) fn chain(
        &self,
        passage: &Passage,
        start: &Vector<N>,
        mut count: impl FnMut(&[i64], usize) -> Vec<i64>,
        most: usize,
    ) -> Option<Chain<N>> {
        let (mut chain, mut places, mut outcomes) = (Chain::default(), Numbering::default(), Numbering::default());
        let mut leaving = vec![Vec::new(); start.len()];
        for (index, jump) in self.model.jumps.iter().enumerate().filter(|&(index, _)| !self.rates[index].is_nothing()) {
            leaving[jump.from].push(index);
            if passage.enters(jump) {
                let to = places.number((jump.to, count(&[], index)));
                chain.entries.push(Hop {
                    jump: index,
                    from: jump.from,
                    to,
                    rate: self.rates[index] * start[jump.from],
                });
            }
        }
        for from in 0..=most {
            checkpoint();
            let Some((state, counts)) = places.all.get(from).cloned() else {
                return Some(Chain { places: places.all, outcomes: outcomes.all, ..chain });
            };
            for &jump in &leaving[state] {
                let (target, hop) = (self.model.jumps[jump].to, |to| Hop { jump, from, to, rate: self.rates[jump] });
                if passage.inside[target] {
                    chain.inner.push(hop(places.number((target, count(&counts, jump)))));
                } else if passage.ends[target] {
                    chain.exits.push(hop(outcomes.number(count(&counts, jump))));
                } else {
                    chain.losses.push(hop(0));
                }
            }
        }
        None
    }

    pub(super) fn plain_chain(&self, passage: &Passage, start: &Vector<N>) -> Chain<N> {
        self.chain(passage, start, |_, _| Vec::new(), usize::MAX).unwrap_or_default()
    }
}

/// Each block takes a `factor` for the rate of each jump: a power of its weight, or 1.
impl<const N: usize> Chain<N> {
    /// `W_BA |x⟩`
    pub fn enter(&self, factor: impl Fn(usize) -> Wide<N>) -> Vector<N> {
        let mut entered = DVector::zeros(self.places.len());
        self.entries.iter().for_each(|hop| entered[hop.to] += hop.rate * factor(hop.jump));
        entered
    }

    /// `W_B v`
    pub fn hop(&self, factor: impl Fn(usize) -> Wide<N>, v: &Vector<N>) -> Vector<N> {
        let mut moved = DVector::zeros(v.len());
        self.inner.iter().for_each(|hop| moved[hop.to] += hop.rate * factor(hop.jump) * v[hop.from]);
        moved
    }

    /// `⟨y| W_AB v`
    pub fn leave(&self, factor: impl Fn(usize) -> Wide<N>, v: &Vector<N>) -> Wide<N> {
        self.exits.iter().map(|hop| hop.rate * factor(hop.jump) * v[hop.from]).sum()
    }

    /// Renumbers the places by whichever count narrows the band most, if any does.
    pub fn sort_by_count(&mut self) {
        let numbering = |index: Option<usize>| {
            let (mut order, mut numbers): (Vec<usize>, _) =
                ((0..self.places.len()).collect(), vec![0; self.places.len()]);
            // Counts come as ranges. One that is open at both ends goes in the middle.
            let nearer_end = |range: &[i64]| {
                if range[0] == -range[1] { 0 } else { std::cmp::min_by_key(range[0], range[1], |end| end.abs()) }
            };
            order.sort_by_key(|&place| index.map(|index| nearer_end(&self.places[place].1[index..index + 2])));
            order.iter().enumerate().for_each(|(number, &place)| numbers[place] = number);
            (reach(self.inner.iter().map(|hop| (numbers[hop.to], numbers[hop.from]))), order, numbers)
        };
        let candidates = (0..self.places[0].1.len()).step_by(2).map(Some).chain([None]).map(numbering);
        if let Some((_, order, numbers)) = candidates.min_by_key(|(reach, ..)| *reach) {
            self.places = order.into_iter().map(|place| self.places[place].clone()).collect();
            self.entries.iter_mut().chain(&mut self.inner).for_each(|hop| hop.to = numbers[hop.to]);
            self.inner
                .iter_mut()
                .chain(&mut self.exits)
                .chain(&mut self.losses)
                .for_each(|hop| hop.from = numbers[hop.from]);
        }
    }

    /// A quantity of the model's states, at each place.
    pub fn at_places(&self, by_state: &Vector<N>) -> Vector<N> {
        DVector::from_iterator(self.places.len(), self.places.iter().map(|&(state, _)| by_state[state]))
    }

    /// The rate of leaving B from each place.
    pub fn leaks(&self) -> Vec<Wide<N>> {
        let mut leaks = vec![Wide::ZERO; self.places.len()];
        self.exits.iter().chain(&self.losses).for_each(|hop| leaks[hop.from] += hop.rate);
        leaks
    }

    pub fn resolvent(&self) -> Resolvent<Wide<N>> {
        let moving = self.inner.iter().filter(|hop| hop.from != hop.to);
        Resolvent::new(&moving.map(|hop| (hop.to, hop.from, hop.rate)).collect::<Vec<_>>(), self.leaks(), Wide::ZERO)
    }

    /// `𝕎_B`, as `(to, from, entry)`.
    pub fn generator(&self) -> Vec<(usize, usize, Wide<N>)> {
        let moving = self.inner.iter().filter(|hop| hop.from != hop.to);
        let leaking = self.leaks().into_iter().enumerate().map(|(place, leak)| (place, place, -leak));
        moving.flat_map(|hop| [(hop.to, hop.from, hop.rate), (hop.from, hop.from, -hop.rate)]).chain(leaking).collect()
    }
}

pub fn plain<const N: usize>(_jump: usize) -> Wide<N> {
    1.0.into()
}
