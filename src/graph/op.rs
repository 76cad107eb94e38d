//! The one instruction set that formulas, plans and every back end share.

use crate::math::elementary;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[repr(u8)]
pub enum Op {
    Const,
    /// A number that differs from point to point.
    Input,
    /// The f64 value of a formula, which the statistics take as exact.
    Given,
    /// The same, for a rate that is known to be positive.
    Rate,

    Neg,
    Abs,
    Sqrt,
    Exp,
    Expm1,
    Log,
    Log1p,
    Log10,
    Sin,
    Cos,
    Sinh,
    Cosh,
    Tanh,
    Floor,
    Not,

    Add,
    Sub,
    Mul,
    Div,
    Pow,
    Min,
    Max,
    Mod,
    Less,
    LessEq,
    Equal,
    NotEqual,
    And,
    Or,
    /// Has no value: marks the point as doubtful unless the first operand is at most the second.
    Require,

    If,
    /// `a b + c`
    MulAdd,
    /// `a b - c`
    MulSub,
    /// `c - a b`
    NegMulAdd,

    /// A contraction: the sum of the products of successive pairs of operands.
    Dot,
    /// The subtraction-free LU of the operands, laid out by a pattern. Its items are the pivots.
    Factor,
    /// Operands: a factor, then the right-hand side.
    Solve,
    SolveTransposed,
    /// The pivoted LU of a dense matrix. Its items are the pivots.
    PivotedFactor,
    PivotedSolve,
    /// Factors and solves in complex arithmetic. Operands and items are pairs of real and imaginary parts.
    ComplexSolve,
    /// A linear system of differential equations, laid out by a wiring.
    Propagator,
    /// Operands: a propagator and a time. Its items are the readouts at that time.
    Propagate,
    /// One of the several results of its operand.
    Item,
}

/// A pattern for the operations that formulas may have, but neither statistics nor their checks.
///
/// Patterns such as this let a match say what it leaves out, and so fail to compile when an operation is added.
macro_rules! formulas_only {
    () => {
        Op::Log1p
            | Op::Log10
            | Op::Cos
            | Op::Sinh
            | Op::Cosh
            | Op::Tanh
            | Op::Floor
            | Op::Not
            | Op::Pow
            | Op::Min
            | Op::Mod
            | Op::Less
            | Op::LessEq
            | Op::Equal
            | Op::NotEqual
            | Op::And
            | Op::Or
            | Op::If
    };
}

/// A pattern for the operations with several results.
macro_rules! with_items {
    () => {
        Op::Factor
            | Op::Solve
            | Op::SolveTransposed
            | Op::PivotedFactor
            | Op::PivotedSolve
            | Op::ComplexSolve
            | Op::Propagator
            | Op::Propagate
    };
}

/// A pattern for the operations that [`Op::apply`] gives no meaning.
macro_rules! not_scalar {
    () => {
        Op::Const | Op::Input | Op::Dot | Op::Item | $crate::graph::with_items!()
    };
}
pub(crate) use {formulas_only, not_scalar, with_items};

impl Op {
    pub fn has_items(self) -> bool {
        matches!(self, with_items!())
    }

    /// How many operands a node stores in itself, or `None` if it has a list of them.
    pub fn arity(self) -> Option<usize> {
        use Op::*;
        match self {
            Const | Input => Some(0),
            Given | Rate | Neg | Abs | Sqrt | Exp | Expm1 | Log | Log1p | Log10 | Sin | Cos | Sinh | Cosh | Tanh
            | Floor | Not | Item => Some(1),
            Add | Sub | Mul | Div | Pow | Min | Max | Mod | Less | LessEq | Equal | NotEqual | And | Or | Require
            | Propagate => Some(2),
            If | MulAdd | MulSub | NegMulAdd => Some(3),
            Dot | Factor | Solve | SolveTransposed | PivotedFactor | PivotedSolve | ComplexSolve | Propagator => None,
        }
    }

    /// The meaning of a scalar operation. Operands beyond its arity are ignored.
    ///
    /// Not-a-number spreads through comparisons too, so that a missing value never passes for a definite answer.
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64, c: f64) -> f64 {
        let unless_nan = |value: f64| if a.is_nan() | b.is_nan() { f64::NAN } else { value };
        let truth = |holds: bool| unless_nan(if holds { 1.0 } else { 0.0 });
        match self {
            Op::Given | Op::Rate => a,
            Op::Neg => -a,
            Op::Abs => a.abs(),
            Op::Sqrt => a.sqrt(),
            Op::Exp => elementary::exp(a),
            Op::Expm1 => libm::expm1(a),
            Op::Log => elementary::log(a),
            Op::Log1p => libm::log1p(a),
            Op::Log10 => libm::log10(a),
            Op::Sin => libm::sin(a),
            Op::Cos => libm::cos(a),
            Op::Sinh => libm::sinh(a),
            Op::Cosh => libm::cosh(a),
            Op::Tanh => libm::tanh(a),
            Op::Floor => a.floor(),
            Op::Not => choose(a, 0.0, 1.0),
            Op::Add => a + b,
            Op::Sub => a - b,
            Op::Mul => a * b,
            Op::Div => a / b,
            Op::Pow => unless_nan(libm::pow(a, b)),
            Op::Min => unless_nan(if a < b { a } else { b }),
            Op::Max => unless_nan(if a > b { a } else { b }),
            Op::Mod => floored_remainder(a, b),
            Op::Less => truth(a < b),
            Op::LessEq | Op::Require => truth(a <= b),
            Op::Equal => truth(a == b),
            Op::NotEqual => truth(a != b),
            Op::And if (a == 0.0) | (b == 0.0) => 0.0,
            Op::And => truth(true),
            Op::Or if (a.abs() > 0.0) | (b.abs() > 0.0) => 1.0,
            Op::Or => truth(false),
            Op::If => choose(a, b, c),
            Op::MulAdd => a.mul_add(b, c),
            Op::MulSub => a.mul_add(b, -c),
            Op::NegMulAdd => (-a).mul_add(b, c),
            not_scalar!() => unreachable!("{self:?} is not a scalar operation"),
        }
    }
}

#[inline(always)]
fn choose(condition: f64, then: f64, otherwise: f64) -> f64 {
    let chosen = if condition == 0.0 { otherwise } else { then };
    if condition.is_nan() { condition } else { chosen }
}

/// The remainder with the sign of the divisor, so that `mod(x - 1, n)` goes round a ring.
#[inline(always)]
fn floored_remainder(a: f64, b: f64) -> f64 {
    let remainder = a % b;
    if remainder != 0.0 && (remainder < 0.0) != (b < 0.0) { remainder + b } else { remainder + 0.0 }
}

/// Runs `$body` with `$fixed` bound to `$op` as a constant, so that a loop in it is compiled once per operation.
macro_rules! with_fixed_op {
    ($op:expr, $fixed:ident => $body:expr) => {
        $crate::graph::with_fixed_op!(@ $op, $fixed => $body;
            Given Neg Abs Sqrt Exp Expm1 Log Log1p Log10 Sin Cos Sinh Cosh Tanh Floor Not Add Sub Mul Div Pow Min Max
            Mod Less LessEq Equal NotEqual And Or If MulAdd MulSub NegMulAdd)
    };
    (@ $op:expr, $fixed:ident => $body:expr; $($name:ident)*) => {
        match $op {
            $($crate::graph::Op::$name => {
                const $fixed: $crate::graph::Op = $crate::graph::Op::$name;
                $body
            })*
            other => unreachable!("{other:?} is not a scalar operation"),
        }
    };
}
pub(crate) use with_fixed_op;
