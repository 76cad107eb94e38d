//! Bounds how far a formula computed on a GPU can be from the host's value, which is what defines it.
//!
//! Errors are counted in roundings of the device's precision. The functions' own errors are those of
//! `shaders/elementary.wgsl`, which also marks arguments outside its ranges.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Precision;
use super::guard::Guard;
use crate::graph::{Graph, Id, Op, Value, not_scalar};

#[derive(Clone, Copy)]
enum Error<'g> {
    Relative(Value<'g>),
    Absolute(Value<'g>),
}

struct Analysis<'a, 'g> {
    guard: &'a mut Guard<'g>,
    errors: FxHashMap<Id, Error<'g>>,
}

/// Strains `guard` by the errors of the `given` formulas, and adds the checks that those bounds rest on.
pub fn analyse(guard: &mut Guard, graph: &Graph, given: &[Id], on_device: &dyn Fn(Id) -> bool) {
    let g = guard.g;
    let uploaded = f64::from(u8::from(guard.precision == Precision::F32));
    let mut analysis = Analysis { guard, errors: FxHashMap::default() };
    for id in graph.needed(given.iter().copied(), |id| !on_device(id)) {
        let error = match graph.as_constant(id) {
            Some(constant) if f64::from(constant as f32) == constant => Error::Relative(g.zero()),
            _ if !on_device(id) || graph.operands(id).is_empty() => Error::Relative(g.constant(uploaded)),
            _ => analysis.of_operation(graph.op(id), id, graph.operands(id)),
        };
        analysis.errors.insert(id, error);
    }
    let mut seen = FxHashSet::default();
    for &id in given {
        let relative = analysis.relative(id);
        if seen.insert(relative.id) {
            analysis.guard.strain_by(relative);
        }
    }
}

impl<'g> Analysis<'_, 'g> {
    fn value(&self, id: Id) -> Value<'g> {
        self.guard.g.given(id)
    }

    fn magnitude(&self, id: Id) -> Value<'g> {
        let unsigned = self.value(id).signed().1;
        if unsigned.as_constant().is_some() { unsigned } else { unsigned.apply(Op::Abs) }
    }

    fn absolute(&self, id: Id) -> Value<'g> {
        match self.errors[&id] {
            Error::Relative(error) => error * self.magnitude(id),
            Error::Absolute(error) => error,
        }
    }

    fn relative(&self, id: Id) -> Value<'g> {
        match self.errors[&id] {
            Error::Relative(error) => error,
            // The floor lets an exact zero through.
            Error::Absolute(error) => error / (self.magnitude(id) + self.guard.g.constant(1e-30)),
        }
    }

    /// A factor that is zero or of moderate size cannot make a product overflow or underflow.
    fn require_moderate(&mut self, id: Id) {
        let g = self.guard.g;
        let magnitude = self.magnitude(id);
        let most = if self.guard.precision == Precision::F32 { 1e18 } else { 1e150 };
        let least = match magnitude.as_constant() {
            Some(constant) => g.constant((2.0 * constant).min(1.0 / most)),
            None => (magnitude + magnitude).with(Op::Min, g.constant(1.0 / most)),
        };
        self.guard.require(least, magnitude);
        self.guard.require(magnitude, g.constant(most));
    }

    /// Requires that a quantity with this error is surely on one side of zero, or exact.
    fn require_decided(&mut self, error: Value<'g>, distance: Value<'g>) {
        self.guard
            .require(error * self.guard.g.constant(2.0 * self.guard.precision.epsilon()), distance.apply(Op::Abs));
    }

    fn require_clear_of_integers(&mut self, error: Value<'g>, x: Value<'g>) {
        let nearest = (x + self.guard.g.constant(0.5)).apply(Op::Floor);
        self.require_decided(error + x.apply(Op::Abs), x - nearest);
    }

    fn of_operation(&mut self, op: Op, id: Id, operands: &[Id]) -> Error<'g> {
        use Error::{Absolute, Relative};
        let g = self.guard.g;
        let a = operands[0];
        let b = operands[operands.len().min(2) - 1];
        let number = |constant: f64| g.constant(constant);
        let exact = Relative(g.zero());
        let result = self.magnitude(id);
        let argument = self.magnitude(a);
        let error = self.absolute(a);
        match op {
            Op::Neg | Op::Abs => self.errors[&a],
            Op::Add | Op::Sub => Absolute(error + self.absolute(b) + result),
            Op::Mul | Op::Div => {
                self.require_moderate(a);
                self.require_moderate(b);
                Relative(self.relative(a) + self.relative(b) + number(if op == Op::Mul { 1.0 } else { 3.0 }))
            }
            Op::Sqrt => Relative(self.relative(a) + number(3.0)),
            Op::Exp => Relative(error + argument + number(3.0)),
            Op::Pow => {
                let logarithm = self.value(a).apply(Op::Log).apply(Op::Abs);
                let from_power = logarithm * (self.absolute(b) + number(5.0) * self.magnitude(b));
                Relative(self.magnitude(b) * self.relative(a) + from_power + number(3.0))
            }
            Op::Expm1 | Op::Sinh | Op::Cosh => Absolute(error * (g.one() + result) + (argument + number(6.0)) * result),
            Op::Tanh => Absolute(error + number(8.0) * result),
            Op::Sin => Absolute(error + number(4.0) * argument),
            Op::Cos => Absolute(error + number(4.0) * (argument + g.one())),
            Op::Log | Op::Log10 => Absolute(self.relative(a) + number(5.0) * result),
            Op::Log1p => Absolute((error + argument) / (g.one() + self.value(a)) + number(5.0) * result),
            Op::Min | Op::Max => Absolute(error + self.absolute(b)),
            Op::Floor => {
                self.require_clear_of_integers(error, self.value(a));
                exact
            }
            Op::Mod => {
                let quotient = self.value(a) / self.value(b);
                let spread = error + argument + quotient.apply(Op::Abs) * (self.absolute(b) + self.magnitude(b));
                self.require_clear_of_integers(number(2.0) * spread / self.magnitude(b), quotient);
                Absolute(spread + self.magnitude(b))
            }
            Op::Less | Op::LessEq | Op::Equal | Op::NotEqual => {
                self.require_decided(error + self.absolute(b), self.value(a) - self.value(b));
                exact
            }
            Op::If => {
                self.require_decided(error, self.value(a));
                Absolute(g.node(Op::If, [self.value(a), self.absolute(b), self.absolute(operands[2])], 0))
            }
            Op::Not | Op::And | Op::Or => {
                for &truth in operands {
                    self.require_decided(self.absolute(truth), self.value(truth));
                }
                exact
            }
            Op::Special(_) => panic!("{op:?} is for the host"),
            Op::Given | Op::Rate | Op::Require | Op::MulAdd | Op::MulSub | Op::NegMulAdd | not_scalar!() => {
                panic!("{op:?} is in no formula")
            }
        }
    }
}
