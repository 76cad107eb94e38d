//! Compiles a problem once, and evaluates it at any points: kernels first, then repair, then the output formulas.
//!
//! Nothing here knows of files, grids or the command line.

mod batch;
mod cache;
mod choice;
mod compiled;
mod explain;
mod pace;
mod precise;
mod repair;
mod results;
mod route;
mod sample;
mod screening;
mod search;
mod settings;
mod solver;
mod structure;
mod trials;
mod verify;

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use crate::backend::cpu::Formulas;
use crate::backend::gpu;
use crate::compile::Precision;
use crate::graph::Op;
use crate::spec::Problem;
use crate::spec::outputs::Outputs;
use crate::support::error::Result;
use crate::support::memory::Spare;
use crate::support::simd::{Simd, vectorised};
use crate::support::status::Status;
pub use batch::Batch;
use batch::Care;
use cache::Cache;
use choice::Standing;
pub use compiled::CompiledModel;
pub use pace::Fill;
pub use results::Results;
pub use sample::Sample;
pub use screening::Filter;
use screening::Screening;
use search::Searcher;
pub use settings::{AdapterKind, Backend, Forecast, Settings, Verify, cores};
pub use structure::Structure;
pub use verify::Verified;

/// More notes or warnings than this would not be read.
const MOST_REMARKS: usize = 12;

pub struct Engine {
    pub problem: Arc<Problem>,
    pub settings: Settings,
    forecast: Forecast,
    /// The outputs that are more than a statistic or an input.
    formulas: Formulas,
    searcher: Option<Box<Searcher>>,
    shared: Arc<Shared>,
    /// By the bits of the structural inputs.
    structures: Cache<Vec<u64>, Result<Arc<Structure>>>,
    /// Roughly the multiplications that the first point takes, with its searches, and those of them that no GPU can do.
    work: u64,
    work_off_gpu: u64,
    /// `None` without a filter or a GPU.
    screening: Option<Screening>,
}

/// What an engine has in common with those that compute the trials of its searches.
#[derive(Default)]
struct Shared {
    device: OnceLock<Arc<gpu::Device>>,
    standing: Mutex<Standing>,
    remarks: Mutex<Remarks>,
    /// What the threads leave of the memory, for repairs.
    spare: Spare,
}

/// Which column of a batch holds an output.
enum Source {
    Value(usize),
    Computed(usize),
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
    /// Checks the model and its plans at the first point. [`Self::settle`] comes next.
    pub fn new(problem: Arc<Problem>, forecast: Forecast, settings: Settings) -> Result<Self> {
        for point in forecast.trials.iter().chain([&forecast.first]) {
            assert_eq!(point.len(), problem.given, "a point has a value for each input that is given");
        }
        let shared = Arc::new(Shared::default());
        let forecast = search::completed(forecast, &problem)?;
        let part =
            |problem: &Arc<Problem>| Self::part(problem.clone(), forecast.clone(), settings.clone(), shared.clone());
        let mut engine = part(&problem)?;
        engine.searcher = Searcher::new(&problem.searches, part)?.map(Box::new);
        engine.work = engine.structures_of_a_point()?.iter().map(|(structure, times)| times * structure.work()).sum();
        for (structure, times) in engine.structures_of_a_point()? {
            engine.work_off_gpu += times * structure.work_off_gpu();
        }
        engine.allow_for_size()?;
        engine.open_device()?;
        Ok(engine)
    }

    /// Takes fewer threads if their memory would be too much, and smaller batches if a later model is the largest.
    fn allow_for_size(&mut self) -> Result<()> {
        let mut point = self.forecast.first.clone();
        if let Some(largest) = &self.forecast.largest {
            point[..largest.len()].copy_from_slice(largest);
        }
        let mut bytes = 1;
        let mut work = 0;
        for (part, times) in self.parts() {
            let structure = part.structure(&point)?;
            let of_its_own = if self.problem.structural.is_empty() { 0 } else { structure.bytes() };
            bytes += (structure.bytes_per_thread() + of_its_own) as u64;
            work += times * structure.work();
        }
        self.work = self.work.max(work);
        let affordable = (self.settings.memory / bytes).max(1);
        if affordable < self.forecast.points.min(self.settings.threads as u64) {
            let [each, all] = [bytes, self.settings.memory].map(indicatif::DecimalBytes);
            self.note(format!("threads are limited to {affordable}: each needs about {each}, and `--memory` is {all}"));
        }
        self.settings.threads = affordable.min(self.settings.threads as u64) as usize;
        let spare = self.settings.memory.saturating_sub(bytes * self.settings.threads as u64);
        self.shared.spare.set_limit(spare.try_into().unwrap_or(usize::MAX));
        Ok(())
    }

    /// An engine that is given all its inputs.
    fn part(problem: Arc<Problem>, forecast: Forecast, settings: Settings, shared: Arc<Shared>) -> Result<Self> {
        let outputs = &problem.outputs;
        let nodes = outputs.columns.iter().map(|output| output.node);
        let computed: Vec<_> = nodes.filter(|&node| outputs.graph.op(node) != Op::Input).collect();
        let mut formulas = Formulas::new(outputs.graph.clone(), computed);
        formulas.keeps_range = outputs.errors.is_some();
        let mut engine = Self {
            formulas,
            problem,
            settings,
            forecast,
            searcher: None,
            shared,
            structures: Cache::default(),
            work: 0,
            work_off_gpu: 0,
            screening: None,
        };
        engine.work = engine.first_structure()?.work();
        Ok(engine)
    }

    /// This engine and those of its searches, with about how often a point needs each.
    fn parts(&self) -> impl Iterator<Item = (&Self, u64)> {
        std::iter::once((self, 1)).chain(self.searcher.iter().flat_map(|searcher| searcher.engines()))
    }

    pub fn structures_of_a_point(&self) -> Result<Vec<(Arc<Structure>, u64)>> {
        self.parts().map(|(part, times)| Ok((part.first_structure()?, times))).collect()
    }

    /// The point that the model was first built at. Any searched parameters are in the middle of their intervals.
    pub fn first_point(&self) -> &[f64] {
        &self.forecast.first
    }

    fn note_routes(&self, structure: &Structure) {
        for solver in &structure.solvers {
            let mut statistics = solver.statistics(&self.problem);
            if statistics.iter().any(|statistic| statistic.by.is_empty()) {
                statistics.retain(|statistic| statistic.by.is_empty());
            }
            let mut names: Vec<&str> = statistics.into_iter().map(|statistic| statistic.span.text()).collect();
            names.dedup();
            if !solver.has_kernel() {
                self.note(format!("computed on the CPU, point by point on all threads: {}", names.join(", ")));
            } else if self.device().is_some() && !solver.suits_gpu() {
                self.note(format!("computed on the CPU: {}", names.join(", ")));
            }
        }
    }

    /// A line for each kernel of the first structures.
    pub fn describe_kernels(&self) -> Result<Vec<String>> {
        let mut lines = Vec::new();
        for (part, times) in self.parts().filter(|_| self.backend() != Backend::Reference) {
            let structure = part.first_structure()?;
            let often = if times > 1 { format!(", for each of about {times} trials") } else { String::new() };
            for solver in structure.solvers.iter().filter(|solver| solver.has_kernel()) {
                lines.push(solver.describe(part, &structure)? + &often);
            }
        }
        Ok(lines)
    }

    pub fn first_structure(&self) -> Result<Arc<Structure>> {
        self.structure(&self.forecast.first)
    }

    fn structure_key(&self, input: impl Fn(usize) -> f64) -> Vec<u64> {
        self.problem.structural.iter().map(|&index| input(index).to_bits()).collect()
    }

    fn structure(&self, point: &[f64]) -> Result<Arc<Structure>> {
        let point = &point[..self.problem.inputs.len()];
        self.structures.get(
            self.structure_key(|index| point[index]),
            || Structure::new(&self.problem, point, &self.forecast.trials).map(Arc::new),
            |structure| structure.as_ref().map_or(0, |structure| structure.model.jumps.len()),
        )
    }

    /// Makes `batch` these points. `fill(input, values)` gives an input at each of them, unless it is searched.
    pub fn load(&self, batch: &mut Batch, points: Range<u64>, mut fill: impl FnMut(usize, &mut [f64])) {
        batch.values.reshape(self.problem.outputs.width(), (points.end - points.start) as usize);
        batch.clear(points.start);
        for input in 0..self.problem.given {
            fill(input, batch.values.column_mut(input));
        }
    }

    /// Computes the statistics, the outputs and the statuses of a loaded batch.
    pub fn evaluate(&self, batch: &mut Batch) -> Result<()> {
        assert!(batch.rows() > 0, "a batch has points");
        let unsolved = self.searcher.as_ref().map_or(Ok(Vec::new()), |searcher| searcher.run(self, batch))?;
        if unsolved.is_empty() {
            self.compute_statistics(batch)?;
        } else {
            self.compute_beside(&unsolved, batch)?;
        }
        self.compute_outputs(batch, &unsolved);
        Ok(())
    }

    /// From the statistics. They may change the statuses too.
    fn compute_outputs(&self, batch: &mut Batch, unsolved: &[usize]) {
        batch.computed_out_of_range = self.formulas.run_on(&batch.values, &batch.out_of_range, &mut batch.computed);
        for column in 0..batch.computed.count() {
            for &row in unsolved {
                batch.computed.column_mut(column)[row] = f64::NAN;
            }
        }
        let mut statuses = std::mem::take(&mut batch.statuses);
        for column in self.outputs(batch) {
            // Folding without an early exit lets the common case vectorise.
            let mut has_gaps = false;
            vectorised(|| has_gaps = column.iter().fold(false, |any, value| any | !value.is_finite()));
            if has_gaps {
                for (status, _) in statuses.iter_mut().zip(column).filter(|(_, value)| !value.is_finite()) {
                    *status = Status::NotFinite.min(*status);
                }
            }
        }
        batch.statuses = statuses;
    }

    /// Computes the statistics of all rows but these, which are sorted.
    fn compute_beside(&self, unsolved: &[usize], batch: &mut Batch) -> Result<()> {
        let solved: Vec<usize> = (0..batch.rows()).filter(|row| unsolved.binary_search(row).is_err()).collect();
        let mut part = batch.part(&solved);
        if !solved.is_empty() {
            self.compute_statistics(&mut part)?;
        }
        batch.blank(self.problem.given, Status::NoSolution);
        batch.absorb(&part, &solved);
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
            if self.problem.has_model_at(&point) {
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
        let column = |source| match source {
            Source::Value(place) => batch.values.column(place),
            Source::Computed(place) => batch.computed.column(place),
        };
        self.sources().map(column).collect()
    }

    /// By output.
    fn sources(&self) -> impl Iterator<Item = Source> {
        let Outputs { columns, graph, .. } = &self.problem.outputs;
        let mut computed = 0..;
        columns.iter().map(move |output| match graph.op(output.node) {
            Op::Input => Source::Value(graph.detail(output.node)),
            _ => Source::Computed(computed.next().expect("the range has no end")),
        })
    }

    /// The back end that was settled on: never `Auto`.
    pub fn backend(&self) -> Backend {
        match (self.settings.backend, self.device()) {
            (Backend::Reference, _) => Backend::Reference,
            (_, Some(_)) => Backend::Gpu,
            (_, None) => Backend::Cpu,
        }
    }

    pub fn precision(&self) -> Precision {
        self.device().map_or(Precision::F64, |device| device.precision)
    }

    pub fn device_name(&self) -> String {
        let cpu = format!("CPU, {}", Simd::within(self.settings.forcing.simd).name());
        match self.device() {
            _ if self.backend() == Backend::Reference => "CPU, reference".into(),
            Some(device) if self.working_device().is_none() => format!("{}; then {cpu}", device.adapter),
            Some(device) => device.adapter.to_string(),
            None => cpu,
        }
    }

    fn note(&self, note: String) {
        add_once(&mut self.lock_remarks().notes, note);
    }

    fn warn(&self, warning: String) {
        add_once(&mut self.lock_remarks().warnings, warning);
    }

    fn lock_remarks(&self) -> MutexGuard<'_, Remarks> {
        self.shared.remarks.lock().unwrap_or_else(PoisonError::into_inner)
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
