//! The law of an excursion's duration, and statistics given the duration.
//!
//! An excursion is followed as a jump process of its own, conditioned on its end, with one last state for having ended.
//! So the density, the distribution and the survival are three sums over one solution, and none is a difference.

use super::counts::Expanded;
use super::excursion::Excursion;
use super::flow::{Flow, Move};
use super::regime::Extent;
use super::system::System;
use super::{Answer, Planner};
use crate::graph::{Id, Op, Value};
use crate::model::members;
use crate::spec::statistic::{DURATION, Observable};

#[derive(Clone, Copy, PartialEq)]
pub enum Law {
    Density,
    Distribution,
    Survival,
}

struct UnderWay<'g> {
    system: System<'g>,
    /// The component of each of the model's states, which for those outside is the last.
    places: Vec<usize>,
    ended: usize,
}

impl<'g> Planner<'g> {
    fn under_way(&self, flow: &Flow<'g>) -> UnderWay<'g> {
        let ended = members(&flow.inside).count();
        let mut places = vec![ended; flow.inside.len()];
        for (place, state) in members(&flow.inside).enumerate() {
            places[state] = place;
        }
        let (entries, steps): (Vec<&Move>, Vec<&Move>) = flow.moves.iter().partition(|step| step.is_entry);
        let share = self.g.one() / flow.total;
        let initial = self.by_state(ended + 1, entries.iter().map(|entry| (places[entry.to], entry.flux, share)));
        let rates = steps.iter().map(|step| (places[step.from], places[step.to], step.rate));
        UnderWay { system: System::of_rates(self.g, rates, initial), places, ended }
    }

    pub(super) fn law_of_duration(&self, flow: &Flow<'g>, law: Law, time: Id) -> Answer {
        let g = self.g;
        let one_for = |certain: Law| Answer::from(if law == certain { g.one() } else { g.zero() });
        match self.extent_of_time(time) {
            Extent::Ordinary => {}
            Extent::Negative | Extent::First => return one_for(Law::Survival),
            Extent::Last => return one_for(Law::Distribution),
            Extent::Undefined => return self.undefined().into(),
        }
        let UnderWay { system, ended, .. } = self.under_way(flow);
        let present = system.at(g, g.given(time));
        let done = present[ended];
        let left = g.sum(present[..ended].iter().copied());
        match law {
            Law::Density => system.change(g, &present)[ended].into(),
            Law::Distribution => Answer { complement: Some(left.id), ..done.into() },
            Law::Survival => Answer { complement: Some(done.id), ..left.into() },
        }
    }

    pub(super) fn quantile(&self, flow: &Flow<'g>, share: Id) -> Value<'g> {
        let g = self.g;
        match self.extent_of_share(share) {
            Extent::Ordinary => {}
            Extent::First => return g.zero(),
            Extent::Last => return g.constant(f64::INFINITY),
            Extent::Negative | Extent::Undefined => return self.undefined(),
        }
        let UnderWay { system, ended, .. } = self.under_way(flow);
        let share = g.given(share);
        let found = g.node(Op::Quantile, [system.propagator(g), share, self.mean(flow, DURATION)], 0).items(1)[0];
        // One more step of Newton's, in which the checks see how well the time is determined.
        let present = system.at(g, found);
        found - System::excess(g, &present, share) / system.change(g, &present)[ended]
    }

    /// A second layer carries the amount gathered so far (Van Loan's block matrix).
    pub(super) fn mean_given_duration(
        &self,
        excursion: &Excursion<'g>,
        observable: Observable,
        time: Id,
        order: usize,
    ) -> Answer {
        let g = self.g;
        let flow = &excursion.flow;
        match self.extent_of_time(time) {
            Extent::Ordinary => {}
            Extent::Last => return self.mean_given_for_ever(excursion, observable, order).into(),
            Extent::Negative | Extent::First | Extent::Undefined => return self.undefined().into(),
        }
        let UnderWay { mut system, places, ended } = self.under_way(flow);
        let (entries, steps): (Vec<&Move>, Vec<&Move>) = flow.moves.iter().partition(|step| step.is_entry);
        let share = g.one() / flow.total;
        let entering =
            entries.iter().map(|step| (places[step.to], step.flux * share, self.weight_if_any(observable, step.jump)));
        let carrier = system.append(System { initial: self.by_state(ended + 1, entering), ..system.clone() });
        for step in steps {
            let gathered = step.rate * self.weight_if_any(observable, step.jump);
            system.couplings.push((places[step.from], carrier + places[step.to], gathered));
        }
        for state in members(&flow.inside) {
            system.couplings.push((places[state], carrier + places[state], self.dwell(observable, state)));
        }
        let change = system.change(g, &system.at(g, g.given(time)));
        self.given_duration((change[carrier + ended] / change[ended]).into(), change[ended])
    }

    /// The density of ending at this ordinary time with each outcome.
    pub(super) fn outcome_densities(&self, excursion: &Excursion<'g>, chain: &Expanded, time: Id) -> Vec<Value<'g>> {
        let g = self.g;
        let rates = chain.steps.iter().map(|step| (step.from, step.to, self.rates[step.jump]));
        let entries = self.entry_rates(excursion, chain).into_iter().map(|rate| rate / excursion.departures);
        let present = System::of_rates(g, rates, entries.chain([g.zero()]).collect()).at(g, g.given(time));
        let endings = chain.endings.iter().map(|ending| (ending.to, present[ending.from], self.rates[ending.jump]));
        self.by_state(chain.outcomes.len(), endings)
    }

    /// Given a duration that has no density, nothing is defined, not even an amount that is zero.
    pub(super) fn given_duration(&self, answer: Answer, density: Value<'g>) -> Answer {
        let if_infinite = self.undefined_unless_finite(std::iter::once(self.g.one() / density));
        Answer { if_infinite, density: Some(density.id), ..answer }
    }

    /// Where a share is in this regime, which the plan then assumes.
    fn extent_of_share(&self, share: Id) -> Extent {
        let extent = self.regime.share(share);
        match extent {
            Extent::Ordinary => {
                self.assume(Op::Less, Id::ZERO, share);
                self.assume(Op::Less, share, Id::ONE);
            }
            Extent::First => self.assume(Op::Equal, share, Id::ZERO),
            Extent::Last => self.assume(Op::Equal, share, Id::ONE),
            Extent::Negative | Extent::Undefined => self.leave_to_wide_numbers(),
        }
        extent
    }
}
