//! Rough counts of multiplications, by which work is routed and cut into batches.

use super::{Graph, Id, Op};

/// Of a typical iteration.
pub const USUAL_ROUNDS: u64 = 8;

impl Graph {
    pub fn work_of(&self, id: Id) -> u64 {
        let length = self.operands(id).len() as u64;
        match self.op(id) {
            Op::Factor => self.pattern(id).work(),
            Op::ComplexSolve => 4 * self.pattern(id).work(),
            Op::Solve | Op::SolveTransposed => self.pattern(self.operands(id)[0]).work_of_solve(),
            Op::PivotedFactor => length * length.isqrt() / 3,
            Op::PivotedSolve => length.pow(2),
            Op::Propagator => self.wiring(id).work(),
            // Its trials share the squares.
            Op::Quantile => self.wiring(self.operands(id)[0]).work(),
            Op::Iterate => USUAL_ROUNDS * self.sum_over_round(id, Self::work_of),
            _ => length.div_ceil(2),
        }
    }

    /// The steps of straight-line code that a node becomes. What runs in a loop adds to the work, but hardly to the code.
    pub fn length_of(&self, id: Id) -> u64 {
        match self.op(id) {
            Op::Propagator | Op::Quantile => 0,
            Op::Iterate => self.sum_over_round(id, Self::length_of),
            _ => self.work_of(id),
        }
    }

    fn sum_over_round(&self, id: Id, measure: fn(&Self, Id) -> u64) -> u64 {
        let iteration = self.iteration(id);
        iteration.nodes().into_iter().map(|node| measure(&iteration.graph, node)).sum()
    }
}
