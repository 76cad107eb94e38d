//! Reads a PRISM expression, by PRISM's rules, into a formula that means the same.

use super::lex::{Kind as TokenKind, Tokens};
use crate::graph::Op;
use crate::spec::formula::{Expr, Kind, Operator, Relation};
use crate::spec::functions::check_arity;
use crate::support::error::Result;
use crate::support::source::Span;

/// It bounds the recursion, here and wherever the formula goes.
const MOST_NESTING: usize = 200;
const FUNCTIONS: [&str; 8] = ["min", "max", "floor", "ceil", "round", "pow", "mod", "log"];

/// From the loosest to the tightest.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Level {
    Conditional,
    Implication,
    Equivalence,
    Or,
    And,
    Not,
    Equality,
    Order,
    Sum,
    Product,
    Power,
    Minus,
}

/// The operator of a sign that associates to the left, its level, and the next tighter one.
fn binary(sign: &str) -> Option<(Operator, Level, Level)> {
    let compare = |relation, level, next| (Operator::Compare(relation), level, next);
    Some(match sign {
        "|" => (Operator::Or, Level::Or, Level::And),
        "&" => (Operator::And, Level::And, Level::Not),
        "=" => compare(Relation::Equal, Level::Equality, Level::Order),
        "!=" => compare(Relation::NotEqual, Level::Equality, Level::Order),
        "<" => compare(Relation::Less, Level::Order, Level::Sum),
        "<=" => compare(Relation::LessEq, Level::Order, Level::Sum),
        ">=" => compare(Relation::GreaterEq, Level::Order, Level::Sum),
        ">" => compare(Relation::Greater, Level::Order, Level::Sum),
        "+" => (Operator::Add, Level::Sum, Level::Product),
        "-" => (Operator::Sub, Level::Sum, Level::Product),
        "*" => (Operator::Mul, Level::Product, Level::Power),
        "/" => (Operator::Div, Level::Product, Level::Power),
        "^" => (Operator::Pow, Level::Power, Level::Minus),
        _ => return None,
    })
}

pub fn expression(tokens: &mut Tokens) -> Result<Expr> {
    at_least(tokens, Level::Conditional, 0)
}

/// An expression with no operator looser than `least`, outside brackets.
fn at_least(tokens: &mut Tokens, least: Level, mut depth: usize) -> Result<Expr> {
    let first = tokens.ahead(0).span.clone();
    let mut left = operand(tokens, deeper(tokens, &mut depth)?)?;
    loop {
        let kind = match (tokens.peek(), binary(tokens.peek())) {
            (_, Some((operator, level, next))) if level >= least => {
                tokens.take();
                chained(left, operator, at_least(tokens, next, depth)?)
            }
            ("<=>", _) if Level::Equivalence >= least => {
                tokens.take();
                let right = at_least(tokens, Level::Or, deeper(tokens, &mut depth)?)?;
                chained(not(left), Operator::Compare(Relation::Equal), not(right))
            }
            ("=>", _) if Level::Implication >= least => {
                tokens.take();
                chained(not(left), Operator::Or, at_least(tokens, Level::Implication, depth)?)
            }
            ("?", _) if Level::Conditional >= least => {
                tokens.take();
                let then = at_least(tokens, Level::Conditional, depth)?;
                tokens.expect(":")?;
                Kind::Call("if".into(), vec![left, then, at_least(tokens, Level::Conditional, depth)?])
            }
            _ => return Ok(left),
        };
        left = Expr { kind, span: tokens.since(&first) };
    }
}

fn deeper(tokens: &Tokens, depth: &mut usize) -> Result<usize> {
    *depth += 1;
    if *depth > MOST_NESTING {
        return Err(tokens.ahead(0).span.error(format!("this nests deeper than the limit of {MOST_NESTING}")));
    }
    Ok(*depth)
}

/// A chain is applied from left to right, so it can take in whatever is applied to all of it.
fn chained(left: Expr, operator: Operator, right: Expr) -> Kind {
    match left.kind {
        Kind::Chain(first, mut rest) => {
            rest.push((operator, right));
            Kind::Chain(first, rest)
        }
        _ => Kind::Chain(Box::new(left), vec![(operator, right)]),
    }
}

/// It has the place of its first part. `None` if there are no parts.
pub fn joined(operator: Operator, parts: impl IntoIterator<Item = Expr>) -> Option<Expr> {
    let mut parts = parts.into_iter();
    let first = parts.next()?;
    let rest: Vec<_> = parts.map(|part| (operator, part)).collect();
    Some(if rest.is_empty() {
        first
    } else {
        Expr { span: first.span.clone(), kind: Kind::Chain(Box::new(first), rest) }
    })
}

pub fn number(value: f64, span: &Span) -> Expr {
    Expr { kind: Kind::Number(value), span: span.clone() }
}

pub fn call(name: &str, arguments: Vec<Expr>, span: &Span) -> Expr {
    Expr { kind: Kind::Call(name.into(), arguments), span: span.clone() }
}

fn not(operand: Expr) -> Expr {
    Expr { span: operand.span.clone(), kind: Kind::Unary(Op::Not, Box::new(operand)) }
}

fn operand(tokens: &mut Tokens, depth: usize) -> Result<Expr> {
    let first = tokens.ahead(0).clone();
    let is_call = tokens.ahead(1).span.text() == "(";
    let kind = if tokens.accept("-") {
        Kind::Unary(Op::Neg, Box::new(at_least(tokens, Level::Minus, depth)?))
    } else if tokens.accept("!") {
        Kind::Unary(Op::Not, Box::new(at_least(tokens, Level::Not, depth)?))
    } else if tokens.accept("(") {
        let inner = at_least(tokens, Level::Conditional, depth)?;
        tokens.expect(")")?;
        // A number's own text says of what type it is.
        if !matches!(inner.kind, Kind::Chain(..)) {
            return Ok(inner);
        }
        inner.kind
    } else if tokens.accept("true") || tokens.accept("false") {
        Kind::Number(f64::from(u8::from(first.span.text() == "true")))
    } else if first.kind == TokenKind::Number {
        let value = tokens.take().span.text().parse().ok().filter(|value: &f64| value.is_finite());
        Kind::Number(value.ok_or_else(|| first.span.error("this number is too large for a double"))?)
    } else if first.kind == TokenKind::Word && is_call {
        return function(tokens, depth);
    } else {
        Kind::Name(tokens.name("an expression")?.value)
    };
    Ok(Expr { kind, span: tokens.since(&first.span) })
}

/// `f(a, b)`, or `func(f, a, b)`.
fn function(tokens: &mut Tokens, depth: usize) -> Result<Expr> {
    let first = tokens.take().span;
    tokens.expect("(")?;
    let mut name = first.clone();
    if first.text() == "func" {
        name = tokens.take().span;
        tokens.expect(",")?;
    }
    if !FUNCTIONS.contains(&name.text()) {
        return Err(name.error(format!("PRISM has no function `{}`", name.text())).suggest(name.text(), FUNCTIONS));
    }
    let mut arguments = vec![at_least(tokens, Level::Conditional, depth)?];
    while tokens.accept(",") {
        arguments.push(at_least(tokens, Level::Conditional, depth)?);
    }
    tokens.expect(")")?;
    let span = tokens.since(&first);
    let arity = match name.text() {
        "min" | "max" => 2..=usize::MAX,
        "floor" | "ceil" | "round" => 1..=1,
        _ => 2..=2,
    };
    check_arity(name.text(), arity, arguments.len(), &span)?;

    let of_one = |name, argument: Expr| call(name, vec![argument], &span);
    Ok(match name.text() {
        "round" => {
            let half_more = chained(arguments.remove(0), Operator::Add, number(0.5, &span));
            of_one("floor", Expr { kind: half_more, span: span.clone() })
        }
        "mod" => call("mod", vec![arguments.remove(0), of_one("abs", arguments.remove(0))], &span),
        // In this base, the logarithm of a power of two is exact.
        "log" => joined(Operator::Div, arguments.into_iter().map(|it| of_one("log2", it))).expect("there are two"),
        name => call(name, arguments, &span),
    })
}
