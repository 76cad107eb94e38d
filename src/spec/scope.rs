//! What the names in formulas mean.

use std::f64::consts::PI;

use rustc_hash::{FxHashMap, FxHashSet};

use super::formula::{Expr, Kind, is_name};
use super::functions::{self, check_arity};
use super::lowering::{Lowering, State};
use super::{List, Name, NamedFormula, unknown};
use crate::graph::Graph;
use crate::math::Extended;
use crate::support::error::{Error, Result};
use crate::support::numbering::Numbering;

/// Each yields to a user's own name.
const CONSTANTS: [(&str, f64); 5] = [("pi", PI), ("π", PI), ("inf", f64::INFINITY), ("true", 1.0), ("false", 0.0)];

#[derive(Clone, Copy, PartialEq)]
pub enum Meaning {
    Fixed(Extended),
    /// A parameter that differs from point to point.
    Input(usize),
    Variable(usize),
    /// A variable with elements.
    Array(usize),
    Definition(usize),
    /// It is numbered among the definitions.
    List(usize),
}

#[derive(Clone, Default)]
pub struct Scope {
    meanings: FxHashMap<String, Meaning>,
    /// Every name, in the order declared.
    pub names: Vec<Name>,
    definitions: Vec<Definition>,
    /// The states of a model without variables.
    pub states: Numbering<String>,
    pub observables: Numbering<String>,
    /// The definitions that stand for fixed parameters which a derivative is taken by.
    pub(super) held: FxHashSet<usize>,
}

#[derive(Clone)]
struct Definition {
    name: String,
    /// One, unless it is a list.
    formulas: Vec<Expr>,
    is_list: bool,
    uses: Vec<usize>,
}

impl Scope {
    pub fn meaning(&self, name: &str) -> Option<Meaning> {
        let constant =
            || CONSTANTS.iter().find(|(known, _)| *known == name).map(|&(_, value)| Meaning::Fixed(value.into()));
        self.meanings.get(name).copied().or_else(constant)
    }

    pub fn declare(&mut self, name: &Name, meaning: Meaning) -> Result<()> {
        check_name(name)?;
        if self.meanings.insert(name.value.clone(), meaning).is_some() {
            let first = self.names.iter().find(|other| other.value == name.value).map(|other| other.span.place());
            let error = name.span.error(format!("`{}` is declared twice", name.value));
            return Err(error.note(format!("the other is at {}", first.unwrap_or_default())));
        }
        self.names.push(name.clone());
        Ok(())
    }

    /// Declares all the definitions and lists, and refuses a cycle among them.
    pub fn define(&mut self, definitions: Vec<NamedFormula>, lists: &[List]) -> Result<()> {
        let single = definitions.into_iter().map(|(name, formula)| (name, vec![formula], false));
        let all: Vec<_> = single.chain(lists.iter().cloned().map(|(name, formulas)| (name, formulas, true))).collect();
        for (index, (name, _, is_list)) in all.iter().enumerate() {
            self.declare(name, if *is_list { Meaning::List(index) } else { Meaning::Definition(index) })?;
        }
        for (name, formulas, is_list) in all {
            formulas.iter().try_for_each(|formula| self.check(formula))?;
            let mentioned = formulas.iter().flat_map(|formula| self.mentioned(formula));
            let uses = mentioned.filter_map(|(_, meaning)| definition_index(meaning)).collect();
            self.definitions.push(Definition { name: name.value, formulas, is_list, uses });
        }
        let mut done = FxHashSet::default();
        for index in 0..self.definitions.len() {
            let order = self.undone(index, |other| done.contains(&other)).map_err(|cycle| self.cycle_error(&cycle))?;
            done.extend(order);
        }
        Ok(())
    }

    /// Whether the name is the user's own, and no built-in constant.
    pub fn declares(&self, name: &str) -> bool {
        self.meanings.contains_key(name)
    }

    pub fn definition(&self, name: &str) -> Option<&Expr> {
        if let Meaning::Definition(index) = self.meaning(name)? { self.formulas_of(index).first() } else { None }
    }

    /// Of a definition or a list.
    pub(super) fn formulas_of(&self, index: usize) -> &[Expr] {
        &self.definitions[index].formulas
    }

    pub fn defining_formulas(&self) -> impl Iterator<Item = &Expr> {
        self.definitions.iter().flat_map(|definition| &definition.formulas)
    }

    /// The definitions still to be done for the one with this index, itself last. Lists are read as they are needed.
    pub(super) fn prerequisites(&self, index: usize, is_done: impl Fn(usize) -> bool) -> Vec<usize> {
        let needs_nothing = |other: usize| self.definitions[other].is_list || is_done(other);
        self.undone(index, needs_nothing).expect("cycles are refused when definitions are declared")
    }

    /// The value of each checked formula, unless it depends on one of the scope's `inputs`.
    pub fn constants<'a>(
        &self,
        formulas: impl IntoIterator<Item = &'a Expr>,
        inputs: usize,
    ) -> Result<Vec<Option<Extended>>> {
        let mut graph = Graph::default();
        let inputs: Vec<_> = (0..inputs).map(|index| graph.input(index)).collect();
        let mut lowering = Lowering::new(self, &inputs, State::None);
        let mut values = Vec::new();
        for formula in formulas {
            let is_input = |name: &str| matches!(self.meaning(name), Some(Meaning::Input(_)));
            values.push(match lowering.lower(&mut graph, formula) {
                Ok(node) => graph.as_extended(node),
                // A sum that follows an input can be read once that has a value.
                Err(_) if self.used_by(self.selectors(&[formula])).into_iter().any(is_input) => None,
                Err(error) => return Err(error),
            });
        }
        Ok(values)
    }

    /// The definitions that `root` needs and that are not done, each after those that it uses; or a cycle.
    fn undone(&self, root: usize, is_done: impl Fn(usize) -> bool) -> std::result::Result<Vec<usize>, Vec<usize>> {
        let mut order = Vec::new();
        let mut path = vec![(root, 0)];
        let mut finished = FxHashMap::default();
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
        self.definitions[cycle[0]].formulas[0]
            .span
            .error(format!("these definitions form a cycle: {}", names.join(" -> ")))
    }

    fn mentioned<'a>(&'a self, formula: &'a Expr) -> impl Iterator<Item = (&'a str, Meaning)> {
        formula.parts().filter_map(|part| match &part.kind {
            Kind::Name(name) | Kind::Element(name, _) => Some((name.as_str(), self.meaning(name)?)),
            _ => None,
        })
    }

    /// The names that these formulas use, directly or through definitions.
    pub fn used_by<'a>(&'a self, formulas: impl IntoIterator<Item = &'a Expr>) -> FxHashSet<&'a str> {
        let mut pending: Vec<_> = formulas.into_iter().collect();
        let mut used = FxHashSet::default();
        while let Some(formula) = pending.pop() {
            for (name, meaning) in self.mentioned(formula) {
                if used.insert(name) {
                    pending.extend(definition_index(meaning).into_iter().flat_map(|index| self.formulas_of(index)));
                }
            }
        }
        used
    }

    /// Checks every name and call. Lowering relies on it.
    pub fn check(&self, formula: &Expr) -> Result<()> {
        match &formula.kind {
            Kind::Name(name) | Kind::Element(name, _) => self.check_use(formula, name)?,
            Kind::Text(_) => return Err(formula.span.error("a quoted name belongs inside `at(...)`")),
            Kind::Call(name, states) if name == "at" => {
                check_arity(name, 1..=usize::MAX, states.len(), &formula.span)?;
                return states.iter().try_for_each(|state| self.state_in_at(state).map(drop));
            }
            Kind::Call(name, arguments) => match functions::named(name) {
                Some(function) => check_arity(name, function.arity(), arguments.len(), &formula.span)?,
                None => return Err(unknown::function(self, formula, name, false)),
            },
            Kind::Number(_) | Kind::Unary(..) | Kind::Chain(..) | Kind::Sum(_) | Kind::Index(_) | Kind::Node(_) => {}
        }
        formula.children().into_iter().try_for_each(|child| self.check(child))
    }

    fn check_use(&self, place: &Expr, name: &str) -> Result<()> {
        let meaning = self.meaning(name).ok_or_else(|| unknown::name(self, place, name, &[]))?;
        match (matches!(meaning, Meaning::Array(_) | Meaning::List(_)), &place.kind) {
            (true, Kind::Name(_)) => Err(place
                .span
                .error(format!("`{name}` has several elements, and needs an index"))
                .help(format!("`{name}[0]` is the first, and `sum({name}[i], i, 0, 2)` adds up three"))),
            (false, Kind::Element(..)) => Err(place
                .span
                .error(format!("`{name}` has no elements"))
                .help("a variable with a `size` has them, and so has a name under [lists]; only round brackets group")),
            _ => Ok(()),
        }
    }

    /// The parts of these formulas, and of the definitions under them, that pick terms and elements.
    pub fn selectors<'a>(&'a self, formulas: &[&'a Expr]) -> Vec<&'a Expr> {
        let used = self.used_by(formulas.iter().copied()).into_iter();
        let definitions = used.filter_map(|name| definition_index(self.meaning(name)?));
        let all = definitions.flat_map(|index| self.formulas_of(index)).chain(formulas.iter().copied());
        all.flat_map(Expr::selectors).collect()
    }

    pub(super) fn state_in_at(&self, argument: &Expr) -> Result<usize> {
        let value = match &argument.kind {
            Kind::Text(name) | Kind::Name(name) => name.clone(),
            _ => return Err(argument.span.error("`at` takes the names of states, in quotes")),
        };
        self.state(&Name { value, span: argument.span.clone() })
    }

    pub fn state(&self, name: &Name) -> Result<usize> {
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
    if let Meaning::Definition(index) | Meaning::List(index) = meaning { Some(index) } else { None }
}

pub fn check_name(name: &Name) -> Result<()> {
    if is_name(&name.value) {
        return Ok(());
    }
    let error = name.span.error(format!("`{}` cannot be a name", name.value));
    Err(error.help("a name has letters, digits and `_`, starts with no digit, and is not `and`, `or` or `not`"))
}
