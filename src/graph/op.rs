//! The one instruction set that formulas, plans and every back end share.

use super::Special;
use crate::math::{Extended, Field, elementary, floored_remainder};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Const,
    /// A number that differs from point to point.
    Input,
    /// The value of a formula, which the statistics take as exact.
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

    Special(Special),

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
    /// Operands: a propagator and a time. Its items are the components at that time.
    Propagate,
    /// Operands: the propagator of a process that ends in its last state, a share, and the mean duration.
    /// Its one item is the time by which that share has ended.
    Quantile,
    /// Repeats an iteration until it has found what it seeks. Operands: its first state, and then what it reads from
    /// outside. Its items are the last state.
    Iterate,
    /// Stands for a part of that state, until the iteration has a graph of its own.
    Carried,
    /// A guess, which counts as exact and has no slope. Nothing that leads to it is checked, so any operation may.
    Trial,
    /// `a`, which a method has left within `|b|` of what it stands for.
    Within,
    /// `b` if `a` is positive, and `c` if it is negative. At zero it has a value only if they agree.
    Branch,
    /// What a value tends to, given it at a tiny distance from some place, and at twice that. Only wide numbers can tell.
    Limit,
    /// One of the several results of its operand.
    Item,
}

/// A pattern for the operations that formulas may have, but neither statistics nor their checks in f64.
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
            | Op::Pow
            | Op::Mod
            | Op::NotEqual
            | Op::Special(_)
    };
}

/// A pattern for those that choose, which checks and searches may have too.
macro_rules! steering {
    () => {
        Op::Min | Op::Max | Op::Less | Op::LessEq | Op::Equal | Op::And | Op::Or | Op::Not | Op::If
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
            | Op::Quantile
            | Op::Iterate
    };
}

/// A pattern for the operations that [`Op::apply`] gives no meaning.
macro_rules! not_scalar {
    () => {
        Op::Const
            | Op::Input
            | Op::Carried
            | Op::Trial
            | Op::Within
            | Op::Branch
            | Op::Limit
            | Op::Dot
            | Op::Item
            | $crate::graph::with_items!()
    };
}
pub(crate) use {formulas_only, not_scalar, steering, with_items};

impl Op {
    pub fn has_items(self) -> bool {
        matches!(self, with_items!())
    }

    /// How many operands a node stores in itself, or `None` if it has a list of them.
    #[inline]
    pub fn arity(self) -> Option<usize> {
        use Op::*;
        match self {
            Const | Input | Carried => Some(0),
            Given | Rate | Neg | Abs | Sqrt | Exp | Expm1 | Log | Log1p | Log10 | Sin | Cos | Sinh | Cosh | Tanh
            | Floor | Not | Item | Trial => Some(1),
            Add | Sub | Mul | Div | Pow | Min | Max | Mod | Less | LessEq | Equal | NotEqual | And | Or | Require
            | Within | Limit => Some(2),
            If | Branch | MulAdd | MulSub | NegMulAdd => Some(3),
            Special(special) => Some(special.arity()),
            Dot | with_items!() => None,
        }
    }

    /// Whether a formula can overflow or underflow in f64 here.
    ///
    /// A sum is left out. It is exact where it is tiny, and overflows only if a term is already beyond the safe range,
    /// for which inputs and constants are checked.
    pub fn can_leave_range(self) -> bool {
        use Op::*;
        match self {
            Mul | Div | Pow | Exp | Expm1 | Sinh | Cosh => true,
            Special(special) => special.can_leave_range(),
            Neg | Abs | Sqrt | Log | Log1p | Log10 | Sin | Cos | Tanh | Floor | Not | Add | Sub | Min | Max | Mod
            | Less | LessEq | Equal | NotEqual | And | Or | If => false,
            // No formula computes these.
            Given | Rate | Require | MulAdd | MulSub | NegMulAdd | not_scalar!() => false,
        }
    }

    /// A scalar operation in f64. Operands beyond its arity are ignored.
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
            Op::Special(special) => special.apply(a, b, c),
            not_scalar!() => unreachable!("{self:?} is not a scalar operation"),
        }
    }

    /// The meaning of a scalar operation, which [`Self::apply`] gives too unless a value leaves the range of f64.
    #[inline(always)]
    pub fn apply_extended(self, a: Extended, b: Extended, c: Extended) -> Extended {
        let (left, right, _) = a.aligned(b);
        let either = |is_a: bool| if a.is_nan() | is_a { a } else { b };
        match self {
            Op::Given | Op::Rate => a,
            Op::Neg => -a,
            Op::Abs => a.abs(),
            Op::Sqrt => a.sqrt(),
            Op::Exp => a.exp(),
            Op::Expm1 => a.expm1(),
            Op::Log => a.log(),
            Op::Log1p => a.log1p(),
            Op::Log10 => a.log10(),
            Op::Sin => a.linear_at_zero(libm::sin),
            Op::Cos => a.through_f64(libm::cos),
            Op::Sinh => a.sinh(),
            Op::Cosh => a.cosh(),
            Op::Tanh => a.linear_at_zero(libm::tanh),
            Op::Floor => a.floor(),
            Op::Add => a + b,
            Op::Sub => a - b,
            Op::Mul => a * b,
            Op::Div => a / b,
            Op::Pow => a.pow(b),
            Op::Min => either(left < right),
            Op::Max => either(left > right),
            Op::Mod => a.floored_remainder(b),
            Op::Less => Extended::scaled(Op::Less.apply(left, right, 0.0), 0),
            Op::LessEq | Op::Require => Extended::scaled(Op::LessEq.apply(left, right, 0.0), 0),
            Op::Equal => Extended::scaled(Op::Equal.apply(left, right, 0.0), 0),
            Op::NotEqual => Extended::scaled(Op::NotEqual.apply(left, right, 0.0), 0),
            Op::Not => Extended::scaled(Op::Not.apply(a.mantissa, 0.0, 0.0), 0),
            Op::And => Extended::scaled(Op::And.apply(a.mantissa, b.mantissa, 0.0), 0),
            Op::Or => Extended::scaled(Op::Or.apply(a.mantissa, b.mantissa, 0.0), 0),
            Op::If if a.is_nan() => a,
            Op::If if a.mantissa == 0.0 => c,
            Op::If => b,
            Op::MulAdd => a.times_plus(b, c),
            Op::MulSub => a.times_plus(b, -c),
            Op::NegMulAdd => (-a).times_plus(b, c),
            Op::Special(special) => special.apply_extended(a, b, c),
            not_scalar!() => unreachable!("{self:?} is not a scalar operation"),
        }
    }
}

#[inline(always)]
fn choose(condition: f64, then: f64, otherwise: f64) -> f64 {
    let chosen = if condition == 0.0 { otherwise } else { then };
    if condition.is_nan() { condition } else { chosen }
}

/// Runs `$body` with `$op` made a constant, so that a loop in it is compiled, and vectorised, for that one operation.
///
/// The operations that call a library gain nothing from that, and share one last copy.
macro_rules! with_fixed_op {
    ($op:ident => $body:expr) => {
        $crate::graph::with_fixed_op!(@ $op => $body;
            Neg Abs Sqrt Exp Log Floor Not Add Sub Mul Div Min Max Less LessEq Equal NotEqual And Or If
            MulAdd MulSub NegMulAdd)
    };
    (@ $op:ident => $body:expr; $($name:ident)*) => {
        match $op {
            $($crate::graph::Op::$name => {
                let $op = $crate::graph::Op::$name;
                $body
            })*
            _ => $body,
        }
    };
}
pub(crate) use with_fixed_op;
