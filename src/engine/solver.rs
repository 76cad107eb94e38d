//! Statistics that are computed together, and the first pass over a batch.

use std::borrow::Cow;
use std::sync::Arc;

use super::batch::{Abandoned, Care};
use super::repair::{self, Plans, Repair};
use super::route::Route;
use super::{Backend, Batch, Engine, Structure};
use crate::backend::forcing::{Fault, Forcing};
use crate::backend::{Points, cpu, gpu};
use crate::compile::{Layout, Precision, Varies};
use crate::graph::Op;
use crate::model::{Model, members};
use crate::plan::{Plan, Regime};
use crate::spec::Problem;
use crate::spec::outputs::Errors;
use crate::spec::statistic::Statistic;
use crate::support::cancel::Once;
use crate::support::columns::{self, Columns};
use crate::support::error::{Result, counted};
use crate::support::status::Status;

/// Fewer do not repay the table of a row.
const LEAST_HOISTED_POINTS: usize = 256;

pub struct Solver {
    /// Among the problem's statistics.
    pub indices: Vec<usize>,
    /// For each, the least and the most that it can be, which rounding must not take it beyond.
    pub bounds: Vec<Option<[f64; 2]>>,
    pub route: Route,
    pub stage: usize,
    /// For the regime that most points are expected to have.
    pub plan: Arc<Plan>,
    pub regime: Regime,
    /// For points that come as forecast, and for any others.
    laid_out: Kernels,
    scattered: Kernels,
    /// For points in no order that have one system in time, as the times in a likelihood do.
    of_one_system: Option<(Kernels, Layout)>,
    /// For the trials of a search.
    bounding: Kernels,
    pub other_plans: Plans,
}

/// Each is compiled when it is first needed.
struct Kernels {
    gives_bounds: bool,
    on_cpu: Once<cpu::Kernel>,
    /// `None` if the plan does not fit the device.
    on_gpu: Once<Result<Option<gpu::Kernel>>>,
}

impl Solver {
    pub fn new(
        indices: Vec<usize>,
        bounds: Vec<Option<[f64; 2]>>,
        route: Route,
        stage: usize,
        plan: Plan,
        regime: Regime,
    ) -> Self {
        let kernels = |gives_bounds| Kernels { gives_bounds, on_cpu: Once::default(), on_gpu: Once::default() };
        Self {
            indices,
            bounds,
            route,
            stage,
            of_one_system: layout_of_one_system(&plan).map(|layout| (kernels(false), layout)),
            plan: Arc::new(plan),
            regime,
            laid_out: kernels(false),
            scattered: kernels(false),
            bounding: kernels(true),
            other_plans: Plans::default(),
        }
    }

    pub fn statistics<'a>(&self, problem: &'a Problem) -> Vec<&'a Statistic> {
        self.indices.iter().map(|&index| &problem.outputs.statistics[index]).collect()
    }

    pub fn has_kernel(&self) -> bool {
        self.route.has_kernel()
    }

    pub fn suits_gpu(&self) -> bool {
        self.route.suits_gpu() && self.stage == 0
    }

    /// Tries a plan that iterates at a typical point, and says whether one that eliminates would do better.
    pub fn should_eliminate(&self, problem: &Problem, model: &Model, sample: &[f64]) -> bool {
        // The others wait for an earlier statistic, or go to wide numbers, which choose for themselves.
        if self.stage > 0 || !self.has_kernel() {
            return false;
        }
        let compile = || cpu::Kernel::new(&self.plan, &Layout::scattered(), sample, &Forcing::default());
        let mut inputs = Columns::default();
        inputs.reshape(problem.outputs.width(), 1);
        for (input, &value) in sample.iter().enumerate() {
            inputs.column_mut(input)[0] = value;
        }
        let mut results = Columns::default();
        let doubtful =
            self.scattered.on_cpu.get_or_init(compile).run(Points { inputs: &inputs, first: 0 }, &mut results);
        if doubtful[0] {
            return repair::prefers_elimination(model, &results.row(0));
        }
        // Other points would then often fail, and pay for both methods.
        let is_slow = self.plan.graph.patterns().iter().any(|pattern| pattern.has_iterated_slowly());
        is_slow && model.advice().is_some_and(|advice| advice.can_eliminate())
    }

    pub fn compute(&self, engine: &Engine, structure: &Structure, batch: &mut Batch) -> Result<()> {
        let Batch { first, care, values, results, statuses, .. } = batch;
        let care = *care;
        let points = Points { inputs: values, first: *first };
        let mut doubtful = vec![true; values.rows()];
        let mut has_tried_cpu = false;
        results.reshape(self.indices.len(), values.rows());
        if self.has_kernel() && care <= Care::Promised {
            // Hoisting takes some inputs from the forecast, which is right only if these points bear it out.
            let (kernels, layout) = match engine.forecast.layout.holds(values, *first) {
                _ if care < Care::Promised => (&self.bounding, &Layout::scattered()),
                // Its formulas are too small a part of its work to be worth a second kernel.
                _ if self.plan.is_large() => (&self.scattered, &Layout::scattered()),
                true => (&self.laid_out, &engine.forecast.layout),
                false => (&self.scattered, &Layout::scattered()),
            };
            let may_use_gpu = care == Care::Device || engine.problem.outputs.errors.is_none();
            let on_gpu = if may_use_gpu { self.run_on_gpu(engine, kernels, layout, points, results)? } else { None };
            has_tried_cpu = on_gpu.is_none();
            doubtful = on_gpu.unwrap_or_else(|| {
                // On the CPU, hoisting changes no bit, and so may depend on the batch.
                let may_hoist_more =
                    care == Care::Promised && layout.is_scattered() && values.rows() >= LEAST_HOISTED_POINTS;
                let hoisting =
                    self.of_one_system.as_ref().filter(|(_, layout)| may_hoist_more && layout.holds(values, *first));
                let (kernels, layout) = hoisting.map_or((kernels, layout), |(kernels, layout)| (kernels, layout));
                self.cpu_kernel(engine, structure, kernels, layout).run(points, results)
            });
            if self.plan.status() != Status::Ok {
                for (status, _) in statuses.iter_mut().zip(&doubtful).filter(|(_, doubtful)| !**doubtful) {
                    *status = self.plan.status().min(*status);
                }
            }
        }
        if let Some(errors) = engine.problem.outputs.errors.filter(|_| care < Care::Promised) {
            self.take_bounds(errors, &doubtful, results, values);
        }
        self.finish(engine, structure, batch, &doubtful, has_tried_cpu)
    }

    /// Takes over the `results` of a batch from a kernel, and repairs the rows that it doubts.
    pub fn finish(
        &self,
        engine: &Engine,
        structure: &Structure,
        batch: &mut Batch,
        doubtful: &[bool],
        has_tried_cpu: bool,
    ) -> Result<()> {
        let spoilt = injected_fault(engine, batch);
        let Batch { care, values, results, statuses, is_repaired, abandoned, out_of_range, .. } = batch;
        if columns::any(doubtful) {
            let rows: Vec<usize> = members(doubtful).collect();
            for &row in &rows {
                is_repaired[row] |= self.has_kernel();
            }
            let repair = Repair::new(engine, structure, self, values, results, statuses, has_tried_cpu);
            let remainder = repair.run(&rows, *care)?;
            for (row, column) in remainder.abandoned {
                abandoned.push(Abandoned { row, statistic: self.indices[column] });
            }
            let place = |column: usize| engine.problem.inputs.len() + self.indices[column];
            out_of_range
                .extend(remainder.out_of_range.into_iter().map(|((row, column), value)| ((row, place(column)), value)));
        }
        for (column, &bounds) in self.bounds.iter().enumerate() {
            let Some([least, most]) = bounds else { continue };
            for value in results.column_mut(column) {
                *value = value.clamp(least, most);
            }
        }
        if let Some((row, factor)) = spoilt {
            results.column_mut(0)[row] *= factor;
        }
        for (column, &index) in self.indices.iter().enumerate() {
            values.column_mut(engine.problem.inputs.len() + index).copy_from_slice(results.column(column));
        }
        Ok(())
    }

    /// Moves the bounds from behind the results to their place among the inputs. Repair will keep the usual promise.
    fn take_bounds(&self, errors: Errors, doubtful: &[bool], results: &mut Columns, values: &mut Columns) {
        let count = self.indices.len();
        for (column, &index) in self.indices.iter().enumerate().filter(|_| self.has_kernel()) {
            values.column_mut(errors.first + index).copy_from_slice(results.column(count + column));
        }
        results.reshape(count, values.rows());
        for row in members(doubtful) {
            values.column_mut(errors.relative)[row] = Precision::F64.tolerance();
            for &index in &self.indices {
                values.column_mut(errors.first + index)[row] = 0.0;
            }
        }
    }

    fn plan_for(&self, kernels: &Kernels) -> Cow<'_, Plan> {
        match kernels.gives_bounds {
            true => Cow::Owned(self.plan.wanting_bounds()),
            false => Cow::Borrowed(&self.plan),
        }
    }

    fn cpu_kernel<'a>(
        &self,
        engine: &Engine,
        structure: &Structure,
        kernels: &'a Kernels,
        layout: &Layout,
    ) -> &'a cpu::Kernel {
        let compile = || {
            cpu::Kernel::new(&self.plan_for(kernels), layout, &structure.tunings[0].sample, &engine.settings.forcing)
        };
        kernels.on_cpu.get_or_init(compile)
    }

    /// The kernel that would run, and its size.
    pub fn describe(&self, engine: &Engine, structure: &Structure) -> Result<String> {
        let layout = &engine.forecast.layout;
        let Some(device) = engine.working_device().filter(|_| self.suits_gpu()) else {
            let (kernels, layout, how) = match self.plan.is_large() {
                true if self.plan.iterates() => (&self.scattered, &Layout::scattered(), ", by iteration"),
                true => (&self.scattered, &Layout::scattered(), ", by supernodal elimination"),
                false => (&self.laid_out, layout, ""),
            };
            let kernel = self.cpu_kernel(engine, structure, kernels, layout);
            return Ok(format!("{}, {} a point{how}", kernel.describe(), counted(kernel.operations(), "operation")));
        };
        let compiled = self.shader(engine, &self.laid_out, layout, device)?;
        let batch = engine.batch_size(engine.forecast.points, engine.workers());
        let points = batch.min(gpu::Kernel::capacity(device, &compiled)? as u64);
        let operations = counted(compiled.work, "operation");
        Ok(format!("{}, {operations} a point, up to {} a dispatch", compiled.describe(), counted(points, "point")))
    }

    fn shader(
        &self,
        engine: &Engine,
        kernels: &Kernels,
        layout: &Layout,
        device: &gpu::Device,
    ) -> Result<gpu::Compiled> {
        gpu::Compiled::new(&self.plan_for(kernels), layout, device.abilities(), engine.settings.forcing.form)
    }

    /// `None` if the CPU is to do it instead.
    fn run_on_gpu(
        &self,
        engine: &Engine,
        kernels: &Kernels,
        layout: &Layout,
        points: Points,
        results: &mut Columns,
    ) -> Result<Option<Vec<bool>>> {
        let run = |kernel: &gpu::Kernel| kernel.run(points, results);
        let outcome = self.gpu_kernel(engine, kernels, layout).and_then(|kernel| kernel.map(run).transpose());
        outcome.or_else(|failure| engine.survive(failure).map(|()| None))
    }

    /// The GPU's kernel for points that come as forecast, if those are the GPU's to do.
    pub fn laid_out_on_gpu(&self, engine: &Engine) -> Result<Option<&gpu::Kernel>> {
        self.gpu_kernel(engine, &self.laid_out, &engine.forecast.layout)
    }

    fn gpu_kernel<'a>(
        &self,
        engine: &Engine,
        kernels: &'a Kernels,
        layout: &Layout,
    ) -> Result<Option<&'a gpu::Kernel>> {
        let Some(device) = engine.working_device().filter(|_| self.suits_gpu()) else { return Ok(None) };
        let compiled = kernels.on_gpu.get_or_init(|| self.compile(engine, kernels, layout, device));
        compiled.as_ref().map(Option::as_ref).map_err(Clone::clone)
    }

    fn compile(
        &self,
        engine: &Engine,
        kernels: &Kernels,
        layout: &Layout,
        device: &Arc<gpu::Device>,
    ) -> Result<Option<gpu::Kernel>> {
        let shader = self.shader(engine, kernels, layout, device);
        match shader.and_then(|compiled| Ok((gpu::Kernel::capacity(device, &compiled)?, compiled))) {
            Ok((capacity, compiled)) => gpu::Kernel::new(device.clone(), compiled, capacity).map(Some),
            Err(misfit) if engine.settings.backend == Backend::Gpu => {
                Err(misfit.help("`--backend cpu` runs models of any size"))
            }
            Err(misfit) => {
                engine.note(format!("`auto` takes the CPU for some points: {}", misfit.first_line()));
                Ok(None)
            }
        }
    }
}

/// One endless row, along which the inputs of a plan's propagators stand still. `None` if there are none.
fn layout_of_one_system(plan: &Plan) -> Option<Layout> {
    let graph = &plan.graph;
    let standing = graph.inputs_of(plan.nodes().into_iter().filter(|&id| graph.op(id) == Op::Propagator));
    let varies = |input| if standing.contains(&input) { Varies::ByRow } else { Varies::ByPoint };
    Some(Layout::new(u64::MAX, (0..=*standing.iter().max()?).map(varies).collect(), Columns::default()))
}

/// The row whose first result a test has asked to spoil, and by what factor. Where there was a GPU, that is the culprit.
fn injected_fault(engine: &Engine, batch: &Batch) -> Option<(usize, f64)> {
    let (fault, point) = engine.settings.forcing.injection.filter(|_| engine.problem.outputs.errors.is_none())?;
    let factor = match fault {
        _ if engine.shared.device.get().is_some() && engine.working_device().is_none() => return None,
        Fault::Corrupt => 1.0 + 3.0 * engine.precision().tolerance(),
        Fault::Blank => f64::NAN,
        _ => return None,
    };
    Some((batch.row_of(point)?, factor))
}
