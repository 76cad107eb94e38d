//! The same arithmetic serves the numbers of a point, and the formulas that find them at other points.

use crate::graph::{ByNode, Id, Op};
use crate::math::Extended;
use crate::plan::Planner;

pub trait Arithmetic {
    type Number: Copy;

    fn of_formula(&self, formula: Id) -> Self::Number;
    fn constant(&self, constant: f64) -> Self::Number;
    fn apply(&self, op: Op, operands: &[Self::Number]) -> Self::Number;
}

impl Arithmetic for ByNode<Extended> {
    type Number = Extended;

    fn of_formula(&self, formula: Id) -> Extended {
        self[formula]
    }

    fn constant(&self, constant: f64) -> Extended {
        constant.into()
    }

    fn apply(&self, op: Op, operands: &[Extended]) -> Extended {
        let [a, b, c] = [0, 1, 2].map(|index| operands[index.min(operands.len() - 1)]);
        crate::graph::apply(op, a, b, c)
    }
}

impl Arithmetic for Planner<'_> {
    type Number = Id;

    fn of_formula(&self, formula: Id) -> Id {
        formula
    }

    fn constant(&self, constant: f64) -> Id {
        self.literal(constant)
    }

    fn apply(&self, op: Op, operands: &[Id]) -> Id {
        self.formula(op, operands)
    }
}
