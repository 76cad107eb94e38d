//! Turns an observable into a count, if its total over any excursion is a multiple of one unit.

mod arithmetic;
mod unit;

use super::Planner;
use crate::graph::{ByNode, Id, Op, Special, Value};
use crate::math::Extended;
use crate::model::{Model, Passage, Topology};
use crate::spec::Problem;
use crate::spec::statistic::{DURATION, ENTROPY, Kind, Observable, Statistic};
use crate::support::error::{Error, Result};
use arithmetic::Arithmetic;
use unit::{Unit, blur_of};

/// The multiple of a jump that has no reverse, and so makes entropy infinite.
pub const INFINITE: i64 = i64::MAX - 1;
/// Counts, and windows doubled many times, must not overflow.
const LARGEST_WEIGHT: f64 = 1e12;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Counting {
    /// By jump.
    pub multiples: Vec<i64>,
    /// `None` where the weights are whole numbers, and count as they are.
    unit: Option<Unit>,
}

impl Counting {
    /// For a point where a probability has no value.
    pub fn nothing(model: &Model) -> Self {
        Self { multiples: vec![0; model.jumps.len()], unit: None }
    }

    /// At one point. It is an error if the observable has no unit there.
    pub fn at(
        problem: &Problem,
        model: &Model,
        statistic: &Statistic,
        x: Observable,
        values: &ByNode<Extended>,
    ) -> Result<Self> {
        let refusal = |reason: &str| {
            let name = &problem.observables()[x];
            statistic
                .span
                .error(format!("a probability needs totals that are multiples of one unit, and `{name}` {reason}"))
        };
        let weights = &model.weights[x];
        if weights.per_time.iter().any(|&formula| formula != Id::ZERO) {
            return Err(continuous(refusal("gathers with time"), x));
        }
        let is_alive = |jump: usize| values[model.jumps[jump].rate] != 0.0;
        let whole = |jump: usize| match values[weights.per_jump[jump]] {
            weight if weight.floor() == weight && weight.abs() <= LARGEST_WEIGHT => Some(weight.to_f64() as i64),
            weight => (weight.is_nan() || !is_alive(jump)).then_some(0),
        };
        if let Some(multiples) = (x != ENTROPY).then(|| (0..model.jumps.len()).map(whole).collect()).flatten() {
            return Ok(Self { multiples, unit: None });
        }

        let nothing = Self::nothing(model);
        let (Kind::Excursion { reversed, .. }, Some(regions), None) =
            (&statistic.kind, &model.regions, model.bad_jump(values))
        else {
            return Ok(nothing);
        };
        let topology = Topology::of(model, |index, _| is_alive(index));
        let Ok(passage) = topology.passage(regions, *reversed, |weight| values[weight] == 0.0) else {
            return Ok(nothing);
        };
        let is_taken = |jump: usize| is_alive(jump) && passage.takes(&model.jumps[jump]);
        let is_infinite = |jump: usize| x == ENTROPY && !model.jumps[jump].reverse.is_some_and(is_alive);
        let tree = Unit::new(model, &passage, |jump| is_taken(jump) && !is_infinite(jump));
        let written = tree.jumps.iter().filter_map(|&jump| Some((jump, values[*weights.per_jump.get(jump)?])));
        match written.clone().find(|(_, weight)| !weight.is_finite()) {
            _ if written.clone().any(|(_, weight)| weight.is_nan()) => return Ok(nothing),
            Some((jump, weight)) => {
                return Err(refusal(&format!("has the weight {weight} on {}", model.describe(&model.jumps[jump]))));
            }
            None => {}
        }

        // As written, a count that moves one way only is seen to do so.
        let fitted = tree.as_written().fitted(model, x, values).or_else(|| tree.clone().fitted(model, x, values));
        let mut counting = fitted.ok_or_else(|| incommensurate(refusal(&tree.steps(model, x, values))))?;
        for jump in (0..model.jumps.len()).filter(|&jump| is_taken(jump) && is_infinite(jump)) {
            counting.multiples[jump] = INFINITE;
        }
        Ok(counting)
    }

    /// A threshold as a count, at the point of these values.
    pub fn threshold_at(&self, model: &Model, x: Observable, threshold: Id, values: &ByNode<Extended>) -> Extended {
        self.in_units(values, model, x, threshold)
    }

    /// One that is a multiple to within rounding becomes just that, so that 0.3 is three times 0.1.
    fn in_units<A: Arithmetic>(&self, a: &A, model: &Model, x: Observable, threshold: Id) -> A::Number {
        let threshold = a.of_formula(threshold);
        let Some(unit) = &self.unit else { return threshold };
        let shifted = unit.shifted(a, model, x);
        let size = unit.size(a, &shifted, &self.multiples);
        let abs = |number| a.apply(Op::Abs, &[number]);
        let count = a.apply(Op::Div, &[threshold, size]);
        let nearest = a.apply(Op::Special(Special::Round), &[count]);
        let error = a.apply(Op::Mul, &[abs(a.apply(Op::Sub, &[count, nearest])), size]);
        let is_near = a.apply(Op::Less, &[error, a.apply(Op::Mul, &[shifted.blur, abs(nearest)])]);
        let is_finite = a.apply(Op::Less, &[abs(count), a.constant(LARGEST_WEIGHT)]);
        a.apply(Op::If, &[a.apply(Op::And, &[is_finite, is_near]), nearest, count])
    }
}

fn continuous(error: Error, x: Observable) -> Error {
    error.help(match x {
        DURATION => "the duration has `pdf`, `cdf` and `survival`, or `P(T > t)` on its own",
        _ => "for such a law use `cf_re` and `cf_im`, or sample it with `exsweep simulate`",
    })
}

fn incommensurate(error: Error) -> Error {
    error.help("its law is discrete, but on no lattice: count each kind of step on its own, as in `P(a == 1 and b == 2)`, use `cf_re` and `cf_im`, or sample it with `exsweep simulate`")
}

impl<'g> Planner<'g> {
    /// A formula of a threshold as a count.
    pub(super) fn threshold_in_units(&self, counting: &Counting, x: Observable, threshold: Id) -> Id {
        counting.in_units(self, self.model, x, threshold)
    }

    /// Assumes that the jumps of an excursion add these multiples.
    pub(super) fn assume_multiples(&self, passage: &Passage, counting: &Counting, x: Observable) {
        let multiple = |jump: usize| self.literal(counting.multiples[jump] as f64);
        let Some(unit) = &counting.unit else {
            for (jump, _) in self.jumps().filter(|(_, jump)| passage.takes(jump)) {
                match self.model.weights[x].per_jump.get(jump) {
                    Some(&weight) => self.assume(Op::Equal, weight, multiple(jump)),
                    None => self.leave_to_wide_numbers(),
                }
            }
            return;
        };
        let shifted = unit.shifted(self, self.model, x);
        let size = unit.size(self, &shifted, &counting.multiples);
        for (&jump, &weight) in unit.jumps.iter().zip(&shifted.weights) {
            let expected = self.formula(Op::Mul, &[multiple(jump), size]);
            let error = self.formula(Op::Abs, &[self.formula(Op::Sub, &[weight, expected])]);
            let room =
                self.formula(Op::Mul, &[shifted.blur, self.literal(1.0 + counting.multiples[jump].abs() as f64)]);
            // A GPU's own rounding would be too coarse to tell.
            self.assumptions.borrow_mut().push(self.on_host(self.formula(Op::LessEq, &[error, room])));
        }
        if let Some(place) = unit.measure {
            let least = self.formula(Op::Mul, &[size, self.formula(Op::Abs, &[multiple(unit.jumps[place])])]);
            self.assume(Op::Less, shifted.blur, least);
        }
    }

    /// For each variable of a derivative, zero if the entropies of excursions stay in proportion as it moves. If they do
    /// not, a total of zero ceases to be that, as on leaving equilibrium, and a probability takes a step.
    pub(super) fn entropy_keeps_its_multiples(&self, Statistic { kind, by, .. }: &Statistic) -> Vec<Value<'g>> {
        let &Kind::Excursion { reversed, .. } = kind else { return Vec::new() };
        if kind.comparisons().iter().all(|comparison| comparison.observable != ENTROPY) {
            return Vec::new();
        }
        let Counting { multiples, unit: Some(unit) } = self.regime.counting(ENTROPY, reversed) else {
            return Vec::new();
        };
        let keeps = |place: usize| {
            let relative_slope = |jump: usize| {
                let rate = self.model.jumps[jump].rate;
                self.formula(Op::Div, &[self.model.slopes_of(rate, by)[1 << place], rate])
            };
            let of_both_ways = |&jump: &usize| {
                [jump, self.model.jumps[jump].reverse.expect("its entropy is finite")].map(relative_slope)
            };
            let terms: Vec<[Id; 2]> = unit.jumps.iter().map(of_both_ways).collect();
            let slopes: Vec<Id> = terms.iter().map(|pair| self.formula(Op::Sub, pair)).collect();
            let blur = blur_of(self, terms.into_iter().flatten());
            self.zero_if(self.on_host(self.are_in_proportion(unit, multiples, &slopes, blur)))
        };
        (0..by.len()).map(keeps).collect()
    }

    /// A formula that says whether amounts of a unit's jumps add up as its multiples do, but for one factor.
    fn are_in_proportion(&self, unit: &Unit, multiples: &[i64], amounts: &[Id], blur: Id) -> Id {
        let multiples: Vec<Id> = unit.jumps.iter().map(|&jump| self.literal(multiples[jump] as f64)).collect();
        let [multiples, amounts] = [&multiples[..], amounts].map(|it| unit.off_the_tree(self, self.model, it));
        let is_zero = |multiple: Id| self.g.graph().as_constant(multiple) == Some(0.0);
        let measure = multiples.iter().position(|&multiple| !is_zero(multiple));
        self.all_of(multiples.iter().zip(&amounts).map(|(&multiple, &amount)| {
            let ratio = measure.map_or(Id::ZERO, |place| self.formula(Op::Div, &[multiple, multiples[place]]));
            let expected = measure.map_or(Id::ZERO, |place| self.formula(Op::Mul, &[ratio, amounts[place]]));
            let error = self.formula(Op::Abs, &[self.formula(Op::Sub, &[amount, expected])]);
            let room = self.formula(Op::Add, &[Id::ONE, self.formula(Op::Abs, &[ratio])]);
            self.formula(Op::LessEq, &[error, self.formula(Op::Mul, &[blur, room])])
        }))
    }
}
