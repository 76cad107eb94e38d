//! Explains why a row is flagged.

use super::Run;
use crate::math::text;
use crate::model::Model;
use crate::support::error::Result;
use crate::support::status::Status;

impl Run<'_> {
    /// A point with this status, and the cause.
    pub(super) fn example(&self, status: Status, point: u64) -> Result<String> {
        let (sweep, inputs) = (self.engine.sweep, self.engine.sweep.grid.point(point));
        let cause = match status {
            Status::BadRate => {
                let model = &self.engine.structure(&inputs)?.model;
                let values = model.graph.evaluate(&inputs);
                model.bad_jump(&values).map_or_else(String::new, |jump| {
                    let formula = Model::rate_formula(sweep, jump);
                    format!(
                        "the rate `{}` of {} is {} ({})",
                        formula.text(),
                        model.describe(jump),
                        text(values[jump.rate]),
                        formula.place()
                    )
                })
            }
            Status::NoSteadyState => "the process splits into parts that never meet".into(),
            Status::NoExcursion => "no excursion leads from the start to the end".into(),
            Status::NoReturn => "an excursion can reach states that never lead back to A".into(),
            _ => {
                let mut scratch = super::Scratch::default();
                self.compute(point..point + 1, &mut scratch)?;
                let outputs = self.output_columns(&scratch).into_iter().zip(&sweep.outputs.columns);
                let missing = outputs.filter(|(values, _)| !values[0].is_finite()).take(3);
                missing
                    .map(|(values, output)| format!("`{}` is {}", output.name.value, text(values[0])))
                    .collect::<Vec<_>>()
                    .join(", ")
            }
        };
        Ok(format!("{}: {cause}", sweep.grid.describe(&inputs)))
    }
}
