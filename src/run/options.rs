//! How a sweep is to be run.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use crate::compile::Precision;

/// What computes the statistics.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU where that is faster, and otherwise the CPU
    #[default]
    Auto,
    /// Any adapter, even a software one; it is an error if there is none
    Gpu,
    /// SIMD on all cores, in f64
    Cpu,
    /// The paper's matrix formulas at high precision; slow
    Reference,
}

/// How many points are computed again by the reference, and compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verify {
    /// A few hundred, or fewer for a large model.
    #[default]
    Sample,
    /// This many.
    Points(u64),
    /// Every point.
    All,
}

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
    pub(crate) batch: Option<usize>,
    pub(crate) shard: Option<Shard>,
    pub(crate) resume: bool,
    pub(crate) shows_progress: bool,
    /// Once this is set to a signal's number, the run stops at the next safe point.
    pub(crate) signal: Arc<AtomicUsize>,
    /// Overrides the choice of GPU kernel, so that both can be tested on small models.
    pub(crate) form: Option<crate::backend::gpu::Form>,
    pub(crate) injection: Option<crate::backend::fault::Injection>,
}

impl Options {
    pub(crate) fn thread_count(&self) -> usize {
        self.threads.unwrap_or_else(cores).max(1)
    }
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// One of `count` contiguous parts of a sweep.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Shard {
    pub index: u64,
    pub count: u64,
}

impl Shard {
    pub const WHOLE: Self = Self { index: 0, count: 1 };

    pub fn range(self, points: u64) -> Range<u64> {
        let edge = |index: u64| (u128::from(points) * u128::from(index) / u128::from(self.count)) as u64;
        edge(self.index)..edge(self.index + 1)
    }
}
