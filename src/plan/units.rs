//! Turns an observable into a count, if its total over any excursion is a multiple of one unit.
//!
//! Its weights may be such multiples as they stand. If not, they are shifted by a potential, so that they vanish on a tree
//! of ways from the start. What is left of each is the difference between the totals of two excursions.

use super::Planner;
use crate::graph::{ByNode, Id, Op, Special};
use crate::math::Extended;
use crate::model::{Model, Passage, Topology, members};
use crate::spec::Problem;
use crate::spec::statistic::{DURATION, ENTROPY, Kind, Observable, Statistic, UNIT_TOLERANCE};
use crate::support::error::{Error, Result};

/// The multiple of a jump that has no reverse, and so makes entropy infinite.
pub const INFINITE: i64 = i64::MAX - 1;
/// Counts, and windows doubled many times, must not overflow.
const LARGEST_WEIGHT: f64 = 1e12;
/// With finer units, any weights would pass for multiples.
const MOST_PARTS: u32 = 1000;
const LARGEST_MULTIPLE: f64 = 1e6;

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Counting {
    /// By jump.
    pub multiples: Vec<i64>,
    /// `None` where the weights are whole numbers, and count as they are.
    unit: Option<Unit>,
}

/// How to find the unit from the weights.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Unit {
    /// Those that an excursion can take while its total is finite. Each starts where an earlier one, or an excursion, does.
    jumps: Vec<usize>,
    /// For each, whether it sets the potential of its target.
    is_branch: Vec<bool>,
    /// The place among them of one that is not zero, if there is any.
    measure: Option<usize>,
}

/// The same arithmetic serves the numbers of a point, and the formulas that find them at other points.
trait Arithmetic {
    type Number: Copy;

    fn of_formula(&self, formula: Id) -> Self::Number;
    fn constant(&self, constant: f64) -> Self::Number;
    fn apply(&self, op: Op, operands: &[Self::Number]) -> Self::Number;
}

impl Arithmetic for ByNode<Extended> {
    type Number = Extended;

    fn of_formula(&self, formula: Id) -> Extended {
        self[formula]
    }

    fn constant(&self, constant: f64) -> Extended {
        constant.into()
    }

    fn apply(&self, op: Op, operands: &[Extended]) -> Extended {
        let [a, b, c] = [0, 1, 2].map(|index| operands[index.min(operands.len() - 1)]);
        crate::graph::apply(op, a, b, c)
    }
}

impl Arithmetic for Planner<'_> {
    type Number = Id;

    fn of_formula(&self, formula: Id) -> Id {
        formula
    }

    fn constant(&self, constant: f64) -> Id {
        self.g.edit().constant(constant)
    }

    fn apply(&self, op: Op, operands: &[Id]) -> Id {
        self.formula(op, operands)
    }
}

/// The weights of a unit's jumps.
struct Shifted<N> {
    weights: Vec<N>,
    /// How far rounding may have taken any of them.
    blur: N,
}

impl Unit {
    /// With the ways from the start in breadth-first order, and no potential yet.
    fn new(model: &Model, passage: &Passage, is_taken: impl Fn(usize) -> bool) -> Self {
        let mut leaving = vec![Vec::new(); model.states.len()];
        for (index, jump) in model.jumps.iter().enumerate().filter(|&(index, _)| is_taken(index)) {
            leaving[jump.from].push(index);
        }
        let mut unit = Self { jumps: Vec::new(), is_branch: Vec::new(), measure: None };
        let mut is_found = passage.starts.clone();
        let mut found: Vec<usize> = members(&is_found).collect();
        for next in 0.. {
            let Some(&state) = found.get(next) else { break };
            for &jump in &leaving[state] {
                let to = model.jumps[jump].to;
                let is_branch = passage.inside[to] && !std::mem::replace(&mut is_found[to], true);
                unit.jumps.push(jump);
                unit.is_branch.push(is_branch);
                found.extend(is_branch.then_some(to));
            }
        }
        unit
    }

    fn shifted<A: Arithmetic>(&self, a: &A, model: &Model, x: Observable) -> Shifted<A::Number> {
        let zero = a.constant(0.0);
        let mut potential = vec![zero; model.states.len()];
        let mut weights = Vec::new();
        // The rounding of two rates is an absolute error of their logarithm.
        let mut size = a.constant(if x == ENTROPY { self.jumps.len() as f64 } else { 0.0 });
        for (&index, &is_branch) in self.jumps.iter().zip(&self.is_branch) {
            let jump = &model.jumps[index];
            let weight = match (x, jump.reverse) {
                (ENTROPY, Some(reverse)) => {
                    let rates = [jump.rate, model.jumps[reverse].rate].map(|rate| a.of_formula(rate));
                    a.apply(Op::Log, &[a.apply(Op::Div, &rates)])
                }
                _ => a.of_formula(model.weights[x].per_jump[index]),
            };
            size = a.apply(Op::Add, &[size, a.apply(Op::Abs, &[weight])]);
            let reached = a.apply(Op::Add, &[potential[jump.from], weight]);
            if is_branch {
                potential[jump.to] = reached;
            }
            weights.push(if is_branch { zero } else { a.apply(Op::Sub, &[reached, potential[jump.to]]) });
        }
        Shifted { weights, blur: a.apply(Op::Mul, &[size, a.constant(UNIT_TOLERANCE)]) }
    }

    /// The counting with the largest unit that fits, if any does.
    fn fitted(mut self, model: &Model, x: Observable, values: &ByNode<Extended>) -> Option<Counting> {
        let Shifted { weights, blur } = self.shifted(values, model, x);
        let counting = (0..weights.len()).filter(|&place| weights[place].abs() > blur);
        self.measure =
            counting.reduce(|least, next| if weights[next].abs() < weights[least].abs() { next } else { least });
        let least = self.measure.map_or(Extended::ONE, |place| weights[place].abs());
        let parts = (1..=MOST_PARTS).map(f64::from).find(|&parts| {
            weights.iter().all(|&weight| {
                let ratio = (weight / least).to_f64();
                let error = (ratio * parts).round() / parts - ratio;
                error.abs() <= (blur / least).to_f64() * (1.0 + ratio.abs())
                    && (ratio * parts).abs() <= LARGEST_MULTIPLE
            })
        })?;
        let mut multiples = vec![0; model.jumps.len()];
        for (&jump, weight) in self.jumps.iter().zip(weights).filter(|(_, weight)| weight.abs() > blur) {
            multiples[jump] = ((weight / least).to_f64() * parts).round() as i64;
        }
        Some(Counting { multiples, unit: Some(self) })
    }

    fn size<A: Arithmetic>(&self, a: &A, shifted: &Shifted<A::Number>, multiples: &[i64]) -> A::Number {
        let of_measure = |place: usize| [shifted.weights[place], a.constant(multiples[self.jumps[place]] as f64)];
        self.measure.map_or(a.constant(1.0), |place| a.apply(Op::Div, &of_measure(place)))
    }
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
        let as_written = Unit { is_branch: vec![false; tree.jumps.len()], ..tree.clone() };
        let fitted = as_written.fitted(model, x, values).or_else(|| tree.clone().fitted(model, x, values));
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

impl Unit {
    /// Some of the amounts by which the totals of excursions differ.
    fn steps(&self, model: &Model, x: Observable, values: &ByNode<Extended>) -> String {
        const MOST_NAMED: usize = 4;
        let Shifted { weights, blur } = self.shifted(values, model, x);
        let mut steps: Vec<Extended> = Vec::new();
        for weight in weights.into_iter().map(Extended::abs).filter(|&weight| weight > blur) {
            steps.extend(steps.iter().all(|&known| (known - weight).abs() > blur).then_some(weight));
        }
        let named: Vec<String> = steps.iter().take(MOST_NAMED).map(Extended::to_string).collect();
        format!("moves in steps of {}{}", named.join(", "), if steps.len() > MOST_NAMED { " and more" } else { "" })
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

impl Planner<'_> {
    /// A formula of a threshold as a count.
    pub(super) fn threshold_in_units(&self, counting: &Counting, x: Observable, threshold: Id) -> Id {
        counting.in_units(self, self.model, x, threshold)
    }

    /// Assumes that the jumps of an excursion add these multiples.
    pub(super) fn assume_multiples(&self, passage: &Passage, counting: &Counting, x: Observable) {
        let multiple = |jump: usize| self.constant(counting.multiples[jump] as f64);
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
                self.formula(Op::Mul, &[shifted.blur, self.constant(1.0 + counting.multiples[jump].abs() as f64)]);
            // A GPU's own rounding would be too coarse to tell.
            self.assumptions.borrow_mut().push(self.on_host(self.formula(Op::LessEq, &[error, room])));
        }
        if let Some(place) = unit.measure {
            let least = self.formula(Op::Mul, &[size, self.formula(Op::Abs, &[multiple(unit.jumps[place])])]);
            self.assume(Op::Less, shifted.blur, least);
        }
    }
}
