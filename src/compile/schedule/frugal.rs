//! Reorders a schedule for a GPU, where an invocation has only so many registers.

use super::Schedule;
use super::lifetimes::{Task, Tasks};
use crate::graph::{ByNode, Graph, Id, Op};
use crate::math::propagation::Wiring;

/// What a loop holds beside its values, such as a copy of its state where lanes leave it early.
const LOOP_ROOM: usize = 12;

/// How many numbers it takes to move a system on in time.
pub type Room<'a> = &'a dyn Fn(&Wiring) -> usize;

impl Schedule {
    /// Returns the most values that are then alive at once. It tries harder where those are near the `limit`.
    pub fn make_frugal(&mut self, graph: &Graph, room: Room, limit: usize) -> usize {
        self.reorder(graph, room, limit, None)
    }

    /// `carried` is how many inputs are the state, if this is the round of a loop.
    fn reorder(&mut self, graph: &Graph, room: Room, limit: usize, carried: Option<usize>) -> usize {
        let mut lister = Lister::new(graph, self, carried);
        for &id in &self.order {
            match graph.op(id) {
                Op::Iterate => {
                    let iteration = graph.iteration(id);
                    let round = self.rounds.get_mut(&id).expect("each loop has a round");
                    let inside = round.reorder(&iteration.graph, room, limit, Some(iteration.carried()));
                    lister.add(id, graph.operands(id), inside + LOOP_ROOM);
                }
                Op::Propagate | Op::Quantile => {
                    let (&propagator, others) = graph.operands(id).split_first().expect("it has a propagator");
                    let operands = [graph.operands(propagator), others].concat();
                    lister.add(id, &operands, room(graph.wiring(propagator)));
                }
                Op::Propagator => {}
                Op::Item => lister.add_item(id),
                _ => lister.add(id, graph.operands(id), 0),
            }
        }
        if carried.is_some() {
            lister.keep_to_the_end(&self.results);
        }
        let Lister { tasks, nodes, .. } = lister;
        // A round shares the registers with whatever waits outside, so every one counts.
        let few = if carried.is_some() { 0 } else { limit / 2 };
        let (order, most_alive) = tasks.ordered(few, limit);

        self.order.clear();
        let mut is_placed = graph.table(false);
        for &id in order.into_iter().flat_map(|task| &nodes[task]) {
            let propagator = graph.operands(id).first().filter(|&&first| graph.op(first) == Op::Propagator);
            self.order.extend(propagator.filter(|&&id| !std::mem::replace(&mut is_placed[id], true)));
            self.order.push(id);
        }
        most_alive
    }
}

/// Describes nodes as tasks.
struct Lister<'a> {
    graph: &'a Graph,
    tasks: Tasks,
    /// By task: its node, and then any items.
    nodes: Vec<Vec<Id>>,
    task_of: ByNode<Option<usize>>,
    /// Constants have none, nor have values that an outer schedule counts.
    value_of: ByNode<Option<usize>>,
}

impl<'a> Lister<'a> {
    fn new(graph: &'a Graph, schedule: &Schedule, carried: Option<usize>) -> Self {
        let mut lister = Self {
            graph,
            tasks: Tasks::default(),
            nodes: Vec::new(),
            task_of: graph.table(None),
            value_of: graph.table(None),
        };
        for &id in schedule.given.iter().filter(|&&id| graph.op(id) != Op::Const) {
            lister.value_of[id] = match carried {
                // It is loaded where it is first needed.
                None => Some(lister.tasks.new_value()),
                Some(carried) if graph.detail(id) < carried => Some(lister.tasks.new_value_at_start()),
                Some(_) => None,
            };
        }
        lister
    }

    fn add(&mut self, id: Id, operands: &[Id], scratch: usize) {
        let after = operands.iter().filter_map(|&operand| self.task_of[operand]).collect();
        let mut touches: Vec<usize> = operands.iter().filter_map(|&operand| self.value_of[operand]).collect();
        match self.graph.op(id) {
            // Any instruction can negate an operand, or take its magnitude.
            Op::Neg | Op::Abs => self.value_of[id] = touches.last().copied(),
            op if op == Op::Require || op.has_items() => {}
            _ => {
                self.value_of[id] = Some(self.tasks.new_value());
                touches.extend(self.value_of[id]);
            }
        }
        let holds_operands = matches!(self.graph.op(id), Op::Iterate | Op::Quantile);
        self.task_of[id] = Some(self.tasks.push(Task { after, touches, scratch, results: 0, holds_operands }));
        self.nodes.push(vec![id]);
    }

    fn add_item(&mut self, id: Id) {
        let source = self.task_of[self.graph.operands(id)[0]].expect("an item follows its source");
        self.value_of[id] = Some(self.tasks.new_result(source));
        self.task_of[id] = Some(source);
        self.nodes[source].push(id);
    }

    fn keep_to_the_end(&mut self, results: &[Id]) {
        for value in results.iter().filter_map(|&id| self.value_of[id]) {
            self.tasks.keep_to_the_end(value);
        }
    }
}
