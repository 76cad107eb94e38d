//! The model at one value of its structural inputs, with its statistics sorted by the way that they are computed.

use std::collections::BTreeMap;

use super::batch::{Abandoned, Care};
use super::route::Route;
use super::solver::Solver;
use super::{Backend, Batch, Engine, trials};
use crate::backend::cpu;
use crate::graph::ByNode;
use crate::math::Extended;
use crate::model::Model;
use crate::plan::{Plan, Regime, Tuning};
use crate::reference::{self, Verdict};
use crate::spec::Problem;
use crate::spec::statistic::Statistic;
use crate::support::error::Result;
use crate::support::status::Status;

/// This is unremarkable as a time, a share, a frequency or a current.
const ORDINARY_ARGUMENT: f64 = 0.5;
/// Of the model's formulas and jumps, at all trial points together.
const MOST_TRIAL_VALUES: usize = 10_000_000;

pub struct Structure {
    pub model: Model,
    /// Earlier stages come first.
    pub(super) solvers: Vec<Solver>,
    /// The first suits the most points. The second half repeats the first with raw moments.
    pub(super) tunings: Vec<Tuning>,
    /// The inputs on which the rates and weights depend.
    pub(super) inputs_of_process: Vec<usize>,
}

impl Structure {
    /// The structure at `point`, tuned on the trials with their structural inputs set to its own.
    pub fn new(problem: &Problem, point: &[f64], all_trials: &[Vec<f64>]) -> Result<Self> {
        let model = Model::new(problem, point)?;
        let at_this_structure = |trial: &[f64]| {
            let mut trial = trial.to_vec();
            for &input in &problem.structural {
                trial[input] = point[input];
            }
            let values = model.graph.evaluate(&trial);
            (trial, values)
        };
        let affordable = (MOST_TRIAL_VALUES / (model.graph.len() + model.jumps.len())).max(2);
        let tried = all_trials.iter().take(affordable).map(|trial| at_this_structure(trial));
        let (mut valid_trials, mut values): (Vec<_>, Vec<_>) =
            tried.filter(|(_, values)| model.bad_jump(values).is_none()).unzip();
        if valid_trials.is_empty() {
            // Any plan will do, since its checks send whatever it does not suit to repair.
            (valid_trials, values) = [at_this_structure(&all_trials[0])].into_iter().unzip();
        }
        values.iter().try_for_each(|values| model.check_diagonal(problem, values))?;
        let usual = Regime::covering(problem, &model, &[], &values)?;
        let mut tunings = trials::tunings(&model, &usual, &valid_trials, &values);
        tunings.extend(tunings.iter().map(Tuning::with_raw_moments).collect::<Vec<_>>());
        guess_late_arguments(&problem.outputs.statistics, &mut values);
        let planned = |statistics: &[&Statistic], tuning: &Tuning| -> Result<(Plan, Regime)> {
            let regime = Regime::covering(problem, &model, statistics, &values)?;
            Ok((Plan::new(&model, statistics, &regime, tuning, 0)?, regime))
        };

        let all = &problem.outputs.statistics;
        let mut groups: BTreeMap<(usize, Route), Vec<usize>> = BTreeMap::new();
        for (index, statistic) in all.iter().enumerate().filter(|(_, statistic)| statistic.is_wanted) {
            let route = Route::of(statistic, || Ok(planned(&[statistic], &tunings[0])?.0))?;
            groups.entry((statistic.stage, route)).or_default().push(index);
        }
        let mut solvers = Vec::new();
        for ((stage, route), indices) in groups {
            let statistics: Vec<&Statistic> = indices.iter().map(|&index| &all[index]).collect();
            let bounds: Vec<_> =
                statistics.iter().map(|it| model.bounds(&it.kind).filter(|_| it.by.is_empty())).collect();
            let solver = |tuning: &Tuning| -> Result<Solver> {
                let (plan, regime) = planned(&statistics, tuning)?;
                Ok(Solver::new(indices.clone(), bounds.clone(), route, stage, plan, regime))
            };
            let mut chosen = solver(&tunings[0])?;
            if chosen.plan.iterates() && chosen.should_eliminate(problem, &model, &tunings[0].sample) {
                drop(chosen);
                chosen = solver(&tunings[0].varied(tunings[0].root, false))?;
            }
            solvers.push(chosen);
        }
        Ok(Self { inputs_of_process: model.graph.inputs_of(model.numbers()), model, solvers, tunings })
    }

    /// The plans of the statistics that a GPU can compute.
    pub fn gpu_plans(&self) -> impl Iterator<Item = &Plan> {
        self.solvers.iter().filter(|solver| solver.suits_gpu()).map(|solver| &*solver.plan)
    }

    /// Roughly the multiplications that one point takes, and never none.
    pub fn work(&self) -> u64 {
        self.solvers.iter().map(|solver| solver.plan.work()).sum::<u64>() + self.model.jumps.len().max(1) as u64
    }

    /// Roughly the memory that a thread needs to compute its points.
    pub fn bytes_per_thread(&self) -> usize {
        self.solvers.iter().map(|solver| cpu::frame_bytes(&solver.plan)).sum()
    }

    /// Roughly what it takes itself, with its kernels, and while those are made.
    pub fn bytes(&self) -> usize {
        const BYTES_PER_NODE: usize = 150;
        BYTES_PER_NODE * (self.model.jumps.len() + self.solvers.iter().map(|it| it.plan.graph.len()).sum::<usize>())
    }

    /// The part of its work that no GPU can do.
    pub fn work_off_gpu(&self) -> u64 {
        self.solvers.iter().filter(|solver| !solver.suits_gpu()).map(|solver| solver.plan.work().max(1)).sum()
    }

    pub(super) fn compute(&self, engine: &Engine, batch: &mut Batch) -> Result<()> {
        if self.solvers.is_empty() && engine.problem.outputs.errors.is_none() {
            for row in 0..batch.rows() {
                if self.model.bad_jump(&self.model.graph.evaluate(&batch.values.row(row))).is_some() {
                    batch.statuses[row] = Status::BadRate;
                }
            }
        }
        for solver in &self.solvers {
            match engine.settings.backend {
                _ if batch.care == Care::Reference => self.by_reference(engine, solver, batch)?,
                Backend::Reference => self.by_reference(engine, solver, batch)?,
                Backend::Auto | Backend::Gpu | Backend::Cpu => solver.compute(engine, self, batch)?,
            }
            for &statistic in solver.indices.iter().filter(|_| solver.stage > 0) {
                self.abandon_if_misled(engine, statistic, batch);
            }
        }
        Ok(())
    }

    /// A statistic enters the time or the field of another as an f64, which is wrong where it is out of range.
    fn abandon_if_misled(&self, engine: &Engine, statistic: usize, batch: &mut Batch) {
        let Statistic { kind, span, .. } = &engine.problem.outputs.statistics[statistic];
        let column = engine.problem.inputs.len() + statistic;
        let sources = self.model.graph.inputs_of(kind.arguments());
        let misled = batch.out_of_range.keys().filter(|(_, source)| sources.contains(source));
        for row in misled.map(|&(row, _)| row).collect::<Vec<_>>() {
            batch.values.column_mut(column)[row] = f64::NAN;
            batch.out_of_range.remove(&(row, column));
            batch.abandoned.push(Abandoned { row, statistic });
            engine.warn(format!(
                "at some points, a statistic in the arguments of `{}` is beyond the range of f64",
                span.text()
            ));
        }
    }

    fn by_reference(&self, engine: &Engine, solver: &Solver, batch: &mut Batch) -> Result<()> {
        let problem = &*engine.problem;
        let statistics = solver.statistics(problem);
        let requests: Vec<_> = statistics.iter().map(|&statistic| statistic.into()).collect();
        for row in 0..batch.rows() {
            let inputs = batch.values.row(row);
            // This is what refuses weights that are not integers.
            Regime::at(problem, &self.model, &statistics, &self.model.graph.evaluate(&inputs))?;
            let verdicts = reference::evaluate(&self.model, &requests, &inputs, engine.patience());
            for (&statistic, verdict) in solver.indices.iter().zip(verdicts) {
                let column = problem.inputs.len() + statistic;
                let place = &mut batch.values.column_mut(column)[row];
                match verdict {
                    Verdict::Value(value, status) => {
                        *place = value.to_cell();
                        if problem.outputs.statistics[statistic].is_operand && value.is_out_of_range() {
                            batch.out_of_range.insert((row, column), value);
                        }
                        batch.statuses[row] = status.min(batch.statuses[row]);
                    }
                    Verdict::TooLarge => {
                        *place = f64::NAN;
                        batch.abandoned.push(Abandoned { row, statistic });
                        let text = problem.outputs.statistics[statistic].span.text();
                        if batch.care != Care::Reference {
                            engine.note(format!("`{text}` is too large for the reference at some points"));
                        }
                    }
                }
            }
        }
        Ok(())
    }
}

/// An argument that waits for another statistic has no value at a trial point, and the plan would be made for `nan`.
fn guess_late_arguments(statistics: &[Statistic], trials: &mut [ByNode<Extended>]) {
    let late = statistics.iter().filter(|statistic| statistic.is_wanted && statistic.stage > 0);
    for argument in late.flat_map(|statistic| statistic.kind.arguments()) {
        for values in trials.iter_mut().filter(|values| values[argument].is_nan()) {
            values[argument] = ORDINARY_ARGUMENT.into();
        }
    }
}
