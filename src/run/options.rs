//! How a sweep is to be run.

use crate::backend::forcing::Forcing;
use crate::compile::Precision;
use crate::engine::{Backend, Settings, Verify, cores};
use crate::support::cancel::Cancel;
use crate::table::record::Shard;

/// The settings of a run. Start from `Options::default()`.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// What computes the statistics.
    pub backend: Backend,
    /// `None` takes f64 wherever the device has it. The CPU computes in f64 whatever this says.
    pub precision: Option<Precision>,
    /// The GPU to use: its number in `exsweep devices`, or part of its name.
    pub adapter: Option<String>,
    /// `None` takes every core.
    pub threads: Option<usize>,
    /// How many points to verify.
    pub verify: Verify,
    /// A formula of the columns. Only the rows for which it holds are kept.
    pub filter: Option<String>,
    /// Follows or stops the run, or the compiling.
    pub cancel: Cancel,
    pub(crate) batch: Option<usize>,
    pub(crate) shard: Option<Shard>,
    pub(crate) resume: bool,
    pub(crate) forcing: Forcing,
}

impl Options {
    pub(crate) fn settings(&self) -> Settings {
        Settings {
            backend: self.backend,
            precision: self.precision,
            adapter: self.adapter.clone(),
            threads: self.threads.unwrap_or_else(cores).max(1),
            verify: self.verify,
            forcing: self.forcing,
        }
    }
}
