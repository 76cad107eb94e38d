//! The derivatives of formulas, as formulas. At a kink or a step they are not a number.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, LN_10};

use rustc_hash::FxHashMap;

use super::flatness::is_stepwise;
use super::{Builder, Flatness, Formula, Graph, Id, Op, Special, not_scalar};

/// Sums that share their parts can have exponentially many terms.
const MOST_TERMS: usize = 64;

/// What a derivative is taken by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Variable {
    Input(usize),
    /// A fixed parameter, by the number in its `Held` nodes.
    Held(usize),
}

impl Variable {
    pub(super) fn is(self, graph: &Graph, id: Id) -> bool {
        match (self, graph.op(id)) {
            (Self::Input(index), Op::Input) => graph.detail(id) == index,
            (Self::Held(number), Op::Special(Special::Held)) => {
                graph.as_constant(graph.operands(id)[1]) == Some(number as f64)
            }
            _ => false,
        }
    }
}

/// The inputs that are themselves functions of a variable, as statistics are, and the input that is each derivative.
#[derive(Clone, Default)]
pub struct Dependents(pub FxHashMap<(usize, Variable), usize>);

impl Dependents {
    pub(super) fn slope(&self, graph: &Graph, id: Id, by: Variable) -> Option<usize> {
        self.0.get(&(graph.detail(id), by)).copied().filter(|_| graph.op(id) == Op::Input)
    }
}

pub struct Differentiator {
    by: Variable,
    slopes: FxHashMap<Id, Id>,
    flatness: Flatness,
}

impl Differentiator {
    pub fn new(by: Variable) -> Self {
        Self { by, slopes: FxHashMap::default(), flatness: Flatness::new(&[by]) }
    }

    pub fn slope(&mut self, graph: &mut Graph, dependents: &Dependents, formula: Id) -> Id {
        let is_done = |id| self.slopes.contains_key(&id);
        let pending = graph.still_needed([formula], is_done, |id| is_stepwise(graph.op(id)));
        if !pending.is_empty() {
            let g = Builder::new(std::mem::take(graph));
            for id in pending {
                let slope = self.of_node(Formula { g: &g, id }, dependents).id;
                self.slopes.insert(id, slope);
            }
            *graph = g.finish();
        }
        self.slopes[&formula]
    }

    fn of_node<'g>(&mut self, y: Formula<'g>, dependents: &Dependents) -> Formula<'g> {
        let op = y.op();
        let dependent = dependents.slope(&y.g.graph(), y.id, self.by);
        if self.by.is(&y.g.graph(), y.id) {
            return y.number(1.0);
        } else if let Some(input) = dependent {
            let id = y.g.edit().input(input);
            return y.sibling(id);
        } else if is_stepwise(op) {
            return self.at_steps(y, dependents);
        }
        let operands = y.operands();
        if operands.iter().all(|operand| self.slopes[&operand.id] == Id::ZERO) {
            return y.number(0.0);
        }
        let [a, b, c] = [0, 1, 2].map(|index| operands[index.min(operands.len() - 1)]);
        let [da, db, dc] = [a, b, c].map(|operand| self.known(operand));
        let one = y.number(1.0);
        match op {
            Op::Neg => -da,
            Op::Add => da + db,
            Op::Sub => da - db,
            Op::Mul => da * b + a * db,
            Op::Div => self.of_quotient(y, a, b),
            Op::Sqrt => self.unless_flat(y, da / (y + y), dependents),
            Op::Exp => da * y,
            Op::Expm1 => da * a.apply(Op::Exp),
            Op::Log => da / where_defined(y, a),
            Op::Log1p => da / where_defined(y, one + a),
            Op::Log10 => da / where_defined(y, a * y.number(LN_10)),
            Op::Sin => da * a.apply(Op::Cos),
            Op::Cos => -(da * a.apply(Op::Sin)),
            Op::Sinh => da * a.apply(Op::Cosh),
            Op::Cosh => da * a.apply(Op::Sinh),
            Op::Tanh => da / (a.apply(Op::Cosh) * a.apply(Op::Cosh)),
            Op::Pow => {
                // Where the base is zero, so is the power, whatever its exponent.
                let by_exponent = db * y.choose(y * a.apply(Op::Log), y.number(0.0));
                self.unless_flat(y, da * b * a.with(Op::Pow, b - one), dependents) + by_exponent
            }
            Op::Abs => self.by_cases(a.with(Op::Less, y.number(0.0)), -da, da, dependents),
            Op::Min => self.by_cases(a.with(Op::Less, b), da, db, dependents),
            Op::Max => self.by_cases(b.with(Op::Less, a), da, db, dependents),
            Op::If if is_stepwise(a.op()) => a.choose(db, dc) + da,
            Op::If if da.is_zero() => a.choose(db, dc),
            Op::If => self.by_cases(a.apply(Op::Not), dc, db, dependents),
            Op::Mod => {
                let turns = (a / b).apply(Op::Floor);
                da - turns * db + self.at_steps(turns, dependents)
            }
            Op::Special(special) => of_special(special, y, [a, b], [da, db]),
            Op::Less | Op::LessEq | Op::Equal | Op::NotEqual | Op::Not | Op::And | Op::Or | Op::Floor => {
                unreachable!("{op:?} moves in steps")
            }
            Op::Given | Op::Rate | Op::Require | Op::MulAdd | Op::MulSub | Op::NegMulAdd | not_scalar!() => {
                panic!("{op:?} is in no formula")
            }
        }
    }

    fn known<'g>(&self, formula: Formula<'g>) -> Formula<'g> {
        formula.sibling(self.slopes[&formula.id])
    }

    fn at_steps<'g>(&mut self, stepwise: Formula<'g>, dependents: &Dependents) -> Formula<'g> {
        let id = self.flatness.zero_if_flat(&mut stepwise.g.edit(), dependents, stepwise.id);
        stepwise.sibling(id)
    }

    /// A root has no finite slope at zero, but one of what stays zero, as `x/K` does in the state x = 0, stands still.
    fn unless_flat<'g>(&mut self, y: Formula<'g>, slope: Formula<'g>, dependents: &Dependents) -> Formula<'g> {
        if slope.is_zero() {
            return slope;
        }
        let is_flat = self.flatness.is_flat(&mut y.g.edit(), dependents, y.id);
        y.sibling(is_flat).choose(y.number(0.0), slope)
    }

    fn by_cases<'g>(
        &mut self,
        condition: Formula<'g>,
        then: Formula<'g>,
        otherwise: Formula<'g>,
        dependents: &Dependents,
    ) -> Formula<'g> {
        condition.choose(then, otherwise) + self.at_steps(condition, dependents)
    }

    /// In a saturating rate such as `V x/(K + x)`, the usual rule would subtract two terms that are nearly equal at
    /// large `x`. The terms of the divisor that move in step with the dividend contribute nothing, and are left out.
    fn of_quotient<'g>(&self, y: Formula<'g>, dividend: Formula<'g>, divisor: Formula<'g>) -> Formula<'g> {
        let core = self.moving_factor(dividend);
        let mut rest = y.number(0.0);
        let mut slope_of_rest = rest;
        let mut saturates = false;
        let sum = self.moving_factor(divisor);
        let mut pending = vec![sum];
        let mut seen = 0;
        while let Some(term) = pending.pop() {
            seen += 1;
            if self.moving_factor(term).id == core.id && !self.known(term).is_zero() {
                saturates = true;
            } else if term.op() == Op::Add && seen < MOST_TERMS {
                pending.extend(term.operands());
            } else {
                rest = rest + term;
                slope_of_rest = slope_of_rest + self.known(term);
            }
        }
        match saturates {
            true => self.known(dividend) * (rest / sum) / divisor - y * slope_of_rest / sum,
            false => (self.known(dividend) - y * self.known(divisor)) / divisor,
        }
    }

    /// Without the factors and divisors that stand still.
    fn moving_factor<'g>(&self, mut formula: Formula<'g>) -> Formula<'g> {
        loop {
            formula = match (formula.op(), &formula.operands()[..]) {
                (Op::Mul | Op::Div, &[a, b]) if self.known(b).is_zero() => a,
                (Op::Mul, &[a, b]) if self.known(a).is_zero() => b,
                _ => return formula,
            };
        }
    }
}

/// `part` where `y` has a finite value, and otherwise not a number. The slope of a logarithm would go on without it.
fn where_defined<'g>(y: Formula<'g>, part: Formula<'g>) -> Formula<'g> {
    part + y.with(Op::Mul, y.number(0.0))
}

fn of_special<'g>(special: Special, y: Formula<'g>, [a, b]: [Formula<'g>; 2], slopes: [Formula<'g>; 2]) -> Formula<'g> {
    let [da, db] = slopes;
    let one = y.number(1.0);
    let digamma = |x: Formula<'g>| x.with(Op::Special(Special::Polygamma), one);
    let bell = || y.number(FRAC_2_SQRT_PI) * (-(a * a)).apply(Op::Exp);
    match special {
        Special::Log2 => da / where_defined(y, a * y.number(LN_2)),
        Special::Asin => da / ((one - a) * (one + a)).apply(Op::Sqrt),
        Special::Acos => -da / ((one - a) * (one + a)).apply(Op::Sqrt),
        Special::Atan => da / (one + a * a),
        Special::Asinh => da / (one + a * a).apply(Op::Sqrt),
        Special::Acosh => da / ((a - one).apply(Op::Sqrt) * (a + one).apply(Op::Sqrt)),
        Special::Atanh => da / where_defined(y, (one - a) * (one + a)),
        Special::Erf => da * bell(),
        Special::Erfc => -(da * bell()),
        Special::Gamma => da * y * digamma(a),
        Special::Lgamma => da * digamma(a),
        Special::Binomial => {
            let of_rest = digamma(a - b + one);
            y * (da * (digamma(a + one) - of_rest) + db * (of_rest - digamma(b + one)))
        }
        Special::Polygamma | Special::Exprel => da * a.with(Op::Special(special), b + one),
        Special::Held => da,
        Special::Round | Special::Scale | Special::HasEscaped => unreachable!("{special:?} has no slope to pass on"),
    }
}
