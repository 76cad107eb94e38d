//! Bounds how far a formula computed on a GPU can be from the host's value, which is what defines it.
//!
//! Errors are counted in roundings of the device's precision. The functions' own errors are those of
//! `shaders/elementary.wgsl`, which also marks arguments outside its ranges.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Precision;
use super::guard::Guard;
use crate::graph::{Graph, Id, Op, Value, not_scalar};

/// A bound to the first order holds only for errors that are small beside the scale on which a function bends.
const MOST_FIRST_ORDER_ERROR: f64 = 1e-3;

/// The product of two numbers that are within this, and its reciprocal, stays in range.
pub fn most_moderate(precision: Precision) -> f64 {
    if precision == Precision::F32 { 1e18 } else { 1e150 }
}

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
            Error::Absolute(error) => {
                // It lets an exact zero through, and is the least that a shader divides by.
                let floor = if self.guard.precision == Precision::F32 { 1e-30 } else { 1e-290 };
                error / (self.magnitude(id) + self.guard.g.constant(floor))
            }
        }
    }

    /// Of a quotient or a root. In f64 the device is probed for that, and in f32 it is what Vulkan allows.
    fn roundings_of(&self, op: Op) -> Value<'g> {
        self.guard.g.constant(match (self.guard.precision, op) {
            (Precision::F64, _) => 3.0,
            (Precision::F32, Op::Sqrt) => 9.0,
            (Precision::F32, _) => 5.0,
        })
    }

    fn has_cancelled(&self, id: Id) -> bool {
        matches!(self.errors[&id], Error::Absolute(_))
    }

    /// Requires that the error of an operand is small beside this scale.
    fn require_slight(&mut self, id: Id, scale: Value<'g>) {
        let most = self.guard.g.constant(MOST_FIRST_ORDER_ERROR / self.guard.precision.epsilon());
        self.guard.require(self.absolute(id), most * scale);
    }

    /// The relative error of the operand of a function that bends ever more sharply towards zero.
    fn clear_of_zero(&mut self, id: Id) -> Value<'g> {
        if self.has_cancelled(id) {
            self.require_slight(id, self.magnitude(id));
        }
        self.relative(id)
    }

    /// The absolute error of that of an exponential, whose range in a shader keeps a few roundings slight.
    fn of_exponent(&mut self, id: Id) -> Value<'g> {
        if !matches!(self.errors[&id], Error::Relative(error) if error.as_constant().is_some()) {
            self.require_slight(id, self.guard.g.one());
        }
        self.absolute(id)
    }

    fn of_product(&mut self, id: Id, a: Id, b: Id) -> Error<'g> {
        let g = self.guard.g;
        self.require_moderate(a);
        self.require_moderate(b);
        if !self.has_cancelled(a) && !self.has_cancelled(b) {
            return Error::Relative(self.relative(a) + self.relative(b) + g.one());
        }
        // A factor that has cancelled to zero leaves the product with an error all the same.
        let most_of_b = self.magnitude(b) + g.constant(self.guard.precision.epsilon()) * self.absolute(b);
        Error::Absolute(self.absolute(a) * most_of_b + self.absolute(b) * self.magnitude(a) + self.magnitude(id))
    }

    fn of_quotient(&mut self, id: Id, a: Id, b: Id) -> Error<'g> {
        self.require_moderate(a);
        self.require_moderate(b);
        let of_dividing = self.clear_of_zero(b) + self.roundings_of(Op::Div);
        match self.errors[&a] {
            Error::Relative(error) => Error::Relative(error + of_dividing),
            Error::Absolute(error) => Error::Absolute(error / self.magnitude(b) + of_dividing * self.magnitude(id)),
        }
    }

    /// A factor that is zero or of moderate size cannot make a product overflow or underflow.
    fn require_moderate(&mut self, id: Id) {
        let g = self.guard.g;
        let magnitude = self.magnitude(id);
        let most = most_moderate(self.guard.precision);
        let least = match magnitude.as_constant() {
            Some(constant) => g.constant((2.0 * constant).min(1.0 / most)),
            None => (magnitude + magnitude).with(Op::Min, g.constant(1.0 / most)),
        };
        self.guard.require(least, magnitude);
        self.guard.require(magnitude, g.constant(most));
    }

    /// Requires that a quantity with this error is surely on one side of zero, or exact.
    fn require_decided(&mut self, error: Value<'g>, distance: Value<'g>) {
        // The other way round, a tiny error could underflow.
        let room = distance.apply(Op::Abs) * self.guard.g.constant(0.5 / self.guard.precision.epsilon());
        self.guard.require(error, room);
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
            Op::Mul => self.of_product(id, a, b),
            Op::Div => self.of_quotient(id, a, b),
            Op::Sqrt => Relative(self.clear_of_zero(a) + self.roundings_of(op)),
            Op::Exp => Relative(self.of_exponent(a) + argument + number(3.0)),
            Op::Pow => {
                let logarithm = self.value(a).apply(Op::Log).apply(Op::Abs);
                let from_power = logarithm * (self.absolute(b) + number(5.0) * self.magnitude(b));
                let of_exponent = self.magnitude(b) * self.clear_of_zero(a) + from_power;
                self.guard.require(of_exponent, number(MOST_FIRST_ORDER_ERROR / self.guard.precision.epsilon()));
                Relative(of_exponent + number(3.0))
            }
            Op::Expm1 | Op::Sinh | Op::Cosh => {
                Absolute(self.of_exponent(a) * (g.one() + result) + (argument + number(6.0)) * result)
            }
            Op::Tanh => Absolute(error + number(8.0) * result),
            Op::Sin => Absolute(error + number(4.0) * argument),
            Op::Cos => Absolute(error + number(4.0) * (argument + g.one())),
            Op::Log | Op::Log10 => Absolute(self.clear_of_zero(a) + number(5.0) * result),
            Op::Log1p => {
                self.require_slight(a, g.one() + self.value(a));
                Absolute((error + argument) / (g.one() + self.value(a)) + number(5.0) * result)
            }
            Op::Min | Op::Max => Absolute(error + self.absolute(b)),
            Op::Floor => {
                self.require_clear_of_integers(error, self.value(a));
                exact
            }
            Op::Mod => {
                self.clear_of_zero(b);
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
