//! Arithmetic on the nodes of formulas, for those that the program writes itself.

use std::ops::{Add, Div, Mul, Neg, Sub};

use super::{Builder, Id, Op};

/// Unlike in a user's own formula, a factor that is written as zero leaves nothing of its product.
#[derive(Clone, Copy)]
pub struct Formula<'g> {
    pub g: &'g Builder,
    pub id: Id,
}

impl Formula<'_> {
    pub fn sibling(self, id: Id) -> Self {
        Self { id, ..self }
    }

    pub fn number(self, value: f64) -> Self {
        let id = self.g.edit().constant(value);
        self.sibling(id)
    }

    pub fn is_zero(self) -> bool {
        self.id == Id::ZERO
    }

    pub fn apply(self, op: Op) -> Self {
        self.made(op, &[self.id])
    }

    pub fn with(self, op: Op, other: Self) -> Self {
        self.made(op, &[self.id, other.id])
    }

    pub fn choose(self, then: Self, otherwise: Self) -> Self {
        if then.id == otherwise.id { then } else { self.made(Op::If, &[self.id, then.id, otherwise.id]) }
    }

    pub(super) fn op(self) -> Op {
        self.g.graph().op(self.id)
    }

    pub(super) fn operands(self) -> Vec<Self> {
        self.g.graph().operands(self.id).iter().map(|&id| self.sibling(id)).collect()
    }

    fn made(self, op: Op, operands: &[Id]) -> Self {
        let id = self.g.edit().formula(op, operands);
        self.sibling(id)
    }
}

impl Neg for Formula<'_> {
    type Output = Self;

    fn neg(self) -> Self {
        self.apply(Op::Neg)
    }
}

impl Add for Formula<'_> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.with(Op::Add, other)
    }
}

impl Sub for Formula<'_> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.with(Op::Sub, other)
    }
}

impl Mul for Formula<'_> {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        if self.is_zero() || other.is_zero() { self.sibling(Id::ZERO) } else { self.with(Op::Mul, other) }
    }
}

impl Div for Formula<'_> {
    type Output = Self;

    fn div(self, other: Self) -> Self {
        if self.is_zero() { self } else { self.with(Op::Div, other) }
    }
}
