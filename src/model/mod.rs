//! A sweep's jump process at one structure: its states, jumps, observables and regions.
//!
//! Rates and weights stay formulas, so one model serves every point with the same structural parameters.

mod build;
mod diagonal;
mod entropy;
mod explore;
mod initial;
mod lint;
mod regions;
mod slopes;
mod states;
mod topology;

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::graph::{ByNode, Dependents, Graph, Id, Variable};
use crate::math::Extended;
use crate::math::lu::{self, Advice, Links};
use crate::math::refine::Depth;
use crate::spec::Problem;
use crate::spec::formula::Expr;
use crate::spec::statistic::{ENTROPY, Kind, LargeDeviation, OfProcess, PerExcursion};
use crate::support::cancel::Once;
pub use regions::{Regions, StartWeights};
pub use states::States;
pub use topology::{Passage, Topology};

/// With no more states than this, the factors are small however they fill in.
const FEW_STATES: usize = 400;

pub struct Model {
    /// The graph of the outputs, extended by the model's formulas.
    pub graph: Graph,
    pub states: States,
    pub initial: usize,
    /// By state, not normalised. At a point where they make no distribution, none is a number.
    pub initial_weights: Vec<Id>,
    /// Not a number at such a point, and otherwise 0.
    pub initial_validity: Id,
    pub jumps: Vec<Jump>,
    /// By observable. Entropy's are empty: they are no formulas, but follow from the rates.
    pub weights: Vec<Weights>,
    /// The value in each state of each of the sweep's state formulas.
    pub state_values: Vec<Vec<Id>>,
    pub energies: Vec<Id>,
    /// The entries of a rate matrix that the rules have as their `diagonal`.
    diagonal: Vec<Id>,
    pub regions: Option<Regions>,
    /// The statistics among the graph's inputs, and their derivatives.
    pub dependents: Dependents,
    slopes: FxHashMap<Vec<Variable>, slopes::Slopes>,
    advice: Once<Arc<Advice>>,
}

#[derive(Clone, Copy, Debug)]
pub struct Jump {
    pub from: usize,
    pub to: usize,
    pub rate: Id,
    /// As it was written, and among all that `for` has made of those.
    pub transition: usize,
    pub instance: usize,
    pub is_back: bool,
    /// The jump that undoes this one through the same reservoir.
    pub reverse: Option<usize>,
    /// The strength of the Hamiltonian element that stands for this jump under the Lindblad equation.
    pub coherent: Option<Id>,
}

/// Empty where no statistic uses the observable, unless that is the duration.
#[derive(Clone, Default)]
pub struct Weights {
    pub per_jump: Vec<Id>,
    pub per_time: Vec<Id>,
}

/// The indices at which `mask` holds.
pub fn members(mask: &[bool]) -> impl DoubleEndedIterator<Item = usize> + Clone + '_ {
    (0..mask.len()).filter(|&index| mask[index])
}

impl Model {
    /// `a -> b`.
    pub fn describe(&self, jump: &Jump) -> String {
        format!("{} -> {}", self.states.name(jump.from), self.states.name(jump.to))
    }

    /// How to solve on its graph, which all points and plans share. A small model needs none.
    pub fn advice(&self) -> Option<&Arc<Advice>> {
        let edges = self.jumps.iter().map(|jump| (jump.from, jump.to));
        (self.states.len() > FEW_STATES)
            .then(|| self.advice.get_or_init(|| Advice::new(Links::new(self.states.len(), edges))))
    }

    /// Whether its factors are neither small nor thin.
    pub fn fills_in(&self) -> bool {
        self.advice().is_some_and(|advice| advice.fills_in())
    }

    /// By state, a guess at the time spent there in the long run, given the values of the graph. It is zero outside the
    /// states that are `closed`. A small model has none.
    pub fn occupation(&self, values: &ByNode<Extended>, closed: &[bool]) -> Option<Vec<f64>> {
        let unit = self.jumps.iter().filter_map(|jump| values[jump.rate].order()).max().unwrap_or(0);
        let rate = |jump: &Jump| (jump.from, jump.to, values[jump.rate].times_power_of_two(-unit).to_f64());
        let rates: Vec<_> = self.jumps.iter().map(rate).collect();
        let times = lu::occupation(self.advice()?, &rates).into_iter().zip(closed);
        let least = f64::MIN_POSITIVE;
        Some(times.map(|(time, &is_closed)| if is_closed { time.max(least).min(f64::MAX) } else { 0.0 }).collect())
    }

    /// A jump's rate as the user wrote it, unless it is only coherent.
    pub fn rate_formula<'a>(problem: &'a Problem, jump: &Jump) -> Option<&'a Expr> {
        let transition = &problem.rules.transitions[jump.transition];
        if jump.is_back { transition.back.as_ref() } else { transition.rate.as_ref() }
    }

    /// The first jump whose rate is negative, infinite or not a number, given the values of the graph.
    pub fn bad_jump(&self, values: &ByNode<Extended>) -> Option<&Jump> {
        self.jumps.iter().find(|jump| !(0.0..f64::INFINITY).contains(&values[jump.rate].mantissa))
    }

    /// The rates, weights and other numbers that make up the process.
    pub fn numbers(&self) -> impl Iterator<Item = Id> {
        let weights = self.weights.iter().flat_map(|weights| weights.per_jump.iter().chain(&weights.per_time));
        let others = weights.chain(self.state_values.iter().flatten()).chain(&self.energies);
        let ends = self.regions.iter().flat_map(|regions| [&regions.start, &regions.end]);
        let start_weights = ends.flat_map(|part| &part.weights).flat_map(|weights| &weights.by_state);
        let others = others.chain(&self.initial_weights).chain(start_weights).copied();
        self.jumps.iter().flat_map(|jump| std::iter::once(jump.rate).chain(jump.coherent)).chain(others)
    }

    /// Those that the file gives to the states where a statistic's excursions start.
    pub fn start_weights(&self, statistic: &Kind) -> Option<&StartWeights> {
        let Kind::Excursion { reversed, .. } = *statistic else { return None };
        self.regions.as_ref()?.ends(reversed).0.weights.as_ref()
    }

    /// The states that the process may be in at time zero.
    pub fn starting_states(&self) -> impl Iterator<Item = usize> {
        (0..self.states.len()).filter(|&state| self.initial_weights[state] != Id::ZERO)
    }

    /// The least and the most that a statistic can be, if it is a probability or an average of constants.
    pub fn bounds(&self, statistic: &Kind) -> Option<[f64; 2]> {
        use PerExcursion::{Distribution, EndProbability, Probability, ProbabilityGivenDuration, Survival};
        match statistic {
            Kind::Excursion {
                of: Distribution(_) | Survival(_) | EndProbability | Probability(_) | ProbabilityGivenDuration(..),
                ..
            } => Some([0.0, 1.0]),
            Kind::Process(of) | Kind::Quantum(of) => {
                let (OfProcess::Steady(formula) | OfProcess::Transient(formula, _)) = *of else { return None };
                let mut bounds = [f64::INFINITY, f64::NEG_INFINITY];
                for &value in &self.state_values[formula] {
                    let value = self.graph.as_constant(value).filter(|value| !value.is_nan())?;
                    bounds = [bounds[0].min(value), bounds[1].max(value)];
                }
                Some(bounds)
            }
            Kind::Excursion { .. } | Kind::Cycles(_) | Kind::Deviation(_) | Kind::Interval(..) => None,
        }
    }

    /// How much can cancel in these statistics, or in their derivatives up to an order, given the values of the graph.
    pub fn depth(&self, statistics: &[&Kind], order: usize, values: &ByNode<Extended>) -> Depth {
        let numbers = self.numbers().chain(statistics.iter().flat_map(|statistic| statistic.arguments()));
        let slopes = (order > 0).then(|| self.all_slopes()).into_iter().flatten();
        let largest = |formulas: Vec<Id>| {
            let sizes = formulas.into_iter().map(|formula| values[formula].to_f64().abs());
            sizes.filter(|size| size.is_finite()).fold(0.0, f64::max)
        };
        let time = largest(statistics.iter().filter_map(|statistic| statistic.time()).collect());
        let count = largest(statistics.iter().flat_map(|it| it.comparisons()).map(|it| it.threshold).collect());
        // Each excursion that a correlation outlasts may cost it a factor for every state.
        let lag = largest(statistics.iter().filter_map(|statistic| statistic.lag()).collect());
        let count = count.max(lag * self.states.len() as f64);
        let all_rates: f64 = self.jumps.iter().map(|jump| values[jump.rate].to_f64()).sum();
        // A tilt spreads the rates, as their own sizes do.
        let tilt = statistics.iter().map(|statistic| self.tilt(statistic, values)).fold(0.0, f64::max);
        // Each derivative of a quotient has one more factor of the divisor.
        let degree = self.states.len() * (order + 1);
        let depth = Depth::of(numbers.chain(slopes).map(|formula| values[formula]), degree);
        // Such a limit has a sixth of the bits.
        let has_limit = statistics.iter().any(|statistic| statistic.is_given_for_ever(values));
        depth.decaying(time * all_rates + tilt * degree as f64, count).of_differences(if has_limit { 5 } else { 0 })
    }

    /// By how many e-foldings the counting fields of an eigenvalue can suppress a way through the states.
    fn tilt(&self, statistic: &Kind, values: &ByNode<Extended>) -> f64 {
        let Kind::Deviation(LargeDeviation::Generating(fields)) = statistic else { return 0.0 };
        let mut tilt = 0.0;
        for &(x, field) in fields {
            let weights: Vec<Extended> = match x {
                ENTROPY => self.jumps.iter().map(|jump| values[jump.rate].log()).collect(),
                _ => self.weights[x].per_jump.iter().map(|&weight| values[weight]).collect(),
            };
            let tilts = weights.into_iter().map(|weight| (weight * values[field]).to_f64().abs());
            tilt += tilts.filter(|tilt| tilt.is_finite()).sum::<f64>();
        }
        tilt
    }
}
