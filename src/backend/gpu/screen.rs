//! Keeps on the device the points that no table will show.
//!
//! It is a shader of its own, which follows the kernels. So their results have the same bits with it as without.

use std::sync::Arc;

use super::buffers::Binding;
use super::compiled::{fit_to_registers, lower};
use super::device::{Device, Pipeline, failure};
use super::kernel::{Kernel, do_tables_fit, even_parts, points_in_a_buffer};
use super::shader::{self, Batch, LANES, Source};
use super::tables::{self, Tables, Upload};
use super::trip::{Trip, unfinished};
use super::unrolled;
use crate::backend::forcing::Fault;
use crate::backend::hoisted::Stretch;
use crate::compile::{Layout, Precision, Style, Tape};
use crate::graph::{Graph, Id, Op};
use crate::plan::Plan;
use crate::support::cancel::checkpoint;
use crate::support::columns::{self, Columns};
use crate::support::error::Result;

/// The points that one invocation takes, and claims room for with one atomic addition.
const STRIP: u32 = 8;

/// Formulas that all hold at a point that can be dropped.
pub struct Conditions {
    /// Its inputs are those of the points, and from `first_result` on the results of all the kernels.
    pub graph: Graph,
    pub all: Vec<Id>,
    pub first_result: usize,
    pub results: usize,
    pub kernels: usize,
}

/// Its shader, which needs no device yet.
pub struct CompiledScreen {
    pub source: String,
    tables: Tables,
    results: usize,
    kernels: usize,
}

pub struct Screen {
    device: Arc<Device>,
    compiled: CompiledScreen,
    pipeline: Pipeline,
}

/// The points that have come back, in order.
#[derive(Default)]
pub struct Screened {
    /// Counted from the first of the stretch.
    pub offsets: Vec<usize>,
    /// Whether the device would have dropped the point, had it not been asked for.
    pub were_droppable: Vec<bool>,
    /// By kernel: what [`Kernel::run`] would have given at these points.
    pub results: Vec<Columns>,
    pub doubtful: Vec<Vec<bool>>,
}

impl CompiledScreen {
    /// The error bounds of a kernel's formulas make sure that a point near an edge of a condition is returned.
    /// `None` if the conditions are too long for one invocation.
    pub fn new(conditions: Conditions, layout: &Layout, precision: Precision) -> Option<Self> {
        let Conditions { graph, all, first_result, results, kernels } = conditions;
        let plan = Plan::assuming(graph, all);
        let lowered = lower(&plan, layout, precision, Style::Straight);
        let graph = &lowered.graph;
        let mut schedule = lowered.point_schedule();
        fit_to_registers(&mut schedule, graph, precision).then_some(())?;
        let tape = Tape::scheduled(graph, &schedule);
        let result = |id| (graph.op(id) == Op::Input).then(|| graph.detail(id).checked_sub(first_result)).flatten();
        let leaves = || tape.leaves.iter().map(|&(id, _)| id);
        let (mut tables, mut sources) = Tables::new(&lowered, leaves().filter(|&id| result(id).is_none()), precision);
        sources.extend(leaves().filter_map(|id| Some((id, Source::Statistic(result(id)?)))));

        let mut source = shader::prelude(precision);
        source += &format!("const STATISTICS = {results}u;\nconst KERNELS = {kernels}u;\nconst STRIP = {STRIP}u;\n");
        source += include_str!("../../../shaders/screen.wgsl");
        source += &unrolled::compute(&tape, &sources, precision, |value| tables.admit(value));
        Some(Self { source, tables, results, kernels })
    }

    pub fn fits(&self, device: &Device) -> bool {
        do_tables_fit(device, &self.tables) && self.most_points(device) > 0
    }

    fn most_points(&self, device: &Device) -> usize {
        // A tag travels as a number, which must hold it exactly.
        let by_tag = 1 << (f32::MANTISSA_DIGITS as usize - self.point_shift());
        (points_in_a_buffer(device, self.tables.most_numbers_per_point().max(1 + self.results)) as usize).min(by_tag)
    }

    /// As in `screen.wgsl`, a tag has the doubt of each kernel, then that of the screen, and then the point.
    fn point_shift(&self) -> usize {
        self.kernels + 1
    }
}

impl Screen {
    pub fn new(device: Arc<Device>, compiled: CompiledScreen) -> Result<Self> {
        let tabulated = compiled.tables.tabulated_bytes();
        let pipeline = device.pipeline(&compiled.source, &Binding::OF_SCREENS, &[(Binding::Tabulated, &tabulated)])?;
        Ok(Self { device, compiled, pipeline })
    }

    /// Runs the kernels and then the screen. The points at the offsets that are `asked` for come back in any case.
    pub fn run(&self, kernels: &[&Kernel], points: Stretch, asked: &[usize]) -> Result<Screened> {
        assert_eq!(kernels.len(), self.compiled.kernels);
        let most =
            kernels.iter().map(|kernel| kernel.most_points).fold(self.compiled.most_points(&self.device), usize::min);
        let mut screened = Screened { doubtful: vec![Vec::new(); kernels.len()], ..Screened::default() };
        let mut statistics = Vec::new();
        for part in even_parts(points.count, most) {
            checkpoint();
            let feed = |input, first, values: &mut [f64]| (points.feed)(input, part.start + first, values);
            let stretch = Stretch { first: points.first + part.start as u64, count: part.len(), feed: &feed };
            let uploads: Vec<Upload> = kernels.iter().map(|kernel| kernel.compiled.tables.upload(stretch)).collect();
            let own = self.compiled.tables.upload(stretch);
            let asked = asked.iter().filter(|offset| part.contains(offset)).map(|offset| offset - part.start);
            let records = self.fetch(kernels, &uploads, &own, &wanted(uploads.iter().chain([&own]), asked))?;
            for record in self.in_order(&records, part.len())? {
                let tag = record[0] as usize;
                let point = tag >> self.compiled.point_shift();
                let mut is_droppable = tag >> kernels.len() & 1 == 0 && !own.doubtful[point];
                for (kernel, (doubtful, upload)) in screened.doubtful.iter_mut().zip(&uploads).enumerate() {
                    let is_doubtful = tag >> kernel & 1 == 1 || upload.doubtful[point];
                    doubtful.push(is_doubtful);
                    is_droppable &= !is_doubtful;
                }
                screened.offsets.push(part.start + point);
                screened.were_droppable.push(is_droppable);
                statistics.extend_from_slice(&record[1..]);
            }
        }
        self.share_out(&statistics, kernels, &mut screened);
        Ok(screened)
    }

    /// One trip. Returns a record for each point that comes back: its tag, and its statistics.
    fn fetch(&self, kernels: &[&Kernel], uploads: &[Upload], own: &Upload, wanted: &[u32]) -> Result<Vec<f64>> {
        let precision = self.device.precision;
        let points = own.batch.points;
        let width = 1 + self.compiled.results;
        let mut trip = Trip::begin(&self.device);
        trip.make_room(points as usize, self.compiled.results, kernels.len())?;
        let mut first_result = 0;
        for ((kernel, upload), index) in kernels.iter().zip(uploads).zip(0..) {
            kernel.launch(&mut trip, &upload.bytes, Batch { kernel: index, first_result, ..upload.batch })?;
            first_result += kernel.constants().len() as u32;
        }
        let bytes_of = |records: u32| u64::from(records) * (width * precision.bytes()) as u64;
        trip.reserve(Binding::Returned, bytes_of(points))?;
        trip.upload(Binding::Uploaded, &own.bytes)?;
        trip.upload(Binding::Asked, bytemuck::cast_slice(wanted))?;
        let skipped = u32::from(trip.fault == Some(Fault::Skipped));
        trip.dispatch(&self.pipeline, own.batch, points.div_ceil(STRIP * LANES) - skipped)?;

        let [returned, dropped] = trip.counts()?;
        if returned.checked_add(dropped) != Some(points) {
            return Err(unfinished());
        }
        let mut records = vec![0.0; returned as usize * width];
        trip.fetch(&[(Binding::Returned, bytes_of(returned))], |bytes| {
            tables::widen(bytes, precision, &mut records);
            Ok(())
        })?;
        if let Some(tag) = records.first_mut().filter(|_| trip.fault == Some(Fault::Garbled)) {
            *tag = f64::from(points << self.compiled.point_shift());
        }
        Ok(records)
    }

    /// Sorts records by their points, of which there are so many, in a time that depends little on that.
    fn in_order<'r>(&self, records: &'r [f64], points: usize) -> Result<Vec<&'r [f64]>> {
        let records = || records.chunks_exact(1 + self.compiled.results);
        let point_of = |record: &[f64]| record[0] as usize >> self.compiled.point_shift();
        let mut are_there = vec![0u64; points.div_ceil(64)];
        for point in records().map(point_of) {
            if point >= points || are_there[point / 64] >> (point % 64) & 1 == 1 {
                return Err(failure("it returned a point twice, or one that it was not given"));
            }
            are_there[point / 64] |= 1 << (point % 64);
        }
        let mut earlier = vec![0];
        for word in &are_there {
            earlier.push(earlier[earlier.len() - 1] + word.count_ones() as usize);
        }
        let mut ordered = vec![&[][..]; records().len()];
        for record in records() {
            let point = point_of(record);
            let in_its_word = are_there[point / 64] & ((1 << (point % 64)) - 1);
            ordered[earlier[point / 64] + in_its_word.count_ones() as usize] = record;
        }
        Ok(ordered)
    }

    /// Gives each kernel its columns of the `statistics`, which come point after point.
    fn share_out(&self, statistics: &[f64], kernels: &[&Kernel], screened: &mut Screened) {
        let mut index = 0;
        for (kernel, doubtful) in kernels.iter().zip(&mut screened.doubtful) {
            let mut results = Columns::default();
            results.reshape(kernel.constants().len(), screened.offsets.len());
            for column in 0..results.count() {
                for (value, row) in results.column_mut(column).iter_mut().zip(statistics.chunks(self.compiled.results))
                {
                    *value = row[index];
                }
                index += 1;
            }
            kernel.complete(&mut results, doubtful);
            screened.results.push(results);
        }
    }
}

/// A bit for each point that is asked for, or that the host already doubts.
fn wanted<'a>(uploads: impl Iterator<Item = &'a Upload> + Clone, asked: impl Iterator<Item = usize>) -> Vec<u32> {
    let points = uploads.clone().map(|upload| upload.doubtful.len()).max().unwrap_or(0);
    let doubts = uploads.filter(|upload| columns::any(&upload.doubtful));
    let mut bits = vec![0; points.div_ceil(32)];
    for point in doubts.flat_map(|upload| crate::model::members(&upload.doubtful)).chain(asked) {
        bits[point / 32] |= 1 << (point % 32);
    }
    bits
}
