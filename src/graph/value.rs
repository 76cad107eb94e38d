//! Symbolic numbers: ordinary arithmetic on them builds a graph.
//!
//! Zeros and ones vanish, and signs move outward, so that `a - b` and `b - a` share one node. Constants are combined
//! only where the result is exact, because the same graph is also evaluated at high precision.

use std::cell::{Cell, Ref, RefCell, RefMut};
use std::ops::{Add, Div, Mul, Neg, Sub};

use super::{Graph, Id, Op};
use crate::math::Field;

const LONGEST_SUM: usize = 4096;

/// A graph that [`Value`]s are adding to.
pub struct Builder {
    graph: RefCell<Graph>,
    /// How many iterations are being built, one inside the other.
    pub(super) depth: Cell<usize>,
}

#[derive(Clone, Copy)]
pub struct Value<'g> {
    builder: &'g Builder,
    pub id: Id,
}

impl Builder {
    pub fn new(graph: Graph) -> Self {
        Self { graph: RefCell::new(graph), depth: Cell::new(0) }
    }

    pub fn finish(self) -> Graph {
        self.graph.into_inner()
    }

    pub fn graph(&self) -> Ref<'_, Graph> {
        self.graph.borrow()
    }

    pub fn edit(&self) -> RefMut<'_, Graph> {
        self.graph.borrow_mut()
    }

    pub fn value(&self, id: Id) -> Value<'_> {
        Value { builder: self, id }
    }

    pub fn zero(&self) -> Value<'_> {
        self.value(Id::ZERO)
    }

    pub fn one(&self) -> Value<'_> {
        self.value(Id::ONE)
    }

    pub fn constant(&self, constant: f64) -> Value<'_> {
        let magnitude = self.edit().constant(constant.abs());
        self.value(magnitude).negated_if(constant < 0.0)
    }

    /// The value of a formula.
    pub fn given(&self, formula: Id) -> Value<'_> {
        let constant = self.graph().as_constant(formula);
        let op = self.graph().op(formula);
        match (constant, op) {
            (Some(constant), _) => self.constant(constant),
            (_, Op::Neg) => {
                let inner = self.graph().operands(formula)[0];
                -self.given(inner)
            }
            _ => self.value(formula).apply(Op::Given),
        }
    }

    /// The value of a formula that is known to be positive.
    pub fn rate(&self, formula: Id) -> Value<'_> {
        self.value(formula).apply(Op::Rate)
    }

    pub fn node<'g>(&'g self, op: Op, operands: impl IntoIterator<Item = Value<'g>>, detail: usize) -> Value<'g> {
        let operands: Vec<Id> = operands.into_iter().map(|operand| operand.id).collect();
        let id = self.edit().add(op, &operands, detail);
        self.value(id)
    }

    pub fn dot<'g>(&'g self, terms: impl IntoIterator<Item = (Value<'g>, Value<'g>)>) -> Value<'g> {
        let terms: Vec<_> = terms.into_iter().filter(|(a, b)| !a.is_nothing() && !b.is_nothing()).collect();
        match terms[..] {
            [] => self.zero(),
            [(a, b)] => a * b,
            // Like terms round alike, so that the error of one long sum would grow with its length.
            _ if terms.len() > LONGEST_SUM => {
                self.sum(terms.chunks(LONGEST_SUM / 16).map(|part| self.dot(part.to_vec())).collect::<Vec<_>>())
            }
            _ => self.node(Op::Dot, terms.into_iter().flat_map(|(a, b)| [a, b]), 0),
        }
    }

    pub fn sum<'g>(&'g self, terms: impl IntoIterator<Item = Value<'g>>) -> Value<'g> {
        self.dot(terms.into_iter().map(|term| (term, self.one())))
    }

    /// Solves with a factored matrix; `op` says how.
    pub fn solve<'g>(&'g self, op: Op, factor: Value<'g>, given: &[Value<'g>]) -> Vec<Value<'g>> {
        if given.iter().all(|entry| entry.is_nothing()) {
            return given.to_vec();
        }
        self.node(op, std::iter::once(factor).chain(given.iter().copied()), 0).items(given.len())
    }
}

impl<'g> Value<'g> {
    pub fn op(self) -> Op {
        self.builder.graph().op(self.id)
    }

    pub fn operands(self) -> Vec<Self> {
        self.builder.graph().operands(self.id).iter().map(|&id| self.builder.value(id)).collect()
    }

    pub fn as_constant(self) -> Option<f64> {
        let (negative, magnitude) = self.signed();
        self.builder.graph().as_constant(magnitude.id).map(|constant| if negative { -constant } else { constant })
    }

    /// Whether the value is a negation, and what it negates or is.
    pub fn signed(self) -> (bool, Self) {
        let graph = self.builder.graph();
        if graph.op(self.id) == Op::Neg {
            (true, self.builder.value(graph.operands(self.id)[0]))
        } else {
            (false, self)
        }
    }

    pub fn negated_if(self, negative: bool) -> Self {
        if negative { -self } else { self }
    }

    pub fn apply(self, op: Op) -> Self {
        match (op, self.id) {
            (Op::Exp, Id::ZERO) => self.builder.one(),
            (Op::Expm1 | Op::Sin | Op::Sqrt | Op::Abs, Id::ZERO) | (Op::Log, Id::ONE) => self.builder.zero(),
            _ => self.raw(op, &[self.id]),
        }
    }

    pub fn with(self, op: Op, other: Self) -> Self {
        self.raw(op, &[self.id, other.id])
    }

    pub fn items(self, count: usize) -> Vec<Self> {
        (0..count).map(|index| self.builder.node(Op::Item, [self], index)).collect()
    }

    pub fn powi(self, power: usize) -> Self {
        match power {
            0 => self.builder.one(),
            _ if power.is_multiple_of(2) => self.powi(power / 2) * self.powi(power / 2),
            _ => self.powi(power - 1) * self,
        }
    }

    pub(super) fn raw(self, op: Op, operands: &[Id]) -> Self {
        let id = self.builder.edit().add(op, operands, 0);
        self.builder.value(id)
    }

    fn commuting(self, op: Op, other: Self) -> Self {
        self.raw(op, &[self.id.min(other.id), self.id.max(other.id)])
    }

    /// Both values, if they are integers small enough for their sum and product to be exact.
    fn small_integers(self, other: Self) -> Option<(f64, f64)> {
        let small = |value: Self| value.as_constant().filter(|x| x.fract() == 0.0 && x.abs() < 1e7);
        Some((small(self)?, small(other)?))
    }
}

impl PartialEq for Value<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl Field for Value<'_> {
    fn lift(self, constant: f64) -> Self {
        self.builder.constant(constant)
    }

    fn is_nothing(self) -> bool {
        self.id == Id::ZERO
    }

    fn times_plus(self, factor: Self, term: Self) -> Self {
        let (minus_a, a) = self.signed();
        let (minus_b, b) = factor.signed();
        let (minus_term, c) = term.signed();
        if a.id <= Id::ONE || b.id <= Id::ONE || c.is_nothing() {
            return self * factor + term;
        }
        let operands = [a.id.min(b.id), a.id.max(b.id), c.id];
        match (minus_a != minus_b, minus_term) {
            (false, false) => self.raw(Op::MulAdd, &operands),
            (false, true) => self.raw(Op::MulSub, &operands),
            (true, false) => self.raw(Op::NegMulAdd, &operands),
            (true, true) => -self.raw(Op::MulAdd, &operands),
        }
    }
}

impl Neg for Value<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        match self.signed() {
            (true, magnitude) => magnitude,
            _ if self.is_nothing() => self,
            _ => self.apply(Op::Neg),
        }
    }
}

impl Add for Value<'_> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        if self.is_nothing() || other.is_nothing() {
            return if self.is_nothing() { other } else { self };
        } else if let Some((a, b)) = self.small_integers(other) {
            return self.lift(a + b);
        }
        let (minus_a, a) = self.signed();
        let (minus_b, b) = other.signed();
        match a.id.cmp(&b.id) {
            _ if minus_a == minus_b => a.commuting(Op::Add, b).negated_if(minus_a),
            std::cmp::Ordering::Equal if a.as_constant().is_none_or(f64::is_finite) => self.builder.zero(),
            std::cmp::Ordering::Greater => b.with(Op::Sub, a).negated_if(minus_b),
            _ => a.with(Op::Sub, b).negated_if(minus_a),
        }
    }
}

impl Sub for Value<'_> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self + -other
    }
}

impl Mul for Value<'_> {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let (minus_a, a) = self.signed();
        let (minus_b, b) = other.signed();
        let magnitude = match (a.id, b.id) {
            (Id::ZERO, _) | (_, Id::ONE) => a,
            (_, Id::ZERO) | (Id::ONE, _) => b,
            _ => a.small_integers(b).map_or_else(|| a.commuting(Op::Mul, b), |(a, b)| self.lift(a * b)),
        };
        magnitude.negated_if(minus_a != minus_b)
    }
}

impl Div for Value<'_> {
    type Output = Self;

    /// Multiplies by the reciprocal, which every division by the same value then shares.
    fn div(self, other: Self) -> Self {
        let (negative, divisor) = other.signed();
        match divisor.id {
            Id::ZERO if self.is_nothing() => self.lift(f64::NAN),
            Id::ZERO => Mul::mul(self, self.lift(f64::INFINITY)),
            Id::ONE => self.negated_if(negative),
            _ => Mul::mul(self, self.builder.one().with(Op::Div, divisor)).negated_if(negative),
        }
    }
}
