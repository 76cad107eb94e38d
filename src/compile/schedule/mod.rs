//! Puts a graph's nodes in order: for a processor so that no step waits, and for a GPU so that few values are alive.

mod depth_first;
mod frugal;
mod lifetimes;

use rustc_hash::FxHashMap;

use crate::graph::{Graph, Id, Op};
use depth_first::Scheduler;

/// A longer order is interpreted, and waits for memory in any case.
const MOST_INTERLEAVED: usize = 1_000_000;

pub struct Schedule {
    /// The leaves and the constants.
    pub given: Vec<Id>,
    /// All other nodes. Items follow their source at once.
    pub order: Vec<Id>,
    pub results: Vec<Id>,
    /// By `Iterate` node, that of one round.
    pub rounds: FxHashMap<Id, Schedule>,
}

/// Whether an operation is a single machine instruction on any SIMD unit.
pub fn is_arithmetic(op: Op) -> bool {
    use Op::*;
    matches!(op, Neg | Abs | Sqrt | Add | Sub | Mul | Div | Require | MulAdd | MulSub | NegMulAdd)
}

impl Schedule {
    pub fn depth_first(graph: &Graph, results: &[Id], checks: &[Id], is_leaf: &dyn Fn(Id) -> bool) -> Self {
        let is_given = |id| is_leaf(id) || graph.operands(id).is_empty() && !graph.op(id).has_items();
        let needed = graph.needed(results.iter().chain(checks).copied(), is_given);
        let (given, computed): (Vec<Id>, Vec<Id>) = needed.into_iter().partition(|&id| is_given(id));
        // Functions first, so that the arithmetic after them is one unbroken run.
        let functions = computed
            .iter()
            .filter(|&&id| graph.op(id).arity().is_some() && graph.op(id) != Op::Item && !is_arithmetic(graph.op(id)));
        let order = Scheduler::new(graph, &computed).run(functions.copied(), results.iter().chain(checks).copied());
        let mut rounds = FxHashMap::default();
        for &id in computed.iter().filter(|&&id| graph.op(id) == Op::Iterate) {
            let round = graph.iteration(id);
            rounds.insert(id, Self::depth_first(&round.graph, &round.results, &[], &|_| false));
        }
        Self { given, order, results: results.to_vec(), rounds }
    }

    pub fn interleaved(self, graph: &Graph) -> Self {
        if self.order.len() > MOST_INTERLEAVED {
            return self;
        }
        let rounds = self.rounds.into_iter().map(|(id, round)| (id, round.interleaved(&graph.iteration(id).graph)));
        Self { order: interleaved(graph, self.order), rounds: rounds.collect(), ..self }
    }

    /// Its steps, with those of one round of each loop.
    pub fn length(&self) -> usize {
        self.order.len() + self.rounds.values().map(Self::length).sum::<usize>()
    }
}

/// A depth-first order is full of chains in which each step waits for the last. This fills those waits with steps
/// from a little further on, as a processor with one arithmetic unit would.
fn interleaved(graph: &Graph, order: Vec<Id>) -> Vec<Id> {
    const LOOKAHEAD: usize = 16;
    let latency = |id| if matches!(graph.op(id), Op::Div | Op::Sqrt) { 16 } else { 4 };
    let mut done_at = graph.table(0);
    let mut now = 0;
    let mut interleaved = Vec::with_capacity(order.len());
    for &id in order.iter() {
        done_at[id] = u32::MAX;
    }
    for run in order.chunk_by(|&a, &b| is_arithmetic(graph.op(a)) && is_arithmetic(graph.op(b))) {
        let mut rest = run.iter().copied();
        let mut window = Vec::new();
        loop {
            window.extend(rest.by_ref().take(LOOKAHEAD - window.len()));
            let start = |id: Id| graph.operands(id).iter().map(|&operand| done_at[operand]).fold(now, u32::max);
            let Some((start, index)) = window.iter().map(|&id| start(id)).zip(0..).min() else { break };
            let id = window.remove(index);
            (done_at[id], now) = (start + latency(id), start + 1);
            interleaved.push(id);
        }
    }
    interleaved
}
