//! Probabilities of counts, from the chain whose states also record the counts so far.
//!
//! That chain needs no subtraction either, so tiny probabilities keep their digits.

use super::excursion::Excursion;
use super::resolvent::Resolvent;
use super::window::{UNDECIDED, Window};
use super::{Answer, Obstacle, Planned, Planner, Truncation};
use crate::graph::{Id, Op, Value};
use crate::model::Passage;
use crate::spec::formula::Operator;
use crate::spec::statistic::{Comparison, Observable};
use crate::support::cancel::checkpoint;
use crate::support::numbering::Numbering;

const MOST_STATES: usize = 500_000;
/// With two unbounded counts the chain is a lattice, whose factors fill in.
const MOST_LATTICE_STATES: usize = 80_000;

/// Its states are numbered from zero, and `size` stands for everything outside.
#[derive(Default)]
pub struct Expanded {
    pub size: usize,
    /// The model's state in each.
    pub states: Vec<usize>,
    /// `(jump, to)`
    pub entries: Vec<(usize, usize)>,
    /// `(jump, from, to)`
    pub steps: Vec<(usize, usize, usize)>,
    /// `(jump, from, outcome)`, for the steps that end as asked.
    pub endings: Vec<(usize, usize, usize)>,
    /// The final counts.
    pub outcomes: Vec<Vec<i64>>,
}

impl<'g> Planner<'g> {
    pub(super) fn probability(
        &self,
        excursion: &Excursion<'g>,
        condition: &[Comparison],
        time: Option<Id>,
    ) -> Planned<Answer> {
        let mut observables: Vec<Observable> = condition.iter().map(|comparison| comparison.observable).collect();
        observables.sort_unstable();
        observables.dedup();
        let windows: Vec<Window> = observables.iter().map(|&x| self.window(&excursion.passage, x, condition)).collect();
        let chain = self.expand(&excursion.passage, &windows)?;
        let weights = match time {
            Some(time) => self.outcome_densities(excursion, &chain, time),
            None => self.outcome_weights(excursion, &chain),
        };
        let total = if time.is_some() { self.g.sum(weights.iter().copied()) } else { excursion.flow.total };
        let share = |is_undecided: bool| {
            let outcomes =
                chain.outcomes.iter().zip(&weights).filter(|(counts, _)| counts.contains(&UNDECIDED) == is_undecided);
            let terms: Vec<_> =
                outcomes.map(|(counts, &weight)| (weight, self.could_hold(condition, &observables, counts))).collect();
            let presence = terms.iter().fold(Id::ZERO, |any, &(_, holds)| self.formula(Op::Max, &[any, holds]));
            (self.g.dot(terms.into_iter().map(|(weight, holds)| (weight, self.g.given(holds)))) / total, presence)
        };
        let (value, presence) = share(false);
        let (truncation, _) = share(true);
        let is_exhaustive = windows.iter().all(|window| window.is_exhaustive);
        let truncation = (truncation != self.g.zero()).then_some(Truncation { bound: truncation.id, is_exhaustive });
        Ok(Answer { presence: self.g.given(presence).id, truncation, ..value.into() })
    }

    /// A formula that says whether those of these counts that are decided meet the condition.
    fn could_hold(&self, condition: &[Comparison], observables: &[Observable], counts: &[i64]) -> Id {
        let count = |comparison: &&Comparison| counts[observables.partition_point(|&x| x < comparison.observable)];
        condition.iter().filter(|comparison| count(comparison) != UNDECIDED).fold(Id::ONE, |so_far, comparison| {
            let count = self.g.edit().constant(count(&comparison) as f64);
            let (op, operands) = Operator::Compare(comparison.relation).applied(count, comparison.threshold);
            self.formula(Op::Mul, &[so_far, self.formula(op, &operands)])
        })
    }

    /// With no windows, this is just the part of B that matters, renumbered.
    pub(super) fn expand(&self, passage: &Passage, windows: &[Window]) -> Planned<Expanded> {
        let is_lattice = windows.iter().filter(|window| window.is_two_way()).count() > 1;
        let limit = if is_lattice { MOST_LATTICE_STATES } else { MOST_STATES };
        let weights: Vec<&[i64]> = windows.iter().map(|window| self.regime.counts(window.observable)).collect();
        let after = |counts: &[i64], jump: usize| -> Vec<i64> {
            windows
                .iter()
                .zip(&weights)
                .zip(counts)
                .map(|((window, weights), &count)| window.after(count, weights[jump]))
                .collect()
        };
        let mut leaving = vec![Vec::new(); self.model.states.len()];
        for (index, jump) in self.jumps() {
            leaving[jump.from].push((index, jump.to));
        }

        let mut chain = Expanded::default();
        let mut states = Numbering::default();
        let mut outcomes = Numbering::default();
        for (index, jump) in self.jumps().filter(|(_, jump)| passage.enters(jump)) {
            chain.entries.push((index, states.number((jump.to, after(&vec![0; windows.len()], index)))));
        }
        while let Some((state, counts)) = states.all.get(chain.size).cloned() {
            checkpoint();
            if states.all.len() > limit {
                return Err(Obstacle::TooManyCounts(limit));
            }
            for &(jump, to) in &leaving[state] {
                let target = if passage.inside[to] { states.number((to, after(&counts, jump))) } else { usize::MAX };
                chain.steps.push((jump, chain.size, target));
                chain
                    .endings
                    .extend(passage.ends[to].then(|| (jump, chain.size, outcomes.number(after(&counts, jump)))));
            }
            chain.states.push(state);
            chain.size += 1;
        }
        for (_, _, to) in chain.steps.iter_mut() {
            *to = chain.size.min(*to);
        }
        Ok(Expanded { outcomes: outcomes.all, ..chain })
    }

    /// The rate of excursions that begin in each state of the chain.
    pub(super) fn entry_rates(&self, excursion: &Excursion<'g>, chain: &Expanded) -> Vec<Value<'g>> {
        let entry = |&(jump, to): &(usize, usize)| (to, excursion.start[self.model.jumps[jump].from], self.rates[jump]);
        self.by_state(chain.size, chain.entries.iter().map(entry))
    }

    fn outcome_weights(&self, excursion: &Excursion<'g>, chain: &Expanded) -> Vec<Value<'g>> {
        let inside: Vec<bool> = (0..=chain.size).map(|state| state < chain.size).collect();
        let rates: Vec<_> = chain.steps.iter().map(|&(jump, from, to)| (from, to, self.rates[jump])).collect();
        let time = Resolvent::new(self.g, &inside, &rates, &[]).time_spent(&self.entry_rates(excursion, chain));
        self.by_state(
            chain.outcomes.len(),
            chain.endings.iter().map(|&(jump, from, outcome)| (outcome, time[from], self.rates[jump])),
        )
    }
}
