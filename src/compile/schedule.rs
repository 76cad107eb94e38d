//! Puts a graph's nodes in an order that keeps few values alive, and gives each a slot.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use crate::graph::{ByNode, Graph, Id, Iteration, Op, USUAL_ROUNDS, not_scalar};
use crate::math::lu::Pattern;
use crate::math::propagation::Wiring;
use crate::support::cancel::checkpoint;

pub type Slot = u32;

/// Starts at 1 for each point, and is zeroed by a failed `Require`.
pub const VOUCHED: Slot = 0;
/// Receives results that nothing reads.
pub const DISCARDED: Slot = 1;

/// Straight-line code over numbered slots.
#[derive(Default)]
pub struct Tape {
    pub steps: Vec<Step>,
    pub systems: Vec<System>,
    pub propagators: Vec<Propagator>,
    pub propagations: Vec<Propagation>,
    pub loops: Vec<Loop>,
    pub constants: Vec<(f64, Slot)>,
    /// What the caller provides. These slots and those of the constants are never overwritten.
    pub leaves: Vec<(Id, Slot)>,
    pub results: Vec<Slot>,
    pub slots: usize,
    /// How many entries all the factorisations have together.
    pub factor_entries: usize,
}

#[derive(Clone, Copy, Debug)]
pub struct Step {
    pub op: Op,
    /// For an operation with items, an index into the systems, the propagators, the propagations or the loops.
    pub target: Slot,
    pub operands: [Slot; 3],
    /// The last step that reads the result.
    pub needed_until: u32,
}

impl Step {
    pub fn operands(&self) -> &[Slot] {
        &self.operands[..self.op.arity().unwrap_or(0)]
    }
}

pub struct System {
    pub pattern: Arc<Pattern>,
    /// Where its factors start among those of the tape.
    pub offset: usize,
    pub given: Vec<Slot>,
    pub items: Vec<Slot>,
}

/// Its operands keep their slots to the end.
pub struct Propagator {
    pub wiring: Arc<Wiring>,
    pub given: Vec<Slot>,
    /// Whether points that differ can have the same operands here, as they do along an axis of times.
    pub may_repeat: bool,
}

/// A `Propagate` or a `Quantile`.
pub struct Propagation {
    pub propagator: usize,
    pub given: Vec<Slot>,
    pub items: Vec<Slot>,
}

/// An `Iterate`.
pub struct Loop {
    /// Its results are the next state, and then the verdict.
    pub round: Tape,
    /// The round's leaves in order, each after its place among the `given`. The place beyond those is the resolution's.
    pub inputs: Vec<(usize, Slot)>,
    pub given: Vec<Slot>,
    pub items: Vec<Slot>,
}

impl Loop {
    fn new(iteration: &Iteration, given: Vec<Slot>) -> Self {
        let round = Tape::new(&iteration.graph, &iteration.results, &[], |_| false);
        let inputs = round.leaves.iter().map(|&(id, slot)| (iteration.graph.detail(id), slot)).collect();
        Self { round, inputs, given, items: vec![DISCARDED; iteration.carried()] }
    }
}

/// Whether an operation is a single machine instruction on any SIMD unit.
pub fn is_arithmetic(op: Op) -> bool {
    use Op::*;
    matches!(op, Neg | Abs | Sqrt | Add | Sub | Mul | Div | Require | MulAdd | MulSub | NegMulAdd)
}

impl Tape {
    /// Inputs are leaves, whatever `is_leaf` says, and constants are not.
    pub fn new(graph: &Graph, results: &[Id], checks: &[Id], is_leaf: impl Fn(Id) -> bool) -> Self {
        let is_given = |id| is_leaf(id) || graph.operands(id).is_empty() && !graph.op(id).has_items();
        let needed = graph.needed(results.iter().chain(checks).copied(), is_given);
        let (given, computed): (Vec<Id>, Vec<Id>) = needed.into_iter().partition(|&id| is_given(id));
        let mut tape = Self { slots: 2, ..Self::default() };
        let mut slots = graph.table(DISCARDED);
        for id in given {
            slots[id] = tape.slots as Slot;
            tape.slots += 1;
            match graph.as_constant(id) {
                Some(constant) => tape.constants.push((constant, slots[id])),
                None => tape.leaves.push((id, slots[id])),
            }
        }
        // Functions first, so that the arithmetic after them is one unbroken run.
        let functions = computed
            .iter()
            .filter(|&&id| graph.op(id).arity().is_some() && graph.op(id) != Op::Item && !is_arithmetic(graph.op(id)));
        let order = Scheduler::new(graph, &computed).run(functions.copied(), results.iter().chain(checks).copied());
        tape.emit(graph, &interleaved(graph, order), results, &mut slots);
        tape.results = results.iter().map(|&id| slots[id]).collect();
        tape
    }

    /// The arithmetic that each point takes, with that of a typical time for each propagation.
    pub fn operations(&self) -> u64 {
        let of_step = |step: &Step| match step.op {
            Op::Factor => self.systems[step.target as usize].pattern.work(),
            Op::Solve | Op::SolveTransposed => self.systems[step.target as usize].pattern.entries() as u64,
            Op::Propagate | Op::Quantile => {
                self.propagators[self.propagations[step.target as usize].propagator].wiring.work()
            }
            Op::Iterate => USUAL_ROUNDS * self.loops[step.target as usize].round.operations(),
            _ => 1,
        };
        self.steps.iter().map(of_step).sum()
    }

    /// Its steps, with those of one round of each loop.
    pub fn length(&self) -> usize {
        self.steps.len() + self.loops.iter().map(|inner| inner.round.length()).sum::<usize>()
    }

    /// What factoring or solving the largest system needs: three entries for each state.
    pub fn scratch_entries(&self) -> usize {
        3 * self.systems.iter().map(|system| system.pattern.size()).max().unwrap_or(0)
    }

    fn emit(&mut self, graph: &Graph, order: &[Id], results: &[Id], slots: &mut ByNode<Slot>) {
        let stepped = || order.iter().copied().filter(|&id| graph.op(id) != Op::Item);
        let mut needed_until = graph.table(0);
        for (id, step) in stepped().zip(0..) {
            for &operand in graph.operands(id) {
                needed_until[operand] = step;
            }
        }
        let propagators = stepped().filter(|&id| graph.op(id) == Op::Propagator);
        for &id in propagators.flat_map(|id| graph.operands(id)).chain(results) {
            needed_until[id] = u32::MAX;
        }

        let first_free = self.slots as Slot;
        let mut free = Vec::new();
        let mut offsets = FxHashMap::default();
        let mut propagators = FxHashMap::default();
        for &id in order {
            let op = graph.op(id);
            let operands = graph.operands(id);
            let now = self.steps.len() as u32;
            for &operand in operands.iter().filter(|_| op != Op::Item) {
                if needed_until[operand] == now && slots[operand] >= first_free {
                    needed_until[operand] = u32::MAX;
                    free.push(slots[operand]);
                }
            }
            if op != Op::Require && !op.has_items() {
                slots[id] = free.pop().unwrap_or(self.slots as Slot);
                self.slots = self.slots.max(slots[id] as usize + 1);
            }
            let mut step = Step { op, target: slots[id], operands: [DISCARDED; 3], needed_until: needed_until[id] };
            match op {
                Op::Item => {
                    let source = self.steps.last().expect("an item follows its source");
                    let items = match source.op {
                        Op::Propagate | Op::Quantile => &mut self.propagations[source.target as usize].items,
                        Op::Iterate => &mut self.loops[source.target as usize].items,
                        _ => &mut self.systems[source.target as usize].items,
                    };
                    items[graph.detail(id)] = slots[id];
                    continue;
                }
                Op::Propagator => {
                    step.target = self.propagators.len() as Slot;
                    propagators.insert(id, self.propagators.len());
                    self.propagators.push(Propagator {
                        wiring: graph.wiring(id).clone(),
                        given: operands.iter().map(|&id| slots[id]).collect(),
                        may_repeat: graph.inputs_of([id]).len() < graph.inputs_of(results.iter().copied()).len(),
                    });
                }
                Op::Propagate | Op::Quantile => {
                    step.target = self.propagations.len() as Slot;
                    let items = if op == Op::Quantile { 1 } else { graph.wiring(operands[0]).size() };
                    self.propagations.push(Propagation {
                        propagator: propagators[&operands[0]],
                        given: operands[1..].iter().map(|&id| slots[id]).collect(),
                        items: vec![DISCARDED; items],
                    });
                }
                Op::Iterate => {
                    step.target = self.loops.len() as Slot;
                    self.loops.push(Loop::new(graph.iteration(id), operands.iter().map(|&id| slots[id]).collect()));
                }
                Op::Factor | Op::Solve | Op::SolveTransposed => {
                    let (factor, given) = if op == Op::Factor { (id, operands) } else { (operands[0], &operands[1..]) };
                    let pattern = graph.pattern(factor).clone();
                    let offset = *offsets.entry(factor).or_insert(self.factor_entries);
                    self.factor_entries = self.factor_entries.max(offset + pattern.entries());
                    step.target = self.systems.len() as Slot;
                    let given = given.iter().map(|&id| slots[id]).collect();
                    let items = vec![DISCARDED; pattern.size()];
                    self.systems.push(System { pattern, offset, given, items });
                }
                _ if matches!(op, not_scalar!()) => panic!("{op:?} must be unrolled before it goes on a tape"),
                _ => {
                    for (slot, &operand) in step.operands.iter_mut().zip(operands) {
                        *slot = slots[operand];
                    }
                }
            }
            self.steps.push(step);
        }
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

/// Depth first from the results, except that a node goes at once if it is the last to need one of its operands.
struct Scheduler<'a> {
    graph: &'a Graph,
    /// The users of a node are `users[first_user[node]..][..user_count[node]]`.
    users: Vec<Id>,
    first_user: ByNode<u32>,
    user_count: ByNode<u32>,
    uses_left: ByNode<u32>,
    operands_missing: ByNode<u32>,
    is_pending: ByNode<bool>,
    order: Vec<Id>,
}

impl<'a> Scheduler<'a> {
    fn new(graph: &'a Graph, computed: &[Id]) -> Self {
        let mut is_pending = graph.table(false);
        let mut uses_left = graph.table(0);
        let mut operands_missing = graph.table(0);
        for &id in computed.iter() {
            is_pending[id] = true;
        }
        let edges = || {
            computed
                .iter()
                .flat_map(|&user| graph.operands(user).iter().map(move |&id| (id, user)))
                .filter(|&(id, _)| is_pending[id])
        };
        for (operand, user) in edges() {
            uses_left[operand] += 1;
            operands_missing[user] += 1;
        }
        let mut first_user = graph.table(0);
        let mut total = 0;
        for &id in computed.iter() {
            (first_user[id], total) = (total, total + uses_left[id]);
        }
        let mut users = vec![Id::ZERO; total as usize];
        let mut user_count = graph.table(0);
        for (operand, user) in edges() {
            users[(first_user[operand] + user_count[operand]) as usize] = user;
            user_count[operand] += 1;
        }
        Self { graph, users, first_user, user_count, uses_left, operands_missing, is_pending, order: Vec::new() }
    }

    fn run(mut self, first: impl Iterator<Item = Id>, roots: impl Iterator<Item = Id>) -> Vec<Id> {
        for (root, is_eager) in first.map(|id| (id, false)).chain(roots.map(|id| (id, true))) {
            let mut path = vec![(root, 0)];
            while let Some((id, next)) = path.pop() {
                match self.graph.operands(id).get(next) {
                    _ if !self.is_pending[id] => {}
                    Some(&operand) => path.extend([(id, next + 1), (operand, 0)]),
                    None => self.place(id, is_eager),
                }
            }
        }
        self.order
    }

    fn users(&self, id: Id) -> std::ops::Range<usize> {
        self.first_user[id] as usize..(self.first_user[id] + self.user_count[id]) as usize
    }

    fn place(&mut self, id: Id, is_eager: bool) {
        checkpoint();
        let mut candidates = Vec::new();
        self.append(id, &mut candidates);
        while let Some(id) = candidates.pop().filter(|_| is_eager) {
            let op = self.graph.op(id);
            let operands = self.graph.operands(id);
            let ends_a_life = |operand: &Id| {
                self.uses_left[*operand] as usize == operands.iter().filter(|&other| other == operand).count()
            };
            if self.is_pending[id]
                && self.operands_missing[id] == 0
                && is_arithmetic(op)
                && (op == Op::Require || operands.iter().any(ends_a_life))
            {
                self.append(id, &mut candidates);
            }
        }
    }

    fn append(&mut self, id: Id, candidates: &mut Vec<Id>) {
        self.is_pending[id] = false;
        self.order.push(id);
        for &operand in self.graph.operands(id) {
            self.uses_left[operand] = self.uses_left[operand].saturating_sub(1);
            if self.uses_left[operand] == 1 {
                candidates.extend(&self.users[self.users(operand)]);
            }
        }
        for at in self.users(id) {
            let user = self.users[at];
            self.operands_missing[user] -= 1;
            // The results of a system are given their slots as it runs.
            if self.graph.op(user) == Op::Item { self.append(user, candidates) } else { candidates.push(user) }
        }
    }
}
