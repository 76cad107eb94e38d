//! The parts of a sweep that describe the jump process.
//!
//! `R` is how they refer to a state, a variable or an observable: by [`Name`] as written, and by index once resolved.

use super::Name;
use super::formula::Expr;
use super::scope::{Meaning, Scope, check_name};
use super::statistic::{BUILT_IN_OBSERVABLES, Kind};
use crate::support::error::{Result, grouped};
use crate::support::source::{Placed, Span};

pub const MAX_STATES: usize = 1_000_000;

#[derive(Clone)]
pub struct Rules<R = usize> {
    pub variables: Vec<Variable>,
    /// Named states in an order of their own. Any others follow, as the transitions name them.
    pub states: Vec<R>,
    pub transitions: Vec<Transition<R>>,
    /// What a rate matrix says of the sums of its rates.
    pub diagonal: Vec<Diagonal<R>>,
    /// Observables, and what each gathers in unit time.
    pub dwell: Vec<(R, Expr)>,
    pub excursion: Option<Excursion<R>>,
    pub initial: Initial<R>,
    /// A formula of the state, which takes the place of `initial` for the statistics that begin at time zero.
    pub initial_weights: Option<Expr>,
    pub energy: Option<Expr>,
}

#[derive(Clone)]
pub struct Variable {
    pub name: Name,
    pub min: Expr,
    pub max: Expr,
    /// Only an array has one.
    pub size: Option<Expr>,
}

#[derive(Clone)]
pub struct Diagonal<R = usize> {
    pub state: R,
    pub entry: Expr,
    /// How far it may be from minus the sum, going by the digits that were printed.
    pub slack: f64,
}

/// An index of a `for`. Both ends are included, and may use the indices before it.
#[derive(Clone)]
pub struct Index {
    pub name: Name,
    pub from: Expr,
    pub to: Expr,
}

#[derive(Clone)]
pub struct Assignment<R = usize> {
    pub variable: R,
    /// Without one, all of an array is meant.
    pub element: Option<Element>,
    pub value: Expr,
}

/// A formula that is `name[index]`.
#[derive(Clone)]
pub struct Element(pub Expr);

impl Element {
    pub fn index(&self) -> &Expr {
        self.0.children()[0]
    }
}

impl<R> Assignment<R> {
    fn formulas(&self) -> impl Iterator<Item = &Expr> {
        self.element.iter().map(Element::index).chain([&self.value])
    }
}

#[derive(Clone)]
pub struct Transition<R = usize> {
    pub span: Span,
    pub indices: Vec<Index>,
    pub path: Path<R>,
    /// Only a coherent transition may lack one.
    pub rate: Option<Expr>,
    pub back: Option<Expr>,
    pub weights: Vec<Weight<R>>,
    pub coherent: Option<Expr>,
}

#[derive(Clone)]
pub enum Path<R = usize> {
    Named {
        from: R,
        to: R,
    },
    Rule {
        when: Option<Expr>,
        set: Vec<Assignment<R>>,
        /// Whether it makes no jump where its rate is zero at every point, as in PRISM.
        needs_rate: bool,
    },
}

#[derive(Clone)]
pub struct Weight<R = usize> {
    pub counting: Counting,
    pub observable: R,
    pub amount: Expr,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Counting {
    Current,
    Forward,
    Backward,
}

#[derive(Clone)]
pub struct Excursion<R = usize> {
    pub a: Placed<Region<R>>,
    pub start: Option<Placed<Region<R>>>,
    pub end: Option<Placed<Region<R>>>,
    /// A formula of the state, which weights the start states in place of the steady state.
    pub weights: Option<Expr>,
}

#[derive(Clone)]
pub enum Region<R = usize> {
    States(Vec<R>),
    Condition(Expr),
}

#[derive(Clone)]
pub enum Initial<R = usize> {
    /// The first state named, unless another is given.
    Named(Option<R>),
    /// The variables that do not start at their `min`.
    Variables(Vec<Assignment<R>>),
}

impl<R> Rules<R> {
    /// The formulas that decide the states, the jumps and the regions.
    pub fn structural_formulas(&self) -> Vec<&Expr> {
        let mut formulas = Vec::new();
        for variable in &self.variables {
            formulas.extend([&variable.min, &variable.max]);
            formulas.extend(&variable.size);
        }
        for transition in &self.transitions {
            formulas.extend(transition.indices.iter().flat_map(|index| [&index.from, &index.to]));
            if let Path::Rule { when, set, .. } = &transition.path {
                formulas.extend(when);
                formulas.extend(set.iter().flat_map(Assignment::formulas));
            }
        }
        if let Some(Excursion { a, start, end, .. }) = &self.excursion {
            for region in std::iter::once(a).chain(start).chain(end) {
                if let Region::Condition(condition) = &region.value {
                    formulas.push(condition);
                }
            }
        }
        if let Initial::Variables(values) = &self.initial {
            formulas.extend(values.iter().flat_map(Assignment::formulas));
        }
        formulas
    }

    /// The rates, weights and energies.
    pub fn numeric_formulas(&self) -> Vec<&Expr> {
        let mut formulas = Vec::new();
        for Transition { rate, back, weights, coherent, .. } in &self.transitions {
            formulas.extend([rate, back, coherent].into_iter().flatten());
            formulas.extend(weights.iter().map(|weight| &weight.amount));
        }
        formulas.extend(self.dwell.iter().map(|(_, formula)| formula));
        formulas.extend(&self.energy);
        formulas
    }

    pub fn formulas(&self) -> Vec<&Expr> {
        let weights_of_states = self.initial_weights.iter().chain(self.start_weights()).collect();
        let diagonal = self.diagonal.iter().map(|it| &it.entry).collect();
        [self.structural_formulas(), self.numeric_formulas(), weights_of_states, diagonal].concat()
    }

    fn start_weights(&self) -> Option<&Expr> {
        self.excursion.as_ref()?.weights.as_ref()
    }
}

impl Rules {
    /// An index that hid a parameter or a variable throughout a transition would most likely do so by mistake.
    pub(super) fn check_indices(&self, scope: &Scope) -> Result<()> {
        for Index { name, .. } in self.transitions.iter().flat_map(|transition| &transition.indices) {
            check_name(name)?;
            if scope.declares(&name.value) {
                return Err(name
                    .span
                    .error(format!("`{}` is declared twice", name.value))
                    .help("give the index another name"));
            }
        }
        Ok(())
    }

    /// The rates, and those of the weights and energies that a statistic takes.
    pub fn formulas_behind(&self, statistic: &Kind) -> Vec<&Expr> {
        let observables = statistic.observables();
        let mut formulas = Vec::new();
        for Transition { rate, back, weights, coherent, .. } in &self.transitions {
            match coherent {
                Some(strength) if statistic.is_quantum() => formulas.push(strength),
                _ => formulas.extend([rate, back].into_iter().flatten()),
            }
            let counted = weights.iter().filter(|weight| observables.contains(&weight.observable));
            formulas.extend(counted.map(|weight| &weight.amount));
        }
        formulas.extend(self.dwell.iter().filter(|(x, _)| observables.contains(x)).map(|(_, formula)| formula));
        formulas.extend(self.energy.iter().filter(|_| statistic.is_quantum()));
        formulas.extend(self.initial_weights.iter().filter(|_| statistic.begins_at_time_zero()));
        formulas.extend(self.start_weights().filter(|_| matches!(statistic, Kind::Excursion { .. })));
        formulas
    }
}

impl Rules<Name> {
    /// The observables that the rules name, with repeats.
    pub fn observables(&self) -> impl Iterator<Item = &Name> {
        let weights = self.transitions.iter().flat_map(|transition| &transition.weights);
        weights.map(|weight| &weight.observable).chain(self.dwell.iter().map(|(name, _)| name))
    }

    /// Adds the variables, states and observables to `scope`. The names inside formulas are not checked yet.
    pub fn resolve(&self, scope: &mut Scope) -> Result<Rules> {
        for (index, variable) in self.variables.iter().enumerate() {
            scope.declare(
                &variable.name,
                if variable.size.is_some() { Meaning::Array(index) } else { Meaning::Variable(index) },
            )?;
        }
        for name in BUILT_IN_OBSERVABLES {
            scope.observables.number(name.into());
        }
        let mut resolver = Resolver { scope, variables: &self.variables };
        let states = self.states.iter().map(|name| resolver.state(name)).collect::<Result<_>>()?;
        let mut diagonal = Vec::new();
        for Diagonal { state, entry, slack } in self.diagonal.iter().cloned() {
            diagonal.push(Diagonal { state: resolver.state(&state)?, entry, slack });
        }
        let mut transitions = Vec::new();
        for transition in &self.transitions {
            transitions.push(resolver.transition(transition)?);
        }
        let mut dwell = Vec::new();
        for (name, formula) in &self.dwell {
            dwell.push((resolver.observable(name)?, formula.clone()));
        }
        Ok(Rules {
            variables: self.variables.clone(),
            states,
            transitions,
            diagonal,
            dwell,
            excursion: self.excursion.as_ref().map(|excursion| resolver.excursion(excursion)).transpose()?,
            initial: resolver.initial(&self.initial)?,
            initial_weights: self.initial_weights.clone(),
            energy: self.energy.clone(),
        })
    }
}

struct Resolver<'a> {
    scope: &'a mut Scope,
    variables: &'a [Variable],
}

impl Resolver<'_> {
    fn transition(&mut self, written: &Transition<Name>) -> Result<Transition> {
        let Transition { span, indices, path, rate, back, weights, coherent } = written.clone();
        if rate.is_none() && coherent.is_none() {
            return Err(span.error("this transition has no `rate`"));
        }
        let path = match path {
            Path::Named { from, to } if self.variables.is_empty() => {
                Path::Named { from: self.state(&from)?, to: self.state(&to)? }
            }
            Path::Rule { when, set, needs_rate } if !self.variables.is_empty() => {
                Path::Rule { when, set: self.assignments(&set)?, needs_rate }
            }
            Path::Named { .. } | Path::Rule { .. } => return Err(span.error(wrong_path(self.variables))),
        };
        let mut resolved = Vec::new();
        for Weight { counting, observable, amount } in weights {
            if counting == Counting::Backward && back.is_none() {
                return Err(observable
                    .span
                    .error("`count_back` counts reverse jumps, and this transition has no `back`"));
            }
            resolved.push(Weight { counting, observable: self.observable(&observable)?, amount });
        }
        Ok(Transition { span, indices, path, rate, back, weights: resolved, coherent })
    }

    fn state(&mut self, name: &Name) -> Result<usize> {
        match self.scope.states.number(name.value.clone()) {
            MAX_STATES => Err(name.span.error(too_many_states())),
            index => Ok(index),
        }
    }

    fn observable(&mut self, name: &Name) -> Result<usize> {
        check_name(name)?;
        if BUILT_IN_OBSERVABLES.contains(&name.value.as_str()) {
            return Err(name.span.error(format!("`{}` is a built-in observable; give yours another name", name.value)));
        }
        Ok(self.scope.observables.number(name.value.clone()))
    }

    fn assignments(&self, written: &[Assignment<Name>]) -> Result<Vec<Assignment>> {
        let mut assignments = Vec::new();
        for Assignment { variable: name, element, value } in written.iter().cloned() {
            let variable = match self.scope.meaning(&name.value) {
                Some(Meaning::Variable(_)) if element.is_some() => {
                    return Err(name.span.error(format!("`{}` has no `size`, and so no elements", name.value)));
                }
                Some(Meaning::Variable(index) | Meaning::Array(index)) => index,
                _ => {
                    let known = self.variables.iter().map(|variable| variable.name.value.as_str());
                    let error = name.span.error(format!("`{}` is not a state variable", name.value));
                    return Err(error.suggest(&name.value, known));
                }
            };
            assignments.push(Assignment { variable, element, value });
        }
        Ok(assignments)
    }

    fn excursion(&self, written: &Excursion<Name>) -> Result<Excursion> {
        let optional = |region: &Option<_>| region.as_ref().map(|region| self.region(region)).transpose();
        Ok(Excursion {
            a: self.region(&written.a)?,
            start: optional(&written.start)?,
            end: optional(&written.end)?,
            weights: written.weights.clone(),
        })
    }

    fn region(&self, written: &Placed<Region<Name>>) -> Result<Placed<Region>> {
        let value = match &written.value {
            Region::States(names) => {
                Region::States(names.iter().map(|name| self.scope.state(name)).collect::<Result<_>>()?)
            }
            Region::Condition(condition) => Region::Condition(condition.clone()),
        };
        Ok(Placed { value, span: written.span.clone() })
    }

    fn initial(&self, written: &Initial<Name>) -> Result<Initial> {
        let values = match written {
            Initial::Named(Some(name)) => return Ok(Initial::Named(Some(self.scope.state(name)?))),
            Initial::Named(None) => Vec::new(),
            Initial::Variables(values) => self.assignments(values)?,
        };
        Ok(if self.variables.is_empty() { Initial::Named(None) } else { Initial::Variables(values) })
    }
}

/// Why a transition is of the wrong kind for a model with these variables.
pub fn wrong_path(variables: &[Variable]) -> &'static str {
    match variables {
        [] => "`when` and `set` need [variables]; named states take `from` and `to`",
        _ => "a model with [variables] takes `when` and `set`, not `from` and `to`",
    }
}

pub fn too_many_states() -> String {
    format!("the model has more states than the limit of {}", grouped(MAX_STATES as u64))
}
