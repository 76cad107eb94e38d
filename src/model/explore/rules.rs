//! The `when` and `set` of every transition, in one graph whose inputs are the numbers of a state.

use std::collections::BTreeMap;

use super::space::{Space, whole_arrays_first};
use super::zeros::Zeros;
use super::{Instance, found};
use crate::graph::{ByNode, Graph, Id, Op};
use crate::math::Extended;
use crate::spec::lowering::{Lowering, State};
use crate::spec::rules::{Assignment, Path, Transition};
use crate::support::error::{Error, Result, grouped};

/// The operations of all rules together, which bounds their memory.
const MOST_OPERATIONS: usize = 20_000_000;

pub struct Rule {
    pub instance: usize,
    /// Not a number where the rule is in error.
    pub when: Id,
    /// Where this is 0, it makes no jump although `when` holds.
    has_rate: Id,
    /// By place, in order, the new value.
    pub set: Vec<(usize, Id)>,
    /// The nodes of `when`, which are so many, and then the others of `set` and `has_rate`. Each follows its operands.
    pub nodes: Vec<Id>,
    pub nodes_of_when: usize,
    pub leads_back: bool,
}

impl Rule {
    pub fn places_set(&self) -> impl Iterator<Item = usize> {
        self.set.iter().map(|&(place, _)| place)
    }
}

pub struct Rulebook<'a> {
    pub space: &'a Space<'a>,
    instances: &'a [Instance],
    pub graph: Graph,
    pub rules: Vec<Rule>,
    values: ByNode<Extended>,
}

/// What a rule's assignments so far do to one place.
#[derive(Clone, Copy)]
struct Change {
    value: Id,
    /// Whether an element's own assignment has given that.
    is_own: Id,
}

impl<'a> Rulebook<'a> {
    pub fn new(space: &'a Space, instances: &'a [Instance]) -> Result<Self> {
        let problem = space.problem;
        let mut graph = Graph::default();
        let places = space.ranges.len();
        let mut inputs = space.inputs(&mut graph);
        for input in (0..inputs.len()).filter(|input| !problem.structural.contains(input)) {
            inputs[input] = graph.input(places + input);
        }
        let mut zeros = Zeros::new(places);
        let state = State::Any { ranges: space.ranges.clone(), places: space.places.clone() };
        let mut lowering = Lowering::new(&problem.scope, &inputs, state);
        let is_quantum = problem.is_quantum();
        let mut rules = Vec::new();
        let mut operations = 0;
        for (number, instance) in instances.iter().enumerate() {
            let transition = instance.transition(problem);
            lowering.set_indices(instance.indices(problem));
            let lowered = lower(space, &mut lowering, &mut graph, transition);
            let (when, set) = lowered.map_err(|error| instance.blame(problem, error))?;
            let mut has_rate = Id::ONE;
            if let (Path::Rule { needs_rate: true, .. }, Some(rate)) = (&transition.path, &transition.rate) {
                // An error in it is reported when the rates are read, with its state.
                has_rate =
                    lowering.lower(&mut graph, rate).map_or(Id::ONE, |rate| zeros.may_be_positive(&mut graph, rate));
            }
            let mut nodes = graph.still_needed([when], |_| false, |_| false);
            let nodes_of_when = nodes.len();
            let is_of_when = |id| nodes.binary_search(&id).is_ok();
            nodes.extend(
                graph.still_needed(set.iter().map(|&(_, value)| value).chain([has_rate]), is_of_when, |_| false),
            );
            operations += nodes.len() + set.len() + lowering.terms();
            if operations > MOST_OPERATIONS {
                let limit = grouped(MOST_OPERATIONS as u64);
                return Err(transition.span.error(format!("the rules have more operations than the limit of {limit}")));
            }
            let leads_back = transition.back.is_some() || is_quantum && transition.coherent.is_some();
            rules.extend((when != Id::ZERO).then_some(Rule {
                instance: number,
                when,
                has_rate,
                set,
                nodes,
                nodes_of_when,
                leads_back,
            }));
        }
        Ok(Self { space, instances, values: graph.table(Extended::ZERO), graph, rules })
    }

    pub fn transition(&self, rule: usize) -> &'a Transition {
        self.instances[self.rules[rule].instance].transition(self.space.problem)
    }

    /// The places that these nodes of a rule read.
    pub fn read_by(&self, nodes: &[Id]) -> impl Iterator<Item = usize> {
        nodes.iter().filter(|&&id| self.graph.op(id) == Op::Input).map(|&id| self.graph.detail(id))
    }

    /// Whether a rule applies in a state. If it does, `changes` are replaced by its own.
    pub fn applies(&mut self, rule: usize, state: &[f64], changes: &mut Vec<found::Change>) -> Result<bool> {
        self.try_to_apply(rule, state, changes).ok_or_else(|| self.explain(rule, state))
    }

    /// `None` in place of an error.
    pub fn try_to_apply(&mut self, rule: usize, state: &[f64], changes: &mut Vec<found::Change>) -> Option<bool> {
        let Rule { when, has_rate, set, nodes, nodes_of_when, .. } = &self.rules[rule];
        let (of_when, of_set) = nodes.split_at(*nodes_of_when);
        let evaluate = |nodes: &[Id], values: &mut ByNode<Extended>| {
            for &id in nodes {
                values[id] = self.graph.formula_value(id, state, values);
            }
        };
        evaluate(of_when, &mut self.values);
        match self.values[*when].mantissa {
            0.0 => return Some(false),
            holds if holds.is_nan() => return None,
            _ => evaluate(of_set, &mut self.values),
        }
        if self.values[*has_rate] == 0.0 {
            return Some(false);
        }
        changes.clear();
        for &(place, value) in set {
            let value = self.values[value].to_f64() + 0.0;
            changes.push(self.space.admits(place, value).then_some((place, value))?);
        }
        Some(true)
    }

    /// Reads the rule again in the very state, where its formulas can say what is wrong.
    fn explain(&self, rule: usize, state: &[f64]) -> Error {
        let space = self.space;
        let instance = &self.instances[self.rules[rule].instance];
        let transition = self.transition(rule);
        let (when, set) = parts(transition);
        let value_of = |formula: &_| space.value(formula, Some(instance), Some(state));
        let error = match when.map_or(Ok(1.0), value_of) {
            Err(error) => error,
            Ok(holds) if holds.is_nan() => transition.span.error("`when` is not a number"),
            Ok(_) => space
                .assigned(state.to_vec(), set, value_of)
                .err()
                .unwrap_or_else(|| transition.span.error("`set` is not a number")),
        };
        let error = instance.blame(space.problem, error).note(format!("in the state {}", space.packing.name(state)));
        error.help("a `when`, or in PRISM a guard, can keep the transition away from that state")
    }
}

fn parts(transition: &Transition) -> (Option<&crate::spec::formula::Expr>, &[Assignment]) {
    match &transition.path {
        Path::Rule { when, set, .. } => (when.as_ref(), set),
        Path::Named { .. } => unreachable!("a model with variables has only rules"),
    }
}

/// The `when` and the `set` of a [`Rule`].
fn lower(
    space: &Space,
    lowering: &mut Lowering,
    graph: &mut Graph,
    transition: &Transition,
) -> Result<(Id, Vec<(usize, Id)>)> {
    let (when, set) = parts(transition);
    let mut when = when.map_or(Ok(Id::ONE), |when| lowering.lower(graph, when))?;
    let nan = graph.constant(f64::NAN);
    let mut changes: BTreeMap<usize, Change> = BTreeMap::new();
    for Assignment { variable, element, value } in whole_arrays_first(set) {
        let places = space.places[*variable].clone();
        let value = lowering.lower(graph, value)?;
        let Some(element) = element else {
            changes.extend(places.map(|place| (place, Change { value, is_own: Id::ZERO })));
            continue;
        };
        let index = lowering.lower(graph, element.index())?;
        let offsets = match graph.as_constant(index) {
            Some(offset) => offset as usize..(offset as usize).saturating_add(1).min(places.len()),
            None => 0..places.len(),
        };
        let mut is_in_range = Id::ZERO;
        for offset in offsets {
            let place = places.start + offset;
            let offset = graph.constant(offset as f64);
            let is_meant = graph.formula(Op::Equal, &[index, offset]);
            is_in_range = graph.formula(Op::Or, &[is_in_range, is_meant]);
            let unchanged = Change { value: graph.input(place), is_own: Id::ZERO };
            let earlier = changes.get(&place).copied().unwrap_or(unchanged);
            changes.insert(place, earlier.then(graph, is_meant, value));
        }
        if is_in_range != Id::ONE {
            let if_in_range = graph.formula(Op::If, &[is_in_range, Id::ONE, nan]);
            when = graph.formula(Op::And, &[when, if_in_range]);
        }
    }
    Ok((when, changes.into_iter().map(|(place, change)| (place, change.value)).collect()))
}

impl Change {
    /// With one more assignment to an element. Two that disagree give no number.
    fn then(self, graph: &mut Graph, is_meant: Id, value: Id) -> Self {
        let nan = graph.constant(f64::NAN);
        let agrees = graph.formula(Op::Equal, &[self.value, value]);
        let if_agreed = graph.formula(Op::If, &[agrees, value, nan]);
        let new = graph.formula(Op::If, &[self.is_own, if_agreed, value]);
        Self {
            value: graph.formula(Op::If, &[is_meant, new, self.value]),
            is_own: graph.formula(Op::Or, &[self.is_own, is_meant]),
        }
    }
}
