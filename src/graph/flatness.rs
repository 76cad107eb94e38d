//! Where a formula stands still as some variables move a little: `g*exp(u)` in `u` where g is 0, or `floor(u)` between
//! whole numbers. A derivative of zero would not show that, since `u^2` has one too.

use rustc_hash::FxHashMap;

use super::{Dependents, Graph, Id, Op, Special, Variable};

pub struct Flatness {
    by: Vec<Variable>,
    /// For each formula seen so far, one that is true only where it is flat.
    known: FxHashMap<Id, Id>,
}

impl Flatness {
    pub fn new(by: &[Variable]) -> Self {
        Self { by: by.to_vec(), known: FxHashMap::default() }
    }

    /// A formula that is 0 where `formula` is flat, and otherwise not a number.
    pub fn zero_if_flat(&mut self, graph: &mut Graph, dependents: &Dependents, formula: Id) -> Id {
        let is_flat = self.is_flat(graph, dependents, formula);
        let undefined = graph.constant(f64::NAN);
        graph.formula(Op::If, &[is_flat, Id::ZERO, undefined])
    }

    /// A formula that is true only where `formula` is flat.
    pub(super) fn is_flat(&mut self, graph: &mut Graph, dependents: &Dependents, formula: Id) -> Id {
        for id in graph.still_needed([formula], |id| self.known.contains_key(&id), |_| false) {
            let moves = self.by.iter().any(|&by| by.is(graph, id) || dependents.slope(graph, id, by).is_some());
            let is_flat = if moves { Id::ZERO } else { self.of_operation(graph, id) };
            self.known.insert(id, is_flat);
        }
        self.known[&formula]
    }

    fn of_operation(&self, graph: &mut Graph, id: Id) -> Id {
        let operands = graph.operands(id).to_vec();
        let flat: Vec<Id> = operands.iter().map(|operand| self.known[operand]).collect();
        let all_flat = flat.iter().fold(Id::ONE, |all, &next| both(graph, all, next));
        if all_flat == Id::ONE {
            return Id::ONE;
        }
        let stays_zero = |graph: &mut Graph, index: usize| {
            let is_zero = graph.formula(Op::Equal, &[operands[index], Id::ZERO]);
            both(graph, flat[index], is_zero)
        };
        // Any number but zero is true, so unless it jumps, a truth can change only at zero.
        let keeps_truth = |graph: &mut Graph, index: usize| {
            if is_stepwise(graph.op(operands[index])) {
                return flat[index];
            }
            let is_true = graph.formula(Op::NotEqual, &[operands[index], Id::ZERO]);
            either(graph, flat[index], is_true)
        };
        let otherwise = match (graph.op(id), &operands[..]) {
            (Op::Mul, _) => {
                let of_first = stays_zero(graph, 0);
                let of_second = stays_zero(graph, 1);
                either(graph, of_first, of_second)
            }
            (Op::Div, _) => stays_zero(graph, 0),
            (Op::Pow, &[_, power]) => {
                let of_base = stays_zero(graph, 0);
                let is_positive = graph.formula(Op::Less, &[Id::ZERO, power]);
                both(graph, of_base, is_positive)
            }
            (op @ (Op::Min | Op::Max), &[a, b]) => {
                let takes_first = graph.formula(Op::Less, &if op == Op::Min { [a, b] } else { [b, a] });
                let of_taken = graph.formula(Op::If, &[takes_first, flat[0], flat[1]]);
                let differ = graph.formula(Op::NotEqual, &[a, b]);
                both(graph, differ, of_taken)
            }
            (Op::If, &[condition, ..]) => {
                let of_taken = graph.formula(Op::If, &[condition, flat[1], flat[2]]);
                let stays = keeps_truth(graph, 0);
                both(graph, stays, of_taken)
            }
            (Op::Not | Op::And | Op::Or, _) => (0..operands.len()).fold(Id::ONE, |all, index| {
                let stays = keeps_truth(graph, index);
                both(graph, all, stays)
            }),
            (Op::Less | Op::LessEq | Op::Equal | Op::NotEqual, _) => graph.formula(Op::NotEqual, &operands),
            (Op::Floor, &[x]) => graph.formula(Op::NotEqual, &[id, x]),
            (Op::Special(Special::Round), &[x]) => {
                let offset = graph.formula(Op::Sub, &[x, id]);
                let distance = graph.formula(Op::Abs, &[offset]);
                let half = graph.constant(0.5);
                graph.formula(Op::Less, &[distance, half])
            }
            // To say that something may move is never wrong.
            _ => Id::ZERO,
        };
        either(graph, all_flat, otherwise)
    }
}

/// Whether the operation moves only in steps, and so has a derivative of zero wherever it has one.
pub fn is_stepwise(op: Op) -> bool {
    let compares = matches!(op, Op::Less | Op::LessEq | Op::Equal | Op::NotEqual);
    compares || matches!(op, Op::Not | Op::And | Op::Or | Op::Floor | Op::Special(Special::Round))
}

fn both(graph: &mut Graph, a: Id, b: Id) -> Id {
    match (a, b) {
        (Id::ZERO, _) | (_, Id::ZERO) => Id::ZERO,
        (Id::ONE, only) | (only, Id::ONE) => only,
        _ => graph.formula(Op::And, &[a, b]),
    }
}

fn either(graph: &mut Graph, a: Id, b: Id) -> Id {
    match (a, b) {
        (Id::ONE, _) | (_, Id::ONE) => Id::ONE,
        (Id::ZERO, only) | (only, Id::ZERO) => only,
        _ => graph.formula(Op::Or, &[a, b]),
    }
}
