//! What a search asks of the model at each trial, as problems of their own.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::Unknown;
use crate::graph::{Builder, Dependents, Differentiator, Formula, Id, Op, Variable, is_stepwise};
use crate::spec::binder::{Binder, Context};
use crate::spec::formula::{Expr, Kind, Operator, Relation};
use crate::spec::lowering::{Lowering, State};
use crate::spec::outputs::{Errors, Output, Outputs};
use crate::spec::parameters::Goal;
use crate::spec::scope::Meaning;
use crate::spec::{NamedFormula, Problem};
use crate::support::error::Result;

pub struct Questioner<'a> {
    pub problem: &'a Problem,
    pub outputs: &'a [NamedFormula],
}

/// A question, and the inputs that its answer depends on.
type Posed = (Arc<Problem>, BTreeSet<usize>);

impl Questioner<'_> {
    pub fn residual(&self, solved: &Unknown) -> Result<Posed> {
        let mut binder = self.binder()?;
        let residual = residual(&mut binder, solved)?;
        self.pose(binder, solved, &[residual])
    }

    pub fn height(&self, optimised: &Unknown) -> Result<Posed> {
        let mut binder = self.binder()?;
        let height = height(&mut binder, optimised)?;
        self.pose(binder, optimised, &[height])
    }

    pub fn terrain(&self, optimised: &[Unknown], constraint: Option<&Unknown>) -> Result<Arc<Problem>> {
        let mut binder = self.binder()?;
        let mut directions = Vec::new();
        for first in 0..optimised.len() {
            directions.push(direction(&mut binder, &optimised[first..], constraint)?);
        }
        let mut numbers = vec![height(&mut binder, &optimised[0])?];
        let mut slope = |node, direction| {
            along(&mut binder, node, direction)
                .map_err(|error| error.note("a search differentiates its objective twice"))
        };
        for direction in &directions {
            numbers.push(slope(numbers[0], direction)?);
        }
        for row in 0..optimised.len() {
            for direction in &directions[..=row] {
                numbers.push(slope(numbers[1 + row], direction)?);
            }
        }
        Ok(self.pose(binder, &optimised[0], &numbers)?.0)
    }

    /// It has read all the outputs, and wants none of their statistics yet.
    fn binder(&self) -> Result<Binder<'_>> {
        let mut binder = Binder::new(self.outputs, &self.problem.scope, self.problem.inputs.len());
        for index in 0..self.outputs.len() {
            binder.output(index, Context::default().differentiated())?;
        }
        Ok(binder)
    }

    fn pose(&self, binder: Binder, asker: &Unknown, numbers: &[Id]) -> Result<Posed> {
        let mut outputs = binder.outputs;
        let errors = errors(&mut outputs, numbers);
        let column = |node| Output { name: asker.name.clone(), formula: asker.written.formula.clone(), node };
        outputs.columns = numbers.iter().copied().chain(errors).map(column).collect();
        let problem = self.problem.with_outputs(outputs.finished())?;
        let inputs = inputs_behind(&problem, numbers);
        Ok((Arc::new(problem), inputs))
    }
}

fn residual(binder: &mut Binder, solved: &Unknown) -> Result<Id> {
    let mut formula = solved.written.formula.clone();
    let not_a_number = "`solve` takes a formula that is to be zero, or `a == b`";
    match &mut formula.kind {
        Kind::Chain(_, rest) => match &mut rest[..] {
            [(operator @ Operator::Compare(Relation::Equal), _)] => *operator = Operator::Sub,
            [(Operator::Compare(_) | Operator::And | Operator::Or, _), ..] => {
                return Err(formula.span.error(not_a_number));
            }
            _ => {}
        },
        Kind::Unary(Op::Not, _) => return Err(formula.span.error(not_a_number)),
        _ => {}
    }
    binder.number(&formula, Context::default().differentiated())
}

fn height(binder: &mut Binder, optimised: &Unknown) -> Result<Id> {
    let objective = binder.number(&optimised.written.formula, Context::default().differentiated())?;
    Ok(if optimised.written.goal == Goal::Minimize {
        binder.outputs.graph.formula(Op::Neg, &[objective])
    } else {
        objective
    })
}

/// How fast each parameter moves.
type Direction<'a> = Vec<(&'a Unknown, Id)>;

/// That in which the first parameter crosses its interval, the later ones keep their places in theirs, and the
/// constraint goes on holding.
fn direction<'a>(
    binder: &mut Binder,
    optimised: &'a [Unknown],
    constraint: Option<&'a Unknown>,
) -> Result<Direction<'a>> {
    let mut direction = Vec::new();
    for unknown in optimised {
        let mut lowering = Lowering::new(binder.scope, &binder.outputs.inputs, State::None);
        let [low, high] =
            unknown.written.within.value.each_ref().map(|end| lowering.lower(&mut binder.outputs.graph, end));
        let ends = [low?, high?];
        let speeds = [along(binder, ends[0], &direction)?, along(binder, ends[1], &direction)?];
        let x = binder.outputs.inputs[unknown.input];
        let speed = compose(
            &mut binder.outputs,
            [x, ends[0], ends[1], speeds[0], speeds[1]],
            |[x, low, high, of_low, of_high]| {
                let warped =
                    |value: Formula<'_>| if unknown.written.is_log { value.apply(Op::Log).id } else { value.id };
                let stretch = |value: Formula<'_>| if unknown.written.is_log { value.id } else { Id::ONE };
                let [at, from, to] = [x, low, high].map(|value| x.sibling(warped(value)));
                let [of_x, by_low, by_high] = [x, low, high].map(|value| x.sibling(stretch(value)));
                match direction.is_empty() {
                    true => of_x * (to - from),
                    false => of_x * (of_low / by_low * (to - at) + of_high / by_high * (at - from)) / (to - from),
                }
            },
        );
        direction.push((unknown, speed));
    }
    if let Some(solved) = constraint {
        let residual = residual(binder, solved)?;
        let drift = along(binder, residual, &direction)?;
        let grip = along(binder, residual, &vec![(solved, Id::ONE)])?;
        direction.push((solved, compose(&mut binder.outputs, [drift, grip], |[drift, grip]| -drift / grip)));
    }
    Ok(direction)
}

fn along(binder: &mut Binder, node: Id, direction: &Direction) -> Result<Id> {
    let mut sum = Id::ZERO;
    for &(unknown, speed) in direction.iter().filter(|&&(_, speed)| speed != Id::ZERO) {
        let slope = binder.slope(node, Variable::Input(unknown.input), &unknown.written.formula.span)?;
        sum = compose(&mut binder.outputs, [sum, speed, slope], |[sum, speed, slope]| sum + speed * slope);
    }
    Ok(sum)
}

fn compose<const N: usize>(
    outputs: &mut Outputs,
    nodes: [Id; N],
    formula: impl for<'g> FnOnce([Formula<'g>; N]) -> Formula<'g>,
) -> Id {
    let g = Builder::new(std::mem::take(&mut outputs.graph));
    let node = formula(nodes.map(|id| Formula { g: &g, id })).id;
    outputs.graph = g.finish();
    node
}

/// Bounds on the errors of the numbers, to first order in those of the statistics, which become further inputs.
fn errors(outputs: &mut Outputs, numbers: &[Id]) -> Vec<Id> {
    let first = outputs.inputs.len();
    let count = outputs.statistics.len();
    let mut errors = vec![Id::ZERO; numbers.len()];
    let statistics = outputs.statistics_in(numbers.iter().copied());
    let layout = Errors { first: first + count, relative: first + 2 * count, are_smooth: are_smooth(outputs, numbers) };
    for statistic in statistics {
        let inputs =
            [first + statistic, layout.first + statistic, layout.relative].map(|input| outputs.graph.input(input));
        let own = compose(outputs, inputs, |[value, absolute, relative]| absolute + relative * value.apply(Op::Abs));
        let mut differentiator = Differentiator::new(Variable::Input(first + statistic));
        for (error, &number) in errors.iter_mut().zip(numbers) {
            let slope = differentiator.slope(&mut outputs.graph, &Dependents::default(), number);
            *error = compose(outputs, [*error, slope, own], |[sum, slope, own]| sum + slope.apply(Op::Abs) * own);
        }
    }
    outputs.errors = Some(layout);
    errors
}

/// Whether no statistic passes through a choice, or into the argument of another, on its way to the numbers.
fn are_smooth(outputs: &Outputs, numbers: &[Id]) -> bool {
    let graph = &outputs.graph;
    let chooses = |&id: &Id| is_stepwise(graph.op(id)) || matches!(graph.op(id), Op::If | Op::Min | Op::Max | Op::Mod);
    let choices = graph.needed(numbers.iter().copied(), |_| false).into_iter().filter(chooses);
    let is_first_stage = |statistic: usize| outputs.statistics[statistic].stage == 0;
    outputs.statistics_in(choices).is_empty()
        && outputs.statistics_in(numbers.iter().copied()).into_iter().all(is_first_stage)
}

/// The inputs of a problem that some of its nodes depend on, directly or through the model.
fn inputs_behind(problem: &Problem, nodes: &[Id]) -> BTreeSet<usize> {
    let Problem { outputs, rules, scope, .. } = problem;
    let mut nodes = nodes.to_vec();
    let mut formulas: Vec<&Expr> = Vec::new();
    for (index, statistic) in outputs.statistics.iter().enumerate().filter(|(_, statistic)| statistic.is_wanted) {
        nodes.extend(outputs.nodes_within(index));
        formulas.extend(statistic.kind.state_formulas().into_iter().map(|formula| &outputs.state_formulas[formula]));
        formulas.extend(rules.formulas_behind(&statistic.kind));
    }
    let by_name = scope.used_by(formulas).into_iter().filter_map(|name| match scope.meaning(name) {
        Some(Meaning::Input(input)) => Some(input),
        _ => None,
    });
    outputs.graph.inputs_of(nodes).into_iter().filter(|&input| input < problem.inputs.len()).chain(by_name).collect()
}
