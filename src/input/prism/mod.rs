//! Continuous-time models in the PRISM language, which become the parameters, definitions and rules of a sweep.

mod compose;
mod expression;
mod initial;
mod lex;
mod parse;
mod renaming;
mod syntax;
mod types;

use rustc_hash::FxHashSet;

use crate::spec::formula::{Expr, Kind, Operator, Relation, is_name};
use crate::spec::parameters::{Origin, Parameter, Values};
use crate::spec::rules::{Assignment, Initial, Variable};
use crate::spec::{Name, NamedFormula, Offer, SweepSpec};
use crate::support::cancel::checkpoint;
use crate::support::error::{Result, grouped};
use crate::support::source::Span;
use compose::Composer;
use expression::{joined, number};
pub use parse::parse;
pub use syntax::Program;
use syntax::{Earner, Type};
use types::Types;

/// The range of an `int` without bounds is that of PRISM's integers.
const LARGEST_INT: f64 = i32::MAX as f64;

pub fn is_file(name: &str) -> bool {
    [".prism", ".sm"].iter().any(|ending| name.to_lowercase().ends_with(ending))
}

/// Counts the parts of the formulas that renaming and synchronising copy, and so bounds their memory.
#[derive(Default)]
struct Budget(usize);

impl Budget {
    const MOST: usize = 4_000_000;

    fn spend(&mut self, parts: usize, place: &Span) -> Result<()> {
        checkpoint();
        self.0 += parts;
        if self.0 <= Self::MOST {
            return Ok(());
        }
        let limit = grouped(Self::MOST as u64);
        Err(place.error(format!("copied and combined, the commands have more operations than the limit of {limit}")))
    }
}

impl Program {
    /// Its constants, any of which a sweep may set.
    pub fn parameters(&self) -> impl Iterator<Item = &str> {
        self.constants.iter().map(|constant| constant.name.value.as_str())
    }

    /// Adds the model to a sweep that has no variables or transitions. The sweep's own names and values come first.
    pub fn complete(&self, spec: &mut SweepSpec) -> Result<()> {
        let of_sweep = spec.parameters.iter().map(|it| &it.name).chain(spec.definitions.iter().map(|(name, _)| name));
        let own: FxHashSet<String> =
            of_sweep.chain(spec.lists.iter().map(|(name, _)| name)).map(|name| name.value.clone()).collect();
        let mut budget = Budget::default();
        let program = self.expanded(&own, &mut budget)?;
        let types = Types::of(&program)?;

        spec.rules.transitions = Composer { program: &program, budget: &mut budget }.transitions()?;
        if spec.rules.transitions.is_empty() {
            return Err(program.variables().next().expect("it has one").name.span.error("the model has no commands"));
        }
        spec.rules.variables = program.variables().map(variable).collect();
        let is_initial = add_initial(initial::values(&program, &types)?, spec);
        let without_value = program.add_constants_and_formulas(&own, spec);
        let mut labels: Vec<NamedFormula> = std::iter::once(is_initial).chain(program.labels.clone()).collect();
        let mut state_parts = program.add_rewards(spec);
        let mut taken: FxHashSet<String> = program.names().map(|name| name.value.clone()).chain(own).collect();
        for yielding in [&mut labels, &mut state_parts] {
            yielding.retain(|(name, _)| is_name(&name.value) && taken.insert(name.value.clone()));
        }
        let names = |formulas: &[NamedFormula]| formulas.iter().map(|(name, _)| name.value.clone()).collect::<Vec<_>>();
        spec.offer = Some(Offer {
            parameters: self.parameters().map(Into::into).collect(),
            without_value,
            labels: names(&labels),
            formulas: [names(&self.formulas), names(&state_parts)].concat(),
        });
        spec.definitions.extend(labels.into_iter().chain(state_parts));
        Ok(())
    }

    /// With its formulas in order, and its modules renamed. `own` are the sweep's names.
    fn expanded(&self, own: &FxHashSet<String>, budget: &mut Budget) -> Result<Self> {
        types::check_unique(self.names())?;
        types::check_unique(self.labels.iter().map(|(name, _)| name))?;
        types::check_unique(self.rewards.iter().map(|rewards| &rewards.name))?;
        let mut program = Self { formulas: types::in_order(&self.formulas)?, ..self.clone() };
        let labels = self.labels.iter().map(|(name, _)| name).chain(self.rewards.iter().map(|rewards| &rewards.name));
        let taken = self.names().chain(labels).map(|name| &name.value).chain(own).cloned().collect();
        renaming::carry_out(&mut program, taken, budget)?;
        // A copy has the place of its original.
        let is_replaced = |copy: &Name| {
            self.formulas
                .iter()
                .find(|(name, _)| own.contains(&name.value) && name.span.identity() == copy.span.identity())
        };
        match program.formulas[self.formulas.len()..].iter().find_map(|(copy, _)| is_replaced(copy)) {
            Some((Name { value, span }, _)) => {
                Err(span.error(format!("the sweep cannot replace `{value}`, since a module renames what is in it")))
            }
            None => Ok(program),
        }
    }

    /// Returns the constants that have no value.
    fn add_constants_and_formulas(&self, own: &FxHashSet<String>, spec: &mut SweepSpec) -> Vec<Name> {
        let parameter = |name: &Name, value: &Expr| Parameter {
            name: name.clone(),
            values: Values::Fixed(value.clone()),
            origin: Origin::Prism,
        };
        let mut without_value = Vec::new();
        let mut behind_constants = FxHashSet::default();
        for constant in self.constants.iter().filter(|constant| !own.contains(&constant.name.value)) {
            match &constant.value {
                Some(value) => spec.parameters.push(parameter(&constant.name, value)),
                None => without_value.push(constant.name.clone()),
            }
            behind_constants.extend(constant.value.iter().flat_map(Expr::parts).filter_map(Expr::as_name));
        }
        // Parameters cannot use definitions.
        for (name, formula) in self.formulas.iter().rev().filter(|(name, _)| !own.contains(&name.value)) {
            if behind_constants.contains(name.value.as_str()) {
                behind_constants.extend(formula.parts().filter_map(Expr::as_name));
                spec.parameters.push(parameter(name, formula));
            } else {
                spec.definitions.push((name.clone(), formula.clone()));
            }
        }
        without_value
    }

    /// Makes an observable of each reward structure, and returns the state parts.
    fn add_rewards(&self, spec: &mut SweepSpec) -> Vec<NamedFormula> {
        let own: FxHashSet<String> = spec.rules.dwell.iter().map(|(name, _)| name.value.clone()).collect();
        let mut state_parts = Vec::new();
        for rewards in &self.rewards {
            let name = &rewards.name;
            let in_states = compose::total(rewards.items.iter().filter(|item| matches!(item.earned_by, Earner::State)));
            if !own.contains(&name.value) {
                spec.rules.dwell.push((name.clone(), in_states.clone().unwrap_or(number(0.0, &name.span))));
            }
            state_parts.extend(in_states.map(|formula| (name.clone(), formula)));
        }
        state_parts
    }
}

fn variable(written: &syntax::Variable) -> Variable {
    let ends = if written.of_type == Type::Bool { [0.0, 1.0] } else { [-LARGEST_INT - 1.0, LARGEST_INT] };
    let [min, max] = written.range.clone().unwrap_or(ends.map(|end| number(end, &written.name.span)));
    Variable { name: written.name.clone(), min, max, size: None }
}

/// Gives a first value to each variable that the sweep gives none, and returns the definition of `init`.
fn add_initial(values: Vec<NamedFormula>, spec: &mut SweepSpec) -> NamedFormula {
    let mut assignments = match std::mem::replace(&mut spec.rules.initial, Initial::Named(None)) {
        Initial::Variables(assignments) => assignments,
        Initial::Named(_) => Vec::new(),
    };
    let own: FxHashSet<String> = assignments.iter().map(|it| it.variable.value.clone()).collect();
    let others = values.into_iter().filter(|(name, _)| !own.contains(&name.value));
    assignments.extend(others.map(|(variable, value)| Assignment { variable, element: None, value }));

    let holds = |Assignment { variable, value, .. }: &Assignment<Name>| {
        let variable = Expr { kind: Kind::Name(variable.value.clone()), span: variable.span.clone() };
        joined(Operator::Compare(Relation::Equal), [variable, value.clone()])
    };
    let condition = joined(Operator::And, assignments.iter().filter_map(holds)).expect("the model has a variable");
    spec.rules.initial = Initial::Variables(assignments);
    (Name { value: "init".into(), span: condition.span.clone() }, condition)
}
