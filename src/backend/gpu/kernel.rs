//! Compiles a plan for a device, and feeds it points in submissions that respect the device's limits.

use std::ops::Range;
use std::sync::Arc;

use super::device::{Device, Pipeline, Submission};
use super::propagation::{self, MOST_COMPONENTS};
use super::shader::{self, Batch, LANES, Source, Sources};
use super::unrolled;
use super::workgroup::{MOST_STATES, Program};
use crate::backend::cpu::Columnwise;
use crate::backend::hoisted::{Hoisted, Points};
use crate::compile::{Exponents, Layout, Lowered, Precision, Style, Tape, Target};
use crate::graph::{Graph, Id};
use crate::plan::Plan;
use crate::support::columns::Columns;
use crate::support::error::{Error, Result};

/// AMD and NVIDIA give an invocation 256 registers of 32 bits at most, of which addresses and functions take some.
/// Every adapter is held to this, so that a software one runs the shaders that hardware would.
const REGISTERS: usize = 224;
/// Longer straight-line code takes seconds to compile.
const MOST_UNROLLED_STEPS: usize = 6000;
/// Operations in one submission: about 100 ms of a slow GPU, for each form of kernel. Windows resets one after 2 s.
const UNROLLED_SUBMISSION: u64 = 2_000_000_000;
const WORKGROUP_SUBMISSION: u64 = 200_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Unrolled,
    Workgroup,
}

/// A plan as a shader and its tables, which needs no device yet.
pub struct Compiled {
    pub source: String,
    program: Option<Program>,
    precision: Precision,
    hoisted: Hoisted,
    /// Gives the leaves that differ at every point: inputs, and the functions that only the host has.
    by_point: Columnwise,
    /// The table of columns, and any constants.
    tabulated: Vec<f64>,
    /// By statistic, its value if that is a constant. It may be one that a shader must not see.
    constants: Vec<Option<f64>>,
    /// Whether a constant is out of the device's range, which makes every point doubtful.
    is_out_of_range: bool,
    pub work: u64,
}

pub struct Kernel {
    device: Arc<Device>,
    compiled: Compiled,
    pipeline: Pipeline,
    most_points: usize,
}

/// Whether a shader has all that a plan of classical statistics needs, at its size.
pub fn can_run(plan: &Plan) -> bool {
    Compiled::check_size(plan).is_ok()
        && plan.wirings().iter().all(|wiring| wiring.size() <= MOST_COMPONENTS)
        && (!plan.searches() || is_small(plan))
}

/// Whether it is worth trying to unroll a plan.
fn is_small(plan: &Plan) -> bool {
    let length: u64 = plan.nodes().into_iter().map(|id| plan.graph.length_of(id)).sum();
    length <= MOST_UNROLLED_STEPS as u64
        && plan.wirings().into_iter().all(|wiring| propagation::room(wiring) <= REGISTERS)
}

/// How many values an invocation has registers for.
fn most_alive(precision: Precision) -> usize {
    if precision == Precision::F64 { REGISTERS / 2 } else { REGISTERS }
}

impl Compiled {
    /// `form` is `None` to go by the plan's size.
    pub fn new(plan: &Plan, layout: &Layout, precision: Precision, form: Option<Form>) -> Result<Self> {
        Self::check_size(plan)?;
        let pivoting = &|_: &Graph, _| panic!("a plan that needs pivots is not sent to a GPU");
        let lower = |style| {
            Lowered::new(
                plan,
                Target { precision, exponents: Exponents::Bounded, is_gpu: true, style, layout, pivoting },
            )
        };
        // A workgroup's steps are fixed, and so cannot search.
        let form = if plan.searches() { Some(Form::Unrolled) } else { form };
        if form.map_or_else(|| is_small(plan), |form| form == Form::Unrolled) {
            let mut lowered = lower(Style::Straight);
            let constants = take_constants(&mut lowered);
            let mut schedule = lowered.point_schedule();
            let limit = most_alive(precision);
            let is_short = schedule.length() <= MOST_UNROLLED_STEPS;
            let fits = is_short && schedule.make_frugal(&lowered.graph, &propagation::room, limit) <= limit;
            if fits || form.is_some() {
                let tape = Tape::scheduled(&lowered.graph, &schedule);
                let (mut compiled, sources) =
                    Self::start(&lowered, tape.leaves.iter().map(|&(id, _)| id), precision, constants);
                compiled.source = unrolled::shader(&tape, &sources, precision, |value| compiled.admit(value));
                return Ok(Self { work: tape.operations(), ..compiled });
            }
        }
        let mut lowered = lower(Style::Workgroup);
        let constants = take_constants(&mut lowered);
        let is_leaf = |id| lowered.is_leaf(id);
        let nodes = lowered.graph.needed(lowered.results.iter().copied().chain(lowered.point_checks()), is_leaf);
        let (mut compiled, sources) =
            Self::start(&lowered, nodes.iter().copied().filter(|&id| is_leaf(id)), precision, constants);
        let program =
            Program::new(&lowered.graph, &nodes, &sources, &lowered.results, compiled.tabulated.len(), precision);
        for &constant in &program.constants {
            let admitted = compiled.admit(constant);
            compiled.tabulated.push(admitted);
        }
        Ok(Self {
            source: program.shader(),
            work: plan.work() + nodes.len() as u64,
            program: Some(program),
            ..compiled
        })
    }

    pub fn check_size(plan: &Plan) -> Result<()> {
        match plan.largest_system() {
            ..=MOST_STATES => Ok(()),
            states => Err(Error::machine(format!(
                "the model does not fit the GPU: it has {states} states to eliminate, and the limit there is {MOST_STATES}"
            ))),
        }
    }

    fn start(
        lowered: &Lowered,
        leaves: impl Iterator<Item = Id>,
        precision: Precision,
        constants: Vec<Option<f64>>,
    ) -> (Self, Sources) {
        let mut hoisted = Hoisted::new(lowered, &leaves.collect::<Vec<_>>());
        let by_row = hoisted.by_row.iter().zip(0..).map(|(&id, index)| (id, Source::Row(index)));
        let by_column = hoisted.by_column.iter().zip(0..).map(|(&id, index)| (id, Source::Column(index)));
        let sources = by_row
            .chain(by_column)
            .chain(hoisted.by_point.iter().zip(0..).map(|(&id, index)| (id, Source::Point(index))))
            .collect();
        let mut tabulated = Vec::new();
        if let Some(table) = &mut hoisted.columns {
            for index in 0..table.values.count() {
                append(&mut tabulated, table.values.column(index), precision, &mut table.doubtful);
            }
        }
        (
            Self {
                source: String::new(),
                program: None,
                precision,
                by_point: Columnwise::new(&lowered.graph, &hoisted.by_point, &[]),
                hoisted,
                tabulated,
                constants,
                is_out_of_range: false,
                work: 0,
            },
            sources,
        )
    }

    fn admit(&mut self, constant: f64) -> f64 {
        let admitted = shader::representable(constant, self.precision);
        self.is_out_of_range |= admitted.is_none();
        admitted.unwrap_or(1.0)
    }

    pub fn form(&self) -> Form {
        if self.program.is_some() { Form::Workgroup } else { Form::Unrolled }
    }

    fn number_bytes(&self) -> u64 {
        if self.precision == Precision::F64 { 8 } else { 4 }
    }

    fn bytes(&self, values: &[f64]) -> Vec<u8> {
        match self.precision {
            Precision::F64 => bytemuck::cast_slice(values).to_vec(),
            Precision::F32 => values.iter().flat_map(|&value| (value as f32).to_ne_bytes()).collect(),
        }
    }
}

/// Replaces the results that are constants by zero, and returns them.
fn take_constants(lowered: &mut Lowered) -> Vec<Option<f64>> {
    let take = |result: &mut Id| lowered.graph.as_constant(*result).inspect(|_| *result = Id::ZERO);
    lowered.results.iter_mut().map(take).collect()
}

/// Appends values for a device. One that it cannot hold is replaced, and its place marked.
fn append(table: &mut Vec<f64>, values: &[f64], precision: Precision, doubtful: &mut [bool]) {
    table.extend(values.iter().zip(doubtful).map(|(&value, doubtful)| {
        let admitted = shader::representable(value, precision);
        *doubtful |= admitted.is_none();
        admitted.unwrap_or(1.0)
    }));
}

impl Kernel {
    /// How many points one submission can take, or why the plan does not fit the device at all.
    pub fn capacity(device: &Device, compiled: &Compiled) -> Result<usize> {
        let hoisted = &compiled.hoisted;
        let program = compiled.program.as_ref();
        // At worst a point brings a row of its own.
        let uploaded = hoisted.by_point.len() + hoisted.by_row.len();
        let per_point =
            uploaded.max(compiled.constants.len() + 1).max(program.map_or(0, |program| program.cells as usize));
        let fixed = (compiled.tabulated.len() as u64 * compiled.number_bytes())
            .max(program.map_or(0, |program| 4 * program.words.len() as u64));
        let by_memory = device.binding_bytes() / (per_point as u64 * compiled.number_bytes());
        if by_memory == 0 || fixed > device.limits.max_storage_buffer_binding_size {
            return Err(Error::machine(
                "the model does not fit the GPU: its tables are larger than the adapter's buffers",
            ));
        }
        let (budget, per_workgroup) =
            if program.is_some() { (WORKGROUP_SUBMISSION, 1) } else { (UNROLLED_SUBMISSION, LANES) };
        let by_dispatch = u64::from(device.limits.max_compute_workgroups_per_dimension) * u64::from(per_workgroup);
        Ok(by_memory.min(by_dispatch).min(budget / compiled.work.max(1)).max(1) as usize)
    }

    pub fn new(device: Arc<Device>, compiled: Compiled, most_points: usize) -> Result<Self> {
        let words = compiled.program.as_ref().map(|program| &program.words[..]);
        let pipeline = device.pipeline(&compiled.source, &compiled.bytes(&compiled.tabulated), words)?;
        Ok(Self { device, compiled, pipeline, most_points })
    }

    /// Fills `results`, a column for each statistic, and returns the points that it cannot vouch for.
    pub fn run(&self, points: Points, results: &mut Columns) -> Result<Vec<bool>> {
        let count = points.inputs.rows();
        let mut doubtful = Vec::new();
        results.reshape(self.compiled.constants.len(), count);
        for start in (0..count).step_by(self.most_points) {
            let part = start..count.min(start + self.most_points);
            let selected = (part.len() < count).then(|| points.inputs.select(&part.clone().collect::<Vec<_>>()));
            let points =
                Points { inputs: selected.as_ref().unwrap_or(points.inputs), first: points.first + start as u64 };
            doubtful.extend(self.submit(points, part, results)?);
        }
        for (index, constant) in self.compiled.constants.iter().enumerate() {
            match (constant, results.column_mut(index)) {
                (Some(constant), column) => column.fill(*constant),
                // The device's own checks could have been optimised on the assumption that this never happens.
                (None, column) => {
                    for (doubtful, value) in doubtful.iter_mut().zip(column) {
                        *doubtful |= !value.is_finite();
                    }
                }
            }
        }
        Ok(doubtful)
    }

    fn submit(&self, points: Points, part: Range<usize>, results: &mut Columns) -> Result<Vec<bool>> {
        let Compiled { hoisted, precision, program, .. } = &self.compiled;
        let runs = hoisted.runs(points);
        let mut doubtful = vec![self.compiled.is_out_of_range; part.len()];
        let mut uploaded = Vec::new();
        let mut rows = hoisted.rows(points, &runs);
        for (row, doubtful) in rows.doubtful.iter_mut().enumerate() {
            for value in rows.values.row(row).chunks(1) {
                append(&mut uploaded, value, *precision, std::slice::from_mut(doubtful));
            }
        }
        let points_start = uploaded.len() as u32;
        let mut by_point = Columns::default();
        self.compiled.by_point.run_on(points.inputs, &mut by_point);
        for index in 0..by_point.count() {
            append(&mut uploaded, by_point.column(index), *precision, &mut doubtful);
        }
        hoisted.spread_doubt(&rows, &runs, &mut doubtful);

        // A shader counts in 32 bits. Of a longer row, all it needs to know is where the row ends.
        const LONGEST_ROW: u32 = 1 << 30;
        let (row_length, first_column) = match u32::try_from(hoisted.layout.row_length) {
            Ok(length) if length <= LONGEST_ROW => (length, runs[0].first_column as u32),
            _ => (LONGEST_ROW, LONGEST_ROW - runs[0].points.len() as u32),
        };
        let count = part.len() as u32;
        let values_per_row = hoisted.by_row.len() as u32;
        let mut batches =
            vec![Batch { points: count, first_column, row_length, values_per_row, points_start, ..Batch::default() }];
        if let Some(Program { cells, dispatches, .. }) = program {
            let cells_per_point = *cells;
            let steps = dispatches.last().map_or(0, |last| last.end);
            batches = dispatches
                .iter()
                .map(|own| Batch { cells_per_point, first_step: own.start, last_step: own.end, steps, ..batches[0] })
                .collect();
        }
        let bytes_per_value = u64::from(count) * self.compiled.number_bytes();
        let submission = Submission {
            workgroups: if program.is_some() { count } else { count.div_ceil(LANES) },
            uploaded: &self.compiled.bytes(&uploaded),
            result_bytes: results.count() as u64 * bytes_per_value,
            cell_bytes: u64::from(batches[0].cells_per_point) * bytes_per_value,
            batches,
        };
        let marked = self.device.run(&self.pipeline, submission, |bytes| {
            for (index, bytes) in bytes.chunks_exact(bytes_per_value as usize).enumerate() {
                let column = &mut results.column_mut(index)[part.clone()];
                match precision {
                    Precision::F64 => bytemuck::cast_slice_mut(column).copy_from_slice(bytes),
                    Precision::F32 => {
                        for (wide, &narrow) in column.iter_mut().zip(bytemuck::cast_slice::<u8, f32>(bytes)) {
                            *wide = narrow.into();
                        }
                    }
                }
            }
        })?;
        for (doubtful, marked) in doubtful.iter_mut().zip(marked) {
            *doubtful |= marked;
        }
        Ok(doubtful)
    }
}
