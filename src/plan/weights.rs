//! What jumps and states add to an observable.

use super::Planner;
use crate::graph::{Id, Op, Value};
use crate::model::Passage;
use crate::spec::statistic::{ENTROPY, Observable};

impl<'g> Planner<'g> {
    /// What a jump that can happen adds to an observable.
    pub(super) fn weight(&self, observable: Observable, jump: usize) -> Value<'g> {
        if observable != ENTROPY {
            return self.finite(self.model.weights[observable].per_jump[jump]);
        }
        let forward = self.rates[jump];
        let backward = self.model.jumps[jump].reverse.map_or(self.g.zero(), |reverse| self.rates[reverse]);
        match forward.id.cmp(&backward.id) {
            _ if backward == self.g.zero() => self.g.constant(f64::INFINITY),
            std::cmp::Ordering::Equal => self.g.zero(),
            std::cmp::Ordering::Less => (forward / backward).apply(Op::Log),
            std::cmp::Ordering::Greater => -(backward / forward).apply(Op::Log),
        }
    }

    /// Whether a jump's reverse can happen too, and takes back what it adds.
    pub(super) fn is_current(&self, observable: Observable, jump: usize) -> bool {
        let reverse = self.model.jumps[jump].reverse.filter(|&reverse| self.regime.alive[reverse]);
        reverse.is_some_and(|reverse| self.weight(observable, reverse) == -self.weight(observable, jump))
    }

    /// The weight of a move, which has no jump if it begins a first passage.
    pub(super) fn weight_if_any(&self, observable: Observable, jump: Option<usize>) -> Value<'g> {
        jump.map_or(self.g.zero(), |jump| self.weight(observable, jump))
    }

    /// What a unit of time in a state adds to an observable.
    pub(super) fn dwell(&self, observable: Observable, state: usize) -> Value<'g> {
        self.model.weights[observable].per_time.get(state).map_or(self.g.zero(), |&formula| self.finite(formula))
    }

    /// The formulas of what the jumps of an excursion add to an observable. Entropy has none.
    pub(super) fn weights_along(&self, passage: &Passage, observable: Observable) -> Vec<Id> {
        let taken = self.jumps().filter(|(_, jump)| passage.takes(jump));
        taken.filter_map(|(index, _)| self.model.weights[observable].per_jump.get(index).copied()).collect()
    }

    /// A weight. It may cancel out of the graph, which is right only if it is finite.
    fn finite(&self, formula: Id) -> Value<'g> {
        if self.regime.has_finite_weights && self.model.graph.as_constant(formula).is_none() {
            self.assume_finite(formula);
        }
        self.g.given(formula)
    }
}
