//! Bounds on a formula over a box of its inputs.

use super::{ByNode, Graph, Id, Op, Special};

/// How far from monotonic a library function may be, relatively.
const SLACK: f64 = 1e-14;

/// Holds every value that is a number. There is none if `least` is above `most`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Interval {
    pub least: f64,
    pub most: f64,
    pub may_be_nan: bool,
}

impl Interval {
    const NOT_A_NUMBER: Self = Self { least: f64::INFINITY, most: f64::NEG_INFINITY, may_be_nan: true };
    const ANYTHING: Self = Self { least: f64::NEG_INFINITY, most: f64::INFINITY, may_be_nan: true };

    pub fn new(least: f64, most: f64) -> Self {
        Self { least, most, may_be_nan: false }
    }

    pub fn at(value: f64) -> Self {
        if value.is_nan() { Self::NOT_A_NUMBER } else { Self::new(value, value) }
    }

    pub fn contains(self, value: f64) -> bool {
        self.least <= value && value <= self.most
    }

    pub fn width(self) -> f64 {
        self.most - self.least
    }

    /// Of whole numbers.
    pub fn halves(self) -> [Self; 2] {
        let middle = (0.5 * (self.least + self.most)).floor();
        [Self::new(self.least, middle), Self::new(middle + 1.0, self.most)]
    }

    pub fn may_hold(self) -> bool {
        !self.is_empty() && (self.least != 0.0 || self.most != 0.0)
    }

    fn may_fail(self) -> bool {
        self.contains(0.0)
    }

    fn is_empty(self) -> bool {
        self.least > self.most
    }

    fn truth(may_fail: bool, may_hold: bool, may_be_nan: bool) -> Self {
        Self { least: f64::from(u8::from(!may_fail)), most: f64::from(u8::from(may_hold)), may_be_nan }
    }

    fn hull(self, other: Self) -> Self {
        let [a, b] = [self, other].map(|it| if it.is_empty() { Self::NOT_A_NUMBER } else { it });
        Self { least: a.least.min(b.least), most: a.most.max(b.most), may_be_nan: self.may_be_nan | other.may_be_nan }
    }

    fn widened(self) -> Self {
        let moved = |end: f64, way: f64| end * (1.0 + way * SLACK * end.signum());
        Self { least: moved(self.least, -1.0), most: moved(self.most, 1.0), ..self }
    }
}

impl Graph {
    /// Fills in the bounds of these nodes, among which every node follows its operands.
    pub fn enclose(&self, nodes: &[Id], inputs: &[Interval], bounds: &mut ByNode<Interval>) {
        for &id in nodes {
            let operand = |place: usize| self.operands(id).get(place).map_or(Interval::at(0.0), |&it| bounds[it]);
            bounds[id] = match (self.op(id), self.as_constant(id)) {
                (_, Some(constant)) => Interval::at(constant),
                (Op::Input, _) => inputs[self.detail(id)],
                (op, _) => apply(op, operand(0), operand(1), operand(2)),
            };
        }
    }
}

fn apply(op: Op, a: Interval, b: Interval, c: Interval) -> Interval {
    let may_be_nan = a.may_be_nan | b.may_be_nan;
    match op {
        // These three can do without an operand.
        Op::And => {
            let is_open = [a, b].iter().all(|it| it.may_hold() | it.may_be_nan);
            Interval::truth(a.may_fail() | b.may_fail(), a.may_hold() & b.may_hold(), may_be_nan & is_open)
        }
        Op::Or => {
            let is_open = [a, b].iter().all(|it| it.may_fail() | it.may_be_nan);
            Interval::truth(a.may_fail() & b.may_fail(), a.may_hold() | b.may_hold(), may_be_nan & is_open)
        }
        Op::If => {
            let nothing = Interval { may_be_nan: a.may_be_nan, ..Interval::NOT_A_NUMBER };
            let taken = [(a.may_hold(), b), (a.may_fail(), c)].into_iter().filter(|&(is_possible, _)| is_possible);
            taken.fold(nothing, |so_far, (_, branch)| so_far.hull(branch))
        }
        _ if a.is_empty() || b.is_empty() => Interval::NOT_A_NUMBER,
        _ => {
            let numbers = of_numbers(op, a, b);
            Interval { may_be_nan: numbers.may_be_nan | may_be_nan, ..numbers }
        }
    }
}

fn of_numbers(op: Op, a: Interval, b: Interval) -> Interval {
    // Rounding keeps the order, so the ends of a monotonic operation are those that it gives at the corners.
    let corners = |op: Op| {
        let values = [a.least, a.most].map(|x| [b.least, b.most].map(|y| op.apply(x, y, 0.0)));
        let values = values.as_flattened().iter().map(|&value| Interval::at(value));
        values.reduce(Interval::hull).filter(|all| !all.may_be_nan).unwrap_or(Interval::ANYTHING)
    };
    let are_finite = (a.width() + b.width()).is_finite();
    let may_be_equal = a.least <= b.most && b.least <= a.most;
    let may_differ = a.least != b.most || a.most != b.least;
    match op {
        Op::Not => Interval::truth(a.may_hold(), a.may_fail(), false),
        Op::Equal => Interval::truth(may_differ, may_be_equal, false),
        Op::NotEqual => Interval::truth(may_be_equal, may_differ, false),
        Op::Less | Op::LessEq | Op::Neg | Op::Floor | Op::Min | Op::Max | Op::Special(Special::Round) => corners(op),
        Op::Abs if a.may_fail() => corners(op).hull(Interval::at(0.0)),
        Op::Abs => corners(op),
        // An infinity may stand for a number that only the extended range has.
        _ if !are_finite => Interval::ANYTHING,
        Op::Add | Op::Sub | Op::Mul | Op::Sqrt => corners(op),
        Op::Div if !b.may_fail() => corners(op),
        Op::Mod if b.least > 0.0 => {
            let is_within_a_turn = b.width() == 0.0 && a.width() < b.least;
            let ends = Interval::new(op.apply(a.least, b.least, 0.0), op.apply(a.most, b.least, 0.0));
            if is_within_a_turn && !ends.is_empty() { ends } else { Interval::new(0.0, b.most) }
        }
        Op::Pow if a.least > 0.0 || a.least == 0.0 && b.least > 0.0 => corners(op).widened(),
        Op::Exp | Op::Log | Op::Log10 | Op::Tanh | Op::Special(Special::Log2) => corners(op).widened(),
        Op::Sin | Op::Cos if a.width() > 0.0 => Interval::new(-1.0, 1.0),
        _ if a.width() == 0.0 && b.width() == 0.0 => Interval::at(op.apply(a.least, b.least, 0.0)),
        // Knowing nothing is never wrong.
        _ => Interval::ANYTHING,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::math::random::Random;

    #[test]
    fn bounds_hold_every_value() {
        use Op::*;
        let ops = [
            Neg, Abs, Sqrt, Exp, Log, Log10, Sin, Cos, Tanh, Sinh, Floor, Not, Add, Sub, Mul, Div, Pow, Min, Max, Mod,
            Less, LessEq, Equal, NotEqual, And, Or, If,
        ];
        let mut random = Random::new(0, "intervals");
        for _ in 0..3000 {
            let mut graph = Graph::default();
            let mut nodes = vec![graph.input(0), graph.input(1), graph.constant(3.0), graph.constant(f64::NAN)];
            for _ in 0..5 {
                let op = ops[random.below(ops.len() as u64) as usize];
                let operands: Vec<Id> =
                    (0..op.arity().unwrap()).map(|_| nodes[random.below(nodes.len() as u64) as usize]).collect();
                nodes.push(graph.add(op, &operands, 0));
            }
            let ranges = [0, 1].map(|_| {
                let least = random.below(9) as i32 - 4;
                least..=least + random.below(4) as i32
            });
            let inputs = ranges.clone().map(|range| Interval::new((*range.start()).into(), (*range.end()).into()));
            let mut bounds = graph.table(Interval::at(0.0));
            graph.enclose(&Vec::from_iter(graph.ids()), &inputs, &mut bounds);
            for (x, y) in ranges[0].clone().flat_map(|x| ranges[1].clone().map(move |y| (x, y))) {
                let values = graph.evaluate(&[x.into(), y.into()]);
                for id in graph.ids() {
                    let value = values[id].to_f64();
                    let holds = if value.is_nan() { bounds[id].may_be_nan } else { bounds[id].contains(value) };
                    assert!(holds, "{:?} gives {value}, outside {:?}", graph.op(id), bounds[id]);
                }
            }
        }
    }
}
