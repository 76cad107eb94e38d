//! Turns checked formulas into the nodes of a graph.

use rustc_hash::FxHashMap;

use super::formula::{Expr, Kind};
use super::scope::{Meaning, Scope};
use super::{functions, unknown};
use crate::graph::{Graph, Id, Op, Special};
use crate::support::error::{Error, Result};

/// The state in which a formula is read.
#[derive(Clone, Debug)]
pub enum State {
    None,
    Named(usize),
    Variables(Vec<Id>),
}

/// Lowers checked formulas in one state, remembering the definitions that it has been through.
pub struct Lowering<'a> {
    scope: &'a Scope,
    /// The node of each input.
    inputs: &'a [Id],
    state: State,
    definitions: FxHashMap<usize, Id>,
}

impl<'a> Lowering<'a> {
    pub fn new(scope: &'a Scope, inputs: &'a [Id], state: State) -> Self {
        Self { scope, inputs, state, definitions: FxHashMap::default() }
    }

    pub fn lower(&mut self, graph: &mut Graph, formula: &Expr) -> Result<Id> {
        Ok(match &formula.kind {
            Kind::Number(number) => graph.constant(*number),
            Kind::Node(id) => *id,
            Kind::Unary(op, operand) => {
                let operand = self.lower(graph, operand)?;
                graph.formula(*op, &[operand])
            }
            Kind::Chain(first, rest) => {
                let mut so_far = self.lower(graph, first)?;
                for (operator, next) in rest {
                    let (op, operands) = operator.applied(so_far, self.lower(graph, next)?);
                    so_far = graph.formula(op, &operands);
                }
                so_far
            }
            Kind::Call(name, arguments) => match functions::named(name) {
                Some(function) => {
                    let arguments: Vec<Id> =
                        arguments.iter().map(|argument| self.lower(graph, argument)).collect::<Result<_>>()?;
                    function.apply(graph, &arguments)
                }
                None => {
                    assert_eq!(name, "at", "calls are checked before they are lowered");
                    self.at(formula, arguments)?
                }
            },
            Kind::Name(name) | Kind::Text(name) => self.name(graph, formula, name)?,
        })
    }

    fn at(&self, call: &Expr, states: &[Expr]) -> Result<Id> {
        let State::Named(current) = self.state else { return Err(no_state(call)) };
        let is_here = states.iter().any(|state| self.scope.state_in_at(state).is_ok_and(|state| state == current));
        Ok(if is_here { Id::ONE } else { Id::ZERO })
    }

    fn name(&mut self, graph: &mut Graph, place: &Expr, name: &str) -> Result<Id> {
        let scope = self.scope;
        match (scope.meaning(name).ok_or_else(|| unknown::name(scope, place, name, &[]))?, &self.state) {
            (Meaning::Fixed(value), _) => Ok(graph.extended_constant(value)),
            (Meaning::Input(index), _) => Ok(self.inputs[index]),
            (Meaning::Variable(index), State::Variables(values)) => Ok(values[index]),
            (Meaning::Variable(_), _) => Err(no_state(place)),
            (Meaning::Definition(index), _) => {
                // Bottom up, so that a long chain of definitions does not deepen the recursion.
                if !self.definitions.contains_key(&index) {
                    for (next, formula) in scope.prerequisites(index, |other| self.definitions.contains_key(&other)) {
                        let lowered = self.lower(graph, formula);
                        let id = lowered
                            .map_err(|error| error.note(format!("`{name}` is used at {}", place.span.place())))?;
                        let id = if scope.held.contains(&next) { held(graph, id, next) } else { id };
                        self.definitions.insert(next, id);
                    }
                }
                Ok(self.definitions[&index])
            }
        }
    }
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
