//! What an engine is told: how to compute, and what to expect of the points.

use crate::backend::forcing::Forcing;
use crate::compile::{Layout, Precision};

/// What computes the statistics.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU where that is faster, and otherwise the CPU.
    #[default]
    Auto,
    /// Any adapter, even a software one; it is an error if there is none.
    Gpu,
    /// SIMD on all cores, in f64.
    Cpu,
    /// The paper's matrix formulas at high precision; slow.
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

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AdapterKind {
    Hardware,
    Software,
}

#[derive(Clone)]
pub struct Settings {
    pub backend: Backend,
    /// `None` takes f64, unless a GPU is insisted on that has none.
    pub precision: Option<Precision>,
    pub adapter: Option<String>,
    /// `Auto` then takes a GPU without a trial.
    pub began_on: Option<AdapterKind>,
    pub threads: usize,
    /// The bytes that all threads together may take to compute their points in.
    pub memory: u64,
    pub verify: Verify,
    pub forcing: Forcing,
}

/// What is known of the points to come. Speed and last digits depend on it, but an engine is right at any point.
#[derive(Clone)]
pub struct Forecast {
    /// The point whose model is built at once, and which decides the back end.
    pub first: Vec<f64>,
    /// One whose model is the largest, if that differs.
    pub largest: Option<Vec<f64>>,
    /// Typical and extreme points, at least one, on which the plans are tuned.
    pub trials: Vec<Vec<f64>>,
    /// How many there will be.
    pub points: u64,
    /// Which inputs will stand still or repeat.
    pub layout: Layout,
}

pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}
