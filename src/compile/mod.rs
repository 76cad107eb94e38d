//! From a plan to what a kernel runs: guarded, unrolled, hoisted and scheduled.

mod guard;
mod hoist;
mod rounding;
mod schedule;
mod unroll;

use crate::graph::{Builder, ByNode, Graph, Id, Op};
use crate::plan::Plan;
pub use hoist::{Layout, Run, Varies};
pub use schedule::{Slot, Step, System, Tape, VOUCHED, is_arithmetic};
pub use unroll::{Pivoting, Style};

/// The arithmetic of a kernel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// Statistics are within 1e-9 of their exact values.
    F64,
    /// Statistics are within 1e-4 of their exact values. Only GPUs compute in it.
    F32,
}

impl Precision {
    /// The promised relative error.
    pub(crate) fn tolerance(self) -> f64 {
        if self == Self::F64 { 1e-9 } else { 1e-4 }
    }

    /// The most relative error of one rounding.
    pub(crate) fn epsilon(self) -> f64 {
        0.5 * if self == Self::F64 { f64::EPSILON } else { f32::EPSILON.into() }
    }

    pub(crate) fn name(self) -> &'static str {
        if self == Self::F64 { "f64" } else { "f32" }
    }
}

#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub precision: Precision,
    /// A GPU is sent only formulas and weights ready made, and does all the linear algebra itself.
    pub is_gpu: bool,
    pub style: Style,
    pub layout: &'a Layout,
    pub pivoting: Pivoting<'a>,
}

/// A plan's graph with its checks added, for running one point at a time in f64.
pub struct Guarded {
    pub graph: Graph,
    /// `Require` nodes.
    pub checks: Vec<Id>,
}

impl Guarded {
    pub fn new(plan: &Plan) -> Self {
        let builder = Builder::new(plan.graph.clone());
        let checks = guard::checks(&builder, plan, Precision::F64, None);
        Self { graph: builder.finish(), checks }
    }
}

pub struct Lowered {
    pub graph: Graph,
    pub results: Vec<Id>,
    /// `Require` nodes.
    pub checks: Vec<Id>,
    pub varies: ByNode<Varies>,
    pub layout: Layout,
}

impl Lowered {
    pub fn new(plan: &Plan, target: Target) -> Self {
        let mut roots: Vec<Id> = plan.answers.iter().map(|answer| answer.value).collect();
        let kept = hoist::cheap_multiples(&plan.graph);
        let is_not_kept = |id| kept.binary_search(&id).is_err();
        let layout = target.layout.clone().fitted(&plan.graph, &roots, &kept);
        let before = layout.classify(&plan.graph, is_not_kept);
        let on_device = |id| before[id] == Varies::ByPoint;

        let g = Builder::new(plan.graph.clone());
        roots.extend(guard::checks(&g, plan, target.precision, target.is_gpu.then_some(&on_device)));
        let unrolled = unroll::unroll(&g, &roots, target.style, target.pivoting);
        let graph = g.finish();
        let mut may_hoist = graph.table(!target.is_gpu);
        graph.needed(unrolled.prepared, |_| false).into_iter().for_each(|id| may_hoist[id] = true);
        let varies = layout.classify(&graph, |id| may_hoist[id] && is_not_kept(id));

        let mut results: Vec<Id> = roots.into_iter().map(|id| unrolled.nodes[id]).collect();
        let checks = results.split_off(plan.answers.len());
        Self { graph, results, checks, varies, layout }
    }

    pub fn is_hoisted(&self, id: Id) -> bool {
        self.varies[id] != Varies::ByPoint
    }

    pub fn point_checks(&self) -> Vec<Id> {
        self.checks.iter().copied().filter(|&check| !self.is_hoisted(check)).collect()
    }

    /// The work of each point.
    pub fn point_tape(&self) -> Tape {
        Tape::new(&self.graph, &self.results, &self.point_checks(), |id| self.is_hoisted(id))
    }

    /// Of the leaves of a point's work, those that vary in one way. What never varies goes with the rows.
    pub fn leaves_by(&self, way: Varies, leaves: impl Iterator<Item = Id>) -> Vec<Id> {
        leaves.filter(|&id| self.varies_as(id, way) && self.graph.op(id) != Op::Const).collect()
    }

    /// The work that is done once for each row or column, which gives `leaves`.
    pub fn hoisted_tape(&self, way: Varies, leaves: &[Id]) -> Tape {
        let checks: Vec<Id> = self.checks.iter().copied().filter(|&check| self.varies_as(check, way)).collect();
        Tape::new(&self.graph, leaves, &checks, |_| false)
    }

    fn varies_as(&self, id: Id, way: Varies) -> bool {
        self.varies[id] == way || (self.varies[id], way) == (Varies::Never, Varies::ByRow)
    }
}
