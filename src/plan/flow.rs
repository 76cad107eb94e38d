//! Means, covariances and higher moments, in the one form that serves both excursions and the steady state.
//!
//! With `h` the amount of an observable still to come from each state, a jump changes the expected total by its
//! *surprise*, `weight + h(target) − h(source)`. Surprises are uncorrelated, so a variance is a sum of their squares
//! and needs no subtraction of a squared mean.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::resolvent::Resolvent;
use super::{Answer, Planner, gauge};
use crate::graph::Value;
use crate::math::{Field, binomial};
use crate::spec::statistic::Observable;

/// How often each jump happens and how long each state is held, in units of `total`.
pub struct Flow<'g> {
    pub resolvent: Rc<Resolvent<'g>>,
    /// The states where `h` is not zero by definition.
    pub inside: Vec<bool>,
    pub moves: Vec<Move<'g>>,
    pub time: Vec<Value<'g>>,
    /// All the time in a steady state; the number of excursions otherwise.
    pub total: Value<'g>,
    pub is_steady: bool,
    /// From each state, the probability of ending as asked, if that is not certain. The rates are conditioned on it.
    pub chance: Option<Vec<Value<'g>>>,
    pub amounts: RefCell<FxHashMap<Observable, Rc<Amounts<'g>>>>,
}

#[derive(Clone, Copy)]
pub struct Move<'g> {
    /// `None` for the beginning of a first passage.
    pub jump: Option<usize>,
    pub from: usize,
    pub to: usize,
    /// Zero for the jump that begins an excursion.
    pub rate: Value<'g>,
    pub flux: Value<'g>,
    pub is_entry: bool,
}

/// An observable, in units of `scale`. Observables that are multiples of each other then share all their work.
pub struct Amounts<'g> {
    pub scale: Value<'g>,
    pub per_move: Vec<Value<'g>>,
    pub per_time: Vec<Value<'g>>,
    pub is_finite: bool,
}

/// What a moment gains: per unit time in each state, and on average.
pub struct Gain<'g> {
    pub by_state: Vec<Value<'g>>,
    pub average: Value<'g>,
}

/// The weights whose moments give an observable's cumulants.
pub struct Expansion<'g> {
    pub per_move: Vec<Value<'g>>,
    /// The moments from each state that are known beforehand: order zero, and for surprises order one, which vanishes.
    pub known: Vec<Vec<Value<'g>>>,
}

impl<'g> Flow<'g> {
    /// Those in which time is spent.
    pub fn states(&self) -> impl Iterator<Item = usize> {
        (0..self.time.len()).filter(|&state| !self.time[state].is_nothing())
    }

    /// The state that a steady flow is measured from.
    pub fn root(&self) -> usize {
        self.states().find(|&state| !self.inside[state]).expect("the flow is a steady one")
    }

    pub fn still_to_come(&self, per_time: &[Value<'g>]) -> Vec<Value<'g>> {
        let Some(chance) = &self.chance else { return self.resolvent.still_to_come(per_time) };
        let weighted: Vec<_> = per_time.iter().zip(chance).map(|(&amount, &chance)| amount * chance).collect();
        let solved = self.resolvent.still_to_come(&weighted).into_iter().zip(chance);
        solved.map(|(amount, &chance)| if amount.is_nothing() { amount } else { amount / chance }).collect()
    }

    /// What is still to come of a gain. In the steady state that is the excess over its average.
    pub fn ahead(&self, gain: &Gain<'g>) -> Vec<Value<'g>> {
        let excess = |&amount: &Value<'g>| if self.is_steady { amount - gain.average } else { amount };
        self.still_to_come(&gain.by_state.iter().map(excess).collect::<Vec<_>>())
    }
}

impl<'g> Planner<'g> {
    pub(super) fn amounts(&self, flow: &Flow<'g>, observable: Observable) -> Rc<Amounts<'g>> {
        let new = || {
            let held = |state: usize| {
                if flow.time[state].is_nothing() { self.g.zero() } else { self.dwell(observable, state) }
            };
            let per_time: Vec<_> = (0..flow.time.len()).map(held).collect();
            let mut per_move: Vec<_> =
                flow.moves.iter().map(|step| self.weight_if_any(observable, step.jump)).collect();
            let is_finite = per_move.iter().all(|weight| weight.as_constant().is_none_or(f64::is_finite));
            let mut scale = self.g.one();
            if is_finite && self.regime.has_finite_weights {
                per_move = gauge::shifted(self, flow, observable, per_move);
                if per_time.iter().all(|amount| amount.is_nothing()) {
                    scale = gauge::take_common_factor(self.g, &mut per_move);
                }
            }
            Rc::new(Amounts { scale, per_move, per_time, is_finite })
        };
        flow.amounts.borrow_mut().entry(observable).or_insert_with(new).clone()
    }

    /// The gain of the moment of order `lower.len()`, given those of lower order from each state.
    pub(super) fn gain(
        &self,
        flow: &Flow<'g>,
        per_move: &[Value<'g>],
        per_time: &[Value<'g>],
        lower: &[Vec<Value<'g>>],
    ) -> Gain<'g> {
        let g = self.g;
        let order = lower.len();
        let across = |(step, weight): (&Move<'g>, &Value<'g>)| {
            g.dot((0..order).map(|k| (weight.powi(order - k) * g.constant(binomial(order, k)), lower[k][step.to])))
        };
        let gained: Vec<_> = flow.moves.iter().zip(per_move).map(across).collect();
        let jumping = flow.moves.iter().zip(&gained).map(|(step, &gained)| (step.from, step.rate, gained));
        let waiting = (0..per_time.len())
            .map(|state| (state, per_time[state] * g.constant(order as f64), lower[order - 1][state]));
        let by_state = self.by_state(per_time.len(), jumping.chain(waiting));
        let entering =
            flow.moves.iter().zip(gained).filter(|(step, _)| step.is_entry).map(|(step, gained)| (step.flux, gained));
        let average = g.dot(entering.chain(flow.time.iter().copied().zip(by_state.iter().copied()))) / flow.total;
        Gain { by_state, average }
    }

    /// The moments of order zero.
    pub(super) fn ones(&self) -> Vec<Value<'g>> {
        vec![self.g.one(); self.model.states.len()]
    }

    pub(super) fn first_gain(&self, flow: &Flow<'g>, amounts: &Amounts<'g>) -> Gain<'g> {
        self.gain(flow, &amounts.per_move, &amounts.per_time, &[self.ones()])
    }

    pub(super) fn mean(&self, flow: &Flow<'g>, observable: Observable) -> Value<'g> {
        let amounts = self.amounts(flow, observable);
        amounts.scale * self.first_gain(flow, &amounts).average
    }

    /// The observable's mean, if a weight may be infinite. It is then infinite or undefined just where one counts.
    pub(super) fn mean_if_risky(&self, flow: &Flow<'g>, observable: Observable) -> Option<Value<'g>> {
        let is_safe = self.regime.has_finite_weights && self.amounts(flow, observable).is_finite;
        (!is_safe).then(|| self.mean(flow, observable))
    }

    /// Fluctuations about an infinite mean are undefined.
    pub(super) fn fluctuation(&self, flow: &Flow<'g>, value: Value<'g>, observables: [Observable; 2]) -> Answer {
        let means = observables.into_iter().filter_map(|x| self.mean_if_risky(flow, x));
        Answer { if_infinite: self.undefined_unless_finite(means), ..value.into() }
    }

    /// By move. An infinite weight leaves no finite surprise.
    fn surprises(&self, flow: &Flow<'g>, amounts: &Amounts<'g>) -> Option<Vec<Value<'g>>> {
        let gain = amounts.is_finite.then(|| self.first_gain(flow, amounts))?;
        let ahead = flow.ahead(&gain);
        let before = |step: &Move| if step.is_entry { gain.average } else { ahead[step.from] };
        Some(
            flow.moves
                .iter()
                .zip(&amounts.per_move)
                .map(|(step, &weight)| weight + (ahead[step.to] - before(step)))
                .collect(),
        )
    }

    /// `None` if a weight is infinite.
    pub(super) fn expansion(&self, flow: &Flow<'g>, amounts: &Amounts<'g>) -> Option<Expansion<'g>> {
        if self.tuning.uses_raw_moments {
            let per_move = amounts.is_finite.then(|| amounts.per_move.clone())?;
            return Some(Expansion { per_move, known: vec![self.ones()] });
        }
        let zeros = vec![self.g.zero(); amounts.per_time.len()];
        Some(Expansion { per_move: self.surprises(flow, amounts)?, known: vec![self.ones(), zeros] })
    }

    /// In units of the two scales.
    fn raw_covariance(&self, flow: &Flow<'g>, x: &Amounts<'g>, y: &Amounts<'g>) -> Value<'g> {
        let g = self.g;
        let gain_of_x = self.first_gain(flow, x);
        let gain_of_y = self.first_gain(flow, y);
        let ahead_of_x = flow.ahead(&gain_of_x);
        let ahead_of_y = flow.ahead(&gain_of_y);
        let mut terms = Vec::new();
        for (index, step) in flow.moves.iter().enumerate() {
            let whole_of_y = y.per_move[index] + ahead_of_y[step.to];
            let product = g.dot([(x.per_move[index], whole_of_y), (y.per_move[index], ahead_of_x[step.to])]);
            terms.push((step.flux, product));
        }
        let drift = |gain: &Gain<'g>| if flow.is_steady { gain.average } else { g.zero() };
        for (state, &time) in flow.time.iter().enumerate() {
            terms.push((time * (x.per_time[state] - drift(&gain_of_x)), ahead_of_y[state]));
            terms.push((time * (y.per_time[state] - drift(&gain_of_y)), ahead_of_x[state]));
        }
        let moment = g.dot(terms) / flow.total;
        if flow.is_steady { moment } else { moment - gain_of_x.average * gain_of_y.average }
    }

    pub(super) fn covariance(&self, flow: &Flow<'g>, x: Observable, y: Observable) -> Value<'g> {
        let (x, y) = (self.amounts(flow, x), self.amounts(flow, y));
        if self.tuning.uses_raw_moments && x.is_finite && y.is_finite {
            return x.scale * y.scale * self.raw_covariance(flow, &x, &y);
        }
        let (Some(of_x), Some(of_y)) = (self.surprises(flow, &x), self.surprises(flow, &y)) else {
            return self.g.constant(f64::NAN);
        };
        x.scale * y.scale * self.per_unit(flow, of_x.into_iter().zip(of_y).map(|(a, b)| a * b))
    }

    /// The sum of an amount for each move, per unit time or per excursion.
    pub(super) fn per_unit(&self, flow: &Flow<'g>, amounts: impl Iterator<Item = Value<'g>>) -> Value<'g> {
        // A jump and its reverse often have the same amount, and then count as one term.
        let mut terms: Vec<(Value, Value)> = Vec::new();
        let mut places = FxHashMap::default();
        for (step, amount) in flow.moves.iter().zip(amounts) {
            match *places.entry(amount.id).or_insert(terms.len()) {
                place if place == terms.len() => terms.push((step.flux, amount)),
                place => terms[place].0 = terms[place].0 + step.flux,
            }
        }
        self.g.dot(terms) / flow.total
    }
}
