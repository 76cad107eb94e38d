//! The mathematical functions of formulas, in terms of graph operations.

use std::ops::RangeInclusive;

use crate::graph::{Graph, Id, Op, Special};
use crate::support::error::{Result, counted};
use crate::support::source::Span;

#[derive(Clone, Copy)]
pub enum Function {
    Plain(Op),
    /// Of two or more arguments.
    Folded(Op),
    /// Of one argument, in terms of other operations.
    Composed(fn(&mut Graph, Id) -> Id),
}

const ALL: &[(&str, Function)] = &[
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
    ("tan", Function::Composed(tan)),
    ("sinh", Function::Plain(Op::Sinh)),
    ("cosh", Function::Plain(Op::Cosh)),
    ("tanh", Function::Plain(Op::Tanh)),
    ("expm1", Function::Plain(Op::Expm1)),
    ("log1p", Function::Plain(Op::Log1p)),
    ("floor", Function::Plain(Op::Floor)),
    ("mod", Function::Plain(Op::Mod)),
    ("pow", Function::Plain(Op::Pow)),
    ("if", Function::Plain(Op::If)),
    ("round", Function::Plain(Op::Special(Special::Round))),
    ("log2", Function::Plain(Op::Special(Special::Log2))),
    ("asin", Function::Plain(Op::Special(Special::Asin))),
    ("acos", Function::Plain(Op::Special(Special::Acos))),
    ("atan", Function::Plain(Op::Special(Special::Atan))),
    ("asinh", Function::Plain(Op::Special(Special::Asinh))),
    ("acosh", Function::Plain(Op::Special(Special::Acosh))),
    ("atanh", Function::Plain(Op::Special(Special::Atanh))),
    ("erf", Function::Plain(Op::Special(Special::Erf))),
    ("erfc", Function::Plain(Op::Special(Special::Erfc))),
    ("gamma", Function::Plain(Op::Special(Special::Gamma))),
    ("lgamma", Function::Plain(Op::Special(Special::Lgamma))),
    ("binomial", Function::Plain(Op::Special(Special::Binomial))),
    ("ceil", Function::Composed(ceil)),
    ("sign", Function::Composed(sign)),
    ("coth", Function::Composed(coth)),
    ("factorial", Function::Composed(factorial)),
    ("exprel", Function::Composed(exprel)),
    ("bose", Function::Composed(bose)),
    ("fermi", Function::Composed(fermi)),
];

pub fn names() -> impl Iterator<Item = &'static str> {
    ALL.iter().map(|&(name, _)| name)
}

pub fn named(name: &str) -> Option<Function> {
    ALL.iter().find(|(known, _)| *known == name).map(|&(_, function)| function)
}

impl Function {
    pub fn arity(self) -> RangeInclusive<usize> {
        match self {
            Self::Plain(op) => op.arity().map(|arity| arity..=arity).expect("a function is a scalar operation"),
            Self::Folded(_) => 2..=usize::MAX,
            Self::Composed(_) => 1..=1,
        }
    }

    pub fn apply(self, graph: &mut Graph, arguments: &[Id]) -> Id {
        assert!(self.arity().contains(&arguments.len()), "calls are checked before they are lowered");
        match self {
            Self::Plain(op) => graph.formula(op, arguments),
            Self::Folded(op) => {
                arguments[1..].iter().fold(arguments[0], |so_far, &next| graph.formula(op, &[so_far, next]))
            }
            Self::Composed(compose) => compose(graph, arguments[0]),
        }
    }
}

fn tan(graph: &mut Graph, x: Id) -> Id {
    let sine = graph.formula(Op::Sin, &[x]);
    let cosine = graph.formula(Op::Cos, &[x]);
    graph.formula(Op::Div, &[sine, cosine])
}

fn ceil(graph: &mut Graph, x: Id) -> Id {
    let negated = graph.formula(Op::Neg, &[x]);
    let floor = graph.formula(Op::Floor, &[negated]);
    graph.formula(Op::Neg, &[floor])
}

fn sign(graph: &mut Graph, x: Id) -> Id {
    let is_positive = graph.formula(Op::Less, &[Id::ZERO, x]);
    let is_negative = graph.formula(Op::Less, &[x, Id::ZERO]);
    graph.formula(Op::Sub, &[is_positive, is_negative])
}

fn coth(graph: &mut Graph, x: Id) -> Id {
    let tanh = graph.formula(Op::Tanh, &[x]);
    graph.formula(Op::Div, &[Id::ONE, tanh])
}

fn factorial(graph: &mut Graph, n: Id) -> Id {
    let next = graph.formula(Op::Add, &[n, Id::ONE]);
    graph.formula(Op::Special(Special::Gamma), &[next])
}

fn exprel(graph: &mut Graph, x: Id) -> Id {
    graph.formula(Op::Special(Special::Exprel), &[x, Id::ONE])
}

fn bose(graph: &mut Graph, x: Id) -> Id {
    let denominator = graph.formula(Op::Expm1, &[x]);
    graph.formula(Op::Div, &[Id::ONE, denominator])
}

fn fermi(graph: &mut Graph, x: Id) -> Id {
    let exponential = graph.formula(Op::Exp, &[x]);
    let denominator = graph.formula(Op::Add, &[exponential, Id::ONE]);
    graph.formula(Op::Div, &[Id::ONE, denominator])
}

pub fn check_arity(name: &str, arity: RangeInclusive<usize>, given: usize, call: &Span) -> Result<()> {
    let wanted = match (*arity.start(), *arity.end()) {
        _ if arity.contains(&given) => return Ok(()),
        (least, usize::MAX) => format!("at least {}", counted(least as u64, "argument")),
        (least, most) if least == most => counted(least as u64, "argument"),
        (least, most) => format!("{least} or {most} arguments"),
    };
    Err(call.error(format!("`{name}` takes {wanted}, not {given}")))
}
