//! Adds to a plan the checks under which fixed-precision results can be vouched for.
//!
//! Products, quotients and sums of positive numbers keep their relative accuracy, and need only stay within range.
//! Any other value gets a *size*: what it would be if nothing in it cancelled. Its error is a few roundings of that,
//! so a point is doubtful where a result is far smaller than its size.

mod propagation;
mod sensitivity;
mod systems;

use rustc_hash::FxHashMap;

use super::range::Range;
use super::{Exponents, Precision, rounding};
use crate::graph::{Builder, ByNode, Graph, Id, Op, Value, formulas_only, steering};
use crate::math::refine::BELOW_EVERY_F64;
use crate::math::{Extended, Field};
use crate::plan::Plan;

/// The roundings allowed to any value, before those that grow with the model. f32 has little room to spare under
/// its promise, so it gets less margin. The accuracy benchmark is the check on both.
const BASE_ROUNDINGS_F64: f64 = 12.0;
const BASE_ROUNDINGS_F32: f64 = 2.0;
/// Along a chain of eliminations errors add mostly at random, and one in about this many in step.
const STATES_PER_ALIGNED_ROUNDING: f64 = 8.0;
/// A divisor must be this many times its error, for the first-order bound on a quotient to hold.
const LEAST_DIVISOR_OVER_ERROR: f64 = 100.0;

/// The verdict on an answer that has kept enough digits.
pub const ACCURATE: f64 = 1.0;
/// That on one that has not, but is surely below every f64.
pub const NEGLIGIBLE: f64 = 2.0;

#[derive(Clone, Copy, Default)]
struct Accuracy {
    is_nonnegative: bool,
    /// `None` where nothing has cancelled.
    size: Option<Id>,
}

pub struct Guard<'g> {
    pub g: &'g Builder,
    pub precision: Precision,
    /// `None` where numbers need only be finite, and not zero.
    range: Option<Range>,
    /// A value's error in units of its size, before any strain.
    pub blur: Value<'g>,
    /// The largest relative error of anything taken as accurate, in roundings.
    strain: Value<'g>,
    accuracies: ByNode<Accuracy>,
    /// The sizes of the items of solves.
    item_sizes: FxHashMap<Id, Vec<Value<'g>>>,
    /// For a factor whose leaks cancel, how far rounding can move each diagonal entry.
    stresses: FxHashMap<Id, Vec<Value<'g>>>,
    on_device: Option<&'g dyn Fn(Id) -> bool>,
    /// Whether the node at hand is computed in f32, from operands of which the host may have computed some in f64.
    is_narrow: bool,
    checks: Vec<Id>,
}

pub struct Checks {
    /// `Require` nodes.
    pub required: Vec<Id>,
    /// With unbounded exponents, each answer stands or falls alone: by answer, [`ACCURATE`], [`NEGLIGIBLE`] or 0.
    /// For a plan that wants bounds, each answer's absolute error.
    pub verdicts: Vec<Id>,
}

/// What guards the plan, whose graph `g` holds.
///
/// `on_device` says which nodes are computed by other means than the host's f64, if any are.
pub fn checks<'g>(
    g: &'g Builder,
    plan: &Plan,
    precision: Precision,
    exponents: Exponents,
    on_device: Option<&'g dyn Fn(Id) -> bool>,
) -> Checks {
    let states = plan.largest_system() as f64;
    let aligned = plan.longest_span() as f64 / STATES_PER_ALIGNED_ROUNDING;
    let base = if precision == Precision::F64 { BASE_ROUNDINGS_F64 } else { BASE_ROUNDINGS_F32 };
    let mut guard = Guard {
        g,
        precision,
        range: (exponents == Exponents::Bounded).then(|| Range::of(precision)),
        blur: g.constant((base + states.sqrt() + aligned) * precision.epsilon()),
        strain: g.zero(),
        accuracies: g.graph().table(Accuracy::default()),
        item_sizes: FxHashMap::default(),
        stresses: FxHashMap::default(),
        on_device,
        is_narrow: false,
        checks: Vec::new(),
    };

    guard.bound_rates(&plan.rates);
    for &holds in &plan.assumptions {
        match (plan.graph.op(holds), plan.graph.operands(holds)) {
            // That is one instruction of the host's. A device must also see that the comparison is no near thing.
            (Op::LessEq, &[less, more]) if on_device.is_none() => guard.require(g.given(less), g.given(more)),
            _ => guard.require(g.one(), g.given(holds)),
        }
    }
    for id in plan.checked_nodes() {
        guard.is_narrow = precision == Precision::F32 && on_device.is_some_and(|on_device| on_device(id));
        guard.accuracies[id] = guard.analyse(g.value(id));
    }
    guard.is_narrow = precision == Precision::F32;
    if let Some(on_device) = on_device {
        rounding::analyse(&mut guard, &plan.graph, &plan.given_formulas(), on_device);
    }

    // In units of the promised error, for each unit of a value's size.
    let error = guard.blur + guard.strain * g.constant((1.0 + aligned) * precision.epsilon());
    let error = error * g.constant(1.0 / precision.tolerance());
    guard.require(error, g.one());
    let mut verdicts = Vec::new();
    for answer in &plan.answers {
        if plan.wants_bounds {
            verdicts.push(guard.bound(g.value(answer.value), g.value(answer.presence), error).id);
            continue;
        }
        let (less, more) = guard.vouch_for(g.value(answer.value), g.value(answer.presence), error);
        match exponents {
            Exponents::Bounded => guard.require(less, more),
            Exponents::Unbounded => verdicts.push(guard.verdict(g.value(answer.value), less.with(Op::LessEq, more)).id),
        }
    }
    guard.checks.sort_unstable();
    guard.checks.dedup();
    Checks { required: guard.checks, verdicts }
}

/// A `Rate` node's formula as a positive constant times a base, which many rates may share.
pub fn rate_as_multiple(graph: &Graph, rate: Id) -> (f64, Id) {
    let formula = graph.operands(rate)[0];
    graph.as_multiple(formula).filter(|&(factor, _)| factor > 0.0 && factor.is_finite()).unwrap_or((1.0, formula))
}

impl<'g> Guard<'g> {
    /// Requires a result to be in range. It is then accurate where the first value returned is at most the second.
    fn vouch_for(&mut self, result: Value<'g>, presence: Value<'g>, error: Value<'g>) -> (Value<'g>, Value<'g>) {
        let always = (self.g.zero(), self.g.zero());
        if result.as_constant().is_some() {
            return always;
        }
        let magnitude = self.magnitude(result);
        if let Some(range) = self.range {
            self.require(self.g.constant(range.least_result) * presence, magnitude);
        }
        self.require_not_large(magnitude, |range| range.most_result);
        if self.has_cancelled(result) { (error * self.size_of_result(result), magnitude) } else { always }
    }

    fn verdict(&self, result: Value<'g>, is_accurate: Value<'g>) -> Value<'g> {
        let g = self.g;
        let least = g.edit().extended_constant(Extended::scaled(1.0, BELOW_EVERY_F64));
        let is_negligible = self.size(result).with(Op::Less, g.value(least));
        g.node(Op::If, [is_accurate, g.constant(ACCURATE), is_negligible * g.constant(NEGLIGIBLE)], 0)
    }

    /// Only the size must be in range, since near a root the result itself may well be zero.
    fn bound(&mut self, result: Value<'g>, presence: Value<'g>, error: Value<'g>) -> Value<'g> {
        if result.as_constant().is_some() {
            return self.g.zero();
        }
        let size = self.size(result);
        let range = self.range.expect("only kernels of bounded range give bounds");
        self.require(self.g.constant(range.least_result) * presence, size);
        self.require_not_large(size, |range| range.most_result);
        error * self.g.constant(self.precision.tolerance()) * self.size_of_result(result)
    }

    pub fn require(&mut self, less: Value<'g>, more: Value<'g>) {
        if !matches!((less.as_constant(), more.as_constant()), (Some(less), Some(more)) if less <= more) {
            self.checks.push(less.with(Op::Require, more).id);
        }
    }

    fn require_not_small(&mut self, value: Value<'g>, least: impl Fn(Range) -> f64) {
        match self.range {
            Some(range) => self.require(self.g.constant(least(range)), value),
            None => self.require(self.g.one(), self.g.zero().with(Op::Less, value)),
        }
    }

    fn require_not_large(&mut self, value: Value<'g>, most: impl Fn(Range) -> f64) {
        match self.range {
            Some(range) => self.require(value, self.g.constant(most(range))),
            None => self.require(self.g.one(), value.with(Op::Less, self.g.constant(f64::INFINITY))),
        }
    }

    /// Requires that rounding cannot have brought a value near zero, where its inverse, root or logarithm is steep.
    fn require_clear_of_zero(&mut self, value: Value<'g>) {
        self.require(self.blur * self.g.constant(LEAST_DIVISOR_OVER_ERROR) * self.size(value), self.magnitude(value));
    }

    /// Notes the relative error, in roundings, of something that is taken as accurate.
    pub fn strain_by(&mut self, roundings: Value<'g>) {
        self.strain = match (self.strain.as_constant(), roundings.as_constant()) {
            (Some(old), Some(new)) => self.g.constant(old.max(new)),
            _ => self.strain.with(Op::Max, roundings),
        };
    }

    /// Rates that are constant multiples of one formula are bounded together.
    fn bound_rates(&mut self, rates: &[Id]) {
        let mut factors = std::collections::BTreeMap::new();
        for &rate in rates {
            let (factor, base) = rate_as_multiple(&self.g.graph(), rate);
            let (least, most) = factors.entry(base).or_insert((factor, factor));
            (*least, *most) = (factor.min(*least), factor.max(*most));
        }
        for (base, (least, most)) in factors {
            let base = self.g.given(base);
            self.require_not_small(base, |range| (range.least_rate / least).max(range.least_rate));
            self.require_not_large(base, |range| (range.most_rate / most).min(range.most_result));
        }
    }

    fn is_nonnegative(&self, value: Value) -> bool {
        self.accuracies[value.id].is_nonnegative
    }

    fn has_cancelled(&self, value: Value) -> bool {
        self.accuracies[value.id].size.is_some()
    }

    fn is_positive_and_accurate(&self, value: Value) -> bool {
        self.is_nonnegative(value) && !self.has_cancelled(value)
    }

    fn magnitude(&self, value: Value<'g>) -> Value<'g> {
        let unsigned = value.signed().1;
        if self.is_nonnegative(unsigned) { unsigned } else { unsigned.apply(Op::Abs) }
    }

    fn size(&self, value: Value<'g>) -> Value<'g> {
        match self.accuracies[value.id].size.map(|size| self.g.value(size)) {
            Some(size) if self.is_narrow && self.on_device.is_some_and(|on_device| !on_device(value.id)) => {
                self.magnitude(value) + size * self.g.constant(Precision::F64.epsilon() / Precision::F32.epsilon())
            }
            size => size.unwrap_or_else(|| self.magnitude(value)),
        }
    }

    /// The size of a product, as a sum of products.
    fn product_size(&self, a: Value<'g>, b: Value<'g>) -> Vec<(Value<'g>, Value<'g>)> {
        if !self.has_cancelled(a) || !self.has_cancelled(b) {
            return vec![(self.size(a), self.size(b))];
        }
        // The second-order part matters where both factors have cancelled to nothing.
        let at_most = |x: Value<'g>| self.blur.times_plus(self.size(x), self.magnitude(x));
        match a.signed().1 == b.signed().1 {
            true => vec![(self.size(a), at_most(a) + at_most(a))],
            false => vec![(self.size(a), at_most(b)), (self.size(b), self.magnitude(a))],
        }
    }

    fn analyse(&mut self, value: Value<'g>) -> Accuracy {
        let g = self.g;
        let operands = value.operands();
        let accurate = |is_nonnegative| Accuracy { is_nonnegative, size: None };
        let sized = |is_nonnegative, size: Value| Accuracy { is_nonnegative, size: Some(size.id) };
        if g.graph().is_boundary(value.id) {
            if value.op() == Op::Given {
                self.require_not_large(value.apply(Op::Abs), |range| range.most_solution);
            }
            return accurate(value.op() == Op::Rate);
        }
        if value.op() == Op::Trial {
            return accurate(false);
        }
        let all_nonnegative = operands.iter().all(|&operand| self.is_nonnegative(operand));
        let any_cancelled = operands.iter().any(|&operand| self.has_cancelled(operand));
        match (value.op(), &operands[..]) {
            (Op::Const, _) => accurate(true),
            (Op::Neg, &[x]) => Accuracy { is_nonnegative: false, ..self.accuracies[x.id] },
            (Op::Add | Op::Dot, _) if all_nonnegative && !any_cancelled => accurate(true),
            // The difference of two exact numbers has just one rounding.
            (Op::Sub, &[a, b]) if (a.op(), b.op()) == (Op::Trial, Op::Trial) => accurate(false),
            (Op::Add | Op::Sub, &[a, b]) => {
                sized(all_nonnegative && value.op() == Op::Add, self.size(a) + self.size(b))
            }
            (Op::Dot, _) => {
                sized(all_nonnegative, g.dot(operands.chunks(2).flat_map(|pair| self.product_size(pair[0], pair[1]))))
            }
            (Op::Mul, &[a, b]) if any_cancelled => sized(all_nonnegative || a == b, g.dot(self.product_size(a, b))),
            (Op::Mul, &[a, b]) => accurate(all_nonnegative || a == b),
            (Op::Div, &[dividend, divisor]) => {
                assert!(dividend == g.one(), "statistics divide by multiplying with a reciprocal");
                self.require_not_small(self.magnitude(divisor), |range| range.least_result);
                if !any_cancelled {
                    return accurate(all_nonnegative);
                }
                self.require_clear_of_zero(divisor);
                sized(all_nonnegative, self.size(divisor) * (value * value))
            }
            (Op::Sqrt, _) if !any_cancelled => accurate(true),
            (Op::Sqrt, &[x]) => {
                self.require_clear_of_zero(x);
                sized(true, self.size(x) / value)
            }
            (Op::Log, _) if !any_cancelled => sized(false, g.one() + value.apply(Op::Abs)),
            (Op::Log, &[x]) => {
                self.require_clear_of_zero(x);
                sized(false, self.size(x) / x + value.apply(Op::Abs))
            }
            (Op::Exp, &[x]) => {
                self.strain_by(self.size(x) + self.size(x));
                accurate(true)
            }
            (Op::Expm1, &[x]) => sized(false, self.size(x) * (g.one() + value) + value.apply(Op::Abs)),
            (Op::Item, &[source]) => {
                let size = self.item_sizes.get(&source.id).map(|sizes| sizes[g.graph().detail(value.id)].id);
                Accuracy { is_nonnegative: self.is_nonnegative(source), size }
            }
            (Op::Within, &[x, error]) => sized(false, self.size(x) + error.abs() / self.blur),
            (Op::Branch, &[sign, a, b]) => {
                let is_clear = (self.blur * self.size(sign)).is_below(sign.abs());
                let of_taken = g.zero().is_below(sign).choose(self.size(a), self.size(b));
                sized(false, is_clear.choose(of_taken, self.size(a) + self.size(b) + (a - b).abs() / self.blur))
            }
            (Op::Sin, &[x]) => sized(false, self.size(x)),
            (Op::Factor | Op::Solve | Op::SolveTransposed | Op::PivotedFactor | Op::PivotedSolve, _) => {
                self.analyse_system(value, &operands)
            }
            (Op::Propagator, _) => accurate(all_nonnegative),
            (Op::Propagate, &[propagator, time]) => self.analyse_propagation(value, propagator, time),
            // It is only a trial, whose error the plan works out.
            (Op::Quantile, _) => accurate(true),
            (op @ (Op::ComplexSolve | Op::Limit), _) => {
                panic!("{op:?} has no error bound, and is left to wide numbers")
            }
            (
                op @ (Op::Input
                | Op::Iterate
                | Op::Carried
                | Op::Given
                | Op::Rate
                | Op::Abs
                | steering!()
                | Op::Require
                | Op::MulAdd
                | Op::MulSub
                | Op::NegMulAdd
                | formulas_only!()),
                _,
            ) => {
                panic!("{op:?} is in no plan")
            }
            (
                op @ (Op::Neg
                | Op::Add
                | Op::Sub
                | Op::Mul
                | Op::Div
                | Op::Sqrt
                | Op::Log
                | Op::Exp
                | Op::Expm1
                | Op::Sin
                | Op::Propagate
                | Op::Trial
                | Op::Within
                | Op::Branch
                | Op::Item),
                _,
            ) => {
                unreachable!("{op:?} with {} operands", operands.len())
            }
        }
    }
}
