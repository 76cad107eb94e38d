//! The parameters that are found at each point, with their names checked and their order settled.

mod interval;
mod order;
mod questions;

use std::collections::BTreeSet;
use std::sync::Arc;

use super::formula::Expr;
use super::parameters::{Goal, Search};
use super::{Name, NamedFormula, Problem};
use crate::support::error::{Result, grouped};
pub use interval::{Ends, Interval};
use order::in_order;
use questions::Questioner;

const MOST_OPTIMISED: usize = 8;
/// The values that each parameter takes in the first look, by how many are found together.
const USUAL_POINTS: [usize; MOST_OPTIMISED] = [17, 9, 7, 5, 4, 3, 3, 3];
const MOST_POINTS: usize = 100_000;

/// A searched parameter.
#[derive(Clone)]
pub struct Unknown {
    pub name: Name,
    pub input: usize,
    pub written: Search,
    pub interval: Interval,
    pub points: usize,
}

/// Each of the problems here is the same model with other outputs: some numbers, and then a bound on the error of each.
#[derive(Clone, Default)]
pub struct Searches {
    pub root: Option<Root>,
    pub optimum: Option<Optimum>,
}

#[derive(Clone)]
pub struct Root {
    pub unknown: Unknown,
    /// Its one number is the formula that is to be zero.
    pub residual: Arc<Problem>,
    /// Whether it moves with the optimised parameters, and so is found anew at each trial of theirs.
    pub is_constraint: bool,
}

#[derive(Clone)]
pub struct Optimum {
    /// An interval depends only on those before it.
    pub unknowns: Vec<Unknown>,
    /// Its one number is the objective, negated if that is to be least.
    pub height: Arc<Problem>,
    /// The height, its gradient, and the lower triangle of its Hessian by rows. They are taken along the constraint, and
    /// by the fraction of its interval that each parameter is at.
    pub terrain: Arc<Problem>,
}

impl Searches {
    /// `problem` has the searched parameters as its last inputs, in this order.
    pub(super) fn new(problem: &Problem, written: &[(&Name, &Search)], outputs: &[NamedFormula]) -> Result<Self> {
        let (solved, optimised): (Vec<_>, Vec<_>) =
            written.iter().zip(problem.given..).partition(|((_, search), _)| search.goal == Goal::Solve);
        if let [((first, _), _), ((_, second), _), ..] = solved[..] {
            let error = second.formula.span.error("a sweep has at most one `solve`");
            return Err(error.note(format!("`{}` is solved for too ({})", first.value, first.span.place())));
        }
        check_objective(optimised.iter().map(|&(&written, _)| written))?;
        let resolve = |all: &[(&(&Name, &Search), usize)]| -> Result<Vec<Unknown>> {
            let unknown = |&(&(name, search), input): &(&(&Name, &Search), usize)| {
                Unknown::new(problem, name, search, input, all.len())
            };
            all.iter().map(unknown).collect()
        };
        let solved = resolve(&solved)?.pop();
        let optimised = resolve(&optimised)?;
        if optimised.iter().fold(1, |all: usize, unknown| all.saturating_mul(unknown.points)) > MOST_POINTS {
            return Err(optimised[0].name.span.error(too_many_points()));
        }

        let questioner = Questioner { problem, outputs };
        let mut root = None;
        let mut moves_with = BTreeSet::new();
        if let Some(unknown) = solved {
            let (residual, mut inputs) = questioner.residual(&unknown)?;
            unknown.require_among(&inputs)?;
            inputs.remove(&unknown.input);
            let is_constraint =
                optimised.iter().any(|other| inputs.contains(&other.input) || unknown.interval.uses(other.input));
            moves_with = inputs;
            root = Some(Root { unknown, residual, is_constraint });
        }
        let unknowns = in_order(optimised, root.as_ref())?;
        if unknowns.is_empty() {
            return Ok(Self { root, optimum: None });
        }
        let (height, mut inputs) = questioner.height(&unknowns[0])?;
        if root.as_ref().is_some_and(|root| inputs.contains(&root.unknown.input)) {
            inputs.extend(moves_with);
        }
        unknowns.iter().try_for_each(|unknown| unknown.require_among(&inputs))?;
        let constraint = root.as_ref().filter(|root| root.is_constraint).map(|root| &root.unknown);
        let terrain = questioner.terrain(&unknowns, constraint)?;
        Ok(Self { root, optimum: Some(Optimum { unknowns, height, terrain }) })
    }

    pub fn is_empty(&self) -> bool {
        self.root.is_none() && self.optimum.is_none()
    }

    /// In the order that they are settled in.
    pub fn unknowns(&self) -> impl Iterator<Item = &Unknown> {
        let root = |is_constraint| self.root.iter().filter(move |root| root.is_constraint == is_constraint);
        let optimised = self.optimum.iter().flat_map(|optimum| &optimum.unknowns);
        root(false).map(|root| &root.unknown).chain(optimised).chain(root(true).map(|root| &root.unknown))
    }

    pub fn formulas(&self) -> impl Iterator<Item = &Expr> {
        self.unknowns().flat_map(|unknown| unknown.written.formulas())
    }
}

impl Unknown {
    /// `together` is how many parameters are found with it, itself included.
    fn new(problem: &Problem, name: &Name, written: &Search, input: usize, together: usize) -> Result<Self> {
        if problem.structural.contains(&input) {
            let error = name.span.error(format!("`{}` shapes the states, and so cannot be searched", name.value));
            return Err(error.help("sweep it over a list of values instead"));
        }
        let usual = USUAL_POINTS[together - 1];
        let points = match &written.points {
            None => usual,
            Some(formula) => match problem.constant(formula)? {
                Some(points) if points > MOST_POINTS as f64 => return Err(formula.span.error(too_many_points())),
                Some(points) if points >= 1.0 && points.fract() == 0.0 => (points as usize).max(usual),
                _ => return Err(formula.span.error("a number of points must be a fixed, positive whole number")),
            },
        };
        Ok(Self {
            name: name.clone(),
            input,
            interval: Interval::new(problem, written)?,
            written: written.clone(),
            points,
        })
    }

    fn require_among(&self, inputs: &BTreeSet<usize>) -> Result<()> {
        if inputs.contains(&self.input) {
            return Ok(());
        }
        let Search { goal, formula, .. } = &self.written;
        Err(formula.span.error(format!(
            "this does not depend on `{}`, so there is nothing to {}",
            self.name.value,
            goal.key()
        )))
    }
}

fn too_many_points() -> String {
    format!("a search would look at more points than the limit of {}", grouped(MOST_POINTS as u64))
}

fn check_objective<'a>(optimised: impl Iterator<Item = (&'a Name, &'a Search)>) -> Result<()> {
    let optimised: Vec<_> = optimised.collect();
    for (index, &(name, search)) in optimised.iter().enumerate() {
        let (first_name, first) = optimised[0];
        if search.goal != first.goal || search.formula.to_string() != first.formula.to_string() {
            let error = search.formula.span.error("a sweep has at most one objective");
            let other = format!("`{}` is to {} `{}`", first_name.value, first.goal.key(), first.formula.span.text());
            return Err(error.note(format!("{other} ({})", first_name.span.place())));
        } else if index == MOST_OPTIMISED {
            return Err(name.span.error(format!("more parameters are optimised than the limit of {MOST_OPTIMISED}")));
        }
    }
    Ok(())
}
