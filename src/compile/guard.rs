//! Adds to a plan the checks under which fixed-precision results can be vouched for.
//!
//! Products, quotients and sums of positive numbers keep their relative accuracy, and need only stay within range.
//! Any other value gets a *size*: what it would be if nothing in it cancelled. Its error is a few roundings of that,
//! so a point is doubtful where a result is far smaller than its size.

use rustc_hash::FxHashMap;

use super::Precision;
use super::rounding;
use crate::graph::{Builder, ByNode, Id, Op, Value};
use crate::math::Field;
use crate::plan::Plan;

/// Ranges within which underflow cannot matter: the smallest number times `rate` times `time` is far below `result`.
struct Range {
    least_rate: f64,
    most_rate: f64,
    most_time: f64,
    least_result: f64,
    most_solution: f64,
    most_result: f64,
}

const F64_RANGE: Range = Range {
    least_rate: 1e-280,
    most_rate: 1e50,
    most_time: 1e80,
    least_result: 1e-150,
    most_solution: 1e140,
    most_result: 1e300,
};
const F32_RANGE: Range = Range {
    least_rate: 1e-30,
    most_rate: 1e9,
    most_time: 1e9,
    least_result: 1e-15,
    most_solution: 1e18,
    most_result: 1e30,
};

#[derive(Clone, Copy, Default)]
struct Accuracy {
    is_nonnegative: bool,
    /// `None` where nothing has cancelled.
    size: Option<Id>,
}

pub struct Guard<'g> {
    pub g: &'g Builder,
    pub precision: Precision,
    range: &'static Range,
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

/// The `Require` nodes that guard the plan, whose graph `g` holds.
///
/// `on_device` says which nodes are computed by other means than the host's f64, if any are.
pub fn checks(g: &Builder, plan: &Plan, precision: Precision, on_device: Option<&dyn Fn(Id) -> bool>) -> Vec<Id> {
    // Errors add up along the longest chain of eliminations, mostly at random and partly in step.
    let states = plan.largest_system() as f64;
    let (range, least) = if precision == Precision::F64 { (&F64_RANGE, 12.0) } else { (&F32_RANGE, 2.0) };
    let roundings = least + states.sqrt() + states / 8.0;
    let (blur, accuracies) = (g.constant(roundings * precision.epsilon()), g.graph().table(Accuracy::default()));
    let (item_sizes, stresses, checks) = Default::default();
    let mut guard = Guard {
        g,
        precision,
        range,
        blur,
        strain: g.zero(),
        accuracies,
        item_sizes,
        stresses,
        on_device,
        is_narrow: false,
        checks,
    };

    let nodes = plan.nodes();
    guard.bound_rates(&plan.rates);
    plan.assumptions.iter().for_each(|&holds| guard.require(g.one(), g.given(holds)));
    for &id in &nodes {
        guard.is_narrow = precision == Precision::F32 && on_device.is_some_and(|on_device| on_device(id));
        guard.accuracies[id] = guard.analyse(g.value(id));
    }
    guard.is_narrow = precision == Precision::F32;
    if let Some(on_device) = on_device {
        let given = nodes
            .iter()
            .chain(&plan.rates)
            .filter(|&&id| plan.graph.is_boundary(id))
            .map(|&id| plan.graph.operands(id)[0]);
        let given: Vec<Id> = given.chain(plan.assumptions.iter().copied()).collect();
        rounding::analyse(&mut guard, &plan.graph, &given, on_device);
    }

    let error = (blur + guard.strain * g.constant((1.0 + states / 8.0) * precision.epsilon()))
        * g.constant(1.0 / precision.tolerance());
    guard.require(error, g.one());
    for answer in plan.answers.iter().filter(|answer| g.value(answer.value).as_constant().is_none()) {
        let value = g.value(answer.value);
        let magnitude = guard.magnitude(value);
        guard.require(g.constant(range.least_result) * g.value(answer.presence), magnitude);
        guard.require(magnitude, g.constant(range.most_result));
        if guard.has_cancelled(value) {
            guard.require(error * guard.size(value), magnitude);
        }
    }
    guard.checks.sort_unstable();
    guard.checks.dedup();
    guard.checks
}

impl<'g> Guard<'g> {
    pub fn require(&mut self, less: Value<'g>, more: Value<'g>) {
        if !matches!((less.as_constant(), more.as_constant()), (Some(less), Some(more)) if less <= more) {
            self.checks.push(less.with(Op::Require, more).id);
        }
    }

    pub fn require_between(&mut self, least: f64, value: Value<'g>, most: f64) {
        self.require(self.g.constant(least), value);
        self.require(value, self.g.constant(most));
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
            let formula = self.g.graph().operands(rate)[0];
            let (factor, base) =
                self.g.graph().as_multiple(formula).filter(|(factor, _)| *factor > 0.0).unwrap_or((1.0, formula));
            let (least, most) = factors.entry(base).or_insert((factor, factor));
            (*least, *most) = (factor.min(*least), factor.max(*most));
        }
        let Range { least_rate, most_rate, most_result, .. } = *self.range;
        for (base, (least, most)) in factors {
            self.require_between(
                (least_rate / least).max(least_rate),
                self.g.given(base),
                (most_rate / most).min(most_result),
            );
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
        let (g, operands) = (self.g, value.operands());
        let accurate = |is_nonnegative| Accuracy { is_nonnegative, size: None };
        let sized = |is_nonnegative, size: Value| Accuracy { is_nonnegative, size: Some(size.id) };
        if g.graph().is_boundary(value.id) {
            if value.op() == Op::Given {
                self.require(value.apply(Op::Abs), g.constant(self.range.most_solution));
            }
            return accurate(value.op() == Op::Rate);
        }
        let all_nonnegative = operands.iter().all(|&operand| self.is_nonnegative(operand));
        let any_cancelled = operands.iter().any(|&operand| self.has_cancelled(operand));
        match (value.op(), &operands[..]) {
            (Op::Const, _) => accurate(true),
            (Op::Neg, &[x]) => Accuracy { is_nonnegative: false, ..self.accuracies[x.id] },
            (Op::Add | Op::Dot, _) if all_nonnegative && !any_cancelled => accurate(true),
            (Op::Add | Op::Sub, &[a, b]) => {
                sized(all_nonnegative && value.op() == Op::Add, self.size(a) + self.size(b))
            }
            (Op::Dot, _) => {
                sized(all_nonnegative, g.dot(operands.chunks(2).flat_map(|pair| self.product_size(pair[0], pair[1]))))
            }
            (Op::Mul, &[a, b]) if any_cancelled => sized(all_nonnegative || a == b, g.dot(self.product_size(a, b))),
            (Op::Mul, &[a, b]) => accurate(all_nonnegative || a == b),
            (Op::Div, &[_, divisor]) => {
                self.require(g.constant(self.range.least_result), self.magnitude(divisor));
                if !any_cancelled {
                    return accurate(all_nonnegative);
                }
                self.require(self.blur * g.constant(100.0) * self.size(divisor), self.magnitude(divisor));
                sized(all_nonnegative, self.size(divisor) * (value * value))
            }
            // Square roots and logarithms are taken of rates alone.
            (Op::Sqrt, _) => accurate(true),
            (Op::Log, _) => sized(false, g.one() + value.apply(Op::Abs)),
            (Op::Exp, &[x]) => {
                self.strain_by(self.size(x) + self.size(x));
                accurate(true)
            }
            (Op::Expm1, &[x]) => sized(false, self.size(x) * (g.one() + value) + value.apply(Op::Abs)),
            (Op::Item, &[source]) => {
                let size = self.item_sizes.get(&source.id).map(|sizes| sizes[g.graph().detail(value.id)].id);
                Accuracy { is_nonnegative: self.is_nonnegative(source), size }
            }
            _ => self.analyse_system(value, &operands),
        }
    }

    /// What is returned describes the items of the node.
    fn analyse_system(&mut self, node: Value<'g>, operands: &[Value<'g>]) -> Accuracy {
        let (g, is_plain) = (self.g, operands.iter().all(|&operand| self.is_positive_and_accurate(operand)));
        match node.op() {
            Op::Factor => self.analyse_factor(node, operands, is_plain),
            Op::Solve | Op::SolveTransposed => {
                let solution = node.items(operands.len() - 1);
                let mut sizes: Vec<_> = operands[1..].iter().map(|&given| self.size(given)).collect();
                for ((size, &stress), x) in
                    sizes.iter_mut().zip(self.stresses.get(&operands[0].id).into_iter().flatten()).zip(&solution)
                {
                    *size = *size + stress * x.apply(Op::Abs);
                }
                let sizes = g.solve(node.op(), operands[0], &sizes);
                sizes.iter().for_each(|&size| self.require(size, g.constant(self.range.most_solution)));
                self.item_sizes.extend((!is_plain).then_some((node.id, sizes)));
            }
            Op::PivotedFactor => {
                let ones = vec![g.one(); operands.len().isqrt()];
                for pivot in node.items(ones.len()) {
                    self.require(g.constant(self.range.least_result), pivot.apply(Op::Abs));
                }
                let condition = self.times_inverse_magnitudes(node, &self.times_sizes(operands, &ones));
                condition.into_iter().for_each(|condition| self.require(self.blur * condition, g.constant(1e-3)));
            }
            Op::PivotedSolve => self.analyse_pivoted_solve(node, operands[0], &operands[1..]),
            Op::Propagate => {
                let (system, time) = (operands[0].operands(), operands[1]);
                let (wiring, detail) = (g.graph().wiring(operands[0].id).clone(), g.graph().detail(operands[0].id));
                let fastest =
                    wiring.parts(&system)[1].iter().fold(g.zero(), |fastest, &decay| fastest.with(Op::Max, decay));
                // Up to four squared-up steps to a unit of this, each with several roundings that repeat.
                self.strain_by(fastest * time * g.constant(64.0));
                if !self.is_nonnegative(operands[0]) {
                    let unsigned = g.node(Op::Propagator, system.iter().map(|&operand| self.size(operand)), detail);
                    self.item_sizes.insert(node.id, unsigned.with(Op::Propagate, time).items(wiring.results));
                }
                return self.accuracies[operands[0].id];
            }
            Op::Propagator => {}
            op => unreachable!("{op:?} has no error bound, and is left to high precision"),
        }
        Accuracy { is_nonnegative: is_plain && !matches!(node.op(), Op::PivotedFactor | Op::PivotedSolve), size: None }
    }

    fn analyse_factor(&mut self, factor: Value<'g>, entries: &[Value<'g>], is_plain: bool) {
        let (g, pattern) = (self.g, self.g.graph().pattern(factor.id).clone());
        for pivot in factor.items(pattern.size()) {
            self.require(g.constant(self.range.least_result), pivot);
        }
        for time in g.solve(Op::Solve, factor, &vec![g.one(); pattern.size()]) {
            self.require(time, g.constant(self.range.most_time));
        }
        if !is_plain {
            let stress = |row| g.sum(entries[pattern.row(row)].iter().map(|&entry| self.size(entry)));
            self.stresses.insert(factor.id, (0..pattern.size()).map(stress).collect());
        }
    }

    /// The error is the inverse times the residual, so this bound holds whichever pivots were taken.
    fn analyse_pivoted_solve(&mut self, node: Value<'g>, factor: Value<'g>, given: &[Value<'g>]) {
        let (g, matrix, solution) = (self.g, factor.operands(), node.items(given.len()));
        let magnitudes: Vec<_> = solution.iter().map(|x| x.apply(Op::Abs)).collect();
        let rows = matrix.chunks(given.len()).zip(given).zip(self.times_sizes(&matrix, &magnitudes));
        let uncertainties = rows.map(|((row, &given), size)| {
            let residual = given - g.dot(row.iter().copied().zip(solution.iter().copied()));
            self.size(given) + size + residual.apply(Op::Abs) / self.blur
        });
        let sizes = self.times_inverse_magnitudes(factor, &uncertainties.collect::<Vec<_>>());
        self.item_sizes.insert(node.id, sizes);
    }

    fn times_sizes(&self, matrix: &[Value<'g>], vector: &[Value<'g>]) -> Vec<Value<'g>> {
        matrix
            .chunks(vector.len())
            .map(|row| self.g.dot(row.iter().map(|&entry| self.size(entry)).zip(vector.iter().copied())))
            .collect()
    }

    fn times_inverse_magnitudes(&self, factor: Value<'g>, vector: &[Value<'g>]) -> Vec<Value<'g>> {
        let (g, size) = (self.g, vector.len());
        let unit = |column| (0..size).map(|row| if row == column { g.one() } else { g.zero() }).collect::<Vec<_>>();
        let inverse: Vec<_> = (0..size).map(|column| g.solve(Op::PivotedSolve, factor, &unit(column))).collect();
        (0..size)
            .map(|row| g.dot(inverse.iter().map(|column| column[row].apply(Op::Abs)).zip(vector.iter().copied())))
            .collect()
    }
}
