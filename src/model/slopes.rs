//! The derivatives of the numbers that a statistic is made of, which both solvers start from.

use rustc_hash::FxHashMap;

use super::Model;
use crate::graph::{Differentiator, Flatness, Id, Op, Variable};
use crate::spec::statistic::{Kind, Statistic};

/// For one list of variables.
#[derive(Default)]
pub struct Slopes {
    /// For each number, its derivative by each subset of the places in the list, as bits. The first is the number itself.
    of: FxHashMap<Id, Vec<Id>>,
    /// For some formulas, one that is 0 where they stand still, and otherwise not a number.
    still: FxHashMap<Id, Id>,
    /// The whole part of each threshold.
    floors: FxHashMap<Id, Id>,
    /// Whether each share is above zero.
    signs: FxHashMap<Id, Id>,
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
                slopes.floors.insert(comparison.threshold, self.graph.formula(Op::Floor, &[comparison.threshold]));
            }
            slopes.signs.extend(kind.share().map(|share| (share, self.graph.formula(Op::Less, &[Id::ZERO, share]))));
            let mut flatness = Flatness::new(by);
            for formula in [rates, self.whole_numbers(kind, &slopes)].concat() {
                let still = || flatness.zero_if_flat(&mut self.graph, &self.dependents, formula);
                slopes.still.entry(formula).or_insert_with(still);
            }
            self.slopes.insert(by.clone(), slopes);
        }
    }

    /// The weights, arguments, energies and the like that a statistic varies smoothly with.
    pub fn numbers_beside_rates(&self, kind: &Kind) -> Vec<Id> {
        let mut numbers = kind.arguments();
        for weights in kind.observables().into_iter().map(|observable| &self.weights[observable]) {
            numbers.extend(weights.per_jump.iter().chain(&weights.per_time));
        }
        numbers.extend(kind.state_formulas().into_iter().flat_map(|formula| &self.state_values[formula]));
        numbers.extend(self.initial_weights.iter().filter(|_| kind.begins_at_time_zero()));
        if kind.is_quantum() {
            numbers.extend(self.jumps.iter().filter_map(|jump| jump.coherent).chain(self.energies.iter().copied()));
        }
        numbers
    }

    /// Those that a probability moves in steps with, and that which a quantile begins at.
    fn whole_numbers(&self, kind: &Kind, slopes: &Slopes) -> Vec<Id> {
        let mut numbers = Vec::from_iter(kind.share().map(|share| slopes.signs[&share]));
        for comparison in kind.comparisons() {
            numbers.push(slopes.floors[&comparison.threshold]);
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
        conditions.sort_unstable();
        conditions.dedup();
        conditions
    }

    /// All the derivatives of numbers.
    pub(super) fn all_slopes(&self) -> impl Iterator<Item = Id> {
        self.slopes.values().flat_map(|slopes| slopes.of.values()).flat_map(|by_subset| &by_subset[1..]).copied()
    }
}
