//! Says why a point has the status that it has.

use super::{Batch, Engine};
use crate::graph::ByNode;
use crate::math::Extended;
use crate::math::text;
use crate::model::{Model, Topology};
use crate::spec::search::{Root, Searches, Unknown};
use crate::support::error::Result;
use crate::support::status::Status;

/// More outputs than this are not listed.
const MOST_NAMED: usize = 3;

impl Engine {
    /// A row of an evaluated batch, and the cause of a status that it had.
    pub fn explain(&self, batch: &Batch, row: usize, status: Status) -> Result<String> {
        let point = batch.values.row(row);
        if !self.problem.has_model_at(&point) {
            return Ok(format!(
                "{}: a parameter that shapes the states is not a number",
                self.problem.describe(&point)
            ));
        }
        if status == Status::NoSolution {
            let given = &point[..self.problem.given];
            return Ok(format!("{}: {}", self.problem.describe(given), self.why_unsolved(given)));
        }
        let model = &self.structure(&point)?.model;
        let values = model.graph.evaluate(&point);
        let cause = match status {
            Status::BadRate => self.bad_rate(model, &values),
            Status::NoSteadyState => {
                let is_classical = self.problem.outputs.statistics.iter().any(|statistic| !statistic.kind.is_quantum());
                let topology = Topology::of(model, |_, jump| values[jump.rate] > 0.0);
                let cause = model.several_ends(&topology).filter(|_| is_classical);
                let cause = cause.unwrap_or_else(|| "the Lindblad equation has several steady states".into());
                format!(
                    "{cause}, so where it settles depends on where it starts; `transient` follows it from `initial`{}",
                    hint_of_weights(model)
                )
            }
            Status::NoExcursion => format!("no excursion leads from the start to the end{}", hint_of_weights(model)),
            Status::NoReturn => {
                "an excursion can reach a trap, from which nothing leads back to A; to ask about those \
                                 that do return, put the trap in A too, and give `start` and `end`"
                    .into()
            }
            Status::NoSolution => unreachable!("it has been explained"),
            Status::NotFinite | Status::Ok => {
                let outputs = self.problem.output_names().zip(self.outputs(batch));
                let missing = outputs.filter(|(_, values)| !values[row].is_finite()).take(MOST_NAMED);
                missing
                    .map(|(name, values)| format!("`{name}` is {}", text(values[row])))
                    .collect::<Vec<_>>()
                    .join(", ")
            }
        };
        Ok(format!("{}: {cause}", self.problem.describe(&point)))
    }

    fn why_unsolved(&self, given: &[f64]) -> String {
        let Searches { root, optimum } = &self.problem.searches;
        let knows_interval =
            |unknown: &&Unknown| (given.len()..self.problem.inputs.len()).all(|input| !unknown.interval.uses(input));
        for unknown in self.problem.searches.unknowns().filter(knows_interval) {
            if let Some(fault) = unknown.interval.at(given).fault() {
                return format!("for `{}`, {fault}", unknown.name.value);
            }
        }
        let rootless = root.iter().map(|Root { unknown, .. }| {
            format!(
                "no `{}` within {} solves `{}`",
                unknown.name.value,
                unknown.written.within.span.text(),
                unknown.written.formula.span.text()
            )
        });
        let valueless = optimum.iter().map(|optimum| {
            format!("`{}` has no value, or no best one", optimum.unknowns[0].written.formula.span.text())
        });
        rootless.chain(valueless).collect::<Vec<_>>().join(", or ") + " (more `points` would look closer)"
    }

    fn bad_rate(&self, model: &Model, values: &ByNode<Extended>) -> String {
        let jump = model.bad_jump(values);
        let Some((jump, formula)) = jump.zip(jump.and_then(|jump| Model::rate_formula(&self.problem, jump))) else {
            return "a rate is negative, infinite or not a number".into();
        };
        let value = values[jump.rate];
        format!("the rate `{}` of {} is {value} ({})", formula.text(), model.describe(jump), formula.span.place())
    }
}

fn hint_of_weights(model: &Model) -> &'static str {
    match &model.regions {
        Some(regions) if regions.start.is_given && regions.start.needs_steady_state() => {
            "; several start states are weighted by the steady state, unless [excursion] gives `weights`"
        }
        _ => "",
    }
}
