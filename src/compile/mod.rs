//! From a plan to what a kernel runs: guarded, unrolled, hoisted and scheduled.

mod guard;
mod hoist;
mod range;
mod rounding;
mod schedule;
mod tape;
mod unroll;

use crate::graph::{Builder, ByNode, Graph, Id, Op};
use crate::plan::Plan;
pub use guard::{ACCURATE, NEGLIGIBLE};
pub use hoist::{Layout, Run, Varies};
pub use range::{range_checks, regime_checks};
pub use rounding::most_moderate;
pub use schedule::{Schedule, is_arithmetic};
pub use tape::{DISCARDED, Loop, Propagation, Propagator, Slot, Step, System, Tape, VOUCHED};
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

    /// Those of one number.
    pub(crate) fn bytes(self) -> usize {
        if self == Self::F64 { size_of::<f64>() } else { size_of::<f32>() }
    }

    pub(crate) fn name(self) -> &'static str {
        if self == Self::F64 { "f64" } else { "f32" }
    }
}

/// Whether a kernel's numbers can overflow and underflow.
#[derive(Clone, Copy, PartialEq)]
pub enum Exponents {
    Bounded,
    Unbounded,
}

#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub precision: Precision,
    pub exponents: Exponents,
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
        let checks = guard::checks(&builder, plan, Precision::F64, Exponents::Bounded, None).required;
        Self { graph: builder.finish(), checks }
    }
}

pub struct Lowered {
    pub graph: Graph,
    /// The answers, followed by the verdicts on them if exponents are unbounded, or by bounds if the plan wants those.
    pub results: Vec<Id>,
    /// `Require` nodes.
    pub checks: Vec<Id>,
    pub varies: ByNode<Varies>,
    pub layout: Layout,
    is_gpu: bool,
}

impl Lowered {
    pub fn new(plan: &Plan, target: Target) -> Self {
        let mut roots: Vec<Id> = plan.answers.iter().map(|answer| answer.value).collect();
        let kept = hoist::cheap_multiples(&plan.graph);
        let is_not_kept = |id| kept.binary_search(&id).is_err();
        let layout = target.layout.clone().fitted(&plan.graph, &roots, &kept);
        let before = layout.classify(&plan.graph, is_not_kept);
        let on_device = |id| before[id] == Varies::ByPoint && !is_for_host(&plan.graph, id);

        let g = Builder::new(plan.graph.clone());
        let on_device: Option<&dyn Fn(Id) -> bool> = target.is_gpu.then_some(&on_device);
        let guards = guard::checks(&g, plan, target.precision, target.exponents, on_device);
        roots.extend(guards.verdicts);
        let result_count = roots.len();
        roots.extend(guards.required);
        let mut unrolled = unroll::unroll(&g, &roots, target.style, target.pivoting);
        let mut graph = g.finish();
        let of_range = match target.exponents {
            Exponents::Bounded => formula_checks(&mut graph, plan, on_device),
            Exponents::Unbounded => Vec::new(),
        };
        unrolled.prepared.extend(&of_range);
        let mut may_hoist = graph.table(!target.is_gpu);
        for id in graph.needed(unrolled.prepared, |_| false) {
            may_hoist[id] = true;
        }
        let varies = layout.classify(&graph, |id| may_hoist[id] && is_not_kept(id));

        let mut results: Vec<Id> = roots.into_iter().map(|id| unrolled.nodes[id]).collect();
        let mut checks = results.split_off(result_count);
        checks.extend(of_range);
        Self { graph, results, checks, varies, layout, is_gpu: target.is_gpu }
    }

    fn is_hoisted(&self, id: Id) -> bool {
        self.varies[id] != Varies::ByPoint
    }

    /// Whether the work of a point starts from this node, which is computed elsewhere.
    pub fn is_leaf(&self, id: Id) -> bool {
        self.is_hoisted(id) || self.graph.op(id) == Op::Input || self.is_gpu && is_for_host(&self.graph, id)
    }

    pub fn point_checks(&self) -> Vec<Id> {
        self.checks.iter().copied().filter(|&check| !self.is_hoisted(check)).collect()
    }

    /// The work of each point.
    pub fn point_schedule(&self) -> Schedule {
        Schedule::depth_first(&self.graph, &self.results, &self.point_checks(), &|id| self.is_leaf(id))
    }

    /// Of the leaves of a point's work, those that vary in one way. What never varies goes with the rows.
    pub fn leaves_by(&self, way: Varies, leaves: impl Iterator<Item = Id>) -> Vec<Id> {
        leaves.filter(|&id| self.varies_as(id, way) && self.graph.op(id) != Op::Const).collect()
    }

    /// The checks that are made once for each row, or for each column.
    pub fn hoisted_checks(&self, way: Varies) -> Vec<Id> {
        self.checks.iter().copied().filter(|&check| self.varies_as(check, way)).collect()
    }

    fn varies_as(&self, id: Id, way: Varies) -> bool {
        self.varies[id] == way || (self.varies[id], way) == (Varies::Never, Varies::ByRow)
    }
}

fn is_for_host(graph: &Graph, id: Id) -> bool {
    matches!(graph.op(id), Op::Special(_))
}

/// Checks that the formulas under a plan stay within the range of f64, where nothing else does.
fn formula_checks(graph: &mut Graph, plan: &Plan, on_device: Option<&dyn Fn(Id) -> bool>) -> Vec<Id> {
    let formulas = plan.graph.needed(plan.given_formulas(), |_| false);
    // The guard bounds the values that the statistics take over, so only those on the way to them are left.
    let mut matters = plan.graph.table(false);
    for &id in &formulas {
        for &operand in plan.graph.operands(id) {
            matters[operand] = true;
        }
    }
    for &rate in &plan.rates {
        matters[guard::rate_as_multiple(&plan.graph, rate).1] = false;
    }
    // A shader checks its own arithmetic, but not what the host does for it.
    if let Some(on_device) = on_device {
        let mut on_host = plan.graph.table(false);
        for id in plan.graph.needed(formulas.iter().copied().filter(|&id| !on_device(id)), |_| false) {
            on_host[id] = true;
        }
        return range_checks(graph, &formulas, |id| matters[id] && on_host[id]);
    }
    range_checks(graph, &formulas, |id| matters[id])
}
