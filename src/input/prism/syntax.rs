//! A PRISM file as it was written.

use crate::spec::formula::Expr;
use crate::spec::{Name, NamedFormula};
use crate::support::source::Span;

#[derive(Clone, Default)]
pub struct Program {
    pub constants: Vec<Constant>,
    pub formulas: Vec<NamedFormula>,
    pub labels: Vec<NamedFormula>,
    pub globals: Vec<Variable>,
    pub modules: Vec<Module>,
    pub rewards: Vec<Rewards>,
    /// What is between `init` and `endinit`.
    pub initial: Option<Expr>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Type {
    Bool,
    Int,
    Double,
}

#[derive(Clone)]
pub struct Constant {
    pub name: Name,
    pub of_type: Type,
    pub value: Option<Expr>,
}

#[derive(Clone)]
pub struct Variable {
    pub name: Name,
    pub of_type: Type,
    /// A `bool` has none, and nor has an `int` without bounds.
    pub range: Option<[Expr; 2]>,
    pub initial: Option<Expr>,
}

#[derive(Clone)]
pub struct Module {
    pub name: Name,
    /// If it is a copy of another, it has no variables or commands of its own until that is carried out.
    pub renaming: Option<Renaming>,
    pub variables: Vec<Variable>,
    pub commands: Vec<Command>,
}

#[derive(Clone)]
pub struct Renaming {
    pub original: Name,
    /// The old name, and the new one.
    pub pairs: Vec<[Name; 2]>,
}

#[derive(Clone)]
pub struct Command {
    pub span: Span,
    pub action: Option<Name>,
    pub guard: Expr,
    pub updates: Vec<Update>,
}

#[derive(Clone)]
pub struct Update {
    pub rate: Option<Expr>,
    pub assignments: Vec<NamedFormula>,
}

#[derive(Clone)]
pub struct Rewards {
    pub name: Name,
    pub items: Vec<Reward>,
}

#[derive(Clone)]
pub struct Reward {
    pub earned_by: Earner,
    pub guard: Expr,
    pub amount: Expr,
}

#[derive(Clone)]
pub enum Earner {
    State,
    /// The jumps of this action, or those without one.
    Jump(Option<Name>),
}

impl Program {
    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.globals.iter().chain(self.modules.iter().flat_map(|module| &module.variables))
    }

    pub fn commands(&self) -> impl Iterator<Item = &Command> {
        self.modules.iter().flat_map(|module| &module.commands)
    }

    /// Those that expressions can use.
    pub fn names(&self) -> impl Iterator<Item = &Name> {
        let constants = self.constants.iter().map(|constant| &constant.name);
        constants.chain(self.formulas.iter().map(|(name, _)| name)).chain(self.variables().map(|it| &it.name))
    }
}

impl Module {
    /// Calls `on_name` for what it declares, assigns and synchronises on, and `on_formula` for each of its expressions.
    pub fn visit(&mut self, on_name: &mut dyn FnMut(&mut Name), on_formula: &mut dyn FnMut(&mut Expr)) {
        for Variable { name, range, initial, .. } in &mut self.variables {
            on_name(name);
            range.iter_mut().flatten().chain(initial).for_each(&mut *on_formula);
        }
        for Command { action, guard, updates, .. } in &mut self.commands {
            action.iter_mut().for_each(&mut *on_name);
            on_formula(guard);
            for Update { rate, assignments } in updates {
                rate.iter_mut().for_each(&mut *on_formula);
                for (name, value) in assignments {
                    on_name(name);
                    on_formula(value);
                }
            }
        }
    }
}
