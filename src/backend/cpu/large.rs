//! The steps of a tape on systems whose factors fill in. Their vectors run within one point, not across several.

use crate::compile::System;
use crate::graph::Op;
use crate::math::lu::{Side, Solver};

pub fn run(op: Op, system: &System, solver: &mut Solver<f64>, slots: &mut [f64]) {
    let given: Vec<f64> = system.given.iter().map(|&slot| slots[slot as usize]).collect();
    let items = match op {
        Op::Factor => {
            solver.factor(given);
            solver.pivots().to_vec()
        }
        Op::Solve => solver.solved(Side::Right, given).0,
        Op::SolveTransposed => solver.solved(Side::Left, given).0,
        _ => panic!("{op:?} is no operation on a system"),
    };
    for (item, &slot) in items.into_iter().zip(&system.items) {
        slots[slot as usize] = item;
    }
}
