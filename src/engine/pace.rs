//! How points are cut into batches, and how fast those go.

use std::time::{Duration, Instant};

use super::{Batch, Engine, Sample};
use crate::spec::Problem;
use crate::support::cancel::Cancel;
use crate::support::error::Result;
use crate::support::pipeline;

/// A batch and its text should stay in the second-level cache.
const CPU_BATCH_VALUES: usize = 24_000;
const GPU_BATCH_VALUES: usize = 200_000;
/// Most of a screened batch never reaches the host. All of it may, though, so the workers together have a limit too.
const SCREENED_BATCH_VALUES: usize = 8 * GPU_BATCH_VALUES;
const ALL_SCREENED_VALUES: usize = 8 * SCREENED_BATCH_VALUES;
/// Multiplications in a batch of a large model, which keeps threads evenly loaded.
const BATCH_WORK: u64 = 100_000_000;
/// A GPU needs so many times that to be full. Its kernel cuts a batch again, to what a watchdog allows.
const GPU_WORK_FACTOR: u64 = 32;
/// Fewer points than this are not shared among workers, if all of them would only wait for one GPU.
const LEAST_GPU_SHARE: u64 = 4096;
/// Batches are cut to whole frames of a kernel, unless one holds all the points.
const BATCH_STEP: u64 = 64;
/// Threads beyond the cores, so that some batches are on the GPU while others are being printed.
const EXTRA_GPU_WORKERS: usize = 2;
/// Trials grow from so many points a batch, since nothing is known of how slow a device may be.
const FIRST_TRIAL_POINTS: u64 = 256;
/// A shorter trial would mostly time the starting of threads. A long one counts even if it is not of full size.
const SHORTEST_TRIAL: Duration = Duration::from_millis(40);
const LONG_TRIAL: Duration = Duration::from_millis(250);

/// `fill(input, first, values)` gives an input at the points from `first` on.
pub type Fill<'a> = &'a (dyn Fn(usize, u64, &mut [f64]) + Sync);

impl Engine {
    /// How many threads should be evaluating batches.
    pub fn workers(&self) -> usize {
        self.settings.threads + if self.device().is_some() { EXTRA_GPU_WORKERS } else { 0 }
    }

    /// The best size of a batch, where so many workers share so many points.
    pub fn batch_size(&self, points: u64, workers: usize) -> u64 {
        let Problem { inputs, outputs, .. } = &*self.problem;
        let width = (inputs.len() + outputs.columns.len()).max(outputs.statistics.len()).max(1);
        let mut values = CPU_BATCH_VALUES;
        let mut work = self.work;
        let mut share = if workers == 1 { points } else { points.div_ceil(2 * workers as u64) };
        if self.device().is_some() {
            let screened = SCREENED_BATCH_VALUES.min(ALL_SCREENED_VALUES / workers);
            values = GPU_BATCH_VALUES.max(if self.is_screened() { screened } else { 0 });
            work = (self.work / GPU_WORK_FACTOR + self.work_off_gpu).max(1);
            share = share.max(if self.work_off_gpu == 0 { points.min(LEAST_GPU_SHARE) } else { 0 });
        }
        let size = ((values / width) as u64).min(BATCH_WORK / work).min(share);
        if size > BATCH_STEP && size < points { size / BATCH_STEP * BATCH_STEP } else { size.max(1) }
    }

    /// The points a second of all workers, on batches spread over the forecast's points. Compiling is left out.
    pub fn pace(&self, fill: Fill, cancel: &Cancel) -> Result<f64> {
        let points = self.forecast.points.max(1);
        let workers = self.workers();
        let best = self.batch_size(points, workers).min(points);
        let time = |batches: u64, size: u64| {
            let scan = |index: u64, batch: &mut Batch, (): &mut ()| {
                let first = (points - size) / (2 * batches) * (2 * index + 1);
                self.scan(batch, first..first + size, fill, &Sample::none())
            };
            let started = Instant::now();
            pipeline::ordered(batches, workers, cancel, scan, |()| Ok(())).map(|()| started.elapsed())
        };
        time(1, 1)?;
        // One batch can keep a GPU busy, but only one core.
        let mut batches = if self.device().is_some() { 1 } else { workers as u64 };
        let mut size = best.min(FIRST_TRIAL_POINTS);
        loop {
            let elapsed = time(batches, size)?;
            let is_typical = size == best && batches >= workers as u64;
            if elapsed >= if is_typical { SHORTEST_TRIAL } else { LONG_TRIAL } {
                return Ok((batches * size) as f64 / elapsed.as_secs_f64());
            } else if size < best {
                size = best.min(4 * size);
            } else {
                batches *= 2;
            }
        }
    }
}
