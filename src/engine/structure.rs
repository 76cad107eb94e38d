//! One structure of the model, with its statistics sorted by the way that they are computed.

use std::collections::BTreeMap;

use super::solver::{Route, Solver};
use super::{Batch, Engine};
use crate::graph::ByNode;
use crate::input::Sweep;
use crate::math::random::Random;
use crate::model::Model;
use crate::plan::{Plan, Regime, Tuning};
use crate::reference::{self, Verdict};
use crate::run::options::Backend;
use crate::spec::statistic::{Kind, OfProcess, PerExcursion, Statistic, Transform};
use crate::support::error::Result;
use crate::support::status::Status;

/// A probability whose chain of counts is longer is worth computing once for many thresholds.
const MOST_COUNTING_STATES: usize = 256;
/// The bound on a pivoted solve needs the whole inverse, which soon outgrows straight-line code.
const MOST_UNROLLED_UNKNOWNS: usize = 24;

pub struct Structure {
    pub model: Model,
    /// Earlier stages come first.
    pub(super) solvers: Vec<Solver>,
    pub(super) tunings: Vec<Tuning>,
    /// The inputs on which the rates and weights depend.
    pub(super) inputs_of_process: Vec<usize>,
}

impl Structure {
    pub fn new(sweep: &Sweep, point: &[f64]) -> Result<Self> {
        let model = Model::new(sweep, point)?;
        let (mut trials, mut values): (Vec<Vec<f64>>, Vec<ByNode<f64>>) = trial_points(sweep, point)
            .map(|inputs| (model.graph.evaluate(&inputs), inputs))
            .filter(|(values, _)| model.bad_jump(values).is_none())
            .map(|(values, inputs)| (inputs, values))
            .unzip();
        if trials.is_empty() {
            // Such a point is bad at any plan; the checks send it to repair.
            (trials, values) = (vec![point.to_vec()], vec![model.graph.evaluate(point)]);
        }
        let tunings = Tuning::all(&model, &Regime::covering(sweep, &model, &[], &values)?, &trials);
        let planned = |statistics: &[&Statistic]| {
            let regime = Regime::covering(sweep, &model, statistics, &values)?;
            Ok((Plan::new(&model, statistics, &regime, &tunings[0], 0)?, regime))
        };

        let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (index, statistic) in sweep.outputs.statistics.iter().enumerate() {
            groups
                .entry((statistic.stage, route(&statistic.kind, || Ok(planned(&[statistic])?.0))?))
                .or_default()
                .push(index);
        }
        let solver = |((stage, route), indices): ((usize, Route), Vec<usize>)| {
            let (plan, regime) =
                planned(&indices.iter().map(|&index| &sweep.outputs.statistics[index]).collect::<Vec<_>>())?;
            Ok(Solver::new(indices, route, stage, plan, regime))
        };
        let solvers = groups.into_iter().map(solver).collect::<Result<_>>()?;
        Ok(Self { inputs_of_process: model.graph.inputs_of(model.numbers()), model, solvers, tunings })
    }

    /// The plan of the statistics that a GPU can compute.
    pub fn gpu_plan(&self) -> Option<&Plan> {
        self.solvers.iter().find(|solver| solver.suits_gpu()).map(|solver| &solver.plan)
    }

    /// Roughly the multiplications that one point takes.
    pub fn work(&self) -> u64 {
        self.solvers.iter().map(|solver| solver.plan.work()).sum::<u64>() + self.model.jumps.len() as u64
    }

    pub(super) fn compute(&self, engine: &Engine, batch: &mut Batch) -> Result<()> {
        if self.solvers.is_empty() {
            let is_bad = |row| self.model.bad_jump(&self.model.graph.evaluate(&batch.values.row(row))).is_some();
            batch.statuses =
                (0..batch.values.rows()).map(|row| if is_bad(row) { Status::BadRate } else { Status::Ok }).collect();
        }
        for solver in &self.solvers {
            match engine.options.backend {
                Backend::Reference => self.by_reference(engine, solver, batch)?,
                _ => solver.compute(engine, self, batch)?,
            }
        }
        Ok(())
    }

    fn by_reference(&self, engine: &Engine, solver: &Solver, batch: &mut Batch) -> Result<()> {
        let (sweep, statistics) = (engine.sweep, solver.statistics(engine.sweep));
        for row in 0..batch.values.rows() {
            let inputs = batch.values.row(row);
            // This is what refuses weights that are not integers.
            Regime::at(sweep, &self.model, &statistics, &self.model.graph.evaluate(&inputs))?;
            for (&index, verdict) in solver.indices.iter().zip(reference::evaluate(
                &self.model,
                &statistics,
                &inputs,
                None,
                reference::PATIENT,
            )) {
                let (value, status) = match verdict {
                    Verdict::Value(value, status) => (value, status),
                    Verdict::TooLarge => {
                        engine.note(format!(
                            "`{}` is too large for the reference at some points",
                            sweep.outputs.statistics[index].span.text()
                        ));
                        (f64::NAN, Status::Ok)
                    }
                };
                batch.values.column_mut(sweep.grid.swept.len() + index)[row] = value;
                batch.statuses[row] = status.min(batch.statuses[row]);
            }
        }
        Ok(())
    }
}

/// The same for every batch and shard, since plans and therefore bytes depend on them.
fn trial_points<'a>(sweep: &'a Sweep, structure: &'a [f64]) -> impl Iterator<Item = Vec<f64>> + 'a {
    let (grid, mut random) = (&sweep.grid, Random::new(0, "trials"));
    let mut indices = vec![grid.centre()];
    for index in grid.corners(8).into_iter().chain((0..8).map(|_| random.below(grid.points()))) {
        indices.extend((!indices.contains(&index)).then_some(index));
    }
    indices.into_iter().map(move |index| {
        let mut inputs = grid.point(index);
        sweep.structural.iter().for_each(|&parameter| inputs[parameter] = structure[parameter]);
        inputs
    })
}

fn route(kind: &Kind, plan: impl Fn() -> Result<Plan>) -> Result<Route> {
    use Transform::{CharacteristicImaginary, CharacteristicReal};
    Ok(match kind {
        Kind::Quantum(OfProcess::Transient(..)) => Route::Precise,
        Kind::Excursion { of: PerExcursion::Transform(CharacteristicReal | CharacteristicImaginary, _), .. } => {
            Route::Precise
        }
        _ if kind.time().is_some() => Route::Scalar,
        Kind::Quantum(_) if plan()?.largest_system() <= MOST_UNROLLED_UNKNOWNS => Route::PivotedKernel,
        Kind::Quantum(_) => Route::Scalar,
        Kind::Excursion { of: PerExcursion::Probability(_), .. } => match plan()? {
            plan if plan.is_exact() && plan.largest_system() <= MOST_COUNTING_STATES => Route::Kernel,
            _ => Route::Scalar,
        },
        _ => Route::Kernel,
    })
}
