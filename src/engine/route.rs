//! Decides by which way a statistic is computed.

use crate::backend::gpu;
use crate::graph::Op;
use crate::plan::Plan;
use crate::spec::Runs;
use crate::spec::statistic::Statistic;
use crate::support::error::Result;

/// A probability whose chain of counts is longer is worth computing once for many thresholds.
const MOST_COUNTING_STATES: usize = 256;
/// The bound on a pivoted solve needs the whole inverse, which soon outgrows straight-line code.
const MOST_UNROLLED_UNKNOWNS: usize = 24;

/// The statistics of one stage that have the same route are computed together.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Route {
    /// SIMD lanes or a GPU.
    Kernel,
    /// The same, for the statistics that run apart.
    SecondKernel,
    /// The same, for those that search, and would hold the others up.
    SearchingKernel,
    /// SIMD lanes, with the pivots of a trial point.
    PivotedKernel,
    /// SIMD on the CPU, for the statistics that run apart and that no shader can take.
    CpuKernel,
    /// One point at a time, in f64 where the checks allow.
    Scalar,
    /// One point at a time, in wide numbers from the start.
    Precise,
}

impl Route {
    /// `plan` makes the plan of this statistic alone.
    pub fn of(statistic: &Statistic, plan: impl Fn() -> Result<Plan>) -> Result<Self> {
        let is_quantum = statistic.kind.is_quantum();
        if statistic.entry.runs == Runs::OnKernels && !is_quantum {
            return Ok(Self::Kernel);
        }
        let plan = plan()?;
        let apart = match plan.searches() {
            _ if is_quantum || !gpu::can_run(&plan) => Self::CpuKernel,
            true => Self::SearchingKernel,
            false => Self::SecondKernel,
        };
        let preferred = match statistic.entry.runs {
            Runs::OnKernels => Self::PivotedKernel,
            Runs::Apart => apart,
            Runs::OnKernelsIfSmall if plan.largest_system() > MOST_COUNTING_STATES => Self::Scalar,
            Runs::OnKernelsIfSmall if statistic.kind.time().is_some() => apart,
            Runs::OnKernelsIfSmall => Self::Kernel,
        };
        Ok(preferred.max(Self::quickest_for(&plan)))
    }

    /// What a plan allows on the CPU.
    pub fn quickest_for(plan: &Plan) -> Self {
        let graph = &plan.graph;
        let allowed = |id| match graph.op(id) {
            // No check bounds the errors of these.
            Op::ComplexSolve | Op::Limit => Self::Precise,
            Op::Propagator if graph.wiring(id).oscillates && graph.wiring(id).layers.len() > 1 => Self::Precise,
            Op::PivotedFactor if graph.operands(id).len().isqrt() > MOST_UNROLLED_UNKNOWNS => Self::Scalar,
            _ => Self::Kernel,
        };
        plan.nodes().into_iter().map(allowed).fold(if plan.is_exact() { Self::Kernel } else { Self::Scalar }, Self::max)
    }

    pub fn has_kernel(self) -> bool {
        self <= Self::CpuKernel
    }

    pub fn suits_gpu(self) -> bool {
        self <= Self::SearchingKernel
    }
}
