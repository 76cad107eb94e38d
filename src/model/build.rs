//! Reads a sweep's formulas in every state.

use super::explore::{Arrow, Explored, Instance, explore};
use super::{Jump, Model, States, Weights, initial};
use crate::graph::{Graph, Id, Op};
use crate::spec::Problem;
use crate::spec::formula::Expr;
use crate::spec::lowering::{Lowering, State};
use crate::spec::rules::{Counting, Weight};
use crate::spec::statistic::{ACTIVITY, DURATION, ENTROPY, Observable};
use crate::support::error::{Error, Result, grouped};

/// The greater of these bounds the time that reading takes.
const MOST_TERMS_OF_A_MODEL: usize = 10_000_000;
const MOST_TERMS_PER_STATE: usize = 200;
/// This bounds its memory.
const MOST_OPERATIONS: usize = 40_000_000;

impl Model {
    /// The model at the structure that the inputs in `point` give, with the observables that the outputs use.
    pub fn new(problem: &Problem, point: &[f64]) -> Result<Self> {
        let used: Vec<Observable> =
            problem.outputs.statistics.iter().flat_map(|statistic| statistic.kind.observables()).collect();
        Self::with_observables(problem, point, &used)
    }

    pub fn with_observables(problem: &Problem, point: &[f64], used: &[Observable]) -> Result<Self> {
        let at_structure = |error: Error| match problem.structural[..] {
            [] => error,
            _ => error.note(format!("at {}", problem.describe(point))),
        };
        Self::build(problem, point, used).map_err(at_structure)
    }

    fn build(problem: &Problem, point: &[f64], used: &[Observable]) -> Result<Self> {
        let explored = explore(problem, point)?;
        let mut graph = problem.outputs.graph.clone();
        let mut inputs = problem.outputs.inputs.clone();
        for &index in problem.structural.iter() {
            inputs[index] = graph.constant(point[index]);
        }
        let state = match explored.states {
            States::Named(_) => State::Named(0),
            States::Packed(..) => State::Variables { values: Vec::new(), places: explored.places.clone() },
        };
        let lowering = Lowering::new(&problem.scope, &inputs, state);
        let mut reader = Reader { problem, graph, states: &explored.states, lowering, state: None, terms: 0 };

        let (jumps, weights) = reader.jumps_and_weights(&explored, used)?;
        let state_values =
            problem.outputs.state_formulas.iter().map(|formula| reader.everywhere(formula)).collect::<Result<_>>()?;
        let energies = problem
            .rules
            .energy
            .as_ref()
            .map_or(Ok(vec![Id::ZERO; explored.states.len()]), |energy| reader.everywhere(energy))?;
        let regions = problem.rules.excursion.as_ref().map(|excursion| reader.regions(excursion)).transpose()?;
        let initial_weights = match &problem.rules.initial_weights {
            Some(formula) => {
                let values = reader.everywhere(formula)?;
                initial::checked(&mut reader.graph, values, formula, &explored.states)?
            }
            None => initial::certain(explored.initial, explored.states.len()),
        };
        let initial_validity = initial::zero_if_valid(&mut reader.graph, &initial_weights);
        let diagonal =
            problem.rules.diagonal.iter().map(|it| reader.read(&it.entry, it.state)).collect::<Result<_>>()?;
        let graph = reader.graph;
        let states = explored.states;
        let initial = explored.initial;
        let dependents = problem.outputs.dependents.clone();
        let slopes = Default::default();
        let mut model = Self {
            graph,
            states,
            initial,
            initial_weights,
            initial_validity,
            jumps,
            weights,
            state_values,
            energies,
            diagonal,
            regions,
            dependents,
            slopes,
            advice: Default::default(),
        };
        if !model.diagonal.is_empty() {
            model.check_diagonal(problem, &model.graph.evaluate(point))?;
        }
        if used.contains(&ENTROPY) {
            model.pair_one_way_jumps(problem)?;
        }
        model.check_statistics(problem)?;
        model.differentiate(&problem.outputs.statistics);
        Ok(model)
    }
}

pub(super) struct Reader<'a> {
    pub problem: &'a Problem,
    pub graph: Graph,
    pub states: &'a States,
    lowering: Lowering<'a>,
    /// The one that the lowering is in.
    state: Option<usize>,
    /// Of all sums so far.
    terms: usize,
}

impl Reader<'_> {
    pub fn read(&mut self, formula: &Expr, state: usize) -> Result<Id> {
        if self.state.replace(state) != Some(state) {
            match self.lowering.state_mut() {
                State::Variables { values, .. } => self.states.values(state, values),
                named => *named = State::Named(state),
            }
        }
        let lowered = self.lowering.lower(&mut self.graph, formula);
        let node = lowered.map_err(|error| error.note(format!("in the state {}", self.states.name(state))))?;
        self.terms += self.lowering.terms();
        let beyond = |what: &str, limit: usize| {
            formula.span.error(format!("over all states, the {what} than the limit of {}", grouped(limit as u64)))
        };
        let most_terms = MOST_TERMS_OF_A_MODEL.max(MOST_TERMS_PER_STATE * self.states.len());
        if self.terms > most_terms {
            return Err(beyond("sums have more terms", most_terms));
        } else if self.graph.len() > MOST_OPERATIONS {
            return Err(beyond("formulas have more different operations", MOST_OPERATIONS));
        }
        Ok(node)
    }

    /// A formula of a transition.
    fn read_in(&mut self, instance: &Instance, formula: &Expr, state: usize) -> Result<Id> {
        self.lowering.set_indices(instance.indices(self.problem));
        self.read(formula, state).map_err(|error| instance.blame(self.problem, error))
    }

    pub fn everywhere(&mut self, formula: &Expr) -> Result<Vec<Id>> {
        (0..self.states.len()).map(|state| self.read(formula, state)).collect()
    }

    fn jumps_and_weights(&mut self, explored: &Explored, used: &[Observable]) -> Result<(Vec<Jump>, Vec<Weights>)> {
        let rules = &self.problem.rules;
        let mut jumps = Vec::with_capacity(explored.arrows.len());
        for &Arrow { from, to, instance: number } in &explored.arrows {
            let instance = &explored.instances[number];
            let transition = instance.transition;
            let rule = &rules.transitions[transition];
            let forward = jumps.len();
            let coherent = rule.coherent.as_ref().map(|strength| self.read_in(instance, strength, from)).transpose()?;
            let rate = rule.rate.as_ref().map_or(Ok(Id::ZERO), |rate| self.read_in(instance, rate, from))?;
            let reverse = rule.back.as_ref().map(|_| forward + 1);
            jumps.push(Jump { from, to, rate, transition, instance: number, is_back: false, reverse, coherent });
            if let Some(back) = &rule.back {
                let rate = self.read_in(instance, back, from)?;
                jumps.push(Jump {
                    from: to,
                    to: from,
                    rate,
                    transition,
                    instance: number,
                    is_back: true,
                    reverse: Some(forward),
                    coherent,
                });
            }
        }

        let mut weights = vec![Weights::default(); self.problem.observables().len()];
        // Any statistic may need the duration.
        for &observable in used.iter().filter(|&&observable| observable != ENTROPY).chain(&[DURATION]) {
            let one_for = |built_in| if observable == built_in { Id::ONE } else { Id::ZERO };
            weights[observable] = Weights {
                per_jump: vec![one_for(ACTIVITY); jumps.len()],
                per_time: vec![one_for(DURATION); self.states.len()],
            };
        }
        for (index, jump) in jumps.iter().enumerate() {
            let skipped = if jump.is_back { Counting::Forward } else { Counting::Backward };
            for Weight { counting, observable, amount } in &rules.transitions[jump.transition].weights {
                if let Some(total) = weights[*observable].per_jump.get_mut(index).filter(|_| *counting != skipped) {
                    let weight = self.read_in(
                        &explored.instances[jump.instance],
                        amount,
                        if jump.is_back { jump.to } else { jump.from },
                    )?;
                    let op = if jump.is_back && *counting == Counting::Current { Op::Sub } else { Op::Add };
                    *total = self.graph.formula(op, &[*total, weight]);
                }
            }
        }
        for (observable, formula) in rules.dwell.iter().filter(|(observable, _)| used.contains(observable)) {
            weights[*observable].per_time = self.everywhere(formula)?;
        }
        Ok((jumps, weights))
    }
}
