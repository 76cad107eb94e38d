//! Finds the unit of some jumps' weights.
//!
//! They may be multiples of it as they stand. If not, they are shifted by a potential, so that they vanish on a tree of
//! ways from the start. What is left of each is the difference between the totals of two excursions.

use super::Counting;
use super::arithmetic::Arithmetic;
use crate::graph::{ByNode, Op};
use crate::math::Extended;
use crate::model::{Model, Passage, members};
use crate::spec::statistic::{ENTROPY, Observable, UNIT_TOLERANCE};

/// With finer units, any weights would pass for multiples.
const MOST_PARTS: u32 = 1000;
const LARGEST_MULTIPLE: f64 = 1e6;

/// How to find the unit from the weights.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Unit {
    /// Those that an excursion can take while its total is finite. Each starts where an earlier one, or an excursion, does.
    pub jumps: Vec<usize>,
    /// For each, whether it sets the potential of its target.
    is_branch: Vec<bool>,
    /// Whether the weights are multiples only after that shift.
    is_shifted: bool,
    /// The place among them of one that is not zero, if there is any.
    pub measure: Option<usize>,
}

/// The weights of a unit's jumps.
pub struct Shifted<N> {
    pub weights: Vec<N>,
    /// How far rounding may have taken any of them.
    pub blur: N,
}

impl Unit {
    /// With the ways from the start in breadth-first order, and no potential yet.
    pub fn new(model: &Model, passage: &Passage, is_taken: impl Fn(usize) -> bool) -> Self {
        let mut leaving = vec![Vec::new(); model.states.len()];
        for (index, jump) in model.jumps.iter().enumerate().filter(|&(index, _)| is_taken(index)) {
            leaving[jump.from].push(index);
        }
        let mut unit = Self { jumps: Vec::new(), is_branch: Vec::new(), is_shifted: true, measure: None };
        let mut is_found = passage.starts.clone();
        let mut found: Vec<usize> = members(&is_found).collect();
        for next in 0.. {
            let Some(&state) = found.get(next) else { break };
            for &jump in &leaving[state] {
                let to = model.jumps[jump].to;
                let is_branch = passage.inside[to] && !std::mem::replace(&mut is_found[to], true);
                unit.jumps.push(jump);
                unit.is_branch.push(is_branch);
                found.extend(is_branch.then_some(to));
            }
        }
        unit
    }

    /// The same jumps, with no potential to shift their weights.
    pub fn as_written(&self) -> Self {
        Self { is_shifted: false, ..self.clone() }
    }

    pub fn shifted<A: Arithmetic>(&self, a: &A, model: &Model, x: Observable) -> Shifted<A::Number> {
        let weight = |&index: &usize| match (x, model.jumps[index].reverse) {
            (ENTROPY, Some(reverse)) => {
                let rates = [index, reverse].map(|jump| a.of_formula(model.jumps[jump].rate));
                a.apply(Op::Log, &[a.apply(Op::Div, &rates)])
            }
            _ => a.of_formula(model.weights[x].per_jump[index]),
        };
        let written: Vec<_> = self.jumps.iter().map(weight).collect();
        // The rounding of two rates is an absolute error of their logarithm.
        let of_rates = a.constant(if x == ENTROPY { self.jumps.len() as f64 } else { 0.0 });
        let blur = blur_of(a, std::iter::once(of_rates).chain(written.iter().copied()));
        Shifted { weights: if self.is_shifted { self.off_the_tree(a, model, &written) } else { written }, blur }
    }

    /// What the shift leaves of an amount for each of the jumps.
    pub fn off_the_tree<A: Arithmetic>(&self, a: &A, model: &Model, amounts: &[A::Number]) -> Vec<A::Number> {
        let zero = a.constant(0.0);
        let mut potential = vec![zero; model.states.len()];
        let mut left = Vec::new();
        for ((&index, &is_branch), &amount) in self.jumps.iter().zip(&self.is_branch).zip(amounts) {
            let jump = &model.jumps[index];
            let reached = a.apply(Op::Add, &[potential[jump.from], amount]);
            if is_branch {
                potential[jump.to] = reached;
            }
            left.push(if is_branch { zero } else { a.apply(Op::Sub, &[reached, potential[jump.to]]) });
        }
        left
    }

    /// The counting with the largest unit that fits, if any does.
    pub fn fitted(mut self, model: &Model, x: Observable, values: &ByNode<Extended>) -> Option<Counting> {
        let Shifted { weights, blur } = self.shifted(values, model, x);
        let counting = (0..weights.len()).filter(|&place| weights[place].abs() > blur);
        self.measure =
            counting.reduce(|least, next| if weights[next].abs() < weights[least].abs() { next } else { least });
        let least = self.measure.map_or(Extended::ONE, |place| weights[place].abs());
        let parts = (1..=MOST_PARTS).map(f64::from).find(|&parts| {
            weights.iter().all(|&weight| {
                let ratio = (weight / least).to_f64();
                let error = (ratio * parts).round() / parts - ratio;
                error.abs() <= (blur / least).to_f64() * (1.0 + ratio.abs())
                    && (ratio * parts).abs() <= LARGEST_MULTIPLE
            })
        })?;
        let mut multiples = vec![0; model.jumps.len()];
        for (&jump, weight) in self.jumps.iter().zip(weights).filter(|(_, weight)| weight.abs() > blur) {
            multiples[jump] = ((weight / least).to_f64() * parts).round() as i64;
        }
        Some(Counting { multiples, unit: Some(self) })
    }

    pub fn size<A: Arithmetic>(&self, a: &A, shifted: &Shifted<A::Number>, multiples: &[i64]) -> A::Number {
        let of_measure = |place: usize| [shifted.weights[place], a.constant(multiples[self.jumps[place]] as f64)];
        self.measure.map_or(a.constant(1.0), |place| a.apply(Op::Div, &of_measure(place)))
    }

    /// Some of the amounts by which the totals of excursions differ.
    pub fn steps(&self, model: &Model, x: Observable, values: &ByNode<Extended>) -> String {
        const MOST_NAMED: usize = 4;
        let Shifted { weights, blur } = self.shifted(values, model, x);
        let mut steps: Vec<Extended> = Vec::new();
        for weight in weights.into_iter().map(Extended::abs).filter(|&weight| weight > blur) {
            steps.extend(steps.iter().all(|&known| (known - weight).abs() > blur).then_some(weight));
        }
        let named: Vec<String> = steps.iter().take(MOST_NAMED).map(Extended::to_string).collect();
        format!("moves in steps of {}{}", named.join(", "), if steps.len() > MOST_NAMED { " and more" } else { "" })
    }
}

/// How far rounding may have taken a sum of some of these.
pub fn blur_of<A: Arithmetic>(a: &A, terms: impl Iterator<Item = A::Number>) -> A::Number {
    let size = terms.fold(a.constant(0.0), |size, term| a.apply(Op::Add, &[size, a.apply(Op::Abs, &[term])]));
    a.apply(Op::Mul, &[size, a.constant(UNIT_TOLERANCE)])
}
