//! Turns checked formulas into the nodes of a graph.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::formula::{Expr, Kind, Operator, Sum};
use super::scope::{Meaning, Scope};
use super::{functions, unknown};
use crate::graph::{Graph, Id, Interval, Op, Special};
use crate::math::text;
use crate::support::cancel::checkpoint;
use crate::support::error::{Error, Result, counted, grouped};

/// Of all the sums in one formula together.
const MOST_TERMS: usize = 1_000_000;
/// Each is a recursion, of a formula's whole depth at worst.
const MOST_NESTED_LISTS: usize = 8;
/// Sums and differences of such whole numbers are still exact.
const LARGEST_WHOLE: f64 = 1e15;

/// By variable, where its elements are among the numbers of a state. One that is no array has one.
pub type Places = Arc<[Range<usize>]>;

/// The state in which a formula is read.
#[derive(Clone, Debug)]
pub enum State {
    None,
    Named(usize),
    Variables {
        values: Vec<f64>,
        places: Places,
    },
    /// Any within these ranges: its numbers are the inputs of the graph. What would be an error in some states is not a
    /// number there.
    Any {
        ranges: Arc<[Interval]>,
        places: Places,
    },
}

/// Lowers checked formulas in one state, remembering the definitions that it has been through.
///
/// What `if`, `and` and `or` are known to pass over is not read, so it may hold an index that is out of range.
pub struct Lowering<'a> {
    scope: &'a Scope,
    /// The node of each input.
    inputs: &'a [Id],
    state: State,
    /// By definition and element. An error counts only where it is used.
    definitions: FxHashMap<(usize, usize), Result<Id>>,
    /// Those of `for` and of sums, the innermost last.
    indices: Vec<(String, f64)>,
    terms: usize,
    /// How many definitions and lists, and how many of the latter, are being read.
    depth: usize,
    nested_lists: usize,
}

impl<'a> Lowering<'a> {
    pub fn new(scope: &'a Scope, inputs: &'a [Id], state: State) -> Self {
        let definitions = FxHashMap::default();
        Self { scope, inputs, state, definitions, indices: Vec::new(), terms: 0, depth: 0, nested_lists: 0 }
    }

    /// For moving to another state.
    pub fn state_mut(&mut self) -> &mut State {
        self.definitions.clear();
        &mut self.state
    }

    /// Gives the indices of a `for` their values, in place of any others.
    pub fn set_indices<'n>(&mut self, indices: impl Iterator<Item = (&'n str, f64)>) {
        self.indices.clear();
        self.indices.extend(indices.map(|(name, value)| (name.into(), value)));
    }

    pub fn lower(&mut self, graph: &mut Graph, formula: &Expr) -> Result<Id> {
        self.terms = 0;
        self.part(graph, formula)
    }

    /// Those of the sums in the last formula.
    pub fn terms(&self) -> usize {
        self.terms
    }

    fn part(&mut self, graph: &mut Graph, formula: &Expr) -> Result<Id> {
        Ok(match &formula.kind {
            Kind::Number(number) => graph.constant(*number),
            Kind::Node(id) => *id,
            Kind::Unary(op, operand) => {
                let operand = self.part(graph, operand)?;
                graph.formula(*op, &[operand])
            }
            Kind::Chain(first, rest) => self.chain(graph, first, rest)?,
            Kind::Call(name, arguments) => self.call(graph, formula, name, arguments)?,
            Kind::Name(name) | Kind::Text(name) => self.name(graph, formula, name)?,
            Kind::Element(name, index) => self.element(graph, formula, name, index)?,
            Kind::Sum(sum) => self.sum(graph, sum)?,
            Kind::Index(name) => match self.indices.iter().rfind(|(known, _)| known == name) {
                Some(&(_, value)) => graph.constant(value),
                None => return Err(index_in_a_statistic(formula, name)),
            },
        })
    }

    fn chain(&mut self, graph: &mut Graph, first: &Expr, rest: &[(Operator, Expr)]) -> Result<Id> {
        let mut so_far = self.part(graph, first)?;
        for (operator, next) in rest {
            so_far = match (operator, truth(graph, so_far)) {
                (Operator::And, Some(false)) => Id::ZERO,
                (Operator::Or, Some(true)) => Id::ONE,
                _ => {
                    let (op, operands) = operator.applied(so_far, self.part(graph, next)?);
                    graph.formula(op, &operands)
                }
            };
        }
        Ok(so_far)
    }

    fn call(&mut self, graph: &mut Graph, call: &Expr, name: &str, arguments: &[Expr]) -> Result<Id> {
        let Some(function) = functions::named(name) else {
            assert_eq!(name, "at", "calls are checked before they are lowered");
            return self.at(call, arguments);
        };
        let mut operands = Vec::new();
        for argument in arguments {
            operands.push(self.part(graph, argument)?);
            if let ("if", Some(holds)) = (name, truth(graph, operands[0])) {
                return self.part(graph, &arguments[if holds { 1 } else { 2 }]);
            }
        }
        Ok(function.apply(graph, &operands))
    }

    fn at(&self, call: &Expr, states: &[Expr]) -> Result<Id> {
        let State::Named(current) = self.state else { return Err(no_state(call)) };
        let is_here = states.iter().any(|state| self.scope.state_in_at(state).is_ok_and(|state| state == current));
        Ok(if is_here { Id::ONE } else { Id::ZERO })
    }

    fn meaning(&self, place: &Expr, name: &str) -> Result<Meaning> {
        self.scope.meaning(name).ok_or_else(|| unknown::name(self.scope, place, name, &[]))
    }

    fn name(&mut self, graph: &mut Graph, place: &Expr, name: &str) -> Result<Id> {
        match self.meaning(place, name)? {
            Meaning::Fixed(value) => Ok(graph.extended_constant(value)),
            Meaning::Input(index) => Ok(self.inputs[index]),
            Meaning::Variable(variable) => {
                let first = self.places_of(variable).ok_or_else(|| no_state(place))?.start;
                Ok(self.number_of_state(graph, first))
            }
            Meaning::Definition(index) => {
                // Bottom up, so that a long chain of definitions does not deepen the recursion.
                if !self.definitions.contains_key(&(index, 0)) {
                    for next in self.scope.prerequisites(index, |other| self.definitions.contains_key(&(other, 0))) {
                        self.define(graph, next, 0);
                    }
                }
                self.defined(place, name, index, 0)
            }
            Meaning::Array(_) | Meaning::List(_) => unreachable!("`{name}` is checked to have an index"),
        }
    }

    fn define(&mut self, graph: &mut Graph, index: usize, element: usize) {
        if !self.definitions.contains_key(&(index, element)) {
            self.depth += 1;
            let lowered = self.part(graph, &self.scope.formulas_of(index)[element]);
            self.depth -= 1;
            let is_held = self.scope.held.contains(&index);
            self.definitions
                .insert((index, element), lowered.map(|id| if is_held { held(graph, id, index) } else { id }));
        }
    }

    fn defined(&self, place: &Expr, name: &str, index: usize, element: usize) -> Result<Id> {
        self.definitions[&(index, element)].clone().map_err(|error| match self.depth {
            0 => error.note(format!("`{name}` is used at {}", place.span.place())),
            _ => error,
        })
    }

    fn places_of(&self, variable: usize) -> Option<Range<usize>> {
        match &self.state {
            State::Variables { places, .. } | State::Any { places, .. } => Some(places[variable].clone()),
            State::None | State::Named(_) => None,
        }
    }

    fn number_of_state(&self, graph: &mut Graph, place: usize) -> Id {
        if let State::Variables { values, .. } = &self.state {
            graph.constant(values[place])
        } else {
            graph.input(place)
        }
    }

    fn element(&mut self, graph: &mut Graph, place: &Expr, name: &str, index: &Expr) -> Result<Id> {
        let meaning = self.meaning(place, name)?;
        let elements = match meaning {
            Meaning::Array(variable) => self.places_of(variable).ok_or_else(|| no_state(place))?,
            Meaning::List(list) => 0..self.scope.formulas_of(list).len(),
            _ => unreachable!("`{name}` is checked to have elements"),
        };
        let index = self.part(graph, index)?;
        let read = |lowering: &mut Self, graph: &mut Graph, offset: usize| match meaning {
            Meaning::List(list) => lowering.entry(graph, place, name, list, offset),
            _ => Ok(lowering.number_of_state(graph, elements.start + offset)),
        };
        let nan = graph.constant(f64::NAN);
        if let Some(value) = graph.as_extended(index) {
            return match offset_in(elements.len(), value.to_f64(), name, place) {
                Ok(offset) => read(self, graph, offset),
                Err(_) if matches!(self.state, State::Any { .. }) => Ok(nan),
                Err(error) => Err(error),
            };
        }
        let mut picked = nan;
        for offset in 0..elements.len() {
            let candidate = graph.constant(offset as f64);
            let is_meant = graph.formula(Op::Equal, &[index, candidate]);
            let value = read(self, graph, offset)?;
            picked = graph.formula(Op::If, &[is_meant, value, picked]);
        }
        Ok(picked)
    }

    fn entry(&mut self, graph: &mut Graph, place: &Expr, name: &str, list: usize, offset: usize) -> Result<Id> {
        if self.nested_lists == MOST_NESTED_LISTS {
            return Err(place.span.error(format!("lists use each other deeper than the limit of {MOST_NESTED_LISTS}")));
        }
        self.nested_lists += 1;
        self.define(graph, list, offset);
        self.nested_lists -= 1;
        self.defined(place, name, list, offset)
    }

    fn sum(&mut self, graph: &mut Graph, sum: &Sum) -> Result<Id> {
        let from = self.part(graph, &sum.from)?;
        let to = self.part(graph, &sum.to)?;
        let is_fixed = graph.as_extended(from).is_some() && graph.as_extended(to).is_some();
        let values = match &self.state {
            State::Any { ranges, .. } if !is_fixed => widest_range(graph, ranges, from, to),
            _ => range_of(graph, sum, from, to)?,
        };
        let advice = "in `when` and `set`, a sum has all the terms that the ranges of the variables allow";
        count_terms(&mut self.terms, sum, &values)
            .map_err(|error| if is_fixed { error } else { error.help(advice) })?;
        let mut total = Id::ZERO;
        for value in values.map(|value| value as f64) {
            checkpoint();
            self.indices.push((sum.index.clone(), value));
            let term = self.part(graph, &sum.term);
            self.indices.pop();
            let term = if is_fixed { term? } else { if_between(graph, [from, to], value, term?) };
            total = graph.formula(Op::Add, &[total, term]);
        }
        Ok(if is_fixed { total } else { if_whole(graph, [from, to], total) })
    }
}

/// Whether a condition holds, if that is known.
fn truth(graph: &Graph, condition: Id) -> Option<bool> {
    graph.as_extended(condition).filter(|value| !value.is_nan()).map(|value| value.mantissa != 0.0)
}

/// The value of a formula, given its node, which must be a constant.
pub fn whole_number(graph: &Graph, formula: &Expr, node: Id) -> Result<i64> {
    match graph.as_constant(node).unwrap_or(f64::NAN) {
        value if value.fract() == 0.0 && value.abs() < LARGEST_WHOLE => Ok(value as i64),
        value => Err(formula
            .span
            .error(format!("this must be a whole number within the limit of 1e15, and it is {}", text(value)))),
    }
}

/// `place` is where `name`, which has so many elements, is given this index.
pub fn offset_in(elements: usize, index: f64, name: &str, place: &Expr) -> Result<usize> {
    if index.fract() == 0.0 && (0.0..elements as f64).contains(&index) {
        return Ok(index as usize);
    }
    let cause = format!("the index of `{}` is {}", place.span.text(), text(index));
    let known = format!("`{name}` has {}, numbered from 0", counted(elements as u64, "element"));
    Err(place.span.error(format!("{cause}, but {known}")))
}

/// The values of a sum's index, given the nodes of its ends.
pub(super) fn range_of(graph: &Graph, sum: &Sum, from: Id, to: Id) -> Result<RangeInclusive<i64>> {
    let end = |formula: &Expr, node| {
        match graph.as_extended(node) {
        Some(_) => whole_number(graph, formula, node),
        None => Err(formula.span.error("this end of a sum must be the same at every point").help(
            "it may follow a swept parameter in the model, and inside a statistic, as in `steady(sum(n[i], i, 0, L - 1))`",
        )),
    }
    };
    Ok(end(&sum.from, from)?..=end(&sum.to, to)?)
}

pub(super) fn count_terms(terms: &mut usize, sum: &Sum, values: &RangeInclusive<i64>) -> Result<()> {
    *terms = terms.saturating_add((values.end() - values.start() + 1).max(0) as usize);
    match *terms {
        ..=MOST_TERMS => Ok(()),
        terms => Err(sum.from.span.to(&sum.to.span).error(format!(
            "this makes {} terms, more than the limit of {} for the sums of one formula",
            grouped(terms as u64),
            grouped(MOST_TERMS as u64)
        ))),
    }
}

/// All the values that an index can have, whatever the inputs are within their ranges.
fn widest_range(graph: &Graph, ranges: &[Interval], from: Id, to: Id) -> RangeInclusive<i64> {
    let mut bounds = graph.table(Interval::at(0.0));
    graph.enclose(&graph.needed([from, to], |_| false), ranges, &mut bounds);
    let [least, most] =
        [bounds[from].least, bounds[to].most].map(|end| end.clamp(-LARGEST_WHOLE, LARGEST_WHOLE) as i64);
    least..=most
}

fn if_between(graph: &mut Graph, [from, to]: [Id; 2], value: f64, term: Id) -> Id {
    let value = graph.constant(value);
    let sides = [[from, value], [value, to]].map(|pair| graph.formula(Op::LessEq, &pair));
    let is_between = graph.formula(Op::And, &sides);
    graph.formula(Op::If, &[is_between, term, Id::ZERO])
}

fn if_whole(graph: &mut Graph, ends: [Id; 2], total: Id) -> Id {
    let are_whole = ends.map(|end| {
        let floor = graph.formula(Op::Floor, &[end]);
        graph.formula(Op::Equal, &[floor, end])
    });
    let are_whole = graph.formula(Op::And, &are_whole);
    let nan = graph.constant(f64::NAN);
    graph.formula(Op::If, &[are_whole, total, nan])
}

fn held(graph: &mut Graph, value: Id, number: usize) -> Id {
    let number = graph.constant(number as f64);
    graph.add(Op::Special(Special::Held), &[value, number], 0)
}

fn no_state(place: &Expr) -> Error {
    let text = place.span.text();
    let error = place.span.error(format!("`{text}` depends on the state, and there is no state here"));
    error.help(format!("in an output, `steady({text})` is its steady average"))
}

fn index_in_a_statistic(place: &Expr, name: &str) -> Error {
    let error = place.span.error(format!("`{name}` belongs to a sum over the state, and cannot enter a statistic"));
    error.help("put the sum around the outer statistic")
}
