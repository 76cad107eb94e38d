//! Checks the names and the types in a PRISM model, as PRISM does. A slip in brackets mostly shows here.

use rustc_hash::{FxHashMap, FxHashSet};

use super::syntax::{Command, Earner, Module, Program, Type, Update};
use crate::graph::Op;
use crate::spec::formula::{Expr, Kind, Operator, Relation};
use crate::spec::{Name, NamedFormula};
use crate::support::cancel::checkpoint;
use crate::support::error::Result;
use crate::support::source::Span;

/// The formulas, each after those that it uses.
pub fn in_order(formulas: &[NamedFormula]) -> Result<Vec<NamedFormula>> {
    let numbers: FxHashMap<&str, usize> = formulas.iter().map(|(name, _)| name.value.as_str()).zip(0..).collect();
    let uses = |number: usize| -> Vec<usize> {
        formulas[number].1.parts().filter_map(|part| numbers.get(part.as_name()?).copied()).collect()
    };
    // `Some(false)` while it waits for those that it uses.
    let mut is_done = vec![None; formulas.len()];
    let mut ordered = Vec::new();
    let mut pending: Vec<(usize, bool)> = (0..formulas.len()).rev().map(|number| (number, false)).collect();
    while let Some((number, has_waited)) = pending.pop() {
        let (name, _) = &formulas[number];
        match is_done[number] {
            None => {
                is_done[number] = Some(false);
                pending.push((number, true));
                pending.extend(uses(number).into_iter().map(|used| (used, false)));
            }
            Some(false) if has_waited => {
                is_done[number] = Some(true);
                ordered.push(formulas[number].clone());
            }
            Some(false) => return Err(name.span.error(format!("the formula `{}` is defined from itself", name.value))),
            Some(true) => {}
        }
    }
    Ok(ordered)
}

pub fn check_unique<'a>(names: impl Iterator<Item = &'a Name>) -> Result<()> {
    let mut places = FxHashMap::default();
    for Name { value, span } in names {
        if let Some(first) = places.insert(value, span) {
            return Err(span
                .error(format!("`{value}` is declared twice"))
                .note(format!("the other is at {}", first.place())));
        }
    }
    Ok(())
}

/// What is known of an expression, or of a name.
#[derive(Clone, Copy)]
pub struct Facts {
    pub of_type: Type,
    pub has_variable: bool,
}

pub struct Types(FxHashMap<String, Facts>);

impl Types {
    /// Its modules must have been renamed, and its formulas be in order.
    pub fn of(program: &Program) -> Result<Self> {
        check_unique(program.names())?;
        let mut types = Self(FxHashMap::default());
        for constant in &program.constants {
            let of_type = constant.of_type;
            let facts = Facts { of_type, has_variable: false };
            types.0.insert(constant.name.value.clone(), facts);
        }
        for variable in program.variables() {
            let facts = Facts { of_type: variable.of_type, has_variable: true };
            types.0.insert(variable.name.value.clone(), facts);
        }
        for (name, formula) in &program.formulas {
            let facts = types.facts(formula)?;
            types.0.insert(name.value.clone(), facts);
        }
        types.check(program).map(|()| types)
    }

    fn check(&self, program: &Program) -> Result<()> {
        for constant in &program.constants {
            constant.value.iter().try_for_each(|value| self.require_constant(value, constant.of_type))?;
        }
        for variable in program.variables() {
            let mut values = variable.range.iter().flatten().chain(&variable.initial);
            values.try_for_each(|value| self.require_constant(value, variable.of_type))?;
        }
        for module in &program.modules {
            module.commands.iter().try_for_each(|command| self.check_command(program, module, command))?;
        }
        let actions: Vec<&str> = program.commands().filter_map(|it| Some(it.action.as_ref()?.value.as_str())).collect();
        let known = FxHashSet::from_iter(&actions);
        for item in program.rewards.iter().flat_map(|rewards| &rewards.items) {
            if let Earner::Jump(Some(Name { value, span })) = &item.earned_by
                && !known.contains(&value.as_str())
            {
                return Err(span.error(format!("no command has the action `{value}`")).suggest(value, actions));
            }
            self.require(&item.guard, Type::Bool)?;
            self.require(&item.amount, Type::Double)?;
        }
        let mut conditions = program.labels.iter().map(|(_, condition)| condition).chain(&program.initial);
        conditions.try_for_each(|condition| self.require(condition, Type::Bool).map(drop))
    }

    fn check_command(&self, program: &Program, module: &Module, command: &Command) -> Result<()> {
        checkpoint();
        self.require(&command.guard, Type::Bool)?;
        for Update { rate, assignments } in &command.updates {
            rate.iter().try_for_each(|rate| self.require(rate, Type::Double).map(drop))?;
            let mut updated = FxHashSet::default();
            for (Name { value: name, span }, value) in assignments {
                let globals = program.globals.iter().filter(|_| command.action.is_none());
                let mut allowed = module.variables.iter().chain(globals);
                let Some(variable) = allowed.find(|variable| variable.name.value == *name) else {
                    let error = span.error(format!("`{name}` is not a variable that this command can update"));
                    return Err(error.help("a command updates its own module's, and global ones if it has no action"));
                };
                if !updated.insert(name) {
                    return Err(span.error(format!("`{name}` is updated twice")));
                }
                self.require(value, variable.of_type)?;
            }
        }
        Ok(())
    }

    fn require_constant(&self, formula: &Expr, wanted: Type) -> Result<()> {
        match self.require(formula, wanted)?.has_variable {
            true => Err(formula.span.error("this must be constant, and it depends on a variable")),
            false => Ok(()),
        }
    }

    fn require(&self, formula: &Expr, wanted: Type) -> Result<Facts> {
        let facts = self.facts(formula)?;
        check_type(facts.of_type, wanted, &formula.span).map(|()| facts)
    }

    pub fn facts(&self, formula: &Expr) -> Result<Facts> {
        let plain = |of_type| Facts { of_type, has_variable: false };
        match &formula.kind {
            Kind::Number(_) => Ok(plain(match formula.span.text() {
                "true" | "false" => Type::Bool,
                digits if digits.bytes().all(|byte| byte.is_ascii_digit()) => Type::Int,
                _ => Type::Double,
            })),
            Kind::Name(name) => self.0.get(name).copied().ok_or_else(|| {
                let mut known: Vec<&str> = self.0.keys().map(String::as_str).collect();
                known.sort_unstable();
                formula.span.error(format!("the PRISM model has no `{name}`")).suggest(name, known)
            }),
            Kind::Unary(op, operand) => self.require(operand, if *op == Op::Not { Type::Bool } else { Type::Double }),
            Kind::Chain(first, rest) => self.of_chain(first, rest),
            Kind::Call(name, arguments) => self.of_call(name, arguments),
            _ => unreachable!("PRISM has no such expression"),
        }
    }

    fn of_chain(&self, first: &Expr, rest: &[(Operator, Expr)]) -> Result<Facts> {
        let mut so_far = self.facts(first)?;
        let mut place = first.span.clone();
        for (operator, next) in rest {
            let wanted = match operator {
                Operator::And | Operator::Or => Type::Bool,
                Operator::Compare(Relation::Equal | Relation::NotEqual) if so_far.of_type == Type::Bool => Type::Bool,
                _ => Type::Double,
            };
            check_type(so_far.of_type, wanted, &place)?;
            so_far = so_far.with(self.require(next, wanted)?);
            match operator {
                Operator::Compare(_) => so_far.of_type = Type::Bool,
                Operator::Div => so_far.of_type = Type::Double,
                _ => {}
            }
            place = place.to(&next.span);
        }
        Ok(so_far)
    }

    fn of_call(&self, name: &str, arguments: &[Expr]) -> Result<Facts> {
        if let ("if", [condition, then, otherwise]) = (name, arguments) {
            let condition = self.require(condition, Type::Bool)?;
            let then = self.facts(then)?;
            let wanted = if then.of_type == Type::Bool { Type::Bool } else { Type::Double };
            return Ok(then.with(self.require(otherwise, wanted)?).with(condition));
        }
        let wanted = if name == "mod" { Type::Int } else { Type::Double };
        let mut all = self.require(&arguments[0], wanted)?;
        for argument in &arguments[1..] {
            all = all.with(self.require(argument, wanted)?);
        }
        Ok(if matches!(name, "floor" | "ceil") { Facts { of_type: Type::Int, ..all } } else { all })
    }
}

impl Facts {
    /// It keeps its own type, unless the other is a `double`.
    fn with(self, other: Self) -> Self {
        Self {
            of_type: if other.of_type == Type::Double { Type::Double } else { self.of_type },
            has_variable: self.has_variable || other.has_variable,
        }
    }
}

/// An `int` will do for a `double`.
fn check_type(found: Type, wanted: Type, place: &Span) -> Result<()> {
    let described = |of_type| match of_type {
        Type::Bool => "true or false",
        Type::Int => "an integer",
        Type::Double => "a real number",
    };
    let error = || place.error(format!("expected {}, and this is {}", described(wanted), described(found)));
    match (found, wanted) {
        (Type::Double, Type::Int) => Err(error().help("`/` always gives a real number, and `floor` an integer")),
        _ if found == wanted || (found, wanted) == (Type::Int, Type::Double) => Ok(()),
        _ => Err(error()),
    }
}
