//! How a sweep is to be run.

use crate::backend::forcing::Forcing;
use crate::compile::Precision;
use crate::engine::{AdapterKind, Backend, Settings, Verify, cores};
use crate::support::cancel::Cancel;

const USUAL_MEMORY: u64 = 1_000_000_000;

/// The settings of a run. Start from `Options::default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// What computes the statistics.
    pub backend: Backend,
    /// `None` takes f64, or under [`Backend::Gpu`] f32 if the device has no other. The CPU always computes in f64.
    pub precision: Option<Precision>,
    /// The GPU to use: its number in `exsweep devices`, or part of its name.
    pub adapter: Option<String>,
    /// `None` takes every core.
    pub threads: Option<usize>,
    /// The bytes that the threads may take between them, for a model so large that this limits their number. One thread
    /// always works. `None` takes 1 GB.
    pub memory: Option<u64>,
    /// How many points to verify.
    pub verify: Verify,
    /// A formula of the columns. Only the rows for which it holds are kept.
    pub filter: Option<String>,
    /// Follows or stops the run, or the compiling.
    pub cancel: Cancel,
    /// The points in a batch of a run. The table does not depend on it.
    pub batch: Option<usize>,
    /// The part of the sweep to compute, as `--shard` takes it: `3/8`, `slurm/8` or `slurm`.
    pub shard: Option<String>,
    /// Whether [`Sweep::write`](crate::Sweep::write) goes on from where an interrupted run stopped.
    pub resume: bool,
    /// How many points a compiled model will be given in all, by which [`Backend::Auto`] decides.
    pub expected_points: Option<u64>,
    pub(crate) forcing: Forcing,
    pub(crate) began_on: Option<AdapterKind>,
}

impl Options {
    pub(crate) fn settings(&self) -> Settings {
        Settings {
            backend: self.backend,
            precision: self.precision,
            adapter: self.adapter.clone(),
            began_on: self.began_on,
            threads: self.threads.unwrap_or_else(cores).max(1),
            memory: self.memory.unwrap_or(USUAL_MEMORY),
            verify: self.verify,
            forcing: self.forcing,
        }
    }
}
