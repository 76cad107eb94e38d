//! Makes transitions of the commands of all modules: one for each way in which they can act together.

use rustc_hash::FxHashMap;

use super::Budget;
use super::expression::{call, joined, number};
use super::syntax::{Command, Earner, Program, Reward, Update};
use crate::spec::Name;
use crate::spec::formula::{Expr, Kind, Operator, is_name};
use crate::spec::rules::{Assignment, Counting, Path, Transition, Weight};
use crate::spec::statistic::BUILT_IN_OBSERVABLES;
use crate::support::error::Result;
use crate::support::numbering::Numbering;

/// One update of a command.
struct Choice<'a> {
    command: &'a Command,
    update: &'a Update,
}

pub struct Composer<'a> {
    pub program: &'a Program,
    pub budget: &'a mut Budget,
}

impl Composer<'_> {
    pub fn transitions(&mut self) -> Result<Vec<Transition<Name>>> {
        let mut transitions = Vec::new();
        let mut actions = Numbering::default();
        // By action, and then by module that has it.
        let mut shared: Vec<Vec<Vec<Choice>>> = Vec::new();
        let unlabelled = self.weights(None);
        for module in &self.program.modules {
            let mut own: FxHashMap<usize, Vec<Choice>> = FxHashMap::default();
            for command in &module.commands {
                for update in &command.updates {
                    let choice = Choice { command, update };
                    match &command.action {
                        Some(action) => own.entry(actions.number(action.value.clone())).or_default().push(choice),
                        None => transitions.push(self.transition(&[&choice], &unlabelled)?),
                    }
                }
            }
            shared.resize_with(actions.all.len(), Vec::new);
            for (action, choices) in own {
                shared[action].push(choices);
            }
        }
        for by_module in &shared {
            self.synchronise(by_module, &mut transitions)?;
        }
        Ok(transitions)
    }

    /// Adds a transition for each combination of one choice from every module.
    fn synchronise(&mut self, by_module: &[Vec<Choice>], transitions: &mut Vec<Transition<Name>>) -> Result<()> {
        let weights = self.weights(by_module[0][0].command.action.as_ref());
        let mut picks = vec![0; by_module.len()];
        loop {
            let choices: Vec<&Choice> = by_module.iter().zip(&picks).map(|(choices, &pick)| &choices[pick]).collect();
            transitions.push(self.transition(&choices, &weights)?);
            let Some(last) = (0..picks.len()).rfind(|&module| picks[module] + 1 < by_module[module].len()) else {
                return Ok(());
            };
            picks[last] += 1;
            picks[last + 1..].fill(0);
        }
    }

    fn transition(&mut self, choices: &[&Choice], weights: &[Weight<Name>]) -> Result<Transition<Name>> {
        let span = choices[0].command.span.clone();
        let rates = || choices.iter().filter_map(|choice| choice.update.rate.as_ref());
        let factors = rates().filter(|rate| !matches!(rate.kind, Kind::Number(1.0)));
        let rate = joined(Operator::Mul, factors.cloned()).or(rates().next().cloned()).unwrap_or(number(1.0, &span));
        let when = joined(Operator::And, choices.iter().map(|choice| choice.command.guard.clone()));
        let assignments = choices.iter().flat_map(|choice| choice.update.assignments.clone());
        let set: Vec<_> = assignments.map(|(variable, value)| Assignment { variable, element: None, value }).collect();

        let formulas = set.iter().map(|it| &it.value).chain(weights.iter().map(|it| &it.amount)).chain(&when);
        self.budget.spend(formulas.chain([&rate]).flat_map(Expr::parts).count() + choices.len(), &span)?;
        Ok(Transition {
            span,
            indices: Vec::new(),
            path: Path::Rule { when, set, needs_rate: true },
            rate: Some(rate),
            back: None,
            weights: weights.to_vec(),
            coherent: None,
        })
    }

    /// What the jumps of an action earn, and the count of that action itself unless its name is taken.
    fn weights(&self, action: Option<&Name>) -> Vec<Weight<Name>> {
        let weight =
            |observable: &Name, amount| Weight { counting: Counting::Forward, observable: observable.clone(), amount };
        let is_earned = |item: &&Reward| match &item.earned_by {
            Earner::Jump(own) => own.as_ref().map(|own| &own.value) == action.map(|action| &action.value),
            Earner::State => false,
        };
        let mut weights = Vec::new();
        for rewards in &self.program.rewards {
            weights.extend(total(rewards.items.iter().filter(is_earned)).map(|amount| weight(&rewards.name, amount)));
        }
        let is_free = |action: &&Name| {
            let mut taken =
                self.program.rewards.iter().map(|rewards| rewards.name.value.as_str()).chain(BUILT_IN_OBSERVABLES);
            taken.all(|name| name != action.value) && is_name(&action.value)
        };
        weights.extend(action.filter(is_free).map(|action| weight(action, number(1.0, &action.span))));
        weights
    }
}

/// Items that overlap add up.
pub fn total<'a>(items: impl Iterator<Item = &'a Reward>) -> Option<Expr> {
    let earned = |Reward { guard, amount, .. }: &Reward| {
        call("if", vec![guard.clone(), amount.clone(), number(0.0, &amount.span)], &amount.span)
    };
    joined(Operator::Add, items.map(earned))
}
