//! Computes the statistics at any points of a sweep, on the chosen back end, and repairs what a kernel doubts.

mod cache;
mod choice;
mod repair;
mod solver;
mod structure;

use std::collections::BTreeMap;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::backend::gpu;
use crate::compile::Precision;
use crate::input::Sweep;
use crate::model::Model;
use crate::run::options::{Backend, Options};
use crate::support::columns::Columns;
use crate::support::error::{Error, Result};
use crate::support::status::Status;
use cache::Cache;
pub use structure::Structure;

pub struct Engine<'a> {
    pub sweep: &'a Sweep,
    options: &'a Options,
    device: Option<Arc<gpu::Device>>,
    has_lost_device: AtomicBool,
    structures: Cache<Vec<u64>, Result<Arc<Structure>>>,
    remarks: Mutex<Remarks>,
}

/// What a user should know about how a run went.
#[derive(Clone, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct Remarks {
    pub notes: Vec<String>,
    pub warnings: Vec<String>,
}

/// Some points of a sweep.
#[derive(Default)]
pub struct Batch {
    /// The index of the first, if they are successive.
    pub first: u64,
    /// The swept parameters, and then the statistics.
    pub values: Columns,
    pub statuses: Vec<Status>,
    pub is_repaired: Vec<bool>,
    /// Memory for a kernel's results.
    results: Columns,
}

impl Batch {
    /// Becomes these successive points, with their statistics yet to be computed.
    pub fn reset(&mut self, sweep: &Sweep, points: std::ops::Range<u64>) {
        let (swept, rows) = (sweep.grid.swept.len(), (points.end - points.start) as usize);
        self.first = points.start;
        self.values.reshape(swept + sweep.outputs.statistics.len(), rows);
        (0..swept).for_each(|parameter| sweep.grid.fill(parameter, points.start, self.values.column_mut(parameter)));
        self.statuses.clear();
        self.statuses.resize(rows, Status::Ok);
        self.is_repaired.clear();
        self.is_repaired.resize(rows, false);
    }
}

impl<'a> Engine<'a> {
    /// Checks the model and its plans, and settles on a back end.
    pub fn new(sweep: &'a Sweep, options: &'a Options) -> Result<Self> {
        let (has_lost_device, structures, remarks) = Default::default();
        let mut engine = Self { sweep, options, device: None, has_lost_device, structures, remarks };
        check_structures(sweep)?;
        let first = engine.first_structure()?;
        engine.device = choice::device(&engine, &first)?.map(Arc::new);
        if options.backend != Backend::Reference {
            engine.note_routes(&first);
        }
        Ok(engine)
    }

    fn note_routes(&self, structure: &Structure) {
        let names = |solver: &solver::Solver| {
            solver.statistics(self.sweep).iter().map(|statistic| statistic.span.text()).collect::<Vec<_>>().join(", ")
        };
        for solver in &structure.solvers {
            if !solver.has_kernel() {
                self.note(format!("computed on the CPU, point by point on all threads: {}", names(solver)));
            } else if self.device.is_some() && !solver.suits_gpu() {
                self.note(format!("computed on the CPU: {}", names(solver)));
            }
        }
    }

    /// A line for each kernel of the first structure.
    pub fn describe_kernels(&self) -> Result<Vec<String>> {
        let structure = self.first_structure()?;
        let with_kernel =
            structure.solvers.iter().filter(|solver| solver.has_kernel() && self.backend() != Backend::Reference);
        with_kernel.map(|solver| solver.describe(self, &structure)).collect()
    }

    pub fn first_structure(&self) -> Result<Arc<Structure>> {
        self.structure(&self.sweep.grid.point(0))
    }

    fn structure_key(&self, inputs: impl Fn(usize) -> f64) -> Vec<u64> {
        self.sweep.structural.iter().map(|&parameter| inputs(parameter).to_bits()).collect()
    }

    pub fn structure(&self, point: &[f64]) -> Result<Arc<Structure>> {
        let point = &point[..self.sweep.grid.swept.len()];
        let weight = |structure: &Result<Arc<Structure>>| {
            structure.as_ref().map_or(0, |structure| structure.model.jumps.len() + 1000)
        };
        self.structures.get(
            self.structure_key(|parameter| point[parameter]),
            || Structure::new(self.sweep, point).map(Arc::new),
            weight,
        )
    }

    pub fn compute(&self, batch: &mut Batch) -> Result<()> {
        if self.sweep.structural.is_empty() {
            return self.structure(&batch.values.row(0))?.compute(self, batch);
        }
        let mut by_structure: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for row in 0..batch.values.rows() {
            by_structure
                .entry(self.structure_key(|parameter| batch.values.column(parameter)[row]))
                .or_default()
                .push(row);
        }
        for rows in by_structure.values() {
            let (statuses, is_repaired) = (vec![Status::Ok; rows.len()], vec![false; rows.len()]);
            let mut part = Batch { values: batch.values.select(rows), statuses, is_repaired, ..Batch::default() };
            self.structure(&part.values.row(0))?.compute(self, &mut part)?;
            for (from, &to) in rows.iter().enumerate() {
                (0..part.values.count())
                    .for_each(|column| batch.values.column_mut(column)[to] = part.values.column(column)[from]);
                (batch.statuses[to], batch.is_repaired[to]) = (part.statuses[from], part.is_repaired[from]);
            }
        }
        Ok(())
    }

    /// The back end that was settled on: never `Auto`.
    pub fn backend(&self) -> Backend {
        match (self.options.backend, &self.device) {
            (Backend::Reference, _) => Backend::Reference,
            (_, Some(_)) => Backend::Gpu,
            _ => Backend::Cpu,
        }
    }

    pub fn precision(&self) -> Precision {
        self.device.as_ref().map_or(Precision::F64, |device| device.precision)
    }

    pub fn device_name(&self) -> String {
        let cpu = format!("CPU, {}", crate::backend::cpu::Simd::detect().name());
        match &self.device {
            _ if self.options.backend == Backend::Reference => "CPU, reference".into(),
            Some(device) if self.has_lost_device.load(Ordering::Relaxed) => format!("{}; then {cpu}", device.adapter),
            Some(device) => device.adapter.to_string(),
            None => cpu,
        }
    }

    fn working_device(&self) -> Option<&Arc<gpu::Device>> {
        self.device.as_ref().filter(|_| !self.has_lost_device.load(Ordering::Relaxed))
    }

    /// A failure of the GPU ends a run that insists on one. Any other goes on without it.
    fn survive(&self, failure: Error) -> Result<()> {
        if self.options.backend == Backend::Gpu {
            return Err(failure);
        } else if !self.has_lost_device.swap(true, Ordering::Relaxed) {
            self.remark(|remarks| &mut remarks.warnings, format!("{}; going on with the CPU", first_line(&failure)));
        }
        Ok(())
    }

    fn note(&self, note: String) {
        self.remark(|remarks| &mut remarks.notes, note);
    }

    fn remark(&self, list: fn(&mut Remarks) -> &mut Vec<String>, text: String) {
        const MOST: usize = 12;
        let mut remarks = self.remarks.lock().unwrap_or_else(PoisonError::into_inner);
        if !list(&mut remarks).contains(&text) && list(&mut remarks).len() < MOST {
            list(&mut remarks).push(text);
        }
    }

    pub fn remarks(&self) -> Remarks {
        self.remarks.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

fn first_line(error: &Error) -> String {
    error.to_string().lines().next().unwrap_or_default().into()
}

/// Builds the model at its extreme structures, and at all of them if they are few, so that errors come before any output.
fn check_structures(sweep: &Sweep) -> Result<()> {
    const FEW: u64 = 256;
    let grid = &sweep.grid;
    let mut dimensions: Vec<usize> =
        sweep.structural.iter().map(|&parameter| grid.swept[parameter].dimension).collect();
    dimensions.dedup();
    let are_few = dimensions.iter().map(|&dimension| grid.lengths[dimension]).product::<u64>() <= FEW;
    let mut points = vec![0];
    for dimension in dimensions {
        let last = grid.lengths[dimension] - 1;
        let positions = (0..=last).rev().step_by(if are_few { 1 } else { last.max(1) as usize });
        points = positions
            .flat_map(|position| points.iter().map(move |point| point + position * grid.stride(dimension)))
            .take(FEW as usize)
            .collect();
    }
    points.into_iter().filter(|&point| point > 0).try_for_each(|point| Model::new(sweep, &grid.point(point)).map(drop))
}
