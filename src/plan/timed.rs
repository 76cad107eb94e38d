//! Statistics at a given time, all of which are sums over the solution of a linear system `v' = v A`.

use super::counts::{Entry, Expanded, Step};
use super::excursion::Excursion;
use super::{Answer, Planned, Planner};
use crate::graph::{Builder, Id, Op, Value, Wiring};
use crate::math::Field;
use crate::spec::statistic::{Observable, StateFormula};

#[derive(Clone)]
pub struct System<'g> {
    /// `(from, to, rate)`
    pub couplings: Vec<(usize, usize, Value<'g>)>,
    pub decay: Vec<Value<'g>>,
    pub initial: Vec<Value<'g>>,
    /// `(component, result, weight)`
    pub readouts: Vec<(usize, usize, Value<'g>)>,
    pub oscillates: bool,
}

impl<'g> System<'g> {
    /// Weight that moves at these rates. Targets beyond the initial vector are outside.
    fn of_rates(
        g: &'g Builder,
        rates: impl Iterator<Item = (usize, usize, Value<'g>)>,
        initial: Vec<Value<'g>>,
    ) -> Self {
        let mut couplings = Vec::new();
        let mut decay = vec![g.zero(); initial.len()];
        for (from, to, rate) in rates.filter(|(from, to, _)| from != to) {
            decay[from] = decay[from] + rate;
            couplings.extend((to < initial.len()).then_some((from, to, rate)));
        }
        Self { couplings, decay, initial, readouts: Vec::new(), oscillates: false }
    }

    /// The system that a `Propagator` node was made from.
    pub fn of_propagator(g: &'g Builder, propagator: Value<'g>) -> Self {
        let wiring = g.graph().wiring(propagator.id).clone();
        let operands = propagator.operands();
        let [couplings, decay, initial, weights] = wiring.parts(&operands);
        let placed = |places: &[(u32, u32)], values: &[Value<'g>]| {
            places.iter().zip(values).map(|(&(a, b), &value)| (a as usize, b as usize, value)).collect()
        };
        Self {
            couplings: placed(&wiring.couplings, couplings),
            decay: decay.to_vec(),
            initial: initial.to_vec(),
            readouts: placed(&wiring.readouts, weights),
            oscillates: wiring.oscillates,
        }
    }

    /// The results at the time that a formula gives, which are not a number if that is negative.
    pub fn at(self, g: &'g Builder, results: usize, time: Id) -> Vec<Value<'g>> {
        self.propagated(g, results, g.given(time))
    }

    pub fn propagated(mut self, g: &'g Builder, results: usize, time: Value<'g>) -> Vec<Value<'g>> {
        self.couplings.retain(|(.., rate)| !rate.is_nothing());
        self.readouts.retain(|(.., weight)| !weight.is_nothing());
        let places = |terms: &[(usize, usize, Value)]| terms.iter().map(|&(a, b, _)| (a as u32, b as u32)).collect();
        let couplings = places(&self.couplings);
        let readouts = places(&self.readouts);
        let wiring = g.edit().add_wiring(Wiring {
            size: self.decay.len(),
            couplings,
            readouts,
            results,
            oscillates: self.oscillates,
        });
        let values = |terms: Vec<(usize, usize, Value<'g>)>| terms.into_iter().map(|(.., value)| value);
        let operands = values(self.couplings).chain(self.decay).chain(self.initial).chain(values(self.readouts));
        g.node(Op::Propagator, operands, wiring).with(Op::Propagate, time).items(results)
    }
}

impl<'g> Planner<'g> {
    pub(super) fn transient(&self, formula: StateFormula, time: Id) -> Value<'g> {
        let mut initial = vec![self.g.zero(); self.model.states.len()];
        initial[self.model.initial] = self.g.one();
        let mut system = System::of_rates(
            self.g,
            self.jumps().map(|(index, jump)| (jump.from, jump.to, self.rates[index])),
            initial,
        );
        system.readouts = self.model.state_values[formula]
            .iter()
            .enumerate()
            .map(|(state, &value)| (state, 0, self.g.given(value)))
            .collect();
        system.at(self.g, 1, time)[0]
    }

    /// Excursions under way, read off as the rate at which they end in each outcome.
    fn under_way(&self, excursion: &Excursion<'g>, chain: &Expanded) -> System<'g> {
        let rates = chain.steps.iter().map(|&Step { jump, from, to }| (from, to, self.rates[jump]));
        let readouts = chain.endings.iter().map(|&Step { jump, from, to }| (from, to, self.rates[jump])).collect();
        System { readouts, ..System::of_rates(self.g, rates, self.entry_rates(excursion, chain)) }
    }

    pub(super) fn outcome_densities(&self, excursion: &Excursion<'g>, chain: &Expanded, time: Id) -> Vec<Value<'g>> {
        self.under_way(excursion, chain).at(self.g, chain.outcomes.len(), time)
    }

    /// The one result of a system, per excursion, and zero before time zero.
    fn law_of_duration(&self, excursion: &Excursion<'g>, system: System<'g>, time: Id) -> Value<'g> {
        let has_begun = self.formula(Op::LessEq, &[Id::ZERO, time]);
        self.settled.borrow_mut().push(has_begun);
        let elapsed = self.formula(Op::If, &[has_begun, time, Id::ZERO]);
        self.g.given(has_begun) * system.at(self.g, 1, elapsed)[0] / excursion.flow.total
    }

    pub(super) fn density(&self, excursion: &Excursion<'g>, time: Id) -> Planned<Value<'g>> {
        let chain = self.expand(&excursion.passage, &[])?;
        Ok(self.law_of_duration(excursion, self.under_way(excursion, &chain), time))
    }

    /// What has ended collects in a state of its own, so that a small probability is not one minus a large one.
    pub(super) fn distribution(&self, excursion: &Excursion<'g>, time: Id) -> Planned<Value<'g>> {
        let chain = self.expand(&excursion.passage, &[])?;
        let mut system = self.under_way(excursion, &chain);
        let endings = std::mem::replace(&mut system.readouts, vec![(chain.size, 0, self.g.one())]);
        system.couplings.extend(endings.into_iter().map(|(from, _, rate)| (from, chain.size, rate)));
        system.decay.push(self.g.zero());
        system.initial.push(self.g.zero());
        Ok(self.law_of_duration(excursion, system, time))
    }

    /// Given a duration that has no density, nothing is defined, not even an amount that is zero.
    pub(super) fn conditional(&self, amount: Value<'g>, density: Value<'g>) -> Answer {
        let if_infinite = self.undefined_unless_finite(std::iter::once(self.g.one() / density));
        Answer { if_infinite, ..(amount / density).into() }
    }

    /// A second copy of the chain carries the amount gathered so far (Van Loan's block matrix).
    pub(super) fn mean_given_duration(
        &self,
        excursion: &Excursion<'g>,
        observable: Observable,
        time: Id,
    ) -> Planned<Answer> {
        let chain = self.expand(&excursion.passage, &[])?;
        let mut system = self.under_way(excursion, &chain);
        let copy = chain.size;
        let weighted = |jump: usize| self.rates[jump] * self.weight(observable, jump);
        let carried: Vec<_> = system.couplings.iter().map(|&(from, to, rate)| (copy + from, copy + to, rate)).collect();
        let jumping = chain
            .steps
            .iter()
            .filter(|step| step.to < copy)
            .map(|&Step { jump, from, to }| (from, copy + to, weighted(jump)));
        let waiting =
            chain.states.iter().enumerate().map(|(from, &state)| (from, copy + from, self.dwell(observable, state)));
        system.couplings.extend(carried.into_iter().chain(jumping).chain(waiting));
        system.decay.extend_from_within(..);
        let entering = chain
            .entries
            .iter()
            .map(|&Entry { jump, to }| (to, excursion.start[self.model.jumps[jump].from], weighted(jump)));
        system.initial.extend(self.by_state(copy, entering));
        for &Step { jump, from, .. } in &chain.endings {
            system.readouts.extend([(from, 1, weighted(jump)), (copy + from, 1, self.rates[jump])]);
        }
        let results = system.at(self.g, 2, time);
        Ok(self.conditional(results[1], results[0]))
    }
}
