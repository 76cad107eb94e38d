//! `diff`: the chain rule on the output formulas, down to derivatives of statistics, which are statistics too.

use super::binder::{Binder, Context};
use super::catalogue::DERIVATIVE;
use super::formula::{Expr, Kind};
use super::scope::{Meaning, Scope};
use super::statistic::Statistic;
use super::unknown;
use crate::graph::{Differentiator, Id, Variable};
use crate::support::error::Result;
use crate::support::source::Span;

/// The cost of a derivative doubles or triples with each order.
const MOST_ORDER: usize = 6;

/// The names that these formulas differentiate by, each where it is written.
pub fn variables_in<'a>(formulas: impl IntoIterator<Item = &'a Expr>) -> Vec<(&'a str, &'a Span)> {
    let variable = |part: &'a Expr| match &part.kind {
        Kind::Call(function, arguments) if function == DERIVATIVE => {
            let variable = arguments.get(1)?;
            Some((variable.as_name()?, &variable.span))
        }
        _ => None,
    };
    formulas.into_iter().flat_map(Expr::parts).filter_map(variable).collect()
}

fn variable(scope: &Scope, written: &Expr) -> Result<Variable> {
    let Some(name) = written.as_name() else { return Err(written.span.error("expected the name of a parameter")) };
    let not_a_parameter = || written.span.error(format!("`{name}` is not a parameter, and a derivative is by one"));
    match scope.meaning(name) {
        Some(Meaning::Input(index)) => Ok(Variable::Input(index)),
        Some(Meaning::Definition(index)) if scope.held.contains(&index) => Ok(Variable::Held(index)),
        Some(Meaning::Definition(_)) => Err(not_a_parameter().help("move it to [parameters], if it is a plain number")),
        Some(Meaning::Fixed(_) | Meaning::Variable(_) | Meaning::Array(_) | Meaning::List(_)) => Err(not_a_parameter()),
        None => Err(unknown::name(scope, written, name, &[])),
    }
}

impl Binder<'_> {
    pub(super) fn derivative(&mut self, call: &Expr, formula: &Expr, by: &Expr, context: Context) -> Result<Id> {
        let by = variable(self.scope, by)?;
        let node = self.number(formula, context.differentiated())?;
        self.slope(node, by, &call.span)
    }

    /// `place` is where messages about any new statistics are to point.
    pub(super) fn slope(&mut self, node: Id, by: Variable, place: &Span) -> Result<Id> {
        for statistic in self.outputs.statistics_in([node]) {
            self.differentiated(statistic, by, place)?;
        }
        Ok(Differentiator::new(by).slope(&mut self.outputs.graph, &self.outputs.dependents, node))
    }

    fn differentiated(&mut self, index: usize, by: Variable, place: &Span) -> Result<usize> {
        let first = self.outputs.inputs.len();
        if let Some(input) = self.outputs.dependents.0.get(&(first + index, by)) {
            return Ok(input - first);
        }
        let mut statistic =
            Statistic { span: place.clone(), is_wanted: false, ..self.outputs.statistics[index].clone() };
        statistic.by.push(by);
        statistic.by.sort_unstable();
        if statistic.by.len() > MOST_ORDER {
            return Err(place.error(format!("derivatives of statistics nest deeper than the limit of {MOST_ORDER}")));
        }
        // The statistics in its arguments are needed by every subset of the variables.
        let mut within = self.outputs.statistics_in(self.outputs.nodes_within(index));
        for &variable in &statistic.by {
            for at in 0..within.len() {
                within.push(self.differentiated(within[at], variable, place)?);
            }
        }
        let derivative = self.add(statistic);
        self.outputs.dependents.0.insert((first + index, by), first + derivative);
        Ok(derivative)
    }
}
