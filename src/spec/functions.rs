//! The mathematical functions of formulas, in terms of graph operations.

use std::ops::RangeInclusive;

use crate::graph::{Graph, Id, Op};
use crate::support::error::Result;
use crate::support::source::Span;

#[derive(Clone, Copy)]
pub enum Function {
    Plain(Op),
    /// Of two or more arguments.
    Folded(Op),
    Bose,
    Fermi,
    Tan,
}

pub const FUNCTIONS: [(&str, Function); 22] = [
    ("exp", Function::Plain(Op::Exp)),
    ("log", Function::Plain(Op::Log)),
    ("ln", Function::Plain(Op::Log)),
    ("log10", Function::Plain(Op::Log10)),
    ("sqrt", Function::Plain(Op::Sqrt)),
    ("abs", Function::Plain(Op::Abs)),
    ("min", Function::Folded(Op::Min)),
    ("max", Function::Folded(Op::Max)),
    ("sin", Function::Plain(Op::Sin)),
    ("cos", Function::Plain(Op::Cos)),
    ("tan", Function::Tan),
    ("sinh", Function::Plain(Op::Sinh)),
    ("cosh", Function::Plain(Op::Cosh)),
    ("tanh", Function::Plain(Op::Tanh)),
    ("expm1", Function::Plain(Op::Expm1)),
    ("log1p", Function::Plain(Op::Log1p)),
    ("floor", Function::Plain(Op::Floor)),
    ("mod", Function::Plain(Op::Mod)),
    ("pow", Function::Plain(Op::Pow)),
    ("if", Function::Plain(Op::If)),
    ("bose", Function::Bose),
    ("fermi", Function::Fermi),
];

impl Function {
    pub fn named(name: &str) -> Option<Self> {
        FUNCTIONS.iter().find(|(known, _)| *known == name).map(|&(_, function)| function)
    }

    pub fn arity(self) -> RangeInclusive<usize> {
        match self {
            Self::Plain(op) => op.arity().map_or(0..=0, |arity| arity..=arity),
            Self::Folded(_) => 2..=usize::MAX,
            _ => 1..=1,
        }
    }

    pub fn apply(self, graph: &mut Graph, arguments: &[Id]) -> Id {
        let (numerator, denominator) = match self {
            Self::Plain(op) => return graph.formula(op, arguments),
            Self::Folded(op) => {
                return arguments[1..].iter().fold(arguments[0], |so_far, &next| graph.formula(op, &[so_far, next]));
            }
            Self::Bose => (Id::ONE, graph.formula(Op::Expm1, arguments)),
            Self::Tan => (graph.formula(Op::Sin, arguments), graph.formula(Op::Cos, arguments)),
            Self::Fermi => {
                let exponential = graph.formula(Op::Exp, arguments);
                (Id::ONE, graph.formula(Op::Add, &[exponential, Id::ONE]))
            }
        };
        graph.formula(Op::Div, &[numerator, denominator])
    }
}

pub fn check_arity(name: &str, arity: RangeInclusive<usize>, given: usize, call: &Span) -> Result<()> {
    let wanted = match (*arity.start(), *arity.end()) {
        _ if arity.contains(&given) => return Ok(()),
        (least, usize::MAX) => format!("at least {}", crate::support::error::counted(least as u64, "argument")),
        (least, most) if least == most => crate::support::error::counted(least as u64, "argument"),
        (least, most) => format!("{least} or {most} arguments"),
    };
    Err(call.error(format!("`{name}` takes {wanted}, not {given}")))
}
