//! Turns a plan into the tables that `shaders/workgroup.wgsl` works through.
//!
//! Nodes are sorted into levels that depend only on earlier levels, and each level becomes a few steps. Every value of
//! a point lives in a numbered *cell*.

mod levels;
mod searches;
mod steps;
mod systems;
mod team;
mod writer;

use std::fmt::Write;

use super::device::Abilities;
use super::propagation;
use super::shader::{self, Sources};
use crate::compile::Precision;
use crate::graph::{FOUND, Graph, Id, Op};
pub use steps::Dispatches;
pub use team::Team;
use writer::Writer;

/// The table of places grows with its square.
pub const MOST_STATES: usize = 256;

pub struct Program {
    pub words: Vec<u32>,
    /// To be appended to the table of columns.
    pub constants: Vec<f64>,
    pub cells: u32,
    pub team: Team,
    pub dispatches: Dispatches,
    /// By the code that stands for each in `words`.
    ops: Vec<Op>,
    precision: Precision,
    propagates: bool,
    hunts: bool,
}

impl Program {
    /// `tabulated` is the length of the table of columns.
    pub fn new(
        graph: &Graph,
        nodes: &[Id],
        sources: &Sources,
        results: &[Id],
        tabulated: usize,
        abilities: Abilities,
    ) -> Self {
        let team = Team::new(graph, nodes, abilities);
        let mut writer = Writer::new(team, abilities.precision, tabulated);
        writer.plan(graph, nodes, sources, results);
        let (words, dispatches) = writer.steps.finish();
        let has = |op| nodes.iter().any(|&id| graph.op(id) == op);
        Self {
            words,
            constants: writer.constants,
            cells: writer.cell_count,
            team,
            dispatches,
            ops: writer.ops.all,
            precision: abilities.precision,
            propagates: has(Op::Propagator),
            hunts: has(Op::Quantile),
        }
    }

    pub fn shader(&self) -> String {
        let mut source = shader::prelude(self.precision) + &steps::shared_constants() + &self.team.constants();
        let _ = writeln!(source, "const FOUND: real = {FOUND:?};");
        source.extend([
            include_str!("../../../../shaders/workgroup.wgsl"),
            include_str!("../../../../shaders/loops.wgsl"),
            include_str!("../../../../shaders/system.wgsl"),
            include_str!("../../../../shaders/factor.wgsl"),
            include_str!("../../../../shaders/solve.wgsl"),
            include_str!("../../../../shaders/contract.wgsl"),
        ]);
        if self.propagates {
            source += &propagation::prelude(self.precision);
            source += include_str!("../../../../shaders/propagate_workgroup.wgsl");
        } else {
            source += "fn propagate(table: u32, phase: u32) {}\n";
        }
        if self.hunts {
            source += include_str!("../../../../shaders/hunt.wgsl");
            source += include_str!("../../../../shaders/quantile_workgroup.wgsl");
        } else {
            source += "fn hunt(step: Step) {}\n";
        }
        source += "fn operate(op: u32, a: real, b: real, c: real) -> real {\n    var value = a;\n    switch op {\n";
        for (code, &op) in self.ops.iter().enumerate() {
            let assignment = if op == Op::Require { "" } else { "value = " };
            let expression = shader::expression(op, ["a", "b", "c"]);
            let _ = writeln!(source, "        case {code}u: {{ {assignment}{expression}; }}");
        }
        source + "        default: {}\n    }\n    return value;\n}\n"
    }
}
