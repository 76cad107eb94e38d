//! Linear systems `v' = v A`, of which every statistic at a given time is a sum.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::graph::{Builder, Op, Value};
use crate::math::Field;
use crate::math::propagation::Wiring;

#[derive(Clone)]
pub struct System<'g> {
    /// As a [`Wiring`] has them.
    pub layers: Vec<Range<usize>>,
    /// `(from, to, rate)`. Those at one place add up.
    pub couplings: Vec<(usize, usize, Value<'g>)>,
    pub decay: Vec<Value<'g>>,
    pub initial: Vec<Value<'g>>,
    pub oscillates: bool,
}

impl<'g> System<'g> {
    /// The jump process with these rates.
    pub fn of_rates(
        g: &'g Builder,
        rates: impl IntoIterator<Item = (usize, usize, Value<'g>)>,
        initial: Vec<Value<'g>>,
    ) -> Self {
        let couplings: Vec<_> = rates.into_iter().filter(|(from, to, _)| from != to).collect();
        let mut decay = vec![g.zero(); initial.len()];
        for &(from, _, rate) in &couplings {
            decay[from] = decay[from] + rate;
        }
        Self::of_one_layer(couplings, decay, initial)
    }

    pub fn of_one_layer(
        couplings: Vec<(usize, usize, Value<'g>)>,
        decay: Vec<Value<'g>>,
        initial: Vec<Value<'g>>,
    ) -> Self {
        Self { layers: Vec::from_iter(Some(0..decay.len())), couplings, decay, initial, oscillates: false }
    }

    /// The system that a `Propagator` node was made from.
    pub fn of_propagator(g: &'g Builder, propagator: Value<'g>) -> Self {
        let wiring = g.graph().wiring(propagator.id).clone();
        let operands = propagator.operands();
        let [couplings, decay, initial] = wiring.parts(&operands);
        let placed = wiring.couplings.iter().zip(couplings);
        Self {
            layers: wiring.layers.clone(),
            couplings: placed.map(|(&(from, to), &rate)| (from as usize, to as usize, rate)).collect(),
            decay: decay.to_vec(),
            initial: initial.to_vec(),
            oscillates: wiring.oscillates,
        }
    }

    pub fn size(&self) -> usize {
        self.decay.len()
    }

    /// Adds the layers of another system, which the present ones may then drive. Returns where it begins.
    pub fn append(&mut self, other: Self) -> usize {
        let first = self.size();
        self.layers.extend(other.layers.into_iter().map(|layer| first + layer.start..first + layer.end));
        self.couplings.extend(other.couplings.into_iter().map(|(from, to, rate)| (first + from, first + to, rate)));
        self.decay.extend(other.decay);
        self.initial.extend(other.initial);
        first
    }

    /// Adds a component that gathers each of these others at its rate, and returns it.
    pub fn gather(&mut self, g: &'g Builder, rates: impl IntoIterator<Item = (usize, Value<'g>)>) -> usize {
        let total = self.append(Self::of_rates(g, [], vec![g.zero()]));
        self.couplings.extend(rates.into_iter().map(|(from, rate)| (from, total, rate)));
        total
    }

    /// `vector A`
    pub fn change(&self, g: &'g Builder, vector: &[Value<'g>]) -> Vec<Value<'g>> {
        let mut terms: Vec<_> = vector.iter().zip(&self.decay).map(|(&value, &decay)| vec![(value, -decay)]).collect();
        for &(from, to, rate) in &self.couplings {
            terms[to].push((vector[from], rate));
        }
        terms.into_iter().map(|terms| g.dot(terms)).collect()
    }

    pub fn propagator(&self, g: &'g Builder) -> Value<'g> {
        let mut by_place = BTreeMap::new();
        for &(from, to, rate) in &self.couplings {
            let sum = by_place.entry((from as u32, to as u32)).or_insert(g.zero());
            *sum = *sum + rate;
        }
        by_place.retain(|_, rate| !rate.is_nothing());
        let couplings = by_place.keys().copied().collect();
        let wiring =
            g.edit().add_wiring(Wiring { layers: self.layers.clone(), couplings, oscillates: self.oscillates });
        g.node(Op::Propagator, by_place.values().chain(&self.decay).chain(&self.initial).copied(), wiring)
    }

    /// The components at a finite time, from zero on.
    pub fn at(&self, g: &'g Builder, time: Value<'g>) -> Vec<Value<'g>> {
        g.node(Op::Propagate, [self.propagator(g), time], 0).items(self.size())
    }

    /// For a jump process that ends in its last state, by how much more than `share` has ended, or how that changes.
    /// It is a difference of two numbers that are both small if the share is near either end.
    pub fn excess(g: &'g Builder, vector: &[Value<'g>], share: Value<'g>) -> Value<'g> {
        let (&done, left) = vector.split_last().expect("it has a last state");
        (g.one() - share) * done - share * g.sum(left.iter().copied())
    }
}
