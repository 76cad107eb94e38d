//! Finds the states in which a rate is zero at every point of a sweep.
//!
//! Models in PRISM rely on there being no jump there: `k*x : (x'=x-1)` needs no guard.

use rustc_hash::FxHashMap;

use crate::graph::{Graph, Id, Op, Special};

/// The graph's first inputs are the numbers of a state, and any others are parameters that differ from point to point.
pub struct Zeros {
    places: usize,
    /// By node that has been looked at: its condition, if it depends on such a parameter.
    conditions: FxHashMap<Id, Option<Id>>,
}

impl Zeros {
    pub fn new(places: usize) -> Self {
        Self { places, conditions: FxHashMap::default() }
    }

    /// A formula of the state alone, which is 0 only where the rate is.
    pub fn may_be_positive(&mut self, graph: &mut Graph, rate: Id) -> Id {
        for id in graph.still_needed([rate], |id| self.conditions.contains_key(&id), |_| false) {
            let varies = match graph.op(id) {
                Op::Input => graph.detail(id) >= self.places,
                // A derivative by it needs the jumps that it switches off.
                Op::Special(Special::Held) => true,
                _ => graph.operands(id).iter().any(|&operand| self.varies(operand)),
            };
            let condition = varies.then(|| self.of_varying(graph, id));
            self.conditions.insert(id, condition);
        }
        self.condition(rate)
    }

    fn varies(&self, id: Id) -> bool {
        self.conditions[&id].is_some()
    }

    /// What does not vary is its own condition.
    fn condition(&self, id: Id) -> Id {
        self.conditions[&id].unwrap_or(id)
    }

    fn of_varying(&self, graph: &mut Graph, id: Id) -> Id {
        let operands = graph.operands(id).to_vec();
        let conditions: Vec<Id> = operands.iter().map(|&operand| self.condition(operand)).collect();
        let is_positive = |id| graph.as_constant(id).is_some_and(|constant| constant > 0.0);
        match graph.op(id) {
            Op::Mul => graph.formula(Op::And, &conditions),
            // The least of zero and a constant that is positive.
            Op::Min if is_positive(operands[1]) => conditions[0],
            Op::Min if is_positive(operands[0]) => conditions[1],
            Op::Add | Op::Sub | Op::Min | Op::Max => graph.formula(Op::Or, &conditions),
            Op::Div | Op::Neg | Op::Abs | Op::Sqrt => conditions[0],
            Op::Pow if is_positive(operands[1]) => conditions[0],
            Op::If if !self.varies(operands[0]) => graph.formula(Op::If, &conditions),
            Op::If => graph.formula(Op::Or, &conditions[1..]),
            _ => Id::ONE,
        }
    }
}
