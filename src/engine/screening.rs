//! Has a GPU drop the points that a filter surely rejects, so that the host never sees them.
//!
//! The host goes on with the rest as it would have anyway: it repairs, computes the outputs and applies the filter. So the
//! table is the same, and a point near the filter's edge is decided by the host.

use std::ops::Range;
use std::sync::Arc;

use super::batch::Remnant;
use super::pace::Fill;
use super::solver::Solver;
use super::{Batch, Engine, Sample, Structure};
use crate::backend::forcing::Fault;
use crate::backend::{Stretch, gpu};
use crate::compile::{Precision, most_moderate};
use crate::graph::{Graph, Id, Op};
use crate::support::error::Result;
use crate::support::status::Status;

/// Or why the host must see every point.
pub type Screening = std::result::Result<gpu::Screen, &'static str>;

/// The graph of the outputs with one more input, the code of the status, and its node that says which rows to keep.
pub struct Filter {
    pub graph: Graph,
    pub condition: Id,
}

impl Engine {
    /// Lets [`Self::scan`] leave out the points that have the status `ok` and fail this filter.
    pub fn screen_for(&mut self, filter: &Filter) -> Result<()> {
        let Some(device) = self.working_device().cloned() else { return Ok(()) };
        self.screening = match self.compile_screen(filter, &device) {
            Ok(screening) => Some(screening),
            Err(failure) => self.survive_at_start(failure).map(|()| None)?,
        };
        Ok(())
    }

    fn compile_screen(&self, filter: &Filter, device: &Arc<gpu::Device>) -> Result<Screening> {
        let structure = self.first_structure()?;
        if self.searcher.is_some() {
            return Ok(Err("the sweep has a search"));
        } else if !self.problem.structural.is_empty() {
            return Ok(Err("a swept parameter shapes the states"));
        } else if structure.solvers.iter().any(|solver| solver.plan.status() != Status::Ok) {
            return Ok(Err("the rows are flagged"));
        }
        let Some(kernels) = self.gpu_kernels(&structure)? else { return Ok(Err("not all the work is the GPU's")) };
        let conditions = self.conditions(filter, &structure, &kernels, device.precision);
        if needs_the_host(&conditions) {
            return Ok(Err("an output or the filter takes a function of a statistic that only the CPU has"));
        }
        match gpu::CompiledScreen::new(conditions, &self.forecast.layout, device.precision).filter(|it| it.fits(device))
        {
            Some(compiled) => gpu::Screen::new(device.clone(), compiled).map(Ok),
            None => Ok(Err("the outputs and the filter are too long for a shader")),
        }
    }

    /// One for each solver. `None` unless there are some, and all run on the GPU.
    fn gpu_kernels<'a>(&self, structure: &'a Structure) -> Result<Option<Vec<&'a gpu::Kernel>>> {
        let kernels = structure.solvers.iter().map(|solver| solver.laid_out_on_gpu(self));
        Ok(kernels.collect::<Result<Option<Vec<_>>>>()?.filter(|kernels| !kernels.is_empty()))
    }

    /// The filter fails, and the statistics and the outputs are finite, which leaves the status `ok`.
    fn conditions(
        &self,
        filter: &Filter,
        structure: &Structure,
        kernels: &[&gpu::Kernel],
        precision: Precision,
    ) -> gpu::Conditions {
        let outputs = &self.problem.outputs;
        let first_result = self.problem.inputs.len();
        let mut graph = Graph::default();
        let mut meanings: Vec<Id> = (0..first_result).map(|input| graph.input(input)).collect();
        meanings.resize(outputs.width(), Id::ZERO);
        meanings.push(graph.constant(Status::Ok.code()));
        let mut finite = Vec::new();
        for (solver, kernel) in structure.solvers.iter().zip(kernels) {
            for (column, constant) in kernel.constants().iter().enumerate() {
                let result = match constant {
                    Some(constant) => graph.constant(*constant),
                    None => graph.input(first_result + finite.len()),
                };
                finite.push(result);
                meanings[first_result + solver.indices[column]] = clamped(&mut graph, result, solver, column);
            }
        }
        let results = finite.len();

        let roots = outputs.columns.iter().map(|output| output.node);
        let mut copies = filter.graph.table(Id::ZERO);
        for id in filter.graph.needed(roots.clone().chain([filter.condition]), |_| false) {
            let operands: Vec<Id> = filter.graph.operands(id).iter().map(|&operand| copies[operand]).collect();
            copies[id] = match (filter.graph.op(id), filter.graph.as_constant(id)) {
                (_, Some(constant)) => graph.constant(constant),
                (Op::Input, _) => meanings[filter.graph.detail(id)],
                (op, _) => graph.formula(op, &operands),
            };
        }
        finite.extend(roots.map(|root| copies[root]));
        let most = graph.constant(most_moderate(precision));
        let mut fails = graph.formula(Op::Not, &[copies[filter.condition]]);
        if self.settings.forcing.has(Fault::Inverted) {
            fails = graph.formula(Op::Not, &[fails]);
        }
        let mut all = vec![fails];
        for value in finite {
            let magnitude = graph.formula(Op::Abs, &[value]);
            all.push(graph.formula(Op::Less, &[magnitude, most]));
        }
        gpu::Conditions { graph, all, first_result, results, kernels: kernels.len() }
    }

    pub(super) fn is_screened(&self) -> bool {
        matches!(self.screening, Some(Ok(_)))
    }

    pub(super) fn note_screen(&self) {
        if let Some(Err(reason)) = &self.screening {
            self.note(format!("every point comes back from the GPU to be filtered, since {reason}"));
        }
    }

    /// Makes `batch` these points of the forecast's layout, and evaluates it. After [`Self::screen_for`], it may lack
    /// points that the filter would reject, though none of the sample.
    pub fn scan(&self, batch: &mut Batch, points: Range<u64>, fill: Fill, sample: &Sample) -> Result<()> {
        if let (Some(Ok(screen)), Some(_)) = (&self.screening, self.working_device()) {
            let structure = self.first_structure()?;
            match self.run_screen(screen, &structure, points.clone(), fill, sample) {
                Ok(Some(screened)) => return self.take_over(screened, &structure, batch, points, fill),
                Ok(None) => {}
                Err(failure) => self.survive(failure)?,
            }
        }
        self.load(batch, points.clone(), |input, values| fill(input, points.start, values));
        self.evaluate(batch)
    }

    /// `None` if the device has been lost meanwhile.
    fn run_screen(
        &self,
        screen: &gpu::Screen,
        structure: &Structure,
        points: Range<u64>,
        fill: Fill,
        sample: &Sample,
    ) -> Result<Option<gpu::Screened>> {
        let first = points.start;
        let feed = |input, offset, values: &mut [f64]| fill(input, first + offset as u64, values);
        let stretch = Stretch { first, count: (points.end - first) as usize, feed: &feed };
        let asked: Vec<usize> = sample.within(points).into_iter().map(|point| (point - first) as usize).collect();
        self.gpu_kernels(structure)?.map(|kernels| screen.run(&kernels, stretch, &asked)).transpose()
    }

    /// Does for the points that have come back all that follows the kernels.
    fn take_over(
        &self,
        gpu::Screened { offsets, were_droppable, results, doubtful }: gpu::Screened,
        structure: &Structure,
        batch: &mut Batch,
        points: Range<u64>,
        fill: Fill,
    ) -> Result<()> {
        self.load(batch, points.start..points.start + offsets.len() as u64, |input, mut values| {
            for run in offsets.chunk_by(|a, b| a + 1 == *b) {
                let own = values.split_off_mut(..run.len()).expect("each offset has a row");
                fill(input, points.start + run[0] as u64, own);
            }
        });
        batch.remnant = Some(Remnant { points: points.end - points.start, offsets, were_droppable });
        for ((solver, results), doubtful) in structure.solvers.iter().zip(results).zip(doubtful) {
            batch.results = results;
            solver.finish(self, structure, batch, &doubtful, false)?;
        }
        self.compute_outputs(batch, &[]);
        Ok(())
    }
}

/// As the host will have a solver's result.
fn clamped(graph: &mut Graph, result: Id, solver: &Solver, column: usize) -> Id {
    let Some([least, most]) = solver.bounds[column] else { return result };
    let mut value = result;
    for (op, bound) in [(Op::Max, least), (Op::Min, most)].into_iter().filter(|(_, bound)| bound.is_finite()) {
        let bound = graph.constant(bound);
        value = graph.formula(op, &[value, bound]);
    }
    value
}

fn needs_the_host(gpu::Conditions { graph, all, first_result, .. }: &gpu::Conditions) -> bool {
    let nodes = graph.needed(all.iter().copied(), |_| false);
    let special = nodes.into_iter().filter(|&id| matches!(graph.op(id), Op::Special(_)));
    graph.inputs_of(special).iter().any(|input| input >= first_result)
}
