//! Compares points with the reference.

use super::batch::Abandoned;
use super::search::Confirmation;
use super::{Backend, Batch, Engine, Sample, Verify};
use crate::math::Extended;
use crate::model::members;
use crate::reference::{self, Judgement, Request, Verdict};
use crate::spec::Problem;
use crate::support::error::{Error, Result};
use crate::support::status::Status;

/// How the comparisons went, given that none failed.
#[derive(Clone, Copy, Debug, Default)]
pub struct Verified {
    pub points: u64,
    /// Those of them at which the reference could not eliminate, and took solves whose residuals it had checked.
    pub by_residuals: u64,
    /// Further points, at which one side or the other had given up on some statistic.
    pub partly: u64,
    pub worst_error: f64,
}

impl Verified {
    pub fn add(&mut self, more: Self) {
        self.points += more.points;
        self.by_residuals += more.by_residuals;
        self.partly += more.partly;
        self.worst_error = self.worst_error.max(more.worst_error);
    }
}

impl Engine {
    /// The multiplications after which the reference gives up on a law.
    pub(super) fn patience(&self) -> f64 {
        let is_in_passing = self.settings.verify == Verify::Sample && self.settings.backend != Backend::Reference;
        if is_in_passing { reference::HASTY } else { reference::PATIENT }
    }

    /// Verifies those points of an evaluated batch that are in the sample.
    pub fn verify(&self, batch: &Batch, sample: &Sample) -> Result<Verified> {
        let mut verified = Verified::default();
        for point in sample.within(batch.points()) {
            let withheld = || self.mismatch(format!("point {point}"), "the GPU did not return it");
            verified.add(self.verify_row(batch, batch.row_of(point).ok_or_else(withheld)?)?);
        }
        Ok(verified)
    }

    /// Checks a GPU's screen on the points that it would have dropped, had they not been in the sample.
    /// `kept` are the rows that pass the filter, in order.
    pub fn verify_screen(&self, batch: &Batch, kept: &[usize]) -> Result<()> {
        let droppable = batch.remnant.iter().flat_map(|remnant| members(&remnant.were_droppable));
        for row in droppable {
            let what = match batch.statuses[row] {
                _ if kept.binary_search(&row).is_ok() => "the GPU would drop it, but it passes the filter".into(),
                Status::Ok => continue,
                status => format!("the GPU takes it for `ok`, but it is `{status}`"),
            };
            return Err(self.mismatch(self.place(batch, row, &batch.values.row(row)), &what));
        }
        Ok(())
    }

    fn place(&self, batch: &Batch, row: usize, known: &[f64]) -> String {
        format!("point {} ({})", batch.point_in(row), self.problem.describe(known))
    }

    fn mismatch(&self, place: String, what: &str) -> Error {
        let error = Error::verification(format!("verification failed at {place}: {what}"));
        error.note(format!("the device was {}, in {}", self.device_name(), self.precision().name()))
    }

    /// Every statistic is held to the promised relative error, even near its zero: a kernel doubts the points where it
    /// cannot keep that promise, and those have been repaired.
    fn verify_row(&self, batch: &Batch, row: usize) -> Result<Verified> {
        let problem = &*self.problem;
        let values = batch.values.row(row);
        if !self.problem.has_model_at(&values) {
            return Ok(Verified::default());
        }
        let is_unsolved = batch.statuses[row] == Status::NoSolution;
        let known = if is_unsolved { &values[..problem.given] } else { &values };
        let mismatch = |what: String| self.mismatch(self.place(batch, row, known), &what);

        let mut is_complete = true;
        if let Some(searcher) = &self.searcher {
            match searcher.confirm(&values[..problem.inputs.len()])? {
                Confirmation::Holds => {}
                Confirmation::TooLarge => is_complete = false,
                Confirmation::Fails(why) => return Err(mismatch(why)),
            }
        }
        if is_unsolved {
            return Ok(Verified { points: is_complete.into(), partly: (!is_complete).into(), ..Verified::default() });
        }
        let statistics = &problem.outputs.statistics;
        let wanted: Vec<usize> = (0..statistics.len()).filter(|&index| statistics[index].is_wanted).collect();
        let computed = |statistic: usize| batch.value(row, problem.inputs.len() + statistic);
        let request =
            |&index: &usize| Request { is_claimed_zero: computed(index) == 0.0, ..Request::from(&statistics[index]) };
        let requests: Vec<Request> = wanted.iter().map(request).collect();
        let Judgement { verdicts, is_by_residuals } =
            reference::judge(&self.structure(&values)?.model, &requests, &values, self.patience());

        let mut expected_status = Status::Ok;
        let mut worst_error = 0f64;
        for (&statistic, verdict) in wanted.iter().zip(verdicts) {
            let got = computed(statistic);
            let is_abandoned = got.is_nan() && batch.abandoned.contains(&Abandoned { row, statistic });
            let (Verdict::Value(exact, status), false) = (verdict, is_abandoned) else {
                is_complete = false;
                continue;
            };
            let error = relative_error(got, exact);
            if error > self.precision().tolerance() {
                let column = describe(problem, statistic);
                return Err(mismatch(format!("{column} is {got}, but the reference gives {exact}")));
            }
            expected_status = expected_status.min(status);
            worst_error = worst_error.max(error);
        }
        // That an output formula is not finite is no concern of the reference's.
        let status = if batch.statuses[row] == Status::NotFinite { Status::Ok } else { batch.statuses[row] };
        if is_complete && !wanted.is_empty() && status != expected_status {
            return Err(mismatch(format!("column `status` is {status}, but the reference gives {expected_status}")));
        }
        let by_residuals = (is_complete && is_by_residuals).into();
        Ok(Verified { points: is_complete.into(), by_residuals, partly: (!is_complete).into(), worst_error })
    }
}

fn relative_error(got: Extended, exact: Extended) -> f64 {
    if got.is_out_of_range() && !got.fits_f64() && exact.is_out_of_range() {
        return ((got - exact) / exact).abs().to_f64();
    }
    let got = got.to_f64();
    let exact = exact.to_f64();
    if got.is_finite() && exact.is_finite() {
        // Subnormal numbers have too few digits for a relative error.
        (got - exact).abs() / exact.abs().max(f64::MIN_POSITIVE)
    } else if got == exact || got.is_nan() && exact.is_nan() {
        0.0
    } else {
        f64::INFINITY
    }
}

/// A statistic, and the first column that uses it.
fn describe(problem: &Problem, statistic: usize) -> String {
    let outputs = &problem.outputs;
    let input = problem.inputs.len() + statistic;
    let text = outputs.statistics[statistic].span.text();
    match outputs.columns.iter().find(|column| outputs.graph.inputs_of([column.node]).contains(&input)) {
        Some(column) => format!("`{text}` in column `{}`", column.name.value),
        None => format!("`{text}`"),
    }
}

#[cfg(test)]
mod tests {
    use super::relative_error;

    #[test]
    fn values_that_are_not_finite_agree_only_with_themselves() {
        let values = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, f64::MAX];
        for (i, got) in values.into_iter().enumerate() {
            for (j, exact) in values.into_iter().enumerate() {
                assert_eq!(
                    relative_error(got.into(), exact.into()),
                    if i == j { 0.0 } else { f64::INFINITY },
                    "{got}, {exact}"
                );
            }
        }
    }
}
