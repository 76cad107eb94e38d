//! The statistics of the whole process at a given time, or up to it.

use super::conditions::BEYOND_USE;
use super::regime::Extent;
use super::system::System;
use super::{Answer, Planned, Planner};
use crate::graph::{Id, Op, Value};
use crate::math::binomial;
use crate::model::members;
use crate::spec::statistic::{Observable, OverInterval, StateFormula};

/// The process on some states that it cannot leave.
struct Restricted<'g> {
    system: System<'g>,
    /// The model's state in each component, and the component of each of those.
    states: Vec<usize>,
    places: Vec<Option<usize>>,
}

impl<'g> Planner<'g> {
    /// Where a time is in this regime, which the plan then assumes.
    pub(super) fn extent_of_time(&self, time: Id) -> Extent {
        let extent = self.regime.time(time);
        match extent {
            Extent::Ordinary => {
                self.assume(Op::LessEq, Id::ZERO, time);
                self.assume(Op::LessEq, time, self.literal(BEYOND_USE));
            }
            Extent::Negative => {
                self.assume(Op::Less, time, Id::ZERO);
                self.assume(Op::LessEq, self.literal(-BEYOND_USE), time);
            }
            Extent::First => self.assume(Op::Equal, time, self.literal(f64::NEG_INFINITY)),
            Extent::Last => self.assume(Op::Equal, time, self.literal(f64::INFINITY)),
            Extent::Undefined => self.leave_to_wide_numbers(),
        }
        extent
    }

    /// The probability of each state at time zero.
    pub(super) fn initial_distribution(&self) -> Vec<Value<'g>> {
        let weights: Vec<_> = self.model.initial_weights.iter().map(|&weight| self.g.given(weight)).collect();
        let total = self.g.sum(weights.iter().copied());
        weights.into_iter().map(|weight| weight / total).collect()
    }

    /// The states that the process can be in from time zero on.
    pub(super) fn reached(&self) -> Vec<bool> {
        self.topology.reachable_from_any(self.model.starting_states())
    }

    /// The sum of a formula of the state, with a weight for each state.
    pub(super) fn average_of(&self, formula: StateFormula, weights: &[Value<'g>]) -> Value<'g> {
        self.g.dot(
            self.model.state_values[formula].iter().zip(weights).map(|(&value, &weight)| (weight, self.g.given(value))),
        )
    }

    /// `initial` is by state of the model.
    fn restricted(&self, among: &[bool], initial: &[Value<'g>]) -> Restricted<'g> {
        let states: Vec<usize> = members(among).collect();
        let mut places = vec![None; among.len()];
        for (place, &state) in states.iter().enumerate() {
            places[state] = Some(place);
        }
        let rates =
            self.jumps().filter_map(|(index, jump)| Some((places[jump.from]?, places[jump.to]?, self.rates[index])));
        let system = System::of_rates(self.g, rates, states.iter().map(|&state| initial[state]).collect());
        Restricted { system, states, places }
    }

    /// What a vector over the states has become after some time.
    fn evolved(&self, among: &[bool], initial: &[Value<'g>], time: Value<'g>) -> Vec<Value<'g>> {
        let Restricted { system, places, .. } = self.restricted(among, initial);
        let present = system.at(self.g, time);
        places.into_iter().map(|place| place.map_or(self.g.zero(), |place| present[place])).collect()
    }

    pub(super) fn transient(&self, formula: StateFormula, time: Id) -> Value<'g> {
        match self.extent_of_time(time) {
            Extent::Ordinary => {
                let present = self.evolved(&self.reached(), &self.initial_distribution(), self.g.given(time));
                self.average_of(formula, &present)
            }
            Extent::Last => self.average_of(formula, &self.fate().limit),
            Extent::Negative | Extent::First | Extent::Undefined => self.undefined(),
        }
    }

    pub(super) fn over_interval(&self, statistic: OverInterval, time: Id) -> Planned<Answer> {
        let length = self.g.given(time);
        Ok(match (statistic, self.extent_of_time(time)) {
            (OverInterval::SteadyCovariance(formulas), extent) => self.steady_covariance(formulas, length, extent)?,
            (OverInterval::Mean(x), Extent::Ordinary) => self.moments_until(x, 1, length)[0].into(),
            (OverInterval::Variance(x), Extent::Ordinary) => {
                let moments = self.moments_until(x, 2, length);
                (moments[1] - moments[0] * moments[0]).into()
            }
            (OverInterval::Mean(x), Extent::Last) => self.mean_for_ever(x),
            (OverInterval::Variance(x), Extent::Last) => self.variance_for_ever(x),
            (_, Extent::Negative | Extent::First | Extent::Undefined) => self.undefined().into(),
        })
    }

    /// From the first moment on. Layer `k` carries the mean of `Xᵏ` in each state, but of the last only the sum is needed.
    fn moments_until(&self, observable: Observable, order: usize, time: Value<'g>) -> Vec<Value<'g>> {
        let g = self.g;
        let Restricted { mut system, states, places } = self.restricted(&self.reached(), &self.initial_distribution());
        let size = states.len();
        let empty = System { initial: vec![g.zero(); size], ..system.clone() };
        // What layer `n` gains from the earlier ones, as `(component, place in the layer, rate)`.
        let gains = |n: usize| {
            let mut gains = Vec::new();
            for (index, jump) in self.jumps() {
                let Some((from, to)) = places[jump.from].zip(places[jump.to]) else { continue };
                for k in 0..n {
                    let power = self.weight(observable, index).powi(n - k);
                    gains.push((k * size + from, to, self.rates[index] * (power * g.constant(binomial(n, k)))));
                }
            }
            for (place, &state) in states.iter().enumerate() {
                gains.push(((n - 1) * size + place, place, self.dwell(observable, state) * g.constant(n as f64)));
            }
            gains
        };
        for n in 1..order {
            let first = system.append(empty.clone());
            system.couplings.extend(gains(n).into_iter().map(|(from, to, rate)| (from, first + to, rate)));
        }
        let last = system.gather(g, gains(order).into_iter().map(|(from, _, rate)| (from, rate)));
        let present = system.at(g, time);
        let lower = present[size..last].chunks(size).map(|layer| g.sum(layer.iter().copied()));
        lower.chain([present[last]]).collect()
    }

    /// Both formulas are taken from their means, so that no product of those is left to cancel.
    fn steady_covariance(&self, formulas: [StateFormula; 2], lag: Value<'g>, extent: Extent) -> Planned<Answer> {
        let g = self.g;
        let flow = self.steady()?;
        let [first, second] = formulas;
        let (earlier, later, lag) =
            if extent == Extent::Negative { (second, first, -lag) } else { (first, second, lag) };
        let mean = |formula| self.average_of(formula, &flow.time) / flow.total;
        let deviations = |formula: StateFormula| {
            let mean = mean(formula);
            self.model.state_values[formula].iter().map(move |&value| g.given(value) - mean)
        };
        let value = match extent {
            Extent::Ordinary | Extent::Negative => {
                let weighted =
                    deviations(earlier).zip(&flow.time).map(|(deviation, &time)| deviation * (time / flow.total));
                let present = self.evolved(&self.topology.closed_class()?, &weighted.collect::<Vec<_>>(), lag);
                g.dot(present.into_iter().zip(deviations(later)))
            }
            Extent::First | Extent::Last => g.zero(),
            Extent::Undefined => self.undefined(),
        };
        Ok(self.checked(Answer {
            if_infinite: self.undefined_unless_finite(formulas.into_iter().map(mean)),
            ..value.into()
        }))
    }
}
