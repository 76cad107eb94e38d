//! The formulas that a plan adds to the model's, and what it assumes of a point by them.

use std::collections::BTreeSet;

use super::{Answer, IfInfinite, Planner};
use crate::graph::{Id, Op, Special, Value};

/// Kernels take a weight or a time up to here for finite. Every device can hold this, and none infinity.
pub const BEYOND_USE: f64 = 1e30;

impl<'g> Planner<'g> {
    pub(super) fn formula(&self, op: Op, operands: &[Id]) -> Id {
        self.g.edit().formula(op, operands)
    }

    pub(super) fn literal(&self, number: f64) -> Id {
        self.g.edit().constant(number)
    }

    /// A formula that is 1 where all these are, and not a number if one is none.
    pub(super) fn all_of(&self, conditions: impl IntoIterator<Item = Id>) -> Id {
        conditions.into_iter().fold(Id::ONE, |all, next| self.formula(Op::Mul, &[all, next]))
    }

    /// A formula that is 1, unless one of these is not a number.
    pub(super) fn all_known(&self, formulas: impl Iterator<Item = Id>) -> Id {
        let distinct: BTreeSet<Id> = formulas.collect();
        // Comparing a formula with itself would be a tie, which a GPU leaves to the host.
        let below_any_size = self.formula(Op::Neg, &[Id::ONE]);
        let is_known = |formula| self.formula(Op::Less, &[below_any_size, self.formula(Op::Abs, &[formula])]);
        self.all_of(distinct.into_iter().map(is_known))
    }

    /// Zero where a condition holds. Elsewhere it is zero over zero, which is not a number.
    pub(super) fn zero_if(&self, condition: Id) -> Value<'g> {
        self.g.given(self.formula(Op::Div, &[Id::ZERO, condition]))
    }

    pub(super) fn assume(&self, comparison: Op, left: Id, right: Id) {
        self.assumptions.borrow_mut().push(self.formula(comparison, &[left, right]));
    }

    /// No kernel then vouches for a point where the number is not finite, even if it has cancelled out of the graph.
    pub(super) fn assume_finite(&self, formula: Id) {
        self.assume(Op::LessEq, self.formula(Op::Abs, &[formula]), self.literal(BEYOND_USE));
    }

    /// The same whole number, computed by the host. A GPU could not vouch for the ties that such formulas are full of.
    pub(super) fn on_host(&self, whole: Id) -> Id {
        self.formula(Op::Special(Special::Round), &[whole])
    }

    /// No kernel then vouches for any point of this plan.
    pub(super) fn leave_to_wide_numbers(&self) {
        self.assume(Op::Equal, Id::ZERO, Id::ONE);
    }

    /// Sees to it that an answer's rule for infinite values is heeded. A kernel checks the numbers that it is given, but
    /// takes constants on trust.
    pub(super) fn checked(&self, answer: Answer) -> Answer {
        let has_infinite_constant = |rule: IfInfinite| {
            let graph = self.g.graph();
            let nodes = graph.needed([rule.witness], |id| graph.is_boundary(id));
            nodes.into_iter().any(|id| graph.as_constant(id).is_some_and(|constant| !constant.is_finite()))
        };
        if answer.if_infinite.is_some_and(has_infinite_constant) {
            self.leave_to_wide_numbers();
        }
        answer
    }

    pub(super) fn into_assumptions(self) -> Vec<Id> {
        let dead = self.model.jumps.iter().zip(&self.regime.alive).filter(|(_, alive)| !**alive);
        for (jump, _) in dead {
            self.assume(Op::Equal, jump.rate, Id::ZERO);
        }
        for (&weight, _) in self.regime.start_weights.iter().filter(|(_, is_zero)| **is_zero) {
            self.assume(Op::Equal, weight, Id::ZERO);
        }
        let mut assumptions = self.assumptions.into_inner();
        assumptions.sort_unstable();
        assumptions.dedup();
        assumptions
    }
}
