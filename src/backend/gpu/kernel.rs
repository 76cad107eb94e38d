//! Feeds a shader points, in batches that fill the device and respect its limits.

use std::sync::Arc;

use super::buffers::Binding;
use super::compiled::Compiled;
use super::device::{Device, Pipeline};
use super::shader::{Batch, LANES};
use super::tables::{self, Tables};
use super::trip::{Trip, unfinished};
use super::workgroup::{Dispatches, Program};
use crate::backend::hoisted::{Points, Stretch};
use crate::support::cancel::checkpoint;
use crate::support::columns::Columns;
use crate::support::error::{Error, Result};

/// What one dispatch may do: operations if it is unrolled, and otherwise loop iterations over all its lanes. Either
/// should take an integrated GPU a few tenths of a second. Windows resets one after 2 s.
const UNROLLED_DISPATCH: u64 = 2_000_000_000;
const WORKGROUP_DISPATCH: u64 = 500_000_000;
/// The most bytes of a batch's inputs or results, and of its cells. More would only cost memory.
const MOST_BYTES: u64 = 32 << 20;
const MOST_CELL_BYTES: u64 = 128 << 20;
/// After so many the host waits, which lets it be cancelled, and sees whether more are needed.
const DISPATCHES_AT_ONCE: u64 = 8;

pub struct Kernel {
    pub(super) device: Arc<Device>,
    pub(super) compiled: Compiled,
    pipeline: Pipeline,
    pub(super) most_points: usize,
}

/// How many points of so many numbers each a buffer can take.
pub(super) fn points_in_a_buffer(device: &Device, numbers: usize) -> u64 {
    device.binding_bytes().min(MOST_BYTES) / (numbers.max(1) * device.precision.bytes()) as u64
}

pub(super) fn do_tables_fit(device: &Device, tables: &Tables) -> bool {
    (tables.tabulated.len() * device.precision.bytes()) as u64 <= device.binding_bytes()
}

impl Kernel {
    /// How many points one batch can have, or why the plan does not fit the device at all.
    pub fn capacity(device: &Device, compiled: &Compiled) -> Result<usize> {
        let Compiled { program, tables, constants, work, .. } = compiled;
        let by_buffers = points_in_a_buffer(device, tables.most_numbers_per_point().max(constants.len() + 1));
        let workgroups = u64::from(device.limits.max_compute_workgroups_per_dimension);
        let by_dispatch = match program {
            None => (UNROLLED_DISPATCH / work.max(&1)).clamp(1, workgroups * u64::from(LANES)),
            Some(program) => most_workgroups(device, program).min(workgroups) * program.team.per_workgroup as u64,
        };
        match by_buffers.min(by_dispatch) {
            points @ 1.. if do_tables_fit(device, tables) => Ok(points as usize),
            _ => {
                Err(Error::machine("the model does not fit the GPU: its tables are larger than the adapter's buffers"))
            }
        }
    }

    pub fn new(device: Arc<Device>, compiled: Compiled, most_points: usize) -> Result<Self> {
        let tabulated = compiled.tables.tabulated_bytes();
        let tabulated = (Binding::Tabulated, &tabulated[..]);
        let pipeline = match &compiled.program {
            None => device.pipeline(&compiled.source, &[], &[tabulated]),
            Some(program) => {
                let words = (Binding::Program, bytemuck::cast_slice(&program.words));
                device.pipeline(&compiled.source, &Binding::OF_WORKGROUPS, &[tabulated, words])
            }
        }?;
        Ok(Self { device, compiled, pipeline, most_points })
    }

    /// By result, its value if that is the same at every point.
    pub fn constants(&self) -> &[Option<f64>] {
        &self.compiled.constants
    }

    /// Fills `results`, a column for each statistic, and returns the points that it cannot vouch for.
    pub fn run(&self, points: Points, results: &mut Columns) -> Result<Vec<bool>> {
        let count = points.inputs.rows();
        let mut doubtful = Vec::new();
        results.reshape(self.constants().len(), count);
        for part in even_parts(count, self.most_points) {
            checkpoint();
            let feed = |input, first, values: &mut [f64]| points.inputs.copy_from(input, part.start + first, values);
            let stretch = Stretch { first: points.first + part.start as u64, count: part.len(), feed: &feed };
            let upload = self.compiled.tables.upload(stretch);
            let mut trip = Trip::begin(&self.device);
            trip.make_room(part.len(), results.count(), 1)?;
            self.launch(&mut trip, &upload.bytes, upload.batch)?;
            let marked = fetch_results(&mut trip, part.len(), results.count(), |index, bytes| {
                tables::widen(bytes, self.device.precision, &mut results.column_mut(index)[part.clone()]);
            })?;
            doubtful.extend(marked.into_iter().zip(upload.doubtful).map(|(on_device, on_host)| on_device | on_host));
        }
        self.complete(results, &mut doubtful);
        Ok(doubtful)
    }

    /// Does what is left to the host, once it has the device's results.
    pub(super) fn complete(&self, results: &mut Columns, doubtful: &mut [bool]) {
        for (index, constant) in self.constants().iter().enumerate() {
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
    }

    /// Leaves the results and the marks on the device, which must have room for them.
    pub(super) fn launch(&self, trip: &mut Trip, uploaded: &[u8], batch: Batch) -> Result<()> {
        trip.upload(Binding::Uploaded, uploaded)?;
        let Some(program) = &self.compiled.program else {
            return trip.dispatch(&self.pipeline, batch, batch.points.div_ceil(LANES));
        };
        let workgroups = batch.points.div_ceil(program.team.per_workgroup as u32);
        trip.reserve(Binding::Cells, u64::from(workgroups) * cell_bytes(&self.device, program))?;
        let Dispatches { first_word, steps, most_iterations, least, most } = program.dispatches;
        let batch = Batch { cells_per_point: program.cells, first_word, steps, most_iterations, ..batch };
        for done in 1..=most {
            trip.dispatch(&self.pipeline, Batch { dispatch: (done - 1) as u32, ..batch }, workgroups)?;
            if done < most && (done == least || done % DISPATCHES_AT_ONCE == 0) {
                if trip.counts()? == [0] {
                    break;
                }
                checkpoint();
            }
        }
        Ok(())
    }
}

/// Those of one workgroup.
fn cell_bytes(device: &Device, program: &Program) -> u64 {
    u64::from(program.cells) * (program.team.per_workgroup * device.precision.bytes()) as u64
}

/// None if even one does not fit.
fn most_workgroups(device: &Device, program: &Program) -> u64 {
    let lanes = (program.team.lanes * program.team.per_workgroup) as u64;
    let by_time = WORKGROUP_DISPATCH / (lanes * u64::from(program.dispatches.most_iterations).max(1));
    let by_memory = device.binding_bytes().min(MOST_CELL_BYTES) / cell_bytes(device, program);
    let do_words_fit = size_of_val(&program.words[..]) as u64 <= device.binding_bytes();
    if do_words_fit { by_memory.min(by_time.max(1)) } else { 0 }
}

/// A short last part would leave most of the device idle.
pub(super) fn even_parts(count: usize, most: usize) -> impl Iterator<Item = std::ops::Range<usize>> {
    let parts = count.div_ceil(most);
    (0..parts).map(move |part| part * count / parts..(part + 1) * count / parts)
}

/// Shows `take` each column of results, with its index. Returns which points are doubtful.
pub(super) fn fetch_results(
    trip: &mut Trip,
    points: usize,
    columns: usize,
    mut take: impl FnMut(usize, &[u8]),
) -> Result<Vec<bool>> {
    let column_bytes = points * trip.precision().bytes();
    let result_bytes = columns * column_bytes;
    let stamp = trip.stamp;
    trip.fetch(
        &[(Binding::Results, result_bytes as u64), (Binding::Marks, (points * size_of::<u32>()) as u64)],
        |bytes| {
            let (results, marks) = bytes.split_at(result_bytes);
            let marks: &[u32] = bytemuck::cast_slice(marks);
            if marks.iter().any(|mark| mark >> 1 != stamp) {
                return Err(unfinished());
            }
            for (index, column) in results.chunks_exact(column_bytes).enumerate() {
                take(index, column);
            }
            Ok(marks.iter().map(|mark| mark & 1 == 1).collect())
        },
    )
}
