//! What the names in formulas mean, and the turning of formulas into graph nodes.

use rustc_hash::{FxHashMap, FxHashSet};

use super::functions::{FUNCTIONS, Function, check_arity};
use super::statistic;
use crate::graph::{Graph, Id};
use crate::spec::formula::{Expr, Kind, is_name};
use crate::support::error::{Error, Result};
use crate::support::numbering::Numbering;
use crate::support::source::Placed;

#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    Fixed(f64),
    /// The index among the swept parameters, which is also its input's.
    Swept(usize),
    Variable(usize),
    Definition(usize),
}

#[derive(Default)]
pub struct Scope {
    meanings: FxHashMap<String, Meaning>,
    /// Every name, in the order declared.
    pub names: Vec<Placed<String>>,
    definitions: Vec<Definition>,
    /// The states of a model without variables.
    pub states: Numbering<String>,
}

struct Definition {
    name: String,
    formula: Expr,
    uses: Vec<usize>,
}

impl Scope {
    pub fn meaning(&self, name: &str) -> Option<Meaning> {
        let constant = || matches!(name, "pi" | "π").then_some(Meaning::Fixed(std::f64::consts::PI));
        self.meanings.get(name).copied().or_else(constant)
    }

    pub fn declare(&mut self, name: &Placed<String>, meaning: Meaning) -> Result<()> {
        check_name(name)?;
        if self.meanings.insert(name.value.clone(), meaning).is_some() {
            let first = self.names.iter().find(|other| other.value == name.value).map(|other| other.span.place());
            let error = name.span.error(format!("`{}` is declared twice", name.value));
            return Err(error.note(format!("the other is at {}", first.unwrap_or_default())));
        }
        self.names.push(name.clone());
        Ok(())
    }

    /// Declares all the definitions, and refuses a cycle among them.
    pub fn define(&mut self, definitions: Vec<(Placed<String>, Expr)>) -> Result<()> {
        for (index, (name, _)) in definitions.iter().enumerate() {
            self.declare(name, Meaning::Definition(index))?;
        }
        for (name, formula) in definitions {
            self.check(&formula)?;
            let uses = self.mentioned(&formula).filter_map(|(_, meaning)| definition_index(meaning)).collect();
            self.definitions.push(Definition { name: name.value, formula, uses });
        }
        let mut done = FxHashSet::default();
        for index in 0..self.definitions.len() {
            let order = self.undone(index, |other| done.contains(&other)).map_err(|cycle| self.cycle_error(&cycle))?;
            done.extend(order);
        }
        Ok(())
    }

    /// The definitions that `root` needs and that are not done, each after those that it uses; or a cycle.
    fn undone(&self, root: usize, is_done: impl Fn(usize) -> bool) -> std::result::Result<Vec<usize>, Vec<usize>> {
        let (mut order, mut path, mut finished) = (Vec::new(), vec![(root, 0)], FxHashMap::default());
        finished.insert(root, false);
        while let Some((current, next)) = path.pop() {
            let Some(&used) = self.definitions[current].uses.get(next) else {
                finished.insert(current, true);
                order.push(current);
                continue;
            };
            path.push((current, next + 1));
            match finished.get(&used) {
                Some(false) => {
                    return Err(path.iter().map(|&(index, _)| index).skip_while(|&index| index != used).collect());
                }
                None if !is_done(used) => {
                    finished.insert(used, false);
                    path.push((used, 0));
                }
                _ => {}
            }
        }
        Ok(order)
    }

    fn cycle_error(&self, cycle: &[usize]) -> Error {
        let names: Vec<&str> =
            cycle.iter().take(20).chain(&cycle[..1]).map(|&index| self.definitions[index].name.as_str()).collect();
        self.definitions[cycle[0]].formula.span.error(format!("these definitions form a cycle: {}", names.join(" -> ")))
    }

    fn mentioned<'a>(&'a self, formula: &'a Expr) -> impl Iterator<Item = (&'a str, Meaning)> {
        formula.parts().filter_map(|part| part.as_name().and_then(|name| Some((name, self.meaning(name)?))))
    }

    /// The names that these formulas use, directly or through definitions.
    pub fn used_by<'a>(&'a self, formulas: impl IntoIterator<Item = &'a Expr>) -> FxHashSet<&'a str> {
        let (mut pending, mut used): (Vec<_>, _) = (formulas.into_iter().collect(), FxHashSet::default());
        while let Some(formula) = pending.pop() {
            for (name, meaning) in self.mentioned(formula) {
                if used.insert(name) {
                    pending.extend(definition_index(meaning).map(|index| &self.definitions[index].formula));
                }
            }
        }
        used
    }

    /// Checks every name and call. Lowering relies on it.
    pub fn check(&self, formula: &Expr) -> Result<()> {
        match &formula.kind {
            Kind::Name(name) if self.meaning(name).is_none() => return Err(self.unknown_name(formula, name, &[])),
            Kind::Text(_) => return Err(formula.span.error("a quoted name belongs inside `at(...)`")),
            Kind::Call(name, states) if name == "at" => {
                check_arity(name, 1..=usize::MAX, states.len(), &formula.span)?;
                return states.iter().try_for_each(|state| self.state_in_at(state).map(drop));
            }
            Kind::Call(name, arguments) => match Function::named(name) {
                Some(function) => check_arity(name, function.arity(), arguments.len(), &formula.span)?,
                None => return Err(self.unknown_function(formula, name)),
            },
            _ => {}
        }
        formula.children().into_iter().try_for_each(|child| self.check(child))
    }

    pub fn unknown_name(&self, place: &Expr, name: &str, others: &[&str]) -> Error {
        let error = place.span.error(format!("unknown name `{name}`"));
        if name == "e" {
            return error.help("for the exponential, write `exp(x)`");
        } else if self.states.find(name).is_some() {
            return error.help(format!("`{name}` is a state; `at(\"{name}\")` is 1 there and 0 elsewhere"));
        }
        error.suggest(name, others.iter().copied().chain(self.names.iter().map(|known| known.value.as_str())))
    }

    pub fn unknown_function(&self, call: &Expr, name: &str) -> Error {
        if statistic::NAMES.contains(&name) {
            return call.span.error(format!("the statistic `{name}` can be used in [outputs] only"));
        }
        let error = call.span.error(format!("unknown function `{name}`"));
        match self.meaning(name) {
            Some(_) => error.help(format!("to multiply, write `{name}*(...)`")),
            None if ["std", "sd"].contains(&name) => error.help("write `sqrt(var(X))`"),
            None => error.suggest(
                name,
                statistic::NAMES.into_iter().chain(FUNCTIONS.iter().map(|(known, _)| *known)).chain(["at"]),
            ),
        }
    }

    fn state_in_at(&self, argument: &Expr) -> Result<usize> {
        let value = match &argument.kind {
            Kind::Text(name) | Kind::Name(name) => name.clone(),
            Kind::Number(_) => argument.span.text().into(),
            _ => return Err(argument.span.error("`at` takes the names of states, in quotes")),
        };
        self.state(&Placed { value, span: argument.span.clone() })
    }

    pub fn state(&self, name: &Placed<String>) -> Result<usize> {
        if self.states.all.is_empty() {
            return Err(name
                .span
                .error("a model with [variables] has no named states")
                .help("write a condition, such as `x == 0`"));
        }
        self.states.find(&name.value).ok_or_else(|| {
            let error = name.span.error(format!("no transition has a state `{}`", name.value));
            error.suggest(&name.value, self.states.all.iter().map(String::as_str))
        })
    }
}

fn definition_index(meaning: Meaning) -> Option<usize> {
    if let Meaning::Definition(index) = meaning { Some(index) } else { None }
}

pub fn check_name(name: &Placed<String>) -> Result<()> {
    if is_name(&name.value) {
        return Ok(());
    }
    let error = name.span.error(format!("`{}` cannot be a name", name.value));
    Err(error.help("a name has letters, digits and `_`, starts with no digit, and is not `and`, `or` or `not`"))
}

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
    /// The node of each swept parameter.
    swept: &'a [Id],
    state: State,
    definitions: FxHashMap<usize, Id>,
}

impl<'a> Lowering<'a> {
    pub fn new(scope: &'a Scope, swept: &'a [Id], state: State) -> Self {
        Self { scope, swept, state, definitions: FxHashMap::default() }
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
            Kind::Call(name, arguments) => match Function::named(name) {
                Some(function) => {
                    let arguments: Vec<Id> =
                        arguments.iter().map(|argument| self.lower(graph, argument)).collect::<Result<_>>()?;
                    function.apply(graph, &arguments)
                }
                None => self.at(formula, arguments)?,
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
        match (scope.meaning(name).ok_or_else(|| scope.unknown_name(place, name, &[]))?, &self.state) {
            (Meaning::Fixed(value), _) => Ok(graph.constant(value)),
            (Meaning::Swept(index), _) => Ok(self.swept[index]),
            (Meaning::Variable(index), State::Variables(values)) => Ok(values[index]),
            (Meaning::Variable(_), _) => Err(no_state(place)),
            (Meaning::Definition(index), _) => {
                // Bottom up, so that a long chain of definitions does not deepen the recursion.
                if !self.definitions.contains_key(&index) {
                    for next in scope.undone(index, |other| self.definitions.contains_key(&other)).unwrap_or_default() {
                        let lowered = self.lower(graph, &scope.definitions[next].formula);
                        let id = lowered
                            .map_err(|error| error.note(format!("`{name}` is used at {}", place.span.place())))?;
                        self.definitions.insert(next, id);
                    }
                }
                Ok(self.definitions[&index])
            }
        }
    }
}

fn no_state(place: &Expr) -> Error {
    let text = place.span.text();
    let error = place.span.error(format!("`{text}` depends on the state, and there is no state here"));
    error.help(format!("in an output, `steady({text})` is its steady average"))
}
