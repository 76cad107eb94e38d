//! A schedule as straight-line code, in which each value has a slot.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::schedule::Schedule;
use crate::graph::{ByNode, Graph, Id, Iteration, Op, USUAL_ROUNDS, not_scalar};
use crate::math::lu::Pattern;
use crate::math::propagation::Wiring;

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
    /// How many entries all the factorisations by rows have together.
    pub factor_entries: usize,
    /// The patterns of the others, which take one point at a time.
    pub large_factors: Vec<Arc<Pattern>>,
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
    /// Where its factors start among the tape's entries, or which of its large ones they are.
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
    fn new(iteration: &Iteration, schedule: &Schedule, given: Vec<Slot>) -> Self {
        let round = Tape::scheduled(&iteration.graph, schedule);
        let inputs = round.leaves.iter().map(|&(id, slot)| (iteration.graph.detail(id), slot)).collect();
        Self { round, inputs, given, items: vec![DISCARDED; iteration.carried()] }
    }
}

impl Tape {
    /// For a processor. Inputs are leaves, whatever `is_leaf` says, and constants are not.
    pub fn new(graph: &Graph, results: &[Id], checks: &[Id], is_leaf: impl Fn(Id) -> bool) -> Self {
        Self::scheduled(graph, &Schedule::depth_first(graph, results, checks, &is_leaf).interleaved(graph))
    }

    pub fn scheduled(graph: &Graph, schedule: &Schedule) -> Self {
        let mut tape = Self { slots: 2, ..Self::default() };
        let mut slots = graph.table(DISCARDED);
        for &id in &schedule.given {
            slots[id] = tape.slots as Slot;
            tape.slots += 1;
            match graph.as_constant(id) {
                Some(constant) => tape.constants.push((constant, slots[id])),
                None => tape.leaves.push((id, slots[id])),
            }
        }
        tape.emit(graph, schedule, &mut slots);
        tape.results = schedule.results.iter().map(|&id| slots[id]).collect();
        tape
    }

    /// The arithmetic that each point takes, with that of a typical time for each propagation.
    pub fn operations(&self) -> u64 {
        let of_step = |step: &Step| match step.op {
            Op::Factor => self.systems[step.target as usize].pattern.work(),
            Op::Solve | Op::SolveTransposed => self.systems[step.target as usize].pattern.work_of_solve(),
            Op::Propagate | Op::Quantile => {
                self.propagators[self.propagations[step.target as usize].propagator].wiring.work()
            }
            Op::Iterate => USUAL_ROUNDS * self.loops[step.target as usize].round.operations(),
            _ => 1,
        };
        self.steps.iter().map(of_step).sum()
    }

    /// What factoring or solving the largest system needs: three entries for each state.
    pub fn scratch_entries(&self) -> usize {
        let patterns = self.systems.iter().map(|system| &system.pattern);
        3 * patterns.filter(|pattern| pattern.is_by_rows()).map(|pattern| pattern.size()).max().unwrap_or(0)
    }

    pub fn has_large_factors(&self) -> bool {
        !self.large_factors.is_empty() || self.loops.iter().any(|inner| inner.round.has_large_factors())
    }

    /// The offset of a new factor.
    fn make_room(&mut self, pattern: &Arc<Pattern>) -> usize {
        if pattern.is_by_rows() {
            self.factor_entries += pattern.entries();
            return self.factor_entries - pattern.entries();
        }
        self.large_factors.push(pattern.clone());
        self.large_factors.len() - 1
    }

    fn emit(&mut self, graph: &Graph, schedule: &Schedule, slots: &mut ByNode<Slot>) {
        let Schedule { order, results, rounds, .. } = schedule;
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
                    let given = operands.iter().map(|&id| slots[id]).collect();
                    self.loops.push(Loop::new(graph.iteration(id), &rounds[&id], given));
                }
                Op::Factor | Op::Solve | Op::SolveTransposed => {
                    let (factor, given) = if op == Op::Factor { (id, operands) } else { (operands[0], &operands[1..]) };
                    let pattern = graph.pattern(factor).clone();
                    let offset = *offsets.entry(factor).or_insert_with(|| self.make_room(&pattern));
                    step.target = self.systems.len() as Slot;
                    let given = given.iter().map(|&id| slots[id]).collect();
                    let items = vec![DISCARDED; pattern.results_of_solve()];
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
