//! Probabilities of counts, from the chain whose states also record the counts so far.
//!
//! That chain needs no subtraction either, so tiny probabilities keep their digits.

use super::excursion::Excursion;
use super::regime::Extent;
use super::resolvent::Resolvent;
use super::units::INFINITE;
use super::window::{UNDECIDED, Window};
use super::{Answer, Excess, Obstacle, Planned, Planner, Truncation};
use crate::graph::{Id, Op, Value};
use crate::math::lu::Purpose;
use crate::spec::statistic::Comparison;
use crate::support::cancel::checkpoint;
use crate::support::numbering::Numbering;

const MOST_STATES: usize = 500_000;
/// With two unbounded counts the chain is a lattice, whose factors fill in.
const MOST_LATTICE_STATES: usize = 80_000;
/// Stands in for `Expanded::size` until that is known.
const OUTSIDE: usize = usize::MAX;

/// Its states are numbered from zero, and `size` stands for everything outside.
#[derive(Default)]
pub struct Expanded {
    pub size: usize,
    /// For each of the excursion's entries, the state that it leads to.
    pub entered: Vec<usize>,
    pub steps: Vec<Step>,
    /// The steps that end as asked. Each leads `to` an outcome.
    pub endings: Vec<Step>,
    /// The final counts.
    pub outcomes: Vec<Vec<i64>>,
}

/// A jump of the model, from a state of the chain.
pub struct Step {
    pub jump: usize,
    pub from: usize,
    pub to: usize,
}

impl<'g> Planner<'g> {
    /// `order` is that of the derivative that will be taken.
    pub(super) fn probability(
        &self,
        excursion: &Excursion<'g>,
        condition: &[Comparison],
        time: Option<Id>,
        order: usize,
    ) -> Planned<Answer> {
        let weights = condition.iter().flat_map(|it| self.weights_along(&excursion.passage, it.observable));
        let is_known = self.all_known(weights);
        let windows = self.windows(excursion, condition);
        let Some(time) = time else {
            let (outcomes, weights) = match self.outcomes_by_levels(excursion, &windows) {
                Some(by_levels) => by_levels,
                None => {
                    let chain = self.expand(excursion, &windows)?;
                    let weights = self.outcome_weights(excursion, &chain, self.g.zero());
                    (chain.outcomes, weights)
                }
            };
            return Ok(self.share_of_outcomes(&windows, &outcomes, &weights, excursion.flow.total, is_known));
        };
        match self.extent_of_time(time) {
            Extent::Ordinary => {}
            Extent::Last => return self.probability_for_ever(excursion, windows, is_known, order),
            Extent::Negative | Extent::First | Extent::Undefined => return Ok(self.undefined().into()),
        }
        let chain = self.expand(excursion, &windows)?;
        let densities = self.outcome_densities(excursion, &chain, time);
        let density = self.g.sum(densities.iter().copied());
        let share = self.share_of_outcomes(&windows, &chain.outcomes, &densities, density, is_known);
        Ok(self.given_duration(share, density))
    }

    /// The part of the `total` that the outcomes which meet the condition weigh. `is_known` is a formula to multiply it by.
    pub(super) fn share_of_outcomes(
        &self,
        windows: &[Window],
        outcomes: &[Vec<i64>],
        weights: &[Value<'g>],
        total: Value<'g>,
        is_known: Id,
    ) -> Answer {
        let weight_of = |is_undecided: bool| {
            let mut terms = Vec::new();
            let mut presence = Id::ZERO;
            for (counts, &weight) in outcomes.iter().zip(weights) {
                if counts.contains(&UNDECIDED) == is_undecided {
                    terms.push((weight, self.formula(Op::Mul, &[self.could_hold(windows, counts), is_known])));
                }
            }
            for &(_, holds) in &terms {
                presence = self.formula(Op::Max, &[presence, holds]);
            }
            let terms = terms.into_iter().map(|(weight, holds)| (weight, self.g.given(holds)));
            (self.g.dot(terms), presence)
        };
        let (amount, presence) = weight_of(false);
        let truncation = weight_of(true).0 / total;
        let is_exhaustive = windows.iter().all(|window| window.is_exhaustive);
        let truncation = (truncation != self.g.zero()).then_some(Truncation {
            bound: truncation.id,
            is_exhaustive,
            underlying: None,
        });
        Answer { presence: self.g.given(presence).id, truncation, ..(amount / total).into() }
    }

    /// A formula that says whether those of these counts that are decided meet the condition.
    fn could_hold(&self, windows: &[Window], counts: &[i64]) -> Id {
        let decided = windows.iter().zip(counts).filter(|&(_, &count)| count != UNDECIDED);
        self.all_of(
            decided.map(|(window, &count)| {
                self.holds(window, if count == INFINITE { f64::INFINITY } else { count as f64 })
            }),
        )
    }

    pub(super) fn expand(&self, excursion: &Excursion<'g>, windows: &[Window]) -> Planned<Expanded> {
        let passage = &excursion.passage;
        let is_lattice = windows.iter().filter(|window| window.is_two_way()).count() > 1;
        let limit = if is_lattice { MOST_LATTICE_STATES } else { MOST_STATES };
        let after = |counts: &[i64], jump: usize| -> Vec<i64> {
            windows.iter().zip(counts).map(|(window, &count)| window.after(count, jump)).collect()
        };
        let mut leaving = vec![Vec::new(); self.model.states.len()];
        for (index, jump) in self.jumps() {
            leaving[jump.from].push((index, jump.to));
        }

        let mut chain = Expanded::default();
        // Each a state of the model, with the counts so far.
        let mut states = Numbering::default();
        let mut outcomes = Numbering::default();
        let nothing_yet = vec![0; windows.len()];
        for entry in &excursion.entries {
            let counts = entry.jump.map_or_else(|| nothing_yet.clone(), |jump| after(&nothing_yet, jump));
            chain.entered.push(states.number((entry.to, counts)));
        }
        while let Some((state, counts)) = states.all.get(chain.size).cloned() {
            checkpoint();
            if states.all.len() > limit {
                return Err(Obstacle::Excess(Excess::Combinations(limit)));
            }
            let from = chain.size;
            for &(jump, target) in &leaving[state] {
                let to = if passage.inside[target] { states.number((target, after(&counts, jump))) } else { OUTSIDE };
                chain.steps.push(Step { jump, from, to });
                if passage.ends[target] {
                    chain.endings.push(Step { jump, from, to: outcomes.number(after(&counts, jump)) });
                }
            }
            chain.size += 1;
        }
        for step in chain.steps.iter_mut().filter(|step| step.to == OUTSIDE) {
            step.to = chain.size;
        }
        Ok(Expanded { outcomes: outcomes.all, ..chain })
    }

    /// The rate of excursions that begin in each state of the chain.
    pub(super) fn entry_rates(&self, excursion: &Excursion<'g>, chain: &Expanded) -> Vec<Value<'g>> {
        let entries = excursion.entries.iter().zip(&chain.entered);
        self.by_state(chain.size, entries.map(|(entry, &to)| (to, entry.weight, entry.rate)))
    }

    /// Each excursion counts `e^(growth T)` times.
    pub(super) fn outcome_weights(
        &self,
        excursion: &Excursion<'g>,
        chain: &Expanded,
        growth: Value<'g>,
    ) -> Vec<Value<'g>> {
        let inside: Vec<bool> = (0..=chain.size).map(|state| state < chain.size).collect();
        let rates: Vec<_> = chain.steps.iter().map(|step| (step.from, step.to, self.rates[step.jump])).collect();
        let leaks: Vec<_> = (0..chain.size).map(|state| (state, -growth)).collect();
        let purpose = match growth == self.g.zero() {
            // The chain has one more dimension than the model.
            true if self.model.fills_in() && self.tuning.iterates => Purpose::Iteration,
            true => Purpose::Solves,
            false => Purpose::Pivots,
        };
        let resolvent = Resolvent::for_purpose(self.g, &inside, &rates, &leaks, purpose, None);
        let time = resolvent.time_spent(&self.entry_rates(excursion, chain));
        let endings = chain.endings.iter().map(|ending| (ending.to, time[ending.from], self.rates[ending.jump]));
        self.by_state(chain.outcomes.len(), endings)
    }
}
