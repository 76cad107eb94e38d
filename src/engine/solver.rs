//! Statistics that are computed together, and the first pass over a batch.

use std::sync::{Arc, OnceLock};

use super::repair::{Plans, Repair};
use super::{Batch, Engine, Structure, first_line};
use crate::backend::fault::Fault;
use crate::backend::gpu;
use crate::backend::{Points, cpu};
use crate::compile::Layout;
use crate::input::Sweep;
use crate::plan::{Plan, Regime};
use crate::run::options::Backend;
use crate::spec::statistic::Statistic;
use crate::support::columns::Columns;
use crate::support::error::{Result, counted};
use crate::support::status::Status;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Route {
    /// SIMD lanes or a GPU.
    Kernel,
    /// SIMD lanes, with the pivots of a trial point.
    PivotedKernel,
    /// One point at a time, in f64 where the checks allow.
    Scalar,
    /// One point at a time, in wide numbers from the start.
    Precise,
}

pub struct Solver {
    /// Among the sweep's statistics.
    pub indices: Vec<usize>,
    pub route: Route,
    stage: usize,
    /// For the regime that most points are expected to have.
    pub plan: Plan,
    pub regime: Regime,
    on_cpu: OnceLock<cpu::Kernel>,
    /// `None` if the plan does not fit the device.
    on_gpu: OnceLock<Result<Option<gpu::Kernel>>>,
    pub other_plans: Plans,
}

impl Solver {
    pub fn new(indices: Vec<usize>, route: Route, stage: usize, plan: Plan, regime: Regime) -> Self {
        Self {
            indices,
            route,
            stage,
            plan,
            regime,
            on_cpu: OnceLock::new(),
            on_gpu: OnceLock::new(),
            other_plans: Plans::default(),
        }
    }

    pub fn statistics<'a>(&self, sweep: &'a Sweep) -> Vec<&'a Statistic> {
        self.indices.iter().map(|&index| &sweep.outputs.statistics[index]).collect()
    }

    pub fn has_kernel(&self) -> bool {
        self.route <= Route::PivotedKernel
    }

    pub fn suits_gpu(&self) -> bool {
        self.route == Route::Kernel && self.stage == 0
    }

    pub fn compute(&self, engine: &Engine, structure: &Structure, batch: &mut Batch) -> Result<()> {
        let (sweep, count) = (engine.sweep, batch.values.rows());
        let Batch { values, results, .. } = batch;
        let points = Points { inputs: values, first: batch.first };
        let on_gpu = if self.suits_gpu() { self.run_on_gpu(engine, points, results)? } else { None };
        let has_tried_cpu = on_gpu.is_none() && self.has_kernel();
        let doubtful = on_gpu.unwrap_or_else(|| match self.has_kernel() {
            true => self.cpu_kernel(sweep, structure).run(points, results),
            false => {
                results.reshape(self.indices.len(), count);
                vec![true; count]
            }
        });
        if let Some((Fault::Corrupt, point)) = engine.options.injection {
            let corrupted = point.checked_sub(batch.first).and_then(|row| results.column_mut(0).get_mut(row as usize));
            corrupted.into_iter().for_each(|value| *value *= 1.0 + 3.0 * engine.precision().tolerance());
        }

        let status = self.plan.status();
        if status != Status::Ok {
            batch
                .statuses
                .iter_mut()
                .zip(&doubtful)
                .filter(|(_, doubtful)| !**doubtful)
                .for_each(|(row, _)| *row = status.min(*row));
        }
        if doubtful.contains(&true) {
            let rows: Vec<usize> = crate::model::members(&doubtful).collect();
            rows.iter().for_each(|&row| batch.is_repaired[row] |= self.has_kernel());
            Repair {
                engine,
                structure,
                solver: self,
                inputs: values,
                results,
                statuses: &mut batch.statuses,
                has_tried_cpu,
                is_widened: false,
            }
            .run(&rows)?;
        }
        for (column, &index) in self.indices.iter().enumerate() {
            values.column_mut(sweep.grid.swept.len() + index).copy_from_slice(results.column(column));
        }
        Ok(())
    }

    fn cpu_kernel(&self, sweep: &Sweep, structure: &Structure) -> &cpu::Kernel {
        self.on_cpu
            .get_or_init(|| cpu::Kernel::new(&self.plan, &sweep.grid, &layout(sweep), &structure.tunings[0].sample))
    }

    /// The kernel that would run, and its size.
    pub fn describe(&self, engine: &Engine, structure: &Structure) -> Result<String> {
        let (kind, operations) = match engine.working_device().filter(|_| self.suits_gpu()) {
            Some(device) => match self.shader(engine, device)? {
                compiled if compiled.form() == gpu::Form::Unrolled => {
                    ("a shader with one invocation to a point", compiled.work)
                }
                compiled => ("a shader with one workgroup to a point", compiled.work),
            },
            None => ("SIMD code", self.cpu_kernel(engine.sweep, structure).operations()),
        };
        Ok(format!("{kind}, {} a point", counted(operations, "operation")))
    }

    fn shader(&self, engine: &Engine, device: &gpu::Device) -> Result<gpu::Compiled> {
        gpu::Compiled::new(&self.plan, &engine.sweep.grid, &layout(engine.sweep), device.precision, engine.options.form)
    }

    /// `None` if the CPU is to do it instead.
    fn run_on_gpu(&self, engine: &Engine, points: Points, results: &mut Columns) -> Result<Option<Vec<bool>>> {
        let Some(device) = engine.working_device() else { return Ok(None) };
        let outcome = match self.on_gpu.get_or_init(|| self.compile(engine, device)) {
            Ok(kernel) => kernel.as_ref().map(|kernel| kernel.run(points, results)).transpose(),
            Err(failure) => Err(failure.clone()),
        };
        outcome.or_else(|failure| engine.survive(failure).map(|()| None))
    }

    fn compile(&self, engine: &Engine, device: &Arc<gpu::Device>) -> Result<Option<gpu::Kernel>> {
        match self.shader(engine, device).and_then(|compiled| Ok((gpu::Kernel::capacity(device, &compiled)?, compiled)))
        {
            Ok((capacity, compiled)) => gpu::Kernel::new(device.clone(), compiled, capacity).map(Some),
            Err(misfit) if engine.options.backend == Backend::Gpu => {
                Err(misfit.help("`--backend cpu` runs models of any size"))
            }
            Err(misfit) => {
                engine.note(format!("`auto` takes the CPU for some points: {}", first_line(&misfit)));
                Ok(None)
            }
        }
    }
}

/// Points are successive unless they have been sorted by structure.
fn layout(sweep: &Sweep) -> Layout {
    if sweep.structural.is_empty() { Layout::of(&sweep.grid) } else { Layout::scattered() }
}
