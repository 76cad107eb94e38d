//! The derivatives of the numbers that a statistic is made of, which both solvers start from.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::Model;
use crate::graph::{Differentiator, Flatness, Id, Op, Variable};
use crate::math::Extended;
use crate::spec::statistic::{Comparison, ENTROPY, Kind, Statistic};

/// For one list of variables.
#[derive(Default)]
pub struct Slopes {
    /// For each number, its derivative by each subset of the places in the list, as bits. The first is the number itself.
    of: FxHashMap<Id, Vec<Id>>,
    /// For some formulas, one that is 0 where they stand still, and otherwise not a number.
    still: FxHashMap<Id, Id>,
    /// For each comparison, what of its threshold must stand still.
    steps: FxHashMap<Comparison, Id>,
    /// Whether each share, and each weight of a start state, is above zero.
    signs: FxHashMap<Id, Id>,
    /// For each statistic with a time, a formula that is not finite if it may be infinite right after the time zero.
    onsets: FxHashMap<Kind, Id>,
}

impl Model {
    pub(super) fn differentiate(&mut self, statistics: &[Statistic]) {
        let mut differentiators: FxHashMap<Variable, Differentiator> = FxHashMap::default();
        for Statistic { kind, by, .. } in statistics.iter().filter(|it| it.is_wanted && !it.by.is_empty()) {
            let mut slopes = self.slopes.remove(by).unwrap_or_default();
            let rates: Vec<Id> = self.jumps.iter().map(|jump| jump.rate).collect();
            for number in [rates.clone(), self.numbers_beside_rates(kind)].concat() {
                slopes.of.entry(number).or_insert_with(|| {
                    let mut by_subset = vec![number];
                    for &variable in by {
                        let differentiator =
                            differentiators.entry(variable).or_insert_with(|| Differentiator::new(variable));
                        for index in 0..by_subset.len() {
                            by_subset.push(differentiator.slope(&mut self.graph, &self.dependents, by_subset[index]));
                        }
                    }
                    by_subset
                });
            }
            for comparison in kind.comparisons() {
                let step = self.step_of(comparison);
                slopes.steps.insert(*comparison, step);
            }
            for number in self.numbers_from_zero_on(kind) {
                slopes.signs.insert(number, self.graph.formula(Op::Less, &[Id::ZERO, number]));
            }
            if let Some(time) = kind.time() {
                let onset = self.onset(kind, &slopes.of[&time]);
                slopes.onsets.insert(kind.clone(), onset);
            }
            let mut flatness = Flatness::new(by);
            for formula in [rates, self.whole_numbers(kind, &slopes)].concat() {
                let still = || flatness.zero_if_flat(&mut self.graph, &self.dependents, formula);
                slopes.still.entry(formula).or_insert_with(still);
            }
            self.slopes.insert(by.clone(), slopes);
        }
    }

    /// Of whole weights, that is the threshold's whole part. With another unit, any move of it may be across a multiple.
    /// Entropy's unit moves with the rates, and so may cross any threshold but zero.
    fn step_of(&mut self, comparison: &Comparison) -> Id {
        let graph = &mut self.graph;
        let threshold = comparison.threshold;
        if comparison.observable == ENTROPY {
            let all_rates = self.jumps.iter().fold(Id::ZERO, |sum, jump| graph.formula(Op::Add, &[sum, jump.rate]));
            return graph.formula(Op::Mul, &[threshold, all_rates]);
        }
        let mut are_whole = Id::ONE;
        for weight in BTreeSet::from_iter(self.weights[comparison.observable].per_jump.iter().copied()) {
            let floor = graph.formula(Op::Floor, &[weight]);
            let is_whole = graph.formula(Op::Equal, &[weight, floor]);
            are_whole = graph.formula(Op::And, &[are_whole, is_whole]);
        }
        let floor = graph.formula(Op::Floor, &[threshold]);
        graph.formula(Op::If, &[are_whole, floor, threshold])
    }

    /// At time zero a derivative sees only the first few jumps, and so could miss an infinite weight further on.
    /// `time` is followed by its slopes.
    fn onset(&mut self, kind: &Kind, time: &[Id]) -> Id {
        let graph = &mut self.graph;
        let moves = time[1..].iter().fold(Id::ZERO, |any, &slope| graph.formula(Op::Or, &[any, slope]));
        if moves == Id::ZERO || graph.as_constant(time[0]).is_some_and(|time| time != 0.0) {
            return Id::ZERO;
        }
        let mut weights: BTreeSet<Id> =
            kind.state_formulas().into_iter().flat_map(|it| &self.state_values[it]).copied().collect();
        for observable in kind.observables() {
            weights.extend(&self.weights[observable].per_time);
            for (index, jump) in self.jumps.iter().enumerate() {
                let weight = match observable {
                    ENTROPY => {
                        graph.formula(Op::Div, &[Id::ONE, jump.reverse.map_or(Id::ZERO, |back| self.jumps[back].rate)])
                    }
                    _ => self.weights[observable].per_jump[index],
                };
                let is_finite = graph.as_extended(weight).is_some_and(Extended::is_finite);
                weights.extend((!is_finite).then(|| graph.formula(Op::If, &[jump.rate, weight, Id::ZERO])));
            }
        }
        let total = weights.into_iter().fold(Id::ZERO, |total, weight| graph.formula(Op::Add, &[total, weight]));
        let zero_if_finite = graph.formula(Op::Mul, &[total, Id::ZERO]);
        if zero_if_finite == Id::ZERO {
            return Id::ZERO;
        }
        let is_at_zero = graph.formula(Op::Not, &[time[0]]);
        let sets_out = graph.formula(Op::And, &[is_at_zero, moves]);
        graph.formula(Op::If, &[sets_out, zero_if_finite, Id::ZERO])
    }

    /// The weights, arguments, energies and the like that a statistic varies smoothly with.
    pub fn numbers_beside_rates(&self, kind: &Kind) -> Vec<Id> {
        let mut numbers = kind.arguments();
        for weights in kind.observables().into_iter().map(|observable| &self.weights[observable]) {
            numbers.extend(weights.per_jump.iter().chain(&weights.per_time));
        }
        numbers.extend(kind.state_formulas().into_iter().flat_map(|formula| &self.state_values[formula]));
        numbers.extend(self.initial_weights.iter().filter(|_| kind.begins_at_time_zero()));
        numbers.extend(self.start_weights(kind).into_iter().flat_map(|weights| &weights.by_state));
        if kind.is_quantum() {
            numbers.extend(self.jumps.iter().filter_map(|jump| jump.coherent).chain(self.energies.iter().copied()));
        }
        numbers
    }

    /// The share of a quantile, and the weights of the start states. A statistic may jump as one leaves zero.
    fn numbers_from_zero_on(&self, kind: &Kind) -> Vec<Id> {
        let weights = self.start_weights(kind).into_iter().flat_map(|weights| &weights.by_state);
        weights.copied().chain(kind.share()).collect()
    }

    /// Those that a statistic moves in steps with.
    fn whole_numbers(&self, kind: &Kind, slopes: &Slopes) -> Vec<Id> {
        let mut numbers = Vec::from_iter(self.numbers_from_zero_on(kind).iter().map(|number| slopes.signs[number]));
        numbers.extend(kind.lag());
        for comparison in kind.comparisons() {
            numbers.push(slopes.steps[comparison]);
            numbers.extend(&self.weights[comparison.observable].per_jump);
        }
        numbers
    }

    /// The derivatives of a number by each subset of the places in `by`, as bits.
    pub fn slopes_of(&self, number: Id, by: &[Variable]) -> &[Id] {
        &self.slopes[by].of[&number]
    }

    /// Formulas that must all be finite for a derivative of a statistic to exist. A jump that cannot happen must stay
    /// so, since the graph of jumps would otherwise change, and the statistic perhaps jump with it.
    pub fn conditions_of_derivative(
        &self,
        kind: &Kind,
        by: &[Variable],
        can_happen: impl Fn(usize) -> bool,
    ) -> Vec<Id> {
        let slopes = &self.slopes[by];
        let mut conditions = Vec::new();
        for (index, jump) in self.jumps.iter().enumerate() {
            match can_happen(index) {
                true => conditions.extend(&slopes.of[&jump.rate][1..]),
                false => conditions.push(slopes.still[&jump.rate]),
            }
        }
        for number in self.numbers_beside_rates(kind) {
            conditions.extend(&slopes.of[&number][1..]);
        }
        conditions.extend(self.whole_numbers(kind, slopes).iter().map(|number| slopes.still[number]));
        conditions.extend(slopes.onsets.get(kind));
        conditions.sort_unstable();
        conditions.dedup();
        conditions
    }

    /// All the derivatives of numbers.
    pub(super) fn all_slopes(&self) -> impl Iterator<Item = Id> {
        self.slopes.values().flat_map(|slopes| slopes.of.values()).flat_map(|by_subset| &by_subset[1..]).copied()
    }
}
