//! Compiles a problem once, and evaluates it at any points: kernels first, then repair, then the output formulas.
//!
//! Nothing here knows of files, grids or the command line.

mod batch;
mod cache;
mod choice;
mod compiled;
mod explain;
mod precise;
mod repair;
mod results;
mod sample;
mod settings;
mod solver;
mod structure;
mod trials;
mod verify;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::backend::cpu::{Formulas, Simd};
use crate::backend::gpu;
use crate::compile::Precision;
use crate::graph::Op;
use crate::spec::Problem;
use crate::support::error::{Error, Result};
use crate::support::status::Status;
pub use batch::Batch;
use cache::Cache;
pub use compiled::CompiledModel;
pub use results::Results;
pub use sample::Sample;
pub use settings::{Backend, Forecast, Settings, Verify, cores};
pub use structure::Structure;
pub use verify::Verified;

/// A batch and its text should stay in the second-level cache.
const CPU_BATCH_VALUES: usize = 24_000;
const GPU_BATCH_VALUES: usize = 200_000;
/// Multiplications in a batch of a large model, which keeps threads evenly loaded.
const BATCH_WORK: u64 = 100_000_000;
/// Batches are cut to whole frames of a kernel.
const BATCH_STEP: u64 = 64;
/// Threads beyond the cores, so that some batches are on the GPU while others are being printed.
const EXTRA_GPU_WORKERS: usize = 2;
/// More notes or warnings than this would not be read.
const MOST_REMARKS: usize = 12;

pub struct Engine {
    pub problem: Arc<Problem>,
    pub settings: Settings,
    forecast: Forecast,
    /// The outputs that are more than a statistic or an input.
    formulas: Formulas,
    device: Option<Arc<gpu::Device>>,
    has_lost_device: AtomicBool,
    /// By the bits of the structural inputs.
    structures: Cache<Vec<u64>, Result<Arc<Structure>>>,
    /// Roughly the multiplications that the first point takes.
    work: u64,
    remarks: Mutex<Remarks>,
}

/// What a user should know about how a run went.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Remarks {
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

impl Remarks {
    pub fn add(&mut self, more: Self) {
        for note in more.notes {
            add_once(&mut self.notes, note);
        }
        for warning in more.warnings {
            add_once(&mut self.warnings, warning);
        }
    }
}

impl Engine {
    /// Checks the model and its plans at the first point, and settles on a back end.
    pub fn new(problem: Arc<Problem>, forecast: Forecast, settings: Settings) -> Result<Self> {
        for point in forecast.trials.iter().chain([&forecast.first]) {
            assert_eq!(point.len(), problem.inputs.len(), "a point has a value for each input");
        }
        let outputs = &problem.outputs;
        let nodes = outputs.columns.iter().map(|output| output.node);
        let computed: Vec<_> = nodes.filter(|&node| outputs.graph.op(node) != Op::Input).collect();
        let mut engine = Self {
            formulas: Formulas::new(outputs.graph.clone(), computed),
            problem,
            settings,
            forecast,
            device: None,
            has_lost_device: AtomicBool::new(false),
            structures: Cache::default(),
            work: 0,
            remarks: Mutex::default(),
        };
        let first = engine.first_structure()?;
        engine.work = first.work();
        engine.device = choice::device(&engine, &first)?.map(Arc::new);
        if engine.backend() != Backend::Reference {
            engine.note_routes(&first);
        }
        Ok(engine)
    }

    fn note_routes(&self, structure: &Structure) {
        for solver in &structure.solvers {
            let names: Vec<&str> =
                solver.statistics(&self.problem).iter().map(|statistic| statistic.span.text()).collect();
            if !solver.has_kernel() {
                self.note(format!("computed on the CPU, point by point on all threads: {}", names.join(", ")));
            } else if self.device.is_some() && !solver.suits_gpu() {
                self.note(format!("computed on the CPU: {}", names.join(", ")));
            }
        }
    }

    /// A line for each kernel of the first structure.
    pub fn describe_kernels(&self) -> Result<Vec<String>> {
        let structure = self.first_structure()?;
        let runs_kernels = self.backend() != Backend::Reference;
        let solvers = structure.solvers.iter().filter(|solver| runs_kernels && solver.has_kernel());
        solvers.map(|solver| solver.describe(self, &structure)).collect()
    }

    pub fn first_structure(&self) -> Result<Arc<Structure>> {
        self.structure(&self.forecast.first)
    }

    fn structure_key(&self, input: impl Fn(usize) -> f64) -> Vec<u64> {
        self.problem.structural.iter().map(|&index| input(index).to_bits()).collect()
    }

    /// A missing value costs its row alone, even where it should have shaped the states.
    fn has_model(&self, point: &[f64]) -> bool {
        !self.problem.structural.iter().any(|&input| point[input].is_nan())
    }

    fn structure(&self, point: &[f64]) -> Result<Arc<Structure>> {
        let point = &point[..self.problem.inputs.len()];
        self.structures.get(
            self.structure_key(|index| point[index]),
            || Structure::new(&self.problem, point, &self.forecast.trials).map(Arc::new),
            |structure| structure.as_ref().map_or(0, |structure| structure.model.jumps.len()),
        )
    }

    /// How many threads should be evaluating batches.
    pub fn workers(&self) -> usize {
        self.settings.threads + if self.device.is_some() { EXTRA_GPU_WORKERS } else { 0 }
    }

    /// The best size of a batch, where so many workers share so many points.
    pub fn batch_size(&self, points: u64, workers: usize) -> u64 {
        let Problem { inputs, outputs, .. } = &*self.problem;
        let width = (inputs.len() + outputs.columns.len()).max(outputs.statistics.len()).max(1);
        let by_memory = if self.device.is_some() { GPU_BATCH_VALUES } else { CPU_BATCH_VALUES } / width;
        let by_workers = points.div_ceil(2 * workers as u64);
        let size = (by_memory as u64).min(BATCH_WORK / self.work).min(by_workers);
        if size > BATCH_STEP { size / BATCH_STEP * BATCH_STEP } else { size.max(1) }
    }

    /// Makes `batch` these points. `fill(input, values)` gives an input at each of them.
    pub fn load(&self, batch: &mut Batch, points: Range<u64>, mut fill: impl FnMut(usize, &mut [f64])) {
        let inputs = self.problem.inputs.len();
        batch.values.reshape(inputs + self.problem.outputs.statistics.len(), (points.end - points.start) as usize);
        batch.clear(points.start);
        for input in 0..inputs {
            fill(input, batch.values.column_mut(input));
        }
    }

    /// Computes the statistics, the outputs and the statuses of a loaded batch.
    pub fn evaluate(&self, batch: &mut Batch) -> Result<()> {
        assert!(batch.rows() > 0, "a batch has points");
        self.compute_statistics(batch)?;
        self.formulas.run_on(&batch.values, &batch.out_of_range, &mut batch.computed);
        let mut statuses = std::mem::take(&mut batch.statuses);
        for column in self.outputs(batch) {
            // Folding without an early exit lets the common case vectorise.
            if column.iter().fold(false, |any, value| any | !value.is_finite()) {
                for (status, _) in statuses.iter_mut().zip(column).filter(|(_, value)| !value.is_finite()) {
                    *status = Status::NotFinite.min(*status);
                }
            }
        }
        batch.statuses = statuses;
        Ok(())
    }

    fn compute_statistics(&self, batch: &mut Batch) -> Result<()> {
        if self.problem.structural.is_empty() {
            return self.first_structure()?.compute(self, batch);
        }
        let mut by_structure: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for row in 0..batch.rows() {
            by_structure.entry(self.structure_key(|input| batch.values.column(input)[row])).or_default().push(row);
        }
        for rows in by_structure.values() {
            let mut part = batch.part(rows);
            let point = part.values.row(0);
            if self.has_model(&point) {
                self.structure(&point)?.compute(self, &mut part)?;
            } else {
                part.blank(self.problem.inputs.len(), Status::BadRate);
            }
            batch.absorb(&part, rows);
        }
        Ok(())
    }

    /// The output columns of an evaluated batch.
    pub fn outputs<'b>(&self, batch: &'b Batch) -> Vec<&'b [f64]> {
        let outputs = &self.problem.outputs;
        let mut columns = Vec::with_capacity(outputs.columns.len());
        let mut computed = 0;
        for output in &outputs.columns {
            if outputs.graph.op(output.node) == Op::Input {
                columns.push(batch.values.column(outputs.graph.detail(output.node)));
            } else {
                columns.push(batch.computed.column(computed));
                computed += 1;
            }
        }
        columns
    }

    /// The back end that was settled on: never `Auto`.
    pub fn backend(&self) -> Backend {
        match (self.settings.backend, &self.device) {
            (Backend::Reference, _) => Backend::Reference,
            (_, Some(_)) => Backend::Gpu,
            (_, None) => Backend::Cpu,
        }
    }

    pub fn precision(&self) -> Precision {
        self.device.as_ref().map_or(Precision::F64, |device| device.precision)
    }

    pub fn device_name(&self) -> String {
        let cpu = format!("CPU, {}", Simd::within(self.settings.forcing.simd).name());
        match &self.device {
            _ if self.backend() == Backend::Reference => "CPU, reference".into(),
            Some(device) if self.working_device().is_none() => format!("{}; then {cpu}", device.adapter),
            Some(device) => device.adapter.to_string(),
            None => cpu,
        }
    }

    fn working_device(&self) -> Option<&Arc<gpu::Device>> {
        self.device.as_ref().filter(|_| !self.has_lost_device.load(Ordering::Relaxed))
    }

    /// A failure of the GPU ends a run that insists on one. Any other goes on without it.
    fn survive(&self, failure: Error) -> Result<()> {
        if self.settings.backend == Backend::Gpu {
            return Err(failure);
        } else if !self.has_lost_device.swap(true, Ordering::Relaxed) {
            self.warn(format!("{}; going on with the CPU", failure.first_line()));
        }
        Ok(())
    }

    fn note(&self, note: String) {
        add_once(&mut self.lock_remarks().notes, note);
    }

    fn warn(&self, warning: String) {
        add_once(&mut self.lock_remarks().warnings, warning);
    }

    fn lock_remarks(&self) -> MutexGuard<'_, Remarks> {
        self.remarks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn remarks(&self) -> Remarks {
        self.lock_remarks().clone()
    }
}

fn add_once(remarks: &mut Vec<String>, remark: String) {
    if !remarks.contains(&remark) && remarks.len() < MOST_REMARKS {
        remarks.push(remark);
    }
}
